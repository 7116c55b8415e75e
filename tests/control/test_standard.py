from statistics import fmean

import pytest

from d2dsim import Policy
from tests.builders import quickstart, quietly, toy, wanting


class Bare(Policy):
    def decide(self, view):
        return view.solve()


@pytest.mark.parametrize(("later", "executors"), [([(0, 3)], [1, 1]), ([], [1, 0])])
def test_when_a_pinned_link_closes(tmp_path, later, executors):
    """The first task is in flight from 0 to 3 s, and the second waits through the epoch at 2 s."""

    def optimizer(problem, rng):
        pairs = [] if problem.pinned else [(0, 1)] if problem.previous is None else later
        return wanting(*pairs)(problem, rng)

    keys = {"control__optimizer": optimizer, "control__interval": 2}
    run = quietly(toy(tmp_path, [(0, 0, 3), (0, 0, 0.5)], nodes=4, **keys))
    assert run.tasks.executor.tolist() == executors


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.03, 0.07])
def test_a_policy_that_adds_nothing_does_not_beat_the_built_in_rules(rate):
    def energy(**keys):
        scenario = quickstart(control__optimizer="matching-wmmse", workload__rate=rate, **keys)
        runs = [quietly(scenario.replace({"seed": seed})) for seed in range(8)]
        return fmean(run.summary["energy_ratio"] for run in runs)

    assert energy() < energy(control__policy=Bare) + 0.005


@pytest.mark.parametrize(
    "changes",
    [{}, {"network__cpu_power": [0.2, 1]}, {"radio__noise": 20}],
    ids=["plain", "sending fast costs more than it saves", "weak channel"],
)
def test_delay_falls_as_its_price_rises(changes):
    keys = {"network__nodes": 2, "network__cpu_rate": [0.5e6, 20e6], "network__cpu_power": 1}
    keys |= {"workload__rate": [0.03, 0], "duration": 3000, "control__optimizer": "matching-wmmse"}
    runs = [quietly(quickstart(control__delay_price=p, **keys | changes)) for p in (0, 1, 10)]
    delays = [run.summary["mean_delay_s"] for run in runs]
    assert delays[0] > delays[1] > delays[2]
    assert runs[2].summary["offloaded_share"] == 1


def quick_but_dear(folder, tasks, gains=(1.0,), **changes):
    """A bit takes 4 s and 1 J at node 0, 0.5 s and 2 J at node 1, and 1 s and 1 J to send.

    At 2 W for time it saves 6 J before the radio, whose every second costs 3 J.
    """
    keys = {"network__cpu_rate": [0.25, 2], "network__cpu_power": [0.25, 4], "duration": 1}
    keys |= {"control__optimizer": "matching-wmmse", "control__delay_price": 2, "drain_limit": 99}
    return toy(folder, tasks, gains, radio__power_budget=1, **keys | changes)


@pytest.mark.parametrize(
    ("changes", "cost_j"),
    [
        ({}, 3 + 2 * 1.5),
        ({"radio__setup_time": 1}, 3 + 2 * 2.5),
        ({"radio__setup_time": 1.6}, 1 + 2 * 4),
        ({"workload__result_ratio": 0.5}, 3.5 + 2 * 2),
        ({"workload__result_ratio": 1.1}, 1 + 2 * 4),
        ({"control__optimizer": "greedy-wmmse"}, 1 + 2 * 4),
    ],
)
def test_a_link_is_opened_for_time_unless_set_ups_or_results_take_it(tmp_path, changes, cost_j):
    run = quietly(quick_but_dear(tmp_path, [(0, 0, 1)], control__between_epochs="local", **changes))
    assert run.summary["cost_j"] == pytest.approx(cost_j)


def test_a_link_that_saves_time_is_given_up_when_it_has_cost_its_saving(tmp_path):
    """The channel dies after 1 s. Two bits save 12 J, which 4 s of sending use up."""
    run = quietly(quick_but_dear(tmp_path, [(0, 0, 2)], gains=(1, 1e-9)))
    assert run.summary["wasted_j"] == pytest.approx(4)
    assert run.tasks.finish_s.tolist() == pytest.approx([4 + 8])


@pytest.mark.parametrize(("optimizer", "sent"), [("matching-wmmse", 2), ("greedy-wmmse", 0)])
def test_epochs_go_on_while_a_task_could_be_sent_to_save_time(tmp_path, optimizer, sent):
    keys = {"control__interval": 2, "control__between_epochs": "local"}
    run = quietly(quick_but_dear(tmp_path, [(0.5, 0, 1)] * 3, control__optimizer=optimizer, **keys))
    assert run.summary["tasks_offloaded"] == sent
    assert (run.summary["epochs"] > 1) == bool(sent)


@pytest.mark.parametrize("between", ["local", "wait"])
def test_on_arrival_no_task_waits_for_an_epoch(tmp_path, between):
    keys = {"control__backlog_trigger": 0.1, "control__min_interval": 0.01, "duration": 20}
    tasks = [(1, 0, 1), (5, 1, 1), (9, 0, 1)]
    run = quietly(quick_but_dear(tmp_path, tasks, control__between_epochs=between, **keys))
    assert run.tasks.finish_s.tolist() == pytest.approx([2.5, 5.5, 10.5])
