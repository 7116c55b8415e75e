"""A node's own jobs that have not begun, and that an epoch may therefore still move."""

import math
from bisect import insort
from collections import deque
from collections.abc import Callable
from heapq import heappop, heappush
from operator import attrgetter

from d2dsim.common.queue import Queue
from d2dsim.control.state.order import Order
from d2dsim.control.state.report import WaitingReport
from d2dsim.engine.task import WAITING, Job

__all__ = ["FOR_CPU", "FOR_EPOCH", "FOR_LINK", "Waiting"]

#: What a job waits for: its node's CPU, its node's planned link, or the next epoch.
FOR_CPU, FOR_LINK, FOR_EPOCH = MODES = range(3)


class Waiting:
    """Keeps the jobs by their mode, in the order of the queue whatever mode they have had.

    Usually all have one mode. An epoch then gives the whole queue another mode and reads none of
    it, so its cost does not grow with a backlog. Jobs for which a rule or a policy has made an
    exception wait beside that queue, until an epoch puts them back into it.
    """

    __slots__ = (
        "_arrivals",
        "_changed",
        "_changes",
        "_deadlines",
        "_is_ranked",
        "_last_change",
        "_newest",
        "_node",
        "queues",
    )

    def __init__(self, node: int, changed: set[int], order: Order) -> None:
        self._node, self._changed = node, changed
        self.queues: list[Queue[Job]] = list(
            map(Queue, (order.by_work, order.by_bits, order.by_work))
        )
        #: The highest number of any task that has waited here.
        self._newest = -1
        #: How often a queue has changed its mode, and for each mode that count, the time and the
        #: reason of the last change to it. A job learns of them when it leaves.
        self._changes = 0
        self._last_change = [(0, 0.0, "") for _ in MODES]
        #: The jobs by deadline and, unless that is their queues' order, by arrival. One that has
        #: left stays until it is first.
        self._is_ranked = order.in_step is not None
        self._arrivals: deque[Job] = deque()
        self._deadlines: list[tuple[float, int, Job]] = []

    @property
    def count(self) -> int:
        """The number of jobs in all modes."""
        for_cpu, for_link, held = self.queues
        return for_cpu.count + for_link.count + held.count

    @property
    def work(self) -> float:
        """Their work."""
        return sum([queue.work for queue in self.queues])

    def jobs(self) -> list[Job]:
        """The jobs of all modes."""
        return [job for queue in self.queues for job in queue]

    def add(self, job: Job, mode: int) -> None:
        """Have `job` wait in this mode."""
        job.changes_seen = self._changes
        self.queues[mode].add(job, job.work)
        self._changed.add(self._node)
        if job.number > self._newest:
            self._newest = job.number
        if (self._is_ranked or job.task.deadline is not None) and not job.is_listed:
            self._list(job)

    def pop(self, mode: int) -> Job:
        """Take out the first job of this mode."""
        self._changed.add(self._node)
        job = self.queues[mode].pop()
        return job if job.changes_seen == self._changes else self._updated(job, mode)

    def remove(self, job: Job) -> int | None:
        """Take out `job`, and return the mode that it had. None means that it was not here."""
        for mode, queue in enumerate(self.queues):
            if job in queue:
                self._changed.add(self._node)
                queue.remove(self._updated(job, mode))
                return mode
        return None

    def change(self, old: int, new: int, now: float, reason: str) -> None:
        """Give all jobs of the `old` mode the `new` one. Only the shorter queue is read.

        Under "shortest", a link and a CPU may rank jobs differently, and then all are moved.
        """
        queues = self.queues
        if queues[old].count > queues[new].count and queues[old].rank_of is queues[new].rank_of:
            jobs = [self.pop(new) for _ in range(queues[new].count)]
            queues[old], queues[new] = queues[new], queues[old]
            self._changes += 1
            self._changed.add(self._node)
            self._last_change[new] = self._changes, now, reason
        else:
            jobs = [self.pop(old) for _ in range(queues[old].count)]
            for job in jobs:
                job.placed_s, job.reason = now, reason
        for job in jobs:
            self.add(job, new)

    def report(self) -> WaitingReport:
        """The jobs as they stand, of which there must be some."""
        for_cpu, for_link, for_epoch = self.queues
        self._forget(self._is_elsewhere)
        if self._is_ranked:
            arrival = self._arrivals[0].task.arrival
        else:
            arrival = min([queue.first()[-1].task.arrival for queue in self.queues if queue.count])
        deadline = self._deadlines[0][0] if self._deadlines else math.inf
        copies = for_cpu.copy(), for_link.copy(), for_epoch.copy()
        return WaitingReport(*copies, arrival, deadline, self._newest)

    def _list(self, job: Job) -> None:
        job.is_listed = True
        self._forget(_has_begun)
        if job.task.deadline is not None:
            heappush(self._deadlines, (job.task.deadline, job.number, job))
        if self._is_ranked and job.number == self._newest:
            self._arrivals.append(job)
        elif self._is_ranked:  # a graph is routed after the other tasks of its instant
            insort(self._arrivals, job, key=attrgetter("number"))

    def _forget(self, has_left: Callable[[Job], bool]) -> None:
        """Take the first jobs off both lists. One that comes back is listed again."""
        arrivals, deadlines = self._arrivals, self._deadlines
        while arrivals and has_left(arrivals[0]):
            arrivals.popleft().is_listed = False
        while deadlines and has_left(deadlines[0][2]):
            heappop(deadlines)[2].is_listed = False

    def _is_elsewhere(self, job: Job) -> bool:
        """An epoch may have withdrawn it, and not yet have said where it goes."""
        return not any(job in queue for queue in self.queues)

    def _updated(self, job: Job, mode: int) -> Job:
        changes, time, reason = self._last_change[mode]
        if job.changes_seen < changes:
            job.placed_s, job.reason = time, reason
        return job


def _has_begun(job: Job) -> bool:
    return job.state is not WAITING
