"""Where nothing prices a drop, finishing the tasks is a condition of being ranked."""

import pytest

import d2dsim
from d2dsim import Scenario, contest, sweep, tune
from d2dsim.study.analysis.faults import barred
from d2dsim.study.analysis.statistics import compare_paired
from tests.study.support import INTERVAL, invented_study, tiny

NO_DEADLINES = {"workload.deadline": None, "workload.late": None}
FAST = {"replications": 3, "workers": 0}


def servers(changes):
    small = {"duration": 4, "groups.phone.count": 4, "groups.server.count": 1}
    return Scenario.load("many-servers", small | {"groups.phone.rate": 1} | changes)


class DropsAll(d2dsim.Policy):
    def route(self, task, view):
        return "drop"


def test_links_that_carry_nothing_are_not_better_than_slow_ones():
    scenario = servers(NO_DEADLINES | {"control.policy": "all-offload"})
    study = sweep(scenario, {"radio.link_rate": ["1 Mbit/s", "1e-3 bit/s"]}, **FAST)
    for metric in ("cost_j", "total_j", "energy_ratio"):
        slow, dead = study.compare(metric, warn=False).to_dict("records")
        assert dead["undone_share"] == 1 and slow["undone_share"] == 0
        assert slow["best"] and dead["incomplete"] and not (dead["tied"] or dead["undecided"])
    costs = study.compare("cost_j", warn=False)["mean"]
    assert costs[1] > costs[0]


@pytest.mark.parametrize(
    ("changes", "is_ranked"),
    [
        (NO_DEADLINES, False),
        ({"workload.late": "finish"}, False),
        (NO_DEADLINES | {"control.drop_penalty": 0}, True),
        ({}, True),
    ],
)
def test_dropping_everything_is_ranked_only_where_drops_are_part_of_the_game(changes, is_ranked):
    options = {"baselines": ["local"], "floor": False, "metric": "total_j"}
    study = contest(servers(changes), [DropsAll], **options, **FAST)
    dropper, local = study.compare(against="local", warn=False).to_dict("records")
    assert dropper["mean"] == 0 < local["mean"]
    assert (dropper["best"], local["best"]) == (is_ranked, not is_ranked)
    assert (dropper["verdict"] == "loses") == dropper["incomplete"] == (not is_ranked)
    assert ("cannot win" in study.conclusion()[0]) == (not is_ranked)
    assert ("incomplete" in study.readable().to_string()) == (not is_ranked)
    assert ("dagger" in study.to_latex(columns=["total_j"])) == (not is_ranked)


def study_leaving(counts, fate="tasks_dropped"):
    """The shorter interval spends less. Each leaves so many of 1,000 tasks."""
    ratios = {(1,): [0.5, 0.6, 0.7], (2,): [0.7, 0.81, 0.9]}
    left = {point: [count] * 3 for point, count in zip(ratios, counts, strict=True)}
    arrived = {point: [1000] * 3 for point in ratios}
    return invented_study(ratios, tasks_arrived=arrived, **{fate: left})


@pytest.mark.parametrize(
    ("counts", "fate", "best"),
    [
        ((10, 0), "tasks_dropped", 1),
        ((11, 10), "tasks_dropped", 2),
        ((11, 0), "tasks_unfinished", 2),
        ((500, 11), "tasks_dropped", 1),
        ((500, 0), "tasks_lost", 1),
    ],
)
def test_the_limit_is_one_in_a_hundred_and_holds_while_another_keeps_it(counts, fate, best):
    study = study_leaving(counts, fate)
    table = study.compare(warn=False)
    assert table.loc[table["best"], INTERVAL].item() == best
    assert table["incomplete"].tolist() == [best == 2, False]
    assert ("is not ranked beside" in " ".join(study.conclusion())) == (best == 2)


def test_leaving_work_is_worse_than_falling_behind():
    result = compare_paired([[1, 1.1, 1.2], [5, 5.2, 5.1]], barred=[2, 1], reference=0)
    assert result.best == 1 and result.tied.tolist() == [False, True]
    assert result.verdict.tolist() == ["reference", "wins"]


class DropsWhenStale(d2dsim.Policy):
    """It spends no more than computing locally, and less the more epochs it is spared."""

    def route(self, task, view):
        return "drop" if view.time - view.report.time > 10 else task.origin


def test_tune_does_not_choose_an_interval_at_which_tasks_are_dropped():
    scenario = tiny({"control.policy": DropsWhenStale, "network.cpu_rate": "2 Mbit/s"})
    tuning = tune(scenario, 5, 60, budget=50, workers=0)
    table = tuning.candidates
    assert table.loc[table["mean"].idxmin(), "incomplete"]
    assert tuning.interval <= 10 and not (table["tied"] & table["incomplete"]).any()


def test_a_setting_that_is_stable_by_dropping_is_not_said_to_be_unstable():
    ratios = {(1,): [0.5, 0.6, 0.7], (2,): [0.7, 0.81, 0.9]}
    figures = {"tasks_arrived": (100, 100), "tasks_dropped": (50, 0), "nodes_overloaded": (0, 1)}
    figures |= {"local_load": (0.5, 0.5), "backlog_growth": (0, 9), "tasks_offloaded": (9, 9)}
    tables = {name: {(1,): [a] * 3, (2,): [b] * 3} for name, (a, b) in figures.items()}
    study = invented_study(ratios, **tables)
    assert study.compare(warn=False)["stable"].tolist() == [True, False]
    assert study.conclusion()[0].startswith("No setting that finishes its tasks is stable")
    assert barred(study) == {"1": 2, "2": 1}


def test_a_figure_of_a_class_says_what_it_leaves_out():
    figures = {"p95_delay_s": (0.1, 0.5), "undone_share": (0.4, 0), "energy_ratio": (0.5, 0.6)}
    tables = {f"alarm.{name}": {(1,): [a, a], (2,): [b, b]} for name, (a, b) in figures.items()}
    study = invented_study({(1,): [0.5, 0.6], (2,): [0.7, 0.81]}, **tables)

    def says(metric, words):
        return any(words in caveat for caveat in study.caveats(metric))

    assert says("alarm.p95_delay_s", "with 1, 40% of the tasks of alarm were not completed")
    assert says("alarm.energy_ratio", "leaves out epochs")
    assert not says("energy_ratio", "leaves out epochs")
    assert not says("alarm.undone_share", "not completed")
