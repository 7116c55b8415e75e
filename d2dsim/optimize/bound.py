"""An energy that no plan can beat, and the pairs behind it."""

import numpy as np

from d2dsim.errors import InputError
from d2dsim.optimize.arguments import Array
from d2dsim.optimize.pairing import best_matching
from d2dsim.optimize.problem import Problem
from d2dsim.optimize.units import airtime_of, survey_pairs


def lower_bound(problem: Problem) -> float:
    """Joules that no plan for `problem` can go below.

    Every pair is given a subchannel of its own, its top singular value and its cheapest power; the
    bound is the best matching of what they would then save. It respects pins, the mask, power caps
    and `max_links`, and ignores `delay_price`, which is never billed.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"lower_bound needs a d2dsim.Problem, not {type(problem).__name__}")
    tx, rx, radio = ideal_links(problem, problem.circuit_power / problem.power_budget)
    if len(tx) == 0:
        return problem.local_energy
    joules_per_bit = problem.joules_per_bit.copy()
    joules_per_bit[tx] = joules_per_bit[rx]
    return float((problem.bits * joules_per_bit).sum() + radio.sum())


def ideal_links(problem: Problem, overhead: float) -> tuple[Array, Array, Array]:
    """Senders, receivers and radio joules of the best undisturbed links, pins first."""
    pins, airtime = len(problem.pinned), airtime_of(problem)
    tx, rx = problem.candidates.nonzero()
    if pins:
        tx, rx = np.concatenate((problem.pins.T, (tx, rx)), axis=1)
    cost = survey_pairs(problem, tx, rx, overhead)
    if pins:
        cost[airtime[tx] == 0] = 0.0  # even a dead link sends no bits for nothing
    radio = airtime[tx] * cost
    saving = problem.compute_saving[tx, rx] - radio
    room = problem.most_links - pins
    rows = best_matching(problem.nodes, tx[pins:], rx[pins:], saving[pins:], room)
    if pins:
        rows = np.concatenate((np.arange(pins), pins + rows))
    return tx[rows], rx[rows], radio[rows]
