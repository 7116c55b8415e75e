"""What must hold under any mix of features and any placements, tried on seeded random ones."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from d2dsim import Decision, Part, Policy, Simulation
from d2dsim.control import OptimizerPolicy
from tests.builders import assert_same_results, quietly
from tests.engine.test_properties import assert_within_ports, random_scenario
from tests.running.test_checkpoints import stop_at

SPENT = ["compute_j", "transmit_j", "circuit_j", "control_j", "wire_j"]
CLOSE = {"rtol": 1e-8, "atol": 1e-8}
FEATURES = [
    {"workload.result_ratio": {"uniform": [0, 0.5]}},
    {"workload.result_ratio": 0.2},
    {"workload.late": "drop", "workload.deadline": {"uniform": [1, 15]}},
    {"network.cores": {"choice": [1, 2, 3]}},
    {"network.mean_uptime": 8, "network.mean_downtime": 2},
    {"radio.reuse": True},
    {"radio.setup_time": 0.3},
    {"radio.listen_power": 0.02},
    {"control.pilot_energy": 0.01},
    {
        "network.battery": {"uniform": [1, 6]},
        "network.battery_capacity": 6,
        "network.harvest_power": {"uniform": [0, 1]},
        "harvest.period": 3,
    },
]


def random_placement(task, view, scaled, power):
    rng = view.rng
    nodes = np.flatnonzero(np.isfinite(view.estimate(task).delay_s))
    if rng.random() < 0.25:
        return ["send", "compute", "hold", "drop", None][rng.integers(5)]
    shares = rng.dirichlet(np.ones(rng.integers(1, 4))) * rng.choice([1, 1, 0.6])
    parts = []
    for share in shares:
        node, relay = rng.choice(nodes, 2)
        # Without positions there is no range, so any two radios reach each other.
        relayed = view.positions is None and view.has_radio[[node, relay]].all()
        parts.append(
            Part(
                node,
                share,
                speed=rng.uniform(0.5, 1) if scaled and rng.random() < 0.5 else None,
                power=power if power and rng.random() < 0.2 else None,
                via=relay if relayed and rng.random() < 0.3 else None,
            )
        )
    return parts


class Routing(Policy):
    def __init__(self, scaled, power):
        self.scaled, self.power = scaled, power

    def route(self, task, view):
        return random_placement(task, view, self.scaled, self.power)


class Slotted(Routing):
    def decide(self, view):
        chosen = [task for task in view.waiting if view.rng.random() < 0.5]
        return Decision(place={task.task: self.route(task, view) for task in chosen})


class Planning(Slotted):
    def decide(self, view):
        planned = OptimizerPolicy().decide(view)
        return Decision(planned.plan, close=planned.close, place=super().decide(view).place)


def submit_more(sim):
    def client(node):
        while True:
            yield sim.submit(node, bits=1e6, deadline=6)
            yield sim.env.timeout(2)

    for node in range(2):
        sim.env.process(client(node))


def random_mix(seed, processes=True):
    scenario, rng = random_scenario(seed), np.random.default_rng([seed, 1])
    network = scenario.network
    changes = {
        "duration": 20,
        "drain_limit": rng.choice([3, 40]).item(),
        "workload.divisible": True,
        "workload.size": {"uniform": [2e5, 4e6]},
        "radio.circuit_power": 0.1,
        "control.optimizer": "matching-wmmse",
        "control.interval": rng.choice([1, 3.7]).item(),
        "network.helper": [True, *(rng.random(network.nodes - 1) < 0.8).tolist()],
    }
    if scenario.workload.arrivals != "batch":
        changes["workload.rate"] = 0.25
    for feature in FEATURES:
        changes |= feature if rng.random() < 0.4 else {}
    policies = [Routing, Slotted, Planning, Planning, None, "queue-aware"]
    setting = rng.choice(["radio", "cells", "wires", "fixed-rate"])
    if setting == "cells":
        changes |= {"layout.area": [20, 20], "movement.speed": 2, "control.cell_size": 10}
        changes |= {"channel.path_loss": "log-distance", "radio.noise": "-55 dBm"}
        changes |= {"channel.step": 0.2, "channel.fading": "jakes"}
    elif setting == "fixed-rate":
        changes["radio.link_rate"], policies = {"uniform": [5e5, 3e6]}, policies[:2]
    if setting != "fixed-rate" and rng.random() < 0.2:
        changes |= {"radio.rate": "coded", "radio.slot": 0.02, "radio.report_delay": 0.04}
    if setting in ("wires", "fixed-rate"):
        wire, last = {"rate": 2e6, "latency": 0.8, "energy_per_bit": 1e-7}, network.nodes - 1
        changes["wires"] = [wire | {"between": [k, last]} for k in range(last)[-2:]]
        changes["network.antennas"] = [2] * last + [0]
    policy = changes["control.policy"] = policies[rng.integers(len(policies))]
    if isinstance(policy, type):
        scaled = network.cpu_speed == "scaled" and network.cpu_sharing == "fifo"
        changes["control.params.scaled"] = scaled
        changes["control.params.power"] = False if setting == "fixed-rate" else 0.2
    if processes and rng.random() < 0.3:
        changes["setup"] = submit_more
    return scenario.replace(changes)


def assert_joules_are_accounted_for(run, hardware):
    summary, tasks, energy = run.summary, run.tasks, run.energy
    assert_allclose(run.steps.groupby("task").energy_j.sum(), tasks[SPENT].sum(axis=1), **CLOSE)
    for kind in SPENT:
        of_epochs = run.epochs.control_j.sum() if kind == "control_j" else 0
        assert_allclose(tasks[kind].sum() + of_epochs, summary[kind], **CLOSE)
    for kind in [*SPENT, "idle_j", "listen_j", "harvested_j", "spilled_j"]:
        assert_allclose(energy[kind].sum(), summary[kind], err_msg=kind, **CLOSE)
        assert (energy[kind] >= -1e-12).all()
    assert_allclose(run.nodes.total_j.sum(), summary["total_j"], **CLOSE)
    if hardware.link_rate is None:
        for table in (run.links, run.transfers):
            for kind in ("transmit_j", "circuit_j"):
                assert_allclose(table[kind].sum(), summary[kind], **CLOSE)
    assert np.isfinite(run.epochs.planned_j.dropna()).all()

    by_node, on_battery = energy.groupby("node"), hardware.battery < math.inf
    left = hardware.battery + by_node.harvested_j.sum() - by_node.spilled_j.sum()
    left -= run.nodes.total_j
    assert_allclose(left[on_battery], by_node.battery_j.last()[on_battery], **CLOSE)

    price, done = run.scenario.control.delay_price, tasks.finish_s.notna()
    local_s = tasks.local_j / hardware.cpu_power[tasks.origin]
    allowed = (tasks.deadline_s - tasks.arrival_s).fillna(local_s)
    prices = price * (tasks.finish_s - tasks.arrival_s).sum()
    prices += (tasks.local_j + 2 * price * allowed)[~done].sum()
    assert_allclose(summary["cost_j"], summary["total_j"] - summary["idle_j"] + prices, **CLOSE)
    carried = tasks[SPENT[1:]].sum(axis=1)
    gone = tasks.outcome.isin(["lost", "dropped"])
    assert_allclose(tasks.wasted_j[gone], carried[gone], **CLOSE)
    assert (tasks.wasted_j <= carried + 1e-9).all()


def assert_bits_are_accounted_for(run):
    tasks, steps = run.tasks, run.steps
    assert tasks.task.tolist() == list(range(run.summary["tasks_arrived"]))
    parts = steps.groupby(["task", "part"])
    assert_allclose(parts.bits.first().groupby("task").sum(), tasks.bits, rtol=1e-8)
    arrival = pd.Series(tasks.arrival_s.to_numpy()[steps.task])
    assert (parts.end_s.shift().fillna(arrival) == steps.ready_s).all()
    times = steps[["ready_s", "placed_s", "start_s", "end_s"]].ffill(axis=1)
    assert (np.diff(times, axis=1) >= 0).all()

    done = tasks[tasks.finish_s.notna()]
    assert (steps.groupby("task").end_s.max()[done.task] == done.finish_s).all()
    whole = steps[steps.outcome == "done"]
    home = whole.to == tasks.origin.to_numpy()[whole.task]
    computed, returned = whole.kind == "compute", (whole.kind == "return") & home

    def bits(rows):
        return whole[rows].groupby("task").bits.sum().reindex(done.task, fill_value=0)

    assert_allclose(bits(computed), done.bits, rtol=1e-8)
    away = bits(computed & ~home) / done.bits
    assert_allclose(bits(returned), away * done.result_bits, rtol=1e-8)
    assert run.nodes.helper[whole.node[computed & ~home]].all()
    if run.scenario.workload.late == "drop":
        assert not (steps.groupby("task").end_s.max() > tasks.deadline_s * (1 + 1e-9)).any()


def assert_resources_are_respected(run, hardware):
    def spans(rows, node, use):
        rows = pd.DataFrame({"node": node, "start": rows.start_s, "end": rows.end_s, "use": use})
        return rows[rows.end > rows.start]

    scenario, steps = run.scenario, run.steps
    if scenario.network.cpu_sharing == "fifo":
        rows = steps[steps.kind == "compute"]
        assert_within_ports(spans(rows, rows.node, 1 / hardware.cores[rows.node]))
    rows = run.transfers
    streams = np.broadcast_to(hardware.streams, scenario.network.nodes)[rows.rx]
    assert_within_ports(pd.concat([spans(rows, rows.tx, 1), spans(rows, rows.rx, 1 / streams)]))
    if not scenario.radio.reuse:
        rows = run.links.query("epoch == -1").rename(columns={"time_s": "start_s"})
        assert_within_ports(spans(rows, rows.cell * 10 + rows.subchannel, 1))


@pytest.mark.parametrize("seed", range(16))
def test_every_bit_and_joule_is_accounted_for(seed):
    sim = Simulation(random_mix(seed))
    run = sim.result(warn=False)
    assert_joules_are_accounted_for(run, sim.world.hardware)
    assert_bits_are_accounted_for(run)
    assert_resources_are_respected(run, sim.world.hardware)
    for node in sim.nodes:
        assert not (node.jobs() or node.guests or node.inbound or node.cpu.expected.count)
        assert not (node.sending or node.receiving or node.departing.count)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1004))
def test_a_run_does_not_depend_on_how_it_is_advanced_viewed_stored_or_logged(tmp_path, seed):
    scenario = random_mix(seed, processes=False)
    run, stepped = quietly(scenario), Simulation(scenario)
    for time in sorted([0, 1, 20, *np.random.default_rng(seed).uniform(0, 25, 8)]):
        stepped.advance_to(time)
        for number, cell in enumerate(stepped.cells):
            view = stepped.view(number) if cell.roster.nodes else None
            for task in view.waiting if view else ():
                view.estimate(task)
        stepped = pickle.loads(pickle.dumps(stepped))
    others = [stepped.result(warn=False)]
    if run.summary["end_s"] > 10:
        stop_at(scenario, tmp_path, 4)
        others.append(quietly(scenario, tmp_path, resume=True))
    for other in others:
        assert_same_results(other, run)
        pd.testing.assert_frame_equal(other.steps, run.steps, check_exact=True)
    logging = {"log.steps": False, "log.links": False, "log.sample": 0.31, "log.task_every": 3}
    assert quietly(scenario.replace(logging)).summary == run.summary
