"""List scheduling of a task's graph, and the baseline `heft`.

The method is that of Topcuoglu, Hariri and Wu, "Performance-effective and low-complexity task
scheduling for heterogeneous computing" (2002).
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from d2dsim.control.baselines import EarliestFinish
from d2dsim.control.outlook import Outlook
from d2dsim.control.view import View
from d2dsim.records.tables import TaskRecord
from d2dsim.world.arrays import Floats

__all__ = ["GraphSchedule", "Heft", "ListScheduler", "Toll"]

# In a large network, the mean time of a transfer is taken over about so many senders.
_SENDERS_IN_THE_MEAN = 16
# Two scores tie if rounding could explain their difference.
_TIE = 1e-12

#: Given a stage and the hosts of those that are placed, the seconds to add to its finish at each
#: host. An infinite toll rules a host out.
Toll = Callable[[int, list[int]], Floats]


class GraphSchedule(NamedTuple):
    """Each stage's host, and when it is planned to start."""

    hosts: list[int]
    starts_s: list[float]

    @property
    def order(self) -> list[int]:
        """The stages by their planned starts."""
        return sorted(range(len(self.hosts)), key=self.starts_s.__getitem__)


class _Core:
    """The times at which one core is free, in order. The last has no end."""

    def __init__(self, free_s: float) -> None:
        self.starts, self.ends = [free_s], [math.inf]

    def first_fit(self, ready_s: float, seconds: float) -> tuple[float, int]:
        """The earliest start for so many `seconds` of work, and the gap that it is in."""
        starts, ends = self.starts, self.ends
        gap = bisect_left(ends, ready_s + seconds)
        while starts[gap] + seconds > ends[gap]:
            gap += 1
        return max(starts[gap], ready_s), gap

    def take(self, gap: int, start_s: float, end_s: float) -> None:
        pieces = (self.starts[gap], start_s), (end_s, self.ends[gap])
        left = [(since, until) for since, until in pieces if since < until]
        self.starts[gap : gap + 1] = [since for since, _ in left]
        self.ends[gap : gap + 1] = [until for _, until in left]


