"""The keys for radios, where nodes are, how they move and the channel between them."""

import math
from typing import Annotated, Any

from pydantic import ValidationInfo

from d2dsim.common.mcs import EFFICIENCIES, highest_mcs
from d2dsim.errors import InputError
from d2dsim.scenario.distributions import Spread
from d2dsim.scenario.fields import (
    BadRows,
    Count,
    Flag,
    Frequency,
    Function,
    Length,
    Level,
    Number,
    Power,
    PowerOrZero,
    Share,
    Source,
    Text,
    Time,
    TimeOrZero,
    choice,
    list_of,
    one_of,
    per_node,
    quantity,
    row_of,
    whole,
)
from d2dsim.scenario.keys import Reads, Section
from d2dsim.scenario.uses import for_doppler, on_channel, when, with_file

_THERMAL_NOISE_DBM_PER_HZ = -174.0
_COORDINATE = quantity("length", signed=True)
_AREA = row_of("[width, depth]", quantity("length"), quantity("length"))
_SIGNED_LEVEL = quantity("level", signed=True, most=300)
_DEVIATION = quantity("level", zero=True, most=30)
# Echoes last microseconds, so a longer spread is a number that has lost its unit.
_LONGEST_DELAY_SPREAD = 1e-3
#: The decorrelation distance of shadowing that neither the scenario nor a standard gives one.
USUAL_SHADOWING_DISTANCE = 10.0
#: The models of path loss that come from a 3GPP report, with its line of sight and shadowing.
STANDARD_PATH_LOSSES = ("indoor", "v2v-urban", "v2v-highway")


def _parse_axis(value: object) -> str:
    return str(value).lower()


def _parse_doppler(value: object) -> float:
    doppler: float = quantity("frequency", zero=True)(value)
    if doppler == 0:
        raise InputError('must be above zero; for no Doppler, set channel.fading = "static"')
    return doppler


def _parse_delay_spread(value: object) -> float:
    spread: float = quantity("time", zero=True)(value)
    if spread > _LONGEST_DELAY_SPREAD:
        raise InputError(f'must be at most 1 ms, not {value}; give its unit, as in "100 ns"')
    return spread


def _parse_range(value: object) -> float | str:
    metres: float = quantity("length", endless="unlimited")(value)
    return metres if metres < math.inf else "unlimited"


def _parse_shadowing_distance(value: object, info: ValidationInfo) -> float | None:
    """None where stating it changes nothing: stored scenarios spell the usual distance out."""
    distance: float = quantity("length")(value)
    idle = distance == USUAL_SHADOWING_DISTANCE and info.data.get("shadowing") != "3gpp"
    return None if idle else distance


def _parse_error_rate(value: object) -> float:
    share: float = quantity("number")(value)
    if share >= 1:
        raise InputError(f"must be below 1, not {value}")
    return share


