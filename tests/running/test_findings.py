"""Whatever a run warns of is stored with it, and is said again in the same words."""

import json
import warnings

import pytest

import d2dsim
from d2dsim import InputError, Plan, Policy, errors
from d2dsim.records.caveats import findings_in
from d2dsim.report.contents import run_contents
from tests.builders import quickstart, quietly, toy
from tests.running.test_checkpoints import claim_library, stop_at


class Idle(Policy):
    def decide(self, view):
        return Plan.empty()


def overloaded(_):
    return quickstart(control__optimizer="local", workload__load=1.3, duration=100)


def slow_links(folder):
    keys = {"radio__rate": "fixed", "radio__direct_power": 1, "control__policy": "all-offload"}
    return toy(folder, [(0, 0, 1.6)], [1, *[0.1] * 20, 1], control__optimizer=None, **keys)


def short_channel(folder):
    return toy(folder, [(399, 0, 5)], duration=400, control__interval=399)


CASES = {
    errors.OverloadWarning: overloaded,
    errors.SlowLinksWarning: slow_links,
    errors.ChannelEndedWarning: short_channel,
    errors.ExcessLoadWarning: lambda _: quickstart(workload__load=1.3, duration=30),
    errors.UndoneWorkWarning: lambda _: quickstart(network__battery=1, duration=60),
    errors.NothingOffloadedWarning: lambda _: quickstart(radio__noise=1e4, duration=100),
    errors.UnrealisticRateWarning: lambda folder: toy(folder, [(0, 0, 1)], gains=[4000]),
    errors.InputFileWarning: lambda folder: toy(folder, [(0, 0, 1), (50, 0, 1)]),
    errors.UnusedKeyWarning: lambda _: quickstart(
        duration=10, control__policy=Idle, control__optimizer="matching-wmmse"
    ),
}


def warned(*arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        d2dsim.simulate(*arguments, **options)
    return [(each.category, str(each.message)) for each in caught]


@pytest.mark.parametrize("kind", CASES, ids=lambda kind: kind.__name__)
def test_a_warning_is_stored_and_repeated_on_resuming(tmp_path, kind):
    scenario, out = CASES[kind](tmp_path), tmp_path / "out"
    first = warned(scenario, out)
    assert kind in dict(first)
    assert warned(scenario, out, resume=True) == first
    assert [(each.kind, each.text) for each in d2dsim.load(out).findings] == first
    assert run_contents(d2dsim.load(out)).caveats == [text for _, text in first]


@pytest.mark.slow
def test_the_page_of_a_run_that_cannot_be_steady_says_so(tmp_path):
    page = d2dsim.report.write_report(quietly(overloaded(None), tmp_path)).read_text("utf-8")
    assert "<b>Warning:</b> the run cannot be steady" in page


def unused_key():
    with pytest.warns(errors.UnusedKeyWarning, match="control.work_limit has no effect") as caught:
        scenario = quickstart(duration=20, control__work_limit=3)
    return scenario, str(caught[0].message)


def test_results_keep_a_key_without_effect_for_as_long_as_it_has_none():
    scenario, text = unused_key()
    assert text in run_contents(quietly(scenario.replace({"seed": 2}))).caveats
    assert not scenario.replace({"control.work_limit": None}).findings


def test_a_study_keeps_what_it_and_its_runs_warned_of(tmp_path):
    scenario, text = unused_key()
    scenario = scenario.replace({"radio.noise": 1e4, "duration": 100})

    def sweep():
        options = {"replications": 2, "workers": 0, "out": tmp_path}
        with warnings.catch_warnings(record=True, action="always") as caught:
            d2dsim.sweep(scenario, {"control.interval": [5, 10]}, **options)
        return [str(each.message) for each in caught]

    first = sweep()
    assert any("in 4 of 4 runs: nothing was offloaded" in each for each in first)
    assert sweep() == first and text not in first
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | {"libraries": {"numpy": "1"}}))
    (numpy,) = set(sweep()) - set(first)
    assert numpy in sweep()
    assert {*first, text, numpy} <= set(d2dsim.load(tmp_path).caveats())


def test_a_warning_that_was_filtered_out_is_stored_too(tmp_path):
    scenario = CASES[errors.InputFileWarning](tmp_path)
    assert errors.InputFileWarning in [each.kind for each in quietly(scenario).findings]


def test_a_finding_has_its_facts():
    (finding,) = quietly(overloaded(None)).findings
    assert finding.facts == {"local_load": pytest.approx(1.3)}


def test_going_on_under_another_numpy_stays_on_record(tmp_path):
    stop_at(quickstart(duration=30), tmp_path, 10)
    claim_library(tmp_path, numpy="1.26.4")
    given = warned(quickstart(duration=30), tmp_path, resume=True)
    assert [kind for kind, _ in given] == [errors.RecoveryWarning]
    assert warned(quickstart(duration=30), tmp_path, resume=True) == given


def test_a_run_without_stored_findings_has_those_of_its_summary(tmp_path):
    found = quietly(overloaded(None), tmp_path).findings
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    del manifest["findings"]
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    assert d2dsim.load(tmp_path).findings == found


def test_a_run_that_cannot_be_steady_gives_no_long_run_estimate():
    run = quietly(overloaded(None))
    assert not run.summary["nodes_overloaded"]
    with pytest.raises(InputError, match="overloaded"):
        run.estimate("mean_delay_s")


@pytest.mark.parametrize(
    ("changes", "steady"),
    [
        ({}, True),
        ({"workload__daily_profile": [1, 2], "workload__day_length": 50}, False),
        ({"setup": lambda sim: sim.submit(0, 1)}, False),
    ],
)
def test_only_a_steady_load_is_called_not_steady(changes, steady):
    run = quietly(quickstart(control__optimizer="local", workload__load=4, **changes))
    (overload,) = findings_in(run.manifest, run.summary)
    assert ("not steady" in overload.text) == steady != ("left to the drain" in overload.text)
