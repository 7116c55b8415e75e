"""Generated tasks: Poisson or slotted arrivals, thinned for bursts and for the time of day."""

import math
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from d2dsim.scenario import Scenario
from d2dsim.scenario.distributions import Distribution, draw, for_node
from d2dsim.scenario.sections import WorkloadKeys
from d2dsim.world.arrays import Floats, Indices
from d2dsim.world.grid import Grid
from d2dsim.world.presence import TrackSpans
from d2dsim.world.streams import node_key, stream

__all__ = ["DailyProfile", "GeneratedFeed", "TaskBlock", "TaskShapes", "peak_factor"]

_CHUNK = 256
# Beyond this many nodes, blocks cover less time instead of holding more tasks.
_MOST_SOURCES_A_BLOCK = 500


class TaskBlock(NamedTuple):
    """Tasks in time order. `deadline` counts from arrival, and is NaN where there is none.

    `cycles` are for each bit, and NaN if the workload has none. `result` is the bits that return.
    """

    time: Floats
    node: Indices
    bits: Floats
    deadline: Floats
    cycles: Floats
    result: Floats

    def rows(self, which: slice | Indices) -> "TaskBlock":
        """Some of the tasks."""
        columns: list[Any] = list(self)
        return TaskBlock(*[column[which] for column in columns])

    def within(self, spans: TrackSpans | None) -> "TaskBlock":
        """Those that arrive while their node is on its track."""
        return (
            self if spans is None else self.rows(np.flatnonzero(spans.cover(self.time, self.node)))
        )

    def split_after(self, time: float) -> tuple["TaskBlock", "TaskBlock"]:
        """Those up to and at `time`, and the later ones."""
        cut = int(self.time.searchsorted(time, "right"))
        return self.rows(slice(cut)), self.rows(slice(cut, None))


def join_blocks(blocks: list[TaskBlock]) -> TaskBlock:
    """One after another."""
    if len(blocks) == 1:
        return blocks[0]
    return TaskBlock(*(np.concatenate(column) for column in zip(*blocks, strict=True)))


class TaskShapes:
    """The sizes, deadlines, cycles and result ratios of one node's tasks, in order."""

    def __init__(self, scenario: Scenario, node: int) -> None:
        workload, self._node = scenario.workload, node
        spreads = {
            "sizes": workload.size,
            "deadlines": workload.deadline,
            "cycles": workload.cycles_per_bit,
            "results": workload.result_ratio,
        }
        self._values = {
            name: math.nan if spread is None else for_node(spread, node)
            for name, spread in spreads.items()
        }
        key = node_key(scenario, node)
        self._rngs: dict[str, Any] = {
            name: stream(scenario.seed, name, key) if isinstance(value, Distribution) else None
            for name, value in self._values.items()
        }

    def draw(self, name: str, count: int) -> Floats:
        """The next "sizes", "deadlines", "cycles" or "results", the last as ratios."""
        return draw(self._values[name], self._rngs[name], count)

    def tasks_at(self, times: Floats) -> TaskBlock:
        """The next tasks, arriving at `times`."""
        count = len(times)
        bits, deadline, cycles, ratio = (self.draw(name, count) for name in self._values)
        return TaskBlock(times, np.full(count, self._node), bits, deadline, cycles, ratio * bits)


class DailyProfile:
    """A rate factor with mean 1 that steps through equal parts of each day."""

    def __init__(self, workload: WorkloadKeys) -> None:
        weights = workload.daily_profile or (1.0,)
        factors = [weight * len(weights) / sum(weights) for weight in weights]
        self.factors, self.peak = np.array(factors), max(factors)
        self._day = day = workload.day_length
        self._edges = [day * part / len(factors) for part in range(len(factors))] + [day]
        self._area = [0.0, *accumulate(factor * day / len(factors) for factor in factors)]

    def at(self, times: Floats) -> Floats:
        """The factor at each time."""
        return self.factors[np.searchsorted(self._edges, times % self._day, side="right") - 1]

    def integral(self, start: float, length: float) -> float:
        """The factor's integral over `length` seconds from `start`."""
        if len(self.factors) == 1:
            return length
        days, within = np.divmod([start, start + length], self._day)
        return float(np.diff(days * self._day + np.interp(within, self._edges, self._area))[0])