class RadioKeys(Section):
    """`[radio]`: bands, powers and receivers."""

    alternatives = (("noise", "noise_figure"),)

    #: The number of subchannels, S.
    subchannels: Count = 3
    #: The width of each subchannel, W.
    bandwidth: Annotated[Frequency, on_channel] = 1e6
    #: The power P that all the senders of a plan may radiate together.
    power_budget: Power = 5.0
    #: The most that one node may radiate.
    power_cap: Annotated[Spread, per_node("power", unset=math.inf)] | None = None
    #: The noise power σ² in one subchannel. The default is 1 W.
    noise: Annotated[Power | None, on_channel] = None
    #: The decibels by which the noise exceeds −174 dBm/Hz over `bandwidth`, instead of `noise`.
    noise_figure: Annotated[Level | None, on_channel] = None
    #: What the circuits of one sending link draw, Pc, at both ends together.
    circuit_power: PowerOrZero = 0.0
    #: `"frozen"` keeps the plan's combiner, and `"tracking"` takes the MMSE one at every step.
    combiner: Annotated[str, one_of("frozen", "tracking"), on_channel] = "frozen"
    #: `"adaptive"` follows the SINR. `"fixed"` sends at `rate_margin` × the planned rate, and
    #: nothing while capacity is lower. `"coded"` sends blocks with an MCS of 5G NR, which can fail.
    rate: Annotated[str, one_of("adaptive", "fixed", "coded"), on_channel] = "adaptive"
    #: The share of its planned rate at which a fixed rate is sent.
    rate_margin: Annotated[Share, on_channel, when("rate", "fixed")] = 0.8
    #: The most bit/s/Hz that a link carries, as a bare number. 256-QAM ends near 7.4.
    max_spectral_efficiency: Annotated[Number | None, on_channel] = None
    #: The decibels by which the coding falls short of capacity. The SINR is divided by it in every
    #: rate.
    snr_gap: Annotated[Level, on_channel] = 0.0
    #: Plans are made as if the noise were so many decibels higher. Transfers meet the true noise.
    link_margin: Annotated[Level, on_channel] = 0.0
    #: Each node sends at this fixed rate, and there is no channel. A part cannot choose its power.
    #: It needs a policy that routes tasks or the optimiser `"local"`, and does not work with cells
    #: or coded links.
    link_rate: Annotated[Spread, per_node("bit rate")] | None = None
    #: What a transfer without a planned link radiates, at most `power_cap`. The default is the
    #: lesser of `power_cap` and `power_budget` / S, lowered to what reaches a rate cap.
    direct_power: Annotated[Spread, per_node("power")] | None = None
    #: Whether such transfers share subchannels and interfere, instead of waiting for a free one.
    reuse: Annotated[Flag, on_channel] = False
    #: The time before a transfer to a sleeping radio, during which the link draws `circuit_power`.
    setup_time: Annotated[TimeOrZero, on_channel] = 0.0
    #: What a radio draws while it listens, after each transfer that it has received.
    listen_power: Annotated[PowerOrZero, on_channel] = 0.0
    #: How long it listens before it sleeps, unless its next transfer comes sooner.
    listen_time: Annotated[TimeOrZero, on_channel] = 0.01
    #: The time of one coded block.
    slot: Annotated[Time, when("rate", "coded")] = 0.5e-3
    #: The age of the SINR from which the MCS is chosen. It is rounded up to whole slots, at most
    #: 1,000.
    report_delay: Annotated[TimeOrZero, when("rate", "coded")] = 4e-3
    #: The share of coded blocks whose first try should fail.
    target_bler: Annotated[float, Reads(_parse_error_rate), when("rate", "coded")] = 0.1
    #: The tries of a coded block before its bits go into a new one.
    max_transmissions: Annotated[int, whole(1, 1000), when("rate", "coded")] = 4
    #: A fixed MCS from 0 to 27, instead of the adaptive choice.
    mcs: Annotated[int | None, whole(0, 27), when("rate", "coded")] = None

    @property
    def gap_ratio(self) -> float:
        """`snr_gap` as a ratio."""
        return 10 ** (self.snr_gap / 10)

    @property
    def rate_share(self) -> float:
        """The share of its planned rate that a link is expected to carry."""
        return self.rate_margin if self.rate == "fixed" else 1.0

    @property
    def top_efficiency(self) -> float | None:
        """The most bit/s/Hz that plans may expect: the cap, or that of the highest MCS in use."""
        cap = self.max_spectral_efficiency
        if self.rate != "coded":
            return cap
        return min(
            EFFICIENCIES[highest_mcs(cap) if self.mcs is None else self.mcs], cap or math.inf
        )

    @property
    def report_slots(self) -> int:
        """`report_delay` in whole slots, rounded up."""
        return math.ceil(self.report_delay / self.slot * (1 - 1e-9))

    @property
    def noise_power(self) -> float:
        """Watts of noise in one subchannel."""
        if self.noise_figure is None:
            return self.noise or 1.0
        return self.bandwidth * 10 ** ((_THERMAL_NOISE_DBM_PER_HZ + self.noise_figure - 30) / 10)


class PlaceTableKeys(Section):
    """How a table of positions or of tracks is read."""

    #: The file's column of nodes. By default it is found by its title.
    node_column: Annotated[Text | None, with_file] = None
    #: The file's column of x or longitude. By default it is found by its title.
    x_column: Annotated[Text | None, with_file] = None
    #: The file's column of y or latitude. By default it is found by its title.
    y_column: Annotated[Text | None, with_file] = None
    #: `"metres"`, or `"degrees"` with x as longitude. By default the titles say which.
    coordinates: Annotated[str | None, one_of("metres", "degrees"), with_file] = None
    #: The unit of the file's coordinates, by default the metre.
    length_unit: Annotated[Length | None, with_file] = None
    #: With `false`, the file has no titles and columns go by number, from 1.
    header: Annotated[Flag | None, with_file] = None
    #: Whether to `"refuse"` a file with bad rows, or `"skip"` them.
    bad_rows: Annotated[BadRows, with_file] = "refuse"

    @property
    def table_options(self) -> dict[str, Any]:
        """These keys, as the readers take them."""
        return {name: getattr(self, name) for name in PlaceTableKeys.model_fields}


