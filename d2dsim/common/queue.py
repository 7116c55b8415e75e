"""The one queue, in front of every CPU, link and wire."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from itertools import chain
from operator import itemgetter
from typing import Any, Generic, Protocol, TypeVar

__all__ = ["NO_JOBS", "Entry", "Load", "Queue"]


class Queued(Protocol):
    """What a queue reads of a job."""

    #: A job with a lower ticket joined earlier. No two have the same.
    ticket: int
    bits: float


Job = TypeVar("Job", bound=Queued)
#: A job's rank, ticket, work and bits, and the job itself.
Entry = tuple[float, int, float, float, Any]
_FIRST, _WORK, _BITS, _JOB, _LAST = map(itemgetter, (0, 2, 3, 4, -1))
_LONGEST_BLOCK = 192


class Load(Generic[Job]):
    """The number of some jobs, their work and their bits, where their order does not matter."""

    __slots__ = ("bits", "count", "work")

    def __init__(self, count: int = 0, work: float = 0.0, bits: float = 0.0) -> None:
        self.count, self.work, self.bits = count, work, bits

    def add(self, job: Job, work: float) -> None:
        """Count `job`, for which its server has so much `work` to do."""
        self.count += 1
        self.work += work
        self.bits += job.bits

    def remove(self, job: Job, work: float) -> None:
        """Count it no more."""
        self.count -= 1
        if self.count:
            self.work -= work
            self.bits -= job.bits
        else:  # so that rounding leaves nothing behind
            self.work = self.bits = 0.0


class Queue(Generic[Job]):
    """Jobs in the order in which they will be served, with their totals.

    The lowest `rank_of(job)` goes first, and ties go by ticket. Without `rank_of` the order is
    first come, first served.

    The entries lie in short sorted blocks that are replaced and never changed. So no operation
    reads a long queue whole, and a `copy` shares the blocks.
    """

    __slots__ = ("_blocks", "_entries", "_totals", "bits", "count", "rank_of", "work")

    def __init__(self, rank_of: Callable[[Job], float] | None = None) -> None:
        self.rank_of = rank_of
        self.count, self.work, self.bits = 0, 0.0, 0.0
        self._blocks: list[tuple[Entry, ...]] = []
        self._entries: dict[Job, Entry] = {}
        #: The work and the bits of each block, if it has ranks and several blocks.
        self._totals: list[tuple[float, float]] = []

    def __iter__(self) -> Iterator[Job]:
        return map(_JOB, self.entries())

    def __reversed__(self) -> Iterator[Job]:
        return map(_JOB, chain.from_iterable(map(reversed, reversed(self._blocks))))

    def __contains__(self, job: Job) -> bool:
        return job in self._entries

    def entries(self) -> Iterator[Entry]:
        """Each job's entry in turn, which shows the job as it was when it joined."""
        return chain.from_iterable(self._blocks)

    def first(self) -> Entry:
        """The entry of the next job. Entries of different queues compare by who goes first."""
        return self._blocks[0][0]

    def add(self, job: Job, work: float) -> None:
        """Put `job` in its place. Its server has so much `work` to do for it."""
        rank_of, blocks, bits = self.rank_of, self._blocks, job.bits
        entry = 0.0 if rank_of is None else rank_of(job), job.ticket, work, bits, job
        self._entries[job] = entry
        if not blocks:
            self.count, self.work, self.bits = 1, work, bits
            blocks.append((entry,))
            return
        self.count += 1
        self.work += work
        self.bits += bits
        which, block = -1, blocks[-1]
        if block[-1] < entry:
            block += (entry,)
        else:
            which, place = self._find(entry)
            block = (*blocks[which][:place], entry, *blocks[which][place:])
        blocks[which] = block
        if self.count > _LONGEST_BLOCK or len(blocks) > 1:
            self._tidy(which % len(blocks))

    def pop(self) -> Job:
        """Take out the next job."""
        blocks = self._blocks
        _, _, work, bits, job = blocks[0][0]
        self._entries.pop(job, None)
        if self.count == 1:  # so that rounding leaves nothing behind
            self.count, self.work, self.bits = 0, 0.0, 0.0
            blocks.clear()
            return job
        self.count -= 1
        self.work -= work
        self.bits -= bits
        blocks[0] = blocks[0][1:]
        if len(blocks) > 1:
            self._tidy(0)
        return job

    def remove(self, job: Job, work: float = 0.0) -> None:
        """Take out `job`, wherever it stands. Unlike a `Load`, a queue remembers its `work`."""
        blocks, entry = self._blocks, self._entries[job]
        if entry is blocks[0][0]:
            self.pop()
            return
        which, place = self._find(entry[:2])
        del self._entries[job]
        self.count -= 1
        self.work -= entry[2]
        self.bits -= entry[3]
        blocks[which] = blocks[which][:place] + blocks[which][place + 1 :]
        if len(blocks) > 1:
            self._tidy(which)

    def ahead_of(self, rank: float) -> Load[Job]:
        """The jobs that would be served before a new one of this `rank`."""
        blocks, key = self._blocks, (rank, math.inf)
        if self.rank_of is None or not blocks or blocks[-1][-1] < key:
            return Load(self.count, self.work, self.bits)
        which, place = self._find(key)
        head, totals = blocks[which][:place], self._totals[:which]
        return Load(
            sum(map(len, blocks[:which])) + place,
            sum(map(_WORK, head), sum(map(_FIRST, totals))),
            sum(map(_BITS, head), sum(map(_LAST, totals))),
        )

    def work_ahead_of(self, rank: float) -> float:
        """The work of those jobs alone."""
        return self.work if self.rank_of is None else self.ahead_of(rank).work

    def copy(self) -> Queue[Job]:
        """The queue as it stands, from which jobs can be popped but not removed."""
        if not self.count:
            return NO_JOBS
        other: Queue[Job] = Queue(self.rank_of)
        other.count, other.work, other.bits = self.count, self.work, self.bits
        other._blocks, other._totals = self._blocks.copy(), self._totals.copy()
        return other

    def plus(self, job: Job, work: float, rank_of: Callable[[Job], float] | None) -> Queue[Job]:
        """A `copy` with one more job. `rank_of` is the order, in case this queue is `NO_JOBS`."""
        other = self.copy() if self.count else Queue(rank_of)
        other.add(job, work)
        return other

    def _find(self, key: tuple[Any, ...]) -> tuple[int, int]:
        """The block and the place of the first entry that is not before `key`."""
        which = bisect_left(self._blocks, key, key=_LAST)
        return which, bisect_left(self._blocks[which], key)

    def _tidy(self, which: int) -> None:
        """A block of a long queue has changed. An empty one is left out, and a long one is cut."""
        block = self._blocks[which]
        pieces = [block] if block else []
        if len(block) > _LONGEST_BLOCK:
            pieces = [block[: len(block) // 2], block[len(block) // 2 :]]
        self._blocks[which : which + 1] = pieces
        if self.rank_of is not None:
            self._totals[which : which + 1] = [
                (sum(map(_WORK, piece)), sum(map(_BITS, piece))) for piece in pieces
            ]


#: The copy of any empty queue. Nothing may be added to it.
NO_JOBS: Queue[Any] = Queue()
