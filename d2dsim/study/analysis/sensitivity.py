"""The rules that an answer rests on, and whether it holds when one of them is changed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from d2dsim.common.findings import Finding
from d2dsim.study.analysis.caveats import caveat, missing_runs, overload, undone_work
from d2dsim.study.analysis.comparison import comparison_table
from d2dsim.study.analysis.faults import unstable
from d2dsim.study.analysis.phrases import joined, number
from d2dsim.study.analysis.stability import unstable_word
from d2dsim.study.analysis.wording import (
    BASELINES,
    MORE_SEEDS,
    Footnote,
    baseline_names,
    only_routes,
)
from d2dsim.study.base import Alternative, StudyRuns
from d2dsim.study.design import Role

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["RULES", "grounds", "sensitivity_findings", "sensitivity_table"]

#: The keys that move the best interval most, each with all its values.
RULES = {
    "control.between_epochs": ("link", "wait", "local"),
    "radio.rate": ("adaptive", "fixed", "coded"),
    "radio.combiner": ("frozen", "tracking"),
}


@dataclass(frozen=True)
class _Verdict:
    """How one `answer`, the study's best setting or one tied with it, fares in an alternative."""

    alternative: Alternative
    answer: str
    best: str
    #: None if the answer is undecided there.
    holds: bool | None
    stable: bool
    means: dict[str, float]
    #: The baselines that the answer beat in the study, and does not beat here.
    unbeaten: list[str]


def sensitivity_table(study: StudyRuns, metric: str) -> pd.DataFrame:
    """See `Study.sensitivity`. Raises InputError for an unknown metric."""
    import pandas as pd

    rows = []
    for verdicts in _verdicts(study, metric):
        first, change = verdicts[0], verdicts[0].alternative
        named = ["; ".join(_answers(verdicts, holds)) for holds in (True, False, None)]
        rows.append((change.key, change.value, first.best, first.holds is True, *named))
    columns = ["key", "value", "best", "holds", "holding", "failing", "undecided"]
    return pd.DataFrame(rows, columns=columns).astype({"holds": bool})


def grounds(study: StudyRuns, metric: str) -> list[str]:
    """Sentences that name the rules in force, and say what changing each of them does."""
    scenario = study.design.scenario
    has_channel = all(
        keys.get("link_rate") is None
        for keys in (scenario["radio"], *scenario.get("groups", {}).values())
    )
    plans = study.runs["epochs"].any() and not only_routes(study)
    applies = {"radio": has_channel, "control": plans}
    rules = [
        f'{key} = "{scenario[section][name]}"'
        for key in RULES
        for section, name in [key.split(".")]
        if key not in study.keys and applies[section]
    ]
    hint = "" if study.alternatives else "; compare --sensitivity tries the alternatives"
    sentences: list[str] = [Footnote(f"This rests on {joined(rules)}{hint}.")] if rules else []
    tested = list(_verdicts(study, metric))
    if any(len(verdicts) > 1 for verdicts in tested):
        sentences += _of_tied_answers(tested)
    else:
        sentences += _of_one_answer([each[0] for each in tested if each[0].holds is not None])
    undecided = [
        f"It is undecided whether {_hold(answers)} {_change(verdicts[0].alternative)}."
        for verdicts in tested
        if (answers := _answers(verdicts, None))
    ]
    return sentences + undecided + [MORE_SEEDS] * bool(undecided)


def _of_tied_answers(tested: list[list[_Verdict]]) -> Iterator[str]:
    """Which of several tied settings hold under each change, and which hold under them all."""
    tied = list(dict.fromkeys(verdict.answer for verdicts in tested for verdict in verdicts))
    lasting = [label for label in tied if all(label in _answers(each, True) for each in tested)]
    yield (
        f"Of the tied settings ({joined(tied)}), "
        f"{'all hold' if lasting == tied else _hold(lasting)} under every change that was tested."
    )
    for verdicts in tested:
        first, change = verdicts[0], _change(verdicts[0].alternative)
        holding, failing = _answers(verdicts, True), _answers(verdicts, False)
        if failing:
            rest = f", and {joined(failing)} {'do' if failing[1:] else 'does'} not" * bool(holding)
            yield (
                f"{change[0].upper()}{change[1:]}, {_hold(holding)}{rest}; "
                f"the best there is {first.best}."
            )
        if any(verdict.holds and not verdict.stable for verdict in verdicts):
            mark = unstable_word(first.alternative.study)
            yield f"But {change}, every ranked setting is marked {mark}."
        for baseline, name in baseline_names(first.alternative.study).items():
            if level := [v.answer for v in verdicts if v.holds and baseline in v.unbeaten]:
                beat = "beat" if level[1:] else "beats"
                yield f"But {change}, {joined(level)} no longer clearly {beat} {name}."


