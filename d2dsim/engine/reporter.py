"""Making reports: the engine's state as the plain values from which views are made."""

from d2dsim.control.state.report import IDLE_AIR, AirReport, NodeReport, Report
from d2dsim.engine.cells.roster import Roster
from d2dsim.engine.clock import Clock
from d2dsim.engine.devices.node import Node
from d2dsim.engine.intake import Intake
from d2dsim.engine.links.pipes import Busy
from d2dsim.engine.links.radio import Radio

__all__ = ["Reporter"]


class Reporter:
    """Reports again only on the nodes that have `changed`, so a large network costs little more.

    `pipes` is kept by the wires and the fixed-rate links. Reporting changes nothing in the run.
    """

    def __init__(
        self,
        clock: Clock,
        nodes: list[Node],
        changed: set[int],
        pipes: Busy,
        radio: Radio,
        intake: Intake,
    ) -> None:
        self._clock, self._nodes, self._changed, self.pipes = clock, nodes, changed, pipes
        self._radio, self._intake = radio, intake
        self._latest = [node.report() for node in nodes]

    def list_jobs(self) -> None:
        """From now on, have the CPUs' reports list their jobs, as carrying them forward needs."""
        if not self._nodes[0].cpu.lists_jobs:
            for node in self._nodes:
                node.cpu.lists_jobs = True
                self._changed.add(node.index)

    def node(self, number: int) -> NodeReport:
        """The truth about one node."""
        if number in self._changed:
            self._changed.remove(number)
            self._latest[number] = self._nodes[number].report()
        return self._latest[number]

    def report(self, roster: Roster) -> Report:
        """The truth about one cell."""
        now, latest, nodes = self._clock.now, self._latest, self._nodes
        if len(roster.nodes) < len(nodes):
            reports = [self.node(node.index) for node in roster.nodes]
        else:
            for number in self._changed:
                latest[number] = nodes[number].report()
            self._changed.clear()
            reports = latest.copy()
        air, unforeseen = self.air(roster), self._intake.unforeseen
        return Report(now, now, reports, air, self.pipes.copy(), unforeseen)

    def air(self, roster: Roster) -> AirReport:
        """The truth about one cell's radio links."""
        constants = roster.constants
        return self._radio.report(roster.cell, constants) if constants.has_channel else IDLE_AIR
