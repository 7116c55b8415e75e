"""The standard contest: fixed scenarios and seeds, run as one result in one folder.

Any change to the scenarios' files, the seeds, the intervals or the controllers needs a new
`VERSION`.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from d2dsim.common.findings import warn_of
from d2dsim.common.paths import user_path
from d2dsim.common.registry import BASELINES
from d2dsim.errors import InputError
from d2dsim.records.folder import (
    FORMAT_VERSION,
    JOURNAL,
    MANIFEST,
    kind_of_results,
    lock_folder,
    read_json,
    refuse_foreign,
    remove_files,
    write_json,
)
from d2dsim.records.migration import STANDARD_METHOD, standard_manifest
from d2dsim.records.replacement import INCOMING, place_to_resume, place_to_start, publish, settle
from d2dsim.scenario import Scenario
from d2dsim.study import folder
from d2dsim.study.contests.entrants import MATCHING_ON_ARRIVAL, baseline_names, entrants_of
from d2dsim.study.contests.planning import ContestPlan
from d2dsim.study.contests.standings import TABLES, Standings, scenario_names
from d2dsim.study.execution.cluster import dismiss_workers
from d2dsim.study.loading import open_standings
from d2dsim.version import __version__

__all__ = ["STANDARD", "standard_contest", "standard_scenarios"]

STANDARD, VERSION = "standard", 2
SCENARIOS = (
    "d2d",
    "vehicles",
    "edge-server",
    "many-servers",
    "three-tiers",
    "cameras",
    "applications",
)
BUILT_IN = ("queue-aware", "matching-wmmse", MATCHING_ON_ARRIVAL, "greedy-wmmse", *BASELINES)
#: Seconds. The shortest is about the silence of one epoch. Each scenario's own must be among them.
INTERVALS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, math.inf)
REPLICATIONS, METRIC = 10, "cost_j"


def standard_scenarios() -> dict[str, Scenario]:
    """The standard contest's scenarios. Tune a controller on them with a `seed` of your own."""
    files = Path(__file__).with_name(f"standard-{VERSION}")
    return {name: Scenario.load(files / f"{name}.toml") for name in SCENARIOS}


def standard_contest(
    controllers: Any,
    baselines: bool | Iterable[str],
    replications: int | None,
    against: str | None,
    floor: bool | None,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Callable[[float, float], None] | None = None,
    **options: Any,
) -> Standings:
    """See `contest`. Each scenario is a contest of its own, in a folder of its name in `out`."""
    path = None if out is None else user_path(out).resolve()
    if isinstance(baselines, Iterator):  # every scenario reads it
        baselines = list(baselines)
    seeds = REPLICATIONS if replications is None else replications
    plans = {}
    counts: dict[str, tuple[float, float]] = {}
    for name, base in (scenarios := standard_scenarios()).items():
        entrants = entrants_of(base, controllers, baseline_names(baselines, base, BUILT_IN))
        plans[name] = ContestPlan(
            base,
            entrants,
            over={},
            intervals=INTERVALS,
            replications=seeds,
            metric=METRIC,
            against=against,
            floor=floor,
            lenient=True,
            search=True,
            out=path and path / name,
            overwrite=overwrite,
            progress=progress and partial(_tell_of_all, progress, counts, len(scenarios), name),
            **options,
        )
    for entrant in (each for each in entrants if not each.baseline):
        if keys := entrant.advantages():
            raise InputError(
                f"the controller {entrant.label} sets {keys[0]}, but the standard contest's "
                "networks are fixed"
            )
        if all(reasons := [plan.left_out.get(entrant.label) for plan in plans.values()]):
            raise InputError(f"the controller {entrant.label}: {reasons[0]}")
    manifest = _manifest(plans, int(seeds), against)
    if path is None:
        standings = Standings(manifest, {name: plan.run() for name, plan in plans.items()}, None)
    else:
        standings = _run_in(path, plans, manifest, overwrite)
    warn_of(standings.findings(), stacklevel=3)
    return standings


