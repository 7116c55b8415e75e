"""A task, and the ledger that records each one once, when it ends."""

import math
from collections.abc import Callable

from d2dsim.records.tables import LOST, UNFINISHED
from d2dsim.records.writer import TableWriter

__all__ = ["NO_NODE", "Ledger", "Task"]

NO_NODE = -1


class Task:
    __slots__ = (
        "arrival",
        "bits",
        "circuit_j",
        "deadline",
        "movable",
        "number",
        "origin",
        "send_end",
        "send_start",
        "transmit_j",
    )

    def __init__(self, number: int, origin: int, bits: float, arrival: float, deadline: float):
        self.number = number
        self.origin = origin
        self.bits = bits
        self.arrival = arrival
        self.deadline = deadline
        #: A task gets one try at being sent.
        self.movable = True
        self.send_start = self.send_end = math.nan
        self.transmit_j = self.circuit_j = 0.0


class Ledger:
    def __init__(self, table: TableWriter, joules_per_bit: list[float]) -> None:
        self._table = table
        self._joules_per_bit = joules_per_bit
        self.arrived = 0
        self.ended = 0
        #: Called when no task is left, once arrivals have stopped.
        self.on_empty: Callable[[], None] | None = None
        self.forgone_j = 0.0
        #: What the tasks that have ended would have cost where they arrived.
        self.ended_local_j = 0.0

    def end(
        self,
        task: Task,
        outcome: int,
        executor: int = NO_NODE,
        compute_start: float = math.nan,
        finish: float = math.nan,
        compute_j: float = 0.0,
    ) -> None:
        local_j = task.bits * self._joules_per_bit[task.origin]
        forgone_j = 0.0
        if outcome >= LOST:
            # Work done on an unfinished task still stands; on a lost one it is gone.
            kept = outcome == UNFINISHED and compute_j > 0
            done = compute_j / (task.bits * self._joules_per_bit[executor]) if kept else 0.0
            forgone_j = local_j * (1 - done)
            self.forgone_j += forgone_j
        self._table.add(
            task.number,
            task.origin,
            executor,
            task.bits,
            task.arrival,
            task.send_start,
            task.send_end,
            compute_start,
            finish,
            task.deadline,
            outcome,
            compute_j,
            task.transmit_j,
            task.circuit_j,
            local_j,
            forgone_j,
        )
        self.ended_local_j += local_j
        self.ended += 1
        if self.on_empty is not None and self.ended == self.arrived:
            self.on_empty()
