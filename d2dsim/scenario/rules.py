"""Checks that span several keys."""

import math
import warnings
from collections.abc import Collection, Iterable

from d2dsim.common.checks import is_frame
from d2dsim.common.registry import (
    BASELINES,
    PLANNING_POLICIES,
    POLICIES_WITHOUT_OPTIMIZER,
    entry_of,
)
from d2dsim.errors import InputError, UnusedKeyWarning
from d2dsim.scenario.devices import check_devices
from d2dsim.scenario.groups import GROUP_ALTERNATIVES, PER_NODE_KEYS, section_key
from d2dsim.scenario.keys import Keys
from d2dsim.scenario.surroundings import (
    STANDARD_PATH_LOSSES,
    ChannelKeys,
)

#: For each selector, the keys that only some of its models use, and those models.
_USED_BY = {
    "workload.arrivals": {
        "rate load daily_profile": "poisson bursty slotted",
        "size": "poisson bursty slotted batch",
        "slot": "slotted",
        "burst_factor burst_length calm_length": "bursty",
        "file time_column size_column node_column deadline_column size_unit time_unit": "trace",
        "cycles_column result_column header bad_rows": "trace",
    },
    "channel.fading": {"doppler": "jakes block", "coherence": "block", "file axes loop": "replay"},
    "channel.path_loss": {
        "exponent reference_loss": "log-distance",
        "line_of_sight": " ".join(STANDARD_PATH_LOSSES),
    },
    "layout.placement": {
        "clusters cluster_radius": "clustered",
        "positions": "listed",
        "file node_column coordinates length_unit header bad_rows": "file",
    },
    "movement.model": {
        "speed pause": "waypoint",
        "file node_column time_column x_column y_column coordinates header bad_rows": "track",
        "outside_track length_unit time_origin": "track",
    },
    "network.cpu_speed": {"cpu_static_power cpu_min_speed": "scaled"},
    "radio.rate": {
        "rate_margin": "fixed",
        "slot report_delay target_bler max_transmissions mcs": "coded",
    },
}
#: The same by dotted key: its selector, and the models that use it.
USERS = {
    f"{selector.partition('.')[0]}.{name}": (selector, models.split())
    for selector, users in _USED_BY.items()
    for names, models in users.items()
    for name in names.split()
}


#: Keys of `[radio]` that describe links over a channel, which `radio.link_rate` does without.
_CHANNEL_RADIO_KEYS = {
    f"radio.{name}"
    for names in (
        "reuse setup_time listen_power bandwidth noise noise_figure combiner rate rate_margin",
        "max_spectral_efficiency snr_gap link_margin",
    )
    for name in names.split()
}


#: Keys that act only on epochs, planned links and the built-in routing rules.
_PLANNING_KEYS = {"radio.listen_power"} | {
    f"control.{name}"
    for names in (
        "interval horizon latency between_epochs max_backlog deadline_aware epoch_energy",
        "rate_trigger rate_action backlog_trigger min_interval refresh_interval refresh_energy",
    )
    for name in names.split()
}
_BASELINES = tuple(BASELINES)  # a user's policy need not be hashable


def _why_unused(scenario: Keys, key: str) -> tuple[str, str] | None:
    """The key that makes this one idle and the end of a sentence that says so, or None."""
    if scenario.radio.link_rate is not None and (
        key.startswith("channel.") or key in _CHANNEL_RADIO_KEYS
    ):
        return "radio.link_rate", ", since radio.link_rate replaces the channel"
    if key.startswith("harvest.") or key == "network.restart_at":
        if not scenario.network.harvests:
            return "network.harvest_power", " without network.harvest_power"
        if key == "harvest.period" and not scenario.network.draws_harvest:
            return "network.harvest_power", " unless network.harvest_power is a distribution"
        if key not in ("harvest.period", "network.restart_at") and scenario.harvest.file is None:
            return "harvest.file", " without harvest.file"
    if key == "channel.doppler" and scenario.channel.fades_over_scene:
        return None
    if key in USERS and scenario.get(USERS[key][0]) not in USERS[key][1]:
        selector, models = USERS[key]
        return selector, (
            f', since {selector} is "{scenario.get(selector)}"; '
            f'set {selector} = "{models[0]}" to use it'
        )
    return None


