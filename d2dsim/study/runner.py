"""Does the runs that a study still lacks, and records each as it ends."""

from __future__ import annotations

import os
import shutil
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from d2dsim.common.compiling import is_cached
from d2dsim.common.findings import Finding
from d2dsim.common.memory import shared_memory
from d2dsim.common.paths import user_path
from d2dsim.common.units import format_quantity
from d2dsim.errors import InputError, RecoveryWarning
from d2dsim.records.folder import FORMAT_VERSION, lock_folder, refuse_foreign
from d2dsim.records.manifest import libraries
from d2dsim.records.replacement import INCOMING, place_to_start, publish
from d2dsim.scenario import Scenario
from d2dsim.scenario.schema import CODE_KEYS
from d2dsim.study import folder
from d2dsim.study.design import Design, Role
from d2dsim.study.execution.cluster import Cluster, dismiss_workers
from d2dsim.study.execution.jobs import Job, Outcome, run_job
from d2dsim.study.execution.workers import Failure, Pool, exit_on_sigterm
from d2dsim.study.journal import Entry, RunKey, append_entry
from d2dsim.study.results import Study, study_of
from d2dsim.study.settings import Variant, Variants, refuse_too_many, replication_seed
from d2dsim.study.spreadsheet import write_csv
from d2dsim.version import __version__

__all__ = ["Runner"]

_Missing = dict[RunKey, Variant]
_ESTIMATE_MARGIN = 30


