"""A run that reads files can be copied or pickled half-way, and the copy goes on as it does."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

from d2dsim import Scenario, Simulation
from d2dsim.errors import InputError
from d2dsim.files import read_workload, spool
from d2dsim.files.channel import AXES
from tests.files.support import columns
from tests.files.test_channel import H, opened, write


def pickled(value):
    return pickle.loads(pickle.dumps(value))


@pytest.fixture(params=["workload", "tracks", ".npy", ".npz", ".v73.mat"])
def scenario(request, tmp_path, save):
    rng = np.random.default_rng(0)
    jobs = pd.DataFrame({"time": rng.uniform(0, 20, 150), "bits": rng.uniform(1e5, 2e6, 150)})
    keys = {
        "network": {"nodes": 3, "antennas": 2, "cpu_rate": [5e5, 2e6, 2e7], "cpu_power": 1},
        "workload.file": save(jobs.to_csv()),
        "control.interval": 2,
    }
    if request.param == "tracks":
        tracks = "0 0 0 30 9 3\n0 5 5 30 0 9\n0 9 0 8 9 9 30 1 1\n"
        keys |= {"movement.file": save(tracks, "tracks"), "channel.step": 0.05}
    elif request.param != "workload":
        gains = rng.normal(size=(30, 3, 3, 2, 2, 2)) @ [1, 1j]
        path = write(tmp_path, request.param, H=gains)
        keys["channel"] = {"file": path, "axes": AXES, "sample_period": 1, "loop": True}
    return Scenario.from_dict(keys)


@pytest.mark.parametrize("clone", [copy.deepcopy, pickled])
def test_a_copy_of_a_simulation(scenario, clone):
    original = Simulation(scenario)
    original.advance_to(7.3)
    twin = clone(original)
    runs = [each.result(warn=False) for each in (twin, original, Simulation(scenario))]
    assert runs[0].summary["offloaded_share"] > 0
    for run in runs[1:]:
        assert run.summary == runs[0].summary
        pd.testing.assert_frame_equal(run.tasks, runs[0].tasks, check_exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, pickled])
def test_a_copy_of_an_environment(scenario, clone):
    pytest.importorskip("gymnasium")
    from d2dsim.learning.epochs import OPTIMIZE, EpochEnv

    def rest(env):
        steps = []
        while not (steps and steps[-1][2]):
            observation, reward, done, *_ = env.step(len(steps) % 3)
            steps.append((observation.tolist(), reward, done))
        return steps

    original = EpochEnv(scenario)
    original.reset(seed=1)
    for _ in range(3):
        original.step(OPTIMIZE)
    assert rest(clone(original)) == rest(original)


def test_a_pickle_carries_a_trace_that_is_on_disk(monkeypatch):
    monkeypatch.setattr(spool, "RUN_ROWS", 30_000)
    trace = read_workload(pd.DataFrame({"time": np.arange(100_000)[::-1], "bits": 3}), nodes=1)
    assert columns(pickled(trace)) == columns(trace)


def test_a_pickle_notices_that_its_channel_file_has_changed(tmp_path):
    stored = pickle.dumps(opened(write(tmp_path, ".npy", H=H)))
    write(tmp_path, ".npy", H=2 * H)
    with pytest.raises(InputError, match="has changed since"):
        pickle.loads(stored)
