"""Which node belongs to which cell, and handing nodes over as they move."""

from collections import deque
from collections.abc import Callable

import numpy as np

from d2dsim.control import Policy
from d2dsim.engine.cells.cell import Cell
from d2dsim.engine.cells.commons import Commons
from d2dsim.engine.clock import Alarm, Phase, Routine
from d2dsim.engine.devices.node import Node
from d2dsim.engine.epochs.schedule import Schedule
from d2dsim.engine.links.link import Link
from d2dsim.engine.task import Job
from d2dsim.optimize.solving import Optimizer
from d2dsim.records.tables import EpochRow
from d2dsim.world.grid import Grid
from d2dsim.world.squares import Square

__all__ = ["Control", "Division"]

#: Gives a new cell its own policy and optimiser.
Control = Callable[[], tuple[Policy, str | Optimizer]]


class Division:
    """A square gets its cell when a node is first found in it; cells are numbered in that order.

    With `manual`, cells get no schedule. `unanswered` is given to every cell's router.
    """

    def __init__(
        self, commons: Commons, control: Control, *, manual: bool, unanswered: deque[Job] | None
    ) -> None:
        self._unanswered = unanswered
        self._commons, self._control, self._manual = commons, control, manual
        world, nodes = commons.world, commons.nodes
        self.cells: list[Cell] = []
        #: Each cell's square, and each node's cell.
        self.squares: list[Square] = []
        self._by_square: dict[complex, Cell] = {}
        self._regrouped_at = 0.0
        self._homes = (
            np.zeros(len(nodes), complex) if world.squares is None else world.squares.at(0.0)
        )
        members: dict[Cell, list[Node]] = {
            self._cell_in(s): [] for s in np.unique(self._homes).tolist()
        }
        self.cell_of = [self._by_square[square] for square in self._homes.tolist()]
        for node, cell in zip(nodes, self.cell_of, strict=True):
            members[cell].append(node)
        for cell, own in members.items():
            cell.set_nodes(own)
        commons.intake.admitters[:] = [cell.router.admit for cell in self.cell_of]
        commons.radio.cell_of[:] = [cell.links for cell in self.cell_of]
        commons.membership.on_leave.append(self._disconnect)
        commons.membership.on_news.append(commons.dispatcher.review_parked)
        if world.squares is not None:
            commons.epochs.on_epoch.append(self._forget_interference)
            if world.squares.moving and not self.cells[0].planner.kind.holds_epochs:
                self._regroupings, self._alarm = 0, Alarm(commons.clock, Phase.SNAPSHOT)
                commons.clock.keep_running(self._regroup_without_epochs)

    def _cell_in(self, square: complex) -> Cell:
        if square in self._by_square:
            return self._by_square[square]
        world = self._commons.world
        cell = self._by_square[square] = Cell(self._commons, len(self.cells), *self._control())
        self.cells.append(cell)
        cell.router.unanswered = self._unanswered
        self.squares.append((int(square.real), int(square.imag)))
        if self._manual or cell.planner.kind.routes:
            cell.knowledge.start_carrying()
        cell.modes.expect_epoch(self._manual or cell.planner.kind.plans)
        if cell.planner.kind.holds_epochs and not self._manual:
            parts = cell.controller, cell.links, cell.modes
            cell.schedule = Schedule(
                self._commons, *parts, cell.roster.cell, cell.planner.kind.plans
            )
            if world.squares is not None and world.squares.moving:
                cell.schedule.before_epoch.append(self._regroup)
        return cell

    def _disconnect(self, node: Node) -> None:
        cell = self.cell_of[node.index]
        cell.modes.release(node)
        self._commons.dispatcher.recall(node)
        cell.links.disconnect(node)
        self._commons.dispatcher.lose_tasks_at(node)

    def _regroup_without_epochs(self) -> Routine:
        """If no epochs are held, nodes change cells at each interval."""
        grid = Grid(self._commons.world.scenario.control.interval)
        while True:
            yield self._alarm.set(grid.time(self._regroupings + 1))
            self._regroupings += 1
            self._regroup(0)

    def _forget_interference(self, row: EpochRow, *_: object) -> None:
        """Drop old measurements. Otherwise a node that was jammed once would never be chosen."""
        for node in self.cells[row.cell].roster.nodes:
            self._commons.radio.interferers.measure(node.index, 0.0)

    def _regroup(self, number: int) -> None:
        """Hand over the nodes that have crossed into or out of a cell whose epoch is now.

        Nodes that share a task in flight go together, by its sender's square, and only into a
        cell that is about to plan, since their link needs a plan.
        """
        now, nodes, planning = self._commons.clock.now, self._commons.nodes, self.cells[number]
        if now == self._regrouped_at:
            return
        self._regrouped_at = now
        assert self._commons.world.squares is not None
        squares = self._commons.world.squares.at(now)
        flying = self._flying_by_helper()
        group_of = {link.tx: links for links in flying.values() for link in links} | flying
        for links in flying.values():
            squares[[end for link in links for end in link.pair]] = squares[links[0].tx]
        moves: dict[int, Cell] = {}
        for index in np.flatnonzero(squares != self._homes).tolist():
            source, target = self.cell_of[index], self._cell_in(complex(squares[index]))
            arrives = target is planning or _is_due(target, now)
            if arrives or (index not in group_of and (source is planning or _is_due(source, now))):
                moves[index] = target
        for index, target in moves.items():
            self.cell_of[index].links.hand_over(nodes[index], target.links)
        changed = {self.cell_of[index] for index in moves} | set(moves.values())
        members = {cell: [n for n in cell.roster.nodes if n.index not in moves] for cell in changed}
        for index, target in moves.items():
            self.cell_of[index].modes.hand_over(nodes[index], target.modes)
            self.cell_of[index], self._homes[index] = target, squares[index]
            self._commons.intake.admitters[index] = target.router.admit
            self._commons.radio.cell_of[index] = target.links
            members[target].append(nodes[index])
        for cell, own in members.items():
            cell.set_nodes(own)

    def _flying_by_helper(self) -> dict[int, list[Link]]:
        flying: dict[int, list[Link]] = {}
        for cell in self.cells:
            for link in cell.links.planned:
                if link.job is not None:
                    flying.setdefault(link.rx, []).append(link)
        return flying


def _is_due(cell: Cell, now: float) -> bool:
    return cell.schedule is None or cell.schedule.next_epoch == now
