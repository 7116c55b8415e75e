"""What the plots share: their axes, colours, names and legends, on a page or in a column."""

from __future__ import annotations

import math
import os
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

from d2dsim.common.paths import user_path
from d2dsim.errors import InputError
from d2dsim.records.folder import replacing
from d2dsim.report.names import metric_in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "COLUMN",
    "SIZE",
    "SMALL",
    "axes",
    "axis_name",
    "colours",
    "column_axes",
    "finish",
    "is_narrow",
    "literal",
    "log_if_wide",
    "panel_points",
    "save_figure",
    "say_empty",
    "side_legend",
    "text_width",
    "unused_colours",
]

#: Inches.
SIZE, COLUMN = (7.5, 4.0), (3.5, 2.7)
#: Points: the text of a narrow plot, and the names inside any plot.
SMALL = 8
_NARROW_POINTS = 5 * 72
_LONGEST_LABEL = 80
# The ticks in each decade of an axis whose ends are within this ratio.
_LOG_TICKS = ((12, (1, 2, 3, 5)), (100, (1, 2, 5)), (math.inf, (1,)))


def axes(ax: Axes | None) -> Axes:
    """`ax`, or the axes of a new pyplot figure, which a notebook shows by itself."""
    if ax is None:
        return column_axes(*SIZE)
    figure: Any = ax.figure
    if is_narrow(ax) and len(figure.figure.axes) == 1 and not figure.get_layout_engine():
        # The default margins of so small a figure cut off its axis names.
        figure.figure.set_layout_engine("tight", pad=0.3)
    return ax


def column_axes(width: float = COLUMN[0], height: float = COLUMN[1]) -> Axes:
    """Make a pyplot figure of the size at which it will be printed, and return its Axes.

    `width` and `height` are in inches, and by default fit one column of a paper.

    Example:
        >>> ax = d2dsim.report.column_axes()
        >>> ax.figure.get_size_inches().tolist()
        [3.5, 2.7]
    """
    import matplotlib.pyplot as plt
    import seaborn as sns

    with sns.axes_style("whitegrid"):
        return plt.subplots(figsize=(width, height), layout="constrained")[1]


def save_figure(ax: Axes, path: str | os.PathLike[str], *, dpi: float = 300) -> Path:
    """Save the figure of `ax` at its own size, in the format of the file name's extension.

    A PDF embeds TrueType fonts, since publishers refuse the Type 3 that matplotlib would use.
    Raises InputError for an unknown format.

    Example:
        >>> ax = d2dsim.report.column_axes()
        >>> ax = d2dsim.report.delay_distribution(d2dsim.simulate("quickstart"), ax)
        >>> d2dsim.report.save_figure(ax, "delay.pdf").name
        'delay.pdf'
    """
    import matplotlib as mpl

    target = user_path(path)
    figure: Any = ax.figure.figure
    kind = target.suffix[1:].lower()
    if kind not in figure.canvas.get_supported_filetypes():
        raise InputError(f"{target}: end the name with a format, such as .pdf, .svg or .png")
    target.parent.mkdir(parents=True, exist_ok=True)
    with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}), replacing(target) as file:
        figure.savefig(file, format=kind, dpi=dpi)
    return target


def panel_points(ax: Axes) -> tuple[float, float]:
    """The width and height that `ax` shares with its names and its legend."""
    place = ax.get_subplotspec()
    if place is None:
        width, height = ax.bbox.size
    else:
        rows, columns = place.get_gridspec().get_geometry()
        width = ax.figure.bbox.width * len(place.colspan) / columns
        height = ax.figure.bbox.height * len(place.rowspan) / rows
    return 72 * width / ax.figure.dpi, 72 * height / ax.figure.dpi


def is_narrow(ax: Axes) -> bool:
    """Whether `ax` has no room for a legend at its side."""
    return panel_points(ax)[0] < _NARROW_POINTS


def text_width(text: str, size: float = SMALL) -> float:
    """About how many points the longest line takes, before there is anything to measure it on."""
    return 0.6 * size * max(map(len, text.split("\n")))


