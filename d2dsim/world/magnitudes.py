"""Refusing numbers that floating point cannot carry through a run."""

import math
from collections.abc import Iterator
from typing import Any

from d2dsim.errors import InputError
from d2dsim.scenario import Scenario
from d2dsim.scenario.distributions import Distribution
from d2dsim.scenario.keys import Section

__all__ = ["check_clock", "check_magnitudes"]

# The product of three such numbers is still a float.
_SMALLEST, _LARGEST = 1e-100, 1e100
# A clock that resolves this many seconds is fine enough for any task.
_FINE_ENOUGH = 1e-6


def check_magnitudes(scenario: Scenario) -> None:
    """Raise InputError for a key with a number so small or large that results would overflow.

    Parsing does not check this, so that stored results open whatever their scenarios hold.
    """
    for key, value in scenario.given().items():
        for number in () if key.startswith("limits.") else _floats_in(value):
            if 0 < abs(number) < _SMALLEST or _LARGEST < abs(number) < math.inf:
                raise InputError(
                    f"{key}: {number:g} is too {'small' if abs(number) < 1 else 'large'} to "
                    f"compute with; apart from 0, numbers must be from {_SMALLEST:g} to "
                    f"{_LARGEST:g} in SI units"
                )


def _floats_in(value: Any) -> Iterator[float]:
    if isinstance(value, float):
        yield value
    elif isinstance(value, Distribution):
        yield from value.parameters
    elif isinstance(value, tuple | Section):
        for item in value:
            yield from _floats_in(item)


def check_clock(last_arrival: float, task_seconds: float) -> None:
    """Raise InputError if by `last_arrival`, rounding spoils the delay of a task of that length."""
    tick = math.ulp(last_arrival)
    if tick > max(_FINE_ENOUGH, task_seconds / 1000):
        raise InputError(
            f"duration: by {last_arrival:g} s the clock moves in steps of {tick:.2g} s, and a task "
            f"takes about {task_seconds:.2g} s, so its delay would be lost in rounding; shorten "
            "duration, or count a trace's times from its first row"
        )
