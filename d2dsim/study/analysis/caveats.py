"""The findings of a study: the reasons why its numbers could mislead."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.common.findings import Finding
from d2dsim.errors import (
    ExcessLoadWarning,
    NothingOffloadedWarning,
    OverloadWarning,
    RunWarning,
    StudyWarning,
    UnclearedBacklogWarning,
    UndoneWorkWarning,
    UnusedKeyWarning,
)
from d2dsim.records.caveats import LEFT_TO_THE_DRAIN, UNDONE_MEANS, UNSTEADY_MEANS
from d2dsim.records.groups import NO_CLASS, figure_of
from d2dsim.records.summary import SUMS
from d2dsim.study.analysis.faults import NOTABLE_SHARE
from d2dsim.study.analysis.one_plan import crossings_on_one_plan
from d2dsim.study.analysis.samples import LIFETIME, WITH_IDLE
from d2dsim.study.analysis.stability import stability, unstable_word
from d2dsim.study.base import StudyRuns
from d2dsim.study.design import Role, Setting, groups_of, is_choice
from d2dsim.study.journal import RunKey
from d2dsim.study.labels import CONTROLLER, INTERVAL, format_value
from d2dsim.study.settings import PRICE_KEYS, knowledge_in

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "at_edge",
    "caveat",
    "comparison_findings",
    "identical",
    "listed",
    "missing_runs",
    "overload",
    "run_findings",
    "undone_work",
]

_MOST_NAMED = 5
# A run's own findings of these kinds are replaced by one for the whole study.
_COUNTED_HERE = {UndoneWorkWarning, OverloadWarning}
# These add nothing for a setting that the study itself marks as not stable.
_HINTS_OF_OVERLOAD = {ExcessLoadWarning, UnclearedBacklogWarning}
# Luck alone gives these to the odd run, whose figures are no less right for it.
_BY_CHANCE = {NothingOffloadedWarning, UnclearedBacklogWarning}
_RARE_SHARE = 0.1


def caveat(text: str, *, minor: bool = False, **facts: Any) -> Finding:
    """A finding about a study as a whole."""
    return Finding(StudyWarning, facts, text, minor)


def at_edge(best: str, tried: str, **facts: Any) -> Finding:
    """The finding that `best` is the least or the greatest of the values `tried`."""
    return caveat(f"{best} lies at the edge of {tried}; a better one may lie beyond", **facts)


def identical(who: str, metric: str) -> Finding:
    """The finding that the seed made no difference."""
    return caveat(
        f"the replications of {who} are identical in {metric}, so they give no confidence "
        "interval; if the seed changes nothing, the result holds for this one case alone",
        metric=metric,
    )


def listed(names: Iterable[str]) -> str:
    """The first few names as a phrase."""
    distinct = list(dict.fromkeys(names))
    separator = "; " if any("," in name for name in distinct) else ", "
    most = _MOST_NAMED if separator == ", " else 2
    more = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return separator.join(distinct[:most]) + more


def run_findings(study: StudyRuns) -> list[Finding]:
    """What holds whichever metric is compared."""
    # A reference's row says how it fared, and what else befell it has no bearing on the answer.
    ranked = study.part(study.design.with_role(Role.JUDGED)) if study.references else study
    checks = (
        overload,
        undone_work,
        _free_epochs,
        _idle_keys,
        _no_offloading,
        _from_runs,
        _unequal_terms,
    )
    found = (finding for check in checks for finding in check(ranked))
    return [*missing_runs(study), *_unfinished(study), *found, *study.design.findings]


def missing_runs(study: StudyRuns) -> Iterator[Finding]:
    """Which runs failed, and why."""
    failed = [
        (setting, entry)
        for part in (study, study.trials)
        for setting, entry in part.entries()
        if entry.error
    ]
    for setting, entry in failed[:_MOST_NAMED]:
        values = ", ".join(f"{k} = {format_value(k, v)}" for k, v in setting.values.items())
        name = setting.label if setting.baseline or not values else values
        text = f"the run with {name}, replication {entry.replication} failed: {entry.error}"
        yield caveat(text, settings=[setting.label], replication=entry.replication)
    if (more := len(failed) - _MOST_NAMED) > 0:
        yield caveat(f"{more} more runs failed; Study.failures lists them all", runs=more)


def _unfinished(study: StudyRuns) -> Iterator[Finding]:
    if not study.finished:
        done, planned = study.progress
        yield caveat(
            f"the study is unfinished, with {done} of {planned} runs; "
            "run the same command again to do the rest",
            done=done,
            planned=planned,
        )


def overload(study: StudyRuns) -> Iterator[Finding]:
    """Which settings are not stable. Baselines often are not, which the conclusion says."""
    stable = stability(study)
    labels = [s.label for s in study.settings if stable[s.label] is False and not s.baseline]
    if not labels:
        return
    fault = f"the backlog {LEFT_TO_THE_DRAIN}"
    if unstable_word(study) == "unstable":
        fault = f"backlogs grow: {UNSTEADY_MEANS}; lower the load, or set control.max_backlog"
    found = (f for s, entry in study.entries() if s.label in labels for f in entry.findings)
    starved = sorted(
        {name or NO_CLASS for f in found for name in f.facts.get("starved_classes", ())}
    )
    fault += "".join(f'. The class "{name}" starves' for name in starved)
    facts: dict[str, Any] = {"starved_classes": starved} if starved else {}
    yield caveat(f"with {listed(labels)}, {fault}", settings=labels, **facts)


def undone_work(study: StudyRuns) -> Iterator[Finding]:
    """Which settings lost or dropped tasks or left them unfinished, and how that flatters them."""
    runs = study.runs
    if runs.empty:
        return
    if labels := list(runs.loc[runs["tasks_unfinished"] > 0, "setting"]):
        yield caveat(
            f"{len(labels)} of {len(runs)} runs left tasks unfinished at drain_limit "
            f"({listed(labels)}); {UNDONE_MEANS}",
            fate="unfinished",
            settings=list(dict.fromkeys(labels)),
        )
    for fate in ("lost", "dropped"):
        share = runs.groupby("setting", sort=False)[f"{fate}_share"].mean()
        if (share > 0).any():
            yield caveat(
                f"tasks were {fate}, most with {share.idxmax()} ({share.max() * 100:.3g}%); "
                + UNDONE_MEANS,
                fate=fate,
                settings=list(share.index[share > 0]),
            )


def _free_epochs(study: StudyRuns) -> Iterator[Finding]:
    spacing = {INTERVAL, "control.min_interval", "control.rate_trigger", "control.backlog_trigger"}
    compared = study.design.with_role(Role.TRIAL)
    compared += study.settings if spacing.intersection(study.keys) else []
    if any(setting.free_epochs for setting in compared):
        yield caveat(
            "epochs are free, so nothing counts against the shortest interval; set "
            "control.epoch_energy, pilot_energy, feedback_energy or latency"
        )


def _idle_keys(study: StudyRuns) -> Iterator[Finding]:
    runs = study.runs[~study.runs["baseline"].astype(bool)]
    for key in study.keys:
        alike = ["replication", *(other for other in study.keys if other != key)]
        cases = len(runs.drop_duplicates(alike))
        if len(runs) > cases == len(runs.drop_duplicates([*alike, *study.metrics])):
            yield caveat(
                f"varying {key} changed no result; does this scenario use that key?", key=key
            )
        elif idle := _unchanged_by(study, alike, runs):
            yield caveat(
                f"varying {key} changed no result with {listed(idle)}, so those settings say "
                "nothing about its value; do they use that key?",
                key=key,
            )


def _unchanged_by(study: StudyRuns, alike: list[str], runs: pd.DataFrame) -> list[str]:
    """The choices, such as a policy, under which runs that are `alike` have the same figures."""
    found = []
    for other in filter(is_choice, alike):
        for _, part in runs.groupby(other, sort=False, dropna=False):
            cases = len(part.drop_duplicates(alike))
            if len(part) > cases == len(part.drop_duplicates([*alike, *study.metrics])):
                value = study.setting(part["setting"].iloc[0]).values[other]
                found.append(f"{other} = {format_value(other, value)}")
    return found


def _no_offloading(study: StudyRuns) -> Iterator[Finding]:
    if study.runs.empty:
        return
    sums = study.runs.groupby("setting", sort=False)[
        ["epochs", "tasks_arrived", "tasks_offloaded"]
    ].sum()
    # A single epoch may well find nothing to send, and a run's own warning knows the cause.
    excused = {
        setting.label
        for setting, entry in study.entries()
        if (setting.values.get(INTERVAL) == math.inf and entry.whole.get("epochs") == 1)
        or any(finding.kind is NothingOffloadedWarning for finding in entry.findings)
    }
    idle = sums.query("epochs > 0 and tasks_arrived > 0 and tasks_offloaded == 0").index
    if labels := [label for label in idle if label not in excused]:
        yield caveat(
            f"with {listed(labels)}, no run offloaded any task, so the figures are those of "
            "computing locally plus the cost of trying",
            settings=labels,
        )


def _from_runs(study: StudyRuns) -> Iterator[Finding]:
    """The runs' own findings, each given once with the number of runs that had it.

    A RunWarning quotes its run's figures, so one example stands for its kind. Any other finding
    is counted with its exact repeats.
    """
    kinds: dict[object, dict[RunKey, tuple[str, Finding]]] = defaultdict(dict)
    stable = stability(study)
    inheriting = study.design.lineup.inherit_optimizer if study.design.lineup else []
    for setting, entry in study.entries():
        said: set[type] = {*_COUNTED_HERE}
        if stable[setting.label] is False:
            said |= _HINTS_OF_OVERLOAD
        if setting.values.get(CONTROLLER) in inheriting:
            # A contest's policies take the place of the scenario's optimiser, and need not use it.
            said.add(UnusedKeyWarning)
        if (entry.summary.get("undone_share") or 0) > 0.5:  # which `undone_work` reports
            said.add(NothingOffloadedWarning)
        for own in (each for each in entry.findings if each.kind not in said):
            kind = own.kind if issubclass(own.kind, RunWarning) else own.text
            kinds[kind][entry.key] = setting.label, own
    runs_of = Counter(study.runs["setting"])
    by_count = sorted(kinds.values(), key=len, reverse=True)
    for found in by_count[:_MOST_NAMED]:
        labels, findings = zip(*found.values(), strict=True)
        where = f" ({listed(labels)})" if len(set(labels)) < len(study.settings) else ""
        example = ", for example" if len({each.text for each in findings}) > 1 else ""
        rare = all(n <= _RARE_SHARE * runs_of[label] for label, n in Counter(labels).items())
        yield caveat(
            f"in {len(found)} of {len(study.runs)} runs{where}{example}: {findings[0].text}",
            minor=rare and findings[0].kind in _BY_CHANCE,
            settings=list(dict.fromkeys(labels)),
            runs=len(found),
        )
    if (more := len(by_count) - _MOST_NAMED) > 0:
        yield caveat(f"the runs gave {more} more kinds of warning; see Study.entries")


def _unequal_terms(study: StudyRuns) -> Iterator[Finding]:
    """How a contest's controllers are not treated alike."""
    if study.design.lineup is None:
        return
    for label, keys in study.design.lineup.advantages.items():
        yield caveat(
            f"{label} sets {listed(keys)}, so it does not run on the same network as the "
            "others, and a win may be the network's and not the controller's",
            controller=label,
            keys=keys,
        )
    control, epochs = study.design.scenario["control"], study.runs.get("epochs")
    priced = control["pilot_energy"] or control["feedback_energy"]
    is_live = knowledge_in(study.design.scenario) == "live"
    if priced and is_live and epochs is not None and epochs.any() and not epochs.all():
        yield caveat(
            "an epoch pays to measure every channel, but here a policy that only routes sees the "
            'network live, for free; set control.knowledge = "central" to have it pay too',
            minor=True,
        )


