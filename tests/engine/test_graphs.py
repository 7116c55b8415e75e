"""Task graphs worked by hand. Nodes compute 1, 2 and 4 cycles a second, each at 1 W."""

import math

import numpy as np
import pytest

from d2dsim import InputError, Part, Policy, PolicyError, Scenario, Simulation
from d2dsim.common.registry import BASELINES
from d2dsim.control import OptimizerPolicy
from tests.builders import dotted

#: The first stage feeds two, which both feed the last.
DIAMOND = {
    "stages": {
        "a": {"cycles": 2, "pinned": True},
        "b": {"cycles": 8, "input": 1},
        "c": {"cycles": 8},
        "d": {"cycles": 4, "result": 3},
    },
    "edges": [["a", "b", 2], ["a", "c", 4], ["b", "d", 1], ["c", "d", 5]],
}
PLACES = {"b": 1, "c": 2, "d": 2}


class Routing(Policy):
    def __init__(self, places=PLACES):
        self.places, self.seen = places, {}

    def route(self, task, view):
        self.seen[task.stage] = view.time, task, view
        return self.places[task.stage]


class Ahead(Routing):
    def schedule(self, task, view):
        return self.places


def network(policy, graph=DIAMOND, **changes):
    """Each node sends 1 bit/s at 2 W, to any other."""
    keys = {
        "duration": 60,
        "network": {"nodes": 3, "cpu_frequency": [1, 2, 4], "cpu_power": 1},
        "radio": {"link_rate": 1, "direct_power": 2},
        "graphs": {"g": graph},
        "workload": {"rate": 0, "graph": "g"},
        "control": {"policy": policy},
    }
    return Scenario.from_dict(keys).replace(dotted(changes))


def go(scenario, tasks=1, **options):
    sim = Simulation(scenario)
    for _ in range(tasks):
        sim.submit(0, graph="g", **options)
    return sim.result(warn=False), sim.policy


def steps(run):
    rows = run.steps.sort_values(["start_s", "end_s"])
    return [
        tuple(row) for row in rows[["stage", "kind", "node", "to", "start_s", "end_s"]].to_numpy()
    ]


def test_a_stage_is_routed_once_its_predecessors_are_done():
    run, policy = go(network(Routing))
    assert steps(run) == [
        ("a", "compute", 0, 0, 0, 2),
        ("b", "send", 0, 1, 2, 3),
        ("b", "send", 0, 1, 3, 5),
        ("b", "compute", 1, 1, 5, 9),
        ("c", "send", 0, 2, 5, 9),
        ("c", "compute", 2, 2, 9, 11),
        ("d", "send", 1, 2, 11, 12),
        ("d", "compute", 2, 2, 12, 13),
        ("d", "return", 2, 0, 13, 16),
    ]
    assert {stage: seen[0] for stage, seen in policy.seen.items()} == {"b": 2, "c": 2, "d": 11}
    (task,) = run.tasks.itertuples()
    assert (task.finish_s, task.outcome, task.cycles, task.local_j) == (16, "offloaded", 22, 22)
    assert (task.compute_j, task.transmit_j) == (9, 22)
    assert run.summary["energy_ratio"] == pytest.approx(31 / 22)


def test_what_is_placed_ahead_gets_its_data_as_soon_as_that_is_there():
    run, policy = go(network(Ahead))
    assert steps(run) == [
        ("b", "send", 0, 1, 0, 1),
        ("a", "compute", 0, 0, 0, 2),
        ("b", "send", 0, 1, 2, 4),
        ("b", "compute", 1, 1, 4, 8),
        ("c", "send", 0, 2, 4, 8),
        ("d", "send", 1, 2, 8, 9),
        ("c", "compute", 2, 2, 8, 10),
        ("d", "compute", 2, 2, 10, 11),
        ("d", "return", 2, 0, 11, 14),
    ]
    assert not policy.seen
    assert 'Stage "d":' in run.explain(0) and 'it needs the output of "b"' in run.explain(0)


def test_an_estimate_counts_the_fetching_of_a_stages_inputs():
    _, policy = go(network(Routing, workload__divisible=True))
    _, task, view = policy.seen["d"]
    assert (task.bits, task.edges, view.divisible) == (6, ((1, 1), (2, 5)), False)
    delay, energy = view.estimate(task._replace(priority=1))
    # At node 0 both edges come at once. Elsewhere one is there already, and the result goes home.
    assert delay.tolist() == pytest.approx([5 + 4, 5 + 2 + 3, 1 + 1 + 3])
    assert energy.tolist() == pytest.approx([12 + 4, 10 + 2 + 6, 2 + 1 + 6])
    assert view.transfer(1, 3).delay_s.tolist() == [3, 0, 3]


def test_stages_that_are_placed_ahead_queue_in_the_order_of_the_answer():
    graph = {"stages": {name: {"cycles": 4} for name in "xyz"}}
    run, _ = go(network(Ahead, graph, control__params={"places": {"z": 2, "x": 2, "y": 2}}))
    assert [(row[0], row[-1]) for row in steps(run)] == [("z", 1), ("x", 2), ("y", 3)]


