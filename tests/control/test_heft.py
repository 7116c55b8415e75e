"""HEFT on graphs that are worked by hand. Links carry 1 bit/s."""

import numpy as np
import pytest

from d2dsim import Scenario, Simulation, TaskRecord
from d2dsim.control.heft import Heft, ListScheduler
from d2dsim.control.outlook import Outlook
from d2dsim.study.contests.entrants import baseline_names
from d2dsim.world.world import World
from tests.builders import dotted


def network(stages, edges=(), frequencies=(1, 2), **changes):
    stages = {n: keys if isinstance(keys, dict) else {"cycles": keys} for n, keys in stages.items()}
    keys = {
        "duration": 200,
        "network": {"nodes": len(frequencies), "cpu_frequency": frequencies, "cpu_power": 1},
        "radio": {"link_rate": 1, "direct_power": 1},
        "graphs": {"g": {"stages": stages, "edges": list(edges)}},
        "workload": {"rate": 0, "size": 1, "cycles_per_bit": 1},
        "control": {"policy": "heft"},
    }
    return Scenario.from_dict(keys).replace(dotted(changes))


def computed(scenario, before=()):
    """Each stage's node and start, after tasks of these (origin, bits) have been placed."""
    sim = Simulation(scenario)
    for origin, bits in before:
        sim.submit(origin, bits)
    sim.submit(0, graph="g")
    steps = sim.result(warn=False).steps.query("kind == 'compute'").dropna(subset="stage")
    return {row.stage: (row.node, row.start_s) for row in steps.itertuples()}


def test_the_longest_path_goes_first_and_the_rest_where_it_finishes_first():
    # c outranks b, which would then end at 8 behind it, and ends at 6 on node 0.
    edges = [["a", "b", 1], ["a", "c", 1], ["b", "d", 1], ["c", "d", 1]]
    stages = {"a": 4, "b": 3, "c": 9, "d": 4}
    assert computed(network(stages, edges)) == {
        "a": (1, 0),
        "c": (1, 2),
        "b": (0, 3),
        "d": (1, 7),
    }


def test_a_short_stage_fills_a_gap():
    # Node 1 is idle until b's data comes at 5. c is placed last, and would else stay at node 0.
    stages = {"a": {"cycles": 1, "pinned": True}, "b": 40, "c": 8}
    plan = computed(network(stages, [["a", "b", 4]]))
    assert plan == {"a": (0, 0), "b": (1, 5), "c": (1, 0)}


def test_stages_queue_by_their_planned_starts_and_not_by_the_graphs_order():
    plan = computed(network({"a": 2, "b": 6, "c": 4}, frequencies=[2]))
    assert plan == {"b": (0, 0), "c": (0, 3), "a": (0, 5)}


@pytest.mark.parametrize("key", ["input", "result"])
@pytest.mark.parametrize(("bits", "node"), [(3.9, 1), (4.1, 0)])
def test_inputs_and_results_count(key, bits, node):
    assert computed(network({"a": {"cycles": 8, key: bits}}))["a"][0] == node


@pytest.mark.parametrize(("bits", "node"), [(3.9, 1), (4.1, 0)])
def test_the_way_back_to_a_pinned_stage_counts(bits, node):
    plan = computed(network({"a": 8, "b": {"cycles": 8, "pinned": True}}, [["a", "b", bits]]))
    assert (plan["a"][0], plan["b"][0]) == (node, 0)


@pytest.mark.parametrize(("bits", "node"), [(7.9, 1), (8.1, 0)])
def test_a_cpus_queue_counts(bits, node):
    assert computed(network({"a": 8}), before=[(1, bits)])["a"][0] == node


@pytest.mark.parametrize(("first_cycles", "node"), [(0, 0), (9, 1)])
def test_a_links_queue_counts_only_until_it_will_have_cleared(first_cycles, node):
    """Another task takes the link for 10 s. b gains 3 s at node 1 if its edge does not wait."""

    class AfterOneUpload(Heft):
        def route(self, task, view):
            return 1

    stages = {"a": {"cycles": first_cycles, "pinned": True}, "b": 8}
    keys = {"control__policy": AfterOneUpload, "workload__cycles_per_bit": 1e-3}
    assert computed(network(stages, [["a", "b", 1]], **keys), before=[(0, 10)])["b"][0] == node


@pytest.mark.parametrize(("before", "starts"), [([], [0, 0, 0, 1]), ([(1, 5)], [0, 0, 0.5, 1])])
def test_every_free_core_is_used(before, starts):
    keys = {"frequencies": (1, 10), "network__cores": [1, 3]}
    plan = computed(network(dict.fromkeys("abcd", 10), **keys), before)
    assert sorted(plan.values()) == [(1, start) for start in starts]


def test_a_node_with_many_cores_takes_what_one_with_a_faster_core_cannot():
    keys = {"frequencies": (1.5, 1), "network__cores": [1, 4]}
    plan = computed(network(dict.fromkeys("abcde", 3), **keys))
    assert sorted(plan.values()) == [(0, 0), *[(1, 0)] * 4]


def test_ties_go_by_chance():
    sim = Simulation(network({"a": 1}, frequencies=(1, 2, 2, 2)))
    for second in range(150):
        sim.advance_to(second)
        sim.submit(0, graph="g")
    counts = np.bincount(sim.result(warn=False).tasks.executor)
    assert counts[0] == 0 and (abs(counts[1:] - 50) < 20).all()


def test_stages_that_take_no_time_keep_their_order():
    stages = {"a": 0, "b": 0, "c": 0, "d": 2}
    for seed in range(5):
        plan = computed(network(stages, [["a", "c", 0], ["b", "c", 0], ["c", "d", 0]], seed=seed))
        assert plan["d"] == (1, 0)


def test_a_toll_may_be_negative():
    scenario = network({"a": 2})
    task = TaskRecord(0, 0, -1, 0.0, 0.0, graph=World(scenario).graphs[0])
    view = Simulation(scenario).view()
    scheduler = ListScheduler(Outlook(task, view), view.rng)
    assert scheduler.schedule(lambda *_: np.array([-9.0, -5.0])).hosts == [0]


def test_without_graphs_it_is_earliest_finish():
    scenario = Scenario.load("many-servers", {"duration": 1})
    ours, theirs = (
        Simulation(scenario.replace({"control.policy": name})).result(warn=False).tasks
        for name in ("heft", "earliest-finish")
    )
    assert len(ours) > 50 and ours.equals(theirs)


def test_it_joins_a_contest_only_where_there_are_graphs():
    assert "heft" in baseline_names(True, network({"a": 1}))
    assert "heft" not in baseline_names(True, Scenario.load("many-servers"))
