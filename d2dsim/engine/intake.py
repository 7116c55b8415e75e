"""The arrival process, and what the nodes can expect of it."""

import numpy as np

from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.node import Node
from d2dsim.engine.router import Router
from d2dsim.engine.task import Ledger, Task
from d2dsim.world import World
from d2dsim.world.arrays import Floats
from d2dsim.world.workload import Generated, Replayed

__all__ = ["Intake"]


class Intake:
    def __init__(
        self, world: World, clock: Clock, nodes: list[Node], router: Router, ledger: Ledger
    ) -> None:
        self._world, self._clock, self._nodes = world, clock, nodes
        self._router, self._ledger = router, ledger
        self._feed = world.workload.feed()
        self._timer = Timer(clock, Phase.ARRIVAL, self._arrive)
        self._times: list[float] = []
        self._origins: list[int] = []
        self._sizes: list[float] = []
        self._deadlines: list[float] = []
        self._next = 0
        self._learning = isinstance(world.workload, Replayed)
        self._learnt_up_to = 0
        self._seen_tasks = np.zeros(len(nodes))
        self._seen_bits = 0.0
        self._refill()

    def expected_bits(self, horizon: float) -> Floats:
        """Each node's likely bits within `horizon`, from the configured rate or from the past."""
        workload, now = self._world.workload, self._clock.now
        if now < workload.closes_at:
            if isinstance(workload, Generated):
                return workload.expected_bits(now, horizon)
            self._learn()
            if self._seen_bits:
                counts = self._seen_tasks * (horizon / now if now else 0.0)
                return np.maximum(counts, 1) * self._seen_bits / self._seen_tasks.sum()
        return np.zeros(len(self._nodes))

    def _arrive(self, _: object) -> None:
        index, ledger = self._next, self._ledger
        origin = self._origins[index]
        task = Task(
            ledger.arrived, origin, self._sizes[index], self._times[index], self._deadlines[index]
        )
        ledger.arrived += 1
        self._router.admit(self._nodes[origin], task)
        self._next = index = index + 1
        if index < len(self._times):
            self._timer.set(self._times[index])
        else:
            self._refill()

    def _refill(self) -> None:
        self._learn()
        while (block := self._feed.next_block()) is not None:
            if len(block.time):
                self._times, self._origins = block.time.tolist(), block.node.tolist()
                self._sizes = block.bits.tolist()
                self._deadlines = (block.time + block.deadline).tolist()
                self._next = self._learnt_up_to = 0
                self._timer.set(self._times[0])
                return

    def _learn(self) -> None:
        if self._learning and self._learnt_up_to < self._next:
            new = slice(self._learnt_up_to, self._next)
            self._seen_tasks += np.bincount(self._origins[new], minlength=len(self._nodes))
            self._seen_bits = sum(self._sizes[new], self._seen_bits)
            self._learnt_up_to = self._next
