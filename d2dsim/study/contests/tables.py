"""A contest's tables as people read them, with text in every cell."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from d2dsim.study.analysis.comparison import DELAY, ENERGY, UNDONE
from d2dsim.study.analysis.faults import fault_words
from d2dsim.study.analysis.gaps import has_floor
from d2dsim.study.analysis.phrases import column, percentages
from d2dsim.study.analysis.tables import heading_of, standing
from d2dsim.study.base import StudyRuns
from d2dsim.study.contests.wording import exceeds, rows_by_condition
from d2dsim.study.labels import CONTROLLER, INTERVAL, format_value, short_names
from d2dsim.study.sheets import mean_cells

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["readable_table", "scoreboard"]

# `against` wins where a row loses.
_OUTCOMES = {"loses": "wins", "wins": "loses", "ties": "ties", "undecided": "undecided"}
_HIDDEN_PRICES = {DELAY: "slower", UNDONE: "more undone"}


def readable_table(study: StudyRuns, metric: str, by: Sequence[str]) -> pd.DataFrame:
    """A contest's comparison, with a row for each controller at each value of `over`."""
    import pandas as pd

    if study.runs.empty:
        return pd.DataFrame()
    table = study.ranking(metric, by)
    settings = [study.setting(label) for label in table["setting"]]
    cells = {
        name: [format_value(key, setting.values[key]) for setting in settings]
        for key, name in short_names(study.keys).items()
    }
    if INTERVAL not in study.keys and table[INTERVAL].notna().any():
        seconds = table[INTERVAL]
        cells["interval"] = ["-" if math.isnan(x) else format_value(INTERVAL, x) for x in seconds]
    cells[heading_of(metric, table)] = [text.rstrip("†?") for text in mean_cells(table)]
    cells["vs best"] = _from_best(table)
    if has_floor(table):
        cells["floor"] = column(table["floor"])
    for name, heading in ((ENERGY, ENERGY), (DELAY, "delay (s)"), (UNDONE, "undone")):
        if name != metric:
            cells[heading] = percentages(table[name]) if name == UNDONE else column(table[name])
    cells[""] = [
        ", ".join(filter(None, [standing(row), "pareto" * row["pareto"], faults]))
        for row, faults in zip(table.to_dict("records"), fault_words(study, table), strict=True)
    ]
    return pd.DataFrame(cells)


def _from_best(table: pd.DataFrame) -> list[str]:
    """Each paired difference, with the longer side of its interval.

    All are shares of the best or, if any best is not above zero, all are in the metric's own unit.
    """
    difference = table["difference"].mask(table["best"])
    reach = (table["difference_high"] - difference).combine(
        difference - table["difference_low"], max
    )
    best = table["mean"] - difference
    if (best.dropna() > 0).all():
        texts = [f"{share:,.1%}" for share in (*(difference / best), *(reach / best))]
    else:
        texts = column([*difference, *reach], figures=3)
    return [
        "" if math.isnan(value) else "+" * (value >= 0) + text + f" ± {side}" * (length > 0)
        for value, length, text, side in zip(
            difference, reach, texts, texts[len(table) :], strict=False
        )
    ]


def scoreboard(contest: StudyRuns, table: pd.DataFrame, against: str | None) -> pd.DataFrame:
    """How `against` fares with each rival at each value of `over`, or else how each is placed.

    `table` is the comparison against that controller.
    """
    import pandas as pd

    columns = {}
    for name, rows in rows_by_condition(contest, table).items():
        records = rows.assign(faults=fault_words(contest, rows)).to_dict("records")
        own = next((row for row in records if row[CONTROLLER] == against), None)
        study = contest.by_condition[name]
        columns[name or "outcome"] = {
            row[CONTROLLER]: _place(row) if own is None else _outcome(study, own, row)
            for row in records
            if row is not own
        }
    heading = CONTROLLER if against is None else f"{against} against"
    return pd.DataFrame(columns).fillna("-").rename_axis(heading).reset_index()


def _place(row: Mapping[Any, Any]) -> str:
    if math.isnan(row["mean"]):
        return "-"
    margin = _margin(row["mean"], row["mean"] - row["difference"])
    return str(row["faults"] or standing(row) or f"loses{margin}")


def _outcome(study: StudyRuns, own: Mapping[Any, Any], rival: Mapping[Any, Any]) -> str:
    """Such as "wins by 12.0%, but slower"."""
    word = _OUTCOMES.get(rival["verdict"], "-")
    if word not in ("wins", "loses"):
        return word
    if word == "wins" and rival["faults"]:
        return f"wins: that is {rival['faults']}"
    if own["faults"]:
        return f"loses: it is {own['faults']}"
    prices = [
        price
        for metric, price in _HIDDEN_PRICES.items()
        if word == "wins" and exceeds(study, metric, own["setting"], rival["setting"])
    ]
    but = f", but {' and '.join(prices)}" if prices else ""
    return f"{word}{_margin(own['mean'], rival['mean'])}{but}"


def _margin(mean: float, other: float) -> str:
    return f" by {abs(mean - other) / other:,.1%}" if other > 0 else ""
