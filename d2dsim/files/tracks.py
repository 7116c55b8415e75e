"""Reading how nodes move, from a table, SUMO, a BonnMotion file or an ns-2 script."""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from d2dsim.errors import InputError, InputFileWarning
from d2dsim.files.coordinates import COORDINATE_NAMES, NODE_NAMES, Coordinates, column_names
from d2dsim.files.ns2 import read_ns2, read_number
from d2dsim.files.sumo import SumoRows, is_sumo
from d2dsim.files.tables.labels import LabelReader
from d2dsim.files.tables.numbers import NumberReader, scaled
from d2dsim.files.tables.sources import held_batches, is_text_file, open_table, refuse_large
from d2dsim.files.tables.sumo import SUMO_KINDS, SUMO_TIME
from d2dsim.files.tables.table import Batch, Table, TableKeys, plain, quoted
from d2dsim.files.tables.text import numbered_lines
from d2dsim.files.tables.times import YEAR, TimeReader, find_times

__all__ = ["TrackFile", "read_tracks"]

_TIME_NAMES = ("time", "t", "timestamp", "datetime", "date")
_SECONDS_NAMES = ("time_s", "t_s", "seconds")
# Tracks that begin sooner than this are never called late without a duration to go by.
_LATE_SECONDS = 60
# A leg is suspect if it is this many times as fast as nine in ten of all legs.
_LEAP_FACTOR = 5


@dataclass(frozen=True)
class TrackFile:
    """For each node, (n, 3) `waypoints` of time (s, strictly increasing), x and y (m).

    A node goes straight from each to the next. `names` is None for BonnMotion, which has none.
    `format` is "table", "sumo", "ns2" or "bonnmotion", and `skipped` counts bad rows left out.
    """

    waypoints: list[np.ndarray]
    names: tuple[str, ...] | None
    format: str = "table"
    skipped: int = 0
    #: For ns-2, where every node has a place from time 0: when its orders begin and end.
    orders: tuple[tuple[float, float], ...] | None = None

    @property
    def spans(self) -> np.ndarray:
        """The (nodes, 2) times at which each track begins and ends."""
        return np.array(self.orders or [track[[0, -1], 0] for track in self.waypoints])

    @property
    def start(self) -> float:
        """The time of the earliest waypoint."""
        return float(min(track[0, 0] for track in self.waypoints))

    @property
    def starts_late(self) -> bool:
        """Whether the wait for the first waypoint is long, and longer than all that follows."""
        return bool(self.start > max(_LATE_SECONDS, self.spans.max() / 2))

    def late_start(self) -> str:
        """What to tell a user whose tracks begin late."""
        return (
            f"movement.file: the first track begins only at {self.start:,g} s. Set "
            'movement.time_origin = "first" to begin the run there, or "zero" to keep that wait'
        )


def read_tracks(
    source: Any,
    *,
    format: str | None = None,
    time_unit: float = 1.0,
    node_column: str | int | None = None,
    time_column: str | int | None = None,
    x_column: str | int | None = None,
    y_column: str | int | None = None,
    coordinates: str | None = None,
    header: bool | None = None,
    bad_rows: str = "refuse",
    length_unit: float | None = None,
    time_origin: str | None = None,
) -> TrackFile:
    """The tracks in a file or DataFrame, in the order of their nodes' names.

    The arguments are the keys of `[movement]`. `format` is "ns2", "bonnmotion" or "table", which
    includes SUMO's output; None tells it from the content. Raises InputError for anything that is
    not a waypoint, and for jumps. Warns with InputFileWarning of a late start and of suspect legs.
    """
    if format not in (None, "ns2", "bonnmotion", "table"):
        raise InputError(f'movement.format is {format!r}; write "ns2", "bonnmotion" or "table"')
    if time_origin not in (None, "zero", "first"):
        raise InputError(f'movement.time_origin is {time_origin!r}; write "zero" or "first"')
    refuse_large(source)
    keys = TableKeys("movement", header, bad_rows)
    names = column_names(node_column, time_column, x_column, y_column)
    has_columns = any(names) or header is not None
    if is_text_file(source):
        format = format or _detect(Path(source), has_columns)
    elif format not in (None, "table"):
        raise InputError(f'movement.file is a table, not "{format}"; remove movement.format')
    if format in (None, "table"):
        file = _read_table(source, keys, names, coordinates, length_unit, time_unit, time_origin)
    elif has_columns or coordinates == "degrees":
        raise InputError(
            f'{source} is read as "{format}", which has metres and no columns; remove '
            'movement.header, coordinates and the keys of columns, or set movement.format = "table"'
        )
    else:
        read = _read_bonnmotion if format == "bonnmotion" else _read_ns2
        file = read(Path(source), time_unit)
        for track in file.waypoints:
            track[:, 1:] = scaled(track[:, 1:], length_unit or 1)
        file = _from_first(file) if time_origin == "first" else file
    if time_origin is None and file.starts_late:
        _warn(file.late_start())
    _warn_of_leaps(file)
    return file


