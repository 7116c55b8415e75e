"""Which of the jobs that are queued already a new one would go before, and so delay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2dsim.control.state.constants import Constants
from d2dsim.control.state.cpus import ahead_of, backlog_s
from d2dsim.control.state.hops import Demand, still_queued
from d2dsim.control.state.report import IDLE_PORT, Report
from d2dsim.records.tables import NONE
from d2dsim.world.arrays import Floats

__all__ = ["Overtaken", "overtaken_by"]


class Overtaken(NamedTuple):
    """What `View.overtaken` returns: the jobs that a task would go before, and their seconds.

    `cpu_jobs` and `cpu_s` have an entry for each node that was asked about, and the seconds are for
    all its cores at full speed. `radio_jobs` and `radio_s` are for the queue of the origin's radio.

    Example:
        >>> view = d2dsim.Simulation("many-servers").view()
        >>> task = d2dsim.TaskRecord(0, origin=0, executor=-1, bits=2e6, arrival_s=0, cycles=6e8)
        >>> view.overtaken(task, [0, 50]).cpu_jobs.tolist()  # nothing is queued yet
        [0.0, 0.0]
    """

    cpu_jobs: Floats
    cpu_s: Floats
    radio_jobs: float
    radio_s: float


def overtaken_by(
    constants: Constants, report: Report, origin: int, rows: Sequence[int], demand: Demand
) -> Overtaken:
    """What a job from `origin` would overtake at the CPUs of these `rows`, and on its way."""
    now, (jobs, seconds) = report.time, np.zeros((2, len(rows)))
    for n, row in enumerate(rows):
        cpu, whole = constants.cpus[row], report.nodes[row]
        if whole.tasks >= cpu.cores and not constants.shares_cpus:
            ahead = ahead_of(constants, whole, now, demand.rank_by(demand.work))
            all_s, ahead_s = [
                backlog_s(cpu, each, now, each.own_work + each.expected_work)
                for each in (whole, ahead)
            ]
            jobs[n], seconds[n] = whole.tasks - ahead.tasks, max(all_s - ahead_s, 0.0)
    return Overtaken(jobs, seconds, *_on_the_radio(constants, report, origin, demand))


def _on_the_radio(
    constants: Constants, report: Report, origin: int, demand: Demand
) -> tuple[int, float]:
    """Where transfers wait for a subchannel, every sender's count, and not only the origin's."""
    air, rate = report.air, 1.0
    if constants.uplinks:
        if (pipe := report.pipes.get((origin, NONE))) is None:
            return 0, 0.0
        rate = constants.uplinks[origin].rate
        queue = still_queued(pipe[1], max(pipe[0] - report.time, 0.0) * rate)
    elif air.is_full:
        queue, rate = air.requested, constants.world.scenario.radio.subchannels
    else:
        queue = air.ports.get(origin, IDLE_PORT).requested
    ahead = queue.ahead_of(demand.rank_by(demand.bits))
    return queue.count - ahead.count, max(queue.work - ahead.work, 0.0) / rate
