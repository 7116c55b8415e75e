"""The energy table: each node's meters, read at even times."""

import math

from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.devices.node import Node
from d2dsim.records.writer import EnergyWriter
from d2dsim.world.grid import Grid
from d2dsim.world.world import World

__all__ = ["DEFAULT_SAMPLES", "Sampler"]

DEFAULT_SAMPLES = 1000
_EVEN_SAMPLES = 11 * DEFAULT_SAMPLES


class Sampler:
    """Adds a row for every node to `table`, at the spacing `log.sample`."""

    def __init__(self, world: World, clock: Clock, nodes: list[Node], table: EnergyWriter) -> None:
        spacing = world.scenario.log.sample
        self._world, self._clock, self._nodes, self._table = world, clock, nodes, table
        self._grid = Grid(spacing) if spacing else Grid(world.duration, DEFAULT_SAMPLES)
        self._index = 1
        # A drain many times the duration would otherwise swamp the table with default samples.
        self._even_until = math.inf if spacing else _EVEN_SAMPLES
        self._timer = Timer(clock, Phase.SAMPLE, self._tick).set(self._grid.time(1))

    def sample(self) -> None:
        """Read the meters now."""
        now, places, rows = self._clock.now, self._world.places, []
        positions = None if places is None else places.at(now).tolist()
        x = y = math.nan
        for node in self._nodes:
            compute_j, bits_at_cpu = node.cpu.reading()
            for_cpu, for_link, held = node.waiting.queues
            backlog = bits_at_cpu + for_cpu.bits + for_link.bits + held.bits + node.departing.bits
            battery = math.nan if node.meter.battery is None else node.meter.battery.level
            if positions is not None:
                x, y = positions[node.index].real, positions[node.index].imag
            joules = node.meter.read()
            rows.append((now, node.index, compute_j, *joules, backlog, battery, node.present, x, y))
        self._table.add_sample(rows)

    def _tick(self) -> None:
        self.sample()
        self._index += 1 if self._index < self._even_until else self._index // DEFAULT_SAMPLES
        self._timer.set(self._grid.time(self._index))