class Runner:
    """Holds a study's folder and workers for the span of a `with` block. See `sweep`."""

    def __init__(
        self,
        base: Scenario,
        keys: Sequence[str],
        method: str,
        *,
        out: str | os.PathLike[str] | None = None,
        workers: int | None = None,
        scheduler: Any = None,
        traces: bool = False,
        overwrite: bool = False,
        checkpoint_every: float | str = 60.0,
        progress: Callable[[float, float], None] | None = None,
    ) -> None:
        from d2dsim.running.checkpoint import checkpoint_spacing

        if traces and out is None:
            raise InputError("traces need a folder to be kept in; give out")
        if workers is not None and scheduler is not None:
            raise InputError("give workers or a scheduler, not both: a cluster has its own workers")
        self._checkpoint_every = checkpoint_spacing(checkpoint_every)
        self._entries: dict[RunKey, Entry] = {}
        self._out = None if out is None else user_path(out).resolve()
        #: Where the study is written: in `_out`, or beside the study there that it will replace.
        self._path = self._out
        self.variants = Variants(base, keys, self._path if traces else None)
        self._base, self._scheduler = base, scheduler
        self._traces, self._overwrite = traces, overwrite
        self._progress = progress
        self._pool = Pool(workers, preload=["d2dsim.running"])
        self._chose_workers = workers is not None
        self._cluster: Cluster | None = None
        self._stack = ExitStack()
        self._opened = False
        self._recovered: list[Finding] = []
        #: What the study should say about how it was set up.
        self.findings: list[Finding] = []
        self._tried: set[RunKey] = set()
        origin = {
            "kind": "study",
            "format_version": FORMAT_VERSION,
            "d2dsim_version": __version__,
            "libraries": dict(libraries()),
            "input_sha256": self.variants.input_hashes(base),
        }
        self._design = Design(method, base.to_dict(), list(keys), origin=origin)

    def __enter__(self) -> Runner:
        if self._path is not None:
            refuse_foreign(self._path)
        if self._scheduler is not None:
            self._cluster = self._stack.enter_context(Cluster(self._scheduler))
        self._stack.enter_context(exit_on_sigterm())
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, OSError) and self._path is not None:
            command = "the command without --overwrite" if self._overwrite else "the same command"
            error.add_note(f"{self._path} keeps the finished runs; {command} does the rest.")
        with self._stack:
            self._pool.close()

    def move_to(self, out: Path) -> None:
        """Write the study to another folder than was given. Call it before the `with` block."""
        self._out = self._path = out

    def describe(self, **fields: Any) -> None:
        """Set these fields of the study's `Design`."""
        self._design = replace(self._design, **fields)

    def study(self) -> Study:
        """The study as it stands."""
        return study_of(self._design, dict(self._entries), self._path)

    def fill(self, variants: Sequence[Variant], *, provisional: bool = False) -> None:
        """Make `variants` the study's settings, and do each of their runs that is missing.

        They are `provisional` if their results will lead to more. Raises InputError if there are
        too many runs, or the folder holds another study.
        """
        self.describe(settings=[each.setting for each in variants], provisional=provisional)
        manifest = self._design.to_manifest()
        total = sum(len(each.setting.replications) for each in variants if not each.is_floor)
        refuse_too_many(total)
        first, self._opened = not self._opened, True
        if first and self._out is not None:
            self._stack.enter_context(lock_folder(self._out))
            for place in (self._out, self._out / INCOMING):
                dismiss_workers(place)  # those of a command that was killed
            self._path = folder.place_for(self._out, manifest)
            if not self._overwrite:
                self._entries = folder.stored_runs(self._path, manifest)
                self._recovered = folder.recovery_findings(self._path)
        self.describe(findings=[*self._unused_keys(variants), *self.findings, *self._recovered])
        manifest = self._design.to_manifest()
        missing = self._missing(sorted(variants, key=lambda each: not each.is_floor))
        self._refuse_too_much([variant for variant in missing.values() if not variant.is_floor])
        self._warm_up(missing)
        if first and self._overwrite and self._out is not None:
            self._path = place_to_start(self._out)
        if self._path is not None and missing:
            folder.record(self._path, manifest | {"finished": False}, more_runs=True)
        self._run(missing, total)

    def finish(self, **fields: Any) -> Study:
        """The study, with these `fields` of its design. If finished, it replaces any old one.

        Raises InputError if it was to replace one, and only its baselines could be run.
        """
        self.describe(provisional=False, **fields)
        study = self.study()
        if self._path is None or self._out is None:
            return study
        folder.record(self._path, study.manifest, more_runs=False)
        write_csv(study.runs, self._path / "runs.csv")
        _remove_if_empty(self._path / folder.WORK)
        if self._path != self._out and study.finished:
            publish(self._out, folder.clear)
            study = study_of(self._design, self._entries, self._out)
        elif self._path != self._out:
            self._refuse_useless_replacement(study)
            folder.warn_of_failed_replacement(self._out, self._path)
        return study

    def _refuse_useless_replacement(self, study: Study) -> None:
        # Computing locally works in many a scenario that is refused otherwise.
        tested = {setting.fingerprint for setting in study.settings if not setting.baseline}
        errors = [entry.error for entry in self._entries.values() if entry.fingerprint in tested]
        if errors and all(errors):
            raise InputError(f"the runs failed, so {self._out} keeps its old study: {errors[0]}")

    def _unused_keys(self, variants: Sequence[Variant]) -> list[Finding]:
        """What was warned of in the scenario, and in the settings that the user asked for."""
        asked = [v for v in variants if v.setting.role is Role.JUDGED and not v.setting.baseline]
        scenarios = [self._base, *(variant.scenario for variant in asked)]
        found = dict.fromkeys(finding for each in scenarios for finding in each.findings)
        return [replace(finding, minor=True) for finding in found]

    def _missing(self, variants: Sequence[Variant]) -> _Missing:
        """The runs still to do, ordered by seed, so that a study cut short has whole pairs."""
        missing = {}
        for variant in variants:
            for replication in variant.setting.replications:
                key = (variant.setting.fingerprint, replication)
                if key in self._tried:
                    continue
                done = key in self._entries and not self._entries[key].error
                if done and self._keeps_traces(variant) and self._path is not None:
                    done = folder.has_traces(self._path, key)
                if not done:
                    missing[key] = variant
        return dict(sorted(missing.items(), key=lambda item: item[0][1]))

    def _refuse_too_much(self, runs: Sequence[Variant]) -> None:
        if self._traces and self._path is not None:
            needed = sum(run.needs.disk_bytes for run in runs)
            limit = self._base.limits.disk
            free = limit / 8 if limit else shutil.disk_usage(self._path).free
            if needed > free:
                raise InputError(
                    f"the traces need an estimated {format_quantity(needed, 'bytes')}, and there "
                    f"is room for {format_quantity(free, 'bytes')}; keep no traces, thin them with "
                    "log.task_every and log.sample, or raise limits.disk"
                )
        if self._cluster is not None or not runs:
            return
        if not self._chose_workers:
            fitting = int(shared_memory() // max(run.needs.memory_bytes for run in runs))
            self._pool.size = max(1, min(self._pool.size, fitting))
        seconds = sum(run.needs.seconds for run in runs) / max(1, self._pool.size)
        if seconds > self._base.limits.run_time:
            raise InputError(
                f"these {len(runs):,} runs need an estimated {format_quantity(seconds, 'time')}, "
                f"and the limit is {format_quantity(self._base.limits.run_time, 'time')}; ask for "
                "fewer, use a cluster, or raise limits.run_time"
            )

    def _warm_up(self, missing: _Missing) -> None:
        """Compile here, once, while the workers are still importing."""
        from d2dsim.running.warming import warm_up

        if self._cluster is None:
            self._pool.start(len(missing))
        if self._cluster is None and is_cached():
            settings = {fingerprint: variant for (fingerprint, _), variant in missing.items()}
            for fingerprint in settings.keys() - {fingerprint for fingerprint, _ in self._tried}:
                warm_up(settings[fingerprint].scenario)

    def _run(self, missing: _Missing, total: int) -> None:
        self._tried.update(missing)
        done = total - sum(not variant.is_floor for variant in missing.values())
        report = self._progress or (lambda done, total: None)
        report(done, total)
        for last_try in (False, True):
            again: _Missing = {}
            jobs = (self._job(key, variant) for key, variant in missing.items())
            for job, outcome in self._execute(jobs):
                if isinstance(outcome, Failure) and outcome.died and not last_try:
                    again[job.key] = missing[job.key]
                    run = f"{missing[job.key].setting.label}, replication {job.key[1]}"
                    message = f"{run}: {outcome.message}; it is tried once more"
                    warnings.warn(message, RecoveryWarning, stacklevel=2)
                    continue
                self._record(job, outcome)
                if not job.floor:
                    done += 1
                    report(done, total)
            missing = again
            if not missing:
                return

    def _execute(self, jobs: Iterable[Job]) -> Iterator[tuple[Job, Outcome | Failure]]:
        if self._cluster is None:
            return self._pool.run(run_job, jobs)
        return self._cluster.run(jobs, self._path)

    def _job(self, key: RunKey, variant: Variant) -> Job:
        traces = self._keeps_traces(variant)
        place = None if self._path is None else folder.run_folder(self._path, key, traces)
        seed, every = replication_seed(self._base.seed, key[1]), self._checkpoint_every
        if variant.is_floor:
            return Job(key, variant.scenario, seed, variant.input_hashes, None, False, every, True)
        # A run that will end long before its first checkpoint is spared a folder. There is no
        # telling how long a user's code takes.
        brief = variant.needs.seconds * _ESTIMATE_MARGIN < every
        brief = brief and variant.input_hashes.keys().isdisjoint(CODE_KEYS)
        if brief and place is not None and not (traces or place.exists()):
            place = None
        return Job(key, variant.scenario, seed, variant.input_hashes, place, traces, every)

    def _keeps_traces(self, variant: Variant) -> bool:
        return self._traces and not (variant.is_floor or variant.setting.role is Role.TRIAL)

    def _record(self, job: Job, outcome: Outcome | Failure) -> None:
        if isinstance(outcome, Failure):
            entry = Entry(*job.key, job.seed, error=outcome.message, traceback=outcome.traceback)
        else:
            entry = Entry(*job.key, job.seed, *outcome)
        self._entries[job.key] = entry
        if self._path is not None:
            append_entry(self._path / folder.JOURNAL, entry)
        if job.folder is not None and not (job.traces or entry.error):
            folder.remove_run(job.folder)


def _remove_if_empty(path: Path) -> None:
    if path.is_dir() and not any(path.iterdir()):
        path.rmdir()