def is_used(scenario: Keys, key: str) -> bool:
    """Whether the selected models read this key."""
    return _why_unused(scenario, key) is None


def warn_of_unused(scenario: Keys, given: Iterable[str], changed: Collection[str]) -> None:
    """Warn of `given` keys that the selected models ignore, unless the selector was `changed`."""
    changed = set(map(section_key, changed))
    for key in given:
        cause = _why_unused(scenario, section_key(key))
        if key == "control.params" and not scenario.control.policy:
            cause = "control.policy", " without control.policy"
        elif cause is None and _every_group_overrules(scenario, key):
            name = key.rpartition(".")[2]
            cause = "", f", since every group has its own; set groups.NAME.{name} instead"
        elif key in changed and key in _PLANNING_KEYS and scenario.control.policy in _BASELINES:
            # A scenario's file may keep such keys for the other controllers of a contest.
            cause = "", f', since control.policy = "{scenario.control.policy}" plans no links'
        elif ignored := _why_optimizer_ignores(scenario, key):
            # Setting the key is a request to use it, even along with the choice that ignores it.
            cause = ("", ignored[1]) if key in changed else ignored
        if cause is not None and cause[0] not in changed:
            warnings.warn(f"{key} has no effect{cause[1]}", UnusedKeyWarning, stacklevel=3)


def _every_group_overrules(scenario: Keys, key: str) -> bool:
    name = key.rpartition(".")[2]
    if not scenario.groups or PER_NODE_KEYS.get(name) != key:
        return False
    ways = {name, GROUP_ALTERNATIVES.get(name)}
    return all(ways & group.given.keys() for group in scenario.groups.values())


def _why_optimizer_ignores(scenario: Keys, key: str) -> tuple[str, str] | None:
    """For a key that configures the optimiser and is not used: the key to blame, and why."""
    control, option = scenario.control, key.removeprefix("control.")
    if option not in ("optimizer", "restarts", "work_limit"):
        return None
    if control.policy in POLICIES_WITHOUT_OPTIMIZER:
        why = "holds no epochs" if control.policy in BASELINES else "plans its own links"
        return "control.policy", f', since control.policy = "{control.policy}" {why}'
    if option == "optimizer" or option in entry_of(control.optimizer).options:
        return None
    return "control.optimizer", ", since this control.optimizer does not take it"


def check_rules(scenario: Keys) -> None:
    """Raise InputError, naming the keys, for any that are missing or do not go together."""
    _check_network(scenario)
    _check_cycles(scenario)
    _check_workload(scenario)
    _check_control(scenario)
    _check_places(scenario)
    check_devices(scenario)
    if scenario.radio.link_rate is None:
        _check_channel(scenario)
        _check_cells(scenario)
        _check_correlations(scenario.channel)
        _check_path_loss(scenario)
    if scenario.duration is not None:
        check_warmup(scenario, scenario.duration)


def check_warmup(scenario: Keys, duration: float) -> None:
    """Raise InputError unless the warm-up ends within `duration`."""
    if not isinstance(scenario.log.warmup, str) and scenario.log.warmup >= duration:
        raise InputError(
            f"log.warmup ({scenario.log.warmup:g} s) must be shorter than duration ({duration:g} s)"
        )


def _require(scenario: Keys, needer: str, *keys: str) -> None:
    for key in keys:
        if scenario.get(key) is None:
            raise InputError(f"{key} is missing: {needer} needs it")


