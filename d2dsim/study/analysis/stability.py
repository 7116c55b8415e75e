"""Whether a setting's backlogs stay finite, judged from all its replications together."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from d2dsim.records.caveats import has_steady_load, overloads_itself
from d2dsim.records.manifest import flat_keys
from d2dsim.study.analysis.statistics import mean_interval
from d2dsim.study.base import StudyRuns
from d2dsim.study.design import Setting

__all__ = ["backlog_fault", "grows", "keys_of", "stability", "unstable_word"]

#: The most often that a steady run is flagged, and that this may mark a steady setting.
_FALSE_ALARMS = 0.05
# Queues that start empty grow for a while in any network, and the sum over its nodes shows that
# the more, the more nodes there are. Ten M/M/1 queues at a load of 1 reach about 0.7.
_MATERIAL_GROWTH, _AT_NODES = 0.5, 10
_NORMAL_99 = 2.326
# A policy that keeps a CPU full places a load of just 1 on it, with very little noise.
_MATERIAL_LOAD = 1.02
#: The degrees of freedom of a run's `placed_load_error`.
_FREEDOM = 9


def stability(study: StudyRuns) -> dict[str, bool | None]:
    """Whether each setting is stable, by its label; None if its runs cannot tell."""
    summaries: dict[str, list[dict[str, Any]]] = {setting.label: [] for setting in study.settings}
    for setting, entry in study.entries():
        summaries[setting.label].append(entry.whole)
    scenario = study.design.scenario
    return {s.label: _is_stable(summaries[s.label], s, scenario) for s in study.settings}


def _is_stable(
    summaries: Iterable[Mapping[str, Any]], setting: Setting, scenario: Mapping[str, Any]
) -> bool | None:
    from scipy.special import bdtrc

    runs = [summary for summary in summaries if summary.get("nodes_overloaded") is not None]
    if not runs:
        return None
    flagged = sum(run["nodes_overloaded"] > 0 for run in runs)
    if flagged and bdtrc(flagged - 1, len(runs), _FALSE_ALARMS) <= _FALSE_ALARMS * (1 + 1e-9):
        return False
    keys = keys_of(setting, scenario)
    if not all(has_steady_load(run, keys) for run in runs):
        return True
    all_local = not any(run["tasks_offloaded"] for run in runs)
    drops = any(run["tasks_dropped"] for run in runs)
    if not drops and ((all_local and any(map(overloads_itself, runs))) or _beyond_capacity(runs)):
        return False
    growth = np.array([run["backlog_growth"] for run in runs])
    # Growth is in units of its chance spread, so a few runs need not estimate that themselves.
    clear = growth.mean() * math.sqrt(len(runs)) > _NORMAL_99 or mean_interval(growth, 0.98).low > 0
    return not (clear and grows(runs, setting, scenario))


def _beyond_capacity(runs: Sequence[Mapping[str, Any]]) -> bool:
    """Whether the runs together show, at the 1% level, more work placed on a CPU than it can do."""
    from scipy.special import stdtrit

    loads = np.array([run["placed_load"] for run in runs], dtype=float)
    if not loads.mean() > _MATERIAL_LOAD:
        return False
    error = math.hypot(*(run["placed_load_error"] for run in runs)) / len(runs)
    within_runs = loads.mean() - 1 > stdtrit(_FREEDOM * len(runs), 0.99) * error
    return bool(within_runs or mean_interval(loads, 0.98).low > 1)


def grows(
    summaries: Sequence[Mapping[str, Any]], setting: Setting, scenario: Mapping[str, Any]
) -> bool:
    """Whether under a steady load the runs' mean growth is material, be it chance or not."""
    keys = keys_of(setting, scenario)
    if not (summaries and all(has_steady_load(run, keys) for run in summaries)):
        return False
    scale = math.sqrt(max(1, _nodes(keys) / _AT_NODES))
    return bool(np.mean([run["backlog_growth"] for run in summaries]) > _MATERIAL_GROWTH * scale)


def unstable_word(study: StudyRuns) -> str:
    """The mark of a setting that is not stable.

    It is "unstable" only under a steady load. Under any other, a backlog may be that of a peak.
    """
    keys = {setting.label: keys_of(setting, study.design.scenario) for setting in study.settings}
    ended = ((keys[s.label], entry.whole) for s, entry in study.entries() if not entry.error)
    steady = all(has_steady_load(summary, own) for own, summary in ended)
    return "unstable" if steady else "not cleared"


def backlog_fault(study: StudyRuns) -> str:
    """What is wrong with a setting that is not stable, as a clause."""
    if unstable_word(study) == "unstable":
        return "backlogs grow"
    return "the backlog had not cleared when arrivals stopped"


def keys_of(setting: Setting, scenario: Mapping[str, Any]) -> dict[str, Any]:
    """The dotted keys under which a setting ran. A baseline has None for those that it left."""
    values = setting.values.items()
    return flat_keys(scenario) | {k: v for k, v in values if v is not None or not setting.baseline}


def _nodes(keys: Mapping[str, Any]) -> int:
    counts = [keys[f"groups.{name}.count"] or 0 for name in keys.get("groups", ())]
    return int(sum(counts) or keys["network.nodes"])
