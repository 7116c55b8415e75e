"""One run of a study, as a worker does it."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from d2dsim.common.findings import Finding
from d2dsim.errors import InputError, ResultWarning
from d2dsim.records import Run
from d2dsim.records.folder import lock_folder
from d2dsim.records.groups import dotted_figures
from d2dsim.scenario import Scenario
from d2dsim.scenario.identity import changes_in
from d2dsim.study.execution.worker_process import GRACE_S
from d2dsim.study.journal import RunKey

__all__ = ["Job", "Outcome", "run_job"]

#: A run's summary and its findings.
Outcome = tuple[dict[str, Any], list[Finding]]
# A Dask worker that was told to stop may first have to finish compiling, or a long epoch.
_PATIENCE_S = 600.0


@dataclass(frozen=True)
class Job:
    """A run at `seed`. With a `folder` it checkpoints there, and resumes from what it finds.

    With `floor`, the run's floor takes the place of its summary.
    """

    key: RunKey
    scenario: Scenario
    seed: int
    input_hashes: Mapping[str, str]
    folder: Path | None
    traces: bool
    checkpoint_every: float
    floor: bool = False


def run_job(job: Job, watch: Callable[..., None] | None = None) -> Outcome:
    """Do the run. Raises what it raises, and InputError if an input file has changed.

    A run with a folder calls `watch` often, which may stop it by raising.
    """
    from d2dsim.running.driver import carry_on, simulate

    scenario = job.scenario.replace({"seed": job.seed})
    if job.folder is not None and job.folder.exists():
        _wait_for_last_writer(job.folder, watch)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResultWarning)
        if job.folder is None:
            run = simulate(scenario)
        else:
            run = carry_on(scenario, job.folder, job.checkpoint_every, watch)
    _refuse_changed_inputs(job, run.manifest["input_sha256"])
    if job.floor:
        return _floor_of(run), []
    # The study itself keeps what was found in its scenarios.
    findings = [each for each in run.findings if each not in scenario.findings]
    said = {each.text for each in run.findings}
    others = dict.fromkeys(str(each.message) for each in caught)  # the user's own code may warn too
    findings += [Finding(ResultWarning, {}, text) for text in others if text not in said]
    return run.summary | dotted_figures(run.manifest), findings


def _refuse_changed_inputs(job: Job, used: Mapping[str, str]) -> None:
    # A worker of a cluster may lack a module that the code imports only for other purposes.
    expected = {name: job.input_hashes.get(name, digest) for name, digest in used.items()}
    for key, source in job.scenario.inputs().items():
        if isinstance(source, Path | str) and (changes := changes_in(key, expected, used)):
            raise InputError(
                f"{key}: {source} changed while the study ran, or is not the same on this worker "
                f"({'; '.join(changes)}); put it back"
            )


def _floor_of(run: Run) -> dict[str, Any]:
    from d2dsim.control.floor import long_run_bound

    if not run.summary["tasks_arrived"]:
        return {"note": "no task arrived"}
    try:
        with warnings.catch_warnings(action="ignore", category=ResultWarning):
            floor = long_run_bound(run)
    except InputError as error:
        return {"note": str(error)}
    ratios = ("energy_ratio", "compute_ratio", "radio_ratio", "wire_ratio")
    names = (*ratios, "headroom", "note", "estimated")
    return {name: getattr(floor, name) for name in names} | {"local_j": run.summary["local_j"]}


def _wait_for_last_writer(folder: Path, watch: Callable[[], None] | None) -> None:
    """The worker of a study that was just killed may still be writing its checkpoint."""
    deadline = time.monotonic() + (GRACE_S + 1 if watch is None else _PATIENCE_S)
    while time.monotonic() < deadline:
        try:
            with lock_folder(folder):
                return
        except InputError:
            time.sleep(0.1)
        if watch is not None:
            watch()
