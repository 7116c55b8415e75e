import math

import gymnasium
import pytest
from gymnasium.utils.env_checker import check_env

from d2dsim import EpochEnv, InputError, simulate
from d2dsim.learning.epochs import KEEP, OPTIMIZE, REFRESH
from tests.builders import quickstart, quietly, toy


def play(env, policy, seed):
    env.reset(seed=seed)
    steps, saved, done = 0, 0.0, False
    while not done:
        observation, reward, done, _, info = env.step(policy(steps))
        assert observation in env.observation_space
        steps, saved = steps + 1, saved + reward
    return saved, info["summary"]


@pytest.mark.filterwarnings("error")
def test_it_passes_gymnasiums_checker():
    check_env(gymnasium.make("d2dsim/Epochs-v0", scenario="quickstart", step="1 s").unwrapped)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"control__latency": 0.2, "control__between_epochs": "wait"},
        {"network__battery": 90, "control__optimizer": "matching-wmmse", "seed": 4},
    ],
)
def test_acting_at_fixed_intervals_is_simulate(changes):
    scenario = quickstart(control__interval=4.2, control__horizon=5, **changes)
    env = EpochEnv(scenario.replace({"control.interval": "never"}), step=0.7)
    saved, summary = play(env, lambda step: KEEP if step % 6 else OPTIMIZE, scenario.seed)
    expected = quietly(scenario).summary
    assert summary["total_j"] == expected["total_j"]
    assert summary["epochs"] == expected["epochs"]
    assert saved == pytest.approx(expected["local_j"] * (1 - expected["energy_ratio"]))


def test_refreshing_at_fixed_intervals_is_simulate():
    scenario = quickstart(control__interval=20, control__refresh_interval=2)
    env = EpochEnv(scenario, step=2, tables=True)
    _, summary = play(env, lambda step: REFRESH if step % 10 else OPTIMIZE, seed=7)
    assert summary == simulate(scenario.replace({"seed": 7})).summary
    assert set(env.result().epochs.trigger) == {"agent"}


def test_the_observation_by_hand(tmp_path):
    # The link is planned at 2 bit/s, and falls to 1 bit/s after the first second.
    env = EpochEnv(toy(tmp_path, [(0, 0, 8), (0, 0, 3)], gains=(3.0, 1.0)), step=2)
    env.reset()
    observation = env.step(OPTIMIZE)[0]
    assert observation[:3] == pytest.approx([2 / 10, math.log(2), math.log(2)])
    assert observation[3:10] == pytest.approx([math.log(1 + 3 / 2), 0, 1, 1, 0.75, 1, 1])
    assert observation[10:] == pytest.approx([0, 0, 0, 0, 1, 1, 1])


def test_episodes_differ_unless_seeded():
    env = EpochEnv()
    assert len({env.reset()[1]["seed"] for _ in range(3)}) == 3


def test_unseeded_environments_in_a_vector_differ_and_can_be_repeated():
    vector = gymnasium.make_vec("d2dsim/Epochs-v0", 3, "sync", scenario=quickstart(duration=20))
    observations, info = vector.reset()
    assert len(set(info["seed"])) == 3
    again, _ = EpochEnv(quickstart(duration=20)).reset(seed=int(info["seed"][2]))
    assert (again == observations[2]).all()


def test_one_seed_fixes_the_episodes_after_it():
    one, other = (
        [env.reset(seed=s)[1]["seed"] for s in (5, None)] for env in (EpochEnv(), EpochEnv())
    )
    assert one == other != [5, 5]


def test_the_only_render_mode_is_none():
    assert gymnasium.make("d2dsim/Epochs-v0", render_mode=None).render_mode is None
    with pytest.raises(TypeError, match="draws nothing"):
        EpochEnv(render_mode="rgb_array")


def test_misuse_gets_a_message():
    with pytest.raises(InputError, match="latency"):
        EpochEnv(quickstart(control__latency=1), step=1)
    with pytest.raises(InputError, match="step"):
        EpochEnv(quickstart(control__interval="never"))
    env = EpochEnv()
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(KEEP)
    env.reset()
    with pytest.raises(InputError, match="0, 1 or 2"):
        env.step(3)
