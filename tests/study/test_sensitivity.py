from dataclasses import replace

import pandas as pd
import pytest

import d2dsim
from d2dsim.report import write_report
from d2dsim.study.design import Change, Role
from tests.study.support import invented_study, tiny, with_entries
from tests.study.test_results import VALLEY

SMALL = {"intervals": [2, 20], "replications": 2, "references": False, "workers": 0}


@pytest.mark.slow
def test_each_row_is_what_a_study_of_its_own_finds_and_only_new_runs_are_done(tmp_path):
    plain = d2dsim.compare(tiny(), out=tmp_path, **SMALL)
    journal = (tmp_path / "results.jsonl").read_bytes()
    study = d2dsim.compare(tiny(), out=tmp_path, sensitivity=True, **SMALL)
    assert plain.sensitivity is None and study.runs.equals(plain.runs)
    lines = (tmp_path / "results.jsonl").read_bytes().splitlines(keepends=True)
    runs, floors = 8, 2
    assert b"".join(lines[: runs + floors]) == journal and len(lines) == 7 * runs + floors
    table = study.sensitivity
    assert list(table) == ["key", "value", "best", "holds", "holding", "failing", "undecided"]
    assert table["value"].tolist() == ["wait", "local", "fixed", "coded", "tracking", 120]
    answer = plain.compare().query("best").index[0]
    for row, alternative in zip(table.itertuples(), study.alternatives, strict=True):
        own = d2dsim.compare(tiny({row.key: row.value}), **SMALL)
        assert alternative.study.runs.equals(own.runs)
        found = own.compare()
        assert (row.best, row.holds) == (found.query("best")["setting"].item(), found.tied[answer])
    assert d2dsim.load(tmp_path).sensitivity.equals(table)
    assert "Under other rules" in write_report(study).read_text("utf-8")

    (tmp_path / "results.jsonl").write_bytes(b"".join(lines[:-3]))
    assert "unfinished, with 53 of 56 runs" in d2dsim.load(tmp_path).caveats()[0]
    again = d2dsim.compare(tiny(), out=tmp_path, sensitivity=True, **SMALL)
    assert again.finished and again.sensitivity.equals(table)
    assert (tmp_path / "results.jsonl").read_bytes() == b"".join(lines)


def with_alternatives(ratios, *changes):
    """Each change is a key, its value, and the settings' ratios under it."""
    study = invented_study(ratios)
    entries = {entry.key: entry for _, entry in study.entries()}
    settings = list(study.settings)
    for number, (key, _, changed) in enumerate(changes):
        other = invented_study(changed)
        entries |= {(key + e.fingerprint, e.replication): e for _, e in other.entries()}
        settings += [
            replace(s, fingerprint=key + s.label, role=Role.REPEAT, change=number)
            for s in other.settings
        ]
    changes = [Change(key, value) for key, value, _ in changes]
    return with_entries(study, entries, settings=settings, changes=changes)


def test_an_answer_that_is_undecided_under_a_change_is_not_said_to_hold_or_fail():
    study = with_alternatives(
        {(1,): [0.5, 0.6, 0.7], (2,): [0.8, 0.901, 0.999]},
        ("radio.rate", "fixed", {(1,): [0.2, 1.9, 0.6], (2,): [0.5, 0.6, 0.7]}),
    )
    rows = study.sensitivity[["holds", "holding", "failing", "undecided"]].to_numpy().tolist()
    assert rows == [[False, "", "", "1"]]
    text = " ".join(study.conclusion())
    assert "undecided whether 1 holds with radio.rate" in text and "does not hold" not in text


def test_it_says_which_of_the_tied_settings_hold(tmp_path):
    good, close, bad = [0.5, 0.6, 0.7], [0.52, 0.59, 0.7], [0.8, 0.901, 0.999]
    study = with_alternatives(
        {(1,): good, (2,): close, (5,): bad},
        ("radio.rate", "fixed", {(1,): good, (2,): bad, (5,): bad}),
        ("duration", 120.0, {(1,): close, (2,): good, (5,): bad}),
    )
    rows = study.sensitivity[["holds", "holding", "failing"]].to_numpy().tolist()
    assert rows == [[True, "1", "2"], [True, "1; 2", ""]]
    assert study.conclusion()[-2:] == [
        "Of the tied settings (1 and 2), 1 holds under every change that was tested.",
        'With radio.rate = "fixed", 1 holds, and 2 does not; the best there is 1.',
    ]
    assert "does not hold for" in write_report(study, tmp_path / "page.html").read_text("utf-8")


def test_the_answer_holds_where_it_is_best_or_tied_and_the_words_say_where_not():
    never = (float("inf"),)
    study = with_alternatives(
        VALLEY | {(1,): [0.9, 1.1, 0.702], never: [0.9, 1.1, 0.701]},
        ("radio.rate", "fixed", VALLEY | {(1,): [0.5, 0.85, 0.4], never: [0.7, 0.75, 0.5]}),
        ("duration", 120.0, VALLEY | {(5,): [0.3, 0.5, 0.101], never: [0.9, 1.1, 0.701]}),
    )
    assert study.sensitivity[["best", "holds"]].to_numpy().tolist() == [["1", True], ["5", False]]
    assert study.conclusion()[-3:] == [
        'The answer holds with radio.rate = "fixed": 2 is best or tied there.',
        'But with radio.rate = "fixed", 2 no longer clearly beats never re-optimising.',
        "The answer does not hold at twice the duration: the best is 5, with 0.3003 against "
        "0.6000 for 2.",
    ]


TASKS = pd.DataFrame({"time": [0.0, 4, 9, 15, 30], "bits": 2e6})
TRACE = {"workload.arrivals": "trace", "workload.file": TASKS}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "obstacle"),
    [
        ({"workload.arrivals": "batch"}, "a batch arrives all at once"),
        (TRACE | {"duration": None}, "the trace ends at 30 s"),
        (TRACE | {"duration": 16}, "the trace ends at 30 s"),
        (TRACE | {"duration": 15}, ""),
    ],
)
def test_the_duration_is_doubled_only_if_tasks_would_go_on_arriving(changes, obstacle):
    study = d2dsim.compare(tiny(changes), [5], replications=1, workers=0, sensitivity=True)
    said = [note for note in study.caveats() if "not tested at twice the duration" in note]
    assert [obstacle in note for note in said] == [True] * bool(obstacle)
    assert ("duration" in set(study.sensitivity["key"])) == (not obstacle)
