"""The arrival process."""

from collections.abc import Callable
from typing import Any

import numpy as np

from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.devices.node import Node
from d2dsim.engine.task import Task
from d2dsim.world.workload import Replayed
from d2dsim.world.world import World

__all__ = ["Intake"]


class Intake:
    """Brings the workload's tasks, and those that users submit, to their routers."""

    def __init__(self, world: World, clock: Clock, nodes: list[Node]) -> None:
        self._workload, self._clock, self._nodes = world.workload, clock, nodes
        self._is_replayed = isinstance(world.workload, Replayed)
        #: Takes each node's new tasks; set by whoever puts nodes in cells.
        self.admitters: list[Callable[[Task], None]] = []
        #: Tasks so far, which are numbered in this order.
        self.arrived = 0
        #: The most work a bit of any task that users submitted; 0 if there was none.
        self.densest_submitted = 0.0
        self._feed = world.workload.feed()
        self._times: list[float] = []
        self._origins: list[int] = []
        self._sizes: list[float] = []
        self._works: list[float] = []
        self._results: list[float] = []
        self._deadlines: list[float | None] = []
        self._cycles_per_bit = world.hardware.cycles_per_bit
        self._by_cycles = world.scenario.network.cpu_frequency is not None
        self._next = 0
        #: The number and the bits of the tasks so far that no configured rate foresaw.
        self.unforeseen = 0, 0.0
        self._timer = Timer(clock, Phase.ARRIVAL, self._arrive)
        if self._refill():
            self._timer.set(self._times[0])

    def submit(
        self, origin: int, bits: float, allowed_s: float | None, cycles: float | None
    ) -> Task:
        """A new task from outside the workload, which is still to be admitted.

        Without its `cycles` a bit it has the mean of its node, as it has for its result.
        """
        workload, now = self._workload, self._clock.now
        intensity = workload.intensity[origin] if cycles is None else cycles / self._cycles_per_bit
        work, result_bits = bits * float(intensity), bits * float(workload.result_ratio[origin])
        self._count_unforeseen(origin, bits)
        self.densest_submitted = max(self.densest_submitted, work / bits)
        self.arrived += 1
        deadline = None if allowed_s is None else now + allowed_s
        return Task(self.arrived - 1, origin, bits, work, result_bits, now, deadline)

    def _arrive(self) -> None:
        row, now = self._next, self._clock.now
        origin, bits, work = self._origins[row], self._sizes[row], self._works[row]
        task = Task(self.arrived, origin, bits, work, self._results[row], now, self._deadlines[row])
        self._next, self.arrived = row + 1, self.arrived + 1
        if self._next < len(self._times) or self._refill():
            self._timer.set(self._times[self._next])
        if self._is_replayed:
            self._count_unforeseen(origin, bits)
        self.admitters[origin](task)

    def _refill(self) -> bool:
        """Take the workload's next block of tasks, if there is one."""
        while (block := self._feed.next_block()) is not None:
            if len(block.time):
                self._times, self._origins = block.time.tolist(), block.node.tolist()
                self._sizes = self._works = block.bits.tolist()
                if self._by_cycles:
                    self._works = (block.bits * block.cycles / self._cycles_per_bit).tolist()
                self._results = block.result.tolist()
                due: Any = (block.time + block.deadline).astype(object)
                due[np.isnan(block.deadline)] = None
                self._deadlines = due.tolist()
                self._next = 0
                return True
        return False

    def _count_unforeseen(self, origin: int, bits: float) -> None:
        node, (tasks, total_bits) = self._nodes[origin], self.unforeseen
        node.unforeseen, self.unforeseen = node.unforeseen + 1, (tasks + 1, total_bits + bits)
        node.meter.changed.add(origin)
