"""An axis of time whose ticks are in a unit that suits it. The data stay in seconds."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from d2dsim.report.style import is_narrow

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["time_axis"]

#: Each unit's seconds, the longest span that it serves, and the steps between its ticks.
_UNITS = {
    "ms": (1e-3, 0.5, [1, 2, 5, 10]),
    "s": (1.0, 600.0, [1, 2, 5, 10]),
    "min": (60.0, 3 * 3600.0, [1, 1.5, 2, 3, 5, 10]),
    "h": (3600.0, 4 * 86400.0, [1, 1.2, 2, 2.4, 3, 4, 6, 10]),
    "days": (86400.0, float("inf"), [1, 2, 5, 10]),
}
_NAMED_UNIT = re.compile(rf"\(({'|'.join(_UNITS)})\)")


def time_axis(ax: Axes, name: str = "Time", note: str = "") -> None:
    """Name the x axis, as in "Time (h)". The unit follows its limits, also when they change."""
    ax.set_xlabel(f"{name} (s){note}")
    _choose_unit(ax)
    ax.callbacks.connect("xlim_changed", _choose_unit)


def _choose_unit(ax: Axes) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    left, right = sorted(ax.get_xlim())
    # From 8 h to 10 h is best read in hours, but a few seconds at 8 h are not.
    size = right if right < 50 * (right - left) else right - left
    unit = next(name for name, (_, longest, _) in _UNITS.items() if size <= longest)
    unit = "s" if unit == "ms" and right > 10 else unit
    seconds, _, steps = _UNITS[unit]
    most = 6 if is_narrow(ax) else 8
    most //= 2 if right > 1000 * (right - left) else 1  # their labels are long
    locator = MaxNLocator(most, steps=steps, integer=seconds > 1)
    ticks = [tick * seconds for tick in locator.tick_values(left / seconds, right / seconds)]
    ax.set_xticks([tick for tick in ticks if left <= tick <= right + 1e-9 * (right - left)])
    ax.xaxis.set_major_formatter(FuncFormatter(lambda time, _: f"{time / seconds:.10g}"))
    for each in ax.get_shared_x_axes().get_siblings(ax):
        each.xaxis.label.set_text(_NAMED_UNIT.sub(f"({unit})", each.get_xlabel(), count=1))
