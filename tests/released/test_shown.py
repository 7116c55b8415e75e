"""A program that follows a release's README, user pages or notebooks still works."""

import json
import runpy
import tomllib

import matplotlib.pyplot as plt
import pytest

import d2dsim
from d2dsim.scenario.schema import KEYS
from tests.released.shown import find, flags, members, parameters
from tests.released.store import FIXTURES

#: What was shown and has gone. Each has its upgrade step in CHANGELOG.md.
REMOVED = {"control.pinned_links", "d2dsim.View.pinned_links"}
#: The steps of CHANGELOG.md that a program from the manual needs: old text, and new.
UPGRADES = {"observation[4:].reshape": "observation[4:-1].reshape"}
RECORDS = [json.loads(path.read_text()) for path in sorted(FIXTURES.glob("release-*/shown.json"))]
NAMES = [
    pytest.param(path, entry, id=path)
    for record in RECORDS
    for path, entry in record.items()
    if path.startswith("d2dsim.") and path not in REMOVED
]


def assert_old_calls_fit(path, before, function):
    before = [each for each in before if f"{path}.{each.lstrip('*')}" not in REMOVED]
    now = parameters(function)
    positional = [each for each in before if not each.startswith("*")]
    assert now[: len(positional)] == positional, path
    assert {each.lstrip("*") for each in before} <= {each.lstrip("*") for each in now}, path


@pytest.mark.parametrize(("path", "entry"), NAMES)
def test_a_name_that_was_shown_stays(path, entry):
    value = find(path)
    if "arguments" in entry:
        assert_old_calls_fit(path, entry["arguments"], value)
    kept = {name for name in entry.get("members", ()) if f"{path}.{name}" not in REMOVED}
    if kept:
        assert kept - members(value) == set()
    for name in kept & set(entry.get("methods", ())):
        assert_old_calls_fit(f"{path}.{name}", entry["methods"][name], getattr(value, name))


@pytest.mark.parametrize("record", RECORDS)
def test_every_flag_and_key_stays(record):
    now = flags()
    for command, before in record["flags"].items():
        assert set(before) <= set(now[command]), command
    assert set(record["keys"]) - REMOVED - set(KEYS) == set()


@pytest.mark.slow
@pytest.mark.parametrize(
    "program",
    sorted(FIXTURES.glob("release-*/programs/*.py")),
    ids=lambda path: f"{path.parents[1].name}-{path.stem}",
)
def test_a_program_from_the_manual_runs(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = program.read_text("utf-8")
    for old, new in UPGRADES.items():
        text = text.replace(old, new)
    (tmp_path / program.name).write_text(text, "utf-8")
    runpy.run_path(program.name, run_name="__main__")
    plt.close("all")


@pytest.mark.parametrize(
    "path",
    sorted(FIXTURES.glob("release-*/scenarios/*.toml")),
    ids=lambda path: f"{path.parents[1].name}-{path.stem}",
)
def test_a_scenario_file_that_was_shipped_still_loads(path):
    assert d2dsim.Scenario.load(path).seed == tomllib.loads(path.read_text("utf-8"))["seed"]
