"""Opening a table from a path or a DataFrame, and the two kinds whose cells have types."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.common.checks import is_frame
from d2dsim.errors import InputError
from d2dsim.files.tables.delimited import DelimitedTable
from d2dsim.files.tables.jsonl import JsonLinesTable, is_json
from d2dsim.files.tables.sumo import SumoTable, is_xml
from d2dsim.files.tables.table import BLANKS, Batch, Table, TableKeys
from d2dsim.files.tables.text import damaged, first_lines, leading_bytes, unpacks_beyond

if TYPE_CHECKING:
    import pyarrow as pa

__all__ = ["held_batches", "is_text_file", "open_table", "refuse_large"]

_BATCH_ROWS = 1 << 15
LARGEST_WHOLE_FILE = 1 << 28


def is_text_file(source: Any) -> bool:
    """Whether `source` is neither a DataFrame nor Parquet. Raises InputError if unreadable."""
    return not is_frame(source) and not leading_bytes(Path(source)).startswith(b"PAR1")


def refuse_large(source: Any) -> None:
    """Raise InputError for a file too large, once unpacked, to be held in memory."""
    if not is_frame(source) and unpacks_beyond(Path(source), LARGEST_WHOLE_FILE):
        raise _too_large(source)


def held_batches(table: Table, columns: Sequence[int]) -> Iterator[Batch]:
    """`table.batches`, for a reader that keeps them all. Raises InputError if they are too many."""
    size = 0
    for batch in table.batches(columns):
        # Parquet's metadata give sizes before dictionaries and runs are expanded.
        size += sum(cells.values.nbytes for cells in batch.values())
        if size > LARGEST_WHOLE_FILE and isinstance(table, _ParquetTable):
            raise _too_large(table.name)
        yield batch


def _too_large(name: object) -> InputError:
    return InputError(
        f"{name} takes over 256 MiB unpacked, which is the limit for positions and tracks; keep "
        "only the nodes and times that the run needs"
    )


def open_table(source: Any, keys: TableKeys, expected: Sequence[str]) -> Table:
    """The table in a file or DataFrame, to be read as `keys` say.

    The format is told from the content. `expected` column names help to find a header. Raises
    InputError if it cannot be read.
    """
    table: Table
    if is_frame(source):
        table = _FrameTable(source, keys)
    elif not is_text_file(source):
        table = _ParquetTable(Path(source), keys)
    elif is_xml(lines := first_lines(Path(source))):
        table = SumoTable(Path(source), keys)
    elif is_json(lines):
        table = JsonLinesTable(Path(source), keys)
    else:
        return DelimitedTable(Path(source), keys, expected)
    if keys.header is False:
        raise InputError(f"{table.name} names its columns itself; remove {keys.section}.header")
    return table


class _ParquetTable(Table):
    def __init__(self, path: Path, keys: TableKeys) -> None:
        super().__init__(str(path), keys)
        with self._opened() as file:
            self.header = file.schema_arrow.names

    def read(self, columns: Sequence[int]) -> Iterator[tuple[np.ndarray, list[pa.Array]]]:
        names = [self.header[column] for column in columns]
        row = 0
        with self._opened() as file:
            for batch in file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
                yield np.arange(row, row + len(batch)), [_simple(batch[name]) for name in names]
                row += len(batch)

    def row_name(self, row: int) -> str:
        return f"row {row} (counting from 0)"

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        import pyarrow as pa
        from pyarrow.parquet import ParquetFile

        try:
            # Buffered reads keep a huge row group out of memory.
            with ParquetFile(self.name, buffer_size=1 << 18, pre_buffer=False) as file:
                yield file
        except pa.ArrowNotImplementedError as error:
            raise InputError(f"pyarrow cannot read {self.name} ({error}); save it as CSV") from None
        except (OSError, pa.ArrowException) as error:
            raise damaged(self.name, error) from None


class _FrameTable(Table):
    """A DataFrame. An index counts as a column if it has a name, or holds dates or durations."""

    def __init__(self, frame: Any, keys: TableKeys) -> None:
        super().__init__(f"the DataFrame in {keys.section}.file", keys)
        self._index = frame.index
        levels = [name for name in frame.index.names if name is not None and name not in frame]
        if frame.index.name is None and frame.index.dtype.kind in "mM":
            levels = [None]
        self._has_index = len(levels) == 1
        self.header = [*map(str, frame.columns), *("" if x is None else str(x) for x in levels)]
        self._columns = [column for _, column in frame.items()]
        self._columns += [frame.index.get_level_values(name).to_series() for name in levels]

    @property
    def index(self) -> int | None:
        return len(self.header) - 1 if self._has_index else super().index

    def read(self, columns: Sequence[int]) -> Iterator[tuple[np.ndarray, list[pa.Array]]]:
        for start in range(0, len(self._index), _BATCH_ROWS):
            parts = [self._columns[i].iloc[start : start + _BATCH_ROWS] for i in columns]
            yield start + np.arange(len(parts[0])), [_from_series(part) for part in parts]

    def row_name(self, row: int) -> str:
        return f"row with index {self._index[row]}"


def _from_series(series: Any) -> pa.Array:
    import pyarrow as pa

    # Arrow would convert mixed objects to the type of the first, so these go through text.
    if series.dtype != object:
        try:
            return _simple(pa.array(series))
        except pa.ArrowException:
            pass
    cells = zip(series, series.isna(), strict=True)
    return _simple(pa.array([None if empty else str(cell) for cell, empty in cells], pa.string()))


def _simple(values: Any) -> pa.Array:
    """`values` in one piece, with every way of storing text turned into trimmed strings."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_binary(values.type):
        texts = [cell and cell.decode(errors="backslashreplace") for cell in values.to_pylist()]
        values = pa.array(texts, pa.string())
    if str(values.type) in ("string", "large_string", "string_view"):
        return pc.utf8_trim(values.cast(pa.string()), BLANKS)
    return values.cast(pa.string()) if pa.types.is_decimal(values.type) else values
