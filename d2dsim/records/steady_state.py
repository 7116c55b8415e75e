"""Estimates from one long run: where its warm-up ends, and intervals from batches."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dsim.common.checks import is_number
from d2dsim.errors import ExcessLoadWarning, InputError, OverloadWarning, UnclearedBacklogWarning
from d2dsim.records.caveats import findings_in
from d2dsim.records.overload import power_sums
from d2dsim.records.quantiles import QuantileSketch
from d2dsim.records.summary import BINNED_SUMS, RATIOS, bin_of

__all__ = ["LEAST_TASKS", "Interval", "estimate", "longest_warmup", "mser"]

Floats = NDArray[np.float64]
_BATCHES = 10
#: Fewer tasks give no interval.
LEAST_TASKS = 100 * _BATCHES
# Spans of a hundredth of the run that are more alike than this leave its tenths dependent.
_MOST_CORRELATION = 0.4
# Found on M/M/1 queues, where intervals that reach equally far cover as little as 81%.
_UPPER_REACH = 1.5
_WIDEST = 0.5
_NO_SPREAD = "it is the same throughout the run, so batches show no spread"
_PERCENTILES = {f"p{level}_delay_s": level / 100 for level in (50, 95, 99)}
_NO_BATCHES = "the run's format has no batches of it; run it again"
_SHARES = ("offloaded_share", "lost_share", "dropped_share", "undone_share", "miss_rate")
# A batch's percentile needs this many tasks beyond it.
_LEAST_BEYOND = 20
# The sum behind a figure must be spread over this many tasks for batches to show its error.
_LEAST_EFFECTIVE = 50
# These grow with the tasks' sizes. The others depend on queues, which grow with their squares.
_LINEAR_IN_SIZE = ("energy_ratio", "offloaded_share", "listen_j", "wire_j")


class Interval(NamedTuple):
    """A figure with the ends of its confidence interval."""

    mean: float
    low: float
    high: float


def longest_warmup(counts: Floats) -> int:
    """The most spans that may be dropped: half of them, and of the values that they hold."""
    dropped = np.cumsum(counts[: len(counts) // 2])
    return int(np.count_nonzero(dropped <= counts.sum() / 2))


def mser(totals: Floats, counts: Floats) -> int:
    """How many spans to drop, so that the rest's mean has the least standard error.

    This is White's marginal standard error rule, over spans that hold `counts` values each.
    """
    errors = []
    for first in range(longest_warmup(counts) + 1):
        kept, count = totals[first:], counts[first:]
        residuals = kept - count * (kept.sum() / (count.sum() or 1))
        errors.append(residuals @ residuals / count.sum() ** 2 if count.any() else math.inf)
    return int(np.argmin(errors))


def estimate(
    manifest: Mapping[str, Any],
    summary: Mapping[str, Any],
    parts: Callable[..., Iterator[Any]],
    metric: str,
    confidence: float,
) -> Interval:
    """See `Run.estimate`. `parts` is the run's `batches`."""
    if not (is_number(confidence) and 0 < confidence < 1):
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence}")
    if metric not in (metrics := (*RATIOS, *_PERCENTILES, *BINNED_SUMS)):
        known = ", ".join(metrics)
        raise InputError(f"one run gives no interval for {metric!r}; there are {known}")
    try:
        _require_steady(manifest, summary, metric)
        _require_light_tail(manifest, parts, metric)
        # A percentile's batches are taken to be independent if those of the mean delay are.
        binned = "mean_delay_s" if metric in _PERCENTILES else metric
        if binned not in manifest["time_bins"]:
            raise InputError(_NO_BATCHES)
        above, below = manifest["time_bins"][binned]
        interval = _ratio_interval(above, below, confidence)
        if metric in BINNED_SUMS:  # the interval is for the mean of a bin
            return Interval(summary[metric], interval.low * len(above), interval.high * len(above))
        if metric in RATIOS:
            most = 1.0 if metric in _SHARES else math.inf
            return Interval(summary[metric], interval.low, min(interval.high, most))
        return _student_interval(summary[metric], _percentiles(summary, parts, metric), confidence)
    except InputError as error:
        raise InputError(f"no interval for {metric}: {error}") from None


