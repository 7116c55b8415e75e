"""Tasks that are replayed from a file."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.errors import InputError, InputFileWarning
from d2dsim.scenario import Scenario
from d2dsim.scenario.classes import MOST_CLASSES, NO_CLASS, source_nodes, task_keys
from d2dsim.world.arrays import Floats, Indices
from d2dsim.world.classes import (
    NOMINAL_BITS,
    ExpectedLoad,
    TaskBlock,
    TaskClass,
    TaskShapes,
    join_blocks,
)
from d2dsim.world.grid import ROUNDING
from d2dsim.world.presence import TrackSpans
from d2dsim.world.streams import stream

if TYPE_CHECKING:
    from d2dsim.files.trace import Block, Trace

__all__ = ["Replayed", "read_trace"]


def read_trace(scenario: Scenario, roster: tuple[str, ...] | None) -> Trace:
    """The scenario's `workload.file`. Raises InputError if it cannot be read."""
    from d2dsim.files import read_workload

    roles = ("time", "size", "node", "deadline", "cycles", "result", "class")
    options = ("size_unit", "time_unit", "time_origin", "header", "bad_rows")
    names = (*(f"{role}_column" for role in roles), *options)
    keys = {name: getattr(scenario.workload, name) for name in names}
    kinds = task_keys(scenario)
    if all(kinds[name].graph for name in (kinds if keys["class_column"] else [""])):
        keys["size_column"] = None
    trace = read_workload(
        scenario.workload.file,
        nodes=scenario.network.nodes,
        roster=roster,
        sources=source_nodes(scenario),
        classes=tuple(scenario.classes) or MOST_CLASSES,
        **keys,
    )
    for name in set(trace.class_names) & scenario.groups.keys():
        raise InputError(
            f'workload.class_column names the class "{name}", and a group is called that too, so '
            f"a figure such as {name}.miss_rate could mean either; rename one of them"
        )
    if NO_CLASS in trace.class_names:
        raise InputError(
            f'workload.class_column names the class "{NO_CLASS}", which results keep for tasks '
            "without a class; rename it"
        )
    return trace


class Replayed:
    """The rows of a trace. Those that name no node go to their class's nodes within `spans`."""

    def __init__(
        self,
        scenario: Scenario,
        trace: Trace,
        classes: Sequence[TaskClass],
        spans: TrackSpans | None,
    ) -> None:
        self.scenario, self.trace, self.spans = scenario, trace, spans
        by_name = {task_class.name: task_class for task_class in classes}
        #: The classes of its rows, in the order of the trace's codes.
        self.classes = [by_name[name] for name in trace.class_names or [""]]
        self.end = scenario.duration or trace.last_time
        is_cut = self.end * (1 + ROUNDING) < trace.last_time
        if trace.node_bits is not None:
            _warn_of_idle_nodes(np.setdiff1d(np.flatnonzero(trace.node_bits), self._nodes()))
        elif empty := [each for each in self.classes if not len(each.nodes)]:
            raise InputError(f"{empty[0].table}.at has no nodes for its rows of workload.file")
        if is_cut or spans is not None or not self.classes[0].is_plain:
            self.loads = self._count_tasks()
        else:
            self.loads = [self._whole_load()]
        if is_cut:
            warnings.warn(
                f"workload.file goes on to {trace.last_time:g} s; its rows after "
                f"duration ({self.end:g} s) are left out",
                InputFileWarning,
                stacklevel=2,
            )

    def feed(self) -> _ReplayFeed:
        """The tasks from the start."""
        return _ReplayFeed(self)

    def _nodes(self) -> Indices:
        return np.concatenate([source_nodes(self.scenario), *(c.nodes for c in self.classes)])

    def _whole_load(self) -> ExpectedLoad:
        """That of a trace without classes or graphs, from the totals that it already has."""
        (task_class,), trace, keys = self.classes, self.trace, self.scenario.workload
        bits, cycles, ratio = trace.node_bits, task_class.cycles_per_bit, task_class.result_ratio
        if bits is None:
            bits = np.zeros(len(cycles))
            bits[task_class.nodes] = trace.total_bits / len(task_class.nodes)
        if keys.cycles_column is not None:
            cycles = np.full(len(bits), trace.cycles_per_bit)
        if keys.result_column is not None:
            ratio = np.full(len(bits), trace.result_bits / trace.total_bits)
        return ExpectedLoad(task_class, trace.count, bits, cycles, ratio)

    def _count_tasks(self) -> list[ExpectedLoad]:
        """Each class's load, found by going through the tasks that will arrive."""
        nodes, rows = self.scenario.network.nodes, max(each.index for each in self.classes) + 1
        sums, away = np.zeros((4, rows * nodes)), 0
        for block in iter(self.feed().next_block, None):
            cell = block.node if block.task_class is None else block.task_class * nodes + block.node
            bits = np.where(block.bits > 0, block.bits, NOMINAL_BITS)
            sums += [np.bincount(cell, w, rows * nodes) for w in (None, bits, *block[4:6])]
            away += len(block.time) - len(block.within(self.spans).time)
        if away:
            warnings.warn(
                f"workload.file: {away:,} of {sums[0].sum():,.0f} tasks arrive at nodes that are "
                "away by movement.outside_track, and are computed there; check that the two files "
                "cover the same times",
                InputFileWarning,
                stacklevel=2,
            )
        loads = []
        for each in self.classes:
            tasks, bits, cycles, results = sums.reshape(4, rows, nodes)[:, each.index]
            cycles = np.divide(cycles, bits, out=each.cycles_per_bit.copy(), where=bits > 0)
            ratio = np.divide(results, bits, out=each.result_ratio.copy(), where=bits > 0)
            loads.append(ExpectedLoad(each, int(tasks.sum()), bits, cycles, ratio))
        return loads


