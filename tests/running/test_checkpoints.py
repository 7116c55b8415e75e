"""Nothing is lost: real processes are stopped and killed, and then resumed."""

import errno
import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from d2dsim import InputError, ResultWarning, Scenario, load, simulate, solve
from d2dsim.records import writer
from d2dsim.records.folder import lock_folder
from d2dsim.records.run import open_run
from d2dsim.running import checkpoint
from tests.builders import assert_same_results, quickstart, quietly, seeds
from tests.random_runs.scenarios import random_scenario

posix_only = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

EVERYTHING = """
duration = 1500
[network]
nodes = 6
antennas = 2
idle_power = 0.01
battery = [500, 900, "mains", "mains", 5000, 5000]
mean_uptime = 200
mean_downtime = 20
[radio]
circuit_power = 0.1
power_cap = 2
combiner = "tracking"
rate = "fixed"
[layout]
area = [20, 20]
[movement]
speed = { uniform = [0.001, 0.004] }
[channel]
rician_k = 2
shadowing = 2
estimation_error = 0.05
[control]
restarts = 2
interval = 3
latency = 0.05
refresh_interval = 1
rate_trigger = 0.8
backlog_trigger = 4e6
min_interval = 0.5
max_backlog = 20
epoch_energy = 0.01
[log]
warmup = 50
bound = true
[workload]
deadline = { uniform = [2, 9] }
"""
GENERATED = """
rate = 0.4
size = { exponential = 1e6 }
burst_factor = 5
burst_length = 5
calm_length = 20
daily_profile = [1, 2]
day_length = 300
"""
# Small parts, so that kills also fall among the cuts.
COMMAND = (
    "import d2dsim.records.writer as w; w.PART_ROWS = 500; import d2dsim.cli.app as a; a.main()"
)


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(writer, "PART_ROWS", 500)


def everything(folder, workload=GENERATED):
    rng = np.random.default_rng(0)
    rows = {"time": rng.uniform(0, 1500, 9000), "bits": rng.exponential(4e5, 9000)}
    pd.DataFrame(rows).to_csv(folder / "trace.csv", index=False)
    (folder / "all.toml").write_text(EVERYTHING + workload)
    return folder / "all.toml"


def start(scenario, out, *options):
    command = [sys.executable, "-c", COMMAND, "run", scenario, "--out", out, *options]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def saved_time(out):
    try:
        with (out / "checkpoint.bin").open("rb") as file:
            return json.loads(file.readline())["time_s"]
    except FileNotFoundError:
        return -1.0


def wait_until(condition, process):
    deadline = time.monotonic() + 200
    while not condition() and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.002)


def assert_opens_unfinished(out):
    with pytest.warns(ResultWarning, match="unfinished"):
        run = load(out)
    assert (run.finished, run.summary) == (False, {})
    assert run.tasks.task.is_unique
    assert len(pd.read_parquet(out / "energy")) == len(run.energy)


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("workload", [GENERATED, 'file = "trace.csv"'], ids=["bursty", "trace"])
def test_kills_at_random_points_lose_nothing(tmp_path, small_parts, workload):
    scenario, out, rng = everything(tmp_path, workload), tmp_path / "run", np.random.default_rng(1)
    expected, kills = quietly(scenario), 0
    assert expected.summary["nodes_dead"] and expected.summary["refreshes"]
    for target in np.sort(rng.uniform(0, 1200, 10)):
        reached = saved_time(out)
        with start(scenario, out, "--resume", "--checkpoint-every", "0") as process:
            wait_until(lambda: saved_time(out) > max(target, reached), process)  # noqa: B023
            time.sleep(rng.uniform(0, 0.03))
            process.kill()
        if json.loads((out / "manifest.json").read_text())["finished"]:
            break
        kills += 1
        assert_opens_unfinished(out)
    assert kills >= 5
    assert_same_results(quietly(scenario, out, resume=True), expected)
    assert_same_results(load(out), expected)
    assert not list(out.rglob("*.draft")) and not (out / "checkpoint.bin").exists()


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_checkpoints_at_once(tmp_path, small_parts, number, code):
    scenario, out = everything(tmp_path), tmp_path / "run"
    expected = quietly(scenario)
    with start(scenario, out) as process:
        wait_until((out / "energy/part-000001.parquet").exists, process)
        process.send_signal(number)
        message = process.communicate()[1]
    assert (process.returncode, message.strip()) == (code, "Stopped. Add --resume to continue.")
    assert saved_time(out) > 0
    assert_opens_unfinished(out)
    assert_same_results(quietly(scenario, out, resume=True), expected)


