import copy
import math
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from d2dsim import EpochEnv, InputError, OffloadEnv, PolicyError, Scenario, agent_policy, contest
from tests.builders import assert_same_results, quietly
from tests.control.test_knowledge import SERVER, phones
from tests.learning.support import by_hand, erratic, finish, peers, play, servers, tiers


def submit_in_bursts(sim):
    def bursts():
        while True:
            yield sim.env.timeout(0.5)
            for node in (0, 0, 1):
                sim.submit(node, "1 Mbit", deadline=1)

    sim.submit(2, "1 Mbit")
    sim.env.process(bursts())


def own_features(task, view):
    return [task.bits, view.rng.random(), *view.cpu_tasks]


WALKING = {"duration": 60, "network.nodes": 8, "layout.area": [300, 150], "movement.speed": 10}
LISTENING = {"radio__listen_power": 0.01, "network__battery": 60}
CASES = {
    "drops": lambda: (servers(), {}),
    "slots": lambda: (servers(workload__arrivals="slotted", workload__slot=0.2), {}),
    "submitted": lambda: (servers(setup=submit_in_bursts), {}),
    "own observation": lambda: (servers(), {"observe": own_features}),
    "shares": lambda: (tiers(), {}),
    "epochs": lambda: (peers(**LISTENING), {"epochs": True}),
    "warm-up": lambda: (peers(**LISTENING, log__warmup=12), {"epochs": True}),
    "cells": lambda: (
        Scenario.load("city", WALKING | {"workload.rate": 0.1, "workload.size": 1e4}),
        {},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_policy_repeats_the_episode_whose_return_is_minus_its_cost(case):
    scenario, options = CASES[case]()
    env = OffloadEnv(scenario, "outcome", tables=True, **options)
    act = erratic(env.action_space)
    rewards, infos = play(env, act, seed=3)
    run = quietly(scenario.replace({"seed": 3, "control.policy": env.policy(act)}))
    assert_same_results(env.result(), run)
    assert run.summary["tasks_offloaded"] > 0
    assert not options.get("epochs") or run.summary["listen_j"] * run.epochs.control_j.sum() > 0
    assert sum(rewards) == pytest.approx(-run.summary["cost_j"], rel=1e-12)
    credits = [credit for info in infos for credit in info["ended"]]
    assert {c.task: c.cost_j for c in credits} == run.tasks.set_index("task").cost_j.to_dict()
    placed = sorted((c.task, c.step) for c in credits if c.step is not None)
    assert [step for _, step in placed] == list(range(len(rewards)))


def test_observations_rewards_and_credits_by_hand():
    tasks = [(0, 0, 4), (1, 0, 2), (9, 0, 2)]
    env = OffloadEnv(by_hand(tasks, workload__deadline=5, workload__late="drop"))
    observation, _ = env.reset()
    # Here it takes 4 s and 16 J. The helpers need 2 s and 2 J to get it, and then 2 s or 1 s.
    log = math.log
    assert observation == pytest.approx(
        [
            *(log(1 + 4 / 5), 4e-6, 0, 1),
            *(1, log(1 + 4 / 5), log(4 / 3), 0, log(2), 0, 1),
            *(1, log(1 + 4 / 5), log(4 / 3), 0, log(1 + 6 / 16), 0, 1),
            *(1, log(1 + 3 / 5), 0, 0, log(1 + 4 / 16), 0, 1),
            1,
        ],
        abs=1e-6,
    )
    observation, reward, *_ = env.step(1)
    assert reward == -(6 + 10 * 4)
    assert observation[4 + 7 + 5] == pytest.approx(log(1 + 1))
    # The estimate lets the helper begin on the first task at once, and so sees the second end at
    # 4 s. In truth that waits until 4 s and ends at 5 s, which is what its credit says.
    _, reward, _, _, info = env.step(1)
    assert reward == -(3 + 10 * 3)
    assert info["ended"] == [(0, 0, 0, 46, "offloaded"), (1, 1, 0, 43, "offloaded")]


def test_a_task_that_is_expected_to_be_dropped_costs_its_penalty():
    keys = {"workload__deadline": 3.5, "control__drop_penalty": 500}
    rewards, _ = play(OffloadEnv(by_hand([(0, 0, 4)], workload__late="drop", **keys)), lambda _: 0)
    assert rewards == [-(16 + 500)]
    assert play(OffloadEnv(by_hand([(0, 0, 4)], **keys)), lambda _: 0)[0] == [-(16 + 40)]


def test_the_estimate_of_a_split_knows_that_one_radio_sends_the_parts_in_turn():
    env = OffloadEnv(by_hand([(0, 0, 8)], workload__divisible=True))
    rewards, infos = play(env, lambda _: np.array([-1, 0.3, 0.3]))
    # The second half is sent from 2 s to 4 s and computed by 5 s, for 4 + 4 + 2 J in all.
    assert rewards == [-(10 + 10 * 5)] == [-infos[0]["summary"]["cost_j"]]
    assert play(env, lambda _: np.zeros(3))[0] == [-(32 + 10 * 8)]


def test_a_masked_destination_means_here():
    env = OffloadEnv(by_hand([(1, 0, 4), (9, 2, 4)], network__absences=[[1, 0.5, 5]]), tables=True)
    observation, info = env.reset()
    assert env.action_masks().tolist() == info["action_mask"].tolist() == [True, False, True]
    assert not observation[4 + 7 : 4 + 14].any()
    env.step(1)
    assert env.action_masks().tolist() == [True, True, False]
    assert (env.task.origin, env.view.time) == (2, 9)
    env.step(2)
    assert env.result().tasks.executor.tolist() == [0, 2]


def test_the_observation_ends_with_the_share_of_time_left():
    env = OffloadEnv(by_hand([(1, 0, 4), (5, 0, 2), (19, 0, 2)]))
    observations = [env.reset()[0], *(env.step(0)[0] for _ in range(3))]
    assert [each[-1] for each in observations] == pytest.approx([19 / 20, 15 / 20, 1 / 20, 0])


def test_a_policy_sees_the_time_left_of_the_run_that_it_is_in():
    env = OffloadEnv(by_hand([(5, 0, 4)]))
    policy = env.policy(lambda seen: int(seen[-1] > 0.8))
    runs = [quietly(by_hand([(5, 0, 4)], duration=t, control__policy=policy)) for t in (20, 100)]
    assert [run.summary["tasks_offloaded"] for run in runs] == [0, 1]


def test_the_observation_does_not_depend_on_the_future():
    past = [(0, 0, 4), (1, 0, 2)]
    seen = []
    for future in ([(1.5, 0, 9)], [(7, 1, 1), (8, 2, 3)]):
        env = OffloadEnv(by_hand(past + future))
        seen.append([env.reset()[0].tolist(), env.step(2)[0].tolist()])
    assert seen[0] == seen[1]


@pytest.mark.filterwarnings("error", "ignore::d2dsim.ResultWarning")
@pytest.mark.parametrize("scenario", [servers, tiers])
def test_it_passes_gymnasiums_checker(scenario):
    check_env(gymnasium.make("d2dsim/Offload-v0", scenario=scenario()).unwrapped)


@pytest.mark.parametrize("mode", ["sync", pytest.param("async", marks=pytest.mark.slow)])
def test_a_vector_of_them_steps_as_each_does_alone(mode):
    scenario = servers(duration=1)
    vector = gymnasium.make_vec("d2dsim/Offload-v0", 2, mode, scenario=scenario)
    vector.reset(seed=5)
    rewards = np.array([vector.step(np.array([1, 2]))[1] for _ in range(60)])
    vector.close()
    alone, _ = play(OffloadEnv(scenario), lambda _: 2, seed=6)
    assert len(alone) < 50
    assert rewards[: len(alone), 1].tolist() == alone


@pytest.mark.parametrize("case", ["drops", "shares", "epochs"])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_does(case, duplicate):
    scenario, options = CASES[case]()
    env = OffloadEnv(scenario, "outcome", **options)
    act = erratic(env.action_space)
    whole, _ = play(env, act)
    observation, _ = env.reset(seed=1)
    for _ in range(7):
        observation = env.step(act(observation))[0]
    twin = duplicate(env)
    assert finish(twin, act, observation)[0] == finish(env, act, observation)[0] == whole[7:]
    assert twin.reset()[1]["seed"] == env.reset()[1]["seed"]


def test_a_masked_agent_gets_the_mask_that_the_environment_gave():
    def last_allowed(_, mask):
        return np.flatnonzero(mask)[-1]

    env = OffloadEnv(peers())
    _, infos = play(env, lambda observation: last_allowed(observation, env.action_masks()))
    policy = agent_policy(last_allowed, masked=True)
    assert quietly(peers(control__policy=policy)).summary == infos[-1]["summary"]


class Network:
    """Stands for a library's model, which is called like a function and has weights."""

    __module__ = "library"

    def __init__(self, weights):
        self.weights = weights

    def __call__(self, observation):
        self.last_seen = observation
        return int(self.weights.argmax())

    def __repr__(self):
        return "Network()"

    def state_dict(self):
        return {"weights": self.weights}


def test_other_weights_are_another_scenario():
    def fingerprint(*weights, seen=0):
        act = eval("lambda seen: network(seen)", {"network": Network(np.array(weights))})
        act(seen)
        return servers(control__policy=agent_policy(act)).fingerprint()

    assert fingerprint(0, 1) == fingerprint(0, 1, seen=1) != fingerprint(1, 0)


@pytest.mark.slow
def test_the_policy_enters_a_contest_on_workers():
    env = OffloadEnv(servers())
    act = erratic(env.action_space)
    entrants = {"Agent": agent_policy(act)}
    study = contest(servers(), entrants, baselines=["random"], replications=2, workers=2)
    runs = study.runs.query("controller == 'Agent'")
    expected = [play(env, act, seed)[1][-1]["summary"]["cost_j"] for seed in runs.seed.tolist()]
    assert runs.cost_j.tolist() == expected and len(expected) == 2


@pytest.mark.slow
def test_a_policy_needs_no_library_for_learning():
    program = (
        "import sys; sys.modules.update(gymnasium=None, pettingzoo=None, torch=None)\n"
        "from d2dsim import *\n"
        "keys = {'duration': 1, 'control.policy': agent_policy(lambda seen: 1)}\n"
        "assert simulate(Scenario.load('many-servers', keys)).summary['tasks_offloaded']"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    "action", [3, -1, 1.0, True, None, "1", [0, 1], [0, math.nan, 1], (1, None)]
)
def test_a_bad_action_is_refused_and_the_episode_goes_on(action):
    env = OffloadEnv(by_hand([(0, 0, 4)]))
    env.reset()
    with pytest.raises(InputError, match="from 0 to 2"):
        env.step(action)
    assert env.step(1)[1] == -46


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: OffloadEnv(servers(), "true"), '"estimate" or "outcome"'),
        (lambda: OffloadEnv(servers(), actions="shares"), "divisible"),
        (lambda: OffloadEnv(servers(), epochs=True), "link_rate"),
        (lambda: OffloadEnv(servers(log__warmup="auto"), "outcome"), "log.warmup"),
        (lambda: OffloadEnv(servers(), observe=lambda view: 1), r"\(task, view\)"),
        (lambda: OffloadEnv(servers(), observe=lambda _, view: view.battery_j), "finite"),
        (lambda: OffloadEnv(servers(groups__phone__rate=1e-9)).reset(), "no task arrives"),
        (lambda: agent_policy(object()), r"act must be a function of \(observation\)"),
        (lambda: agent_policy(lambda seen: 0, masked=True), "observation, mask"),
        (lambda: agent_policy(lambda seen: 0, step=1), "pairs"),
    ],
)
def test_misuse_gets_a_message(misuse, message):
    with pytest.raises(InputError, match=message):
        misuse()


