"""New figures for a study's runs, from the traces that it kept."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from d2dsim.common.findings import Finding, noting
from d2dsim.errors import InputError
from d2dsim.records import Run
from d2dsim.records.figures import checked_figure
from d2dsim.records.recount import OF_WHOLE_RUNS, recount
from d2dsim.records.run import open_run
from d2dsim.records.window import Period, Time, checked_window, seconds_in
from d2dsim.study.design import Design, Role, Setting
from d2dsim.study.folder import run_folder
from d2dsim.study.journal import Entry, RunKey
from d2dsim.study.settings import about

__all__ = ["Traces"]

Entries = Mapping[RunKey, Entry]


class Traces:
    """The stored runs of the study in the folder `path`."""

    def __init__(self, design: Design, entries: Entries, path: Path | None) -> None:
        self._design, self._entries, self._path = design, entries, path

    def open(self, setting: Setting, replication: int) -> Run:
        """One run. Raises InputError, saying how to add them, if it kept no traces."""
        key = (setting.fingerprint, replication)
        if replication not in setting.replications:
            known = setting.replications
            raise InputError(
                f"{setting.label} has the replications {known.start} to {known.stop - 1}, "
                f"and not {replication!r}"
            )
        place = None if self._path is None else run_folder(self._path, key, traces=True)
        if place is None or not place.exists():
            how = "and out=FOLDER" if place is None else "(--traces), in the same folder"
            raise InputError(
                f"there are no traces of {setting.label}, replication {replication}; "
                f"run the study again with traces=True {how}"
            )
        return open_run(place)

    def measured(self, name: str, function: Callable[[Run], Any]) -> Entries:
        """The entries, with what `function` gives for each run as the figure `name`."""
        entries = dict(self._entries)
        for subject, entry, run in self._runs():
            with about(subject):
                figure = {name: checked_figure(name, function(run))}
            entries[entry.key] = replace(entry, summary=entry.summary | figure)
        return entries

    def in_windows(self, start: Time, end: Time, every: Time, fold: Time) -> dict[Period, Entries]:
        """The entries with the figures of each window that every run has."""
        origin, until = checked_window(start, end)
        width = None if every is None else seconds_in("every", every)
        found: dict[Period, dict[RunKey, Entry]] = {}
        runs = 0
        for subject, entry, run in self._runs():
            runs += 1
            warned: list[Finding] = []
            with about(subject), noting(warned):
                windows = recount(run, start, end, every, fold)
            for figures in windows:
                period = _period_of(figures["start_s"], origin, until, width, fold is not None)
                of_whole = {name: run.summary[name] for name in OF_WHOLE_RUNS}
                found.setdefault(period, {})[entry.key] = entry.within(figures | of_whole, warned)
        shared = sorted(period for period, entries in found.items() if len(entries) == runs)
        if not shared:
            raise InputError("no run of this study has finished; run its command again")
        return {period: {**self._entries, **found[period]} for period in shared}

    def _runs(self) -> Iterator[tuple[str, Entry, Run]]:
        """Each finished run that can have traces, with its name. Trials and floors keep none."""
        for setting in self._design.settings:
            for number in () if setting.role in (Role.TRIAL, Role.FLOOR) else setting.replications:
                entry = self._entries.get((setting.fingerprint, number))
                if entry is not None and not entry.error:
                    subject = f"{setting.label}, replication {number}"
                    yield subject, entry, self.open(setting, number)


def _period_of(
    start: float, origin: float, until: float, width: float | None, folded: bool
) -> Period:
    """The window as it was asked for. A run's warm-up may have moved its `start` later."""
    if width is None:
        return Period(origin, until)
    if folded:
        return Period(start, start + width)
    start = origin + width * math.floor((start - origin) / width + 1e-9)
    return Period(start, min(start + width, until))
