"""Finding a study's settings by the values of its varied keys."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from d2dsim.common.checks import is_number, suggest
from d2dsim.common.units import parse_quantity
from d2dsim.errors import InputError
from d2dsim.scenario.schema import key_of
from d2dsim.study.design import Setting
from d2dsim.study.labels import as_cell, format_value

__all__ = ["having"]


def having(
    settings: Sequence[Setting], wanted: Mapping[str, Any], keys: Sequence[str]
) -> list[Setting]:
    """The settings with the `wanted` values, each in SI units or as a scenario or a table has it.

    Raises InputError for a key that is not among `keys`, or if no setting is left.
    """
    found = list(settings)
    for key, value in wanted.items():
        if key not in keys:
            hint = suggest(str(key), keys) or f"; this study varies {', '.join(keys)}"
            raise InputError(f"{key} is not varied{hint}")
        known = dict.fromkeys(format_value(key, s.values[key]) for s in found)
        found = [s for s in found if _is_same(key, value, s.values[key])]
        if not found:
            raise InputError(f"{key} was not {value}, but {', '.join(known)}")
    return found


def _is_same(key: str, given: Any, stored: Any) -> bool:
    if as_cell(given) in (stored, format_value(key, stored)):
        return True
    if not is_number(stored):
        return False
    try:
        number = given if is_number(given) else parse_quantity(given, key_of(key).reads.unit)
    except (InputError, KeyError):
        return False
    return math.isclose(number, stored, rel_tol=1e-12)
