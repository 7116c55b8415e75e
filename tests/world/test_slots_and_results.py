import math

import numpy as np
import pandas as pd
import pytest

from d2dsim import InputError, Scenario
from d2dsim.world.classes import join_blocks
from d2dsim.world.grid import Grid
from d2dsim.world.world import World


def workload(duration=100, **keys):
    network = {"nodes": 2, "cpu_rate": 1e6}
    data = {"duration": duration, "network": network, "workload": keys}
    return World(Scenario.from_dict(data)).workload


def tasks_of(made):
    return join_blocks(list(iter(made.feed().next_block, None)))


@pytest.mark.parametrize(("duration", "slots"), [(0.3, 3), (0.35, 4), (300, 3000)])
def test_a_certain_task_comes_at_the_start_of_every_slot(duration, slots):
    made = workload(duration, slot=0.1, rate=[10, 0])
    assert tasks_of(made).time.tolist() == [Grid(0.1).time(index) for index in range(slots)]
    assert made.tasks == pytest.approx(slots)


@pytest.mark.parametrize("keys", [{"rate": 300}, {"load": 0.3, "size": 1000}])
def test_slots_bring_tasks_independently_with_their_probability(keys):
    tasks = tasks_of(workload(slot="2 ms", **keys))
    filled = np.zeros((2, 50_000))
    np.add.at(filled, (tasks.node, np.rint(tasks.time / 0.002).astype(int)), 1)
    assert filled.max() == 1
    assert filled.mean() == pytest.approx(0.6, abs=4 * math.sqrt(0.24 / 100_000))
    for other in (filled[1], np.roll(filled[0], 1)):
        assert abs(np.corrcoef(filled[0], other)[0, 1]) < 4 / math.sqrt(50_000)


def test_a_daily_profile_scales_the_probability():
    tasks = tasks_of(workload(300, slot=0.01, rate=50, daily_profile=[2, 0, 1], day_length=300))
    counts = np.histogram(tasks.time, [0, 100, 200, 300])[0]
    assert counts[:2].tolist() == [20_000, 0]
    assert counts[2] == pytest.approx(10_000, abs=4 * math.sqrt(5000))


@pytest.mark.parametrize("keys", [{"rate": 11}, {"rate": 6, "daily_profile": [1, 0]}])
def test_a_probability_above_one_is_refused(keys):
    with pytest.raises(InputError, match=r"workload\.slot.*above 1"):
        workload(slot=0.1, **keys)


def test_a_tiny_probability_brings_nothing():
    assert not len(tasks_of(workload(slot=1e-3, rate=1e-20)).time)


@pytest.mark.parametrize(
    "keys",
    [{"rate": 5}, {"arrivals": "batch"}, {"file": pd.DataFrame({"time": range(50), "bits": 8})}],
)
def test_results_are_drawn_for_each_task_and_move_nothing_else(keys):
    made = workload(result_ratio=[0.25, {"uniform": [1, 2]}], **keys)
    plain, tasks = tasks_of(workload(**keys)), tasks_of(made)
    assert not plain.result.any()
    np.testing.assert_array_equal(plain[:5], tasks[:5])
    ratios = tasks.result / tasks.bits
    assert (ratios[tasks.node == 0] == 0.25).all()
    drawn = ratios[tasks.node == 1]
    assert len(set(drawn)) == len(drawn) > 0 and ((drawn >= 1) & (drawn <= 2)).all()
    assert made.result_ratio.tolist() == [0.25, 1.5]


def test_a_trace_gives_results_in_its_size_unit():
    rows = pd.DataFrame({"time": [1, 0], "bits": [3, 1], "reply": [0, 2]})
    made = workload(file=rows, result_column="reply", size_unit="1 kB")
    assert tasks_of(made).result.tolist() == [16_000, 0]
    assert made.result_ratio.tolist() == [0.5, 0.5]
    with pytest.raises(InputError, match="negative size"):
        workload(file=rows.assign(reply=[1, -1]), result_column="reply")
