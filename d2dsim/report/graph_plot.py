"""A task's graph, with the node at which each stage was computed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.common.graphs import Graph
from d2dsim.common.units import format_quantity
from d2dsim.errors import InputError
from d2dsim.records import Run
from d2dsim.records.tables import NONE
from d2dsim.report.style import SMALL, axes, colours, finish, literal, panel_points, text_width
from d2dsim.report.timeline import node_names
from d2dsim.world.arrays import Floats, Indices

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["task_graph"]

_MOST_NODES_NAMED, _MOST_SIZES_SHOWN, _WIDEST_POINTS = 12, 12, 30
#: Keeps edges from running through text.
_PAPER = {"fc": "white", "ec": "none", "pad": 0.5, "alpha": 0.85}


def task_graph(run: Run, task: int, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Draw a task's graph, with each stage in the colour of the node that computed it.

    `task` is its number in the `tasks` table. Data flows from left to right. A larger stage has
    more cycles, and a square one is pinned. An edge is dark if its bits had to be sent, and a
    triangle marks an input or a result that had to be. Names and sizes are shown if there is room.

    `label` is the title. Raises InputError unless the task has a graph, and the run kept its rows
    in `tasks` and `steps`.

    Example:
        >>> run = d2dsim.simulate(d2dsim.Scenario.load("applications", {"duration": "1 s"}))
        >>> ax = d2dsim.report.task_graph(run, run.tasks.dropna(subset="graph")["task"].min())
    """
    row, steps = run.rows_of(task)
    if not isinstance(row.graph, str):
        raise InputError(f"task {task} has no graph; the `graph` column of run.tasks shows who has")
    graph, begun = run.graphs[row.graph], steps.query("kind == 'compute'").dropna(subset="start_s")
    nodes = np.full(len(graph.stages), NONE)
    for stage, node in zip(begun["stage"], begun["node"], strict=True):
        nodes[graph.index[stage] if isinstance(stage, str) else slice(None)] = node

    ax, xy = axes(ax), _layout(graph)
    width, height = panel_points(ax)
    columns, rows = xy[:, 0].max() + 1, np.bincount(xy[:, 0].astype(int)).max()
    # The points that each stage has to itself, beside the legend and the title.
    across, down = 0.72 * width / columns, 0.75 * height / rows
    cycles = np.array([stage.cycles for stage in graph.stages])
    widest = np.clip(min(0.45 * across, 0.6 * down), 2, _WIDEST_POINTS)
    points = widest * (0.35 + 0.65 * np.sqrt(cycles / (cycles.max() or 1)))
    _draw_stages(ax, graph, xy, points, nodes, _node_labels(run, nodes, row.origin))
    _draw_edges(ax, graph, xy, nodes, with_sizes=across > 60)
    _mark_ends(ax, graph, xy, points, (nodes != row.origin) & (nodes != NONE))
    if down > 2.4 * SMALL:
        style: dict[str, Any] = {"ha": "center", "va": "top", "size": SMALL - 1, "bbox": _PAPER}
        for stage, place, size in zip(graph.stages, xy, points, strict=True):
            if text_width(name := literal(stage.name), SMALL - 1) < 1.1 * across:
                ax.annotate(name, place, (0, -size / 2 - 2), textcoords="offset points", **style)
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(1.03, -0.03))
    ax.set_axis_off()
    ending = row.outcome
    if not np.isnan(row.finish_s):
        ending = format_quantity(float(f"{row.finish_s - row.arrival_s:.3g}"), "time")
    return finish(ax, title=f"Task {task} ({row.graph}): {ending}" if label is None else label)


def _layout(graph: Graph) -> Floats:
    """A column for each depth, in which a stage stands near the mean of its predecessors."""
    xy = np.zeros((len(graph.stages), 2))
    sources = [[edge.source for edge in edges] for edges in graph.predecessors]
    for index, before in enumerate(sources):
        xy[index, 0] = xy[before, 0].max(initial=-1) + 1
    for depth in range(int(xy[:, 0].max()) + 1):
        column = np.flatnonzero(xy[:, 0] == depth)
        wishes = [xy[sources[index], 1].mean() if depth else 0.0 for index in column]
        heights = (np.arange(len(column)) + 0.5) / len(column)
        xy[column[np.argsort(wishes, kind="stable")], 1] = heights
    return xy


