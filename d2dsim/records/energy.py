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
        samples, nodes, values = len(self.times), self._nodes, self._values()
        meters = np.array([joules[-1:] for joules in values[: len(Meters._fields)]])
        self._last_joules = meters[:, 0] if samples else self._joules_before
        for n, before in enumerate(self._joules_before):
            # A step is booked by its work, which may round to less than its last sample.
            values[n] = np.maximum(np.diff(values[n], axis=0, prepend=before[None]), 0.0)
        places = np.array(self._positions or np.full((samples, nodes), complex(np.nan, np.nan)))
        rows = np.repeat(self.times, nodes), np.tile(np.arange(nodes), samples)
        columns = *rows, *values, places.real, places.imag
        return {name: each.ravel() for name, each in zip(COLUMNS["energy"], columns, strict=True)}

    def _values(self) -> list[NDArray[np.float64]]:
        """The `Meters` and the first three of `NodeState`, each as (samples, nodes)."""
        readings = np.frombuffer(self._buffer).reshape(-1, _READING_SIZE).T.copy()
        latest = np.zeros((len(self.times), self._nodes), np.intp)
        latest[tuple(readings[:2].astype(np.intp))] = np.arange(readings.shape[1])
        values = readings[2:].take(np.maximum.accumulate(latest), axis=1)
        time, (since, compute_j, watts) = np.array(self.times)[:, None], values[:3]
        meter: Any = (*values[3:9], Standing(*values[9:16]))
        *gains, battery_j = _battery_at(values[16:23], time)
        joules = compute_j + watts * (time - since), *joules_at(meter, time), *gains
        return [*joules, values[23], battery_j, values[24]]


def _battery_at(reading: NDArray[np.float64], time: Any) -> tuple[NDArray[np.float64], ...]:
    """What batteries have harvested and spilled by `time`, and their levels."""
    since, joules, net_w, harvest_w, harvested_j, spilled_j, capacity = reading
    unbounded_j = joules + net_w * (time - since)
    spilled_j = spilled_j + np.fmax(unbounded_j - capacity, 0.0)
    return harvested_j + harvest_w * (time - since), spilled_j, unbounded_j.clip(0.0, capacity)
