"""Hand-worked journeys. Even nodes compute 1 bit/s at 4 W, and odd ones 2 bit/s at 2 W.

A radio link carries 1 bit/s at 1 W.
"""

import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from d2dsim import Decision, Part, Policy, PolicyError, make_channel
from tests.builders import quickstart, quietly, toy, wanting
from tests.control.test_policies import linking, policy

WIRE = {"rate": 2, "latency": 3, "energy_per_bit": 0.25}
CLOUD = {"nodes": 4, "network__antennas": [1, 1, 1, 0], "wires": [WIRE | {"between": [2, 3]}]}
FIXED = {"radio__link_rate": 1}


def router(route):
    return type("Mine", (Policy,), {"route": lambda self, task, view: route(task, view)})


@pytest.fixture
def go(tmp_path):
    """Run (time, node, bits, answer) tasks. An answer may be a function of the task and view."""

    def run(*tasks, **changes):
        def route(task, view):
            answer = tasks[task.task][3]
            return answer(task, view) if callable(answer) else answer

        keys = {"control__policy": router(route), "control__optimizer": None}
        keys |= {"radio__direct_power": 1, "duration": 30} | changes
        return quietly(toy(tmp_path, [task[:3] for task in tasks], **keys))

    return run


def steps(run):
    """Each step's kind, nodes, start, end and joules."""
    rows = run.steps[["kind", "node", "to", "start_s", "end_s", "energy_j"]].round(9).astype(object)
    return [tuple(row) for row in rows.where(rows.notna(), None).to_numpy()]


def starts(run):
    return run.tasks.send_start_s.round(9).tolist()


@pytest.mark.parametrize("transport", [{}, FIXED])
def test_parts_go_and_return_as_estimated(go, transport):
    def split(task, view):
        assert_allclose(view.estimate(task, 0.5), [[4, 7], [16, 11.5]])
        return [Part(0, 0.5), Part(1, 0.5)]

    keys = {"workload__divisible": True, "workload__result_ratio": 0.25, "control__delay_price": 2}
    run = go((0, 0, 8, split), radio__circuit_power=0.5, **keys, **transport)
    assert steps(run) == [
        ("compute", 0, 0, 0, 4, 16),
        ("send", 0, 1, 0, 4, 6),
        ("compute", 1, 1, 4, 6, 4),
        ("return", 1, 0, 6, 7, 1.5),
    ]
    assert run.summary["cost_j"] == pytest.approx(27.5 + 2 * 7)
    assert_allclose(run.nodes.total_j, [16 + 4 + 1.25, 4 + 1 + 1.25])
    assert run.summary["epochs"] == 0


def test_a_slotted_controller_places_shares_of_what_is_still_waiting(go):
    seen = []

    def decide(view):
        seen.extend(task.bits for task in view.waiting)
        answer = Part(1, 0.5) if view.time < 10 else 0
        return Decision(place={task.task: answer for task in view.waiting})

    keys = {"control__interval": 5, "control__between_epochs": "wait", "workload__divisible": True}
    run = go((0, 0, 8, None), control__policy=policy(decide), **keys, **FIXED)
    assert seen == [8, 4, 2]
    assert [row[3:5] for row in steps(run)] == [(0, 4), (4, 6), (5, 7), (7, 8), (10, 12)]


def test_a_part_has_its_own_speed_and_power(go):
    run = go((0, 0, 4, Part(1, speed=0.5, power=3)), network__cpu_speed="scaled")
    assert steps(run) == [("send", 0, 1, 0, 2, 6), ("compute", 1, 1, 2, 6, 1)]


