from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from d2dsim.errors import InputError
from d2dsim.optimize import PlanError, load_optimizer, lower_bound, price, random_problem, solve
from d2dsim.optimize.solving import OPTIMIZERS
from tests.optimize.cases import OFFLOADING, constrained, hostile, same, scalar_plan, three_nodes


@pytest.mark.parametrize("optimizer", OFFLOADING)
@pytest.mark.parametrize("make", [constrained, hostile])
def test_plans_keep_every_constraint_and_never_beat_the_bound(optimizer, make):
    for seed in range(150):
        problem = make(seed)
        plan = solve(problem, optimizer, seed, restarts=2)
        assert plan.energy >= lower_bound(problem) * (1 - 1e-12), seed
        assert plan.energy == price(problem, plan).energy
        assert not np.isnan([*plan.rate, *plan.history, *plan.restart_energies]).any()
        assert np.linalg.norm([plan.beamformer, plan.combiner], axis=2) == pytest.approx(1)
        assert plan.power.sum() <= problem.power_budget * (1 + 1e-12)
        assert np.all(plan.power <= problem.max_power[plan.tx] * (1 + 1e-12))
        assert len(plan.pairs) <= problem.most_links
        assert set(problem.pinned) <= set(plan.pairs)
        for t, r in set(plan.pairs) - set(problem.pinned):
            assert problem.allowed is None or problem.allowed[t, r]
            assert problem.bits[t] > 0
        if not problem.pinned and optimizer != "random-wmmse":
            assert plan.energy <= problem.local_energy


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
@pytest.mark.parametrize(
    ("nodes", "changes"),
    [
        (1, {}),
        (6, {"bits": 0}),
        (6, {"cpu_rate": 1e6, "cpu_power": 1.0}),
        (6, {"channel": np.zeros((6, 6, 2, 2))}),
        (6, {"allowed": np.zeros((6, 6), bool)}),
        (6, {"max_links": 0}),
        (6, {"power_cap": 0}),
    ],
)
def test_with_nothing_to_gain_all_stays_local(optimizer, nodes, changes):
    problem = random_problem(nodes, 2, 10**9, circuit_power=0.1, **changes)
    plan = solve(problem, optimizer)
    assert plan.energy == problem.local_energy == lower_bound(problem)
    assert plan.beamformer.shape == (0, 2)


@pytest.mark.parametrize("optimizer", OFFLOADING)
def test_a_dead_pin_does_not_spoil_the_other_links(optimizer):
    problem = random_problem(circuit_power=0.1, pinned=[(0, 1)])
    channel = problem.channel.copy()
    channel[0, 1] = 0
    plan = solve(problem.replace(channel=channel), optimizer)
    assert plan.energy == np.inf
    assert np.count_nonzero(plan.rate) == len(plan.pairs) - 1 > 0


@pytest.mark.parametrize("optimizer", OFFLOADING)
def test_units_and_the_diagonal_do_not_matter(optimizer):
    problem = random_problem(circuit_power=0.1)
    channel = problem.channel * 1e-6
    channel[range(10), range(10)] = np.inf
    real = problem.replace(channel=channel, noise=1e-12, bits=problem.bits * 1e-6)
    assert solve(real, optimizer).energy * 1e6 == pytest.approx(solve(problem, optimizer).energy)


@pytest.mark.parametrize("optimizer", OFFLOADING)
def test_a_seed_repeats_whatever_ran_before_or_beside_it(optimizer):
    problem = random_problem(12, 3, 2, circuit_power=0.1)
    first = solve(problem, optimizer, 7)

    def after_another(seed):
        solve(hostile(seed), optimizer, restarts=1)
        return solve(problem, load_optimizer(optimizer), np.random.default_rng(7))

    with ThreadPoolExecutor(2) as threads:
        assert all(same(plan, first) for plan in threads.map(after_another, range(6)))


def test_a_users_figures_are_not_trusted():
    def boastful(problem, rng):
        return scalar_plan([2, 0]).replace(
            rate=[1e12], communication_energy=0.0, computation_energy=0.0
        )

    plan = solve(three_nodes(), boastful)
    assert (plan.energy, plan.rate[0]) == pytest.approx((12, 2e6))


def test_a_users_bad_plan_is_named_with_its_author():
    def loud(problem, rng):
        return scalar_plan([2, 0], power=2.0)

    with pytest.raises(PlanError, match=r"'loud'.*power budget"):
        solve(three_nodes(), loud)
    with pytest.raises(PlanError, match="not list"):
        solve(three_nodes(), lambda problem, rng: [(2, 0)])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"optimizer": "gredy"}, "did you mean 'greedy-wmmse'"),
        ({"optimizer": 3}, "name or a function"),
        ({"optimizer": lambda problem: None}, "two arguments"),
        ({"seed": -1}, "seed"),
        ({"seed": None}, "seed"),
        ({"restarts": 0}, "restarts"),
        ({"restarts": 10**9}, "at most 10,000"),
        ({"delay_price": -1}, "delay_price"),
        ({"work_limit": 0.5}, "work_limit"),
        ({"problem": {}}, "Problem"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        solve(**({"problem": three_nodes()} | arguments))
