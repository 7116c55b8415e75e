"""The summary's figures for windows of a run."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import d2dsim
from d2dsim import InputError, ResultWarning, Scenario
from d2dsim.engine.sampler import default_spacing
from d2dsim.records import recount, writer
from d2dsim.records.groups import figure_of
from d2dsim.records.summary import SUMS
from tests.builders import quickstart, quietly, toy

FIXTURES = Path(__file__).parents[1] / "fixtures"
RICH = {"duration": 6, "groups.handset.rate": 1.5, "workload.deadline": "400 ms"}
RICH |= {"groups.handset.battery": 0.4, "network.absences": [[4, 1, 3]], "workload.late": "drop"}
RICH |= {"radio.listen_power": 0.05, "network.idle_power": 0.01, "log.sample": 0.07}
RICH |= {"control.policy": None, "control.optimizer": "matching-wmmse", "control.interval": 0.25}


def figures_of(run):
    """The summary with the groups' figures, as a study has them."""
    groups = run.manifest.get("groups", {}).items()
    return run.summary | {f"{g}.{name}": value for g, own in groups for name, value in own.items()}


def assert_adds_up(table, run):
    sums = {
        name: value
        for name, value in figures_of(run).items()
        if figure_of(name) in (*SUMS, "nodes_dead") and value is not None
    }
    assert table[list(sums)].sum().to_dict() == pytest.approx(sums, rel=1e-9, abs=1e-12)


def test_a_window_has_the_tasks_that_arrived_in_it_and_the_idling_that_fell_in_it(tmp_path):
    # Node 0 computes 1 bit/s at 4 W. The first task ends at 5 s, and the last at 12 s.
    changes = {"control.optimizer": "local", "network.idle_power": 0.5}
    run = quietly(toy(tmp_path, [(1, 0, 4), (4, 0, 1), (9, 0, 3)], **changes))
    shown = ["start_s", "end_s", "span_s", "tasks_arrived", "compute_j", "idle_j", "mean_delay_s"]
    assert run.summarize(every=4)[shown].to_numpy().tolist() == [
        [0, 4, 4, 1, 16, 4, 4],
        [4, 8, 4, 1, 4, 4, 2],
        [8, 12, 4, 1, 12, 4, 3],
    ]
    late = run.summarize(start=2.5, end=10)
    assert [late[name] for name in shown] == [2.5, 12, 9.5, 2, 16, 9.5, 2.5]
    empty = run.summarize(start=5, end=7.25)
    assert [empty[name] for name in shown] == [5, 7.25, 2.25, 0, 0, 2.25, None]
    folded = run.summarize(every=2, fold=4)  # 0-2, 4-6 and 8 to the end; 2-4 and 6-8
    assert folded[shown[:-1]].to_numpy().tolist() == [[0, 2, 8, 3, 32, 8], [2, 4, 4, 0, 0, 4]]


@pytest.mark.parametrize("warmup", [0, 1.3, "auto"])
def test_windows_that_tile_a_run_add_up_to_its_summary(warmup, monkeypatch):
    monkeypatch.setattr(writer, "PART_ROWS", 200)
    monkeypatch.setattr(recount, "_NUMBERS_AT_ONCE", 10_000)
    run = quietly(Scenario.load("three-tiers", RICH | {"log.warmup": warmup}))
    assert all(run.summary[name] for name in ("listen_j", "idle_j", "nodes_dead", "tasks_dropped"))
    assert_adds_up(run.summarize(every=0.75), run)
    assert_adds_up(run.summarize(every=0.5, fold=2), run)
    assert_adds_up(pd.DataFrame([run.summarize(end=3.1), run.summarize(start=3.1)]), run)
    whole, expected = run.summarize(), figures_of(run)
    if run.summary["warmup_s"]:  # which lies within a period of the energy table
        assert whole.pop("energy_fairness") == pytest.approx(expected.pop("energy_fairness"), 0.02)
    assert {name: whole[name] for name in expected} == pytest.approx(expected)


def test_folded_windows_have_the_figures_of_their_rows():
    run = quietly(quickstart(duration=600, control__interval=3, control__epoch_energy=0.1))
    table, tasks = run.summarize(start=100, every=20, fold=60), run.tasks.query("arrival_s >= 100")
    delays = (tasks.finish_s - tasks.arrival_s).groupby(tasks.arrival_s % 60 // 20)
    assert table.start_s.tolist() == [0, 20, 40]
    assert table.p95_delay_s.tolist() == pytest.approx(delays.quantile(0.95).tolist())
    assert table.tasks_arrived.tolist() == delays.size().tolist()
    held = run.epochs.query("100 <= time_s < 600").time_s
    assert table.epochs[:2].tolist() == np.bincount((held % 60 // 20).astype(int))[:2].tolist()


def test_a_death_before_a_window_is_not_mistaken_for_survival():
    run = quietly(Scenario.load("three-tiers", RICH))
    died = run.summary["lifetime_s"]
    assert run.summarize(end=died * 0.9)["lifetime_s"] is None
    assert run.summarize(start=died * 1.1)["lifetime_s"] == died


@pytest.mark.parametrize(
    "name", ["run-format-1", "run-format-2", "run-format-3", "release-0.3.0/run"]
)
def test_older_results_have_windows(name):
    run = d2dsim.load(FIXTURES / name)
    table = run.summarize(every=run.summary["duration_s"] / 2)
    assert_adds_up(table, run)
    assert table["cost_j"].isna().all() == (run.summary["cost_j"] is None)


@pytest.mark.parametrize(
    ("changes", "asked", "message"),
    [
        ({"log.task_every": 2}, {}, "every row of the tasks table.*log.task_every = 1"),
        ({"log.epoch_every": 2}, {}, "log.epoch_every = 1"),
        ({"log.energy": False}, {}, "log.energy = true"),
        ({"log.tasks": False}, {}, "log.tasks = true"),
        ({"log.warmup": 10}, {"end": 5}, "within the warm-up"),
        ({}, {"start": 20}, "covers 0 to 20 s"),
        ({}, {"start": 5, "end": 5}, "later than start"),
        ({}, {"every": 0}, "above 0"),
        ({}, {"every": "1 ns"}, "the most is 20,000"),
        ({}, {"fold": 10}, "fold needs every"),
        ({}, {"every": 3, "fold": 10}, "whole number"),
    ],
)
def test_what_cannot_be_counted_gets_a_message(changes, asked, message):
    with pytest.raises(InputError, match=message):
        quietly(quickstart(duration=20, **changes)).summarize(**asked)


def test_windows_finer_than_the_energy_table_get_a_warning():
    run = quietly(quickstart(duration=20, log__sample=10, network__idle_power=0.1))
    with pytest.warns(ResultWarning, match="a row every 10 s"):
        run.summarize(every=5)


def test_the_default_spacing_is_a_round_time():
    day = 86400
    expected = {0.4: 0.00025, 7: 0.005, 100: 0.1, 3600: 3, day: 60, 7 * day: 600, 365 * day: 21600}
    assert {duration: default_spacing(duration) for duration in expected} == expected
    changes = {"workload.load": 0.001, "control.optimizer": "local", "log.sample": None}
    run = quietly(quickstart(duration="1 day", **changes))
    assert run.energy.time_s.unique()[:1440].tolist() == list(range(60, day + 1, 60))
