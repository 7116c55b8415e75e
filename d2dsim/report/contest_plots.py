"""Plots of controllers against each other. A controller looks the same in all of them."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.errors import InputError
from d2dsim.report.names import tick_shares
from d2dsim.report.style import (
    axes,
    axis_name,
    colours,
    finish,
    is_narrow,
    literal,
    log_if_wide,
    say_empty,
)
from d2dsim.report.undone import BRACKETS, settings_note
from d2dsim.study import Contest, Study
from d2dsim.study.analysis.comparison import DELAY, ENERGY
from d2dsim.study.analysis.faults import INCOMPLETE, unstable
from d2dsim.study.analysis.gaps import has_floor, is_estimated
from d2dsim.study.analysis.stability import unstable_word
from d2dsim.study.contests.entrants import MATCHING_ON_ARRIVAL
from d2dsim.study.design import Setting
from d2dsim.study.labels import CONTROLLER, POLICY, axis_of, format_value

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

__all__ = ["chosen_settings", "cross_out", "looks", "metric_against", "trade_off"]

_MOST_LINES = 24
# Paul Tol's "muted" colours and a few like them, with markers that part them in grey print.
_BUILT_IN = {
    "local": ("#777777", "s"),
    "all-offload": ("#CC6677", "^"),
    "random": ("#C9B458", "v"),
    "round-robin": ("#6BB6DD", "<"),
    "nearest": ("#999933", ">"),
    "shortest-queue": ("#AA4499", "p"),
    "two-choices": ("#E8A0C8", "X"),
    "earliest-finish": ("#332288", "D"),
    "least-cost": ("#117733", "h"),
    "heft": ("#5B3A9E", "o"),
    "queue-aware": ("#882255", "P"),
    "matching-wmmse": ("#44AA99", "d"),
    MATCHING_ON_ARRIVAL: ("#1B6B66", "o"),
    "greedy-wmmse": ("#8C613C", "H"),
    "nlip-wmmse": ("#6677AA", "8"),
    "random-wmmse": ("#BBA0CC", "*"),
}
_OWN = (
    *(("#D55E00", "D"), ("#0072B2", "s"), ("#000000", "o")),
    *(("#E7298A", "^"), ("#E69F00", "v"), ("#22B81E", "P")),
)


def looks(names: Sequence[str], ax: Axes) -> dict[str, dict[str, Any]]:
    """The line and marker of each name. Built-in controllers are dashed, and all others solid.

    A look follows from the name, so it holds across studies, unless two names want the same one.
    """
    own = sorted(name for name in names if name not in _BUILT_IN)
    more = colours(len(own) + 10)[: max(0, len(own) - len(_OWN))]
    free = dict(enumerate([*_OWN, *((colour, "o") for colour in more)]))
    chosen: dict[str, tuple[Any, str]] = dict(_BUILT_IN)
    for name in own:
        wish = zlib.crc32(name.encode(errors="replace")) % len(_OWN)
        chosen[name] = free.pop(next((place for place in free if place >= wish), min(free)))
    size = 4 if is_narrow(ax) else 6
    plain = {"ls": "--", "lw": size / 4.5, "markersize": size * 0.9, "zorder": 2}
    strong = {"ls": "-", "lw": size / 2.8, "markersize": size * 1.1, "zorder": 3}
    return {
        name: {"color": chosen[name][0], "marker": chosen[name][1]}
        | (strong if name in own else plain)
        for name in names
    }


def chosen_settings(study: Study, labels: Sequence[str] | None, at: Any) -> list[Setting]:
    """The settings with these labels (default: all). In a contest they may be controllers' too."""
    labels = [labels] if isinstance(labels, str) else labels
    names_settings = labels and set(labels) <= {setting.label for setting in study.settings}
    if isinstance(study, Contest) and not names_settings:
        return study.select(labels, at)
    if at is not None:
        raise InputError("at chooses among a contest's controllers, and not among settings")
    return study.settings if labels is None else [study.setting(label) for label in labels]


