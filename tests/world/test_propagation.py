import numpy as np
import pytest
from scipy import stats

from d2dsim import make_channel
from d2dsim.world import make_places
from tests.builders import quickstart


def pair(distance, **changes):
    return quickstart(network__nodes=2, layout__positions=[[0, 0], [distance, 0]], **changes)


def loss_db(scenario, time=0.0):
    return -10 * np.log10(make_channel(scenario).mean_gain(time))


# The values that ns-3 checks its ThreeGppIndoorOfficePropagationLossModel against, at 5 GHz with
# antennas 1.5 m apart in height.
@pytest.mark.parametrize(
    ("ground_distance", "clear", "blocked"),
    [
        (1, 50.8072, 50.8072),
        (10, 63.7630, 73.1894),
        (50, 75.7750, 99.7824),
        (100, 80.9802, 111.3062),
    ],
)
def test_indoor_loss_matches_ns3(ground_distance, clear, blocked):
    scenario = pair(
        np.hypot(ground_distance, 1.5), channel__path_loss="indoor", channel__carrier=5e9
    )
    for sight, expected in (("always", clear), ("never", blocked)):
        loss = loss_db(scenario.replace({"channel.line_of_sight": sight}))
        assert loss[0, 1] == pytest.approx(expected, abs=1e-3)


def test_log_distance_loss():
    friis = pair(100, channel__exponent=2, channel__carrier="2.4 GHz")
    assert loss_db(friis)[0, 1] == pytest.approx(80.05, abs=0.005)
    stated = {
        "channel__exponent": 3.5,
        "channel__reference_loss": 40,
        "channel__reference_distance": 2,
    }
    assert loss_db(pair(20, **stated))[0, 1] == pytest.approx(75)
    assert loss_db(pair(0, **stated))[0, 1] == pytest.approx(40)


def two_crowds(distance, **changes):
    """Losses between 60 nodes at one point and 60 at another."""
    positions = [[0, 0]] * 60 + [[distance, 0]] * 60
    changes |= {"network__nodes": 120, "network__antennas": 1, "layout__positions": positions}
    losses = loss_db(quickstart(**changes))
    assert np.array_equal(losses, losses.T)
    return losses[:60, 60:].ravel()


@pytest.mark.parametrize(
    ("office", "distance", "chance"),
    [("mixed", 5.9, 0.368), ("mixed", 39.1, 0.118), ("open", 40.4, 0.607), ("open", 70.17, 0.489)],
)
def test_the_share_of_pairs_in_sight(office, distance, chance):
    losses = two_crowds(distance, channel__path_loss="indoor", channel__line_of_sight=office)
    assert np.mean(losses == losses.min()) == pytest.approx(chance, abs=0.03)


@pytest.mark.parametrize(
    ("shadowing", "sight", "deviation"),
    [(6, "never", 6), ("3gpp", "always", 3), ("3gpp", "never", 8.03)],
)
def test_shadowing_is_log_normal(shadowing, sight, deviation):
    changes = {"channel__path_loss": "indoor", "channel__line_of_sight": sight}
    extra = two_crowds(20, channel__shadowing=shadowing, **changes) - two_crowds(20, **changes)
    assert stats.kstest(extra, stats.norm(scale=deviation).cdf).pvalue > 1e-3


def test_shadowing_decorrelates_exponentially_with_the_distance_both_ends_travel():
    scenario = quickstart(
        network__nodes=120,
        network__antennas=1,
        layout__area=[100, 100],
        movement__speed=1,
        channel__shadowing=1,
        channel__shadowing_distance=8,
    )
    upper = np.triu_indices(120, 1)
    before, after = (loss_db(scenario, time)[upper] for time in (3.0, 7.0))
    assert np.mean(before * after) == pytest.approx(np.exp(-1), abs=0.04)


def test_a_rician_envelope_with_a_direct_ray_of_rank_one():
    factor = 4
    scenario = quickstart(network__nodes=30, channel__rician_k=10 * np.log10(factor))
    rice = stats.rice(np.sqrt(2 * factor), scale=np.sqrt(0.5 / (factor + 1)))
    assert stats.kstest(abs(make_channel(scenario).at(1)).ravel(), rice.cdf).statistic < 0.015
    pure = make_channel(quickstart(channel__rician_k=100)).at(1)[0, 1]
    assert np.linalg.svd(pure, compute_uv=False) == pytest.approx([6, 0, 0, 0, 0, 0], abs=1e-3)


def test_path_loss_follows_the_positions():
    scenario = quickstart(
        layout__area=[80, 80], movement__speed=2, channel__exponent=3, channel__reference_loss=0
    )
    channel = make_channel(scenario)
    for time in (0, 33.3):
        position = make_places(scenario).at(time)
        gain = np.maximum(abs(position[:, None] - position), 1) ** -3.0
        np.testing.assert_allclose(channel.mean_gain(time), gain)
        assert np.mean(abs(channel.at(time)) ** 2 / gain[..., None, None]) == pytest.approx(
            1, abs=0.06
        )


def test_noise_from_bandwidth_and_noise_figure():
    radio = quickstart(radio__bandwidth="10 MHz", radio__noise_figure="9 dB").radio
    assert 10 * np.log10(radio.noise_power) + 30 == pytest.approx(-95)
