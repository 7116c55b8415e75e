"""Dates in cells, as whole nanoseconds since 1970."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime, time
from functools import cached_property, lru_cache

import numpy as np

from d2dsim.files.tables.table import Cells, Table

__all__ = ["DateReader", "looks_like_date"]

_DAY_NUMBER = r"(?:0?[1-9]|[12]\d|3[01])(?:st|nd|rd|th|\.)?"
_MONTH_NAME = r"(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*\.?"
# pandas makes a date of nearly anything, and swaps day and month to do so. So it is shown only
# days of these shapes, with `left` and `right` put in order.
_DAY = re.compile(
    r"(?:[a-z]+,? )??(?P<plain>\d{4}[-/.]\d\d?[-/.]\d\d?|\d{8}(?=[T:_ ]\d\d?:?\d\d)"
    rf"|{_DAY_NUMBER}[- ]{_MONTH_NAME}[-, ]+(?:\d{{4}}|\d\d)(?![\d:])"
    rf"|{_MONTH_NAME} {_DAY_NUMBER},? \d{{4}})"
    # With dashes, a short year could come first.
    r"|(?!\d+-\d+-\d\d\b)(?P<left>\d\d?)(?P<mark>[-/.]) ?(?P<right>\d\d?)(?P=mark) ?"
    r"(?P<year>\d{4}|\d\d)(?![\d.]|,\d)",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?:(?:[T:_]|,?\s+)(\d\d?):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(Z|UTC|GMT)?\s*(?:([-+])(\d\d?)(?::?(\d\d))?)?(?: UTC)?)?",
    re.IGNORECASE,
)
_OUT_OF_RANGE = "is outside the years 1678 to 2261; correct it"
_FIX = "write dates like 2024-05-12 13:45:00.25"


def looks_like_date(text: str) -> bool:
    """Whether `text` is meant as a date, even one that cannot be read."""
    return bool(_DAY.match(text) or re.match(r"\d+-\d+-\d|.* \d+:\d\d", text))


@lru_cache(1024)
def _midnight(day: str, form: str | None = None) -> int:
    """When a day begins, in nanoseconds since 1970. Raises ValueError if there is no such day."""
    import pandas as pd

    moment = pd.Timestamp(datetime.strptime(day, form) if form else day)
    if not 1678 <= moment.year <= 2261:
        raise _Unreadable(_OUT_OF_RANGE)
    return int(moment.value)


class DateReader:
    """Reads one column of dates. Either all of them name a time zone, or none does."""

    def __init__(self, table: Table, column: int) -> None:
        self._table = table
        self._column = column
        self._zoned: bool | None = None

    def nanoseconds(self, cells: Cells) -> np.ndarray:
        """The cells as int64 nanoseconds since 1970. Rejects those that are no dates.

        Raises InputError for dates that are ambiguous.
        """
        import pyarrow as pa

        cells.reject_empty()
        if not cells.is_text:
            try:
                zone = getattr(cells.values.type, "tz", None)
                return cells.values.cast(pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy()
            except pa.ArrowInvalid:
                years = cells.values.to_numpy(zero_copy_only=False).astype("datetime64[Y]")
                year = years.astype(int) + 1970
                cells.reject((year < 1678) | (year > 2261), _OUT_OF_RANGE)
                raise cells.error(0, f"is of type {cells.values.type}; {_FIX}") from None
        for zoned in (False, True) if self._zoned is None else (self._zoned,):
            with suppress(pa.ArrowInvalid):
                stamps = cells.values.cast(pa.timestamp("ns", "UTC" if zoned else None))
                self._zoned = zoned
                return stamps.cast(pa.int64()).to_numpy()
        ticks = np.empty(len(cells.rows), np.int64)
        wrong, first = np.zeros(len(ticks), bool), ""
        for index, text in enumerate(cells.values.to_pylist()):
            try:
                ticks[index] = self._parse(text)
            except _Unreadable as problem:
                wrong[index], first = True, first or str(problem)
            except _Unclear as problem:
                raise cells.error(index, str(problem)) from None
        cells.reject(wrong, first)
        return ticks

    def _parse(self, text: str) -> int:
        day = _DAY.match(text)
        clock = day and _CLOCK.fullmatch(text, day.end())
        if not day or not clock:
            raise _Unreadable(f"cannot be read as a date; {_FIX}, with any time zone like +02:00")
        hour, minute, second, fraction, half, utc, sign, zone_hours, zone_minutes = clock.groups("")
        if self._zoned is None:
            self._zoned = bool(utc or sign)
        if self._zoned != bool(utc or sign):
            has, rest = ("no", "one") if self._zoned else ("a", "none")
            raise _Unclear(
                f"has {has} time zone, but the dates above have {rest}; give one for all or none"
            )
        hours = int(hour or 0)
        if half and hours <= 12:
            hours = hours % 12 + 12 * (half in "pP")
        # Weather files write the midnight that ends a day as 24:00.
        ends_day = hours == 24 and not f"{minute}{second}{fraction}".strip("0")
        try:
            midnight = self._midnight(day)
            at = time(0 if ends_day else hours, int(minute or 0), int(second or 0))
        except ValueError:
            raise _Unreadable(f"is not a date that exists; {_FIX}") from None
        ahead = (int(zone_hours or 0) * 60 + int(zone_minutes or 0)) * (-60 if sign == "-" else 60)
        seconds = 3600 * hours + 60 * at.minute + at.second - ahead
        return midnight + seconds * 10**9 + int(fraction[:9].ljust(9, "0"))

    def _midnight(self, day: re.Match[str]) -> int:
        if day["plain"]:
            return _midnight(day["plain"])
        if (day_first := day["mark"] == "." or self._day_first) is None:
            raise _Unclear(f"is ambiguous: the day or the month could be first; {_FIX}")
        form = ("%d %m" if day_first else "%m %d") + (" %Y" if len(day["year"]) == 4 else " %y")
        return _midnight(" ".join(day.group("left", "right", "year")), form)

    @cached_property
    def _day_first(self) -> bool | None:
        """Whether 01/02/2024 is in February, going by the whole column; None if it cannot say."""
        days = set()
        for batch in self._table.batches([self._column]):
            for text in batch[self._column].values.to_pylist():
                if (day := _DAY.match(text or "")) and day["mark"] in ("/", "-"):
                    left, right = int(day["left"]), int(day["right"])
                    if max(left, right) > 12:
                        return left > 12
                    days.add((left, right, day["year"]))
                elif day:
                    days.add((0, 0, day[0]))
        # Times count from the earliest, so within one day both readings agree.
        return True if len(days) == 1 else None


class _Unreadable(Exception):
    """What is wrong with one date, in words that go on from its value."""


class _Unclear(Exception):
    """The same for a date that may be sound, which must not be skipped."""
