"""A window of time in a run, and the rows of a table that belong to it."""

import math
from typing import Any

from d2dsim.common.units import parse_quantity
from d2dsim.errors import InputError
from d2dsim.records.tables import TIME_COLUMN
from d2dsim.world.grid import ROUNDING

__all__ = ["checked_window", "rows_within"]

Time = float | str | None


def checked_window(start: Time, end: Time, last: float = math.inf) -> tuple[float, float]:
    """The window in seconds, cut off at `last`. Raises InputError if nothing is left of it."""
    first, until = _seconds(start, 0.0), _seconds(end, math.inf)
    if not 0 <= first < last:
        extent = f"covers 0 to {last:g} s" if last < math.inf else "begins at 0 s"
        raise InputError(f"start is {first:g} s, but the run {extent}")
    if until <= first:
        raise InputError(f"end ({until:g} s) must be later than start ({first:g} s)")
    return first, min(until, last)


def rows_within(table: str, start: Time, end: Time) -> Any:
    """An Arrow filter for the window's rows. Windows that tile a run have each row once.

    A row of the energy table has the time at which its period ends, so it belongs to the window
    that ends then, and not to the one that begins.
    """
    import pyarrow.dataset as ds

    if start is None and end is None:
        return ds.scalar(True)
    if table not in TIME_COLUMN:
        raise InputError(f"the {table} table has no time to cut by")
    first, until = _seconds(start, -math.inf), _seconds(end, math.inf)
    if until < first:
        raise InputError(f"end ({until:g} s) is earlier than start ({first:g} s)")
    time, shift = ds.field(TIME_COLUMN[table]), 1 + (ROUNDING if table == "energy" else -ROUNDING)
    return (time >= first * shift) & (time < until * shift)


def _seconds(time: Time, default: float) -> float:
    if time is None or time == -math.inf:
        return default
    return math.inf if time == math.inf else parse_quantity(time, "time")
