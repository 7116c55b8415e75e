"""A study's tables for a paper: which cells they have, and which of them are bold."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from d2dsim.common.checks import suggest
from d2dsim.errors import InputError
from d2dsim.study.analysis.faults import faulty
from d2dsim.study.analysis.phrases import places_for
from d2dsim.study.analysis.tables import heading_of
from d2dsim.study.base import StudyRuns
from d2dsim.study.latex import escaped, latex_table

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Sheet", "long_sheet", "mean_cells", "wide_sheet"]


@dataclass
class Sheet:
    """Cells of text, whose first `names` columns name the rows. See `latex_table` for the rest."""

    cells: pd.DataFrame
    names: int = 1
    bold: set[tuple[int, int]] = field(default_factory=set)
    rules: set[int] = field(default_factory=set)

    def add(self, heading: str, texts: Sequence[str], bold: Sequence[bool] = ()) -> None:
        """Append a column."""
        column = self.cells.shape[1]
        self.cells.insert(column, heading, list(texts), allow_duplicates=True)
        self.bold |= {(row, column) for row, is_bold in enumerate(bold) if is_bold}

    def to_latex(self, labels: Mapping[str, str], escape: bool = True) -> str:
        """Raises InputError for a label that stands for no heading or name."""
        if not isinstance(labels, Mapping):
            raise InputError('labels must be a dictionary, such as {"cost_j": "Cost (J)"}')
        known = [
            *filter(None, self.cells.columns),
            *self.cells.iloc[:, : self.names].to_numpy().flat,
        ]
        for name in labels:
            if name not in known:
                hint = suggest(str(name), known) or f"; it has {'; '.join(dict.fromkeys(known))}"
                raise InputError(f"labels: the table has no heading or name {name!r}{hint}")
        words = {name: escaped(str(text)) if escape else str(text) for name, text in labels.items()}
        return latex_table(self.cells, self.names, bold=self.bold, rules=self.rules, words=words)


def mean_cells(table: pd.DataFrame, errors: bool = False) -> list[str]:
    """The means of a comparison, to about four figures.

    A dagger marks one that is not stable or is incomplete, and a question mark an undecided one.
    """
    size = table["mean"].abs().median()
    places = min(max(0, places_for(size, 4)), 9) if size > 0 else 3
    cells = []
    for row, marked in zip(table.to_dict("records"), faulty(table), strict=True):
        mean = row["mean"]
        reach = max(row.get("mean_high", math.nan) - mean, mean - row.get("mean_low", math.nan))
        text = f"{mean:,.{places}f}" + (f" ± {reach:,.{places}f}" if errors and reach >= 0 else "")
        cells.append("-" if math.isnan(mean) else text + "†" * marked + "?" * row["undecided"])
    return cells


def long_sheet(
    study: StudyRuns, metric: str, by: Sequence[str], columns: Sequence[str] | None, errors: bool
) -> Sheet:
    """A row for each setting. See `Study.to_latex`."""
    printed, names = study.readable(metric, by), max(1, len(study.keys))
    sheet = Sheet(printed.iloc[:, :names].copy(), names)
    ranking = study.ranking(metric, by)
    if by and list(by) == study.keys[: len(by)]:
        groups = [_values(study, label, by) for label in ranking["setting"]]
        sheet.rules = {row for row in range(1, len(groups)) if groups[row] != groups[row - 1]}
    given = [columns] if isinstance(columns, str) else columns
    for name in printed.columns[names:] if given is None else given:
        if name.removesuffix(" (restricted)") == metric and name in printed and given is None:
            sheet.add(name, mean_cells(ranking, True) if errors else printed[name], ranking["tied"])
        elif name in printed and (given is None or name not in study.metrics):
            sheet.add(name, printed[name])
        elif name in study.metrics:
            table = study.ranking(name, by).set_index("setting").loc[ranking["setting"]]
            sheet.add(heading_of(name, table), mean_cells(table, errors), table["tied"])
        else:
            known = [*filter(None, printed.columns[names:]), *study.metrics]
            hint = suggest(name, known) or f"; there are {', '.join(known)}"
            raise InputError(f"columns: there is no column or metric {name!r}{hint}")
    return sheet


def wide_sheet(study: StudyRuns, metric: str, by: Sequence[str], errors: bool) -> Sheet:
    """A column of `metric` for each value of `by`, and a row for each value of the other keys."""
    import pandas as pd

    table, others = study.ranking(metric, by), [key for key in study.keys if key not in by]
    rows = [_values(study, label, others) for label in table["setting"]]
    table = table.assign(row=rows, text=mean_cells(table, errors), bold=table["tied"])
    names = list(dict.fromkeys(rows))
    sheet = Sheet(pd.DataFrame({", ".join(others): names}))
    headings = pd.Series([_values(study, label, by) for label in table["setting"]], table.index)
    for heading, part in table.groupby(headings, sort=False):
        part = part.set_index("row").reindex(names)
        sheet.add(heading, part["text"].fillna("-"), part["bold"].eq(True))
    return sheet


def _values(study: StudyRuns, label: str, keys: Sequence[str]) -> str:
    return study.setting(label).name_by(keys)
