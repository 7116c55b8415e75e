"""Under `overwrite`, a run's or a study's old results stay until the new ones have finished."""

import errno
import os
import shutil
import signal
import stat
from pathlib import Path
from unittest.mock import Mock

import pytest

import d2dsim
from d2dsim import InputError, ResultWarning
from tests.running.test_checkpoints import contents, posix_only
from tests.study.support import INTERVAL, tiny


def run(out, seed, resume=False, **options):
    return d2dsim.simulate(tiny({"seed": seed, "duration": 30}), out, resume=resume, **options)


def study(out, seed, resume=False, intervals=(2,), **options):
    scenario = tiny({"seed": seed, "duration": 30})
    options |= {"replications": 1, "workers": 0, "traces": True}
    return d2dsim.sweep(scenario, {INTERVAL: intervals}, out=out, **options)


def figures(results):
    assert results.finished
    if isinstance(results, d2dsim.Run):
        return results.summary, results.tasks.to_csv(), results.energy.to_csv()
    return results.runs.to_csv(), figures(results.run("2 s"))


def hidden(folder):
    return [path.name for path in folder.glob(".*") if path.name != ".lock"]


def interrupt(*_):
    raise KeyboardInterrupt


both = pytest.mark.parametrize("make", [run, study])


def before_each_change(patch, action):
    """Call `action` whenever a file is about to be put in its place or removed."""
    busy = False

    def watched(function):
        def call(*arguments, **options):
            nonlocal busy
            if not busy:
                busy = True
                try:
                    action()
                finally:
                    busy = False
            return function(*arguments, **options)

        return call

    for name in ("rename", "replace", "link", "unlink"):
        patch.setattr(os, name, watched(getattr(os, name)))


