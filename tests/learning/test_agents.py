import copy
from collections import Counter

import pytest
from pettingzoo.test import api_test, seed_test
from pettingzoo.utils.conversions import turn_based_aec_to_parallel

from d2dsim import offload_agents
from tests.builders import assert_same_results, quietly
from tests.learning.support import by_hand, erratic, peers, servers, tiers


def take_turns(env, acts):
    """Each agent's return, and its credits."""
    returns, credits = Counter(), {name: [] for name in env.agents}
    for name in env.agent_iter():
        observation, reward, done, _, info = env.last()
        returns[name] += reward
        credits[name] += info["ended"]
        env.step(None if done else acts[name](observation))
    return returns, credits


@pytest.mark.filterwarnings("error", "ignore:.*all zeros", "ignore::d2dsim.ResultWarning")
@pytest.mark.parametrize("scenario", [servers, tiers])
def test_it_passes_pettingzoos_checkers(scenario):
    api_test(offload_agents(scenario(duration=3), "outcome"))
    seed_test(lambda: offload_agents(scenario()), num_cycles=1)


def test_each_device_has_its_own_agent_and_pays_for_its_own_tasks():
    env = offload_agents(servers(), "outcome", tables=True)
    assert env.possible_agents == ["device_0", "device_1", "device_2", "device_3"]
    acts = dict.fromkeys(env.possible_agents, erratic(env.action_space("device_0")))
    acts["device_2"] = lambda _: 0
    env.reset(seed=1)
    twin = copy.deepcopy(env)
    returns, credits = take_turns(env, acts)
    assert take_turns(twin, acts) == (returns, credits)
    run = quietly(servers(control__policy=env.policy(acts)))
    assert_same_results(env.result(), run)
    assert set(run.tasks.query("origin == 2").executor) == {2}
    for node, own in run.tasks.groupby("origin"):
        assert returns[f"device_{node}"] == pytest.approx(-own.cost_j.sum())
        assert sorted(credit.task for credit in credits[f"device_{node}"]) == sorted(own.task)


def test_agents_share_the_cost_of_epochs_and_listening():
    env = offload_agents(peers(radio__listen_power=0.01), "outcome", epochs=True)
    env.reset(seed=1)
    act = erratic(env.action_space("device_0"))
    returns, _ = take_turns(env, dict.fromkeys(env.agents, act))
    assert env.result().summary["listen_j"] > 0
    assert returns.total() == pytest.approx(-env.result().summary["cost_j"])


def test_an_estimate_rewards_only_the_agent_that_acted():
    env = offload_agents(by_hand([(0, 0, 4), (9, 1, 4)]))
    env.reset()
    assert env.observe("device_0").any() and not env.observe("device_1").any()
    env.step(1)
    assert (env.agent_selection, env.infos["device_1"]["step"]) == ("device_1", 1)
    assert {name: reward for name, reward in env.rewards.items() if reward} == {"device_0": -46}


def test_in_parallel_each_task_is_still_credited_once_to_its_own_agent():
    env = turn_based_aec_to_parallel(offload_agents(servers(), "outcome", tables=True))
    env.reset(seed=1)
    total, credited = 0.0, []
    while env.agents:
        _, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, 1))
        total += sum(rewards.values())
        credited += [(c.task, name) for name, info in infos.items() for c in info["ended"]]
    run = env.unwrapped.result()
    assert total == pytest.approx(-run.summary["cost_j"])
    assert sorted(credited) == [
        (row.task, f"device_{row.origin}") for row in run.tasks.itertuples()
    ]
