"""A node's CPU: its cores, and the queue in front of them."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from d2dsim.common.queue import NO_JOBS, Load, Queue
from d2dsim.control.state.order import order_of
from d2dsim.control.state.report import CpuJobs
from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.devices.meter import Meter
from d2dsim.engine.devices.waiting import FOR_CPU, Waiting
from d2dsim.engine.task import ACTIVE, Job
from d2dsim.records.tables import BY_CPU
from d2dsim.world.grid import ROUNDING
from d2dsim.world.nodes import Governor
from d2dsim.world.world import World

__all__ = ["Cpu"]


@dataclass(eq=False, slots=True)
class _Core:
    """Since `since` it has worked off what is left of `job` at `rate`, drawing `watts`."""

    rate: float
    watts: float
    timer: Timer = field(init=False)
    job: Job = field(init=False)
    since: float = 0.0


class Cpu:
    """Serves the jobs in the order of `network.queue_order`, on each of its cores.

    The next job comes from the `committed` queue, or from those of the node's own `waiting` jobs
    that wait for the CPU.
    """

    transport = BY_CPU

    def __init__(
        self,
        node: int,
        world: World,
        clock: Clock,
        meter: Meter,
        changed: set[int],
        on_done: Callable[[Job], None],
        on_preempted: Callable[[Job], None],
    ) -> None:
        scenario, hardware, order = world.scenario, world.hardware, order_of(world.scenario)
        self._preemptive = scenario.network.preemptive and order.in_step is not None
        self._ranks_by_work_left = scenario.network.queue_order == "shortest"
        self._rank_of, self._on_preempted = order.in_step, on_preempted
        #: Whether its reports list its jobs, which takes longer.
        self.lists_jobs = order.in_step is not None or scenario.network.cpu_sharing == "shared"
        may_list = order.in_step is not None or scenario.control.knowledge_mode != "live"
        self.node, self.cores = node, float(hardware.cores[node])
        #: One core's work a second and watts, at full speed.
        self.rate, self.power = float(hardware.cpu_rate[node]), float(hardware.cpu_power[node])
        self.governor: Governor | None = hardware.governors[node] if hardware.governors else None
        #: Its cores as a whole number, and whether a change can matter to jobs that are running.
        self._cores = int(min(self.cores, sys.maxsize))
        self._reconsiders = self.governor is not None or self._preemptive
        self._changed = changed
        self.waiting = Waiting(node, self._changed, order)
        self.committed: Queue[Job] = Queue(order.in_step)
        #: The jobs that are on their way here.
        self.expected: Any = Queue(order.by_work) if may_list else Load()
        self._own = self.waiting.queues
        #: The share of full speed that a policy has set.
        self.chosen_speed: float | None = None
        self._running: dict[Job, _Core] = {}
        self._idle_cores: list[_Core] = []
        self._spent_j = 0.0
        self._clock, self._meter, self._on_done = clock, meter, on_done

    @property
    def running(self) -> int:
        """How many jobs it is computing."""
        return len(self._running)

    def jobs(self) -> list[Job]:
        """Those that it has begun or is committed to."""
        return [*self._running, *self.committed]

    def submit(self, job: Job) -> None:
        """Queue a job for good. A free core starts at the end of this instant."""
        self.committed.add(job, job.left)
        self.wake()

    def expect(self, job: Job) -> None:
        """A job is on its way here."""
        self.expected.add(job, job.work)
        self._changed.add(self.node)

    def stop_expecting(self, job: Job) -> None:
        """It has arrived, or will not."""
        self.expected.remove(job, job.work)
        self._changed.add(self.node)

    def cancel(self, job: Job) -> None:
        """Stop computing a job, or take it out of the queue."""
        if job in self.committed:
            self.committed.remove(job)
        else:
            self._stop(job)
        self.wake()

    def wake(self) -> None:
        """Something has changed: start what it can, and set its pace, when this instant ends."""
        self._changed.add(self.node)
        if len(self._running) < self._cores or self._reconsiders:
            self._clock.starting.append(self._start)

    def set_speed(self, share: float | None) -> None:
        """Run at this share of full speed from the end of this instant; None is the governor's."""
        if share != self.chosen_speed:
            self.chosen_speed = share
            self.wake()

    def listed(self, since: float) -> CpuJobs:
        """Its jobs one by one, with the work that the running ones had left at `since`."""
        expected = self.expected.copy() if isinstance(self.expected, Queue) else NO_JOBS
        queued, own = self.committed.copy(), self._own[FOR_CPU].copy()
        return CpuJobs(self._running_jobs(since), queued, own, expected)

    def spent_j(self) -> float:
        """The joules that it has spent so far."""
        since, _, watts, joules, _, _ = self.pace()
        return joules + watts * (self._clock.now - since)

    def bits(self) -> float:
        """The whole size of the jobs that it has begun or is committed to."""
        bits = self.committed.bits
        for job in self._running:
            bits += job.bits
        return bits

    def pace(self) -> tuple[float, float, float, float, int, float]:
        """The first six fields of a `NodeReport`, which hold until its next change."""
        if not (running := self._running):
            return 0.0, 0.0, 0.0, self._spent_j, 0, 0.0
        if len(running) == 1:
            (core,) = running.values()
            return core.since, core.rate, core.watts, self._spent_j, 1, core.job.left
        since, rate, watts, joules, work = 0.0, 0.0, 0.0, self._spent_j, 0.0
        for job, core in running.items():
            if core.since > since:
                seconds, since = core.since - since, core.since
                work, joules = work - rate * seconds, joules + watts * seconds
            work += job.left - core.rate * (since - core.since)
            joules += core.watts * (since - core.since)
            rate, watts = rate + core.rate, watts + core.watts
        return since, rate, watts, joules, len(running), work

    def _running_jobs(self, since: float) -> tuple[tuple[float, float, float], ...]:
        rank_of = self._rank_of
        return tuple(
            [
                (rank_of(job) if rank_of else 0.0, job.left - c.rate * (since - c.since), c.rate)
                for job, c in self._running.items()
            ]
        )

    def _speed(self) -> float:
        """The share of full speed for its jobs, other than those that have a speed of their own."""
        if self.governor is None:
            return 1.0
        if self.chosen_speed is not None:
            return self.chosen_speed
        jobs = self.running + self.committed.count + self._own[FOR_CPU].count
        return self.governor.speed_for(jobs, self.cores)

    def watts_at(self, speed: float) -> float:
        """One core's draw at this share of full speed."""
        return self.power if self.governor is None else self.governor.watts(speed)

    def busy_seconds(self, more_work: float) -> float:
        """The time that one core needs, at full speed, for what has begun and `more_work`."""
        now = self._clock.now
        for core in self._running.values():
            more_work += core.job.left - core.rate * (now - core.since)
        return more_work / self.rate

    def _take_next(self) -> Job | None:
        own, committed = self._own[FOR_CPU], self.committed
        if committed.count and (not own.count or committed.first() < own.first()):
            job = committed.pop()
        elif own.count:
            job = self.waiting.pop(FOR_CPU)
            job.left = job.work
        else:
            return None
        job.state, job.start_s = ACTIVE, self._clock.now
        return job

    def _start(self) -> None:
        running, now = self._running, self._clock.now
        self._changed.add(self.node)
        for _ in range(self._cores):
            has_room = len(running) < self._cores or (self._preemptive and self._free_a_core())
            if not has_room or (job := self._take_next()) is None:
                break
            core = running[job] = self._idle_cores.pop() if self._idle_cores else self._new_core()
            core.job, core.since = job, now
            core.timer.set(now + job.left / core.rate)
        if self.governor is not None:
            self._set_pace()
        if self._meter.battery is not None:
            self._tell_meter()

    def _free_a_core(self) -> bool:
        """Set aside the running job that is last in order, if a queued one comes before it."""
        rank_of = self._rank_of
        assert rank_of is not None
        queues = self.committed, self._own[FOR_CPU]
        if not (firsts := [queue.first()[0] for queue in queues if queue.count]):
            return False
        for core in self._running.values() if self._ranks_by_work_left else ():
            self._catch_up(core)
        last = max(self._running, key=lambda job: (rank_of(job), job.ticket))
        first = min(firsts)
        if first >= rank_of(last) or math.isclose(first, rank_of(last), rel_tol=ROUNDING):
            return False
        self._stop(last)
        self._on_preempted(last)
        self.committed.add(last, last.left)
        return True

    def _new_core(self) -> _Core:
        core = _Core(self.rate, self.power)
        core.timer = Timer(self._clock, Phase.COMPUTED, partial(self._finish, core), self.node)
        return core

    def _set_pace(self) -> None:
        common = self._speed()
        for job, core in self._running.items():
            speed = common if job.speed is None else job.speed
            if speed * self.rate != core.rate:
                self._catch_up(core)
                core.rate, core.watts = speed * self.rate, self.watts_at(speed)
                core.timer.set(core.since + job.left / core.rate)

    def _catch_up(self, core: _Core) -> None:
        self._book(core, min(core.rate * (self._clock.now - core.since), core.job.left))
        core.since = self._clock.now

    def _book(self, core: _Core, work: float) -> None:
        joules, job = work * (core.watts / core.rate), core.job
        job.left -= work
        job.task.work_done += work
        job.energy_j += joules
        self._spent_j += joules

    def _finish(self, core: _Core) -> None:
        job = core.job
        self._book(core, job.left)
        self._idle_cores.append(self._running.pop(job))
        self._changed.add(self.node)
        if self.committed.count or self._own[FOR_CPU].count or (self._running and self.governor):
            self._clock.starting.append(self._start)
        if self._meter.battery is not None:
            self._tell_meter()
        self._on_done(job)

    def _stop(self, job: Job) -> None:
        core = self._running.pop(job)
        self._catch_up(core)
        core.timer.cancel()
        self._idle_cores.append(core)
        if self._meter.battery is not None:
            self._tell_meter()

    def _tell_meter(self) -> None:
        self._meter.set_cpu(sum([core.watts for core in self._running.values()]))
