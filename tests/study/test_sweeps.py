import itertools
import math

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import d2dsim
from d2dsim import InputError, ResultWarning
from d2dsim.study.labels import format_value
from d2dsim.study.settings import Variants, replication_seed
from tests.study.support import INTERVAL, RULE, tiny


def sweep(vary, scenario=None, **options):
    return d2dsim.sweep(scenario or tiny(), vary, **{"replications": 2, "workers": 0} | options)


def runs_done(vary, out, **options):
    """How many runs the sweep had to do."""
    counts = []
    sweep(vary, out=out, progress=lambda done, total: counts.append(done), **options)
    return counts[-1] - counts[0]


def test_each_row_is_the_run_that_simulate_gives_at_its_seed():
    study = sweep({INTERVAL: ["500 ms", "never"], "radio.subchannels": np.array([1, 2])})
    assert len(study.runs) == 8
    assert set(study.runs[INTERVAL]) == {0.5, math.inf}
    assert study.runs.groupby("replication")["local_j"].std().max() < 1e-9
    assert study.runs["seed"].nunique() == 2
    for row in study.runs.to_dict("records"):
        alone = d2dsim.simulate(tiny({key: row[key] for key in [*study.keys, "seed"]}))
        defined = {name: value for name, value in alone.summary.items() if value is not None}
        assert {name: row[name] for name in defined} == defined


def test_studies_at_neighbouring_seeds_share_no_run():
    seeds = [replication_seed(seed, n) for seed in (0, 1, 2) for n in range(-50, 50)]
    assert len(set(seeds)) == 300 and replication_seed(7, 0) == 7


def test_compare_adds_the_baselines():
    adaptive = tiny({"control.rate_trigger": 0.99, "control.min_interval": 1})
    study = d2dsim.compare(adaptive, [5, "2 s"], replications=2, workers=0, references=False)
    assert [setting.label for setting in study.settings] == ["2 s", "5 s", "never", "all local"]
    runs = study.runs.set_index("setting")
    assert runs.loc["all local", "energy_ratio"].tolist() == pytest.approx([1, 1])
    assert runs.loc["never", "epochs"].tolist() == [1, 1]


def test_an_endless_interval_with_triggers_is_not_taken_for_the_never_baseline():
    adaptive = tiny({"control.rate_trigger": 0.99, "control.min_interval": 1})
    options = {"replications": 2, "workers": 0, "references": False}
    study = d2dsim.compare(adaptive, ["never"], **options)
    assert [setting.label for setting in study.settings] == ["triggers only", "never", "all local"]
    assert len(d2dsim.compare(tiny(), ["never"], **options).settings) == 2


def test_free_epochs_are_a_warning():
    with pytest.warns(ResultWarning, match="epochs are free"):
        sweep({INTERVAL: [2, 5]}, tiny({"control.epoch_energy": 0}))


def test_a_study_gives_each_warning_once(tmp_path):
    free = tiny({"control.epoch_energy": 0})
    with pytest.warns(ResultWarning) as caught:
        study = d2dsim.compare(free, [2, 5], replications=2, workers=0, floor=False, out=tmp_path)
        study.compare()
    assert [str(warning.message) for warning in caught] == study.caveats()
    with pytest.warns(ResultWarning, match="epochs are free"):
        d2dsim.load(tmp_path).compare()


def test_losing_tasks_does_not_look_frugal():
    with pytest.warns(ResultWarning, match="tasks were lost"):
        study = sweep({"network.battery": ["1 J", "mains"]})
    table = study.compare("total_j")
    assert table["best"].tolist() == [True, False]
    assert table["lost_share"][0] > 0.3 and table["lost_share"][1] == 0
    assert sum("lost" in caveat for caveat in study.caveats()) == 1
    assert "of tasks lost" in study.conclusion("total_j")[0]


def test_only_missing_runs_are_done(tmp_path):
    assert runs_done({INTERVAL: [2, 5]}, tmp_path) == 4
    assert runs_done({INTERVAL: ["5000 ms", 2]}, tmp_path) == 0
    assert runs_done({INTERVAL: [10]}, tmp_path) == 2
    assert runs_done({INTERVAL: [2, 5, 10]}, tmp_path, replications=3) == 3
    grown = {INTERVAL: [2, 5, 10], "radio.subchannels": [3, 1]}
    assert runs_done(grown, tmp_path) == 6
    assert_frame_equal(d2dsim.load(tmp_path).runs, sweep(grown).runs, check_exact=True)


