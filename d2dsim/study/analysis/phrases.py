"""Numbers and lists as a study's sentences and tables write them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from d2dsim.study.labels import INTERVAL, format_value

__all__ = ["column", "interval_ranges", "joined", "number", "percentages", "places_for", "span"]

_MOST_EXTRA_PLACES = 3


def number(value: float) -> str:
    """Four figures, or a dash for no value."""
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.4g}"


def span(low: float, high: float) -> str:
    """The ends of an interval, or a dash for none."""
    return "-" if math.isnan(low) else f"{number(low)} to {number(high)}"


def places_for(size: float, figures: int) -> int:
    """The decimal places that show so many `figures` of a positive `size`. They may be negative."""
    return figures - 1 - math.floor(math.log10(size))


def column(values: Iterable[float], figures: int = 4, unit: str = "") -> list[str]:
    """The values with one number of decimal places, and a dash for no value.

    The median gets so many `figures`, and the smallest gets two if a few more places will do.
    """
    numbers = np.array(list(values), dtype=float)
    sizes, places = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)]), 0
    if len(sizes):
        usual = max(0, places_for(float(np.median(sizes)), figures))
        needed = places_for(sizes.min(), 2)
        places = max(usual, min(needed, usual + _MOST_EXTRA_PLACES))
    return ["-" if math.isnan(value) else f"{value:,.{places}f}{unit}" for value in numbers]


def percentages(shares: Iterable[float]) -> list[str]:
    """The `column` of these shares, in per cent."""
    return column((100 * share for share in shares), 3, "%")


def joined(phrases: Sequence[str], word: str = "and") -> str:
    """Such as "a, b and c"."""
    return f" {word} ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def interval_ranges(tried: Iterable[float], chosen: Collection[float]) -> str:
    """Such as "1 s or 5 to 10 s": a range spans no interval that was tried and not chosen."""
    ranges = []
    for inside, stretch in itertools.groupby(sorted(tried), chosen.__contains__):
        names = [format_value(INTERVAL, x) for x in stretch]
        if inside:
            first = names[0].removesuffix(f" {names[-1].rpartition(' ')[2]}")
            ranges.append(f"{first} to {names[-1]}" if len(names) > 1 else names[0])
    return joined(ranges, "or")
