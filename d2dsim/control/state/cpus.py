"""How long a job would wait at a CPU, and at what speed it would then be computed."""

from d2dsim.control.state.constants import Constants, CpuConstants
from d2dsim.control.state.report import NodeReport

__all__ = ["ahead_of", "backlog_s", "speed_with", "time_lost_to_sharing", "wait_s", "watts_at"]


def backlog_s(cpu: CpuConstants, state: NodeReport, now: float, more_work: float = 0.0) -> float:
    """The seconds that all cores need at full speed for the committed work and `more_work`."""
    return state.work_at(now, more_work) / cpu.rate / cpu.cores


def ahead_of(constants: Constants, state: NodeReport, now: float, rank: float) -> NodeReport:
    """The node with only the jobs that its CPU would serve before a new one of this `rank`."""
    if (jobs := state.jobs) is None or constants.order.in_step is None:
        return state
    running = [(own, work - rate * (now - state.since)) for own, work, rate in jobs.running]
    if constants.preemptive:
        by_work_left = constants.queue_order == "shortest"
        running = [(own, work) for own, work in running if (work if by_work_left else own) <= rank]
    queued, own, expected = [queue.ahead_of(rank) for queue in jobs[1:]]
    return NodeReport(
        *(now, 0.0, state.watts, state.spent_j, len(running), sum([work for _, work in running])),
        *(queued.count, queued.work, own.count, own.work, expected.count, expected.work),
        *(state.speed, None, state.waiting, state.battery, state.idle_w, state.unforeseen),
    )


def speed_with(cpu: CpuConstants, state: NodeReport, more_jobs: int) -> float:
    """The share of full speed that it would run at with `more_jobs` beside the committed ones."""
    if cpu.governor is None:
        return 1.0
    if state.speed is not None:
        return state.speed
    return cpu.governor.speed_for(state.running + state.queued + more_jobs, cpu.cores)


def watts_at(cpu: CpuConstants, speed: float) -> float:
    """One core's draw at this share of full speed."""
    return cpu.power if cpu.governor is None else cpu.governor.watts(speed)


def wait_s(
    cpu: CpuConstants,
    state: NodeReport,
    now: float,
    more_jobs: float,
    more_work: float,
    speed: float,
) -> float:
    """How long a new job would queue behind the committed jobs and `more_jobs` with `more_work`.

    It does not wait while a core is free. Otherwise the cores are taken as one fast core.
    """
    if cpu.cores > 1.0 and state.running + state.queued + more_jobs < cpu.cores:
        return 0.0
    return state.work_at(now, more_work) / cpu.rate / cpu.cores / speed


def time_lost_to_sharing(
    cpu: CpuConstants, state: NodeReport, now: float, work: float, after_s: float, own_work: float
) -> float:
    """How much longer than alone a job takes on a shared CPU at full speed, from `after_s` on.

    Jobs that have not begun count at their mean size. `own_work` is what the job itself has among
    them.
    """

    def crowding(jobs: int) -> float:
        """How many times longer each of so many jobs takes than it would alone."""
        return max(jobs / cpu.cores, 1.0)

    assert state.jobs is not None
    left = [max(had - rate * (now - state.since), 0.0) for _, had, rate in state.jobs.running]
    if count := state.queued + state.own + state.expected - (own_work > 0):
        unbegun = state.queued_work + state.own_work + state.expected_work - own_work
        left += [unbegun / count] * count
    left.sort(reverse=True)
    # All jobs are served alike, so they end in the order of what is left of them.
    level, head_start = 0.0, after_s * cpu.rate
    while left and head_start >= (needed := (left[-1] - level) * crowding(len(left))):
        level, head_start = left.pop(), head_start - needed
    if left:
        level += head_start / crowding(len(left))
    end, lost = level + work, 0.0
    while left and level < end:
        slowdown, reached = crowding(len(left) + 1) - 1, min(left.pop(), end)
        lost, level = lost + (reached - level) * slowdown, reached
    return lost / cpu.rate
