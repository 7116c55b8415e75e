"""`Run.estimate`: a confidence interval from one long run, or the reason why there is none."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from d2dsim.common.checks import is_number
from d2dsim.errors import ExcessLoadWarning, InputError, OverloadWarning, UnclearedBacklogWarning
from d2dsim.records.caveats import findings_in
from d2dsim.records.overload import power_sums
from d2dsim.records.quantiles import QuantileSketch
from d2dsim.records.steady_state import (
    BATCHES,
    LEAST_TASKS,
    Interval,
    ratio_interval,
    student_interval,
)
from d2dsim.records.summary import BINNED_SUMS, RATIOS, bin_of

__all__ = ["estimate"]

_PERCENTILES = {f"p{level}_delay_s": level / 100 for level in (50, 95, 99)}
_SHARES = ("offloaded_share", "lost_share", "dropped_share", "miss_rate")
# A batch's percentile needs this many tasks beyond it.
_LEAST_BEYOND = 20
# The sum behind a figure must be spread over this many tasks for batches to show its error.
_LEAST_EFFECTIVE = 50
# These grow with the tasks' sizes. The others depend on queues, which grow with their squares.
_LINEAR_IN_SIZE = ("energy_ratio", "offloaded_share", "listen_j", "wire_j")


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
        above, below = manifest["time_bins"]["mean_delay_s" if metric in _PERCENTILES else metric]
        interval = ratio_interval(above, below, confidence)
        if metric in BINNED_SUMS:  # the interval is for the mean of a bin
            return Interval(summary[metric], interval.low * len(above), interval.high * len(above))
        if metric in RATIOS:
            most = 1.0 if metric in _SHARES else math.inf
            return Interval(summary[metric], interval.low, min(interval.high, most))
        return student_interval(summary[metric], _percentiles(summary, parts, metric), confidence)
    except InputError as error:
        raise InputError(f"no interval for {metric}: {error}") from None


def _require_steady(manifest: Mapping[str, Any], summary: Mapping[str, Any], metric: str) -> None:
    if not manifest["finished"]:
        raise InputError("the run is unfinished")
    if "nodes_overloaded" not in summary:
        raise InputError("the run's format has no batches; run it again")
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
    least = max(LEAST_TASKS, round(BATCHES * _LEAST_BEYOND / beyond))
    if summary["tasks_completed"] < least:
        raise InputError(
            f"the run is too short, with {summary['tasks_completed']:,} of the {least:,} tasks "
            "that it takes; lengthen duration, or use replications"
        )


def _require_light_tail(
    manifest: Mapping[str, Any], parts: Callable[..., Iterator[Any]], metric: str
) -> None:
    """Refuse if a few huge tasks decide the figure: most such runs miss the larger ones still."""
    sums = manifest.get("work_power_sums")
    if sums is None:  # stored before 0.3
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
    sketches, start = [QuantileSketch() for _ in range(BATCHES)], summary["warmup_s"]
    for part in parts("tasks", ["arrival_s", "finish_s"]):
        arrival, finish = part[part.arrival_s >= start].dropna().to_numpy().T
        batch = bin_of(arrival, start, summary["duration_s"], BATCHES)
        for index, sketch in enumerate(sketches):
            sketch.add((finish - arrival)[batch == index])
    values = [sketch.quantile(_PERCENTILES[metric]) for sketch in sketches]
    if None in values:
        raise InputError("a tenth of the run has no task")
    return [value for value in values if value is not None]
