"""What it means when never re-optimising is best or tied: one epoch, for as long as the run."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from d2dsim.study.base import StudyRuns
from d2dsim.study.labels import INTERVAL
from d2dsim.study.settings import is_adaptive

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["crossings_on_one_plan", "meaning_of_never"]


def meaning_of_never(study: StudyRuns, table: pd.DataFrame) -> Iterator[str]:
    """A sentence for the conclusion, if "never" is best or tied in this ranking."""
    runs = _runs_on_one_plan(study, table)
    if runs.empty:
        return
    shortest, longest = runs["duration_s"].min(), runs["duration_s"].max()
    seconds = f"{longest:,.6g} s" if shortest == longest else f"{shortest:,.6g} to {longest:,.6g} s"
    if _fewest_crossings(runs) < 1:
        limit = ", which is too short for the nodes to get anywhere"
    elif runs["area_crossings"].eq(0).all():
        limit = " in which nobody moves, and says nothing of longer runs or moving nodes"
    else:
        limit = ", and says nothing of longer runs"
    yield f'Here "never" means one epoch for {seconds}{limit}.'


def crossings_on_one_plan(study: StudyRuns, table: pd.DataFrame) -> float:
    """How often the nodes crossed their area where "never" is best or tied; NaN if it is not."""
    runs = _runs_on_one_plan(study, table)
    return math.nan if runs.empty else _fewest_crossings(runs)


def _runs_on_one_plan(study: StudyRuns, table: pd.DataFrame) -> pd.DataFrame:
    """The runs of the best or tied settings that have neither an interval nor a trigger."""
    control, runs, labels = study.design.scenario["control"], study.runs, []
    if study.design.lineup and INTERVAL not in study.keys:  # each has an interval of its own
        labels = list(table.loc[table[INTERVAL] == math.inf, "setting"])
        runs = runs if control.get("cell_size") else runs[runs["epochs"] <= 1]
    else:
        for setting in map(study.setting, table.loc[table["tied"], "setting"]):
            varied = {key.removeprefix("control."): value for key, value in setting.values.items()}
            # The baseline keeps only those triggers that are varied.
            adapts = is_adaptive(varied if setting.baseline else control | varied)
            is_never = setting.values.get(INTERVAL) == math.inf
            labels += [setting.label] * (is_never and not adapts)
    return runs[runs["setting"].isin(labels)]


def _fewest_crossings(runs: pd.DataFrame) -> float:
    """The least mean of a setting in which something moves; NaN if there is none."""
    means = runs.groupby("setting")["area_crossings"].mean()
    return float(means[means > 0].min())
