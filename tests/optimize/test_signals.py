import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

from d2dsim.errors import InputError
from d2dsim.optimize import (
    PlanError,
    check_plan,
    design_signals,
    improve_signals,
    price,
    random_plan,
    random_problem,
    refresh_beams,
)
from tests.optimize.cases import delay, realistic, same
from tests.reference.greedy_wmmse import priced, wmmse

# Nodes, antennas, subchannels: links alone, in pairs, in crowds, and outnumbering the antennas.
SHAPES = [(6, 4, 9), (8, 5, 2), (12, 9, 1), (16, 3, 1), (10, 1, 1)]


def linked(nodes, antennas, subchannels, seed=0, **changes):
    problem = random_problem(nodes, antennas, subchannels, seed, **changes)
    return problem, random_plan(problem, np.random.default_rng(seed))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("noise", [100.0, 1.0, 1e-2])
@pytest.mark.parametrize("iterations", [1, 100])
def test_algorithm_2_agrees_with_numpy(shape, noise, iterations):
    problem, start = linked(*shape, noise=noise)
    links = start.tx, start.rx, start.subchannel
    beams = np.sqrt(start.power[:, None]) * start.beamformer
    expected = priced(problem, *links, *wmmse(problem, *links, beams, iterations))
    plan = improve_signals(problem, start, iterations=iterations)
    assert plan.power == pytest.approx(expected.power, rel=1e-6)
    assert plan.rate == pytest.approx(expected.rate, rel=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("noise", [100.0, 1.0, 1e-6])
@pytest.mark.parametrize("cap", [None, 0.9])
def test_no_step_raises_delay_or_breaks_the_budget(shape, noise, cap):
    problem, start = linked(*shape, noise=noise, power_cap=cap)
    plans = [improve_signals(problem, start, iterations=steps) for steps in range(15)]
    delays = np.array([delay(problem, plan) for plan in (start, *plans)])
    assert np.all(delays[1:] <= delays[:-1] * (1 + 1e-9))
    assert delays[-1] < delays[1]
    for plan in plans:
        check_plan(problem, plan)
        assert cap or plan.power.sum() == pytest.approx(problem.power_budget)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("changes", [{}, {"power_budget": 0.1}, {"power_cap": 0.05}])
def test_no_step_raises_energy(shape, changes):
    problem, start = linked(*shape, circuit_power=0.1, **changes)
    plans = [improve_signals(problem, start, "energy", steps) for steps in range(15)]
    energies = np.array([plan.communication_energy for plan in (start, *plans)])
    assert np.all(energies[1:] <= energies[:-1] * (1 + 1e-9))
    assert energies[-1] < energies[1]
    for plan in plans:
        check_plan(problem, plan)


# At 8 dB the paper's own measure of convergence stands still.
@pytest.mark.parametrize("decibels", [-40, 0, 8.05, 40, 90])
@pytest.mark.parametrize("seed", range(5))
def test_one_link_reaches_the_top_singular_value(decibels, seed):
    problem, start = linked(2, 6, 1, seed)
    top = np.linalg.norm(problem.channel[start.tx[0], start.rx[0]], 2) ** 2
    problem = problem.replace(noise=problem.power_budget * top / 10 ** (decibels / 10))
    best = problem.bandwidth * np.log2(1 + 10 ** (decibels / 10))
    assert improve_signals(problem, start).rate[0] == pytest.approx(best, rel=1e-3)
    assert design_signals(problem, start.pairs).rate[0] == pytest.approx(best, rel=1e-12)


@pytest.mark.parametrize("cap", [np.inf, 0.05])
def test_one_link_takes_its_cheapest_power(cap):
    problem, start = linked(2, 4, 1, circuit_power=0.1, delay_price=0.2, power_cap=cap)
    gain = np.linalg.norm(problem.channel[start.tx[0], start.rx[0]], 2) ** 2
    best = minimize_scalar(lambda p: (p + 0.3) / np.log1p(p * gain), bounds=(1e-3, 5)).x
    plan = design_signals(problem, start.pairs, objective="energy")
    assert plan.power[0] == pytest.approx(min(best, cap), rel=1e-4)


@pytest.mark.parametrize("objective", ["delay", "energy"])
@pytest.mark.parametrize("cap", [5.0, 0.2, [0.1, 5, 0.6, 5, 5, 5]])
@pytest.mark.parametrize(("antennas", "subchannels"), [(1, 1), (2, 1), (2, 3)])
def test_a_general_solver_finds_no_better_powers(objective, cap, antennas, subchannels):
    pairs = [(0, 1), (2, 3), (4, 5)]
    problem = random_problem(
        6, antennas, subchannels, 3, pinned=pairs, power_budget=1.0, circuit_power=0.5
    ).replace(power_cap=cap)
    plan = design_signals(problem, pairs, objective=objective)

    def cost(power):
        trial = price(problem, plan.replace(power=power))
        return delay(problem, trial) if objective == "delay" else trial.communication_energy

    best = minimize(
        cost,
        plan.power,
        bounds=[(1e-3, most) for most in problem.max_power[plan.tx]],
        constraints={"type": "ineq", "fun": lambda power: 1 - power.sum()},
    )
    assert cost(plan.power) == pytest.approx(best.fun, rel=1e-3)


@pytest.mark.parametrize("objective", ["delay", "energy"])
def test_real_magnitudes_give_the_same_rates(objective):
    problem, start = linked(12, 3, 2, circuit_power=0.1, noise=0.1)
    real = problem.replace(channel=problem.channel * 1e-6, noise=1e-13)
    expected = improve_signals(problem, start, objective).rate
    assert improve_signals(real, start, objective).rate == pytest.approx(expected, rel=1e-6)


def test_a_dead_link_leaves_the_budget_to_the_others():
    problem = random_problem(6, 3, 1)
    channel = problem.channel.copy()
    channel[0, 1] = 0
    plan = design_signals(problem.replace(channel=channel), [(0, 1), (2, 3), (4, 5)])
    assert (plan.rate[0], plan.power[0], plan.energy) == (0, 0, np.inf)
    assert plan.rate[1:] == pytest.approx(design_signals(problem, [(2, 3), (4, 5)]).rate, rel=1e-3)


def test_a_start_that_is_not_heard_is_replaced():
    problem, start = linked(2, 2, 1, channel=np.tile(np.diag([0, 1]), (2, 2, 1, 1)))
    plan = improve_signals(problem, start.replace(beamformer=[[1, 0]]))
    assert plan.rate[0] == pytest.approx(1e6 * np.log2(6))


@pytest.mark.parametrize("objective", ["delay", "energy"])
def test_a_refresh_depends_only_on_the_matrices_of_its_links(objective):
    problem, old = linked(10, 4, 2, circuit_power=0.1)
    channel = random_problem(10, 4, 2, seed=1).channel.copy()
    sender, receiver = (old.subchannel[:, None] == old.subchannel).nonzero()
    used = old.tx[sender], old.rx[receiver]
    channel[used] = problem.channel[used]
    plan = refresh_beams(problem, old, objective)
    assert same(plan, refresh_beams(problem.replace(channel=channel), old, objective))
    assert (plan.pairs, plan.subchannel.tolist()) == (old.pairs, old.subchannel.tolist())
    assert plan.energy < old.energy


@pytest.mark.parametrize("objective", ["delay", "energy"])
@pytest.mark.parametrize("idle", [slice(0, 2), slice(None)])
def test_links_without_bits_get_usable_beams(objective, idle):
    problem, old = linked(10, 4, 2, circuit_power=0.1)
    bits = problem.bits.copy()
    bits[old.tx[idle]] = 0
    plan = refresh_beams(problem.replace(bits=bits), old, objective)
    assert plan.rate.min() > 0.2 * plan.rate.max()


@pytest.mark.parametrize("objective", ["delay", "energy"])
@pytest.mark.parametrize("seed", range(12))
def test_any_pairs_get_a_usable_plan_whatever_they_save(objective, seed):
    problem = random_problem(8, 4, 2, seed, circuit_power=0.1, power_cap=1.5)
    problem = realistic(problem, seed) if seed % 2 else problem
    order = np.argsort(problem.joules_per_bit)
    pairs = np.column_stack((order[:4], order[4:]))  # every helper is dearer than its sender
    bits = problem.bits.copy()
    idle = order[: 1 + seed % 4]
    bits[idle] = 0
    problem = problem.replace(bits=bits)
    plan = design_signals(problem, pairs, objective=objective)
    with pytest.raises(PlanError):
        check_plan(problem, plan)
    bits[idle] = min(bits[bits > 0][np.isin(np.flatnonzero(bits), order[:4])], default=1e6)
    busy = design_signals(problem.replace(bits=bits), pairs, objective=objective)
    for result in (plan, refresh_beams(problem, plan, objective)):
        check_plan(problem, result, any_pair=True)
        assert np.isfinite(result.energy)
        assert result.rate == pytest.approx(busy.rate, rel=1e-6)
        assert result.rate.min() > 0.1 * problem.bandwidth


def test_links_that_disturb_each_other_are_kept_apart():
    channel = np.zeros((8, 8, 1, 1))
    channel[[0, 2, 4, 6], [1, 3, 5, 7]] = channel[0, 5] = channel[6, 3] = 1
    problem = random_problem(8, 1, 2, channel=channel, bits=[4, 0, 3, 0, 2, 0, 1, 0])
    plan = design_signals(problem, [(0, 1), (2, 3), (4, 5), (6, 7)])
    assert plan.subchannel.tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        (([(0, 9)],), PlanError, "does not exist"),
        (([0, 1],), PlanError, r"list of \(tx, rx\)"),
        (([(0, 1)], [7]), PlanError, "subchannel 7"),
        (([(0, 1)], None, "speed"), InputError, "objective"),
        (([(0, 1)], None, "energy"), InputError, "circuit_power or delay_price"),
    ],
)
def test_bad_arguments_are_named(arguments, error, words):
    with pytest.raises(error, match=words):
        design_signals(random_problem(4), *arguments)


@pytest.mark.parametrize("noise", [1e8, 1e3, 1.0, 1e-9, 1e-18])
@pytest.mark.parametrize("seed", range(12))
def test_a_rate_cap_that_is_never_reached_changes_no_design(noise, seed):
    problem, start = linked(8, 4, 9, seed, noise=noise, snr_gap=1 + seed % 3)
    start = start.replace(subchannel=np.arange(len(start.tx)))
    never_reached = problem.replace(max_spectral_efficiency=500)
    free, capped = (improve_signals(each, start) for each in (problem, never_reached))
    assert free.power == pytest.approx(capped.power, rel=1e-6)
    assert free.rate == pytest.approx(capped.rate, rel=1e-6)
