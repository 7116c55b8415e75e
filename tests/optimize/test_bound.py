import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from d2dsim.optimize import lower_bound, random_problem
from d2dsim.optimize.pairing import _match_many, best_matching
from tests.optimize.cases import constrained, three_nodes
from tests.reference.brute_force import feasible_matchings, matchings


def best_saving(problem, t, r):
    gain = np.linalg.norm(problem.channel[t, r], 2) ** 2 / problem.noise

    def joules_per_bit(log_power):
        power = np.exp(log_power)
        return (power + problem.circuit_power) / (problem.bandwidth * np.log2(1 + power * gain))

    top = np.log(problem.max_power[t])
    inside = minimize_scalar(joules_per_bit, bounds=(top - 15, top), options={"xatol": 1e-8}).fun
    cost = problem.cpu_power / problem.cpu_rate
    return problem.bits[t] * (cost[t] - cost[r] - min(inside, joules_per_bit(top)))


@pytest.mark.parametrize("seed", range(30))
def test_equals_the_best_of_all_matchings(seed):
    problem = constrained(seed).replace(noise=10.0 ** (1 - seed % 6))
    options = list(feasible_matchings(problem))
    saving = {pair: best_saving(problem, *pair) for pair in set().union(*options)}
    best = max(sum(saving[pair] for pair in pairs) for pairs in options)
    assert lower_bound(problem) == pytest.approx(problem.local_energy - best, rel=1e-10)


@pytest.mark.parametrize(
    "matrix",
    [
        np.diag([1.0, 2.0, 3.0]),
        np.eye(4),
        np.ones((3, 3)),
        np.array([[0, 0], [1j, 0]]),
        np.diag([1, 1 + 1e-9, 0.5]) @ np.fft.fft(np.eye(3)),
        np.kron(np.diag([1, 2]), np.array([[1, 2], [3, 1]])),
        *(random_problem(2, antennas).channel[0, 1] for antennas in (1, 2, 5, 16, 64)),
    ],
)
def test_without_circuit_power_a_bit_costs_ln2_over_bandwidth_and_gain(matrix):
    problem = three_nodes(channel=np.tile(matrix, (3, 3, 1, 1)), pinned=[(2, 0)])
    radio = 10e6 * np.log(2) / (1e6 * np.linalg.norm(matrix, 2) ** 2)
    assert lower_bound(problem) - 7 == pytest.approx(radio, rel=1e-11)


def test_a_dead_pin_is_infinite_only_if_it_has_bits():
    dead = three_nodes(channel=np.zeros((3, 3, 1, 1)))
    assert lower_bound(dead) == dead.local_energy
    assert lower_bound(dead.replace(pinned=[(2, 0)])) == np.inf
    assert lower_bound(dead.replace(pinned=[(2, 0)], bits=[10e6, 10e6, 0])) == pytest.approx(6)


@pytest.mark.parametrize("seed", range(20))
def test_both_matching_algorithms_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    nodes, most = int(rng.integers(2, 9)), int(rng.integers(1, 5))
    tx, rx = np.tril_indices(nodes, -1)
    saving = rng.uniform(0.1, 1, len(tx)) * 10.0 ** rng.integers(-12, 9)
    value = dict(zip(zip(tx, rx, strict=True), saving, strict=True))
    best = max(sum(value[pair] for pair in pairs) for pairs in matchings(list(value), most))
    for chosen in (best_matching(nodes, tx, rx, saving, most), _match_many(tx, rx, saving, most)):
        assert saving[chosen].sum() / best == pytest.approx(1, abs=1e-14)
