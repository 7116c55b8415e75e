"""Sweeps: a grid of settings, each run on the same seeds."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from d2dsim.common.checks import whole_number
from d2dsim.errors import InputError
from d2dsim.scenario import Scenario
from d2dsim.scenario.scenario import ScenarioSource, as_scenario
from d2dsim.study.analysis.caveats import run_findings
from d2dsim.study.analysis.sensitivity import RULES
from d2dsim.study.design import Change, Role
from d2dsim.study.floors import plan_floors
from d2dsim.study.labels import ALL_LOCAL, INTERVAL, NEVER
from d2dsim.study.results import Study
from d2dsim.study.runner import Runner
from d2dsim.study.settings import (
    MOST_RUNS,
    TRIGGER_KEYS,
    Variant,
    Variants,
    grid,
    refuse_too_many,
)

__all__ = ["compare", "interval_runner", "sweep"]

_NO_CONTROL = {"control.optimizer": "local", "control.policy": None}
_NO_TRIGGERS = dict.fromkeys(f"control.{name}" for name in TRIGGER_KEYS)


def sweep(
    scenario: ScenarioSource,
    vary: Mapping[str, Iterable[Any]],
    *,
    replications: int = 30,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    traces: bool = False,
    overwrite: bool = False,
    checkpoint_every: float | str = 60.0,
    progress: Callable[[float, float], None] | None = None,
) -> Study:
    """Run a scenario at every combination of some keys' values, and return a `Study`.

    Each combination is a *setting*. All settings run on the same seeds, so that their differences
    are paired. A run that fails gives a warning and a row of `Study.failures`. Raises InputError,
    before any run, for an invalid setting, too large a study, or a folder with other results.

    Args:
        scenario: a `Scenario`, the path of a TOML file, or the name of a shipped scenario.
        vary: a dictionary from dotted keys to the values that each takes.
        replications: the number of seeds.
        out: a folder in which each result is stored as it comes. A second call with the same
            folder does only the missing runs.
        workers: the number of local processes. The default is one for each core, and 0 runs
            everything in this process.
        scheduler: the address of a Dask scheduler, or a Dask Client, to run on instead.
        traces: also keep every run's tables in `out`, for `Study.run`.
        overwrite: replace other results that are in `out`.
        checkpoint_every: the seconds of wall time between the checkpoints of a run.
        progress: a function that is called with the number of runs done and the number in all.

    Example:
        >>> vary = {"network.nodes": [4, 8], "control.interval": ["5 s", "20 s"]}
        >>> d2dsim.sweep("quickstart", vary, replications=2, workers=0)
        <Study 'quickstart': 4 settings, 8 runs>
    """
    base = as_scenario(scenario)
    points = grid(base, vary)
    runner = Runner(
        base,
        list(vary),
        "sweep",
        out=out,
        workers=workers,
        scheduler=scheduler,
        traces=traces,
        overwrite=overwrite,
        checkpoint_every=checkpoint_every,
        progress=progress,
    )
    seeds = _seeds(replications)
    refuse_too_many(len(points) * len(seeds))
    variants = [variant.but(replications=seeds) for variant in runner.variants.make_all(points)]
    with runner:
        runner.fill(variants)
        study = runner.finish()
    study.warn(run_findings(study))
    return study


def compare(
    scenario: ScenarioSource,
    intervals: Iterable[Any],
    *,
    replications: int = 30,
    sensitivity: bool = False,
    floor: bool | None = None,
    **options: Any,
) -> Study:
    """Compare intervals between epochs, to learn how often to plan the links again.

    This is a sweep of `control.interval` that adds two baselines: "never", which keeps one plan for
    the whole run, and "all local", which offloads nothing. It returns a `Study`, and raises
    InputError as `sweep` does.

    Args:
        scenario: a `Scenario`, the path of a TOML file, or the name of a shipped scenario.
        intervals: seconds, or text such as "500 ms".
        replications: the number of seeds.
        sensitivity: repeat everything under each other value of three modelling rules, and at
            twice the duration. `Study.sensitivity` then says whether the answer holds.
        floor: whether to compute each replication's `long_run_bound`. By default it is computed
            unless the network is so large that this is slow.
        options: `out`, `workers`, `scheduler`, `traces` and the others of `sweep`.

    Example:
        >>> study = d2dsim.compare("quickstart", [5, 60], replications=3, floor=False, workers=0)
        >>> study.compare()[["setting", "mean", "best"]].round(1)
             setting  mean   best
        0        5 s   0.7   True
        1      1 min   0.9  False
        2      never   0.9  False
        3  all local   1.0  False
    """
    runner = interval_runner(scenario, "sweep", **options)
    points, seeds = grid(runner.variants.base, {INTERVAL: intervals}), _seeds(replications)

    def with_baselines(
        maker: Variants, points: Sequence[Mapping[str, Any]] = points
    ) -> list[Variant]:
        variants = sorted(maker.make_all(points), key=lambda each: each.setting.values[INTERVAL])
        if variants[-1].setting.label != NEVER:
            variants.append(maker.make({INTERVAL: NEVER} | _NO_TRIGGERS, baseline=NEVER))
        variants.append(maker.make(_NO_CONTROL, baseline=ALL_LOCAL))
        return [variant.but(replications=seeds) for variant in variants]

    # Making thousands of settings is slow, so one stands for all where there may be too many.
    runs = (len(points) + 2) * len(seeds)
    if runs * (2 + sum(map(len, RULES.values())) if sensitivity else 1) > MOST_RUNS:
        trial = runner.variants.under({})
        sample = [
            next((point for point in points if point[INTERVAL] in (NEVER, math.inf)), points[0])
        ]
        settings = len(points) - 1 + len(with_baselines(trial, sample))
        tried = _repeats(trial, lambda each: with_baselines(each, sample))[0] if sensitivity else ()
        refuse_too_many(settings * len(seeds) * (1 + sum(not each.obstacle for each in tried)))
    variants = with_baselines(runner.variants)
    changes, repeats = _repeats(runner.variants, with_baselines) if sensitivity else ([], [])
    floors, obstacles = plan_floors(variants[-1:], [], floor)
    runner.describe(changes=changes, floor_obstacles=obstacles)
    with runner:
        runner.fill([*variants, *repeats, *floors])
        study = runner.finish()
    study.warn(study.findings())
    return study


def interval_runner(source: ScenarioSource, method: str, **options: Any) -> Runner:
    """A Runner that varies the interval. Raises InputError if the scenario holds no epochs."""
    from d2dsim.running.user_code import kind_of_control, policy_of

    scenario = as_scenario(source)
    if not scenario.control.entry.offloads:
        raise InputError(
            'control.optimizer is "local", which holds no epochs, so the interval changes '
            "nothing; choose another optimiser"
        )
    if not kind_of_control(scenario, policy_of(scenario)).holds_epochs:
        remedy = 'choose a planner, such as control.policy = "matching-wmmse"'
        if scenario.radio.link_rate is not None:
            remedy = "under radio.link_rate there are no links to plan, so try a contest instead"
        elif scenario.control.policy == "queue-aware":
            remedy = 'set control.params.links = "planned" to have it plan links at epochs'
        raise InputError(
            "this control.policy only routes tasks and holds no epochs, so the interval changes "
            f"nothing; {remedy}"
        )
    return Runner(scenario, [INTERVAL], method, **options)


def _seeds(replications: int) -> range:
    return range(whole_number("replications", replications, 1, MOST_RUNS))


def _repeats(
    maker: Variants, make: Callable[[Variants], list[Variant]]
) -> tuple[list[Change], list[Variant]]:
    """Each other value of each rule, and twice the duration; and the variants under those."""
    base = maker.base
    wanted: list[tuple[str, Any]] = [
        (key, value) for key, values in RULES.items() for value in values if value != base.get(key)
    ]
    wanted.append(("duration", base.duration and 2 * base.duration))
    changes, repeats = [], []
    for number, (key, value) in enumerate(wanted):
        try:
            if key == "duration":
                _require_more_tasks(base)
            variants = make(maker.under({key: value}))
        except InputError as error:
            changes.append(Change(key, value, str(error)))
        else:
            changes.append(Change(key, value))
            repeats += [variant.but(role=Role.REPEAT, change=number) for variant in variants]
    return changes, repeats


def _require_more_tasks(scenario: Scenario) -> None:
    """Raise InputError unless tasks would go on arriving for twice the duration."""
    from d2dsim.world.world import World

    if scenario.workload.arrivals == "batch":
        raise InputError("a batch arrives all at once, so it cannot be doubled")
    if scenario.workload.arrivals == "trace":
        end = World(scenario.replace({"duration": None})).workload.closes_at
        if scenario.duration is None or end < 2 * scenario.duration:
            raise InputError(
                f"the trace ends at {end:g} s, so it cannot be doubled; to test this, set "
                "duration to at most half of that"
            )