@pytest.mark.parametrize("transport", [{}, FIXED])
@pytest.mark.parametrize(
    ("change", "outcome", "end", "wasted"),
    [
        ({"network__absences": [[1, 1, 20]]}, "aborted", 5, 1),
        ({"network__absences": [[0, 1, 20]]}, "aborted", 5, 1),
        ({"network__absences": [[1, 5, 20]]}, "lost", 5, 4),
        ({"network__absences": [[1, 7, 20]]}, "lost", 7, 5),
        ({"network__absences": [[0, 5, 20]]}, "offloaded", 22, 0),
        ({"network__absences": [[0, 7, 20]]}, "offloaded", 22, 1),
        ({"network__absences": [[0, 5, 20], [1, 9, 10]]}, "lost", 9, 4),
        ({"network__battery": [2, "mains"]}, "lost", 2, 2),
        ({"network__battery": ["mains", 5]}, "lost", 7, 5),
        ({"network__battery": [9, "mains"], "network__idle_power": 1}, "lost", 6, 4),
        ({"workload__deadline": 3}, "dropped", 3, 3),
        ({"workload__deadline": 5}, "dropped", 5, 4),
        ({"workload__deadline": 7}, "dropped", 7, 5),
        ({"workload__deadline": 8}, "offloaded", 8, 0),
        ({"workload__deadline": 9, "network__absences": [[0, 5, 20]]}, "dropped", 9, 4),
    ],
)
def test_a_journey_that_is_interrupted(go, transport, change, outcome, end, wasted):
    """Left alone, the task is sent by 4 s, computed by 6 s and home by 8 s."""
    late = {"workload__late": "drop"} if "workload__deadline" in change else {}
    run = go((0, 0, 4, 1), workload__result_ratio=0.5, **change, **late, **transport)
    assert run.tasks.outcome[0] == outcome
    assert_allclose([run.steps.end_s.max(), run.summary["wasted_j"]], [end, wasted])


def test_a_lost_part_cancels_the_others(go):
    keys = {"workload__divisible": True, "network__absences": [[1, 2.5, 20]]}
    run = go((0, 0, 8, [Part(0, 0.75), Part(1, 0.25)]), (1, 0, 1, 0), **keys)
    assert run.steps.outcome.tolist() == ["lost", "done", "lost", "done"]
    assert run.tasks.finish_s[1] == 3.5


def test_drops_from_queues_and_by_a_policy_cost_their_penalty(go):
    keys = {"workload__late": "drop", "workload__deadline": 2, "control__delay_price": 0.5}
    run = go((0, 0, 2, None), (0, 0, 1, None), (0, 0, 1, 0), (0, 0, 1, "drop"), **keys)
    assert run.tasks.outcome.tolist() == ["local", "dropped", "dropped", "dropped"]
    assert run.tasks.cost_j.tolist() == [8 + 1, 4 + 2, 4 + 2, 4 + 2]
    assert (run.summary["miss_rate"], run.summary["energy_ratio"]) == (0.75, 1)


def test_rounding_does_not_make_a_task_late(go):
    run = go(*[(0, 0, 0.1, 0)] * 3, workload__late="drop", workload__deadline=0.3)
    assert run.summary["miss_rate"] == 0


def test_a_cloud_is_reached_through_its_gateway_as_estimated(go):
    def to_cloud(task, view):
        assert_allclose(np.array(view.estimate(task))[:, 3], [17, 11.5])
        return 3

    assert steps(go((0, 0, 4, to_cloud), workload__result_ratio=0.5, **CLOUD)) == [
        ("send", 0, 2, 0, 4, 4),
        ("send", 2, 3, 4, 9, 1),
        ("compute", 3, 3, 9, 11, 4),
        ("return", 3, 2, 11, 15, 0.5),
        ("return", 2, 0, 15, 17, 2),
    ]


@pytest.mark.parametrize(
    ("absences", "outcome"),
    [([[3, 12.5, 25]], "offloaded"), ([[3, 12.5, 25], [2, 13, 14]], "lost")],
)
def test_a_result_on_a_wire_outlives_its_sender_but_cannot_be_sent_again(go, absences, outcome):
    run = go((0, 0, 4, 3), workload__result_ratio=0.5, network__absences=absences, **CLOUD)
    assert run.tasks.outcome[0] == outcome


def test_a_wire_is_free_again_before_its_bits_arrive(go):
    assert starts(go((0, 2, 4, 3), (0, 2, 4, 3), **CLOUD)) == [0, 2]


def test_a_result_is_home_when_it_first_reaches_its_origin(go):
    run = go((0, 2, 2, Part(3, via=0)), workload__result_ratio=1, **CLOUD)
    assert [row[1:3] for row in steps(run)] == [(2, 0), (0, 2), (2, 3), (3, 3), (3, 2)]


