import copy

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env

from d2dsim import EpochEnv, InputError, Plan, PolicyError, Simulation
from tests.builders import quickstart, quietly, toy
from tests.learning.support import erratic, finish, peers, play, servers, tiers

CASES = {
    "absences": lambda: (peers(control__latency=0.1), {"step": 2}),
    "nobody there": lambda: (peers(network__mean_downtime=60, duration=1000), {}),
    "waiting": lambda: (peers(control__between_epochs="wait", network__battery=40), {}),
    "energy": lambda: (peers(radio__listen_power=0.01), {"objective": "energy"}),
    "own observation": lambda: (peers(), {"observe": lambda view: view.waiting_bits + view.time}),
    "streams and results": lambda: (tiers(duration=6), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_policy_repeats_the_episode(case):
    scenario, options = CASES[case]()
    env = EpochEnv(scenario, actions="pairs", tables=True, **options)
    act = erratic(env.action_space)
    rewards, _ = play(env, act)
    run = quietly(scenario.replace({"control.policy": env.policy(act)}))
    assert env.result().summary == run.summary
    for table in ("tasks", "links", "energy"):
        pd.testing.assert_frame_equal(env.result().read(table), run.read(table), check_exact=True)
    assert len(rewards) == run.summary["epochs"] and run.summary["tasks_offloaded"]
    assert sum(rewards) == pytest.approx(run.summary["local_j"] * (1 - run.summary["energy_ratio"]))


def test_wishes_that_clash_go_to_the_busier_node_and_a_transfer_keeps_its_link(tmp_path):
    tasks = [(0, 0, 2), (0, 2, 6), (0, 2, 6)]
    scenario = toy(tmp_path, tasks, nodes=4, radio__power_budget=1)
    env = EpochEnv(scenario, step=1, actions="pairs", tables=True)
    observation, _ = env.reset()
    # Node 0 has 2 s of work, expects a task of the mean size, and has the dearest CPU at half the
    # top speed. A link carries 1 bit/s/Hz.
    assert observation[:12] == pytest.approx(
        [np.log(3 + 14 / 3), np.log(3), 1, 0.5, 1, 1, 0, 0, 0, 1, 0.1, 0]
    )
    assert env.step([2, 0, 2, 0])[4]["pairs"] == [(2, 1)]
    assert env.action_masks().reshape(4, 5).tolist() == [
        [1, 0, 0, 0, 1],
        [1, 0, 0, 0, 0],
        [1, 0, 1, 0, 0],
        [1, 1, 0, 0, 0],
    ]
    assert env.step([0, 0, 4, 0])[4]["pairs"] == [(2, 1)]
    finish(env, lambda _: [0] * 4, None)
    assert env.result().tasks.sort_values("task").executor.tolist() == [0, 1, 2]


def test_the_observation_ends_with_the_shares_left_of_the_drain_and_of_the_duration(tmp_path):
    scenario = toy(tmp_path, [(0, 0, 30)] * 2, duration=4, drain_limit=8, radio__power_budget=1)
    env = EpochEnv(scenario, step=2, actions="pairs")
    left, done = [env.reset()[0][-2:].tolist()], False
    while not done:
        observation, _, done, *_ = env.step([2, 0])
        left.append(observation[-2:].tolist())
    assert left == [[1, 1], [1, 0.5], [1, 0], [0.75, 0], [0.5, 0], [0.25, 0], [0, 0]]


@pytest.mark.filterwarnings("error", "ignore::d2dsim.ResultWarning")
def test_it_passes_gymnasiums_checker_and_runs_in_a_vector():
    options = {"scenario": peers(duration=10), "actions": "pairs"}
    check_env(gymnasium.make("d2dsim/Epochs-v0", **options).unwrapped)
    vector = gymnasium.make_vec("d2dsim/Epochs-v0", 2, "sync", **options)
    vector.reset(seed=0)
    assert any([vector.step(np.ones((2, 5), int))[2].any() for _ in range(25)])  # noqa: C419


@pytest.mark.parametrize("actions", ["timing", "pairs"])
def test_a_copy_goes_on_as_the_original_does(actions):
    env = EpochEnv(peers(), step=2, actions=actions)
    act = erratic(env.action_space)
    whole, _ = play(env, act)
    observation, _ = env.reset(seed=1)
    for _ in range(5):
        observation = env.step(act(observation))[0]
    twin = copy.deepcopy(env)
    assert finish(twin, act, observation)[0] == finish(env, act, observation)[0] == whole[5:]


def test_an_open_epoch_must_be_answered_once():
    sim = Simulation(quickstart(duration=10), manual=True)
    sim.advance_to_decision(0)
    with pytest.raises(InputError, match="follows an open_epoch"):
        sim.close_epoch(Plan.empty())
    view = sim.open_epoch()
    with pytest.raises(InputError, match="an epoch is open"):
        sim.advance_to(1)
    with pytest.raises(PolicyError, match="expected a d2dsim"):
        sim.close_epoch("optimize")
    sim.close_epoch(view.solve())
    assert sim.result(warn=False).summary["control_j"] == pytest.approx(0.07)


def test_misuse_gets_a_message():
    with pytest.raises(InputError, match="link_rate"):
        EpochEnv(servers(), step=1, actions="pairs")
    with pytest.raises(InputError, match=r"remove control\.refresh_interval"):
        EpochEnv(peers(control__refresh_interval=1), actions="pairs")
    with pytest.raises(InputError, match='needs actions="pairs"'):
        EpochEnv().policy(lambda seen: 0)
    env = EpochEnv(peers(), actions="pairs")
    env.reset()
    for action in (2, [0] * 4, [6] * 5, [0.5] * 5):
        with pytest.raises(InputError, match="5 whole numbers from 0 to 5"):
            env.step(action)
