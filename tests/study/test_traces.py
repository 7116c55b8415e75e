"""New questions to a stored study: windows, new metrics, and its runs' tables."""

import math
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import d2dsim
from d2dsim import InputError, ResultWarning, report
from d2dsim.records.window import Period
from d2dsim.report.contents import run_contents
from d2dsim.study.analysis.following import _chosen_without_each_seed
from tests.builders import quickstart

INTERVAL = "control.interval"
DAY = quickstart(duration=120, control__epoch_energy=0.3, log__warmup=10)

pytestmark = pytest.mark.filterwarnings("ignore::d2dsim.ResultWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("study") / "intervals"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        options = {"replications": 3, "references": False, "workers": 0}
        d2dsim.compare(DAY, [2, 15], out=out, traces=True, **options)
    return out


@pytest.fixture
def study(folder):
    return d2dsim.load(folder)


def by_hand(study, label, start, end):
    """For each seed, the joules and the all-local joules of a window, from the tables alone."""
    found = []
    for seed in range(3):
        run = study.run(label, seed)
        tasks = run.tasks.query("@start <= arrival_s < @end")
        spent = tasks[["compute_j", "transmit_j", "circuit_j", "forgone_j"]].sum().sum()
        spent += run.epochs.query("@start <= time_s < @end").control_j.sum()
        found.append((spent, tasks.local_j.sum()))
    return np.array(found).T


def test_a_window_gets_the_paired_statistics_of_its_own_figures(study):
    table = study.compare("energy_ratio", start=30, end="1.5 min", against="2 s")
    short, long = (np.divide(*by_hand(study, label, 30, 90)) for label in ("2 s", "15 s"))
    row, interval = table.set_index("setting").loc["15 s"], stats.ttest_rel(long, short)
    assert row["mean"] == pytest.approx(long.mean())
    ends = row[["difference_low", "difference_high"]].tolist()
    assert ends == pytest.approx(list(interval.confidence_interval()))
    assert "floor" not in table and "floor" in study.compare()
    window = study.during(30, 90)
    assert f"{long.mean():#.4g}" in window.to_latex()
    assert "from 30 s to 90 s" in window.conclusion()[-1]
    assert window.read("tasks", ["arrival_s"]).arrival_s.between(30, 90).all()
    with pytest.raises(InputError, match="whole runs"):
        window.compare("backlog_growth")


def test_a_measured_metric_is_compared_and_drawn_like_any_other(study):
    study.compare()
    study.measure("longest_s", lambda run: -1)
    study.measure("longest_s", lambda run: (run.tasks.finish_s - run.tasks.arrival_s).max())
    tasks = study.read("tasks", ["arrival_s", "finish_s"]).eval("delay = finish_s - arrival_s")
    longest = tasks.groupby(["setting", "replication"]).delay.max().groupby("setting").mean()
    means = study.compare("longest_s").set_index("setting")["mean"]
    assert means.to_dict() == pytest.approx(longest.to_dict())
    assert r"longest\_s" in study.to_latex("longest_s")
    assert report.differences(study, Figure().subplots(), metric="longest_s").has_data()
    with pytest.raises(InputError, match="whole runs"):
        study.compare("longest_s", start=30)


def test_a_measured_metric_may_be_one_of_which_more_is_better(study):
    study.measure("held", lambda run: len(run.epochs), maximize=True)
    for own in (study, study.by_condition[""]):
        assert own.ranking("held", []).query("best")["setting"].tolist() == ["2 s"]


@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        ("total_j", len, "taken"),
        ("seed", len, "taken"),
        ("a.total_j", len, "one word"),
        ("mine", 3, "needs a function"),
        ("mine", lambda run: run.tasks.bits, "2 s, replication 0.*finite number"),
    ],
)
def test_a_bad_measure_gets_a_message_and_changes_nothing(study, name, function, message):
    with pytest.raises(InputError, match=message):
        study.measure(name, function)
    assert "mine" not in study.metrics


def test_a_run_is_found_by_its_values_however_they_are_written(study):
    for value in (15, 15.0, "15 s", "15s", "0.25 min"):
        assert study.run({INTERVAL: value}, 1).path == study.run("15 s", 1).path
    for value in ("never", math.inf):
        assert study.run({INTERVAL: value}).path == study.run("never").path
    for values, message in [
        ({INTERVAL: 7}, "was not 7, but 2 s, 15 s"),
        ({"control.intervall": 2}, "not varied"),
        ({}, "give control.interval too"),
    ]:
        with pytest.raises(InputError, match=message):
            study.run(values)
    with pytest.raises(InputError, match="replications 0 to 2"):
        study.run("2 s", 3)


def test_without_traces_the_message_says_how_to_add_them(tmp_path):
    options = {"replications": 1, "workers": 0, "out": tmp_path / "study"}
    bare = d2dsim.sweep(DAY, {INTERVAL: [30]}, **options)
    for ask in (bare.during, lambda: bare.read("tasks"), lambda: bare.measure("n", len)):
        with pytest.raises(InputError, match=r"traces=True \(--traces\)"):
            ask()
    traced = d2dsim.sweep(DAY, {INTERVAL: [30]}, traces=True, **options)
    assert traced.during().runs["total_j"][0] == pytest.approx(bare.runs["total_j"][0])


