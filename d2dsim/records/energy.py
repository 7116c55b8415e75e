"""Writing the energy table, from the readings of only those nodes at which something happened."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.records.meters import Standing, joules_at
from d2dsim.records.store import Store
from d2dsim.records.tables import COLUMNS, Meters
from d2dsim.records.writer import Columns, Layout, TableWriter

__all__ = ["EnergyWriter"]

_READING_SIZE = 27
# Few enough for their readings to stay in the processor's cache.
_ROWS_AT_ONCE = 2048


class EnergyWriter(TableWriter):
    """Stores, for each sample, what every node has spent since the sample before.

    A reading has its node's powers, so it holds for later samples too. Their rows are worked out
    together, when a part is stored.
    """

    def __init__(self, store: Store | None, nodes: int) -> None:
        super().__init__("energy", store)
        self._nodes = nodes
        #: Packs a reading: the place of its sample in `times`, its node, the CPU's time, joules and
        #: watts, the numbers of its `MeterState`, the seven of its battery, its backlog and its
        #: presence.
        self.reading = Layout(f"{_READING_SIZE}d").pack
        #: The times of the present part's samples.
        self.times: list[float] = []
        self._positions: list[NDArray[np.complex128]] = []
        #: The `Meters` at the end of the part before, and at the last sample that was worked out.
        self._joules_before = self._last_joules = np.zeros((len(Meters._fields), nodes))

    def add_sample(
        self, time: float, readings: bytes, positions: NDArray[np.complex128] | None
    ) -> None:
        """Add a sample. The first of a part, before which `times` is empty, reads every node."""
        self.times.append(time)
        self._buffer += readings
        if positions is not None:
            self._positions.append(positions)
        if len(self.times) * self._nodes >= self._full_rows:
            self.cut()

    def cut(self) -> None:
        """End the present part."""
        super().cut()
        self._joules_before, self.times, self._positions = self._last_joules, [], []

    def _buffered(self) -> Columns:
        samples, nodes, meters = len(self.times), self._nodes, len(Meters._fields)
        readings = np.frombuffer(self._buffer).reshape(-1, _READING_SIZE)
        latest = np.zeros((samples, nodes), np.intp)
        latest[tuple(readings[:, :2].T.astype(np.intp))] = np.arange(len(readings))
        latest, times = np.maximum.accumulate(latest), np.array(self.times)[:, None]
        # The `Meters` and the first three of `NodeState`, after a sample that is the part before's.
        values, step = np.empty((meters + 3, 1 + samples, nodes)), _ROWS_AT_ONCE // nodes + 1
        values[:meters, 0] = self._joules_before
        for first in range(0, samples, step):
            some = slice(first, first + step)
            values[:, 1:][:, some] = _at(np.moveaxis(readings[latest[some]], 2, 0), times[some])
        self._last_joules = values[:meters, -1].copy()
        for joules in values[:meters]:
            # A step is booked by its work, which may round to less than its last sample.
            joules[1:] = np.maximum(np.diff(joules, axis=0), 0.0)
        places = np.array(self._positions or np.full((samples, nodes), complex(np.nan, np.nan)))
        rows = np.repeat(self.times, nodes), np.tile(np.arange(nodes), samples)
        columns = *rows, *values[:, 1:], places.real, places.imag
        return {name: each.ravel() for name, each in zip(COLUMNS["energy"], columns, strict=True)}


def _at(reading: NDArray[np.float64], time: Any) -> tuple[NDArray[np.float64], ...]:
    """The `Meters`, the backlog, the battery's level and the presence that readings give later."""
    since, compute_j, watts = reading[2:5]
    meter: Any = (*reading[5:11], Standing(*reading[11:18]))
    *gains, battery_j = _battery_at(reading[18:25], time)
    joules = compute_j + watts * (time - since), *joules_at(meter, time), *gains
    return *joules, reading[25], battery_j, reading[26]


def _battery_at(reading: NDArray[np.float64], time: Any) -> tuple[NDArray[np.float64], ...]:
    """What batteries have harvested and spilled by `time`, and their levels."""
    since, joules, net_w, harvest_w, harvested_j, spilled_j, capacity = reading
    unbounded_j = joules + net_w * (time - since)
    spilled_j = spilled_j + np.fmax(unbounded_j - capacity, 0.0)
    return harvested_j + harvest_w * (time - since), spilled_j, unbounded_j.clip(0.0, capacity)
