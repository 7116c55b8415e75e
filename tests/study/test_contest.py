import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import d2dsim
from d2dsim import InputError, Scenario, contest, simulate, sweep
from d2dsim.study import Contest
from d2dsim.study.settings import replication_seed
from tests.builders import quickstart

RATE = "groups.phone.rate"


def servers(**changes):
    small = {"duration": 6, "groups.phone.count": 3, "groups.server.count": 2}
    return Scenario.load("many-servers", small | changes)


class Frugal(d2dsim.Policy):
    """Sends to the first server unless that would take longer than `wait`."""

    def __init__(self, wait=math.inf):
        self.wait = wait

    def route(self, task, view):
        return 3 if view.estimate(task).delay_s[3] <= self.wait else task.origin


class Broken(d2dsim.Policy):
    def route(self, task, view):
        raise ValueError("no")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    controllers = {
        "Mine": Frugal,
        "Hasty": {"control.policy": Frugal, "control.params.wait": 0.4},
        "Paper": "earliest-finish",
    }
    options = {"over": {RATE: [1, 3]}, "replications": 6, "workers": 0}
    options |= {"baselines": ["local", "nearest", "earliest-finish", "greedy-wmmse"]}
    options |= {"out": tmp_path_factory.mktemp("contest")}
    return contest(servers(), controllers, **options), controllers, options


def test_each_row_is_the_run_that_it_names(stored):
    runs = stored[0].runs.set_index(["controller", RATE, "replication"])
    changes = {"control.policy": Frugal, "control.params.wait": 0.4, RATE: 3}
    alone = simulate(servers(**changes, seed=replication_seed(1, 4))).summary
    assert runs.loc[("Hasty", 3, 4), "cost_j"] == alone["cost_j"]


def test_baselines_that_cannot_run_are_left_out_with_the_reason(stored):
    study = stored[0]
    assert study.controllers == ["Mine", "Hasty", "Paper", "local"]
    assert "needs positions" in study.left_out["nearest"]
    assert "plans on a channel" in study.left_out["greedy-wmmse"]
    assert study.left_out["earliest-finish"] == "it is entered as Paper"
    assert any(line.startswith("nearest is left out") for line in study.conclusion())


@pytest.mark.parametrize("reference", ["Mine", "Paper"])
def test_verdicts_are_paired_t_tests_that_share_five_per_cent(stored, reference):
    study = stored[0]
    costs = study.runs.pivot(index=[RATE, "controller"], columns="replication", values="cost_j")
    table = study.compare("cost_j", against=reference)
    assert len(table) == 8
    assert len(set(table["verdict"])) > 2
    for row in table[table["controller"] != reference].to_dict("records"):
        own, other = (costs.loc[row[RATE], name] for name in (row["controller"], reference))
        clear = stats.ttest_rel(own, other).pvalue < 0.05 / 6
        outcome = "wins" if own.mean() < other.mean() else "loses"
        near = max(own.mean(), other.mean()) <= 1.05 * min(own.mean(), other.mean())
        assert row["verdict"] == (outcome if clear else "ties" if near else "undecided")
        assert row["difference"] == pytest.approx(own.mean() - other.mean())


def test_the_unbeaten_are_found_by_brute_force(stored):
    for _, rows in stored[0].compare().groupby(RATE):
        points = rows[["energy_ratio", "mean_delay_s"]].to_numpy()
        unbeaten = [not any((other < point).all() for other in points) for point in points]
        assert rows["pareto"].tolist() == unbeaten


def test_a_winner_on_energy_is_said_to_be_slower_and_to_drop_more(stored):
    busy = next(
        line for line in stored[0].conclusion("energy_ratio") if "With phone.rate 3" in line
    )
    assert "The best is Mine" in busy
    assert "But Mine is slower than Hasty and Paper" in busy
    assert re.search("leaves more tasks undone than [^:]*Paper", busy)


def test_it_is_stored_loaded_and_resumed_without_new_runs(stored):
    study, controllers, options = stored
    journal = (study.path / "results.jsonl").read_bytes()
    for again in (d2dsim.load(study.path), contest(servers(), controllers, **options)):
        assert isinstance(again, Contest)
        assert again.finished
        assert again.conclusion() == study.conclusion()
    assert (study.path / "results.jsonl").read_bytes() == journal


