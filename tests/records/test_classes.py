import numpy as np
import pandas as pd
import pytest

import d2dsim
from d2dsim import Scenario, Simulation
from d2dsim.errors import OverloadWarning
from d2dsim.records.groups import CLASS_FIGURES


def scenario(classes, **changes):
    """One CPU of 1 bit/s at 1 W, or of 1 GHz if there are graphs."""
    cpu = {"cpu_frequency": 1e9} if "graphs" in changes else {"cpu_rate": 1}
    base = {
        "duration": 1000,
        "network": {"nodes": 1, "cpu_power": 1, "queue_order": "priority", **cpu},
        "radio": {"link_rate": 10},
        "control": {"policy": "local"},
        "classes": classes,
    }
    return Scenario.from_dict(base | {key.replace("__", "."): v for key, v in changes.items()})


TWO = {
    "alarm": {"rate": 0.5, "size": {"exponential": 0.2}, "deadline": 1},
    "video": {"rate": 0.3, "size": 2, "priority": 1},
}


def by_hand(tasks):
    delay = tasks.finish_s - tasks.arrival_s
    missed = (tasks.finish_s > tasks.deadline_s).astype(float).where(tasks.deadline_s.notna())
    columns = {
        "tasks_arrived": 1,
        "mean_delay_s": delay,
        "miss_rate": missed,
        "total_j": tasks.bits,
    }
    how = {"tasks_arrived": "sum", "mean_delay_s": "mean", "miss_rate": "mean", "total_j": "sum"}
    return tasks.assign(**columns).groupby("task_class").agg(how)


def test_the_figures_of_classes_are_those_of_their_tasks(tmp_path):
    keys = scenario(TWO, log__warmup=100, network__idle_power=1)
    d2dsim.simulate(keys, tmp_path / "run")
    run = d2dsim.load(tmp_path / "run")
    table, expected = run.by_class(), by_hand(run.tasks.query("arrival_s >= 100"))
    assert list(table) == list(CLASS_FIGURES) and 0 < table.miss_rate["alarm"] < 1
    pd.testing.assert_frame_equal(table[list(expected)], expected)
    assert table.total_j.sum() + run.summary["idle_j"] == pytest.approx(run.summary["total_j"])
    assert d2dsim.simulate(keys.replace({"log.tasks": False})).by_class().equals(table)

    window, expected = run.summarize(200, 500), by_hand(run.read("tasks", None, 200, 500))
    assert window["alarm.miss_rate"] == pytest.approx(expected.miss_rate["alarm"])
    assert window["video.mean_delay_s"] == pytest.approx(expected.mean_delay_s["video"])
    assert run.summarize(every=100)["video.total_j"].sum() == pytest.approx(table.total_j["video"])


def test_tasks_without_a_class_have_a_row_only_if_there_are_any():
    sim = Simulation(scenario(TWO | {"idle": {"rate": 0}}, duration=20))
    sim.submit(0, 3)
    run = sim.result()
    assert run.by_class().index.tolist() == ["(none)", "alarm", "video", "idle"]
    assert run.by_class().total_j["(none)"] == run.summarize(0, 10)["(none).total_j"] == 3
    plain = d2dsim.simulate(scenario({}, workload__rate=0.1, workload__size=1))
    assert plain.by_class().tasks_arrived.to_dict() == {"all": plain.summary["tasks_arrived"]}


def test_a_study_sweeps_a_class_and_compares_by_one():
    keys = scenario(TWO, duration=300, network__idle_power=1)
    study = d2dsim.sweep(keys, {"classes.video.rate": [0.05, 0.3]}, replications=3, workers=1)
    misses = study.runs.groupby("classes.video.rate")["alarm.miss_rate"].mean()
    assert misses[0.3] > 3 * misses[0.05] > 0
    assert study.compare("alarm.miss_rate")["mean"].tolist() == pytest.approx(misses.tolist())
    # The alarms are the same tasks in both settings, and idling is not theirs.
    assert np.ptp(study.compare("alarm.total_j")["mean"]) == pytest.approx(0, abs=1e-9)


