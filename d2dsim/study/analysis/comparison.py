"""The table that sets a study's settings side by side."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.common.checks import suggest
from d2dsim.errors import InputError
from d2dsim.records.figures import Figures
from d2dsim.records.groups import figure_of, group_metrics
from d2dsim.scenario import Scenario
from d2dsim.study.analysis.gaps import floor_columns
from d2dsim.study.analysis.samples import is_skewed, refuse_uneven_sum, samples_of
from d2dsim.study.analysis.stability import stability
from d2dsim.study.analysis.statistics import MeanInterval, compare_paired
from d2dsim.study.base import StudyRuns
from d2dsim.study.labels import INTERVAL
from d2dsim.study.settings import Setting

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "MORE_IS_BETTER",
    "best_intervals",
    "check_question",
    "comparison_table",
    "groups_of",
    "pooled_ratios",
    "unstable",
]

MORE_IS_BETTER = (
    "offloaded_share",
    "energy_fairness",
    "lifetime_s",
    "tasks_completed",
    "tasks_offloaded",
)
#: Means that are shown beside any metric, so that no setting looks good at a hidden price.
_ALONGSIDE = ("p95_delay_s", "lost_share", "dropped_share")
_ESTIMATES = [f"{name}{end}" for name in ("mean", "difference") for end in ("", "_low", "_high")]


def groups_of(settings: Sequence[Setting], by: Sequence[str]) -> list[list[Setting]]:
    """The settings, gathered by their values of the keys `by`."""
    groups: dict[tuple[Any, ...], list[Setting]] = {}
    for setting in settings:
        groups.setdefault(tuple(setting.values[key] for key in by), []).append(setting)
    return list(groups.values())


def comparison_table(
    study: StudyRuns,
    metric: str,
    by: Sequence[str] = (),
    against: str | None = None,
    confidence: float = 0.95,
    maximize: bool | None = None,
) -> pd.DataFrame:
    """See `Study.compare`."""
    import pandas as pd

    _check(study, metric, by, against)
    shown = [name for name in _ALONGSIDE if name in study.metrics]
    stable = stability(study)
    rows = {
        setting.label: {**setting.values, "setting": setting.label, "replications": 0}
        | dict.fromkeys(_ESTIMATES, math.nan)
        | {"best": False, "tied": False, "undecided": False}
        | {"stable": stable[setting.label], "baseline": setting.baseline}
        | dict.fromkeys([*shown, "pooled"], math.nan)
        for setting in study.settings
    }
    maximize = figure_of(metric) in MORE_IS_BETTER if maximize is None else maximize
    places = study.runs.groupby("setting").indices
    used = []
    for group in groups_of(study.settings, by):
        own = study.runs.iloc[[place for s in group for place in places.get(s.label, ())]]
        runs = _on_shared_seeds(samples_of(study, own, metric))
        if runs.empty:
            continue
        samples = runs.pivot(index="setting", columns="replication", values="sample")
        labels = [setting.label for setting in group if setting.label in samples.index]
        if against is not None and against not in labels:
            raise InputError(f"{against} has no {metric} to compare against")
        result = compare_paired(
            samples.loc[labels].to_numpy(float),
            confidence,
            maximize=maximize,
            reference=None if against is None else labels.index(against),
            skewed=is_skewed(metric),
            barred=[stable[label] is False for label in labels],
        )
        value = _with_exact_ratios(result.value) if metric == "energy_ratio" else result.value
        columns = dict(zip(_ESTIMATES, [*value, *result.difference], strict=True))
        used.append(runs)
        for index, label in enumerate(labels):
            rows[label] |= {name: column[index] for name, column in columns.items()}
            rows[label] |= {"best": index == result.best, "tied": bool(result.tied[index])}
            rows[label]["undecided"] = bool(result.undecided[index])
            rows[label]["replications"] = samples.shape[1]
    if used:
        for label, beside in (
            _beside(study, pd.concat(used), shown, metric).to_dict("index").items()
        ):
            rows[label] |= beside
    return pd.DataFrame(rows.values()).astype({"stable": "boolean"})


def unstable(table: pd.DataFrame) -> pd.Series:
    """Which rows of a comparison are known not to be stable."""
    return ~table["stable"].fillna(True).astype(bool)


def pooled_ratios(runs: pd.DataFrame) -> pd.Series:
    """For each setting, the energy of all its runs over all their local energy."""
    local = runs["local_j"].where(runs["energy_ratio"].notna())
    spent = (runs["energy_ratio"] * local).groupby(runs["setting"]).sum()
    return spent / local.groupby(runs["setting"]).sum()


def _on_shared_seeds(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs on those seeds where every setting that has any sample has one."""
    known, seeds = runs["sample"].notna().to_numpy(), runs["replication"].to_numpy()
    found, counts = np.unique(seeds[known], return_counts=True)
    shared = found[counts == len(set(runs["setting"].to_numpy()[known]))]
    return runs[known & np.isin(seeds, shared)]


def _beside(study: StudyRuns, runs: pd.DataFrame, shown: list[str], metric: str) -> pd.DataFrame:
    """For each setting, the columns that describe its runs and play no part in the ranking."""
    by_setting = runs.groupby("setting")
    table = by_setting[[name for name in (*shown, "window_s") if name in runs]].mean()
    if "local_j" in runs:
        table["pooled"] = pooled_ratios(runs)
    if "censored" in runs:
        table["censored"] = by_setting["censored"].sum()
    if "nodes_overloaded" in runs:
        table["overloaded_runs"] = runs["nodes_overloaded"].gt(0).groupby(runs["setting"]).sum()
    if metric == "energy_ratio" and len(study.floors):
        table = table.join(floor_columns(study, runs))
    return table


def _with_exact_ratios(value: MeanInterval) -> MeanInterval:
    """Computing locally has a ratio of 1 by definition, and not because the seeds are alike."""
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
        metrics = [*metrics, *group_metrics(scenario.groups if scenario else ())]
    if metric not in metrics:
        hint = suggest(str(metric), metrics) or f"; there are {', '.join(metrics)}"
        raise InputError(f"the summary has no {metric!r}{hint}")
    for key in by:
        if key not in keys:
            raise InputError(f"{key} is not varied; this study varies {', '.join(keys)}")


def _check(study: StudyRuns, metric: str, by: Sequence[str], against: str | None) -> None:
    if study.runs.empty:
        raise InputError("no run of this study has finished; run its command again")
    check_question(metric, by, study.keys, study.metrics)
    if against is not None:
        study.setting(against)
        if by:
            raise InputError("give by or against, not both: a setting lies in only one group")
