"""CSV and its relatives: finding the header and the delimiter, and splitting rows."""

from __future__ import annotations

import csv
import io
import re
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.errors import InputError
from d2dsim.files.tables.table import BLANKS, Table, TableKeys, plain, quoted
from d2dsim.files.tables.text import first_lines, text_chunks

if TYPE_CHECKING:
    import pyarrow as pa

__all__ = ["DelimitedTable"]

_DELIMITERS = "\t;,| "
_DATA_CELL = re.compile(r"[-+]?[0-9][-+0-9.,:/ eETZ]*")
_COMMAS_AND_SPACES = r"[-+]?\d+(,\d+)?( +[-+]?\d+(,\d+)?)+"


class DelimitedTable(Table):
    """A text table. Its header is the first line that has the most of the `expected` names.

    Rows are numbered as lines are in an editor. Raises InputError if the file is empty or cannot be
    read, or if its header looks like data and `keys` do not say which it is.
    """

    delimiter: str

    def __init__(self, path: Path, keys: TableKeys, expected: Sequence[str]) -> None:
        super().__init__(str(path), keys)
        self._path = path
        lines = first_lines(path)
        if not any(line.strip(BLANKS) for line in lines):
            raise InputError(f"{path} is empty; it needs a header and a row for each entry")
        if keys.header is False:
            self._header_row, self.delimiter, width = _find_data(lines, self.name)
            self.header = [str(column + 1) for column in range(width)]
            self._reject_titles(lines)
            return
        index, self.delimiter = _find_header(lines, {plain(name) for name in expected})
        self.header = _split(lines[index].removeprefix("# "), self.delimiter)
        self._header_row = index + 1
        if keys.header is None:
            self._refuse_data_as_header(lines[index:], expected)
        self._refuse_data_above(lines[:index])

    def read(self, columns: Sequence[int]) -> Iterator[tuple[np.ndarray, list[pa.Array]]]:
        row = self._header_row + 1
        short_rows: list[int] = []
        # A batch waits for the next, since the last row of all may have to go.
        held = None
        for chunk in self._body():
            count = chunk.count(b"\n")
            arrays = self._split_regular(chunk, columns, count)
            rows = np.arange(row, row + count)
            if arrays is None:
                rows, arrays = self._split_irregular(chunk, columns, row, short_rows)
            row += count
            if len(rows):
                yield from [held] if held else []
                held = rows, arrays
        if held:
            rows, arrays = held
            # Some programs leave out empty cells at the end of any row; a cut, only of the last.
            if short_rows == [rows[-1]] and rows[-1] > self._header_row + 1:
                self.reject_line(
                    rows[-1],
                    "the row has fewer cells than those above, so the file may be cut short; "
                    "complete the row, or delete it",
                )
                rows, arrays = rows[:-1], [array[:-1] for array in arrays]
            yield rows, arrays

    def _reject_titles(self, lines: list[str]) -> None:
        """Without a header: reject the lines that hold numbers but lie above the first full row."""
        start, width = self._header_row, len(self.header)
        rows = enumerate((_split(line, self.delimiter) for line in lines[start:]), start + 1)
        widths = {row: len(cells) for row, cells in rows if any(map(_DATA_CELL.fullmatch, cells))}
        first = next((row for row in widths if widths[row] == width), 0)
        # Where other rows leave out their empty cells, the first ones may do so too.
        if self.delimiter != " " and any(widths[row] < width for row in widths if row > first):
            return
        titles = [row for row in widths if row < first and not _is_comment(lines[row - 1])]
        for row in titles:
            self.reject_line(
                row,
                f"{quoted(lines[row - 1])} seems to be a title, since the rows of {width} cells "
                f"begin in row {first}; delete the lines above that, or begin each with "
                "# and a space",
            )
            self._header_row = first - 1

    def _refuse_data_as_header(self, lines: list[str], expected: Sequence[str]) -> None:
        numbers = {cell for cell in self.header if _DATA_CELL.fullmatch(cell)}
        # pandas writes this header for columns without names.
        unnamed = self.header == ["", *map(str, range(len(self.header) - 1))]
        if not numbers or unnamed or lines[0].startswith("#"):
            return
        has_titles = any(
            title and title not in numbers and _DATA_CELL.fullmatch(cell)
            for line in lines[1:]
            for title, cell in zip(self.header, _split(line, self.delimiter), strict=False)
        )
        if not has_titles or len(numbers.intersection(expected)) > 1:
            section = self.keys.section
            raise InputError(
                f"{self.place(self._header_row)}: {quoted(lines[0])} looks like data, not a "
                f"header. If it is data, set {section}.header = false and give columns by number, "
                f"from 1; if it is the header, set {section}.header = true"
            )

    def _refuse_data_above(self, lines: list[str]) -> None:
        for row, line in enumerate(lines, start=1):
            cells = _split(line, self.delimiter)
            numbers = sum(bool(_DATA_CELL.fullmatch(cell)) for cell in cells)
            if len(cells) == len(self.header) and numbers >= 2 and not line.startswith("#"):
                raise InputError(
                    f"{self.place(row)}: {quoted(line)} looks like data, but the header is in "
                    f"row {self._header_row}; move the header above it, or delete the row"
                )

    def _body(self) -> Iterator[bytes]:
        """The text below the header, cut only where no quoted cell is open."""
        skip, held = self._header_row, b""
        for chunk in text_chunks(self._path):
            if skip:
                *above, chunk = chunk.split(b"\n", skip)
                skip -= len(above)
            chunk, held = held + chunk, b""
            if b'"' in chunk and chunk.count(b'"') % 2:
                cut = _start_of_open_row(chunk)
                chunk, held = (chunk[:cut], chunk[cut:]) if cut else (chunk, b"")
            if chunk:
                yield chunk
        if held:
            yield held

    def _split_regular(
        self, chunk: bytes, columns: Sequence[int], count: int
    ) -> list[pa.Array] | None:
        """Arrow's fast reading, or None unless every line is one full row."""
        import pyarrow as pa
        import pyarrow.compute as pc
        import pyarrow.csv

        if self.delimiter == " " and re.search(rb"\t|  |^ | $", chunk, re.MULTILINE):
            return None
        padded_quote = f'{re.escape(self.delimiter)}[{_padding(self.delimiter)}]+"'.encode()
        if b'"' in chunk and (chunk.count(b'"') % 2 or re.search(padded_quote, chunk)):
            return None
        names = [str(column) for column in range(len(self.header))]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(chunk),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(chunk) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                pyarrow.csv.ConvertOptions(
                    include_columns=[names[column] for column in columns],
                    column_types=dict.fromkeys(names, pa.string()),
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != count or (b"#" in chunk and re.search(rb"(?m)^ *#", chunk)):
            return None
        arrays = [pc.utf8_trim(column.combine_chunks(), BLANKS) for column in table.columns]
        return None if pc.any(pc.equal(arrays[0], "")).as_py() else arrays

    def _split_irregular(
        self, chunk: bytes, columns: Sequence[int], first_row: int, short_rows: list[int]
    ) -> tuple[np.ndarray, list[pa.Array]]:
        """Row by row. The first two rows that lack cells are added to `short_rows`."""
        import pyarrow as pa

        width = len(self.header)
        rows: list[int] = []
        kept: list[list[str]] = [[] for _ in columns]
        for row, cells in self._records(chunk.decode(), first_row):
            if not "".join(cells).strip(BLANKS) or (
                cells[0][:1] == "#" and _is_remark(cells, width)
            ):
                continue
            short = len(cells) < width and any(self.header[len(cells) :])
            # Between spaces, nothing shows which cell is the missing one.
            if "".join(cells[width:]).strip(BLANKS) or (short and self.delimiter == " "):
                other = "the header has" if self.keys.header is not False else "most rows have"
                self.reject_line(
                    row,
                    f"{quoted(self.delimiter.join(cells))} has {len(cells)} cells but {other} "
                    f"{width}; give each column one cell, with quotes around any that contains "
                    f"{quoted(self.delimiter)}",
                )
                continue
            if short and len(short_rows) < 2:
                short_rows.append(row)
            rows.append(row)
            for values, column in zip(kept, columns, strict=True):
                values.append(cells[column].strip(BLANKS) if column < len(cells) else "")
        return np.array(rows), [pa.array(values, pa.string()) for values in kept]

    def _records(self, text: str, first_row: int) -> Iterator[tuple[int, list[str]]]:
        lines = ("" if line.startswith("# ") else line for line in io.StringIO(text))
        reader = _reader(lines, self.delimiter, strict=True)
        row = first_row
        try:
            for cells in reader:
                yield row, cells
                row = first_row + reader.line_num
        except csv.Error:
            line = text.split("\n")[row - first_row]
            raise InputError(
                f"{self.place(row)}: the quotes in {quoted(line)} do not enclose a whole cell; "
                "close them, or remove them"
            ) from None


def _reader(lines: Iterator[str], delimiter: str, strict: bool = False) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    # The csv module takes only spaces as padding, and only before an opening quote.
    mark, blank = re.escape(delimiter), _padding(delimiter)
    padded = re.compile(f'"[{blank}]+(?={mark}|$)|(?<={mark})[{blank}]+"')
    lines = (padded.sub('"', line) if '"' in line else line for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _padding(delimiter: str) -> str:
    return " " if delimiter == "\t" else " \t"


def _possible(delimiters: str, lines: list[str]) -> str:
    """`delimiters`, less the tab if in most lines tabs only pad another delimiter."""
    tabbed = [line.strip() for line in lines if "\t" in line.strip()]
    padded = sum("\t" not in "".join(map(str.strip, re.split("[;,|]", line))) for line in tabbed)
    return delimiters.replace("\t", "") if 2 * padded > len(tabbed) else delimiters


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip(BLANKS) for cell in next(_reader(iter([line]), delimiter), [])]
    except csv.Error:
        return [line]


def _is_remark(cells: list[str], width: int) -> bool:
    """Whether a line with no space after its # is a remark: "#3" may be a node's name."""
    is_row = len(cells) >= width or any(map(_DATA_CELL.fullmatch, cells))
    return not is_row


def _start_of_open_row(chunk: bytes) -> int:
    """The offset just after the last line end that is outside quotes, or 0."""
    letters = np.frombuffer(chunk, np.uint8)
    inside = np.logical_xor.accumulate(letters == ord('"'))
    ends = np.flatnonzero((letters == ord("\n")) & ~inside)
    return int(ends[-1]) + 1 if len(ends) else 0


def _is_comment(line: str) -> bool:
    """Whether a line of a table without a header is blank, or marked as a comment."""
    return bool(re.match(r"\s*(# |#\D|%|;[^;]*$|;\s+[^\W\d]|#?$)", line))


def _find_data(lines: list[str], name: str) -> tuple[int, str, int]:
    """For a table without a header: the lines above its rows, its delimiter and its width."""
    remarks = list(map(_is_comment, lines))
    body = [line for line, remark in zip(lines, remarks, strict=True) if not remark]
    for delimiter in _possible("\t;|, ", body):
        rows = [_split(line, delimiter) for line in body]
        widths = [len(cells) for cells in rows if any(map(_DATA_CELL.fullmatch, cells))]
        if (width := statistics.mode(widths or [0])) > 1:
            break
    else:
        raise InputError(f"{name} has no rows with several cells and a number; is it a table?")
    if delimiter == "," and any(re.fullmatch(_COMMAS_AND_SPACES, line.strip()) for line in body):
        raise InputError(
            f"{name} could have commas or spaces between its cells; add a header, or separate "
            "the cells with semicolons"
        )
    is_row = [
        not remark and (sum(map(bool, cells)) == width or any(map(_DATA_CELL.fullmatch, cells)))
        for remark, cells in zip(remarks, (_split(line, delimiter) for line in lines), strict=True)
    ]
    return is_row.index(True), delimiter, width


def _find_header(lines: list[str], expected: set[str]) -> tuple[int, str]:
    """The index of the header among `lines`, and the delimiter.

    A title may mention the columns too, so of two candidates the one as wide as the data wins.
    """
    candidates, delimiters = [], _possible(_DELIMITERS, lines)
    for preference, delimiter in enumerate(delimiters):
        rows = [_split(line.removeprefix("# "), delimiter) for line in lines]
        widths = [len(cells) for cells in rows if any(map(_DATA_CELL.fullmatch, cells))]
        usual = max(widths, key=widths.count, default=0)
        for index, cells in enumerate(rows):
            # pandas gives an index without a name an empty title.
            several = sum(map(bool, cells)) > 1 or (len(cells) == 2 and bool(cells[1]))
            fits = several and len(cells) == usual
            # Spaces split any sentence, so they count only where the data agree.
            if fits or delimiter != " ":
                named = len(expected.intersection(map(plain, cells))) * several
                remark = named > 0 and lines[index].startswith("#")
                rank = (min(named, 2), fits, not remark, named, several, any(cells))
                candidates.append((rank, -preference, -index))
    _, preference, index = max(candidates)
    return -index, delimiters[-preference]
