"""A view is a value, and the paths that it finds are the quickest."""

import copy
import itertools

import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

from d2dsim import InputError, Part, Policy, PolicyError, Scenario, Simulation, TaskRecord, simulate
from d2dsim.control.state import paths


class Keeper(Policy):
    def __init__(self):
        self.kept = []

    def route(self, task, view):
        self.kept.append((task, copy.copy(view), read(task, copy.copy(view))))
        return int(view.estimate(task).delay_s.argmin())


def read(task, view):
    fields = view.cpu_backlog_s, view.cpu_tasks, view.spent_j, view.waiting_bits, view.battery_j
    return np.concatenate([*fields, *view.estimate(task), [view.time]])


@pytest.mark.parametrize("name", ["many-servers", "three-tiers"])
def test_a_copy_that_is_first_read_after_the_run_shows_its_own_instant(name):
    sim = Simulation(Scenario.load(name, {"control.policy": Keeper, "duration": 2}))
    sim.result()
    assert len(sim.policy.kept) > 3
    for task, view, then in sim.policy.kept:
        assert read(task, view).tolist() == then.tolist()


def test_wires_are_followed_by_the_shortest_path_and_each_is_tried_once(monkeypatch):
    side, rng = 12, np.random.default_rng(0)
    latency = np.zeros((side * side,) * 2)
    for x, y in itertools.product(range(side), range(side - 1)):
        latency[x * side + y, x * side + y + 1] = rng.uniform(0.001, 0.1)
        latency[y * side + x, (y + 1) * side + x] = rng.uniform(0.001, 0.1)
    ends = np.argwhere(latency).tolist()
    wires = [{"between": pair, "rate": 1e6, "latency": latency[tuple(pair)]} for pair in ends]
    keys = {"duration": 1, "wires": wires, "workload.rate": 0, "control.policy": "earliest-finish"}
    keys |= {"network": {"nodes": side * side, "antennas": 0, "cpu_rate": 1e6}}
    tried, extend = [], paths.by_wire
    monkeypatch.setattr(paths, "by_wire", lambda *hop: tried.append(hop) or extend(*hop))
    estimate = Simulation(Scenario.from_dict(keys)).view().estimate(TaskRecord(0, 0, -1, 1e3, 0))
    seconds = dijkstra(latency + 1e-3 * (latency > 0), directed=False, indices=0)
    assert estimate.delay_s == pytest.approx(seconds + 1e-3)
    assert len(tried) == len(wires)


@pytest.mark.parametrize(
    ("part", "cause"),
    [(Part(50, share=10**400), "share must be"), (Part(50, reason="a\ud800"), "can be stored")],
)
def test_a_part_that_cannot_be_stored_is_refused_with_its_cause(part, cause):
    class Odd(Policy):
        def route(self, task, view):
            return part

    with pytest.raises(PolicyError, match=cause):
        simulate(Scenario.load("many-servers", {"control.policy": Odd}))


class Noter(Policy):
    def __init__(self):
        self.noted = []

    def route(self, task, view):
        self.noted.append((task, view.delays(task), view.options(task)))
        return min(self.noted[-1][1], key=self.noted[-1][1].get)


def noted(name, changes):
    sim = Simulation(Scenario.load(name, {"control.policy": Noter, "duration": 3} | changes))
    return sim.result(warn=False), sim.policy.noted


@pytest.mark.parametrize(
    ("name", "changes"),
    [("many-servers", {"groups.server.cores": 2}), ("three-tiers", {"workload.rate": 5})],
)
def test_estimates_are_the_same_in_order_of_arrival_as_under_equal_priorities(name, changes):
    _, plain = noted(name, changes)
    _, ranked = noted(name, changes | {"network.queue_order": "priority"})
    assert any(items[4] > 0 for *_, options in plain for items in options.values())
    for (_, delays, options), (*_, others) in zip(plain, ranked, strict=True):
        assert delays == {node: items[0] for node, items in options.items()}
        assert list(options) == list(others)
        assert np.allclose(list(options.values()), list(others.values()), rtol=1e-9, atol=1e-12)


def test_a_new_task_has_the_fields_that_its_row_will_have_and_no_others():
    run, seen = noted("many-servers", {"duration": 0.1, "workload.result_ratio": 0.5})
    known = ["task", "origin", "bits", "arrival_s", "deadline_s", "cycles", "result_bits"]
    assert len(seen) > 5
    for (task, *_), row in zip(seen, run.tasks.sort_values("task").itertuples(), strict=True):
        expected = TaskRecord(executor=-1, **{name: getattr(row, name) for name in known})
        np.testing.assert_equal(task._asdict(), expected._asdict())


@pytest.mark.parametrize(
    ("asked", "cause"),
    [({"sender": -1}, "sender"), ({"bits": np.nan}, "bits"), ({"to": [True]}, "a node in to")],
)
def test_a_transfer_that_cannot_be_meant_is_refused(asked, cause):
    with pytest.raises(InputError, match=f"transfer: {cause} must be"):
        Simulation("three-tiers").view().transfer(**{"sender": 3, "bits": 1e5} | asked)
