import numpy as np
import pytest

from d2dsim.errors import InputError
from d2dsim.optimize import lower_bound, price, random_problem, solve
from tests.optimize.cases import delay


@pytest.mark.parametrize("cap", [None, 0.02])
@pytest.mark.parametrize("seed", range(5))
def test_meets_the_bound_when_each_link_has_a_subchannel(seed, cap):
    problem = random_problem(14, 4, 7, seed, circuit_power=0.1, power_cap=cap, pinned=[(0, 1)])
    assert solve(problem, "matching-wmmse").energy == pytest.approx(lower_bound(problem), rel=1e-10)


def test_is_close_to_the_bound_and_well_below_the_papers_method():
    problems = [random_problem(seed=seed, circuit_power=0.1) for seed in range(50)]

    def over_bound(optimizer):
        return np.mean([solve(p, optimizer).energy / lower_bound(p) for p in problems])

    assert over_bound("matching-wmmse") < 1.003
    assert over_bound("greedy-wmmse") > 1.15


def test_local_search_only_ever_helps():
    gains = []
    for seed in range(10):
        problem = random_problem(30, 3, 2, seed, circuit_power=0.1)
        plain, searched = (solve(problem, "matching-wmmse", work_limit=n) for n in (0, 500))
        assert np.all(np.diff(searched.history) < 0)
        assert searched.history[-1] == pytest.approx(searched.energy, rel=1e-10)
        gains.append(plain.energy - searched.energy)
    assert min(gains) >= 0
    assert np.median(gains) > 0


@pytest.mark.parametrize("changes", [{}, {"power_budget": 0.05}, {"noise": 1e-4}])
@pytest.mark.parametrize("seed", range(10))
def test_every_link_that_stays_saves_energy(seed, changes):
    problem = random_problem(24, 1, 1, seed, circuit_power=0.3, **changes)
    plan = solve(problem, "matching-wmmse", work_limit=0)
    radio = problem.bits[plan.tx] * (plan.power + 0.3) / plan.rate
    assert np.all(problem.compute_saving[plan.tx, plan.rx] > radio)
    assert plan.energy <= problem.local_energy


@pytest.mark.parametrize("streams", [1, 3])
def test_delay_price_acts_as_radio_and_cpu_power_but_is_not_billed(streams):
    problem = random_problem(circuit_power=0.125, streams=streams)
    plan = solve(problem, "matching-wmmse", delay_price=0.25)
    dearer = {"circuit_power": 0.375, "cpu_power": problem.cpu_power + 0.25}
    twin = solve(problem.replace(**dearer), "matching-wmmse")
    assert plan.pairs == twin.pairs
    assert plan.power == pytest.approx(twin.power)
    assert plan.history[-1] == pytest.approx(twin.energy)
    assert plan.energy == price(problem, plan).energy
    frugal = solve(problem, "matching-wmmse")
    assert frugal.energy < plan.energy
    assert delay(problem, frugal) > delay(problem, plan)


def test_needs_circuit_power_or_a_delay_price():
    with pytest.raises(InputError, match="circuit_power or delay_price"):
        solve(random_problem(), "matching-wmmse")
    assert solve(random_problem(delay_price=0.1), "matching-wmmse").pairs
