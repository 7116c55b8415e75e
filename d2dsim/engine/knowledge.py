"""What one cell's controller knows, by `control.knowledge`."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat

from d2dsim.common.queue import NO_JOBS
from d2dsim.control.state.carrying import (
    CarriedMeters,
    CarriedNodes,
    Reported,
    with_job,
    with_queues,
)
from d2dsim.control.state.constants import Constants
from d2dsim.control.state.hops import still_queued
from d2dsim.control.state.report import NodeReport, PipeReport, Report
from d2dsim.engine.cells.commons import Commons
from d2dsim.engine.cells.roster import Roster
from d2dsim.engine.task import Job, Step
from d2dsim.records.tables import COMPUTE, FIXED, NONE, WIRE

__all__ = ["Knowledge"]

_IDLE: PipeReport = 0.0, NO_JOBS


@dataclass
class _Placements:
    """The nodes and the pipes that have been given jobs since the last report, with those jobs."""

    nodes: dict[int, NodeReport] = field(default_factory=dict)
    pipes: dict[tuple[int, int], PipeReport] = field(default_factory=dict)


class Knowledge:
    """Gives the truth during an epoch or under "live", and else the last report carried forward.

    The router tells it of each placement. Under "local", only the task's origin learns of that.

    Most runs of an optimiser never look between epochs, so nothing is carried until one does.
    """

    def __init__(self, commons: Commons, roster: Roster) -> None:
        self._clock, self._reporter, self._roster = commons.clock, commons.reporter, roster
        self._mode = commons.world.scenario.control.knowledge_mode
        #: Whether `known` is now a carried report, which must be told of placements.
        self.is_carried = False
        self._carries = self._in_epoch = False
        #: The last report as it was made, with its cell's constants then. "live" has none.
        self.made: tuple[Constants, Report] | None = None
        #: The state just after that epoch's decision.
        self._settled: Report | None = None
        #: What each row's node last reported, those nodes' rows by number, and the absent rows.
        self._reported: list[Reported] = []
        self._row: dict[int, int] = {}
        self._absent: frozenset[int] = frozenset()
        self._placements: dict[int | None, _Placements] = defaultdict(_Placements)

    def start_carrying(self) -> None:
        """The controller will look at the network between epochs. Under "live" that is free."""
        if self._mode != "live" and not self._carries:
            self._carries = True
            self._reporter.list_jobs()
            if self._roster.nodes and not self._in_epoch:
                self.end_epoch()

    def begin_epoch(self) -> Report:
        """Learn the state. It stays known until `end_epoch`, so that the decision is part of it."""
        self._in_epoch, self.is_carried, state = True, False, self.truth()
        if self._mode != "live":
            self.made = self._roster.constants, state
        return state

    def end_epoch(self) -> None:
        """From now on, carry the state forward."""
        self._in_epoch = False
        if self._carries:
            self.is_carried, self._settled = True, (state := self.truth())
            self._reported = list(zip(repeat(state.time), state.nodes, state.meters, strict=False))
            self._row, self._absent = self._roster.constants.row, state.absent
            self._placements.clear()

    def meet_newcomers(self) -> None:
        """The cell's nodes have changed. One that joins it brings its own report."""
        if not self._carries:
            return
        if self._settled is None:
            self.begin_epoch()
            self.end_epoch()
        reported, absent, reporter = [], set(), self._reporter
        for number, row in self._roster.constants.row.items():
            if (old_row := self._row.get(number)) is None:
                reported.append((self._clock.now, reporter.node(number), reporter.meter(number)))
            else:
                reported.append(self._reported[old_row])
            if reporter.is_absent(number) if old_row is None else old_row in self._absent:
                absent.add(row)
        self._reported, self._absent = reported, frozenset(absent)
        self._row = self._roster.constants.row

    def truth(self) -> Report:
        """The cell as it is."""
        return self._reporter.report(self._roster)

    def known(self, origin: int | None = None) -> Report:
        """The cell as the controller knows it, when it places a task of the node `origin`."""
        if self._mode != "live" and not (self.is_carried or self._in_epoch):
            self.start_carrying()
        if not self.is_carried:
            return self._reporter.report(self._roster)
        constants, settled, now = self._roster.constants, self._settled, self._clock.now
        assert settled is not None
        reporter, placed, absent = self._reporter, self._placed_by(origin), self._absent
        pipes, own, own_meter = {**settled.pipes, **placed.pipes}, {}, {}
        if origin is not None:
            row = constants.row[origin]
            own[row], own_meter[row] = reporter.node(origin), reporter.meter(origin)
            if reporter.is_absent(origin) != (row in absent):
                absent ^= {row}
            for far_end in (NONE, *constants.wires.get(origin, ())):
                pipes[origin, far_end] = reporter.pipes.get((origin, far_end), _IDLE)
        nodes = CarriedNodes(constants, now, self._reported, placed.nodes.copy(), own)
        meters, air = CarriedMeters(self._reported, own_meter), reporter.air(self._roster)
        if air.interference is not None:  # it is measured anew for each plan
            air = air._replace(interference=None)
        return Report(now, settled.time, nodes, meters, absent, air, pipes, settled.unforeseen)

    def note_journey(self, job: Job, steps: Sequence[Step]) -> None:
        """A job has been sent on these steps."""
        if not self.is_carried:
            return
        placed, constants, now = (
            self._placed_by(job.task.origin),
            self._roster.constants,
            self._clock.now,
        )
        assert self._settled is not None
        for step in steps:
            if step.kind == COMPUTE:
                if (row := constants.row.get(step.node)) is not None:
                    node = with_job(constants, self._carried(row, placed), job, now, own=False)
                    placed.nodes[step.node] = node
                return
            if step.server.transport == WIRE:
                ends, pipe = (step.node, step.to), constants.wires[step.node][step.to]
            elif step.server.transport == FIXED:
                ends, pipe = (step.node, NONE), constants.uplinks[step.node]
            else:
                continue
            free_at, queue = placed.pipes.get(ends) or self._settled.pipes.get(ends, _IDLE)
            wait_s = max(free_at - now, 0.0)
            if (rank_of := constants.order.by_bits) is not None:
                queue = still_queued(queue, wait_s * pipe.rate).plus(job, job.bits, rank_of)
            placed.pipes[ends] = now + wait_s + job.bits / pipe.rate, queue

    def note_waiting(self, number: int, for_cpu: Sequence[Job] = ()) -> None:
        """The controller has changed what waits at a node, and has given its CPU these jobs.

        It knows what waits there for a link or an epoch, since only it moves those jobs.
        """
        placed, true = self._placed_by(number), self._reporter.node(number).waiting
        node = self._carried(self._roster.constants.row[number], placed)
        for job in for_cpu:
            node = with_job(self._roster.constants, node, job, self._clock.now, own=True)
        like = true if true.tasks else node.waiting
        waiting = with_queues(node.waiting.for_cpu, true.for_link, true.for_epoch, like)
        placed.nodes[number] = replace(node, waiting=waiting)

    def _placed_by(self, origin: int | None) -> _Placements:
        return self._placements[origin if self._mode == "local" else None]

    def _carried(self, row: int, placed: _Placements) -> NodeReport:
        constants, now = self._roster.constants, self._clock.now
        return CarriedNodes(constants, now, self._reported, placed.nodes, {})[row]
