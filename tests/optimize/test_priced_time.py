import numpy as np
import pytest

from d2dsim.errors import InputError
from d2dsim.optimize import PlanError, check_plan, lower_bound, random_problem, solve
from tests.optimize.cases import same, scalar_plan, three_nodes
from tests.optimize.test_bound import least_joules_per_bit
from tests.reference.brute_force import matchings


def quick_but_dear(**changes):
    """Node 0 computes for 10 s and 1 J, and node 1 would for 1 s and 2 J.

    Sending takes 5 s and 5 J, so at the price β the link saves 4β - 6 J.
    """
    cpus = {"cpu_rate": [1e6, 10e6, 1e6], "cpu_power": [0.1, 2, 9]}
    return three_nodes(bits=[10e6, 0, 0], **cpus | changes)


@pytest.mark.parametrize(
    ("price", "link_s", "link_j", "objective"),
    [(1.4, 0, 0, 15), (2, 0, 0, 19), (2, 0.5, 0.5, 20.5), (2, 1.1, 0, 21), (2, np.inf, 0, 21)],
)
def test_a_link_that_costs_energy_is_opened_for_the_time_it_saves(price, link_s, link_j, objective):
    fixed = {"link_time": np.full((3, 3), link_s), "link_energy": np.full((3, 3), link_j)}
    problem = quick_but_dear(delay_price=price, **fixed)
    plan = solve(problem, "matching-wmmse")
    if objective < 1 + 10 * price:
        assert plan.pairs == [(0, 1)]
        assert (plan.energy, plan.history[-1]) == pytest.approx((7 + link_j, objective))
    else:
        assert plan.pairs == []
    assert lower_bound(problem) == pytest.approx(1)


def test_an_optimiser_may_use_a_dearer_helper_only_if_the_price_covers_it():
    check_plan(quick_but_dear(delay_price=0.12), scalar_plan([(0, 1)]))
    with pytest.raises(PlanError, match="its time at delay_price does not make up"):
        check_plan(quick_but_dear(delay_price=0.11), scalar_plan([(0, 1)]))
    with pytest.raises(InputError, match=r"link_time\[0, 1\] must be 0 or more seconds"):
        quick_but_dear(link_time=-np.ones((3, 3)))


def with_fixed_costs(seed):
    rng = np.random.default_rng(seed)
    energy, time = rng.uniform(0, 2, (2, 7, 7))
    return random_problem(7, 2, 3, seed, circuit_power=0.1, power_cap=1.0, noise=0.1).replace(
        cpu_power=10 ** rng.uniform(-1.5, 0.5, 7), link_energy=energy, link_time=time
    )


def test_matching_finds_the_best_of_all_pairings_when_each_link_has_a_subchannel():
    costing_energy = 0
    for seed in range(12):
        price = [0.3, 1, 5][seed % 3]
        problem = with_fixed_costs(seed).replace(delay_price=price)
        radio = problem.replace(circuit_power=0.1 + price)
        computing = problem.bits[:, None] / problem.cpu_rate * (problem.cpu_power + price)
        saving = {
            (t, r): computing[t, t]
            - computing[t, r]
            - problem.bits[t] * least_joules_per_bit(radio, t, r)[0]
            - problem.link_energy[t, r]
            - price * problem.link_time[t, r]
            for t, r in np.argwhere(~np.eye(7, dtype=bool)).tolist()
        }
        best = max(sum(saving[pair] for pair in pairs) for pairs in matchings(list(saving), 3))
        plan = solve(problem, "matching-wmmse")
        assert plan.history[-1] == pytest.approx(computing.trace() - best, rel=1e-8)
        assert lower_bound(problem) <= plan.energy
        costing_energy += (problem.compute_saving[plan.tx, plan.rx] < 0).sum()
    assert costing_energy


@pytest.mark.parametrize("optimizer", ["greedy-wmmse", "nlip-wmmse", "random-wmmse"])
@pytest.mark.parametrize("seed", range(3))
def test_the_papers_optimisers_and_the_bound_ignore_the_price(seed, optimizer):
    free = with_fixed_costs(seed)
    priced = free.replace(delay_price=5.0)
    assert (priced.candidates != free.candidates).any()
    assert same(*[solve(problem, optimizer, restarts=2) for problem in (free, priced)])
    assert lower_bound(priced) == lower_bound(free)
