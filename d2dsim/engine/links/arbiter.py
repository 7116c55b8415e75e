"""Which of a cell's waiting transfers start next, and on which links."""

import math
from collections.abc import Callable
from operator import itemgetter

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
    """Starts the `requests` that can go, and the planned links' next jobs, in the order of ranks.

    Within a rank, the requests go first, from the oldest.
    """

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
        self.ports, self._rules, self.requests = ports, rules, Requests(ports.rank_of)
        #: Gives a planned link the next job that waits for it, or None. The cell's router sets it.
        self.next_job: Callable[[Link], Job | None]

    def is_full(self, direct_links: int) -> bool:
        """Whether one more direct link would have to wait for a subchannel."""
        return direct_links >= self._keys.subchannels and not self._keys.reuse

    def start(self, planned: list[Link], direct: list[Link], retry: Callable[[], None]) -> None:
        """Put jobs on the `planned` links, and add to the `direct` ones.

        `retry` is called when a radio that held something up is free again.
        """
        nodes = self._nodes
        queues = [(nodes[k.tx].waiting.queues[FOR_LINK], k) for k in planned if k.job is None]
        fed = [(queue.first()[0], link) for queue, link in queues if queue.count]
        fed.sort(key=itemgetter(0))
        if self.requests.by_pair:
            self._start_requests(fed, planned, direct, retry)
        for rank, link in fed:
            self._feed(link, rank, retry)

    def _feed(self, link: Link, rank: float, retry: Callable[[], None]) -> None:
        turn = (rank, *LAST[1:])
        if (
            link.job is None
            and self.ports.are_free(link.tx, link.rx, retry, turn)
            and (job := self.next_job(link)) is not None
        ):
            self._load(link, job, turn)

    def _start_requests(
        self,
        fed: list[tuple[float, Link]],
        planned: list[Link],
        direct: list[Link],
        retry: Callable[[], None],
    ) -> None:
        """Start the requests, each after those links of `fed` whose next jobs have a lower rank.

        A request goes over its pair's planned link if there is one.
        """
        has_claimed = False
        for turn in self.requests.in_turn():
            while fed and fed[0][0] < turn[0]:
                rank, first = fed.pop(0)
                self._feed(first, rank, retry)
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
            # Data for a stage has nowhere else to go, so it waits out a fade as a result does.
            rate = link.planned_rate if job.join is None else math.inf
            link.is_hopeless = not rules.can_deliver(now, link.tx, link.rx, rate)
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
