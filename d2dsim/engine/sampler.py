"""The energy table: each node's meters, read at even times."""

import math

from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.node import Node
from d2dsim.records.writer import TableWriter
from d2dsim.world import World
from d2dsim.world.grid import Grid

__all__ = ["DEFAULT_SAMPLES", "Sampler"]

DEFAULT_SAMPLES = 1000
_EVEN_SAMPLES = 11 * DEFAULT_SAMPLES


class Sampler:
    def __init__(self, world: World, clock: Clock, nodes: list[Node], table: TableWriter) -> None:
        spacing = world.scenario.log.sample
        self._world, self._clock, self._nodes, self._table = world, clock, nodes, table
        self._grid = Grid(spacing) if spacing else Grid(world.duration, DEFAULT_SAMPLES)
        self._index = 1
        self._readings = [node.meters() for node in nodes]
        self._timer = Timer(clock, Phase.SAMPLE, self.sample)
        self._timer.set(self._grid.time(1))

    def sample(self, _: object = None) -> None:
        now, places, add = self._clock.now, self._world.places, self._table.add
        nowhere = [complex(math.nan, math.nan)] * len(self._nodes)
        positions = nowhere if places is None else places.at(now).tolist()
        for index, node in enumerate(self._nodes):
            old, new = self._readings[index], node.meters()
            self._readings[index] = new
            add(
                now,
                index,
                new[0] - old[0],
                new[1] - old[1],
                new[2] - old[2],
                new[3] - old[3],
                new[4] - old[4],
                node.backlog_bits(),
                math.nan if node.battery is None else node.battery.level,
                node.present,
                positions[index].real,
                positions[index].imag,
            )
        # A drain many times the duration would otherwise swamp the table with default samples.
        widened = self._world.scenario.log.sample is None and self._index >= _EVEN_SAMPLES
        self._index += self._index // DEFAULT_SAMPLES if widened else 1
        self._timer.set(self._grid.time(self._index))