def _check_network(scenario: Keys) -> None:
    network = scenario.network
    for key in PER_NODE_KEYS.values():
        value = scenario.get(key)
        if isinstance(value, tuple) and len(value) != network.nodes:
            raise InputError(
                f"{key} lists {len(value)} values, but network.nodes is {network.nodes}; "
                "give one value, one for each node, or a distribution"
            )
    if network.mean_uptime is not None or network.mean_downtime is not None:
        _require(scenario, "random leaving", "network.mean_uptime", "network.mean_downtime")
        if network.absences:
            raise InputError("give network.absences or network.mean_uptime, not both")
    back_at: dict[int, float] = {}
    for node, leaves, rejoins in sorted(network.absences):
        if node >= network.nodes:
            raise InputError(
                f"network.absences names node {node}; nodes are 0 to {network.nodes - 1}"
            )
        if not back_at.get(node, -1.0) < leaves < rejoins:
            raise InputError(
                f"network.absences: node {node} leaving at {leaves:g} s must rejoin later, "
                "and its absences must not touch or overlap"
            )
        back_at[node] = rejoins


def _check_cycles(scenario: Keys) -> None:
    network, workload = scenario.network, scenario.workload
    column = workload.cycles_column is not None and workload.arrivals == "trace"
    if column or workload.cycles_per_bit is not None:
        if network.cpu_frequency is None:
            raise InputError(
                f"workload.{'cycles_column' if column else 'cycles_per_bit'} needs "
                "network.cpu_frequency: network.cpu_rate is in bits, whatever their cycles"
            )
    elif network.cpu_frequency is not None:
        _require(scenario, "network.cpu_frequency", "workload.cycles_per_bit")
    if network.capacitance is not None:
        _require(scenario, "network.capacitance", "network.cpu_frequency")


def _check_workload(scenario: Keys) -> None:
    workload = scenario.workload
    needer = f'workload.arrivals = "{workload.arrivals}"'
    if workload.arrivals == "trace":
        _require(scenario, needer, "workload.file")
    if workload.arrivals == "slotted":
        _require(scenario, needer, "workload.slot")
    if workload.is_generated:
        _require(scenario, needer, "duration")
        if workload.rate is None and workload.load is None:
            raise InputError(f"workload.rate (or workload.load) is missing: {needer} needs it")
    if workload.arrivals == "bursty" or workload.burst_length or workload.calm_length:
        keys = ("workload.burst_factor", "workload.burst_length", "workload.calm_length")
        _require(scenario, "a bursty workload", *keys)
    if workload.burst_factor is not None and workload.burst_factor < 1:
        raise InputError("workload.burst_factor, the burst rate over the calm rate, must be ≥ 1")
    if workload.daily_profile and not any(workload.daily_profile):
        raise InputError("workload.daily_profile needs a weight above zero")


def _check_control(scenario: Keys) -> None:
    control = scenario.control
    for name in ("interval", "refresh_interval", "min_interval"):
        spacing = getattr(control, name) or math.inf
        if control.latency >= spacing:
            raise InputError(
                f"control.latency ({control.latency:g} s) must be shorter than "
                f"control.{name} ({spacing:g} s), or the radios would never send"
            )
    if control.rate_trigger is not None or control.backlog_trigger is not None:
        _require(scenario, "a trigger", "control.min_interval")
        if (control.min_interval or 0) > control.interval:
            raise InputError("control.min_interval must not exceed control.interval")
    scaled = scenario.network.cpu_speed == "scaled"
    if scaled and not control.delay_price and control.policy in PLANNING_POLICIES:
        raise InputError(
            f'{control.policy} with network.cpu_speed = "scaled" needs control.delay_price above '
            "zero: without it, no CPU speeds up as its queue grows"
        )
    unpriced_time = scenario.radio.circuit_power == 0 and control.delay_price == 0
    if control.entry.objective == "energy" and unpriced_time:
        raise InputError(
            f"{control.optimizer} needs radio.circuit_power or control.delay_price above zero: "
            "without either, the best power tends to zero and delay to infinity"
        )


