"""Plots of a study. Each draws on `ax`, or on a new figure, and returns the Axes.

A `label` names the study in the legend, so that several can share one Axes. Each raises
InputError for an unknown metric, or a study that does not vary the keys that it needs.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.errors import InputError
from d2dsim.report.contest_plots import cross_out, trade_off
from d2dsim.report.names import tick_shares
from d2dsim.report.style import (
    SMALL,
    axes,
    axis_name,
    finish,
    is_narrow,
    literal,
    log_if_wide,
    panel_points,
    say_empty,
    text_width,
    unused_colours,
)
from d2dsim.report.undone import settings_note
from d2dsim.study import Contest, Study, best_intervals
from d2dsim.study.analysis.faults import fault_words
from d2dsim.study.analysis.gaps import is_estimated
from d2dsim.study.analysis.phrases import interval_ranges, number
from d2dsim.study.analysis.tables import is_restricted, standing
from d2dsim.study.design import Role, groups_of, is_choice
from d2dsim.study.labels import (
    ALL_LOCAL,
    INTERVAL,
    NEVER,
    ON_ARRIVAL,
    TRIGGERS_ONLY,
    format_value,
    key_in_words,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

__all__ = [
    "best_interval_map",
    "differences",
    "energy_against_delay",
    "energy_against_interval",
    "short_label",
]

_MOST_ROWS = 25
_MOST_NAMED = 16
_MARKERS = "osD^v"
_UNDECIDED = "0.75"
#: The line of each setting that has no place on the axis of intervals. Other references are long.
_DASHES = {TRIGGERS_ONLY: "-.", NEVER: "--", ALL_LOCAL: ":", ON_ARRIVAL: (0, (4, 1, 1, 1, 1, 1))}
_LONG_DASHES = (0, (8, 2))


def energy_against_interval(
    study: Study,
    ax: Axes | None = None,
    *,
    metric: str = "energy_ratio",
    label: str | None = None,
    by: Sequence[str] | None = None,
) -> Axes:
    """Plot a study's mean `metric` against the interval between epochs.

    There is a curve for each value of the other varied keys, which ends in a point for "never".
    If nothing else is varied, "never" is a level line, as "all local" and the references are.

    The band is the 95% interval of the paired difference from the curve's best setting (the
    star), so it closes there. Hollow points are tied with the best, grey ones are undecided, and
    crossed ones have a fault. With `by`, the best is found at each value of those keys instead of
    on each curve.

    Example:
        >>> study = d2dsim.compare("quickstart", [20, 60], replications=2, floor=False, workers=0)
        >>> ax = d2dsim.report.energy_against_interval(study)
    """
    from d2dsim.report.placing import tick_at

    others = _other_keys(study)
    table = study.ranking(metric, others if by is None else _groups(study, by))
    ax = axes(ax)
    curves = list(_curves(study, table, others, label))
    if not curves:
        return say_empty(ax, f"No interval has a {literal(metric)}")
    alone = not others and label is None
    tried = {x for _, part in curves for x in part[INTERVAL]}
    never_at = _place_of_never(tried - {math.inf})
    for (name, whole), style in zip(curves, _styles(ax, len(curves)), strict=True):
        is_never, colour = whole[INTERVAL] == math.inf, style["color"]
        part = whole.assign(**{INTERVAL: whole[INTERVAL].mask(is_never, never_at)})
        level = part["mean"] - part["difference"]
        low, high = level + part["difference_low"], level + part["difference_high"]
        x, y = part[INTERVAL], part["mean"]
        ax.plot(x[~is_never], y[~is_never], label="mean" if alone else name, **style)
        band: dict[str, Any] = {"color": colour, "alpha": 0.2}
        legend = "paired 95% band" if alone else None
        ax.fill_between(x[~is_never], low[~is_never], high[~is_never], lw=0, label=legend, **band)
        if is_never.any():
            ax.plot(x[-2:], y[-2:], ls=":", gid=NEVER, **style)
            ax.vlines(x[is_never], low[is_never], high[is_never], lw=5, **band)
        for rows, meaning, marker, face, size in (
            (part[part["tied"] & ~part["best"]], "tied", style["marker"], "white", 1.2),
            (part[part["undecided"]], "undecided", style["marker"], _UNDECIDED, 1.2),
            (part[part["best"]], "best", "*", colour, 6),
        ):
            look: dict[str, Any] = {"marker": marker, "facecolor": face, "edgecolor": colour}
            if len(rows):
                look |= {"s": size * style["markersize"] ** 2, "label": meaning if alone else None}
                ax.scatter(rows[INTERVAL], rows["mean"], zorder=3, **look)
        cross_out(study, ax, part, part[INTERVAL], part["mean"])
    if all(map(is_choice, others)):
        ink = "0.3" if label is None else colour
        _draw_levels(study, table, ax, ink, label)
        _draw_floor(study, table, ax, ink, label)
    nevers = {np.asarray(line.get_xdata())[-1] for line in ax.lines if line.get_gid() == NEVER}
    tick_at(
        ax,
        (tried - {math.inf}) | nevers,
        lambda x: NEVER if x in nevers else format_value(INTERVAL, float(x)),
    )
    ax.set(xlabel="Re-optimisation interval", ylabel=_value_name(table, metric))
    tick_shares(ax.yaxis, metric)
    return finish(ax, _in_words(others) or None)


def energy_against_delay(
    study: Study,
    ax: Axes | None = None,
    *,
    metric: str = "energy_ratio",
    delay: str = "p95_delay_s",
    label: str | None = None,
    by: Sequence[str] | None = None,
    controllers: Sequence[str] | None = None,
    at: Any = None,
) -> Axes:
    """Plot the trade-off between energy and delay, with a point for each setting of a study.

    A point is the setting's mean `metric` against its mean `delay` in seconds, and lines join the
    settings that differ only in their interval.

    A contest's points are named by controller, and `controllers` and `at` choose among them as in
    `Contest.select`. Its `pareto` column goes by `delay="mean_delay_s"`.
    The delay axis is logarithmic if the longest is over three times the shortest.

    Example:
        >>> study = d2dsim.compare("quickstart", [20, 60], replications=2, floor=False, workers=0)
        >>> ax = d2dsim.report.energy_against_delay(study, delay="mean_delay_s")
    """
    from d2dsim.report.placing import name_points

    if isinstance(study, Contest):
        chosen = study.select(controllers, at)
        return trade_off(study, chosen, axes(ax), metric, delay, label)
    if controllers is not None or at is not None:
        raise InputError("controllers and at choose among the settings of a contest only")
    by = _groups(study, by)
    table = study.ranking(metric, by)
    timed = table[delay] if study.tuning else study.compare(delay, by=by, warn=False)["mean"]
    table = table.assign(delay=timed).dropna(subset=["mean", "delay"])
    ax = axes(ax)
    if table.empty:
        return say_empty(ax, "No task finished")
    others = _other_keys(study) if INTERVAL in study.keys else []
    curves = list(_curves(study, table, others, label)) if INTERVAL in study.keys else []
    styles = _styles(ax, max(1, len(curves)))
    for (name, part), style in zip(curves, styles, strict=False):
        ax.plot(part["delay"], part["mean"], label=name or None, **style)
    rest = table.drop(index=[row for _, part in curves for row in part.index])
    style = styles[0] | ({"color": "0.35"} if curves and (others or label is None) else {})
    if len(rest):
        ax.plot(
            rest["delay"], rest["mean"], ls="", label=None if curves else _named(label), **style
        )
    cross_out(study, ax, table, table["delay"], table["mean"])
    _draw_floor(study, table, ax, "0.3" if label is None else styles[0]["color"], label)
    log_if_wide(ax, "x", 3)
    ax.margins(0.12)
    if len(table) <= _MOST_NAMED:
        best_first = table.sort_values("difference", key=abs)
        names = best_first["setting"]
        if curves and others:
            names = [study.setting(name).name_by([INTERVAL]) for name in names]
        notes = [settings_note(study, [setting]) for setting in best_first["setting"]]
        wrapped = [literal(name + note, 20) for name, note in zip(names, notes, strict=True)]
        ink = "0.15" if label is None or others else tuple(0.7 * np.array(styles[0]["color"]))
        name_points(ax, wrapped, best_first[["delay", "mean"]].to_numpy(), ink)
    ax.set(xlabel=axis_name(delay), ylabel=_value_name(table, metric))
    tick_shares(ax.yaxis, metric)
    return finish(ax, _in_words(others) or None)


def differences(
    study: Study,
    ax: Axes | None = None,
    *,
    metric: str = "energy_ratio",
    label: str | None = None,
    by: Sequence[str] | None = None,
) -> Axes:
    """Plot how far each setting is from the best, as a paired difference with its 95% interval.

    As in the study's table, each value of the keys `by` (default: its `conditions`) has its own
    best. It shows the best 25, or as many as have room. Studies on one Axes share a setting's
    row.

    Example:
        >>> study = d2dsim.compare("quickstart", [20, 60], replications=2, floor=False, workers=0)
        >>> ax = d2dsim.report.differences(study)
    """
    by = _groups(study, by)
    table = study.ranking(metric, by).dropna(subset="mean").sort_values("difference", key=abs)
    group = {s.label: i for i, each in enumerate(groups_of(study.settings, by)) for s in each}
    ax = axes(ax)
    if table.empty:
        return say_empty(ax, f"No setting has a {literal(metric)}")
    several = study.keys if len(study.keys) > 1 else []
    width = 26 if is_narrow(ax) else 50
    names = [literal(short_label(study, name), width) for name in table["setting"]]
    row_height = 1.2 * SMALL * max(name.count("\n") + 1 for name in names)
    most = max(2, min(_MOST_ROWS, int((panel_points(ax)[1] - 45) / row_height)))
    earlier = sum(line.get_linestyle() == "None" for line in ax.lines)
    rows = [tick.get_text() for tick in ax.get_yticklabels()] if earlier else []
    group_of = dict(zip(names, table["setting"].map(group), strict=True))
    new = [name for name in group_of if name not in rows][: max(0, most - len(rows))]
    rows += sorted(new, key=group_of.__getitem__)
    for place, (above, below) in enumerate(pairwise(rows)):
        if not earlier and group_of[above] != group_of[below]:
            ax.axhline(place + 0.5, color="0.35", lw=0.6)
    shown = table[[name in rows for name in names]]
    places = np.array([rows.index(name) for name in names if name in rows], float)
    places += 0.22 * ((earlier + 1) // 2) * (1 if earlier % 2 else -1)
    style = _styles(ax, 1)[0]
    ax.hlines(places, shown["difference_low"], shown["difference_high"], color=style["color"])
    fills = {"tied": "white", "undecided": _UNDECIDED}
    faces = [fills.get(standing(row), style["color"]) for row in shown.to_dict("records")]
    look = {"marker": style["marker"], "s": style["markersize"] ** 2, "edgecolor": style["color"]}
    ax.scatter(shown["difference"], places, facecolor=faces, zorder=3, **look)
    for word, fill in fills.items():
        if label is None and (shown[word] & ~shown["best"]).any():
            ax.scatter([], [], facecolor=fill, label=word, **look)
    cross_out(study, ax, shown, shown["difference"], places)
    ax.plot([], [], ls="", label=_named(label), **style)
    ax.axvline(0, color="0.3", lw=1, ls=":")
    ax.set_yticks(range(len(rows)), rows)
    ax.locator_params(axis="x", nbins=4 if is_narrow(ax) else 8)
    ax.tick_params(axis="y", labelsize=SMALL)
    tick_shares(ax.xaxis, metric)
    cut = f"\n(the best {len(shown)} of {len(table)})" if len(shown) < len(table) else ""
    ax.set(
        ylabel=(_in_words(several) + cut).strip(),
        ylim=(len(rows) - 0.5, -0.5),
    )
    name = _value_name(table, metric)
    within = literal(f"at the same {' and '.join(map(key_in_words, by))}", width) if by else ""
    if is_narrow(ax):
        ax.set(title=f"{name}\n{within}".strip(), xlabel="Difference from the best")
    else:
        ax.set_xlabel(f"{name}: difference from the best\n{within}".strip())
    return finish(ax)


def best_interval_map(
    study: Study,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    metric: str = "energy_ratio",
    label: str | None = None,
) -> Axes:
    """Draw a heat map of the best interval, for a study of the interval and two other keys.

    `x` is the key along the bottom. Each cell gives the best interval, the span that is tied
    with it, and its mean; an asterisk marks an edge of the intervals tried, a question mark a
    cell where another interval is undecided, and a dagger one where none is stable.
    Small cells give less. `label` is the title.

    Example:
        >>> vary = {"control.interval": [20, 60], "network.nodes": [3, 4], "radio.noise": [1, 2]}
        >>> study = d2dsim.sweep("quickstart", vary, replications=2, workers=0)
        >>> ax = d2dsim.report.best_interval_map(study, x="network.nodes")
    """
    import pandas as pd
    import seaborn as sns
    from matplotlib.colors import LogNorm

    others = _other_keys(study)
    if len(others) != 2 or x not in (None, *others):
        raise InputError(
            f"the map needs a study of {INTERVAL} and two other keys, with x one of those; "
            f"this one varies {', '.join(study.keys)}"
        )
    y, x = others[::-1] if x == others[0] else others
    settings = [setting for setting in study.settings if not setting.stands_apart]
    names = {key: list(dict.fromkeys(s.values[key] for s in settings)) for key in (y, x)}
    seconds = np.full((len(names[y]), len(names[x])), math.nan)
    notes = np.full(seconds.shape, "", dtype=object)
    for row in best_intervals(study.part(settings), metric).to_dict("records"):
        values = study.setting(row["setting"]).values
        cell = names[y].index(values[y]), names[x].index(values[x])
        best, ends = format_value(INTERVAL, row[INTERVAL]), {row["tied_from"], row["tied_to"]}
        tied = f"({interval_ranges(ends, ends)})\n" if len(ends) > 1 else ""
        best += "†" * (row["stable"] is False) + "?" * row["undecided"]
        seconds[cell] = row[INTERVAL]
        notes[cell] = f"{best}{'*' if row['at_edge'] else ''}\n{tied}{number(row['mean'])}"
    ax = axes(ax)
    tried = {s.values[INTERVAL] for s in settings} - {math.inf} or {1.0}
    # "never" takes the shade just beyond the longest interval.
    low, high = min(tried) / 1.01, max(tried) * (2 if np.isinf(seconds).any() else 1.01)
    labels = {key: [literal(format_value(key, value), 14) for value in names[key]] for key in names}
    size = SMALL - 1 if is_narrow(ax) else SMALL
    sns.heatmap(
        pd.DataFrame(np.minimum(seconds, high), labels[y], labels[x]),
        norm=LogNorm(low, high),
        cmap="crest",
        annot=_fitting(notes, ax, size),
        annot_kws={"fontsize": size},
        fmt="",
        linewidths=1,
        cbar_kws={"label": "Best interval (s)", "ticks": _spaced(sorted(tried)), "format": "%g"},
        ax=ax,
    )
    ax.invert_yaxis()
    ax.tick_params(axis="y", rotation=0)
    ax.set(xlabel=_in_words([x]), ylabel=_in_words([y]))
    ax.collections[-1].colorbar.minorticks_off()  # type: ignore[union-attr]
    return finish(ax, title=label)


def short_label(study: Study, label: str) -> str:
    """A setting's label without the names of its keys, if it has several."""
    setting = study.setting(label)
    if setting.role is Role.REFERENCE:
        return f"{label} (ref.)"
    if len(study.keys) < 2 or setting.stands_apart:
        return label
    return ", ".join(format_value(key, setting.values[key]) for key in study.keys)


