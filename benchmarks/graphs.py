"""Task graphs: a stage's time in a large graph and in a small one, and HEFT against SAGA's."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, best_seconds, show
from d2dsim import Scenario, Simulation, TaskRecord
from d2dsim.control.heft import Heft, ListScheduler
from d2dsim.control.outlook import Outlook
from d2dsim.world.world import World

STAGES, NODES, RATE = 1000, 20, 1e8
FREQUENCIES = np.linspace(1e9, 4e9, NODES).tolist()
TIMED_STAGES = 2000
NO_SAGA = """\
SAGA is not installed, so HEFT is not compared with it. To get it, in an environment of its own:
    python -m venv saga-env && saga-env/bin/pip install anrg-saga
    SAGA_PYTHON=saga-env/bin/python python -m benchmarks graphs"""
#: It prints the processor time of SAGA's HEFT, and the seconds that this plans.
SAGA_PROGRAM = """
import itertools, json, sys, time
from saga import Network, TaskGraph
from saga.schedulers.heft import HeftScheduler

graph, frequencies, rate = json.load(sys.stdin)
nodes = [(str(n), hz) for n, hz in enumerate(frequencies)]
wires = [(a, b, rate) for (a, _), (b, _) in itertools.combinations(nodes, 2)]
stages = [(name, keys["cycles"]) for name, keys in graph["stages"].items()]
problem = Network.create(nodes, wires), TaskGraph.create(stages, map(tuple, graph["edges"]))
began = time.process_time()
schedule = HeftScheduler().schedule(*problem)
print(time.process_time() - began, schedule.makespan)
"""


def layered_graph(stages):
    """It is about as wide as it is deep, and a stage needs two of the layer before."""
    rng, width = np.random.default_rng(1), round(stages**0.5)
    edges = [
        [str(n - n % width - width + source), str(n), rng.uniform(1e6, 1e7)]
        for n in range(width, stages)
        for source in rng.choice(width, 2, replace=False)
    ]
    cycles = rng.uniform(1e8, 1e9, stages).tolist()
    return {"stages": {str(n): {"cycles": each} for n, each in enumerate(cycles)}, "edges": edges}


def network(graph, keys):
    keys |= {"groups": {"all": {"count": NODES}}, "network.cpu_frequency": FREQUENCIES}
    keys |= {"duration": 1e6, "graphs": {"g": graph}, "workload": {"rate": 0, "graph": "g"}}
    return Scenario.from_dict(keys)


def seconds_a_stage(stages):
    """The links have a fixed rate, since a search through wires would hide what a stage costs."""
    keys = {"control.policy": "earliest-finish", "radio.link_rate": RATE}
    sim = Simulation(network(layered_graph(stages), keys))
    began = time.process_time()
    for task in range(TIMED_STAGES // stages):
        sim.submit(0, graph="g")
        sim.advance_to(1000.0 * (task + 1))
    seconds = time.process_time() - began
    assert sim.result(warn=False).summary["tasks_completed"] == TIMED_STAGES // stages
    return seconds / TIMED_STAGES


def against_saga() -> Iterator[Figure]:
    python, graph = os.environ.get("SAGA_PYTHON", sys.executable), layered_graph(STAGES)
    if subprocess.run([python, "-c", "import saga"], capture_output=True).returncode:
        print(NO_SAGA)
        return
    problem = json.dumps([graph, FREQUENCIES, RATE])
    printed = subprocess.check_output([python, "-c", SAGA_PROGRAM], input=problem, text=True)
    theirs, planned_s = map(float, printed.split()[-2:])

    wires = [{"between": ["all", "all"], "rate": RATE}]
    scenario = network(graph, {"control.policy": "heft", "radio.link_rate": 1e-3, "wires": wires})
    sim, task = (
        Simulation(scenario),
        TaskRecord(0, 0, -1, 0.0, 0.0, graph=World(scenario).graphs[0]),
    )
    ours = best_seconds(lambda: Heft().schedule(task, sim.view()))
    name = f"HEFT of {STAGES:,} stages on {NODES} nodes, SAGA's over ours"
    yield Figure(name, theirs / ours, at_least=10, detail=f"{theirs:.2f} against {ours:.3f} s")
    outlook = Outlook(task, sim.view())
    plan = ListScheduler(outlook, np.random.default_rng(1)).earliest_finish()
    seconds = [stage.cycles for stage in task.graph.stages] * outlook.seconds_a_cycle[plan.hosts]
    ends_s = max(plan.starts_s + seconds)
    detail = f"{ends_s:.2f} against {planned_s:.2f} s"
    yield Figure("the length of our plan over SAGA's", ends_s / planned_s, detail=detail)


def measure() -> Iterator[Figure]:
    small, large = seconds_a_stage(10), seconds_a_stage(STAGES)
    name = f"a stage under earliest-finish, among {STAGES:,} over 10"
    detail = f"{large * 1e6:.0f} against {small * 1e6:.0f} µs"
    yield Figure(name, large / small, at_most=2, detail=detail)
    yield from against_saga()


if __name__ == "__main__":
    show(measure())
