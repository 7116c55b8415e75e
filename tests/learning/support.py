"""Small scenarios for agents, and an agent whose every action depends on all that it sees."""

import zlib

import numpy as np
import pandas as pd

from d2dsim import Scenario
from tests.builders import dotted, quickstart


def servers(**changes):
    """Four phones and two slow servers, so that some tasks are dropped."""
    small = {"duration": 4, "groups.phone.count": 4, "groups.server.count": 2}
    small["groups.server.cpu_frequency"] = "6 GHz"
    return Scenario.load("many-servers", small | dotted(changes))


def tiers(**changes):
    return Scenario.load("three-tiers", {"duration": 4} | dotted(changes))


def peers(**changes):
    """Five nodes that help each other, and come and go."""
    keys = {"duration": 40, "network__nodes": 5, "network__antennas": 2, "workload__rate": 0.2}
    keys |= {"network__mean_uptime": 15, "network__mean_downtime": 5, "control__restarts": 1}
    keys |= {"workload__size": "2 Mbit", "radio__noise": "1 mW", "radio__power_budget": 0.5}
    return quickstart(**keys | changes)


def by_hand(tasks, **changes):
    """Node 0 computes 1 bit/s at 4 W, and helpers 1 and 2 do 2 and 4 bit/s at 2 W.

    A link sends 2 bit/s at 1 W, and a second of delay costs 10 J. `tasks` are (time, node, bits).
    """
    keys = {
        "network.nodes": 3,
        "network.helper": [False, True, True],
        "network.cpu_rate": [1, 2, 4],
        "network.cpu_power": [4, 2, 2],
        "radio.link_rate": 2,
        "radio.direct_power": 1,
        "radio.circuit_power": 0,
        "workload.file": pd.DataFrame(tasks, columns=["time", "node", "bits"]),
        "control.policy": "local",
        "control.delay_price": 10,
    }
    return Scenario.from_dict({"duration": 20, "workload.rate": 0}).replace(keys | dotted(changes))


def erratic(space):
    """A function from observations to actions of `space`, which any change of a bit would upset."""

    def act(observation):
        rng = np.random.default_rng(zlib.crc32(observation.tobytes()))
        if hasattr(space, "low"):
            return rng.uniform(space.low, space.high).astype(np.float32)
        return rng.integers(space.nvec if space.shape else space.n)

    return act


def play(env, act, seed=1):
    """The rewards and the infos of one episode."""
    return finish(env, act, env.reset(seed=seed)[0])


def finish(env, act, observation):
    rewards, infos, done = [], [], False
    while not done:
        observation, reward, done, _, info = env.step(act(observation))
        assert observation in env.observation_space
        rewards.append(reward)
        infos.append(info)
    return rewards, infos
