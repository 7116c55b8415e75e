"""A task, its jobs, and the steps of a job's journey."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum, auto
from math import nan
from typing import Protocol

from d2dsim.control import Part
from d2dsim.records.tables import BY_CPU, NONE, RETURN
from d2dsim.world.graphs import Graph

__all__ = ["BY_POLICY", "Job", "Join", "Server", "State", "Step", "Task"]

#: The reason for a step that a policy chose without giving one.
BY_POLICY = "the policy chose it"


class State(Enum):
    """Where a job stands."""

    #: At its origin and not yet bound to a journey, so that an epoch may still move it.
    WAITING = auto()
    #: In the queue of the CPU or the transport of its present step.
    QUEUED = auto()
    #: Being computed or sent.
    ACTIVE = auto()
    #: Wholly on a wire, so that its sender no longer matters.
    PROPAGATING = auto()
    #: A result, or data for a stage, whose next node is away.
    PARKED = auto()
    #: Data for a stage that lies at a node: until the stage is placed, or the rest has arrived.
    STORED = auto()
    ENDED = auto()


WAITING, QUEUED, ACTIVE, PROPAGATING, PARKED, STORED, ENDED = State


class Server(Protocol):
    """Carries out steps: a CPU or a transport. It tells the dispatcher when one is done."""

    #: Its value in the `transport` column of the steps table.
    transport: int

    def submit(self, job: Job) -> None:
        """Queue the job's present step."""

    def cancel(self, job: Job) -> None:
        """Give the step up, and book what has been spent on it."""


@dataclass(eq=False, slots=True)
class Step:
    """Send the input from `node` to `to`, compute it at `node`, or return the result."""

    kind: int
    node: int
    to: int
    server: Server


@dataclass(eq=False, slots=True)
class Task:
    """A transport carries its `bits`, a CPU does its `work`, and `result_bits` come back.

    Work is counted in typical bits: the task's bits, times its cycles a bit over the workload's
    mean. The fields after `number` collect what its jobs have done.
    """

    origin: int
    bits: float
    work: float
    result_bits: float
    arrival: float
    deadline: float | None
    #: The name of its class, which is empty if it has none.
    task_class: str = ""
    priority: float = 0.0
    #: If it has one, `bits`, `work` and `result_bits` are sums over the stages, and may be 0.
    graph: Graph | None = None
    #: It is given when the task arrives.
    number: int = NONE
    #: Those that have not ended.
    jobs: dict[Job, None] = field(default_factory=dict)
    #: The node whose CPU had the largest job, and that job's work.
    executor: int = NONE
    executor_work: float = 0.0
    offloaded: bool = False
    #: These three are NaN until they are known.
    send_start: float = nan
    send_end: float = nan
    compute_start: float = nan
    work_done: float = 0.0
    compute_j: float = 0.0
    transmit_j: float = 0.0
    circuit_j: float = 0.0
    wire_j: float = 0.0
    control_j: float = 0.0
    wasted_j: float = 0.0


@dataclass(eq=False, slots=True)
class Job:
    """One part of a task on its way through the queues. An undivided task is one job.

    In a graph, each stage is a job, and so is each edge, whose journey ends where its stage is.
    """

    task: Task
    #: The task's number, which orders jobs by arrival.
    number: int
    bits: float
    work: float
    result_bits: float
    #: The present step, and since when it has been due.
    step: Step
    ready_s: float
    #: When and why it was put where it is. `Waiting` keeps both up to date by `changes_seen`.
    placed_s: float
    reason: str = ""
    changes_seen: int = 0
    #: Whether its node's `Waiting` lists it by its arrival and its deadline.
    is_listed: bool = False
    #: Its turn in the present step, which no other job has. A later step gets a higher one.
    ticket: int = 0
    #: What remains of the present step: work at a CPU, and bits in a transfer.
    left: float = 0.0
    #: What carries the present step, as in the steps table.
    transport: int = BY_CPU
    #: The steps after the present one.
    ahead: tuple[Step, ...] = ()
    #: Its number within its task.
    index: int = 0
    #: Its task's, unless a policy has given it one of its own.
    priority: float = 0.0
    state: State = WAITING
    #: When the present step began, and what it has cost.
    start_s: float | None = None
    energy_j: float = 0.0
    #: What its earlier steps spent on carrying it.
    carried_j: float = 0.0
    #: Whether a policy placed it, so that the engine's own rules leave it alone.
    by_policy: bool = False
    #: The policy's share of full speed, and its watts for leaving the origin.
    speed: float | None = None
    power: float | None = None
    #: In a graph, the name of the stage that it is or brings data to, and where they meet.
    stage: str | None = None
    join: Join | None = None

    def take(self, wish: Part, now: float) -> None:
        """Take on a policy's orders, other than where to go."""
        self.by_policy, self.speed, self.power = True, wish.speed, wish.power
        self.placed_s, self.reason = now, wish.reason or BY_POLICY
        if wish.priority is not None:
            self.priority = wish.priority

    @property
    def deadline(self) -> float | None:
        """The time by which its task is due."""
        return self.task.deadline

    @property
    def payload(self) -> float:
        """The bits that its present step carries."""
        return self.result_bits if self.step.kind == RETURN else self.bits


@dataclass(eq=False, slots=True)
class Join:
    """One stage of one task, which may start once its input and all its edges have reached it."""

    #: The stage's place in its graph.
    index: int
    #: How many of its predecessors are not done, and how many edges and inputs have not arrived.
    uncomputed: int
    missing: int
    #: Its own job once that is made, and its node once it is placed.
    job: Job | None = None
    node: int | None = None
    #: The jobs of the edges whose sources are done, and how many of them have set out.
    edges: list[Job] = field(default_factory=list)
    sent: int = 0
    #: If a schedule has placed it, the ticket that keeps the schedule's order at its CPU.
    ticket: int = 0
