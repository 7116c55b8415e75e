"""Plots of one run. Each draws on `ax`, or on a new figure, and returns the Axes.

They read the tables a part at a time, and raise InputError if the run kept no such table.
With a `label`, a plot of lines draws the run as one, so that several runs can share an Axes; the
others take it as their title.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.common.checks import whole_number
from d2dsim.errors import InputError
from d2dsim.records import Run
from d2dsim.records.groups import dotted_figures
from d2dsim.records.window import Time, checked_window
from d2dsim.report import binning
from d2dsim.report.contest_plots import chosen_settings, looks
from d2dsim.report.delay_curves import DASHES, Curve, class_curves, figures_of_class, outcome_curves
from d2dsim.report.focus import backlog_focus, link_focus
from d2dsim.report.frames import POWER_KINDS
from d2dsim.report.style import (
    axes,
    colours,
    finish,
    is_narrow,
    literal,
    panel_points,
    say_empty,
    text_width,
    unused_colours,
)
from d2dsim.report.time_axis import time_axis
from d2dsim.report.undone import BRACKETS, run_note, settings_note
from d2dsim.report.ways import WAY_NAMES, way_colours
from d2dsim.study import Contest, Study
from d2dsim.study.labels import CONTROLLER
from d2dsim.study.settings import Setting, about

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from numpy.typing import NDArray

__all__ = [
    "backlog_by_node",
    "delay_distribution",
    "energy_over_time",
    "link_timeline",
    "rate_against_age",
]

_MOST_BINS = 5000
_MOST_BARS = 600
_MOST_CURVES = 12


def energy_over_time(
    run: Run,
    ax: Axes | None = None,
    *,
    bins: int = 100,
    label: str | None = None,
    start: Time = None,
    end: Time = None,
) -> Axes:
    """Plot the network's power in watts over time, stacked by what it was spent on.

    The power is averaged within each of `bins` spans of the time from `start` to `end`.

    Lines show what was harvested, and how much of that the batteries had room for.

    Example:
        >>> ax = d2dsim.report.energy_over_time(d2dsim.simulate("quickstart"), bins=30)
    """
    bins = whole_number("bins", bins, 1, _MOST_BINS)
    columns = [f"{kind}_j" for kind in (*POWER_KINDS, "harvested", "spilled")]
    edges, powers = binning.power_bins(run, columns, bins, *_window(run, start, end))
    watts, (harvested, spilled) = powers[:-2], powers[-2:]
    ax = axes(ax)
    if not watts.any():
        return say_empty(ax, "No energy was spent")
    if label is None:
        floor = np.zeros(len(edges) - 1)
        for kind, power, colour in zip(POWER_KINDS, watts, ["0.7", *colours(6)], strict=True):
            if power.any():
                ax.stairs(floor + power, edges, baseline=floor, fill=True, color=colour, label=kind)
                floor = floor + power
        if harvested.any():
            ax.stairs(harvested, edges, color="0.15", lw=1.2, label="harvested")
        if spilled.any():
            ax.stairs(harvested - spilled, edges, color="0.15", ls="-.", label="of it, stored")
        _mark_phases(run, ax, edges[0], edges[-1])
    else:
        total = watts.sum(axis=0)
        ax.step(edges, [total[0], *total], label=literal(label), lw=1.2, **_next_line(ax))
    ax.set(xlim=(ax.dataLim.x0, ax.dataLim.x1), ylim=(0, 1.05 * ax.dataLim.y1))
    ax.set_ylabel("Power of all nodes (W)")
    time_axis(ax)
    return finish(ax)


def delay_distribution(
    run: Run | Study,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    settings: Sequence[str] | None = None,
    at: Any = None,
    start: Time = None,
    end: Time = None,
    by: str | None = None,
    task_class: str | None = None,
) -> Axes:
    """Plot the distribution of delay: the share of finished tasks within each number of seconds.

    A run gets a curve for each class, or for each outcome if it has no classes or `by` is
    "outcome". It has the tasks that arrived from `start` to `end`, but not those of the warm-up.
    With `task_class`, a run or a study shows only the tasks of that class.

    The legend also counts the tasks that were dropped, lost or unfinished, which have no delay.
    A study gets a curve for each of the `settings` (default: all), of the tasks of all its runs.
    They are given by label, or in a contest by controller, `at` one value as in `Contest.select`.
    Raises InputError if the study kept no traces, or for more than 12 curves.

    Example:
        >>> ax = d2dsim.report.delay_distribution(d2dsim.simulate("quickstart"))
    """
    import seaborn as sns

    if by not in (None, "outcome", "class"):
        raise InputError(f'by must be "outcome" or "class", not {by!r}')
    if isinstance(run, Study):
        if by is not None:
            raise InputError("a study has a curve for each setting; choose a class with task_class")
        study = run if start is None and end is None else run.during(start, end)
        chosen = chosen_settings(study, settings, at)
        return _delays_by_setting(study, chosen, ax, label, task_class)
    if settings is not None or at is not None:
        raise InputError("settings and at choose among the runs of a study, and this is one run")
    counts = _delay_counts(run, start, end, task_class)
    summary = run.summary if start is None and end is None else run.summarize(start, end)
    figures = dotted_figures(run.manifest) | summary
    own = summary if task_class is None else figures_of_class(figures, task_class)
    classes = [name for name in run.manifest.get("classes", ()) if task_class in (None, name)]
    ax = axes(ax)
    if not len(counts):
        return say_empty(ax, "No task finished")
    if label is not None:
        title = None
        curves = [Curve(counts, _next_line(ax) | {"label": literal(label) + run_note(own)})]
    elif classes and (by == "class" or (by is None and task_class is None)):
        title, curves = "Classes", class_curves(counts, classes, figures, _MOST_CURVES)
    else:
        title, curves = literal(task_class or "Tasks"), outcome_curves(counts, own)
    for part, style in curves:
        if len(part):
            sns.ecdfplot(part, x="delay_s", weights="tasks", log_scale=True, ax=ax, **style)
        else:
            ax.plot([], [], " ", label=style["label"])
    ax.set(xlabel="Delay (s)", ylabel="Share of finished tasks", ylim=(0, 1.02))
    _label_delays(ax)
    return finish(ax, title)


def _delay_counts(run: Run, start: Time, end: Time, task_class: str | None) -> pd.DataFrame:
    classes = list(run.manifest.get("classes", ()))
    if task_class is not None and task_class not in classes:
        known = f"its classes are {', '.join(classes)}" if classes else "it has no classes"
        raise InputError(f"the run has no class {task_class!r}; {known}")
    counts = binning.delay_counts(run, *_window(run, start, end))
    return counts if task_class is None else counts[counts["task_class"] == task_class]


def _label_delays(ax: Axes) -> None:
    """Over a decade or so, the default labels of a logarithmic axis run into each other."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def _delays_by_setting(
    study: Study,
    settings: list[Setting],
    ax: Axes | None,
    label: str | None,
    task_class: str | None,
) -> Axes:
    import pandas as pd
    import seaborn as sns

    if len(settings) > _MOST_CURVES:
        raise InputError(
            f"delay_distribution draws at most {_MOST_CURVES} settings, and this study has "
            f"{len(settings)}; choose some with settings=[...]"
        )
    curves, (start, end) = [], astuple(study.window) if study.window else (None, None)
    for setting in settings:
        runs = study.runs[study.runs["setting"] == setting.label]
        with about("delay_distribution needs each task's delay"):
            stored = (study.run(setting.label, n) for n in runs["replication"])
            parts = [_delay_counts(run, start, end, task_class) for run in stored]
        if any(map(len, parts)):
            counts = pd.concat(parts).groupby("delay_s", as_index=False)["tasks"].sum()
            if task_class is None:
                note = settings_note(study, [setting.label])
            else:
                note = run_note({"undone_share": runs[f"{task_class}.undone_share"].mean()})
            curves.append((setting, counts, note))
    ax = axes(ax)
    if not curves:
        return say_empty(ax, "No task finished")
    is_crowded = is_narrow(ax) and sum(bool(note) for *_, note in curves) > 3
    one_each = len({setting.values.get(CONTROLLER) for setting in settings}) == len(settings)
    for setting, counts, note in curves:
        name, style = setting.label, _next_line(ax)
        if isinstance(study, Contest) and one_each:
            name = setting.values[CONTROLLER]
            style = looks(study.controllers, ax)[name] | {"markevery": 0.25}
        name = ", ".join(filter(None, [label, name]))
        name += note.replace(" undone", "") if is_crowded else note
        sns.ecdfplot(
            counts,
            x="delay_s",
            weights="tasks",
            log_scale=True,
            ax=ax,
            label=literal(name),
            **style,
        )
    _label_delays(ax)
    ax.set(xlabel="Delay (s)", ylabel="Share of finished tasks", ylim=(0, 1.02))
    return finish(ax, BRACKETS if is_crowded else None)


