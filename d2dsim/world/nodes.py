"""The devices' hardware."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import NDArray

from d2dsim.errors import InputError
from d2dsim.scenario import Scenario
from d2dsim.scenario.distributions import Distribution, draw_each, values_in
from d2dsim.world.arrays import Floats, Indices
from d2dsim.world.streams import network_seed, stream

__all__ = ["Governor", "Hardware", "direct_powers", "draw_hardware", "node_values"]


@dataclass(frozen=True)
class Governor:
    """A CPU that draws `static` + s³ × (`full` − `static`) watts at the share s of full speed."""

    full: float
    static: float
    slowest: float
    #: Watts that the delay of one task is worth.
    delay_price: float

    def speed(self, tasks: float) -> float:
        """The share that minimises energy plus the price of delay, with so many tasks present."""
        dynamic = self.full - self.static
        best = (self.static + self.delay_price * tasks) / (2 * dynamic) if dynamic else 1.0
        return min(max(math.cbrt(best), self.slowest), 1.0)

    def speed_for(self, tasks: int, cores: float) -> float:
        """The `speed` of a CPU with so many tasks on so many cores."""
        return self.speed(max(tasks / cores, min(tasks, 1)))

    def watts(self, speed: float) -> float:
        """The draw at this share of full speed."""
        return self.static + speed**3 * (self.full - self.static)


@dataclass(frozen=True)
class Hardware:
    """One value a node, in SI units. A node on mains power has an infinite battery.

    `cpu_rate` is for bits of `cycles_per_bit`, the workload's mean; that is NaN if it has none.
    """

    cpu_rate: Floats
    cpu_power: Floats
    idle_power: Floats
    battery: Floats
    power_cap: Floats | None
    streams: Indices | int = 1
    cycles_per_bit: float = math.nan
    #: One a node, if speeds are scaled.
    governors: tuple[Governor, ...] = ()
    _: KW_ONLY
    helper: NDArray[np.bool_]
    #: Each core has the node's `cpu_rate` and `cpu_power`. Unlimited cores are infinite.
    cores: Floats
    antennas: Indices
    battery_capacity: Floats
    link_rate: Floats | None
    direct_power: Floats | None
    #: The name of each node's group, or "" in a scenario without groups.
    groups: tuple[str, ...]

    @property
    def joules_per_bit(self) -> Floats:
        """At full speed."""
        return self.cpu_power / self.cpu_rate


def node_values(scenario: Scenario, key: str, unset: float = math.nan) -> Floats:
    """Each node's value of a per-node key. Every key has a random stream of its own.

    So has every group that draws, after the first, so that one's count changes no other's values.
    """
    spread = scenario.get(key)
    if spread is None or isinstance(spread, float | bool):
        return np.full(scenario.network.nodes, unset if spread is None else spread)
    seed = network_seed(scenario)
    if not scenario.groups:
        return draw_each(spread, stream(seed, key), scenario.network.nodes)
    parts, drawn = [], False
    for name, group in scenario.groups.items():
        own, nodes = scenario.get(f"groups.{name}.{key.rpartition('.')[2]}"), group.nodes
        if own is None:
            own = spread[nodes.start : nodes.stop] if isinstance(spread, tuple) else spread
        if nodes:
            parts.append(
                draw_each(own, stream(seed, f"{key} {name}" if drawn else key), len(nodes))
            )
        drawn |= any(isinstance(value, Distribution) for value in values_in(own))
    return np.concatenate(parts)


def _if_set(scenario: Scenario, key: str) -> Floats | None:
    return None if scenario.get(key) is None else node_values(scenario, key)


def draw_hardware(scenario: Scenario, cycles_per_bit: float = math.nan) -> Hardware:
    """The scenario's nodes. Raises InputError if the CPUs' powers do not fit together."""
    network = scenario.network
    frequency = node_values(scenario, "network.cpu_frequency")
    capacitance = node_values(scenario, "network.capacitance")
    power = capacitance * frequency**3
    _require_plausible(power)
    power = np.where(np.isnan(capacitance), node_values(scenario, "network.cpu_power"), power)
    by_cycles = network.cpu_frequency is not None
    battery = node_values(scenario, "network.battery", unset=math.inf)
    groups = [name for name, group in scenario.groups.items() for _ in group.nodes]
    return Hardware(
        cpu_rate=frequency / cycles_per_bit
        if by_cycles
        else node_values(scenario, "network.cpu_rate"),
        cpu_power=power,
        idle_power=node_values(scenario, "network.idle_power"),
        battery=battery,
        power_cap=_if_set(scenario, "radio.power_cap"),
        streams=1 if network.streams == 1 else node_values(scenario, "network.streams").astype(int),
        cycles_per_bit=cycles_per_bit,
        governors=_governors(scenario, power) if network.cpu_speed == "scaled" else (),
        helper=node_values(scenario, "network.helper").astype(bool),
        cores=node_values(scenario, "network.cores"),
        antennas=np.array(network.antenna_counts),
        # An unset capacity is NaN and mains power is infinite, so both give way to `battery`.
        battery_capacity=np.fmax(node_values(scenario, "network.battery_capacity"), battery),
        link_rate=_if_set(scenario, "radio.link_rate"),
        direct_power=_if_set(scenario, "radio.direct_power"),
        groups=tuple(groups) or ("",) * network.nodes,
    )


def direct_powers(scenario: Scenario, hardware: Hardware) -> Floats:
    """Each node's `radio.direct_power`, before it is lowered for a rate cap."""
    if hardware.direct_power is not None:
        return hardware.direct_power
    radio = scenario.radio
    share = np.full(len(hardware.cpu_rate), radio.power_budget / radio.subchannels)
    return share if hardware.power_cap is None else np.minimum(share, hardware.power_cap)


def _require_plausible(power: Floats) -> None:
    for node in np.flatnonzero((power <= 1e-12) | (power >= 1e9)):
        raise InputError(
            f"network.capacitance × network.cpu_frequency³ is {power[node]:g} W at node {node}; "
            "κ is about 1e-28 for a frequency in hertz"
        )


def _governors(scenario: Scenario, power: Floats) -> tuple[Governor, ...]:
    static = node_values(scenario, "network.cpu_static_power")
    for node in np.flatnonzero(static > power):
        raise InputError(
            f"network.cpu_static_power is a part of the CPU's power, but node {node} has "
            f"{static[node]:g} W of {power[node]:g} W; power that is always drawn is idle_power"
        )
    rest = scenario.network.cpu_min_speed, scenario.control.delay_price
    return tuple(
        Governor(*each, *rest) for each in zip(power.tolist(), static.tolist(), strict=True)
    )