def _answers(verdicts: list[_Verdict], holds: bool | None) -> list[str]:
    return [verdict.answer for verdict in verdicts if verdict.holds == holds]


def _hold(labels: list[str]) -> str:
    return f"{joined(labels) or 'none'} {'hold' if labels[1:] else 'holds'}"


def _of_one_answer(verdicts: list[_Verdict]) -> list[str]:
    sentences = []
    if held := [_change(verdict.alternative) for verdict in verdicts if verdict.holds]:
        sentences.append(
            f"The answer holds {joined(held)}: {verdicts[0].answer} is best or tied there."
        )
    for verdict in verdicts:
        change, answer, means = _change(verdict.alternative), verdict.answer, verdict.means
        names = baseline_names(verdict.alternative.study)
        rivals = joined([names[label] for label in verdict.unbeaten], "or")
        mark = "" if verdict.stable else unstable_word(verdict.alternative.study)
        if mark and verdict.holds:
            sentences.append(f"But {change}, every ranked setting is marked {mark}.")
        if mark and not verdict.holds:
            sentences.append(
                f"The answer does not hold {change}: {answer} is marked {mark} there, and the "
                f"best is {verdict.best}."
            )
        elif not verdict.holds:
            sentences.append(
                f"The answer does not hold {change}: the best is {verdict.best}, with "
                f"{number(means[verdict.best])} against {number(means[answer])} for {answer}"
                + (f", which no longer beats {rivals}." if rivals else ".")
            )
        elif rivals:
            sentences.append(f"But {change}, {answer} no longer clearly beats {rivals}.")
    return sentences


def sensitivity_findings(study: StudyRuns, metric: str) -> Iterator[Finding]:
    """Which alternatives have no verdict and why, and what could mislead in the others."""
    judged = [verdicts[0].alternative for verdicts in _verdicts(study, metric)]
    for alternative in study.alternatives:
        change, repeat = _change(alternative), alternative.study
        if alternative not in judged:
            reason = alternative.obstacle or f"its runs give no {metric} to compare"
            yield caveat(f"the answer was not tested {change}: {reason}", key=alternative.key)
        for finding in (*missing_runs(repeat), *overload(repeat), *undone_work(repeat)):
            yield finding.about(change)


def _change(alternative: Alternative) -> str:
    if alternative.key == "duration":
        return "at twice the duration"
    return f'with {alternative.key} = "{alternative.value}"'


def _verdicts(study: StudyRuns, metric: str) -> Iterator[list[_Verdict]]:
    """For each alternative that was tested, a verdict on the best setting and on each tied one."""
    if not study.alternatives or study.runs.empty:
        return
    original = comparison_table(study, metric)
    tied = original["tied"] & ~original["best"]
    answers = [*original.loc[original["best"], "setting"], *original.loc[tied, "setting"]]
    beaten = {answer: _beaten(study, metric, answer) for answer in answers}
    for alternative in study.alternatives:
        if not answers or metric not in alternative.study.metrics:
            continue
        table = comparison_table(alternative.study, metric).set_index("setting")
        compared = [answer for answer in answers if table["replications"].get(answer)]
        if answers[0] in compared:
            yield [_judge(alternative, table, metric, each, beaten[each]) for each in compared]


def _judge(
    alternative: Alternative, table: pd.DataFrame, metric: str, answer: str, beaten: list[str]
) -> _Verdict:
    still = _beaten(alternative.study, metric, answer) if beaten else []
    means = table["mean"].dropna().to_dict()
    unbeaten = [label for label in beaten if label in means and label not in still]
    holds = None if table.loc[answer, "undecided"] else bool(table.loc[answer, "tied"])
    stable = not unstable(table)[answer]
    return _Verdict(alternative, answer, table["best"].idxmax(), holds, stable, means, unbeaten)


def _beaten(study: StudyRuns, metric: str, answer: str) -> list[str]:
    """The baselines that lose to `answer`."""
    ranked = study.part(study.design.with_role(Role.JUDGED))
    table = comparison_table(ranked, metric, against=answer)
    return [label for label in table.query("verdict == 'loses'")["setting"] if label in BASELINES]
