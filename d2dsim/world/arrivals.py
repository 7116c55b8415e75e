"""Generated tasks: a batch, or Poisson or slotted arrivals thinned for bursts and time of day."""

import math
from itertools import accumulate

import numpy as np

from d2dsim.errors import InputError
from d2dsim.scenario import Scenario
from d2dsim.scenario.sections import WorkloadKeys
from d2dsim.world.arrays import Floats
from d2dsim.world.classes import (
    NOMINAL_BITS,
    ExpectedLoad,
    TaskBlock,
    TaskClass,
    TaskShapes,
    join_blocks,
)
from d2dsim.world.grid import ROUNDING, Grid
from d2dsim.world.nodes import node_values
from d2dsim.world.presence import TrackSpans
from d2dsim.world.streams import node_key, stream

__all__ = ["Batch", "DailyProfile", "Generated", "core_speeds", "peak_factor"]

_CHUNK = 256
# Beyond this many nodes, blocks cover less time instead of holding more tasks.
_MOST_SOURCES_A_BLOCK = 500


class DailyProfile:
    """A rate factor with mean 1 that steps through equal parts of each day."""

    def __init__(self, workload: WorkloadKeys) -> None:
        weights = workload.daily_profile or (1.0,)
        factors = [weight * len(weights) / sum(weights) for weight in weights]
        self.factors, self.peak = np.array(factors), max(factors)
        self._day = day = workload.day_length
        self._edges = [day * part / len(factors) for part in range(len(factors))] + [day]
        self._area = [0.0, *accumulate(factor * day / len(factors) for factor in factors)]

    @property
    def middles(self) -> Floats:
        """The middle of each part of the first day."""
        return (np.arange(len(self.factors)) + 0.5) * self._day / len(self.factors)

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

    def __init__(self, slot: float, rate: float, duration: float) -> None:
        self.duration = duration
        self._grid = Grid(slot)
        self._probability = min(rate * slot, 1.0)
        self._last = -1

    def next_times(self, rng: np.random.Generator) -> Floats:
        """The next chunk of them."""
        gaps = rng.geometric(self._probability, _CHUNK).tolist()
        slots = list(accumulate(gaps, initial=self._last))[1:]
        self._last = slots[-1]
        return np.array([self._grid.time(slot) for slot in slots])


class _Source:
    """One node's arrivals, drawn in chunks of a fixed size so that no caller can change them."""

    def __init__(
        self,
        scenario: Scenario,
        task_class: TaskClass,
        node: int,
        rate: float,
        profile: DailyProfile,
    ) -> None:
        workload = task_class.keys
        self._rng = stream(scenario.seed, task_class.purpose("arrivals"), node_key(scenario, node))
        self._shapes = TaskShapes(scenario, task_class, node)
        self._profile = profile
        self._bursts = _Bursts(workload) if workload.arrivals == "bursty" else None
        self._peak = profile.peak * (self._bursts.peak if self._bursts else 1.0)
        self._mean_gap = 1 / (rate * self._peak)
        self._slots = None
        if workload.arrivals == "slotted":
            assert workload.slot is not None and scenario.duration is not None
            self._slots = _Slots(workload.slot, rate * self._peak, scenario.duration)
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


class _GeneratedFeed:
    """All nodes' arrivals of one class, merged in time order, a block at a time.

    Those outside `spans` are drawn and dropped, so that the rest are the same without them.
    """

    def __init__(self, scenario: Scenario, generated: "Generated") -> None:
        task_class, rates, self._spans = generated.task_class, generated.rates, generated.spans
        self._sources = [
            _Source(scenario, task_class, node, float(rate), generated.profile)
            for node, rate in enumerate(rates)
            if rate > 0
        ]
        self._duration = generated.duration
        self._window = 4 * _CHUNK / (float(rates.max()) * peak_factor(task_class.keys) or 1)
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


def core_speeds(scenario: Scenario) -> Floats:
    """The cycles a second of each node's cores or, in a scenario that counts none, the bits."""
    by_cycles = scenario.network.cpu_frequency is not None
    return node_values(scenario, "network.cpu_frequency" if by_cycles else "network.cpu_rate")


