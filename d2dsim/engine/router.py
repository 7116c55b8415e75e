"""Where a node's own tasks go: its CPU, its link, or a wait for the next epoch."""

import math
from collections.abc import Callable
from operator import attrgetter

from d2dsim.engine.clock import Clock
from d2dsim.engine.link import Link
from d2dsim.engine.node import Node
from d2dsim.engine.radio import Radio
from d2dsim.engine.task import Ledger, Task
from d2dsim.records.tables import LOST
from d2dsim.scenario import Scenario

__all__ = ["Router"]


class Router:
    def __init__(self, scenario: Scenario, clock: Clock, radio: Radio, ledger: Ledger) -> None:
        control, workload = scenario.control, scenario.workload
        self._clock, self._radio, self._ledger = clock, radio, ledger
        self._uses_links = control.between_epochs == "link"
        self._max_backlog = control.max_backlog or math.inf
        has_deadlines = workload.deadline is not None or workload.deadline_column is not None
        self._minds_deadlines = control.deadline_aware and has_deadlines
        self._selective = self._minds_deadlines or control.max_backlog is not None
        self._rate_share = scenario.radio.rate_margin if scenario.radio.rate == "fixed" else 1.0
        #: Whether new tasks wait for an epoch; true only while one is coming.
        self.holding = False
        #: Called with a node that has just kept or held a task.
        self.on_unserved: Callable[[Node], None] | None = None

    def admit(self, node: Node, task: Task) -> None:
        """Route a task that has just arrived."""
        link = node.link
        if node.died_at < math.inf:
            self._ledger.end(task, LOST)
        elif link and self._uses_links and link.open and self._suits(link, task, node.queued_bits):
            self._radio.submit(link, task)
        else:
            if self.holding and node.present:
                node.held.add(task)
            else:
                node.enqueue(task)
            if self.on_unserved is not None:
                self.on_unserved(node)

    def reroute(self, node: Node) -> None:
        """Route a node's own unstarted tasks again. Those that stay keep their place at the CPU."""
        link = node.link if node.link and node.link.open else None
        if not node.held.tasks:
            settled = not (self._selective or node.movable_count) if link else not node.outbox.tasks
            if settled:
                return
        loose = sorted(node.outbox.take_all() + node.held.take_all(), key=attrgetter("number"))
        sent = set()
        if link is not None:
            queued = [task for task in node.queue if task.movable]
            ahead = node.queued_bits - node.movable_bits
            for task in sorted(loose + queued, key=attrgetter("number")):
                if self._suits(link, task, ahead):
                    self._radio.submit(link, task)
                    sent.add(task)
                else:
                    ahead += task.bits
            if not sent.isdisjoint(queued):
                node.withdraw(sent)
        for task in loose:
            if task not in sent:
                node.enqueue(task)

    def release(self, node: Node) -> None:
        """Compute what a node holds, since no epoch will send it."""
        for task in node.held.take_all():
            node.enqueue(task)

    def _suits(self, link: Link, task: Task, bits_ahead_at_cpu: float) -> bool:
        """Whether `max_backlog` and the task's deadline let it join the link's queue."""
        if not self._selective:
            return True
        now, helper = self._clock.now, link.helper
        rate = link.planned_rate * self._rate_share
        if rate == 0:
            return False
        inbound = self._radio.bits_in_flight(link) + link.sender.outbox.bits
        link_wait = max(self._radio.silent_until - now, 0.0) + inbound / rate
        promised = link.sender.outbox.bits + (link.task.bits if link.task else 0.0)
        helper_wait = helper.busy_seconds() + promised / helper.cpu_rate
        if max(link_wait, helper_wait) > self._max_backlog:
            return False
        if not self._minds_deadlines:
            return True
        there = max(link_wait + task.bits / rate, helper_wait) + task.bits / helper.cpu_rate
        here = link.sender.busy_seconds(bits_ahead_at_cpu + task.bits)
        return not (now + there > task.deadline and here < there)
