"""What Tianshou and TorchRL need of `info`, which they copy into arrays of a fixed shape."""

import numpy as np
import pytest

from d2dsim import EpochEnv, OffloadEnv, offload_agents
from tests.learning.support import erratic, finish, peers, servers, tiers

ENVIRONMENTS = {
    "destination": (lambda **options: OffloadEnv(servers(), **options), {"action_mask": (3,)}),
    "shares": (lambda **options: OffloadEnv(tiers(), **options), {"action_mask": (4,)}),
    "timing": (lambda **options: EpochEnv(peers(), **options), {}),
    "pairs": (lambda **options: EpochEnv(peers(), actions="pairs", **options), {}),
}


def shapes(info):
    assert all(np.asarray(value).dtype.kind in "biuf" for value in info.values())
    return {key: np.shape(value) for key, value in info.items()}


@pytest.mark.parametrize("kind", ENVIRONMENTS)
def test_without_details_every_info_has_one_shape_and_the_episode_is_the_same(kind):
    make, expected = ENVIRONMENTS[kind]
    env, detailed = make(details=False), make()
    act = erratic(env.action_space)
    observation, first = env.reset(seed=1)
    rewards, infos = finish(env, act, observation)
    assert all(shapes(info) == expected for info in (first, *infos))
    same_rewards, details = finish(detailed, act, detailed.reset(seed=1)[0])
    assert (rewards, env.result().summary) == (same_rewards, details[-1]["summary"])


@pytest.mark.parametrize(("scenario", "expected"), [(servers, {"action_mask": (3,)}), (tiers, {})])
def test_without_details_every_agent_has_only_its_mask_at_every_step(scenario, expected):
    """TorchRL takes the mask out. Any other key makes it store `active_agent`, which is text."""
    env = offload_agents(scenario(), details=False)
    act = erratic(env.action_space(env.possible_agents[0]))
    env.reset(seed=1)
    for _ in env.agent_iter():
        for info in env.infos.values():
            assert shapes(info) == expected
            assert all(mask[0] for mask in info.values())
        observation, _, done, *_ = env.last()
        env.step(None if done else act(observation))
    assert env.result().summary["tasks_offloaded"]
