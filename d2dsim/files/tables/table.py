"""What every kind of table offers: columns found by name, and cells that know their row."""

from __future__ import annotations

import difflib
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from d2dsim.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

__all__ = ["BLANKS", "Batch", "Cells", "Table", "TableKeys", "plain", "quoted", "rows_of"]

# What is trimmed from both ends of a cell, the invisible spaces of web pages included.
BLANKS = " \t\n\xa0\u2009\u202f\u200b\u200e\u200f\u3000"
Batch = dict[int, "Cells"]
_Result = TypeVar("_Result")


def plain(name: str) -> str:
    """A header without its case, spaces and punctuation: "Node ID" is "node_id"."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def quoted(value: object) -> str:
    """A value from a file, short and printable enough for a message."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(value))
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'


@dataclass(frozen=True)
class TableKeys:
    """How a table is to be read, and the `section` of the scenario that says so.

    Raises InputError for an unknown `bad_rows`.
    """

    section: str
    header: bool | None = None
    bad_rows: str = "refuse"

    def __post_init__(self) -> None:
        if self.bad_rows not in ("refuse", "skip"):
            raise InputError(
                f'{self.section}.bad_rows is {self.bad_rows!r}; write "refuse" or "skip"'
            )


class _BadCells(Exception):
    """The cells of a batch that are `wrong` and could be skipped, and the first one's message."""

    def __init__(self, message: str, wrong: np.ndarray) -> None:
        super().__init__(message)
        self.wrong = wrong


class Table(ABC):
    """A table with a header, read in batches of rows.

    `name` is how messages call it, and `delimiter` is None unless it is a text file.
    `in_degrees` is set if the file itself says so of its coordinates. `skipped` counts bad rows.
    """

    header: list[str]
    delimiter: str | None = None
    in_degrees = False

    @property
    def index(self) -> int | None:
        """The column that was the index of a DataFrame, going by the titles that pandas gives."""
        if self.header[:1] in ([""], ["Unnamed: 0"]):
            return 0
        return len(self.header) - 1 if self.header[-1:] == ["__index_level_0__"] else None

    def __init__(self, name: str, keys: TableKeys) -> None:
        self.name, self.keys = name, keys
        self.skipped = 0
        self._first_skipped = (np.inf, "")
        self._last_bad_line = 0

    @abstractmethod
    def read(self, columns: Sequence[int]) -> Iterator[tuple[np.ndarray, list[pa.Array]]]:
        """Batches of row numbers, with the cells of `columns` in those rows.

        Raises InputError for damaged rows.
        """

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        """The cells of `columns`, by column, in batches that are never empty."""
        columns = sorted(set(columns))
        for rows, arrays in self.read(columns):
            if len(rows):
                pairs = zip(columns, arrays, strict=True)
                yield {column: Cells(self, column, rows, array) for column, array in pairs}

    def converted(
        self, batches: Iterator[Batch], convert: Callable[[Batch], _Result]
    ) -> Iterator[_Result]:
        """`convert` of each batch. Rows with cells that it finds bad go to `reject`.

        It is then called again without them, so it must remember nothing until all cells pass.
        """
        for batch in batches:
            while len(rows := next(iter(batch.values())).rows):
                try:
                    result = convert(batch)
                except _BadCells as bad:
                    self.reject(rows[bad.wrong], str(bad))
                    batch = rows_of(batch, ~bad.wrong)
                else:
                    yield result
                    break

    def reject(self, rows: Sequence[int] | np.ndarray, message: str) -> None:
        """Count `rows` as skipped if that is asked for, or else raise InputError with `message`."""
        if self.keys.bad_rows != "skip":
            raise InputError(
                f'{message}. To leave such rows out, set {self.keys.section}.bad_rows = "skip"'
            ) from None
        self.skipped += len(rows)
        self._first_skipped = min(self._first_skipped, (rows[0], message))

    def reject_line(self, row: int, problem: str) -> None:
        """`reject` a row that cannot be split into cells, once however often the file is read."""
        if row > self._last_bad_line:
            self.reject([row], f"{self.place(row)}: {problem}")
            self._last_bad_line = row

    def report_skipped(self, kept: int, what: str) -> list[str]:
        """The warning of skipped rows, if any. Raises InputError if no `what` are `kept`."""
        first = self._first_skipped[1]
        if not kept:
            problem = f"has a header but no {what}; add a row for each"
            problem = f"has only bad rows. The first is {first}" if self.skipped else problem
            raise InputError(f"{self.name} {problem}")
        rows = f"{self.skipped:,} {'row' if self.skipped == 1 else 'rows'}"
        count = f"{self.keys.section}.bad_rows: skipped {rows} of {kept + self.skipped:,}"
        return [f"{count}. The first is {first}"] if self.skipped else []

    def find(self, *names: str) -> int | None:
        """The column with the first of `names` that is in the header, or None.

        Raises InputError if two columns have that name.
        """
        for name in names:
            exact = [i for i, title in enumerate(self.header) if title == name]
            near = [i for i, title in enumerate(self.header) if plain(title) == plain(name) != ""]
            found = exact or near
            if len(found) > 1:
                raise InputError(
                    f"{self.name}: columns {found[0] + 1} and {found[1] + 1} are both called "
                    f"{quoted(name)}; rename one"
                )
            if found:
                return found[0]
        return None

    def require(self, *names: str, fix: str) -> int:
        """Like `find`, but a missing column raises InputError, ending with `fix`."""
        column = self.find(*names)
        if column is not None:
            return column
        if self.keys.header is False:
            raise InputError(
                f"{self.name} has no column {quoted(names[0])}: with {self.keys.section}.header = "
                f"false, its columns are numbered from 1 to {len(self.header)}; {fix}"
            )
        titles = {plain(title): title for title in self.header if title}
        near = difflib.get_close_matches(plain(names[0]), titles, n=1, cutoff=0.72)
        guess = f" (did you mean {quoted(titles[near[0]])}?)" if near else ""
        listed = ", ".join(map(quoted, self.header[:12])) + ", ..." * (len(self.header) > 12)
        raise InputError(
            f"{self.name} has no column {quoted(names[0])}{guess}. Its header has {listed}; {fix}"
        )

    def place(self, row: int, column: int | None = None) -> str:
        """How a message points at a row or a cell."""
        cell = "" if column is None else f", column {quoted(self.header[column])}"
        return f"{self.name}, {self.row_name(row)}{cell}"

    def row_name(self, row: int) -> str:
        """How a message calls a row."""
        return f"row {row}"