class _Bursts:
    """A two-state Markov chain in continuous time, begun in its steady state."""

    def __init__(self, workload: WorkloadKeys) -> None:
        assert workload.burst_factor and workload.burst_length and workload.calm_length
        self._share = workload.burst_length / (workload.burst_length + workload.calm_length)
        self._forgetting_rate = 1 / workload.burst_length + 1 / workload.calm_length
        self._calm = 1 / (1 + self._share * (workload.burst_factor - 1))
        self.peak = self._calm * workload.burst_factor
        self._time = -math.inf
        self._bursting = False

    def at(self, times: Floats, rng: np.random.Generator) -> Floats:
        """Rate factors at increasing times. Over a gap the chain keeps its state or forgets it."""
        gaps = np.diff(times, prepend=self._time)
        forgets = rng.random(len(times)) >= np.exp(-self._forgetting_rate * gaps)
        fresh = np.concatenate([[self._bursting], rng.random(len(times)) < self._share])
        bursting = fresh[np.maximum.accumulate(forgets * np.arange(1, len(times) + 1))]
        self._time, self._bursting = times[-1], bursting[-1]
        return np.where(bursting, self.peak, self._calm)


def peak_factor(workload: WorkloadKeys) -> float:
    """The highest rate over the mean rate."""
    burst_peak = _Bursts(workload).peak if workload.arrivals == "bursty" else 1.0
    return burst_peak * DailyProfile(workload).peak


class _Slots:
    """The starts of the slots that bring a task, each with the probability `rate` × slot."""

    def __init__(self, scenario: Scenario, rate: float) -> None:
        assert scenario.workload.slot is not None and scenario.duration is not None
        self.duration = scenario.duration
        self._grid = Grid(scenario.workload.slot)
        self._probability = min(rate * scenario.workload.slot, 1.0)
        self._last = -1

    def next_times(self, rng: np.random.Generator) -> Floats:
        """The next chunk of them."""
        gaps = rng.geometric(self._probability, _CHUNK).tolist()
        slots = list(accumulate(gaps, initial=self._last))[1:]
        self._last = slots[-1]
        return np.array([self._grid.time(slot) for slot in slots])


class _Source:
    """One node's arrivals, drawn in chunks of a fixed size so that no caller can change them."""

    def __init__(self, scenario: Scenario, node: int, rate: float, profile: DailyProfile) -> None:
        workload = scenario.workload
        self._rng = stream(scenario.seed, "arrivals", node_key(scenario, node))
        self._shapes = TaskShapes(scenario, node)
        self._profile = profile
        self._bursts = _Bursts(workload) if workload.arrivals == "bursty" else None
        self._peak = profile.peak * (self._bursts.peak if self._bursts else 1.0)
        self._mean_gap = 1 / (rate * self._peak)
        self._slots = None
        if workload.arrivals == "slotted":
            self._slots = _Slots(scenario, rate * self._peak)
        self._drawn_until = 0.0
        self._waiting: list[TaskBlock] = []

    def take_until(self, time: float) -> TaskBlock:
        """The tasks up to and at `time` that have not been taken."""
        while self._drawn_until <= time:
            self._draw_chunk()
        due, later = join_blocks(self._waiting).split_after(time)
        self._waiting = [later]
        return due

    def _draw_chunk(self) -> None:
        if self._slots is None:
            times = self._drawn_until + self._rng.exponential(self._mean_gap, _CHUNK).cumsum()
        else:
            times = self._slots.next_times(self._rng)
        self._drawn_until = float(times[-1])
        if self._peak > 1:
            factors = self._profile.at(times)
            if self._bursts is not None:
                factors = factors * self._bursts.at(times, self._rng)
            times = times[self._rng.random(_CHUNK) * self._peak < factors]
        if self._slots is not None:
            times = times[times < self._slots.duration]
        self._waiting.append(self._shapes.tasks_at(times))


class GeneratedFeed:
    """All nodes' arrivals, merged in time order, a block at a time.

    Those outside `spans` are drawn and dropped, so that the rest are the same without them.
    """

    def __init__(
        self, scenario: Scenario, rates: Floats, duration: float, spans: TrackSpans | None = None
    ) -> None:
        self._spans = spans
        profile = DailyProfile(scenario.workload)
        self._sources = [
            _Source(scenario, node, float(rate), profile)
            for node, rate in enumerate(rates)
            if rate > 0
        ]
        self._duration = duration
        self._window = 4 * _CHUNK / (float(rates.max()) * peak_factor(scenario.workload) or 1)
        self._window *= min(_MOST_SOURCES_A_BLOCK / (len(self._sources) or 1), 1.0)
        self._until = 0.0

    def next_block(self) -> TaskBlock | None:
        """The next tasks, perhaps none, or None once `duration` has been reached."""
        if self._until >= self._duration or not self._sources:
            return None
        self._until = min(self._until + self._window, self._duration)
        due = [source.take_until(self._until) for source in self._sources]
        if self._until == self._duration:
            self._sources = []  # what they have drawn ahead would weigh on every checkpoint
        merged = join_blocks(due).within(self._spans)
        return merged.rows(np.argsort(merged.time, kind="stable"))
