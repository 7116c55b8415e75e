"""A study's conclusion in words."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from d2dsim.common.registry import BASELINES as ROUTERS
from d2dsim.records.caveats import overloads_itself
from d2dsim.records.groups import figure_of
from d2dsim.study.analysis.caveats import listed
from d2dsim.study.analysis.choices import choice_sentences, reference_sentences
from d2dsim.study.analysis.faults import INCOMPLETE, faulty, unstable
from d2dsim.study.analysis.gaps import floor_sentences
from d2dsim.study.analysis.one_plan import meaning_of_never
from d2dsim.study.analysis.phrases import interval_ranges, joined, number, span
from d2dsim.study.analysis.samples import WITH_IDLE
from d2dsim.study.analysis.stability import backlog_fault, grows, unstable_word
from d2dsim.study.analysis.tables import is_restricted
from d2dsim.study.base import StudyRuns
from d2dsim.study.design import groups_of
from d2dsim.study.labels import ALL_LOCAL, INTERVAL, NEVER, POLICY
from d2dsim.study.settings import is_adaptive

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "BASELINES",
    "MORE_SEEDS",
    "Footnote",
    "baseline_names",
    "conclusion",
    "only_routes",
    "scope",
]

#: The baselines' labels.
BASELINES = (NEVER, ALL_LOCAL)

MORE_SEEDS = "Run more seeds with --replications to settle what is undecided."

_MOST_GROUPS = 12


class Footnote(str):
    """A sentence that does not bear on the answer. The report has it, and commands leave it out."""


def only_routes(study: StudyRuns) -> bool:
    """Whether every ranked setting has a built-in policy for which an epoch is only a report."""
    policy = study.design.scenario["control"]["policy"]
    compared = [setting for setting in study.settings if not setting.stands_apart]
    return all(setting.values.get(POLICY, policy) in ROUTERS for setting in compared)


def baseline_names(study: StudyRuns) -> dict[str, str]:
    """What the baselines' labels stand for."""
    never = "keeping the first report" if only_routes(study) else "never re-optimising"
    return {NEVER: never, ALL_LOCAL: "computing locally"}


def scope(study: StudyRuns) -> str:
    """The study's size, and what became of its tasks."""
    size = f"{len(study.settings)} settings, {len(study.runs):,} runs"
    if study.runs.empty:
        return size
    arrived, completed = (study.runs[name] for name in ("tasks_arrived", "tasks_completed"))
    missing = arrived.sum() - completed.sum()
    fate = f"{missing:,} in all dropped, lost or unfinished" if missing else "all completed"
    about = "" if arrived.nunique() == 1 else "about "
    return f"{size}, {about}{arrived.mean():,.0f} tasks a run, {fate}"


def conclusion(study: StudyRuns, metric: str, by: Sequence[str]) -> list[str]:
    """See `Study.conclusion`."""
    if study.runs.empty:
        return ["No run has finished."]
    shown = study.ranking(metric, by)
    table = shown[~shown["setting"].isin(study.references)]
    winners = table[table["best"]].to_dict("records")
    if not winners:
        return [f"No replication has a {metric} for every setting."]
    if by:
        lead = f"The best setting at each value of {' and '.join(by)}, by {metric}:"
        each = [_best_of_group(study, table, metric, by, row) for row in winners[:_MOST_GROUPS]]
        more = len(winners) - len(each)
        rest = [f"The table has {more} more groups."] if more else []
        if table["undecided"].any():
            rest.append(MORE_SEEDS)
        rest += meaning_of_never(study, table)
        return [lead, *each, *rest, *_stability(study, table, metric), *_measure(table, metric)]
    best = winners[0]
    if answer := choice_sentences(study, study.settings, table, metric, study.keys):
        answer += [
            *_margins(study, table, metric),
            *[MORE_SEEDS] * bool(table["undecided"].any()),
        ]
    else:
        answer = [_headline(study, table, best, metric), *_margins(study, table, metric)]
        answer += [*_ties(table, best), *_undecided(table)]
    return [
        *_none_stable(study, table),
        *answer,
        *reference_sentences(study, study.settings, best, metric),
        *meaning_of_never(study, table),
        *_stability(study, table, metric, best),
        *_measure(table, metric, best),
        *map(Footnote, floor_sentences(study, shown, best) if metric == "energy_ratio" else ()),
    ]


