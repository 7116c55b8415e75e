"""Runs at the extremes, and the shipped scenarios."""

import pytest

from d2dsim import Scenario, simulate
from d2dsim.optimize.solving import OPTIMIZERS
from d2dsim.scenario.toml_files import shipped_scenarios
from tests.builders import quickstart, quietly


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
@pytest.mark.parametrize(
    "changes", [{"network__nodes": 1}, {"network__cpu_rate": 1e6, "network__cpu_power": 1}]
)
def test_nothing_is_offloaded_with_one_node_or_identical_cpus(optimizer, changes):
    summary = simulate(quickstart(duration=100, control__optimizer=optimizer, **changes)).summary
    assert summary["tasks_completed"] == summary["tasks_arrived"] > 0
    assert summary["total_j"] == pytest.approx(summary["local_j"] + 0.07 * summary["epochs"])


def test_with_no_tasks_the_ratio_is_null():
    run = simulate(quickstart(workload__rate=0))
    assert (run.summary["energy_ratio"], run.summary["p95_delay_s"]) == (None, None)
    assert (len(run.tasks), run.summary["epochs"]) == (0, 60)


def test_an_interval_longer_than_the_run_keeps_the_first_plan():
    long, never = (simulate(quickstart(control__interval=each)) for each in ("1 day", "never"))
    assert long.summary == never.summary
    assert long.summary["epochs"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped_scenarios())
def test_every_shipped_scenario_saves_energy(name):
    scenario = Scenario.load(name)
    if scenario.radio.rate == "coded":  # these last minutes
        scenario = scenario.replace({"duration": min(scenario.duration, 60)})
    summary = quietly(scenario).summary
    assert summary["energy_ratio"] < 0.9
    assert summary["tasks_unfinished"] == 0
