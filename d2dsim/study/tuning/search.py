"""`tune`: find the best interval in a range, then check it on seeds that played no part."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from d2dsim.common.checks import whole_number
from d2dsim.errors import InputError
from d2dsim.scenario.fields import quantity
from d2dsim.scenario.scenario import ScenarioSource
from d2dsim.study.analysis.faults import barred
from d2dsim.study.labels import INTERVAL
from d2dsim.study.results import Study
from d2dsim.study.settings import MOST_RUNS, Variant, about
from d2dsim.study.sweeps import interval_runner
from d2dsim.study.tuning.answer import Tuning, measurements
from d2dsim.study.tuning.race import (
    FIRST_ROUND,
    Race,
    Samples,
    Standing,
    first_intervals,
    race,
    standings,
)

__all__ = ["tune"]

# The answer and a rival on each side get a twentieth of the budget each, on fresh seeds.
_FINALISTS, _BUDGET_PER_FRESH_SEED, _LEAST_FRESH = 3, 20, 5


def tune(
    scenario: ScenarioSource,
    low: float | str,
    high: float | str,
    *,
    max_p95_delay: float | str | None = None,
    precision: float | str = 0.005,
    budget: int = 300,
    progress: Callable[[float, float], None] | None = None,
    **options: Any,
) -> Tuning[Study]:
    """Search for the interval between epochs that gives the least mean `energy_ratio`.

    It returns a `Tuning`, whose `interval` is the answer in seconds. An interval at which backlogs
    grow is never the answer, nor is one that `Study.compare` would mark `incomplete`. Raises
    InputError for a bad range, limit or budget, and as `compare` does.

    Args:
        scenario: a `Scenario`, the path of a TOML file, or the name of a shipped scenario.
        low: the shortest interval to try, in seconds or as text such as "500 ms".
        high: the longest interval to try.
        max_p95_delay: a limit in seconds on the mean of the runs' 95th percentiles of delay.
        precision: stop when no interval tried can be better by more than this share of the energy.
        budget: the most runs to spend, including those that confirm the answer on fresh seeds.
        progress: as in `sweep`.
        options: `out`, `workers`, `scheduler`, `traces` and the others of `sweep`.

    Example:
        >>> small = d2dsim.Scenario.load("quickstart", {"network.nodes": 4, "duration": "1 min"})
        >>> tuning = d2dsim.tune(small, "5 s", "30 s", budget=60, workers=0)
        >>> 5 <= tuning.interval <= 30, tuning.runs <= 60
        (True, True)
    """
    report = None if progress is None else lambda done, total: progress(done, budget)
    runner = interval_runner(scenario, "tune", progress=report, **options)
    maker = runner.variants
    seconds, share = quantity("time"), quantity("number")
    with about("low"):
        low = float(seconds(low))
    with about("high"):
        high = float(seconds(high))
    with about("max_p95_delay"):
        limit = math.inf if max_p95_delay is None else seconds(max_p95_delay)
    with about("precision"):
        precision = float(share(precision))
    if low >= high:
        raise InputError(f"the range of intervals must rise, not go from {low:g} s to {high:g} s")
    if precision >= 0.5:
        raise InputError(f'precision is a share of the energy, such as "0.5%", not {precision:g}')
    variants: dict[float, Variant] = {
        x: maker.make({INTERVAL: x}) for x in first_intervals(low, high)
    }
    least = len(variants) * FIRST_ROUND + _FINALISTS * _LEAST_FRESH
    budget = whole_number("budget", budget, least, MOST_RUNS)
    fresh = max(_LEAST_FRESH, budget // _BUDGET_PER_FRESH_SEED)

    with runner:

        def evaluate(counts: Mapping[float, int], finalists: tuple[float, ...] = ()) -> Samples:
            for x in sorted(counts.keys() - variants.keys()):
                variants[x] = maker.make({INTERVAL: x})
            spans = {x: range(-fresh if x in finalists else 0, counts[x]) for x in sorted(counts)}
            chosen = [variants[x].but(replications=seeds) for x, seeds in spans.items()]
            runner.fill(chosen, provisional=True)
            return measurements(runner.study())

        def unstable(counts: Mapping[float, int]) -> list[float]:
            labels = barred(runner.study())
            return [x for x in counts if variants[x].setting.label in labels]

        spare = budget - _FINALISTS * fresh
        result = race(
            evaluate,
            low,
            high,
            precision=precision,
            budget=spare,
            delay_limit=limit,
            unstable=unstable,
        )
        if result.feasible:
            table = standings(evaluate(result.counts), unstable(result.counts))
            evaluate(result.counts, _finalists(result, table, limit))
        study = runner.finish(
            tuning={
                "leader": result.leader,
                "feasible": result.feasible,
                "stopped": result.stopped,
                "regret": result.regret if np.isfinite(result.regret) else None,
                "precision": precision,
                "max_p95_delay": None if limit == math.inf else limit,
            }
        )
    study.warn(study.findings())
    assert study.tuning is not None
    return study.tuning


def _finalists(result: Race, table: Mapping[float, Standing], limit: float) -> tuple[float, ...]:
    allowed = [x for x in table if table[x].keeps(limit)]
    sides = [x for x in allowed if x < result.leader], [x for x in allowed if x > result.leader]
    return result.leader, *(min(side, key=lambda x: table[x].energy) for side in sides if side)
