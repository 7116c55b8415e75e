"""Which of a cell's waiting transfers start next, and on which links."""

from collections.abc import Callable

from d2dsim.common.queue import Entry
from d2dsim.control.state.direct import DirectLinks
from d2dsim.engine.clock import Clock
from d2dsim.engine.devices.node import Node
from d2dsim.engine.devices.waiting import FOR_LINK
from d2dsim.engine.links.access import LAST, Ports, Requests
from d2dsim.engine.links.building import direct_link
from d2dsim.engine.links.link import Link
from d2dsim.engine.task import ACTIVE, Job
from d2dsim.records.tables import DIRECT, NONE, PLANNED, SEND
from d2dsim.scenario.surroundings import RadioKeys

__all__ = ["Arbiter"]


class Arbiter:
    """Starts the `requests` that can go, from the first, and then the planned links' next jobs."""

    def __init__(
        self,
        keys: RadioKeys,
        clock: Clock,
        nodes: list[Node],
        ports: Ports,
        rules: DirectLinks,
        cell: int,
    ) -> None:
        self._keys, self._clock, self._nodes, self._cell = keys, clock, nodes, cell
        self.ports, self._rules, self.requests = ports, rules, Requests()
        #: Gives a planned link the next job that waits for it, or None. The cell's router sets it.
        self.next_job: Callable[[Link], Job | None]

    def is_full(self, direct_links: int) -> bool:
        """Whether one more direct link would have to wait for a subchannel."""
        return direct_links >= self._keys.subchannels and not self._keys.reuse

    def start(self, planned: list[Link], direct: list[Link], retry: Callable[[], None]) -> None:
        """Put jobs on the `planned` links, and add to the `direct` ones.

        `retry` is called when a radio that held something up is free again.
        """
        if self.requests.by_pair:
            self._start_requests(planned, direct, retry)
        for link in planned:
            if (
                link.job is None
                and self._nodes[link.tx].waiting.queues[FOR_LINK].count
                and self.ports.are_free(link.tx, link.rx, retry, LAST)
                and (job := self.next_job(link)) is not None
            ):
                self._load(link, job, LAST)

    def _start_requests(
        self, planned: list[Link], direct: list[Link], retry: Callable[[], None]
    ) -> None:
        """A request goes over its pair's planned link if there is one."""
        has_claimed = False
        for turn in self.requests.in_turn():
            job: Job = turn[-1]
            tx, rx = job.step.node, job.step.to
            link = self._nodes[tx].open_link
            if link is not None and (link.rx != rx or job.power is not None):
                link = None
            has_room = link is not None or not self.is_full(len(direct))
            if has_room and self.ports.are_free(tx, rx, retry, turn):
                self.requests.remove(job)
                self.ports.forget(job)
                self._load(link or self._add_direct_link(job, planned, direct), job, turn)
            elif not has_claimed:
                self.ports.claim(turn)
                has_claimed = True

    def _add_direct_link(self, job: Job, planned: list[Link], direct: list[Link]) -> Link:
        now, rules, nodes = self._clock.now, self._rules, self._nodes
        link = direct_link(
            job, rules, self._keys, direct=direct, planned=planned, now=now, cell=self._cell
        )
        direct.append(link)
        if cost := float(rules.signalling_j(link.tx, link.rx)):
            paid = nodes[link.tx].meter.pay(cost / 2) + nodes[link.rx].meter.pay(cost / 2)
            job.task.control_j += paid
            job.energy_j += paid
        if job.step.kind == SEND:
            link.is_hopeless = not rules.can_deliver(now, link.tx, link.rx, link.planned_rate)
        return link

    def _load(self, link: Link, job: Job, turn: Entry) -> None:
        job.state, job.start_s = ACTIVE, self._clock.now
        job.transport = DIRECT if link.epoch == NONE else PLANNED
        rate = link.planned_rate * self._rules.rate_share
        link.job, link.planned_j = job, job.left / rate * link.watts if rate else 0.0
        now, ready_at = self._clock.now, self.ports.listening.wake(self._nodes[link.rx])
        self.ports.occupy(link, turn)
        if ready_at > now:
            link.begin_setup(now, ready_at)
            link.switch(self._nodes, 1)
