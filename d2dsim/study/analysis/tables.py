"""A study's tables as people read them, with text in every cell."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from d2dsim.study.analysis.faults import fault_words
from d2dsim.study.analysis.gaps import causes_in, has_drops, has_floor
from d2dsim.study.analysis.phrases import column, percentages, places_for
from d2dsim.study.base import StudyRuns
from d2dsim.study.design import Role, Setting, is_choice
from d2dsim.study.labels import INTERVAL, format_value, short_names

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["as_html", "gap_table", "heading_of", "is_restricted", "readable_table", "standing"]


def heading_of(metric: str, table: pd.DataFrame) -> str:
    """The heading of a column of this table's means."""
    return f"{metric} (restricted)" if is_restricted(table) else metric


def is_restricted(table: pd.DataFrame) -> bool:
    """Whether the means of this table are of lifetimes cut off at a window."""
    return "censored" in table and bool(table["window_s"].lt(math.inf).any())


def standing(row: Mapping[str, Any]) -> str:
    """The word "best", "tied" or "undecided" for a row of a comparison, or "" if it is none."""
    return next((word for word in ("best", "tied", "undecided") if row[word]), "")


def readable_table(study: StudyRuns, metric: str, by: Sequence[str]) -> pd.DataFrame:
    """The study's main table with text in every cell, for terminals and pages."""
    import pandas as pd

    if study.runs.empty:
        return pd.DataFrame()
    table = study.ranking(metric, by)
    places = _decimal_places(table)
    rows, settings = table.to_dict("records"), list(map(study.setting, table["setting"]))

    def fixed(value: float, sign: str = "") -> str:
        return "-" if math.isnan(value) else f"{value:{sign},.{places}f}"

    def ends(row: Mapping[Any, Any]) -> str:
        low, high = row["difference_low"], row["difference_high"]
        return "-" if math.isnan(low) else f"{fixed(low, '+')} to {fixed(high, '+')}"

    def rank(row: Mapping[Any, Any], setting: Setting) -> str:
        word = standing(row) or row.get("verdict", "")
        return "reference" if setting.role is Role.REFERENCE else word

    cells = _names(study, settings)
    cells["runs"] = [str(row["replications"]) for row in rows]
    cells[heading_of(metric, table)] = [fixed(row["mean"]) for row in rows]
    if metric == "energy_ratio" and "pooled" in table and table["pooled"].notna().any():
        cells["pooled"] = [fixed(row["pooled"]) for row in rows]
    cells["vs best"] = ["" if row["best"] else fixed(row["difference"], "+") for row in rows]
    cells["paired 95%"] = ["" if row["best"] else ends(row) for row in rows]
    cells["p95 (s)"] = column(table["p95_delay_s"])
    cells["lost"] = percentages(table["lost_share"])
    if has_drops(table):
        cells["dropped"] = percentages(table["dropped_share"])
    marks = zip(map(rank, rows, settings), fault_words(study, table), strict=True)
    cells[""] = [", ".join(filter(None, words)) for words in marks]
    return pd.DataFrame(cells)


def _names(study: StudyRuns, settings: Sequence[Setting]) -> dict[str, list[str]]:
    """The columns that name the rows: one for each varied key."""
    if len(study.keys) < 2:
        return {"interval" if INTERVAL in study.keys else "setting": [s.label for s in settings]}

    def cell(setting: Setting, key: str) -> str:
        if setting.stands_apart and is_choice(key):
            return setting.kind if key == INTERVAL else ""
        return format_value(key, setting.values[key])

    return {name: [cell(s, key) for s in settings] for key, name in short_names(study.keys).items()}


def gap_table(table: pd.DataFrame) -> pd.DataFrame:
    """Each setting's floor and its gap by cause, as text. It is empty if none has a floor."""
    import pandas as pd

    if not has_floor(table):
        return pd.DataFrame()
    cells = {"setting": list(table["setting"]), "energy_ratio": column(table["mean"])}
    cells["floor"] = column(table["floor"])
    for cause, name in causes_in(table).items():
        cells[name] = ["-" if math.isnan(gap) else f"{gap:+.4f}" for gap in table[cause]]
    below = table["below_floor"].where(table["floor"].notna())
    cells["runs below"] = ["-" if math.isnan(count) else f"{count:.0f}" for count in below]
    return pd.DataFrame(cells)


def _decimal_places(table: pd.DataFrame) -> int:
    """Enough for four figures of the means, and up to three more to show a narrow interval."""
    size = table["mean"].abs().median()
    places = places_for(size, 4) if size > 0 else 3
    widths = table["difference_high"] - table["difference_low"]
    narrowest = widths[widths > 1e-9 * size].min()
    needed = places_for(narrowest, 2) if narrowest > 0 else 0
    return max(0, places, min(needed, places + 3))


def as_html(
    title: str, sentences: Sequence[str], caveats: Sequence[str], table: pd.DataFrame
) -> str:
    """A notebook's display. The classes stop MathJax from reading a `$` in a name."""
    notes = "".join(f"<li>Warning: {html.escape(caveat)}</li>" for caveat in caveats)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><h4>{html.escape(title)}</h4>'
        f"<p>{html.escape(' '.join(sentences))}</p><ul>{notes}</ul>"
        f"{'' if table.empty else table.to_html(index=False, border=0, max_rows=60)}</div>"
    )
