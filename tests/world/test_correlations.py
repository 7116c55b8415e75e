"""Fading across subchannels and antennas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import j0

from d2dsim import InputError, make_channel
from d2dsim.world.wireless.beams import Beams
from tests.builders import quickstart

NODES, SPREAD, WIDTH, RHO = 30, 1e-7, 2e6, 0.7
SPEED, WAVELENGTH = 2.0, 299_792_458 / 3.5e9
BASE = {"network__nodes": NODES, "network__antennas": 3}
BASE |= {"radio__subchannels": 4, "radio__bandwidth": WIDTH}
TRACKS = pd.DataFrame(
    [(node, time, SPEED * time, node) for node in range(NODES) for time in (0, 1000)],
    columns=["node", "time", "x", "y"],
)
#: Each kind's keys, and its correlation over a lag that begins with a block.
KINDS = {
    "jakes": ({"channel__doppler": 20}, lambda lag: j0(2 * np.pi * 20 * lag)),
    "moving": (
        {"movement__file": TRACKS, "channel__doppler": None},
        lambda lag: j0(2 * np.pi * SPEED * lag / WAVELENGTH) ** 2,
    ),
    "block": ({"channel__fading": "block", "channel__coherence": 0.01}, lambda lag: lag < 0.01),
    "static": ({"channel__fading": "static"}, lambda lag: 1),
}


def scenario_of(kind, **changes):
    return quickstart(**BASE | KINDS[kind][0] | {"channel__delay_spread": SPREAD} | changes)


def theory(spread, rho):
    """The covariance of one pair's (subchannel, rx antenna, tx antenna) coefficients."""
    centres, antennas = np.arange(4) * WIDTH, np.arange(3)
    frequency = 1 / (1 + 2j * np.pi * np.subtract.outer(centres, centres) * spread)
    space = rho ** abs(np.subtract.outer(antennas, antennas))
    return np.kron(frequency, np.kron(space, space))


def by_pair(channel, time):
    return np.stack([channel.at(time, each) for each in range(4)], axis=2).reshape(NODES**2, -1)


