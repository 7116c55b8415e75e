"""An energy that no plan can beat, and the pairs behind it."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.errors import InputError
from d2dsim.optimize.arguments import Array, as_pairs, counting
from d2dsim.optimize.kernels.layout import new_signals
from d2dsim.optimize.pairing import choose_links
from d2dsim.optimize.pricing import link_energy_of
from d2dsim.optimize.problem import Problem
from d2dsim.optimize.units import airtime_of, survey_pairs


class Offers(NamedTuple):
    """The pins and then the candidates, each with its energy when there is no interference."""

    tx: Array
    rx: Array
    radio: Array  # joules
    saving: Array  # joules: the problem's `link_saving` or `priced_saving`, less `radio`


def lower_bound(problem: Problem) -> float:
    """Return an energy in joules that no plan for `problem` can go below.

    Use it to judge how far a plan may be from the best one.

    Every pair is given its best subchannel to itself, its top singular value and its cheapest
    power; the bound is the best choice of pairs for what they would then save, or its linear
    relaxation if that choice takes too long to prove. It respects streams, pins, the mask, power
    caps, `max_links`, `link_energy` and the law of rates, and ignores `delay_price`, which is never
    billed. Raises `InputError` if `problem` is not a `Problem`.

    Example:
        >>> problem = d2dsim.optimize.random_problem(nodes=6, seed=1)
        >>> d2dsim.lower_bound(problem) <= d2dsim.solve(problem).energy <= problem.local_energy
        True
    """
    if not isinstance(problem, Problem):
        raise InputError(f"lower_bound needs a d2dsim.Problem, not {type(problem).__name__}")
    offers = ideal_offers(problem, problem.circuit_power / problem.power_budget)
    rows, doubt = best_offers(problem, offers, problem.free_streams)
    tx, rx, radio = offers.tx[rows], offers.rx[rows], offers.radio[rows]
    if len(tx) == 0:
        return problem.local_energy
    joules_per_bit = problem.joules_per_bit.copy()
    joules_per_bit[tx] = joules_per_bit[rx]
    communication = radio.sum() + link_energy_of(problem, tx, rx)
    return float((problem.work * joules_per_bit).sum() + communication - doubt)


def cheapest_radio_energy(problem: Problem, tx: ArrayLike, rx: ArrayLike) -> tuple[Array, Array]:
    """Each pair's least radio joules a bit when undisturbed, and the bit/s at which it is reached.

    The pair has its best subchannel and its top singular value, within its sender's power cap and
    the law of rates. Circuit power counts and `delay_price` does not; nor do bits, pins, the
    mask or `link_energy`. A dead pair costs infinity at a rate of 0. Without circuit power the
    least is approached as the rate falls to 0.

    Raises:
        InputError: unless `tx` and `rx` are lists of one length that pair different nodes.
    """
    senders, receivers = as_pairs(tx, rx, problem.nodes)
    overhead = problem.circuit_power / problem.power_budget
    matched = new_signals(len(problem.layers) * len(senders), problem.antennas)
    cost = survey_pairs(problem, senders, receivers, overhead, matched)
    best = (cost.argmin(axis=0), np.arange(len(senders))) if len(cost) > 1 else 0
    joules = cost[best] * (problem.power_budget * math.log(2) / problem.bandwidth)
    if overhead == 0:
        return joules, np.zeros(len(senders))
    watts = matched.power.reshape(cost.shape)[best] * problem.power_budget
    return joules, (watts + problem.circuit_power) / joules


def pair_gains(problem: Problem) -> Array:
    """(K, K): each pair's SNR over the gap for one watt, on its best subchannel and beams."""
    gains, (tx, rx) = np.zeros((problem.nodes,) * 2), np.nonzero(~np.eye(problem.nodes, dtype=bool))
    gains[tx, rx] = 1 / survey_pairs(problem, tx, rx, 0.0).min(axis=0) / problem.power_budget
    return gains


def ideal_offers(problem: Problem, overhead: float, *, priced: bool = False) -> Offers:
    """What each pair would save at its cheapest power, with `overhead` as a share of the budget.

    That is energy alone, unless time is `priced` too.
    """
    pins, airtime = len(problem.pinned), airtime_of(problem)
    tx, rx = (problem.candidates if priced else problem.energy_candidates).nonzero()
    saving = problem.priced_saving if priced else problem.link_saving
    if pins:
        tx, rx = np.concatenate((problem.pins.T, (tx, rx)), axis=1)
    cost = reduce(np.minimum, survey_pairs(problem, tx, rx, overhead))
    if pins:
        cost[airtime[tx] == 0] = 0.0  # even a dead link sends no bits for nothing
    radio = airtime[tx] * cost
    return Offers(tx, rx, radio, saving[tx, rx] - radio)


def best_offers(problem: Problem, offers: Offers, streams: Array) -> tuple[Array, float]:
    """The rows of the pins and of the best others within these free `streams`.

    Also returns the joules that a better choice might still save, which are 0 if there is none.
    """
    pins = len(problem.pinned)
    tx, rx, _, saving = offers
    if pins:
        tx, rx, saving = tx[pins:], rx[pins:], saving[pins:]
    rows, doubt = choose_links(streams, tx, rx, saving, problem.most_links - pins, distinct=True)
    return np.concatenate((counting(pins), pins + rows)) if pins else rows, doubt