def _headline(study: StudyRuns, table: pd.DataFrame, best: Mapping[str, Any], metric: str) -> str:
    """The first sentence. It names all tied settings, since luck decides their order."""
    leaders = table[table["tied"]]
    if study.keys == [INTERVAL] and not is_adaptive(study.design.scenario["control"]):
        subject = f"It is best {', or '.join(_advice(study, table, leaders))}"
    elif len(leaders) > 1:
        names = leaders.sort_values("difference", key=abs)["setting"]
        subject = f"The best settings are {listed(names)}"
    else:
        subject = f"The best setting is {best['setting']}"
    evidence = f"95% interval {span(best['mean_low'], best['mean_high'])}, {best['replications']}"
    if math.isnan(best["mean_low"]):
        evidence = f"{best['replications']} identical"
    evidence = f"{evidence} replications" if best["replications"] > 1 else "one replication"
    if best["mean_low"] == best["mean_high"]:
        evidence = "by definition"
    if table["undecided"].any():
        subject = f"So far {subject[0].lower()}{subject[1:]}"
    which = f" for {best['setting']}" if len(leaders) > 1 else ""
    name = f"the restricted mean of {metric}" if is_restricted(table) else metric
    return f"{subject}: {name} is {number(best['mean'])}{which} ({evidence}){_lost(best)}."


def _advice(study: StudyRuns, table: pd.DataFrame, leaders: pd.DataFrame) -> Iterator[str]:
    routes = only_routes(study)
    tried = table.loc[~table["setting"].isin(BASELINES), INTERVAL]
    chosen = leaders.loc[~leaders["setting"].isin(BASELINES), INTERVAL]
    if len(chosen):
        act = "take a report" if routes else "re-optimise"
        yield f"to {act} every {interval_ranges(tried, set(chosen))}"
    if NEVER in set(leaders["setting"]):
        yield "to keep the first report" if routes else "never to re-optimise"
    if ALL_LOCAL in set(leaders["setting"]):
        yield "to compute every task locally"


def _margins(study: StudyRuns, table: pd.DataFrame, metric: str) -> Iterator[str]:
    maximize, names = study.maximizes(metric), baseline_names(study)
    contends = table["tied"] | table["undecided"]
    beaten = table[table["setting"].isin(BASELINES) & ~contends & (table["mean"] > 0)]
    # One with a fault is never tied, however good its mean.
    sign, end = (-1, "difference_high") if maximize else (1, "difference_low")
    worse = sign * beaten[end].fillna(beaten["difference"]) > 0
    beaten = beaten[worse | ~faulty(beaten)]
    side = "above" if maximize else "below"
    margins = [
        f"{abs(row['difference']) / row['mean']:.1%} {side} {names[row['setting']]}"
        for row in beaten.to_dict("records")
    ]
    if margins:
        yield f"That is {joined(margins)}."


def _ties(table: pd.DataFrame, best: Mapping[str, Any]) -> Iterator[str]:
    tied = table[table["tied"] & ~table["best"]]
    if tied.empty:
        rivals = table["mean"][~_barred(table) & ~table[INCOMPLETE]].count()
        if rivals > 1 and not table["undecided"].any():
            which = "setting" if rivals == table["mean"].count() else "ranked setting"
            yield Footnote(f"Every other {which} is worse, after correcting for their number.")
    elif not tied["difference"].any():
        yield f"It has the very same mean as {listed(tied['setting'])}."
    else:
        names = listed(tied["setting"])
        yield f"{best['setting']} cannot be told from {names}; more replications may part them."


def _undecided(table: pd.DataFrame) -> Iterator[str]:
    if names := list(table.loc[table["undecided"], "setting"]):
        yield (
            "These seeds leave undecided what is neither close to the best nor shown to be worse: "
            f"{listed(names)}. Run more seeds with --replications."
        )


def _barred(table: pd.DataFrame) -> pd.Series:
    """The rows of one group that could not be best, since others are stable and they are not."""
    return unstable(table) & ~unstable(table[table["best"]]).any()


