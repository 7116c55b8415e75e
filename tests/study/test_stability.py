"""Settings whose backlogs grow: marked, and never the answer."""

import warnings
from pathlib import Path

import pytest

import d2dsim
from d2dsim import Scenario, report
from d2dsim.study.tuning.race import race
from tests.study.support import invented_study, tiny
from tests.study.test_race import bowl, world

#: Five frugal, slow nodes, which five fast ones can swamp.
SWAMPED = {
    "network.cpu_rate": [0.5e6] * 5 + [2e6] * 5,
    "network.cpu_power": [0.125] * 5 + [8] * 5,
    "workload.rate": 0.035,
    "duration": "30 min",
    "control.optimizer": "matching-wmmse",
}


def judged(flags, growth, local_load=0.5):
    """Interval 1 has the lower energy and this evidence; interval 2 has none."""
    count = len(flags)

    def both(first, second):
        return {(1,): first, (2,): second}

    return invented_study(
        both([0.2 + i / 1000 for i in range(count)], [0.7 + i / 500 for i in range(count)]),
        nodes_overloaded=both(flags, [0] * count),
        backlog_growth=both(growth, [0] * count),
        local_load=both(*[[local_load] * count] * 2),
        tasks_offloaded=both(*[[9] * count] * 2),
    )


@pytest.mark.parametrize(
    ("flags", "growth", "local_load", "stable"),
    [
        # At 5% each, 3 or more of 20 has a chance of 7.5%, and 4 or more of 1.6%.
        ([1] * 3 + [0] * 17, [0] * 20, 0.5, True),
        ([1] * 4 + [0] * 16, [0] * 20, 0.5, False),
        ([1], [0], 0.5, False),
        ([0] * 4, [1, 1.1, 0.9, 1], 0.5, False),
        ([0] * 2, [2, 3], 0.5, False),  # too few for Student, but far beyond chance
        ([0] * 4, [1, 1.1, 0.9, 1], None, True),  # a trace may simply end busy
        ([0] * 4, [0.2, 0.21, 0.19, 0.2], 0.5, True),  # clear, but slight
        ([0] * 4, [4, -2, 3, -1], 0.5, True),  # large, but unclear
    ],
)
def test_the_evidence_of_replications_is_pooled(flags, growth, local_load, stable):
    table = judged(flags, growth, local_load).compare()
    assert table["stable"].tolist() == [stable, True]
    assert table["best"].tolist() == table["tied"].tolist() == [stable, not stable]


def test_an_answer_whose_stability_is_in_doubt_says_so():
    for growth, doubted in (([4, -2, 3, -1], True), ([0.1, -0.1, 0.2, 0], False)):
        assert ("whether it is stable" in str(judged([0] * 4, growth).conclusion())) == doubted


def test_of_a_trace_it_claims_only_that_the_backlog_had_not_cleared():
    study = judged([1] * 3, [0] * 3, None)
    text = " ".join([*study.conclusion(), *study.caveats(), study.to_latex()])
    assert "had not cleared" in text and "grow" not in text and "unstable" not in text


def test_queues_are_marked_just_above_a_load_of_one_and_not_below():
    queues = {"control.optimizer": "local", "network.cpu_rate": 1e6, "network.antennas": 1}
    queues |= {"workload.size": {"exponential": 1e6}, "duration": 1000}
    scenario = Scenario.load("quickstart", queues)
    study = d2dsim.sweep(scenario, {"workload.rate": [0.9, 1.05]}, replications=6, workers=0)
    assert study.compare()["stable"].tolist() == [True, False]
    growth = study.runs.groupby("workload.rate")["backlog_growth"].agg(list)
    assert judged([0] * 6, growth[0.9]).compare()["stable"][0]
    assert not judged([0] * 6, growth[1.05]).compare()["stable"][0]


def test_swamping_the_frugal_helpers_does_not_win():
    scenario = Scenario.load("quickstart", SWAMPED)
    with warnings.catch_warnings(record=True, action="always") as caught:
        study = d2dsim.sweep(
            scenario, {"control.max_backlog": [None, 20]}, replications=2, workers=0
        )
    swamped, capped = study.compare().itertuples()
    assert swamped.mean < capped.mean and swamped.p95_delay_s > 5 * capped.p95_delay_s
    assert (swamped.stable, swamped.tied, capped.stable, capped.best) == (False, False, True, True)
    assert ["backlogs grow" in str(warning.message) for warning in caught] == [True]
    assert "unstable" in study.to_latex()
    for plot in (report.differences, report.energy_against_delay):
        crosses = [
            c for c in plot(study, report.column_axes()).collections if c.get_label() == "unstable"
        ]
        assert [len(item.get_offsets()) for item in crosses] == [1]


