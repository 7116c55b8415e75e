"""The best interval in each part of the day, and what following the day saves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.errors import InputError
from d2dsim.records.groups import figure_of
from d2dsim.records.summary import RATIOS, SUMS
from d2dsim.records.window import Period
from d2dsim.study.analysis.comparison import best_intervals
from d2dsim.study.analysis.faults import barred
from d2dsim.study.analysis.samples import samples_of
from d2dsim.study.analysis.statistics import Floats, choose, mean_interval
from d2dsim.study.base import StudyRuns
from d2dsim.study.design import Setting, groups_of
from d2dsim.study.labels import INTERVAL

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["following_table", "interval_settings"]

_OF_THE_BEST = ("setting", "tied_from", "tied_to", "undecided", "at_edge", "mean")


def interval_settings(study: StudyRuns) -> list[Setting]:
    """The settings that have an interval, "never" included. Raises InputError if none is varied."""
    if INTERVAL not in study.keys or study.design.lineup:
        raise InputError(f"this needs a comparison or a sweep that varies {INTERVAL}")
    return [s for s in study.settings if not s.stands_apart]


def following_table(
    study: StudyRuns, windows: Mapping[Period, StudyRuns], metric: str
) -> pd.DataFrame:
    """See `Study.best_over_time`."""
    import pandas as pd

    others = [key for key in study.keys if key != INTERVAL]
    groups = groups_of(interval_settings(study), others)
    return pd.DataFrame([row for group in groups for row in _rows(study, windows, group, metric)])


def _rows(
    study: StudyRuns, windows: Mapping[Period, StudyRuns], group: list[Setting], metric: str
) -> Iterator[dict[str, Any]]:
    """A row for each window, for settings that differ only in their interval."""
    whole, parts = study.part(group), [part.part(group) for part in windows.values()]
    labels = [setting.label for setting in group]
    counts = whole.runs["replication"].value_counts()
    if not (seeds := sorted(counts.index[counts == len(group)])):
        raise InputError("no seed has finished with every interval; run the study's command again")

    def by_seed(runs: pd.DataFrame, name: str) -> Floats:
        table = runs.pivot(index="setting", columns="replication", values=name)
        return np.asarray(table.reindex(index=labels, columns=seeds), dtype=float)

    def values(part: StudyRuns) -> Floats:
        return by_seed(samples_of(part, part.runs, metric), "sample")

    def faults(part: StudyRuns) -> list[int]:
        found = barred(part)
        return [found.get(label, 0) for label in labels]

    sign = -1 if study.maximizes(metric) else 1
    costs, overall, passed_over = np.array(list(map(values, parts))), values(whole), faults(whole)
    fixed = _chosen_without_each_seed(sign * overall, passed_over)
    chosen = np.array(list(map(_chosen_without_each_seed, sign * costs, map(faults, parts))))
    # Each is by window and seed.
    picks = [
        (np.arange(len(parts))[:, None], pick, np.arange(len(seeds))) for pick in (fixed, chosen)
    ]
    with_fixed, with_chosen = (costs[pick] for pick in picks)
    totals: Sequence[Floats] = [np.full(len(seeds), math.nan)] * 2
    if figure_of(metric) in SUMS:
        totals = [with_fixed.sum(axis=0), with_chosen.sum(axis=0)]
    elif (below := _denominator(metric)) in whole.metrics:
        weights = np.array([by_seed(part.runs, below) for part in parts])
        totals = [_weighted_mean(costs[pick], weights[pick]) for pick in picks]
    best_fixed = group[choose(_means(sign * overall), passed_over)].values[INTERVAL]
    in_all = {"fixed_interval": best_fixed} | _saving("overall_saving", *totals, sign=sign)
    for index, (period, part) in enumerate(zip(windows, parts, strict=True)):
        found = best_intervals(part, metric).to_dict("records")
        best = found[0] if found else {}
        yield (
            {key: value for key, value in group[0].values.items() if key != INTERVAL}
            | {"start_s": period.start, "end_s": min(period.end, whole.runs["duration_s"].max())}
            | {name: best.get(name, math.nan) for name in (INTERVAL, *_OF_THE_BEST)}
            | _saving("saving", with_fixed[index], with_chosen[index], sign=sign)
            | in_all
        )


def _means(costs: Floats) -> Floats:
    """Each row's mean over the seeds that have a value, or NaN."""
    return mean_interval(costs).mean


def _chosen_without_each_seed(costs: Floats, passed_over: Any) -> Any:
    """For each seed (a column), the row with the least mean cost on the other seeds."""
    seeds = range(costs.shape[1])
    return np.array([choose(_means(np.delete(costs, n, axis=1)), passed_over) for n in seeds])


def _denominator(metric: str) -> str:
    """The figure by which a ratio's windows weigh in the whole, or "" if it is no ratio."""
    figure = figure_of(metric)
    return metric.removesuffix(figure) + RATIOS[figure][1] if figure in RATIOS else ""


def _weighted_mean(values: Floats, weights: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values * weights, axis=0) / weights.sum(axis=0))


def _saving(name: str, fixed: Floats, chosen: Floats, *, sign: int) -> dict[str, float]:
    """The mean gain over the seeds and its interval, as shares of the mean of `fixed`."""
    gains = sign * (fixed - chosen)
    scale = abs(float(_means(np.where(np.isnan(gains), math.nan, fixed))))
    scale = scale if scale and len(gains) > 1 else math.nan  # one seed leaves none to choose on
    shares = (float(value) / scale for value in mean_interval(gains))
    return dict(zip((name, f"{name}_low", f"{name}_high"), shares, strict=True))