class LayoutKeys(PlaceTableKeys):
    """`[layout]`: where the nodes start."""

    implies = (
        ("file", "placement", "file"),
        ("positions", "placement", "listed"),
        ("clusters", "placement", "clustered"),
        ("cluster_radius", "placement", "clustered"),
        ("area", "placement", "uniform"),
    )

    #: `"none"`, `"uniform"`, `"clustered"`, `"listed"` or `"file"`.
    placement: Annotated[str, one_of("none", "uniform", "clustered", "listed", "file")] = "none"
    #: Its `[width, depth]`. Walkers without one roam the box round their starts.
    area: Annotated[tuple[float, float], _AREA] | None = None
    #: The number of clusters. Their centres are uniform, and nodes are dealt to them in turn.
    clusters: Annotated[int, whole(1, 1_000_000), when("placement", "clustered")] = 3
    #: The standard deviation round a cluster's centre, along each axis.
    cluster_radius: Annotated[Length, when("placement", "clustered")] = 5.0
    #: The nodes' places, as `[[x, y], ...]`.
    positions: Annotated[
        tuple[tuple[float, float], ...],
        list_of("[[x, y], ...]", row_of("[x, y]", _COORDINATE, _COORDINATE)),
        when("placement", "listed"),
    ] = ()
    #: A table of positions, in metres or in latitude and longitude.
    file: Annotated[Source | None, when("placement", "file")] = None
    #: Which nodes to take from a longer file of positions or tracks: the `"first"`, or `"random"`
    #: ones, which is the default and warns.
    pick: Annotated[str, one_of("first", "random")] | None = None


class MovementKeys(PlaceTableKeys):
    """`[movement]`: how they move."""

    implies = (("file", "model", "track"), ("speed", "model", "waypoint"))

    #: `"none"`, `"waypoint"`, or `"track"`, which replaces the layout.
    model: Annotated[str, one_of("none", "waypoint", "track")] = "none"
    #: A walker's speed, drawn for each leg. At 0 the node stays still.
    speed: Annotated[
        Spread | None, per_node("speed", zero=True, unset=0.0), when("model", "waypoint")
    ] = None
    #: A walker's pause, drawn at each stop.
    pause: Annotated[Spread, per_node("time", zero=True), when("model", "waypoint")] = 0.0
    #: A file of tracks.
    file: Annotated[Source | None, when("model", "track")] = None
    #: `"ns2"`, `"bonnmotion"`, or `"table"`, which includes SUMO's output. By default it is
    #: detected.
    format: Annotated[str | None, one_of("ns2", "bonnmotion", "table"), with_file] = None
    #: The unit of the file's numeric times.
    time_unit: Annotated[Time, with_file] = 1.0
    #: `"first"` begins the run at the first waypoint, and `"zero"` keeps the file's times.
    time_origin: Annotated[str | None, one_of("zero", "first"), with_file] = None
    #: The file's column of times. By default it is found by its title.
    time_column: Annotated[Text | None, with_file] = None
    #: Whether a node is `"away"` or `"still"` before and after its track. The default is away for
    #: SUMO, and otherwise still.
    outside_track: Annotated[str | None, one_of("away", "still"), with_file] = None


