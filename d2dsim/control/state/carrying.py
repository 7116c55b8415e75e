"""Carrying a report forward: what a controller takes a node to be like some time after it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from d2dsim.common.queue import Queue
from d2dsim.control.state.constants import Constants, CpuConstants
from d2dsim.control.state.cpus import speed_with, watts_at
from d2dsim.control.state.report import NOTHING_WAITS, BatteryReport, NodeReport, WaitingReport

__all__ = ["CarriedNodes", "stopped", "with_job", "with_own_job", "with_queues", "worked"]

_ROUNDING = 1e-9


def stopped(node: NodeReport, time: float) -> NodeReport:
    """The node as it was at `time`, with its CPU and its radio at rest.

    The jobs on their way to its CPU count as having arrived. Its idling and its harvest go on.
    """
    cpu, battery = node.cpu, node.battery
    cpu = cpu._replace(
        since=time,
        work_rate=0.0,
        watts=0.0,
        spent_j=0.0,
        running_work=cpu.work_at(time, cpu.expected_work),
        queued=cpu.queued + cpu.expected,
        queued_work=0.0,
        expected=0,
        expected_work=0.0,
    )
    if battery is not None:
        net_w = battery.harvest_w - node.idle_w
        battery = BatteryReport(time, max(battery.at(time), 0.0), net_w, battery.harvest_w)
    spent_j = node.spent_by(time)
    return node._replace(cpu=cpu, battery=battery, since=time, spent_j=spent_j, watts=node.idle_w)


def worked(constants: Constants, row: int, node: NodeReport, now: float) -> NodeReport:
    """A `stopped` node after its CPU has worked until `now`, and has paid for that.

    Its committed jobs are taken to be of one size, and to go before its own waiting ones.
    """
    cpu, state, waiting = constants.cpus[row], node.cpu, node.waiting
    jobs, work = state.running + state.queued, state.running_work
    if not (jobs or state.own):
        return node
    speed = speed_with(cpu, state, state.own)
    done = cpu.rate * speed * min(jobs + state.own, cpu.cores) * (now - state.since)
    left = work - done
    joules = min(done, work + state.own_work) * watts_at(cpu, speed) / (cpu.rate * speed)
    battery = node.battery and node.battery._replace(joules=node.battery.joules - joules)
    if left > 0:
        jobs = math.ceil(jobs * left / work - _ROUNDING) if jobs > cpu.cores else jobs
    else:
        own = waiting.for_cpu.copy()
        while own.count and left <= 0:
            left += own.first()[2]
            own.pop()
        jobs, left = int(left > 0), max(left, 0.0)
        waiting = with_queues(own, waiting.for_link, waiting.for_epoch, waiting)
    state = state._replace(since=now, own=waiting.for_cpu.count, own_work=waiting.for_cpu.work)
    state = _holding(constants, cpu, state, jobs, left)
    return node._replace(cpu=state, waiting=waiting, battery=battery, spent_j=node.spent_j + joules)


def with_job(
    constants: Constants, row: int, node: NodeReport, work: float, now: float
) -> NodeReport:
    """A node that has `worked` until `now`, with one more job that its CPU is committed to."""
    state = node.cpu._replace(since=now)
    jobs, work = state.running + state.queued + 1, state.running_work + work
    return node._replace(cpu=_holding(constants, constants.cpus[row], state, jobs, work))


def with_own_job(node: NodeReport, job: Any, now: float) -> NodeReport:
    """The same with one more of its own jobs that waits for its CPU."""
    own = Queue(node.waiting.for_cpu.rank_of) if not node.cpu.own else node.waiting.for_cpu.copy()
    own.add(job, job.work)
    cpu = node.cpu._replace(since=now, own=own.count, own_work=own.work)
    return node._replace(cpu=cpu, waiting=node.waiting._replace(for_cpu=own))


def with_queues(
    for_cpu: Queue[Any], for_link: Queue[Any], for_epoch: Queue[Any], like: WaitingReport
) -> WaitingReport:
    """These waiting jobs, with the earliest arrival and deadline of the report `like` them."""
    if not (for_cpu.count or for_link.count or for_epoch.count):
        return NOTHING_WAITS
    return like._replace(for_cpu=for_cpu, for_link=for_link, for_epoch=for_epoch)


def _holding(constants: Constants, cpu: CpuConstants, state: Any, jobs: int, work: float) -> Any:
    running = jobs if constants.shares_cpus else int(min(jobs, cpu.cores))
    shares = (work / jobs,) * jobs if constants.shares_cpus and jobs else ()
    return state._replace(running=running, running_work=work, queued=jobs - running, shares=shares)


class CarriedNodes(Sequence[NodeReport]):
    """The nodes as they are taken to be `now`, each worked out when it is first asked for.

    `reported` has each node's last report by its number, with the time at which that was true.
    `added` has those that have been given jobs since. `known` has, by row, any that are known live.
    """

    def __init__(
        self,
        constants: Constants,
        now: float,
        reported: Mapping[int, tuple[NodeReport, float]],
        added: Mapping[int, NodeReport],
        known: dict[int, NodeReport],
    ) -> None:
        self._constants, self._now, self._reported = constants, now, reported
        self._added, self._known = added, known

    def __len__(self) -> int:
        return len(self._constants.numbers)

    def __iter__(self) -> Iterator[NodeReport]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, row: Any) -> Any:
        if (node := self._known.get(row)) is None:
            number = self._constants.numbers.item(row)
            node = self._added.get(number) or stopped(*self._reported[number])
            node = self._known[row] = worked(self._constants, row, node, self._now)
        return node
