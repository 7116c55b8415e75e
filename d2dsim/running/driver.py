"""`simulate`: a whole run, in memory or in a folder with checkpoints."""

import math
import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from d2dsim.common.findings import warn_of
from d2dsim.common.paths import user_path
from d2dsim.errors import InputError, RecoveryWarning
from d2dsim.records import Run
from d2dsim.records.folder import MANIFEST, kind_of_results, lock_folder, refuse_foreign
from d2dsim.records.replacement import (
    INCOMING,
    discard,
    place_to_resume,
    place_to_start,
    publish,
    settle,
)
from d2dsim.records.run import open_run, read_run_manifest
from d2dsim.records.store import CHECKPOINT, FolderStore, clear_run
from d2dsim.running.checkpoint import (
    Damaged,
    NotStorable,
    checkpoint_spacing,
    refuse_other_run,
    restore_checkpoint,
    save_checkpoint,
)
from d2dsim.running.interruption import Interruption
from d2dsim.running.simulation import Simulation
from d2dsim.scenario import Scenario
from d2dsim.scenario.scenario import ScenarioSource, as_scenario

__all__ = ["carry_on", "simulate", "whole_run"]

Progress = Callable[[float, float], None]
_SLICE_SECONDS = 0.1


def simulate(
    scenario: ScenarioSource,
    out: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    checkpoint_every: float | str = 60.0,
    progress: Progress | None = None,
) -> Run:
    """Simulate a scenario to its end, and return the results as a `Run`.

    Raises InputError for a bad scenario, one beyond the limits, or a folder that is in use.
    Warns of each of the run's `findings`, such as lost tasks or backlogs that grew.

    Args:
        scenario: a `Scenario`, the path of a TOML file, or the name of a shipped scenario.
        out: a new or empty folder for the results. Without it they are kept in memory.
        resume: continue the run in `out`, or start it if there is none. The result is the same
            as an uninterrupted run's. This unpickles the checkpoint: resume only your own folders.
        overwrite: replace the run in `out`, which stays until the new one has finished. If the
            new one is interrupted, `resume` continues it.
        checkpoint_every: the seconds of wall time between checkpoints. Ctrl-C and SIGTERM also
            write one.
        progress: a function that is called now and then with the simulated time and the duration,
            both in seconds.

    Example:
        >>> run = d2dsim.simulate("quickstart")
        >>> run.summary["tasks_arrived"], round(run.summary["energy_ratio"], 2)
        (97, 0.64)
    """
    scenario = as_scenario(scenario)
    spacing = checkpoint_spacing(checkpoint_every)
    if resume and (overwrite or out is None):
        raise InputError("--resume needs --out, and cannot go with --overwrite")
    if out is None:
        simulation = Simulation(scenario)
        for _ in _slices(simulation, progress):
            pass
        run = simulation.result(warn=False)
    else:
        folder = user_path(out).absolute()
        # Results that are being replaced keep their room on the disk until the end.
        beside = overwrite or os.path.isdir(folder / INCOMING)  # noqa: PTH112 (never raises)
        store = FolderStore(folder / INCOMING if beside else folder)
        simulation = Simulation(scenario, store)
        refuse_foreign(folder)
        with lock_folder(folder):
            store.folder = _place_for(simulation.manifest, folder, resume, overwrite)
            found = _resumed(simulation, store) if resume else None
            run = _complete(found, simulation, store, spacing, progress)
            if store.folder != folder:
                publish(folder, clear_run)
                run.path = store.folder = folder
    warn_of([each for each in run.findings if each not in simulation.warned], stacklevel=2)
    return run


def carry_on(
    scenario: Scenario, folder: Path, spacing: float, progress: Progress | None = None
) -> Run:
    """As `simulate` with `resume`, in a folder that is this run's alone: whatever is damaged there
    is done again. It leaves warning of the run's `findings` to the caller.
    """
    store = FolderStore(folder)
    simulation = Simulation(scenario, store)
    with lock_folder(folder):
        try:
            with _as_damage():
                read_run_manifest(folder)
            found = _resumed(simulation, store)
        except Damaged:
            found = None
        return _complete(found, simulation, store, spacing, progress)


def whole_run(folder: Path) -> Run | None:
    """The run in `folder`, or None if it is unfinished. Raises Damaged if any of it is damaged."""
    with _as_damage():
        if not read_run_manifest(folder)["finished"]:
            return None
        run = open_run(folder)
        store = FolderStore(folder)
        store.check_rows(run.manifest["tables"])
        store.check_parts(run.manifest.get("part_crc32", {}))  # formats 1 and 2 have none
    return run


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise Damaged(f"{error}; --overwrite starts the run again") from None


