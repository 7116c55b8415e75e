"""One run of a study, as a Dask worker does it."""

from __future__ import annotations

import dataclasses
import os
import pickle
import tempfile
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from d2dsim.common.compiling import keep_cache_in
from d2dsim.errors import InputError
from d2dsim.scenario.identity import digest_of
from d2dsim.scenario.schema import CODE_KEYS
from d2dsim.study.execution.jobs import Job, Outcome, run_job
from d2dsim.study.execution.worker_process import Failure
from d2dsim.version import __version__

__all__ = ["Home", "run_remotely"]


@dataclass(frozen=True)
class Home:
    """The run's `folder` where the command runs, for a worker that can see the study's `sign`.

    `code` has the keys that name a user's code, with their values as the command has them.
    """

    folder: Path
    sign: Path
    code: Mapping[str, str]


def run_remotely(
    version: str, setting: bytes, seed: int, files: Mapping[str, bytes], home: Home | None
) -> tuple[Outcome, dict[str, bytes] | None] | Failure:
    """The outcome of a pickled Job at `seed`, with its traces unless they are `home` already.

    Raises Dask's Reschedule if the worker is retired, or the study ends, during a run at home.
    """
    from distributed import Reschedule, get_worker

    if version != __version__:
        message = f"a worker has d2dsim {__version__}, not {version}; install the same everywhere"
        return Failure(message, bad_input=True)
    worker = get_worker()
    scratch = Path(worker.local_directory)

    def stop_if_unwanted(*_: float) -> None:
        # Dask cannot stop a thread, and this one holds the lock that its successor needs.
        if home and not (worker.status.name in ("running", "paused") and home.sign.exists()):
            raise Reschedule

    try:
        if not worker.address.startswith("inproc:"):  # which is the caller's own process
            keep_cache_in(scratch / "d2dsim-kernels")
        job = dataclasses.replace(pickle.loads(setting), seed=seed)
        changes = _local_copies(job, files, scratch / "d2dsim-inputs")
        if home is not None and _is_within_reach(home, job):
            scenario = job.scenario.replace({**changes, **home.code})
            job = dataclasses.replace(job, scenario=scenario, folder=home.folder)
            return run_job(job, stop_if_unwanted), None
        with tempfile.TemporaryDirectory(prefix="d2dsim-", ignore_cleanup_errors=True) as place:
            folder = Path(place) / "run" if job.traces else None
            scenario = job.scenario.replace(changes)
            outcome = run_job(dataclasses.replace(job, scenario=scenario, folder=folder))
            return outcome, _read_traces(folder) if folder else None
    except Reschedule:
        raise
    except Exception as error:
        return Failure.of(error)


def _is_within_reach(home: Home, job: Job) -> bool:
    """A checkpoint refers to code by its place, so that must be the same for every worker too."""
    try:
        if not (home.sign.exists() and os.access(home.sign.parent, os.W_OK)):
            return False
        sources = job.scenario.replace(home.code).inputs()
        return all(digest_of(key, sources[key]) == job.input_hashes[key] for key in home.code)
    except (InputError, OSError):
        return False


def _local_copies(job: Job, files: Mapping[str, bytes], store: Path) -> dict[str, Any]:
    """Write each input once on this worker, and return the keys that point to the copies."""
    changes: dict[str, Any] = {}
    for key, content in files.items():
        folder = store / job.input_hashes[key]
        copy = folder / job.scenario.inputs()[key].name
        if not copy.exists():
            folder.mkdir(parents=True, exist_ok=True)
            draft = folder / uuid.uuid4().hex
            draft.write_bytes(content)
            draft.replace(copy)
        if key in CODE_KEYS:
            changes[key] = f"{copy}:{str(job.scenario.get(key)).rpartition(':')[2]}"
        elif key.endswith("]"):  # one of a list of files
            changes.setdefault(key.partition("[")[0], []).append(str(copy))
        else:
            changes[key] = str(copy)
    return changes


def _read_traces(folder: Path) -> dict[str, bytes]:
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
