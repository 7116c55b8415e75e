"""Running jobs on dask.distributed. No file system need be shared: inputs and traces travel."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import sys
import sysconfig
import threading
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import cloudpickle

from d2dsim.common.usercode import load_code
from d2dsim.errors import InputError
from d2dsim.records.folder import MANIFEST, replacing
from d2dsim.records.store import clear_run
from d2dsim.scenario.schema import CODE_KEYS
from d2dsim.study.execution.jobs import Job, Outcome
from d2dsim.study.execution.remote import Home, run_remotely
from d2dsim.study.execution.worker_process import Failure
from d2dsim.study.execution.workers import pickled
from d2dsim.version import __version__

__all__ = ["Cluster", "dismiss_workers"]

_CONNECT_TIMEOUT_S = 10
# Enough to keep a large cluster busy and let it scale up, without a graph of every run.
_MOST_IN_FLIGHT = 2000
_ROLL_CALL_S = 2.0
_SIGN = ".cluster-"


class Cluster:
    """A Dask client of the caller's, or one that connects to the address `scheduler`."""

    def __init__(self, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                'a cluster needs Dask: pip install "dask[distributed]", or the "cluster" extra'
            ) from None
        self._own_client = not isinstance(scheduler, distributed.Client)
        try:
            self._client = (
                distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
                if self._own_client
                else scheduler
            )
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {scheduler} ({error}); start one with "
                "`dask scheduler` and give the address that it prints"
            ) from None
        self._uploads: dict[str, Any] = {}

    def __enter__(self) -> Cluster:
        return self

    def __exit__(self, *error: object) -> None:
        self._uploads.clear()
        if self._own_client:
            self._client.close()

    def run(
        self, jobs: Iterable[Job], study: Path | None = None
    ) -> Iterator[tuple[Job, Outcome | Failure]]:
        """Yield each job with its outcome. Dask itself repeats the job of a worker that dies.

        Workers that can see the folder `study` use the jobs' folders in it, as local ones do.
        Raises ConnectionError if the scheduler is lost.
        """
        from distributed import as_completed

        waiting = iter(jobs)
        flying: dict[Any, Job] = {}
        ended = as_completed(loop=self._client.loop)

        def submit(count: int) -> None:
            for job in itertools.islice(waiting, count):
                future = self._submit(job, sign)
                flying[future] = job
                ended.add(future)

        with _signposted(study) as sign, self._roll_calls():
            try:
                submit(_MOST_IN_FLIGHT)
                for future in ended:
                    outcome = self._collect(flying[future], future)
                    submit(1)
                    yield flying.pop(future), outcome
            finally:
                if flying and self._client.status == "running":
                    self._client.cancel(list(flying))

    @contextlib.contextmanager
    def _roll_calls(self) -> Iterator[None]:
        """Say whenever there are no workers, since Dask would wait for them in silence."""
        over = threading.Event()

        def call(staffed: bool) -> None:
            while not over.wait(_ROLL_CALL_S):
                try:
                    was_staffed, staffed = staffed, bool(self._client.nthreads())
                except Exception:  # a lost scheduler is reported with the runs that it drops
                    continue
                if was_staffed and not staffed and not over.is_set():
                    print(
                        "no Dask workers are left; waiting for more to join. Start some, or stop "
                        "with Ctrl-C: a study with a folder keeps its finished runs",
                        file=sys.stderr,
                    )

        staffed = bool(self._client.nthreads())
        if not staffed:
            print("waiting for Dask workers to join", file=sys.stderr)
        threading.Thread(target=call, args=(staffed,), daemon=True).start()
        try:
            yield
        finally:
            over.set()

    def _submit(self, job: Job, sign: Path | None) -> Any:
        """A setting and its files are sent once, however many replications it has."""
        files = {
            key: self._upload(job.input_hashes[key], source.read_bytes)
            for key, source in job.scenario.inputs().items()
            if isinstance(source, Path)
        }
        setting = self._upload(job.key[0], lambda: _packed(job))
        key = f"d2dsim-{uuid.uuid4().hex}"
        code = {role: job.scenario.get(role) for role in job.scenario.inputs().keys() & CODE_KEYS}
        names = {role: name for role, name in code.items() if isinstance(name, str)}
        home = Home(job.folder, sign, names) if job.folder and sign else None
        return self._client.submit(
            run_remotely, __version__, setting, job.seed, files, home, key=key
        )

    def _upload(self, digest: str, content: Callable[[], bytes]) -> Any:
        if digest not in self._uploads:
            # As a task, unlike scattered data, it outlives the worker that holds it.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._uploads[digest] = self._client.submit(bytes, content(), pure=False)
        return self._uploads[digest]

    def _collect(self, job: Job, future: Any) -> Outcome | Failure:
        from distributed import KilledWorker

        try:
            answer = future.result()
        except KilledWorker as error:
            return Failure(f"{error.allowed_failures + 1} workers died while running it")
        except Exception as error:
            if future.cancelled() or isinstance(error, OSError):
                raise ConnectionError(f"the Dask scheduler dropped the study ({error})") from None
            return Failure.of(error)
        if isinstance(answer, Failure):
            return answer
        outcome, traces = answer
        if traces is not None and job.folder is not None:
            _store_traces(job.folder, traces)
        return outcome


def dismiss_workers(study: Path) -> None:
    """Have any Dask workers stop the runs that they do in this study's folder."""
    for sign in study.glob(f"{_SIGN}{'[0-9a-f]' * 32}"):
        sign.unlink(missing_ok=True)


@contextlib.contextmanager
def _signposted(study: Path | None) -> Iterator[Path | None]:
    """A file by which a worker tells this folder from one of its own with the same path."""
    if study is None:
        yield None
        return
    sign = study / f"{_SIGN}{uuid.uuid4().hex}"
    sign.touch()
    try:
        yield sign
    finally:
        sign.unlink(missing_ok=True)


def _packed(job: Job) -> bytes:
    inputs = job.scenario.inputs()
    code = {
        key: load_code(inputs[key], key)
        for key in inputs.keys() & CODE_KEYS
        if not isinstance(inputs[key], Path)
    }
    with contextlib.ExitStack() as stack:
        for function in code.values():
            stack.enter_context(_sent_by_value(function))
        return pickled(dataclasses.replace(job, scenario=job.scenario.replace(code), folder=None))


@contextlib.contextmanager
def _sent_by_value(function: Any) -> Iterator[None]:
    """Send the code of a user's own package along, since only installed ones are on the workers."""
    function = function.func if isinstance(function, functools.partial) else function
    name = str(getattr(function, "__module__", "")).partition(".")[0]
    package = sys.modules.get(name)
    home = Path(getattr(package, "__file__", None) or ".")
    installed = {"site-packages", "dist-packages"} & set(home.parts) or home.is_relative_to(
        sysconfig.get_path("stdlib")
    )
    registered = cloudpickle.list_registry_pickle_by_value()
    if package is None or installed or name in ("d2dsim", "__main__", *registered):
        yield
        return
    cloudpickle.register_pickle_by_value(package)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(package)


def _store_traces(folder: Path, traces: Mapping[str, bytes]) -> None:
    clear_run(folder)
    for name in sorted(traces, key=MANIFEST.__eq__):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with replacing(folder / name, sync=False) as file:
            file.write(traces[name])
