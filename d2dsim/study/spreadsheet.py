"""CSV files that are safe to open in a spreadsheet."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from d2dsim.records.folder import replacing

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["write_csv"]

# Some spreadsheets trim a cell's spaces before they look at it.
_FORMULA_START = re.compile(r"\A(?=\t|\s*[-=+@])")


def write_csv(table: pd.DataFrame, path: Path, *, encoding: str = "utf-8-sig") -> None:
    """Write `table` atomically. A title or cell that would run as a formula gets a quote.

    The usual `encoding` has a byte-order mark, without which Excel misreads "µs".
    """
    safe = table.copy()
    for column in table.select_dtypes(exclude=["number", "bool"]):
        safe[column] = table[column].map(_as_text)
    with replacing(path) as file:
        safe.rename(columns=_as_text).to_csv(file, index=False, encoding=encoding)


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    # Before Python 3.13 a carriage return is left unquoted, and would start a new row.
    return _FORMULA_START.sub("'", re.sub(r"\r\n?", "\n", cell))