def colours(count: int) -> list[tuple[float, float, float]]:
    """`count` distinct colours, which suit colour-blind readers if there are at most ten."""
    import seaborn as sns

    return list(sns.color_palette("colorblind" if count <= 10 else "husl", count))


def unused_colours(ax: Axes, count: int) -> list[tuple[float, float, float]]:
    """`count` colours that no line on `ax` has yet, so that plots can be laid over each other."""
    from matplotlib.colors import to_rgb

    used = {to_rgb(line.get_color()) for line in ax.lines}
    free = [colour for colour in colours(10) if colour not in used]
    if len(free) < count:
        free = [colour for colour in colours(len(used) + count + 10) if colour not in used]
        return free[:: len(free) // count][:count]
    return free[:count]


def axis_name(metric: str) -> str:
    """A metric's name in words, with its unit, as matplotlib will print it."""
    return literal(metric_in_words(metric), 44)


def literal(text: object, width: int = 40) -> str:
    """A user's text as matplotlib will print it: `$` starts no formula, `_` hides no legend."""
    short = str(text) if len(str(text)) <= _LONGEST_LABEL else f"{str(text)[:_LONGEST_LABEL]}…"
    wrapped = textwrap.fill(short, width).replace("$", r"\$")
    return f" {wrapped}" if wrapped.startswith("_") else wrapped


def log_if_wide(ax: Axes, which: str, ratio: float) -> None:
    """Make the "x" or "y" axis logarithmic if its data are positive and span more than `ratio`."""
    from matplotlib.ticker import LogLocator, NullFormatter

    least, most = getattr(ax.dataLim, f"interval{which}")
    if 0 < ratio * least < most:
        ax.set(**{f"{which}scale": "log"})
        axis = ax.xaxis if which == "x" else ax.yaxis
        subs = next(subs for span, subs in _LOG_TICKS if most < span * least)
        axis.set_major_locator(LogLocator(subs=subs))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def say_empty(ax: Axes, reason: str) -> Axes:
    """Write on `ax` why there is nothing to draw, and return it."""
    ax.text(0.5, 0.5, reason, ha="center", va="center", color="0.4", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax


def side_legend(ax: Axes, title: str | None = None) -> None:
    """A legend that covers no data, if anything on `ax` has a label."""
    from matplotlib.transforms import ScaledTranslation

    labels = ax.get_legend_handles_labels()[1]
    if not labels:
        return
    if not is_narrow(ax):
        ax.legend(title=title, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
        return
    size = SMALL - 1
    # The legend is centred on the plot, which long names at its side push off the panel's centre.
    names = [tick.get_text() for tick in ax.get_yticklabels()]
    room = panel_points(ax)[0] - max([40, *map(text_width, names)])
    columns = next(n for n in range(6, 0, -1) if n == 1 or _legend_width(labels, n, size) < room)
    below = ax.transAxes + ScaledTranslation(0, -3.3 * SMALL / 72, ax.figure.dpi_scale_trans)
    spacing: dict[str, Any] = {"columnspacing": 1, "handletextpad": 0.4, "labelspacing": 0.25}
    ax.legend(
        title=title,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=columns,
        fontsize=size,
        title_fontsize=size,
        frameon=False,
        borderpad=0,
        handlelength=1.6,
        **spacing,
    )


def _legend_width(labels: list[str], columns: int, size: float) -> float:
    import numpy as np

    widths = np.array([0.9 * text_width(label, size) + 3 * size for label in labels])
    return float(sum(part.max(initial=0) for part in np.array_split(widths, columns)))


def finish(ax: Axes, legend_title: str | None = None, *, title: str | None = None) -> Axes:
    """Add the legend and any `title`, make the text fit a narrow plot, and return `ax`."""
    if title is not None:
        ax.set_title(literal(title))
    if is_narrow(ax):
        bars = [getattr(item.colorbar, "ax", None) for item in ax.collections]
        for each in filter(None, [ax, *bars]):
            each.tick_params(which="both", labelsize=SMALL, length=2, pad=2)
            for axis in (each.xaxis, each.yaxis):
                axis.label.set_fontsize(SMALL)
                axis.get_offset_text().set_fontsize(SMALL)
        ax.title.set_fontsize(SMALL + 1)
    side_legend(ax, legend_title)
    return ax
