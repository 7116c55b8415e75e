"""Carrying a report forward: what a controller takes a node to be like some time after it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from d2dsim.common.queue import NO_JOBS, Queue
from d2dsim.control.state.constants import Constants
from d2dsim.control.state.cpus import speed_with, watts_at
from d2dsim.control.state.report import (
    NOTHING_WAITS,
    BatteryReport,
    CpuJobs,
    NodeReport,
    WaitingReport,
)
from d2dsim.records.meters import MeterState, idling_from

__all__ = ["CarriedMeters", "CarriedNodes", "Reported", "with_job", "with_queues"]

#: The time at which a node last reported, and what it said.
Reported = tuple[float, NodeReport, MeterState]
_NO_CPU_JOBS = CpuJobs((), NO_JOBS, NO_JOBS, NO_JOBS)


def stopped(node: NodeReport, time: float) -> NodeReport:
    """The node as it was at `time`, with its CPU at rest.

    The jobs on their way to its CPU count as having arrived. Its idling and its harvest go on.
    """
    jobs, battery = node.jobs, node.battery
    assert jobs is not None
    if battery is None and not node.tasks:
        return node
    running = [(rank, work - rate * (time - node.since), 0.0) for rank, work, rate in jobs.running]
    jobs = CpuJobs(tuple(running), *jobs[1:])
    if battery is not None:
        net_w = battery.harvest_w - node.idle_w
        battery = BatteryReport(time, max(battery.at(time), 0.0), net_w, battery.harvest_w)
    return _at_rest(node, time, node.spent_by(time), jobs, node.waiting, battery)


def worked(constants: Constants, row: int, node: NodeReport, now: float) -> NodeReport:
    """A `stopped` node after its CPU has worked until `now`, and has paid for that.

    Its cores are taken as one fast core, which serves the jobs in the order of their queue.
    """
    cpu, jobs = constants.cpus[row], node.jobs
    if not node.tasks or now == node.since:
        return node
    assert jobs is not None
    speed = speed_with(cpu, node, node.own)
    could_do = cpu.rate * speed * min(node.tasks, cpu.cores) * (now - node.since)
    if could_do >= (done := node.work_at(now, node.own_work)):
        jobs = _NO_CPU_JOBS
    else:
        jobs, done = _after(jobs, could_do, preemptive=constants.preemptive), could_do
    joules = done * watts_at(cpu, speed) / (cpu.rate * speed)
    waiting = with_queues(jobs.own, node.waiting.for_link, node.waiting.for_epoch, node.waiting)
    battery = node.battery and node.battery._replace(joules=node.battery.joules - joules)
    return _at_rest(node, now, node.spent_j + joules, jobs, waiting, battery)


def _after(jobs: CpuJobs, work: float, *, preemptive: bool) -> CpuJobs:
    """What remains of these jobs once so much of their `work` is done."""
    running = sorted(jobs.running)
    queues = [jobs.queued.copy(), jobs.own.copy(), jobs.expected.copy()]
    while True:
        firsts = [(queue.first()[:3], n) for n, queue in enumerate(queues) if queue.count]
        if firsts:
            (rank, _, size), which = min(firsts)
            if not running or (preemptive and rank < running[0][0]):
                queues[which].pop()
                running.insert(0, (rank, size, 0.0))
        if not running or running[0][1] > work:
            break
        work -= running.pop(0)[1]
    if running:
        running[0] = running[0][0], running[0][1] - work, 0.0
    return CpuJobs(tuple(running), *queues)


def with_job(
    constants: Constants, node: NodeReport, job: Any, now: float, *, own: bool
) -> NodeReport:
    """A node that has `worked` until `now`, with one more job at its CPU.

    That is one of its `own` waiting jobs, or else one that the CPU is committed to.
    """
    jobs = node.jobs
    assert jobs is not None
    (running, queued, own_jobs, expected), waiting = jobs, node.waiting
    if own:
        own_jobs = own_jobs.plus(job, job.work, constants.order.by_work)
        waiting = waiting._replace(for_cpu=own_jobs)
    else:
        expected = expected.plus(job, job.work, constants.order.by_work)
    jobs = CpuJobs(running, queued, own_jobs, expected)
    return _at_rest(node, now, node.spent_j, jobs, waiting, node.battery)


def with_queues(
    for_cpu: Queue[Any], for_link: Queue[Any], for_epoch: Queue[Any], like: WaitingReport
) -> WaitingReport:
    """These waiting jobs, with the earliest arrival and deadline of the report `like` them."""
    if not (for_cpu.count or for_link.count or for_epoch.count):
        return NOTHING_WAITS
    return like._replace(for_cpu=for_cpu, for_link=for_link, for_epoch=for_epoch)


def _at_rest(
    like: NodeReport,
    time: float,
    spent_j: float,
    jobs: CpuJobs,
    waiting: WaitingReport,
    battery: BatteryReport | None,
) -> NodeReport:
    """A node whose CPU is at rest with these jobs, of which those on their way count as queued."""
    running, queued, own, expected = jobs
    return NodeReport(
        *(time, 0.0, 0.0, spent_j, len(running), sum([work for _, work, _ in running])),
        *(queued.count + expected.count, queued.work + expected.work, own.count, own.work, 0, 0.0),
        *(like.speed, jobs, waiting, battery, like.idle_w, like.unforeseen),
    )


class CarriedNodes(Sequence[NodeReport]):
    """The nodes as they are taken to be `now`, each worked out when it is first asked for.

    `added` has, by their numbers, those that have been given jobs since they `reported`. `known`
    has, by row, any that are known live.
    """

    def __init__(
        self,
        constants: Constants,
        now: float,
        reported: Sequence[Reported],
        added: Mapping[int, NodeReport],
        known: dict[int, NodeReport],
    ) -> None:
        self._constants, self._now, self._reported = constants, now, reported
        self._added, self._known = added, known

    def __len__(self) -> int:
        return len(self._reported)

    def __iter__(self) -> Iterator[NodeReport]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, row: Any) -> Any:
        if (node := self._known.get(row)) is None:
            time, node, _ = self._reported[row]
            node = self._added.get(self._constants.number_of[row]) or stopped(node, time)
            node = self._known[row] = worked(self._constants, row, node, self._now)
        return node


@dataclass(slots=True)
class CarriedMeters:
    """The nodes' meters, as if each had only idled since it `reported`, unless it is `known`."""

    reported: Sequence[Reported]
    known: Mapping[int, MeterState]

    def __iter__(self) -> Iterator[MeterState]:
        for row, (time, _, meter) in enumerate(self.reported):
            yield self.known.get(row) or idling_from(meter, time)
