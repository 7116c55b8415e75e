"""Tasks as a policy sees them, and what they cost if they are not completed."""

import math
from typing import Any, Self

from d2dsim.control.state.constants import Constants
from d2dsim.control.state.hops import Demand
from d2dsim.control.state.order import rank_of_task
from d2dsim.control.state.report import Report
from d2dsim.records.tables import NONE, TaskRecord
from d2dsim.world.world import World

__all__ = [
    "StageRecord",
    "demand_of",
    "demand_of_job",
    "penalty_j",
    "queued_work_of",
    "record_of",
    "waiting_records",
]


class StageRecord(TaskRecord):
    """One stage of a task, as `Policy.route` sees it. Its `bits` are all that it needs."""

    #: The node at which each of its predecessors' outputs lies, and their bits.
    edges: tuple[tuple[int, float], ...]
    _stage: str

    @property
    def stage(self) -> str:
        """The name of the stage."""
        return self._stage

    @classmethod
    def of(cls, constants: Constants, job: Any, edges: tuple[tuple[int, float], ...]) -> Self:
        """The record of a stage's job."""
        bits = job.bits + sum([bits for _, bits in edges])
        whole = record_of(constants, job.task, bits, job.work)
        record = cls._make(whole._replace(result_bits=job.result_bits))
        record._stage, record.edges = job.stage, edges
        return record

    def _replace(self, /, **changes: Any) -> Self:
        record = super()._replace(**changes)
        vars(record).update(vars(self))
        return record


def record_of(constants: Constants, task: Any, bits: float, work: float) -> TaskRecord:
    """The `bits` and `work` that are still to be placed of a task, with its origin as a row."""
    nan, per_bit = math.nan, constants.cycles_per_bit
    # A named tuple's own constructor would take twice as long.
    fields = (
        task.number, constants.row[task.origin], NONE, bits, task.arrival, nan, nan, nan, nan,
        nan if task.deadline is None else task.deadline, None, nan, nan, nan, nan, nan,
        work * per_bit if per_bit else nan,
        task.result_bits * (bits / task.bits if task.bits else 1.0), nan, nan, nan, nan,
        task.task_class, task.priority, task.graph,
    )  # fmt: skip
    return tuple.__new__(TaskRecord, fields)


def waiting_records(constants: Constants, report: Report) -> tuple[TaskRecord, ...]:
    """The waiting tasks of the present nodes, from the oldest."""
    present = [node for row, node in enumerate(report.nodes) if row not in report.absent]
    queues = [queue for node in present for queue in node.waiting.queues]
    entries = [entry for queue in queues for entry in queue.entries()]
    return tuple(
        sorted([record_of(constants, job.task, bits, work) for *_, work, bits, job in entries])
    )


def demand_of(constants: Constants, task: TaskRecord) -> Demand:
    """What `task` needs of links and CPUs."""
    per_bit = constants.cycles_per_bit
    work = task.cycles / per_bit if per_bit else task.bits
    rank = rank_of_task(constants.queue_order, task) if constants.order.in_step else 0.0
    if type(task) is StageRecord:
        input_bits = task.graph.stages[task.graph.index[task.stage]].input_bits
        return Demand(input_bits, work, task.result_bits, rank, task.edges)
    return Demand(task.bits, work, task.result_bits, rank)


def demand_of_job(constants: Constants, job: Any) -> Demand:
    """The same for one of the engine's jobs."""
    rank_of = constants.order.by_work
    rank = None if rank_of is None or constants.queue_order == "shortest" else rank_of(job)
    return Demand(job.bits, job.work, job.result_bits, rank)


def queued_work_of(report: Report, task: TaskRecord) -> float:
    """The work that `task` itself has in the queue of its origin's CPU."""
    waiting = report.nodes[task.origin].waiting
    if task.task > waiting.newest:
        return 0.0
    entries = waiting.for_cpu.entries()
    return next((work for *_, work, _, job in entries if job.number == task.task), 0.0)


def penalty_j(
    world: World, origin: int, work: float, allowed_s: float | None, stayed_s: float
) -> float:
    """What a task of node `origin` adds to `cost_j` if it is not completed."""
    control, hardware = world.scenario.control, world.hardware
    if control.drop_penalty is not None:
        return control.drop_penalty
    local_s = work / hardware.cpu_rate.item(origin)
    allowed_s = local_s if allowed_s is None else allowed_s
    return local_s * hardware.cpu_power.item(origin) + control.delay_price * max(
        2 * allowed_s, stayed_s
    )
