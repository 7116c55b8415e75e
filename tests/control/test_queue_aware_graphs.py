"""`queue-aware` on task graphs: against brute force, the engine and `heft`."""

import itertools

import numpy as np
import pytest

from d2dsim import Policy, Scenario
from d2dsim.control.heft import ListScheduler
from d2dsim.control.outlook import Outlook
from d2dsim.control.queue_aware.rehearsal import Bookings, rehearse
from tests.builders import dotted, quietly
from tests.engine.test_graphs import Ahead, go, network
from tests.engine.test_graphs_on_wires import random_graph

TWO_NODES = {"network__nodes": 2, "network__cpu_frequency": [1, 4], "duration": 1000}
WIRE = {"radio__link_rate": 1e-9, "wires": [{"between": [0, 1], "rate": 1, "latency": 0.1}]}


@pytest.mark.parametrize("seed", range(4))
def test_it_finds_the_cheapest_of_all_ways_to_cut_a_pipeline(seed):
    rng, names = np.random.default_rng(seed), "abcd"
    stages = {name: {"cycles": rng.exponential(6)} for name in names}
    stages["a"]["input"], stages["d"]["result"] = rng.exponential(2, 2).tolist()
    edges = [[a, b, rng.exponential(2)] for a, b in itertools.pairwise(names)]
    keys = TWO_NODES | {"control__delay_price": rng.uniform(0.1, 2), "network__cpu_power": [1, 3]}

    def cost(policy, **more):
        scenario = network(policy, {"stages": stages, "edges": edges}, **keys, **more)
        return go(scenario)[0].summary["cost_j"]

    every = [dict(zip(names, nodes, strict=True)) for nodes in itertools.product((0, 1), repeat=4)]
    least = min(cost(Ahead, control__params={"places": places}) for places in every)
    assert cost("queue-aware") == pytest.approx(least)


class Rehearsing(Policy):
    def schedule(self, task, view):
        outlook = Outlook(task, view)
        plan = ListScheduler(outlook, view.rng).schedule(lambda *_: 9 * view.rng.random(2))
        by_air = np.zeros(2, bool) if view.scenario.wires else None
        self.tried = rehearse(outlook, plan, Bookings(2), by_air)
        return {task.graph.stages[n].name: plan.hosts[n] for n in plan.order}


@pytest.mark.parametrize("seed", range(8))
def test_a_rehearsal_is_exact_on_an_idle_network(seed):
    keys = TWO_NODES | (WIRE if seed % 2 else {}) | {"network__cores": [2, 1]}
    run, policy = go(network(Rehearsing, random_graph(np.random.default_rng(seed)), **keys))
    assert policy.tried.delay_s == pytest.approx(run.tasks.finish_s.item())
    assert policy.tried.sending_j.sum() == pytest.approx(run.tasks.transmit_j.item())


def test_it_spares_the_energy_that_heft_spends_to_gain_a_little_time():
    keys = TWO_NODES | {"network__cpu_power": [1, 40], "control__delay_price": 1}
    graph = {"stages": {"a": {"cycles": 4}, "b": {"cycles": 4}}}
    costs = [
        go(network(name, graph, **keys))[0].summary["cost_j"] for name in ("heft", "queue-aware")
    ]
    assert costs == [80 + 2, 8 + 8]


@pytest.mark.parametrize(
    ("deadline", "outcome", "joules"), [(9, "local", 8), (3, "offloaded", 80), (1, "dropped", 0)]
)
def test_it_pays_to_be_on_time_and_drops_what_cannot_be(deadline, outcome, joules):
    keys = TWO_NODES | {"network__cpu_power": [1, 40], "control__delay_price": 1}
    graph = {"stages": {"a": {"cycles": 4}, "b": {"cycles": 4}}, "edges": [["a", "b", 0]]}
    run, _ = go(network("queue-aware", graph, workload__late="drop", **keys), deadline=deadline)
    assert (run.tasks.outcome.item(), run.tasks.compute_j.item()) == (outcome, joules)


def test_it_remembers_the_edges_that_earlier_graphs_have_still_to_send():
    """A task gains 20 s at node 1, less 12 s for each edge up to its own. No view shows those."""
    stages = {"a": {"cycles": 1, "pinned": True}, "b": {"cycles": 20}}
    keys = TWO_NODES | WIRE | {"network__cpu_frequency": [1, 1e6], "network__cores": [9, 9]}
    keys |= {"network__cpu_power": 1e-6, "control__delay_price": 1}
    run, _ = go(network("queue-aware", {"stages": stages, "edges": [["a", "b", 12]]}, **keys), 2)
    assert run.tasks.sort_values("task").outcome.tolist() == ["offloaded", "local"]


@pytest.mark.parametrize("links", ["auto", "planned"])
@pytest.mark.parametrize("cycles", [0, 1e8])
def test_stages_may_have_no_bits_and_no_cycles(links, cycles):
    graph = {"stages": {"a": {"cycles": cycles}, "b": {"cycles": 0}}, "edges": [["a", "b", 0]]}
    keys = {"duration": 1, "graphs.detect": graph, "classes.command.rate": 0}
    keys |= dotted({"control__policy": "queue-aware", "control__params": {"links": links}})
    summary = quietly(Scenario.load("applications", keys)).summary
    assert summary["tasks_completed"] == summary["tasks_arrived"] > 0


def test_near_overload_it_takes_no_detours_that_cost_more_than_heft():
    """Half of the data is in two inputs, which a crowded origin must still not send away."""
    stages = {name: {"cycles": 3, "input": 60} for name in "ab"}
    stages |= {f"{name}{n}": {"cycles": 4} for name in "ab" for n in range(6)}
    edges = [[name, f"{name}{n}", 2] for name in "ab" for n in range(6)]
    wires = [{"between": pair, "rate": 1} for pair in ([0, 1], [0, 2], [1, 2])]
    keys = {"radio__link_rate": 1e-9, "wires": wires, "control__delay_price": 1, "duration": 300}
    keys |= {"workload__rate": [0.06, 0, 0], "control__knowledge": "live"}
    scenarios = (
        network(n, {"stages": stages, "edges": edges}, **keys) for n in ("heft", "queue-aware")
    )
    theirs, ours = (quietly(scenario).summary["cost_j"] for scenario in scenarios)
    assert ours < 1.02 * theirs
