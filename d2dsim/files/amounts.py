"""The sizes and run times in a file of a task graph."""

import re

from d2dsim.errors import InputError
from d2dsim.files.tables.table import quoted

__all__ = ["amount"]

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_LARGEST = 1e30


def amount(text: str | None, owner: str, name: str) -> float:
    """The attribute `name` of `owner` as a number. Raises InputError unless it is 0 or more."""
    if text is None:
        raise InputError(f"{owner} has no {name}; give it one, which may be 0")
    if not _NUMBER.fullmatch(text.strip()):
        problem = "is not a number; write it with digits and a decimal point alone"
    elif float(text) < 0:
        problem = "is negative; correct it, or write 0"
    elif float(text) > _LARGEST:
        problem = f"is above {_LARGEST:g}"
    else:
        return float(text)
    raise InputError(f"{owner} has the {name} {quoted(text)}, which {problem}")