class ChannelKeys(Section):
    """`[channel]`: fading and propagation."""

    implies = (
        ("file", "fading", "replay"),
        ("coherence", "fading", "block"),
        ("doppler", "fading", "jakes"),
        ("exponent", "path_loss", "log-distance"),
        ("reference_loss", "path_loss", "log-distance"),
    )
    uses = (on_channel,)

    #: `"static"`, `"jakes"`, `"block"` or `"replay"`. The default is Jakes if nodes move, and
    #: otherwise static.
    fading: Annotated[str, one_of("jakes", "block", "static", "replay")] | None = None
    #: Fading of your own in place of `fading`, as `"file.py:function"`, which runs your code.
    model: Function = None
    #: The Doppler frequency. With movement, it is that of the surroundings alone.
    doppler: Annotated[float | None, Reads(_parse_doppler, "frequency"), for_doppler] = None
    #: How long a block of block fading lasts. The default is 0.423 / `doppler`.
    coherence: Annotated[Time | None, when("fading", "block")] = None
    #: How long rates are held. The default is a twentieth of the coherence time, and at least a
    #: `radio.slot` if links are coded. Without movement, blocks and samples are the steps.
    step: Time | None = None
    #: The carrier frequency, for path loss and for Doppler from movement.
    carrier: Frequency = 3.5e9
    #: `"none"` for unit gain, or `"log-distance"`, `"indoor"`, `"v2v-urban"` or `"v2v-highway"`,
    #: which need positions and a stated noise.
    path_loss: Annotated[str, one_of("none", "log-distance", *STANDARD_PATH_LOSSES)] = "none"
    #: The exponent of the log-distance path loss.
    exponent: Annotated[Number, when("path_loss", "log-distance")] = 3.0
    #: Its reference distance.
    reference_distance: Length = 1.0
    #: Its decibels at that distance. The default is that of free space.
    reference_loss: Annotated[float | None, _SIGNED_LEVEL, when("path_loss", "log-distance")] = None
    #: `"mixed"`, `"always"` or `"never"`, for the indoor and v2v models. Indoors there is also an
    #: `"open"` office.
    line_of_sight: Annotated[
        str, one_of("mixed", "open", "always", "never"), when("path_loss", *STANDARD_PATH_LOSSES)
    ] = "mixed"
    #: Its standard deviation in decibels, or `"3gpp"` for the indoor or v2v model's own.
    shadowing: Annotated[
        float | str, Reads(lambda value: choice(value, ["3gpp"]) or _DEVIATION(value), "level")
    ] = 0.0
    #: Its decorrelation distance, in and out of sight. The default is 10 m or, under `"3gpp"`, the
    #: standard's.
    shadowing_distance: Annotated[float | None, Reads(_parse_shadowing_distance, "length")] = None
    #: How far a sender is heard and a link may reach. The default is `"unlimited"` or, with cells,
    #: follows from the path loss.
    range: Annotated[float | str, Reads(_parse_range, "length")] | None = None
    #: For how long the senders of other cells are taken to stay the same. The default is a third of
    #: a transfer, and 0 is exact.
    interference_step: TimeOrZero | None = None
    #: The K-factor in decibels; without it, fading is Rayleigh. With `file`, it adds fading to the
    #: replayed scene.
    rician_k: Annotated[float, _SIGNED_LEVEL] | None = None
    #: The rms delay spread, at most 1 ms. Above 0, each subchannel has a channel of its own.
    delay_spread: Annotated[float, Reads(_parse_delay_spread, "time")] = 0.0
    #: The correlation between neighbouring antennas, from 0 to 1.
    antenna_correlation: Annotated[float, quantity("number", zero=True, most=1)] = 0.0
    #: The estimate's mean square error, as a share of the channel's power.
    estimation_error: Annotated[float, quantity("number", zero=True)] = 0.0
    #: An array of channels over time, to be replayed.
    file: Annotated[Source | None, when("fading", "replay")] = None
    #: The file's order of `"time"`, `"tx"`, `"rx"`, `"rx_antenna"`, `"tx_antenna"` and, if it has
    #: one, `"subchannel"`.
    axes: Annotated[
        tuple[str, ...] | None, list_of('["time", "tx", ...]', _parse_axis), with_file
    ] = None
    #: The array's name in a `.npz` or `.mat` file that has several.
    variable: Annotated[Text | None, with_file] = None
    #: The time between the file's samples.
    sample_period: Time | None = None
    #: Whether to start the file again at its end.
    loop: Annotated[Flag, with_file] = False

    @property
    def selective(self) -> bool:
        """Whether each subchannel has a channel of its own."""
        replayed = self.fading == "replay" and "subchannel" in (self.axes or ())
        return replayed or self.delay_spread > 0

    @property
    def fades_over_scene(self) -> bool:
        """Whether a replayed file is the direct part, with generated fading added to it."""
        return self.fading == "replay" and self.rician_k is not None

    def __iter__(self) -> Any:
        """Each key and its value. A stated distance stays stated, in case "3gpp" is set later."""
        for name, value in super().__iter__():
            stated = name == "shadowing_distance" and name in self.model_fields_set
            yield name, (value or USUAL_SHADOWING_DISTANCE) if stated else value
