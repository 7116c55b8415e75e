"""Who may use the radio next: a node sends one transfer or receives some, and never both."""

import math
from bisect import insort
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import attrgetter

from d2dsim.engine.devices.node import Node
from d2dsim.engine.links.link import Link
from d2dsim.engine.task import Job

__all__ = ["Ports", "Request", "Requests"]

# Without a limit, transfers that keep one or the other of its ends busy could starve the oldest.
_MOST_OVERTAKES = 2


@dataclass(eq=False, slots=True)
class Request:
    """A transfer that waits for the radio. A lower `ticket` is older."""

    job: Job
    tx: int
    rx: int
    ticket: int
    expected_s: float
    overtaken: int = 0


class Ports:
    """The radios of all nodes, whatever their cells."""

    def __init__(self, nodes: list[Node]) -> None:
        self._nodes = nodes
        #: The expected seconds of the requests that each node is an end of.
        self.requested_s = [0.0] * len(nodes)
        self._claims: dict[int, Request] = {}
        self._watchers: dict[int, dict[Callable[[], None], None]] = {}

    def are_free(
        self, tx: int, rx: int, retry: Callable[[], None], ticket: float = math.inf
    ) -> bool:
        """Whether a transfer of this age may start. If not, `retry` is called when it might."""
        sender, receiver = self._nodes[tx], self._nodes[rx]
        if sender.sending or sender.receiving or (self._claims and self._is_kept(tx, ticket)):
            blocked = tx
        elif (
            receiver.sending
            or receiver.receiving >= receiver.streams
            or (self._claims and self._is_kept(rx, ticket))
        ):
            blocked = rx
        else:
            return True
        self._watchers.setdefault(blocked, {})[retry] = None
        return False

    def occupy(self, link: Link, ticket: float = math.inf) -> None:
        """`link` begins a transfer of this age."""
        self._nodes[link.tx].sending = link
        self._nodes[link.rx].receiving += 1
        for claim in {self._claims.get(end) for end in link.pair} if self._claims else ():
            if claim is not None and claim.ticket < ticket:
                claim.overtaken += 1

    def release(self, link: Link) -> None:
        """Its transfer is over."""
        self._nodes[link.tx].sending = None
        self._nodes[link.rx].receiving -= 1
        if self._watchers:
            self._notify(link.tx, link.rx)

    def claim(self, request: Request) -> None:
        """Keep the ends of a cell's oldest request for it, once it has been overtaken enough."""
        for end in request.tx, request.rx:
            if request.ticket <= self._claims.get(end, request).ticket:
                self._claims[end] = request

    def forget(self, request: Request) -> None:
        """The request has started, or has been cancelled."""
        for end in request.tx, request.rx:
            self.requested_s[end] = max(self.requested_s[end] - request.expected_s, 0.0)
            if self._claims.get(end) is request:
                del self._claims[end]
                self._notify(end)

    def _is_kept(self, node: int, ticket: float) -> bool:
        claim = self._claims.get(node)
        return claim is not None and claim.ticket < ticket and claim.overtaken >= _MOST_OVERTAKES

    def _notify(self, *nodes: int) -> None:
        for node in nodes:
            for retry in self._watchers.pop(node, ()):
                retry()


class Requests:
    """One cell's requests. Those of a pair go in order, so only each pair's first need be tried."""

    def __init__(self) -> None:
        self._by_pair: dict[tuple[int, int], OrderedDict[Job, Request]] = {}
        #: The expected seconds of them all.
        self.expected_s = 0.0

    def __bool__(self) -> bool:
        return bool(self._by_pair)

    def add(self, request: Request) -> None:
        """Put it behind the others of its pair."""
        self._by_pair.setdefault((request.tx, request.rx), OrderedDict())[request.job] = request
        self.expected_s += request.expected_s

    def remove(self, job: Job) -> Request:
        """Take out the request for `job`."""
        pair = job.step.node, job.step.to
        request = self._by_pair[pair].pop(job)
        if not self._by_pair[pair]:
            del self._by_pair[pair]
        self.expected_s = self.expected_s - request.expected_s if self._by_pair else 0.0
        return request

    def firsts(self) -> list[Request]:
        """The first of each pair, from the oldest."""
        firsts = [next(iter(queue.values())) for queue in self._by_pair.values()]
        return sorted(firsts, key=attrgetter("ticket"))

    def in_turn(self) -> Iterator[Request]:
        """Like `firsts`, but when one is removed meanwhile, its pair's next also gets its turn."""
        turns = self.firsts()
        for request in turns:
            yield request
            queue = self._by_pair.get((request.tx, request.rx))
            if queue and request.job not in queue:
                insort(turns, next(iter(queue.values())), key=attrgetter("ticket"))

    def take_from(self, sender: int) -> Iterator[Request]:
        """Take out all those of one sender."""
        for pair in [pair for pair in self._by_pair if pair[0] == sender]:
            yield from map(self.remove, list(self._by_pair[pair]))