def _node_labels(run: Run, nodes: Indices, origin: int) -> dict[int, str]:
    """The origin comes first, and then the others from the one with the most stages."""
    counts, names = np.bincount(nodes[nodes != NONE], minlength=origin + 1), node_names(run.nodes)
    helpers = [n for n in np.argsort(-counts, kind="stable").tolist() if counts[n] and n != origin]
    return {origin: f"{literal(names[origin])} (origin)"} | {n: literal(names[n]) for n in helpers}


def _draw_stages(
    ax: Axes, graph: Graph, xy: Floats, points: Floats, nodes: Indices, labels: dict[int, str]
) -> None:
    named = list(labels)[:_MOST_NODES_NAMED]
    looks: list[tuple[str, Any, Any]] = [
        (labels[node], nodes == node, colour)
        for node, colour in zip(named, colours(len(named)), strict=True)
    ]
    looks.append(("other nodes", ~np.isin(nodes, [NONE, *named]), "0.6"))
    looks.append(("never begun", nodes == NONE, "white"))
    pinned = np.array([stage.pinned for stage in graph.stages])
    for name, chosen, colour in looks:
        rim: dict[str, Any] = {"color": colour, "edgecolors": "0.2", "lw": points.max() / 50}
        if chosen.any() or name == looks[0][0]:
            ax.scatter([], [], s=50, label=name, **rim)
        for marker, own in (("o", chosen & ~pinned), ("s", chosen & pinned)):
            ax.scatter(xy[own, 0], xy[own, 1], s=points[own] ** 2, marker=marker, zorder=3, **rim)


def _draw_edges(ax: Axes, graph: Graph, xy: Floats, nodes: Indices, *, with_sizes: bool) -> None:
    from matplotlib.collections import LineCollection

    if not graph.edges:
        return
    sources, targets, bits = map(np.array, zip(*graph.edges, strict=True))
    along, start, step = np.linspace(0, 1, 13), xy[sources], xy[targets] - xy[sources]
    curves = start[:, None] + along[:, None] * step[:, None]
    # An edge that skips a column is bent, so that it does not run through the stages there.
    curves[..., 1] -= np.where(step[:, :1] > 1, 0.4 * along * (1 - along), 0.0)
    placed = np.minimum(nodes[sources], nodes[targets]) != NONE
    sent = (nodes[sources] != nodes[targets]) & (bits > 0) & placed
    thin = min(1.0, (40 / len(bits)) ** 0.4)
    for chosen, name, colour, width in ((~sent, "not sent", "0.78", 1), (sent, "sent", "0.2", 1.4)):
        if chosen.any():
            lines = list(curves[chosen])
            ax.add_collection(LineCollection(lines, color=colour, lw=width * thin, label=name))
    if with_sizes and len(bits) <= _MOST_SIZES_SHOWN:
        for (x, y), size in zip(curves[:, len(along) // 2], bits, strict=True):
            text = format_quantity(float(f"{size:.3g}"), "size")
            ax.text(x, y, text, size=SMALL - 1, ha="center", va="center", bbox=_PAPER)


def _mark_ends(ax: Axes, graph: Graph, xy: Floats, points: Floats, is_away: Any) -> None:
    """Triangles above the stages whose input or result crossed a link."""
    from matplotlib.transforms import offset_copy

    side = min(points.max() / 3, 7)
    for name, marker, shift, bits in (
        ("input sent", "v", -0.6, [stage.input_bits for stage in graph.stages]),
        ("result returned", "^", 0.6, [stage.result_bits for stage in graph.stages]),
    ):
        style: dict[str, Any] = {"marker": marker, "color": "0.2", "ls": "", "mew": 0}
        for count, index in enumerate(np.flatnonzero(is_away & (np.array(bits) > 0))):
            figure: Any = ax.figure.figure
            rise = (points[index] + side) / 2 + 1
            above = offset_copy(ax.transData, figure, shift * side, rise, "points")
            ax.plot(*xy[index], ms=side, transform=above, label=None if count else name, **style)