def test_the_largest_part_gets_a_whole_stage():
    places = PLACES | {"b": [Part(2, 0.4), Part(1, 0.6)]}
    run, _ = go(network(Routing, workload__divisible=True, control__params={"places": places}))
    assert steps(run) == steps(go(network(Routing))[0])


@pytest.mark.parametrize(
    ("away", "outcome", "finish"),
    [
        ([1, 9.5, 30], "lost", math.nan),  # with the output of b, which d still needs
        ([2, 9.5, 30], "lost", math.nan),  # in the middle of c
        ([1, 12.5, 30], "offloaded", 16),  # when nothing is needed of it any more
        ([2, 6, 20], "offloaded", 31),  # as an edge is on its way there, which is sent again
        ([1, 1, 30], "error", None),
    ],
)
def test_a_node_that_leaves_loses_the_task_only_if_its_data_is_needed(away, outcome, finish):
    scenario = network(Routing, network__absences=[away])
    if outcome == "error":
        with pytest.raises(PolicyError, match=r'stage "b" of task 0 .* node 1 is away'):
            go(scenario)
        return
    run, _ = go(scenario)
    assert run.tasks.outcome.item() == outcome
    assert run.tasks.finish_s.item() == pytest.approx(finish, nan_ok=True)


def test_a_stage_for_a_node_that_has_left_since_the_report_stays_at_its_origin():
    keys = {"control__knowledge": "central", "network__absences": [[1, 1, 90]]}
    run, _ = go(network(Routing, **keys))
    assert run.steps.query("stage == 'b'")[["kind", "node"]].to_numpy().tolist() == [["compute", 0]]
    assert run.tasks.outcome.item() == "offloaded"


def test_a_deadline_drops_the_whole_task_and_leaves_nothing_behind():
    sim = Simulation(network(Ahead, workload__late="drop"))
    sim.submit(0, graph="g", deadline=6)
    run = sim.result(warn=False)
    (task,) = run.tasks.itertuples()
    assert (task.outcome, task.compute_j, task.wasted_j) == ("dropped", 4, 10)
    assert not sim.view().cpu_tasks.any()


@pytest.mark.parametrize("name", [name for name in BASELINES if name != "nearest"])
def test_every_baseline_computes_each_stage_once(name):
    run, _ = go(network(name, duration=200, control__delay_price=1), tasks=3)
    computed = run.steps.query("kind == 'compute'")
    assert run.summary["tasks_completed"] == 3
    assert sorted(computed.stage) == sorted("abcd" * 3)
    assert (computed.query("stage == 'a'").node == 0).all()


def test_an_optimiser_sends_a_task_whole_and_refuses_a_pinned_stage():
    keys = {"radio__link_rate": None, "control__policy": None, "network__antennas": 1}
    keys |= {"workload__rate": [1e-9, 0, 0], "channel__fading": "static"}
    with pytest.raises(InputError, match=r'stage "a" of graphs\.g is pinned'):
        Simulation(network(Routing, **keys))
    graph = DIAMOND | {"stages": DIAMOND["stages"] | {"a": {"cycles": 2}}}
    run, _ = go(network(Routing, graph, **keys))
    assert run.steps[["kind", "bits"]].to_numpy().tolist() == [
        ["send", 1],
        ["compute", 1],
        ["return", 3],
    ]
    assert np.isclose(run.tasks.compute_j.item(), 22 / 4)


@pytest.mark.parametrize(
    ("places", "cause"),
    [
        ({"e": 1}, "no stage 'e'"),
        ({"a": 1}, '"a" is pinned to node 0'),
        ({"b": Part(1, 0.5)}, "cannot be split"),
        ({"b": 7}, "from 0 to 2"),
        ([1], "expected a dictionary"),
    ],
)
def test_a_bad_schedule_is_named(places, cause):
    with pytest.raises(PolicyError, match=f"task 0 has a bad schedule.*{cause}"):
        go(network(Ahead, control__params={"places": places}))


def test_cells_refuse_graphs():
    keys = {"radio__link_rate": None, "layout__area": [9, 9], "control__cell_size": 5}
    keys |= {"channel__path_loss": "indoor", "radio__noise": 1e-12}
    with pytest.raises(InputError, match=r"\[graphs\] do not work with control\.cell_size"):
        Simulation(network(Routing, **keys))


def test_a_stage_does_not_wait_for_a_pinned_stage_that_follows_it():
    stages = {"a": {"cycles": 2, "input": 3}, "z": {"cycles": 50, "pinned": True}}
    graph = {"stages": stages, "edges": [["a", "z", 1]]}
    _, policy = go(network(Routing, graph, control__params={"places": {"a": 0}}))
    _, task, view = policy.seen["a"]
    assert view.estimate(task).delay_s.tolist() == pytest.approx([2, 3 + 1, 3 + 0.5])
    assert view.drop_penalty(task) == 52  # the local energy of the whole task


