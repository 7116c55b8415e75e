"""Opening stored results."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from d2dsim.common.paths import user_path
from d2dsim.errors import InputError
from d2dsim.records import Run
from d2dsim.records.folder import JOURNAL, MANIFEST, read_manifest, results_in
from d2dsim.records.migration import STANDARD_METHOD, journal_upgrade, standard_manifest
from d2dsim.records.run import open_run
from d2dsim.study.contests.standings import Standings, scenario_names
from d2dsim.study.design import Design, Role
from d2dsim.study.journal import read_journal
from d2dsim.study.results import Contest, Study, study_of
from d2dsim.study.settings import MOST_RUNS

__all__ = ["load", "open_standings"]


def load(path: str | os.PathLike[str]) -> Run | Study | Standings:
    """Open the results that are stored in a folder, as a `Run` or a `Study`.

    The folder of a standard contest opens as `Standings`.

    They need not be finished. Nothing in the folder is unpickled or executed, so it is safe to open
    results that somebody sent you. To read a scenario file, use `Scenario.load`.

    Raises InputError if it holds neither, is damaged, or is in a newer format.

    Example:
        >>> run = d2dsim.simulate("quickstart", out="runs/first")
        >>> d2dsim.load("runs/first").summary == run.summary
        True
    """
    place = results_in(user_path(path))
    manifest = standard_manifest(place) or read_manifest(place)
    if manifest["kind"] != "study":
        return open_run(place)
    opener = open_standings if manifest.get("method") == STANDARD_METHOD else _open_study
    try:
        return opener(place.resolve(), manifest)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(
            f"{place / MANIFEST} is damaged; restore it, or run the study again with --overwrite"
        ) from None


def open_standings(place: Path, manifest: Mapping[str, Any]) -> Standings:
    """The standard contest in `place`, with the scenarios that its manifest says have ended."""
    contests = {}
    for name in scenario_names(manifest, "ended"):
        part = load(place / name)
        if not isinstance(part, Contest):
            raise InputError(f"{place / name} no longer holds its part of the contest")
        contests[name] = part
    return Standings(manifest, contests, place)


def _open_study(place: Path, manifest: Mapping[str, Any]) -> Study:
    entries, damaged, _ = read_journal(place / JOURNAL, journal_upgrade(manifest))
    if damaged:
        raise InputError(
            f"{place / JOURNAL} is damaged at line {damaged[0]}; "
            "run the study's command again to redo the runs that it lost"
        )
    design = Design.from_manifest(manifest)
    run = [setting for setting in design.settings if setting.role is not Role.FLOOR]
    study = study_of(design, entries, place)
    parts = [study, study.trials, *(alternative.study for alternative in study.alternatives)]
    is_sound = (
        isinstance(design.method, str)
        and isinstance(design.metric, str)
        and all(len(setting.replications) <= MOST_RUNS for setting in design.settings)
        and sum(len(setting.replications) for setting in run) <= MOST_RUNS
        and all(set(s.values) == set(part.keys) for part in parts for s in part.settings)
        and all(set(s.values) <= set(design.keys) for s in design.with_role(Role.FLOOR))
    )
    if not is_sound:
        raise ValueError("the manifest contradicts itself")
    return study