def _warn(message: str) -> None:
    warnings.warn(message, InputFileWarning, stacklevel=3)


def _from_first(file: TrackFile) -> TrackFile:
    """The tracks with time 0 at the first waypoint or, in ns-2, at the first order."""
    spans = file.spans
    # A node of ns-2 that gets no order has the span 0 to 0, which says nothing of the start.
    start = min(spans[spans[:, 1] > 0, 0] if file.orders else spans[:, 0], default=0.0)
    tracks = []
    for track in file.waypoints:
        track[:, 0] = np.maximum(track[:, 0] - start, 0)
        tracks.append(track[np.diff(track[:, 0], append=np.inf) > 0])
    orders = file.orders and tuple(map(tuple, np.maximum(spans - start, 0).tolist()))
    return replace(file, waypoints=tracks, orders=orders)


def _warn_of_leaps(file: TrackFile) -> None:
    """Name the fastest of the legs that are far faster than the rest, as a teleport is."""
    steps = [np.diff(track, axis=0) for track in file.waypoints]
    speeds = [np.hypot(step[:, 1], step[:, 2]) / step[:, 0] for step in steps]
    every = np.concatenate(speeds)
    if np.count_nonzero(every) < 3:
        return
    usual = np.quantile(every[every > 0], 0.9, method="lower")
    leaps = []
    for node, own in enumerate(speeds):
        if own.max(initial=0) > _LEAP_FACTOR * usual:
            # A car among walkers is fast on most of its legs, and none of them is suspect.
            habit = np.median(own[own > 0]) if np.count_nonzero(own) > 2 else 0
            legs = np.flatnonzero(own > _LEAP_FACTOR * max(usual, habit))
            leaps += [(own[leg], node, leg) for leg in legs]
    if leaps:
        speed, node, leg = max(leaps)
        since, until = file.waypoints[node][leg : leg + 2, 0]
        others = f", the fastest of {len(leaps):,} such legs" * (len(leaps) > 1)
        _warn(
            f"movement.file: node {quoted(file.names[node]) if file.names else node} moves at "
            f"{speed:,.4g} m/s from {since:g} s to {until:g} s{others}, while most legs stay "
            f"within {usual:.3g} m/s. The fastest leg of a run sets the channel's step, so this "
            "can make it many times slower. If it is a teleport or a bad fix, correct the file "
            "(SUMO has --time-to-teleport -1), or set channel.step"
        )


def _read_ns2(path: Path, time_unit: float) -> TrackFile:
    tracks = read_ns2(path, time_unit)
    waypoints, orders = zip(*tracks.values(), strict=True)
    return TrackFile(list(waypoints), tuple(map(str, tracks)), "ns2", orders=orders)


def _detect(path: Path, has_columns: bool) -> str:
    lines = (line.strip() for _, line in numbered_lines(path))
    start = list(itertools.islice((line for line in lines if line and line[0] != "#"), 200))
    if any(line.startswith(("$node_", "$ns_", "$god_")) for line in start):
        return "ns2"
    if has_columns or not start or not re.fullmatch(r"[-+0-9.,eE]+(\s+[-+0-9.,eE]+){2,}", start[0]):
        return "table"
    # NumPy writes a table's header as a comment.
    expected = NODE_NAMES + _TIME_NAMES + COORDINATE_NAMES
    header = open_table(path, TableKeys("movement", header=True), expected).header
    if len(set(header)) == len(header) and not set(map(plain, header)).isdisjoint(_TIME_NAMES):
        return "table"
    if {len(line.split()) for line in start} == {3} and len({x.split()[0] for x in start}) > 1:
        raise InputError(
            f"{path} has three numbers a line, which could be one node's track or many still "
            "nodes; join the files of all nodes and add a node column and a header, or set "
            'movement.format = "bonnmotion"'
        )
    return "bonnmotion"


def _read_bonnmotion(path: Path, time_unit: float) -> TrackFile:
    tracks, fields = [], ["t", "x", "y"]
    for row, line in numbered_lines(path):
        if line.strip() == "#3D":
            fields = ["t", "x", "y", "z"]
        words, place = line.partition("#")[0].split(), f"{path}, line {row}"
        if not words:
            continue
        values = np.array([read_number(word, place) for word in words])
        if len(values) % len(fields):
            raise InputError(
                f"{place} has {len(values)} numbers, but a BonnMotion line repeats "
                f'"{" ".join(fields)}"; complete it or, for a table, set movement.header = false'
            )
        points = values.reshape(-1, len(fields))[:, :3]
        points[:, 0] = scaled(points[:, 0], time_unit)
        early = np.diff(points[:, 0], prepend=0) < 0
        if early.any():
            raise InputError(
                f"{place}, waypoint {early.argmax() + 1}: the time "
                f"{words[early.argmax() * len(fields)]} goes backwards; times must rise from 0"
            )
        tracks.append(_without_repeats(points, lambda i, at=place: f"{at}, waypoint {i + 1}"))
    if not tracks:
        raise InputError(f'{path} has no tracks; write a line of "t x y t x y ..." for each node')
    return TrackFile(tracks, None, "bonnmotion")


