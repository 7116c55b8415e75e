"""A contest's conclusion in words."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from d2dsim.study.analysis.comparison import DELAY, ENERGY, UNDONE
from d2dsim.study.analysis.faults import INCOMPLETE, NOTABLE_SHARE, faulty, unstable
from d2dsim.study.analysis.gaps import has_floor, is_estimated, obstacle_sentences
from d2dsim.study.analysis.one_plan import meaning_of_never
from d2dsim.study.analysis.phrases import joined, number
from d2dsim.study.analysis.stability import backlog_fault
from d2dsim.study.analysis.statistics import TIE_MARGIN, mean_interval
from d2dsim.study.analysis.wording import MORE_SEEDS
from d2dsim.study.base import StudyRuns
from d2dsim.study.labels import CONTROLLER, INTERVAL, format_value

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "conclusion",
    "condition_sentences",
    "exceeds",
    "headline",
    "needs_more_seeds",
    "notes",
    "rows_by_condition",
]

_ROUNDING = 1e-12
_MOST_CONDITIONS = 12
# The reference wins where a row loses.
_OUTCOMES = {"loses": "wins against", "ties": "ties with", "wins": "loses to"}
_OUTCOMES["undecided"] = "is undecided against"


def _percent(share: float) -> str:
    """A share to three figures, or a dash for none."""
    return "-" if math.isnan(share) else f"{share * 100:.3g}%"


def conclusion(
    contest: StudyRuns, table: pd.DataFrame, metric: str, against: str | None
) -> Iterator[str]:
    """See `Contest.conclusion`. `table` is the comparison by `metric`."""
    studies, energy = contest.by_condition, contest.ranking(ENERGY, ())
    parts = rows_by_condition(contest, table)
    yield headline(contest, parts, metric, against)
    for name, rows in list(parts.items())[:_MOST_CONDITIONS]:
        floor = _floor(studies[name], energy.loc[rows.index])
        sentences = [*condition_sentences(studies[name], rows), *floor]
        yield (f"With {name}: " if name else "") + " ".join(sentences)
    if len(parts) > _MOST_CONDITIONS:
        yield f"The table has {len(parts) - _MOST_CONDITIONS} more values."
    yield from notes(contest, table, metric)


def rows_by_condition(contest: StudyRuns, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of a comparison at each value of `over` that has runs, by that value in words."""
    return {
        name: table[table["setting"].isin([setting.label for setting in study.settings])]
        for name, study in contest.by_condition.items()
        if not study.runs.empty
    }


def notes(contest: StudyRuns, table: pd.DataFrame, metric: str) -> Iterator[str]:
    """How sure the verdicts are, how the intervals were chosen, and who is left out."""
    parts = rows_by_condition(contest, table)
    comparisons = sum(max(0, int(rows["mean"].count()) - 1) for rows in parts.values())
    if table["replications"].max() < 2:
        yield "One replication cannot tell a win from chance."
    elif comparisons:
        yield (
            f"Wins and losses hold at 95% after correcting for {comparisons} "
            f"comparison{'s' * (comparisons > 1)}; those that these seeds cannot tell apart tie "
            "if their means are within 5%."
        )
    if needs_more_seeds(table):
        yield MORE_SEEDS
    if metric == ENERGY:
        yield from obstacle_sentences(contest)
    yield from _intervals_sentence(contest.trials)
    yield from meaning_of_never(contest, table)
    for label, why in contest.design.lineup.left_out.items() if contest.design.lineup else ():
        yield f"{label} is left out: {why}."


def needs_more_seeds(table: pd.DataFrame) -> bool:
    """Whether any rank or verdict is undecided for want of seeds."""
    open_verdict = (table.get("verdict") == "undecided") & ~faulty(table)
    return bool((table["undecided"] | open_verdict).any())


def headline(
    study: StudyRuns, parts: Mapping[str, pd.DataFrame], metric: str, against: str | None
) -> str:
    """Where `against` stands in the `rows_by_condition`, or without it, who leads."""
    lead = f"By {metric} ({'more' if study.maximizes(metric) else 'less'} is better)"
    places: dict[str, list[str]] = {}
    for name, rows in parts.items():
        places.setdefault(_standing(rows, against), []).append(name)
    if len(places) == 1:
        where = " at every value" if len(parts) > 1 else ""
        return f"{lead}, {against + ' ' if against else ''}{next(iter(places))}{where}."
    phrases = [f"{place} with {_some(names)}" for place, names in places.items()]
    return f"{lead}, {against + ' ' if against else ''}{'; '.join(phrases)}."


def _some(names: list[str]) -> str:
    more = [f"{len(names) - 4} more values"] if len(names) > 4 else []
    return joined([f"({name})" if "," in name else name for name in names[:4]] + more)


def _standing(rows: pd.DataFrame, against: str | None) -> str:
    if against is None:
        best = list(rows.loc[rows["tied"], CONTROLLER])
        so_far = " so far" * bool(rows["undecided"].any())
        return f"{joined(best)} lead{'s' * (len(best) == 1)}{so_far}" if best else "nobody wins"
    verdicts = set(rows["verdict"])
    if "reference" not in verdicts:
        return "has no result"
    if unstable(rows[rows["verdict"] == "reference"]).any():
        return "is not stable, and so cannot win"
    if rows.loc[rows["verdict"] == "reference", INCOMPLETE].any():
        return "leaves over 1% of its tasks undone, and so cannot win"
    if rows["replications"].max() < 2:
        is_first = rows.loc[rows["verdict"] == "reference", "best"].any()
        return f"{'is' if is_first else 'is not'} the best on this one seed"
    if "wins" in verdicts:
        return "is beaten"
    if "undecided" in verdicts:
        return "is neither beaten nor shown to lead"
    if "ties" in verdicts:
        return "ties for the lead"
    return "beats every other controller" if "loses" in verdicts else "has no rival"