def test_a_pinned_stage_gets_each_edge_as_soon_as_its_source_is_done():
    stages = {"b": {"cycles": 2}, "c": {"cycles": 20}, "z": {"cycles": 1, "pinned": True}}
    run, _ = go(network(Routing, {"stages": stages, "edges": [["b", "z", 3], ["c", "z", 1]]}))
    assert [row for row in steps(run) if row[0] == "z"] == [
        ("z", "send", 1, 0, 1, 4),
        ("z", "send", 2, 0, 5, 6),
        ("z", "compute", 0, 0, 6, 7),
    ]


@pytest.mark.parametrize("first", [{"bits": 3}, {"graph": "g"}])
def test_a_graph_of_one_stage_queues_as_an_ordinary_task_does(first):
    """It sets out first, but reaches the CPU after two other tasks."""
    policy = type("ToLast", (Policy,), {"route": lambda self, task, view: 2})
    graph = {"stages": {"a": {"cycles": 60, "input": 3}}, "edges": []}
    sim = Simulation(network(policy, graph, workload__graph=None, workload__cycles_per_bit=20))
    sim.submit(0, **first)
    sim.advance_to(0.5)
    sim.submit(1, 1)
    sim.submit(1, 1)
    finishes = sim.result(warn=False).tasks.sort_values("task").finish_s
    assert finishes.tolist() == pytest.approx([26.5, 6.5, 11.5])


def test_a_whole_graph_can_wait_behind_a_later_task_of_its_instant():
    policy = type("Leaves", (OptimizerPolicy,), {"route": lambda self, task, view: None})
    keys = {"workload__graph": None, "workload__cycles_per_bit": 1, "radio__link_rate": None}
    graph = {"stages": {"a": {"cycles": 2, "input": 1}}, "edges": []}
    sim = Simulation(network(policy, graph, network__helper=[True, False, False], **keys))
    sim.advance_to(1)
    sim.submit(0, graph="g", deadline=9)
    sim.submit(0, 4)
    sim.advance_to(2)
    assert sim.view().time_to_deadline_s[0] == 8
    assert sim.result(warn=False).tasks.finish_s.max() == 7


@pytest.mark.parametrize(("policy", "last"), [(Ahead, 0), (Routing, 12)])
def test_reports_stop_once_arrivals_have_and_every_stage_is_placed(policy, last):
    """Ahead places all at 0 s. Routing places its last stage at 12.5 s, and ends at 17.5 s."""
    graph = DIAMOND | {"stages": DIAMOND["stages"] | {"a": {"cycles": 3.5, "pinned": True}}}
    keys = {"duration": 0.5, "drain_limit": 99, "control__interval": 1, "control__epoch_energy": 1}
    run, _ = go(network(policy, graph, **keys))
    assert run.epochs.time_s.tolist() == list(range(last + 1))


def test_planning_on_arrival_sends_a_graph_that_has_no_input():
    keys = {"radio__link_rate": None, "control__policy": None, "control__interval": "never"}
    keys |= {"control__between_epochs": "wait", "control__backlog_trigger": 1}
    keys |= {"control__min_interval": 0.1, "control__optimizer": "greedy-wmmse"}
    sim = Simulation(network("local", {"stages": {"a": {"cycles": 8}}, "edges": []}, **keys))
    sim.advance_to(1)
    sim.submit(0, graph="g")
    (task,) = sim.result(warn=False).tasks.itertuples()
    assert (task.executor, task.finish_s) == (2, 1 + 2)


@pytest.mark.parametrize("wired", [False, True])
@pytest.mark.parametrize(("places", "away"), [({"a": 0, "b": 1}, 1), ({"a": 1, "b": 0}, 0)])
def test_an_edge_waits_for_a_node_that_is_away(wired, places, away):
    graph = {"stages": {"a": {"cycles": 4}, "b": {"cycles": 2}}, "edges": [["a", "b", 3]]}
    keys = {"network__absences": [[away, 1, 20]], "control__params": {"places": places}}
    if wired:
        keys |= {"wires": [{"between": [0, 1], "rate": 1}], "network__antennas": [1, 0, 1]}
    run, _ = go(network(Ahead, graph, **keys))
    assert steps(run)[1] == ("b", "send", places["a"], away, 20, 23)
    assert run.steps.transport.dropna().tolist() == ["wire" if wired else "fixed"]
    assert run.tasks.finish_s.item() == 23 + 2 / (1 + away)


@pytest.mark.parametrize("name", ["", "\ud800"], ids=["empty", "surrogate"])
def test_a_stage_needs_a_name_that_a_table_can_hold(name):
    with pytest.raises(InputError, match=r"graphs\.g: .* cannot be the name of a stage"):
        network("local", {"stages": {name: {"cycles": 1}}})


def test_a_file_replaces_a_graph_that_is_written_out(tmp_path):
    (path := tmp_path / "two.dot").write_text("digraph { x [size=3] y [size=4] x -> y [size=1] }")
    run, _ = go(network("local", graphs__g__file=str(path)))
    assert steps(run) == [("x", "compute", 0, 0, 0, 3), ("y", "compute", 0, 0, 3, 7)]
