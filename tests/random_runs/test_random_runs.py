"""What must hold under any mix of features, tried on seeded random scenarios."""

import contextlib
import pickle

import numpy as np
import pandas as pd
import pytest

from d2dsim import InputError, Simulation, make_channel
from tests.builders import assert_same_results, quietly, seeds
from tests.random_runs.audit import audit
from tests.random_runs.scenarios import EVERYTHING, RESUMABLE, WITH_GRAPHS, random_scenario
from tests.running.test_checkpoints import stop_at


def views(sim):
    """The view of each cell that has nodes. No random scenario has more than four cells."""
    for cell in range(4):
        with contextlib.suppress(InputError):
            yield sim.view(cell)


@pytest.mark.parametrize("seed", seeds(0, 90))
def test_a_planned_run_passes_the_audit(seed):
    audit(quietly(random_scenario(seed)))


@pytest.mark.parametrize("seed", seeds(100, 160))
@pytest.mark.parametrize("ingredients", [EVERYTHING, WITH_GRAPHS], ids=["any", "graphs"])
def test_any_run_passes_the_audit_and_leaves_nothing_behind(seed, ingredients):
    sim = Simulation(random_scenario(seed, *ingredients))
    audit(sim.result(warn=False))
    last = list(views(sim))
    assert last or sim.scenario.control.cell_size
    for view in last:
        assert not (view.cpu_tasks.any() or view.waiting_tasks.any() or view.waiting)


@pytest.mark.parametrize("seed", seeds(200, 218))
@pytest.mark.parametrize(
    "ingredients", [(), RESUMABLE, WITH_GRAPHS], ids=["planned", "any", "graphs"]
)
def test_a_run_does_not_depend_on_how_it_is_advanced_viewed_or_logged(seed, ingredients):
    scenario = random_scenario(seed, *ingredients)
    run, stepped, duration = quietly(scenario), Simulation(scenario), scenario.duration
    anywhere = np.random.default_rng(seed).uniform(0, 1.5 * duration, 12)
    for time in sorted([0, 1, 2, 14.6, duration, *anywhere]):
        stepped.advance_to(time)
        for view in views(stepped):
            for task in view.waiting:
                view.estimate(task)
        stepped = pickle.loads(pickle.dumps(stepped))
    assert_same_tables(stepped.result(warn=False), run)
    thinned = {"log.sample": 0.31, "log.task_every": 3, "log.epoch_every": 2, "log.bound": False}
    off = {f"log.{table}": False for table in ("tasks", "steps", "energy", "epochs", "links")}
    for logging in (thinned, off):
        assert quietly(scenario.replace(logging)).summary == run.summary


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(250, 256))
def test_any_run_resumes_exactly(tmp_path, seed):
    ingredients = WITH_GRAPHS if seed % 2 else RESUMABLE
    scenario = random_scenario(seed, *ingredients).replace({"workload.arrivals": "poisson"})
    stop_at(scenario, tmp_path, 4)
    assert_same_tables(quietly(scenario, tmp_path, resume=True), quietly(scenario))


def assert_same_tables(one, other):
    assert_same_results(one, other)
    pd.testing.assert_frame_equal(one.steps, other.steps, check_exact=True)


@pytest.mark.parametrize("seed", range(300, 312))
def test_the_world_does_not_depend_on_the_controller_or_the_length(seed):
    scenario = random_scenario(seed)
    other = scenario.replace(
        {
            "duration": 200,
            "control.optimizer": "random-wmmse",
            "control.interval": 11,
            "channel.step": 0.37,
            "log.sample": 3,
        }
    )
    columns = ["origin", "bits", "arrival_s", "deadline_s", "local_j"]
    longer = quietly(other).tasks.query("arrival_s <= 60")[columns]
    pd.testing.assert_frame_equal(quietly(scenario).tasks[columns], longer, check_exact=True)
    one, two = make_channel(scenario), make_channel(other)
    two.estimate(150.0)
    assert np.array_equal(one.estimate(12.5), two.estimate(12.5))
