"""Older results have today's figures, where their files can tell them."""

from pathlib import Path

import pytest

import d2dsim
from d2dsim import InputError
from d2dsim.records.migration import upgrade_summary

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("name", ["run-format-1", "run-format-2", "release-0.3.0/run"])
def test_an_old_runs_undone_share_is_that_of_its_tasks_table(name):
    run = d2dsim.load(FIXTURES / name)
    tasks = run.tasks[run.tasks["arrival_s"] >= run.summary["warmup_s"]]
    undone = tasks["outcome"].isin(["lost", "dropped", "unfinished"])
    assert run.summary["undone_share"] == pytest.approx(undone.mean())
    with pytest.raises(InputError, match="no interval for undone_share"):
        run.estimate("undone_share")


@pytest.mark.parametrize(("dead", "watts"), [(0, 0.5), (1, None)])
def test_format_1_tells_its_idle_power_only_while_no_node_dies(dead, watts):
    summary = {"tasks_arrived": 4, "tasks_completed": 3, "idle_j": 45, "end_s": 100}
    upgraded = upgrade_summary(summary | {"nodes_dead": dead}, 1, warmup=10)
    assert (upgraded["idle_w"], upgraded["undone_share"]) == (watts, 0.25)


def test_the_floors_of_format_2_are_estimates():
    floors = d2dsim.load(FIXTURES / "study-v2").floors
    assert len(floors) == 3 and floors["estimated"].all() and not floors["wire_ratio"].any()


def test_an_old_contests_runs_get_their_roles():
    study = d2dsim.load(FIXTURES / "release-0.3.0/contest")
    roles = [setting.role for setting in study.design.settings]
    assert [roles.count(role) for role in ("judged", "trial", "floor")] == [6, 8, 2]
    assert list(study.by_condition) == ["load 0.3", "load 0.6"]
    for load, part in zip([0.3, 0.6], study.by_condition.values(), strict=True):
        assert set(part.floors["workload.load"]) == set(part.runs["workload.load"]) == {load}


def test_an_old_runs_scenario_has_the_knowledge_under_which_it_ran():
    control = d2dsim.load(FIXTURES / "release-0.3.0/run").scenario.control
    assert (control.default_knowledge, control.knowledge_mode) == ("central", "live")
