"""The column of a trace that names each task's class."""

import unicodedata

import numpy as np

from d2dsim.common.checks import suggest
from d2dsim.files.tables.table import Cells

__all__ = ["ClassReader"]


class ClassReader:
    """Reads names as codes, which count the classes in the order that they appear.

    `allowed` are the names that there may be, or else how many. Case does not matter, unless two
    allowed names differ in nothing else.
    """

    def __init__(self, allowed: tuple[str, ...] | int) -> None:
        self._known, self._most = ((), allowed) if isinstance(allowed, int) else (allowed, 0)
        self._spellings = {name.casefold(): name for name in self._known}
        self._codes: dict[str, int] = {}

    @property
    def names(self) -> tuple[str, ...]:
        """The class of each code."""
        return tuple(self._codes)

    def codes(self, cells: Cells) -> np.ndarray:
        """Each cell's code. It rejects empty cells, and those that name no allowed class."""
        cells.reject_empty()
        encoded = cells.values.dictionary_encode()
        local, names = encoded.indices.to_numpy(), list(map(_text, encoded.dictionary.to_pylist()))
        if self._known:
            self._reject_unknown(cells, names, local)
        codes = []
        for index, name in enumerate(names):
            if name not in self._known:
                name = self._spellings.setdefault(name.casefold(), name)
            codes.append(self._codes.setdefault(name, len(self._codes)))
            if not self._known and len(self._codes) > self._most:
                problem = f"is one class more than the {self._most} that there may be"
                cells.refuse(local == index, f"{problem}; check workload.class_column")
        return np.array(codes)[local]

    def _reject_unknown(self, cells: Cells, names: list[str], local: np.ndarray) -> None:
        unknown = np.array([name.casefold() not in self._spellings for name in names])
        hint = suggest(names[unknown.argmax()], self._known).removesuffix("?")
        cells.reject(
            unknown[local],
            f"is not one of the classes ({', '.join(self._known)})"
            + (hint or "; add it to [classes]"),
        )


def _text(value: object) -> str:
    """A name as it is compared. A spreadsheet may have turned the class 1 into 1.0."""
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    return " ".join(unicodedata.normalize("NFC", str(value)).split())
