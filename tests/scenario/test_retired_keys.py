"""A retired key is refused with its upgrade step, and results that name it still open."""

import shutil
from pathlib import Path

import pytest

from d2dsim import InputError, Scenario, load
from d2dsim.report import write_report

FIXTURES = Path(__file__).parents[1] / "fixtures"
KEY = "control.pinned_links"


def test_a_scenario_that_sets_it_is_told_what_to_do(tmp_path):
    (tmp_path / "old.toml").write_text('[control]\npinned_links = "close"')
    with pytest.raises(InputError, match="no longer a key; remove it"):
        Scenario.load(tmp_path / "old.toml")
    with pytest.raises(InputError, match="no longer a key; remove it"):
        Scenario.load("quickstart", {KEY: "keep"})


@pytest.mark.parametrize(("version", "rule"), [(1, "close"), (2, "close"), (3, "keep")])
def test_a_stored_run_still_tells_the_rule_that_it_ran_under(version, rule):
    run = load(FIXTURES / f"run-format-{version}")
    assert run.manifest["retired_keys"] == {KEY: rule}
    assert run.scenario.seed == run.manifest["scenario"]["seed"]


def test_a_stored_study_that_varies_it_opens_whole():
    study = load(FIXTURES / "study-v3-pinned-links")
    assert study.finished
    assert study.runs[KEY].tolist() == ["keep", "keep", "close", "close"]
    assert set(study.compare(warn=False)["setting"]) == {"keep", "close"}


@pytest.mark.slow
def test_such_a_study_has_a_report(tmp_path):
    write_report(load(shutil.copytree(FIXTURES / "study-v3-pinned-links", tmp_path / "study")))
    assert "pinned_links" in (tmp_path / "study" / "report.html").read_text("utf-8")
