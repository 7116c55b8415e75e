"""Queues with an order: pre-emptive priority against Ciw, and an estimate behind a long backlog."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial

import ciw

from benchmarks.harness import Figure, best_seconds, show
from d2dsim import Scenario, Simulation, simulate

RATES, SECONDS = {"a": 0.2, "b": 0.3, "c": 0.3}, 50_000
TIMED_TASKS = 3000


def our_tasks(nodes):
    """Three classes at each of so many CPUs, with every table on disk."""
    size = {"exponential": 1}
    classes = {n: {"rate": RATES[n], "size": size, "priority": k} for k, n in enumerate(RATES)}
    network = {"nodes": nodes, "cpu_rate": 1, "queue_order": "priority", "preemptive": True}
    keys = {"duration": SECONDS / nodes, "classes": classes, "network": network}
    with tempfile.TemporaryDirectory() as folder:
        run = simulate(Scenario.from_dict(keys | {"control.optimizer": "local"}), folder)
        return run.summary["tasks_completed"]


def ciw_tasks(nodes):
    network = ciw.create_network(
        arrival_distributions={
            name: [ciw.dists.Exponential(RATES[name])] * nodes for name in RATES
        },
        service_distributions={name: [ciw.dists.Exponential(1)] * nodes for name in RATES},
        priority_classes=({name: k for k, name in enumerate(RATES)}, ["resume"] * nodes),
        number_of_servers=[1] * nodes,
        routing={
            name: ciw.routing.NetworkRouting([ciw.routing.Leave() for _ in range(nodes)])
            for name in RATES
        },
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(SECONDS / nodes)
    return len(simulation.get_all_records(only=["service"]))


def seconds_a_task(backlog):
    """Tasks come at the server's own pace, with deadlines in the middle of its backlog's."""
    network = {"nodes": 2, "cpu_rate": [1e-9, 1], "queue_order": "edf"}
    keys = {"duration": 2 * TIMED_TASKS, "network": network, "radio.link_rate": 1e6}
    keys |= {"workload": {"rate": 0, "deadline": 1}, "control.policy": "earliest-finish"}
    sim = Simulation(Scenario.from_dict(keys))
    for number in range(backlog):
        sim.submit(1, 1, deadline=1 + number)
    began = time.process_time()
    for second in range(TIMED_TASKS):
        sim.advance_to(second + 0.5)
        sim.submit(0, 1, deadline=backlog * (0.25 + second % 7 / 14))
    return (time.process_time() - began) / TIMED_TASKS


def measure() -> Iterator[Figure]:
    warnings.simplefilter("ignore")
    for nodes in (1, 10):  # Ciw looks at every node for each event
        works = partial(our_tasks, nodes), partial(ciw_tasks, nodes)
        ours, theirs = (tasks() / best_seconds(tasks, repeats=2) for tasks in works)
        name = f"three classes, pre-emptive, K={nodes}, over Ciw"
        yield Figure(name, ours / theirs, at_least=3, detail=f"{ours:,.0f} against {theirs:,.0f}")
    short, long = (min(seconds_a_task(backlog) for _ in range(2)) for backlog in (100, 100_000))
    detail = f"{long * 1e6:.0f} against {short * 1e6:.0f} µs"
    yield Figure(
        "a task under EDF, behind 100,000 over 100", long / short, at_most=2, detail=detail
    )


if __name__ == "__main__":
    show(measure())