class Generated:
    """The Poisson, bursty or slotted arrivals of one class, within each node's `spans`."""

    def __init__(self, scenario: Scenario, task_class: TaskClass, spans: TrackSpans | None) -> None:
        assert scenario.duration is not None
        keys, self._scenario = task_class.keys, scenario
        self.task_class, self.spans, self.profile = task_class, spans, DailyProfile(keys)
        #: Each node's long-run tasks a second.
        self.rates = _rates(scenario, task_class)
        self.duration = covered = scenario.duration
        if keys.arrivals == "slotted":
            assert keys.slot is not None
            _check_slot(task_class.table, keys.slot, self.rates * self.profile.peak, self.duration)
            covered = math.ceil(self.duration / keys.slot * (1 - 1e-15)) * keys.slot
        seconds: float | Floats = self.profile.integral(0, covered)
        if spans is not None:
            parts = zip(*spans.until(self.duration), strict=True)
            seconds = np.array([self.profile.integral(start, end - start) for start, end in parts])
        counts, means = self.rates * seconds, (task_class.cycles_per_bit, task_class.result_ratio)
        self.load = ExpectedLoad(task_class, float(counts.sum()), counts * task_class.size, *means)

    def feed(self) -> _GeneratedFeed:
        """The tasks from the start."""
        return _GeneratedFeed(self._scenario, self)


def _rates(scenario: Scenario, task_class: TaskClass) -> Floats:
    rates = task_class.node_values(scenario, "rate")
    if task_class.keys.load is not None:
        load, work = task_class.node_values(scenario, "load"), task_class.size
        if scenario.network.cpu_frequency is not None:
            work = work * task_class.cycles_per_bit
        if not work.all():
            raise InputError(f"{task_class.table}.load: its graph has no cycles; give it a rate")
        # A load of 0 is no tasks, even with unlimited cores. NaN marks groups with a rate.
        cores = np.where(load > 0, node_values(scenario, "network.cores"), 1.0)
        capacity = core_speeds(scenario) * cores / work
        rates = np.where(np.isnan(load), rates, np.where(load > 0, load * capacity, 0.0))
    return np.where(np.isin(np.arange(len(rates)), task_class.nodes), rates, 0.0)


def _check_slot(table: str, slot: float, peak_rates: Floats, duration: float) -> None:
    if slot < ROUNDING * duration:
        raise InputError(
            f"{table}.slot: in a duration of {duration:g} s, the clock cannot tell slots of "
            f"{slot:g} s apart; make it at least {ROUNDING * duration:.3g} s, or remove it, since "
            "arrivals in such short slots are Poisson"
        )
    for node in np.flatnonzero(peak_rates * slot > 1 + 1e-9):
        raise InputError(
            f"{table}.slot: node {node} would get a task in a slot of {slot:g} s with probability "
            f"{peak_rates[node] * slot:.4g} at its busiest, which is above 1; lower {table}.rate "
            f"or {table}.load, or shorten the slot"
        )


class Batch:
    """One task at each node of a class, at time 0. Raises InputError if `spans` leave none."""

    def __init__(self, scenario: Scenario, task_class: TaskClass, spans: TrackSpans | None) -> None:
        nodes = range(scenario.network.nodes)
        every = join_blocks(
            [TaskShapes(scenario, task_class, k).tasks_at(np.zeros(1)) for k in nodes]
        )
        self._block = block = every.rows(task_class.nodes).within(spans)
        if len(task_class.nodes) and not len(block.time):
            raise InputError(
                "a batch arrives at time 0, when no node's track has begun; set "
                'movement.outside_track = "still", or shift the tracks'
            )
        size = np.where(every.bits > 0, every.bits, NOMINAL_BITS)
        bits = size * np.isin(nodes, block.node)
        ratio = every.result / size if task_class.graphs else task_class.result_ratio
        self.load = ExpectedLoad(task_class, len(block.time), bits, every.cycles / size, ratio)

    def feed(self) -> "_SingleBlock":
        """The tasks from the start."""
        return _SingleBlock(self._block)


class _SingleBlock:
    def __init__(self, block: TaskBlock) -> None:
        self._block: TaskBlock | None = block

    def next_block(self) -> TaskBlock | None:
        block, self._block = self._block, None
        return block
