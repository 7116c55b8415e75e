"""What a policy knows between epochs, and what that costs."""

import pkgutil

import numpy as np
import pandas as pd
import pytest

from d2dsim import Decision, Policy, Scenario, Simulation
from d2dsim.common.registry import BASELINES, POLICIES, STATELESS
from tests.builders import dotted, quickstart, quietly

SERVER = 2


class Watcher(Policy):
    """Sends everything to the server, and keeps its views."""

    def __init__(self):
        self.seen = []

    def route(self, task, view):
        self.seen.append((task, view))
        return SERVER


def phones(tasks, **changes):
    """Two phones send 100 bit/s to a server of 1 bit/s. Reports come at 0 s and 10 s."""
    keys = {
        "duration": 19,
        "network": {"nodes": 3, "cpu_rate": 1, "cpu_power": 1, "helper": [False, False, True]},
        "radio.link_rate": 100,
        "workload.file": pd.DataFrame(tasks, columns=["time", "node", "bits"]),
        "control": {"policy": Watcher, "interval": 10, "epoch_energy": 3},
    }
    return Scenario.from_dict(keys).replace(dotted(changes))


def seen_in(scenario):
    sim = Simulation(scenario)
    run = sim.result(warn=False)
    return run, [view for _, view in sim.policy.seen]


@pytest.mark.parametrize(
    ("knowledge", "backlogs", "epochs"),
    [
        # A task takes 0.04 s to get to the server, which a carried report does not allow for.
        ("live", [0, 3.04, 6.04, 2.04, 5.04], 0),
        ("central", [0, 3, 6, 2.04, 5.04], 2),
        ("local", [0, 0, 2, 2.04, 1.04], 2),
    ],
)
def test_a_report_is_carried_forward_with_the_placements_that_are_known(
    knowledge, backlogs, epochs
):
    tasks = [(1, 0, 4), (2, 1, 4), (3, 0, 4), (11, 0, 4), (12, 1, 4)]
    run, views = seen_in(phones(tasks, control__knowledge=knowledge))
    assert [view.committed_s[SERVER] for view in views] == pytest.approx(backlogs)
    assert (run.summary["epochs"], run.summary["control_j"]) == (epochs, 3 * epochs)
    if knowledge == "live":
        assert all(view.report is view for view in views)
    else:
        assert [view.report.time for view in views] == [0, 0, 0, 10, 10]
        assert [view.report.cpu_tasks[SERVER] for view in views] == [0, 0, 0, 1, 1]
        assert set(run.epochs["action"]) == {"report"}


def test_the_default_is_central_only_if_epochs_have_a_price_and_an_interval():
    def mode(**changes):
        return phones([(1, 0, 4)], **changes).control.knowledge_mode

    assert mode() == mode(control__epoch_energy=0, control__latency=0.1) == "central"
    assert mode(control__epoch_energy=0) == mode(control__interval="never") == "live"


def everything(task, view):
    arrays = [getattr(view, name) for name in vars(type(view)) if not name.startswith("_")]
    numbers = [array for array in arrays if isinstance(array, np.ndarray)]
    asked = *view.itemize(task), view.reachable(task), view.gain(0, [1, 2]), view.problem.bits
    channel = np.abs(view.problem.channel)
    shown = np.concatenate([np.ravel(each) for each in (*numbers, *asked, channel)])
    return np.nan_to_num(shown, nan=-1).tolist()


