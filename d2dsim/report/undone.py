"""Delays leave out the tasks that were not completed, so plots of delay say how many those are."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from d2dsim.study import Study
from d2dsim.study.analysis.comparison import UNDONE
from d2dsim.study.analysis.faults import NOTABLE_SHARE

__all__ = ["BRACKETS", "run_note", "settings_note"]

#: The title of a legend whose notes have no word of their own.
BRACKETS = "In brackets: tasks undone"


def run_note(summary: Mapping[str, Any]) -> str:
    """The share of a run's tasks that were dropped, lost or unfinished, as the end of a name."""
    return _note(summary.get(UNDONE) or 0.0, "", " undone")


def settings_note(study: Study, labels: Iterable[str], *, worded: bool = True) -> str:
    """A setting's mean share of undone tasks, as the end of a name. Of several, the largest."""
    runs = study.runs[study.runs["setting"].isin(list(labels))]
    shares = runs.groupby("setting")[UNDONE].mean()
    return _note(shares.max(), "up to " * (len(shares) > 1), " undone" * worded)


def _note(share: float, before: str, after: str) -> str:
    return f" ({before}{share:.0%}{after})" if share >= NOTABLE_SHARE else ""