def test_a_study_names_the_class_that_starves():
    keys = scenario(TWO, duration=500)
    with pytest.warns(d2dsim.errors.StudyWarning, match='The class "video" starves'):
        study = d2dsim.sweep(keys, {"classes.video.rate": [0.1, 0.9]}, replications=2, workers=1)
    assert [setting.label for setting in study.settings] == [
        "video.rate 0.1 /s",
        "video.rate 0.9 /s",
    ]


def overloads(keys):
    run = Simulation(keys).result(warn=False)
    found = [finding for finding in run.findings if finding.kind is OverloadWarning]
    assert bool(found) == bool(run.summary["nodes_overloaded"])
    return found


def test_a_class_with_little_work_that_starves_is_overload_and_is_named():
    """The urgent class is dropped when late, so it fills the CPU without a backlog of its own."""
    classes = {
        "urgent": {"rate": 3, "size": 1, "deadline": 20},
        "log": {"rate": 0.2, "size": 0.001, "priority": 1},
    }
    (finding,) = overloads(scenario(classes, workload__late="drop"))
    assert finding.facts["starved_classes"] == ["log"] and 'class "log" starves' in finding.text
    assert not overloads(scenario(classes, workload__late="drop", network__queue_order="fifo"))


def test_overload_names_only_the_classes_that_pay_for_it():
    keys = scenario(TWO, classes__video__rate=0.7)
    assert overloads(keys)[0].facts["starved_classes"] == ["video"]
    assert "starves" not in overloads(keys.replace({"network.queue_order": "fifo"}))[0].text
    assert "classes.video will starve: the tasks of priority 1 and before are 1.5" in str(
        d2dsim.check(keys)
    )


@pytest.mark.slow
def test_small_tasks_behind_large_ones_are_no_overload_at_a_stable_load():
    classes = {
        "large": {"rate": 0.18, "size": {"exponential": 5}},
        "small": {"rate": 0.5, "size": 0.01, "priority": 1},
    }
    keys = scenario(classes, log__tasks=False, log__energy=False)
    assert sum(bool(overloads(keys.replace({"seed": seed}))) for seed in range(20)) <= 1


def test_check_lists_the_classes_and_doubts_priorities_that_nothing_minds():
    checkup = d2dsim.check(scenario(TWO, network__queue_order="fifo"))
    assert [tuple(each) for each in checkup.classes] == [
        ("alarm", 500, pytest.approx(1 / 7), pytest.approx(0.1)),
        ("video", 300, pytest.approx(6 / 7), pytest.approx(0.6)),
    ]
    assert "tasks differ in priority" in str(checkup)
    assert not d2dsim.check(scenario(TWO)).warnings


def test_the_daily_peak_is_that_of_all_classes_together():
    day = {"rate": 0.2, "size": 1, "daily_profile": [3, 1], "day_length": 100}
    checkup = d2dsim.check(scenario({"day": day, "night": day | {"daily_profile": [0, 1]}}))
    assert (checkup.headroom, checkup.peak_headroom) == pytest.approx((1 / 0.4, 1 / 0.5))


# A task waits for its first stage, which is a hundredth of its work.
GRAPH = {
    "stages": {"first": {"cycles": 1e7, "pinned": True}, "rest": {"cycles": 99e7}},
    "edges": [["first", "rest", 10]],
}


class Offload(d2dsim.Policy):
    def route(self, task, view):
        return 1


@pytest.mark.parametrize(("rate", "is_overloaded"), [(0.9, False), (1.2, True)])
def test_graphs_of_which_a_queue_holds_only_one_stage_are_overload(rate, is_overloaded):
    stages, edges = {n: {"cycles": 2e8} for n in range(5)}, [[n, n + 1, 0] for n in range(4)]
    keys = scenario(
        {}, graphs={"g": {"stages": stages, "edges": edges}}, workload={"rate": rate, "graph": "g"}
    )
    assert bool(overloads(keys)) == is_overloaded