@pytest.mark.slow
@posix_only
def test_ctrl_c_stops_an_optimiser_that_never_returns(tmp_path):
    source = f"import time\ndef plan(p, r):\n open({str(tmp_path / 'in')!r}, 'w')\n"
    # Python sees a signal that comes just before a sleep only after it, so the first is short.
    (tmp_path / "slow.py").write_text(source + " time.sleep(0.5)\n time.sleep(90)")
    setting = f"control.optimizer={tmp_path}/slow.py:plan"
    with start("quickstart", tmp_path / "run", "--set", setting) as process:
        wait_until((tmp_path / "in").exists, process)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert_opens_unfinished(tmp_path / "run")


def stop_at(scenario, out, moment, **options):
    def stop(now, duration):
        if now >= moment:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        quietly(scenario, out, checkpoint_every=0, progress=stop, **options)


@pytest.mark.parametrize("seed", seeds(400, 415))
def test_any_scenario_resumes_exactly(tmp_path, seed):
    scenario = random_scenario(seed)
    stop_at(scenario, tmp_path, 20)
    stop_at(scenario, tmp_path, 45, resume=True)
    assert saved_time(tmp_path) > 20
    assert_same_results(quietly(scenario, tmp_path, resume=True), quietly(scenario))


def test_a_users_function_and_a_moved_folder_resume(tmp_path):
    scenario = quickstart(control__optimizer=lambda problem, rng: solve(problem, seed=rng))
    stop_at(scenario, tmp_path / "here", 100)
    moved = (tmp_path / "here").rename(tmp_path / "there")
    assert_same_results(simulate(scenario, moved, resume=True), simulate(scenario))
    assert not (tmp_path / "here").exists()


@pytest.mark.slow
def test_a_disk_that_fills_at_any_write_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "PART_ROWS", 30)
    scenario, opening = quickstart(duration=60, log__sample=10), Path.open
    expected, failures = simulate(scenario), 0

    class Full(io.FileIO):
        def write(self, data):
            super().write(bytes(data)[:3])
            raise OSError(errno.ENOSPC, "No space left on device")

    def run_with_room_for(files, out):
        def filling(path, mode="r", *rest, **options):
            nonlocal files
            files -= mode == "wb"
            return (
                Full(path, "w")
                if files < 0 and mode == "wb"
                else opening(path, mode, *rest, **options)
            )

        with monkeypatch.context() as patch:
            patch.setattr(Path, "open", filling)
            simulate(scenario, out, checkpoint_every=0)
        return files

    needed = 10_000 - run_with_room_for(10_000, tmp_path / "roomy")
    for files in sorted({*range(1, needed, 11), *range(needed - 8, needed)}):
        out = tmp_path / str(files)
        try:
            run_with_room_for(files, out)
        except OSError as error:
            failures += 1
            assert "--resume" in error.__notes__[0]
            with pytest.warns(ResultWarning, match="unfinished"):
                assert not load(out).finished
        assert_same_results(simulate(scenario, out, resume=True), expected)
    assert failures > 10


def test_another_scenario_input_or_version_is_refused_by_name(tmp_path, monkeypatch):
    path, out = everything(tmp_path, 'file = "trace.csv"'), tmp_path / "run"
    stop_at(path, out, 10)
    with pytest.raises(InputError, match=r'"all": control\.interval is 3\.0 there and 4\.0 here'):
        simulate(Scenario.load(path, {"control.interval": 4}), out, resume=True)
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "__version__", "9.9")
        with pytest.raises(InputError, match=r"written by d2dsim version .* this is 9\.9"):
            simulate(path, out, resume=True)
    stop_at(quickstart(), tmp_path / "other", 10)
    (tmp_path / "other/checkpoint.bin").replace(out / "checkpoint.bin")
    with pytest.raises(InputError, match=r'checkpoint\.bin is from another scenario, "quickstart"'):
        simulate(path, out, resume=True)
    (tmp_path / "trace.csv").write_text("time,bits\n1,1\n")
    with pytest.raises(InputError, match=r"content of workload\.file has changed"):
        simulate(path, out, resume=True)