class ListScheduler:
    """Takes the stages by their longest mean path to the end, and gives each its best host.

    A plan counts what the links already hold, but not that its own transfers queue.
    """

    def __init__(self, outlook: Outlook, rng: np.random.Generator) -> None:
        self._outlook, self._rng, self._graph = outlook, rng, outlook.graph
        self._free_s = [outlook.cores_free_s(host) for host in range(len(outlook.nodes))]
        self._order = self._ranked()

    def earliest_finish(self) -> GraphSchedule:
        """HEFT's schedule. A stage finishes once all that it has for the origin has got there."""
        graph, home = self._graph, self._outlook.home

        def way_home_s(stage: int, hosts: list[int]) -> Floats:
            pinned = [e.bits for e in graph.successors[stage] if graph.stages[e.target].pinned]
            return home.seconds(graph.stages[stage].result_bits + sum(pinned))

        return self.schedule(way_home_s)

    def schedule(self, toll: Toll) -> GraphSchedule:
        """Put each stage where its finish and its `toll` add up to the least."""
        outlook, graph = self._outlook, self._graph
        cpus = [[_Core(free_s) for free_s in cores] for cores in self._free_s]
        count = len(graph.stages)
        hosts, starts_s, ends_s = [0] * count, [0.0] * count, [0.0] * count
        for index in self._order:
            stage = graph.stages[index]
            ready_s = outlook.links_from(0).arrival_s(0.0, stage.input_bits)
            for source, _, bits in graph.predecessors[index]:
                arrival_s = outlook.links_from(hosts[source]).arrival_s(ends_s[source], bits)
                ready_s = np.maximum(ready_s, arrival_s)
            seconds = stage.cycles * outlook.seconds_a_cycle
            after_start_s = seconds + toll(index, hosts)
            choices = [0] if stage.pinned else np.argsort(ready_s + after_start_s).tolist()
            host, start_s, core, gap = self._best(
                cpus, choices, ready_s.tolist(), seconds.tolist(), after_start_s.tolist()
            )
            hosts[index], starts_s[index] = host, start_s
            ends_s[index] = start_s + seconds.item(host)
            core.take(gap, start_s, ends_s[index])
        return GraphSchedule(hosts, starts_s)

    def _best(
        self,
        cpus: list[list[_Core]],
        choices: list[int],
        ready_s: list[float],
        seconds: list[float],
        after_start_s: list[float],
    ) -> tuple[int, float, _Core, int]:
        """The host, start, core and gap. `choices` are in the order that idle CPUs would give."""
        scored, worst_tie = [], math.inf
        for host in choices:
            if ready_s[host] + after_start_s[host] > worst_tie:
                break
            fit = math.inf, cpus[host][0], 0
            for core in cpus[host]:
                start_s, gap = core.first_fit(ready_s[host], seconds[host])
                if start_s < fit[0]:
                    fit = start_s, core, gap
                if start_s == ready_s[host]:
                    break
            score = fit[0] + after_start_s[host]
            scored.append((score, (host, *fit)))
            worst_tie = min(worst_tie, score + _TIE * abs(score))
        ties = [place for score, place in scored if score <= worst_tie]
        return ties[int(self._rng.random() * len(ties))] if ties[1:] else ties[0]

    def _ranked(self) -> list[int]:
        """The stages from the highest upward rank. Each comes after its predecessors."""
        graph, outlook, count = self._graph, self._outlook, len(self._graph.stages)
        if sum([edge.target == edge.source + 1 for edge in graph.edges]) == count - 1:
            return list(range(count))  # its edges allow no other order
        fixed_s, seconds_a_bit = self._mean_link()
        at_origin, on_average = outlook.seconds_a_cycle.item(0), outlook.seconds_a_cycle.mean()
        ranks, depths = [0.0] * count, [0] * count
        for index in reversed(range(count)):
            stage, edges = graph.stages[index], graph.successors[index]
            onward = [(stage.result_bits, 0.0), *[(e.bits, ranks[e.target]) for e in edges]]
            ranks[index] = stage.cycles * (at_origin if stage.pinned else on_average) + max(
                [bool(bits) * fixed_s + bits * seconds_a_bit + rank for bits, rank in onward]
            )
            # A stage that takes no time ties with its successor, and must still go before it.
            depths[index] = max(
                [depths[e.target] + 1 for e in edges if ranks[e.target] == ranks[index]], default=0
            )
        return np.lexsort(np.array([self._rng.random(count), depths, ranks]))[::-1].tolist()

    def _mean_link(self) -> tuple[float, float]:
        """The fixed seconds and the seconds a bit of the mean path between two hosts."""
        count = len(self._outlook.nodes)
        terms: list[tuple[float, float]] = []
        for host in range(0, count, max(count // _SENDERS_IN_THE_MEAN, 1)):
            links = self._outlook.links_from(host)
            others = (links.fixed_s < math.inf) & (np.arange(count) != host)
            terms += zip(links.fixed_s[others], links.seconds_a_bit[others], strict=True)
        fixed_s, seconds_a_bit = np.mean(terms or [(0.0, 0.0)], axis=0).tolist()
        return fixed_s, seconds_a_bit


class Heft(EarliestFinish):
    """`heft`: place all of a graph's stages as it arrives, each where it would finish first.

    A task without a graph goes where `earliest-finish` would send it.
    """

    def schedule(self, task: TaskRecord, view: View) -> Mapping[str, int]:
        """Give the stages in the order of their planned starts, which they keep at each CPU."""
        outlook = Outlook(task, view)
        plan = ListScheduler(outlook, view.rng).earliest_finish()
        return {task.graph.stages[n].name: outlook.nodes.item(plan.hosts[n]) for n in plan.order}
