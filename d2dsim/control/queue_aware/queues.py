"""The delay that one more task brings to the tasks that will queue behind it."""

import numpy as np

from d2dsim.world.arrays import Floats, Indices

__all__ = ["Queues"]

# The formula is for later tasks that have no choice. Ours go elsewhere, and so suffer less.
_SHARE_SUFFERED = 0.5
_MOST_LOAD = 0.95
_MEMORY_IN_TASKS = 20


class Queues:
    """Queues of one kind, such as all the CPUs, with the traffic that each has had of late.

    A first-come, first-served queue with Poisson arrivals at the rate λ and the load ρ has a
    backlog of u seconds. Adding s seconds to it delays all later tasks by λs(u + s/2) / (1 − ρ)
    in all (Hyytiä, Penttinen and Aalto, "Size- and state-aware dispatching problem with
    queue-specific job sizes"). Several servers are taken as one fast one, once all are busy.
    """

    def __init__(self, servers: Floats, nodes: int) -> None:
        self._servers, self._kept = servers, 1 - 1 / (_MEMORY_IN_TASKS * nodes)
        # Sums in which each older task counts for a little less.
        self._tasks, self._busy_s = np.zeros((2, len(servers)))
        self._span_s = 0.0

    def age(self, seconds: float) -> None:
        """So much time has passed between the last task and a new one."""
        self._span_s = self._kept * self._span_s + seconds
        self._tasks *= self._kept
        self._busy_s *= self._kept

    def add(self, queue: int, seconds: float) -> None:
        """One queue has been given so much work."""
        self._tasks[queue] += seconds > 0
        self._busy_s[queue] += seconds

    def loads(self, queues: Indices) -> Floats:
        """The share of their servers' time for which these queues have been given work."""
        return np.minimum(
            self._busy_s[queues] / (self._span_s or np.inf) / self._servers[queues], 1
        )

    def harm_s(
        self, queues: Indices, wait_s: Floats, work_s: Floats, speed: Floats | float = 1.0
    ) -> Floats:
        """The seconds that later tasks would lose, for work that meets this wait in each queue.

        The times that are given are for full speed, and the queues run at the share `speed` of it.
        """
        servers, wait_s, work_s = self._servers[queues], wait_s / speed, work_s / speed
        # The task's own time is added, so that the first few arrivals show no endless rate.
        span_s = np.maximum(self._span_s + work_s, 1e-300)
        load = np.minimum(self._busy_s[queues] / span_s / (servers * speed), _MOST_LOAD)
        all_busy = np.where(wait_s > 0, 1.0, load ** (servers - 1))
        added_s = work_s / servers
        behind = self._tasks[queues] * ((wait_s + added_s / 2) / span_s) / (1 - load)
        return np.asarray(_SHARE_SUFFERED * all_busy * added_s * behind)
