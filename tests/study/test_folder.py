import json
import os
import pickle
import shutil
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import d2dsim
from d2dsim import InputError, ResultWarning
from d2dsim.records.folder import lock_folder
from d2dsim.report import write_report
from tests.running.test_checkpoints import contents
from tests.study.support import INTERVAL, tiny

FIXTURES = Path(__file__).parent.parent / "fixtures"


def sweep(out, **options):
    return d2dsim.sweep(tiny(), {INTERVAL: [2, 5]}, replications=2, workers=0, out=out, **options)


def edit_manifest(folder, **changes):
    path = folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_study_still_opens_and_nothing_is_unpickled(tmp_path, monkeypatch, version):
    folder = shutil.copytree(FIXTURES / f"study-v{version}", tmp_path / "study")
    with monkeypatch.context() as patch:
        for name in ("load", "loads", "Unpickler"):
            patch.setattr(pickle, name, None)
        study = d2dsim.load(folder)
        table = study.compare(warn=False)
    lines = [json.loads(line) for line in (folder / "results.jsonl").read_text().splitlines()]
    assert study.finished and table["setting"].tolist() == ["2 s", "10 s", "never", "all local"]
    runs = [line["summary"] for line in lines if not line["fingerprint"].startswith("floor-")]
    assert sorted(study.runs["total_j"]) == sorted(run["total_j"] for run in runs)
    assert write_report(study).exists()


def test_a_line_torn_at_any_byte_costs_only_its_run(tmp_path):
    whole = sweep(tmp_path).runs
    journal = tmp_path / "results.jsonl"
    content = journal.read_bytes()
    for cut in (0, 1, len(content) // 3, len(content) - 1):
        journal.write_bytes(content[:cut])
        study = d2dsim.load(tmp_path)
        assert not study.finished and len(study.runs) == content[:cut].count(b"\n")
        sweep(tmp_path)
        assert_frame_equal(d2dsim.load(tmp_path).runs, whole, check_exact=True)


def test_a_changed_digit_is_damage_and_its_run_is_done_again(tmp_path):
    whole = sweep(tmp_path).runs
    journal = tmp_path / "results.jsonl"
    journal.write_text(journal.read_text().replace('"total_j": ', '"total_j": 1', 1))
    with pytest.raises(InputError, match="damaged at line 1"):
        d2dsim.load(tmp_path)
    with pytest.warns(ResultWarning, match="1 damaged line"):
        assert_frame_equal(sweep(tmp_path).runs, whole, check_exact=True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format_version": 999}, "newer format"),
        ({"settings": [{"label": "x"}]}, "damaged"),
        ({"keys": ["radio.noise"]}, "damaged"),
        ({"scenario": None}, "damaged"),
    ],
)
def test_a_damaged_or_newer_manifest_gets_a_message(tmp_path, changes, words):
    folder = shutil.copytree(FIXTURES / "study-v1", tmp_path / "study")
    edit_manifest(folder, **changes)
    with pytest.raises(InputError, match=words):
        d2dsim.load(folder)


def test_runs_of_another_version_are_not_mixed_in(tmp_path):
    sweep(tmp_path)
    edit_manifest(tmp_path, d2dsim_version="0.0.1")
    with pytest.raises(InputError, match=r"made by d2dsim 0\.0\.1"):
        sweep(tmp_path)


def test_going_on_under_another_numpy_brings_a_warning(tmp_path):
    sweep(tmp_path)
    edit_manifest(tmp_path, libraries={"numpy": "1.26.4"})
    with pytest.warns(ResultWarning, match=r"begun with NumPy 1\.26\.4"):
        sweep(tmp_path)


@pytest.mark.slow
def test_a_report_does_not_outlive_the_runs_that_it_shows(tmp_path):
    page = write_report(sweep(tmp_path))
    sweep(tmp_path)
    assert page.exists()
    d2dsim.sweep(tiny(), {INTERVAL: [2]}, replications=2, workers=0, out=tmp_path)
    assert not page.exists() and not (tmp_path / "comparison.csv").exists()


def test_a_folder_in_use_is_refused(tmp_path):
    with lock_folder(tmp_path), pytest.raises(InputError, match="another process"):
        sweep(tmp_path)


def test_other_files_and_single_runs_are_never_overwritten(tmp_path):
    d2dsim.simulate(tiny(), tmp_path / "run")
    for out, words in ((tmp_path, "other files"), (tmp_path / "run", "single run")):
        with pytest.raises(InputError, match=words):
            sweep(out, overwrite=True)
    assert isinstance(d2dsim.load(tmp_path / "run"), d2dsim.Run)


def test_a_refused_overwrite_keeps_the_old_results(tmp_path):
    sweep(tmp_path)
    broken = tiny({"control.optimizer": "json:absent"})
    with pytest.raises(InputError, match="absent"):
        d2dsim.sweep(broken, {INTERVAL: [1]}, out=tmp_path, overwrite=True, workers=0)
    assert len(d2dsim.load(tmp_path).runs) == 4


@pytest.mark.slow
def test_a_study_outlives_a_replacement_whose_runs_fail(tmp_path):
    write_report(sweep(tmp_path, traces=True))
    before = contents(tmp_path)
    broken = tiny({"radio.noise": 1e-30})
    with pytest.raises(InputError, match="keeps its old study"):
        d2dsim.compare(broken, [1], replications=2, out=tmp_path, overwrite=True, workers=0)
    assert before.items() <= contents(tmp_path).items()


def test_overwriting_removes_only_what_the_study_wrote(tmp_path):
    trace = sweep(tmp_path, traces=True).run("2 s").path
    separate = d2dsim.simulate(tiny(), tmp_path / "runs/mine")
    notes = [trace / "notes.txt", tmp_path / "report.html"]
    for path in notes:
        path.write_text("mine")
    sweep(tmp_path, overwrite=True)
    assert sorted((tmp_path / "runs").iterdir()) == [trace, separate.path]
    assert list(trace.iterdir()) == notes[:1] and not list(tmp_path.glob(".incoming"))
    assert len(sweep(tmp_path, traces=True).run("2 s").tasks) == len(separate.tasks)
    assert [path.read_text() for path in notes] == ["mine"] * 2


def change_a_bit(path):
    content = bytearray(path.read_bytes())
    content[10] ^= 1
    path.write_bytes(content)


@pytest.mark.slow
@pytest.mark.parametrize("harm", [Path.unlink, lambda path: os.truncate(path, 50), change_a_bit])
@pytest.mark.parametrize("name", ["manifest.json", "summary.json", "tasks/part-000000.parquet"])
def test_a_damaged_trace_is_done_again(tmp_path, name, harm):
    run = sweep(tmp_path, traces=True).run("2 s")
    tasks = run.tasks
    harm(run.path / name)
    study = sweep(tmp_path, traces=True)
    assert study.finished
    assert_frame_equal(study.run("2 s").tasks, tasks)


def test_a_study_with_a_cut_manifest_can_be_overwritten(tmp_path):
    whole = sweep(tmp_path).runs
    (tmp_path / "results.jsonl").unlink()
    os.truncate(tmp_path / "manifest.json", 80)
    with pytest.raises(InputError, match="holds a study"):
        d2dsim.simulate(tiny(), tmp_path, overwrite=True)
    assert_frame_equal(sweep(tmp_path, overwrite=True).runs, whole)
