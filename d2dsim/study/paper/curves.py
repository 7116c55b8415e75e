"""Repeating the paper's experiments over many random networks."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

from d2dsim.common.checks import whole_number
from d2dsim.errors import StudyWarning
from d2dsim.optimize import warm_up
from d2dsim.optimize.solving import OPTIMIZERS
from d2dsim.study.analysis.statistics import mean_interval
from d2dsim.study.execution.workers import parallel_map
from d2dsim.study.paper.experiments import EXPERIMENTS, Row, run_experiment

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["CURVE", "ENERGIES", "run_paper", "summarize_paper"]

#: The columns that tell one curve from another.
CURVE = ["experiment", "circuit_power_w", "antennas", "optimizer", "statistic"]
ENERGIES = ["total", "communication", "computation"]
MOST_INSTANCES = 10_000


def run_paper(
    instances: int = 100,
    seed: int = 0,
    *,
    workers: int | None = None,
    progress: Callable[[float, float], None] | None = None,
) -> pd.DataFrame:
    """Run the four experiments on `instances` networks each. Results do not depend on `workers`.

    Returns a row for each network, curve and `x`, the quantity that the experiment is named after.
    `statistic` is "mean" or "best" of ten starts, or "exact" where nothing is random. `unproved`
    is the share of NLIP plans that rest on an allocation not proved optimal.
    """
    import pandas as pd

    instances = whole_number("instances", instances, 2, MOST_INSTANCES)
    seed = whole_number("seed", seed, 0, 2**63)
    for optimizer in OPTIMIZERS:
        warm_up(optimizer)
    # The experiments take turns, since their times differ and the time left goes by the pace.
    jobs = [(name, seed, instance) for instance in range(instances) for name in EXPERIMENTS]
    results = parallel_map(_run_job, jobs, workers=workers, progress=progress)
    rows = [row for result in results for row in result]
    table = pd.DataFrame(sorted(rows, key=lambda row: list(EXPERIMENTS).index(row["experiment"])))
    if table["unproved"].any():
        message = "some NLIP allocations were not proved optimal; see the column 'unproved'"
        warnings.warn(message, StudyWarning, stacklevel=2)
    return table


def summarize_paper(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each point of `run_paper`'s curves: means over networks, with 95% intervals."""
    points = table.pivot(index=[*CURVE, "x"], columns="instance")
    summary = points.index.to_frame(index=False)
    for energy in ENERGIES:
        interval = mean_interval(points[f"{energy}_j"].to_numpy(float))
        for suffix, values in zip(("j", "low_j", "high_j"), interval, strict=True):
            summary[f"{energy}_{suffix}"] = values
    summary["links"] = points["links"].mean(axis=1).to_numpy()
    summary["instances"] = table["instance"].nunique()
    return summary


def _run_job(job: tuple[str, int, int]) -> list[Row]:
    return run_experiment(*job)
