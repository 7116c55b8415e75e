"""`Finding`: one reason why results could mislead."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from d2dsim import errors
from d2dsim.errors import ResultWarning

__all__ = ["Finding", "noting", "warn_of"]


@dataclass(frozen=True)
class Finding:
    """A reason why results could mislead. Warnings, commands and reports all give its `text`.

    Attributes:
        kind: the class of its warning, such as `OverloadWarning`.
        facts: the numbers behind it, by name.
        text: one sentence, with no full stop.
        minor: whether it does not bear on the answer, so that commands leave it to the report.
    """

    kind: type[ResultWarning]
    facts: Mapping[str, Any] = field(hash=False)
    text: str
    minor: bool = False

    def to_dict(self) -> dict[str, Any]:
        """The finding as it is stored, fit for JSON."""
        return vars(self) | {"kind": self.kind.__name__, "facts": dict(self.facts)}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Finding":
        """The inverse of `to_dict`. A kind that d2dsim does not know becomes `ResultWarning`."""
        kind = getattr(errors, str(stored["kind"]), None)
        if not (isinstance(kind, type) and issubclass(kind, ResultWarning)):
            kind = ResultWarning
        return cls(kind, dict(stored["facts"]), str(stored["text"]), bool(stored.get("minor")))

    def about(self, subject: str) -> "Finding":
        """The same finding, with `subject` before its text."""
        return replace(self, text=f"{subject}, {self.text}")

    def __str__(self) -> str:
        return self.text


def warn_of(findings: Iterable[Finding], stacklevel: int = 1) -> None:
    """Give each finding as a warning of its kind. `stacklevel` counts from the caller."""
    for finding in findings:
        warnings.warn(finding.text, finding.kind, stacklevel=stacklevel + 1)


@contextmanager
def noting(findings: list[Finding]) -> Iterator[None]:
    """Add a finding for each new `ResultWarning` that the block gives, shown or filtered out."""
    given: list[ResultWarning] = []
    outer = errors.given_warnings.set(given)
    try:
        yield
    finally:
        errors.given_warnings.reset(outer)
        if (of_outer := errors.given_warnings.get()) is not None:
            of_outer += given
        noted = dict.fromkeys(Finding(type(each), {}, str(each)) for each in given)
        findings += [finding for finding in noted if finding not in findings]
