"""The streamed tables of a run, and the tally that feeds its summary."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.common.graphs import Graph
from d2dsim.errors import InputError
from d2dsim.records.energy import EnergyWriter
from d2dsim.records.quantiles import QuantileSketch
from d2dsim.records.store import FolderStore, Store
from d2dsim.records.summary import Tally
from d2dsim.records.tables import NONE, BeamRow, EpochRow, NodeRow, to_arrow
from d2dsim.records.writer import Columns, TableWriter
from d2dsim.scenario.sections import LogKeys

if TYPE_CHECKING:
    from d2dsim.optimize import Plan

__all__ = ["Recorder"]


class Recorder:
    """Has a writer for each table; those that `log` switches off store nothing."""

    def __init__(
        self, log: LogKeys, nodes: int, store: Store, duration: float, slot: float
    ) -> None:
        """`slot` is the time of a coded block, which is the least that a transfer takes, or 0."""
        self.store, self._slot = store, slot
        self.tally = tally = Tally(log.warmup, duration)

        def writer(table: str, *rest: Any) -> TableWriter:
            return TableWriter(table, store if log.keeps(table) else None, *rest)

        self.tasks = writer("tasks", log.task_every, tally.add_tasks)
        self.steps = writer("steps", log.task_every)
        self.energy = EnergyWriter(store if log.energy else None, nodes)
        self.epochs = writer("epochs", log.epoch_every, tally.add_epochs)
        self.links = writer("links", log.epoch_every, self._add_links)
        #: Of every link, whether or not its row is kept.
        self.planned_rates = QuantileSketch()
        self.links_planned = 0
        #: The time that direct links were on the air, and what their planned rates would take.
        self.direct_s = self.direct_planned_s = 0.0
        self.transfers = writer("transfers", log.epoch_every)
        self.beams = writer("beams", log.epoch_every)
        self._writers = (
            self.tasks,
            self.steps,
            self.energy,
            self.epochs,
            self.links,
            self.transfers,
            self.beams,
        )
        self._node_rows = 0

    def name_tasks(self, class_names: Sequence[str], graphs: Sequence[Graph]) -> None:
        """Give the classes and graphs that rows of tasks refer to, as in `TaskRecord.in_words`."""
        labels = [None, *(graph.label for graph in graphs)]
        self.tasks.texts = {"task_class": class_names, "graph": labels}

    def add_epoch(self, row: EpochRow, plan: Plan, pairs: list[tuple[int, int]]) -> None:
        """Record an epoch's row and, if they are kept, the beams of its plan's `pairs`."""
        self.epochs.add(row)
        if self.beams.store is None:
            return
        beams = zip(pairs, plan.beamformer.tolist(), plan.combiner.tolist(), strict=True)
        for pair, beamformer, combiner in beams:
            for antenna, (f, z) in enumerate(zip(beamformer, combiner, strict=True)):
                weights = f.real, f.imag, z.real, z.imag
                self.beams.add(BeamRow(row.epoch, row.time_s, *pair, antenna, *weights))

    def _add_links(self, links: Columns) -> None:
        self.planned_rates.add(links["planned_rate_bps"])
        self.links_planned += len(links["epoch"])
        direct = (links["epoch"] == NONE) & (links["planned_rate_bps"] > 0)
        bits, rates = links["sent_bits"][direct], links["planned_rate_bps"][direct]
        self.direct_s += float(links["sending_s"][direct].sum())
        self.direct_planned_s += float(np.maximum(bits / rates, self._slot * (bits > 0)).sum())

    def put_nodes(self, rows: list[NodeRow]) -> None:
        """Store the nodes table, in place of any earlier one."""
        columns = dict(zip(NodeRow._fields, map(np.array, zip(*rows, strict=True)), strict=True))
        self.store.put("nodes", 0, to_arrow("nodes", columns))
        self._node_rows = len(rows)

    def show_progress(self) -> None:
        """Store every row so far, so that an unfinished run can be read."""
        for writer in self._writers:
            writer.show_present_part()

    def rewind(self) -> None:
        """After a checkpoint is loaded, take back the rows that were stored after it."""
        store = self.store
        assert isinstance(store, FolderStore)
        for writer in self._writers:
            store.drop_parts_from(writer.table, writer.part)
            if store.count_rows(writer.table) != writer.stored_rows:
                raise InputError(
                    f"{store.folder / writer.table} is damaged: rows that the checkpoint counts on "
                    "are missing; start again with --overwrite"
                )
        self.show_progress()

    def close(self) -> None:
        """Store the last rows."""
        for writer in self._writers:
            writer.cut()

    def row_counts(self) -> dict[str, int]:
        """The rows in the completed parts of each table that is kept."""
        kept = (writer for writer in self._writers if writer.store is not None)
        return {writer.table: writer.stored_rows for writer in kept} | {"nodes": self._node_rows}
