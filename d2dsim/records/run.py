"""The results of one run. Opening them reads only JSON and Parquet, and runs nothing."""

from __future__ import annotations

import html
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.common.checks import suggest, whole_number
from d2dsim.common.findings import Finding
from d2dsim.common.graphs import Graph
from d2dsim.errors import InputError, RecoveryWarning
from d2dsim.records.caveats import findings_in
from d2dsim.records.explain import tell
from d2dsim.records.folder import MANIFEST, read_json, read_manifest, results_in
from d2dsim.records.groups import CLASS_FIGURES, GROUP_FIGURES
from d2dsim.records.manifest import graphs_in
from d2dsim.records.migration import projection, upgrade_summary
from d2dsim.records.recount import recount
from d2dsim.records.steady_state import Interval, estimate
from d2dsim.records.store import SUMMARY, FolderStore, MemoryStore, Store, reading, summary_digest
from d2dsim.records.tables import COLUMNS, empty_table
from d2dsim.records.window import Time, rows_within
from d2dsim.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow.dataset as ds

__all__ = ["Run", "format_figure", "open_run"]

_MANIFEST_FIELDS = {"scenario": dict, "finished": bool, "tables": dict, "fingerprint": str}


def format_figure(value: float | None) -> str:
    """A summary value for people to read."""
    if value is None:
        return "-"
    return f"{value:,}" if isinstance(value, int) else f"{value:.6g}"