@pytest.mark.parametrize(("rate", "is_overloaded"), [(0.7, False), (1.3, True)])
def test_graphs_that_pile_up_at_a_link_are_overload(rate, is_overloaded):
    changes = {"network__nodes": 2, "network__cpu_frequency": 1e10, "control__policy": Offload}
    keys = scenario({"job": {"rate": [rate, 0], "graph": "g"}}, graphs={"g": GRAPH}, **changes)
    assert bool(overloads(keys)) == is_overloaded


def test_a_stored_run_tells_its_graphs_without_their_files(tmp_path):
    (file := tmp_path / "g.dot").write_text("digraph { a [size=1]; b [size=2]; a -> b [size=3] }")
    graphs = {"written": GRAPH, "read": {"file": [file, file]}}
    keys = scenario({"job": {"rate": 1, "graph": "read"}}, graphs=graphs, duration=30)
    made = d2dsim.simulate(keys, tmp_path / "run").graphs
    file.unlink()
    run = d2dsim.load(tmp_path / "run")
    assert run.graphs == made and list(made) == ["written", "read/g.dot", "read/g.dot (2)"]
    assert set(run.tasks.graph) == set(made) - {"written"} and run.scenario == keys
    assert run.graphs["read/g.dot"].edges == ((0, 1, 24),)


def test_check_tells_of_a_deadline_within_the_critical_path():
    keys = scenario({"job": {"rate": 0.1, "graph": "g", "deadline": 0.9}}, graphs={"g": GRAPH})
    assert "takes 1 s on the fastest CPU" in d2dsim.check(keys).warnings[0]
    assert not d2dsim.check(keys.replace({"classes.job.deadline": 1.1})).warnings


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_distribution_of_delay_has_a_curve_for_each_class():
    from matplotlib.figure import Figure

    def draw(results, **options):
        return d2dsim.report.delay_distribution(results, Figure().subplots(), **options)

    late = {"late": {"rate": 0.05, "size": 1, "deadline": 0.5, "priority": 2}}
    run = d2dsim.simulate(scenario(TWO | late, workload__late="drop"))
    table, ax = run.by_class(), draw(run)
    alarms, videos, _ = table.tasks_completed
    undone = f"{table.undone_share['alarm']:.0%} undone"
    assert legend_of(ax) == [
        f"alarm ({alarms}; {undone})",
        f"video ({videos})",
        "late (0; 100% undone)",
    ]
    for line, median in zip(ax.lines, table.p50_delay_s[:2], strict=False):
        delays, shares = line.get_data()
        assert delays[np.searchsorted(shares, 0.5)] == pytest.approx(median, rel=0.05)
    dropped = table.tasks_arrived["alarm"] - alarms
    assert legend_of(draw(run, task_class="alarm")) == [
        f"local ({alarms})",
        f"undone, not drawn ({dropped})",
    ]
    assert legend_of(draw(run, by="outcome"))[0] == f"local ({alarms + videos})"
    with pytest.raises(d2dsim.InputError, match="its classes are alarm, video, late"):
        draw(run, task_class="alram")


def test_a_report_has_a_table_by_class():
    from d2dsim.report.contents import run_contents

    run = d2dsim.simulate(scenario(TWO, duration=100))
    titles, rows = run_contents(run).classes
    assert titles == ["figure", "alarm", "video"]
    assert ["tasks_arrived", *map(str, run.by_class().tasks_arrived)] in rows


def test_a_contest_is_judged_by_a_class_that_it_has():
    keys, options = scenario(TWO, duration=100), {"baselines": False, "floor": False, "workers": 1}
    entrants = {"local": "local", "other": "earliest-finish"}
    held = d2dsim.contest(keys, entrants, metric="alarm.miss_rate", replications=2, **options)
    run = d2dsim.simulate(keys)
    assert held.runs["alarm.miss_rate"].iloc[0] == run.by_class().miss_rate["alarm"]
    with pytest.raises(d2dsim.InputError, match=r'did you mean "alarm\.miss_rate"'):
        d2dsim.contest(keys, entrants, metric="alram.miss_rate", **options)
