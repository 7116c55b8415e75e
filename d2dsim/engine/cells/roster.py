"""The nodes of one cell, which its views, problems and plans count from 0."""

import numpy as np

from d2dsim.control.state.constants import Constants
from d2dsim.control.state.direct import DirectLinks
from d2dsim.engine.devices.node import Node
from d2dsim.engine.links.link import Link
from d2dsim.world.world import World

__all__ = ["Roster"]


class Roster:
    """A cell's `nodes` in the order of their numbers, which is that of their rows."""

    def __init__(self, world: World, direct: DirectLinks, cell: int) -> None:
        self._world, self._direct, self.cell = world, direct, cell
        self.replace([])

    def replace(self, nodes: list[Node]) -> None:
        """Make these the cell's nodes."""
        self.nodes = sorted(nodes, key=lambda node: node.index)
        numbers = np.array([node.index for node in self.nodes], np.int64)
        #: Whether it has all the nodes, so that rows are numbers.
        self.is_whole = len(nodes) == self._world.scenario.network.nodes
        self.constants = Constants(self._world, self._direct, numbers)

    def rows_of(self, links: list[Link]) -> list[tuple[int, int]]:
        """The links' ends, as a plan names them."""
        row = self.constants.row
        return [(row[link.tx], row[link.rx]) for link in links]
