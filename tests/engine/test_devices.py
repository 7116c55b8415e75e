"""Batteries, absences and deadlines, on cases worked by hand."""

import pandas as pd
import pytest

from d2dsim import ResultWarning, simulate
from tests.builders import quietly, timeline, toy


def test_a_battery_runs_out_at_the_exact_instant(tmp_path):
    scenario = toy(
        tmp_path,
        [(1, 0, 1), (3, 0, 5), (3.1, 0, 1), (8, 0, 1)],
        control__optimizer="local",
        network__idle_power=1,
        network__battery=[10, "mains"],
    )
    with pytest.warns(ResultWarning, match=r"3 of 4 tasks \(75%\) were lost"):
        run = simulate(scenario)
    assert run.summary["lifetime_s"] == pytest.approx(3.6)
    assert run.tasks.outcome.tolist() == ["local", "lost", "lost", "lost"]
    assert run.nodes.total_j.tolist() == pytest.approx([10, 10])
    assert run.energy.query("node == 0").battery_j.tolist()[:4] == pytest.approx([9, 4, 3, 0])
    assert run.summary["energy_ratio"] == pytest.approx((4 + 2.4 + 28) / 32)


def test_a_sender_that_dies_loses_its_task_in_flight(tmp_path):
    run = quietly(toy(tmp_path, [(0, 0, 4), (0, 0, 1)], network__battery=[1.5, "mains"]))
    assert run.tasks.outcome.tolist() == ["lost", "lost"]
    assert (run.summary["lifetime_s"], run.summary["wasted_j"]) == pytest.approx((1.5, 1.5))
    assert run.summary["energy_ratio"] > 1


def test_a_helper_that_dies_loses_what_it_holds_and_returns_what_is_in_flight(tmp_path):
    run = quietly(toy(tmp_path, [(0, 0, 2), (0, 0, 3), (0, 0, 1)], network__battery=["mains", 1]))
    assert timeline(run) == [
        ("lost", 1, 0, 2, 2, None),
        ("aborted", 0, 2, 2.5, 2.5, 5.5),
        ("local", 0, None, None, 5.5, 6.5),
    ]


def test_an_epoch_can_empty_a_battery(tmp_path):
    scenario = toy(
        tmp_path,
        [(0, 0, 1)],
        network__battery=["mains", 2.5],
        control__interval=4,
        control__epoch_energy=2,
    )
    run = simulate(scenario)
    assert run.summary["lifetime_s"] == 4
    assert run.epochs.control_j.tolist() == pytest.approx([2, 1.5, 2])


def test_a_helper_that_leaves_keeps_its_own_tasks_and_is_used_again_on_return(tmp_path):
    tasks = [(0, 0, 2), (1, 1, 4), (5.5, 0, 1), (8, 0, 1)]
    run = quietly(toy(tmp_path, tasks, network__absences=[[1, 2.5, 5]], control__interval=4))
    assert run.tasks.outcome.tolist() == ["lost", "local", "local", "offloaded"]
    assert run.epochs.links.tolist() == [1, 0, 1]
    assert run.energy.query("node == 1").present.tolist()[:6] == [1, 1, 0, 0, 1, 1]


def test_fairness_is_jains_index_of_the_nodes_energy(tmp_path):
    run = simulate(toy(tmp_path, [(0, 0, 3), (0, 1, 4)], control__optimizer="local"))
    assert run.summary["energy_fairness"] == pytest.approx(16**2 / (2 * (12**2 + 4**2)))


@pytest.mark.parametrize(
    ("aware", "outcomes", "miss_rate"),
    [(True, ["offloaded", "local"], 0), (False, ["offloaded", "offloaded"], 0.5)],
)
def test_a_task_stays_if_the_link_would_make_it_late(tmp_path, aware, outcomes, miss_rate):
    scenario = toy(tmp_path, [(0, 0, 2)] * 2, workload__deadline=4, control__deadline_aware=aware)
    run = simulate(scenario)
    assert (run.tasks.outcome.tolist(), run.summary["miss_rate"]) == (outcomes, miss_rate)


def test_deadlines_can_come_from_the_trace(tmp_path):
    tasks = pd.DataFrame({"time": [1, 2], "node": [0, 0], "bits": [2, 2], "due": [3, 2]})
    changes = {"workload.file": tasks, "workload.deadline_column": "due"}
    run = simulate(toy(tmp_path, [], control__optimizer="local").replace(changes))
    assert (run.tasks.deadline_s.tolist(), run.summary["miss_rate"]) == ([4, 4], 0.5)


def test_a_helper_that_leaves_goes_on_to_its_own_next_task(tmp_path):
    run = quietly(toy(tmp_path, [(0, 0, 2), (2.2, 1, 2)], network__absences=[[1, 2.5, 50]]))
    assert timeline(run)[1] == ("local", 1, None, None, 2.5, 3.5)
