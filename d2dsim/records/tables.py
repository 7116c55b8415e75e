"""The rows and columns of each table.

A row is declared once, as a named tuple. It travels as floats, with NaN for a missing value and an
index in place of a word, and gets its types on the way to Parquet.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from d2dsim.common.graphs import Graph

__all__ = [
    "ACTIONS",
    "COLUMNS",
    "OUTCOMES",
    "STEP_KINDS",
    "STEP_OUTCOMES",
    "TIME_COLUMN",
    "TRIGGERS",
    "BeamRow",
    "EpochRow",
    "LinkRow",
    "Meters",
    "NodeRow",
    "StepRow",
    "TaskRecord",
    "TransferRow",
    "empty_table",
    "to_arrow",
]

OUTCOMES = ("local", "offloaded", "aborted", "lost", "unfinished", "dropped")
LOCAL, OFFLOADED, ABORTED, LOST, UNFINISHED, DROPPED = range(len(OUTCOMES))
STEP_KINDS = ("send", "compute", "return")
SEND, COMPUTE, RETURN = range(len(STEP_KINDS))
#: A step that is cut short ends as its task does, so the two share their indices.
STEP_OUTCOMES = ("done", "done", *OUTCOMES[ABORTED:], "preempted")
DONE, PREEMPTED = 0, len(OUTCOMES)
TRANSPORTS = (None, "planned", "direct", "fixed", "wire")
BY_CPU, PLANNED, DIRECT, FIXED, WIRE = range(len(TRANSPORTS))
TRIGGERS = ("start", "interval", "rate", "backlog", "refresh", "agent")
ACTIONS = ("optimize", "refresh", "report")
#: Stands for the words of a column that differ from run to run, and that its writer supplies.
FREE_TEXT: tuple[str, ...] = ()
#: Those words, by column.
Texts = Mapping[str, Iterable[str | None]]
#: In place of a node or an epoch.
NONE = -1


class TaskRecord(NamedTuple):
    """One task, as a policy or a function given to `Simulation.on_task_end` sees it.

    The fields are the columns of the `tasks` table, with NaN for what is not known yet. Times are
    in seconds from the start of the run, and energies are in joules.

    Example:
        >>> sim = d2dsim.Simulation("many-servers")
        >>> ended = sim.submit(node=3, bits="2 Mbit")
        >>> sim.advance_to("1 s")
        >>> task = ended.value
        >>> task.origin, task.bits, task.outcome
        (3, 2000000.0, 'offloaded')
    """

    #: Its number, in order of arrival.
    task: int
    #: The node at which it arrived.
    origin: int
    #: The node whose CPU had it, or its largest part; −1 if it reached none.
    executor: int
    #: The size of its input.
    bits: float
    #: When it arrived.
    arrival_s: float
    #: When the first transfer of its input began.
    send_start_s: float = math.nan
    #: When the last such transfer ended or was given up.
    send_end_s: float = math.nan
    #: When its first part began to be computed.
    compute_start_s: float = math.nan
    #: When its last result was home.
    finish_s: float = math.nan
    #: The time by which it was due.
    deadline_s: float = math.nan
    #: `offloaded` means that at least one part was, and `aborted` that it was sent in vain and then
    #: computed locally.
    outcome: Annotated[Any, OUTCOMES] = None
    #: What CPUs spent on it.
    compute_j: float = math.nan
    #: What was radiated for it and its result.
    transmit_j: float = math.nan
    #: What the circuits of its links spent.
    circuit_j: float = math.nan
    #: What it would have cost at its origin, at full speed.
    local_j: float = math.nan
    #: The local cost of what was left undone.
    forgone_j: float = math.nan
    #: Its cycles, if the scenario has `cpu_frequency`.
    cycles: float = math.nan
    #: The size of its result.
    result_bits: float = 0.0
    #: What sending it over wires cost.
    wire_j: float = math.nan
    #: The pilots and feedback of its direct links.
    control_j: float = math.nan
    #: The energy of its transfers that were in vain.
    wasted_j: float = math.nan
    #: Its energy, plus its priced delay or its penalty.
    cost_j: float = math.nan
    #: The name of its class, which is empty if it has none.
    task_class: Annotated[Any, FREE_TEXT] = ""
    #: Its priority, of which the lowest is served first.
    priority: float = 0.0
    #: Its graph, if it has one. Your code gets the `Graph`, and the table has its key in
    #: `run.graphs`.
    graph: Annotated[Any, FREE_TEXT] = None

    @property
    def stage(self) -> str | None:
        """The name of the stage that is to be placed, if the task is run a stage at a time."""
        return None

    def in_words(self, class_names: Sequence[str], graphs: Sequence[Graph]) -> "TaskRecord":
        """The same row, with its outcome, class and graph in place of their indices.

        Graphs count from 1, and 0 is none.
        """
        return self._replace(
            outcome=OUTCOMES[self.outcome],
            task_class=class_names[self.task_class],
            graph=graphs[self.graph - 1] if self.graph else None,
        )


class StepRow(NamedTuple):
    """One step of one part of a task."""

    #: The task's number.
    task: int
    #: The part's number within the task, from 0. In a graph it is that of the stage.
    part: int
    #: `send` is one hop of the input, and `return` one hop of the result.
    kind: Annotated[int, STEP_KINDS]
    #: The sender, or the node that computes.
    node: int
    #: The receiver, or again the node that computes.
    to: int
    #: When the task arrived, or the step before ended.
    ready_s: float
    #: When it joined its last queue. This is later than `ready_s` if an epoch moved it, or if a
    #: result waited for a node that was away.
    placed_s: float
    #: When the work began, if it ever did. A transfer includes its set-up and any silence.
    start_s: float
    #: When the step ended.
    end_s: float
    #: The whole size of the part or, for `return`, of its result.
    bits: float
    #: What was spent on this step, at both its ends.
    energy_j: float
    #: How the step ended. A computation that is pre-empted goes on in a later row.
    outcome: Annotated[int, STEP_OUTCOMES]
    #: Why it went there and, after a semicolon, why it was cut short.
    reason: Annotated[int, FREE_TEXT]
    #: What carried it, or what it waited for if it never began. A computation has none.
    transport: Annotated[int, TRANSPORTS]
    #: In a graph, the stage that it computes, brings data to or returns the result of.
    stage: Annotated[int, FREE_TEXT]


class Sample(NamedTuple):
    """What a row of the energy table begins with. `Meters` and `NodeState` follow."""

    #: The end of the period.
    time_s: float
    #: The node's number.
    node: int


class Meters(NamedTuple):
    """A node's joules so far. The energy table has their change in each period."""

    #: Spent by its CPU.
    compute_j: float
    #: Radiated.
    transmit_j: float
    #: Spent by its radio's circuits. Each end of a link pays half.
    circuit_j: float
    #: Its share of epochs, refreshes, pilots and feedback.
    control_j: float
    #: Spent on being switched on.
    idle_j: float
    #: Spent on listening for a further transfer.
    listen_j: float
    #: Spent on sending over wires.
    wire_j: float
    #: Offered to its battery.
    harvested_j: float
    #: The part of that which found the battery full.
    spilled_j: float

    @property
    def active_j(self) -> float:
        """All that the node has spent, except on idling."""
        radio_j = self.transmit_j + self.circuit_j + self.listen_j
        return self.compute_j + radio_j + self.control_j + self.wire_j

    @property
    def total_j(self) -> float:
        """All that the node has spent."""
        return self.active_j + self.idle_j