def _in_words(keys: Sequence[str]) -> str:
    return literal(", ".join(map(key_in_words, keys)).capitalize())


def _place_of_never(finite: set[float]) -> float:
    """Beyond the longest interval, by a gap that leaves room for both their names."""
    low, high = min(finite, default=1.0), max(finite, default=1.0)
    return high * max(2.1, (high / low) ** 0.31)


def _groups(study: Study, by: Sequence[str] | None) -> list[str]:
    if by is None:
        return study.conditions
    return [by] if isinstance(by, str) else list(by)


def _other_keys(study: Study) -> list[str]:
    if INTERVAL not in study.keys:
        raise InputError(f"this plot needs a study that varies {INTERVAL}")
    return [key for key in study.keys if key != INTERVAL]


def _curves(
    study: Study, table: pd.DataFrame, others: Sequence[str], label: str | None
) -> Iterator[tuple[str, pd.DataFrame]]:
    """The name and the rows, by rising interval, of each value of the `others`.

    A lone curve leaves out "never", which is then drawn as a baseline.
    """
    for group in groups_of(study.settings, others):
        left_out = [None] if others else [None, math.inf]
        labels = [s.label for s in group if s.values[INTERVAL] not in left_out]
        part = table[table["setting"].isin(labels)].dropna(subset="mean").sort_values(INTERVAL)
        if len(part):
            values = [format_value(key, group[0].values[key]) for key in others]
            yield _named(label, *values) or "", part


