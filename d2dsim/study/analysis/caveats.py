"""The reasons why a study's numbers could mislead."""

from __future__ import annotations

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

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
from d2dsim.records.groups import figure_of
from d2dsim.records.summary import SUMS
from d2dsim.study.analysis.one_plan import too_short
from d2dsim.study.analysis.samples import LIFETIME, WITH_IDLE
from d2dsim.study.analysis.stability import stability, steady_load
from d2dsim.study.base import StudyRuns
from d2dsim.study.design import Role, Setting, groups_of, is_choice
from d2dsim.study.journal import RunKey
from d2dsim.study.labels import CONTROLLER, INTERVAL, NEVER, format_value
from d2dsim.study.settings import PRICE_KEYS

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "Footnote",
    "comparison_caveats",
    "listed",
    "missing_runs",
    "overload",
    "run_caveats",
    "undone_work",
    "unstable_word",
    "warn_of",
]

_MOST_NAMED = 5
# A run's own warnings of these classes are replaced by one for the whole study.
_COUNTED_HERE = {UndoneWorkWarning.__name__, OverloadWarning.__name__}
# These add nothing for a setting that the study itself marks as not stable.
_HINTS_OF_OVERLOAD = {ExcessLoadWarning.__name__, UnclearedBacklogWarning.__name__}
# Luck alone gives these to the odd run, whose figures are no less right for it.
_BY_CHANCE = {NothingOffloadedWarning.__name__, UnclearedBacklogWarning.__name__}
_RARE_SHARE = 0.1


class Footnote(str):
    """A sentence that does not bear on the answer. The report has it, and commands leave it out."""


def warn_of(caveats: Iterable[str], given: set[str]) -> None:
    """Give a StudyWarning, at the user's own call, for each caveat that is new to `given`."""
    for caveat in caveats:
        if caveat not in given:
            warnings.warn(caveat, StudyWarning, stacklevel=3)
            given.add(caveat)


def listed(names: Iterable[str]) -> str:
    """The first few names as a phrase."""
    distinct = list(dict.fromkeys(names))
    separator = "; " if any("," in name for name in distinct) else ", "
    most = _MOST_NAMED if separator == ", " else 2
    more = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return separator.join(distinct[:most]) + more


def run_caveats(study: StudyRuns) -> list[str]:
    """What holds whichever metric is compared."""
    checks = (
        missing_runs,
        _unfinished,
        overload,
        undone_work,
        _free_epochs,
        _idle_keys,
        _no_offloading,
        _from_runs,
        _unequal_terms,
    )
    return [caveat for check in checks for caveat in check(study)]


def missing_runs(study: StudyRuns) -> Iterable[str]:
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
        yield f"the run with {name}, replication {entry.replication} failed: {entry.error}"
    if len(failed) > _MOST_NAMED:
        yield f"{len(failed) - _MOST_NAMED} more runs failed; Study.failures lists them all"


def _unfinished(study: StudyRuns) -> Iterable[str]:
    if not study.finished:
        done, planned = study.progress
        yield (
            f"the study is unfinished, with {done} of {planned} runs; "
            "run the same command again to do the rest"
        )


def unstable_word(study: StudyRuns) -> str:
    """The mark of a setting that is not stable. A trace or a day shows less than a steady load."""
    scenario = study.design.scenario
    ended = ((setting, entry) for setting, entry in study.entries() if not entry.error)
    steady = all(steady_load([entry.summary], setting, scenario) for setting, entry in ended)
    return "unstable" if steady else "not cleared"


def overload(study: StudyRuns) -> Iterable[str]:
    """Which settings are not stable. Baselines often are not, which the conclusion says."""
    stable = stability(study)
    labels = [s.label for s in study.settings if stable[s.label] is False and not s.baseline]
    if labels and unstable_word(study) == "unstable":
        yield (
            f"with {listed(labels)}, backlogs grow: delays depend on the duration, and no lasting "
            "system could have that energy_ratio; lower the load, or set control.max_backlog"
        )
    elif labels:
        yield (
            f"with {listed(labels)}, the backlog had not cleared when arrivals stopped, and was "
            "left to the drain"
        )


def undone_work(study: StudyRuns) -> Iterable[str]:
    """Which settings lost or dropped tasks or left them unfinished, and how that flatters them."""
    runs = study.runs
    if runs.empty:
        return
    unfinished = runs[runs["tasks_unfinished"] > 0]
    if len(unfinished):
        yield (
            f"{len(unfinished)} of {len(runs)} runs left work unfinished "
            f"({listed(unfinished['setting'])}): it counts at its local cost in energy_ratio and "
            "not at all in the delays; lower the load or raise drain_limit"
        )
    for fate, doing in (("lost", "losing"), ("dropped", "dropping")):
        share = runs.groupby("setting", sort=False)[f"{fate}_share"].mean()
        if (share > 0).any():
            yield (
                f"tasks were {fate}, most with {share.idxmax()} ({share.max() * 100:.3g}%): "
                f"{doing} tasks lowers total_j and the delays, and energy_ratio counts them at "
                f"their local cost, so read each beside the {fate} share, or compare cost_j"
            )


