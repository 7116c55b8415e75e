"""Checks that each node's radio, wires and battery go together, whatever the seed draws."""

import math
from collections.abc import Iterator
from typing import Any

from d2dsim.common.mcs import EFFICIENCIES, highest_mcs
from d2dsim.common.registry import entry_of
from d2dsim.errors import InputError
from d2dsim.scenario.distributions import Distribution, for_node, least_of, most_of
from d2dsim.scenario.schema import Schema
from d2dsim.scenario.wires import lay_wires

__all__ = ["check_devices", "node_name"]

_MOST_REPORT_SLOTS = 1000


def check_devices(scenario: Schema) -> None:
    """Raise InputError, naming the keys and the node, for a device that cannot work."""
    _check_fixed_rate(scenario)
    _check_coding(scenario)
    _check_preemption(scenario)
    _check_wires(scenario)
    _check_direct_power(scenario)
    _check_batteries(scenario)


def _each_node(scenario: Schema, *keys: str) -> Iterator[tuple[int, list[Any]]]:
    """Each node with its values of `keys`, or only the first node if all are alike."""
    spreads = [scenario.get(key) for key in keys]
    differ = any(isinstance(spread, tuple) for spread in spreads)
    for node in range(scenario.network.nodes if differ else 1):
        yield node, [for_node(spread, node) for spread in spreads]


def node_name(scenario: Schema, node: int) -> str:
    """How a message calls a node."""
    groups = [name for name, group in scenario.groups.items() if node in group.nodes]
    return f"node {node} (of groups.{groups[0]})" if groups else f"node {node}"


def _check_fixed_rate(scenario: Schema) -> None:
    control = scenario.control
    if scenario.radio.link_rate is None:
        return
    if control.policy is None and entry_of(control.optimizer).offloads:
        name = f'"{control.optimizer}"' if isinstance(control.optimizer, str) else "(your own)"
        raise InputError(
            f"control.optimizer {name} plans on a channel, and radio.link_rate has none; set "
            'control.policy to a policy that routes tasks, or control.optimizer = "local"'
        )
    if control.cell_size is not None:
        raise InputError(
            "control.cell_size divides the planning of a channel, and radio.link_rate has none; "
            "remove one of them"
        )
    if scenario.radio.rate == "coded":
        raise InputError(
            'radio.rate = "coded" takes its rates from a channel, and radio.link_rate has none; '
            "remove one of them"
        )


def _check_coding(scenario: Schema) -> None:
    radio = scenario.radio
    if radio.rate != "coded":
        return
    if radio.report_delay > _MOST_REPORT_SLOTS * radio.slot:
        raise InputError(
            f"radio.report_delay ({radio.report_delay:g} s) may be at most "
            f"{_MOST_REPORT_SLOTS:,} times radio.slot ({radio.slot:g} s)"
        )
    needed = radio.mcs or 0
    if highest_mcs(radio.max_spectral_efficiency) < needed:
        name = "the lowest MCS" if radio.mcs is None else f"radio.mcs = {needed}"
        raise InputError(
            f"{name} carries {EFFICIENCIES[needed]:.3g} bit/s/Hz, which is above "
            f"radio.max_spectral_efficiency ({radio.max_spectral_efficiency:g})"
        )


def _check_preemption(scenario: Schema) -> None:
    if scenario.network.preemptive and scenario.network.cpu_sharing == "shared":
        raise InputError(
            'network.preemptive does not go with cpu_sharing = "shared", under which a CPU runs '
            "all its tasks at once; remove one of them"
        )


def _check_wires(scenario: Schema) -> None:
    network = scenario.network
    wires = lay_wires(scenario.wires, scenario.groups, network.nodes)
    if scenario.wires and scenario.control.cell_size is not None:
        raise InputError(
            "wires do not work with control.cell_size, since a cell's controller knows only its "
            "own nodes; remove one of them"
        )
    if network.antennas != 0 and not isinstance(network.antennas, tuple):
        return
    wired = {node for wire in wires for node in (wire.a, wire.b)}
    for node in range(network.nodes):
        antennas = network.antennas[node] if isinstance(network.antennas, tuple) else 0
        if not antennas and node not in wired and most_of(for_node(network.helper, node)):
            raise InputError(
                f"{node_name(scenario, node)} is a helper that nothing can reach: "
                "network.antennas is 0 there, and no wire leads to it. Add [[wires]], give it an "
                "antenna, or set helper = false"
            )


def _check_direct_power(scenario: Schema) -> None:
    keys = ("radio.direct_power", "radio.power_cap", "network.antennas")
    for node, (power, cap, antennas) in _each_node(scenario, *keys):
        if antennas and power is not None and cap is not None and most_of(power) > least_of(cap):
            raise InputError(
                f"radio.direct_power reaches {most_of(power):g} W at {node_name(scenario, node)}, "
                f"above its radio.power_cap of {least_of(cap):g} W"
            )


def _check_batteries(scenario: Schema) -> None:
    network = scenario.network
    if network.battery is None and network.battery_capacity is not None:
        raise InputError(
            "network.battery, the charge at time 0, is missing: network.battery_capacity needs it"
        )
    keys = ("network.battery", "network.battery_capacity", "network.harvest_power")
    for node, (charge, capacity, harvest) in _each_node(scenario, *keys):
        harvests = most_of(harvest) > 0
        if charge in (None, math.inf):
            if harvests:
                raise InputError(
                    "network.harvest_power needs a battery to charge, but "
                    f"{node_name(scenario, node)} is on mains power; give it a network.battery, or "
                    "a harvest_power of 0"
                )
            continue
        has_capacity = capacity is not None and not math.isnan(most_of(capacity))
        if _may_be_zero(charge) and not (harvests and has_capacity):
            raise InputError(
                f"network.battery must be above zero at {node_name(scenario, node)}: a battery may "
                "start empty only with network.harvest_power and network.battery_capacity"
            )
        if has_capacity and most_of(charge) > least_of(capacity):
            raise InputError(
                f"network.battery, the charge at time 0, reaches {most_of(charge):g} J at "
                f"{node_name(scenario, node)}, above its network.battery_capacity of "
                f"{least_of(capacity):g} J"
            )


def _may_be_zero(value: float | Distribution) -> bool:
    if not isinstance(value, Distribution):
        return value == 0
    return value.kind != "lognormal" and 0 in value.parameters
