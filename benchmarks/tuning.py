"""`tune` against a grid of 12 intervals and 100 replications, on `quickstart`.

The searches run on seeds of their own. Each answer is then run on the grid's seeds, so the
comparison is paired, and leans towards the grid, whose best was picked on those very seeds.
"""

import warnings
from collections.abc import Iterator

import numpy as np

import d2dsim
from benchmarks.harness import Figure, show

INTERVAL = "control.interval"
LOW, HIGH, GRID_POINTS, REPLICATIONS, SEARCHES = 1.0, 50.0, 12, 100, 5


def mean_energies(scenario: d2dsim.Scenario, intervals: list[float]) -> dict[float, float]:
    runs = d2dsim.sweep(scenario, {INTERVAL: intervals}, replications=REPLICATIONS).runs
    return runs.groupby(INTERVAL)["energy_ratio"].mean().to_dict()


def measure() -> Iterator[Figure]:
    scenario = d2dsim.Scenario.load("quickstart")
    grid = mean_energies(scenario, np.geomspace(LOW, HIGH, GRID_POINTS).tolist())
    best = min(grid, key=grid.get)
    with warnings.catch_warnings(action="ignore", category=d2dsim.ResultWarning):
        seeds = range(scenario.seed + 1, scenario.seed + 1 + SEARCHES)
        searches = [d2dsim.tune(scenario.replace({"seed": seed}), LOW, HIGH) for seed in seeds]
    found = mean_energies(scenario, sorted({search.interval for search in searches}))
    excess = [100 * (found[search.interval] / grid[best] - 1) for search in searches]
    answers = ", ".join(
        f"{s.interval:g} s {e:+.2f}%" for s, e in zip(searches, excess, strict=True)
    )
    name = f"tune's energy over the grid's, worst of {SEARCHES} searches"
    yield Figure(name, max(excess), "%", at_most=0.5, detail=f"grid {best:.2g} s; {answers}")
    runs = [search.runs for search in searches]
    share = max(runs) / (GRID_POINTS * REPLICATIONS)
    yield Figure("tune's runs over the grid's, the most", share, at_most=0.25, detail=f"{runs}")


if __name__ == "__main__":
    show(measure())
