"""The queue against a plain sorted list."""

from dataclasses import dataclass
from operator import attrgetter

import numpy as np
import pytest

from d2dsim.common.queue import Queue


@dataclass(eq=False)
class Job:
    ticket: int
    bits: float
    work: float
    rank: float


@pytest.mark.parametrize("ranked", [False, True])
def test_it_agrees_with_a_sorted_list_and_a_copy_keeps_its_instant(ranked, monkeypatch):
    monkeypatch.setattr("d2dsim.common.queue._LONGEST_BLOCK", 4)
    rng = np.random.default_rng(1)
    queue, plain, copies = Queue(attrgetter("rank") if ranked else None), [], []
    for ticket in rng.permutation(1500).tolist():
        # It grows for a while and then shrinks, so that it is also emptied.
        if not plain or rng.random() < (0.7 if len(copies) % 500 < 200 else 0.3):
            job = Job(ticket, *rng.uniform(1, 2, 2).tolist(), float(rng.integers(6) * ranked))
            queue.add(job, job.work)
            plain = sorted([*plain, job], key=attrgetter("rank", "ticket"))
        elif rng.random() < 0.5:
            assert queue.pop() is plain.pop(0)
        else:
            queue.remove(job := plain.pop(rng.integers(len(plain))))
            assert job not in queue
        copies.append((queue.copy(), list(plain)))
    assert max(len(jobs) for _, jobs in copies) > 50
    for copy, jobs in copies:
        assert list(copy) == jobs == list(reversed(copy))[::-1]
        for rank in (0, 2.5, 3, 9):
            ahead, load = [job for job in jobs if job.rank <= rank], copy.ahead_of(rank)
            assert load.count == len(ahead)
            assert load.work == pytest.approx(sum(job.work for job in ahead))
            assert load.bits == pytest.approx(sum(job.bits for job in ahead))
