"""The order of queues and pre-emption, against closed forms, Ciw and cases worked by hand."""

import ciw
import numpy as np
import pandas as pd
import pytest

from d2dsim import InputError, Part, Policy, PolicyError, Scenario, Simulation
from tests.builders import dotted, quietly, toy
from tests.control.test_policies import linking, policy


def submitted(scenario, tasks):
    """A run of (time, node, bits, priority, deadline) tasks, in place of the scenario's own."""
    sim = Simulation(scenario)

    def arrivals():
        for time, node, bits, priority, deadline in tasks:
            yield sim.env.timeout(time - sim.env.now)
            sim.submit(node, bits, deadline, priority=priority)

    sim.env.process(arrivals())
    return sim.result(warn=False)


def one_cpu(**changes):
    keys = {"duration": 100, "network.nodes": 1, "network.cpu_rate": 1, "network.cpu_power": 2}
    keys |= {"workload.rate": 0, "control.optimizer": "local"}
    return Scenario.from_dict(keys | dotted(changes))


# The first task is under way when the others come. Each order ranks those three differently.
FOUR = [(0, 0, 4, 5, 50), (1, 0, 3, 2, 20), (2, 0, 2, 1, 30), (3, 0, 1.5, 3, 9)]
TURNS = {"fifo": [1, 2, 3], "priority": [2, 1, 3], "edf": [3, 1, 2], "shortest": [3, 2, 1]}


def to_helper(self, task, view):
    return 1


@pytest.mark.parametrize("order", TURNS)
@pytest.mark.parametrize("server", ["own", "helper", "planned", "direct", "fixed", "wire"])
def test_the_order_holds_in_every_queue(tmp_path, order, server):
    keys = {"network__queue_order": order, "radio__direct_power": 1, "duration": 30}
    keys |= {"workload__file": None, "workload__arrivals": "poisson", "workload__rate": 0}
    keys |= {"control__deadline_aware": False, "control__optimizer": None}
    keys["control__policy"] = type("Sender", (Policy,), {"route": to_helper})
    keys |= {
        "own": {"control__policy": None, "control__optimizer": "local"},
        "helper": {"radio__link_rate": 1e6, "network__cpu_rate": 1},
        "planned": {"control__policy": policy(lambda view: linking((0, 1)))},
        "fixed": {"radio__link_rate": 1},
        "wire": {"network__antennas": [1, 0], "wires": [{"between": [0, 1], "rate": 1}]},
    }.get(server, {})
    steps = submitted(toy(tmp_path, [(0, 0, 1)], **keys), FOUR).steps
    at_cpu = server in ("own", "helper")
    served = steps[(steps.kind == "compute") if at_cpu else (steps.transport == server)]
    assert served.sort_values("start_s").task.tolist() == [0, *TURNS[order]]


def test_a_preempted_task_goes_on_where_it_stopped():
    keys = {"network__queue_order": "priority", "network__preemptive": True}
    run = submitted(one_cpu(**keys), [(0, 0, 4, 2, None), (1, 0, 2, 1, None), (2, 0, 1, 1, None)])
    assert run.tasks.finish_s.tolist() == [7, 3, 4]
    assert run.tasks.compute_j.tolist() == [8, 4, 2]
    first = run.steps.query("task == 0")[["start_s", "end_s", "energy_j", "outcome"]]
    assert first.to_numpy().tolist() == [[0, 1, 2, "preempted"], [4, 7, 6, "done"]]
    assert "and was then pre-empted" in run.explain(0)


def test_shortest_preempts_only_for_less_than_what_is_left():
    keys = {"network__queue_order": "shortest", "network__preemptive": True}
    tasks = [(0, 0, 4, 0, None), (2, 0, 3, 0, None), (2.5, 0, 1, 0, None)]
    assert submitted(one_cpu(**keys), tasks).tasks.finish_s.tolist() == [5, 8, 3.5]


def test_a_shared_cpu_refuses_preemption():
    with pytest.raises(InputError, match="preemptive does not go with"):
        one_cpu(network__cpu_sharing="shared", network__preemptive=True)


def test_edf_needs_deadlines():
    with pytest.raises(InputError, match=r"no task has one; set workload\.deadline"):
        one_cpu(network__queue_order="edf", workload__rate=1)
    one_cpu(network__queue_order="edf", classes={"alarm": {"rate": 1, "deadline": 1}})


def test_preemptive_edf_misses_no_deadline_of_periodic_tasks_at_full_load():
    streams = [(4, 1), (6, 1.5), (10, 5)]  # a period and a size, for a load of 1 in all
    tasks = sorted(
        (t, 0, size, every, every) for every, size in streams for t in range(0, 180, every)
    )

    def missed(order, preemptive):
        keys = {"network__queue_order": order, "network__preemptive": preemptive, "duration": 180}
        return submitted(one_cpu(**keys), tasks).summary["miss_rate"]

    assert missed("edf", True) == 0 < min(missed("edf", False), missed("priority", True))


class Newest(Policy):
    def route(self, task, view):
        return Part(0, priority=-task.arrival_s)


def test_a_policy_makes_its_own_order_with_the_priority_of_a_part():
    keys = {"control__policy": Newest, "control__optimizer": None}
    run = submitted(one_cpu(network__queue_order="priority", **keys), FOUR)
    assert run.tasks.sort_values("finish_s").task.tolist() == [0, 3, 2, 1]
    with pytest.raises(PolicyError, match=r'priority needs network\.queue_order = "priority"'):
        submitted(one_cpu(**keys), FOUR)


class Guessing(Policy):
    """Sends everything to node 1, and gives its estimate of the delay there as the reason."""

    def route(self, task, view):
        return Part(1, reason=repr(view.estimate(task).delay_s.item(1)))


