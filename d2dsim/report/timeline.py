"""A Gantt chart of what each node's CPU, radio and wires did."""

from __future__ import annotations

import math
from collections.abc import Iterable
from heapq import heappop, heappush
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.errors import InputError
from d2dsim.records import Run
from d2dsim.records.tables import COLUMNS
from d2dsim.records.window import checked_window
from d2dsim.report.focus import backlog_focus
from d2dsim.report.style import (
    SIZE,
    SMALL,
    axes,
    column_axes,
    finish,
    literal,
    panel_points,
    say_empty,
    text_width,
)
from d2dsim.report.time_axis import time_axis

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

__all__ = ["node_names", "task_timeline"]

_MOST_STEPS, _MOST_ROWS = 5000, 150
_DEVICES = ("CPU", "radio", "wire")
_COLOURS = {
    "computing": "#0173b2",
    "sending": "#de8f05",
    "returning a result": "#029e73",
    "receiving": "#ecd9b4",
}
_ACTIVITIES = {"compute": "computing", "send": "sending", "return": "returning a result"}
_MARKS = {
    "aborted": ("X", "0.1"),
    "dropped": ("v", "#c1121f"),
    "lost": ("D", "#cc78bc"),
    "preempted": ("o", "0.1"),
}
#: The shares of a row's height that its bars take, and the strip of waits below them.
_BARS, _WAITS = 0.64, 0.2
_ROW_INCHES = 0.22


def task_timeline(
    run: Run,
    start: float | str = 0.0,
    end: float | str | None = None,
    ax: Axes | None = None,
    *,
    nodes: Iterable[int] | None = None,
    cell: int | None = None,
    label: str | None = None,
) -> Axes:
    """Draw a Gantt chart of the tasks from `start` to `end` seconds.

    It has a row for each CPU, radio and wire that had work.

    A bar is one step of a task, with its number and stage if there is room. Steps that run at
    the same time, as on several cores, lie one above another. The grey strip below them shows
    tasks waiting, and is darker where more wait. Marks show aborts, drops, losses and
    pre-emptions.

    `nodes` or `cell` chooses the nodes, and `label` is the title. Raises InputError if the run
    kept no steps table, or if the chart would have more than 150 rows or 5,000 steps.

    Example:
        >>> ax = d2dsim.report.task_timeline(d2dsim.simulate("quickstart"), "0 s", "60 s")
    """
    if not run.has("steps"):
        raise InputError(
            "task_timeline needs the steps table, and this run kept none; run the scenario again "
            "with log.steps = true, or draw its links with link_timeline"
        )
    start, end = checked_window(start, end, run.summary.get("end_s", math.inf))
    chosen = None if nodes is None and cell is None else backlog_focus(run, nodes, cell).nodes
    steps = _steps_within(run, start, end, chosen)
    if steps.empty:
        return say_empty(axes(ax), "No task was here at this time")
    end = end if end < math.inf else steps["end_s"].max()
    bars, rows = _laid_out(_bars(run, steps, chosen), start, end)
    if ax is None:
        ax = column_axes(SIZE[0] + 1.5, max(2.5, 0.9 + _ROW_INCHES * rows["height"].sum()))
    ax = axes(ax)
    _draw_bars(ax, bars, start, end)
    _name_rows(ax, rows, run.nodes)
    every = run.manifest["scenario"]["log"]["task_every"]
    thinned = f"; only one task in {every} was kept" if every > 1 else ""
    ax.set_xlim(start, end)
    time_axis(ax, note=thinned)
    return finish(ax, title=label)


def _steps_within(
    run: Run, start: float, end: float, nodes: NDArray[np.intp] | None
) -> pd.DataFrame:
    import pandas as pd

    found, count = pd.DataFrame(), 0
    for part in run.batches("steps", [name for name in COLUMNS["steps"] if name != "reason"]):
        part = part[(part["end_s"] >= start) & (part["ready_s"] < end)]
        if nodes is not None:
            part = part[part["node"].isin(nodes) | part["to"].isin(nodes)]
        if len(part):
            count += len(part)
            found = pd.concat([found, part], ignore_index=True).nsmallest(_MOST_STEPS, "ready_s")
    if count > _MOST_STEPS:
        fits = found["ready_s"].max()
        sooner = f"end it before {fits:.6g} s, or " if fits > start else ""
        raise InputError(
            f"this window has {count:,} steps, and a timeline can show {_MOST_STEPS:,}; "
            f"{sooner}choose fewer nodes with nodes= or cell="
        )
    return found.reset_index(drop=True)


def _bars(run: Run, steps: pd.DataFrame, nodes: NDArray[np.intp] | None) -> pd.DataFrame:
    """Each step at its node's device, and each transfer again at the node that receives it."""
    import pandas as pd

    moves = (steps["kind"] != "compute").to_numpy()
    device = np.where(moves, 1 + steps["transport"].isin(["wire"]), 0)
    own = steps.assign(device=device, activity=steps["kind"].map(_ACTIVITIES))
    received = own[moves & own["start_s"].notna()]
    received = received.assign(
        node=received["to"], activity="receiving", ready_s=received["start_s"], outcome="done"
    )
    bars = pd.concat([own, received], ignore_index=True)
    return bars if nodes is None else bars[bars["node"].isin(nodes)]


