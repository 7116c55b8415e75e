import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import j0

from d2dsim import InputError, ResultWarning, make_channel, simulate
from d2dsim.world import make_places
from d2dsim.world.presence import make_presences
from tests.builders import quickstart

CARRIER_OF_ONE_METRE = 299_792_458


def test_uniform_placement_fills_the_area():
    position = make_places(quickstart(network__nodes=2000, layout__area=[30, 70])).at(0)
    assert stats.kstest(position.real / 30, "uniform").pvalue > 1e-3
    assert stats.kstest(position.imag / 70, "uniform").pvalue > 1e-3


def test_clusters_have_the_stated_spread_and_stay_inside():
    scenario = quickstart(network__nodes=3000, layout__area=[1e5, 1e5], layout__cluster_radius=4)
    by_cluster = make_places(scenario).at(0).reshape(-1, 3)
    assert by_cluster.real.std(axis=0) == pytest.approx([4] * 3, rel=0.1)
    cramped = make_places(scenario.replace({"layout.area": [3, 3]})).at(0).view(float)
    assert 0 <= cramped.min() < cramped.max() <= 3


def test_the_network_seed_keeps_hardware_and_positions_but_not_tasks():
    one, other = (
        simulate(quickstart(seed=seed, network__seed=7, layout__area=[9, 9], duration=50))
        for seed in (1, 2)
    )
    assert one.nodes.cpu_rate_bps.equals(other.nodes.cpu_rate_bps)
    assert one.energy.x_m[:10].equals(other.energy.x_m[:10])
    assert one.tasks.arrival_s[0] != other.tasks.arrival_s[0]


def test_a_file_with_spare_positions_is_sampled_openly():
    scenario = quickstart(layout__file=pd.DataFrame({"x": np.arange(50.0), "y": 0.0}))
    with pytest.warns(ResultWarning, match="50 nodes"):
        sampled = make_places(scenario).at(0)
    assert len(set(sampled)) == 10
    assert make_places(scenario.replace({"layout.pick": "first"})).at(0).tolist() == [*range(10)]
    with pytest.raises(InputError, match=r"50 nodes, but network\.nodes is 60"):
        make_places(scenario.replace({"network.nodes": 60}))


def test_a_nodes_name_means_one_node_in_every_file():
    scenario = quickstart(
        network__nodes=3,
        workload__arrivals="trace",
        layout__file=pd.DataFrame({"node": ["c", "a", "b"], "x": [3, 1, 2], "y": 0}),
        workload__file=pd.DataFrame({"time": [1.0], "node": ["c"], "bits": [5]}),
    )
    run = simulate(scenario)
    origin = run.tasks.origin[0]
    assert (run.nodes.name[origin], run.energy.x_m[origin]) == ("c", 3)


def test_waypoint_walkers_keep_their_speed_and_pause_for_the_expected_share():
    scenario = quickstart(layout__area=[10, 10], movement__speed=2, movement__pause=3)
    times = np.arange(0, 5000, 0.25)
    position, travelled = make_places(scenario).locate(np.arange(10), times)
    assert 0 <= position.view(float).min() < position.view(float).max() <= 10
    assert abs(np.diff(position, axis=0)).max() == pytest.approx(0.5)
    mean_leg = 0.5214 * 10
    assert travelled[-1].mean() / 5000 == pytest.approx(mean_leg / (mean_leg / 2 + 3), rel=0.01)


def tracks(rows):
    return quickstart(
        network__nodes=2,
        network__antennas=24,
        channel__doppler=None,
        channel__carrier=CARRIER_OF_ONE_METRE,
        movement__file=pd.DataFrame(rows, columns=["node", "time", "x", "y"]),
    )


def test_doppler_follows_both_ends_speeds():
    channel = make_channel(tracks([(0, 0, 0, 0), (0, 1e3, 1e3, 0), (1, 0, 0, 5), (1, 1e3, 0, 405)]))
    starts = np.arange(40) * 21.7
    before = np.array([channel.at(start)[[0, 1], [1, 0]] for start in starts])
    for lag in np.linspace(0, 2, 11):
        after = np.array([channel.at(start + lag)[[0, 1], [1, 0]] for start in starts])
        expected = j0(2 * np.pi * lag) * j0(2 * np.pi * 0.4 * lag)
        assert abs(np.vdot(before, after) / np.vdot(before, before) - expected) < 0.02


def test_phase_is_continuous_when_a_speed_changes_and_still_when_nodes_stop():
    channel = make_channel(tracks([(0, 0, 0, 0), (0, 50, 50, 0), (0, 51, 80, 0), (1, 0, 0, 5)]))
    assert abs(channel.at(50 + 1e-7) - channel.at(50 - 1e-7)).max() < 1e-3
    assert abs(channel.at(50.1) - channel.at(50)).max() > 1
    assert np.array_equal(channel.at(52), channel.at(99))


@pytest.mark.parametrize(
    "text",
    [
        "$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$node_(1) set X_ 9\n$node_(1) set Y_ 9\n"
        '$ns_ at 1.0 "$node_(0) setdest 30 40 5"\n',
        "0 0 0 1 0 0 11 30 40\n0 9 9\n",
    ],
)
def test_track_files_move_the_logged_nodes(tmp_path, text):
    (tmp_path / "tracks.txt").write_text(text)
    changes = {"movement__file": tmp_path / "tracks.txt", "control__optimizer": "local"}
    energy = simulate(quickstart(network__nodes=2, duration=20, **changes)).energy
    assert energy.query("time_s == 6")[["x_m", "y_m"]].to_numpy().tolist() == [[15, 20], [9, 9]]


def test_random_absences_have_the_stated_lengths():
    presence = make_presences(quickstart(network__mean_uptime=30, network__mean_downtime=5))[3]
    up, down = np.diff([0] + [presence.next_change() for _ in range(4000)]).reshape(-1, 2).T
    assert stats.kstest(up, stats.expon(scale=30).cdf).pvalue > 1e-3
    assert stats.kstest(down, stats.expon(scale=5).cdf).pvalue > 1e-3
