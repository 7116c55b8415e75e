"""`matching-wmmse`: the bound's pairs, signals that minimise energy, and a local search."""

import numpy as np

from d2dsim.optimize.arguments import Array, filled, read_only
from d2dsim.optimize.bound import best_offers, ideal_offers
from d2dsim.optimize.kernels.layout import Signals, new_signals, scratch
from d2dsim.optimize.kernels.search import DROPPED, Assignment, Links, search
from d2dsim.optimize.plan import Plan, annotated
from d2dsim.optimize.pricing import bill
from d2dsim.optimize.problem import Problem
from d2dsim.optimize.signals import choose_subchannels, overhead_of
from d2dsim.optimize.units import (
    airtime_of,
    plan_of,
    power_caps,
    scale_channels,
    subchannels_for,
    survey_pairs,
)


def matching_wmmse(
    problem: Problem, rng: np.random.Generator, work_limit: int | None = None
) -> Plan:
    """Start from the pairs of `lower_bound`, then drop, move and swap links while that helps.

    Where senders that share a helper disturb each other too much, the pairs of one stream are
    searched as well, so that more streams never do worse than one.

    The objective is energy plus `delay_price` times the seconds spent sending and computing, with
    those of `link_time`. So a link may cost energy, if it saves enough time.

    Draws nothing from `rng`. `work_limit` is the number of WMMSE steps that a search may spend.
    The plan's history holds the objective, delay price included, after each change that helped.
    Raises `InputError` if `circuit_power` and `delay_price` are both 0.
    """
    overhead = overhead_of(problem, "energy")
    offers = ideal_offers(problem, overhead, priced=True)
    rows, _ = best_offers(problem, offers, problem.free_streams)
    plan = _search_from(problem, offers.tx[rows], offers.rx[rows], overhead, work_limit)
    if not problem.shares_helpers or len(set(offers.rx[rows].tolist())) == len(rows):
        return plan
    pins, saving = len(problem.pinned), offers.saving.copy()
    for _, helper in problem.pinned:
        saving[pins:][offers.rx[pins:] == helper] = 0.0
    rows, _ = best_offers(problem, offers._replace(saving=saving), filled(problem.nodes, 1))
    # As in the search, a dead pin spoils every plan alike.
    tx, rx, radio = offers.tx[rows], offers.rx[rows], offers.radio[rows]
    least = _local_cost(problem) - _worth(problem, tx, rx).sum() + radio[radio < np.inf].sum()
    if least >= plan.history[-1]:
        return plan
    rival = _search_from(problem, tx, rx, overhead, work_limit)
    return rival if len(rival.history) and rival.history[-1] < plan.history[-1] else plan


def _local_cost(problem: Problem) -> float:
    """The objective of a plan without links."""
    seconds = float((problem.work / problem.cpu_rate).sum())
    return problem.local_energy + problem.delay_price * seconds


def _worth(problem: Problem, tx: Array, rx: Array) -> Array:
    """What each link takes off the objective, before its radio is paid for."""
    worth = problem.work[tx] * (problem.cost_per_bit[tx] - problem.cost_per_bit[rx])
    if problem.link_cost is None:
        return worth
    # Only a pin can have an infinite cost, and that is the same in every plan.
    cost = problem.link_cost[tx, rx]
    return worth - np.where(cost < np.inf, cost, 0.0)


def _search_from(
    problem: Problem, tx: Array, rx: Array, overhead: float, work_limit: int | None
) -> Plan:
    count, antennas = len(tx), problem.antennas
    if count == 0:
        return bill(problem, Plan.empty(antennas))
    channels = scale_channels(problem, tx, rx)
    matched = new_signals(len(problem.layers) * count, antennas)
    least_cost = survey_pairs(problem, tx, rx, overhead, matched)
    subchannels = subchannels_for(problem, count)
    links = Links(
        _worth(problem, tx, rx),
        airtime_of(problem)[tx],
        power_caps(problem)[tx],
        least_cost,
        matched,
        len(problem.pinned),
        subchannels,
        overhead,
        _local_cost(problem),
        channels.most_nats,
    )
    trial = Assignment(
        choose_subchannels(problem, channels, problem.bits[tx], matched, overhead),
        new_signals(count, antennas),
    )
    kept = Assignment(np.empty(count, np.int64), new_signals(count, antennas))
    history = np.empty(256)
    changes = search(
        channels,
        links,
        kept,
        trial,
        _default_work(count, len(set(rx.tolist())), min(subchannels, count), antennas)
        if work_limit is None
        else work_limit,
        np.empty((3, count), np.int64),
        np.zeros((4, count)),
        history,
        scratch(count, antennas),
    )
    table, signals = np.array([tx, rx, kept.band]), kept.signals
    if DROPPED in kept.band.tolist():
        used = kept.band != DROPPED
        table, signals = table[:, used], Signals(*(rows[used] for rows in signals))
    return annotated(
        bill(problem, plan_of(problem, table, signals)),
        history=read_only(history[:changes]),
        objective="energy",
        delay_price=problem.delay_price,
    )


def _default_work(links: int, helpers: int, subchannels: int, antennas: int) -> int:
    """More for more links, until the cost of a step, which grows as their square, takes over.

    Links that share helpers get less, since their search levels off sooner.
    """
    step_cost = links * links / subchannels * max(4, antennas)
    return int(min(links * (links + helpers) / 4 + 15, 3e6 / step_cost))
