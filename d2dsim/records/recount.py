"""The summary's figures for windows of a run, counted again from its tables by the same tallies."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from d2dsim.errors import InputError, ResultWarning
from d2dsim.records.figures import Figures
from d2dsim.records.groups import NO_CLASS, GroupTallies, dotted_figures
from d2dsim.records.metering import METERED_COLUMNS, Metered
from d2dsim.records.summary import Tally
from d2dsim.records.tables import COLUMNS, TIME_COLUMN, Meters
from d2dsim.records.window import Time, Windows, windows_of
from d2dsim.records.writer import Columns

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["OF_WHOLE_RUNS", "recount"]

#: The figures that no table can give for a part of a run.
OF_WHOLE_RUNS = (
    *("block_error_rate", "nodes_overloaded", "backlog_growth", "placed_load"),
    *("placed_load_error", "local_load", "area_crossings"),
)
#: The windows that are counted in one pass over the tables hold about this many numbers: their
#: tasks' delays, up to a limit for each, and their sums.
_NUMBERS_AT_ONCE, _DELAYS_A_WINDOW, _SUMS_A_WINDOW = 1_000_000, 100_000, 3_000
_MOST_NODE_WINDOWS = 20_000_000
_THINNED_BY = {"tasks": "task_every", "epochs": "epoch_every", "energy": None}
#: Columns that no tally reads.
_NOT_TALLIED = (
    *("task", "executor", "bits", "cycles", "result_bits", "priority", "graph"),
    *("send_start_s", "send_end_s", "compute_start_s"),
)


class _Run(Protocol):
    manifest: dict[str, Any]
    summary: dict[str, Any]

    def has(self, table: str) -> bool: ...
    def batches(self, table: str, columns: Any, start: Time, end: Time) -> Iterator[Any]: ...
    def read(self, table: str, columns: Any) -> pd.DataFrame: ...


def recount(run: _Run, start: Time, end: Time, every: Time, fold: Time) -> list[dict[str, Any]]:
    """The figures of each window. See `Run.summarize`."""
    _require_tables(run)
    summary = run.summary
    windows = windows_of(summary["warmup_s"], summary["duration_s"], start, end, every, fold)
    counting = _Counting(run, windows)
    delays = min(summary["tasks_arrived"] // len(windows), _DELAYS_A_WINDOW)
    at_once = _NUMBERS_AT_ONCE // (delays + _SUMS_A_WINDOW)
    passes = (range(len(windows))[n : n + at_once] for n in range(0, len(windows), at_once))
    return [figures for chosen in passes for figures in counting.figures(chosen)]


def _require_tables(run: _Run) -> None:
    if not run.manifest["finished"]:
        raise InputError(
            "the run is unfinished, so it has no figures yet; continue it with --resume"
        )
    log = run.manifest["scenario"]["log"]
    for table, key in _THINNED_BY.items():
        if not run.has(table):
            raise InputError(
                f"a window's figures need the {table} table, which this run did not keep; "
                f"run it again with log.{table} = true"
            )
        if key and log[key] > 1:
            raise InputError(
                f"a window's figures need every row of the {table} table, but this run had "
                f"log.{key} = {log[key]}; run it again with log.{key} = 1"
            )


class _Counting:
    """Reads the meters and the deaths for all `windows`, and tasks and epochs for any of them."""

    def __init__(self, run: _Run, windows: Windows) -> None:
        self._run, self._windows = run, windows
        summary, groups = run.summary, run.manifest["scenario"].get("groups", {})
        self._died = run.read("nodes", ["died_s"])["died_s"].to_numpy(float)
        if len(windows) * len(self._died) > _MOST_NODE_WINDOWS:
            most = _MOST_NODE_WINDOWS // len(self._died)
            raise InputError(f"a run of so many nodes takes at most {most:,} windows; raise every")
        bounds = [0, *accumulate(group["count"] for group in groups.values())]
        self._groups = {name: range(*b) for name, b in zip(groups, pairwise(bounds), strict=True)}
        self._stored: Mapping[str, Any] = run.manifest.get("groups", {})
        self._classes = list(run.manifest.get("classes", ()))
        self._class_names = ("", *(name for name in self._classes if name != NO_CLASS))
        self._seconds = windows.seconds(summary["end_s"])
        self._metered = metered = self._read_meters(windows)
        # The summary counts deaths in the warm-up, so they go to the window that follows it.
        self._died_in = windows.at(np.maximum(self._died, summary["warmup_s"]))
        self._last = int(windows.of_piece[-1]) if windows.edges[-1] == math.inf else -1
        self._is_whole = len(windows) == 1 and windows.extent(range(1)) == (
            summary["warmup_s"],
            math.inf,
        )
        self._on_battery = metered.of_nodes[:, metered.has_battery].sum(axis=1)
        if summary["warmup_s"]:
            self._allow_for_warmup()
        in_doubt = groups or any(summary[name] for name in ("listen_j", "idle_j", "harvested_j"))
        widest = np.max(np.minimum(windows.ends, summary["duration_s"]) - windows.starts)
        if in_doubt and widest < metered.spacing * (1 - 1e-9):
            warnings.warn(
                f"the energy table has a row every {metered.spacing:g} s, which is longer than "
                "the window, so idling, listening, harvest and the groups' joules are averages "
                "over that time; run with a shorter log.sample",
                ResultWarning,
                stacklevel=4,
            )

    def _read_meters(self, windows: Windows) -> Metered:
        groups = list(self._groups.values()) or [range(len(self._died))]
        return Metered(self._run.batches("energy", METERED_COLUMNS, None, None), windows, groups)

    def _allow_for_warmup(self) -> None:
        """Make the meters' figures add up to the summary's, as they do without a warm-up."""
        summary = self._run.summary
        whole = self._read_meters(windows_of(summary["warmup_s"], math.inf, None, None))
        if (first := int(self._windows.at(summary["warmup_s"]))) >= 0:
            stored = [self._stored[name] for name in self._groups]
            self._metered.of_groups[first] += whole.unaccounted(summary, stored)
        if on_battery := whole.of_nodes[:, whole.has_battery].sum():
            self._on_battery *= (summary.get("battery_powered_j") or 0.0) / on_battery

    def figures(self, chosen: range) -> Iterator[dict[str, Any]]:
        """The figures of each of the `chosen` windows."""
        duration = self._run.summary["duration_s"] or 1.0
        tallies = {
            n: (Tally(0.0, duration), GroupTallies(self._groups, self._class_names, 0.0, duration))
            for n in chosen
        }
        for window, tasks in self._rows("tasks", chosen):
            for tally in tallies[window]:
                tally.add_tasks(tasks)
        for window, epochs in self._rows("epochs", chosen):
            tallies[window][0].add_epochs(epochs)
        for window in chosen:
            yield self._of_window(window, *tallies[window])

    def _rows(self, table: str, chosen: range) -> Iterator[tuple[int, Columns]]:
        """A table's rows as numbers, window by window. Each window comes at least once."""
        import pandas as pd

        kinds = {name: kind for name, kind in COLUMNS[table].items() if name not in _NOT_TALLIED}
        if table == "tasks" and self._classes:
            kinds["task_class"] = self._class_names
        yield from ((window, dict.fromkeys(kinds, np.empty(0))) for window in chosen)
        for batch in self._run.batches(table, list(kinds), *self._windows.extent(chosen)):
            if batch.empty:
                continue
            columns = {
                name: pd.Index(kind).get_indexer(batch[name])
                if isinstance(kind, tuple)
                else batch[name].to_numpy(float, na_value=math.nan)
                for name, kind in kinds.items()
            }
            windows = self._windows.at(columns[TIME_COLUMN[table]])
            for window, rows in pd.Series(windows).groupby(windows).indices.items():
                if window in chosen:
                    yield window, {name: values[rows] for name, values in columns.items()}

    def _of_window(self, window: int, tally: Tally, groups: GroupTallies) -> dict[str, Any]:
        summary, windows = self._run.summary, self._windows
        of_groups, died = self._metered.of_groups[window], self._died_in == window
        metered = Meters(*of_groups.sum(axis=0).tolist())
        tally.add_listening(np.array([metered.listen_j]))
        end = float(windows.ends[window])
        figures = tally.summary(
            metered=metered,
            node_joules=self._metered.of_nodes[window].tolist(),
            deaths=self._died[died].tolist(),
            duration=summary["duration_s"],
            end=summary["end_s"] if end == math.inf else end,
        )
        is_last, lifetime = window == self._last, summary["lifetime_s"]
        figures |= {name: summary[name] if self._is_whole else None for name in OF_WHOLE_RUNS}
        figures |= {
            "battery_powered_j": float(self._on_battery[window]),
            "idle_w": summary["idle_w"] if is_last else None,
            "lifetime_s": None if windows.folded or (lifetime or 0) >= end else lifetime,
            "warmup_s": summary["warmup_s"],
        }
        if summary["cost_j"] is None:  # the format had no prices
            figures["cost_j"] = None
        own = {"start_s": float(windows.starts[window]), "end_s": figures["end_s"]}
        own |= {"span_s": float(self._seconds[window])}
        own |= {name: figures[name] for name in Figures.__annotations__}
        # A group's meters are known only as a whole, so its first node stands for it.
        of_nodes = np.zeros((len(died), len(metered)))
        of_nodes[[nodes.start for nodes in self._groups.values()]] = of_groups[: len(self._groups)]
        by_group, by_class = groups.of_groups(of_nodes, [], died.tolist(), 0), groups.of_classes(0)
        for group, found in by_group.items():
            found["idle_w"] = self._stored[group]["idle_w"] if is_last else None
        by_class = {name: by_class[name] for name in self._classes}
        return own | dotted_figures({"groups": by_group, "classes": by_class})
