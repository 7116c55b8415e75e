import math
import pickle

import numpy as np
import pytest

from d2dsim.optimize import Plan, PlanError, check_plan, price, random_plan, random_problem
from tests.optimize.cases import same, scalar_plan, three_nodes
from tests.reference.greedy_wmmse import priced


@pytest.mark.parametrize(
    ("pairs", "joules"),
    [([], 16), ([0, 1], 25), ([0, 2], 30), ([1, 0], 17), ([1, 2], 26), ([2, 0], 12), ([2, 1], 16)],
)
def test_the_papers_three_node_example(pairs, joules):
    plan = price(three_nodes(), scalar_plan(pairs))
    assert plan.energy == pytest.approx(joules, rel=1e-14)
    assert plan.communication_energy == pytest.approx(5 if pairs else 0, rel=1e-14)


@pytest.mark.parametrize("seed", range(5))
def test_price_agrees_with_numpy(seed):
    problem = random_problem(11, 3, 2, seed, circuit_power=0.3, noise=0.2, delay_price=5.0)
    plan = random_plan(problem, np.random.default_rng(seed))
    links = plan.tx, plan.rx, plan.subchannel, plan.power, plan.beamformer, plan.combiner
    expected, result = priced(problem, *links), price(problem, Plan(*links))
    assert result.energy == pytest.approx(expected.energy, rel=1e-12)
    assert result.rate == pytest.approx(expected.rate, rel=1e-12)


def test_a_dead_link_costs_infinity_unless_it_has_nothing_to_send():
    dead = three_nodes(channel=np.zeros((3, 3, 1, 1)))
    assert price(dead, scalar_plan([2, 0], power=0.0)).energy == math.inf
    assert price(dead.replace(bits=[10e6, 10e6, 0]), scalar_plan([2, 0])).energy == pytest.approx(6)


# Each node computes more cheaply than the next.
SIX = three_nodes(
    channel=np.ones((6, 6, 1, 1)), bits=1e6, cpu_rate=[6, 5, 4, 3, 2, 1], cpu_power=1.0
)
GOOD = scalar_plan([5, 0, 4, 1], power=0.5)


@pytest.mark.parametrize(
    ("changes", "plan", "words"),
    [
        ({}, GOOD.replace(tx=[6, 4]), "6→0 names a node that does not exist"),
        ({}, GOOD.replace(rx=[0, -1]), "does not exist"),
        ({}, GOOD.replace(rx=[5, 1]), "5→5 joins a node to itself"),
        ({}, GOOD.replace(rx=[0, 0]), "4→0 uses node 0 again"),
        ({}, GOOD.replace(rx=[4, 1]), "4→1 uses node 4 again"),
        ({}, GOOD.replace(subchannel=[0, 1]), "on subchannel 1"),
        ({}, GOOD.replace(power=[0.5, -0.1]), "not negative"),
        ({}, GOOD.replace(power=[np.nan, 0.1]), "must be finite"),
        ({}, GOOD.replace(power=[0.5, 0.5001]), "1.0001 W, over the power budget of 1 W"),
        ({}, GOOD.replace(power=[2, 0]), "over the power budget"),
        ({}, GOOD.replace(beamformer=[[1], [2]]), "4→1 has a beamformer of length 2"),
        ({}, GOOD.replace(combiner=[[np.nan], [1]]), "combiner of length nan"),
        ({}, GOOD.replace(combiner=np.eye(2)), "nodes have 1 antennas"),
        ({}, GOOD.replace(tx=[0, 4], rx=[5, 1]), "0→5 saves no computing"),
        ({"power_cap": 0.4}, GOOD, "power cap of 0.4 W"),
        ({"bits": [1, 1, 1, 1, 0, 1]}, GOOD, "4→1 has no bits"),
        ({"allowed": np.eye(6, k=-5, dtype=bool)}, GOOD, "4→1 is not an allowed pair"),
        ({"pinned": [(2, 3)]}, GOOD, "pinned pair 2→3 is missing"),
        ({"pinned": [(5, 3)]}, GOOD, "from the pinned pair 5→3"),
        ({"max_links": 1}, GOOD, "max_links is 1"),
        ({}, None, "expected a d2dsim.Plan, not NoneType"),
    ],
)
def test_the_broken_constraint_is_named(changes, plan, words):
    check_plan(SIX, GOOD)
    with pytest.raises(PlanError, match=words):
        check_plan(SIX.replace(**changes), plan)


def test_a_pin_overrides_the_mask_and_the_candidate_rule():
    problem = SIX.replace(pinned=[(0, 5)], allowed=np.zeros((6, 6), bool))
    check_plan(problem, scalar_plan([0, 5]))
    with pytest.raises(PlanError):
        check_plan(problem.replace(pinned=()), scalar_plan([0, 5]))


def test_price_refuses_links_that_make_no_sense():
    with pytest.raises(PlanError, match="does not exist"):
        price(SIX, GOOD.replace(tx=[10**9, 4]))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rx": [0]}, "rx needs a row for each link"),
        ({"tx": [5.5, 4]}, "tx must hold whole numbers"),
        ({"power": [1j, 1]}, "power must hold real numbers"),
        ({"beamformer": [1, 1]}, r"shape \(2, antennas\)"),
        ({"combiner": [[1], [1, 0]]}, "rectangular"),
    ],
)
def test_a_plans_arrays_must_fit_together(changes, words):
    with pytest.raises(PlanError, match=words):
        GOOD.replace(**changes)


def test_empty_lists_make_a_plan():
    plan = price(SIX, Plan([], [], [], [], [], []))
    assert plan.energy == SIX.local_energy
    assert plan.beamformer.shape == (0, 1)


def test_a_changed_plan_loses_its_price_and_a_pickled_one_keeps_it():
    plan = price(SIX, GOOD)
    assert math.isnan(plan.replace(power=[0.1, 0.1]).energy)
    copy = pickle.loads(pickle.dumps(plan))
    assert same(copy, plan)
    assert copy.energy == plan.energy
    assert not copy.power.flags.writeable