@pytest.mark.parametrize("make", [run, pytest.param(study, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_kill_at_any_moment_leaves_old_or_new_results_and_can_be_resumed(
    tmp_path, monkeypatch, make
):
    out, left = tmp_path / "out", []
    old, new = figures(make(out, 1)), figures(make(tmp_path / "new", 2))
    (out / "notes.txt").write_text("mine")
    with monkeypatch.context() as patch:
        before_each_change(
            patch, lambda: left.append(shutil.copytree(out, tmp_path / str(len(left))))
        )
        assert figures(make(out, 2, overwrite=True)) == new
    found = [figures(d2dsim.load(folder)) for folder in left]
    olds = found.count(old)
    assert 5 < olds < len(found) - 5 and found == [old] * olds + [new] * (len(found) - olds)
    # Before its manifest is in place, a replacement has not begun.
    begun = [(folder / ".incoming/manifest.json").exists() for folder in left].index(True)
    for folder in [out, *left[begun:]]:
        assert figures(make(folder, 2, resume=True)) == figures(d2dsim.load(folder)) == new
        assert not hidden(folder) and (folder / "notes.txt").read_text() == "mine"


@both
def test_a_disk_that_fills_leaves_the_old_results(tmp_path, monkeypatch, make):
    old, new = figures(make(tmp_path / "old", 1)), figures(make(tmp_path / "new", 2))
    rename = os.replace
    for room in (0, 1, 4, 8):
        out, written = shutil.copytree(tmp_path / "old", tmp_path / str(room)), []

        def filling(*paths, room=room, written=written):
            written.append(paths)
            if len(written) > room:
                raise OSError(errno.ENOSPC, "No space left on device")
            rename(*paths)

        with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
            patch.setattr(os, "replace", filling)
            make(out, 2, overwrite=True)
        assert figures(d2dsim.load(out)) == old
        assert figures(make(out, 2, resume=room > 0, overwrite=room == 0)) == new


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_checkpoints_the_replacement_beside_the_old_run(tmp_path, number):
    run(tmp_path, 1)
    before, times = contents(tmp_path), []

    def send(now, duration):
        if now > 10:
            signal.raise_signal(number)

    with pytest.raises((KeyboardInterrupt, SystemExit)):
        run(tmp_path, 2, overwrite=True, progress=send)
    assert before.items() <= contents(tmp_path).items()
    with pytest.raises(InputError, match="unfinished replacement; --resume"):
        run(tmp_path, 2)
    resumed = run(tmp_path, 2, resume=True, progress=lambda now, _: times.append(now))
    assert times[0] > 10 and resumed.path == tmp_path
    assert figures(resumed) == figures(run(None, 2))


@both
def test_the_old_command_still_finds_the_old_results(tmp_path, make):
    old = figures(make(tmp_path, 1))
    with pytest.raises(KeyboardInterrupt):
        make(tmp_path, 2, overwrite=True, progress=interrupt)
    assert figures(make(tmp_path, 1, resume=True)) == old
    with pytest.raises(InputError, match="another scenario"):
        make(tmp_path, 3, resume=True)
    assert hidden(tmp_path) == [".incoming"]
    make(tmp_path, 3, overwrite=True)
    assert not hidden(tmp_path)


def test_of_two_studies_of_one_scenario_the_one_asked_for_goes_on(tmp_path):
    study(tmp_path, 1, intervals=[2, 3])
    with pytest.raises(KeyboardInterrupt):
        study(tmp_path, 1, intervals=[2, 5], overwrite=True, progress=interrupt)
    study(tmp_path, 1, intervals=[2, 3])
    assert hidden(tmp_path) == [".incoming"]
    assert study(tmp_path, 1, intervals=[2, 5]).path == tmp_path
    assert not hidden(tmp_path) and len(list((tmp_path / "runs").iterdir())) == 2


def test_a_replacement_with_failed_runs_waits_until_they_are_left_out(tmp_path):
    def sweep(noises, **options):
        vary = {"radio.noise": noises}
        return d2dsim.sweep(tiny(), vary, replications=1, workers=0, out=tmp_path, **options)

    old = figures(study(tmp_path, 1))
    with pytest.warns(ResultWarning) as caught:
        partial = sweep([1e-9, 1e-30], overwrite=True)
    assert any("keeps its old study" in str(warning.message) for warning in caught)
    assert len(partial.runs) == 1 and figures(d2dsim.load(tmp_path)) == old
    sweep([1e-9])
    assert d2dsim.load(tmp_path).runs["total_j"].equals(partial.runs["total_j"])


@both
def test_a_file_system_without_hard_links_will_do(tmp_path, monkeypatch, make):
    def refuse(*_):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    make(tmp_path / "out", 1)
    monkeypatch.setattr(os, "link", refuse)
    assert figures(make(tmp_path / "out", 2, overwrite=True)) == figures(make(tmp_path / "new", 2))


@posix_only
@both
@pytest.mark.parametrize("links", [True, False])
def test_the_old_results_go_only_once_the_new_are_on_the_disk(tmp_path, monkeypatch, make, links):
    make(tmp_path, 1)
    old = {path for path in tmp_path.rglob("*") if path.is_file() and path.name != ".lock"}
    synced, checked, fsync = {}, [], os.fsync

    def content(path):
        return sorted(one.name for one in path.iterdir()) if path.is_dir() else path.stat().st_size

    def note(descriptor):
        fsync(descriptor)
        status = os.fstat(descriptor)
        is_folder = stat.S_ISDIR(status.st_mode)
        names = sorted(each.name for each in os.scandir(descriptor)) if is_folder else None
        synced[status.st_ino] = names if is_folder else status.st_size

    def is_durable(path):
        return synced.get(path.stat().st_ino) == content(path)

    unlink, rename = os.unlink, os.rename

    def remove(path, **options):
        if Path(path) in old and not checked:
            checked.append("old")
            ready = tmp_path / ".ready"
            assert all(map(is_durable, [tmp_path, ready, *ready.rglob("*")]))
        unlink(path, **options)

    def move(source, target):
        if Path(source).name == ".ready":
            checked.append("ready")
            copies = [tmp_path / path.relative_to(source) for path in Path(source).rglob("*")]
            assert all(map(is_durable, [tmp_path, *copies]))
        rename(source, target)

    for name, function in {"fsync": note, "unlink": remove, "rename": move}.items():
        monkeypatch.setattr(os, name, function)
    if not links:
        monkeypatch.setattr(os, "link", Mock(side_effect=PermissionError))
    make(tmp_path, 2, overwrite=True)
    assert checked == ["old", "ready"]