def _require_steady(manifest: Mapping[str, Any], summary: Mapping[str, Any], metric: str) -> None:
    if not manifest["finished"]:
        raise InputError("the run is unfinished")
    if summary["nodes_overloaded"] is None:
        raise InputError(_NO_BATCHES)
    kinds = {finding.kind for finding in findings_in(manifest, summary)}
    if kinds & {OverloadWarning, ExcessLoadWarning} or summary["tasks_unfinished"]:
        raise InputError("the run is overloaded, so it has no steady state")
    if UnclearedBacklogWarning in kinds:
        raise InputError("a backlog had not cleared, so the run is too short, or overloaded")
    if summary["nodes_dead"] > manifest.get("harvesters_dead", 0):
        raise InputError("batteries ran out for good, so the run has no steady state")
    if summary.get(metric) is None:
        raise InputError("the run has no such figure")
    beyond = 1 - _PERCENTILES.get(metric, 0.0)
    least = max(LEAST_TASKS, round(_BATCHES * _LEAST_BEYOND / beyond))
    if summary["tasks_completed"] < least:
        raise InputError(
            f"the run is too short, with {summary['tasks_completed']:,} of the {least:,} tasks "
            "that it takes; lengthen duration, or use replications"
        )


def _require_light_tail(
    manifest: Mapping[str, Any], parts: Callable[..., Iterator[Any]], metric: str
) -> None:
    """Refuse if a few huge tasks decide the figure, since a longer run would meet larger ones."""
    sums = manifest.get("work_power_sums")
    if sums is None:  # an older format
        if not manifest["scenario"]["log"]["tasks"]:
            return
        sums = np.sum([power_sums(part.bits.to_numpy()) for part in parts("tasks", ["bits"])], 0)
    total, squares = sums[:2] if metric in _LINEAR_IN_SIZE else sums[1:]
    if total**2 < _LEAST_EFFECTIVE * squares:
        raise InputError(
            f"the tasks' sizes have a heavy tail, so that in effect {total**2 / squares:.0f} of "
            f"them decide this figure, where an interval takes {_LEAST_EFFECTIVE}; bound the "
            "sizes, or make the run far longer"
        )


def _percentiles(
    summary: Mapping[str, Any], parts: Callable[..., Iterator[Any]], metric: str
) -> list[float]:
    sketches, start = [QuantileSketch() for _ in range(_BATCHES)], summary["warmup_s"]
    for part in parts("tasks", ["arrival_s", "finish_s"]):
        arrival, finish = part[part.arrival_s >= start].dropna().to_numpy().T
        batch = bin_of(arrival, start, summary["duration_s"], _BATCHES)
        for index, sketch in enumerate(sketches):
            sketch.add((finish - arrival)[batch == index])
    values = [sketch.quantile(_PERCENTILES[metric]) for sketch in sketches]
    if None in values:
        raise InputError("a tenth of the run has no task")
    return [value for value in values if value is not None]


def _ratio_interval(above: Sequence[float], below: Sequence[float], confidence: float) -> Interval:
    """Σabove / Σbelow over successive spans of time, with its interval from `_BATCHES` batches.

    Raises InputError if neighbouring spans are too alike for batches to be independent.
    """
    totals, counts = np.array(above), np.array(below)
    ratio = float(totals.sum() / counts.sum())
    residuals = totals - ratio * counts
    if not np.abs(residuals).max() > 1e-12 * np.abs(totals).max():
        raise InputError(_NO_SPREAD)
    correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    if correlation > _MOST_CORRELATION:
        raise InputError(
            f"the run is too short, or not steady: one stretch of it still resembles the next "
            f"(correlation {correlation:.2f}); lengthen duration, or use replications"
        )
    batches = [
        part.sum() / len(part) / counts.mean() for part in np.array_split(residuals, _BATCHES)
    ]
    return _student_interval(ratio, batches, confidence)


def _student_interval(value: float, batches: Sequence[float], confidence: float) -> Interval:
    """The interval around a positive `value`, from the spread of its batches.

    A queue's delay varies as its square, so Student's interval is taken for the reciprocal. A run
    that misses the long queues errs low and also shows too little spread, so the upper end reaches
    further. Raises InputError if the figure is not known to within a half.
    """
    from scipy.special import stdtrit

    error = float(np.std(batches, ddof=1)) / math.sqrt(len(batches))
    if not error > 1e-12 * value:
        raise InputError(_NO_SPREAD)
    share = float(stdtrit(len(batches) - 1, (1 + confidence) / 2)) * error / value
    if share >= _WIDEST:
        raise InputError("the run is too short: its batches differ widely; lengthen duration")
    return Interval(value, value / (1 + share), value / (1 - _UPPER_REACH * share))
