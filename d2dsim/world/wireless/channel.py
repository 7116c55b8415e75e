"""The channel between all nodes: fading, scaled by propagation, with a direct ray if asked."""

import math
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.common.checks import brief, whole_number
from d2dsim.common.memory import physical_memory
from d2dsim.common.units import format_quantity
from d2dsim.errors import InputError
from d2dsim.scenario import Scenario
from d2dsim.scenario.scenario import ScenarioSource, as_scenario
from d2dsim.world.arrays import Complexes, Floats, Indices
from d2dsim.world.layout import make_places, scatter
from d2dsim.world.movement import Places
from d2dsim.world.wireless import matrix_kernels
from d2dsim.world.wireless.antennas import CorrelatedFading
from d2dsim.world.wireless.beams import Antennas, Beams, Pairs
from d2dsim.world.wireless.fading import (
    BlockFading,
    Fading,
    JakesFading,
    Metres,
    MovingFading,
)
from d2dsim.world.wireless.pairs.cache import PairTable
from d2dsim.world.wireless.pairs.draws import GaussianDraws
from d2dsim.world.wireless.propagation import Propagation
from d2dsim.world.wireless.replay import ReplayedFading, SceneFading
from d2dsim.world.wireless.timing import ChannelTiming, channel_timing
from d2dsim.world.wireless.user_model import UserFading

__all__ = ["Channel", "make_channel"]

_NOMINAL_AREA_SIDE = 100.0
_FIRST = range(1)
_MOST_SCALE_BYTES = 128 * 2**20
_START = np.zeros(1)


