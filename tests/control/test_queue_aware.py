from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from d2dsim import InputError, Plan, Problem, Scenario, long_run_bound, simulate
from d2dsim.control.queue_aware.interference import Interference
from d2dsim.control.queue_aware.links import LinkPlanner
from d2dsim.world.world import World
from tests.builders import assert_same_results, quickstart, quietly, seeds
from tests.control.test_floor import TWO_KINDS
from tests.random_runs.audit import audit
from tests.random_runs.scenarios import random_scenario
from tests.running.test_checkpoints import stop_at

RELEASE = Path(__file__).parents[1] / "fixtures" / "release-0.2.0"
POLICY = {"control__policy": "queue-aware"}


@pytest.mark.parametrize("seed", seeds(800, 830))
def test_it_keeps_the_books_with_every_feature_and_resumes_exactly(tmp_path, seed):
    scenario = random_scenario(seed).replace({"control.policy": "queue-aware"})
    run = quietly(scenario)
    audit(run)
    if seed % 5 == 0:
        stop_at(scenario, tmp_path, 20)
        assert_same_results(quietly(scenario, tmp_path, resume=True), run)


def test_it_is_stable_and_near_the_floor_where_matching_swamps_its_helpers():
    run = simulate(quickstart(**POLICY, **TWO_KINDS))
    assert run.summary["nodes_overloaded"] == 0
    assert run.summary["energy_ratio"] < 1.1 * long_run_bound(run).energy_ratio


def crowded_room(senders, helpers, antennas, subchannels, rate, seed):
    """Slow senders and idle, fast helpers in the office that release 0.2.0 shipped."""
    keys = {"network.nodes": senders + helpers, "network.antennas": antennas, "seed": seed}
    keys |= {"network.cpu_rate": [2e6] * senders + [40e6] * helpers, "network.cpu_power": 1}
    keys |= {"workload.rate": [rate] * senders + [0] * helpers, "radio.subchannels": subchannels}
    return Scenario.load(RELEASE / "scenarios" / "indoor.toml", keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    "room", [(5, 5, 2, 1, 6), (4, 4, 1, 1, 4), (5, 5, 4, 1, 9), (6, 9, 2, 1, 6), (6, 6, 1, 2, 6)]
)
@pytest.mark.parametrize("links", [{}, {"control.params.links": "planned"}])
def test_under_interference_it_is_stable_where_matching_is(room, links):
    rooms = (crowded_room(*room, seed) for seed in range(1, 31))
    stable = list(
        islice((each for each in rooms if not quietly(each).summary["nodes_overloaded"]), 4)
    )
    assert len(stable) == 4
    for each in stable:
        summary = quietly(each.replace({"control.policy": "queue-aware"} | links)).summary
        assert summary["nodes_overloaded"] == 0 and summary["mean_delay_s"] < 1, each.seed


def test_of_two_links_that_jam_each_other_the_one_with_less_queued_waits():
    """Together each has an SINR near 1, or 1 bit/s. Alone it sends log2(1 + 1000) bit/s."""
    channel, beams = np.ones((4, 4, 1, 1)), np.ones((2, 1))
    problem = Problem(np.ones(4), np.ones(4), np.ones(4), channel, 2, 2.0, 1.0, 1e-3)
    plan = Plan([0, 2], [1, 3], [0, 0], [1, 1], beams, beams)

    def kept(plan, queued):
        return Interference(4).worth_keeping(problem, plan, np.array(queued), 1.0)

    assert kept(plan, [20.0, 30.0]) == [False, True]
    assert kept(plan, [0.5, 0.9]) == [True, True]  # both empty their queues anyway
    assert kept(plan.replace(subchannel=[0, 1]), [20.0, 30.0]) == [True, True]


def test_it_relieves_a_node_through_dearer_helpers():
    keys = {"network__nodes": 3, "network__cpu_rate": 1e6, "network__cpu_power": [0.5, 1, 1]}
    scenario = quickstart(workload__load=[1.6, 0.1, 0.1], duration=4000, **keys)
    assert quietly(scenario).summary["nodes_overloaded"] == 1
    summary = simulate(scenario.replace({"control.policy": "queue-aware"})).summary
    assert summary["nodes_overloaded"] == 0 and summary["offloaded_share"] > 0.3


def test_patience_trades_delay_for_energy():
    hasty, patient = (
        simulate(quickstart(duration=900, control__params__patience=each, **POLICY)).summary
        for each in ("5 s", "10 min")
    )
    assert hasty["mean_delay_s"] < patient["mean_delay_s"]
    assert hasty["energy_ratio"] > patient["energy_ratio"]
    with pytest.raises(InputError, match="patience"):
        simulate(quickstart(control__params__patience=0, **POLICY))


def test_its_choices_do_not_depend_on_the_units():
    """Time runs 1,024 times as fast, at the same powers."""
    slow = quickstart(network__nodes=6, control__epoch_energy=0, **POLICY)
    times = {key: slow.get(key) / 1024 for key in ("duration", "control.interval", "log.sample")}
    rates = {
        key: slow.get(key) * 1024 for key in ("channel.doppler", "workload.rate", "radio.bandwidth")
    }
    fast = slow.replace(times | rates | {"network.cpu_rate": World(slow).hardware.cpu_rate * 1024})
    one, other = simulate(slow), simulate(fast)
    assert one.tasks.executor.tolist() == other.tasks.executor.tolist()
    assert one.summary["energy_ratio"] == pytest.approx(other.summary["energy_ratio"], rel=1e-6)


