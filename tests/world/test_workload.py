import numpy as np
import pandas as pd
import pytest
from scipy import stats

from d2dsim import InputError, ResultWarning, Scenario
from d2dsim.world.classes import join_blocks
from d2dsim.world.world import World
from tests.builders import quickstart


def arrivals(**changes):
    feed = World(quickstart(**changes)).workload.feed()
    tasks = pd.DataFrame(join_blocks(list(iter(feed.next_block, None)))._asdict())
    assert tasks.time.is_monotonic_increasing
    return tasks


def test_each_node_has_its_own_poisson_stream():
    tasks = arrivals(network__nodes=3, workload__rate=[5, 0, 0.5], duration=4000)
    assert set(tasks.node) == {0, 2}
    for node, rate in ((0, 5), (2, 0.5)):
        gaps = np.diff(tasks.time[tasks.node == node])
        assert stats.kstest(gaps, stats.expon(scale=1 / rate).cdf).pvalue > 1e-3
    alone = arrivals(network__nodes=1, workload__rate=5, workload__size=1, duration=4000)
    assert alone.time.tolist() == tasks.time[tasks.node == 0].tolist()


@pytest.mark.parametrize(
    ("size", "mean"),
    [
        ({"uniform": [1, 3]}, 2),
        ({"exponential": 4}, 4),
        ({"lognormal": [2, 0.5]}, 2 * np.exp(0.125)),
        ({"choice": [1, 1, 7]}, 3),
    ],
)
def test_load_is_a_share_of_each_nodes_own_cpu(size, mean):
    tasks = arrivals(
        network__nodes=2,
        network__cpu_rate=[100, 400],
        workload__load=0.5,
        workload__size=size,
        duration=5000,
    )
    assert tasks.bits.mean() == pytest.approx(mean, rel=0.01)
    assert (tasks.groupby("node").bits.sum() / 5000).tolist() == pytest.approx([50, 200], rel=0.02)


def test_bursts_have_the_mean_and_dispersion_of_a_markov_modulated_process():
    tasks = arrivals(
        duration=50_000,
        workload__arrivals="bursty",
        workload__rate=1,
        workload__burst_factor=16,
        workload__burst_length=2,
        workload__calm_length=8,
    )
    counts = np.bincount(tasks.node * 10_000 + (tasks.time // 5).astype(int), minlength=100_000)
    calm, burst, share, forgetting, window = 0.25, 4, 0.2, 1 / 2 + 1 / 8, 5
    memory = 1 - (1 - np.exp(-forgetting * window)) / (forgetting * window)
    dispersion = 1 + 2 * share * (1 - share) * (burst - calm) ** 2 / forgetting * memory
    assert counts.mean() == pytest.approx(window, rel=0.015)
    assert counts.var() / counts.mean() == pytest.approx(dispersion, rel=0.03)


def test_the_time_of_day_shapes_arrivals_and_the_forecast():
    changes = {"workload__daily_profile": [1, 0, 3, 4], "workload__day_length": 100}
    tasks = arrivals(duration=10_000, workload__rate=1, **changes)
    by_quarter = np.bincount((tasks.time % 100 // 25).astype(int))
    assert by_quarter.tolist() == pytest.approx([12_500, 0, 37_500, 50_000], rel=0.03)
    workload = World(quickstart(workload__rate=1, workload__size=1, **changes)).workload
    assert workload.expected_bits(190, 20)[0] == pytest.approx(10 * 2 + 10 * 0.5)


def test_a_batch_is_one_task_a_node_at_time_zero():
    tasks = arrivals(network__nodes=3, workload__arrivals="batch", workload__size=[4, 5, 6])
    assert tasks[["time", "node", "bits"]].to_numpy().tolist() == [[0, 0, 4], [0, 1, 5], [0, 2, 6]]


def test_a_trace_without_nodes_is_spread_by_the_seed_and_covered_whole():
    trace = pd.DataFrame({"time": np.arange(20_000.0), "bits": 3})
    changes = {"workload__arrivals": "trace", "workload__file": trace, "workload__deadline": 2}
    one, other = (arrivals(seed=seed, duration=None, **changes) for seed in (1, 2))
    assert len(one) == 20_000
    assert (one.deadline == 2).all()
    assert stats.chisquare(np.bincount(one.node)).pvalue > 1e-3
    assert np.mean(one.node == other.node) < 0.12
    with pytest.warns(ResultWarning, match="left out"):
        assert arrivals(seed=1, duration=9000, **changes).equals(one[:9001])


def test_a_shortened_trace_is_sized_by_the_rows_that_it_keeps():
    trace = pd.DataFrame({"time": [*range(100), 10**5], "bits": 3})
    with pytest.warns(ResultWarning, match="left out"):
        workload = World(quickstart(workload__arrivals="trace", workload__file=trace)).workload
    assert (workload.tasks, workload.node_bits.sum()) == (100, 300)


def replayed_beside_servers(**columns):
    trace = pd.DataFrame({"time": np.arange(60.0), "bits": 3} | columns)
    keys = {"network__nodes": 5, "workload__rate": [0, 0, 1, 1, 1], "workload__file": trace}
    return keys | {"workload__arrivals": "trace"}


@pytest.mark.filterwarnings("error::d2dsim.errors.InputFileWarning")
def test_a_trace_brings_no_tasks_to_nodes_whose_rate_is_zero():
    assert set(arrivals(**replayed_beside_servers()).node) == {2, 3, 4}
    expected = World(quickstart(**replayed_beside_servers())).workload.node_bits
    assert expected.tolist() == [0, 0, 60, 60, 60]
    named = arrivals(**replayed_beside_servers(node=["bo", "al", "cy"] * 20))
    assert named.node.tolist() == [3, 2, 4] * 20
    with pytest.raises(InputError, match="names 4 nodes, but only 3 have tasks"):
        arrivals(**replayed_beside_servers(node=list("abcd") * 15))
    with pytest.warns(ResultWarning, match="node 0, whose rate or load is 0"):
        assert set(arrivals(**replayed_beside_servers(node=[0, 3] * 30)).node) == {0, 3}


@pytest.mark.parametrize(("rate", "nodes"), [([0, 1, 2], [1, 2]), (0, [0, 1, 2])])
def test_nor_does_a_batch_unless_all_are_zero(rate, nodes):
    tasks = arrivals(network__nodes=3, workload__rate=rate, workload__arrivals="batch")
    assert tasks.node.tolist() == nodes


@pytest.mark.filterwarnings("error")
def test_a_rate_of_zero_is_not_called_unused_beside_a_trace():
    groups = {"server": {"count": 1, "rate": 0}, "phone": {"count": 2}}
    trace = pd.DataFrame({"time": [0, 1], "bits": 3})
    world = World(Scenario.from_dict({"groups": groups, "workload.file": trace}))
    assert world.workload.node_bits.tolist() == [0, 3, 3]
