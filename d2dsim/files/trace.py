"""A replayed workload: its tasks in time order, handed out a block at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from d2dsim.files.spool import Spool

__all__ = ["BLOCK_ROWS", "Block", "Trace"]

BLOCK_ROWS = 8192


@dataclass(frozen=True)
class Block:
    """Consecutive tasks: arrival `time` (s), `bits`, `node` index and `deadline` (s after arrival).

    `cycles` are for each bit. `result` is in bits. `task_class` is an index in the trace's
    `class_names`. The last five are None if the file has no such column. An infinite deadline
    means none.
    """

    time: np.ndarray
    bits: np.ndarray
    node: np.ndarray | None = None
    deadline: np.ndarray | None = None
    cycles: np.ndarray | None = None
    result: np.ndarray | None = None
    task_class: np.ndarray | None = None


class Trace:
    """`count` tasks in `blocks` blocks, all but the last of `BLOCK_ROWS` rows.

    `node_names` has each node's label in the file ("" if it has none) and `node_bits` each node's
    total; both are None if the file has no node column. `cycles_per_bit` is the mean over all
    bits, and `most_cycles` the largest; both are 0 if the file has no such column. `skipped`
    counts the bad rows that were left out, and `result_bits` is the total of the results.
    `class_names` are those of its column of classes, if it has one.
    """

    def __init__(
        self,
        tasks: Spool,
        node_names: tuple[str, ...] | None,
        skipped: int = 0,
        class_names: tuple[str, ...] = (),
    ) -> None:
        self.skipped, self.class_names = skipped, class_names
        self._tasks = tasks
        self.count = tasks.count
        self.blocks = -(-self.count // BLOCK_ROWS)
        self.last_time = float(tasks.read(self.count - 1, self.count)["time"][0])
        self.node_names = node_names
        self.total_bits = self.result_bits = self.most_cycles = cycles = 0.0
        self.node_bits = None if node_names is None else np.zeros(len(node_names))
        for run in tasks.runs():
            self.total_bits += float(run["bits"].sum())
            if "result" in (run.dtype.names or ()):
                self.result_bits += float(run["result"].sum())
            if "cycles" in (run.dtype.names or ()):
                cycles += float(run["bits"] @ run["cycles"])
                self.most_cycles = max(self.most_cycles, float(run["cycles"].max()))
            if self.node_bits is not None:
                self.node_bits += np.bincount(run["node"], run["bits"], len(self.node_bits))
        self.cycles_per_bit = cycles / self.total_bits
        if self.node_bits is not None:
            # Runs share one trace.
            self.node_bits.flags.writeable = False

    def __deepcopy__(self, memo: object) -> Trace:
        """A trace never changes, so copies of a run share it."""
        return self

    def block(self, index: int) -> Block:
        """Block `index`, counting from 0, in arrays that the caller may change.

        Raises IndexError if there is no such block.
        """
        if not 0 <= index < self.blocks:
            raise IndexError(f"there is no block {index} among {self.blocks}")
        records = self._tasks.read(index * BLOCK_ROWS, (index + 1) * BLOCK_ROWS)
        return Block(**{name: records[name].copy() for name in records.dtype.names or ()})
