"""What a graph's stages would meet at the nodes that could compute them, and on the way there."""

import math
from typing import NamedTuple

import numpy as np

from d2dsim.control.state.order import rank_of_task
from d2dsim.control.view import View
from d2dsim.records.tables import TaskRecord
from d2dsim.world.arrays import Floats, Indices

__all__ = ["Outlook", "PathCosts"]


class PathCosts(NamedTuple):
    """Some paths, each with a time and an energy that are taken to be linear in the bits."""

    #: How long each is taken by what it already has to carry.
    wait_s: Floats
    #: Infinite where there is no path.
    fixed_s: Floats
    seconds_a_bit: Floats
    fixed_j: Floats
    joules_a_bit: Floats

    def seconds(self, bits: float) -> Floats:
        """How long `bits` take over each, once it is free."""
        return self.fixed_s + bits * self.seconds_a_bit if bits else np.zeros_like(self.fixed_s)

    def joules(self, bits: float) -> Floats:
        """What `bits` cost over each."""
        return self.fixed_j + bits * self.joules_a_bit if bits else np.zeros_like(self.fixed_j)

    def arrival_s(self, ready_s: Floats | float, bits: float) -> Floats:
        """When `bits` that are ready at `ready_s` would have crossed each."""
        return np.maximum(ready_s, self.wait_s if bits else 0.0) + self.seconds(bits)


class Outlook:
    """A view's estimates for one task, in a form that is quick to ask about many stages.

    A *host* is a place in `nodes`, which has the origin first, and then the helpers that it can
    both send to and hear from. Arrays have an entry for each host, and times count from now.
    """

    def __init__(self, task: TaskRecord, view: View) -> None:
        graph, origin = task.graph, task.origin
        self.graph, self._view = graph, view
        rank = rank_of_task(view.scenario.network.queue_order, task)
        self._rank = math.inf if rank is None else rank
        all_bits = graph.input_bits + graph.result_bits + sum([edge.bits for edge in graph.edges])
        #: The mean size of its transfers, for which paths are chosen.
        self.typical_bits = all_bits / graph.most_transfers if all_bits else 1.0

        cycles = graph.cycles / len(graph.stages) or 1.0
        cpus = view.itemize(task._replace(bits=0.0, result_bits=0.0, cycles=cycles))
        nodes = cpus.node.tolist()
        there = self._links([origin], nodes)
        back = self._links(nodes, [origin])
        hosts = np.flatnonzero(there.fixed_s + back.fixed_s < math.inf)
        hosts = hosts[np.argsort(cpus.node[hosts] != origin, kind="stable")]
        self.nodes: Indices = cpus.node[hosts]
        #: The paths from each host to the origin.
        self.home = PathCosts(*[each[hosts] for each in back])
        self._from = {0: PathCosts(*[each[hosts] for each in there])}
        self.seconds_a_cycle: Floats = cpus.computing_s[hosts] / cycles
        self.joules_a_cycle: Floats = cpus.computing_j[hosts] / cycles
        #: The share of full speed that those are for, and the wait for a core.
        self.speed: Floats = cpus.speed[hosts]
        self.wait_s: Floats = cpus.cpu_wait_s[hosts]

    def links_from(self, host: int) -> PathCosts:
        """The paths from one host to each."""
        if host not in self._from:
            self._from[host] = self._links([self.nodes.item(host)], self.nodes.tolist())
        return self._from[host]

    def cores_free_s(self, host: int) -> list[float]:
        """When each of a host's cores is free, for no more cores than the graph could use."""
        view, node = self._view, self.nodes.item(host)
        cores, tasks = view.cores.item(node), view.queue_lengths([node]).item()
        usable = int(min(cores, len(self.graph.stages)))
        if (wait_s := self.wait_s.item(host)) or not tasks or cores - tasks >= usable:
            return [wait_s] * usable
        # One core is free for this task, and the others share the backlog evenly.
        idle = max(int(cores) - tasks, 1)
        backlog_s = view.committed_s.item(node) * cores / self.speed.item(host)
        return [0.0] * idle + [backlog_s / min(tasks, cores)] * (usable - idle)

    def _links(self, senders: list[int], receivers: list[int]) -> PathCosts:
        """The line through the estimates for two sizes. One of the lists has a single node."""
        bits, transfer = self.typical_bits, self._view.transfer
        asked = (bits, True), (bits, False), (2 * bits, False)
        estimates = np.array(
            [
                [transfer(tx, size, self._rank, to=receivers, queues=queues) for tx in senders]
                for size, queues in asked
            ]
        )[..., receivers]
        figures = estimates.swapaxes(1, 2).reshape(3, 2, -1)
        exists = np.isfinite(figures).all(axis=(0, 1))
        (now_s, _), (once_s, once_j), (twice_s, twice_j) = np.where(exists, figures, 0.0)
        fixed_s, fixed_j = np.maximum([2 * once_s - twice_s, 2 * once_j - twice_j], 0.0)
        fixed_j = np.minimum(fixed_j, once_j)
        return PathCosts(
            np.maximum(now_s - once_s, 0.0),
            np.where(exists, fixed_s, math.inf),
            (once_s - fixed_s) / bits,
            fixed_j,
            (once_j - fixed_j) / bits,
        )