def _read_table(
    source: Any,
    keys: TableKeys,
    names: list[str | None],
    unit: str | None,
    length_unit: float | None,
    time_unit: float,
    time_origin: str | None,
) -> TrackFile:
    time_names = (*_TIME_NAMES, *_SECONDS_NAMES * (time_unit == 1), SUMO_TIME)
    expected = [*filter(None, names), *NODE_NAMES, *time_names, *COORDINATE_NAMES]
    table = open_table(source, keys, [*expected, *(f"{kind}_id" for kind in SUMO_KINDS)])
    node_name, time_name, x, y = names
    fix = "set movement.{}_column to the right one or, if it is no table, movement.format"
    sumo = SumoRows(table, node_name, fix.format("node")) if is_sumo(table) else None
    node = sumo.node if sumo else _node_column(table, node_name, fix.format("node"))
    time = find_times(table, [time_name] if time_name else time_names, fix.format("time"))
    if sumo and table.find(f"{sumo.kind}_x") is not None:
        x, y = x or f"{sumo.kind}_x", y or f"{sumo.kind}_y"
    coordinates = Coordinates(table, x, y, unit, length_unit)
    numbers = NumberReader(table, [time, *coordinates.columns])
    labels = LabelReader(table, node, verbatim=bool(sumo))
    times = TimeReader(table, time, numbers, time_unit, stopwatch=bool(sumo))

    def check(batch: Batch) -> None:
        labels.check(batch[node])
        times.values(batch[time])

    if sumo:
        batches = sumo.batches(time, coordinates.columns)
    else:
        batches = held_batches(table, [node, time, *coordinates.columns])
    kept, places = coordinates.read(batches, numbers, "waypoints", check)
    parts = [
        (
            batch[node].rows,
            labels.codes(batch[node]),
            *times.split(batch[time], times.values(batch[time])),
        )
        for batch in kept
    ]
    rows, codes, ticks, fractions = map(np.concatenate, zip(*parts, strict=True))
    unix_times = time_origin is None and times.earliest >= YEAR
    seconds = times.seconds(ticks, fractions, times.counts_from_first(time_origin) or unix_times)
    for doubt in times.doubts():
        _warn(doubt)
    if len(labels.labels) == len(rows) > 1 and not node_name:
        _doubt_nodes(table, node, staggered=np.ptp(seconds) > 0)
    points = np.column_stack([seconds, places])
    by_code = np.split(np.lexsort((seconds, codes)), np.bincount(codes).cumsum()[:-1])

    def track(chosen: np.ndarray) -> np.ndarray:
        return _without_repeats(points[chosen], lambda i: table.place(rows[chosen[i]], time))

    order = labels.sorted_codes()
    tracks, named = [track(by_code[i]) for i in order], tuple(labels.labels[i] for i in order)
    return TrackFile(tracks, named, "sumo" if sumo else "table", table.skipped)


def _node_column(table: Table, name: str | None, fix: str) -> int:
    join = (
        "if each node's track is a file of its own, join the files and add a column that names "
        "the node"
    )
    if name is None and table.keys.header is False:
        raise InputError(
            f"{table.name} needs a column of nodes: give its number in movement.node_column or, "
            f"{join}"
        )
    return table.require(*([name] if name else NODE_NAMES), fix=f"{fix}; {join}")


def _doubt_nodes(table: Table, node: int, *, staggered: bool) -> None:
    """For a table with one waypoint a node, whose times may be `staggered`."""
    title = table.header[node]
    message = (
        f"{table.name}: {quoted(title)} differs in every row, so every node has one waypoint and "
        "none moves; set movement.node_column to the column that names the nodes"
    )
    may_name_rows = plain(title) in ("id", "name") and len(table.header) > 4
    if may_name_rows and staggered:
        raise InputError(message)
    if may_name_rows or staggered:
        _warn(message)


def _without_repeats(points: np.ndarray, place: Callable[..., str]) -> np.ndarray:
    """Sorted waypoints without exact repeats. `place` says where one is in the file."""
    steps = np.diff(points, axis=0, prepend=np.nan)
    repeats = steps[:, 0] == 0
    jumps = repeats & steps[:, 1:].any(axis=1)
    if jumps.any():
        index = int(jumps.argmax())
        raise InputError(
            f"{place(index)}: the node is in two places at {points[index, 0]:g} s; give the "
            "waypoints different times, or delete one"
        )
    return points[~repeats]