def test_a_damaged_checkpoint_or_missing_rows_are_refused(tmp_path, small_parts):
    stop_at(quickstart(), tmp_path, 200)
    (tmp_path / "energy/part-000001.parquet").unlink()
    with pytest.raises(InputError, match="energy is damaged"):
        simulate(quickstart(), tmp_path, resume=True)
    path = tmp_path / "checkpoint.bin"
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match=r"checkpoint\.bin is damaged"):
        simulate(quickstart(), tmp_path, resume=True)
    path.unlink()
    assert_same_results(simulate(quickstart(), tmp_path, resume=True), simulate(quickstart()))


def claim_library(out, **versions):
    line, _, state = (out / "checkpoint.bin").read_bytes().partition(b"\n")
    header = json.loads(line)
    header["libraries"] |= versions
    (out / "checkpoint.bin").write_bytes(json.dumps(header).encode() + b"\n" + state)


def test_another_minor_python_is_refused_before_anything_is_unpickled(tmp_path, monkeypatch):
    scenario, minor = quickstart(duration=30), sys.version_info.minor
    stop_at(scenario, tmp_path, 10)
    claim_library(tmp_path, python=f"3.{minor + 1}.0")
    before = contents(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "_Unpickler", None)
        with pytest.raises(InputError, match=f"Python 3.{minor + 1}, and this is 3.{minor};"):
            simulate(scenario, tmp_path, resume=True)
    assert contents(tmp_path) == before
    claim_library(tmp_path, python=f"3.{minor}.99")
    assert_same_results(simulate(scenario, tmp_path, resume=True), simulate(scenario))


def test_another_numpy_brings_a_warning(tmp_path):
    stop_at(quickstart(duration=30), tmp_path, 10)
    claim_library(tmp_path, numpy="1.26.4")
    with pytest.warns(ResultWarning, match=f"NumPy 1.26.4, and this is {np.__version__}"):
        assert simulate(quickstart(duration=30), tmp_path, resume=True).finished