def test_traces_are_optional_and_can_be_added(tmp_path):
    lean = sweep({INTERVAL: [5]}, out=tmp_path)
    assert not list(tmp_path.rglob("*.parquet"))
    with pytest.raises(InputError, match="traces=True"):
        lean.run("5 s")
    full = sweep({INTERVAL: [5]}, out=tmp_path, traces=True)
    assert_frame_equal(lean.runs, full.runs, check_exact=True)
    assert len(full.run("5 s", 1).tasks) == full.runs["tasks_arrived"][1]
    assert runs_done({INTERVAL: [5]}, tmp_path, traces=True) == 0


def test_a_changed_scenario_is_refused_by_name_until_overwritten(tmp_path):
    before = sweep({INTERVAL: [5]}, out=tmp_path).runs
    changed = tiny({"channel.doppler": 0.5})
    with pytest.raises(InputError, match=r"channel.doppler was 0.02 and is now 0.5.*--overwrite"):
        sweep({INTERVAL: [5]}, changed, out=tmp_path)
    assert_frame_equal(d2dsim.load(tmp_path).runs, before)
    (tmp_path / "notes.txt").write_text("mine")
    assert runs_done({INTERVAL: [5]}, tmp_path, scenario=changed, overwrite=True) == 2
    assert (tmp_path / "notes.txt").exists()


def write_trace(path, bits):
    pd.DataFrame({"time": [1, 2, 3], "bits": bits, "node": [0, 1, 2]}).to_csv(path, index=False)
    return tiny({"workload.arrivals": "trace", "workload.file": path})


def test_an_input_may_move_but_not_change(tmp_path):
    out = tmp_path / "out"
    sweep({INTERVAL: [5]}, write_trace(tmp_path / "a.csv", 1e6), out=out)
    assert runs_done({INTERVAL: [5]}, out, scenario=write_trace(tmp_path / "b.csv", 1e6)) == 0
    with pytest.raises(InputError, match=r"workload.file.*has changed"):
        sweep({INTERVAL: [5]}, write_trace(tmp_path / "b.csv", 2e6), out=out)


def test_a_varied_input_that_changes_is_run_again(tmp_path):
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    scenario, _ = write_trace(files[0], 1e6), write_trace(files[1], 2e6)
    sweep({"workload.file": files}, scenario, out=tmp_path / "out")
    write_trace(files[1], 3e6)
    with pytest.warns(ResultWarning, match=r"inputs of b.csv have changed"):
        assert runs_done({"workload.file": files}, tmp_path / "out", scenario=scenario) == 2


def test_an_input_that_changes_part_way_fails_its_runs(tmp_path):
    def meddle(done, total):
        if done == 1:
            write_trace(tmp_path / "a.csv", 2e6)

    study = sweep({INTERVAL: [5]}, write_trace(tmp_path / "a.csv", 1e6), progress=meddle)
    assert len(study.runs) == 1
    assert "changed while the study ran" in study.failures["error"][0]


def test_a_failed_run_is_reported_with_its_settings_and_loses_no_other(tmp_path):
    def fussy(problem, rng):
        if problem.subchannels == 2:
            raise ArithmeticError("two is too many")
        return d2dsim.solve(problem, "greedy-wmmse", restarts=1)

    vary, scenario = {"radio.subchannels": [1, 2, 3]}, tiny({"control.optimizer": fussy})
    with pytest.warns(ResultWarning, match=r"radio.subchannels = 2, replication 1.*too many"):
        sweep(vary, scenario, out=tmp_path)
    study = d2dsim.load(tmp_path)
    assert (len(study.runs), len(study.failures), study.finished) == (4, 2, False)
    assert study.compare()["replications"].tolist() == [2, 0, 2]
    assert runs_done(vary, tmp_path, scenario=scenario) == 2


