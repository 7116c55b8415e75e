"""One cell's radio: its planned and direct links, and which of them are on the air."""

import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.devices.node import Node
from d2dsim.engine.devices.waiting import FOR_LINK
from d2dsim.engine.dispatcher import Dispatcher
from d2dsim.engine.links.access import Ports, Request, Requests
from d2dsim.engine.links.airwaves import Airwaves
from d2dsim.engine.links.coding import Coding
from d2dsim.engine.links.direct import DirectLinks
from d2dsim.engine.links.link import Link
from d2dsim.engine.links.transmission import Transmission
from d2dsim.engine.task import ACTIVE, Job, Step
from d2dsim.optimize import Plan
from d2dsim.records.tables import NONE, RETURN, LinkRow, TransferRow
from d2dsim.world import World
from d2dsim.world.grid import ROUNDING

__all__ = ["Medium", "Radio"]


class Medium(NamedTuple):
    """What the radios of all cells share."""

    world: World
    clock: Clock
    nodes: list[Node]
    dispatcher: Dispatcher
    airwaves: Airwaves
    ports: Ports
    direct: DirectLinks
    #: None unless links are coded.
    coding: Coding | None


class Radio:
    """A link carries one job at a time. Only links that are sending interfere or spend energy.

    Any change pauses all links, and they restart at the end of that instant.
    """

    def __init__(self, medium: Medium, cell: int) -> None:
        world, clock, airwaves = medium.world, medium.clock, medium.airwaves
        self._nodes, self._dispatcher, self._ports = medium.nodes, medium.dispatcher, medium.ports
        self._direct, self._coding = medium.direct, medium.coding
        self._world, self._clock, self._airwaves, self._cell = world, clock, airwaves, cell
        self._keys = world.scenario.radio
        self.plan: Plan | None = None
        #: The plan's links, the direct links in flight, and the transfers that wait for one.
        self.links: list[Link] = []
        self.direct_links: list[Link] = []
        self.requests = Requests()
        self.silent_until = 0.0
        #: The last time at which the channel was measured or used.
        self.used_until = 0.0
        #: Called once when a rate falls too low, from the time given to `watch_rates`.
        self.on_degraded: list[Callable[[], None]] = []
        #: Called with a sender whose link will not take the jobs in its outbox, and the cause.
        self.on_refusal: list[Callable[[Node, str], None]] = []
        #: Asked whether a link's helper can take the next job of the outbox.
        self.has_room: Callable[[Link], bool] | None = None
        #: Called with each row of the links table, and of the transfers table.
        self.on_link_end: list[Callable[[LinkRow], None]] = []
        self.on_stretch_end: list[Callable[[TransferRow], None]] = []
        self._watch_from = math.inf
        self._transmission: Transmission | None = None
        self._about_to_send: list[Link] = []
        self._listeners: list[int] = []
        self._restarting = False
        self._timer = Timer(clock, Phase.SENT, self._wake, cell)
        self._silence = Timer(clock, Phase.APPLY, self.restart_soon, cell)
        self._setup = Timer(clock, Phase.APPLY, self.restart_soon, cell)
        if airwaves.has_cells and world.scenario.channel.interference_step == 0:
            airwaves.on_change.append(self._hear_of_change)

    def install(self, plan: Plan, links: list[Link], latency: float) -> None:
        """Replace the planned links. A job in flight carries on over its pair's new link."""
        self.pause()
        for link in links:
            sender = self._nodes[link.tx]
            if (old := sender.link) is not None and old.job is not None:
                link.job, link.bits_left, link.planned_j = old.job, old.bits_left, old.planned_j
                link.pinned, sender.sending = True, link
        self.retire_links()
        self.plan, self.links = plan, links
        for link in links:
            self._nodes[link.tx].link = link
        self.used_until = self._clock.now
        self.silent_until = self._clock.now + latency
        if latency:
            self._silence.set(self.silent_until)
            for link in self.direct_links:  # a stretch has no break in it
                self._end_stretch(link)

    def retire_links(self) -> None:
        """Report the paused planned links, and forget them."""
        for link in self.links:
            self._retire(link)
        self.links = []

    def unload(self, link: Link) -> None:
        """Take the job off a link, whether or not it has arrived. A direct link ends with it."""
        self.pause()
        if link.set_up_at is not None:
            self._end_setup(link)
        self._end_stretch(link)
        if self._coding is not None:
            self._coding.end_transfer(link)
        link.job = None
        self._ports.release(link)
        if link.epoch == NONE:
            self.direct_links.remove(link)
            self._report(link)

    def disconnect(self, node: Node) -> None:
        """Close the planned links of a node that has gone."""
        for link in self.links:
            if node.index in link.pair:
                self.pause()
                link.wanted = False
                self._refuse(link, "an end of its link left")

    def hand_over(self, node: Node, other: "Radio") -> None:
        """A node joins another cell, with its requests and busy planned links. Idle ones end."""
        for request in self.requests.take_from(node.index):
            other.requests.add(request)
            other.restart_soon()
        for link in [link for link in self.links if node.index in link.pair]:
            self.pause()
            self.links.remove(link)
            if link.job is None:
                link.wanted = False
                self._refuse(link, "an end of its link joined another cell")
                self._retire(link)
            else:
                other.pause()
                other.links.append(link)
                link.home = other._cell

    def watch_rates(self, time: float) -> None:
        """Compare rates with the plan's from `time` on, once sending next starts."""
        self._watch_from = time

    def sending_time(self, link: Link, bits: float) -> float:
        """How long `link` is expected to take over `bits`."""
        rate = link.planned_rate * self._direct.rate_share
        return bits / rate if rate else math.inf

    def bits_in_flight(self, link: Link) -> float:
        """What is left of the job that `link` is sending."""
        sending = self._transmission
        if sending is not None and link in sending.links:
            return sending.bits_left(self._clock.now)[sending.links.index(link)]
        return 0.0 if link.job is None else link.bits_left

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
            self._switch(link, -1)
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
        now, nodes, sending = self._clock.now, self._nodes, []
        if self._keys.listen_power:
            self._update_listeners()
        if now >= self.silent_until and self.requests:
            self._serve_requests()
        for link in self.links if now >= self.silent_until else ():
            if link.job is None and nodes[link.tx].outbox.count:
                self._load_from_outbox(link)
            if link.job is not None:
                sending.append(link)
        if self.direct_links:
            ready = self._finish_setups()
            sending += ready if now >= self.silent_until else ()
        self._restarting = False
        self._airwaves.announce(self._cell, sending, now)
        self._about_to_send = sending
        if sending:
            # Last, so that every cell has announced its senders.
            self._clock.starting.append(self._transmit)

    def _transmit(self) -> None:
        now, sending, self._about_to_send = self._clock.now, self._about_to_send, []
        if not sending:
            return
        for link in sending:
            self._switch(link, 1, link.power)
        self._transmission = Transmission(
            self._world, sending, now, self._watch_from, self._airwaves, self._coding
        )
        self._timer.set(self._transmission.look_ahead(now))

    def _switch(self, link: Link, change: int, watts: float = 0.0) -> None:
        self._nodes[link.tx].meter.send(change, watts)
        self._nodes[link.rx].meter.receive(change)

    def _update_listeners(self) -> None:
        before, self._listeners = self._listeners, [link.rx for link in self.links if link.open]
        for helpers, change in ((before, -1), (self._listeners, 1)):
            for helper in helpers if before != self._listeners else ():
                self._nodes[helper].meter.listen(change)

    def _serve_requests(self) -> None:
        """Start every request that can go, from the oldest, over a planned link if there is one."""
        oldest_left = None
        for request in self.requests.in_turn():
            link = self._nodes[request.tx].open_link
            if link is not None and (link.rx != request.rx or request.job.power is not None):
                link = None
            full = len(self.direct_links) >= self._keys.subchannels and not self._keys.reuse
            if (link is None and full) or not self._ports.are_free(
                request.tx, request.rx, self.restart_soon, request.ticket
            ):
                if oldest_left is None:
                    self._ports.claim(oldest_left := request)
                continue
            self._ports.forget(self.requests.remove(request.job))
            request.job.state = ACTIVE
            self._load(link or self._new_direct_link(request), request.job, request.ticket)

    def _new_direct_link(self, request: Request) -> Link:
        now, keys, direct, job = self._clock.now, self._keys, self._direct, request.job
        tx, rx = request.tx, request.rx
        taken = Counter([link.subchannel for link in self.direct_links])
        planned = Counter([link.subchannel for link in self.links])
        band = min(range(keys.subchannels), key=lambda band: (taken[band], planned[band]))
        survey = direct.survey(now, tx, rx)
        layer = band if len(survey.gain) > 1 else 0
        gain = survey.gain[layer]
        power = float(direct.power(tx, gain)) if job.power is None else job.power
        link = Link(
            tx=tx,
            rx=rx,
            subchannel=band,
            power=power,
            circuit_power=keys.circuit_power,
            beamformer=survey.beamformer[layer],
            combiner=survey.combiner[layer],
            planned_rate=float(direct.rate(power, gain)),
            planned_at=now,
            cell=self._cell,
            home=self._cell,
            step=job.step,
        )
        self.direct_links.append(link)
        if cost := float(direct.signalling_j(tx, rx)):
            paid = self._nodes[tx].meter.pay(cost / 2) + self._nodes[rx].meter.pay(cost / 2)
            job.task.control_j += paid
            job.energy_j += paid
        if keys.setup_time:
            link.set_up_at = now + keys.setup_time
            self._switch(link, 1)
        return link

    def _finish_setups(self) -> list[Link]:
        """The direct links that are ready to send."""
        ready, next_ready = [], math.inf
        for link in self.direct_links:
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
        self._switch(link, -1)

    def _load_from_outbox(self, link: Link) -> None:
        if not self._ports.are_free(link.tx, link.rx, self.restart_soon):
            return
        if self.has_room is not None and not self.has_room(link):
            self._refuse(link, "its helper's backlog was above control.max_backlog")
            return
        job = self._nodes[link.tx].waiting.pop(FOR_LINK)
        steps: tuple[Step, ...] = link.step, self._nodes[link.rx].compute_step
        if job.result_bits:
            steps += (Step(RETURN, link.rx, link.tx, link.step.server),)
        self._dispatcher.set_out(job, steps, loaded=True)
        self._load(link, job)

    def _load(self, link: Link, job: Job, ticket: float = math.inf) -> None:
        link.job, link.bits_left, job.start_s = job, job.payload, self._clock.now
        planned_j = self.sending_time(link, link.bits_left) * (link.power + link.circuit_power)
        link.planned_j = planned_j if planned_j < math.inf else 0.0
        self._ports.occupy(link, ticket)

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