def _none_stable(study: StudyRuns, table: pd.DataFrame) -> Iterator[str]:
    if not unstable(table[table["best"]]).any():
        return
    none = "No setting that finishes its tasks" if table["stable"].any() else "No setting"
    if unstable_word(study) == "unstable":
        yield f"{none} is stable: backlogs grow in all of them, so what follows will not last."
    else:
        yield f"{none} had cleared its backlog when arrivals stopped."


def _stability(
    study: StudyRuns, table: pd.DataFrame, metric: str, best: Mapping[str, Any] | None = None
) -> Iterator[str]:
    """Which settings were passed over, and where computing locally is overloaded."""
    local = [s.label for s in study.settings if s.stands_apart and s.kind == ALL_LOCAL]
    runs = study.runs[study.runs["setting"].isin(local)]
    overloaded = sum(map(overloads_itself, runs.to_dict("records")))
    passed = table.loc[unstable(table) & ~table["tied"] if best is None else _barred(table)]
    labels = [label for label in passed["setting"] if label not in local or not overloaded]
    if labels:
        fault = backlog_fault(study)
        yield f"With {listed(labels)}, {fault}, and such a setting is never best over a stable one."
    if labels := list(table.loc[table[INCOMPLETE], "setting"]):
        yield (
            f"With {listed(labels)}, over 1% of the tasks are dropped or unfinished, and such a "
            "setting is not ranked beside one that finishes them."
        )
    if overloaded:
        sentence = (
            f"Computing locally overloads a node in {overloaded} of {len(runs)} networks, so its "
            "delays depend on the duration."
        )
        # The energy ratio of computing locally is 1, however long its queues grow.
        yield Footnote(sentence) if metric == "energy_ratio" else sentence
    if best is not None and best["stable"]:
        setting = study.setting(best["setting"])
        own = [e.whole for owner, e in study.entries() if owner is setting and not e.error]
        if best.get("overloaded_runs") or grows(own, setting, study.design.scenario):
            yield (
                f"With {setting.label}, some runs left a backlog that chance could just explain; "
                "more replications or a longer duration would show whether it is stable."
            )


def _measure(
    table: pd.DataFrame, metric: str, best: Mapping[str, Any] | None = None
) -> Iterator[str]:
    """What the means are means of, where there is more than one way to take them."""
    if metric == "energy_ratio" and table["pooled"].notna().any():
        if best is None:
            yield Footnote(
                "These are means of the runs' ratios; pooled is all energy over all local energy."
            )
        else:
            yield Footnote(
                f"{number(best['mean'])} is the mean of the runs' ratios; pooled, as all energy "
                f"over all local energy, it is {number(best['pooled'])}."
            )
    if figure_of(metric) in WITH_IDLE and "window_s" in table and table["window_s"].notna().any():
        yield "Idle energy is counted over one window: on each seed, until the last setting ends."


def _best_of_group(
    study: StudyRuns, table: pd.DataFrame, metric: str, by: Sequence[str], row: Mapping[Any, Any]
) -> str:
    best = study.setting(row["setting"])
    group = next(group for group in groups_of(study.settings, by) if best in group)
    choices = [key for key in study.keys if key not in by]
    rivals = []
    for column, words in (("tied", "tied with"), ("undecided", "undecided against")):
        marked = set(table.loc[table[column] & ~table["best"], "setting"])
        if names := [setting.name_by(choices) for setting in group if setting.label in marked]:
            rivals.append(f" ({words} {listed(names)})")
    sentences = choice_sentences(study, group, table, metric, choices) or [
        f"{best.name_by(choices)}, at {number(row['mean'])}{_lost(row)}{''.join(rivals)}."
    ]
    if row["stable"] is False:
        doubt = f"; every ranked setting there is marked {unstable_word(study)}."
        sentences[-1] = sentences[-1].removesuffix(".") + doubt
    sentences += reference_sentences(study, group, row, metric)
    return f"With {best.name_by(by)}: {' '.join(sentences)}"


def _lost(row: Mapping[str, Any]) -> str:
    shares = {fate: row[f"{fate}_share"] for fate in ("lost", "dropped")}
    fates = [f"{share * 100:.3g}% of tasks {fate}" for fate, share in shares.items() if share > 0]
    return f", with {' and '.join(fates)}" if fates else ""