def test_latex_has_labels_columns_and_the_leaders_in_bold(stored):
    study = stored[0]
    labels = {"Mine": "Ours & co", "cost_j": "Cost (J)"}
    lines = study.to_latex(columns=["cost_j", "mean_delay_s"], labels=labels).splitlines()
    assert lines[2] == r"phone.rate & controller & Cost (J) & mean\_delay\_s \\"
    cells = [line.split(" & ") for line in lines[4:-2] if line != r"\midrule"]
    assert cells[0][1] == r"Ours \& co"
    for column, metric in ((2, "cost_j"), (3, "mean_delay_s")):
        assert ["textbf" in row[column] for row in cells] == study.compare(metric)["tied"].tolist()
    wide = study.to_latex(wide=True, errors=True).splitlines()
    assert wide[2] == r"controller & phone.rate 1 /s & phone.rate 3 /s \\"
    assert wide[4].count(r"$\pm$") == 2
    with pytest.raises(InputError, match="no heading or name 'Mien'"):
        study.to_latex(labels={"Mien": "Ours"})


def test_an_unstable_controller_never_wins():
    # Each phone's link carries 4 tasks a second, so sending all 5 saves energy and never keeps up.
    keep = {"workload.late": "finish", "workload.deadline": None, "drain_limit": 100}
    scenario = servers(**keep, **{"duration": 40, RATE: 5, "groups.phone.count": 3})
    options = {"replications": 3, "workers": 0, "metric": "energy_ratio"}
    study = contest(scenario, [Frugal], baselines=["earliest-finish"], **options)
    mine, other = study.compare(against="earliest-finish").to_dict("records")
    assert mine["mean"] < other["mean"]
    assert (mine["best"], mine["tied"], mine["pareto"], mine["verdict"]) == (False,) * 3 + (
        "loses",
    )
    assert "Frugal is not stable" in study.conclusion()[0]
    both = contest(scenario, [Frugal], baselines=["all-offload"], **options)
    assert not both.compare()["best"].any()
    assert both.compare(against="all-offload")["verdict"].tolist() == ["undecided", "reference"]


@pytest.mark.slow
def test_intervals_are_chosen_on_other_seeds_and_floors_follow_the_load(tmp_path):
    def run(**options):
        return contest(
            quickstart(duration=60),
            {"Paper": "matching-wmmse", "Fixed": {"control.policy": None, "control.interval": 7}},
            over={"network.nodes": [3, 4]},
            intervals=[0.5, 20],
            baselines=["local"],
            replications=2,
            workers=0,
            out=tmp_path,
            **options,
        )

    def stop(done, total):
        if done == 9:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(progress=stop)
    assert not d2dsim.load(tmp_path).finished
    assert "unfinished" in " ".join(d2dsim.load(tmp_path).caveats())
    study = run(traces=True)
    assert study.finished
    assert len(list((tmp_path / "runs").iterdir())) == len(study.runs) == 12
    trials, table = study.trials.runs, study.compare().set_index(["controller", "network.nodes"])
    assert set(trials["controller"]) == {"Paper"}
    assert set(trials["seed"]).isdisjoint(study.runs["seed"])
    for nodes, own in trials.groupby("network.nodes"):
        best = own.groupby("control.interval")["energy_ratio"].mean().idxmin()
        assert table.loc[("Paper", nodes), "control.interval"] == best
        assert study.run(f"Paper, nodes {nodes}").scenario.control.interval == best
        floors = [
            d2dsim.long_run_bound(study.run(f"local, nodes {nodes}", n)).energy_ratio
            for n in (0, 1)
        ]
        assert table.loc[("Paper", nodes), "floor"] == pytest.approx(np.mean(floors))
    assert table.loc["Fixed", "control.interval"].tolist() == [7, 7]
    assert table.loc["local", "control.interval"].isna().all()
    page = d2dsim.report.write_report(study)
    run()
    assert page.exists()
    assert run(overwrite=True).conclusion() == study.conclusion()


