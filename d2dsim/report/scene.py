"""The pictures of a replay: a map of the network, beside its power and backlog over time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image

from d2dsim.common.units import format_quantity
from d2dsim.report.frames import LINK_KINDS, POWER_KINDS, Frames
from d2dsim.report.style import SMALL, colours, literal
from d2dsim.report.time_axis import time_axis
from d2dsim.study.analysis.statistics import Floats

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

__all__ = ["PIXELS", "Scene"]

PIXELS, _DPI = (960, 540), 100
_MOST_NAMES, _MOST_STAGES = 60, 2
_GROUP_MARKERS = "osD^pv"
#: The colour and the width in points of each of `LINK_KINDS`.
_LINK_STYLES = (("#a9c4dc", 4.0), ("#d55e00", 1.6), ("#029e73", 1.6))
_BACKLOG, _NODE, _WIRE, _STAGE = "#f3d27a", "#33404f", "0.45", "#0173b2"
#: The area in square points of the largest backlog, on a map of few nodes.
_FULLEST = 1100


class Scene:
    """Draws what never changes once, and the rest over a copy of that for each frame."""

    def __init__(self, frames: Frames) -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        self._frames, self._xy = frames, _places(frames)
        #: Marks shrink where there are many.
        self._scale = min(1.0, 25 / max(1, len(frames.nodes)))
        self._fullest = np.nanmax(frames.backlog_bits, initial=0.0)
        self._groups = frames.nodes.groupby("group", sort=False).indices
        if not 1 < len(self._groups) <= len(_GROUP_MARKERS):
            self._groups = {"node": np.arange(len(frames.nodes))}
        self._figure = Figure(figsize=(PIXELS[0] / _DPI, PIXELS[1] / _DPI), dpi=_DPI)
        self._canvas: Any = FigureCanvasAgg(self._figure)
        self._figure.text(0.02, 0.945, literal(frames.title[:44], 44), size=12, weight="bold")
        self._map = self._draw_map()
        self._charts = self._draw_charts()
        self._battery_colours = self._draw_battery_scale()
        self._draw_legend()
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(self._figure.bbox)
        # With one palette for all frames nothing flickers, and a GIF stores only what changes.
        busiest = int(
            np.argmax([len(a) + len(b) for a, b in zip(frames.links, frames.stages, strict=True)])
        )
        self._palette = self._drawn(busiest).quantize(255, Image.Quantize.MAXCOVERAGE)

    def picture(self, frame: int) -> Image.Image:
        """One frame, in at most 255 colours."""
        picture = self._drawn(frame).quantize(palette=self._palette, dither=Image.Dither.NONE)
        # The corner has the background's colour, which the palette has only nearly.
        shades = np.array(picture.getpalette(), np.uint8).reshape(-1, 3)
        shades[np.asarray(picture)[0, 0]] = 255
        picture.putpalette(shades.tobytes())
        return picture

    def _drawn(self, frame: int) -> Image.Image:
        self._canvas.restore_region(self._background)
        for artist in (*self._network(frame), *self._clock(frame)):
            self._figure.draw_artist(artist)
            artist.remove()
        return Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")

    def _draw_map(self) -> Axes:
        from matplotlib.patches import Rectangle

        ax = self._figure.add_axes((0.06, 0.19, 0.46, 0.72))
        if self._frames.square is None:
            low, high = self._xy.min(axis=(0, 1)), self._xy.max(axis=(0, 1))
            margin = 0.11 * ((high - low).max() or 1.0)
        else:
            low, side = self._frames.square
            high, margin = low + side, 0.1 * side
            ax.add_patch(Rectangle((low[0], low[1]), side, side, fill=False, ls=":", color="0.4"))
        # Metres are equally long in both directions.
        reach = ax.bbox.size * (((high - low) / 2 + margin) / ax.bbox.size).max()
        xlim, ylim = np.transpose([(low + high) / 2 - reach, (low + high) / 2 + reach])
        ax.set(xlim=xlim, ylim=ylim, xlabel="x (m)", ylabel="y (m)")
        _plain(ax)
        if np.isnan(self._frames.xy).all():
            ax.set_axis_off()
        return ax

    def _draw_charts(self) -> list[Axes]:
        edges, whose = (
            self._frames.edges,
            "all nodes" if self._frames.square is None else "the cell",
        )
        power = self._figure.add_axes((0.62, 0.46, 0.36, 0.39))
        backlog = self._figure.add_axes((0.62, 0.1, 0.36, 0.27))
        floor = np.zeros(len(edges) - 1)
        palette = ["0.7", *colours(len(POWER_KINDS) - 1)]
        for kind, watts, colour in zip(POWER_KINDS, self._frames.watts, palette, strict=True):
            if watts.any():
                power.stairs(floor + watts, edges, baseline=floor, fill=True, fc=colour, label=kind)
                floor = floor + watts
        if floor.any():
            place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (-0.02, 1), "ncols": 5}
            power.legend(
                fontsize=SMALL,
                frameon=False,
                handlelength=0.8,
                columnspacing=0.6,
                handletextpad=0.3,
                **place,
            )
        backlog.stairs(self._frames.total_backlog_bits / 1e6, edges, fill=True, color=_BACKLOG)
        power.set(ylabel=f"Power of {whose} (W)")
        backlog.set(ylabel="Backlog (Mbit)")
        for ax in (power, backlog):
            ax.set(xlim=(edges[0], edges[-1]), ylim=(0, None))
            _plain(ax)
        time_axis(backlog)
        return [power, backlog]

    def _draw_battery_scale(self) -> Any:
        from matplotlib import colormaps
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        levels = self._frames.battery_j[np.isfinite(self._frames.battery_j)]
        shades = colormaps["RdYlBu"].with_extremes(bad=_NODE)
        scale = ScalarMappable(Normalize(0, levels.max(initial=0) or 1), shades)
        if len(levels):
            place = self._figure.add_axes((0.525, 0.19, 0.009, 0.2))
            self._figure.colorbar(scale, cax=place).ax.tick_params(labelsize=SMALL - 1, pad=1)
            place.set_title("Battery\n(J)", size=SMALL - 1, loc="left")
        return scale

    def _draw_legend(self) -> None:
        from matplotlib.lines import Line2D

        def mark(label: str, marker: str, colour: str, size: float = 6) -> Line2D:
            return Line2D([], [], ls="", marker=marker, color=colour, ms=size, label=label)

        frames = self._frames
        keys = [
            mark(literal(name[:18]), marker, _NODE)
            for name, marker in zip(self._groups, _GROUP_MARKERS, strict=False)
        ]
        if not frames.present.all():
            keys.append(mark("away or empty", "x", "0.5"))
        if self._fullest:
            most = format_quantity(float(f"{self._fullest:.2g}"), "size")
            keys.append(mark(f"backlog (up to {most})", "o", _BACKLOG, 11))
        if any(frames.stages) and len(frames.nodes) <= _MOST_NAMES:
            keys.append(mark("stages computed", "s", _STAGE))
        if len(frames.wires):
            keys.append(Line2D([], [], color=_WIRE, lw=1, ls="--", label="wire"))
        for kind, (colour, width) in enumerate(_LINK_STYLES):
            if any((links["kind"] == kind).any() for links in frames.links):
                keys.append(Line2D([], [], color=colour, lw=width, label=LINK_KINDS[kind]))
        style: dict[str, Any] = {"fontsize": SMALL, "frameon": False, "columnspacing": 1.2}
        self._figure.legend(handles=keys, loc="lower left", ncols=4, labelspacing=0.3, **style)

    def _network(self, frame: int) -> Iterator[Artist]:
        from matplotlib.collections import LineCollection

        frames, ax, xy = self._frames, self._map, self._xy[frame]
        here, size = frames.present[frame], max(70 * self._scale, 5)
        areas = frames.backlog_bits[frame] / (self._fullest or 1) * _FULLEST * self._scale**0.7
        x, y = xy.T
        yield ax.scatter(x, y, s=np.where(areas > 0, 1.6 * size + areas, 0), c=_BACKLOG, lw=0)
        wires = LineCollection(list(xy[frames.wires]), colors=_WIRE, lw=1, linestyles="--")
        yield ax.add_collection(wires, autolim=False)
        yield from self._arrows(frame, math.sqrt(size) / 2 + 1)
        shades = self._battery_colours.to_rgba(np.ma.masked_invalid(frames.battery_j[frame]))
        rim: dict[str, Any] = {"edgecolors": _NODE, "linewidths": 0.8 * self._scale**0.5}
        for members, marker in zip(self._groups.values(), _GROUP_MARKERS, strict=False):
            rows = members[here[members]]
            yield ax.scatter(
                x[rows], y[rows], s=size, facecolors=shades[rows], marker=marker, **rim
            )
        yield ax.scatter(x[~here], y[~here], s=size, marker="x", color="0.5")
        if len(xy) <= _MOST_NAMES:
            yield from self._names(frame, math.sqrt(size) / 2 + 3)
            yield from self._stages(frame, math.sqrt(size) / 2 + 3)

    def _arrows(self, frame: int, gap_points: float) -> Iterator[Artist]:
        """An arrow for each link, paler if it lasted for only a part of the frame."""
        from matplotlib.colors import to_rgba_array

        ax, xy = self._map, self._xy[frame]
        point = np.ptp(ax.get_xlim()) / ax.bbox.width * _DPI / 72
        for kind, links in self._frames.links[frame].groupby("kind"):
            colour, width = _LINK_STYLES[kind]
            start, step = xy[links["tx"]], xy[links["rx"]] - xy[links["tx"]]
            length = np.hypot(*step.T)[:, None]
            along = step / np.where(length > 0, length, 1)
            gap = along * np.minimum(gap_points * point, length / 4)
            # A result keeps to one side, so that it does not hide the task that came the other way.
            aside = along[:, ::-1] * [1, -1] * 2.5 * point * (kind == len(LINK_KINDS) - 1)
            head = 4.5 if kind else 2.5
            yield ax.quiver(
                *(start + gap + aside).T,
                *(step - 2 * gap).T,
                color=to_rgba_array(colour, 0.55 + 0.45 * links["share"].to_numpy()),
                width=width * max(self._scale**0.3, 0.4) / 72,
                headwidth=head,
                headlength=head,
                headaxislength=0.9 * head,
                angles="xy",
                scale_units="xy",
                scale=1,
                units="inches",
            )

    def _names(self, frame: int, gap_points: float) -> Iterator[Artist]:
        """On a circle the names stand outside it, and on a map above their nodes."""
        placed = np.isfinite(self._frames.xy[frame]).any()
        for name, xy in zip(self._frames.nodes["name"], self._xy[frame], strict=True):
            x, y = (0.0, 1.0) if placed else xy
            yield self._map.annotate(
                literal(name[:12]),
                xy,
                ((gap_points + 2 * len(name[:12]) + 1) * x, (gap_points + 4) * y),
                textcoords="offset points",
                ha="center",
                va="center",
                size=SMALL - (len(self._xy[frame]) > 25),
            )

    def _stages(self, frame: int, gap_points: float) -> Iterator[Artist]:
        """Beside each node, opposite its name, the stages that it computed for longest."""
        placed = np.isfinite(self._frames.xy[frame]).any()
        for row, seconds in self._frames.stages[frame].items():
            names = [literal(name[:12]) for name, _ in seconds.most_common(_MOST_STAGES)]
            names += [f"{len(seconds) - len(names)} more"] * (len(seconds) > len(names))
            x, y = (0.0, 1.0) if placed else self._xy[frame, row]
            yield self._map.annotate(
                "\n".join(names),
                self._xy[frame, row],
                (-(gap_points + 22) * x, -(gap_points + 5 * len(names) + 2) * y),
                textcoords="offset points",
                ha="center",
                va="center",
                size=SMALL - 1,
                color="white",
                bbox={"fc": _STAGE, "ec": "none", "boxstyle": "round,pad=0.2"},
            )

    def _clock(self, frame: int) -> Iterator[Artist]:
        before, now = self._frames.edges[frame : frame + 2]
        places = max(0, 1 - math.floor(math.log10(now - before)))
        yield self._figure.text(0.98, 0.945, f"{now:,.{places}f} s", size=12, ha="right")
        for ax in self._charts:
            yield ax.axvline(now, color="0.1", lw=1.2)


def _places(frames: Frames) -> Floats:
    """The positions (frames, nodes, 2), with the nodes that have none on a circle."""
    xy = frames.xy
    nowhere = np.isnan(xy).any(axis=(0, 2))
    known = xy[:, ~nowhere].reshape(-1, 2)
    centre = (known.min(axis=0) + known.max(axis=0)) / 2 if len(known) else np.zeros(2)
    radius = 1.1 * np.hypot(*(known - centre).T).max(initial=0) or 1.0
    # Each group is spread round the whole circle, or the links to a few servers would be a knot.
    groups = frames.nodes[nowhere].groupby("group")["node"]
    turns = (groups.cumcount() / groups.transform("size")).rank(method="first").to_numpy() - 1
    angles = 2 * np.pi * turns / max(1, len(turns))
    places = xy.copy()
    places[:, nowhere] = centre + radius * np.transpose([np.sin(angles), np.cos(angles)])
    return places


def _plain(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=SMALL, length=2, pad=2)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(SMALL)
        axis.get_offset_text().set_fontsize(SMALL)
