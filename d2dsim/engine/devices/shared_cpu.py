"""A CPU under processor sharing.

All running jobs advance alike, so one counter of the work that each has been served, and one of
the joules, stand for them all. An event costs the logarithm of their number.
"""

from heapq import heappop, heappush
from typing import Any, NamedTuple

from d2dsim.engine.clock import Phase, Timer
from d2dsim.engine.devices.cpu import Cpu
from d2dsim.engine.task import Job

__all__ = ["SharedCpu"]


class _Share(NamedTuple):
    #: What the counter of work will read when the job is done.
    done_at: float
    ticket: int
    job: Job
    joules_before: float


class SharedCpu(Cpu):
    """Runs all its jobs at once: with n of them on c cores, each gets min(1, c/n) of a core."""

    def __init__(self, *cpu: Any) -> None:
        super().__init__(*cpu)
        self._shares: dict[Job, _Share] = {}
        #: The same by the time at which they end. One that was cancelled stays until it is first.
        self._heap: list[_Share] = []
        #: The work a second and the watts of all cores together.
        self._total_rate = self._watts = self._since = 0.0
        self._served = self._joules_each = self._sum_done_at = self._running_bits = 0.0
        self._timer = Timer(self._clock, Phase.COMPUTED, self._finish_first, self.node)

    @property
    def running(self) -> int:
        return len(self._shares)

    def jobs(self) -> list[Job]:
        return [*self._shares, *super().jobs()]

    def busy_seconds(self, more_work: float) -> float:
        served = (self._clock.now - self._since) * self._total_rate
        left = self._sum_done_at - len(self._shares) * self._served - served
        return (max(left, 0.0) + more_work) / self.rate

    def pace(self) -> tuple[float, float, float, float, int, float]:
        count = len(self._shares)
        left = max(self._sum_done_at - count * self._served, 0.0)
        return self._since, self._total_rate, self._watts, self._spent_j, count, left

    def _running_jobs(self, since: float) -> tuple[tuple[float, float, float], ...]:
        served, rate = self._served, self._total_rate / (len(self._shares) or 1)
        return tuple([(0.0, share.done_at - served, rate) for share in self._shares.values()])

    def bits(self) -> float:
        return self.committed.bits + self._running_bits

    def _advance(self) -> None:
        self._changed.add(self.node)
        seconds, self._since = self._clock.now - self._since, self._clock.now
        if self._shares:
            self._served += seconds * self._total_rate / len(self._shares)
            self._joules_each += seconds * self._watts / len(self._shares)
            self._spent_j += seconds * self._watts

    def _start(self) -> None:
        """Begin all that is queued, and set the pace until the next change."""
        self._advance()
        shares, heap = self._shares, self._heap
        while job := self._take_next():
            done_at = self._served + job.work
            shares[job] = _Share(done_at, job.ticket, job, self._joules_each)
            heappush(heap, shares[job])
            self._sum_done_at += done_at
            self._running_bits += job.bits
        if not shares:
            return
        while heap[0].job not in shares:
            heappop(heap)
        speed, cores = self._speed(), min(len(shares), self.cores)
        self._total_rate, self._watts = cores * speed * self.rate, cores * self.watts_at(speed)
        left = max(heap[0].done_at - self._served, 0.0)
        self._timer.set(self._clock.now + left * len(shares) / self._total_rate)
        self._meter.set_cpu(self._watts)

    def _finish_first(self) -> None:
        self._advance()
        self._served = done_at = self._heap[0].done_at
        while self._heap and self._heap[0].done_at == done_at:
            if (job := heappop(self._heap).job) in self._shares:
                self._stop(job)
                self._on_done(job)
        self.wake()

    def _stop(self, job: Job) -> None:
        """Book a job, and stand still until the pace is set again at the end of this instant."""
        self._advance()
        share = self._shares.pop(job)
        job.energy_j += self._joules_each - share.joules_before
        job.task.work_done += job.work - max(share.done_at - self._served, 0.0)
        self._sum_done_at -= share.done_at
        self._running_bits -= job.bits
        self._total_rate = self._watts = 0.0
        self._timer.cancel()
        self._meter.set_cpu(0.0)
        if not self._shares:  # small counters keep their precision
            self._served = self._joules_each = self._sum_done_at = self._running_bits = 0.0
            self._heap.clear()
