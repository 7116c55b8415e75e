"""The arrival process."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.devices.board import Board
from d2dsim.engine.devices.node import Node
from d2dsim.engine.task import Task
from d2dsim.world.classes import TaskBlock
from d2dsim.world.world import World

__all__ = ["Intake"]


class Intake:
    """Brings the workload's tasks, and those that users submit, to their routers."""

    def __init__(self, world: World, clock: Clock, nodes: list[Node], board: Board) -> None:
        self._changed = board.changed
        self._world, self._nodes, workload = world, nodes, world.workload
        replayed = workload.replayed.classes if workload.replayed else []
        self._replayed_classes = {task_class.name for task_class in replayed}
        #: Takes each node's new tasks; set by whoever puts nodes in cells.
        self.admitters: list[Callable[[Task], None]] = []
        #: Tasks so far, which are numbered in this order.
        self.arrived = 0
        #: The most work that a bit sent can move, of any submitted task; 0 only if there is none.
        self.densest_submitted = 0.0
        self._feed = workload.feed()
        #: The next task, and the others of its block, which are made only as their turn comes.
        self._next: Task
        self._coming: Iterator[Task] = iter(())
        #: The number and the bits of the tasks so far that no configured rate foresaw.
        self.unforeseen = 0, 0.0
        self._timer = Timer(clock, Phase.ARRIVAL, self._arrive)
        self._await_next_block()

    def submit(self, block: TaskBlock) -> Task:
        """The one task of a `block` from outside the workload, which is still to be admitted."""
        task = next(self._tasks_of(block))
        task.number, self.arrived = self.arrived, self.arrived + 1
        self._count_unforeseen(task)
        if task.graph is None:
            density = task.work / task.bits
        else:
            density = task.graph.most_cycles_per_bit / self._world.hardware.cycles_per_bit
        self.densest_submitted = max(self.densest_submitted, density, math.ulp(0.0))
        return task

    def _arrive(self) -> None:
        task = self._next
        task.number, self.arrived = self.arrived, self.arrived + 1
        if (following := next(self._coming, None)) is None:
            self._await_next_block()
        else:
            self._next = following
            self._timer.set(following.arrival)
        if self._replayed_classes and task.task_class in self._replayed_classes:
            self._count_unforeseen(task)
        self.admitters[task.origin](task)

    def _await_next_block(self) -> None:
        """Wait for the first task of the workload's next block, if there is one."""
        while (block := self._feed.next_block()) is not None:
            if len(block.time):
                self._coming = self._tasks_of(block)
                self._next = next(self._coming)
                self._timer.set(self._next.arrival)
                return

    def _tasks_of(self, block: TaskBlock) -> Iterator[Task]:
        world, unit = self._world, self._world.hardware.cycles_per_bit
        due: Any = (block.time + block.deadline).astype(object)
        due[np.isnan(block.deadline)] = None
        work = block.bits if math.isnan(unit) else block.cycles / unit
        columns = [block.node, block.bits, work, block.result, block.time, due]
        if block.task_class is not None:
            names, graphs = np.array(world.class_names, object), np.array([None, *world.graphs])
            columns += [names[block.task_class], block.priority, graphs[block.graph]]
        return map(Task, *[column.tolist() for column in columns])

    def _count_unforeseen(self, task: Task) -> None:
        node, (tasks, total_bits) = self._nodes[task.origin], self.unforeseen
        node.unforeseen, self.unforeseen = node.unforeseen + 1, (tasks + 1, total_bits + task.bits)
        self._changed.add(task.origin)