def comparison_findings(
    study: StudyRuns, table: pd.DataFrame, metric: str, by: Sequence[str]
) -> Iterator[Finding]:
    """What holds for one table of `Study.compare`."""
    yield from _missing_seeds(study, table, metric)
    yield from _unlike_terms(study, metric, [key for key in study.keys if key not in by])
    yield from _undone_by_owner(study, table, metric)
    yield from _identical(table, metric)
    yield from _windows(table, metric)
    yield from _edges(study, table, by)
    yield from _trial_edges(study)
    if (crossings := crossings_on_one_plan(study, table)) < 1:
        yield caveat(
            f"the nodes travel only {crossings:.2g} times the length of their area, so those "
            "that were close at the only epoch had no time to part, which flatters never "
            "re-optimising; lengthen duration until the answer stops changing",
            area_crossings=crossings,
        )


def _missing_seeds(study: StudyRuns, table: pd.DataFrame, metric: str) -> Iterator[Finding]:
    used = dict(zip(table["setting"], table["replications"], strict=True))
    if absent := [label for label, count in used.items() if count == 0]:
        text = f"{listed(absent)}: left out, having no {metric} on the shared seeds"
        yield caveat(text, settings=absent)
    if short := [used[s.label] for s in study.settings if 0 < used[s.label] < len(s.replications)]:
        yield caveat(
            f"only the {min(short)} replication(s) in which every setting has a {metric} are "
            "compared, and they may not be typical",
            replications=min(short),
        )
    if 1 in used.values():
        text = "one replication gives no confidence interval; ask for 20 or more"
        yield caveat(text, replications=1)


