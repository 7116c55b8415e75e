"""Windows of time in a run, and the rows of a table that belong to them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.common.units import parse_quantity
from d2dsim.errors import InputError
from d2dsim.records.tables import TIME_COLUMN
from d2dsim.world.grid import ROUNDING, Grid

__all__ = ["Period", "Time", "Windows", "checked_window", "rows_within", "seconds_in", "windows_of"]

Time = float | str | None
#: The most windows in a result, and the most before they are folded.
_MOST_WINDOWS, _MOST_PIECES = 20_000, 1_000_000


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


@dataclass(frozen=True, order=True)
class Period:
    """The time from `start` to `end` seconds, which prints as "from 8 h to 18 h"."""

    start: float
    end: float

    def __str__(self) -> str:
        return f"from {_exactly(self.start)} to {_exactly(self.end)}"


def _exactly(seconds: float) -> str:
    if seconds == math.inf:
        return "the end"
    units = (("h", 3600), ("min", 60))
    whole = [f"{seconds / size:.0f} {unit}" for unit, size in units if seconds % size == 0]
    return whole[0] if whole and seconds else f"{seconds:.10g} s"


@dataclass(frozen=True)
class Windows:
    """A run's time, cut into pieces. A window is one piece or, if they are folded, one of each day.

    The last edge is infinite if the last piece has the drain.
    """

    edges: NDArray[np.float64]
    #: The window that each piece belongs to.
    of_piece: NDArray[np.intp]
    #: When each window starts and ends: in the run or, if they are folded, in the day.
    starts: NDArray[np.float64]
    ends: NDArray[np.float64]
    folded: bool = False

    def __len__(self) -> int:
        return len(self.starts)

    def at(self, times: Any) -> NDArray[np.intp]:
        """The window that each time lies in, or -1."""
        pieces = np.searchsorted(self.edges * (1 - ROUNDING), times, side="right")
        return np.asarray(np.concatenate([[-1], self.of_piece, [-1]])[pieces])

    def seconds(self, last: float) -> NDArray[np.float64]:
        """How much of a run that ends at `last` each window holds."""
        return np.asarray(np.bincount(self.of_piece, np.diff(np.minimum(self.edges, last))), float)

    def extent(self, chosen: range) -> tuple[float, float]:
        """The earliest and the latest time of the run in the `chosen` windows."""
        pieces = np.flatnonzero((chosen.start <= self.of_piece) & (self.of_piece < chosen.stop))
        return float(self.edges[pieces[0]]), float(self.edges[pieces[-1] + 1])


def windows_of(
    warmup: float, duration: float, start: Time, end: Time, every: Time = None, fold: Time = None
) -> Windows:
    """The windows that `Run.summarize` is asked for. Raises InputError if there can be none."""
    origin, until = checked_window(start, end, duration or math.inf)
    if until <= warmup:
        raise InputError(
            f"the window ends at {until:g} s, within the warm-up of {warmup:g} s, which no figure "
            "counts; run.read gives its rows"
        )
    first, last = max(origin, warmup), math.inf if until >= duration else until
    if every is None:
        if fold is not None:
            raise InputError('fold needs every, as in every="1 h", fold="1 day"')
        edges = np.array([first, last])
        return Windows(edges, np.zeros(1, np.intp), edges[:1], edges[1:])
    width, period = seconds_in("every", every), None if fold is None else seconds_in("fold", fold)
    origin = origin if period is None else 0.0
    # The steps of the grid in which the first and the last time lie.
    low = math.floor((first - origin) / width * (1 + ROUNDING))
    high = max(math.ceil((min(until, duration) - origin) / width * (1 - ROUNDING)), low + 1)
    in_fold = high if period is None else _whole_times(width, period)
    if min(high - low, in_fold) > _MOST_WINDOWS or high - low > _MOST_PIECES:
        raise InputError(
            f"every = {width:g} s makes {high - low:,} windows; the most is {_MOST_WINDOWS:,}, or "
            f"{_MOST_PIECES:,} that fold into so many"
        )
    grid = Grid(width)
    edges = np.array([first, *(origin + grid.time(step) for step in range(low + 1, high)), last])
    if period is None:
        return Windows(edges, np.arange(high - low), edges[:-1], edges[1:])
    steps, of_piece = np.unique(np.arange(low, high) % in_fold, return_inverse=True)
    starts, ends = (np.array([grid.time(step + n) for step in steps.tolist()]) for n in (0, 1))
    return Windows(edges, of_piece, starts, ends, folded=True)


def seconds_in(name: str, time: float | str) -> float:
    """The length of time that the argument `name` gives. Raises InputError unless it is above 0."""
    seconds = _seconds(time, math.nan)
    if not 0 < seconds < math.inf:
        raise InputError(f'{name} must be a time above 0, such as "1 h", not {time!r}')
    return seconds


def _whole_times(width: float, period: float) -> int:
    times = round(period / width)
    if not math.isclose(times * width, period, rel_tol=1e-9):
        raise InputError(f"fold ({period:g} s) must be a whole number of times every ({width:g} s)")
    return times