def _slices(simulation: Simulation, progress: Progress | None) -> Iterator[None]:
    """Advance by stretches that take about a tenth of a second each."""
    duration = simulation.world.duration
    stretch = duration * 1e-6
    while not simulation.finished:
        began = time.perf_counter()
        simulation.advance_to(
            max(simulation.now + stretch, math.nextafter(simulation.now, math.inf))
        )
        took = time.perf_counter() - began
        simulation.manifest["wall_s"] += took
        longest = max(duration, simulation.now) / 20
        stretch = min(stretch * min(max(_SLICE_SECONDS / (took or 1e-9), 0.25), 4), longest)
        if progress is not None:
            progress(min(simulation.now, duration), duration)
        if not simulation.finished:
            yield


def _place_for(manifest: dict[str, Any], folder: Path, resume: bool, overwrite: bool) -> Path:
    """Where in the locked `folder` to write. Raises InputError if it has results that must stay."""
    if kind_of_results(folder) == "study":
        raise InputError(f"{folder} holds a study, which a run does not replace")
    settle(folder, clear_run)
    if resume:
        same = ("fingerprint", "d2dsim_version")
        return place_to_resume(folder, lambda stored: all(stored[k] == manifest[k] for k in same))
    if not overwrite and (folder / MANIFEST).exists():
        with _as_damage():
            finished = read_run_manifest(folder)["finished"]
        state = "a finished run" if finished else "an unfinished run; --resume continues it"
        if (folder / INCOMING).is_dir():
            state = "a run and its unfinished replacement; --resume continues that"
        raise InputError(f"{folder} already holds {state}; --overwrite replaces it")
    return place_to_start(folder)


def _resumed(fresh: Simulation, store: FolderStore) -> Run | Simulation | None:
    """What the folder has of this very run: all of it, a checkpoint, or nothing."""
    folder = store.folder
    if (folder / MANIFEST).exists():
        with _as_damage():
            stored = read_run_manifest(folder)
        refuse_other_run(stored, fresh.manifest, folder)
        store.drop_drafts()
        if run := whole_run(folder):
            (folder / CHECKPOINT).unlink(missing_ok=True)
            return Run(run.manifest, run.summary, store)
    return restore_checkpoint(fresh, store) if (folder / CHECKPOINT).exists() else None


def _complete(
    found: Run | Simulation | None,
    fresh: Simulation,
    store: FolderStore,
    spacing: float,
    progress: Progress | None,
) -> Run:
    if isinstance(found, Run):
        return found
    if found is None:
        store.begin(fresh.manifest)
    simulation = fresh if found is None else found
    return _run_with_checkpoints(simulation, store, spacing, progress)


def _run_with_checkpoints(
    simulation: Simulation, store: FolderStore, spacing: float, progress: Progress | None
) -> Run:
    folder = store.folder
    try:
        with Interruption() as interruption:
            saved_at, warned = time.monotonic(), False
            for _ in _slices(simulation, progress):
                stopping = interruption.signal is not None
                if stopping:
                    interruption.end_grace()
                if stopping or time.monotonic() - saved_at >= spacing:
                    warned = _checkpoint_or_warn(simulation, store, warned)
                    saved_at = time.monotonic()
                if stopping:
                    interruption.stop()
            run = simulation.result(warn=False)
            store.finish(run.manifest, run.summary)
    except InputError:
        # With nothing to resume, the mended scenario should not find the folder taken.
        if not (folder / CHECKPOINT).exists():
            (discard if folder.name == INCOMING else clear_run)(folder)
        raise
    except OSError as error:
        error.add_note(f"The run in {folder} is unfinished; mend this and continue with --resume.")
        raise
    return run


def _checkpoint_or_warn(simulation: Simulation, store: FolderStore, warned: bool) -> bool:
    """Returns whether the run has said by now that it cannot be checkpointed."""
    try:
        save_checkpoint(simulation, store)
    except NotStorable as error:
        if not warned:
            kept = (store.folder / CHECKPOINT).exists()
            start = "from its last checkpoint" if kept else "afresh, from time 0"
            message = f"this run cannot be checkpointed ({error}), so --resume starts it {start}"
            warnings.warn(message, RecoveryWarning, stacklevel=5)
        return True
    return warned
