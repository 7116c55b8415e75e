import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

from d2dsim import make_channel
from d2dsim.world.grid import Grid, period_index
from d2dsim.world.wireless.beams import Beams
from tests.builders import quickstart
from tests.reference.draws import draw_sinusoids

MOVING = {"layout__area": [30, 30], "movement__speed": {"uniform": [1, 3]}}
SHAPED = {"channel__path_loss": "indoor", "channel__shadowing": "3gpp", "channel__rician_k": 5}
CHANNELS = {
    "jakes": {},
    "block": {"channel__fading": "block", "channel__coherence": 0.3},
    "static": {"channel__fading": "static"},
    "moving": MOVING,
    "shaped": {"layout__area": [30, 30]} | SHAPED,
    "moving and shaped": MOVING | SHAPED,
    "moving blocks": MOVING | SHAPED | {"channel__fading": "block", "channel__coherence": 0.01},
}
SPREAD = {"channel__delay_spread": 2e-7, "channel__antenna_correlation": 0.6}
CHANNELS |= {f"{name}, correlated": changes | SPREAD for name, changes in CHANNELS.items()}


def correlation(one, other):
    return np.vdot(one, other) / np.vdot(one, one)


@pytest.mark.parametrize("name", ["jakes", "block", "static", "moving"])
def test_unit_power_and_a_rayleigh_envelope(name):
    entries = np.array(
        [make_channel(quickstart(seed=seed, **CHANNELS[name])).at(7.0) for seed in range(20)]
    ).ravel()
    assert np.mean(abs(entries) ** 2) == pytest.approx(1, abs=0.015)
    assert stats.kstest(abs(entries), stats.rayleigh(scale=0.5**0.5).cdf).statistic < 0.02
    assert stats.kstest(np.angle(entries), stats.uniform(-np.pi, 2 * np.pi).cdf).statistic < 0.01
    assert abs(correlation(entries[:-1], entries[1:])) < 0.015


def test_the_autocorrelation_is_j0_over_two_doppler_periods():
    channel, starts = make_channel(quickstart(channel__doppler=1)), np.arange(20) * 17.3
    before = np.array([channel.at(start) for start in starts])
    for lag in np.linspace(0, 2, 21):
        after = np.array([channel.at(start + lag) for start in starts])
        assert abs(correlation(before, after) - j0(2 * np.pi * lag)) < 0.02


def test_beams_matched_fifty_doppler_periods_ago_have_no_gain_left():
    channel, gains = make_channel(quickstart(channel__doppler=1)), []
    for start in np.arange(100) * 3.7:
        left, _, right = np.linalg.svd(channel.at(start))
        stale = left[..., :, :1].conj().mT @ channel.at(start + 50) @ right[..., :1, :].conj().mT
        gains.append(abs(stale) ** 2)
    assert np.mean(gains) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("time", [0.0, 12.5, 1e6])
def test_the_kernel_is_the_plain_sum_of_sinusoids(time):
    channel = make_channel(quickstart())
    phase, frequency = draw_sinusoids(quickstart())
    waves = np.exp(2j * np.pi * ((phase + frequency * time) % 1))
    plain = waves.sum(axis=-1) / 4
    np.testing.assert_allclose(channel.at(time), plain, rtol=0, atol=1e-13 + 1e-16 * time)


@pytest.mark.parametrize("frozen", [True, False])
@pytest.mark.parametrize("name", CHANNELS)
def test_gains_through_beams_are_those_of_the_whole_matrices(name, frozen):
    channel = make_channel(quickstart(network__nodes=4, network__antennas=3, **CHANNELS[name]))
    tx, rx, subchannel = np.array([[0, 3, 3], [1, 1, 2], [2, 0, 1]])
    beamformer, combiner = np.random.default_rng(0).standard_normal((2, 3, 6)).view(complex)
    beams = Beams.between(tx, rx, beamformer, combiner if frozen else None, subchannel)
    sums = channel.through(beams, 1000, 256)
    for row in (0, 100, 255):
        time = min((1000.5 + row) * channel.step, 1e9)
        matrices = np.array([channel.at(time, each) for each in range(3)])[subchannel, tx, rx]
        plain = np.einsum("pij,pj->pi", matrices, beamformer)
        plain = (combiner.conj() * plain).sum(axis=1, keepdims=True) if frozen else plain
        np.testing.assert_allclose(sums[row], plain, rtol=1e-7)


@pytest.mark.parametrize("name", CHANNELS)
def test_the_order_of_asking_does_not_matter(name):
    one, other = (make_channel(quickstart(**CHANNELS[name])) for _ in range(2))
    times = [5.0, 9000.0, 0.1, 400.0]
    answers = {time: one.at(time) for time in times}
    other.at(1.0)[:] = 0
    assert all(np.array_equal(other.at(time), answers[time]) for time in sorted(times))


def test_blocks_hold_and_are_then_drawn_anew():
    channel = make_channel(quickstart(channel__fading="block", channel__coherence=0.1))
    assert np.array_equal(channel.at(0.3), channel.at(0.39999))
    assert abs(correlation(channel.at(0.29999), channel.at(0.3))) < 0.06
    assert channel.step == 0.1


def test_steps_divide_blocks_evenly_when_nodes_move():
    steps = 0.01 / make_channel(quickstart(**CHANNELS["moving blocks"])).step
    assert steps > 1
    assert steps == pytest.approx(round(steps))


def test_grid_times_fall_in_their_own_periods():
    for spacing in (0.1, 0.007, 1 / 3, 4.2):
        grid = Grid(spacing)
        assert all(period_index(grid.time(k), spacing) == k for k in (*range(3000), 10**9 + 7))


@pytest.mark.parametrize("changes", [{}, CHANNELS["shaped"]])
def test_the_estimate_has_the_stated_error_and_is_uncorrelated_with_it(changes):
    channel = make_channel(quickstart(channel__estimation_error=0.2, **changes))
    amplitude = np.sqrt(channel.mean_gain(0))[..., None, None]
    times = np.arange(40) * 31.0
    estimates = np.array([channel.estimate(time) / amplitude for time in times])
    errors = np.array([channel.at(time) / amplitude for time in times]) - estimates
    assert np.mean(abs(errors) ** 2) == pytest.approx(0.2, rel=0.02)
    assert abs(correlation(estimates, errors)) < 0.01


def test_rounding_in_a_time_does_not_draw_the_error_anew():
    channel = make_channel(quickstart(channel__estimation_error=0.2))
    np.testing.assert_allclose(channel.estimate(0.1 + 0.2), channel.estimate(0.3), atol=1e-9)
    assert np.mean(abs(channel.estimate(0.300001) - channel.estimate(0.3)) ** 2) > 0.1


@pytest.mark.slow
def test_freshly_compiled_and_cached_kernels_agree_to_the_bit(tmp_path):
    program = """
import numpy as np, d2dsim, d2dsim.world
beam = np.exp(1j * np.arange(6.0))[None]
channel = d2dsim.make_channel(d2dsim.Scenario.load("quickstart"))
beams = d2dsim.world.wireless.beams.Beams.between(np.array([0]), np.array([1]), beam, beam)
print(channel.through(beams, 5, 64).tobytes().hex(), channel.at(3.3).tobytes().hex())
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    fresh, cached = (
        subprocess.check_output([sys.executable, "-c", program], env=environment) for _ in range(2)
    )
    assert list(tmp_path.rglob("*.nbc"))
    assert fresh == cached
