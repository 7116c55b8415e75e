"""A node without antennas, such as a cloud, is in the problem but is never linked."""

import numpy as np
import pytest

from d2dsim.errors import InputError
from d2dsim.optimize import (
    PlanError,
    allocate,
    best_links,
    design_signals,
    lower_bound,
    random_problem,
    solve,
)
from d2dsim.optimize.bound import pair_gains
from tests.optimize.cases import OFFLOADING, start


def with_cloud(seed, streams=1):
    """Node 2 computes for nothing, and its part of the channel is padding that holds NaN."""
    counts = [3, 2, 0, 3, 1, 3, 3]
    problem = random_problem(7, 3, 2, seed, circuit_power=0.1, node_antennas=counts)
    channel, cpu_power = problem.channel.copy(), problem.cpu_power.copy()
    channel[2] = channel[:, 2] = np.nan
    cpu_power[2] = 0
    return problem.replace(channel=channel, cpu_power=cpu_power, streams=streams, bandwidth=1e7)


def without_cloud(problem):
    rest = np.flatnonzero(problem.node_antennas)
    names = ("bits", "cpu_rate", "cpu_power", "node_antennas", "streams")
    fields = {name: getattr(problem, name)[rest] for name in names}
    return problem.replace(channel=problem.channel[np.ix_(rest, rest)], **fields)


@pytest.mark.parametrize("streams", [1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_the_others_are_planned_as_without_it(seed, streams):
    problem = with_cloud(seed, streams)
    smaller = without_cloud(problem)
    assert lower_bound(problem) == pytest.approx(lower_bound(smaller), rel=1e-12)
    energies = [solve(each, "matching-wmmse").energy for each in (problem, smaller)]
    assert energies[0] == pytest.approx(energies[1], rel=1e-9)
    for optimizer in OFFLOADING:
        plan = solve(problem, optimizer, restarts=2)
        assert len(plan.tx) and 2 not in [*plan.tx, *plan.rx]
        assert lower_bound(problem) * (1 - 1e-12) <= plan.energy < np.inf


@pytest.mark.parametrize("method", ["greedy", "nlip"])
def test_its_beams_are_ignored(method):
    problem = with_cloud(0)
    signals = start(problem)
    expected = allocate(problem, method, **signals)
    signals["beamformer"][2] = signals["combiner"][2] = 0
    assert allocate(problem, method, **signals).energy == expected.energy < problem.local_energy


def test_it_cannot_be_linked_in_any_way():
    problem = with_cloud(0)
    for pairs in (problem.linkable, problem.candidates, pair_gains(problem)):
        assert pairs.any() and not pairs[2].any() and not pairs[:, 2].any()
    assert best_links(problem, [0, 0], [2, 1], [9.0, 1.0]).tolist() == [1]
    with pytest.raises(InputError, match="node 2, which has no antennas"):
        problem.replace(pinned=[(0, 2)])
    with pytest.raises(PlanError, match="node 2, which has no antennas"):
        design_signals(problem, [(2, 0)])


@pytest.mark.parametrize("optimizer", OFFLOADING)
def test_with_no_antennas_anywhere_everything_is_computed_locally(optimizer):
    problem = random_problem(4, 1, 1, circuit_power=0.1, node_antennas=0)
    assert solve(problem, optimizer).energy == lower_bound(problem) == problem.local_energy
