"""Streaming one table into parts of a fixed number of rows."""

import struct
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.records.store import Store
from d2dsim.records.tables import COLUMNS, FREE_TEXT, to_arrow

__all__ = ["PART_ROWS", "Columns", "Layout", "TableWriter"]

PART_ROWS = 65536
Columns = dict[str, NDArray[np.float64]]


class Layout(struct.Struct):
    """A `Struct` that can be stored in a checkpoint."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self.format,)


class _Vocabulary(dict[str | None, int]):
    """Numbers each text when it is first looked up."""

    def __missing__(self, text: str | None) -> int:
        self[text] = len(self)
        return self[text]


class TableWriter:
    """Takes rows of numbers in the order of the table's columns.

    With `every` above 1, only rows whose first column is a multiple of it are stored, and with
    `store` None none are. `observers` see all rows, in the same batches either way.
    """

    def __init__(
        self,
        table: str,
        store: Store | None,
        every: int = 1,
        observer: Callable[[Columns], None] | None = None,
    ) -> None:
        self.table = table
        self.store = store
        self.part = 0
        self.stored_rows = 0
        self._every = every
        self.observers = [] if observer is None else [observer]
        #: The number that the next row gives in place of a free text.
        self.index_of = _Vocabulary()
        #: The words of each column of free text. They are those of `index_of` unless replaced.
        self.texts: dict[str, Iterable[str | None]] = {
            name: self.index_of for name, kind in COLUMNS[table].items() if kind == FREE_TEXT
        }
        self._buffer = bytearray()
        self._pack = Layout(f"{len(COLUMNS[table])}d").pack
        self._full_rows, self._full_size = PART_ROWS, PART_ROWS * 8 * len(COLUMNS[table])

    def add(self, row: Sequence[float]) -> None:
        """Append a row."""
        self._buffer += self._pack(*row)
        if len(self._buffer) >= self._full_size:
            self.cut()

    def cut(self) -> None:
        """End the present part."""
        if self.store is None and not self.observers:
            self._buffer.clear()
            return
        columns = self._buffered()
        for observe in self.observers:
            observe(columns)
        self.stored_rows += self._store(columns)
        self.part += 1
        self._buffer = bytearray()
        self.index_of.clear()

    def show_present_part(self) -> None:
        """Store the part as far as it has come; it is written again when it is complete."""
        self._store(self._buffered())

    def _buffered(self) -> Columns:
        names = COLUMNS[self.table]
        rows = np.frombuffer(self._buffer).reshape(-1, len(names))
        return dict(zip(names, rows.T.copy(), strict=True))

    def _store(self, columns: dict[str, NDArray[Any]]) -> int:
        if self.store is None:
            return 0
        if self._every > 1:
            kept = next(iter(columns.values())) % self._every == 0
            columns = {name: values[kept] for name, values in columns.items()}
        part = to_arrow(self.table, columns, self.texts)
        if len(part) or self.part == 0:
            self.store.put(self.table, self.part, part)
        return len(part)