def test_a_waiting_task_is_not_estimated_to_wait_for_itself(go):
    delays = []

    def decide(view):
        delays.extend(view.estimate(task).delay_s[0] for task in view.waiting)
        return Decision(place={})

    keys = {"control__policy": policy(decide), "control__interval": 5, "network__cores": 2}
    run = go((1, 0, 9, None), (5, 0, 2, None), **keys)
    assert delays == [run.tasks.finish_s[1] - 5] == [2]


def test_a_relay_need_not_be_a_helper(go):
    run = go((0, 0, 2, Part(1, via=2)), nodes=4, network__helper=[True, True, False, True])
    assert [row[1:5] for row in steps(run)] == [(0, 2, 0, 2), (2, 1, 2, 4), (1, 1, 4, 5)]


@pytest.mark.parametrize(
    ("keys", "finishes"),
    [
        ({}, [3, 5]),
        ({"radio__subchannels": 2}, [3, 3]),
        ({"radio__reuse": True}, [2 / math.log2(1.5) + 1] * 2),
        ({"radio__setup_time": 0.5}, [3.5, 6]),
    ],
)
def test_tdma_fdma_reuse_and_set_up(go, keys, finishes):
    assert_allclose(go((0, 0, 2, 1), (0, 2, 2, 3), nodes=4, **keys).tasks.finish_s, finishes)


def test_only_fixed_rate_links_are_full_duplex(go):
    crossing = (0, 0, 2, 1), (0, 1, 2, 0)
    assert starts(go(*crossing, radio__subchannels=2)) == [0, 2]
    assert starts(go(*crossing, **FIXED)) == [0, 0]


def test_the_oldest_transfer_is_overtaken_only_twice(go):
    """Nodes 0 and 1 are never free together unless they are kept so."""
    busy = [(1.5, 0, 2, 2), (1.5, 1, 2, 3)] * 4
    run = go((0, 0, 2, 2), (0, 1, 3, 3), (1, 0, 1, 1), *busy, nodes=4, radio__subchannels=3)
    assert starts(run)[:6] == [0, 0, 5, 2, 3, 6]


def test_pilots_and_set_up_are_billed_to_the_task(go):
    keys = {"control__pilot_energy": 0.25, "control__feedback_energy": 0.5}
    run = go((0, 0, 2, 1), radio__setup_time=1, radio__circuit_power=2, **keys)
    assert steps(run)[0] == ("send", 0, 1, 0, 3, 0.75 + 3 * 2 + 2)
    assert run.summary["control_j"] == 0.75


def test_a_direct_link_has_the_best_beams_and_no_more_power_than_its_cap_needs():
    keys = {"channel__fading": "static", "radio__max_spectral_efficiency": 2, "radio__snr_gap": 1}
    scenario = quickstart(duration=30, control__policy=router(lambda *_: 0), **keys)
    links, channel = quietly(scenario).links, make_channel(scenario).estimate(0.0)
    channel = channel.reshape(-1, *channel.shape[-4:])[0]
    gain = np.linalg.norm(channel[links.tx, links.rx], 2, axis=(1, 2)) ** 2 / 10**0.1
    assert len(links) > 2
    assert_allclose(links.power_w, 3 / gain)
    assert_allclose(links.realized_rate_bps, 2e6)


def test_a_placed_part_on_a_planned_link_is_never_aborted(go):
    def run(answer):
        mine = policy(lambda view: linking((0, 1)), lambda task, view: answer)
        return go((0.5, 0, 2, None), control__policy=mine, gains=[1] + [0] * 20 + [1])

    assert run("send").tasks.outcome[0] == "aborted"
    placed = run(1)
    assert (placed.tasks.send_end_s[0], set(placed.transfers.epoch)) == (22.5, {0})


def test_a_result_on_a_planned_link_is_never_aborted(go):
    mine = policy(lambda view: linking((1, 0)), lambda task, view: 1)
    gains = [1] * 3 + [0] * 20 + [1]
    run = go((0, 0, 2, None), control__policy=mine, workload__result_ratio=1, gains=gains)
    assert steps(run)[2:] == [("return", 1, 0, 3, 25, 22)]


