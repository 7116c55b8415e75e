"""Vehicles that enter and leave with their tracks."""

import numpy as np
import pandas as pd
import pytest

from d2dsim import InputError, ResultWarning, Scenario
from d2dsim.world.world import World
from tests.builders import assert_same_results, dotted, quietly, toy
from tests.running.test_checkpoints import stop_at

SPANS = [(0, 30), (10, 25), (45, 80)]


def tracks(spans, columns=("node", "time", "x", "y")):
    rows = [(k, time, time, 5 * k) for k, span in enumerate(spans) for time in span]
    return pd.DataFrame(rows, columns=columns)


def road(**changes):
    keys = {
        "duration": 60,
        "network.nodes": 3,
        "network.antennas": 2,
        "network.cpu_rate": [1e6, 4e6, 1e6],
        "network.cpu_power": [20, 1, 20],
        "movement.file": tracks(SPANS),
        "movement.outside_track": "away",
        "channel.fading": "static",
        "workload.load": 0.4,
        "workload.size": 1e5,
        "control.interval": 5,
        "control.restarts": 1,
        "log.sample": 1,
    }
    return Scenario.from_dict(keys | dotted(changes))


def test_only_the_tasks_within_the_tracks_remain_and_loads_follow():
    away, still = quietly(road()), quietly(road(movement__outside_track="still"))
    start, end = np.array(SPANS)[still.tasks.origin].T
    inside = still.tasks[(start <= still.tasks.arrival_s) & (still.tasks.arrival_s < end)]
    assert sorted(away.tasks.arrival_s) == sorted(inside.arrival_s)
    sent = away.tasks.query("outcome == 'offloaded'")
    assert len(sent)
    assert sent.send_start_s.min() >= 10
    assert sent.finish_s.max() <= 25
    assert away.summary["local_load"] == pytest.approx(0.4 * 30 / 60)
    workload = World(road()).workload
    assert workload.node_bits == pytest.approx([0.4e6 * 30, 1.6e6 * 15, 0.4e6 * 15])
    assert workload.mean_bits(27, 1) == pytest.approx([0.4e6, 0, 0])
    assert workload.expected_bits(50, 1) == pytest.approx([0, 0, 0.4e6])


def test_loads_follow_the_time_of_day():
    workload = World(road(workload__daily_profile=[0, 1], workload__day_length=40)).workload
    assert workload.node_bits == pytest.approx([0.8e6 * 10, 3.2e6 * 5, 0])


def test_idle_power_and_batteries_run_only_on_the_track():
    run = quietly(road(workload__load=0, network__idle_power=2, network__battery=[99, 31, 10]))
    assert run.nodes.total_j.tolist() == pytest.approx([60, 30, 10])
    assert (run.summary["lifetime_s"], run.summary["nodes_dead"]) == (50, 1)
    assert (run.summary["idle_j"], run.summary["idle_w"]) == (100, 0)
    assert run.energy.idle_j.min() >= 0
    assert run.energy.groupby("node").idle_j.sum().tolist() == pytest.approx(run.nodes.total_j)
    assert run.energy.query("node == 1").battery_j.iloc[[5, -1]].tolist() == [31, 1]


def test_a_node_is_present_on_its_track_unless_it_has_left():
    absences = [[0, 20, 40], [1, 5, 15], [2, 3, 45], [2, 50, 55]]
    run = quietly(road(workload__load=0, network__absences=absences, network__idle_power=1))
    present = run.energy.query("present").groupby("node").time_s.apply(list).tolist()
    assert present[0][-1] == 19
    assert present[1:] == [[*range(15, 25)], [*range(45, 50), *range(55, 61)]]
    assert run.summary["idle_j"] == pytest.approx(30 + 15 + 15)


def test_a_helper_that_drives_off_loses_what_it_holds(tmp_path):
    keys = {"movement__file": tracks([(0, 20), (0, 2.5)]), "movement__outside_track": "away"}
    run = quietly(toy(tmp_path, [(0, 0, 2), (5, 0, 1)], control__interval=4, **keys))
    assert run.tasks.outcome.tolist() == ["lost", "local"]


def test_a_checkpoint_between_entries_resumes_exactly(tmp_path):
    keys = {"network__mean_uptime": 9, "network__mean_downtime": 3, "network__idle_power": 1}
    scenario = road(network__battery=500, **keys)
    stop_at(scenario, tmp_path, 20)
    assert_same_results(quietly(scenario, tmp_path, resume=True), quietly(scenario))


def test_a_trace_is_spread_over_the_nodes_that_are_there():
    rows = pd.DataFrame({"time": [5] * 50 + [12] * 900 + [40], "bits": 1})
    with pytest.warns(ResultWarning, match="1 of 951 tasks arrive at nodes that are away"):
        workload = World(road(workload__file=rows)).workload
    node = workload.feed().next_block().node
    assert not node[:50].any()
    assert np.bincount(node[50:-1]) == pytest.approx([450, 450], abs=50)
    assert workload.node_bits.tolist() == np.bincount(node, minlength=3).tolist()


def test_a_batch_is_for_those_who_are_there_at_first():
    assert quietly(road(workload__arrivals="batch")).tasks.origin.tolist() == [0]
    with pytest.raises(InputError, match="no node's track has begun"):
        World(road(workload__arrivals="batch", movement__file=tracks([(1, 2)] * 3)))


@pytest.mark.filterwarnings("error")
def test_left_unset_sumo_means_away_and_other_partial_tracks_warn():
    sumo = tracks(SPANS, ("vehicle_id", "timestep_time", "vehicle_x", "vehicle_y"))
    unset, cars = {"movement__outside_track": None}, {"movement__node_column": "vehicle_id"}
    assert World(road(movement__file=sumo, **unset, **cars)).workload.tasks == pytest.approx(420)
    still = road(movement__file=sumo, movement__outside_track="still", **cars)
    assert World(still).workload.tasks == pytest.approx(1440)
    with pytest.warns(ResultWarning, match=r"3 of 3 nodes .*movement.outside_track"):
        assert World(road(**unset)).workload.tasks == pytest.approx(1440)
    World(road(movement__file=tracks([(0, 70), (1, 60), (0, 99)]), **unset))
    with pytest.warns(ResultWarning, match="1 of 3 nodes never take part"):
        World(road(duration=45))
