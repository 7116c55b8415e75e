import numpy as np
import pytest
from scipy.special import j0

from d2dsim import make_channel
from d2dsim.world.wireless.beams import Beams
from tests.builders import quickstart
from tests.world.test_fading import CHANNELS, MOVING, correlation
from tests.world.test_replay import replaying

COUNTS = [2, 4, 1, 3]
REAL = np.arange(4) < np.array(COUNTS)[:, None]
MASK = REAL[None, :, :, None] & REAL[:, None, None, :]
SCENE = np.random.default_rng(2).standard_normal((3, 4, 4, 4, 8)).view(complex)


def channel_of(antennas, **changes):
    return make_channel(quickstart(network__nodes=4, network__antennas=antennas, **changes))


def assert_sums_follow_matrices(channel):
    tx, rx, subchannel = np.array([[0, 3, 1, 2], [1, 2, 0, 3], [2, 0, 1, 1]])
    rng = np.random.default_rng(0)
    beamformer, combiner = rng.standard_normal((2, 4, 8)).view(complex)
    halves = Beams(tx, rx, rng.standard_normal((4, 2, 16)).view(complex), subchannel)
    time = min(9.5 * channel.step, 1e9)
    matrices = np.array([channel.at(time, each) for each in range(3)])[subchannel, tx, rx]
    for beams in (
        Beams.between(tx, rx, beamformer * REAL[tx], combiner * REAL[rx], subchannel),
        Beams.between(tx, rx, beamformer * REAL[tx], None, subchannel),
        halves,
    ):
        plain = (matrices.reshape(beams.weights.shape) * beams.weights).sum(axis=-1)
        np.testing.assert_allclose(channel.through(beams, 2, 8)[-1], plain, rtol=1e-7)


@pytest.mark.parametrize("name", CHANNELS)
def test_each_kind_has_its_real_antennas_alone(name):
    changes = CHANNELS[name] | {"channel__estimation_error": 0.1}
    channel, widest = channel_of(COUNTS, **changes), channel_of(4, **changes)
    assert ((channel.estimate(2.0) != 0) == MASK).all()
    if not (channel.timing.moving and channel.timing.fading == "jakes"):
        assert np.array_equal(channel.estimate(2.0), widest.estimate(2.0) * MASK)
    assert np.array_equal(channel_of([4] * 4, **changes).estimate(2.0), widest.estimate(2.0))
    assert_sums_follow_matrices(channel)


def test_uneven_moving_nodes_fade_as_two_rings():
    changes = MOVING | {"layout__area": [1e5, 1e5], "movement__speed": 1, "channel__doppler": None}
    counts = [6, 3] * 15
    scenario = quickstart(network__nodes=30, network__antennas=counts, **changes)
    channel = make_channel(scenario.replace({"channel.carrier": 299_792_458}))
    before = channel.at(1.0)
    assert np.mean(abs(before[before != 0]) ** 2) == pytest.approx(1, abs=0.03)
    for lag in (0.1, 0.25, 0.6, 1.0):
        assert abs(correlation(before, channel.at(1 + lag)) - j0(2 * np.pi * lag) ** 2) < 0.03


def test_files_and_models_are_masked(tmp_path):
    class Fixed:
        def __init__(self, scenario, rng):
            pass

        def at(self, time, tx, rx):
            return SCENE[0, tx, rx]

    uneven = {"network__nodes": 4, "network__antennas": COUNTS}
    replayed = make_channel(replaying(tmp_path, SCENE, channel__loop=True, **uneven))
    assert np.array_equal(replayed.at(0.6), SCENE[1] * MASK)
    assert_sums_follow_matrices(replayed)
    modelled = channel_of(COUNTS, channel__model=Fixed)
    assert np.array_equal(
        modelled.at(0.6), SCENE[0] * MASK * ~np.eye(4, dtype=bool)[..., None, None]
    )
    assert_sums_follow_matrices(modelled)


@pytest.mark.parametrize("extra", [{"channel__rician_k": 3}, {"channel__estimation_error": 0.3}])
def test_a_files_power_is_that_of_its_real_antennas(tmp_path, extra):
    level = np.ones_like(SCENE)
    extra = extra | {"network__nodes": 4, "channel__loop": True}
    widest = make_channel(replaying(tmp_path, level, network__antennas=4, **extra)).estimate(0.6)
    channel = make_channel(
        replaying(tmp_path, np.where(MASK, level, 50), network__antennas=COUNTS, **extra)
    )
    np.testing.assert_allclose(channel.estimate(0.6), widest * MASK)
    assert_sums_follow_matrices(channel)
