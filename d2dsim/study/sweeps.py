"""Sweeps: a grid of settings, each run on the same seeds."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from d2dsim.common.checks import whole_number
from d2dsim.errors import InputError
from d2dsim.scenario import Scenario
from d2dsim.scenario.classes import only_batches
from d2dsim.scenario.scenario import ScenarioSource, as_scenario
from d2dsim.study.analysis.caveats import run_findings
from d2dsim.study.analysis.sensitivity import RULES
from d2dsim.study.design import Change, Role, is_choice
from d2dsim.study.floors import plan_floors
from d2dsim.study.labels import (
    ALL_LOCAL,
    INTERVAL,
    KNOWLEDGE,
    NEVER,
    OPTIMIZER,
    POLICY,
    TRIGGERS_ONLY,
)
from d2dsim.study.references import plan_references
from d2dsim.study.results import Study
from d2dsim.study.runner import Runner
from d2dsim.study.settings import (
    MOST_RUNS,
    NO_TRIGGERS,
    Variant,
    Variants,
    grid,
    refuse_too_many,
    value_lists,
    with_one_knowledge,
)

__all__ = ["compare", "interval_runner", "sweep"]

_NO_CONTROL = {OPTIMIZER: "local", POLICY: None, "control.params": None}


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
        with_one_knowledge(base, points) if INTERVAL in vary else base,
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
    vary: Mapping[str, Iterable[Any]] | None = None,
    replications: int = 30,
    sensitivity: bool = False,
    floor: bool | None = None,
    references: bool | None = None,
    **options: Any,
) -> Study:
    """Compare intervals between epochs, to learn how often the controller should look again.

    This is a sweep of `control.interval` that adds two baselines: "never", which holds one epoch
    for the whole run, and "all local", which offloads nothing. It returns a `Study`. Raises
    InputError if the controller holds no epochs, and as `sweep` does.

    Args:
        scenario: a `Scenario`, the path of a TOML file, or the name of a shipped scenario.
        intervals: seconds, or text such as "500 ms".
        vary: other keys with their values, as in `sweep`. The intervals are compared at each.
        replications: the number of seeds.
        sensitivity: repeat everything under each other value of three modelling rules, and at
            twice the duration. `Study.sensitivity` then says whether the answer holds.
        floor: whether to compute each replication's `long_run_bound`. By default it is computed
            unless the network is so large that this is slow.
        references: whether to add rows for planning "on arrival" and for "queue-aware", which are
            never the best. By default they are added unless they are far slower than the rest.
        options: `out`, `workers`, `scheduler`, `traces` and the others of `sweep`.

    Example:
        >>> options = {"replications": 3, "floor": False, "references": False, "workers": 0}
        >>> study = d2dsim.compare("quickstart", [5, 60], **options)
        >>> study.compare()[["setting", "mean", "best"]].round(1)
             setting  mean   best
        0        5 s   0.7   True
        1      1 min   0.9  False
        2      never   0.9  False
        3  all local   1.0  False
    """
    base, seeds = as_scenario(scenario), _seeds(replications)
    columns = value_lists(base, {} if vary is None else vary)
    _check_vary(list(columns), sensitivity)
    tried = value_lists(base, columns | {INTERVAL: intervals})[INTERVAL]
    condition_keys = [key for key in columns if not is_choice(key)]
    conditions = grid(base, {key: columns[key] for key in condition_keys})
    others = grid(base, columns)
    runner = interval_runner(base, "sweep", others, **options)

    def with_baselines(maker: Variants, tried: Sequence[Any] = tried) -> list[Variant]:
        variants = _interval_variants(maker, others, tried)
        variants += [maker.make(_NO_CONTROL | each, baseline=ALL_LOCAL) for each in conditions]
        return [variant.but(replications=seeds) for variant in variants]

    # Making thousands of settings is slow, so one stands for all where there may be too many.
    runs = len(others) * (len(tried) + 2) * len(seeds)
    if runs * (2 + sum(map(len, RULES.values())) if sensitivity else 1) > MOST_RUNS:
        trial = runner.variants.under({})
        sample = [next((each for each in tried if each in (NEVER, math.inf)), tried[0])]
        settings = len(others) * (len(tried) - 1) + len(with_baselines(trial, sample))
        tested = (
            _repeats(trial, lambda each: with_baselines(each, sample))[0] if sensitivity else ()
        )
        refuse_too_many(settings * len(seeds) * (1 + sum(not each.obstacle for each in tested)))
    variants = with_baselines(runner.variants)
    changes, repeats = _repeats(runner.variants, with_baselines) if sensitivity else ([], [])
    floors, obstacles = plan_floors(variants[-len(conditions) :], condition_keys, floor)
    shown, runner.findings = plan_references(runner.variants, conditions, variants, references)
    variants += [variant.but(replications=seeds) for variant in shown]
    runner.describe(changes=changes, floor_obstacles=obstacles)
    with runner:
        runner.fill([*_by_condition(variants, condition_keys), *repeats, *floors])
        study = runner.finish()
    study.warn(study.findings())
    return study


def _check_vary(keys: Sequence[str], sensitivity: bool) -> None:
    if INTERVAL in keys:
        raise InputError(f"give {INTERVAL} as the intervals, and not in vary")
    for key in keys if sensitivity else ():
        if key in RULES or not is_choice(key):
            raise InputError(
                f"sensitivity tests one answer under changed rules, so it cannot go with varying "
                f"{key}; compare at one value of that key"
            )


def _interval_variants(
    maker: Variants, others: Sequence[Mapping[str, Any]], intervals: Sequence[Any]
) -> list[Variant]:
    """At each value of the `others`, a variant for each interval in rising order, and "never"."""
    made = maker.make_all([{**other, INTERVAL: each} for other in others for each in intervals])
    variants = []
    for number, other in enumerate(others):
        own = made[number * len(intervals) : (number + 1) * len(intervals)]
        variants += sorted(own, key=lambda each: each.setting.values[INTERVAL])
        last = variants[-1].setting
        if last.values[INTERVAL] < math.inf or last.label == TRIGGERS_ONLY:
            never = maker.make({**NO_TRIGGERS, **other, INTERVAL: NEVER})
            variants.append(never.but(baseline=True))
    return variants


def _by_condition(variants: Sequence[Variant], keys: Sequence[str]) -> list[Variant]:
    """The variants, with those that share their values of `keys` next to each other."""
    groups: dict[tuple[Any, ...], list[Variant]] = {}
    for variant in variants:
        groups.setdefault(tuple(variant.setting.values[key] for key in keys), []).append(variant)
    return [variant for group in groups.values() for variant in group]


def interval_runner(
    source: ScenarioSource, method: str, others: Sequence[Mapping[str, Any]] = ({},), **options: Any
) -> Runner:
    """A Runner that varies the interval at each of the points `others`, under one knowledge mode.

    Raises InputError if the scenario's controller holds no epochs, unless the controller is varied.
    """
    scenario = with_one_knowledge(as_scenario(source), others)
    if not others[0].keys() & {POLICY, OPTIMIZER, KNOWLEDGE}:
        _require_epochs(scenario)
    return Runner(scenario, [*others[0], INTERVAL], method, **options)


def _require_epochs(scenario: Scenario) -> None:
    from d2dsim.running.user_code import kind_of_control, policy_of

    if not scenario.control.entry.offloads:
        raise InputError(
            'control.optimizer is "local", which holds no epochs, so the interval changes '
            "nothing; choose another optimiser"
        )
    policy = policy_of(scenario)
    if kind_of_control(scenario, policy).holds_epochs:
        return
    if not policy.reads_state:
        raise InputError(
            "this control.policy reads no other node's state and holds no epochs, so the interval "
            "changes nothing; choose another policy"
        )
    remedy = 'set control.knowledge = "central" or "local"'
    if scenario.control.epochs_are_free:
        remedy += ", and give epochs a price such as control.epoch_energy"
    raise InputError(
        "this control.policy sees the network live and holds no epochs, so the interval changes "
        f"nothing; {remedy}"
    )


def _seeds(replications: int) -> range:
    return range(whole_number("replications", replications, 1, MOST_RUNS))


def _has_effect(rule: str, scenario: Scenario) -> bool:
    """Whether the scenario uses one of the `RULES`. If not, the answer would hold for no reason."""
    from d2dsim.running.user_code import kind_of_control, policy_of

    if scenario.why_unused(rule, just_set=True):
        return False
    return rule.startswith("radio.") or kind_of_control(scenario, policy_of(scenario)).plans


def _repeats(
    maker: Variants, make: Callable[[Variants], list[Variant]]
) -> tuple[list[Change], list[Variant]]:
    """The other values of the rules in use, twice the duration, and the variants under those."""
    base, first = maker.base, make(maker.under({}))
    compared = [variant.scenario for variant in first if not variant.setting.stands_apart]
    rules = [key for key in RULES if any(_has_effect(key, scenario) for scenario in compared)]
    wanted: list[tuple[str, Any]] = [
        (key, value) for key in rules for value in RULES[key] if value != base.get(key)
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

    if only_batches(scenario):
        raise InputError("a batch arrives all at once, so it cannot be doubled")
    if scenario.workload.arrivals == "trace":
        with warnings.catch_warnings(action="ignore"):  # the runs warn of rows after the duration
            replayed = World(scenario).workload.replayed
        assert replayed is not None
        end = replayed.trace.last_time
        if scenario.duration is None or end < 2 * scenario.duration:
            raise InputError(
                f"the trace ends at {end:g} s, so it cannot be doubled; to test this, set "
                "duration to at most half of that"
            )
