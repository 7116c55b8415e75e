"""The ledger, which accounts for each step and each task once, when it ends."""

from collections.abc import Callable
from math import isnan, nan

from d2dsim.control.state.tasks import penalty_j
from d2dsim.engine.clock import Clock
from d2dsim.engine.task import Job, Task
from d2dsim.records.tables import (
    ABORTED,
    COMPUTE,
    DONE,
    LOCAL,
    OFFLOADED,
    PREEMPTED,
    RETURN,
    SEND,
    UNFINISHED,
    TaskRecord,
)
from d2dsim.records.writer import TableWriter
from d2dsim.world.world import World

__all__ = ["Ledger"]


class Ledger:
    """Adds each step to its task, and writes the rows of both.

    The rows are plain tuples in the order of `StepRow` and `TaskRecord`, which are slow to make.
    """

    def __init__(self, world: World, clock: Clock, tasks: TableWriter, steps: TableWriter) -> None:
        hardware, control = world.hardware, world.scenario.control
        self._clock, self._tasks = clock, tasks
        self._steps = None if steps.store is None else steps
        self._cycles_per_bit = hardware.cycles_per_bit
        self._joules_per_bit: list[float] = hardware.joules_per_bit.tolist()
        self._world, self._delay_price = world, control.delay_price
        self._class_index = {name: index for index, name in enumerate(world.class_names)}
        self._graph_index = {graph: index for index, graph in enumerate((None, *world.graphs))}
        self.ended = 0
        #: What the tasks that have ended would have cost where they arrived, and what was forgone.
        self.ended_local_j = self.forgone_j = 0.0
        #: Called with each row of the tasks table.
        self.on_end: list[Callable[[TaskRecord], None]] = []
        #: Called for each job that a CPU was given: with the node, the time, the work, and whether
        #: the job came from another node.
        self.on_given: Callable[[int, float, float, bool], None]

    def close_step(self, job: Job, outcome: int, *, at_cpu: bool = True) -> None:
        """Book the job's present step. One that was not `at_cpu` only waited for an epoch."""
        task, step, start, now = job.task, job.step, job.start_s, self._clock.now
        kind, node = step.kind, step.node
        if kind == COMPUTE:
            task.compute_j += job.energy_j
            if start is not None and not task.compute_start <= start:
                task.compute_start = start
            if at_cpu and job.work > task.executor_work:
                task.executor, task.executor_work = node, job.work
            if at_cpu and outcome != PREEMPTED:
                if is_guest := node != task.origin:
                    task.offloaded = True
                self.on_given(node, job.ready_s, job.work, is_guest)
        elif kind == SEND and start is not None:
            if not task.send_start <= start:
                task.send_start = start
            if outcome != UNFINISHED:
                task.send_end = now
        if (steps := self._steps) is not None:
            row = (
                task.number,
                job.index,
                kind,
                node,
                step.to,
                job.ready_s,
                job.placed_s,
                nan if start is None else start,
                now,
                job.result_bits if kind == RETURN else job.bits,
                job.energy_j,
                outcome,
                steps.index_of[job.reason],
                job.transport,
                steps.index_of[job.stage],
            )
            steps.add(row)

    def close_task(self, task: Task, outcome: int) -> None:
        """Book a task that is DONE, or else LOST, DROPPED or UNFINISHED."""
        local_j = task.work * self._joules_per_bit[task.origin]
        carrying_j = task.transmit_j + task.circuit_j + task.wire_j
        if outcome == DONE:
            finish, forgone_j = self._clock.now, 0.0
            outcome = OFFLOADED if task.offloaded else LOCAL if isnan(task.send_start) else ABORTED
            price_j = self._delay_price * (finish - task.arrival)
        else:
            finish, forgone_j = nan, local_j
            if outcome == UNFINISHED:  # what has been computed still stands
                forgone_j *= max(1 - task.work_done / (task.work or 1.0), 0.0)
            else:
                task.wasted_j = carrying_j + task.control_j
            self.forgone_j += forgone_j
            allowed_s = None if task.deadline is None else task.deadline - task.arrival
            price_j = penalty_j(
                self._world, task.origin, task.work, allowed_s, self._clock.now - task.arrival
            )
        self.ended_local_j += local_j
        self.ended += 1
        row = (
            task.number,
            task.origin,
            task.executor,
            task.bits,
            task.arrival,
            task.send_start,
            task.send_end,
            task.compute_start,
            finish,
            nan if task.deadline is None else task.deadline,
            outcome,
            task.compute_j,
            task.transmit_j,
            task.circuit_j,
            local_j,
            forgone_j,
            task.work * self._cycles_per_bit,
            task.result_bits,
            task.wire_j,
            task.control_j,
            task.wasted_j,
            task.compute_j + carrying_j + task.control_j + price_j,
            self._class_index[task.task_class],
            task.priority,
            self._graph_index[task.graph],
        )
        self._tasks.add(row)
        for notify in self.on_end:
            notify(TaskRecord._make(row))