def test_it_minds_deadlines():
    scenario = quickstart(duration=900, control__params__patience=3000, **POLICY)
    free = quietly(scenario).tasks
    missed = quietly(scenario.replace({"workload.deadline": 45})).summary["miss_rate"]
    assert missed < np.mean(free.finish_s - free.arrival_s > 45) / 2


def test_it_passes_over_a_helper_whose_battery_is_nearly_empty():
    keys = {"network__nodes": 2, "network__cpu_rate": [1e6, 2e6], "network__cpu_power": [2, 0.5]}
    scenario = quickstart(workload__rate=[0.03, 0], network__battery=["mains", 15], **keys)
    scenario = scenario.replace({"control.epoch_energy": 0, "duration": 900})
    assert quietly(scenario).summary["nodes_dead"] == 1
    summary = simulate(scenario.replace({"control.policy": "queue-aware"})).summary
    assert summary["nodes_dead"] == 0 < summary["tasks_offloaded"]


def pair(**changes):
    """A task of 1 Mbit costs 1 J at node 0, 0.1 J at node 1, and a few hundredths to send."""
    keys = {"network__nodes": 2, "network__cpu_rate": [1e6, 10e6], "network__cpu_power": 1}
    keys |= {"workload__size": 1e6, "workload__rate": [0.5, 0], "radio__noise": 1e-3}
    keys |= {"duration": 200, "control__interval": 1, "control__epoch_energy": 0}
    return quickstart(control__params__links="planned", **POLICY, **keys | changes)


def test_a_link_is_opened_only_if_its_tasks_pay_for_the_listening():
    """A task saves under 0.9 J, which 2 W of listening uses up in half a second."""
    long = simulate(pair(radio__listen_power=2, radio__listen_time=0.5)).summary
    assert long["listen_j"] == 0 and long["tasks_offloaded"] == 0
    assert long["mean_delay_s"] < 3  # nor does a task wait for a link that will not come
    brief = simulate(pair(radio__listen_power=2, radio__listen_time=0.05)).summary
    assert brief["offloaded_share"] > 0.9 and brief["energy_ratio"] < 0.6


def test_nothing_is_sent_if_its_result_costs_more_than_it_saves():
    """At 0.1 W of circuit power or more, and under 20 Mbit/s, 200 Mbit cost over 1 J."""
    assert simulate(pair(workload__result_ratio=0.1)).summary["offloaded_share"] > 0.9
    assert simulate(pair(workload__result_ratio=200)).summary["tasks_offloaded"] == 0


def test_a_pinned_link_closes_when_its_results_stop_paying():
    channel = np.ones((2, 2, 1, 1))
    problem = Problem([1e6, 0], [1e6, 1e7], 1, channel, 1, 1.0, 1e6, 1e-3, 0.1, pinned=[(0, 1)])

    def closed(joules):
        view = SimpleNamespace(
            problem=problem.replace(link_energy=joules * (1 - np.eye(2))),
            nodes=np.arange(2),
            **dict.fromkeys(("present", "can_help", "cores"), np.ones(2, bool)),
            **dict.fromkeys(("committed_s", "oldest_wait_s", "arrival_rate_bps"), np.zeros(2)),
            **dict.fromkeys(("battery_j", "time_to_deadline_s"), np.full(2, np.inf)),
            waiting_bits=np.array([1e6, 0]),
            waiting_tasks=np.array([1, 0]),
            interval_s=1.0,
            delay_price_w=0.0,
        )
        return list(LinkPlanner(None).decide(view).close)

    # Sending saves 0.9 J, and some 0.2 J more by relieving the sender's queue.
    assert closed(0.5) == [] and closed(1.5) == [(0, 1)]


def test_no_task_waits_for_a_frugal_node_that_does_not_help():
    summary = simulate(pair(network__helper=[True, False])).summary
    alone = simulate(pair().replace({"control.policy": "local", "control.params": None})).summary
    assert summary["tasks_offloaded"] == 0
    assert summary["mean_delay_s"] < 1.1 * alone["mean_delay_s"]


@pytest.mark.parametrize("cores", [4, "unlimited"])
def test_it_fills_all_the_cores_of_a_helper(cores):
    """One core could take only a third of the load."""
    keys = {"network__cpu_rate": [4e6, 1e6], "network__cpu_power": [4, 0.1], "duration": 40}
    summary = simulate(pair(network__cores=[1, cores], workload__rate=[3, 0], **keys)).summary
    assert summary["offloaded_share"] > 0.85 and summary["nodes_overloaded"] == 0


def test_it_runs_beside_a_node_with_no_radio():
    scenario = Scenario.load("three-tiers", {"duration": 5, "control.policy": "queue-aware"})
    summary = quietly(scenario.replace({"control.params.links": "planned"})).summary
    assert summary["tasks_completed"] == summary["tasks_arrived"] and summary["energy_ratio"] < 0.9