def test_faults_during_a_run_get_a_message():
    env = OffloadEnv(servers(), observe=lambda task, _: [0] * (1 + task.task))
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)
    env.reset()
    with pytest.raises(InputError, match="same shape"):
        env.step(0)
    with pytest.raises(PolicyError, match="from 0 to 2"):
        quietly(servers(control__policy=agent_policy(lambda seen: 3)))


@pytest.mark.parametrize(("knowledge", "backlog"), [("live", 3.04), ("central", 3), ("local", 0)])
def test_the_environments_view_shows_only_what_the_agent_knows(knowledge, backlog):
    env = OffloadEnv(phones([(1, 0, 4), (2, 1, 4)], control__knowledge=knowledge))
    env.reset(seed=1)
    env.step(1)
    assert env.view.committed_s[SERVER] == pytest.approx(backlog)


def test_the_view_of_a_timing_agent_is_as_old_as_its_last_epoch():
    keys = {"control.knowledge": "central", "network.absences": [[1, 0.5, 9]], "duration": 9}
    env = EpochEnv(Scenario.load("quickstart", keys), step=1)
    env.reset(seed=1)
    env.step(2)
    assert env.view.present[1]
    env.step(2)
    assert not env.view.present[1]


def test_an_agent_sees_a_tasks_class_and_priority():
    classes = {"alarm": {"rate": 1, "priority": -1}, "video": {"rate": 1, "priority": 1}}
    keys = {"classes": classes, "network.queue_order": "priority", "duration": 0.2}
    env = OffloadEnv(Scenario.load("many-servers", keys))
    observation, _ = env.reset(seed=1)
    seen, done = {}, False
    while not done:
        assert env.observation_space.contains(observation)
        seen[env.task.task_class] = observation[-4:-1].tolist()
        observation, _, done, _, _ = env.step(0)
    assert seen == {"alarm": [1, 0, 0.25], "video": [0, 1, 0.75]}
