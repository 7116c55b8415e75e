"""`queue-aware` where it places each task as it arrives."""

import math

import numpy as np
import pandas as pd
import pytest

from d2dsim import InputError, Policy, Scenario, compare, simulate
from d2dsim.control.queue_aware import queues
from d2dsim.control.queue_aware.splitting import Offer, best_split
from tests.builders import assert_same_results, dotted, quickstart, quietly
from tests.random_runs.scenarios import random_scenario
from tests.running.test_checkpoints import stop_at

POLICY = {"control.policy": "queue-aware"}
PLANNED = {"control.params.links": "planned"}


def fixed_rate(**changes):
    """A task of 1 Mbit takes 1 s and 1 J at node 0, and 0.1 s and 0.03 J to send."""
    keys = {"network.nodes": 2, "network.cpu_rate": 1e6, "network.cpu_power": [1, 0.1]}
    keys |= {"radio.link_rate": 1e7, "radio.direct_power": 0.2, "radio.circuit_power": 0.1}
    keys |= {"workload.size": 1e6, "workload.rate": [1, 0], "control.delay_price": 0.1}
    return quickstart(duration=100, control__knowledge="live").replace(
        keys | POLICY | dotted(changes)
    )


def test_the_harm_to_later_tasks_is_that_of_a_simulated_queue(monkeypatch):
    """Lindley's recursion gives later tasks' waits with and without 1.5 s more on a 2 s backlog."""
    rng, rate = np.random.default_rng(1), 0.6
    backlogs, lost = np.tile([[2.0], [3.5]], 40_000), 0.0
    for _ in range(150):
        backlogs = np.maximum(backlogs - rng.exponential(1 / rate, 40_000), 0.0)
        lost += (backlogs[1] - backlogs[0]).mean()
        backlogs += rng.exponential(1.0, 40_000)
    monkeypatch.setattr(queues, "_SHARE_SUFFERED", 1.0)
    queue = queues.Queues(np.ones(1), nodes=1000)
    for _ in range(2000):
        queue.age(1 / rate)
        queue.add(0, 1.0)
    harm = queue.harm_s(np.zeros(1, int), np.array([2.0]), np.array([1.5]))
    assert harm == pytest.approx([lost], rel=0.03)


def test_unlimited_cores_delay_nobody():
    queue = queues.Queues(np.array([math.inf]), nodes=1)
    queue.age(1.0)
    queue.add(0, 50.0)
    assert queue.harm_s(np.zeros(1, int), np.zeros(1), np.ones(1)).tolist() == [0.0]


def test_a_split_lets_each_part_wait_for_the_sending_before_it():
    """Each takes 1 s to send and 1 s to compute: 2x = x + 2(1 - x) gives x = 2/3, at 4/3 s."""
    offers = [Offer(place, 0.0, 2.0, 1.0, 0.0, 1.0) for place in (0, 1)]
    shares, end_s = best_split(offers, delay_price=1.0)
    assert dict(shares) == pytest.approx({0: 2 / 3, 1: 1 / 3}) and end_s == pytest.approx(4 / 3)
    # The 2/3 s that it saves are not worth a set-up of 0.7 J, nor a wait of 2 s.
    for worse in ({"fixed_j": 0.7}, {"start_s": 2.0}):
        assert best_split([offers[0], offers[1]._replace(**worse)], 1.0) == ([(0, 1.0)], 2.0)


def test_it_keeps_a_frugal_helpers_queue_shorter_than_selfish_tasks_would():
    """A task gains 0.87 J there, so under `least-cost` it joins a queue of up to 9 s."""
    scenario = fixed_rate(workload__rate=[1.3, 0], duration=600)
    ours, selfish = (
        quietly(scenario.replace({"control.policy": name})).summary
        for name in ("queue-aware", "least-cost")
    )
    assert ours["cost_j"] < 0.8 * selfish["cost_j"] and ours["epochs"] == 0


def test_without_a_price_on_delay_it_is_stable_and_patience_sets_the_trade():
    scenario = fixed_rate(workload__rate=[1.5, 0], control__delay_price=0, duration=300)
    usual = simulate(scenario).summary
    hasty = simulate(scenario.replace({"control.params.patience": 0.5})).summary
    assert usual["nodes_overloaded"] == 0
    assert hasty["mean_delay_s"] < usual["mean_delay_s"]
    assert hasty["energy_ratio"] > usual["energy_ratio"]


