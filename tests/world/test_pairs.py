import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from d2dsim import InputError, Scenario, make_channel
from d2dsim.world import interference_range, make_places
from d2dsim.world.movement import Places, Track
from d2dsim.world.wireless import channel as channel_module
from d2dsim.world.wireless import fading, propagation
from d2dsim.world.wireless.beams import Beams
from d2dsim.world.wireless.pairs.draws import ObstacleDraws
from tests.builders import quickstart, quietly
from tests.world.test_fading import CHANNELS

PLACED = {"layout__area": [30, 30], "channel__path_loss": "indoor"}
CITY = PLACED | {"layout__area": [900, 900], "control__cell_size": 30, "network__antennas": 2}


def seen_among(scenario, nodes, antennas=2):
    """All that is random in the channel among some nodes."""
    channel, nodes = make_channel(scenario), np.array(nodes)
    pairs = channel.pairs_among(nodes)
    matrices = [look(3.0, pairs) for look in (channel.truth, channel.estimate)]
    return np.array(matrices)[..., :antennas, :antennas]


@pytest.mark.parametrize("name", CHANNELS)
def test_more_nodes_or_antennas_leave_the_other_pairs_as_they_were(name):
    keys = CHANNELS[name] | {"channel__estimation_error": 0.1, "channel__antenna_correlation": 0}
    few, more, uneven = (
        quickstart(**keys, network__nodes=len(counts), network__antennas=counts)
        for counts in ([2] * 5, [2] * 9, [2] * 5 + [4])
    )
    expected = seen_among(few, range(5))
    assert np.array_equal(seen_among(more, range(5)), expected)
    assert np.array_equal(seen_among(uneven, range(5)), expected)
    assert not np.array_equal(seen_among(few.replace({"seed": 99}), range(5)), expected)


@pytest.mark.parametrize("path_loss", ["indoor", "v2v-urban"])
@pytest.mark.parametrize("speed", [None, 1])
def test_neither_the_range_nor_a_257th_node_changes_a_pairs_channel(path_loss, speed):
    keys = PLACED | {"channel__path_loss": path_loss, "channel__shadowing": "3gpp"}
    keys |= {"movement__speed": speed, "channel__estimation_error": 0.1, "network__antennas": 1}
    seen = [
        seen_among(quickstart(**keys, network__nodes=nodes, channel__range=reach), range(0, 256, 9))
        for nodes, reach in [(256, 20), (257, 20), (257, "unlimited")]
    ]
    assert np.array_equal(seen[0], seen[1]) and np.array_equal(seen[0], seen[2])


def test_a_larger_first_group_leaves_the_later_nodes_their_tasks_places_and_channels():
    def handsets(servers):
        changes = {"groups.server.count": servers, "groups.handset.speed": 1, "duration": 5}
        scenario = Scenario.load("edge-server", changes | {"channel.estimation_error": 0.1})
        nodes = scenario.groups["handset"].nodes
        tasks = quietly(scenario.replace({"control.policy": "local"})).tasks
        arrivals = np.array([tasks.origin - servers, tasks.arrival_s, tasks.bits])
        return arrivals, make_places(scenario).at(4.0)[nodes], seen_among(scenario, nodes)

    for one, other in zip(handsets(1), handsets(3), strict=True):
        assert one.size and np.array_equal(one, other)


def test_pairs_draw_independently_of_each_other():
    """Neighbouring keys must not give related numbers: no two pairs or entries are correlated."""
    scenario = quickstart(network__nodes=200, network__antennas=2)
    for changes in ({}, {"channel.fading": "static"}):
        h = make_channel(scenario.replace(changes)).at(0.0)
        others = [np.roll(h, 1, axis) for axis in range(4)]
        others.append(np.where(np.eye(200, dtype=bool)[..., None, None], 0, h.swapaxes(0, 1)))
        for other in others:
            assert abs(np.mean(h * other.conj())) < 5 / h.size**0.5