def _warn_of_idle_nodes(servers: Indices) -> None:
    if len(servers):
        others = f", and to {len(servers) - 1:,} more like it" * (len(servers) > 1)
        warnings.warn(
            f"workload.file gives tasks to node {servers[0]}, whose rate or load is 0{others}. "
            "They arrive there all the same; check the file's node column",
            InputFileWarning,
            stacklevel=2,
        )


class _ReplayFeed:
    def __init__(self, replayed: Replayed) -> None:
        seed, self._replayed, self._next = replayed.scenario.seed, replayed, 0
        self._spreading = {c.index: stream(seed, c.purpose("spreading")) for c in replayed.classes}
        self._shapes: dict[tuple[int, int], TaskShapes] = {}

    def next_block(self) -> TaskBlock | None:
        """The next tasks, or None when there are no more."""
        trace, end = self._replayed.trace, self._replayed.end
        if self._next >= trace.blocks:
            return None
        block = self._tasks_of(trace.block(self._next))
        block.time[(block.time > end) & (block.time <= end * (1 + ROUNDING))] = end
        block, late = block.split_after(end)
        self._next = trace.blocks if len(late.time) else self._next + 1
        return block

    def _tasks_of(self, rows: Block) -> TaskBlock:
        """The rows with their own values, and with drawn ones where the trace has no column."""
        classes, nodes = self._replayed.classes, self._replayed.scenario.network.nodes
        codes = np.zeros(len(rows.time), np.int64) if rows.task_class is None else rows.task_class
        node = self._spread(rows.time, codes) if rows.node is None else rows.node
        order = np.argsort(codes * nodes + node, kind="stable")
        starts = np.flatnonzero(np.diff((codes * nodes + node)[order])) + 1
        parts = [
            self._shapes_at(classes[codes[own[0]]], int(node[own[0]])).tasks_at(
                rows.time[own], rows.bits[own]
            )
            for own in np.split(order, starts)
        ]
        block = join_blocks(parts).rows(np.argsort(order))
        plain: Any = slice(None) if block.graph is None else block.graph == 0
        if rows.deadline is not None:
            block.deadline[:] = np.where(rows.deadline == np.inf, np.nan, rows.deadline)
        if rows.cycles is not None:
            block.cycles[plain] = (rows.bits * rows.cycles)[plain]
        if rows.result is not None:
            block.result[plain] = rows.result[plain]
        return block

    def _shapes_at(self, task_class: TaskClass, node: int) -> TaskShapes:
        if (key := (task_class.index, node)) not in self._shapes:
            self._shapes[key] = TaskShapes(self._replayed.scenario, task_class, node)
        return self._shapes[key]

    def _spread(self, times: Floats, codes: Indices) -> Indices:
        """A node for each task, evenly among its class's that are on their tracks, if any is."""
        spans, node = self._replayed.spans, np.empty(len(times), np.int64)
        for code, task_class in enumerate(self._replayed.classes):
            rng, sources = self._spreading[task_class.index], task_class.nodes
            own = np.flatnonzero(codes == code)
            node[own] = sources[rng.integers(len(sources), size=len(own))]
            if spans is not None:
                for row in own[~spans.cover(times[own], node[own])]:
                    if len(there := sources[spans.cover(times[row])[sources]]):
                        node[row] = there[rng.integers(len(there))]
        return node
