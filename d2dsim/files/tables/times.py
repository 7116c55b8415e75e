"""A column of times, which holds numbers, dates or durations, turned into seconds."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Sequence

import numpy as np

from d2dsim.files.tables.clocks import clock_form
from d2dsim.files.tables.dates import DateReader, looks_like_date
from d2dsim.files.tables.numbers import NumberReader, matches, scaled
from d2dsim.files.tables.table import Cells, Table
from d2dsim.files.tables.titles import doubt_unit

__all__ = ["YEAR", "TimeReader", "duration_seconds", "find_times"]

YEAR = 365 * 86400.0
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
# So many different times are enough to tell whether they are a clock's digits.
_SAMPLE_SIZE = 10_000


def find_times(table: Table, names: Sequence[str], fix: str) -> int:
    """The column with one of `names`. In place of "time", an index of dates will do.

    Raises InputError, ending with `fix`, if there is none.
    """
    if "time" in names and table.index is not None and table.find(*names) is None:
        cells = next(table.batches([table.index]), {}).get(table.index)
        if cells and (str(cells.values.type).startswith("duration") or _holds_dates(cells)):
            return table.index
    return table.require(*names, fix=fix)


def duration_seconds(cells: Cells) -> np.ndarray | None:
    """The cells in seconds if their type is a duration, which carries its own unit."""
    if not str(cells.values.type).startswith("duration"):
        return None
    cells.reject_empty()
    return cells.values.cast("int64").to_numpy() / _PER_SECOND[cells.values.type.unit]


class TimeReader:
    """Reads times as whole ticks and fractions of a tick, so that no digit of a clock is lost.

    The origin is known only at the end: `split` the `values` of every batch, then get `seconds`.
    With `stopwatch`, 07:00:00 and 1:07:00:00 are durations, as SUMO writes them.
    """

    def __init__(
        self, table: Table, column: int, numbers: NumberReader, unit: float, stopwatch: bool = False
    ) -> None:
        self._stopwatch, self._section = stopwatch, table.keys.section
        #: Some of the times, if they are plain numbers.
        self._sample = np.empty(0)
        self._unit_doubts = doubt_unit(table, column, "time", unit)
        self.has_dates: bool | None = None
        self.tick = unit
        self._numbers = numbers
        self._dates = DateReader(table, column)
        self._earliest: tuple[int, float] = (2**63, 0.0)
        self._earliest_cell: tuple[Cells, int]
        self._largest = 0.0
        self._has_fractions = False

    def values(self, cells: Cells) -> np.ndarray:
        """One batch in ticks. Rejects cells that are no time; raises InputError if unclear."""
        seconds = duration_seconds(cells)
        if self._stopwatch and cells.is_text and matches(cells.values, "^[0-9]+:").any():
            seconds = _stopwatch_seconds(cells)
        if seconds is not None:
            self.has_dates, self.tick, self._unit_doubts = False, 1.0, []
            return seconds
        if self.has_dates is None:
            self.has_dates = _holds_dates(cells)
        if self.has_dates:
            self.tick = 1e-9
            return self._dates.nanoseconds(cells)
        values = self._numbers.exact(cells)
        if values.dtype != np.int64:
            cells.reject(abs(values) >= 2.0**62, "is too large for a time; correct it")
        if len(self._sample) < _SAMPLE_SIZE and not self._stopwatch:
            self._sample = np.union1d(self._sample, values)
        return values

    def split(self, cells: Cells, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `values` of rows that are kept, as int64 ticks and float64 fractions."""
        if values.dtype == np.int64:
            ticks, fractions = values, np.zeros(len(values))
        else:
            fractions, whole = np.modf(values)
            ticks = whole.astype(np.int64)
            self._has_fractions |= bool(fractions.any())
        first = int(values.argmin())
        if (earliest := (int(ticks[first]), float(fractions[first]))) < self._earliest:
            self._earliest, self._earliest_cell = earliest, (cells, first)
        self._largest = max(self._largest, float(abs(values).max()))
        return ticks, fractions

    def counts_from_first(self, origin: str | None) -> bool:
        """Whether the earliest time becomes 0, given the section's `time_origin`.

        Raises InputError for times that do not go with it, or that are a clock's digits.
        """
        key = f"{self._section}.time_origin"
        if self.has_dates and origin == "zero":
            raise self.earliest_error(f"is a date, and dates count from the earliest; remove {key}")
        if origin != "zero" and (form := clock_form(self._sample, self.tick)):
            raise self.earliest_error(
                f"and the other times look like clock times, written as {form}; write them as "
                "dates like 2024-05-12 13:45, or as the time since the start. If they are that "
                f'already, set {key} = "zero"'
            )
        from_first = bool(self.has_dates) or origin == "first"
        if not from_first and self.earliest < 0:
            raise self.earliest_error(
                f'is before time 0; correct it, or set {key} = "first" to count from the earliest '
                "row"
            )
        return from_first

    def doubts(self) -> list[str]:
        """A warning if plain numbers were read in another unit than their title names."""
        return [] if self.has_dates else self._unit_doubts

    @property
    def earliest(self) -> float:
        """The earliest time so far, in seconds from 0."""
        return sum(self._earliest) * self.tick

    def earliest_error(self, problem: str) -> Exception:
        """The error for the earliest time's cell; `problem` goes on from its value."""
        cells, index = self._earliest_cell
        return cells.error(index, problem)

    def seconds(self, ticks: np.ndarray, fractions: np.ndarray, from_first: bool) -> np.ndarray:
        """What `split` gave, in seconds from 0 or from the earliest time."""
        if not from_first or self._earliest == (0, 0.0):
            return scaled(ticks + fractions, self.tick)
        # Unsigned, the difference is right even between the ends of the int64 range.
        elapsed = (ticks - self._earliest[0]).view(np.uint64) + (fractions - self._earliest[1])
        if self._has_fractions:
            # As floats, 1700000000.3 - 1700000000 is 0.29999995; drop the digits that are noise.
            digits = math.floor(-math.log10(2 * math.ulp(self._largest)))
            elapsed = elapsed.round(min(max(digits, 0), 18))
        return scaled(elapsed, self.tick)


def _stopwatch_seconds(cells: Cells) -> np.ndarray:
    import pyarrow.compute as pc

    form = r"^(?:(?P<d>\d+):)?(?P<h>\d+):(?P<m>[0-5]\d):(?P<s>[0-5]\d(?:\.\d+)?)$"
    cells.reject(~matches(cells.values, form), "is not a time like 07:00:00 or 1:07:00:00.5")
    parts = pc.extract_regex(cells.values, form).flatten()
    numbers = [pc.utf8_lpad(part, 1, "0").cast("float64").to_numpy() for part in parts]
    return (np.column_stack(numbers) @ [86400, 3600, 60, 1]).round(9)


def _holds_dates(cells: Cells) -> bool | None:
    """Going by most of the first cells, since any one may be bad. None if none of them tells."""
    if not cells.is_text:
        return str(cells.values.type).startswith(("timestamp", "date"))
    texts = [text or "" for text in cells.values[:100].to_pylist()]
    telling = [text for text in texts if re.search(r"\d", text)]
    if not telling:
        return None
    clocks = np.array([bool(re.match(r"\d{1,7}:\d\d", text)) for text in texts])
    if 2 * clocks.sum() >= len(telling):
        cells.refuse(
            clocks,
            "has no date, so it could be a time of day or a duration; write full dates like "
            "2024-05-12 13:45:00.25, or plain numbers",
        )
    return statistics.mode(map(looks_like_date, telling))
