"""The search behind `tune`: intervals race on shared seeds, and only contenders run on.

It knows nothing of simulations, so that it can be tested on functions with a known best.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from d2dsim.errors import InputError
from d2dsim.study.analysis.statistics import Floats, MeanInterval, choose, mean_interval

__all__ = [
    "FIRST_ROUND",
    "Race",
    "Standing",
    "first_intervals",
    "paired_difference",
    "race",
    "standings",
]

#: For each interval, a (replications, 2) array of energy and delay. NaN marks a failed run.
Samples = Mapping[float, Floats]

FIRST_ROUND = 6
_GROWTH = 1.4
# Ratios of neighbouring intervals: at the start, the widest left beside the leader, the finest.
_COARSE, _WIDE, _FINE = 2.2, 1.6, 1.1
_MOST_FIRST_INTERVALS = 9


@dataclass(frozen=True)
class Standing:
    """One interval's estimates. Its means are carried over, by paired differences, to the seeds
    of the interval with the most runs, since different seeds are not comparable.
    """

    energy: float
    delay: float
    delay_margin: float
    stable: bool

    def keeps(self, delay_limit: float) -> bool:
        """Whether it may be the answer."""
        return self.stable and not self.delay > delay_limit


@dataclass(frozen=True)
class Race:
    """How the search ended. `regret` is the most that another interval may save, as a share."""

    leader: float
    feasible: bool
    stopped: str
    regret: float
    counts: dict[float, int]


def first_intervals(low: float, high: float) -> list[float]:
    """The intervals that start the race: both ends, and others evenly in the logarithm."""
    count = min(max(3, 1 + math.ceil(math.log(high / low, _COARSE))), _MOST_FIRST_INTERVALS)
    inner = (_rounded(value) for value in np.geomspace(low, high, count)[1:-1])
    return sorted({low, high, *(value for value in inner if low < value < high)})


def race(
    evaluate: Callable[[Mapping[float, int]], Samples],
    low: float,
    high: float,
    *,
    precision: float,
    budget: int,
    delay_limit: float = math.inf,
    unstable: Callable[[Mapping[float, int]], Collection[float]] = lambda counts: (),
) -> Race:
    """Find the interval of least mean energy whose mean delay keeps the limit.

    `evaluate` gets each interval's number of replications, and returns all their samples. The
    race ends when no interval can save more than the share `precision`, or at `budget` runs.
    `unstable` gets the same numbers, and returns the intervals that cannot be the answer.
    """
    counts = dict.fromkeys(first_intervals(low, high), FIRST_ROUND)
    while True:
        samples = evaluate(counts)
        table = standings(samples, unstable(counts))
        if not table:
            raise InputError("no interval has an energy_ratio: the runs failed or had no tasks")
        allowed = [x for x in table if table[x].keeps(delay_limit)]
        if allowed:
            place = choose([s.energy for s in table.values()], [x not in allowed for x in table])
        else:  # the interval that comes nearest to the limit
            place = choose(
                [s.delay for s in table.values()], [not s.stable for s in table.values()]
            )
        leader = list(table)[place]
        gains = _possible_gains(samples, table, leader, delay_limit, bool(allowed))
        contenders = [x for x, gain in gains.items() if gain > precision]
        fresh = _midpoints(table, leader, precision, delay_limit)
        fresh = [x for x in fresh if x not in counts]
        in_doubt = abs(table[leader].delay - delay_limit) < table[leader].delay_margin
        settled = not (contenders or fresh or in_doubt)
        grown = None if settled else _grow(counts, [leader, *contenders], fresh, budget)
        if grown is None:
            regret = max([0.0, *gains.values()])
            return Race(leader, bool(allowed), "precision" if settled else "budget", regret, counts)
        counts = grown


def paired_difference(first: Floats, second: Floats) -> MeanInterval:
    """Energy and delay of `first` less those of `second`, on the seeds that both have run."""
    shared = min(len(first), len(second))
    return mean_interval((first[:shared] - second[:shared]).T)


def standings(samples: Samples, unstable: Collection[float] = ()) -> dict[float, Standing]:
    """The standing of each interval that has results, from the shortest to the longest."""
    anchor = max(samples.values(), key=lambda sample: np.isfinite(sample[:, 0]).sum())
    level = mean_interval(anchor.T).mean
    table = {}
    for interval, sample in sorted(samples.items()):
        difference, own = paired_difference(sample, anchor), mean_interval(sample.T)
        energy, delay = level + difference.mean
        if np.isfinite(difference.low[0]):
            table[interval] = Standing(
                energy, delay, own.high[1] - own.mean[1], interval not in unstable
            )
    return table


def _possible_gains(
    samples: Samples, table: Mapping[float, Standing], leader: float, limit: float, feasible: bool
) -> dict[float, float]:
    """For each rival that may keep the limit, the upper end of the share that it may save."""
    return {
        x: float(paired_difference(samples[leader], samples[x]).high[0] / table[leader].energy)
        if feasible
        else math.inf
        for x, standing in table.items()
        if x != leader and standing.stable and not standing.delay - standing.delay_margin > limit
    }


def _midpoints(
    table: Mapping[float, Standing], leader: float, precision: float, limit: float
) -> list[float]:
    """New intervals in those gaps beside the leader that could hide a saving worth having."""
    order = list(table)
    place = order.index(leader)
    neighbours = [order[i] for i in (place - 1, place + 1) if 0 <= i < len(order)]
    excess = {x: table[x].energy / table[leader].energy - 1 for x in neighbours}
    # A parabola dips by at most an eighth of the larger excess; allow for twice that.
    dip = max([0.0, *excess.values()]) / 4
    midpoints = []
    for x in neighbours:
        ratio = max(x / leader, leader / x)
        hidden = max(dip, 0.0 if table[x].keeps(limit) else -excess[x])
        if ratio > _WIDE or (ratio > _FINE and hidden > precision):
            midpoints.append(_rounded(math.sqrt(x * leader)))
    return midpoints


def _grow(
    counts: Mapping[float, int], live: list[float], fresh: list[float], budget: int
) -> dict[float, int] | None:
    """The next round's replications, or None if the budget allows no more."""
    spare = budget - sum(counts.values())
    if fresh and len(fresh) * FIRST_ROUND <= spare:
        return dict(counts) | dict.fromkeys(fresh, FIRST_ROUND)
    # Raising the hindmost first spares a newcomer that soon proves poor from catching up.
    least = min(counts[x] for x in live)
    for target in range(math.ceil(least * _GROWTH), least, -1):
        if sum(max(0, target - counts[x]) for x in live) <= spare:
            return dict(counts) | {x: max(target, counts[x]) for x in live}
    return None


def _rounded(interval: float) -> float:
    """Two figures, which people can read and type."""
    return float(f"{interval:.2g}")