def _laid_out(bars: pd.DataFrame, start: float, end: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The bars with their `lane`, and the rows, each with its `lanes`, `top` and `height`."""
    running = (bars["start_s"] < end) & (bars["end_s"] > start)
    bars = bars.assign(running=running, lane=0).sort_values("start_s", kind="stable")
    by_row = bars.groupby(["node", "device"])
    if by_row.ngroups > _MOST_ROWS:
        raise InputError(
            f"this timeline would have {by_row.ngroups:,} rows, and can show {_MOST_ROWS}; "
            "choose fewer nodes with nodes= or cell="
        )
    for _, own in bars[bars["running"]].groupby(["node", "device"]):
        bars.loc[own.index, "lane"] = _lanes(own["start_s"], own["end_s"])
    rows = (bars.groupby(["node", "device"])["lane"].max() + 1).rename("lanes").reset_index()
    rows["height"] = 0.5 + 0.5 * rows["lanes"].clip(upper=8)
    rows["top"] = rows["height"].cumsum() - rows["height"]
    return bars.merge(rows, on=["node", "device"]), rows


def _lanes(starts: Iterable[float], ends: Iterable[float]) -> list[int]:
    """For spans in the order of their starts, the first lane that is free."""
    busy: list[tuple[float, int]] = []
    free: list[int] = []
    lanes = []
    for start, end in zip(starts, ends, strict=True):
        while busy and busy[0][0] <= start:
            heappush(free, heappop(busy)[1])
        lanes.append(heappop(free) if free else len(busy))
        heappush(busy, (end, lanes[-1]))
    return lanes


def _draw_bars(ax: Axes, bars: pd.DataFrame, start: float, end: float) -> None:
    thickness = (bars["height"] - 1 + _BARS) / bars["lanes"]
    bars = bars.assign(
        left=bars["start_s"].clip(lower=start),
        right=bars["end_s"].clip(upper=end),
        upper=bars["top"] + 0.08 + bars["lane"] * thickness,
        lower=bars["top"] + 0.08 + (bars["lane"] + 1) * thickness,
        strip=bars["top"] + bars["height"] - 0.08 - _WAITS,
        waited_until=bars["start_s"].fillna(bars["end_s"]).clip(upper=end),
    )
    running = bars[bars["running"]]
    for activity, colour in _COLOURS.items():
        own = running[running["activity"] == activity]
        # White edges part wide bars, but would hide narrow ones.
        edges = np.where(own["right"] - own["left"] > 0.004 * (end - start), "white", colour)
        sides = own["left"], own["right"], own["upper"], own["lower"]
        _boxes(ax, *sides, facecolors=colour, edgecolors=edges, lw=0.7, label=activity)
    waits = bars[bars["waited_until"] > bars["ready_s"].clip(lower=start)]
    sides = waits["ready_s"], waits["waited_until"], waits["strip"], waits["strip"] + _WAITS
    _boxes(ax, *sides, facecolors="0.1", alpha=0.3, lw=0, label="waiting")
    for outcome, (marker, colour) in _MARKS.items():
        cut = bars[(bars["outcome"] == outcome) & (bars["end_s"] <= end)]
        if len(cut):
            y = ((cut["upper"] + cut["lower"]) / 2).where(cut["running"], cut["strip"] + _WAITS / 2)
            style: dict[str, Any] = {"marker": marker, "color": colour, "edgecolors": "white"}
            size = 32
            if outcome == "preempted":  # these come by the dozen, and would hide the bars
                y, size = cut["upper"], 14
            ax.scatter(cut["end_s"], y, s=size, lw=0.4, zorder=4, label=outcome, **style)
    _number_bars(ax, running, end - start, (bars["top"] + bars["height"]).max())


def _boxes(ax: Axes, left: Any, right: Any, upper: Any, lower: Any, **style: Any) -> None:
    from matplotlib.collections import PolyCollection

    if len(left):
        corners = np.array([[left, upper], [right, upper], [right, lower], [left, lower]])
        ax.add_collection(PolyCollection(list(corners.transpose(2, 0, 1)), zorder=2, **style))


def _number_bars(ax: Axes, bars: pd.DataFrame, seconds: float, rows: float) -> None:
    width, height = panel_points(ax)
    size = SMALL - 2
    for bar in bars.itertuples():
        room = (bar.right - bar.left) / seconds * 0.6 * width
        tall = (bar.lower - bar.upper) / rows * (height - 50) >= size
        names = [f"{bar.task} {literal(bar.stage)}"] * isinstance(bar.stage, str) + [str(bar.task)]
        name = next((name for name in names if room > text_width(name, size) + 1), None)
        if tall and name is not None:
            x, y = (bar.left + bar.right) / 2, (bar.upper + bar.lower) / 2
            colour = "0.2" if bar.activity == "receiving" else "white"
            style: dict[str, Any] = {"ha": "center", "va": "center_baseline", "color": colour}
            ax.text(x, y, name, size=size, in_layout=False, **style)


def node_names(nodes: pd.DataFrame) -> pd.Series:
    """Each node's own name, or else its group and its number."""
    kind = nodes["group"].replace("", "node")
    return nodes["name"].mask(nodes["name"].str.isdecimal(), kind + " " + nodes["name"])


def _name_rows(ax: Axes, rows: pd.DataFrame, nodes: pd.DataFrame) -> None:
    called = node_names(nodes)
    names = [f"{literal(called[row.node])} {_DEVICES[row.device]}" for row in rows.itertuples()]
    ax.set_yticks(rows["top"] + rows["height"] / 2, names, fontsize=SMALL)
    for _, own in list(rows.groupby("node"))[::2]:
        top = own["top"].min()
        ax.axhspan(top, top + own["height"].sum(), color="0.95", lw=0, zorder=0)
    ax.set_ylim(rows["height"].sum(), 0)
    ax.grid(False, axis="y")