def metric_against(
    study: Study,
    metric: str | None = None,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    controllers: Sequence[str] | None = None,
    at: Any = None,
    log: bool | None = None,
    label: str | None = None,
) -> Axes:
    """Plot the mean `metric` against a varied key, with a line and a 95% band for each controller.

    In a sweep, each value of the other keys has a line. A contest that varies nothing gets a point
    and an interval for each controller. Crosses mark the unstable and the incomplete. Raises
    InputError for an unknown metric, key or controller.

    Args:
        metric: by default, the study's own.
        x: by default, the first varied key that is not a choice of the controller.
        controllers, at: the settings of a contest to draw, as in `Contest.select`.
        log: whether the metric's axis is logarithmic; by default, if it spans a factor of 30.
        label: the title.

    Example:
        >>> short = d2dsim.Scenario.load("many-servers", {"duration": "1 s"})
        >>> loads = {"groups.phone.rate": [0.5, 1]}
        >>> study = d2dsim.contest(
        ...     short, over=loads, baselines=["local", "random"], replications=2, workers=0
        ... )
        >>> ax = d2dsim.report.metric_against(study, "mean_delay_s")
    """
    metric, settings = metric or study.metric, study.settings
    if isinstance(study, Contest):
        settings = study.select(controllers, at)
    elif controllers is not None or at is not None:
        raise InputError("controllers and at choose among the settings of a contest only")
    keys = [key for key in study.keys if key != CONTROLLER]
    varying = [key for key in (*study.conditions, *keys) if _count(settings, key) > 1]
    if x is not None and x not in keys:
        raise InputError(f"{x} is not varied; this study varies {', '.join(keys) or 'nothing'}")
    x = x or next((key for key in varying if key != POLICY), None)
    others = [k for k in study.keys if k != x and (k == CONTROLLER or _count(settings, k) > 1)]
    values = {
        s.label: s.values
        for s in settings
        if x is None or s.values[x] is not None or not s.baseline
    }
    table = study.ranking(metric, study.conditions)
    table = table[table["setting"].isin(values)].dropna(subset="mean")
    table = table.assign(line=[_name(study.setting(each), others) for each in table["setting"]])
    if table["line"].nunique() > _MOST_LINES:
        raise InputError(
            f"metric_against draws at most {_MOST_LINES} lines; choose controllers or at"
        )
    ax = axes(ax)
    if table.empty:
        return say_empty(ax, f"No setting has a {literal(metric)}")
    if isinstance(study, Contest) and others == [CONTROLLER]:
        styles = looks(study.controllers, ax)
    else:
        styles = looks(list(table["line"].unique()), ax)
    notes = {
        line: settings_note(study, rows["setting"], worded=x is None) * metric.endswith("delay_s")
        for line, rows in table.groupby("line")
    }
    table = table.assign(text=table["line"] + table["line"].map(notes))
    if x is None:
        _draw_points(study, table, styles, ax)
    else:
        _draw_lines(study, table, [values[each][x] for each in table["setting"]], x, styles, ax)
    which = "y" if x else "x"
    if log or log is None:
        log_if_wide(ax, which, 30 if log is None else 1)
    axis = ax.yaxis if x else ax.xaxis
    axis.set_label_text(axis_name(metric))
    tick_shares(axis, metric)
    return finish(ax, BRACKETS if any(notes.values()) else None, title=label)


def trade_off(
    study: Contest, settings: list[Setting], ax: Axes, metric: str, delay: str, label: str | None
) -> Axes:
    """`energy_against_delay` for these settings of a contest. Lines join a controller's values."""
    from d2dsim.report.placing import name_points

    table = study.compare(metric, warn=False)
    delays = study.compare(delay, warn=False).set_index("setting")["mean"]
    table = table.assign(delay=table["setting"].map(delays)).dropna(subset=["mean", "delay"])
    table = table[table["setting"].isin([setting.label for setting in settings])]
    if table.empty:
        return say_empty(ax, "No task finished")
    styles, points = looks(study.controllers, ax), table[["delay", "mean"]]
    last = table.drop_duplicates(CONTROLLER, keep="last")
    for name, rows in table.groupby(CONTROLLER, sort=False):
        style: dict[str, Any] = styles[name] | ({"ls": ""} if len(rows) == 1 else {})
        note = settings_note(study, rows["setting"], worded=False)
        ax.plot(rows["delay"], rows["mean"], label=literal(name) + note, **style)
    at_one_value, is_usual = len(last) == len(table), (metric, delay) == (ENERGY, DELAY)
    if at_one_value and is_usual and table["pareto"].any():
        ring: dict[str, Any] = {
            "s": 90 if is_narrow(ax) else 190,
            "facecolor": "none",
            "edgecolor": "0.2",
        }
        ax.scatter(*points[table["pareto"]].to_numpy().T, lw=0.7, label="unbeaten", **ring)
    cross_out(study, ax, table, table["delay"], table["mean"])
    if has_floor(table) and at_one_value:
        ax.axhline(table["floor"].dropna().iloc[0], **_floor_look(study))
    log_if_wide(ax, "x", 3)
    ax.margins(0.15)
    for row in last.to_dict("records"):
        name, point = row[CONTROLLER], (row["delay"], row["mean"])
        name_points(ax, [literal(name, 20)], [point], styles[name]["color"])
    ax.set(xlabel=axis_name(delay), ylabel=axis_name(metric))
    tick_shares(ax.yaxis, metric)
    brackets = BRACKETS if settings_note(study, table["setting"]) else None
    return finish(ax, brackets, title=label)