def _free_epochs(study: StudyRuns) -> Iterable[str]:
    spacing = {INTERVAL, "control.min_interval", "control.rate_trigger", "control.backlog_trigger"}
    compared = study.design.with_role(Role.TRIAL)
    compared += study.settings if spacing.intersection(study.keys) else []
    if any(setting.free_epochs for setting in compared):
        yield (
            "epochs are free, so nothing counts against the shortest interval; set "
            "control.epoch_energy, pilot_energy, feedback_energy or latency"
        )


def _idle_keys(study: StudyRuns) -> Iterable[str]:
    runs = study.runs[~study.runs["baseline"].astype(bool)]
    for key in study.keys:
        alike = ["replication", *(other for other in study.keys if other != key)]
        cases = len(runs.drop_duplicates(alike))
        if len(runs) > cases == len(runs.drop_duplicates([*alike, *study.metrics])):
            yield f"varying {key} changed no result; does this scenario use that key?"
        elif idle := _unchanged_by(study, alike, runs):
            yield (
                f"varying {key} changed no result with {listed(idle)}, so those settings say "
                "nothing about its value; do they use that key?"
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


def _no_offloading(study: StudyRuns) -> Iterable[str]:
    if study.runs.empty:
        return
    sums = study.runs.groupby("setting", sort=False)[
        ["epochs", "tasks_arrived", "tasks_offloaded"]
    ].sum()
    # One plan made for good may well find nothing to send; a run's own warning knows the cause.
    excused = {NEVER} | {
        setting.label
        for setting, entry in study.entries()
        if NothingOffloadedWarning.__name__ in entry.warning_classes
    }
    idle = sums.query("epochs > 0 and tasks_arrived > 0 and tasks_offloaded == 0").index
    if labels := [label for label in idle if label not in excused]:
        yield (
            f"with {listed(labels)}, no run offloaded any task, so the figures are those of "
            "computing locally plus the cost of trying"
        )


def _from_runs(study: StudyRuns) -> Iterable[str]:
    """The runs' own warnings, each given once with the number of runs that gave it.

    A RunWarning quotes its run's figures, so one example stands for its class. Any other warning
    is counted with its exact repeats.
    """
    by_class = {kind.__name__ for kind in RunWarning.__subclasses__()}
    kinds: dict[str, dict[RunKey, tuple[str, str]]] = defaultdict(dict)
    stable = stability(study)
    inheriting = study.design.lineup.inherit_optimizer if study.design.lineup else []
    for setting, entry in study.entries():
        said = _COUNTED_HERE | (_HINTS_OF_OVERLOAD if stable[setting.label] is False else set())
        if setting.values.get(CONTROLLER) in inheriting:
            # A contest's policies take the place of the scenario's optimiser, and need not use it.
            said.add(UnusedKeyWarning.__name__)
        summary = entry.summary
        if 2 * summary.get("tasks_completed", 0) < summary.get("tasks_arrived", 0):
            # Most tasks were not done at all, which `undone_work` reports.
            said.add(NothingOffloadedWarning.__name__)
        for message, name in zip(entry.warnings, entry.warning_classes, strict=True):
            if name not in said:
                kinds[name if name in by_class else message][entry.key] = setting.label, message
    runs_of = Counter(study.runs["setting"])
    for kind, found in sorted(kinds.items(), key=lambda item: -len(item[1]))[:_MOST_NAMED]:
        labels, messages = zip(*found.values(), strict=True)
        where = f" ({listed(labels)})" if len(set(labels)) < len(study.settings) else ""
        example = ", for example" if len(set(messages)) > 1 else ""
        caveat = f"in {len(found)} of {len(study.runs)} runs{where}{example}: {messages[0]}"
        rare = all(n <= _RARE_SHARE * runs_of[label] for label, n in Counter(labels).items())
        yield Footnote(caveat) if rare and kind in _BY_CHANCE else caveat
    if len(kinds) > _MOST_NAMED:
        yield f"the runs gave {len(kinds) - _MOST_NAMED} more kinds of warning; see Study.entries"


def _unequal_terms(study: StudyRuns) -> Iterable[str]:
    """How a contest's controllers are not treated alike."""
    if study.design.lineup is None:
        return
    for label, keys in study.design.lineup.advantages.items():
        yield (
            f"{label} sets {listed(keys)}, so it does not run on the same network as the "
            "others, and a win may be the network's and not the controller's"
        )
    control, epochs = study.design.scenario["control"], study.runs.get("epochs")
    priced = control["pilot_energy"] or control["feedback_energy"]
    if priced and epochs is not None and epochs.any() and not epochs.all():
        yield Footnote(
            "an epoch pays to measure every channel, but a policy that only routes reads them "
            "for free and pays only for the links that it uses; control_j shows the difference"
        )


def comparison_caveats(
    study: StudyRuns, table: pd.DataFrame, metric: str, by: Sequence[str]
) -> list[str]:
    """What holds for one table of `Study.compare`."""
    caveats = []
    used = dict(zip(table["setting"], table["replications"], strict=True))
    absent = [label for label, count in used.items() if count == 0]
    short = [s for s in study.settings if 0 < used[s.label] < len(s.replications)]
    if absent:
        caveats.append(f"{listed(absent)}: left out, having no {metric} on the shared seeds")
    if short:
        caveats.append(
            f"only the {min(used[s.label] for s in short)} replication(s) in which every setting "
            f"has a {metric} are compared, and they may not be typical"
        )
    if 1 in used.values():
        caveats.append("one replication gives no confidence interval; ask for 20 or more")
    caveats += _unlike_terms(study, metric, [key for key in study.keys if key not in by])
    caveats += [*_identical(table, metric), *_windows(table, metric), *_edges(study, table, by)]
    return [*caveats, *_trial_edges(study), *too_short(study, table)]


def _unlike_terms(study: StudyRuns, metric: str, keys: list[str]) -> Iterable[str]:
    """Which of the `keys` that are ranked across change what `metric` means."""
    figure, control = figure_of(metric), study.design.scenario["control"]
    prices = [key for key in keys if key in PRICE_KEYS]
    if prices and figure == "cost_j":
        yield (
            f"{prices[0]} defines cost_j, so a lower price gives a lower cost whatever the "
            "controller does; compare costs at one price with `by`, or compare energy_ratio and "
            "mean_delay_s"
        )
    deadlines = [key for key in keys if key.endswith(".deadline")]
    by_default = control.get("delay_price") and control.get("drop_penalty") is None
    if deadlines and figure == "cost_j" and by_default:
        yield (
            f"{deadlines[0]} sets the default penalty for a dropped task, so a shorter deadline "
            "makes dropping cheaper in cost_j; set control.drop_penalty"
        )
    spans = [key for key in keys if key in ("duration", "log.warmup")]
    if spans and figure in SUMS:
        yield (
            f"{spans[0]} sets the time over which {metric} is added up, so less time gives less "
            "whatever the controller does; compare a ratio or a mean, such as energy_ratio"
        )
    if figure == "cost_j" != metric and study.runs["epochs"].any():
        yield (
            f"{metric} is the cost of that group's tasks, and leaves out epochs and listening, "
            "which flatters controllers that plan; compare cost_j"
        )


def _identical(table: pd.DataFrame, metric: str) -> Iterable[str]:
    compared = table[table["replications"] > 1]
    alike = compared.loc[compared["mean_low"].isna(), "setting"]
    if len(alike):
        who = "every setting" if len(alike) == len(compared) else listed(alike)
        yield (
            f"the replications of {who} are identical in {metric}, so they give no confidence "
            "interval; if the seed changes nothing, the result holds for this one case alone"
        )


def _windows(table: pd.DataFrame, metric: str) -> Iterable[str]:
    if "window_s" not in table:
        return
    compared = table[table["replications"] > 0]
    if metric == LIFETIME and np.isfinite(compared["window_s"]).any():
        windows = compared.loc[np.isfinite(compared["window_s"]), "window_s"]
        yield (
            f"no battery died in {compared['censored'].sum():.0f} of "
            f"{compared['replications'].sum()} runs, which are censored: {metric} is a restricted "
            "mean, of the time to the first death or "
            f"{listed(f'{window:,.5g} s' for window in windows)}, whichever is sooner, and "
            "understates longer lives; lengthen duration to see them"
        )
    if figure_of(metric) in WITH_IDLE and compared["window_s"].isna().any():
        yield (
            f"{metric} counts idle energy until each run's own end, which favours settings that "
            "end early; these stored runs lack the idle_w to even that out, so run them again"
        )


def _edges(study: StudyRuns, table: pd.DataFrame, by: Sequence[str]) -> Iterable[str]:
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
            yield (
                f"the best setting ({listed(found)}) lies at the edge of the values of {key}; "
                "a better one may lie beyond"
            )


def _trial_edges(study: StudyRuns) -> Iterable[str]:
    trials = study.design.with_role(Role.TRIAL)
    tried = {setting.values[INTERVAL] for setting in trials}
    edges = {min(tried), max(tried)} - {math.inf} if tried else set()
    tuned = {setting.values[CONTROLLER] for setting in trials}
    at_edge = [s.values[CONTROLLER] for s in study.settings if s.interval in edges]
    if names := [name for name in at_edge if name in tuned]:
        yield (
            f"the interval chosen for {listed(names)} lies at the edge of those tried; a better "
            "one may lie beyond"
        )


def _is_finite(setting: Setting, key: str) -> bool:
    value = setting.values[key]
    return type(value) in (int, float) and math.isfinite(value) and key != "network.seed"