class Channel:
    """The radio channel between every pair of nodes, as complex matrices that change with time.

    A matrix depends only on the scenario and the time, not on the order in which it is asked for.

    Matrices are N × N for the largest count of antennas, and zero beyond a node's own.

    Raises InputError if the scenario's `channel.file` or `channel.model` cannot be used.
    """

    def __init__(self, scenario: Scenario, places: Places | None) -> None:
        keys = scenario.channel
        self.nodes, self.antennas = scenario.network.nodes, scenario.network.most_antennas
        #: Whether each subchannel has a channel of its own.
        self.selective = keys.selective
        self._subchannels = scenario.radio.subchannels
        self._distinct = range(self._subchannels) if self.selective else _FIRST
        self.timing = channel_timing(scenario, places)
        self.fading = _make_fading(scenario, self.timing)
        self._places = places or _nominal_places(scenario)
        self._moving = self._places.top_speed > 0
        self._antennas = Antennas.of(scenario)
        rician = keys.rician_k is not None and not keys.fades_over_scene
        self._propagation, self._fixed_scale = None, None
        if keys.path_loss != "none" or keys.shadowing or rician:
            self._propagation = propagation = Propagation(scenario, self._places)
            if not self._moving:
                make = partial(_still_scale, propagation, self._places)
                self._fixed_scale = PairTable(scenario, propagation.width, _MOST_SCALE_BYTES, make)
        self._error_share = keys.estimation_error
        self._errors = GaussianDraws(scenario, "estimation") if self._error_share else None
        self._memory = scenario.limits.memory / 8 if scenario.limits.memory else physical_memory()
        # What a pair takes beside its matrices while all are worked out.
        self._pair_bytes = 24 + (self._propagation is not None) * 120 + self._moving * 600
        self._all_pairs: Pairs | None = None

    @property
    def step(self) -> float:
        """Seconds over which rates are held; infinite if the channel never changes."""
        return self.timing.step

    def is_blocked(self, time: float, tx: int, rx: int) -> bool:
        """Whether the gain from `tx` to `rx` is known to be zero from `time` on."""
        if not self.timing.may_be_zero:
            return False
        pair = Pairs(np.array([tx]), np.array([rx]))
        if isinstance(self.fading, ReplayedFading):
            return self.fading.stays_zero(time, pair, self._distinct)
        is_constant = self.step == math.inf
        return is_constant and not self._entries_and_scale(time, pair, self._distinct)[0].any()

    def pairs_among(self, nodes: Indices) -> Pairs:
        """Every ordered pair of the rising `nodes`, with the receiver changing fastest."""
        tx, rx = np.empty((2, len(nodes), len(nodes)), np.int64)
        tx.T[:] = rx[:] = nodes
        return Pairs(tx.ravel(), rx.ravel())

    def between(self, time: float, tx: ArrayLike, rx: ArrayLike, subchannel: int = 0) -> Complexes:
        """The matrices from each of `tx` to its `rx`, as (pairs, N, N), at any size of network.

        Raises InputError unless `time` is finite, `tx` and `rx` are equally long lists of nodes
        (or one is a single node), and `subchannel` is one of the scenario's, counted from 0.
        """
        entries = self._entries_and_scale(time, self._checked(tx, rx), self._only(subchannel))[0]
        return entries.reshape(-1, self.antennas, self.antennas)

    def gain_between(self, time: float, tx: ArrayLike, rx: ArrayLike) -> Floats:
        """The pairs' power gains of path loss and shadowing, for which no fading is drawn.

        Raises InputError for arguments that `between` refuses.
        """
        return self._gain(time, self._checked(tx, rx))

    def at(self, time: float, subchannel: int = 0) -> Complexes:
        """One subchannel's matrices, shaped (K, K, N, N): tx, rx, rx antenna, tx antenna.

        The diagonal H[k, k] has no meaning. Raises InputError unless `time` is finite, `subchannel`
        is one of the scenario's, counted from 0, and the array fits in memory.
        """
        own = self._only(subchannel)
        return self._as_square(self._entries_and_scale(time, self._everyone(1), own)[0], False)

    def truth(self, time: float, pairs: Pairs | None = None) -> Complexes:
        """All that `estimate` measures, without its error. It raises the same."""
        pairs = pairs or self._everyone(len(self._distinct))
        return self._as_square(
            self._entries_and_scale(time, pairs, self._distinct)[0], self.selective
        )

    def estimate(self, time: float, pairs: Pairs | None = None) -> Complexes:
        """What the nodes measure: an MMSE estimate, whose error is uncorrelated with it.

        It is (S, K, K, N, N) if the channel is selective and (K, K, N, N) otherwise, for all nodes
        or for the `pairs_among` some. Raises InputError unless `time` is finite and, for all
        nodes, the array fits in memory.
        """
        pairs = pairs or self._everyone(len(self._distinct))
        return self._as_square(self.estimate_between(time, pairs), self.selective)

    def estimate_between(self, time: float, pairs: Pairs) -> Complexes:
        """The same for any pairs, as (distinct subchannels, pairs, N, N)."""
        truth, scale = self._entries_and_scale(time, pairs, self._distinct)
        if self._errors is not None:
            if self.timing.fading in ("replay", "model"):
                gain = self._antennas.mean_power(pairs, truth)
            else:
                gain = np.ones(len(pairs.tx)) if scale is None else scale[0, :, 1].copy()
            # Ten digits name the instant, so that rounding in a time does not draw it anew.
            instant = int(np.float64(f"{time:.10g}").view(np.int64))
            self._errors.blur(instant, pairs, self._error_share, gain, truth)
        return truth.reshape(len(truth), -1, self.antennas, self.antennas)

    def mean_gain(self, time: float) -> Floats:
        """The (K, K) power gain of path loss and shadowing.

        Raises InputError unless `time` is finite and the array fits in memory.
        """
        return self._gain(time, self._everyone(0)).reshape(self.nodes, self.nodes)

    def scattered_gain(self, time: float) -> Floats:
        """The part of `mean_gain` that fades, which is all but a direct ray. It raises the same."""
        scale = self._scale(_as_times(time), *self._everyone(0))[0]
        gain = np.ones(self.nodes**2) if scale is None else scale[0, :, 0] ** 2
        return gain.reshape(self.nodes, self.nodes)

    def through(self, beams: Beams, first: int, count: int) -> Complexes:
        """The beams' sums at the midpoints of `count` steps from step `first`: (count, P, D).

        Raises InputError if a selective channel lacks a path's subchannel.
        """
        if self.selective and beams.subchannel is not None:
            self._require_subchannels(beams.subchannel.tolist())
        step = self.step if self.step < math.inf else 0.0
        times = np.empty(count)
        matrix_kernels.midpoints(first, step, times)
        scale, metres = self._scale(times, beams.tx, beams.rx, passing=True)
        sums = self.fading.through(beams, times, step, metres)
        if scale is not None:
            counts = self._antennas.counts
            matrix_kernels.scale_sums(counts, beams.tx, beams.rx, beams.weights, scale, sums)
        return sums

    def _only(self, subchannel: int) -> range:
        subchannel = whole_number("subchannel", subchannel, 0, self._subchannels - 1)
        return range(subchannel, subchannel + 1) if self.selective else _FIRST

    def _checked(self, tx: ArrayLike, rx: ArrayLike) -> Pairs:
        senders, receivers = self._as_nodes("tx", tx), self._as_nodes("rx", rx)
        if senders.shape != receivers.shape:
            if senders.ndim and receivers.ndim:
                raise InputError(
                    f"tx and rx must be equally long, not {len(senders)} and {len(receivers)}"
                )
            senders, receivers = map(np.array, np.broadcast_arrays(senders, receivers))
        return Pairs(senders.ravel(), receivers.ravel())

    def _as_nodes(self, name: str, given: ArrayLike) -> Indices:
        with suppress(ValueError):  # a ragged list
            nodes = np.asarray(given)
            if nodes.ndim <= 1 and (nodes.dtype.kind in "iu" or not nodes.size):
                nodes = nodes.astype(np.int64)
                # Seen as unsigned, a negative number is too large.
                if nodes.view(np.uint64).max(initial=0) < self.nodes:
                    return nodes
        raise InputError(
            f"{name} must be a node or a list of nodes, as integers from 0 to {self.nodes - 1:,}, "
            f"not {brief(given)}"
        )

    def _everyone(self, matrices: int) -> Pairs:
        """All pairs, if there is room for so many `matrices` for each."""
        needed = self.nodes**2 * (self._pair_bytes + 16 * matrices * self.antennas**2)
        if needed > self._memory:
            raise InputError(
                f"the channel among all {self.nodes:,} nodes needs "
                f"{format_quantity(needed, 'bytes')} of memory, and limits.memory allows "
                f"{format_quantity(self._memory, 'bytes')}; ask for chosen pairs with "
                f"{'between' if matrices else 'gain_between'}(time, tx, rx)"
            )
        self._all_pairs = self._all_pairs or self.pairs_among(np.arange(self.nodes))
        return self._all_pairs

    def _require_subchannels(self, asked: list[int]) -> None:
        if asked and not 0 <= min(asked) <= max(asked) < self._subchannels:
            raise InputError(
                f"subchannels are 0 to {self._subchannels - 1}, not {sorted({*asked})}"
            )

    def _as_square(self, entries: Complexes, by_subchannel: bool) -> Complexes:
        nodes = math.isqrt(entries.shape[1])
        shape = (nodes, nodes, self.antennas, self.antennas)
        return entries.reshape((len(entries), *shape) if by_subchannel else shape)

    def _gain(self, time: float, pairs: Pairs) -> Floats:
        scale = self._scale(_as_times(time), *pairs)[0]
        return np.ones(len(pairs.tx)) if scale is None else scale[0, :, 1].copy()

    def _entries_and_scale(
        self, time: float, pairs: Pairs, subchannels: range
    ) -> tuple[Complexes, Floats | None]:
        scale, metres = self._scale(_as_times(time), *pairs)
        entries = self.fading.at(float(time), pairs, metres, subchannels)
        if scale is not None:
            matrix_kernels.scale_entries(self._antennas.counts, pairs.tx, pairs.rx, scale, entries)
        return entries, scale

    def _scale(
        self, times: Floats, tx: Indices, rx: Indices, *, passing: bool = False
    ) -> tuple[Floats | None, Metres | None]:
        """`Propagation.scale`, for one time if nothing moves, and what the ends have travelled."""
        if not self._moving:
            fixed = self._fixed_scale
            return None if fixed is None else fixed.of(tx, rx, passing=passing)[None], None
        sender, receiver = self._places.locate(tx, times), self._places.locate(rx, times)
        metres = sender.travelled, receiver.travelled
        if self._propagation is None:
            return None, metres
        return self._propagation.scale(tx, rx, sender, receiver), metres