@pytest.mark.parametrize(
    ("answer", "keys", "rule"),
    [
        (9, {}, "from 0 to 1, not 9"),
        (1.0, {}, "must return a node"),
        (Part(1, 0.5), {}, "workload.divisible"),
        ([Part(0, 0.7), Part(1, 0.7)], {"workload__divisible": True}, "add up to 1.4"),
        (Part(1, math.nan), {}, "share must be"),
        (Part(1, speed=0.5), {}, "cpu_speed"),
        (Part(1, speed=2), {"network__cpu_speed": "scaled"}, "cpu_min_speed"),
        (Part(1, power=9), {}, "power_budget"),
        (Part(1, via=-1), {}, "via must be"),
        (Part(1, reason=3), {}, "reason must be text"),
        (1, {"network__helper": [True, False]}, "not a helper"),
        (1, {"network__absences": [[1, 0.5, 9]]}, "is away"),
        (1, {"network__antennas": [0, 1], "network__helper": [False, True]}, "no path"),
    ],
)
def test_a_bad_placement_names_the_policy_the_time_and_the_rule(go, answer, keys, rule):
    with pytest.raises(PolicyError, match=f"Mine, at 1 s: task 0 .*{rule}"):
        go((1, 0, 2, answer), **keys)


LISTENING = {"radio__listen_power": 0.5, "radio__listen_time": 3, "radio__setup_time": 1}
LISTENING |= {"radio__circuit_power": 0.25}


@pytest.mark.parametrize("planned", [False, True])
def test_a_radio_listens_after_a_transfer_and_is_woken_if_it_has_slept(go, planned):
    """The second transfer comes 2 s into the helper's listening, and the third finds it asleep."""
    keys = {"control__policy": policy(lambda view: linking((0, 1)))} if planned else {}
    run = go((2, 0, 2, 1), (7, 0, 2, 1), (15, 0, 2, 1), **LISTENING | keys)
    sent = run.steps.query("kind == 'send'")
    assert set(sent["transport"]) == {"planned" if planned else "direct"}
    assert sent["end_s"].tolist() == pytest.approx([5, 9, 18])
    assert run.tasks["circuit_j"].tolist() == pytest.approx([0.75, 0.5, 0.75])
    assert run.summary["listen_j"] == pytest.approx(0.5 * (2 + 3 + 3))


def test_a_planned_link_that_carries_nothing_costs_nothing(go):
    keys = {"control__policy": policy(lambda view: linking((0, 1)))}
    run = go((2, 1, 2, None), **LISTENING | keys)
    assert len(run.links) == 1 and run.summary["total_j"] == run.summary["compute_j"]


def test_a_set_up_goes_on_through_an_epoch(go):
    keys = {"control__policy": policy(lambda view: linking((0, 1))), "control__interval": 2.5}
    run = go((2, 0, 2, None), **LISTENING | keys)
    assert run.tasks["send_end_s"].item() == pytest.approx(5)
    assert run.links["circuit_j"].sum() == pytest.approx(0.75) == run.summary["circuit_j"]


def test_listening_ends_with_the_battery(go):
    # Receiving costs the helper 0.375 J and computing 2 J, so that 1 J is left for listening.
    run = go((2, 0, 2, 1), network__battery=["mains", 3.375], **LISTENING)
    assert (run.nodes.died_s[1], run.summary["listen_j"]) == pytest.approx((7, 1))


def test_an_estimate_counts_the_listening_and_a_set_up_only_for_a_sleeping_radio(go):
    seen = []

    def answer(task, view):
        seen.append([each[1] for each in view.estimate(task)])
        return 1

    go((2, 0, 2, answer), (7, 0, 2, answer), **LISTENING)
    assert_allclose(seen, [[1 + 2 + 1, 0.25 + 2.5 + 1.5 + 2], [2 + 1, 2.5 + 1.5 + 2]])


