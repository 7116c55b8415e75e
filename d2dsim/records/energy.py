"""Writing the energy table, from the readings of only those nodes at which something happened."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.records.meters import Standing, joules_at
from d2dsim.records.store import Store
from d2dsim.records.tables import COLUMNS, Meters
from d2dsim.records.writer import Columns, Layout, TableWriter

__all__ = ["EnergyWriter"]

_READING_SIZE = 23


class EnergyWriter(TableWriter):
    """Stores, for each sample, what every node has spent since the sample before.

    A reading has its node's powers, so it holds for later samples too. Their rows are worked out
    together, when a part is stored.
    """

    def __init__(self, store: Store | None, nodes: int) -> None:
        super().__init__("energy", store)
        self._nodes = nodes
        #: Packs a reading: the place of its sample in `times`, its node, the CPU's time, joules and
        #: watts, the numbers of its `MeterState`, its battery's two gains and its level, its
        #: backlog and its presence.
        self.reading = Layout(f"{_READING_SIZE}d").pack
        #: The times of the present part's samples.
        self.times: list[float] = []
        self._positions: list[NDArray[np.complex128]] = []
        self._joules_before = np.zeros((len(Meters._fields), nodes))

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
        last = np.array(self._read(slice(-1, None))[: len(Meters._fields)])
        super().cut()
        self._joules_before = last[:, 0] if self.times else self._joules_before
        self.times, self._positions = [], []

    def _buffered(self) -> Columns:
        samples, nodes, values = len(self.times), self._nodes, self._read(slice(None))
        for joules, before in zip(values, self._joules_before, strict=False):
            joules[1:] -= joules[:-1].copy()
            joules[:1] -= before
            # A step is booked by its work, which may round to less than its last sample.
            np.maximum(joules, 0.0, out=joules)
        places = np.array(self._positions or np.full((samples, nodes), complex(np.nan, np.nan)))
        rows = np.repeat(self.times, nodes), np.tile(np.arange(nodes), samples)
        columns = *rows, *values, places.real, places.imag
        return {name: each.ravel() for name, each in zip(COLUMNS["energy"], columns, strict=True)}

    def _read(self, samples: slice) -> list[NDArray[np.float64]]:
        """The `Meters` and the rest of the readings at these samples, each as (samples, nodes)."""
        readings = np.frombuffer(self._buffer).reshape(-1, _READING_SIZE).T.copy()
        latest = np.zeros((len(self.times), self._nodes), np.intp)
        latest[tuple(readings[:2].astype(np.intp))] = np.arange(readings.shape[1])
        latest = np.maximum.accumulate(latest)[samples]
        time, values = np.array(self.times)[samples, None], readings[2:].take(latest, axis=1)
        since, compute_j, watts = values[:3]
        meter: Any = (*values[3:9], Standing(*values[9:16]))
        harvested_j, spilled_j, battery_j, backlog_bits, present = values[16:]
        joules = compute_j + watts * (time - since), *joules_at(meter, time), harvested_j, spilled_j
        return [*joules, backlog_bits, battery_j, present]
