"""What a study of intervals says about the choice of controller, beside that of the interval."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from d2dsim.study.analysis.comparison import UNDONE, comparison_table
from d2dsim.study.analysis.faults import NOTABLE_SHARE, faulty
from d2dsim.study.analysis.phrases import interval_ranges, joined, number
from d2dsim.study.base import StudyRuns
from d2dsim.study.design import Role, Setting, groups_of
from d2dsim.study.labels import (
    ALL_LOCAL,
    INTERVAL,
    NEVER,
    ON_ARRIVAL,
    OPTIMIZER,
    POLICY,
    format_value,
)

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["choice_sentences", "reference_sentences"]

_MOST_CHOICES = 8
_NOUNS: dict[tuple[str, ...], str] = {(OPTIMIZER,): "optimiser", (POLICY,): "policy"}


def choice_sentences(
    study: StudyRuns,
    settings: Sequence[Setting],
    table: pd.DataFrame,
    metric: str,
    keys: Sequence[str],
) -> list[str]:
    """The best interval at each value of the other `keys`, and then the best of those values.

    `table` has ranked the `settings` together. There are no sentences unless `keys` has the
    interval and others, and those have few enough values to be named.
    """
    others = [key for key in keys if key != INTERVAL]
    if INTERVAL not in keys or not others:
        return []
    groups = groups_of([setting for setting in settings if not setting.stands_apart], others)
    if len(groups) > _MOST_CHOICES:
        return []
    rows = table[table["setting"].isin([setting.label for setting in settings])]
    own_rows = {g[0].name_by(others): rows["setting"].isin([s.label for s in g]) for g in groups}
    names = {name: rows[own] for name, own in own_rows.items() if rows[own]["mean"].count()}
    answers = [
        f"{_best_interval(study.part(group), metric)} for {name}"
        for group in groups
        if (name := group[0].name_by(others)) in names
    ]
    first = f"The best interval is {'; '.join(answers)}."
    local = rows[~rows["setting"].isin([s.label for group in groups for s in group])]
    names |= {ALL_LOCAL: local} if (local["tied"] | local["undecided"]).any() else {}
    noun = _NOUNS.get(tuple(others), "choice")
    return [first, _best_choice(names, noun, metric)] if answers else []


def _best_interval(part: StudyRuns, metric: str) -> str:
    """The intervals that are best or tied among these settings, which differ in nothing else."""
    table = comparison_table(part, metric)
    tied = set(table.loc[table["tied"], INTERVAL])
    finite = interval_ranges((x for x in table[INTERVAL] if x < math.inf), tied)
    words = " or ".join(filter(None, [finite, NEVER * (math.inf in tied)]))
    return words + " so far" * bool(table["undecided"].any())


def _best_choice(choices: Mapping[str, pd.DataFrame], noun: str, metric: str) -> str:
    """A sentence on which of the `choices` is best, each at its own best interval.

    The verdicts are those of the whole table, so they are corrected for all its rows.
    """
    leaders = {name: _leading_row(rows) for name, rows in choices.items()}
    first = next(name for name, row in leaders.items() if row["best"])
    best = leaders.pop(first)
    tied = [name for name, row in leaders.items() if row["tied"]]
    undecided = [name for name, row in leaders.items() if row["undecided"]]
    degree = "better" if len(choices) == 2 else "best"
    if tied:
        verdict = f"These seeds cannot tell {first} from {joined(tied, 'or')}"
    elif undecided:
        verdict = f"It is undecided whether {first} is better than {joined(undecided, 'or')}"
    elif first == ALL_LOCAL:
        verdict = "Computing every task locally is better still"
    else:
        verdict = f"The {degree} {noun} is {first}"
    rivals = joined([f"{_figure(row)} for {name}" for name, row in leaders.items()])
    against = f", against {rivals}" * bool(rivals)
    return f"{verdict}: at best its {metric} is {_figure(best)}{against}."


def _leading_row(rows: pd.DataFrame) -> Mapping[Any, Any]:
    rows = rows.assign(faulty=faulty(rows), distance=rows["difference"].abs())
    order = {"best": False, "tied": False, "undecided": False, "faulty": True, "distance": True}
    return rows.sort_values(list(order), ascending=list(order.values())).to_dict("records")[0]


def _figure(row: Mapping[Any, Any]) -> str:
    """A row's mean, with whatever makes it look better than it is."""
    notes = ["not stable"] * (row["stable"] is False)
    notes += [f"{row[UNDONE]:.0%} of tasks undone"] * (row[UNDONE] >= NOTABLE_SHARE)
    return number(row["mean"]) + (f" ({', '.join(notes)})" if notes else "")


def reference_sentences(
    study: StudyRuns, settings: Sequence[Setting], best: Mapping[Any, Any], metric: str
) -> list[str]:
    """A sentence for each reference among `settings` that clearly beats the row `best`."""
    references = [setting for setting in settings if setting.role is Role.REFERENCE]
    if not references:
        return []
    pair = study.part([study.setting(best["setting"]), *references])
    table = comparison_table(pair, metric, against=best["setting"])
    sentences = []
    for row in table[table["verdict"] == "wins"].to_dict("records"):
        setting = study.setting(row["setting"])
        who = "matching-wmmse, planning on arrival," if setting.kind == ON_ARRIVAL else setting.kind
        if setting.interval not in (None, math.inf):
            who += f", with an epoch every {format_value(INTERVAL, setting.interval)},"
        sentences.append(
            f"But {who} does clearly better than any interval here: its {metric} is "
            f"{_figure(row)} against {_figure(best)}{_delays(row, best, metric)}."
        )
    return sentences


def _delays(row: Mapping[Any, Any], best: Mapping[Any, Any], metric: str) -> str:
    own, other = row["p95_delay_s"], best["p95_delay_s"]
    if metric == "p95_delay_s" or math.isnan(own + other):
        return ""
    return f", and its p95 delay {number(own)} s against {number(other)} s"
