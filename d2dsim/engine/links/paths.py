"""The paths that some sending links meet: each one's own, and then those that disturb it."""

import math

import numpy as np

from d2dsim.engine.links.interferers import Interferers
from d2dsim.engine.links.link import Link
from d2dsim.world.arrays import Complexes
from d2dsim.world.wireless.beams import Beams
from d2dsim.world.world import World

__all__ = ["Paths"]


class Paths:
    """Link i has the rows `starts[i]:starts[i + 1]` of `beams` and `power`.

    It hears every sender on its subchannel that is within range, those of other cells last.
    """

    def __init__(
        self, world: World, links: list[Link], now: float, interferers: Interferers
    ) -> None:
        self._links, self._interferers = links, interferers
        if interferers.range < math.inf or interferers.shared:
            table, self.starts, self._foreign = interferers.paths_to(links, now)
        else:
            numbers, starts = [], [0]
            for link in links:
                peers = [o for o in links if o.subchannel == link.subchannel and o is not link]
                numbers += [(each.tx, link.rx, link.subchannel, link.tx) for each in (link, *peers)]
                starts.append(len(numbers))
            self.starts, table = np.array(starts), np.array(numbers, order="F").T
        tx, rx, subchannel, own_sender = table
        self.power, beamformer = interferers.power.take(tx), interferers.beamformer.take(tx, 0)
        frozen = world.scenario.radio.combiner == "frozen"
        combiner = interferers.combiner.take(own_sender, 0) if frozen else None
        self.beams = Beams.between(tx, rx, beamformer, combiner, subchannel)

    def report_interference(self, sums: Complexes, antennas: tuple[int, ...] | int) -> None:
        """Have each helper measure what other cells add to its noise, from one step's sums."""
        watts = (self.power * (sums.real**2 + sums.imag**2).sum(axis=1)).tolist()
        for link, end, count in zip(
            self._links, self.starts[1:].tolist(), self._foreign.tolist(), strict=True
        ):
            own = antennas if isinstance(antennas, int) else antennas[link.rx]
            self._interferers.measure(
                link.rx, sum(watts[end - count : end]) / min(sums.shape[1], own)
            )