@dataclass(frozen=True)
class Cells:
    """One column of one batch. Text is trimmed already."""

    table: Table
    column: int
    rows: np.ndarray
    values: pa.Array

    @property
    def is_text(self) -> bool:
        """Whether the cells are strings."""
        return str(self.values.type) == "string"

    def error(self, index: Any, problem: str) -> InputError:
        """The error for the cell at `index`; `problem` goes on from its value."""
        value = self.values[int(index)]
        shown = quoted(value) if value.is_valid and str(value) else "an empty cell"
        return InputError(f"{self.table.place(self.rows[index], self.column)}: {shown} {problem}")

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        """Raise the error for the first cell that is `wrong`, if any is."""
        if wrong.any():
            raise self.error(wrong.argmax(), problem)

    def reject(self, wrong: np.ndarray, problem: str) -> None:
        """Like `refuse`, within `Table.converted`, for faults that spoil only their own rows."""
        if wrong.any():
            raise _BadCells(str(self.error(wrong.argmax(), problem)), wrong)

    @property
    def empty(self) -> np.ndarray:
        """Which cells hold nothing."""
        import pyarrow.compute as pc

        empty = pc.equal(self.values, "") if self.is_text else self.values.is_null(nan_is_null=True)
        return empty.fill_null(True).to_numpy(zero_copy_only=False)

    def reject_empty(self) -> None:
        """`reject` the cells that hold nothing."""
        self.reject(self.empty, "is where a value is needed; fill it in, or delete the row")


def rows_of(batch: Batch, chosen: np.ndarray) -> Batch:
    """The part of a batch that a mask picks."""
    return {
        column: replace(cells, rows=cells.rows[chosen], values=cells.values.filter(chosen))
        for column, cells in batch.items()
    }
