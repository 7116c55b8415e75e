from collections import Counter

import numpy as np
import pytest

from d2dsim.errors import InputError
from d2dsim.optimize import random_plan, random_problem, solve
from tests.optimize.cases import three_nodes


def test_local_never_offloads_and_refuses_pins():
    plan = solve(three_nodes(), "local")
    assert (plan.pairs, plan.energy) == ([], pytest.approx(16))
    with pytest.raises(InputError, match="pinned"):
        solve(three_nodes(pinned=[(2, 0)]), "local")


def test_random_pairs_are_uniform_and_point_to_the_cheaper_node():
    problem, rng = random_problem(4, 1, 2), np.random.default_rng(0)
    plans = [random_plan(problem, rng) for _ in range(900)]
    counts = Counter(frozenset(plan.pairs) for plan in plans)
    assert list(counts.values()) == pytest.approx([300] * 3, abs=50)
    assert np.mean([plan.subchannel for plan in plans]) == pytest.approx(0.5, abs=0.05)
    cost = problem.joules_per_bit
    assert all((cost[plan.tx] > cost[plan.rx]).all() for plan in plans)


def test_the_random_baseline_does_not_fall_back_on_local():
    problem = random_problem(bandwidth=1e4)
    plan = solve(problem, "random-wmmse")
    assert len(plan.pairs) == 5
    assert plan.energy > problem.local_energy
