"""Making reports: the engine's state as the plain values from which views are made."""

from d2dsim.control.state.report import IDLE_AIR, AirReport, NodeReport, Report
from d2dsim.engine.cells.roster import Roster
from d2dsim.engine.clock import Clock
from d2dsim.engine.devices.board import Board
from d2dsim.engine.devices.node import Node
from d2dsim.engine.intake import Intake
from d2dsim.engine.links.pipes import Busy
from d2dsim.engine.links.radio import Radio
from d2dsim.records.meters import MeterState

__all__ = ["Reporter"]


class Reporter:
    """Reports again only on the nodes that have changed, so a large network costs little more.

    `pipes` is kept by the wires and the fixed-rate links. Reporting changes nothing in the run.
    """

    def __init__(
        self,
        clock: Clock,
        nodes: list[Node],
        board: Board,
        pipes: Busy,
        radio: Radio,
        intake: Intake,
    ) -> None:
        self._clock, self._nodes, self._board, self.pipes = clock, nodes, board, pipes
        self._radio, self._intake = radio, intake
        self._latest = [node.report() for node in nodes]

    def list_jobs(self) -> None:
        """From now on, have the CPUs' reports list their jobs, as carrying them forward needs."""
        if not self._nodes[0].cpu.lists_jobs:
            for node in self._nodes:
                node.cpu.lists_jobs = True
                self._board.changed.add(node.index)

    def node(self, number: int) -> NodeReport:
        """The truth about one node."""
        board = self._board
        if number in board.changed or number in board.unreported:
            board.changed.discard(number)
            board.unreported.discard(number)
            board.unsampled.add(number)
            self._latest[number] = self._nodes[number].report()
        return self._latest[number]

    def meter(self, number: int) -> MeterState:
        """The truth about its meters."""
        return self._board.meters[number]

    def is_absent(self, number: int) -> bool:
        """Whether it is away, or its battery is empty."""
        return number in self._board.absent

    def report(self, roster: Roster) -> Report:
        """The truth about one cell."""
        board, latest, nodes, constants = self._board, self._latest, self._nodes, roster.constants
        if roster.is_whole:
            for number in board.take_for_report():
                latest[number] = nodes[number].report()
            reports, meters, absent = latest.copy(), board.meters.copy(), frozenset(board.absent)
        else:
            reports = [self.node(number) for number in constants.number_of]
            meters = [board.meters[number] for number in constants.number_of]
            absent = frozenset([constants.row[n] for n in constants.number_of if n in board.absent])
        now, air = self._clock.now, self.air(roster)
        pipes, unforeseen = self.pipes.copy(), self._intake.unforeseen
        return Report(now, now, reports, meters, absent, air, pipes, unforeseen)

    def air(self, roster: Roster) -> AirReport:
        """The truth about one cell's radio links."""
        constants = roster.constants
        return self._radio.report(roster.cell, constants) if constants.has_channel else IDLE_AIR