class Run:
    """The results of one run, as `simulate` and `load` return them.

    The tables are pandas DataFrames, which are read when you first ask for them. A column's name
    ends with its unit, such as `_s` for seconds and `_j` for joules. An unfinished run has the rows
    written so far and an empty `summary`.

    Attributes:
        summary: a dictionary of the whole run's figures, such as `energy_ratio` and `mean_delay_s`.
        manifest: a dictionary that records how the run was made.
        path: the folder of the results, or None if they are in memory.

    Example:
        >>> run = d2dsim.simulate("quickstart")
        >>> len(run.tasks) == run.summary["tasks_arrived"]
        True
        >>> run.tasks[["task", "origin", "arrival_s"]].head(3).round(1)
           task  origin  arrival_s
        0     0       6        1.4
        1     1       8        2.1
        2     2       5        4.2
    """

    def __init__(
        self,
        manifest: dict[str, Any],
        summary: dict[str, Any],
        store: Store,
        scenario: Scenario | None = None,
    ) -> None:
        self.manifest = manifest
        self.summary = summary
        self.path = store.folder if isinstance(store, FolderStore) else None
        self._store = store
        self._scenario = scenario

    @property
    def finished(self) -> bool:
        """Whether the run came to its end."""
        return bool(self.manifest["finished"])

    @property
    def scenario(self) -> Scenario:
        """The scenario that was run. Any code that it names is not loaded."""
        if self._scenario is None:
            self._scenario = Scenario.from_dict(self.manifest["scenario"])
        return self._scenario

    @property
    def findings(self) -> list[Finding]:
        """The reasons why the figures could mislead, which are all that the run warned of.

        Each has the `kind` of its warning, its `facts` and its `text`.

        Example:
            >>> changes = {"workload.load": 1.3, "control.optimizer": "local", "duration": 100}
            >>> sim = d2dsim.Simulation(d2dsim.Scenario.load("quickstart", changes))
            >>> [finding.kind.__name__ for finding in sim.result(warn=False).findings]
            ['OverloadWarning']
        """
        if "findings" in self.manifest:
            return [Finding.from_dict(stored) for stored in self.manifest["findings"]]
        return list(findings_in(self.manifest, self.summary)) if self.finished else []

    @cached_property
    def tasks(self) -> pd.DataFrame:
        """A table with a row for each task, in order of arrival."""
        return self.read("tasks").sort_values("task", ignore_index=True)

    @cached_property
    def steps(self) -> pd.DataFrame:
        """A table with a row for each transfer and computation, ordered by task and part."""
        return self.read("steps").sort_values(["task", "part"], kind="stable", ignore_index=True)

    def explain(self, task: int) -> str:
        """Describe in words where a task went, how long it waited at each step, and why.

        `task` is the task's number in the `tasks` table.

        Raises InputError unless the run kept that task's rows in `tasks` and `steps`.

        Example:
            >>> scenario = d2dsim.Scenario.load("many-servers", {"duration": 1})
            >>> print(d2dsim.simulate(scenario).explain(0))
            Task 0 (3.448 Mbit) arrived at node 10 at 0.0075... s, due at 1.0075 s.
              Send from node 10 to node 50: the policy chose it.
                It took 246 ms and 0.172 J.
              Compute at node 50: the policy chose it.
                It took 24.5 ms and 0.465 J.
            It was complete at 0.27... s, after 271 ms. ...
        """
        import pyarrow.dataset as ds

        def steps_between(start: float, end: float) -> pd.DataFrame:
            within = (ds.field("start_s") < end) & (ds.field("end_s") > start)
            return self._select("steps", None, within)

        return tell(*self.rows_of(task), steps_between)

    def rows_of(self, task: int) -> tuple[Any, pd.DataFrame]:
        """Read one task's row of `tasks` and its rows of `steps`, without loading either table."""
        import pyarrow.dataset as ds

        own = ds.field("task") == whole_number("task", task, 0)
        rows, steps = self._select("tasks", None, own), self._select("steps", None, own)
        if not len(rows):
            every = self.manifest["scenario"]["log"]["task_every"]
            thinned = f": it had log.task_every = {every}" if task % every else ""
            raise InputError(f"this run has no row for task {task}{thinned}")
        return next(rows.itertuples()), steps

    @cached_property
    def energy(self) -> pd.DataFrame:
        """A table of the energy spent, with a row for each node in each sample period."""
        return self.read("energy")

    @cached_property
    def epochs(self) -> pd.DataFrame:
        """A table with a row for each epoch and each refresh of the beams."""
        return self.read("epochs")

    @cached_property
    def links(self) -> pd.DataFrame:
        """A table with a row for each planned link in each epoch."""
        return self.read("links")

    @cached_property
    def transfers(self) -> pd.DataFrame:
        """A table with a row for each stretch that one task spent on one link under one plan."""
        return self.read("transfers")

    def beams(self, epoch: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the beamformers and the combiners that were planned at an epoch.

        Each is a complex array of shape (links, antennas), in the order of that epoch's rows in
        `links`.

        Raises InputError unless the run had `log.beams`, and held and kept that epoch.

        Example:
            >>> run = d2dsim.simulate(d2dsim.Scenario.load("quickstart", {"log.beams": True}))
            >>> beamformers, combiners = run.beams(epoch=0)
            >>> beamformers.shape[1]
            6
        """
        import pyarrow.dataset as ds

        scenario = self.manifest["scenario"]
        last = self.manifest.get("last_epoch", math.inf)
        epoch, every = whole_number("epoch", epoch, 0, last), scenario["log"]["epoch_every"]
        if epoch % every:
            raise InputError(f"epoch {epoch} was not kept: the run had log.epoch_every = {every}")
        rows = self._select("beams", None, ds.field("epoch") == epoch)
        if self.has("links"):  # a link that went to another cell ended, and was stored, earlier
            senders = self._select("links", ["tx"], ds.field("epoch") == epoch)["tx"].tolist()
            place = {sender: row for row, sender in enumerate(senders)}
            rows = rows.sort_values("tx", key=lambda tx: tx.map(place), kind="stable")
        beamformer, combiner = (
            (rows[f"{name}_real"] + 1j * rows[f"{name}_imag"]).to_numpy(complex)
            for name in ("beamformer", "combiner")
        )
        shape = (
            -1,
            int(rows["antenna"].max()) + 1
            if len(rows)
            else np.max(scenario["network"]["antennas"]),
        )
        return beamformer.reshape(shape), combiner.reshape(shape)

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """A table with a row for each node, which gives its hardware and its totals."""
        return self.read("nodes")

    def by_group(self) -> pd.DataFrame:
        """Return a table of what each group of nodes spent, and what became of its tasks.

        Joules such as `total_j` are what the group's own nodes spent, for anybody's tasks. Counts,
        delays, shares, `local_j` and `cost_j` are of the tasks that arrived at them. A scenario
        without groups has the one row "all". Raises InputError if the run is unfinished.

        Example:
            >>> run = d2dsim.simulate(d2dsim.Scenario.load("many-servers", {"duration": "1 s"}))
            >>> run.by_group()[["nodes", "tasks_arrived"]]
                    nodes  tasks_arrived
            group
            phone      50            151
            server      5              0
        """
        table, scenario = self._breakdown("groups", GROUP_FIGURES), self.manifest["scenario"]
        counts = [group["count"] for group in scenario.get("groups", {}).values()]
        table.insert(0, "nodes", counts or scenario["network"]["nodes"])
        return table.rename_axis("group")

    def by_class(self) -> pd.DataFrame:
        """Return a table of what became of each class's tasks, and what was spent on them.

        Epochs, listening and idling belong to no class. Tasks without a class are in the row
        "(none)". A scenario without classes has the one row "all", with the summary's figures.
        Raises InputError if the run is unfinished.

        Example:
            >>> classes = {"alarm": {"size": "10 kbit", "deadline": "1 s"}, "video": {}}
            >>> scenario = d2dsim.Scenario.load("many-servers", {"classes": classes, "duration": 1})
            >>> table = d2dsim.simulate(scenario).by_class()
            >>> table.index.tolist(), float(table.loc["alarm", "miss_rate"])
            (['alarm', 'video'], 0.0)
        """
        return self._breakdown("classes", CLASS_FIGURES).rename_axis("task_class")

    def _breakdown(self, kind: str, figures: Sequence[str]) -> pd.DataFrame:
        import pandas as pd

        if not self.finished:
            raise InputError(f"the run is unfinished, so its {kind} have no figures yet")
        owners = self.manifest.get(kind) or {"all": self.summary}
        rows = [
            {key: math.nan if own.get(key) is None else own[key] for key in figures}
            for own in owners.values()
        ]
        return pd.DataFrame(rows, index=list(owners))

    @cached_property
    def graphs(self) -> dict[str, Graph]:
        """The task graphs that the run had, by the names in the `graph` column of `tasks`."""
        return graphs_in(self.manifest)

    def summarize(
        self, start: Time = None, end: Time = None, *, every: Time = None, fold: Time = None
    ) -> Any:
        """Return the summary's figures for a window of time, or a table of them for many windows.

        A window has the tasks that arrived in it, whenever they finished, and the energy of epochs,
        listening and idling that was spent in it. The window that reaches `duration` has the drain,
        and none has the warm-up, so windows that tile the run add up to its summary.

        Beside the summary's figures there are `start_s`, `end_s`, `span_s` (the seconds that were
        counted) and those of groups and classes, such as `phone.total_j`. `lifetime_s` is the run's
        first death, if that came before the window's end. Figures that only a whole run has, such
        as `nodes_overloaded`, are None. It reads the tables part by part, in bounded memory.

        Raises InputError if the window is outside the run, or unless the run is finished and kept
        all the rows of `tasks`, `epochs` and `energy`.

        Args:
            start: seconds, or text such as "8 h". By default, the start of the run.
            end: the same. By default, its end.
            every: cut the time from `start` to `end` into windows of this length, and return a
                DataFrame with a row for each, in place of a dictionary.
            fold: a period such as "1 day". Windows at the same time of that period are counted
                together, and `start_s` and `end_s` are times within it.

        Example:
            >>> run = d2dsim.simulate("quickstart")
            >>> run.summarize(start="1 min", end="2 min")["epochs"]
            12
            >>> minutes = run.summarize(every="1 min")
            >>> int(minutes["tasks_arrived"].sum()) == run.summary["tasks_arrived"]
            True
        """
        import pandas as pd

        rows = recount(self, start, end, every, fold)
        if every is None:
            return rows[0]
        table = pd.DataFrame(rows)
        return table.astype(dict.fromkeys(table.select_dtypes(object), float))

    def estimate(self, metric: str = "energy_ratio", confidence: float = 0.95) -> Interval:
        """Estimate the long-run value of a summary figure, with a confidence interval.

        The result has `mean`, `low` and `high`, in the figure's own unit. The interval comes from
        cutting the run into ten batches, so it holds for this one network and not for other seeds.
        Raises InputError, saying why, if the run is too short or not steady, or if a percentile is
        asked for and no tasks were kept.

        Example:
            >>> run = d2dsim.simulate(d2dsim.Scenario.load("many-servers", {"duration": "10 s"}))
            >>> delay = run.estimate("mean_delay_s")
            >>> round(delay.mean, 1), delay.low < delay.mean < delay.high
            (0.4, True)
        """
        return estimate(self.manifest, self.summary, self.batches, metric, confidence)

    def has(self, table: str) -> bool:
        """Return whether the run kept the table of this name, which its `log` keys decide."""
        return table in self.manifest["tables"]

    def read(
        self,
        table: str,
        columns: Sequence[str] | None = None,
        start: Time = None,
        end: Time = None,
    ) -> pd.DataFrame:
        """Read some columns of a table, or a window of time, without loading the rest.

        `start` and `end` are seconds, or text such as "2 min". It returns the rows with
        `start` ≤ time < `end`, where the time is `arrival_s` for tasks, `ready_s` for steps,
        `start_s` for transfers, and otherwise `time_s`. Of `energy` it returns the periods inside
        the window; one that lies across an edge goes to the window in which it ends.
        Raises InputError for a table or column that the run lacks, or a damaged one.

        Example:
            >>> run = d2dsim.simulate("quickstart")
            >>> run.read("epochs", ["time_s"], start="1 min", end=75)["time_s"].tolist()
            [60.0, 65.0, 70.0]
        """
        self._check_names(table, columns)
        return self._select(table, columns, rows_within(table, start, end))

    def batches(
        self,
        table: str,
        columns: Sequence[str] | None = None,
        start: Time = None,
        end: Time = None,
    ) -> Iterator[pd.DataFrame]:
        """Yield what `read` returns as a series of DataFrames, for a run too large to load whole.

        Example:
            >>> run = d2dsim.simulate("quickstart")
            >>> sum(len(batch) for batch in run.batches("tasks", ["bits"]))
            97
        """
        self._check_names(table, columns)
        names, rows = projection(self.manifest, table, columns), rows_within(table, start, end)
        for fragment in self._dataset(table).get_fragments():
            with reading(f"{self.path}/{table}"):
                part = fragment.to_table(columns=names, filter=rows)
            yield part.to_pandas()

    def _select(self, table: str, columns: Sequence[str] | None, rows: Any) -> pd.DataFrame:
        self._check_names(table, columns)
        dataset = self._dataset(table)
        with reading(f"{self.path}/{table}"):
            return dataset.to_table(projection(self.manifest, table, columns), rows).to_pandas()

    def _check_names(self, table: str, columns: Sequence[str] | None) -> None:
        if table not in COLUMNS:
            raise InputError(f'there is no table "{table}"{suggest(table, COLUMNS)}')
        if not self.has(table):
            older = table not in self.manifest["scenario"]["log"]
            reason = "its format had none" if older else f"it had log.{table} = false"
            raise InputError(f"this run kept no {table} table: {reason}")
        if isinstance(columns, str):
            raise InputError(f'give the columns as a list: ["{columns}"]')
        for name in columns or ():
            if name not in COLUMNS[table]:
                raise InputError(f'{table} has no column "{name}"{suggest(name, COLUMNS[table])}')

    def _dataset(self, table: str) -> ds.Dataset:
        import pyarrow.dataset as ds

        if isinstance(self._store, MemoryStore):
            return ds.dataset(list(self._store.parts[table].values()) or empty_table(table))
        found, written = self._store.count_rows(table), self.manifest["tables"][table]
        if self.finished and found != written:
            raise InputError(f"{self.path}/{table} is damaged: it has {found} of {written} rows")
        files = [str(path) for path in self._store.part_files(table)]
        checked = ds.ParquetFragmentScanOptions(page_checksum_verification=True)
        parquet = ds.ParquetFileFormat(default_fragment_scan_options=checked)
        with reading(f"{self.path}/{table}"):
            return ds.dataset(files, format=parquet) if files else ds.dataset(empty_table(table))

    def __repr__(self) -> str:
        shown = ("energy_ratio", "mean_delay_s", "tasks_arrived") if self.finished else ()
        figures = ", ".join(f"{key}={format_figure(self.summary[key])}" for key in shown)
        return f"<Run {self.scenario.name!r}: {figures or 'unfinished'}>"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><td style='text-align:left'>{html.escape(key)}</td>"
            f"<td>{format_figure(value)}</td></tr>"
            for key, value in self.summary.items()
            if value is not None
        )
        title = html.escape(self.scenario.name) + ("" if self.finished else " (unfinished)")
        tables = html.escape(", ".join(f".{table}" for table in self.manifest["tables"]))
        return (
            f"<div class='tex2jax_ignore mathjax_ignore'><b>Run: {title}</b>"
            f"<table>{rows}</table>Tables: <code>{tables}</code></div>"
        )


def read_run_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of a run. Raises InputError if it is damaged, or a study's."""
    manifest = read_manifest(folder)
    if manifest["kind"] != "run":
        raise InputError(f"{folder} holds a {manifest['kind']}, not a run")
    for field, kind in _MANIFEST_FIELDS.items():
        if not isinstance(manifest.get(field), kind):
            raise InputError(f'{folder / MANIFEST} is damaged: "{field}" is missing or malformed')
    return manifest


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open a stored run. Raises InputError if it is damaged, and warns if it is unfinished."""
    folder = results_in(Path(path).absolute())
    manifest, summary = read_run_manifest(folder), {}
    if manifest["finished"]:
        summary = read_json(folder / SUMMARY)
        if summary_digest(summary) != manifest.get("summary_sha256"):
            raise InputError(f"{folder / SUMMARY} is damaged: it is not what the run wrote")
        warmup = manifest["scenario"]["log"]["warmup"]
        summary = upgrade_summary(summary, manifest["format_version"], warmup)
    else:
        warnings.warn(
            f"{path} is unfinished: its tables stop early and it has no summary; "
            "continue it with --resume",
            RecoveryWarning,
            stacklevel=2,
        )
    return Run(manifest, summary, FolderStore(folder))
