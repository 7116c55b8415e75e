"""Where a node's own tasks go: its CPU, its link, or a wait for the next epoch."""

import heapq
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

_NUMBER = attrgetter("number")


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
        elif link and self._uses_links and link.open and self._suits(link, task):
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
        loose = sorted(node.outbox.take_all() + node.held.take_all(), key=_NUMBER)
        sent = set()
        if link is not None:
            ahead = node.queued_bits - node.movable_bits
            queued = (task for task in node.queue if task.movable)
            for task in heapq.merge(loose, queued, key=_NUMBER):
                if self._is_full(link):
                    break
                if self._is_in_time(link, task, ahead):
                    self._radio.submit(link, task)
                    sent.add(task)
                else:
                    ahead += task.bits
            node.withdraw(sent.difference(loose))
        for task in loose:
            if task not in sent:
                node.enqueue(task)

    def release(self, node: Node) -> None:
        """Compute what a node holds, since no epoch will send it."""
        for task in node.held.take_all():
            node.enqueue(task)

    def _suits(self, link: Link, task: Task) -> bool:
        return not self._is_full(link) and self._is_in_time(link, task, link.sender.queued_bits)

    def _is_full(self, link: Link) -> bool:
        """Whether a task that joined now would wait beyond `max_backlog` for link or helper."""
        return self._max_backlog < math.inf and max(self._waits(link)) > self._max_backlog

    def _is_in_time(self, link: Link, task: Task, bits_ahead_at_cpu: float) -> bool:
        """False if sending would make the task late, and its own CPU would finish it sooner."""
        if not self._minds_deadlines:
            return True
        link_wait, helper_wait = self._waits(link)
        delivered = link_wait + self._sending_time(link, task.bits)
        there = max(delivered, helper_wait) + task.bits / link.helper.cpu_rate
        here = link.sender.busy_seconds(bits_ahead_at_cpu + task.bits)
        return not (self._clock.now + there > task.deadline and here < there)

    def _waits(self, link: Link) -> tuple[float, float]:
        """Seconds until the link, and the helper's CPU, have done what they are promised."""
        queued, helper = link.sender.outbox.bits, link.helper
        silence = max(self._radio.silent_until - self._clock.now, 0.0)
        link_wait = silence + self._sending_time(link, queued + self._radio.bits_in_flight(link))
        inbound = queued + (link.task.bits if link.task else 0.0)
        return link_wait, helper.busy_seconds(helper.queued_bits + inbound)

    def _sending_time(self, link: Link, bits: float) -> float:
        rate = link.planned_rate * self._rate_share
        return bits / rate if rate else math.inf