@pytest.mark.parametrize("finished", [False, True])
def test_resuming_notices_one_changed_bit_anywhere_in_a_part(tmp_path, small_parts, finished):
    if finished:
        simulate(quickstart(), tmp_path)
    else:
        stop_at(quickstart(), tmp_path, 200)
    part = tmp_path / "energy/part-000000.parquet"
    whole = part.read_bytes()
    for place in (10, len(whole) // 2, whole.rindex(b"time_s"), len(whole) - 40):
        part.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        with pytest.raises(InputError, match=r"energy.* is damaged"):
            simulate(quickstart(), tmp_path, resume=True)
    part.write_bytes(whole)
    assert_same_results(simulate(quickstart(), tmp_path, resume=True), simulate(quickstart()))


def test_two_processes_cannot_write_one_folder(tmp_path):
    with lock_folder(tmp_path), start("quickstart", tmp_path, "--overwrite") as process:
        assert "another process is writing" in process.communicate()[1]
    assert process.returncode == 2


def test_results_are_never_replaced_unasked(tmp_path):
    first = simulate(quickstart(), tmp_path / "run")
    (tmp_path / "run/notes.txt").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        simulate(quickstart(seed=2), tmp_path / "run")
    with pytest.raises(InputError, match="other files"):
        simulate(quickstart(), tmp_path, overwrite=True)
    assert simulate(quickstart(), tmp_path / "run", resume=True).summary == first.summary
    shorter = quickstart(duration=20, log__links=False)
    assert simulate(shorter, tmp_path / "run", overwrite=True).summary == simulate(shorter).summary
    assert (tmp_path / "run/notes.txt").exists() and not (tmp_path / "run/links").exists()


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_old_results_outlive_a_refusal_or_a_failure_of_their_replacement(tmp_path, small_parts):
    simulate(quickstart(duration=60), tmp_path)
    before = contents(tmp_path)

    def crash(now, duration):
        if now > 200:
            assert load(tmp_path).summary["duration_s"] == 60  # all that a kill would leave
            raise MemoryError

    with pytest.raises(InputError):
        simulate(quickstart(radio__noise=1e-30), tmp_path, overwrite=True, checkpoint_every=0)
    assert contents(tmp_path) == before
    with pytest.raises(MemoryError):
        simulate(quickstart(), tmp_path, overwrite=True, progress=crash)
    stop_at(quickstart(), tmp_path, 100, overwrite=True)
    assert before.items() <= contents(tmp_path).items()
    assert saved_time(tmp_path / ".incoming") > 0
    assert_same_results(simulate(quickstart(), tmp_path, resume=True), simulate(quickstart()))


def test_overwriting_removes_only_what_a_run_wrote(tmp_path):
    simulate(quickstart(duration=30), tmp_path)
    mine = ["tasks/notes.txt", "links/part-mine.parquet", "report.html"]
    for name in mine:
        (tmp_path / name).write_text("mine")
    other = quickstart(duration=20, log__links=False)
    assert simulate(other, tmp_path, overwrite=True).tasks.equals(simulate(other).tasks)
    assert [(tmp_path / name).read_text() for name in mine] == ["mine"] * 3
    assert len(list((tmp_path / "links").iterdir())) == 1


@pytest.mark.parametrize("kept", [0, 5, 200])
def test_a_cut_manifest_can_be_overwritten_and_a_strangers_cannot(tmp_path, kept):
    scenario, manifest = quickstart(duration=20), tmp_path / "run/manifest.json"
    expected = simulate(scenario, manifest.parent).summary
    manifest.write_bytes(manifest.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"damaged.*--overwrite"):
        simulate(scenario, manifest.parent, resume=True)
    simulate(scenario, manifest.parent, overwrite=True)
    assert load(manifest.parent).summary == expected
    (tmp_path / "manifest.json").write_text('{"name": "my web app"}'[: kept + 4])
    with pytest.raises(InputError, match="damaged"):
        simulate(scenario, tmp_path, overwrite=True)


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: os.truncate(path, 50)])
def test_resuming_a_finished_run_notices_a_lost_part(tmp_path, harm):
    simulate(quickstart(duration=30), tmp_path)
    harm(tmp_path / "tasks/part-000000.parquet")
    with pytest.raises(InputError, match=r"tasks is damaged.*--overwrite"):
        simulate(quickstart(duration=30), tmp_path, resume=True)


def test_a_checkpoint_that_a_kill_left_half_written_is_cleared_away(tmp_path):
    stop_at(quickstart(duration=30), tmp_path, 10)
    (tmp_path / ".checkpoint.bin.draft").write_text("{")
    simulate(quickstart(duration=30), tmp_path, resume=True)
    assert not list(tmp_path.rglob("*.draft"))


@posix_only
@pytest.mark.parametrize("first", [signal.SIGINT, signal.SIGTERM])
def test_a_sigterm_on_top_of_another_signal_does_not_cost_the_checkpoint(tmp_path, first):
    def send(now, duration):
        signal.raise_signal(first)
        signal.raise_signal(signal.SIGTERM)

    with pytest.raises((KeyboardInterrupt, SystemExit)):
        simulate(quickstart(), tmp_path, progress=send)
    assert saved_time(tmp_path) > 0


def test_a_finished_run_of_another_version_does_not_pass_for_todays(tmp_path, monkeypatch):
    scenario = quickstart(duration=10, control__optimizer="local")
    summary = simulate(scenario, tmp_path).summary
    monkeypatch.setattr(checkpoint, "__version__", "9.9")
    with pytest.raises(InputError, match=r"may differ; open it with d2dsim\.load"):
        simulate(scenario, tmp_path, resume=True)
    assert open_run(tmp_path).summary == summary
