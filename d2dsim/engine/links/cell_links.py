"""One cell's planned and direct links, and which of them are on the air."""

import math
from collections.abc import Callable

from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.devices.node import Node
from d2dsim.engine.dispatcher import Dispatcher
from d2dsim.engine.links.arbiter import Arbiter
from d2dsim.engine.links.coding import Coding
from d2dsim.engine.links.interferers import Interferers
from d2dsim.engine.links.link import Link
from d2dsim.engine.links.transmission import Transmission
from d2dsim.optimize import Plan
from d2dsim.records.tables import LOST, NONE, LinkRow, TransferRow
from d2dsim.world.grid import ROUNDING
from d2dsim.world.world import World

__all__ = ["CellLinks"]


class CellLinks:
    """A link carries one job at a time. Only links that are sending interfere or spend energy.

    Any change pauses all links, and they restart at the end of that instant.
    """

    def __init__(
        self,
        world: World,
        clock: Clock,
        nodes: list[Node],
        dispatcher: Dispatcher,
        interferers: Interferers,
        coding: Coding | None,
        arbiter: Arbiter,
        cell: int,
    ) -> None:
        self._world, self._clock, self._nodes, self._dispatcher = world, clock, nodes, dispatcher
        self._interferers, self._coding, self.arbiter, self._cell = (
            interferers,
            coding,
            arbiter,
            cell,
        )
        self._keys = world.scenario.radio
        self.plan: Plan | None = None
        #: The plan's links, and the direct links in flight.
        self.planned: list[Link] = []
        self.direct: list[Link] = []
        self.silent_until = 0.0
        #: The last time at which the channel was measured or used.
        self.used_until = 0.0
        #: Called once when a rate falls too low, from the time given to `watch_rates`.
        self.on_degraded: list[Callable[[], None]] = []
        #: Called with a sender whose link will not take the jobs that wait for it, and the cause.
        self.on_refusal: list[Callable[[Node, str], None]] = []
        #: Called with each row of the links table, and of the transfers table.
        self.on_link_end: list[Callable[[LinkRow], None]] = []
        self.on_stretch_end: list[Callable[[TransferRow], None]] = []
        self._watch_from = math.inf
        self._transmission: Transmission | None = None
        self._about_to_send: list[Link] = []
        self._restarting = False
        self._timer = Timer(clock, Phase.SENT, self._wake, cell)
        self._silence = Timer(clock, Phase.APPLY, self.restart_soon, cell)
        self._setup = Timer(clock, Phase.APPLY, self.restart_soon, cell)
        if interferers.has_cells and world.scenario.channel.interference_step == 0:
            interferers.on_change.append(self._hear_of_change)

    def install(self, plan: Plan, links: list[Link], latency: float) -> None:
        """Replace the planned links. A job in flight carries on over its pair's new link."""
        self.pause()
        for link in links:
            sender = self._nodes[link.tx]
            if (old := sender.link) is not None and old.job is not None:
                link.job, link.planned_j = old.job, old.planned_j
                link.pinned, sender.sending = True, link
                if old.set_up_at is not None:
                    link.begin_setup(self._clock.now, old.set_up_at)
                    old.end_setup(self._clock.now)
        self.retire_links()
        self.plan, self.planned = plan, links
        for link in links:
            self._nodes[link.tx].link = link
        self.used_until = self._clock.now
        self.silent_until = self._clock.now + latency
        if latency:
            self._silence.set(self.silent_until)
            for link in self.direct:  # a stretch has no break in it
                self._end_stretch(link)

    def retire_links(self) -> None:
        """Report the paused planned links, and forget them."""
        for link in self.planned:
            self._retire(link)
        self.planned = []

    def unload(self, link: Link) -> None:
        """Take the job off a link, whether or not it has arrived. A direct link ends with it."""
        self.pause()
        if link.set_up_at is not None:
            self._end_setup(link)
        self._end_stretch(link)
        if self._coding is not None:
            self._coding.end_transfer(link)
        link.job = None
        self.arbiter.ports.release(link)
        if link.epoch == NONE:
            self.direct.remove(link)
            self._report(link)

    def disconnect(self, node: Node) -> None:
        """Close the planned links of a node that has gone."""
        self.arbiter.ports.listening.end(node)
        for link in self.planned:
            if node.index in link.pair:
                self.pause()
                link.wanted = False
                self._refuse(link, "an end of its link left")

    def hand_over(self, node: Node, other: "CellLinks") -> None:
        """A node joins another cell, with its requests and busy planned links. Idle ones end."""
        if self.arbiter.requests.hand_over(node.index, other.arbiter.requests):
            other.restart_soon()
        for link in [link for link in self.planned if node.index in link.pair]:
            self.pause()
            self.planned.remove(link)
            if link.job is None:
                link.wanted = False
                self._refuse(link, "an end of its link joined another cell")
                self._retire(link)
            else:
                other.pause()
                other.planned.append(link)
                link.home = other._cell

    def watch_rates(self, time: float) -> None:
        """Compare rates with the plan's from `time` on, once sending next starts."""
        self._watch_from = time

    def bits_in_flight(self, link: Link) -> float:
        """What is left of the job that `link` is sending."""
        sending = self._transmission
        if sending is not None and link in sending.links:
            return sending.bits_left(self._clock.now)[sending.links.index(link)]
        return link.bits_left

    def share_of_planned_rate(self, link: Link) -> float:
        """The link's mean rate so far under this plan, over the planned rate; 1 if unknown."""
        bits, seconds, sending = link.sent_bits, link.sending_s, self._transmission
        if sending is not None and link in sending.links:
            bits += link.bits_left - self.bits_in_flight(link)
            seconds += self._clock.now - sending.start
        return bits / seconds / link.planned_rate if seconds and link.planned_rate else 1.0

    def pause(self) -> None:
        """Book the sending up to now. It resumes at the end of this instant."""
        self.restart_soon()
        sending, now = self._transmission, self._clock.now
        if sending is None:
            return
        for link, bits_left in zip(sending.links, sending.stop(now), strict=True):
            link.account(sending.start, now, bits_left)
            link.switch(self._nodes, -1, link.power)
        self._transmission, self.used_until = None, now
        self._timer.cancel()

    def restart_soon(self) -> None:
        """At the end of this instant, start whatever can be sent."""
        if not self._restarting:
            self._restarting = True
            self._clock.starting.appendleft(self._restart)  # ahead of the CPUs

    def _hear_of_change(self, cell: int) -> None:
        if cell != self._cell and self._transmission is not None and not self._restarting:
            self._restarting = True
            self._clock.starting.append(self._restart)

    def _restart(self) -> None:
        self.pause()
        now = self._clock.now
        if now >= self.silent_until:
            self.arbiter.start(self.planned, self.direct, self.restart_soon)
        sending = [link for link in self.planned if link.job is not None] + self.direct
        if self._keys.setup_time:
            sending = self._finish_setups(sending)
        if now < self.silent_until:
            sending = []
        self._restarting = False
        self._interferers.announce(self._cell, sending, now)
        self._about_to_send = sending
        if sending:
            # Last, so that every cell has announced its senders.
            self._clock.starting.append(self._transmit)

    def _transmit(self) -> None:
        now, sending, self._about_to_send = self._clock.now, self._about_to_send, []
        if not sending:
            return
        for link in sending:
            link.switch(self._nodes, 1, link.power)
        self._transmission = Transmission(
            self._world, sending, now, self._watch_from, self._interferers, self._coding
        )
        self._timer.set(self._transmission.look_ahead(now))

    def _finish_setups(self, links: list[Link]) -> list[Link]:
        """Those of `links` whose receivers are awake."""
        ready, next_ready = [], math.inf
        for link in links:
            if link.set_up_at is not None and link.set_up_at <= self._clock.now * (1 + ROUNDING):
                self._end_setup(link)
            if link.set_up_at is None:
                ready.append(link)
            else:
                next_ready = min(next_ready, link.set_up_at)
        self._setup.set(next_ready)
        return ready

    def _end_setup(self, link: Link) -> None:
        link.end_setup(self._clock.now)
        link.switch(self._nodes, -1)

    def _wake(self) -> None:
        sending, now = self._transmission, self._clock.now
        assert sending is not None
        soon = now * (1 + ROUNDING)
        if soon < sending.changes_at:
            self._timer.set(sending.look_ahead(now))
            return
        self.pause()
        for link, abort_time in zip(sending.links, sending.abort_times, strict=True):
            if (job := link.job) is None:  # its task has ended with another of its jobs
                continue
            if link.bits_left == 0:
                self.unload(link)
                self._dispatcher.step_done(job)
            elif link.is_hopeless:
                link.aborted, cause = True, "the receiver was out of reach"
                if job.join is None:
                    self._dispatcher.abort(job, cause)
                else:
                    self._dispatcher.end(job.task, LOST, cause)
            elif abort_time <= soon:
                link.aborted = True
                self._dispatcher.abort(job, "it had used up the energy that it was allowed")
                self._refuse(link, "its link was closed by an abort")
        if sending.alarm_time <= soon:
            self._watch_from = math.inf
            for notify in self.on_degraded:
                notify()

    def _refuse(self, link: Link, cause: str) -> None:
        for notify in self.on_refusal:
            notify(self._nodes[link.tx], cause)

    def _retire(self, link: Link) -> None:
        if link.job is not None:
            self._end_stretch(link)
        self._report(link)
        self._nodes[link.tx].link = None

    def _report(self, link: Link) -> None:
        row = link.table_row(self._clock.now)
        for notify in self.on_link_end:
            notify(row)

    def _end_stretch(self, link: Link) -> None:
        if self.on_stretch_end and (row := link.end_stretch(self._clock.now)) is not None:
            for notify in self.on_stretch_end:
                notify(row)
