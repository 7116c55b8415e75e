"""The energy table: each node's meters, read at even times."""

import math
from collections.abc import Iterable

from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.devices.board import Board
from d2dsim.engine.devices.node import Node
from d2dsim.records.energy import EnergyWriter
from d2dsim.world.grid import ROUNDING, Grid
from d2dsim.world.world import World

__all__ = ["Sampler", "default_spacing"]

_LEAST_SAMPLES = 1000
#: The default spacing widens after this many times the duration.
_EVEN_DURATIONS = 11
_DAY = 86400.0
#: Stands for the `Battery.reading` of a node that has none.
_ON_MAINS = 0.0, math.nan, 0.0, 0.0, 0.0, 0.0, math.inf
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
    """Adds a sample to `table` at the spacing `log.sample`, and reads only nodes that changed."""

    def __init__(
        self, world: World, clock: Clock, nodes: list[Node], board: Board, table: EnergyWriter
    ) -> None:
        chosen = world.scenario.log.sample
        spacing = chosen or default_spacing(world.duration)
        self._clock, self._nodes, self._board, self._table = clock, nodes, board, table
        self._moving = world.places if world.places and world.places.movers.any() else None
        self._positions = None if world.places is None else world.places.at(0.0)
        self._grid = Grid(spacing)
        self._index = 1
        # A drain many times the duration would otherwise swamp the table with default samples.
        self._even_until = math.inf if chosen else _EVEN_DURATIONS * world.duration / spacing
        self._timer = Timer(clock, Phase.SAMPLE, self._tick).set(self._grid.time(1))

    def sample(self) -> None:
        """Read the meters now."""
        now, table = self._clock.now, self._table
        changed = self._board.take_for_sample()
        numbers = changed if table.times else range(len(self._nodes))
        readings = self._read(numbers) if numbers else b""
        table.add_sample(now, readings, self._moving.at(now) if self._moving else self._positions)

    def _read(self, numbers: Iterable[int]) -> bytes:
        meters, pack, place = self._board.meters, self._table.reading, len(self._table.times)
        readings = []
        for number in numbers:
            node = self._nodes[number]
            meter, battery = meters[number], node.meter.battery
            since, _, watts, joules, _, _ = node.cpu.pace()
            for_cpu, for_link, held = node.waiting.queues
            bits = node.cpu.bits() + for_cpu.bits + for_link.bits + held.bits + node.outgoing_bits
            stored = _ON_MAINS if battery is None else battery.reading()
            cpu = place, number, since, joules, watts
            readings.append(pack(*cpu, *meter[:6], *meter[6], *stored, bits, node.present))
        return b"".join(readings)

    def _tick(self) -> None:
        self.sample()
        self._index += 1 if self._index < self._even_until else self._index // _LEAST_SAMPLES
        self._timer.set(self._grid.time(self._index))