@pytest.mark.slow
def test_workers_and_dask_give_the_same_runs():
    distributed = pytest.importorskip("distributed")
    options = {"baselines": ["random"], "replications": 2}
    here = contest(servers(), [Frugal], workers=0, **options).runs
    assert contest(servers(), [Frugal], workers=1, **options).runs.equals(here)
    cluster = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(**cluster) as client:
        assert contest(servers(), [Frugal], scheduler=client, **options).runs.equals(here)


def test_a_controller_that_fails_has_no_result_and_the_others_are_ranked():
    study = contest(servers(duration=1), [Broken], baselines=["local"], replications=2, workers=0)
    assert not study.finished
    assert "Broken has no result" in study.conclusion()[0]
    assert study.compare()["best"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("controllers", "options", "message"),
    [
        ({"A": "greedy-wmmse"}, {}, "the controller A: .*plans on a channel"),
        ({"A": {"control.policy": Frugal, "control.params.wiat": 1}}, {}, 'did you mean "wait"'),
        ([Frugal], {"over": {"control.params.wiat": [1]}}, 'did you mean "wait"'),
        ([Frugal], {"over": {RATE: [1, -1]}}, f"with {RATE} = -1"),
        ([Frugal], {"over": {"control.policy": ["local"]}}, "enter each value as a controller"),
        ([Frugal], {"against": "Mine"}, "no controller is labelled"),
        ([Frugal], {"baselines": ["rnadom"]}, 'did you mean "random"'),
        ([Frugal, Frugal], {}, "two controllers"),
        ({"A": {"seed": 2}}, {}, "same seeds"),
        ({"A": {"control.delay_price": 0}}, {"metric": "cost_j"}, "defines cost_j"),
        (None, {"baselines": False}, "no controller takes part"),
    ],
)
def test_bad_requests_are_refused_before_any_run(controllers, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        contest(servers(), controllers, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_sweep_lists_optimisers_beside_policies_and_keeps_their_parameters_apart():
    scenario = quickstart(duration=10, control__policy=Frugal, control__params__wait=0)
    policies = [None, "random-wmmse", Frugal, "local"]
    study = sweep(scenario, {"control.policy": policies}, replications=1, workers=0)
    names = study.runs.groupby("control.policy", sort=False).size().index.tolist()
    assert names == [scenario.control.optimizer, "random-wmmse", "Frugal", "local"]
    assert study.runs["tasks_offloaded"][2] == 0


def test_a_controller_cannot_shorten_the_time_over_which_it_is_judged():
    with pytest.raises(InputError, match=r"Mine: log\.warmup cannot be set"):
        contest(servers(), {"Mine": {"control.policy": "random", "log.warmup": 2}})


@pytest.mark.parametrize("key", ["log.warmup", "duration"])
def test_a_sweep_does_not_silently_rank_sums_over_different_times(key):
    study = sweep(servers(), {key: [2, 3]}, replications=2, workers=0)
    said = f"{key} sets the time"
    assert any(said in caveat for caveat in study.caveats("cost_j"))
    assert not any(said in caveat for caveat in study.caveats("mean_delay_s"))
    assert not any("between_epochs" in sentence for sentence in study.conclusion())


@pytest.mark.parametrize("modes", [["live", "central"], ["central", "live"]])
def test_an_interval_is_chosen_at_just_those_values_where_epochs_are_held(modes):
    options = {"baselines": False, "replications": 1, "floor": False, "workers": 0}
    over = {"control.knowledge": modes}
    study = contest(servers(duration=2), ["least-cost"], over=over, intervals=[0.5, 1], **options)
    chosen = study.compare().set_index("control.knowledge")["control.interval"]
    assert chosen["central"] in (0.5, 1) and math.isnan(chosen["live"])


@pytest.mark.parametrize("interval", ["never", 1])
def test_a_contest_says_what_one_plan_means(interval):
    scenario = Scenario.load("vehicles", {"duration": 2, "radio.rate": "adaptive"})
    options = {"baselines": ["local"], "replications": 1, "floor": False, "workers": 0}
    study = contest(scenario, ["matching-wmmse"], intervals=[interval], **options)
    assert ("one epoch for 2 s" in " ".join(study.conclusion())) == (interval == "never")
    assert ("no time to part" in " ".join(study.caveats())) == (interval == "never")


def test_varying_a_price_ranks_by_cost_and_latex_marks_lifetimes_that_were_cut_off():
    scenario = servers(**{"control.delay_price": 0, "network.battery": "1 kJ", "duration": 1})
    options = {"baselines": False, "replications": 2, "floor": False, "workers": 0}
    study = contest(scenario, ["local"], over={"control.delay_price": [1, 2]}, **options)
    assert study.metric == "cost_j"
    assert r"lifetime\_s (restricted)" in study.to_latex(columns=["lifetime_s"])


def test_a_controller_with_cells_of_its_own_is_on_another_network():
    scenario = Scenario.load("indoor", {"duration": 1, "radio.rate": "adaptive"})
    mine = {"Mine": {"control.policy": "earliest-finish", "control.cell_size": 30}}
    options = {"baselines": ["matching-wmmse"], "replications": 1, "workers": 0}
    caveats = " ".join(contest(scenario, mine, **options).caveats())
    assert "Mine sets control.cell_size" in caveats and "for free" not in caveats


def test_a_contest_says_so_if_routers_see_for_free_what_planners_pay_for():
    keys = {"duration": 1, "radio.rate": "adaptive", "control.knowledge": "live"}
    options = {"baselines": ["matching-wmmse", "least-cost"], "replications": 1, "floor": False}
    study = contest(Scenario.load("indoor", keys), workers=0, **options)
    assert "sees the network live, for free" in " ".join(study.caveats())


@pytest.mark.parametrize("penalty", [None, 5])
def test_deadlines_define_the_cost_unless_the_penalty_is_given(penalty):
    scenario = servers(**{"control.drop_penalty": penalty})
    study = sweep(scenario, {"workload.deadline": [0.01, 1]}, replications=1, workers=0)
    assert ("makes dropping cheaper" in " ".join(study.caveats("cost_j"))) == (penalty is None)


def test_a_groups_cost_is_said_to_leave_out_epochs():
    scenario = Scenario.load("edge-server", {"duration": 0.5, "radio.rate": "adaptive"})
    study = sweep(scenario, {"control.interval": [0.1, 0.2]}, replications=1, workers=0)
    assert "leaves out epochs" in " ".join(study.caveats("handset.cost_j"))
    assert "leaves out epochs" not in " ".join(study.caveats("cost_j"))


def test_each_condition_can_be_compared_as_a_study_of_its_own():
    options = {"baselines": ["local", "random"], "replications": 2, "floor": False, "workers": 0}
    [part] = contest(servers(duration=1), **options).by_condition.values()
    assert list(part.compare("cost_j")["controller"]) == ["local", "random"]
    assert "best" in part.conclusion("cost_j")[0]


def test_a_far_controller_that_the_seeds_cannot_part_is_undecided_and_not_bold(stored):
    noise = np.array([1.0, -1, 1, -1, 1, -1])
    best = 253 + noise
    costs = {"Mine": 680 + 600 * noise, "Hasty": best + 48, "Paper": best, "local": 255 + 9 * noise}
    calm = {"nodes_overloaded": None}
    entries = {
        e.key: replace(
            e, summary=e.summary | calm | {"cost_j": costs[s.values["controller"]][e.replication]}
        )
        for s, e in stored[0].entries()
    }
    study = Contest(stored[0].design, entries, None)
    table = study.compare(against="Paper", warn=False)[:4]
    assert table["verdict"].tolist() == ["undecided", "loses", "reference", "ties"]
    assert table["undecided"].tolist() == [True, False, False, False]
    lines = study.to_latex(wide=True).splitlines()[4:8]
    assert ["textbf" in line for line in lines] == table["tied"].tolist() == [0, 0, 1, 1]
    assert "680.0?" in lines[0] and "more seeds" in " ".join(study.conclusion())