def _as_times(time: float) -> Floats:
    try:
        if math.isfinite(time):
            return np.array([time], float)
    except TypeError:
        raise InputError(f"time must be a number of seconds, not {brief(time)}") from None
    raise InputError(f"time must be finite, not {time}")


def _still_scale(propagation: Propagation, places: Places, tx: Indices, rx: Indices) -> Floats:
    return propagation.scale(tx, rx, places.locate(tx, _START), places.locate(rx, _START))[0]


def _nominal_places(scenario: Scenario) -> Places:
    """Random points, which give the direct ray its angles when the nodes have no positions."""
    x, y = scatter(scenario, np.full(2, _NOMINAL_AREA_SIDE)).T
    return Places(x + 1j * y, {})


def _make_fading(scenario: Scenario, timing: ChannelTiming) -> Fading:
    if timing.fading == "model":
        return UserFading(scenario, timing.step)
    if scenario.channel.fades_over_scene:
        changes = timing.moving or scenario.channel.doppler is not None
        return SceneFading(scenario, _generate(scenario, changes, timing.moving, math.inf))
    if timing.fading == "replay":
        return ReplayedFading(scenario)
    return _generate(scenario, timing.fading == "jakes", timing.moving, timing.coherence)


def _generate(scenario: Scenario, jakes: bool, moving: bool, block: float) -> Fading:
    fading: Fading
    if jakes:
        fading = MovingFading(scenario) if moving else JakesFading(scenario)
    else:
        fading = BlockFading(scenario, block)
    if correlation := scenario.channel.antenna_correlation:
        return CorrelatedFading(fading, Antennas.of(scenario), correlation)
    return fading


def make_channel(scenario: ScenarioSource) -> Channel:
    """Return the radio channel that a run of `scenario` meets, to inspect it without a run.

    The `Channel` gives the complex matrices between the nodes' antennas at any time in seconds.
    Raises InputError if it cannot be made.

    Example:
        >>> channel = d2dsim.make_channel("quickstart")
        >>> channel.at(2.5).shape  # sender, receiver, receive antenna, transmit antenna
        (10, 10, 6, 6)
        >>> channel.between(2.5, tx=0, rx=[1, 2]).shape
        (2, 6, 6)
    """
    scenario = as_scenario(scenario)
    return Channel(scenario, make_places(scenario))
