"""The delay that one more task brings to the other tasks in a queue."""

from typing import NamedTuple

import numpy as np

from d2dsim.world.arrays import Floats, Indices

__all__ = ["Queues", "Standing"]

# The formula is for later tasks that have no choice. Ours go elsewhere, and so suffer less.
_SHARE_SUFFERED = 0.5
_MOST_LOAD = 0.95
_MEMORY_IN_TASKS = 20


class Standing(NamedTuple):
    """Where a task stands in queues that are not first come, first served."""

    #: Tasks of a lower level are served first.
    level: float
    #: How many queued jobs it would go before, and their seconds of work.
    overtaken: Floats | float
    overtaken_s: Floats | float
    preempts: bool = False


class Queues:
    """Queues of one kind, such as all the CPUs, with the traffic that each has had of late.

    A first-come, first-served queue with Poisson arrivals at the rate λ and the load ρ has a
    backlog of u seconds. Adding s seconds to it delays all later tasks by λs(u + s/2) / (1 − ρ)
    in all (Hyytiä, Penttinen and Aalto, "Size- and state-aware dispatching problem with
    queue-specific job sizes"). Several servers are taken as one fast one, once all are busy.

    In an ordered queue this holds for each level that waits behind the task, with the backlog and
    the load of that level and those before it. Tasks that overtake a waiting one at the load σ
    stretch its delay by 1 / (1 − σ).
    """

    def __init__(self, servers: Floats, nodes: int) -> None:
        self._servers, self._kept = servers, 1 - 1 / (_MEMORY_IN_TASKS * nodes)
        # For each level, a row of tasks and one of their seconds. Older tasks count for less.
        self._levels: list[float] = [0.0]
        self._sums = np.zeros((1, 2, len(servers)))
        self._span_s = 0.0

    def age(self, seconds: float) -> None:
        """So much time has passed between the last task and a new one."""
        self._span_s = self._kept * self._span_s + seconds
        self._sums *= self._kept

    def add(self, queue: int, seconds: float, level: float = 0.0) -> None:
        """One queue has been given so much work."""
        if level not in self._levels:
            self._levels.append(level)
            self._sums = np.concatenate((self._sums, np.zeros_like(self._sums[:1])))
        row = self._levels.index(level)
        self._sums[row, 0, queue] += seconds > 0
        self._sums[row, 1, queue] += seconds

    def loads(self, queues: Indices) -> Floats:
        """The share of their servers' time for which these queues have been given work."""
        busy_s = self._sums[:, 1, queues].sum(axis=0)
        return np.minimum(busy_s / (self._span_s or np.inf) / self._servers[queues], 1.0)

    def harm_s(
        self,
        queues: Indices,
        wait_s: Floats,
        work_s: Floats,
        speed: Floats | float = 1.0,
        standing: Standing | None = None,
    ) -> Floats:
        """The seconds of delay that work which meets this wait adds, beyond its own estimate.

        That is what other tasks lose and, with a `standing`, what it loses itself to later ones.
        The times that are given are for full speed, and the queues run at the share `speed` of it.
        """
        servers, wait_s, work_s = self._servers[queues], wait_s / speed, work_s / speed
        # The task's own time is added, so that the first few arrivals show no endless rate.
        span_s, added_s = np.maximum(self._span_s + work_s, 1e-300), work_s / servers

        def idle(busy_s: Floats) -> Floats:
            return 1 - np.minimum(busy_s / span_s / (servers * speed), _MOST_LOAD)

        def lost_s(tasks: Floats, backlog_s: Floats, busy_s: Floats) -> Floats:
            """The formula, for so many tasks that wait for this backlog and for such traffic."""
            share = idle(busy_s)
            all_busy = np.where(backlog_s > 0, 1.0, (1 - share) ** (servers - 1))
            behind = tasks * ((backlog_s + added_s / 2) / span_s) / share
            return np.asarray(_SHARE_SUFFERED * all_busy * added_s * behind)

        if standing is None:
            tasks, busy_s = self._sums[0][:, queues]
            return lost_s(tasks, wait_s, busy_s)
        levels, sums = np.array(self._levels), self._sums[:, :, queues]
        (first, first_s), (equal, equal_s), (last, last_s) = [
            sums[compare(levels, standing.level)].sum(axis=0)
            for compare in (np.less, np.equal, np.greater)
        ]
        whole_s, ahead_s = wait_s + standing.overtaken_s / speed, first_s + equal_s
        lower_s = standing.overtaken * added_s + lost_s(last, whole_s, ahead_s + last_s)
        harm_s = lower_s / idle(ahead_s) + lost_s(equal, wait_s, ahead_s) / idle(first_s)
        if standing.preempts:
            wait_s = wait_s + work_s * (1 - idle(first_s)) ** (servers - 1)
        else:  # even those that go first wait for it, if they come while it is served
            harm_s += lost_s(first, np.zeros_like(wait_s), first_s)
        return np.asarray(harm_s + wait_s * (1 / idle(first_s) - 1))