def _tell_of_all(
    progress: Callable[[float, float], None],
    counts: dict[str, tuple[float, float]],
    scenarios: int,
    scenario: str,
    done: float,
    total: float,
) -> None:
    """Count the runs of all scenarios. One that has not begun is taken to need the mean so far."""
    counts[scenario] = done, total
    all_done, planned = map(sum, zip(*counts.values(), strict=True))
    progress(all_done, round(planned * scenarios / len(counts)))


def _manifest(plans: Mapping[str, ContestPlan], seeds: int, against: str | None) -> dict[str, Any]:
    entered = [each.setting for plan in plans.values() for each in plan.variants.values()]
    return {
        "kind": "study",
        "format_version": FORMAT_VERSION,
        "d2dsim_version": __version__,
        "method": STANDARD_METHOD,
        "version": VERSION,
        "scenarios": list(plans),
        "built_in": list(BUILT_IN),
        "standard_seeds": REPLICATIONS,
        "request": {
            "controllers": [f"{setting.label} {setting.fingerprint}" for setting in entered],
            "seeds": seeds,
            "against": against,
        },
        # Only these scenarios' folders are known to answer the request.
        "ended": [],
    }


def _run_in(
    out: Path, plans: Mapping[str, ContestPlan], manifest: dict[str, Any], overwrite: bool
) -> Standings:
    """Hold the folder's lock throughout. With `overwrite`, the old stays until all has finished."""
    former = standard_manifest(out)
    if not former:
        refuse_foreign(out)
    with lock_folder(out):
        _refuse_other_results(out)
        for name in plans:  # the workers of a command that was killed
            dismiss_workers(out / name)
            dismiss_workers(out / INCOMING / name)
        settle(out, _clear)
        if overwrite and former:
            write_json(out / MANIFEST, former)
        place = place_to_start(out) if overwrite else _place_to_carry_on(out, manifest, former)
        if not manifest["ended"]:
            remove_files([place / name for name in TABLES], place)
        write_json(place / MANIFEST, manifest)
        contests = {}
        for name, plan in plans.items():
            plan.runner.move_to(place / name)
            contests[name] = plan.run()
            if name not in manifest["ended"]:
                manifest["ended"].append(name)
                write_json(place / MANIFEST, manifest)
        standings = Standings(manifest, contests, place)
        standings.write(place)
        if place == out:
            return standings
        if not standings.finished:
            folder.warn_of_failed_replacement(out, place)
            return standings
        publish(out, _clear)
        return open_standings(out, manifest)


def _refuse_other_results(out: Path) -> None:
    is_other_study = (out / JOURNAL).exists() or folder.method_in(out) not in ("", STANDARD_METHOD)
    if kind_of_results(out) == "run" or is_other_study:
        raise InputError(f"{out} holds other results; choose another folder")


def _place_to_carry_on(out: Path, manifest: dict[str, Any], former: dict[str, Any] | None) -> Path:
    """Where the missing runs go. `manifest` gains the scenarios that have already ended there."""

    def is_compatible(stored: Mapping[str, Any]) -> bool:
        return all(stored.get(key) == manifest[key] for key in ("d2dsim_version", "version"))

    def likeness(stored: Mapping[str, Any]) -> float:
        if not is_compatible(stored):
            return 0
        there, here = (set(side["request"]["controllers"]) for side in (stored, manifest))
        return 1 + len(there & here)

    place = place_to_resume(out, likeness)
    stored = folder.manifest_to_resume(place) or former
    if stored and not is_compatible(stored):
        raise InputError(
            f"{out} holds standard contest {stored.get('version')} of d2dsim "
            f"{stored.get('d2dsim_version')}, whose runs may differ from today's; {folder.AFRESH}"
        )
    if stored and stored.get("request") == manifest["request"]:
        manifest["ended"] = scenario_names(stored, "ended")
    return place


def _clear(out: Path) -> None:
    """Remove all that a standard contest wrote, and leave any other file."""
    try:
        names = scenario_names(read_json(out / MANIFEST), "scenarios")
    except InputError:
        names = list(SCENARIOS)
    for name in names:
        folder.clear(out / name)
        remove_files([out / name / ".lock"], out)
    remove_files([*(out / name for name in TABLES), out / MANIFEST], out)
