"""What never changes about the nodes of one controller."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from d2dsim.control.state.direct import DirectLinks, DirectTerms
from d2dsim.control.state.order import order_of
from d2dsim.world.arrays import Complexes, Indices
from d2dsim.world.instant import Instants
from d2dsim.world.nodes import Governor, direct_powers
from d2dsim.world.wireless.beams import Pairs
from d2dsim.world.world import World

__all__ = ["Constants", "CpuConstants", "PipeConstants"]

_MOST_PAIRS_KEPT = 1_000_000


@dataclass(frozen=True, slots=True)
class CpuConstants:
    """A node's cores, with the work a second and the watts of each at full speed."""

    cores: float
    rate: float
    power: float
    governor: Governor | None


@dataclass(frozen=True, slots=True)
class PipeConstants:
    """A wire or a fixed-rate link, with the watts that sending draws at both ends together."""

    rate: float
    latency: float
    watts: float


class Constants:
    """The hardware and the rules for the nodes with these `numbers`.

    A node is named by its *row*, which is its place among `numbers`. Without cells that is its
    number.
    """

    def __init__(self, world: World, direct: DirectLinks, numbers: Indices) -> None:
        scenario, hardware = world.scenario, world.hardware
        self.world, self.direct, self.numbers = world, direct, numbers
        self.number_of: list[int] = numbers.tolist()
        self.row = {number: row for row, number in enumerate(self.number_of)}
        self.helpers: list[int] = np.flatnonzero(hardware.helper[numbers]).tolist()
        self.without_radio = set(np.flatnonzero(hardware.antennas[numbers] == 0).tolist())
        columns = hardware.cores, hardware.cpu_rate, hardware.cpu_power
        governors = [hardware.governors[n] if hardware.governors else None for n in self.row]
        self.cpus = list(map(CpuConstants, *[c[numbers].tolist() for c in columns], governors))
        self.order, self.queue_order = order_of(scenario), scenario.network.queue_order
        self.preemptive = scenario.network.preemptive and self.order.in_step is not None
        self.shares_cpus = scenario.network.cpu_sharing == "shared"
        #: Whether every CPU serves jobs at full speed, first come, first served.
        self.has_plain_cpus = not (self.shares_cpus or self.order.in_step or hardware.governors)
        #: Cycles for a bit of work, or None if work is counted in bits.
        self.cycles_per_bit = hardware.cycles_per_bit if scenario.network.cpu_frequency else None
        #: How far ahead a plan expects tasks.
        self.horizon = scenario.control.horizon or min(scenario.control.interval, world.duration)
        #: An infinite value for each node, from which estimates start.
        self.nowhere = np.full(len(numbers), np.inf)

        self.has_channel = hardware.link_rate is None
        self.has_results = bool(world.workload.result_ratio.any())
        #: Whether no two of the nodes can be further apart than `channel.range`.
        self.all_in_range = direct.range >= 2 * (scenario.control.cell_size or math.inf)
        has_gaps = not self.all_in_range or world.timing.may_be_zero or direct.least_snr > 0
        #: Whether every radio reaches every other, and nothing else does.
        self.all_in_reach = not (world.wires or (self.has_channel and has_gaps))
        #: Whether the only path between any two is the one hop that joins them.
        self.is_one_hop = self.all_in_reach and not self.without_radio
        streams = hardware.streams if self.has_channel else math.inf
        self.streams: list[float] = np.broadcast_to(streams, hardware.cores.shape)[numbers].tolist()
        #: Each node's fixed-rate link, if there is no channel.
        self.uplinks: list[PipeConstants] = []
        if hardware.link_rate is not None:
            watts = direct_powers(scenario, hardware) + scenario.radio.circuit_power
            rows = zip(hardware.link_rate.tolist(), watts.tolist(), strict=True)
            self.uplinks = [PipeConstants(rate, 0.0, watts) for rate, watts in rows]
        #: For each node that has wires, the wire to each far end.
        self.wires: dict[int, dict[int, PipeConstants]] = {}
        for wire in world.wires:
            pipe = PipeConstants(wire.rate, wire.latency, wire.energy_per_bit * wire.rate)
            self.wires.setdefault(wire.a, {})[wire.b] = pipe
            self.wires.setdefault(wire.b, {})[wire.a] = pipe
        self._terms: dict[tuple[int, int], DirectTerms] = {}
        self._terms_time = math.nan

    @cached_property
    def pairs(self) -> Pairs:
        """What an epoch asks of the channel."""
        return self.world.channel.pairs_among(self.numbers)

    @cached_property
    def instants(self) -> Instants:
        """Makes these nodes' problems."""
        return Instants(self.world, self.numbers, margin=True)

    def places(self, time: float) -> Complexes:
        """Where the nodes are at `time`."""
        assert self.world.places is not None
        return self.world.places.locate(self.numbers, np.array([time])).position[0]

    def direct_terms(self, time: float, pairs: list[tuple[int, int]]) -> list[DirectTerms]:
        """What direct links between these rows take, on the channel as estimated at `time`.

        All estimates from one report ask about the same time, so each pair is worked out once.
        """
        if time != self._terms_time or len(self._terms) > _MOST_PAIRS_KEPT:
            self._terms, self._terms_time = {}, time
        known = self._terms
        if new := [pair for pair in pairs if pair not in known]:
            tx, rx = self.numbers[np.array(new).T.copy()]
            known.update(zip(new, self.direct.terms(time, tx, rx), strict=True))
        return [known[pair] for pair in pairs]
