"""Recognising times of day and dates that are written as bare digits, such as 0615."""

import numpy as np

__all__ = ["clock_form"]

# Ordinary numbers end in less than 60 three times in five, so this many do not do so by chance.
_ENOUGH_VALUES = 30
# Fewer will do if they are evenly spaced on a clock.
_ENOUGH_EVEN_VALUES = 5
_DATE_FORMS = {8: "YYYYMMDD", 10: "YYYYMMDDHH", 12: "YYYYMMDDHHMM", 14: "YYYYMMDDHHMMSS"}


def clock_form(values: np.ndarray, unit: float) -> str | None:
    """The form, such as "HHMM", that these rising numbers seem to have, or None if they count.

    `unit` is the seconds for which a 1 would stand.
    """
    if len(values) < 2 or values[0] < 0 or unit < 1:
        return None
    if (values % 1 == 0).all():
        digits = values.astype(np.int64)
        if digits[-1] <= 2400:
            whole_day = unit >= 60 and len(digits) >= 24 and not (digits % 100).any()
            return "HHMM" if whole_day or _wraps_at_sixty(digits) else None
        if digits[-1] <= 240000:
            wraps = _wraps_at_sixty(digits if (digits % 100).any() else digits // 100)
            return "HHMMSS" if wraps and (digits // 100 % 100 < 60).all() else None
        return _date_form(digits)
    if unit == 3600 and values[-1] <= 24 and np.allclose(values, values.round(2)):
        return "HH.MM" if _wraps_at_sixty((100 * values).round().astype(np.int64)) else None
    return None


def _wraps_at_sixty(digits: np.ndarray) -> bool:
    """Whether the last two digits spread over 0 to 59, and then carry as minutes do."""
    hours, minutes = np.divmod(digits, 100)
    if minutes.max() >= 60 or hours[0] == hours[-1]:
        return False
    marks = np.unique(minutes)
    spread = np.diff(marks, append=marks[0] + 60).max() <= 30
    even = np.ptp(np.diff(60 * hours + minutes)) == 0
    return bool(spread and len(digits) >= (_ENOUGH_EVEN_VALUES if even else _ENOUGH_VALUES))


def _date_form(digits: np.ndarray) -> str | None:
    length = len(str(digits[0]))
    if length not in _DATE_FORMS:
        return None
    rest = digits
    # From the right: second, minute, hour, day and month.
    for least, most in [(0, 59), (0, 59), (0, 24), (1, 31), (1, 12)][(14 - length) // 2 :]:
        rest, field = np.divmod(rest, 100)
        if field.min() < least or field.max() > most:
            return None
    return _DATE_FORMS[length] if rest[0] >= 1950 and rest[-1] <= 2100 else None
