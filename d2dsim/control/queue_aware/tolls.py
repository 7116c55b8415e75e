"""The schedules that `queue-aware` tries for a graph: HEFT's method, with tolls for energy."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dsim.control.heft import GraphSchedule, ListScheduler, Toll
from d2dsim.control.outlook import Outlook, PathCosts
from d2dsim.world.arrays import Floats

__all__ = ["Prices", "candidates"]


class Prices(NamedTuple):
    """What a graph costs at each host. A joule counts for more at a battery that is low."""

    #: For a second of its own delay.
    delay_w: float
    cycle_j: Floats
    #: For a second of a transfer to or from a host, beyond the transfer's energy.
    sending_w: Floats
    #: Whether a host may be used, which is always so of the origin.
    usable: NDArray[np.bool_]

    def transfer_j(self, links: PathCosts, other_end: int, bits: float) -> Floats:
        """For `bits` over `links`, which join each host to the host `other_end`."""
        seconds = np.where(links.fixed_s < math.inf, links.seconds(bits), 0.0)
        return links.joules(bits) + seconds * np.maximum(self.sending_w, self.sending_w[other_end])


def candidates(scheduler: ListScheduler, outlook: Outlook, prices: Prices) -> list[GraphSchedule]:
    """HEFT's own schedule, those with tolls, and those that keep the graph together."""
    graph = outlook.graph
    # Stages that run side by side share their delay, so each may count it for less.
    width = graph.cycles / graph.critical_cycles if graph.cycles else 1.0
    tolls = [_looking_ahead(outlook, prices, 1 / each) for each in sorted({1.0, width**0.5, width})]
    tolls += [_only(host, outlook) for host in sorted({0, _best_for_all(outlook, prices)})]
    plans = [scheduler.earliest_finish(), *map(scheduler.schedule, tolls)]
    return list({tuple(plan.hosts): plan for plan in plans}.values())


def _looking_ahead(outlook: Outlook, prices: Prices, weight: float) -> Toll:
    """A stage's joules, and the least that its successors would then cost, in seconds.

    Its time counts for the share `weight`. A successor is taken to stay at its host or to go to the
    origin, from where it can go anywhere. For a pipeline with one helper that finds the best cuts.
    """
    graph, out, home = outlook.graph, outlook.links_from(0), outlook.home
    price = weight * prices.delay_w
    # By stage and host: its own joules, and the seconds and joules of all that follows it.
    own_j, after_s, after_j = np.zeros((3, len(graph.stages), len(outlook.nodes)))
    for index in reversed(range(len(graph.stages))):
        stage = graph.stages[index]
        own_j[index] = stage.cycles * prices.cycle_j + prices.transfer_j(out, 0, stage.input_bits)
        own_j[index, slice(1, None) if stage.pinned else ~prices.usable] = math.inf
        after_s[index] = home.seconds(stage.result_bits)
        after_j[index] = prices.transfer_j(home, 0, stage.result_bits)
        for _, target, bits in graph.successors[index]:
            seconds = graph.stages[target].cycles * outlook.seconds_a_cycle + after_s[target]
            joules = (own_j[target] + after_j[target]) / len(graph.predecessors[target])
            moved_s = seconds[0] + home.seconds(bits)
            moved_j = joules[0] + prices.transfer_j(home, 0, bits)
            sent_s, sent_j = seconds + out.seconds(bits), joules + prices.transfer_j(out, 0, bits)
            best = (sent_j + price * sent_s).argmin()
            moved_s[0], moved_j[0] = sent_s[best], sent_j[best]
            moves = moved_j + price * moved_s < joules + price * seconds
            after_s[index] = np.maximum(after_s[index], np.where(moves, moved_s, seconds))
            after_j[index] += np.where(moves, moved_j, joules)

    def toll(index: int, hosts: list[int]) -> Floats:
        joules = own_j[index] + after_j[index]
        for source, _, bits in graph.predecessors[index]:
            joules += prices.transfer_j(outlook.links_from(hosts[source]), hosts[source], bits)
        return joules / price + after_s[index]

    return toll


def _only(host: int, outlook: Outlook) -> Toll:
    elsewhere = np.where(np.arange(len(outlook.nodes)) == host, 0.0, math.inf)
    return lambda index, hosts: elsewhere


def _best_for_all(outlook: Outlook, prices: Prices) -> int:
    """The host at which all stages that are not pinned would cost the least, one after another."""
    graph = outlook.graph
    free = [stage for stage in graph.stages if not stage.pinned]
    crossing = {True: sum([s.input_bits for s in free]), False: sum([s.result_bits for s in free])}
    for source, target, bits in graph.edges:
        if graph.stages[source].pinned != graph.stages[target].pinned:
            crossing[graph.stages[source].pinned] += bits
    cycles = graph.cycles - graph.pinned_cycles
    seconds, joules = outlook.wait_s + cycles * outlook.seconds_a_cycle, cycles * prices.cycle_j
    for links, bits in ((outlook.links_from(0), crossing[True]), (outlook.home, crossing[False])):
        seconds, joules = seconds + links.seconds(bits), joules + prices.transfer_j(links, 0, bits)
    return int(np.where(prices.usable, joules + prices.delay_w * seconds, math.inf).argmin())