def _unlike_terms(study: StudyRuns, metric: str, keys: list[str]) -> Iterator[Finding]:
    """Which of the `keys` that are ranked across change what `metric` means."""
    figure, control = figure_of(metric), study.design.scenario["control"]
    prices = [key for key in keys if key in PRICE_KEYS]
    if prices and figure == "cost_j":
        yield caveat(
            f"{prices[0]} defines cost_j, so a lower price gives a lower cost whatever the "
            "controller does; compare costs at one price with `by`, or compare energy_ratio and "
            "mean_delay_s",
            key=prices[0],
        )
    deadlines = [key for key in keys if key.endswith(".deadline")]
    by_default = control.get("delay_price") and control.get("drop_penalty") is None
    if deadlines and figure == "cost_j" and by_default:
        yield caveat(
            f"{deadlines[0]} sets the default penalty for a dropped task, so a shorter deadline "
            "makes dropping cheaper in cost_j; set control.drop_penalty",
            key=deadlines[0],
        )
    spans = [key for key in keys if key in ("duration", "log.warmup")]
    if spans and figure in SUMS:
        yield caveat(
            f"{spans[0]} sets the time over which {metric} is added up, so less time gives less "
            "whatever the controller does; compare a ratio or a mean, such as energy_ratio",
            key=spans[0],
        )
    # A group's other joules are read from its nodes' meters, which a class does not have.
    has_meters = f"{metric.removesuffix(figure)}idle_j" in study.metrics
    of_tasks = ("cost_j",) if has_meters else ("cost_j", "total_j", "energy_ratio")
    if figure != metric and figure in of_tasks and study.runs["epochs"].any():
        yield caveat(
            f"{metric} counts only tasks, and leaves out epochs and listening, which flatters "
            f"controllers that hold many; compare {figure}"
        )


