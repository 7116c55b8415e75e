"""Whom `queue-aware` takes a placement to delay, in queues that have an order."""

import numpy as np
import pandas as pd
import pytest

from d2dsim import Policy
from d2dsim.control.queue_aware import queues
from tests.builders import quietly
from tests.control.test_queue_aware import pair
from tests.control.test_queue_aware_direct import fixed_rate


def total_delay(jobs):
    """Of these (arrival, level, seconds), at one pre-emptive server."""
    now, total, present, coming = 0.0, 0.0, [], sorted(jobs, key=lambda job: job[0])[::-1]
    while present or coming:
        next_s = coming[-1][0] if coming else np.inf
        if present and now + (first := min(present))[3] <= next_s:
            now += first[3]
            total += now - first[2]
            present.remove(first)
            continue
        if present:
            first[3] -= next_s - now
        now, level, seconds = coming.pop()
        present.append([level, -len(coming), now, seconds])
    return total


def test_the_harm_is_that_of_a_simulated_queue_with_three_levels(monkeypatch):
    """A job of 1.5 s finds 1 s ahead of it, and two jobs of 1 s that it overtakes."""
    rng, queued, added = np.random.default_rng(1), [(0, 0, 1), (0, 2, 1), (0, 2, 1)], []
    for _ in range(4000):
        times = rng.uniform(0, 60, rng.poisson(0.45 * 60)).tolist()
        jobs = queued + [(time, n % 3, 1) for n, time in enumerate(times, rng.integers(3))]
        added.append(total_delay([*jobs, (0, 1, 1.5)]) - total_delay(jobs))
    monkeypatch.setattr(queues, "_SHARE_SUFFERED", 1.0)
    queue = queues.Queues(np.ones(1), nodes=1000)
    for n in range(3000):
        queue.age(1 / 0.45)
        queue.add(0, 1.0, level=n % 3)
    standing = queues.Standing(1, overtaken=2, overtaken_s=2.0, preempts=True)
    harm = queue.harm_s(np.zeros(1, int), np.ones(1), np.array([1.5]), standing=standing)
    assert harm == pytest.approx([np.mean(added) - 2.5], rel=0.04)


def with_videos(scenario, videos, order, at=1, **keys):
    """After a quiet time, so many tasks of 1 Mbit arrive at a node, and an urgent one at node 0."""
    times = [0.0, *[90.0] * videos]
    trace = pd.DataFrame({"time": times, "node": at, "bits": 1e6, "app": "video"})
    trace.loc[len(trace)] = 90.01, 0, 0.99e6, "alarm"
    keys |= {"workload.arrivals": "trace", "workload.file": trace, "workload.class_column": "app"}
    keys |= {"classes.alarm.priority": 0, "classes.alarm.deadline": 50}
    keys |= {"classes.video.priority": 1, "classes.video.deadline": 99}
    return scenario.replace(keys | {"network.queue_order": order, "network.helper": [False, True]})


@pytest.mark.parametrize(
    ("order", "preemptive", "at", "expected"),
    [
        ("fifo", False, 1, (0, 0, 0, 0)),
        ("priority", False, 1, (3, 3, 0, 0)),
        ("edf", True, 1, (4, 3.99, 0, 0)),
        ("shortest", False, 0, (4, 4, 3, 0.3)),
    ],
)
def test_the_view_counts_what_a_task_would_overtake(order, preemptive, at, expected):
    seen = []

    class Sender(Policy):
        def route(self, task, view):
            seen.append(view.overtaken(task, [1]))
            return 1

    scenario = fixed_rate(control__policy=Sender, network__preemptive=preemptive)
    quietly(with_videos(scenario, 4, order, at))
    assert np.hstack(seen[-1]) == pytest.approx(expected)


@pytest.mark.parametrize("order", ["priority", "edf", "shortest"])
@pytest.mark.parametrize(("videos", "executor"), [(2, 1), (12, 0)])
def test_an_urgent_task_stays_at_home_rather_than_delay_many(order, videos, executor):
    """The helper saves it 0.76 J, and each video that it overtakes loses 0.1 J."""
    scenario = with_videos(fixed_rate(), videos, order)
    selfish = scenario.replace({"control.policy": "least-cost"})
    assert quietly(scenario).tasks.query("origin == 0").executor.item() == executor
    assert quietly(selfish).tasks.query("origin == 0").executor.item() == 1


def test_over_planned_links_no_task_is_held_past_its_deadline():
    scenario = pair(control__interval=5, control__params__patience=500, workload__rate=[0.1, 0])
    free = quietly(scenario).tasks
    assert (free.finish_s - free.arrival_s > 4).any()
    assert quietly(scenario.replace({"workload.deadline": 4})).summary["miss_rate"] == 0
