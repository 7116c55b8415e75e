"""A map of the nodes and links at one time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.common.units import format_quantity, parse_quantity
from d2dsim.errors import InputError
from d2dsim.report.focus import Grid, grid_of
from d2dsim.report.style import axes, finish, is_narrow, literal
from d2dsim.report.ways import WAY_NAMES, link_batches, way_colours, wires_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from d2dsim.records import Run
    from d2dsim.study.analysis.statistics import Floats

__all__ = ["network_map"]

_MOST_LABELS = 40
# Beyond so many nodes the marks shrink, and the arrows are drawn together.
_FEW_NODES = 60
# Closer borders than these would fill the picture.
_MOST_BORDERS = 200


def network_map(
    run: Run,
    time: float | str = 0.0,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    cell: int | None = None,
) -> Axes:
    """Draw a map of the nodes, and of the links that are in force at `time` seconds.

    Nodes are shaded by their energy for each bit, and links are coloured by subchannel.

    Wires are dotted lines. Positions are those of the energy table's nearest sample. A finished
    run's cells get borders, and `cell` shows only that one and its surroundings. Raises InputError
    if the nodes have no positions, or `time` is outside the run. `label` leads the title.

    Example:
        >>> scenario = d2dsim.Scenario.load("quickstart", {"layout.area": ["50 m", "50 m"]})
        >>> ax = d2dsim.report.network_map(d2dsim.simulate(scenario), time="1 min")
    """
    from d2dsim.report.placing import name_points

    time = parse_quantity(time, "time")
    state = _nearest_sample(run, time)
    if state.x_m.isna().all():
        raise InputError("this run's nodes have no positions: give the scenario a [layout]")
    grid, nodes = grid_of(run, needed=cell is not None), run.nodes
    cost = (nodes.cpu_power_w / nodes.cpu_rate_bps * 1e6).to_numpy()
    xy, here = state[["x_m", "y_m"]].to_numpy(), state.present.to_numpy()
    links = _links_in_force(run, time)
    links = links[here[links.tx] & here[links.rx]]
    shown = named = np.ones(len(xy), bool)
    if grid and cell is not None:
        near = (np.abs(xy - grid.corner(cell) - grid.size / 2) <= 0.75 * grid.size).all(axis=1)
        links = links[(near[links.tx] & near[links.rx]) | (links.cell == cell)]
        shown = near | np.isin(np.arange(len(xy)), links[["tx", "rx"]])
        named = grid.holds(cell, xy)

    ax = axes(ax)
    size, bar_height = (35, 1.0) if is_narrow(ax) else (60, 0.5)
    scale = min(1.0, _FEW_NODES / max(1, shown.sum()))
    marks: dict[str, Any] = {"s": max(size * scale, 0.8), "rasterized": scale < 0.05}
    x, y = xy[here & shown].T
    rim: dict[str, Any] = {"edgecolors": "0.2", "linewidths": scale**0.5}
    dots = ax.scatter(x, y, c=cost[here & shown], cmap="Greys", norm="log", **marks, **rim)
    dots.set_clim(cost.min(), cost.max())
    if (away := shown & ~here).any():
        ax.scatter(*xy[away].T, marker="x", color="0.5", label="away or empty", **marks)
    if named.sum() <= _MOST_LABELS:
        name_points(ax, map(literal, nodes.name[named]), xy[named])
    if len(wires := wires_of(run)):
        ends = np.insert(xy[wires], 2, np.nan, axis=1).reshape(-1, 2)
        ax.plot(*ends.T, color="0.5", ls=":", lw=1.2, label="wire", zorder=0.5)
    palette = way_colours(run.scenario.radio.subchannels)
    for subchannel, group in links.groupby("subchannel"):
        name = WAY_NAMES.get(subchannel, f"subchannel {subchannel}")
        ax.plot([], [], color=palette[subchannel], label=name)
        _draw_links(ax, xy[group.tx], xy[group.rx], palette[subchannel], scale)
    if grid:
        _draw_borders(
            ax, grid, xy[shown] if cell is None else grid.corner(cell)[None] + grid.size / 2
        )
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.1 if grid is None else 0.02)
    ax.set(xlabel="x (m)", ylabel="y (m)")
    bar = ax.figure.colorbar(
        dots, cax=ax.inset_axes((1.04, 0, 0.03, bar_height)), label="CPU, J per Mbit"
    )
    bar.set_ticks(np.geomspace(cost.min(), cost.max(), 3).tolist())
    bar.ax.minorticks_off()
    bar.ax.yaxis.set_major_formatter("{x:.2g}")
    lead = "Links" if label is None else f"{label}: links"
    where = "" if cell is None else f" round cell {cell}"
    return finish(ax, title=f"{lead}{where} at {format_quantity(time, 'time')}")


def _draw_links(ax: Axes, starts: Floats, ends: Floats, colour: Any, scale: float) -> None:
    if scale < 1:
        inches = max(1.6 * scale**0.5, 0.35) / 72
        style: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "inches"}
        ax.quiver(*starts.T, *(ends - starts).T, color=colour, width=inches, headwidth=4, **style)
        return
    style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 5, "shrinkB": 5, "linewidth": 1.6}
    for start, end in zip(starts, ends, strict=True):
        ax.annotate("", end, start, arrowprops=style)
        ax.plot(*np.transpose([start, end]), lw=0, color=colour)  # names keep off lines


def _draw_borders(ax: Axes, grid: Grid, xy: Floats) -> None:
    """The borders of all squares in the box round `xy`, in place of the axes' own grid."""
    squares = np.floor((xy - grid.origin) / grid.size)
    first, last = squares.min(axis=0), squares.max(axis=0) + 1
    if (last - first).max() > _MOST_BORDERS:
        return
    x, y = (grid.origin[i] + grid.size * np.arange(first[i], last[i] + 1) for i in (0, 1))
    style: dict[str, Any] = {"color": "0.6", "lw": min(0.8, 10 / max(len(x), len(y))), "zorder": 0}
    ax.vlines(x, y[0], y[-1], label="cell border", **style)
    ax.hlines(y, x[0], x[-1], **style)
    ax.grid(False)


def _nearest_sample(run: Run, time: float) -> pd.DataFrame:
    times = np.concatenate([part.time_s.unique() for part in run.batches("energy", ["time_s"])])
    if not len(times) or not 0 <= time <= times[-1]:
        raise InputError(
            f"{time:g} s is outside the run, which covers 0 to {times.max(initial=0):g} s"
        )
    nearest = float(times[np.argmin(np.abs(times - time))])
    columns = ["node", "x_m", "y_m", "present"]
    rows = run.read("energy", ["time_s", *columns], nearest * (1 - 1e-9), nearest or 1.0)
    rows = rows[rows["time_s"] == nearest]
    return rows.drop_duplicates("node", keep="last").sort_values("node")


def _links_in_force(run: Run, time: float) -> pd.DataFrame:
    import pandas as pd

    parts = link_batches(run)
    return pd.concat([part[(part.time_s <= time) & (time < part.end_s)] for part in parts])