@pytest.mark.parametrize(
    "secret",
    [
        {"network.absences": [[1, 12, 100]]},
        {"channel.file": "changed.npy"},
        {"workload.file": pd.DataFrame({"time": [12, 15], "node": [2, 0], "bits": [7, 4]})},
    ],
    ids=["a node leaves", "the channel changes", "another node gets work"],
)
def test_nothing_shows_what_has_happened_since_the_report(secret, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("same.npy", np.ones((300, 3, 3, 1, 1)))
    np.save(
        "changed.npy",
        np.ones((300, 3, 3, 1, 1)) * (1 + (np.arange(300) > 11))[:, None, None, None, None],
    )
    keys = {
        "duration": 19,
        "network": {"nodes": 3, "antennas": 1, "cpu_rate": 1, "cpu_power": 1, "idle_power": 1},
        "channel.axes": ["time", "tx", "rx", "rx_antenna", "tx_antenna"],
        "channel.sample_period": 1,
        "channel.file": "same.npy",
        "workload.file": pd.DataFrame({"time": [15], "node": [0], "bits": [4]}),
        "control": {"policy": Watcher, "interval": 10},
    }

    def shown(knowledge, changes):
        sim = Simulation(
            Scenario.from_dict(keys).replace(changes | {"control.knowledge": knowledge})
        )
        sim.advance_to(15)
        return everything(*sim.policy.seen[-1])

    assert shown("local", secret) == shown("local", {})
    assert shown("live", secret) != shown("live", {})


def test_a_battery_is_carried_forward_by_its_idling_and_its_cpu():
    keys = {"network__battery": [50, 50, 50], "network__idle_power": 1}
    keys |= {"radio__direct_power": 25, "radio__circuit_power": 0}
    _, (_, view) = seen_in(phones([(11, 1, 4), (13, 0, 4)], **keys))
    # Each has paid 1 J for each of two epochs. What node 1 radiated is not known.
    assert view.battery_j == pytest.approx([35, 35, 33])


def test_a_part_sent_to_a_node_that_has_left_is_aborted():
    run, _ = seen_in(phones([(5, 0, 4)], network__absences=[[SERVER, 3, 100]]))
    assert run.steps[["kind", "outcome"]].to_numpy().tolist() == [
        ["send", "aborted"],
        ["compute", "done"],
    ]
    assert run.tasks["finish_s"].item() == 9


def test_a_part_sent_to_a_node_that_has_moved_out_of_reach_is_aborted():
    track = pd.DataFrame({"time": [0, 9, 0, 9], "node": [0, 0, 1, 1], "x": [0, 0, 1, 91], "y": 0})
    keys = {"duration": 9, "network.nodes": 2, "movement.file": track, "channel.range": 30}
    keys |= {"channel.path_loss": "indoor", "control.pilot_energy": 1e-3, "control.interval": 100}
    keys |= {"workload.file": pd.DataFrame({"time": [1, 8], "node": 0, "bits": 10})}
    keys |= {"radio.noise": 1e-12, "control.policy": "nearest"}
    run = quietly(Scenario.from_dict(keys))
    assert run.tasks["outcome"].tolist() == ["offloaded", "aborted"]
    assert run.tasks["control_j"].tolist() == pytest.approx([6e-3] * 2)
    assert "out of reach" in run.steps["reason"].iloc[-1]


@pytest.mark.parametrize("name", BASELINES)
def test_only_a_baseline_that_reads_state_pays_for_epochs(name):
    assert pkgutil.resolve_name(POLICIES[name]).reads_state == (name not in STATELESS)
    keys = {"duration": 20, "layout__area": [10, 10], "control__policy": name}
    epochs = quietly(quickstart(**keys)).summary["epochs"]
    assert epochs == (0 if name in STATELESS else 20 / quickstart().control.interval)


def test_ties_are_broken_at_random():
    tasks = quietly(Scenario.load("many-servers", {"duration": 20, "groups.phone.rate": 0.5})).tasks
    shares = tasks.query("executor >= 50")["executor"].value_counts(normalize=True)
    assert len(shares) == 5 and shares.max() < 0.27


class ShortestReported(Policy):
    def __init__(self, choices):
        self.choices = choices

    def route(self, task, view):
        servers = 1 + view.rng.permutation(20)[: self.choices]
        return int(servers[view.report.cpu_tasks[servers].argmin()])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("interval", "choices", "delay"),
    [(0.5, 2, 2.15), (0.5, 20, 2.10), (2, 2, 2.51), (2, 20, 3.93), (10, 2, 3.94), (10, 20, 12.7)],
)
def test_old_reports_give_the_delays_of_mitzenmachers_model(interval, choices, delay):
    """From "How Useful Is Old Information?". A run of this length varies by a few per cent."""
    keys = {
        "duration": 10_000,
        "network": {"nodes": 21, "cpu_rate": 1, "helper": [False] + [True] * 20},
        "radio.link_rate": 1e12,
        "workload": {"rate": [16] + [0] * 20, "size": {"exponential": 1}},
        "control": {"policy": ShortestReported, "params": {"choices": choices}},
        "log": {"warmup": 500, "tasks": False, "energy": False},
    }
    timing = {"control.interval": interval, "control.knowledge": "central"}
    summary = quietly(Scenario.from_dict(keys).replace(timing)).summary
    assert summary["mean_delay_s"] == pytest.approx(delay, rel=0.08)


class MovesTheOldest(Policy):
    def decide(self, view):
        return Decision(place={task.task: SERVER for task in view.waiting[:1]})


@pytest.mark.parametrize("order", ["fifo", "priority"])
def test_a_task_that_an_epoch_has_moved_is_no_longer_the_oldest_or_the_first_due(order):
    tasks = [(1, 0, 50), (2, 0, 1), (3, 0, 1)]
    keys = {"control__policy": MovesTheOldest, "network__queue_order": order}
    sim = Simulation(phones(tasks, workload__deadline=100, **keys))
    sim.advance_to(10)
    assert (sim.view().oldest_wait_s[0], sim.view().time_to_deadline_s[0]) == (7, 93)


def test_a_node_with_an_empty_battery_is_not_taken_to_idle_on():
    keys = {"network__battery": ["mains", 2, "mains"], "network__idle_power": 0.5}
    _, (view,) = seen_in(phones([(15, 0, 1)], **keys))
    assert view.spent_j[1] == pytest.approx(2)
