"""A device: its CPU, the tasks that wait at it, and the meters of its energy."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection
from typing import TYPE_CHECKING

from d2dsim.engine.battery import Battery
from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.task import Ledger, Task
from d2dsim.records.tables import ABORTED, LOCAL, OFFLOADED
from d2dsim.world.nodes import Hardware

if TYPE_CHECKING:
    from d2dsim.engine.link import Link

__all__ = ["Node", "TaskLine"]


class TaskLine:
    """Tasks in order, with their total size."""

    def __init__(self) -> None:
        self.tasks: deque[Task] = deque()
        self.bits = 0.0

    def add(self, task: Task) -> None:
        self.tasks.append(task)
        self.bits += task.bits

    def pop(self) -> Task:
        task = self.tasks.popleft()
        self.bits = self.bits - task.bits if self.tasks else 0.0
        return task

    def take_all(self) -> list[Task]:
        tasks = list(self.tasks)
        self.tasks.clear()
        self.bits = 0.0
        return tasks


class Node:
    """The CPU serves first come, first served, without pre-emption."""

    def __init__(
        self, index: int, hardware: Hardware, clock: Clock, ledger: Ledger, ready: list[Node]
    ) -> None:
        self.index = index
        self.cpu_rate = float(hardware.cpu_rate[index])
        self.cpu_power = float(hardware.cpu_power[index])
        self.idle_power = float(hardware.idle_power[index])
        self.joules_per_bit = self.cpu_power / self.cpu_rate
        self.battery: Battery | None = None
        self.present = True
        self.died_at = math.inf

        # The CPU's queue is a TaskLine written out, since every task passes through it.
        self.queue: deque[Task] = deque()
        self.queued_bits = self.movable_bits = 0.0
        self.movable_count = 0
        self.running: Task | None = None
        self.started_at = 0.0
        #: Own tasks that wait for the link, and those that wait for the next epoch.
        self.outbox = TaskLine()
        self.held = TaskLine()
        #: The link on which this node is the sender.
        self.link: Link | None = None

        self.compute_j = self.transmit_j = self.circuit_j = self.control_j = 0.0
        self._transmit_w = self._circuit_w = self._radio_since = 0.0
        self._clock, self._ledger, self._ready = clock, ledger, ready
        self._timer = Timer(clock, Phase.COMPLETION, self._finish)

    @property
    def alive(self) -> bool:
        return self.died_at == math.inf

    def enqueue(self, task: Task) -> None:
        if self.running is None and not self.queue:
            self._ready.append(self)
        self.queue.append(task)
        self.queued_bits += task.bits
        if task.movable:
            self.movable_bits += task.bits
            self.movable_count += 1

    def start(self, now: float) -> None:
        """Begin the next task, if the CPU is free and there is one."""
        queue = self.queue
        if self.running is not None or not queue:
            return
        task = self.running = queue.popleft()
        self.queued_bits = self.queued_bits - task.bits if queue else 0.0
        if task.movable:
            self.movable_count -= 1
            self.movable_bits = self.movable_bits - task.bits if self.movable_count else 0.0
        self.started_at = now
        self._timer.set(now + task.bits / self.cpu_rate)
        if self.battery is not None:
            self.update_draw()

    def _finish(self, _: object) -> None:
        task, self.running = self.running, None
        assert task is not None
        joules = task.bits * self.joules_per_bit
        self.compute_j += joules
        outcome = LOCAL if task.movable else ABORTED if task.origin == self.index else OFFLOADED
        self._ledger.end(task, outcome, self.index, self.started_at, self._clock._now, joules)
        if self.queue:
            self._ready.append(self)
        if self.battery is not None:
            self.update_draw()

    def withdraw(self, tasks: Collection[Task]) -> None:
        """Take `tasks` out of the CPU's queue, keeping the others' order."""
        # Only the front of the queue is looked at, as far as the last of them.
        staying: list[Task] = []
        for _ in tasks:
            while (task := self.queue.popleft()) not in tasks:
                staying.append(task)
            self.queued_bits -= task.bits
            self.movable_bits -= task.bits * task.movable
            self.movable_count -= task.movable
        self.queue.extendleft(reversed(staying))
        self.queued_bits = self.queued_bits if self.queue else 0.0
        self.movable_bits = self.movable_bits if self.movable_count else 0.0

    def abandon(self, outcome: int, *, own: bool) -> None:
        """End the tasks that this node holds for others and, with `own`, its own too."""
        task = self.running
        if task is not None and (own or task.origin != self.index):
            joules = self._running_j()
            self.compute_j += joules
            self.running = None
            self._timer.cancel()
            self._ledger.end(task, outcome, self.index, self.started_at, compute_j=joules)
            self._ready.append(self)
            self.update_draw()
        dropped = [task for task in self.queue if own or task.origin != self.index]
        self.withdraw(set(dropped))
        for task in dropped:
            self._ledger.end(task, outcome, self.index)
        for task in self.outbox.take_all() + self.held.take_all() if own else ():
            self._ledger.end(task, outcome)

    def busy_seconds(self, queued_bits: float | None = None) -> float:
        """How long the CPU needs for its present task and `queued_bits` (default: its queue)."""
        bits = self.queued_bits if queued_bits is None else queued_bits
        if self.running is None:
            return bits / self.cpu_rate
        return (bits + self.running.bits) / self.cpu_rate - (self._clock.now - self.started_at)

    def unstarted_bits(self) -> float:
        """Own bits that could still be sent, and have not begun to be."""
        return self.movable_bits + self.outbox.bits + self.held.bits

    def backlog_bits(self) -> float:
        """The whole size of every task that is here and not finished."""
        bits = self.queued_bits + self.outbox.bits + self.held.bits
        if self.running is not None:
            bits += self.running.bits
        if self.link is not None and self.link.task is not None:
            bits += self.link.task.bits
        return bits

    def set_radio(self, transmit_w: float, circuit_w: float) -> None:
        now = self._clock.now
        self.transmit_j += self._transmit_w * (now - self._radio_since)
        self.circuit_j += self._circuit_w * (now - self._radio_since)
        self._transmit_w, self._circuit_w, self._radio_since = transmit_w, circuit_w, now
        self.update_draw()

    def pay(self, joules: float) -> float:
        """Spend control energy; a battery may not cover all of it."""
        paid = joules if self.battery is None else self.battery.take(joules)
        self.control_j += paid
        return paid

    def update_draw(self) -> None:
        if self.battery is not None:
            cpu_w = 0.0 if self.running is None else self.cpu_power
            self.battery.draw(self.idle_power + cpu_w + self._transmit_w + self._circuit_w)

    def meters(self) -> tuple[float, float, float, float, float]:
        """Compute, transmit, circuit, control and idle joules so far. Reading changes nothing."""
        now = self._clock._now
        sending = now - self._radio_since
        return (
            self.compute_j if self.running is None else self.compute_j + self._running_j(),
            self.transmit_j + self._transmit_w * sending,
            self.circuit_j + self._circuit_w * sending,
            self.control_j,
            self.idle_power * (now if now < self.died_at else self.died_at),
        )

    def _running_j(self) -> float:
        if self.running is None:
            return 0.0
        whole = self.running.bits * self.joules_per_bit
        return min(self.cpu_power * (self._clock._now - self.started_at), whole)