def _next_line(ax: Axes) -> dict[str, Any]:
    return {"color": unused_colours(ax, 1)[0], "ls": DASHES[len(ax.lines) % len(DASHES)]}


def backlog_by_node(
    run: Run,
    ax: Axes | None = None,
    *,
    bins: int = 300,
    label: str | None = None,
    nodes: Iterable[int] | None = None,
    cell: int | None = None,
    start: Time = None,
    end: Time = None,
) -> Axes:
    """Draw a heat map of each node's backlog from `start` to `end`, averaged in `bins` spans.

    It shows `nodes`, or those that were ever sampled in `cell`. Without either, a network of more
    than 100 gets the 15 with the most backlog, and the axis says so.

    Example:
        >>> ax = d2dsim.report.backlog_by_node(d2dsim.simulate("quickstart"), nodes=[0, 1, 2])
    """
    import seaborn as sns

    bins, focus = whole_number("bins", bins, 1, _MOST_BINS), backlog_focus(run, nodes, cell)
    edges, bits = binning.backlog_bins(run, bins, focus.nodes, *_window(run, start, end))
    ax = axes(ax)
    if not bits.size:
        return say_empty(ax, "No samples")
    rows, shades = np.arange(len(bits) + 1) - 0.5, sns.color_palette("mako_r", as_cmap=True)
    most = bits.max() / 1e6 or 1.0
    mesh = ax.pcolormesh(edges, rows, bits / 1e6, cmap=shades, vmin=0, vmax=most, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Backlog (Mbit)")
    time_axis(ax)
    _node_axis(ax, "Node", focus.note, np.arange(len(bits)) if focus.nodes is None else focus.nodes)
    return finish(ax, title=label)


def rate_against_age(
    run: Run,
    ax: Axes | None = None,
    *,
    bins: int = 12,
    label: str | None = None,
    start: Time = None,
    end: Time = None,
) -> Axes:
    """Plot how the links' rates fall as their plan grows old.

    Each dot is a transfer from `start` to `end`: its realised rate over the planned rate, against
    the plan's age halfway through it. A run without those ages has a dot for each link instead.

    It starts above 1 where the plan allowed for interference from links that stayed silent.
    Up to 1% of the dots may be left above the picture, if they would flatten the rest.

    Example:
        >>> ax = d2dsim.report.rate_against_age(d2dsim.simulate("quickstart"))
    """
    import seaborn as sns

    bins = whole_number("bins", bins, 1, _MOST_BINS)
    means, links = binning.rate_bins(run, bins, 2000, *_window(run, start, end))
    ax = axes(ax)
    if links.empty:
        fixed = run.scenario.radio.link_rate is not None
        return say_empty(
            ax, "Fixed-rate links have no plan" if fixed else "No planned link was used"
        )
    top = max(1.1, ax.get_ylim()[1] if ax.has_data() else 0, 1.05 * means["share"].max())
    top = max(top, min(1.05 * links["share"].max(), 2 * links["share"].quantile(0.99)))
    dots, line = colours(2) if label is None else unused_colours(ax, 1) * 2
    dot = "a transfer" if binning.has_transfer_ages(run) else "a link"
    each, mean = (dot, "mean") if label is None else (None, literal(label))
    sns.scatterplot(
        links, x="age_s", y="share", s=8, alpha=0.3, lw=0, color=dots, label=each, ax=ax
    )
    sns.lineplot(means, x="age_s", y="share", marker="o", color=line, label=mean, ax=ax)
    ax.axhline(1, color="0.3", lw=1, ls=":")
    above = sum(int((np.asarray(each.get_offsets())[:, 1] > top).sum()) for each in ax.collections)
    note = f"; dots above the picture: {above}" if above else ""
    ax.set(xlim=(0, 1.05 * ax.dataLim.x1 or 1), ylim=(0, top), ylabel="Realised over planned rate")
    time_axis(ax, "Age of the plan", note)
    return finish(ax)


def link_timeline(
    run: Run,
    ax: Axes | None = None,
    *,
    start: float | str = 0.0,
    end: float | str | None = None,
    label: str | None = None,
    nodes: Iterable[int] | None = None,
    cell: int | None = None,
) -> Axes:
    """Draw who sent to whom from `start` to `end` seconds, as a bar in each sender's row.

    The colour is the subchannel, the number the receiver; a pale link sent nothing. Transfers on
    wires and fixed-rate links come from the steps table, if it was kept. Where there are more than
    about 600 links, the picture ends early and says so.

    It shows the links that `nodes` sent on, or those of `cell`. Without either, a network of more
    than 100 gets the cell, or else the 15 senders, that sent most in the run, and the axis says so.

    Example:
        >>> ax = d2dsim.report.link_timeline(d2dsim.simulate("quickstart"), start=0, end=60)
    """
    from matplotlib.patheffects import withStroke

    start, end = checked_window(start, end, run.summary.get("end_s") or math.inf)
    focus = link_focus(run, nodes, cell)
    links, cut = binning.first_links(run, start, end, _MOST_BARS, focus.nodes, focus.cell)
    ax = axes(ax)
    if links.empty:
        return say_empty(ax, "No links")
    left, right = max(start, links["time_s"].min()), min(cut, links["end_s"].max())
    shown = focus.nodes if focus.cell is None else np.unique(links["tx"])
    if shown is None:
        shown = np.arange(run.manifest["scenario"]["network"]["nodes"])
    links = links.assign(
        time_s=links["time_s"].clip(lower=left),
        end_s=links["end_s"].clip(upper=right),
        row=np.searchsorted(shown, links["tx"]),
    )
    # White edges part wide bars, but would hide narrow ones.
    wide = links["end_s"] - links["time_s"] > 0.01 * (right - left)
    palette = way_colours(int(links["subchannel"].max()) + 1)
    for (subchannel, sent), part in links.groupby(["subchannel", links["sent_bits"] > 0]):
        ax.barh(
            part["row"],
            part["end_s"] - part["time_s"],
            left=part["time_s"],
            height=0.8,
            color=palette[subchannel],
            alpha=1.0 if sent else 0.3,
            lw=0.5,
            edgecolor=["white" if each else palette[subchannel] for each in wide[part.index]],
            label=WAY_NAMES.get(subchannel, str(subchannel)) if sent else None,
        )
    if (links["sent_bits"] == 0).any():
        ax.fill_between([], [], color="0.85", lw=0, label="pale: unused")
    aborted = links[links["aborted"]]
    if len(aborted):
        ax.scatter(aborted["end_s"], aborted["row"], marker="x", color="0.1", label="aborted")
    # One number for each unbroken spell with the same helper, if there is room for it.
    links = links.sort_values(["tx", "time_s"])
    before = links.shift()
    gap = links["time_s"] - before["end_s"] > 0.005 * (right - left)
    spell = ((links["tx"] != before["tx"]) | (links["rx"] != before["rx"]) | gap).cumsum()
    width, height = panel_points(ax)
    width, height = (width - 45, height - 75) if is_narrow(ax) else (width - 160, height - 45)
    width -= 30 if focus.note else 0
    for _, part in links.groupby(spell) if height / len(shown) > 8 else ():
        first, last = part["time_s"].min(), part["end_s"].max()
        row, rx = part[["row", "rx"]].iloc[0]
        if (last - first) / (right - left) * width > text_width(str(rx), 7) + 3:
            number = ax.text((first + last) / 2, row, str(rx), ha="center", va="center_baseline")
            number.set(fontsize=7, path_effects=[withStroke(linewidth=1.6, foreground="white")])
    note = "; later links are not shown" if cut < end else ""
    ax.set_xlim(left, right)
    time_axis(ax, note=note)
    _node_axis(ax, "Sending node", focus.note, shown)
    return finish(ax, "Subchannel" if links["subchannel"].max() >= 0 else None, title=label)


def _node_axis(ax: Axes, name: str, note: str, nodes: NDArray[np.intp]) -> None:
    most = min(15, max(2, int((panel_points(ax)[1] - 75) / 10)))
    # Chosen nodes need not be consecutive, so a row without its own tick could not be named.
    most = most if nodes[-1] == len(nodes) - 1 else 2 * most
    rows = range(0, len(nodes), -(-len(nodes) // most))
    ax.set_yticks(rows, [str(nodes[row]) for row in rows])
    ax.set(ylabel=f"{name}\n{note}" if note else name, ylim=(len(nodes) - 0.5, -0.5))
    ax.grid(False)


def _window(run: Run, start: Time, end: Time) -> tuple[float, float]:
    """The window in seconds. One that reaches the end of arrivals has the drain too."""
    first, last = checked_window(start, end, run.summary.get("end_s") or math.inf)
    is_last = end is None or last >= run.summary.get("duration_s", math.inf)
    return first, math.inf if is_last else last


def _mark_phases(run: Run, ax: Axes, start: float, end: float) -> None:
    warmup, duration = binning.warmup_of(run), run.summary.get("duration_s")
    if start < warmup < end:
        ax.axvline(warmup, color="0.2", lw=1, ls=":", label="warm-up ends")
    if duration and start < duration < 0.995 * end:
        ax.axvline(duration, color="0.2", lw=1, ls="--", label="arrivals end")
