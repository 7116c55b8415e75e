"""The engine against the plain SimPy version of task graphs, stage by stage."""

import itertools

import numpy as np
import pytest

from d2dsim import Policy, Scenario, Simulation
from tests.reference.graphs_on_wires import PlainGraphs

TASKS, RATE, LATENCY = 30, 2.0, 0.05


def random_graph(rng):
    """Some inputs, edges and results have no bits."""

    def bits(chance):
        return rng.exponential() * (rng.random() < chance)

    names = [f"s{n}" for n in range(rng.integers(1, 9))]
    stages = {n: {"cycles": bits(1), "input": bits(0.4), "result": bits(0.3)} for n in names}
    edges = [[*pair, bits(0.85)] for pair in itertools.combinations(names, 2) if rng.random() < 0.4]
    return {"stages": stages, "edges": edges}


class Told(Policy):
    places = ()

    def route(self, task, view):
        return self.places[task.task][task.stage]


class ToldAhead(Told):
    def schedule(self, task, view):
        return self.places[task.task]


@pytest.mark.parametrize("policy", [Told, ToldAhead])
@pytest.mark.parametrize("seed", range(4))
def test_the_engine_agrees_with_plain_simpy(seed, policy):
    """There are two nodes, since among more the engine would relay round a busy wire."""
    rng = np.random.default_rng(seed)
    frequencies, cores = rng.uniform(1, 2, 2).tolist(), [1, 1 + seed % 2]
    graphs = {f"g{n}": random_graph(rng) for n in range(TASKS)}
    arrivals = rng.exponential(2.0, TASKS).cumsum().tolist()
    tasks = [
        (time, int(rng.integers(2)), graph, {n: int(rng.integers(2)) for n in graph["stages"]})
        for time, graph in zip(arrivals, graphs.values(), strict=True)
    ]
    keys = {
        "duration": 1000,
        "network": {"nodes": 2, "cpu_frequency": frequencies, "cores": cores},
        "radio": {"link_rate": 1e-9},
        "wires": [{"between": [0, 1], "rate": RATE, "latency": LATENCY}],
        "graphs": graphs,
        "workload": {"rate": 0, "graph": "g0"},
        "control": {"policy": policy},
    }
    sim = Simulation(Scenario.from_dict(keys))
    sim.policy.places = [places for *_, places in tasks]
    for name, (time, origin, *_) in zip(graphs, tasks, strict=True):
        sim.advance_to(time)
        sim.submit(origin, graph=name)
    run = sim.result(warn=False)

    plain = PlainGraphs(frequencies, cores, RATE, LATENCY).run(tasks, policy is ToldAhead)
    computed = run.steps.query("kind == 'compute'").set_index(["task", "stage"])
    assert computed.start_s.to_dict() == pytest.approx(plain.start_s, rel=1e-9)
    assert run.tasks.set_index("task").finish_s.to_dict() == pytest.approx(plain.finish_s, rel=1e-9)
    waits = (run.steps.start_s > run.steps.ready_s).groupby(run.steps.kind, observed=True).mean()
    assert waits.min() > 0.1  # every kind of step has had to queue
