"""Agents place a graph a stage at a time, and their rewards add up to the run's cost."""

import pytest

from d2dsim import OffloadEnv, Scenario, offload_agents
from tests.builders import assert_same_results, dotted, quietly
from tests.engine.test_graphs import DIAMOND, network
from tests.learning.support import erratic, play
from tests.learning.test_agents import take_turns


def diamonds(**changes):
    """Some are dropped, and one stage has no bits at all."""
    graph = DIAMOND | {"stages": DIAMOND["stages"] | {"e": {"cycles": 1}}}
    keys = {"workload__rate": 0.04, "workload__deadline": 30, "workload__late": "drop"}
    return network("local", graph, seed=1, duration=150, control__delay_price=0.5, **keys | changes)


def applications(**changes):
    return Scenario.load("applications", {"duration": 1} | dotted(changes))


@pytest.mark.parametrize(
    "scenario", [diamonds, lambda: diamonds(workload__divisible=True), applications]
)
def test_the_return_is_minus_the_cost_and_the_policy_repeats_the_episode(scenario):
    env = OffloadEnv(scenario(), "outcome", tables=True)
    act = erratic(env.action_space)
    rewards, infos = play(env, act)
    run = env.result()
    assert sum(rewards) == pytest.approx(-run.summary["cost_j"])
    assert len(rewards) > len(run.tasks) and run.tasks.graph.count() > 2
    assert sorted(c.task for info in infos for c in info["ended"]) == sorted(run.tasks.task)
    assert_same_results(run, quietly(scenario().replace({"control.policy": env.policy(act)})))


def test_the_estimates_of_a_lone_pipeline_add_up_to_its_cost():
    stages = {"a": {"cycles": 4, "input": 1}, "b": {"cycles": 8}, "c": {"cycles": 1, "result": 3}}
    graph = {"stages": stages, "edges": [["a", "b", 2], ["b", "c", 1]]}
    keys = {"workload__arrivals": "batch", "workload__rate": None, "control__delay_price": 10}
    keys |= {"groups": {"phone": {"count": 1}, "helper": {"count": 2, "rate": 0}}}
    env = OffloadEnv(network("local", graph, **keys))
    env.reset(seed=1)
    seen, rewards = [], []
    for destination in (2, 3, 0):  # nodes 1, 2 and 0
        seen.append(env.task.stage)
        _, reward, done, _, info = env.step(destination)
        rewards.append(reward)
    # Sending costs 12 J a second with its delay, and computing 11 J.
    assert (seen, done) == (["a", "b", "c"], True)
    assert rewards == pytest.approx([-12 - 22, -24 - 22, -12 - 11])
    assert sum(rewards) == pytest.approx(-info["summary"]["cost_j"])
    assert [credit.step for credit in info["ended"]] == [2]


def test_each_device_places_and_pays_for_its_own_stages():
    env = offload_agents(diamonds(), "outcome", tables=True)
    acts = dict.fromkeys(env.possible_agents, erratic(env.action_space("device_0")))
    acts["device_1"] = lambda _: 0
    env.reset(seed=1)
    returns, _ = take_turns(env, acts)
    run = env.result()
    assert_same_results(run, quietly(diamonds(control__policy=env.policy(acts))))
    kept = run.steps[run.steps.task.isin(run.tasks.query("origin == 1").task)]
    assert set(kept.node) == {1} and set(run.tasks.outcome) >= {"offloaded", "dropped"}
    for node, own in run.tasks.groupby("origin"):
        assert returns[f"device_{node}"] == pytest.approx(-own.cost_j.sum())