@pytest.mark.parametrize("name", ["jakes", "shaped, correlated", "moving and shaped, correlated"])
def test_a_channel_that_must_forget_gives_the_same(name, monkeypatch):
    scenario = quickstart(network__nodes=30, network__antennas=2, **CHANNELS[name])
    whole = make_channel(scenario)
    monkeypatch.setattr(fading, "_MOST_WAVE_BYTES", 100_000)
    monkeypatch.setattr(channel_module, "_MOST_SCALE_BYTES", 4000)
    monkeypatch.setattr(propagation, "_MOST_DRAW_BYTES", 10_000)
    small, rng, expected = make_channel(scenario), np.random.default_rng(0), whole.at(2.0, 1)
    for size in [*rng.integers(1, 12, 60), 200]:
        tx, rx = rng.integers(0, rng.choice([4, 30]), (2, size))
        assert np.array_equal(small.between(2.0, tx, rx, 1), expected[tx, rx])
        beams = Beams.between(tx, rx, np.ones((size, 2), complex), None, tx % 3)
        assert np.array_equal(small.through(beams, 3, 2), whole.through(beams, 3, 2))


def test_rows_of_uneven_length_survive_forgetting(monkeypatch):
    scenario = quickstart(network__nodes=20, network__antennas=[1, 5, 2, 1] * 5)
    expected, rng = make_channel(scenario).at(2.0), np.random.default_rng(0)
    monkeypatch.setattr(fading, "_MOST_WAVE_BYTES", 60_000)
    small = make_channel(scenario)
    for _ in range(500):
        tx, rx = rng.integers(0, rng.choice([5, 20]), (2, rng.integers(1, 9)))
        assert np.array_equal(small.between(2.0, tx, rx), expected[tx, rx])


@pytest.mark.parametrize(
    ("nodes", "kind", "cells"),
    [
        (20, "moving and shaped", {"control.cell_size": 10}),
        (300, "moving and shaped", {"control.cell_size": 1000, "channel.range": "unlimited"}),
        (300, "jakes", {"control.cell_size": 10}),
    ],
)
def test_cells_keep_the_draws(nodes, kind, cells):
    scenario = quickstart(network__nodes=nodes, network__antennas=1, **PLACED | CHANNELS[kind])
    tx, rx = np.random.default_rng(0).integers(0, nodes, (2, 500))
    one, other = (make_channel(s).between(3.0, tx, rx) for s in (scenario, scenario.replace(cells)))
    assert np.array_equal(one, other)


@pytest.mark.parametrize("name", ["jakes", "shaped, correlated", "moving and shaped, correlated"])
def test_paths_made_in_passing_are_those_of_the_pairs_that_are_kept(name):
    keys = PLACED | CHANNELS[name] | {"control.cell_size": 10}
    scenario = quickstart(network__nodes=300, network__antennas=[1, 3, 2] * 100, **keys)
    channel, (tx, rx) = make_channel(scenario), np.random.default_rng(0).integers(0, 300, (2, 40))
    for steps in (1, 2, 3):
        sums = channel.through(Beams.of_entries(tx, rx, 3, np.full(40, 2)), 5, steps)
        expected = [channel.between((5.5 + k) * channel.step, tx, rx, 2) for k in range(steps)]
        np.testing.assert_allclose(sums.reshape(steps, 40, 3, 3), expected, rtol=1e-9)


def test_a_city_is_made_for_its_pairs_alone():
    scenario = quickstart(network__nodes=100_000, channel__shadowing="3gpp", **CITY)
    scenario = scenario.replace({"limits.memory": "8 GB"})
    nodes = np.array([3, 70_000, 99_999])
    first = make_channel(scenario).between(1.0, [99_999, 3], [70_000, 99_999])
    tracemalloc.start()
    channel = make_channel(scenario)
    matrices = channel.estimate(1.0, channel.pairs_among(nodes))
    reserved = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert reserved < 1.2 * 2**30
    assert np.array_equal(matrices[[2, 0], [1, 2]], first)
    for whole in (channel.at, channel.truth, channel.estimate, channel.mean_gain):
        with pytest.raises(InputError, match=r"100,000 nodes needs .*between\(time, tx, rx\)"):
            whole(0.0)


def test_sight_blockage_and_shadowing_follow_their_laws():
    scenario = quickstart(network__nodes=5000, channel__shadowing=1, **CITY)
    draws, tx = ObstacleDraws(scenario), np.arange(4999)
    rows = draws.of(tx, tx + 1)
    assert np.array_equal(rows, draws.of(tx + 1, tx))
    assert stats.kstest(rows[:, 0], "uniform").pvalue > 1e-3
    assert stats.kstest(rows[:, 1], "norm").pvalue > 1e-3
    amplitude, phase, wavenumber = np.split(rows[:, 2:], 3, axis=1)
    assert stats.kstest((amplitude * np.cos(phase)).sum(axis=1), "norm").pvalue > 1e-3
    assert stats.kstest(wavenumber.ravel(), "cauchy").pvalue > 1e-3