def _named(*parts: object) -> str | None:
    return literal(", ".join(str(part) for part in parts if part is not None)) or None


def _value_name(table: pd.DataFrame, metric: str) -> str:
    return axis_name(metric) + (",\nrestricted mean" if is_restricted(table) else "")


def _styles(ax: Axes, count: int) -> list[dict[str, Any]]:
    """A colour and a marker for each new curve, so that they differ in grey print too."""
    earlier = len({str(line.get_color()) for line in ax.lines} - {"0.3", "0.35"})
    size = 4.5 if is_narrow(ax) else 6
    return [
        {"color": colour, "marker": _MARKERS[index % len(_MARKERS)], "markersize": size}
        for index, colour in enumerate(unused_colours(ax, count), earlier)
    ]


def _draw_floor(
    study: Study, table: pd.DataFrame, ax: Axes, colour: Any, label: str | None
) -> None:
    """Only if there is one floor, and it holds for the best setting."""
    name = "floor (estimate)" if is_estimated(study) else "floor"
    floors = table.loc[table["best"], "floor"].dropna() if "floor" in table else []
    for floor in floors[: 0 if study.conditions else 1]:
        ax.axhline(floor, color=colour, lw=1.6, label=_named(label, name))


def _draw_levels(
    study: Study, table: pd.DataFrame, ax: Axes, colour: Any, label: str | None
) -> None:
    """A level line for each setting that has no place on a curve."""
    rows = table.assign(faults=fault_words(study, table)).dropna(subset="mean")
    for row in rows.to_dict("records"):
        setting = study.setting(row["setting"])
        if setting.label in _DASHES or setting.role is Role.REFERENCE:
            notes = ", ".join(filter(None, [standing(row), row["faults"]]))
            name = _named(label, f"{setting.label} ({notes})" if notes else setting.label)
            dashes: Any = _DASHES.get(setting.label, _LONG_DASHES)
            ax.axhline(row["mean"], color=colour, lw=1.2, ls=dashes, label=name)


def _fitting(notes: Any, ax: Axes, size: float) -> Any:
    """The cells' notes, or only their first lines, or False, as the cells have room."""
    width, height = panel_points(ax)
    room = (width - 105) / notes.shape[1], (height - 50) / notes.shape[0]
    first_lines = np.vectorize(lambda note: note.partition("\n")[0], otypes=[object])(notes)
    for texts, lines in ((notes, 3), (first_lines, 1)):
        widest = 0.9 * max(text_width(text, size) for text in texts.flat)
        if widest < room[0] and 1.2 * size * lines < room[1]:
            return texts
    return False


def _spaced(ticks: Sequence[float]) -> list[float]:
    """Those of the rising `ticks` whose labels have room on a logarithmic axis."""
    room = (ticks[-1] / ticks[0]) ** (1 / 10)
    kept = [ticks[0]]
    for tick in ticks[1:]:
        if tick >= kept[-1] * room:
            kept.append(tick)
    return kept
