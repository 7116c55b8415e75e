"""The energy table: each node's meters, read at even times."""

import math

from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.devices.node import Node
from d2dsim.records.writer import EnergyWriter
from d2dsim.world.grid import ROUNDING, Grid
from d2dsim.world.world import World

__all__ = ["Sampler", "default_spacing"]

_LEAST_SAMPLES = 1000
#: The default spacing widens after this many times the duration.
_EVEN_DURATIONS = 11
_DAY = 86400.0
#: From a second to a day, the times that divide a minute, an hour or a day.
_CLOCK_TIMES = (
    *(unit * count for unit in (1.0, 60.0) for count in (1, 2, 3, 5, 10, 15, 20, 30)),
    *(3600.0 * hours for hours in (1, 2, 3, 6, 12)),
)


def default_spacing(duration: float) -> float:
    """The longest round time that gives at least 1,000 samples, such as a minute for a day."""
    most = duration / _LEAST_SAMPLES * (1 + ROUNDING)
    if most >= _DAY:
        return most // _DAY * _DAY
    power = math.floor(math.log10(most))
    decimals = [float(f"{digits}e{power}") for digits in (0.5, 1, 2, 2.5, 5)]
    return max(time for time in (decimals if most < 1 else _CLOCK_TIMES) if time <= most)


class Sampler:
    """Adds a row for every node to `table`, at the spacing `log.sample`."""

    def __init__(self, world: World, clock: Clock, nodes: list[Node], table: EnergyWriter) -> None:
        chosen = world.scenario.log.sample
        spacing = chosen or default_spacing(world.duration)
        self._world, self._clock, self._nodes, self._table = world, clock, nodes, table
        self._grid = Grid(spacing)
        self._index = 1
        # A drain many times the duration would otherwise swamp the table with default samples.
        self._even_until = math.inf if chosen else _EVEN_DURATIONS * world.duration / spacing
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
        self._index += 1 if self._index < self._even_until else self._index // _LEAST_SAMPLES
        self._timer.set(self._grid.time(self._index))
