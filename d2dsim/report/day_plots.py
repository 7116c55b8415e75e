"""A study's best interval through the day."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.errors import InputError
from d2dsim.records.window import Time
from d2dsim.report.style import SMALL, axes, finish, is_narrow, literal, unused_colours
from d2dsim.report.time_axis import time_axis
from d2dsim.study import Study
from d2dsim.study.analysis.following import interval_settings
from d2dsim.study.labels import INTERVAL, format_value, label_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

__all__ = ["best_interval_over_time"]

_MOST_CURVES = 4
#: The shares of the height that the intervals take at the top, and the savings at the bottom.
_UPPER, _LOWER = 0.58, 0.36


def best_interval_over_time(
    study: Study,
    ax: Axes | None = None,
    *,
    every: Time = "1 h",
    fold: Time = None,
    metric: str | None = None,
    label: str | None = None,
) -> Axes:
    """Plot the best interval in each window of time, above what it saves over the best fixed one.

    It draws the table of `Study.best_over_time`, which explains the arguments. The band spans the
    intervals that are tied with the best, and the dotted line is the best fixed interval. The
    savings have 95% intervals, and the legend gives that of the whole time. There is a curve for
    each value of the study's other keys, up to four, and `label` is the title.

    Example:
        >>> options = {"replications": 2, "workers": 0, "out": "runs/day", "traces": True}
        >>> study = d2dsim.sweep("quickstart", {"control.interval": [2, 30]}, **options)
        >>> ax = d2dsim.report.best_interval_over_time(study, every="100 s")
    """
    tried = sorted({setting.values[INTERVAL] for setting in interval_settings(study)})
    table = study.best_over_time(every, fold=fold, metric=metric)
    others = [key for key in study.keys if key != INTERVAL]
    curves = (
        [own for _, own in table.groupby(others, sort=False, dropna=False)] if others else [table]
    )
    if len(curves) > _MOST_CURVES:
        raise InputError(
            f"this plot has room for {_MOST_CURVES} curves, and {', '.join(others)} makes "
            f"{len(curves)}; Study.best_over_time has the numbers"
        )
    ax = axes(ax)
    ax.set(xlim=(table["start_s"].min(), table["end_s"].max()))
    below = ax.twinx()
    for number, (own, colour) in enumerate(
        zip(curves, unused_colours(ax, len(curves)), strict=True)
    ):
        name = label_of(own[others].head(1).to_dict("records")[0]) if others else "the best"
        name = literal(name + _overall(own), 60 if is_narrow(ax) else 24)
        place = (number + 0.5) / len(curves)
        _draw_intervals(ax, own, tried, 0.3 * (place - 0.5), colour, name)
        _draw_savings(below, own, place, 0.8 / len(curves), colour)
    ax.fill_between([], [], color="0.85", lw=0, label="tied with the best")
    ax.plot([], [], color="0.3", ls=":", lw=1, label="best fixed interval")
    _share_height(ax, below, [format_value(INTERVAL, float(value)) for value in tried])
    time_axis(ax, "Time" if fold is None else "Time of day")
    return finish(ax, title=label)


def _overall(own: pd.DataFrame) -> str:
    saving, low, high = (100 * own[f"overall_saving{end}"].iloc[0] for end in ("", "_low", "_high"))
    return "" if math.isnan(saving) else f": {saving:.1f}% saved ({low:.1f} to {high:.1f})"


def _draw_intervals(
    ax: Axes, own: pd.DataFrame, tried: list[float], shift: float, colour: Any, name: str
) -> None:
    """Each interval that was tried has a row, so that "never" has one too."""
    rows = {value: row + shift for row, value in enumerate(tried)}
    times = own[["start_s", "end_s"]].to_numpy().ravel()
    best, low, high = (own[key].map(rows).repeat(2) for key in (INTERVAL, "tied_from", "tied_to"))
    ax.fill_between(times, low, high, color=colour, alpha=0.18, lw=0)
    ax.plot(times, best, color=colour, lw=1.6, label=name)
    ax.axhline(rows[own["fixed_interval"].iloc[0]], color=colour, ls=":", lw=1)
    unsure = own[own["undecided"].eq(True)]
    if len(unsure):
        middle = (unsure["start_s"] + unsure["end_s"]) / 2
        said = "another is undecided" in ax.get_legend_handles_labels()[1]
        name = "" if said else "another is undecided"
        ax.plot(middle, unsure[INTERVAL].map(rows), "o", color="0.45", ms=2.5, label=name)


def _draw_savings(ax: Axes, own: pd.DataFrame, place: float, width: float, colour: Any) -> None:
    spans = own["end_s"] - own["start_s"]
    middle = own["start_s"] + spans * (0.1 + 0.8 * place)
    ax.bar(middle, 100 * own["saving"], spans * width, color=colour, lw=0)
    ax.vlines(middle, 100 * own["saving_low"], 100 * own["saving_high"], color="0.2", lw=0.6)


def _share_height(above: Axes, below: Axes, names: list[str]) -> None:
    """Give the intervals the top of the frame and the savings its bottom, each with its scale."""
    from matplotlib.ticker import MaxNLocator

    top = len(names) - 0.5
    above.set_ylim(top - len(names) / _UPPER, top)
    step = -(-len(names) // 8)
    above.set_yticks(range(len(names))[::step], names[::step])
    above.set_ylabel("Best interval", y=1 - _UPPER / 2)
    ends = np.nan_to_num(below.dataLim.intervaly, posinf=0, neginf=0)
    low, high = min(ends[0], 0), max(ends[1], 1)
    low -= 0.05 * (high - low)
    below.set_yticks([t for t in MaxNLocator(4).tick_values(low, high) if low <= t <= high])
    below.set_ylim(low, low + (high - low) / _LOWER)
    below.yaxis.tick_left()
    below.yaxis.set_label_position("left")
    below.set_ylabel("Saved (%)", y=_LOWER / 2)
    below.axhline(0, color="0.3", lw=0.6)
    below.grid(False)
    below.set_frame_on(False)
    if is_narrow(above):
        below.tick_params(labelsize=SMALL, length=2, pad=2)
        below.yaxis.label.set_fontsize(SMALL)
    else:
        below.tick_params(length=0)