def condition_sentences(study: StudyRuns, rows: pd.DataFrame) -> Iterator[str]:
    """Who is best at one value, how the reference fares, and what their wins cost."""
    verdicts = rows["verdict"] if "verdict" in rows else rows[CONTROLLER].map(lambda _: "")
    barred, grows, named = faulty(rows), unstable(rows), rows[CONTROLLER]
    for best in rows[rows["best"]].to_dict("records"):
        ties = list(named[~rows["best"] & rows["tied"]])
        tied = f", tied with {joined(ties)}" if ties else ""
        undecided = list(named[rows["undecided"]])
        doubt = f", and undecided against {joined(undecided)}" if undecided else ""
        yield f"The best is {best[CONTROLLER]}, at {number(best['mean'])}{tied}{doubt}."
        yield from _hidden_prices(study, best, rows[~rows["best"] & ~barred])
    for own in rows[verdicts == "reference"].to_dict("records"):
        outcomes = [
            f"{words} {joined(list(named[verdicts == verdict]))}"
            for verdict, words in _OUTCOMES.items()
            if (verdicts == verdict).any()
        ]
        at = "" if own["best"] else f", at {number(own['mean'])},"
        if outcomes and own["replications"] > 1:
            yield f"{own[CONTROLLER]}{at} {'; '.join(outcomes)}."
        if not own["best"]:
            yield from _hidden_prices(study, own, rows[(verdicts == "loses") & ~barred])
    if grows.all():
        yield f"{backlog_fault(study).capitalize()} with every controller, so none wins."
    elif grows.any():
        who = joined(list(named[grows]))
        yield f"{backlog_fault(study).capitalize()} with {who}, which cannot win."
    if rows[INCOMPLETE].any():
        who = joined(list(named[rows[INCOMPLETE]]))
        yield f"Over 1% of the tasks are dropped or unfinished with {who}, which cannot win."
    if len(rows) > 1 and rows["pareto"].any():
        # A mean delay leaves out the tasks that were not completed, so dropping them flatters it.
        unbeaten = [
            row[CONTROLLER]
            + f" (with {_percent(row[UNDONE])} of its tasks undone)"
            * (row[UNDONE] >= NOTABLE_SHARE)
            for row in rows[rows["pareto"]].to_dict("records")
        ]
        yield f"Not beaten on both energy and delay: {joined(unbeaten)}."


def _hidden_prices(study: StudyRuns, own: Mapping[str, Any], rivals: pd.DataFrame) -> Iterator[str]:
    """Whether a winner is slower, or finishes fewer tasks, than those that it comes before."""
    prices = []
    for metric, words, show in (
        (DELAY, "is slower than {}: a mean delay of", lambda seconds: f"{number(seconds)} s"),
        (UNDONE, "leaves more tasks undone than {}:", _percent),
    ):
        ahead = [
            rival
            for rival in rivals.dropna(subset="mean").sort_values(metric).to_dict("records")
            if exceeds(study, metric, own["setting"], rival["setting"])
        ]
        if ahead:
            names = joined([rival[CONTROLLER] for rival in ahead])
            theirs = ("as little as " if len(ahead) > 1 else "") + show(ahead[0][metric])
            prices.append(f"{words.format(names)} {show(own[metric])} against {theirs}")
    if prices:
        yield f"But {own[CONTROLLER]} {'; and it '.join(prices)}."


def exceeds(study: StudyRuns, metric: str, setting: str, other: str) -> bool:
    """Whether one setting's `metric` is above another's, either surely or by much.

    It warns of a hidden price, so it is not corrected for the number of comparisons.
    """
    runs = study.runs.pivot(index="replication", columns="setting", values=metric)
    pairs = runs[[setting, other]].dropna().to_numpy()
    if not len(pairs):
        return False
    mine, theirs = pairs.mean(axis=0)
    is_sure = mean_interval(pairs[:, 0] - pairs[:, 1]).low > _ROUNDING * abs(theirs)
    return bool(is_sure or mine > (1 + TIE_MARGIN) * theirs)


def _floor(study: StudyRuns, energy: pd.DataFrame) -> Iterator[str]:
    if not has_floor(energy):
        return
    held = energy.dropna(subset="floor")
    kind = "estimated floor" if is_estimated(study) else "floor"
    sentence = f"The {kind} of energy_ratio is {number(held['floor'].iloc[0])}"
    for row in held[~faulty(held)].nsmallest(1, "mean").to_dict("records"):
        sentence += f", and {row[CONTROLLER]} spends {row['mean'] / row['floor']:.2f} times that"
    yield f"{sentence}."


def _intervals_sentence(trials: StudyRuns) -> Iterator[str]:
    """How the intervals were chosen, if they were."""
    if trials.settings:
        tried = sorted({setting.values[INTERVAL] for setting in trials.settings})
        names = joined([format_value(INTERVAL, seconds) for seconds in tried])
        yield (
            "Each controller that needs an interval has the best one that it tried, out of "
            f"{names}, chosen on {len(trials.settings[0].replications)} other seeds."
        )
