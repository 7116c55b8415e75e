"""The runs' values of a metric, put on one footing so that settings can be compared."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from d2dsim.errors import InputError
from d2dsim.records.groups import figure_of
from d2dsim.records.summary import SUMS
from d2dsim.study.base import StudyRuns

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["LIFETIME", "WITH_IDLE", "is_skewed", "refuse_uneven_sum", "samples_of"]

LIFETIME = "lifetime_s"
#: Metrics that grow for as long as a run lasts.
WITH_IDLE = ("total_j", "idle_j")


def is_skewed(metric: str) -> bool:
    """Whether a few runs are expected to lie far above the rest, as delays do near overload."""
    return metric.endswith("_delay_s")


def refuse_uneven_sum(metric: str, warmups: Iterable[object]) -> None:
    """Raise InputError if `metric` is a sum that each run takes over a time of its own."""
    if figure_of(metric) in SUMS and "auto" in list(warmups):
        raise InputError(
            f'with log.warmup = "auto" each run leaves out a start of its own, so their {metric} '
            "cannot be compared; compare energy_ratio or a share, or give log.warmup in seconds"
        )


def samples_of(study: StudyRuns, runs: pd.DataFrame, metric: str) -> pd.DataFrame:
    """`runs`, which are to be compared with each other, with their `sample` of the metric.

    Where that depends on how long a run was watched, it is taken up to `window_s` for all.
    Raises as `refuse_uneven_sum` does.
    """
    warmups = runs.get("log.warmup", [study.design.scenario["log"]["warmup"]])
    refuse_uneven_sum(metric, warmups)
    if metric == LIFETIME:
        return _restricted_lifetime(runs)
    idles = metric.removesuffix(figure_of(metric)) + "idle_j" in runs  # a class does not
    if figure_of(metric) in WITH_IDLE and idles and runs["idle_j"].any():
        return _with_common_idle(runs, metric, study.references)
    return runs.assign(sample=runs[metric])


def _restricted_lifetime(runs: pd.DataFrame) -> pd.DataFrame:
    """Cut every lifetime off at the end of the shortest run in which no battery died.

    Up to that time all are known, so their mean is Kaplan and Meier's restricted mean.
    """
    censored = runs[LIFETIME].isna()
    window = runs.loc[censored, "end_s"].min() if censored.any() else math.inf
    sample = runs[LIFETIME].fillna(window).clip(upper=window)
    return runs.assign(sample=sample, censored=censored, window_s=window)


def _with_common_idle(runs: pd.DataFrame, metric: str, references: list[str]) -> pd.DataFrame:
    """Let nodes idle until the last run of their seed and duration ends, `references` aside.

    A reference that ends later is cut back to that time. The runs stay as they are, with a
    `window_s` of NaN, if their idle power is unknown.
    """
    ends = runs["end_s"].mask(runs["setting"].isin(references))
    window = ends.groupby([runs["replication"], runs["duration_s"]]).transform("max")
    window = window.fillna(runs["end_s"])
    group = metric.removesuffix(figure_of(metric))
    watts = runs[f"{group}idle_w"]
    extra = (watts * (window - runs["end_s"])).where(window != runs["end_s"], 0.0)
    if extra.isna().any():
        return runs.assign(sample=runs[metric], window_s=math.nan)
    return runs.assign(sample=runs[metric] + extra, window_s=window)
