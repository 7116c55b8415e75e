"""Who may use the radio next: a node sends one transfer or receives some, and never both."""

import math
import sys
from bisect import insort
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

from d2dsim.common.queue import Entry, Queue
from d2dsim.control.state.order import Rank
from d2dsim.engine.devices.node import Node
from d2dsim.engine.links.link import Link
from d2dsim.engine.links.listening import Listening
from d2dsim.engine.task import Job

__all__ = ["LAST", "Ports", "Requests"]

#: Stands for the entry of a transfer that comes after all those that wait.
LAST: Entry = (math.inf, sys.maxsize, 0.0, 0.0, None)
# Without a limit, transfers that keep one or the other of its ends busy could starve the first.
_MOST_OVERTAKES = 2


class Ports:
    """The radios of all nodes, whatever their cells. A transfer's `Entry` gives its turn."""

    def __init__(self, nodes: list[Node], listening: Listening, rank_of: Rank) -> None:
        self._nodes, self.listening, self.rank_of = nodes, listening, rank_of
        #: The waiting transfers that each node is an end of, with their expected seconds.
        self.requested: dict[int, Queue[Job]] = defaultdict(partial(Queue, rank_of))
        self._claims: dict[int, Entry] = {}
        self._overtakes: dict[Job, int] = {}
        self._watchers: dict[int, dict[Callable[[], None], None]] = {}

    def are_free(self, tx: int, rx: int, retry: Callable[[], None], turn: Entry) -> bool:
        """Whether a transfer may start. If not, `retry` is called when it might."""
        sender, receiver = self._nodes[tx], self._nodes[rx]
        if sender.sending or sender.receiving or (self._claims and self._is_kept(tx, turn)):
            blocked = tx
        elif (
            receiver.sending
            or receiver.receiving >= receiver.streams
            or (self._claims and self._is_kept(rx, turn))
        ):
            blocked = rx
        else:
            return True
        self._watchers.setdefault(blocked, {})[retry] = None
        return False

    def occupy(self, link: Link, turn: Entry) -> None:
        """`link` begins a transfer."""
        self._nodes[link.tx].sending = link
        self._nodes[link.rx].receiving += 1
        for end in link.pair if self.listening.until else ():
            self.listening.end(self._nodes[end])
        for claim in {self._claims.get(end) for end in link.pair} if self._claims else ():
            if claim is not None and claim < turn:
                self._overtakes[claim[-1]] = self._overtakes.get(claim[-1], 0) + 1

    def release(self, link: Link) -> None:
        """Its transfer is over."""
        self._nodes[link.tx].sending = None
        self._nodes[link.rx].receiving -= 1
        if not self._nodes[link.rx].receiving:
            self.listening.begin(self._nodes[link.rx])
        if self._watchers:
            self._notify(link.tx, link.rx)

    def request(self, job: Job, expected_s: float) -> None:
        """A transfer begins to wait."""
        for end in job.step.node, job.step.to:
            self.requested[end].add(job, expected_s)

    def claim(self, turn: Entry) -> None:
        """Keep its ends for a cell's first waiting transfer, once that is overtaken enough."""
        step = turn[-1].step
        for end in step.node, step.to:
            if turn <= self._claims.get(end, turn):
                self._claims[end] = turn

    def forget(self, job: Job) -> None:
        """The transfer has started, or has been cancelled."""
        self._overtakes.pop(job, None)
        for end in job.step.node, job.step.to:
            self.requested[end].remove(job)
            if self._claims.get(end, LAST)[-1] is job:
                del self._claims[end]
                self._notify(end)

    def _is_kept(self, node: int, turn: Entry) -> bool:
        claim = self._claims.get(node, LAST)
        return claim < turn and self._overtakes.get(claim[-1], 0) >= _MOST_OVERTAKES

    def _notify(self, *nodes: int) -> None:
        for node in nodes:
            for retry in self._watchers.pop(node, ()):
                retry()


class Requests:
    """One cell's waiting transfers. The work of each is its expected seconds."""

    def __init__(self, rank_of: Rank) -> None:
        self.all: Queue[Job] = Queue(rank_of)
        #: Those of a pair go in order, so only each pair's first need be tried.
        self.by_pair: dict[tuple[int, int], Queue[Job]] = {}

    def add(self, job: Job, expected_s: float) -> None:
        """Have a transfer wait."""
        if (pair := (job.step.node, job.step.to)) not in self.by_pair:
            self.by_pair[pair] = Queue(self.all.rank_of)
        self.by_pair[pair].add(job, expected_s)
        self.all.add(job, expected_s)

    def remove(self, job: Job) -> None:
        """Take it out."""
        queue = self.by_pair[pair := (job.step.node, job.step.to)]
        queue.remove(job)
        self.all.remove(job)
        if not queue.count:
            del self.by_pair[pair]

    def in_turn(self) -> Iterator[Entry]:
        """Each pair's first, in order. If one is removed meanwhile, the pair's next takes part."""
        turns = sorted([queue.first() for queue in self.by_pair.values()])
        for turn in turns:
            job = turn[-1]
            queue = self.by_pair[job.step.node, job.step.to]
            yield turn
            if queue.count and job not in queue:
                insort(turns, queue.first())

    def hand_over(self, sender: int, other: "Requests") -> bool:
        """Give all those of one sender to another cell, and return whether there were any."""
        queues = [queue for pair, queue in self.by_pair.items() if pair[0] == sender]
        for *_, expected_s, _, job in [entry for queue in queues for entry in queue.entries()]:
            self.remove(job)
            other.add(job, expected_s)
        return bool(queues)
