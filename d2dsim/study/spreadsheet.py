"""CSV files that are safe to open in a spreadsheet."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from d2dsim.records import replacing

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["write_csv"]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write `table` atomically. Text that a spreadsheet would run as a formula gets a quote."""
    safe = table.copy()
    for column in table.select_dtypes(exclude=["number", "bool"]):
        safe[column] = table[column].map(_as_text)
    # Excel reads "µs" rightly only after a byte-order mark.
    with replacing(path) as file:
        safe.to_csv(file, index=False, encoding="utf-8-sig")


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
