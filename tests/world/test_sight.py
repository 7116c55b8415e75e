"""Roads, the loss of sight, and the standards' shadowing."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from d2dsim import InputError, Scenario, make_channel
from d2dsim.world.wireless.beams import Beams
from tests.builders import quickstart
from tests.world.test_propagation import loss_db, pair, two_crowds

MODELS = [("indoor", "mixed"), ("indoor", "open"), ("v2v-urban", "mixed"), ("v2v-highway", "mixed")]


def driving(starts, speeds, **changes):
    """Nodes that go along the x axis."""
    rows = [
        (node, time, start + speed * time, 0)
        for node, (start, speed) in enumerate(zip(starts, speeds, strict=True))
        for time in (0, 2000)
    ]
    tracks = pd.DataFrame(rows, columns=["node", "time", "x", "y"])
    base = {"network__nodes": len(starts), "network__antennas": 1, "channel__fading": "static"}
    return quickstart(movement__file=tracks, **base | changes)


@pytest.mark.parametrize(
    ("road", "sight", "expected", "a_decade"),
    [
        ("v2v-urban", "always", 84.8913, 16.7),
        ("v2v-highway", "always", 86.3794, 20),
        ("v2v-urban", "never", 110.0605, 30),
        ("v2v-highway", "never", 110.0605, 30),
    ],
)
def test_the_roads_reference_losses(road, sight, expected, a_decade):
    keys = {"channel__path_loss": road, "channel__line_of_sight": sight, "channel__carrier": 5e9}
    found = [loss_db(pair(distance, **keys))[0, 1] for distance in (100, 1000, 0)]
    assert found == pytest.approx(expected + a_decade * np.array([0, 1, -2]), abs=1e-4)


@pytest.mark.parametrize(
    ("road", "distance", "chance", "mean"),
    [
        ("v2v-urban", 4, 1, 5),
        ("v2v-urban", 100, 0.3358, 5),
        ("v2v-highway", 300, 0.6084, 5),
        ("v2v-highway", 700, 0.315, 6.6765),
        ("v2v-highway", 2000, 0, 13.5154),
    ],
)
def test_pairs_out_of_sight_are_behind_a_vehicle(road, distance, chance, mean):
    clear = two_crowds(distance, channel__path_loss=road, channel__line_of_sight="always")
    extra = two_crowds(distance, channel__path_loss=road) - clear
    assert extra.min() >= 0
    for level in (0, 3, 6, 10, 15):
        expected = chance + (1 - chance) * stats.norm(mean, 4).cdf(level)
        assert np.mean(extra <= level) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(("model", "sight"), MODELS)
def test_sight_is_lost_over_metres_with_no_step(model, sight):
    keys = {"channel__path_loss": model, "channel__line_of_sight": sight, "channel__rician_k": 15}
    # At this low carrier and step, the ray turns once in 60 cm and the nodes part by 1 cm a step.
    keys |= {"channel__carrier": 0.5e9, "channel__step": 0.01}
    channel = make_channel(driving([0] * 12 + [5], [0] * 12 + [1], **keys))
    ones = np.ones((12, 1), complex)
    beams = Beams.between(np.arange(12), np.full(12, 12), ones, ones)
    sums = channel.through(beams, 0, 110_000)[..., 0]
    size = np.sqrt(pd.DataFrame(abs(sums) ** 2).rolling(120, center=True).max().to_numpy())
    # The turning ray alone moves a sum by a tenth of its size a step; one that vanished, by all.
    assert np.nanmax(abs(np.diff(sums, axis=0)) / size[1:]) < 0.15
    settled = np.nanmax(abs(np.diff(np.log(abs(sums[-3000:])), axis=0)), axis=0) < 1e-3
    assert settled.sum() >= 10 or model != "indoor", "most pairs have lost their ray by the end"


@pytest.mark.parametrize(
    ("model", "sight", "decibels", "out_of_sight"),
    [
        ("v2v-urban", "mixed", 9, 1 / 2),
        ("v2v-highway", "mixed", 9, 1 / 2),
        ("v2v-urban", "mixed", -10, 1 / 1.1),
        ("v2v-urban", "never", 9, 1),
        ("indoor", "mixed", 9, 1),
    ],
)
def test_the_scattered_share_out_of_sight(model, sight, decibels, out_of_sight):
    keys = {"channel__path_loss": model, "channel__line_of_sight": sight}
    channel = make_channel(pair(2000, channel__rician_k=decibels, **keys))
    share = channel.scattered_gain(0)[0, 1] / channel.mean_gain(0)[0, 1]
    assert share == pytest.approx(out_of_sight)


@pytest.mark.parametrize(("model", "sight"), MODELS)
def test_the_gain_passes_between_the_two_states_of_nodes_that_stand(model, sight):
    keys = {"channel__path_loss": model, "channel__line_of_sight": sight}
    channel = make_channel(driving([0] * 30 + [5], [0] * 30 + [1], **keys))
    times = np.arange(0, 100, 0.1)
    losses = -10 * np.log10([channel.mean_gain(time)[:30, 30] for time in times])
    assert abs(np.diff(losses, axis=0)).max() < 1.3
    standing = np.array(
        [loss_db(driving([0] * 30 + [5 + time], [0] * 31, **keys))[:30, 30] for time in times[::30]]
    )
    # These distances are 3 m apart, so one of them finds a pair between the two states.
    assert (abs(losses[::30] - standing) > 1e-9).sum(axis=0).max() == 1


def test_pairs_that_stand_are_as_they_would_be_if_nobody_moved():
    keys = {"channel__path_loss": "indoor", "channel__shadowing": "3gpp", "channel__rician_k": 6}
    starts = np.linspace(0, 20, 30)
    still, mixed = (make_channel(driving(starts, [0] * 29 + [last], **keys)) for last in (0, 1))
    assert np.array_equal(still.at(9.0)[:29, :29], mixed.at(9.0)[:29, :29])


def test_shadowing_has_no_step_where_sight_is_lost():
    keys = {"channel__path_loss": "indoor", "channel__shadowing": "3gpp"}
    channel = make_channel(driving([0] * 40 + [1], [0] * 40 + [1], **keys))
    losses = -10 * np.log10([channel.mean_gain(t)[:40, 40] for t in np.arange(0, 12, 0.005)])
    # Shadowing is rough for the odd pair, whereas a step would show in most of them.
    assert np.quantile(abs(np.diff(losses, axis=0)).max(axis=0), 0.8) < 0.5


@pytest.mark.parametrize(
    ("model", "sight", "stated", "deviation", "distance"),
    [
        ("indoor", "always", None, 3, 10),
        ("indoor", "never", None, 8.03, 6),
        ("indoor", "never", 10, 8.03, 10),
        ("v2v-urban", "always", None, 3, 10),
        ("v2v-urban", "always", 25, 3, 25),
        ("v2v-urban", "never", None, 4, 13),
        ("v2v-highway", "mixed", None, 3, 13),
    ],
)
def test_the_standards_shadowing(model, sight, stated, deviation, distance):
    # Beyond 1,015 m no pair on a highway is in sight.
    keys = {"channel__path_loss": model, "channel__line_of_sight": sight}
    plain = driving(np.arange(200) * 1100.0, [1] * 200, **keys)
    shadowed = plain.replace({"channel.shadowing": "3gpp", "channel.shadowing_distance": stated})
    upper, mean = np.triu_indices(200, 1), loss_db(plain)
    before, after = ((loss_db(shadowed, t) - mean)[upper] for t in (1.0, 1 + distance / 2))
    assert before.std() == pytest.approx(deviation, rel=0.02)
    assert np.corrcoef(before, after)[0, 1] == pytest.approx(np.exp(-1), abs=0.025)


def test_a_stated_shadowing_distance_is_kept_apart_from_an_unstated_one():
    unstated = pair(10, channel__path_loss="indoor", channel__shadowing=4)
    stated = unstated.replace({"channel.shadowing_distance": "10 m"})
    assert stated.fingerprint() == unstated.fingerprint()
    stated, unstated = (
        each.replace({"seed": 3}).replace({"channel.shadowing": "3gpp"})
        for each in (stated, unstated)
    )
    assert stated.fingerprint() != unstated.fingerprint()
    for scenario, distance in ((stated, 10), (unstated, None)):
        assert Scenario.from_dict(scenario.to_dict()).channel.shadowing_distance == distance


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channel__line_of_sight": "open"}, "channel.line_of_sight.*channel.path_loss"),
        ({"channel__carrier": "5.9 MHz"}, 'channel.carrier.*"v2v-urban"'),
    ],
)
def test_what_a_road_lacks_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        pair(10, channel__path_loss="v2v-urban", **changes)