@pytest.mark.slow
@pytest.mark.parametrize(("spread", "rho"), [(SPREAD, 0), (0, RHO), (SPREAD, RHO)])
@pytest.mark.parametrize("kind", KINDS)
def test_correlations_in_time_frequency_and_space_multiply(kind, spread, rho):
    # 54,000 draws of each covariance put 0.02 at over four standard errors.
    changes = {"channel__delay_spread": spread, "channel__antenna_correlation": rho}
    starts = np.arange(1 if kind == "static" else 30) * 3.0
    lags, found = (0, 0.007, 0.025), 0
    for seed in range(60 // len(starts)):
        channel = make_channel(scenario_of(kind, seed=seed, **changes))
        for start in starts:
            later = np.array([by_pair(channel, start + lag) for lag in lags])
            found += later.mT @ later[0].conj() / (60 * NODES**2)
    expected = [KINDS[kind][1](lag) * theory(spread, rho) for lag in lags]
    assert abs(found - expected).max() < 0.02


@pytest.mark.parametrize("kind", KINDS)
def test_distant_subchannels_are_rayleigh_and_fade_independently(kind):
    scenario = scenario_of(kind, channel__delay_spread=1e-4, network__antennas=8)
    power = abs(make_channel(scenario).estimate(5.0).reshape(4, -1)) ** 2
    assert stats.kstest(power[3], "expon").statistic < 0.02
    assert abs(np.corrcoef(power) - np.eye(4)).max() < 0.02


@pytest.mark.parametrize("kind", KINDS)
def test_a_subchannel_depends_on_neither_the_others_nor_the_pairs_asked_for(kind):
    channel = make_channel(scenario_of(kind))
    whole = channel.estimate(2.0)
    assert whole.shape == (4, NODES, NODES, 3, 3)
    flat = make_channel(scenario_of(kind, channel__delay_spread=0))
    assert (channel.selective, flat.selective) == (True, False)
    np.testing.assert_allclose(whole[0], flat.estimate(2.0), atol=1e-12)
    assert np.array_equal(flat.at(2.0, 3), flat.at(2.0))
    fewer = make_channel(scenario_of(kind, radio__subchannels=2))
    np.testing.assert_allclose(whole[1], fewer.at(2.0, 1), atol=1e-12)
    some = np.array([2, 7, 11])
    part = channel.estimate(2.0, channel.pairs_among(some))
    np.testing.assert_allclose(part, whole[:, some[:, None], some], atol=1e-12)


def test_many_close_subchannels_are_nearly_one():
    scenario = scenario_of("static", radio__subchannels=200, channel__delay_spread=1e-15)
    whole = make_channel(scenario.replace({"network.nodes": 3})).estimate(0.0)
    assert abs(whole - whole[0]).max() < 1e-3


@pytest.mark.parametrize("kind", ["jakes", "static"])
def test_the_direct_ray_is_common_and_not_correlated(kind):
    changes = {"channel__antenna_correlation": RHO}
    mixed = make_channel(scenario_of(kind, channel__rician_k=0, **changes)).estimate(1.0)
    ray = mixed * 2**0.5 - make_channel(scenario_of(kind, **changes)).estimate(1.0)
    np.testing.assert_allclose(ray, np.broadcast_to(ray[0], ray.shape), atol=1e-12)
    np.testing.assert_allclose(abs(ray), 1)


def test_each_subchannel_is_estimated_with_an_error_of_its_own():
    changes = {"channel__estimation_error": 0.2, "channel__antenna_correlation": RHO}
    channel = make_channel(scenario_of("jakes", **changes))
    times = np.arange(10) * 3.1
    estimate = np.stack([channel.estimate(time) for time in times], axis=1).reshape(4, -1)
    truth = np.array([[channel.at(time, s) for time in times] for s in range(4)]).reshape(4, -1)
    error, noise = truth - estimate, estimate - 0.8 * truth
    assert np.mean(abs(error) ** 2, axis=1) == pytest.approx([0.2] * 4, rel=0.02)
    assert abs(np.mean(error * estimate.conj(), axis=1)).max() < 0.01
    assert abs(np.corrcoef(noise) - np.eye(4)).max() < 0.02


def test_full_correlation_leaves_rank_one():
    matrix = make_channel(quickstart(channel__antenna_correlation=1)).at(1.0)[0, 1]
    np.testing.assert_allclose(matrix, matrix[0, 0])


def test_any_weights_pass_through_correlated_antennas():
    channel = make_channel(scenario_of("jakes", channel__antenna_correlation=RHO))
    weights = np.random.default_rng(0).standard_normal((1, 3, 6)).view(complex)
    sums = channel.through(Beams(np.array([4]), np.array([9]), weights, np.array([2])), 7, 1)
    plain = (weights[0] * channel.at(7.5 * channel.step, 2)[4, 9]).sum(axis=1)
    np.testing.assert_allclose(sums[0, 0], plain)


@pytest.mark.parametrize("subchannel", [-1, 4])
def test_a_subchannel_that_does_not_exist_is_refused(subchannel):
    channel, one = make_channel(scenario_of("jakes")), np.ones((1, 3), complex)
    with pytest.raises(InputError, match="subchannel"):
        channel.at(0.0, subchannel)
    beams = Beams.between(np.array([0]), np.array([1]), one, one, np.array([subchannel]))
    with pytest.raises(InputError, match="subchannels are 0 to 3"):
        channel.through(beams, 0, 1)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("channel.delay_spread", "-1 ns"),
        ("channel.delay_spread", 100),
        ("channel.delay_spread", "30 m"),
        ("channel.antenna_correlation", -0.1),
        ("channel.antenna_correlation", 1.1),
        ("channel.shadowing_distance", 0),
        ("radio.max_spectral_efficiency", 0),
        ("radio.snr_gap", "-1 dB"),
        ("radio.link_margin", "3 W"),
    ],
)
def test_bad_values_name_their_key(key, value):
    with pytest.raises(InputError, match=key):
        quickstart().replace({key: value})