def _check_places(scenario: Keys) -> None:
    layout, movement = scenario.layout, scenario.movement
    if movement.model == "track":
        _require(scenario, 'movement.model = "track"', "movement.file")
        return
    if scenario.control.policy == "nearest" and layout.placement == "none":
        raise InputError(
            'control.policy "nearest" needs positions: give layout.area, layout.positions or '
            "layout.file"
        )
    needs = {"uniform": "layout.area", "clustered": "layout.area", "file": "layout.file"}
    if layout.placement in needs:
        _require(scenario, f'layout.placement = "{layout.placement}"', needs[layout.placement])
    fixed = sum(len(group.nodes) for group in scenario.groups.values() if "position" in group.given)
    if layout.placement == "listed" and len(layout.positions) != scenario.network.nodes - fixed:
        raise InputError(
            f"layout.positions lists {len(layout.positions)} positions, "
            f"but network.nodes is {scenario.network.nodes}"
            + (f", of which {fixed} have their group's position" if fixed else "")
        )
    if movement.model == "waypoint":
        _require(scenario, 'movement.model = "waypoint"', "movement.speed")
    for key in ("movement.model", "channel.path_loss"):
        if layout.placement == "none" and scenario.get(key) != "none" and is_used(scenario, key):
            raise InputError(
                f"{key} needs positions: give layout.area, layout.positions or layout.file"
            )


def _check_cells(scenario: Keys) -> None:
    placed = scenario.layout.placement != "none" or scenario.movement.model == "track"
    for key in ("control.cell_size", "channel.range"):
        if scenario.get(key) in (None, "unlimited"):
            continue
        if not placed:
            raise InputError(
                f"{key} needs positions: give layout.area, layout.positions or layout.file"
            )
        if scenario.channel.path_loss == "none":
            raise InputError(
                f"{key} needs channel.path_loss: without it, far nodes are as loud as near ones"
            )


def _check_channel(scenario: Keys) -> None:
    channel = scenario.channel
    if channel.model is not None and channel.fading == "replay":
        raise InputError("give channel.model or a replayed channel.file, not both")
    if channel.fading == "jakes" and scenario.movement.model == "none" and channel.model is None:
        _require(scenario, '"jakes" fading between nodes that do not move', "channel.doppler")
    if channel.fading == "block" and channel.doppler is None:
        _require(scenario, '"block" fading', "channel.coherence")
    if channel.fading == "replay":
        if is_frame(channel.file):
            raise InputError("channel.file must be a .npy, .npz or .mat file, not a DataFrame")
        keys = ("channel.file", "channel.axes", "channel.sample_period")
        _require(scenario, "a replayed channel", *keys)
    if channel.estimation_error >= 1:
        raise InputError("channel.estimation_error is a share of the channel's power, below 1")


def _check_correlations(channel: ChannelKeys) -> None:
    for name in ("delay_spread", "antenna_correlation"):
        if not getattr(channel, name):
            continue
        if channel.model is not None:
            raise InputError(
                f"channel.{name} shapes generated fading, which channel.model replaces; "
                "remove one of them"
            )
        if channel.fading == "replay" and not channel.fades_over_scene:
            raise InputError(
                f"channel.{name} shapes generated fading, which channel.file replaces; remove it, "
                "or set channel.rician_k to add such fading to the file's scene"
            )


def _check_path_loss(scenario: Keys) -> None:
    channel = scenario.channel
    standard = channel.path_loss in STANDARD_PATH_LOSSES
    if standard and not 0.5e9 <= channel.carrier <= 100e9:
        raise InputError(
            f'channel.carrier must be 0.5 to 100 GHz for the "{channel.path_loss}" path loss'
        )
    if channel.shadowing == "3gpp" and not standard:
        raise InputError(
            'channel.shadowing = "3gpp" needs channel.path_loss = "indoor", "v2v-urban" or '
            '"v2v-highway"'
        )
    if channel.line_of_sight == "open" and standard and channel.path_loss != "indoor":
        raise InputError(
            'channel.line_of_sight = "open" is a kind of office; with channel.path_loss = '
            f'"{channel.path_loss}", use "mixed", "always" or "never"'
        )
    radio = scenario.radio
    if channel.path_loss != "none" and radio.noise is None and radio.noise_figure is None:
        raise InputError(
            "channel.path_loss needs radio.noise or radio.noise_figure: "
            "the default of 1 W is for a channel of unit gain"
        )
