"""Cells. In `street`, every path has unit gain within range: a link alone carries 1 bit/s."""

import math

import numpy as np
import pandas as pd
import pytest

from d2dsim import EpochEnv, InputError, Policy, Scenario, Simulation, check, simulate, sweep
from d2dsim.control import OptimizerPolicy
from tests.builders import assert_same_results, dotted, quickstart, quietly, seeds, timeline, toy
from tests.control.test_policies import Wanderer, linking
from tests.random_runs.audit import audit
from tests.random_runs.scenarios import random_scenario
from tests.running.test_checkpoints import stop_at

NO_LOSS = {"channel__exponent": 1, "channel__reference_loss": 0, "channel__reference_distance": 1e6}
BOTH = 1 / math.log2(1.5)


def street(folder, tasks, **changes):
    """Nodes 0 and 1 are in one cell and nodes 2 and 3 in the next; each sends to its neighbour."""
    keys = {"layout__positions": [[0, 0], [10, 0], [110, 0], [120, 0]], "control__cell_size": 100}
    keys |= {"radio__noise": 1, "channel__range": "unlimited", "channel__interference_step": 0}
    return toy(folder, tasks, nodes=4, **NO_LOSS, **keys | changes)


def test_each_cell_plans_pays_and_has_a_budget_of_its_own(tmp_path):
    keys = {"radio__power_budget": 1, "control__epoch_energy": 1, "control__feedback_energy": 0.25}
    run = simulate(street(tmp_path, [(0, 0, 1), (0, 2, 2)], **keys))
    assert run.epochs[["epoch", "cell", "control_j"]].to_numpy().tolist() == [
        [0, 0, 1.5],
        [1, 1, 1.5],
    ]
    assert run.links[["cell", "tx", "rx"]].to_numpy().tolist() == [[0, 0, 1], [1, 2, 3]]
    assert run.tasks.send_end_s.tolist() == pytest.approx([BOTH, BOTH + 1])
    assert run.manifest["cells"]["squares"] == [[0, 0], [1, 0]]


def test_a_sender_is_heard_only_within_range(tmp_path):
    # Node 2 is 100 m from helper 1, and node 0 is 120 m from helper 3.
    run = simulate(street(tmp_path, [(0, 0, 1), (0, 2, 2)], channel__range=110))
    assert run.tasks.send_end_s.tolist() == pytest.approx([BOTH, 2])


def test_other_cells_senders_are_held_for_a_step(tmp_path):
    tasks = [(0, 0, 3), (0.5, 2, 3)]
    exact, held = (
        simulate(street(tmp_path, tasks, channel__interference_step=step)).tasks.send_end_s[0]
        for step in (0, 1)
    )
    assert (exact, held) == pytest.approx((0.5 + 2.5 * BOTH, 1 + 2 * BOTH))


def test_a_plan_knows_other_cells_as_what_its_receivers_measured(tmp_path):
    run = simulate(street(tmp_path, [(0, 0, 3), (0, 2, 3)], control__interval=2))
    assert run.links.query("cell == 0").planned_rate_bps[:2].tolist() == pytest.approx(
        [1, 1 / BOTH]
    )


def test_a_measurement_serves_one_plan(tmp_path):
    run = quietly(street(tmp_path, [(0, 0, 0.5), (0, 2, 0.5)], control__interval=2))
    rates = run.links.query("cell == 0").planned_rate_bps[:3]
    assert rates.tolist() == pytest.approx([1, 1 / BOTH, 1])


def crossing(folder, tasks, **changes):
    """Node 0 crosses at 1.5 s into the square of nodes 2 and 3. Dear nodes send to cheap ones."""

    def dear_to_cheap(problem, rng):
        free = np.argwhere(problem.candidates).tolist()
        return linking(*(problem.pinned or free[:1]))

    rows = [(0, 0, 70), (0, 3, 130), (1, 0, 10), (2, 0, 110), (3, 0, 120)]
    tracks = pd.DataFrame(rows, columns=["node", "time", "x"]).assign(y=0)
    keys = {"layout__positions": None, "movement__file": tracks, "control__interval": 2}
    return street(folder, tasks, control__optimizer=dear_to_cheap, **keys | changes)


def test_a_node_joins_the_cell_that_it_is_in_at_each_epoch(tmp_path):
    run = simulate(crossing(tmp_path, [(0, 0, 1), (2.5, 0, 1)], network__cpu_power=[4, 2, 1, 9]))
    assert run.tasks.executor.tolist() == [1, 2]
    assert run.links.query("tx == 0").cell[:2].tolist() == [0, 1]