class NodeState(NamedTuple):
    """A node as it stands at the end of a period of the energy table."""

    #: The whole size of the tasks at the node, whether waiting, being sent or being computed. One
    #: whose result is still to leave counts at its input's size.
    backlog_bits: float
    #: What is left in its battery.
    battery_j: float
    #: False if it is away or its battery is empty.
    present: bool
    #: Its position along x.
    x_m: float
    #: Its position along y.
    y_m: float


class EpochRow(NamedTuple):
    """An epoch or a refresh of beams."""

    #: Its number.
    epoch: int
    #: When it was held.
    time_s: float
    #: What called for it. `refresh` is the refresh interval.
    trigger: Annotated[int, TRIGGERS]
    #: Whether it made a new plan, only new beams, or only a report for a policy that routes.
    action: Annotated[int, ACTIONS]
    #: The number of links in the plan.
    links: int
    #: How many of those pairs the previous plan did not have.
    links_changed: int
    #: How many had a task in flight.
    links_pinned: int
    #: The plan's energy, for the waiting and expected bits.
    planned_j: float
    #: The energy of computing those bits locally.
    local_j: float
    #: What no plan for them can beat, with `log.bound`.
    bound_j: float
    #: What the epoch cost.
    control_j: float
    #: Whether the NLIP proved every allocation.
    optimal: Annotated[float, bool]
    #: The NLIP's gap where it did not.
    gap: float
    #: Its cell, which is 0 without cells.
    cell: int


