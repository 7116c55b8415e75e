"""What a graph's schedule would take if it were run, with its own transfers queueing."""

import copy
from collections import defaultdict
from heapq import heapify, heappop, heappush, heapreplace
from typing import NamedTuple

import numpy as np

from d2dsim.control.heft import GraphSchedule
from d2dsim.control.outlook import Outlook
from d2dsim.control.queue_aware.queues import Queues
from d2dsim.control.view import Mask
from d2dsim.world.arrays import Floats

__all__ = ["Bookings", "Rehearsal", "Wire", "rehearse"]

#: The nodes at the two ends of a wired path, with the sender first.
Wire = tuple[int, int]


class Bookings:
    """What earlier graphs will send over wires. No view shows an edge before it sets out."""

    def __init__(self, nodes: int) -> None:
        self._now, self._unused = 0.0, Queues(np.ones(1), nodes)
        self._queues: dict[Wire, Queues] = {}
        self._free_at: dict[Wire, float] = {}

    def age(self, now: float) -> None:
        """A new graph has come."""
        for queue in (self._unused, *self._queues.values()):
            queue.age(now - self._now)
        self._now = now

    def wait_s(self, wire: Wire) -> float:
        """The seconds that are left, if the wire has been sending all that it was booked for."""
        return max(self._free_at.get(wire, 0.0) - self._now, 0.0)

    def harm_s(self, wired_s: dict[Wire, float]) -> float:
        """The seconds that later tasks would lose, if wires were booked for these seconds."""
        first = np.zeros(1, int)
        return sum(
            self._queues[wire].harm_s(first, np.array([self.wait_s(wire)]), np.array([s])).item()
            for wire, s in wired_s.items()
            if wire in self._queues
        )

    def add(self, wired_s: dict[Wire, float]) -> None:
        """Book wires for these seconds."""
        for wire, seconds in wired_s.items():
            self._free_at[wire] = self._now + self.wait_s(wire) + seconds
            if wire not in self._queues:
                self._queues[wire] = copy.deepcopy(self._unused)
            self._queues[wire].add(0, seconds)


class Rehearsal(NamedTuple):
    """A schedule's delay, and what it gives to each host and wire."""

    delay_s: float
    cycles: Floats
    #: A transfer counts at its receiver or, if that is the origin, at its sender.
    sending_j: Floats
    radio_s: Floats
    wired_s: dict[Wire, float]


class _Transfers:
    """A radio or a fixed-rate link sends one thing at a time, and so does each wire."""

    def __init__(self, outlook: Outlook, booked: Bookings, by_air: Mask | None) -> None:
        self._outlook, self._booked, self._by_air = outlook, booked, by_air
        self._free_s: dict[Wire | int, float] = defaultdict(float)
        self.joules, self.radio_s = np.zeros((2, len(outlook.nodes)))
        self.wired_s: dict[Wire, float] = defaultdict(float)

    def send(self, sender: int, receiver: int, ready_s: float, bits: float) -> float:
        """When the bits arrive."""
        if sender == receiver or not bits:
            return ready_s
        outlook, helper = self._outlook, receiver or sender
        links = outlook.links_from(sender) if receiver else outlook.home
        wait_s, fixed_s, seconds_a_bit, fixed_j, joules_a_bit = [x.item(helper) for x in links]
        self.joules[helper] += fixed_j + bits * joules_a_bit
        queue: Wire | int = sender
        if self._by_air is None or (self._by_air[helper] and not (sender and receiver)):
            self.radio_s[helper] += fixed_s + bits * seconds_a_bit
        else:
            queue = outlook.nodes.item(sender), outlook.nodes.item(receiver)
            wait_s = max(wait_s, self._booked.wait_s(queue))
            self.wired_s[queue] += bits * seconds_a_bit
        self._free_s[queue] = max(ready_s, wait_s, self._free_s[queue]) + bits * seconds_a_bit
        return self._free_s[queue] + fixed_s


def rehearse(
    outlook: Outlook, plan: GraphSchedule, booked: Bookings, by_air: Mask | None
) -> Rehearsal:
    """Play the schedule through. A free core takes the first in its order that is ready.

    `by_air` marks the hosts whose paths to the origin are wireless. None means that all paths are.
    """
    graph, hosts, transfers = outlook.graph, plan.hosts, _Transfers(outlook, booked, by_air)
    order, stages = plan.order, graph.stages
    turn = {index: place for place, index in enumerate(order)}
    cores = {host: sorted(outlook.cores_free_s(host)) for host in set(hosts)}
    queues: dict[int, list[int]] = defaultdict(list)
    missing = [len(edges) for edges in graph.predecessors]
    ready_s = {n: transfers.send(0, hosts[n], 0.0, stages[n].input_bits) for n in order}
    # An event is a time, its kind, and a stage or, for a start, a host.
    computed, ready, start = range(3)
    events = [(ready_s[n], ready, n) for n in order if not missing[n]]
    events += [(free_s, start, host) for host in cores for free_s in set(cores[host])]
    heapify(events)
    delay_s = 0.0
    while events:
        now, kind, which = heappop(events)
        if kind == start:
            while queues[which] and cores[which][0] <= now:
                index = order[heappop(queues[which])]
                end_s = now + stages[index].cycles * outlook.seconds_a_cycle.item(which)
                heapreplace(cores[which], end_s)
                heappush(events, (end_s, computed, index))
            continue
        host = hosts[which]
        heappush(events, (now, start, host))
        if kind == ready:
            heappush(queues[host], turn[which])
            continue
        delay_s = max(delay_s, transfers.send(host, 0, now, stages[which].result_bits))
        for _, target, bits in graph.successors[which]:
            ready_s[target] = max(ready_s[target], transfers.send(host, hosts[target], now, bits))
            missing[target] -= 1
            if not missing[target]:
                heappush(events, (ready_s[target], ready, target))
    cycles = np.bincount(hosts, [stage.cycles for stage in stages], len(outlook.nodes)).astype(
        float
    )
    return Rehearsal(delay_s, cycles, transfers.joules, transfers.radio_s, transfers.wired_s)