def test_it_is_said_when_nothing_is_stable():
    scenario = tiny({"workload.rate": 2, "workload.size": "2 Mbit", "duration": 20})
    study = d2dsim.compare(scenario, [5], replications=2, workers=0)
    text = " ".join(study.conclusion())
    assert text.startswith("No setting is stable") and "a node in 2 of 2 networks" in text
    assert "no controller can keep the queues finite" in text
    tuning = d2dsim.tune(scenario, 5, 10, budget=33, workers=0)
    assert tuning.interval is None and "every interval is marked unstable" in tuning.conclusion()[0]


def test_the_race_treats_instability_as_a_broken_limit():
    evaluate = world(bowl, noise=1e-4)
    result = race(
        evaluate,
        0.5,
        100,
        precision=0.005,
        budget=600,
        unstable=lambda xs: [x for x in xs if x > 2],
    )
    assert result.feasible and 1.7 <= result.leader <= 2


def test_an_answer_that_turns_unstable_does_not_hold():
    steady, swamped = judged([0] * 3, [0] * 3), judged([1] * 3, [0] * 3)
    steady.alternatives = [d2dsim.study.base.Alternative("duration", 120, swamped, "")]
    assert steady.sensitivity[["best", "holds"]].to_numpy().tolist() == [["2", False]]
    assert "1 is marked unstable there" in steady.conclusion()[-1]


def test_runs_stored_without_the_evidence_are_not_called_stable():
    table = d2dsim.load(Path(__file__).parent.parent / "fixtures/study-v1").compare()
    assert table["stable"].isna().all() and table["best"].sum() == 1 and "floor" not in table


def two_servers(load, changes=None):
    """Six phones offer two servers this share of their capacity for 15 s."""
    cycles_a_second = 6 * 3 * 3.5e6 * 297
    keys = {"duration": 15, "groups.phone.count": 6, "groups.server.count": 2}
    keys |= {"groups.server.cpu_frequency": cycles_a_second / 2 / load, "radio.link_rate": 1e8}
    keys |= {"groups.server.cpu_power": 3, "workload.deadline": None, "workload.late": "finish"}
    return Scenario.load("many-servers", keys | (changes or {}))


@pytest.mark.parametrize(("load", "stable"), [(1.15, False), (0.9, True)])
def test_work_placed_beyond_a_cpus_capacity_is_evidence(load, stable):
    options = {"replications": 10, "floor": False, "workers": 0, "metric": "energy_ratio"}
    study = d2dsim.contest(two_servers(load), baselines=["all-offload"], **options)
    assert study.runs["placed_load"].mean() == pytest.approx(load, abs=0.1)
    assert study.compare()[["stable", "best"]].to_numpy().tolist() == [[stable, stable]]


def test_the_placed_load_counts_cores_and_is_not_that_of_the_luckiest_node():
    queues = {"control.optimizer": "local", "network.cpu_rate": 1e6, "network.antennas": 1}
    queues |= {"workload.size": 1e6, "duration": 20, "network.nodes": 30, "workload.rate": 1.8}
    scenario = Scenario.load("quickstart", queues)
    study = d2dsim.sweep(scenario, {"network.cores": [2]}, replications=5, workers=0)
    assert study.runs["placed_load"].mean() == pytest.approx(0.9, abs=0.1)


def test_the_placed_load_counts_the_part_of_a_split_task_that_stays():
    class KeepsMost(d2dsim.Policy):
        def route(self, task, view):
            return [d2dsim.Part(0, 0.9), d2dsim.Part(1, 0.1)]

    keys = {"duration": 300, "control.policy": KeepsMost, "radio.link_rate": 100}
    keys["network"] = {"nodes": 2, "cpu_rate": 1, "cpu_power": 1}
    keys["workload"] = {"rate": [1.3, 0], "size": 1, "divisible": True}
    run = d2dsim.Simulation(Scenario.from_dict(keys)).result(warn=False)
    given = 0.9 * (run.tasks.arrival_s >= 150).sum() / 150
    assert run.summary["placed_load"] == pytest.approx(given) and given > 1