@pytest.mark.parametrize("knowledge", ["live", "central"])
@pytest.mark.parametrize("order", ["priority", "edf", "shortest"])
@pytest.mark.parametrize("slow", ["cpu", "preemptive cpu", "link"])
def test_an_estimate_counts_only_the_work_that_goes_first(order, slow, knowledge):
    """Nothing comes after the last task, so its estimate is exact, whatever its rank."""
    rng = np.random.default_rng(3)
    keys = {"network__nodes": 2, "network__queue_order": order, "control__policy": Guessing}
    keys |= {"control__optimizer": None, "control__knowledge": knowledge, "control__interval": 3}
    keys |= {"radio__link_rate": 1 if slow == "link" else 1e9, "duration": 9}
    keys |= {"network__cpu_rate": 1e9 if slow == "link" else 1}
    scenario, delays = one_cpu(network__preemptive=slow == "preemptive cpu", **keys), []
    before = [(n / 2, 0, *rng.uniform([1, 0, 50], [3, 9, 90]).tolist()) for n in range(15)]
    for share in (0, 0.5, 1):
        run = submitted(scenario, [*before, (8, 0, 0.9 + 2 * share, 9 * share, 45 + 40 * share)])
        delays.append(run.tasks.finish_s.iloc[-1] - 8)
        assert float(run.steps.reason.iloc[-1]) == pytest.approx(delays[-1], abs=1e-6)
    assert delays[0] < delays[1] < delays[2]


def test_the_built_in_rules_send_an_urgent_task_past_a_helpers_backlog(tmp_path):
    """The helper has 10 s of its own work queued, and node 0 would need 2 s."""
    tasks = [(0, 1, 1, 5, None), (0, 1, 20, 5, None), (0.25, 0, 2, 0, 1.9)]
    keys = {"workload__file": None, "workload__arrivals": "poisson", "workload__rate": [1e-9, 0]}
    keys |= {"radio__bandwidth": 100, "control__deadline_aware": True}

    def outcome(order):
        scenario = toy(tmp_path, [(0, 0, 1)], network__queue_order=order, **keys)
        return submitted(scenario, tasks).tasks.outcome.iloc[-1]

    assert (outcome("fifo"), outcome("priority")) == ("local", "offloaded")


@pytest.mark.slow
@pytest.mark.parametrize("server", ["cpu", "preemptive cpu", "link"])
def test_mean_delays_by_class_follow_the_formulas(server):
    rates, means, squares = (
        np.array([0.3, 0.2, 0.1]),
        np.array([0.5, 1, 3]),
        np.array([0.5, 1, 28 / 3]),
    )
    sizes = [{"exponential": 0.5}, 1, {"uniform": [2, 4]}]
    classes = {
        f"c{k}": {"at": ["sender"], "rate": rates[k], "size": sizes[k], "priority": k}
        for k in range(3)
    }
    keys = {"duration": 150_000, "classes": classes, "log": {"steps": False, "energy": False}}
    keys |= {"groups": {"sender": {"count": 1, "helper": False}, "server": {"count": 1, "rate": 0}}}
    keys |= {"network.queue_order": "priority", "network.preemptive": server == "preemptive cpu"}
    keys |= {"network.cpu_rate": 1e9 if server == "link" else 1, "radio.link_rate": 1}
    keys["control.policy"] = "all-offload" if server == "link" else "local"
    tasks = quietly(Scenario.from_dict(keys)).tasks
    delays = (tasks.finish_s - tasks.arrival_s).groupby(tasks.task_class).mean()
    load, residual = np.cumsum(rates * means), np.cumsum(rates * squares / 2)
    above = np.append(0, load[:-1])
    if server == "preemptive cpu":
        expected = means / (1 - above) + residual / ((1 - above) * (1 - load))
    else:
        expected = means + residual[-1] / ((1 - above) * (1 - load))
    assert delays.tolist() == pytest.approx(expected.tolist(), rel=0.03)


def test_three_cores_under_preemption_finish_every_task_when_ciw_does():
    rng, count = np.random.default_rng(0), 150
    gaps = rng.exponential(1.1, (3, count))
    names = ["a", "b", "c"]
    network = ciw.create_network(
        arrival_distributions={
            n: [ciw.dists.Sequential([*gaps[k], 1e9])] for k, n in enumerate(names)
        },
        service_distributions={
            n: [ciw.dists.Deterministic(0.7 + k / 4)] for k, n in enumerate(names)
        },
        priority_classes=({n: k for k, n in enumerate(names)}, ["resume"]),
        number_of_servers=[3],
    )
    theirs = ciw.Simulation(network)
    theirs.simulate_until_max_time(1e4)
    records = pd.DataFrame(theirs.get_all_records())
    assert (records.record_type == "interrupted service").sum() > 30
    done = records.query("record_type == 'service'").sort_values("arrival_date")
    tasks = sorted(
        (t, 0, 0.7 + k / 4, k, None) for k in range(3) for t in gaps[k].cumsum().tolist()
    )
    keys = {"network__queue_order": "priority", "network__preemptive": True, "network__cores": 3}
    ours = submitted(one_cpu(duration=1000, **keys), tasks).tasks
    np.testing.assert_allclose(ours.finish_s, done.exit_date, atol=1e-7)


def test_a_tie_that_only_rounding_breaks_preempts_nothing():
    scenario = one_cpu(network__queue_order="shortest", network__preemptive=True)
    run = submitted(scenario, [(0, 0, 0.4, 0, 9), (0.1, 0, 0.3, 0, 9)])
    assert run.tasks.sort_values("task").finish_s.tolist() == pytest.approx([0.4, 0.7])