def test_chosen_pairs_are_those_of_the_whole():
    channel = make_channel(quickstart(**CHANNELS["moving and shaped, correlated"]))
    assert np.array_equal(channel.between(4, 2, [0, 9], 1), channel.at(4.0, 1)[2, [0, 9]])
    assert np.array_equal(channel.gain_between(4, [1, 5], 7), channel.mean_gain(4.0)[[1, 5], 7])
    assert channel.between(0, [], []).shape == (0, 6, 6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, [10], [0]), "tx must be .* from 0 to 9"),
        ((0, [1], [-1]), "rx must be"),
        ((0, [1.5], [0]), "tx must be"),
        ((0, [[1]], [0]), "tx must be"),
        ((0, [1, [2]], [0]), "tx must be"),
        ((0, [1, 2], [0, 1, 2]), "equally long"),
        ((math.nan, 1, 0), "time must be finite"),
        (("1 s", 1, 0), "time must be a number"),
        ((0, 1, 0, 3), "subchannel must be"),
    ],
)
def test_bad_pairs_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        make_channel(quickstart()).between(*arguments)


def test_places_interpolate_as_numpy_does():
    rng, times = np.random.default_rng(0), np.linspace(-2, 14, 50)
    tracks = {
        node: Track.through(np.sort(rng.uniform(0, 12, n)), rng.normal(size=2 * n).view(complex))
        for node, n in ((0, 1), (2, 2), (3, 40))
    }
    places = Places(np.full(4, 7j), tracks)
    position, travelled = places.locate(np.arange(4), times)
    for node, track in tracks.items():
        np.testing.assert_allclose(position[:, node], np.interp(times, *track[:2]), rtol=1e-13)
        np.testing.assert_allclose(travelled[:, node], np.interp(times, *track[::2]), rtol=1e-13)
    assert (position[:, 1] == 7j).all()
    assert np.array_equal(places.at(times[20]), position[20])


def test_the_range_is_the_stated_one_or_unlimited_without_cells():
    assert interference_range(quickstart(**PLACED)) == math.inf
    assert interference_range(quickstart(channel__range="0.2 km", **CITY)) == 200
    unlimited = quickstart(channel__range="unlimited", **CITY)
    assert interference_range(Scenario.from_dict(unlimited.to_dict())) == math.inf
    with pytest.raises(InputError, match=r"channel\.range"):
        quickstart(channel__range=0, **CITY)


@pytest.mark.parametrize(
    "changes",
    [
        {"channel__path_loss": "log-distance", "channel__exponent": 4, "channel__shadowing": 6},
        {"channel__shadowing": "3gpp", "channel__rician_k": 9, "radio__noise": 1e-10},
        {
            "channel__path_loss": "v2v-urban",
            "channel__line_of_sight": "never",
            "radio__noise": 1e-10,
        },
    ],
)
def test_the_default_range_drops_under_a_tenth_of_the_noise(changes):
    city = CITY | {"layout__area": [3000, 3000], "control__cell_size": 50, "radio__noise": 1e-12}
    scenario = quickstart(network__nodes=20_000, radio__power_budget=0.1, **city | changes)
    channel, position = make_channel(scenario), make_places(scenario).at(0)
    cell, reach = position.real // 50 * 60 + position.imag // 50, interference_range(scenario)
    senders, rng = np.unique(cell, return_index=True)[1], np.random.default_rng(0)
    dropped = []
    for receiver in np.argsort(abs(position - (1500 + 1500j)))[:20]:
        far = senders[abs(position[senders] - position[receiver]) > reach]
        beamformer, combiner = np.exp(2j * np.pi * rng.random((2, len(far), 2))) / 2**0.5
        beams = Beams.between(far, np.full(len(far), receiver), beamformer, combiner)
        dropped.append(0.1 * np.sum(abs(channel.through(beams, 0, 1)) ** 2))
    # In a city much wider than the range, the lower limit shows that it is not needlessly far.
    assert 0.01 < np.mean(dropped) / scenario.radio.noise_power < 0.1
