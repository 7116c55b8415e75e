"""The power that nodes harvest, as stretches of time in which it is constant."""

import math
import warnings
from typing import Protocol

import numpy as np

from d2dsim.errors import InputFileWarning
from d2dsim.scenario import Scenario
from d2dsim.scenario.distributions import Distribution, draw, for_node, most_of
from d2dsim.world.arrays import Floats, Indices
from d2dsim.world.grid import Grid
from d2dsim.world.nodes import node_values
from d2dsim.world.streams import stream

__all__ = ["Harvest", "make_harvest"]

_PERIODS_A_CHUNK = 128


class Harvest(Protocol):
    """What the nodes harvest. It depends on the scenario alone."""

    #: The nodes that harvest.
    nodes: Indices
    #: About how many stretches begin within the run's time limit.
    changes: int
    #: Bad rows of its file that were left out.
    skipped: int

    def step(self, index: int) -> tuple[Floats, float]:
        """Every node's watts in the `index`th stretch, and the time at which that ends.

        Stretch 0 starts at time 0, and one that never ends has an infinite end.
        """


class _Scaled:
    """Each node's own power times a factor that all share: a table's value, or always 1."""

    def __init__(self, scenario: Scenario, nodes: Indices, duration: float, limit: float) -> None:
        self.nodes, self.skipped = nodes, 0
        self._watts = node_values(scenario, "network.harvest_power")
        starts, factors = np.zeros(1), np.ones(1)
        if scenario.harvest.file is not None:
            starts, factors, self.skipped = _read_table(scenario, duration)
        self._factors, self._ends = factors, np.append(starts[1:], math.inf)
        self.changes = int(starts.searchsorted(limit, "right"))

    def step(self, index: int) -> tuple[Floats, float]:
        index = min(index, len(self._ends) - 1)
        return self._watts * self._factors[index], float(self._ends[index])


def _read_table(scenario: Scenario, duration: float) -> tuple[Floats, Floats, int]:
    """The times from 0 at which the table's value changes, the values, and the rows skipped."""
    from d2dsim.files.harvest import read_harvest

    keys = {name: value for name, value in scenario.harvest if name not in ("file", "period")}
    times, values, skipped = read_harvest(scenario.harvest.file, **keys)
    spacing = np.diff(times).max(initial=0)
    if times[0] > spacing or (len(times) > 1 and times[-1] + spacing < duration * (1 - 1e-9)):
        warnings.warn(
            f"harvest.file runs from {times[0]:g} s to {times[-1]:g} s, and duration is "
            f"{duration:g} s. Nothing is harvested before its first row, and its last row holds "
            "to the end; check harvest.time_unit",
            InputFileWarning,
            stacklevel=2,
        )
    if times[0] > 0:
        times, values = np.append(0.0, times), np.append(0.0, values)
    values = np.maximum(values, 0.0)
    changed = np.append(True, np.diff(values) != 0)
    return times[changed], values[changed], skipped


class _Redrawn:
    """Powers drawn anew each period. Each chunk of periods has its own random stream."""

    skipped = 0

    def __init__(self, scenario: Scenario, nodes: Indices, limit: float) -> None:
        period = scenario.harvest.period
        assert period is not None
        self.nodes, self.changes = nodes, math.ceil(limit / period)
        self._seed, self._grid, self._size = scenario.seed, Grid(period), scenario.network.nodes
        self._alike: dict[float | Distribution, list[int]] = {}
        for node in nodes.tolist():
            self._alike.setdefault(for_node(scenario.network.harvest_power, node), []).append(node)
        self._chunk, self._watts = -1, np.empty((0, self._size))

    def step(self, index: int) -> tuple[Floats, float]:
        chunk, row = divmod(index, _PERIODS_A_CHUNK)
        if chunk != self._chunk:
            self._chunk, self._watts = chunk, self._draw(chunk)
        return self._watts[row].copy(), self._grid.time(index + 1)

    def _draw(self, chunk: int) -> Floats:
        watts = np.zeros((_PERIODS_A_CHUNK, self._size))
        for kind, (value, nodes) in enumerate(self._alike.items()):
            rng = stream(self._seed, "harvest", kind, chunk)
            watts.T[nodes] = draw(value, rng, len(nodes) * len(watts)).reshape(len(nodes), -1)
        return watts


def make_harvest(scenario: Scenario, duration: float, time_limit: float) -> Harvest | None:
    """The scenario's harvest, or None if no node has any. Raises InputError for a bad table."""
    network = scenario.network
    if not network.harvests:
        return None
    nodes = np.flatnonzero(
        [most_of(for_node(network.harvest_power, k)) for k in range(network.nodes)]
    )
    if scenario.harvest.period is not None and network.draws_harvest:
        return _Redrawn(scenario, nodes, time_limit)
    return _Scaled(scenario, nodes, duration, time_limit)