def links_planned(rate, duration=10, **changes):
    keys = {"network__nodes": 4, "network__cpu_rate": [1e5, 2e6] * 2, "control__interval": 5}
    run = quietly(quickstart(duration=duration, workload__rate=rate, **keys, **changes))
    return run.epochs.links.sum()


@pytest.mark.parametrize("name", ["greedy-wmmse", "nlip-wmmse", "matching-wmmse", "random-wmmse"])
def test_optimisers_open_no_link_that_results_or_listening_make_a_loss(name):
    links = partial(links_planned, control__optimizer=name)
    assert links(0.002) > 0 == links(0.002, workload__result_ratio=100)
    assert links(0.02, radio__listen_power=1) > 0 == links(0.02, radio__listen_power=1e5)


def test_queue_aware_prices_results_and_listening():
    keys = {"control__policy": "queue-aware", "control__params": {"links": "planned"}}
    links = partial(links_planned, 0.02, 200, workload__size=1e6, **keys)
    assert links() > 0 == links(workload__result_ratio=1e4) == links(radio__listen_power=1e4)


def test_an_epochs_latency_breaks_a_direct_transfer_into_stretches(go):
    keys = {"control__interval": 5, "control__latency": 1, "radio__circuit_power": 2}
    mine = policy(lambda view: Decision(place={}), lambda task, view: 1)
    run = go((2, 0, 4, None), control__policy=mine, radio__setup_time=1, **keys)
    stretches = run.transfers[["start_s", "end_s", "transmit_j", "circuit_j"]]
    assert_allclose(stretches, [[3, 5, 2, 6], [6, 8, 2, 4]])


def test_a_harvesting_node_dies_comes_back_and_spills_at_exact_instants(go):
    """It is empty at 2 s, back with 4 J at 6 s, and full at 10 s."""
    seen = []

    def look(task, view):
        seen.append((view.battery_j[0], view.harvest_w[0]))
        return "drop"

    keys = {"network__battery": [6, "mains"], "network__battery_capacity": 8}
    keys |= {"network__harvest_power": [1, 0], "network__restart_at": 0.5}
    run = go((0, 0, 5, 0), (5.99, 0, 1, 0), (6, 0, 1, look), **keys)
    assert run.tasks.outcome.tolist() == ["lost", "lost", "dropped"]
    assert (run.nodes.died_s[0], seen) == (2, [(4, 1)])
    assert_allclose([run.summary["harvested_j"], run.summary["spilled_j"]], [30, 20])


def test_a_harvest_does_not_save_a_node_that_cannot_pay_for_its_pilots(go):
    keys = {"network__battery": [1, "mains"], "network__harvest_power": [2, 0]}
    assert go((1, 0, 2, 1), control__pilot_energy=4, **keys).nodes.died_s[0] == 1


def test_a_direct_link_takes_the_subchannel_with_the_fewest_planned_senders(go):
    def route(self, task, view):
        return "send" if task.origin == 0 else 3

    mine = type("Mine", (Policy,), {"decide": lambda _, view: view.solve(), "route": route})
    keys = {"control__policy": mine, "control__optimizer": wanting((0, 1)), "nodes": 4}
    run = go((0, 0, 4, None), (1, 2, 2, None), radio__subchannels=2, **keys)
    assert run.links.set_index("tx").subchannel.to_dict() == {0: 0, 2: 1}
    assert_allclose(run.tasks.send_end_s, [4, 3])


def test_a_result_for_a_node_whose_track_has_ended_is_lost(go):
    tracks = pd.DataFrame({"node": [0, 0, 1, 1], "time": [0, 5, 0, 30], "x": [0, 0, 9, 9], "y": 0})
    keys = {"movement__file": tracks, "movement__outside_track": "away"}
    run = go((0, 0, 4, 1), workload__result_ratio=0.5, **keys)
    assert run.tasks.outcome.tolist() == ["lost"]
    assert steps(run)[-1] == ("return", 1, 0, None, 6, 0)


def test_placing_a_task_that_is_not_waiting_is_named(go):
    with pytest.raises(PolicyError, match=r"at 0 s: place names task 7, which is not in view\."):
        go((0, 0, 4, None), control__policy=policy(lambda view: Decision(place={7: 1})))
