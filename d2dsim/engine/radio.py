"""The links in force, and the tasks that cross them."""

import math
from collections.abc import Callable

from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.link import Link
from d2dsim.engine.node import Node
from d2dsim.engine.task import Task
from d2dsim.engine.transmission import Transmission
from d2dsim.optimize import Plan
from d2dsim.records.writer import TableWriter
from d2dsim.world import World

__all__ = ["Radio"]


class Radio:
    """A link carries one task at a time. Only links that are sending interfere or spend energy."""

    def __init__(self, world: World, clock: Clock, table: TableWriter) -> None:
        self.plan: Plan | None = None
        self.links: list[Link] = []
        #: Whether anything is being sent, or may be about to be.
        self.active = False
        self.silent_until = 0.0
        #: From this time on, a degraded rate calls `on_degraded`, once.
        self.watch_from = math.inf
        self.on_degraded: Callable[[], None] | None = None
        #: Called with a sender whose tasks have fallen back to its CPU.
        self.on_fallback: Callable[[Node], None] | None = None
        #: The last time at which the channel was measured or used.
        self.used_until = 0.0
        self._world, self._clock, self._table = world, clock, table
        self._circuit_power = world.scenario.radio.circuit_power
        self._max_backlog = world.scenario.control.max_backlog or math.inf
        self._transmission: Transmission | None = None
        self._changed = False
        self._timer = Timer(clock, Phase.COMPLETION, self._wake)
        self._silence = Timer(clock, Phase.APPLY, self._review)

    def install(self, plan: Plan, links: list[Link], latency: float) -> None:
        """Replace the links. A task in flight carries on over its pair's new link."""
        self.pause()
        for link in links:
            old = link.sender.link
            if old is not None and old.task is not None:
                link.task, link.bits_left, link.pinned = old.task, old.bits_left, True
        self.retire_links()
        self.plan, self.links = plan, links
        for link in links:
            link.sender.link = link
        self.used_until = self._clock.now
        self.silent_until = self._clock.now + latency
        if latency:
            self._silence.set(self.silent_until)

    def retire_links(self) -> None:
        for link in self.links:
            self._table.add(*link.table_row(self._clock.now))
            link.sender.link = None
        self.links = []

    def submit(self, link: Link, task: Task) -> None:
        link.sender.outbox.add(task)
        if link.task is None:
            self._review()

    def bits_in_flight(self, link: Link) -> float:
        sending = self._transmission
        if sending is not None and link in sending.links:
            return sending.bits_left(sending.links.index(link), self._clock.now)
        return 0.0 if link.task is None else link.bits_left

    def share_of_planned_rate(self, link: Link) -> float:
        """The link's mean rate so far under this plan, over the planned rate; 1 if unknown."""
        bits, seconds, sending = link.sent_bits, link.sending_s, self._transmission
        if sending is not None and link in sending.links:
            bits += link.bits_left - self.bits_in_flight(link)
            seconds += self._clock.now - sending.start
        return bits / seconds / link.planned_rate if seconds and link.planned_rate else 1.0

    def start(self) -> None:
        """Start or resume sending, if anything has changed."""
        if self._changed:
            self._restart()
        self.active = self._transmission is not None

    def look_ahead(self, horizon: float) -> None:
        """Schedule the radio's next event, if it comes before any other and by `horizon`."""
        assert self._transmission is not None
        if not self._timer.pending:
            horizon = min(horizon, self._clock.peek())
            due = self._transmission.next_event(horizon)
            if due <= horizon:
                self._timer.set(due)

    def pause(self) -> None:
        """Book the sending up to now. It resumes at the end of this instant."""
        self._review()
        sending, now = self._transmission, self._clock.now
        if sending is None:
            return
        for index, link in enumerate(sending.links):
            link.account(sending.start, now, sending.bits_left(index, now), self._circuit_power)
            link.sender.set_radio(0.0, 0.0)
            link.helper.set_radio(0.0, 0.0)
        self._transmission, self.used_until = None, now
        self._timer.cancel()

    def take_task(self, link: Link) -> Task | None:
        """Take the task in flight off a paused link."""
        task, link.task = link.task, None
        if task is not None:
            task.send_end = self._clock.now
        return task

    def fall_back(self, link: Link) -> None:
        """Give a paused link's task in flight, and then its queue, to the sender's own CPU."""
        task = self.take_task(link)
        for each in ([] if task is None else [task]) + link.sender.outbox.take_all():
            link.sender.enqueue(each)
        if self.on_fallback is not None:
            self.on_fallback(link.sender)

    def _review(self, _: object = None) -> None:
        self._changed = self.active = True

    def _restart(self) -> None:
        self.pause()
        self._changed = False
        now = self._clock.now
        if now < self.silent_until:
            return
        for link in self.links:
            if link.task is None and link.sender.outbox.tasks:
                self._load(link)
        sending = [link for link in self.links if link.task is not None]
        for link in sending:
            link.sender.set_radio(link.power, self._circuit_power / 2)
            link.helper.set_radio(0.0, self._circuit_power / 2)
        if sending:
            assert self.plan is not None
            self._transmission = Transmission(self._world, self.plan, sending, now, self.watch_from)

    def _load(self, link: Link) -> None:
        if link.helper.busy_seconds() > self._max_backlog:
            self.fall_back(link)
            return
        task = link.task = link.sender.outbox.pop()
        task.movable, task.send_start = False, self._clock.now
        link.bits_left = task.bits

    def _wake(self, _: object) -> None:
        sending, now = self._transmission, self._clock.now
        assert sending is not None
        self.pause()
        for link, abort_time in zip(sending.links, sending.abort_times, strict=True):
            if link.bits_left == 0:
                task = self.take_task(link)
                assert task is not None
                link.helper.enqueue(task)
            elif abort_time <= now:
                link.aborted = True
                self.fall_back(link)
        if sending.alarm_time <= now and self.on_degraded is not None:
            self.watch_from = math.inf
            self.on_degraded()