@pytest.mark.slow
def test_users_optimisers_give_the_same_in_any_form_and_on_any_number_of_workers(
    tmp_path, monkeypatch
):
    (tmp_path / "sweep_rules.py").write_text(RULE)
    monkeypatch.syspath_prepend(tmp_path)
    notebook = {"__name__": "__main__"}
    exec(RULE, notebook)
    forms = [notebook["rule"], f"{tmp_path / 'sweep_rules.py'}:rule", "sweep_rules:rule"]
    tables = [sweep({"control.optimizer": forms}, workers=count).runs for count in (0, 1, 2)]
    assert len(tables[0]) == 6
    assert tables[0].groupby("replication")["total_j"].nunique().tolist() == [1, 1]
    for table in tables[1:]:
        assert_frame_equal(table, tables[0], check_exact=True)


def test_two_functions_of_one_name_stay_two_settings():
    def restarting(count):
        return lambda problem, rng: d2dsim.solve(problem, "greedy-wmmse", restarts=count)

    study = sweep({"control.optimizer": [restarting(1), restarting(2)]})
    assert study.compare()["control.optimizer"].tolist() == ["<lambda>", "<lambda> #2"]


@pytest.mark.parametrize(
    ("vary", "options", "words"),
    [
        ({INTERVAL: [1, -2]}, {}, r"with control.interval = -2.*above zero"),
        ({INTERVAL: [1, "1000 ms"]}, {}, "listed twice"),
        ({INTERVAL: "5 s"}, {}, "give a list"),
        ({INTERVAL: []}, {}, "from 1 to"),
        ({INTERVAL: itertools.count(1)}, {}, "from 1 to 10,000"),
        ({INTERVAL: range(1, 200), "duration": range(1, 200)}, {}, "39,601 settings"),
        ({INTERVAL: [1, 2]}, {"replications": 200_000}, "400,000 runs"),
        ({INTERVAL: [1]}, {"replications": 0}, "replications must be"),
        ({"duration": [1e8]}, {"replications": 100_000}, "100,000 runs need an estimated"),
        ({"duration": [1e7]}, {"replications": 100_000, "traces": True}, "the traces need"),
        ({"control.intervall": [1]}, {}, "did you mean"),
        ({"seed": [1, 2]}, {}, "more replications"),
        ({"network.nodes": [4, 10**6]}, {}, "with network.nodes = 1000000"),
        ({"control.optimizer": ["local", "json:absent"]}, {}, "absent"),
    ],
)
def test_a_bad_request_is_refused_before_any_run(tmp_path, vary, options, words):
    with pytest.raises(InputError, match=words):
        sweep(vary, out=tmp_path, **options)
    assert [path.name for path in tmp_path.iterdir()] in ([], [".lock"])


@pytest.mark.parametrize(
    ("key", "value", "text"),
    [
        (INTERVAL, 0.5, "500 ms"),
        (INTERVAL, 100.0, "100 s"),
        ("channel.doppler", 0.02, "0.02 Hz"),
        ("control.epoch_energy", 0.07, "70 mJ"),
        ("workload.rate", 0.03, "0.03 /s"),
        ("control.rate_trigger", 0.5, "0.5"),
        ("network.nodes", 12, "12"),
    ],
)
def test_labels_carry_their_units(key, value, text):
    assert format_value(key, value) == text


def test_a_setting_that_should_offload_and_does_not_is_named():
    vary = {"radio.power_budget": [5, 5000], "control.optimizer": ["local", "greedy-wmmse"]}
    with pytest.warns(ResultWarning, match="offload"):
        study = d2dsim.sweep(tiny(), vary, replications=2, workers=0)
    (caveat,) = [caveat for caveat in study.caveats() if "offload" in caveat]
    assert "power_budget 5000 W, optimizer greedy-wmmse" in caveat
    assert "optimizer local" not in caveat


@pytest.mark.parametrize(
    ("study", "runs"),
    [
        (lambda values: d2dsim.sweep(tiny(), {INTERVAL: values}, replications=30), "300,000"),
        (lambda values: d2dsim.compare(tiny(), values, replications=30), "300,060"),
        (lambda values: d2dsim.compare(tiny(), values, replications=9, sensitivity=True), ".*"),
    ],
)
def test_too_many_runs_are_refused_before_their_settings_are_made(monkeypatch, study, runs):
    made, make = [], Variants.make

    def counted(*arguments, **options):
        made.append(arguments)
        assert len(made) < 50
        return make(*arguments, **options)

    monkeypatch.setattr(Variants, "make", counted)
    with pytest.raises(InputError, match=f"that is {runs} runs"):
        study(range(1, 10_001))
