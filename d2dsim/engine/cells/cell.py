"""One cell's parts, wired together. Without `control.cell_size`, one cell has every node."""

from d2dsim.control import Policy
from d2dsim.engine.cells.commons import Commons
from d2dsim.engine.cells.roster import Roster
from d2dsim.engine.devices.node import Node
from d2dsim.engine.epochs.controller import Controller
from d2dsim.engine.epochs.planner import Planner
from d2dsim.engine.epochs.schedule import Schedule
from d2dsim.engine.knowledge import Knowledge
from d2dsim.engine.modes import Modes
from d2dsim.engine.router import Router
from d2dsim.optimize.solving import Optimizer

__all__ = ["Cell"]


class Cell:
    """A policy of its own, with the links, the router and the controller that serve it."""

    def __init__(
        self, commons: Commons, number: int, policy: Policy, optimizer: str | Optimizer
    ) -> None:
        world, recorder = commons.world, commons.recorder
        self.roster = roster = Roster(world, commons.radio.direct, number)
        self.links = links = commons.radio.add_cell()
        self.knowledge = Knowledge(commons, roster)
        self.planner = Planner(commons, roster, self.knowledge, policy, optimizer)
        self.modes = modes = Modes(commons, roster, links, self.knowledge)
        self.router = Router(commons, roster, modes, self.planner)
        self.controller = Controller(commons, roster, links, self.router, modes, self.planner)
        self.schedule: Schedule | None = None

        links.on_link_end.append(recorder.links.add)
        if world.scenario.log.keeps("transfers"):
            links.on_stretch_end.append(recorder.transfers.add)

    def set_nodes(self, nodes: list[Node]) -> None:
        """Make these the cell's nodes."""
        self.roster.replace(nodes)
        self.knowledge.meet_newcomers()