def test_a_contest_takes_a_window_and_a_measure(tmp_path):
    scenario = d2dsim.Scenario.load("many-servers", {"duration": 0.6})
    options = {"replications": 2, "workers": 0, "out": tmp_path / "c", "traces": True}
    contest = d2dsim.contest(scenario, ["random"], baselines=["local"], **options)
    early = contest.during(end=0.3).measure("rows", lambda run: len(run.tasks))
    counts = contest.read("tasks", ["arrival_s"]).query("arrival_s < 0.3").groupby("controller")
    means = early.compare("tasks_arrived").set_index("controller")["mean"]
    assert means.to_dict() == (counts.size() / 2).to_dict()
    assert early.compare("rows")["mean"].gt(means.max()).all()
    assert "rows was measured on whole runs" in early.conclusion("rows")[-1]
    assert "from 0 s to 0.3 s" in early.conclusion()[-1] and "random" in early.to_latex()


def test_following_the_day_is_scored_on_seeds_that_did_not_choose(study):
    table, labels = study.best_over_time(60), ["2 s", "15 s", "never"]
    spans = [(10, 60), (60, math.inf)]
    # By window, interval and seed.
    spent, local = np.moveaxis([[by_hand(study, k, *span) for k in labels] for span in spans], 2, 0)
    ratios, whole = spent / local, spent.sum(axis=0) / local.sum(axis=0)
    barred = study.compare().set_index("setting")["stable"][labels].eq(False).to_numpy(bool)
    fixed, followed = [], []
    for seed in range(3):
        others = [n for n in range(3) if n != seed]
        fixed.append(whole[np.argmin(whole[:, others].mean(axis=1) + 9 * barred), seed])
        picks = np.argmin(ratios[:, :, others].mean(axis=2) + 9 * barred, axis=1)
        followed.append(spent[[0, 1], picks, seed].sum() / local[:, 0, seed].sum())
    assert table["overall_saving"][0] == pytest.approx(1 - np.mean(followed) / np.mean(fixed))
    best = np.argmin(ratios.mean(axis=2) + 9 * barred, axis=1)
    assert table[INTERVAL].tolist() == np.array([2, 15, math.inf])[best].tolist()
    assert table[["start_s", "end_s"]].to_numpy().tolist() == [[0, 60], [60, 120]]
    ax = report.best_interval_over_time(study, Figure().subplots(), every=60)
    assert [label.get_text() for label in ax.get_yticklabels()] == labels
    bars = ax.figure.axes[1].patches
    assert [bar.get_height() for bar in bars] == pytest.approx(100 * table["saving"])


def test_choosing_among_equals_saves_nothing():
    noise = np.random.default_rng(0).normal(size=(400, 6, 5))
    held_out = [own[_chosen_without_each_seed(own, False), range(5)].mean() for own in noise]
    assert abs(np.mean(held_out)) < 3 * stats.sem(held_out)
    assert noise.mean(axis=2).min(axis=1).mean() < -0.5  # as choosing and scoring alike would claim


@pytest.mark.slow
def test_the_report_of_a_window_leaves_that_of_the_whole_alone(folder, study):
    from typer.testing import CliRunner

    from d2dsim.cli.app import app

    for place, expected in [
        (folder, f"{study.during(30, 60).compare()['mean'][0]:#.4g}"),
        (study.run("2 s").path, f"{study.run('2 s').summarize(30, 60)['energy_ratio']:.1%}"),
    ]:
        before = set(place.iterdir())
        done = CliRunner().invoke(app, ["report", str(place), "--start", "30", "--end", "1min"])
        page = place / "report-from-30s-to-1min.html"
        assert done.exit_code == 0 and set(place.iterdir()) == before | {page}
        assert expected in page.read_text() and "from 30 s to 1 min" in page.read_text()


class DropsAtFirst(d2dsim.Policy):
    """Under a long interval it drops the tasks of the first second, and so spends less."""

    def route(self, task, view):
        return "drop" if view.time - view.report.time > 0.2 and view.time < 1 else task.origin


def small_study(out, changes):
    keys = {"duration": 4, "groups.phone.count": 4, "control.epoch_energy": 0.5}
    keys |= {"groups.phone.rate": 2, "groups.phone.cpu_frequency": "20 GHz"}
    scenario = d2dsim.Scenario.load("many-servers", keys | changes)
    options = {"replications": 2, "workers": 0, "traces": True}
    return d2dsim.sweep(scenario, {INTERVAL: [0.1, 2]}, out=out, **options)


def test_the_saving_of_a_window_is_that_of_the_interval_that_it_names(tmp_path):
    keys = {"control.policy": DropsAtFirst, "workload.deadline": None, "workload.late": None}
    table = small_study(tmp_path, keys).best_over_time(2, metric="control_j")
    assert table[INTERVAL].tolist() == [0.1, 2] and table["fixed_interval"].eq(0.1).all()
    assert table["saving"].tolist() == pytest.approx([0, 1 - 1 / 20], abs=0.01)


def test_the_day_can_be_followed_after_a_warmup_that_each_run_finds(tmp_path):
    table = small_study(tmp_path, {"log.warmup": "auto"}).best_over_time(2)
    assert table["overall_saving"].notna().all()


def test_a_window_shorter_than_a_sample_is_a_caveat_of_its_reports(tmp_path):
    study = small_study(tmp_path, {"log.sample": 4})
    of_run = run_contents(study.run("2 s"), Period(1, 2)).caveats
    for caveats in (study.during(1, 2).caveats(), of_run):
        assert any("longer than the window" in caveat for caveat in caveats)
    assert not any("longer than the window" in caveat for caveat in study.caveats())
