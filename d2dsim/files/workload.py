"""Reading a table of tasks into a Trace."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from d2dsim.common.checks import file_digest, is_frame
from d2dsim.common.units import format_quantity
from d2dsim.errors import InputError, InputFileWarning
from d2dsim.files.spool import Spool, sort_by_time
from d2dsim.files.tables.classes import ClassReader
from d2dsim.files.tables.labels import LabelReader, number_nodes
from d2dsim.files.tables.numbers import NumberReader, scaled
from d2dsim.files.tables.sources import open_table
from d2dsim.files.tables.table import Batch, Cells, Table, TableKeys, plain, quoted
from d2dsim.files.tables.times import YEAR, TimeReader, duration_seconds, find_times
from d2dsim.files.tables.titles import doubt_unit, period_titles
from d2dsim.files.trace import Trace

__all__ = ["read_workload"]

# Counting goes on this far past network.nodes, so that the message can say how many there are.
_SPARE_LABELS = 100_000
_MOST_CYCLES_A_BIT = 1e6
_UNIX_UNITS = {"1 s": 1.0, "1 ms": 1e-3, "1 us": 1e-6, "1 ns": 1e-9}
_NEEDED = ("time", "size")
_NODE_LIKE = ("nodes", "nodeid", "nodename", "nodeindex", "nodenumber")
_last_read: dict[object, tuple[Trace, list[str]]] = {}


def read_workload(
    source: Any,
    *,
    nodes: int,
    time_column: str | int = "time",
    size_column: str | int | None = "bits",
    node_column: str | int | None = None,
    deadline_column: str | int | None = None,
    size_unit: float = 1.0,
    time_unit: float = 1.0,
    time_origin: str | None = None,
    roster: Sequence[str] | None = None,
    cycles_column: str | int | None = None,
    header: bool | None = None,
    bad_rows: str = "refuse",
    result_column: str | int | None = None,
    sources: Sequence[int] | None = None,
    class_column: str | int | None = None,
    classes: tuple[str, ...] | int = 100,
) -> Trace:
    """The tasks in a file or DataFrame, a row each, for a network of `nodes` nodes.

    A size of 1 is `size_unit` bits; a time or deadline of 1 is `time_unit` seconds. Dates count
    from the earliest. Numbers count from 0, or from the earliest if `time_origin` is "first".
    Without `node_column`, a column called "node" is used if there is one. `roster` holds the
    nodes' names in a file of positions or tracks. `cycles_column` has cycles a bit. With `header`
    False, columns are given by number, from 1. `bad_rows` is "refuse" or "skip". `result_column`
    has the size of each task's result, in `size_unit`. Names in the node column go to the nodes in
    `sources`, which by default are all. `classes` are the names that `class_column` may have, or
    else how many different ones. With None for `size_column`, every task has one bit.

    Raises InputError for any row that is not a task, and warns with InputFileWarning of a reading
    that could surprise. The last result is reused while content and arguments stay the same.
    """
    if time_origin not in (None, "zero", "first"):
        raise InputError(f'workload.time_origin is {time_origin!r}; write "zero" or "first"')
    given = (time_column, size_column, node_column, deadline_column, cycles_column, result_column)
    roles = zip(("time", "size", "node", "deadline", "cycles", "result"), given, strict=True)
    names = {
        role: str(name)
        for role, name in (*roles, ("class", class_column))
        if name is not None and (name != "" or role in _NEEDED)
    }
    roster = None if roster is None else tuple(roster)
    sources = range(nodes) if sources is None else tuple(sources)
    keys, expected = TableKeys("workload", header, bad_rows), [*names.values(), "node"]
    try:
        table = open_table(source, keys, expected)
        columns = _find_columns(table, names)
    except InputError:
        if header is not False:
            _refuse_counts(open_table(source, replace(keys, header=True), expected))
        raise
    content = _content(source, table, columns)
    options = (table.keys, nodes, size_unit, time_unit, time_origin, roster, sources, classes)
    key = (table.name, content, *columns.items(), *options)
    result = _last_read.get(key)
    if result is None:
        _last_read.clear()
        reading = _Reading(table, columns, nodes, size_unit, time_unit, classes)
        result = _last_read[key] = reading.trace(time_origin, roster, sources), reading.doubts
    for doubt in result[1]:
        warnings.warn(doubt, InputFileWarning, stacklevel=2)
    return result[0]


def _find_columns(table: Table, names: dict[str, str]) -> dict[str, int]:
    fix = "set workload.{}_column to the right one"
    columns = {"time": find_times(table, [names["time"]], fix.format("time"))}
    columns |= {
        role: table.require(name, fix=fix.format(role))
        for role, name in names.items()
        if role != "time"
    }
    if "node" not in columns and (node := table.find("node")) is not None:
        columns["node"] = node
    return columns


def _refuse_counts(table: Table) -> None:
    """Raise InputError for a table with a column for each period, which has no column of times."""
    if (periods := period_titles(table.header)) and not any(
        "time" in plain(title) for title in table.header if title not in periods
    ):
        raise InputError(
            f"{table.name} seems to hold counts, with a column for each period from "
            f"{quoted(periods[0])} to {quoted(periods[-1])}, but a row must be one task, with its "
            'time and size. "Counts by period" in the manual\'s page on input files shows how to '
            "expand them with pandas"
        ) from None


def _content(source: Any, table: Table, columns: dict[str, int]) -> str:
    """A digest of all that the result depends on. A file's size and date can miss an edit."""
    if not is_frame(source):
        return file_digest("workload.file", Path(source))
    import pyarrow as pa

    digest = hashlib.sha256(repr(table.header).encode())
    for batch in table.batches(list(columns.values())):
        for cells in batch.values():
            digest.update(str(cells.values.type).encode())
            digest.update(pa.record_batch([cells.values], ["cells"]).serialize())
    return digest.hexdigest()