def _undone_by_owner(study: StudyRuns, table: pd.DataFrame, metric: str) -> Iterator[Finding]:
    """Whether a leader leaves undone the very class or group whose delay or joules are compared.

    The shares in the table are of all tasks, and can hide that.
    """
    owner, _, figure = metric.rpartition(".")
    is_flattered = figure.endswith("_delay_s") or figure == "total_j"
    if not (is_flattered and (undone := f"{owner}.undone_share") in study.metrics):
        return
    leaders = study.runs[study.runs["setting"].isin(table.loc[table["tied"], "setting"])]
    shares = leaders.groupby("setting", sort=False)[undone].mean()
    if shares.max() >= NOTABLE_SHARE:
        yield caveat(
            f"with {shares.idxmax()}, {shares.max():.0%} of the tasks of {owner} were not "
            f"completed, which flatters {metric}; compare {owner}.cost_j or {undone} too",
            settings=list(shares.index[shares >= NOTABLE_SHARE]),
        )


def _identical(table: pd.DataFrame, metric: str) -> Iterator[Finding]:
    compared = table[table["replications"] > 1]
    alike = compared.loc[compared["mean_low"].isna(), "setting"]
    if len(alike):
        yield identical("every setting" if len(alike) == len(compared) else listed(alike), metric)


