"""The faults that keep a setting from being chosen: growing backlogs, and work left undone."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from d2dsim.study.analysis.stability import keys_of, stability, unstable_word
from d2dsim.study.base import StudyRuns

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "INCOMPLETE",
    "NOTABLE_SHARE",
    "barred",
    "fault_words",
    "faulty",
    "incomplete",
    "leaving_work",
    "severity",
    "unstable",
]

#: The share of its tasks that a setting may leave undone without that being pointed out.
NOTABLE_SHARE = 0.01
#: The column and the mark of a setting that leaves work undone, while another does not.
INCOMPLETE = "incomplete"


def leaving_work(study: StudyRuns) -> set[str]:
    """The labels of the settings that must finish their tasks, and drop or leave over 1% of them.

    Tasks that were lost do not count, since a battery or an absence is no choice of a controller.
    """
    runs = study.runs
    if runs.empty:
        return set()
    left = runs["tasks_dropped"] + runs["tasks_unfinished"]
    shares = (left / runs["tasks_arrived"]).groupby(runs["setting"]).mean()
    return {
        label
        for label in shares.index[shares > NOTABLE_SHARE]
        if _must_finish(keys_of(study.setting(label), study.design.scenario))
    }


def _must_finish(keys: Mapping[str, Any]) -> bool:
    """Whether no deadline drops tasks, and the scenario puts no price of its own on a drop."""
    given = {key: value for key, value in keys.items() if value is not None}
    drops_late = any(key.endswith(".late") and value == "drop" for key, value in given.items())
    # The tasks that `setup` submits may have deadlines of their own.
    has_deadlines = "setup" in given or any(
        key.endswith((".deadline", ".deadline_column")) for key in given
    )
    return not (drops_late and has_deadlines) and "control.drop_penalty" not in given


def incomplete(study: StudyRuns) -> set[str]:
    """The labels of those that are `leaving_work`, unless all that have results are."""
    leaving = leaving_work(study)
    return leaving if set(study.runs["setting"]) - leaving else set()


def severity(grows: Any, leaves_work: Any) -> Any:
    """0 for no fault. Leaving work is a cheap way to be stable, so it is the worse of the two."""
    return grows + 2 * leaves_work


def barred(study: StudyRuns) -> dict[str, int]:
    """The `severity` of each setting that is not stable or is `incomplete`, by its label."""
    leaving = incomplete(study)
    return {
        label: fault
        for label, stable in stability(study).items()
        if (fault := severity(stable is False, label in leaving))
    }


def unstable(table: pd.DataFrame) -> pd.Series:
    """Which rows of a comparison are known not to be stable."""
    return ~table["stable"].fillna(True).astype(bool)


def faulty(table: pd.DataFrame) -> pd.Series:
    """Which rows of a comparison are not stable, or are incomplete."""
    return unstable(table) | table[INCOMPLETE].astype(bool)


def fault_words(study: StudyRuns, table: pd.DataFrame) -> list[str]:
    """For each row of a comparison, the marks of its faults, or "" if it has none."""
    word = unstable_word(study) if unstable(table).any() else ""
    return [
        ", ".join([word] * grows + [INCOMPLETE] * leaves)
        for grows, leaves in zip(unstable(table), table[INCOMPLETE], strict=True)
    ]