class _Reading:
    """One pass over the table, and a second over the spool once origin and nodes are known."""

    def __init__(
        self,
        table: Table,
        columns: dict[str, int],
        nodes: int,
        size_unit: float,
        time_unit: float,
        classes: tuple[str, ...] | int,
    ) -> None:
        self.doubts: list[str] = []
        self._table, self._columns, self._nodes = table, columns, nodes
        self._size_unit, self._time_unit = size_unit, time_unit
        numeric = [column for role, column in columns.items() if role not in ("node", "class")]
        self._numbers = NumberReader(table, numeric)
        self._classes = ClassReader(classes) if "class" in columns else None
        self._times = TimeReader(table, columns["time"], self._numbers, time_unit)
        self._labels = LabelReader(table, columns["node"]) if "node" in columns else None
        optional = [("node", "i8"), ("deadline", "f8"), ("cycles", "f8"), ("result", "f8")]
        self._fields = [("bits", "f8"), *(field for field in optional if field[0] in columns)]
        self._fields += [("task_class", "i8")] * ("class" in columns)

    def trace(
        self, time_origin: str | None, roster: tuple[str, ...] | None, sources: Sequence[int]
    ) -> Trace:
        rows = Spool(np.dtype([("ticks", "i8"), ("fraction", "f8"), *self._fields]))
        table, batches = self._table, self._table.batches(list(self._columns.values()))
        for records in table.converted(batches, lambda batch: self._records(batch, rows.dtype)):
            rows.append(records)
        self.doubts += table.report_skipped(rows.count, "tasks")
        from_first = self._counts_from_first(time_origin)
        if "size" in self._columns:
            self.doubts += doubt_unit(table, self._columns["size"], "size", self._size_unit)
        self.doubts += self._times.doubts()
        if "deadline" in self._columns:
            self.doubts += doubt_unit(table, self._columns["deadline"], "time", self._time_unit)
        names, indices = self._number_nodes(roster, sources)
        dtype = np.dtype([("time", "f8"), *self._fields])
        tasks = sort_by_time(self._tasks(rows, dtype, from_first, indices), dtype)
        trace = Trace(tasks, names, table.skipped, self._classes.names if self._classes else ())
        start = self._times.earliest
        if time_origin is None and not from_first and start > max(3600, 0.99 * trace.last_time):
            self.doubts.append(
                f"{self._table.name}: no task arrives in the first {format_quantity(start, 'time')}"
                ', which is nearly the whole run. Set workload.time_origin = "first" to skip that'
                ' time, or "zero" to keep it. If the numbers are a spreadsheet\'s dates, also set '
                'workload.time_unit = "1 day"'
            )
        return trace

    def _records(self, batch: Batch, dtype: np.dtype) -> np.ndarray:
        cells = {role: batch[column] for role, column in self._columns.items()}
        records = np.empty(len(cells["time"].rows), dtype)
        times = self._times.values(cells["time"])
        records["bits"] = self._sizes(cells["size"]) if "size" in cells else 1.0
        if "deadline" in cells:
            records["deadline"] = self._deadlines(cells["deadline"])
        if "result" in cells:
            records["result"] = bits = scaled(
                self._numbers.floats(cells["result"]), self._size_unit
            )
            cells["result"].reject(bits < 0, "is a negative size; write 0 for no result")
            cells["result"].refuse(bits > 1e30, "is too large; check it and workload.size_unit")
        if "cycles" in cells:
            records["cycles"] = cycles = self._numbers.floats(cells["cycles"])
            cells["cycles"].reject(cycles <= 0, "is not a positive number of cycles a bit")
            cells["cycles"].refuse(
                cycles > _MOST_CYCLES_A_BIT,
                "is too many cycles for one bit; divide a task's cycles by its bits",
            )
        if self._labels:
            self._labels.check(cells["node"])
        if self._classes:
            records["task_class"] = self._classes.codes(cells["class"])
        if self._labels:
            records["node"] = self._labels.codes(cells["node"])
            if len(self._labels.labels) > self._nodes + _SPARE_LABELS:
                raise InputError(
                    f"{self._labels.column_name} names over {_SPARE_LABELS:,} nodes more than "
                    f"network.nodes = {self._nodes}; check workload.node_column"
                )
        records["ticks"], records["fraction"] = self._times.split(cells["time"], times)
        return records

    def _sizes(self, cells: Cells) -> np.ndarray:
        bits = scaled(self._numbers.floats(cells), self._size_unit)
        cells.reject(bits <= 0, "is not a positive size; give the task a size, or delete the row")
        cells.refuse(bits > 1e30, "is too large; check it and workload.size_unit")
        return bits

    def _deadlines(self, cells: Cells) -> np.ndarray:
        seconds = duration_seconds(cells)
        if seconds is None:
            seconds = scaled(self._numbers.floats(cells, infinite=True), self._time_unit)
        cells.reject(
            seconds <= 0, "is not a positive deadline; give the time allowed after arrival, or inf"
        )
        return seconds

    def _counts_from_first(self, time_origin: str | None) -> bool:
        times = self._times
        from_first = times.counts_from_first(time_origin)
        if times.has_dates:
            return True
        skip = 'set workload.time_origin = "first" to count from the earliest row'
        unit = self._unix_unit()
        if time_origin is None and times.earliest >= YEAR:
            raise times.earliest_error(
                f"is the earliest time, so the run would idle for {times.earliest / YEAR:,.0f} "
                f"years; {skip}" + (f", and {unit}" if unit else "")
            )
        if unit:
            self.doubts.append(f"{self._table.name}: {unit}")
        return from_first

    def _unix_unit(self) -> str | None:
        """Advice if the times look like a Unix clock that ticks faster than `time_unit`."""
        ticks = self._times.earliest / self._times.tick
        for name, unit in _UNIX_UNITS.items():
            if 30 * YEAR < ticks * unit < 80 * YEAR and unit < self._times.tick:
                return f'if these are Unix times, set workload.time_unit = "{name}"'
        return None

    def _number_nodes(
        self, roster: tuple[str, ...] | None, sources: Sequence[int]
    ) -> tuple[tuple[str, ...] | None, np.ndarray | None]:
        """The name of each node, and the node of each code."""
        if self._labels is None:
            alike = [name for name in self._table.header if plain(name) in _NODE_LIKE]
            if alike:
                self.doubts.append(
                    f"{self._table.name}: the column {quoted(alike[0])} is not used, and tasks are "
                    "spread over the nodes at random; to use it, name it in workload.node_column"
                )
            return None, None
        numbering = number_nodes(self._labels, self._nodes, roster, sources)
        self.doubts += [numbering.doubt] if numbering.doubt else []
        index_of = {name.casefold(): index for index, name in enumerate(numbering.names)}
        return numbering.names, np.array([index_of[x.casefold()] for x in self._labels.labels])

    def _tasks(
        self, rows: Spool, dtype: np.dtype, from_first: bool, indices: np.ndarray | None
    ) -> Iterator[np.ndarray]:
        for run in rows.runs():
            tasks = np.empty(len(run), dtype)
            tasks["time"] = self._times.seconds(run["ticks"], run["fraction"], from_first)
            for name, _ in self._fields:
                tasks[name] = run[name]
            if indices is not None:
                tasks["node"] = indices[run["node"]]
            yield tasks
        rows.close()
