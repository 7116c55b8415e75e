"""The arrival process."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.devices.node import Node
from d2dsim.engine.task import Task
from d2dsim.world.classes import TaskBlock
from d2dsim.world.world import World

__all__ = ["Intake"]

# The place of the time of arrival among the fields of a coming task.
_ARRIVAL = 4


class Intake:
    """Brings the workload's tasks, and those that users submit, to their routers."""

    def __init__(self, world: World, clock: Clock, nodes: list[Node]) -> None:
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
        #: The coming tasks' fields after their number, with the next task last.
        self._coming: list[tuple[Any, ...]] = []
        #: The number and the bits of the tasks so far that no configured rate foresaw.
        self.unforeseen = 0, 0.0
        self._timer = Timer(clock, Phase.ARRIVAL, self._arrive)
        if self._refill():
            self._timer.set(self._coming[-1][_ARRIVAL])

    def submit(self, block: TaskBlock) -> Task:
        """The one task of a `block` from outside the workload, which is still to be admitted."""
        task, self.arrived = Task(self.arrived, *self._fields(block)[0]), self.arrived + 1
        self._count_unforeseen(task)
        if task.graph is None:
            density = task.work / task.bits
        else:
            density = task.graph.most_cycles_per_bit / self._world.hardware.cycles_per_bit
        self.densest_submitted = max(self.densest_submitted, density, math.ulp(0.0))
        return task

    def _arrive(self) -> None:
        coming = self._coming
        task = Task(self.arrived, *coming.pop())
        self.arrived += 1
        if coming or self._refill():
            self._timer.set(coming[-1][_ARRIVAL])
        if self._replayed_classes and task.task_class in self._replayed_classes:
            self._count_unforeseen(task)
        self.admitters[task.origin](task)

    def _refill(self) -> bool:
        """Take the workload's next block of tasks, if there is one."""
        while not self._coming and (block := self._feed.next_block()) is not None:
            self._coming += reversed(self._fields(block))
        return bool(self._coming)

    def _fields(self, block: TaskBlock) -> list[tuple[Any, ...]]:
        """For each task, the arguments of `Task` after its number."""
        world, unit = self._world, self._world.hardware.cycles_per_bit
        due: Any = (block.time + block.deadline).astype(object)
        due[np.isnan(block.deadline)] = None
        work = block.bits if math.isnan(unit) else block.cycles / unit
        columns = [block.node, block.bits, work, block.result, block.time, due]
        if block.task_class is not None:
            names, graphs = np.array(world.class_names, object), np.array([None, *world.graphs])
            columns += [names[block.task_class], block.priority, graphs[block.graph]]
        return list(zip(*[column.tolist() for column in columns], strict=True))

    def _count_unforeseen(self, task: Task) -> None:
        node, (tasks, total_bits) = self._nodes[task.origin], self.unforeseen
        node.unforeseen, self.unforeseen = node.unforeseen + 1, (tasks + 1, total_bits + task.bits)
        node.meter.changed.add(task.origin)
