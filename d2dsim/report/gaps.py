"""The plot of what keeps each setting of a comparison from the floor."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from d2dsim.errors import InputError
from d2dsim.report.study_plots import short_label
from d2dsim.report.style import axes, colours, finish, literal
from d2dsim.study import Study
from d2dsim.study.analysis.faults import fault_words
from d2dsim.study.analysis.gaps import causes_in, has_floor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["gap_to_floor"]

_MOST_ROWS = 12


def gap_to_floor(study: Study, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Plot how much more energy each setting spends than the floor, stacked by cause.

    It shows the best twelve settings, and `label` is the title.

    A part on which a setting spends less than the floor goes left of zero, and a dot marks the
    sum. Raises InputError unless the study is from `compare`, and some setting has a floor.

    Example:
        >>> small = d2dsim.Scenario.load("quickstart", {"network.nodes": 4})
        >>> study = d2dsim.compare(small, [20], replications=2, workers=0)
        >>> ax = d2dsim.report.gap_to_floor(study)
    """
    table = study.ranking("energy_ratio", study.conditions)
    if not has_floor(table):
        raise InputError("this plot needs a study from compare in which a floor holds")
    table = table.dropna(subset="floor")
    table = table.loc[table["difference"].abs().nsmallest(_MOST_ROWS).index].sort_index()
    ax, rows = axes(ax), np.arange(len(table))
    right, left = np.zeros((2, len(table)))
    causes = causes_in(table)
    for (column, name), colour in zip(causes.items(), colours(len(causes)), strict=True):
        part = table[column].to_numpy()
        start = np.where(part < 0, left, right)
        ax.barh(rows, part, 0.7, start, color=colour, lw=0, label=literal(name, 16))
        right, left = right + np.maximum(part, 0), left + np.minimum(part, 0)
    ax.scatter(table["mean"] - table["floor"], rows, s=14, color="0.1", zorder=3, label="sum")
    ax.axvline(0, color="0.3", lw=1)
    marks = [f" ({words})" if words else "" for words in fault_words(study, table)]
    names = [short_label(study, label) for label in table["setting"]]
    ax.set_yticks(rows, [literal(a + b) for a, b in zip(names, marks, strict=True)])
    ax.use_sticky_edges = False
    ax.grid(False, axis="y")
    ax.set(xlabel="Energy ratio above the floor", ylim=(len(rows) - 0.5, -0.5))
    return finish(ax, title=label)
