"""Who is sending where, so that a cell's transfers can meet the senders of other cells."""

import math
from array import array
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from d2dsim.common.compiling import njit
from d2dsim.engine.links.link import Link
from d2dsim.world import interference_range
from d2dsim.world.arrays import Complexes, Indices
from d2dsim.world.world import World

__all__ = ["Interferers", "list_paths"]

_AROUND = [(dx, dy) for dx in (-1, 0, 1) for dy in (-1, 0, 1)]
# A patch of the area that is `range` wide, and a subchannel.
_Patch = tuple[int, int, int]


class Interferers:
    """The senders of all cells, filed by place and subchannel."""

    def __init__(self, world: World) -> None:
        self._world, network = world, world.scenario.network
        #: Metres beyond which a sender is not heard.
        self.range = interference_range(world.scenario)
        self.has_cells = world.scenario.control.cell_size is not None
        #: The watts from other cells that each node met when it last began to receive.
        self.measured = np.zeros(network.nodes)
        #: Each node's signal when it last sent, its receiver's combiner, and where it then was.
        self.power = np.zeros(network.nodes)
        self.beamformer = np.zeros((network.nodes, network.most_antennas), complex)
        self.combiner = np.zeros_like(self.beamformer)
        self._position = np.zeros(network.nodes, complex)
        self._cell = np.zeros(network.nodes, np.int64)
        #: Called with a cell whose senders have changed.
        self.on_change: list[Callable[[int], None]] = []
        self._patches: dict[_Patch, array[int]] = defaultdict(partial(array, "q"))
        self._filed: dict[int, dict[Link, _Patch]] = {}

    @property
    def shared(self) -> bool:
        """Whether more than one cell has had its radio on."""
        return len(self._filed) > 1

    def positions(self, nodes: list[int] | Indices, now: float) -> Complexes:
        """Where `nodes` are."""
        assert self._world.places is not None
        return self._world.places.locate(np.array(nodes), np.array([now])).position[0]

    def announce(self, cell: int, links: list[Link], now: float) -> None:
        """These are now all the links that `cell` has on the air."""
        for link in links:
            self.power[link.tx], self.beamformer[link.tx] = link.power, link.beamformer
            self.combiner[link.tx] = link.combiner
        if not self.has_cells and self.range == math.inf:
            return
        before = self._filed.get(cell, {})
        for link, patch in before.items():
            self._patches[patch].remove(link.tx)
        filed = self._filed[cell] = {}
        places = self.positions([link.tx for link in links], now).tolist() if links else []
        for link, position in zip(links, places, strict=True):
            patch = filed[link] = (*self._patch_of(position), link.subchannel)
            self._patches[patch].append(tx := link.tx)
            self._position[tx], self._cell[tx] = position, cell
        if filed.keys() != before.keys():
            for notify in self.on_change:
                notify(cell)

    def measure(self, node: int, watts: float) -> None:
        """Note what a node receives from other cells."""
        self.measured[node] = watts

    def paths_to(self, links: list[Link], now: float) -> tuple[Indices, Indices, Indices]:
        """What reaches the helpers of all the `links` that one cell has announced.

        Returns rows of sender, helper, subchannel and the link's own sender; the column at which
        each link's paths start; and how many of them, the last, come from other cells.
        """
        places, own = self.positions([link.rx for link in links], now), []
        nearby = array("q")
        for link, place in zip(links, places.tolist(), strict=True):
            x, y = self._patch_of(place)
            for dx, dy in _AROUND:
                if patch := self._patches.get((x + dx, y + dy, link.subchannel)):
                    nearby += patch
            own.append((link.tx, link.rx, link.subchannel, link.tx, len(nearby)))
        senders = np.frombuffer(nearby, np.int64), self._position, self._cell
        return list_paths(np.array(own), places, self.range, *senders)

    def _patch_of(self, position: complex) -> tuple[int, int]:
        return math.floor(position.real / self.range), math.floor(position.imag / self.range)


@njit(cache=True, inline="always")
def _within(line: complex, reach: float) -> bool:
    """`abs(line) <= reach`, without the slow root unless it is a close call."""
    excess = line.real**2 + line.imag**2 - reach**2
    return excess < 0 if abs(excess) > 1e-12 * reach**2 else abs(line) <= reach


@njit(cache=True)
def list_paths(
    own: Indices, places: Complexes, reach: float, nearby: Indices, at: Complexes, cell: Indices
) -> tuple[Indices, Indices, Indices]:
    """The work of `Interferers.paths_to`.

    A row of `own` is a link's four numbers, and then where its part of `nearby` ends.
    """
    links = len(own)
    table = np.empty((4, links * links + len(nearby)), np.int64)
    starts, foreign = np.zeros(links + 1, np.int64), np.zeros(links, np.int64)
    senders, count = table[0], 0
    for n in range(links):
        senders[count] = own[n, 0]
        count += 1
        for m in range(links):
            if m != n and own[m, 2] == own[n, 2] and _within(at[own[m, 0]] - places[n], reach):
                senders[count] = own[m, 0]
                count += 1
        first = count
        for tx in nearby[own[n - 1, 4] if n else 0 : own[n, 4]]:
            if _within(at[tx] - places[n], reach) and cell[tx] != cell[own[n, 0]]:
                # In order of number, so that sums do not depend on who began first.
                place = count
                while place > first and senders[place - 1] > tx:
                    senders[place] = senders[place - 1]
                    place -= 1
                senders[place] = tx
                count += 1
        starts[n + 1], foreign[n] = count, count - first
        for row in range(1, 4):
            for column in range(starts[n], count):
                table[row, column] = own[n, row]
    return table[:, :count], starts, foreign
