"""Who wins, ties and loses at one value of a contest's varied keys."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from d2dsim.study.analysis.comparison import comparison_table, unstable
from d2dsim.study.analysis.statistics import is_near, mean_interval
from d2dsim.study.base import StudyRuns
from d2dsim.study.labels import CONTROLLER

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["DELAY", "ENERGY", "NOTABLE_SHARE", "UNDONE", "exceeds", "judge"]

ENERGY, DELAY, UNDONE = "energy_ratio", "mean_delay_s", "undone_share"
#: The least share of tasks left undone that tables and figures point out.
NOTABLE_SHARE = 0.01
_ROUNDING = 1e-12
# A mean that is this much higher is worth saying, even if there are too few seeds to be sure of it.
_MATERIAL = 1.05


def judge(
    heat: StudyRuns, metric: str, against: str | None, confidence: float, maximize: bool, heats: int
) -> pd.DataFrame:
    """The rows of `Contest.compare` for one of so many `heats`, which share the error rate."""

    def compared(reference: str | None, level: float) -> pd.DataFrame:
        return comparison_table(heat, metric, (), reference, level, maximize)

    table = compared(None, confidence)
    risk, known = (1 - confidence) / heats, table["mean"].notna()
    ranks = ["best", "tied", "undecided"]
    if heats > 1:
        table[ranks] = compared(None, 1 - risk)[ranks]
    table[ranks] = table[ranks].mul(~unstable(table), axis=0)
    if against is not None:
        is_reference = (table[CONTROLLER] == against) & known
        columns = ["difference", "difference_low", "difference_high"]
        table[columns], table["verdict"] = math.nan, ""
        for reference in table.loc[is_reference, "setting"]:
            table[columns] = compared(reference, confidence)[columns]
            strict = compared(reference, 1 - risk / max(1, known.sum() - 1))
            table["verdict"] = _verdicts(strict, is_reference, maximize)
    means = _on_shared_seeds(heat.runs).groupby("setting")[[ENERGY, DELAY, UNDONE]].mean()
    table = table.join(means, on="setting")
    return table.assign(pareto=_pareto(table))


def exceeds(heat: StudyRuns, metric: str, setting: str, other: str) -> bool:
    """Whether one setting's `metric` is above another's, either surely or by much.

    It warns of a hidden price, so it is not corrected for the number of comparisons.
    """
    runs = heat.runs.pivot(index="replication", columns="setting", values=metric)
    pairs = runs[[setting, other]].dropna().to_numpy()
    if not len(pairs):
        return False
    mine, theirs = pairs.mean(axis=0)
    is_sure = mean_interval(pairs[:, 0] - pairs[:, 1]).low > _ROUNDING * abs(theirs)
    return bool(is_sure or mine > _MATERIAL * theirs)


def _verdicts(table: pd.DataFrame, is_reference: pd.Series, maximize: bool) -> np.ndarray:
    # Seeds that change nothing give no interval, and their difference is exact.
    exact = table["difference"].where(table["replications"] > 1)
    rounding = _ROUNDING * table["mean"].abs()
    above = table["difference_low"].fillna(exact) > rounding
    below = table["difference_high"].fillna(exact) < -rounding
    better, worse = (above, below) if maximize else (below, above)
    barred = unstable(table)
    if barred[is_reference].any():
        better, worse = ~barred, barred & False
    else:
        better, worse = better & ~barred, worse | barred
    ahead = (np.maximum if maximize else np.minimum)(
        table["mean"], table["mean"][is_reference].item()
    )
    near = is_near(table["difference"], ahead, table["replications"])
    cases = [is_reference, table["mean"].isna(), better, worse, barred | ~near]
    return np.select(cases, ["reference", "", "wins", "loses", "undecided"], "ties")


def _pareto(table: pd.DataFrame) -> np.ndarray:
    """Which stable rows no other stable row beats on both mean energy and mean delay."""
    points = table[[ENERGY, DELAY]].to_numpy(float)
    eligible = ~unstable(table).to_numpy() & ~np.isnan(points).any(axis=1)
    gaps, rounding = points[:, None] - points[eligible], _ROUNDING * np.abs(points[:, None])
    beaten = (gaps >= -rounding).all(axis=2) & (gaps > rounding).any(axis=2)
    return np.asarray(eligible & ~beaten.any(axis=1))


def _on_shared_seeds(runs: pd.DataFrame) -> pd.DataFrame:
    counts = runs.groupby("replication")["setting"].transform("size")
    return runs[counts == runs["setting"].nunique()]
