"""The table that sets a study's settings side by side."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.common.checks import suggest
from d2dsim.errors import InputError
from d2dsim.records.figures import Figures
from d2dsim.records.groups import class_metrics, figure_of, group_metrics
from d2dsim.scenario import Scenario
from d2dsim.study.analysis.faults import INCOMPLETE, faulty, leaving_work, severity
from d2dsim.study.analysis.gaps import floor_columns
from d2dsim.study.analysis.samples import is_skewed, refuse_uneven_sum, samples_of
from d2dsim.study.analysis.stability import stability
from d2dsim.study.analysis.statistics import MeanInterval, compare_paired
from d2dsim.study.base import StudyRuns
from d2dsim.study.design import Role, Setting, groups_of, is_choice
from d2dsim.study.labels import CONTROLLER, INTERVAL

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "DELAY",
    "ENERGY",
    "UNDONE",
    "best_intervals",
    "check_question",
    "comparison_table",
    "pooled_ratios",
    "refuse_unlike_costs",
    "require_controllers",
]

ENERGY, DELAY, UNDONE = "energy_ratio", "mean_delay_s", "undone_share"
#: Means that are shown beside any metric, so that no setting looks good at a hidden price.
_ALONGSIDE = ("p95_delay_s", "lost_share", "dropped_share", UNDONE)
_ROUNDING = 1e-12
_ESTIMATES = [f"{name}{end}" for name in ("mean", "difference") for end in ("", "_low", "_high")]


def comparison_table(
    study: StudyRuns,
    metric: str,
    by: Sequence[str] = (),
    against: str | None = None,
    confidence: float = 0.95,
    maximize: bool | None = None,
) -> pd.DataFrame:
    """See `Study.compare`, and `Contest` for what a contest adds."""
    import pandas as pd

    _check(study, metric, by, against)
    is_contest = study.design.lineup is not None
    shown = [*_ALONGSIDE, *[ENERGY, DELAY] * is_contest]
    stable, leaving = stability(study), leaving_work(study)
    rows = {
        setting.label: {**setting.values, "setting": setting.label, "replications": 0}
        | dict.fromkeys(_ESTIMATES, math.nan)
        | {"best": False, "tied": False, "undecided": False}
        | ({} if against is None else {"verdict": ""})
        | {"stable": stable[setting.label], INCOMPLETE: False, "baseline": setting.baseline}
        | dict.fromkeys([*shown, "pooled"], math.nan)
        for setting in study.settings
    }
    maximize = study.maximizes(metric) if maximize is None else maximize
    groups = list(_paired_runs(study, metric, by))
    for settings, runs in groups:
        labels = [setting.label for setting in settings]
        samples = runs.pivot(index="setting", columns="replication", values="sample").loc[labels]
        names: Sequence[Any] = [s.values[CONTROLLER] for s in settings] if is_contest else labels
        reference = names.index(against) if against in names else None
        if against is not None and reference is None and not is_contest:
            raise InputError(f"{against} has no {metric} to compare against")
        ranked = np.array([_is_ranked(setting, by) for setting in settings])
        grows = np.array([stable[label] is False for label in labels])
        leaves = np.array([label in leaving for label in labels])
        leaves &= not leaves[ranked].all()
        barred = severity(grows, leaves)
        result = compare_paired(
            samples.to_numpy(float),
            confidence,
            maximize=maximize,
            reference=reference,
            skewed=is_skewed(metric),
            barred=barred,
            ranked=ranked,
            families=len(groups) if is_contest else 1,
        )
        value = _with_exact_ratios(result.value) if metric == ENERGY else result.value
        columns: dict[str, Any] = dict(zip(_ESTIMATES[:3], value, strict=True))
        columns[INCOMPLETE] = leaves
        if reference is not None or (against is None and ranked.any()):
            columns |= dict(zip(_ESTIMATES[3:], result.difference, strict=True))
        if reference is not None:
            columns["verdict"] = result.verdict.tolist()
        if ranked.any() and not (is_contest and barred.all()):  # a contest may have no winner
            is_best = np.arange(len(labels)) == result.best
            columns |= {"best": is_best, "tied": result.tied, "undecided": result.undecided}
        for index, label in enumerate(labels):
            rows[label] |= {name: column[index] for name, column in columns.items()}
            rows[label]["replications"] = samples.shape[1]
    if groups:
        used = pd.concat([runs for _, runs in groups])
        for label, beside in _beside(study, used, shown, metric).to_dict("index").items():
            rows[label] |= beside
    table = pd.DataFrame(rows.values()).astype({"stable": "boolean"})
    return _with_contest_columns(study, table) if is_contest else table


def _is_ranked(setting: Setting, by: Sequence[str]) -> bool:
    """A reference never is. Nor is "all local" by a key for which it has no value."""
    is_alone = setting.stands_apart and any(map(is_choice, by))
    return setting.role is not Role.REFERENCE and not is_alone


def _paired_runs(
    study: StudyRuns, metric: str, by: Sequence[str]
) -> Iterable[tuple[list[Setting], pd.DataFrame]]:
    """For each value of `by`, the settings that have the metric, and their runs on shared seeds."""
    places = study.runs.groupby("setting").indices
    for group in groups_of(study.settings, by):
        own = study.runs.iloc[[place for s in group for place in places.get(s.label, ())]]
        runs = _on_shared_seeds(samples_of(study, own, metric), study.references)
        if labels := set(runs["setting"]):
            yield [setting for setting in group if setting.label in labels], runs


def _with_contest_columns(study: StudyRuns, table: pd.DataFrame) -> pd.DataFrame:
    if INTERVAL not in study.keys:
        seconds = np.array([setting.interval for setting in study.settings], dtype=float)
        table.insert(len(study.keys), INTERVAL, seconds)
    rows = table.set_index("setting")
    pareto: dict[str, bool] = {}
    for group in groups_of(study.settings, study.conditions):
        labels = [setting.label for setting in group]
        pareto |= dict(zip(labels, _pareto(rows.loc[labels]), strict=True))
    return table.assign(pareto=table["setting"].map(pareto))


def _pareto(table: pd.DataFrame) -> np.ndarray:
    """Which rows without a fault no other such row beats on both mean energy and mean delay."""
    points = table[[ENERGY, DELAY]].to_numpy(float)
    eligible = ~faulty(table).to_numpy() & ~np.isnan(points).any(axis=1)
    gaps, rounding = points[:, None] - points[eligible], _ROUNDING * np.abs(points[:, None])
    beaten = (gaps >= -rounding).all(axis=2) & (gaps > rounding).any(axis=2)
    return np.asarray(eligible & ~beaten.any(axis=1))


def pooled_ratios(runs: pd.DataFrame) -> pd.Series:
    """For each setting, the energy of all its runs over all their local energy."""
    local = runs["local_j"].where(runs["energy_ratio"].notna())
    spent = (runs["energy_ratio"] * local).groupby(runs["setting"]).sum()
    return spent / local.groupby(runs["setting"]).sum()


def _on_shared_seeds(runs: pd.DataFrame, references: Sequence[str]) -> pd.DataFrame:
    """The runs on those seeds where every setting that has any sample has one.

    The `references` cost the others no seed: one that lacks such a seed is left out instead.
    """
    runs = runs[runs["sample"].notna()]
    others = runs[~runs["setting"].isin(references)]
    deciding = others if len(others) else runs
    seeds, counts = np.unique(deciding["replication"], return_counts=True)
    shared = seeds[counts == deciding["setting"].nunique()]
    runs = runs[runs["replication"].isin(shared)]
    return runs[runs["setting"].map(runs["setting"].value_counts()) == len(shared)]


def _beside(study: StudyRuns, runs: pd.DataFrame, shown: list[str], metric: str) -> pd.DataFrame:
    """For each setting, the columns that describe its runs and play no part in the ranking."""
    by_setting = runs.groupby("setting")
    table = by_setting[[name for name in (*shown, "window_s") if name in runs]].mean()
    table["pooled"] = pooled_ratios(runs)
    if "censored" in runs:
        table["censored"] = by_setting["censored"].sum()
    table["overloaded_runs"] = runs["nodes_overloaded"].gt(0).groupby(runs["setting"]).sum()
    if metric == "energy_ratio" and len(study.floors):
        table = table.join(floor_columns(study, runs))
    return table


def _with_exact_ratios(value: MeanInterval) -> MeanInterval:
    """Give a ratio that is 1 by definition an interval of no width, in place of none at all."""
    exact = np.isnan(value.low) & (np.abs(value.mean - 1) < 1e-9) & np.isfinite(value.low).any()
    return MeanInterval(value.mean, *(np.where(exact, value.mean, end) for end in value[1:]))


def best_intervals(study: StudyRuns, metric: str = "energy_ratio") -> pd.DataFrame:
    """The best interval at each value of the other varied keys, with its row of `compare`.

    `tied_from` and `tied_to` span the intervals that are tied with it, `undecided` is true if any
    other is undecided, and `at_edge` if it is the shortest or the longest tried. Raises InputError
    if the interval is not varied.
    """
    import pandas as pd

    if INTERVAL not in study.keys:
        raise InputError(f"this study varies {', '.join(study.keys)}, and not {INTERVAL}")
    others = [key for key in study.keys if key != INTERVAL]
    table = comparison_table(study, metric, others).set_index("setting", drop=False)
    rows = []
    for group in groups_of(study.settings, others):
        part = table.loc[[setting.label for setting in group]]
        tied = part.loc[part["tied"], INTERVAL]
        tried = [value for value in part[INTERVAL] if math.isfinite(value)]
        for row in part[part["best"]].to_dict("records"):
            at_edge = bool(tried) and row[INTERVAL] in (min(tried), max(tried))
            row["undecided"] = part["undecided"].any()
            rows.append(row | {"tied_from": tied.min(), "tied_to": tied.max(), "at_edge": at_edge})
    return pd.DataFrame(rows, columns=[*table.columns, "tied_from", "tied_to", "at_edge"])


def check_question(
    metric: str,
    by: Sequence[str],
    keys: Sequence[str],
    metrics: Sequence[str] = (),
    *,
    scenario: Scenario | None = None,
) -> None:
    """Raise InputError unless `by` is among `keys` and `metric` among `metrics`.

    Before any run there are no `metrics`. Those of every summary then serve, or any name at all
    if the `scenario` has a `setup` or varies it, since that may add figures of its own.
    """
    has_setup = scenario is not None and scenario.setup is not None
    if scenario is not None and "log.warmup" not in keys:
        refuse_uneven_sum(metric, [scenario.log.warmup])
    if not metrics:
        metrics = [metric] if has_setup or "setup" in keys else list(Figures.__annotations__)
        metrics = [*metrics, *(_breakdown_metrics(scenario, metric) if scenario else ())]
    if metric not in metrics:
        hint = suggest(str(metric), metrics) or f"; there are {', '.join(metrics)}"
        raise InputError(f"the summary has no {metric!r}{hint}")
    for key in by:
        if key not in keys:
            raise InputError(f"{key} is not varied; this study varies {', '.join(keys)}")


def _breakdown_metrics(scenario: Scenario, metric: str) -> list[str]:
    """The figures of groups and classes. If a trace names the classes, any name may be one."""
    owner, classes = str(metric).rpartition(".")[0], list(scenario.classes)
    if scenario.workload.class_column and not classes and owner not in ("", *scenario.groups):
        classes = [owner]
    return [*group_metrics(scenario.groups), *class_metrics(classes)]


def _check(study: StudyRuns, metric: str, by: Sequence[str], against: str | None) -> None:
    if study.runs.empty:
        raise InputError("no run of this study has finished; run its command again")
    check_question(metric, by, study.keys, study.metrics)
    if lineup := study.design.lineup:
        refuse_unlike_costs(metric, lineup.repriced)
        require_controllers(study, [] if against is None else [against])
    elif against is not None:
        study.setting(against)
        if by:
            raise InputError("give by or against, not both: a setting lies in only one group")


def refuse_unlike_costs(metric: str, repriced: Mapping[str, Sequence[str]]) -> None:
    """Raise InputError if `metric` is `cost_j` and a controller has prices of its own."""
    for label, keys in repriced.items() if figure_of(metric) == "cost_j" else ():
        raise InputError(
            f"the controller {label} sets {keys[0]}, which defines cost_j, so its cost cannot be "
            "compared with the others'; compare energy_ratio and mean_delay_s, or give the price "
            "to the policy in control.params"
        )


def require_controllers(contest: StudyRuns, labels: Iterable[str]) -> None:
    """Raise InputError unless each label is that of a controller that took part."""
    lineup = contest.design.lineup
    assert lineup is not None
    for label in (label for label in labels if label not in lineup.controllers):
        if label in lineup.left_out:
            raise InputError(f"{label} was left out: {lineup.left_out[label]}")
        known = lineup.controllers
        hint = suggest(str(label), known) or f"; there are {', '.join(known)}"
        raise InputError(f"no controller is labelled {label!r}{hint}")
