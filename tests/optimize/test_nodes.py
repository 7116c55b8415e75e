"""Nodes that differ in their antennas, and in the work that their bits need."""

import pickle

import numpy as np
import pytest

from d2dsim.errors import InputError
from d2dsim.optimize import (
    PlanError,
    allocate,
    design_signals,
    lower_bound,
    price,
    random_problem,
    solve,
)
from d2dsim.optimize.bound import pair_gains
from tests.optimize.cases import (
    OFFLOADING,
    diverse,
    realistic,
    same,
    scalar_plan,
    start,
    three_nodes,
    zero_padded,
)


@pytest.mark.parametrize("optimizer", OFFLOADING)
def test_padding_changes_nothing_and_is_never_read(optimizer):
    small = random_problem(8, 2, 2, circuit_power=0.1, streams=2)
    channel = np.full((8, 8, 9, 9), np.nan, complex)
    channel[..., :2, :2] = small.channel
    plan = solve(small.replace(channel=channel, node_antennas=2), optimizer, restarts=2)
    cut = plan.replace(beamformer=plan.beamformer[:, :2], combiner=plan.combiner[:, :2])
    assert len(plan.tx) > 1
    assert same(price(small, cut), solve(small, optimizer, restarts=2))


@pytest.mark.parametrize("objective", ["delay", "energy"])
def test_signals_for_real_antennas_equal_those_for_a_channel_padded_with_zeros(objective):
    for seed in range(30):
        problem = realistic(diverse(seed, 9), seed).replace(max_spectral_efficiency=None)
        pairs = solve(problem, "random-wmmse", restarts=1).pairs
        plan, dense = (
            design_signals(p, pairs, None, objective) for p in (problem, zero_padded(problem))
        )
        assert plan.energy == pytest.approx(dense.energy, rel=1e-6), seed


def test_gains_are_those_of_the_rectangular_matrices():
    antennas = [16, 2, 5, 1]
    problem = random_problem(4, 16, node_antennas=antennas)
    for (t, r), gain in np.ndenumerate(pair_gains(problem)):
        matrix = problem.channel[t, r, : antennas[r], : antennas[t]]
        assert gain == pytest.approx(np.linalg.norm(matrix, 2) ** 2 * (t != r), rel=1e-10)
        assert np.count_nonzero(problem.channel[t, r]) == matrix.size


@pytest.mark.parametrize(("name", "node"), [("beamformer", 1), ("combiner", 0)])
def test_weight_on_a_missing_antenna_is_refused(name, node):
    problem = random_problem(3, 3, node_antennas=[2, 1, 3])
    beam = np.eye(3)[[2 - node]]
    with pytest.raises(PlanError, match=f"{name} with weight on an antenna that node {node} lacks"):
        price(problem, design_signals(problem, [(1, 0)]).replace(**{name: beam}))
    signals = start(problem)
    signals[name][node] = beam
    with pytest.raises(InputError, match=rf"{name}\[{node}\] has weight on an antenna"):
        allocate(problem, **signals)


def test_a_bad_entry_among_real_antennas_is_named():
    problem = random_problem(3, 3, node_antennas=[2, 1, 3])
    channel = problem.channel.copy()
    channel[0, 1, 1, 0] = channel[2, 1, 0, 2] = np.nan
    with pytest.raises(InputError, match=r"channel\[2, 1\] holds NaN"):
        problem.replace(channel=channel)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("node_antennas", value) for value in (-1, 2, [1, 1], [1, 1, 2], 0.5)),
        *(("work_per_bit", value) for value in (-1.0, np.inf, [1, np.nan, 1], [1, 1], None)),
    ],
)
def test_bad_values_are_named(name, value):
    with pytest.raises(InputError, match=name):
        three_nodes(**{name: value})


def test_defaults_follow_a_new_channel_and_given_values_stay():
    wider = np.ones((4, 4, 2, 2))
    problem = three_nodes().replace(channel=wider, bits=1, cpu_rate=1, cpu_power=1)
    assert (problem.node_antennas.tolist(), problem.streams.tolist()) == ([2] * 4, [1] * 4)
    copy = pickle.loads(pickle.dumps(problem.replace(node_antennas=1, work_per_bit=3)))
    assert (copy.node_antennas.tolist(), copy.local_energy) == ([1] * 4, 12)


def test_work_is_computed_and_bits_are_sent():
    problem = three_nodes(work_per_bit=[1, 2, 3])
    assert problem.local_energy == pytest.approx(1 + 2 * 5 + 3 * 10)
    assert problem.compute_saving[2, 0] == pytest.approx(3 * 9)
    plan = price(problem, scalar_plan([(2, 0)]))
    assert (plan.communication_energy, plan.computation_energy) == pytest.approx((5, 1 + 10 + 3))
    assert not problem.replace(work_per_bit=0).candidates.any()


@pytest.mark.parametrize("optimizer", OFFLOADING)
def test_twice_the_work_is_half_the_speed(optimizer):
    problem = random_problem(8, 2, 2, circuit_power=0.1)
    heavy, slow = problem.replace(work_per_bit=2), problem.replace(cpu_rate=problem.cpu_rate / 2)
    plans = [solve(each, optimizer, restarts=2) for each in (heavy, slow)]
    assert same(*plans)
    assert (plans[0].energy, lower_bound(heavy)) == (plans[1].energy, lower_bound(slow))


@pytest.mark.parametrize("optimizer", OFFLOADING[:3])
def test_the_sender_with_more_work_gets_the_helper(optimizer):
    assert solve(three_nodes(circuit_power=0.1), optimizer).pairs == [(2, 0)]
    assert solve(three_nodes(circuit_power=0.1, work_per_bit=[1, 5, 1]), optimizer).pairs == [
        (1, 0)
    ]
