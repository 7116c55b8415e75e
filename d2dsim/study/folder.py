"""A study's folder: what it holds, and whether a new request may carry on in it."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from d2dsim.common.findings import Finding, warn_of
from d2dsim.errors import InputError, RecoveryWarning
from d2dsim.records.folder import (
    JOURNAL,
    MANIFEST,
    is_report,
    kind_of_results,
    read_manifest,
    remove_files,
    write_json,
)
from d2dsim.records.manifest import flat_keys, other_numpy
from d2dsim.records.migration import STANDARD_METHOD
from d2dsim.records.replacement import place_to_resume, settle
from d2dsim.records.store import WINDOW_PAGES, clear_run
from d2dsim.scenario.identity import changes_in
from d2dsim.scenario.schema import CODE_KEYS
from d2dsim.study.design import Role
from d2dsim.study.journal import Entry, RunKey, read_journal, rewrite_journal
from d2dsim.study.labels import KNOWLEDGE
from d2dsim.study.settings import knowledge_in

__all__ = [
    "AFRESH",
    "JOURNAL",
    "MANIFEST",
    "TRACES",
    "WORK",
    "clear",
    "has_traces",
    "manifest_to_resume",
    "method_in",
    "place_for",
    "record",
    "recovery_findings",
    "remove_run",
    "run_folder",
    "stored_runs",
    "warn_of_failed_replacement",
]

#: Runs with all their tables, and the checkpoints of runs that keep none.
TRACES, WORK = "runs", "work"
_CONTEST_FIGURES = ("metric", "energy", "delay", "undone", "energy-delay", "delay-cdf")
_PRODUCTS = (
    "runs.csv",
    "comparison.csv",
    "comparison.tex",
    "sensitivity.csv",
    "energy.png",
    "energy.pdf",
    *(f"contest-{name}.pdf" for name in _CONTEST_FIGURES),
)
_RUN_NAME = re.compile(r"[0-9a-f]{12}_-?\d+")
AFRESH = "choose another folder, or pass --overwrite to replace it"


def run_folder(study: Path, key: RunKey, traces: bool) -> Path:
    """Where a run keeps its traces, or else its checkpoints."""
    fingerprint, replication = key
    return study / (TRACES if traces else WORK) / f"{fingerprint[:12]}_{replication}"


def place_for(path: Path, request: Mapping[str, Any]) -> Path:
    """Where in the locked folder the study whose manifest is `request` would carry on.

    Raises InputError if the folder holds a single run, a standard contest, or a newer format.
    """
    if kind_of_results(path) == "run":
        raise InputError(f"{path} holds a single run; choose another folder for the study")
    if method_in(path) == STANDARD_METHOD:
        raise InputError(f"{path} holds a standard contest; choose another folder for the study")
    settle(path, clear)

    def likeness(stored: Mapping[str, Any]) -> float:
        there, here = ({s["fingerprint"] for s in side["settings"]} for side in (stored, request))
        return 0 if _conflict(stored, request) else 1 + len(there & here)

    return place_to_resume(path, likeness)


def method_in(path: Path) -> str:
    """What made the study in `path`, such as "sweep"; "" if no manifest there can tell."""
    try:
        return str(read_manifest(path).get("method", ""))
    except InputError:
        return ""


def manifest_to_resume(path: Path) -> dict[str, Any] | None:
    """The manifest in `path`, if it has one. Raises InputError, with the remedy, if damaged."""
    try:
        return read_manifest(path) if (path / MANIFEST).exists() else None
    except InputError as error:
        raise InputError(f"{error}; {AFRESH}") from None


def stored_runs(path: Path, request: Mapping[str, Any]) -> dict[RunKey, Entry]:
    """The runs that `path` has for that study. Raises InputError if it holds another."""
    if not (stored := manifest_to_resume(path)):
        return {}
    try:
        conflict = _conflict(stored, request)
        if conflict:
            raise InputError(f"{path} holds {conflict}; {AFRESH}")
        _warn_of_changed_settings(stored, request)
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"{path / MANIFEST} is damaged; {AFRESH}") from None
    entries, damaged, torn = read_journal(path / JOURNAL)
    if damaged:
        message = f"{path / JOURNAL} had {len(damaged)} damaged line(s); those runs are done again"
        warnings.warn(message, RecoveryWarning, stacklevel=2)
    if damaged or torn:
        rewrite_journal(path / JOURNAL, entries.values())
    return entries


def recovery_findings(path: Path) -> list[Finding]:
    """Each time that the study in `path` went on under another NumPy. Warns if it does now."""
    stored = manifest_to_resume(path) or {}
    warn_of(changed := other_numpy(stored, path))
    earlier = map(Finding.from_dict, stored.get("findings", ()))
    return [*(each for each in earlier if each.kind is RecoveryWarning), *changed]


def remove_run(run: Path) -> None:
    """Remove what a run of a study wrote, and its folder unless other files are in it."""
    clear_run(run)
    (run / ".lock").unlink(missing_ok=True)
    with suppress(OSError):
        run.rmdir()


def _run_folders(path: Path) -> list[Path]:
    found = (run for name in (TRACES, WORK) for run in (path / name).glob("*"))
    return [run for run in found if _RUN_NAME.fullmatch(run.name) and run.is_dir()]


def _products(path: Path) -> list[Path]:
    pages = filter(is_report, [path / "report.html", *path.glob(WINDOW_PAGES)])
    return [*(path / name for name in _PRODUCTS), *pages]


def clear(path: Path) -> None:
    """Remove all that a study wrote, and leave any other file."""
    for run in _run_folders(path):
        remove_run(run)
        with suppress(OSError):
            run.parent.rmdir()
    remove_files([*_products(path), path / JOURNAL, path / MANIFEST], path)


def record(path: Path, manifest: Mapping[str, Any], more_runs: bool) -> None:
    """Write what the study now is, and remove the tables and pages that would not show it."""
    stored = read_manifest(path) if not more_runs and (path / MANIFEST).exists() else {}
    parts = ("settings", "metric", "changes", "floor_obstacles", "lineup", "tuning")
    if any(stored.get(part) != manifest[part] for part in parts):
        remove_files(_products(path), path)
    write_json(path / MANIFEST, manifest)


def warn_of_failed_replacement(out: Path, place: Path) -> None:
    """Say that the study in `place` has not replaced the one in `out`, and how to finish it."""
    message = (
        f"some runs failed, so {out} keeps its old study, and the new one waits in {place}; to "
        "finish it, run the command without --overwrite, leaving out any values that cannot be run"
    )
    warnings.warn(message, RecoveryWarning, stacklevel=4)


def has_traces(path: Path, key: RunKey) -> bool:
    """Whether the study at `path` holds the traces of this run, finished and whole."""
    from d2dsim.running.driver import whole_run

    try:
        return whole_run(run_folder(path, key, traces=True)) is not None
    except InputError:
        return False


def _conflict(stored: Mapping[str, Any], request: Mapping[str, Any]) -> str:
    if stored["d2dsim_version"] != request["d2dsim_version"]:
        return (
            f"a study made by d2dsim {stored['d2dsim_version']}, whose runs may differ from today's"
        )
    if stored["method"] != request["method"]:
        return f"the results of {stored['method']}"
    dropped = [key for key in stored["keys"] if key not in request["keys"]]
    if dropped:
        return f"a study that varies {dropped[0]}"
    # A study of intervals writes down the knowledge that any other study leaves to its default.
    scenarios = stored["scenario"], request["scenario"]
    old, new = (flat_keys(each) | {KNOWLEDGE: knowledge_in(each)} for each in scenarios)
    old_inputs, new_inputs = stored["input_sha256"], request["input_sha256"]
    changes = []
    for key in new:
        if key in ("name", *request["keys"]) or key.startswith("limits."):
            continue
        if key in old_inputs and key in new_inputs:
            # An input may move; only its content counts, and which function of a file is meant.
            names = [str(side[key]).rpartition(":")[2] for side in (old, new)]
            renamed = key in CODE_KEYS and names[0] != names[1]
            if renamed or old_inputs[key] != new_inputs[key]:
                changes.append(f"{key}, {new[key]}, has changed")
            else:
                changes += changes_in(key, old_inputs, new_inputs)
        elif old.get(key, new[key]) != new[key]:
            changes.append(f"{key} was {old[key]} and is now {new[key]}")
    return f"a study of another scenario ({'; '.join(changes)})" if changes else ""


def _warn_of_changed_settings(stored: Mapping[str, Any], request: Mapping[str, Any]) -> None:
    def settings(manifest: Mapping[str, Any]) -> list[dict[str, Any]]:
        return [each for each in manifest["settings"] if each["role"] in (Role.JUDGED, Role.TRIAL)]

    before = {setting["label"]: setting for setting in settings(stored)}
    changed = [
        setting["label"]
        for setting in settings(request)
        if (old := before.get(setting["label"]))
        and old["values"] == setting["values"]
        and old["fingerprint"] != setting["fingerprint"]
    ]
    if changed:
        message = (
            f"the inputs of {'; '.join(changed[:5])} have changed; their old runs are not used"
        )
        warnings.warn(message, RecoveryWarning, stacklevel=2)