def _windows(table: pd.DataFrame, metric: str) -> Iterator[Finding]:
    if "window_s" not in table:
        return
    compared = table[table["replications"] > 0]
    if metric == LIFETIME and np.isfinite(compared["window_s"]).any():
        windows = compared.loc[np.isfinite(compared["window_s"]), "window_s"]
        yield caveat(
            f"no battery died in {compared['censored'].sum():.0f} of "
            f"{compared['replications'].sum()} runs, which are censored: {metric} is a restricted "
            "mean, of the time to the first death or "
            f"{listed(f'{window:,.5g} s' for window in windows)}, whichever is sooner, and "
            "understates longer lives; lengthen duration to see them"
        )
    if figure_of(metric) in WITH_IDLE and compared["window_s"].isna().any():
        yield caveat(
            f"{metric} counts idle energy until each run's own end, which favours settings that "
            "end early; these stored runs lack the idle_w to even that out, so run them again"
        )


def _edges(study: StudyRuns, table: pd.DataFrame, by: Sequence[str]) -> Iterator[Finding]:
    winners = set(table.loc[table["best"], "setting"])
    # If nothing differs at all, the first setting is the best by accident.
    same = set(table.loc[table["difference"] == 0, "setting"])
    for key in (key for key in study.keys if key not in (*by, *study.conditions)):
        found = []
        for group in groups_of(study.settings, by):
            tried = [setting for setting in group if _is_finite(setting, key)]
            values = {setting.values[key] for setting in tried}
            if len({setting.values[key] for setting in tried if setting.label in same}) > 1:
                continue
            edges = {min(values), max(values)} - {0} if len(values) > 1 else set()
            found += [s.label for s in tried if s.label in winners and s.values[key] in edges]
        if found:
            best = f"the best setting ({listed(found)})"
            yield at_edge(best, f"the values of {key}", key=key, settings=found)


def _trial_edges(study: StudyRuns) -> Iterator[Finding]:
    tried = defaultdict(list)
    for trial in study.design.with_role(Role.TRIAL):
        tried[tuple(trial.values[key] for key in study.keys)].append(trial.values[INTERVAL])
    names = []
    for setting in study.settings if tried else ():
        own = tried[tuple(setting.values[key] for key in study.keys)]
        if own and setting.interval in {min(own), max(own)} - {math.inf}:
            names.append(setting.values[CONTROLLER])
    if names:
        yield at_edge(f"the interval chosen for {listed(names)}", "those tried", controllers=names)


def _is_finite(setting: Setting, key: str) -> bool:
    value = setting.values[key]
    return type(value) in (int, float) and math.isfinite(value) and key != "network.seed"