def cross_out(study: Study, ax: Axes, rows: pd.DataFrame, x: Any, y: Any) -> None:
    """Cross out the points of those `rows` that are not stable, or are incomplete."""
    look: dict[str, Any] = {"color": "firebrick", "lw": 1.2, "zorder": 4}
    look["s"] = 40 if is_narrow(ax) else 70
    for marked, marker in ((unstable(rows), "x"), (rows[INCOMPLETE].astype(bool), "+")):
        if marked.any():
            word = unstable_word(study) if marker == "x" else INCOMPLETE
            name = None if word in ax.get_legend_handles_labels()[1] else word
            points = np.asarray(x)[marked.to_numpy()], np.asarray(y)[marked.to_numpy()]
            ax.scatter(*points, marker=marker, label=name, **look)


def _count(settings: Sequence[Setting], key: str) -> int:
    return len({setting.values[key] for setting in settings})


def _name(setting: Setting, keys: Sequence[str]) -> str:
    values, rest = setting.values, setting.name_by([key for key in keys if key != CONTROLLER])
    if CONTROLLER not in keys:
        return rest if keys else ""
    return f"{values[CONTROLLER]}, {rest}" if len(keys) > 1 else str(values[CONTROLLER])


def _floor_look(study: Study) -> dict[str, Any]:
    name = "floor (estimate)" if is_estimated(study) else "floor"
    return {"color": "0.2", "ls": ":", "lw": 1.4, "label": name}


def _draw_points(study: Study, table: pd.DataFrame, styles: Any, ax: Axes) -> None:
    for place, row in enumerate(table.to_dict("records")):
        style = styles[row["line"]] | {"ls": ""}
        ax.hlines(place, row["mean_low"], row["mean_high"], color=style["color"])
        ax.plot(row["mean"], place, **style)
    cross_out(study, ax, table, table["mean"], np.arange(len(table)))
    if has_floor(table):
        ax.axvline(table["floor"].dropna().iloc[0], **_floor_look(study))
    ax.set_yticks(range(len(table)), [literal(name, 24) for name in table["text"]])
    ax.set_ylim(len(table) - 0.5, -0.5)


def _draw_lines(
    study: Study, table: pd.DataFrame, values: list[Any], x: str, styles: Any, ax: Axes
) -> None:
    """The axis is numeric if all `values` are finite numbers, and otherwise lists them."""
    distinct = list(dict.fromkeys(values))
    name, unit = axis_of(x, distinct)
    if unit:
        table = table.assign(x=np.array(values) / unit).sort_values("x", kind="stable")
        if len(distinct) <= 8:
            ax.set_xticks(table["x"].unique())
    else:
        table = table.assign(x=[distinct.index(value) for value in values])
        ax.set_xticks(range(len(distinct)), [literal(format_value(x, v), 14) for v in distinct])
    for line in (line for line in styles if line in set(table["line"])):
        rows = table[table["line"] == line]
        ax.plot(
            rows["x"], rows["mean"], label=literal(rows["text"].iloc[0]) or None, **styles[line]
        )
    # With few seeds a band may be far wider than the means, or reach below zero.
    means, positive = ax.dataLim.frozen(), table["mean"].min() >= 0
    for line, rows in table.groupby("line"):
        low = rows["mean_low"].clip(lower=0) if positive else rows["mean_low"]
        ax.fill_between(
            rows["x"], low, rows["mean_high"], color=styles[line]["color"], alpha=0.15, lw=0
        )
    if means.y0 > 0:
        ax.dataLim.intervaly = max(ax.dataLim.y0, means.y0 / 2), min(ax.dataLim.y1, 2 * means.y1)
    cross_out(study, ax, table, table["x"], table["mean"])
    if has_floor(table):
        floors = table.groupby("x")["floor"].first()
        ax.plot(floors.index, floors, marker="_", **_floor_look(study))
    if unit:
        log_if_wide(ax, "x", 25)
    ax.set_xlabel(literal(name))