def test_a_task_goes_where_it_is_on_time_and_is_dropped_unspent_if_nowhere():
    """Of three tasks at once, one ends at 1.1 s at the helper, one at 1 s at home, and one late."""
    trace = pd.DataFrame({"time": [1.0] * 3, "node": 0, "bits": 1e6})
    keys = {"workload.arrivals": "trace", "workload.file": trace}
    keys |= {"workload.deadline": 1.5, "workload.late": "drop"}
    run = quietly(fixed_rate().replace(keys))
    assert run.tasks.executor.tolist()[:2] == [1, 0] and run.summary["tasks_dropped"] == 1
    assert run.summary["total_j"] == pytest.approx(0.13 + 1)
    kept = quietly(fixed_rate().replace(keys | {"workload.late": "finish"})).summary
    assert kept["tasks_completed"] == 3


def test_it_splits_a_task_among_a_helpers_free_cores():
    keys = {"network__cores": [1, 4], "workload__rate": [0.05, 0], "workload__divisible": True}
    summary = simulate(fixed_rate(**keys)).summary
    # Four parts that are sent in turn and end together take 0.1 / (1 - 1.1⁻⁴) s.
    assert summary["p50_delay_s"] == pytest.approx(0.1 / (1 - 1.1**-4), rel=0.02)


def test_it_hurries_a_busy_scaled_cpu_to_near_the_best_steady_speed():
    """One M/D/1 node at load 0.8. Its governor minds only the tasks that have arrived."""
    keys = {"network__nodes": 1, "network__cpu_power": 1, "network__cpu_speed": "scaled"}
    scenario = fixed_rate(workload__rate=0.8, duration=1500, **keys)
    ours, governed = (
        quietly(scenario.replace({"control.policy": name})).summary
        for name in ("queue-aware", "local")
    )
    speed = np.linspace(0.81, 1, 100)
    steady = (speed**2 + 0.1 * (1 + 0.8 / 2 / (speed - 0.8)) / speed).min()
    assert ours["cost_j"] / ours["tasks_arrived"] < 1.05 * steady
    assert ours["cost_j"] < 0.8 * governed["cost_j"]


@pytest.mark.parametrize("knowledge", ["live", "central"])
def test_it_spares_a_helper_whose_battery_is_nearly_empty(knowledge):
    keys = {"control__knowledge": knowledge, "control__epoch_energy": 0}
    scenario = fixed_rate(network__battery=["mains", 2], workload__rate=[0.5, 0], **keys)
    assert quietly(scenario.replace({"control.policy": "least-cost"})).summary["nodes_dead"] == 1
    summary = simulate(scenario).summary
    assert summary["nodes_dead"] == 0 < summary["tasks_offloaded"]


def test_intervals_are_not_compared_where_it_holds_no_epochs():
    with pytest.raises(InputError, match=r"sees the network live and holds no epochs"):
        compare(fixed_rate(), [1, 2])
    with pytest.raises(InputError, match=r'set control\.knowledge = "central"'):
        compare(Scenario.load("indoor", POLICY | {"control.knowledge": "live"}), [1, 2])


def test_links_that_cannot_be_had_are_refused():
    with pytest.raises(InputError, match="links must be"):
        simulate(fixed_rate(control__params__links="both"))
    with pytest.raises(InputError, match="needs a channel"):
        simulate(fixed_rate(control__params__links="planned"))


@pytest.mark.parametrize("seed", range(800, 812))
def test_it_runs_with_every_feature_and_resumes_exactly(tmp_path, seed):
    keys = {"control.params.links": "direct", "workload.divisible": seed % 2 == 0}
    scenario = random_scenario(seed).replace(POLICY | keys)
    run = quietly(scenario)
    assert len(run.tasks) == run.summary["tasks_arrived"] and not run.epochs.links.any()
    assert run.energy.compute_j.sum() == pytest.approx(run.tasks.compute_j.sum(), rel=1e-9)
    if seed % 4 == 0:
        stop_at(scenario, tmp_path, 20)
        assert_same_results(quietly(scenario, tmp_path, resume=True), run)


def test_the_items_of_an_estimate_are_those_worked_by_hand():
    seen = []

    class Sender(Policy):
        def route(self, task, view):
            seen.append(view.itemize(task))
            return 1

    trace = pd.DataFrame({"time": [1.0] * 2, "node": 0, "bits": 1e6})
    keys = {"workload.arrivals": "trace", "workload.file": trace}
    keys |= {"workload.result_ratio": 0.5, "control.policy": Sender}
    quietly(fixed_rate().replace(keys))
    here, there = np.array(seen[1]).T
    assert here.tolist() == pytest.approx([0, 1, 1, 0, 0, 0, 1, 1, 1])
    assert there.tolist() == pytest.approx([1, 2.05, 0.145, 0.1, 0.15, 1, 1, 0.1, 1])
