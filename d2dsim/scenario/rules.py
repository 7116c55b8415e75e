"""Checks that span several keys: errors for those that clash, and warnings for idle ones."""

import math
from collections.abc import Collection, Iterable

from d2dsim.common.checks import is_frame
from d2dsim.common.findings import Finding
from d2dsim.common.registry import PLANNING_POLICIES
from d2dsim.errors import InputError, UnusedKeyWarning
from d2dsim.scenario.devices import check_devices
from d2dsim.scenario.groups import PER_NODE_KEYS
from d2dsim.scenario.keys import Unused
from d2dsim.scenario.schema import KEYS, Schema, key_of
from d2dsim.scenario.surroundings import STANDARD_PATH_LOSSES, ChannelKeys
from d2dsim.scenario.tasks import check_tasks

__all__ = ["check_rules", "check_warmup", "unused_keys"]


def unused_keys(scenario: Schema, given: Iterable[str], changed: Collection[str]) -> list[Finding]:
    """A finding for each `given` key that has no effect, unless a `changed` key causes that."""
    changed, found = {key_of(key).name for key in changed}, []
    for key in given:
        unused = scenario.why_unused(key, key in changed) or _overruled_by_groups(scenario, key)
        if unused and unused.cause not in changed:
            text = f"{key} has no effect{unused.reason}"
            found.append(Finding(UnusedKeyWarning, {"key": key}, text))
    return found


def _overruled_by_groups(scenario: Schema, key: str) -> Unused | None:
    if not scenario.groups or key not in KEYS or not KEYS[key].reads.per_node:
        return None
    name = key.rpartition(".")[2]
    if all(
        {name, KEYS[key].alternative} & group.given.keys() for group in scenario.groups.values()
    ):
        return Unused(f", since every group has its own; set groups.NAME.{name} instead")
    return None


def check_rules(scenario: Schema) -> None:
    """Raise InputError, naming the keys, for any that are missing or do not go together."""
    _check_network(scenario)
    check_tasks(scenario)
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


def check_warmup(scenario: Schema, duration: float) -> None:
    """Raise InputError unless the warm-up ends within `duration`."""
    if not isinstance(scenario.log.warmup, str) and scenario.log.warmup >= duration:
        raise InputError(
            f"log.warmup ({scenario.log.warmup:g} s) must be shorter than duration ({duration:g} s)"
        )


def _require(scenario: Schema, needer: str, *keys: str) -> None:
    for key in keys:
        if scenario.get(key) is None:
            raise InputError(f"{key} is missing: {needer} needs it")


def _check_network(scenario: Schema) -> None:
    network = scenario.network
    for key in PER_NODE_KEYS.values():
        value = scenario.get(key.name)
        if isinstance(value, tuple) and len(value) != network.nodes:
            raise InputError(
                f"{key.name} lists {len(value)} values, but network.nodes is {network.nodes}; "
                "give one value, one for each node, or a distribution"
            )
    if network.mean_uptime is not None or network.mean_downtime is not None:
        _require(scenario, "random leaving", "network.mean_uptime", "network.mean_downtime")
        if network.absences:
            raise InputError("give network.absences or network.mean_uptime, not both")
    if network.capacitance is not None:
        _require(scenario, "network.capacitance", "network.cpu_frequency")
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


def _check_control(scenario: Schema) -> None:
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


def _check_places(scenario: Schema) -> None:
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
        if (
            layout.placement == "none"
            and scenario.get(key) != "none"
            and not scenario.why_unused(key)
        ):
            raise InputError(
                f"{key} needs positions: give layout.area, layout.positions or layout.file"
            )


def _check_cells(scenario: Schema) -> None:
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


def _check_channel(scenario: Schema) -> None:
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


def _check_path_loss(scenario: Schema) -> None:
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