class LinkRow(NamedTuple):
    """A planned link under one plan, or a direct link for its one transfer."""

    #: The epoch that planned it, or −1 for a direct link.
    epoch: int
    #: When it was made.
    time_s: float
    #: When its plan was replaced, its transfer was over, or the run ended.
    end_s: float
    #: The sender.
    tx: int
    #: The receiver.
    rx: int
    #: Its subchannel.
    subchannel: int
    #: What it radiates.
    power_w: float
    #: Its rate on the estimated channel, with every link of its plan sending.
    planned_rate_bps: float
    #: `sent_bits` over `sending_s`, if it ever sent.
    realized_rate_bps: float
    #: What it carried, aborted tasks included.
    sent_bits: float
    #: Its time on the air.
    sending_s: float
    #: The mean age of its beams during that time.
    mean_age_s: float
    #: Whether it carried a task in flight into this plan.
    pinned: bool
    #: Whether an abort closed it.
    aborted: bool
    #: What it radiated in all.
    transmit_j: float
    #: What its circuits spent.
    circuit_j: float
    #: The cell that made it.
    cell: int


class TransferRow(NamedTuple):
    """A stretch of one task on one link."""

    #: Its link's epoch, or −1 for a direct link.
    epoch: int
    #: The task's number.
    task: int
    #: The sender.
    tx: int
    #: The receiver.
    rx: int
    #: The link's subchannel.
    subchannel: int
    #: When this stretch on the air began.
    start_s: float
    #: When it ended.
    end_s: float
    #: What it carried, even if the task was aborted later.
    bits: float
    #: What it radiated.
    transmit_j: float
    #: What the circuits spent.
    circuit_j: float
    #: The time from its link's epoch or refresh taking effect to `start_s`. A direct link has none.
    plan_age_s: float
    #: Its link's planned rate.
    planned_rate_bps: float


class BeamRow(NamedTuple):
    """One antenna's weights on a planned link."""

    #: The link's epoch.
    epoch: int
    #: When that was held.
    time_s: float
    #: The sender.
    tx: int
    #: The receiver.
    rx: int
    #: The antenna's number.
    antenna: int
    #: The real part of its weight at the sender.
    beamformer_real: float
    #: The imaginary part.
    beamformer_imag: float
    #: The real part of its weight at the receiver.
    combiner_real: float
    #: The imaginary part.
    combiner_imag: float


class NodeRow(NamedTuple):
    """A node's hardware, and what became of it."""

    #: Its number.
    node: int
    #: Its label in the input files, or its number.
    name: str
    #: One core's rate at full speed, for the workload's mean cycles a bit.
    cpu_rate_bps: float
    #: One core's draw at full speed.
    cpu_power_w: float
    #: All that it spent.
    total_j: float
    #: When its battery first ran out.
    died_s: float
    #: The name of its group, which is empty without groups.
    group: str
    #: How many tasks it computes at once.
    cores: float
    #: Whether it computes for others.
    helper: bool


#: The declarations that make up each table's row.
ROWS: dict[str, tuple[type, ...]] = {
    "tasks": (TaskRecord,),
    "steps": (StepRow,),
    "energy": (Sample, Meters, NodeState),
    "epochs": (EpochRow,),
    "links": (LinkRow,),
    "transfers": (TransferRow,),
    "beams": (BeamRow,),
    "nodes": (NodeRow,),
}
#: Each column is float, int, bool, str, or a tuple of words that rows give by index.
COLUMNS: dict[str, dict[str, Any]] = {
    table: {
        name: getattr(hint, "__metadata__", [hint])[0]
        for row in rows
        for name, hint in row.__annotations__.items()
    }
    for table, rows in ROWS.items()
}
#: The column by which a table is cut to a time range.
TIME_COLUMN = {"tasks": "arrival_s", "steps": "ready_s", "transfers": "start_s"} | dict.fromkeys(
    ("energy", "epochs", "links", "beams"), "time_s"
)


def empty_table(table: str) -> pa.Table:
    """A table with its columns and no rows."""
    return to_arrow(table, {name: np.empty(0) for name in COLUMNS[table]})


def to_arrow(
    table: str, columns: Mapping[str, NDArray[Any]], texts: Texts | None = None
) -> pa.Table:
    """Give a table's columns their types. NaN becomes null, and free text comes from `texts`."""
    kinds = COLUMNS[table] | {name: tuple(words) for name, words in (texts or {}).items()}
    return pa.table({name: _typed(columns[name], kind) for name, kind in kinds.items()})


def _typed(values: NDArray[Any], kind: Any) -> pa.Array:
    if kind is str:
        return pa.array(values.tolist(), pa.string())
    if isinstance(kind, tuple):
        return pa.array(kind, pa.string()).take(values.astype(np.int64))
    if kind is bool:
        return pa.array(values == 1, mask=np.isnan(values))
    return pa.array(values.astype(kind, copy=False), from_pandas=True)