def test_a_pair_with_a_task_in_flight_goes_with_its_sender(tmp_path):
    run = simulate(crossing(tmp_path, [(0, 0, 3)]))
    assert timeline(run) == [("offloaded", 1, 0, 3, 3, 4.5)]
    own = run.links.query("tx == 0 and rx == 1")
    assert own[["time_s", "cell", "pinned"]].to_numpy().tolist() == [[0, 0, False], [2, 1, True]]


PLACED = {"layout.area": [20, 20], "channel.exponent": 2, "channel.reference_loss": -15}


@pytest.mark.parametrize("seed", seeds(900, 915))
def test_one_cell_with_unlimited_range_is_the_run_without_cells(seed):
    scenario = random_scenario(seed).replace(PLACED)
    one = scenario.replace({"control.cell_size": 1000, "channel.range": "unlimited"})
    assert_same_results(quietly(one), quietly(scenario))


@pytest.mark.parametrize("seed", seeds(1000, 1040))
def test_cells_keep_the_books_with_every_feature_and_resume_exactly(tmp_path, seed):
    cells = {"network.nodes": 16, "network.antennas": 2, "control.cell_size": (7, 10)[seed % 2]}
    cells |= {"channel.range": (12, None, "unlimited")[seed % 3], "channel.fading": "block"}
    cells |= {"channel.interference_step": (None, None, 0, 0.5)[seed % 4], "channel.step": 0.5}
    cells |= {"control.policy": (None, None, Wanderer, None, "queue-aware")[seed % 5]}
    moving = {"movement.speed": 0.5} if seed < 1030 else {}
    scenario = random_scenario(seed).replace(PLACED | cells | moving)
    run = quietly(scenario)
    audit(run)
    if seed % 3 == 0:
        stop_at(scenario, tmp_path, 20)
        assert_same_results(quietly(scenario, tmp_path, resume=True), run)


def town(**changes):
    keys = {"network.nodes": 30, "layout.area": [300, 300], "duration": 60}
    return Scenario.load("city", keys | dotted(changes))


def test_each_cell_has_a_policy_that_sees_only_its_nodes():
    class Own(OptimizerPolicy):
        def decide(self, view):
            assert len(np.unique(view.positions // 150, axis=0)) == 1
            assert vars(self).setdefault("nodes", view.nodes.tolist()) == view.nodes.tolist()
            return super().decide(view)

        def route(self, task, view):
            arrivals.append(view.nodes[task.origin])

    arrivals, sim = [], Simulation(town(control__policy=Own))
    run = sim.result()
    seen = [cell.planner.policy.nodes for cell in sim.cells]
    assert len(seen) == 4 and sorted(np.concatenate(seen)) == list(range(30))
    assert arrivals == run.tasks.origin.tolist()
    assert sim.view(cell=2).nodes.tolist() == seen[2]


def test_a_study_varies_the_cell_size():
    study = sweep(town(), {"control.cell_size": [100, 300]}, replications=2, workers=0)
    small, large = study.runs.groupby("control.cell_size").epochs.mean()
    assert small > 5 * large


def test_a_range_without_cells_keeps_links_short():
    scenario = town(control__cell_size=None, channel__range=40)
    run, places = quietly(scenario), Simulation(scenario).world.places.at(0)
    assert 0 < np.abs(places[run.links.tx] - places[run.links.rx]).max() <= 40


def test_check_describes_the_cells():
    found = check(town())
    assert (len(found.cell_sizes), sum(found.cell_sizes)) == (4, 30)
    assert "cells           4, of " in repr(found)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: quickstart(control__cell_size=10), "cell_size needs positions"),
        (lambda: quickstart(control__cell_size=10, layout__area=[9, 9]), "needs channel.path_loss"),
        (lambda: quickstart(channel__range=10), "channel.range needs positions"),
        (lambda: check(town(network__nodes=40_000)), "lower control.cell_size, since one cell has"),
        (lambda: EpochEnv(town()).reset(), "control.cell_size cannot go with"),
    ],
)
def test_what_cells_cannot_do_names_the_key(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_policys_fault_names_its_cell(tmp_path):
    faulty = type(
        "Mine", (Policy,), {"decide": lambda self, view: None if view.nodes[0] else linking()}
    )
    with pytest.raises(InputError, match="Mine of cell 1, at 0 s"):
        simulate(street(tmp_path, [(0, 0, 1)], control__policy=faulty))


@pytest.mark.parametrize("knowledge", ["live", "central"])
def test_a_refresh_knows_the_interference_that_its_receivers_measured(tmp_path, knowledge):
    keys = {"control__interval": 4, "control__refresh_interval": 2, "control__knowledge": knowledge}
    run = quietly(street(tmp_path, [(0, 0, 3), (0, 2, 3)], radio__power_budget=1, **keys))
    rates = run.links.query("cell == 0").planned_rate_bps[:2]
    assert rates.tolist() == pytest.approx([1, 1 / BOTH])
