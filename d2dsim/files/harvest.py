"""Reading a table of harvested power, or of anything proportional to it, over time."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np

from d2dsim.common.units import format_quantity
from d2dsim.errors import InputError, InputFileWarning
from d2dsim.files.tables.numbers import NumberReader
from d2dsim.files.tables.sources import held_batches, open_table, refuse_large
from d2dsim.files.tables.table import Batch, Table, TableKeys
from d2dsim.files.tables.times import YEAR, TimeReader, find_times

__all__ = ["Series", "read_harvest"]

_DAY = 86400.0
# A gap is suspect if it is this many times as long as nine in ten of the steps between rows.
_GAP_FACTOR = 10


class Series(NamedTuple):
    """A `value` for each of the rising times, in seconds. `skipped` counts the bad rows."""

    time: np.ndarray
    value: np.ndarray
    skipped: int


def read_harvest(
    source: Any,
    *,
    time_column: str = "time",
    value_column: str = "value",
    time_unit: float = 1.0,
    time_origin: str | None = None,
    header: bool | None = None,
    bad_rows: str = "refuse",
) -> Series:
    """The rows of a file or DataFrame in time order. The arguments are the keys of `[harvest]`.

    Dates count from the earliest. Numbers count from 0, or from the earliest if `time_origin` is
    "first". The months of a typical year are joined into one year. Raises InputError for a row
    without a time and a number, for a repeated time, and for dates that skip a month or more.
    """
    refuse_large(source)
    table = open_table(source, TableKeys("harvest", header, bad_rows), [time_column, value_column])
    time_index = find_times(table, [time_column], "set harvest.time_column to the right one")
    if value_column == "value" and time_index == table.index and len(table.header) == 2:
        value_column = table.header[1 - time_index]  # it is a Series, whatever its name
    value_index = table.require(value_column, fix="set harvest.value_column to the right one")
    numbers = NumberReader(table, [time_index, value_index])
    times = TimeReader(table, time_index, numbers, time_unit)

    def convert(batch: Batch) -> tuple[np.ndarray, ...]:
        cells = batch[time_index]
        ticks, values = times.values(cells), numbers.floats(batch[value_index])
        return *times.split(cells, ticks), values, cells.rows

    parts = list(table.converted(held_batches(table, [time_index, value_index]), convert))
    for doubt in table.report_skipped(sum(len(part[0]) for part in parts), "values"):
        warnings.warn(doubt, InputFileWarning, stacklevel=2)
    ticks, fractions, values, rows = map(np.concatenate, zip(*parts, strict=True))
    from_first = times.counts_from_first(time_origin)
    # A spreadsheet's day numbers, like Unix times, lie close together and far from 0.
    late = len(ticks) > 1 and ticks.min() > 0.98 * ticks.max() and times.earliest > 3600
    if not from_first and not time_origin and (late or times.earliest >= YEAR):
        raise times.earliest_error(
            'is the earliest time, and far from 0; set harvest.time_origin = "first" to count from '
            'it, or "zero" to keep the wait. If the numbers are a spreadsheet\'s dates, also set '
            'harvest.time_unit = "1 day"'
        )
    seconds = _typical_year(ticks.view("datetime64[ns]")) if times.has_dates else None
    if seconds is None:
        seconds = times.seconds(ticks, fractions, from_first)
    order = np.argsort(seconds, kind="stable")
    for repeat in np.flatnonzero(np.diff(seconds[order]) == 0):
        first, second = rows[order[repeat : repeat + 2]]
        raise InputError(
            f"{table.place(second, time_index)} has the same time as {table.row_name(first)}; keep "
            "one row for each time, and join a date and a time of day into one column"
        )
    _check_gaps(table, np.diff(seconds[order]), rows[order], dated=bool(times.has_dates))
    return Series(seconds[order], values[order], table.skipped)


def _typical_year(dates: np.ndarray) -> np.ndarray | None:
    """The seconds since the first row, if the rows are one year whose months come from several.

    They are if the dates jump by years, and yet follow each other once the years are ignored.
    """
    jumps = abs(np.diff(dates.astype("datetime64[s]")).astype(float))
    seams = jumps > 300 * _DAY
    if not seams.any():
        return None
    # Each stretch is moved by its middle row, since a time zone can put its ends in other months.
    starts = np.flatnonzero(np.append(True, jumps > _DAY))
    lengths = np.diff(starts, append=len(dates))
    months = dates[starts + lengths // 2].astype("datetime64[M]").repeat(lengths)
    for year, days in (("2001", 365), ("2000", 366)):
        moved = np.datetime64(year, "M") + months.astype(int) % 12 + (dates - months)
        steps = np.diff(moved) / np.timedelta64(1, "s") % (days * _DAY)
        closed = steps[seams].max() <= min(2 * np.median(steps), 31 * _DAY)
        if closed and steps.min() > 0 and steps.sum() <= days * _DAY:
            return np.append(0.0, steps.cumsum())
    return None


def _check_gaps(table: Table, steps: np.ndarray, rows: np.ndarray, *, dated: bool) -> None:
    """Warn of a step far longer than the rest, or raise InputError if dates skip a month."""
    if len(steps) < 3:
        return
    longest, usual = int(steps.argmax()), np.quantile(steps, 0.9, method="lower")
    if steps[longest] <= _GAP_FACTOR * usual:
        return
    gap = (
        f"{table.place(rows[longest])} is followed by a gap of "
        f"{format_quantity(steps[longest], 'time')}, though most rows are within "
        f"{format_quantity(usual, 'time')} of the next"
    )
    if dated and steps[longest] >= 28 * _DAY:
        raise InputError(
            f"{gap}; fill the gap, or keep the rows on one side of it. The months of a typical "
            "year must be whole, and in the order of the calendar"
        )
    warnings.warn(f"{gap}. Its value holds throughout the gap", InputFileWarning, stacklevel=3)
