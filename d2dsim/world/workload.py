"""The three kinds of workload: generated, one batch, or replayed from a file."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, Protocol

import numpy as np

from d2dsim.errors import InputError, InputFileWarning
from d2dsim.scenario import Scenario
from d2dsim.scenario.distributions import for_node, mean_of
from d2dsim.world.arrays import Floats, Indices
from d2dsim.world.arrivals import DailyProfile, GeneratedFeed, TaskBlock, TaskShapes, join_blocks
from d2dsim.world.grid import ROUNDING
from d2dsim.world.nodes import Hardware, node_values
from d2dsim.world.presence import TrackSpans
from d2dsim.world.streams import stream

if TYPE_CHECKING:
    from d2dsim.files.trace import Trace

__all__ = ["Batch", "Feed", "Generated", "Replayed", "Workload", "make_workload", "mean_cycles"]


class Feed(Protocol):
    """A run's position in its workload."""

    def next_block(self) -> TaskBlock | None:
        """The next tasks in time order, perhaps none, or None when there are no more."""


class Workload:
    """What will arrive. It never changes; each run takes its own `feed`."""

    duration: float
    #: When arrivals are over: at `duration`, or at 0 for a batch whose duration is only nominal.
    closes_at: float
    #: Tasks expected in the whole run, and bits expected at each node.
    tasks: float
    node_bits: Floats
    #: Each node's mean cycles a bit, over those of the whole workload.
    intensity: Floats
    #: Each node's mean result bits over input bits.
    result_ratio: Floats
    node_names: tuple[str, ...] | None = None
    #: Bad rows of its file that were left out.
    skipped = 0

    @property
    def node_work(self) -> Floats:
        """`node_bits` in bits of the workload's mean cycles, which is what `cpu_rate` counts."""
        return self.node_bits * self.intensity

    def feed(self) -> Feed:
        """The tasks from the start."""
        raise NotImplementedError


class Generated(Workload):
    """Poisson, bursty or slotted arrivals, within each node's `spans`."""

    def __init__(
        self, scenario: Scenario, hardware: Hardware, spans: TrackSpans | None = None
    ) -> None:
        assert scenario.duration is not None
        workload = scenario.workload
        self._scenario, self._spans = scenario, spans
        self._profile = DailyProfile(workload)
        nodes = range(scenario.network.nodes)
        self._mean_size = np.array([mean_of(for_node(workload.size, node)) for node in nodes])
        self.intensity = _configured_intensity(scenario, hardware)
        self.result_ratio = _configured_results(scenario)
        self._rates = node_values(scenario, "workload.rate")
        if workload.load is not None:
            load = node_values(scenario, "workload.load")
            # A load of 0 is no tasks, even with unlimited cores. NaN marks groups with a rate.
            cores = np.where(load > 0, hardware.cores, 1.0)
            capacity = hardware.cpu_rate * cores / (self._mean_size * self.intensity)
            self._rates = np.where(np.isnan(load), self._rates, load * capacity)
        self.duration = self.closes_at = covered = scenario.duration
        if workload.arrivals == "slotted":
            assert workload.slot is not None
            _check_slot(workload.slot, self._rates * self._profile.peak, self.duration)
            covered = math.ceil(self.duration / workload.slot * (1 - 1e-15)) * workload.slot
        seconds: float | Floats = self._profile.integral(0, covered)
        if spans is not None:
            parts = zip(*spans.until(self.duration), strict=True)
            seconds = np.array([self._profile.integral(start, end - start) for start, end in parts])
        counts = self._rates * seconds
        self.tasks = float(counts.sum())
        self.node_bits = counts * self._mean_size
        self._forecast = (math.nan, self.node_bits)

    def expected_bits(self, now: float, horizon: float) -> Floats:
        """Bits that each node expects soon: at least one mean task, unless it gets none now."""
        seconds = self._profile.integral(now, horizon)
        if seconds != self._forecast[0]:
            counts = np.maximum(self._rates * seconds, self._rates > 0)
            self._forecast = (seconds, counts * self._mean_size)
        return self._on_track(self._forecast[1], now)

    def mean_bits(self, now: float, horizon: float) -> Floats:
        """Bits that each node gets within `horizon`, on average."""
        return self._on_track(
            self._rates * self._mean_size * self._profile.integral(now, horizon), now
        )

    def feed(self) -> Feed:
        return GeneratedFeed(self._scenario, self._rates, self.duration, self._spans)

    def _on_track(self, bits: Floats, now: float) -> Floats:
        # Nobody knows beforehand when a node will enter or leave.
        return bits if self._spans is None else bits * self._spans.cover(now)


def _check_slot(slot: float, peak_rates: Floats, duration: float) -> None:
    if slot < ROUNDING * duration:
        raise InputError(
            f"workload.slot: in a duration of {duration:g} s, the clock cannot tell slots of "
            f"{slot:g} s apart; make it at least {ROUNDING * duration:.3g} s, or remove it, since "
            "arrivals in such short slots are Poisson"
        )
    for node in np.flatnonzero(peak_rates * slot > 1 + 1e-9):
        raise InputError(
            f"workload.slot: node {node} would get a task in a slot of {slot:g} s with probability "
            f"{peak_rates[node] * slot:.4g} at its busiest, which is above 1; lower workload.rate "
            "or workload.load, or shorten the slot"
        )


class Batch(Workload):
    """One task at each source, at time 0. Raises InputError if `spans` leave no source there."""

    def __init__(
        self, scenario: Scenario, hardware: Hardware, spans: TrackSpans | None = None
    ) -> None:
        nodes = range(scenario.network.nodes)
        every = join_blocks([TaskShapes(scenario, k).tasks_at(np.zeros(1)) for k in nodes])
        self._block = every.rows(_sources(scenario)).within(spans)
        self.tasks = len(self._block.time)
        if not self.tasks:
            raise InputError(
                "a batch arrives at time 0, when no node's track has begun; set "
                'movement.outside_track = "still", or shift the tracks'
            )
        self.node_bits = np.bincount(self._block.node, self._block.bits, len(nodes)).astype(float)
        self.intensity = np.nan_to_num(every.cycles / hardware.cycles_per_bit, nan=1.0)
        self.result_ratio = _configured_results(scenario)
        self.closes_at = scenario.duration or 0.0
        self.duration = scenario.duration or float((self.node_work / hardware.cpu_rate).max())

    def feed(self) -> Feed:
        return _SingleBlock(self._block)


class _SingleBlock:
    def __init__(self, block: TaskBlock) -> None:
        self._block: TaskBlock | None = block

    def next_block(self) -> TaskBlock | None:
        block, self._block = self._block, None
        return block


class Replayed(Workload):
    """The rows of a trace. Those that name no node go to sources within their `spans`."""

    def __init__(
        self,
        scenario: Scenario,
        hardware: Hardware,
        roster: tuple[str, ...] | None,
        spans: TrackSpans | None = None,
    ) -> None:
        nodes = scenario.network.nodes
        self.scenario, self.spans = scenario, spans
        self.trace = trace = _read_trace(scenario, roster)
        self.node_names, self.skipped = trace.node_names, trace.skipped
        self.sources = sources = _sources(scenario)
        even = np.zeros(nodes)
        even[sources] = trace.total_bits / len(sources)
        bits = even if trace.node_bits is None else trace.node_bits
        if len(servers := np.setdiff1d(np.flatnonzero(bits), sources)):
            others = f", and to {len(servers) - 1:,} more like it" * (len(servers) > 1)
            warnings.warn(
                f"workload.file gives tasks to node {servers[0]}, whose rate or load is 0{others}. "
                "They arrive there all the same; check the file's node column",
                InputFileWarning,
                stacklevel=2,
            )
        self.intensity = _configured_intensity(scenario, hardware)
        self.result_ratio = _configured_results(scenario)
        if scenario.workload.result_column is not None:
            self.result_ratio = np.full(nodes, trace.result_bits / trace.total_bits)
        # A trace that is all at time 0 is a batch, and lasts as long as one.
        batch_length = float((bits * self.intensity / hardware.cpu_rate).max()) or 1.0
        self.duration = scenario.duration or trace.last_time or batch_length
        self.closes_at = scenario.duration or trace.last_time
        self.tasks, self.node_bits = trace.count, bits
        if self.duration * (1 + ROUNDING) < trace.last_time or spans is not None:
            self._count_tasks()
        if self.duration * (1 + ROUNDING) < trace.last_time:
            warnings.warn(
                f"workload.file goes on to {trace.last_time:g} s; its rows after "
                f"duration ({self.duration:g} s) are left out",
                InputFileWarning,
                stacklevel=2,
            )

    def feed(self) -> Feed:
        return _ReplayFeed(self)

    def _count_tasks(self) -> None:
        self.tasks, self.node_bits, on_track = 0, np.zeros(self.scenario.network.nodes), 0
        for block in iter(self.feed().next_block, None):
            self.tasks += len(block.time)
            self.node_bits += np.bincount(block.node, block.bits, len(self.node_bits))
            on_track += len(block.within(self.spans).time)
        if on_track < self.tasks:
            warnings.warn(
                f"workload.file: {self.tasks - on_track:,} of {self.tasks:,} tasks arrive at nodes "
                "that are away by movement.outside_track, and are computed there; check that the "
                "two files cover the same times",
                InputFileWarning,
                stacklevel=2,
            )


class _ReplayFeed:
    def __init__(self, workload: Replayed) -> None:
        scenario = workload.scenario
        self._workload = workload
        self._next = 0
        self._spreading_rng = stream(scenario.seed, "spreading")
        self._shapes = [TaskShapes(scenario, node) for node in range(scenario.network.nodes)]

    def next_block(self) -> TaskBlock | None:
        trace = self._workload.trace
        if self._next >= trace.blocks:
            return None
        rows = trace.block(self._next)
        keys, node = self._workload.scenario.workload, rows.node
        if node is None:
            node = self._spread(rows.time)
        deadline = self._column(rows.deadline, "deadlines", keys.deadline is not None, node)
        cycles = self._column(rows.cycles, "cycles", keys.cycles_per_bit is not None, node)
        deadline[deadline == np.inf] = np.nan
        result = rows.result
        if result is None:
            ratio = self._column(None, "results", keys.result_ratio != 0, node)
            result = np.nan_to_num(ratio) * rows.bits
        end = self._workload.duration
        times = np.where((rows.time > end) & (rows.time <= end * (1 + ROUNDING)), end, rows.time)
        block, late = TaskBlock(times, node, rows.bits, deadline, cycles, result).split_after(end)
        self._next = trace.blocks if len(late.time) else self._next + 1
        return block

    def _spread(self, times: Floats) -> np.ndarray:
        """A source for each task, evenly among those that are on their tracks, if any is."""
        rng, spans, sources = self._spreading_rng, self._workload.spans, self._workload.sources
        node = sources[rng.integers(len(sources), size=len(times))]
        if spans is not None:
            for row in np.flatnonzero(~spans.cover(times, node)):
                if len(there := sources[spans.cover(times[row])[sources]]):
                    node[row] = there[rng.integers(len(there))]
        return node

    def _column(self, given: Floats | None, name: str, drawn: bool, node: np.ndarray) -> Floats:
        """The trace's own values, or else drawn ones, or else NaN."""
        if given is not None:
            return given
        values = np.full(len(node), np.nan)
        for index in np.unique(node) if drawn else ():
            values[node == index] = self._shapes[index].draw(name, np.sum(node == index))
        return values


def _sources(scenario: Scenario) -> Indices:
    """The nodes that have tasks of their own: all but those whose rate or load is given as 0.

    If that leaves none, the zeros single nobody out, and all nodes count.
    """
    keys, nodes = scenario.workload, range(scenario.network.nodes)
    spreads = [spread for spread in (keys.rate, keys.load) if spread is not None]
    sources = [node for node in nodes if all(for_node(each, node) != 0 for each in spreads)]
    return np.array(sources or nodes)


def _read_trace(scenario: Scenario, roster: tuple[str, ...] | None) -> Trace:
    from d2dsim.files import read_workload

    columns = [
        f"{role}_column" for role in ("time", "size", "node", "deadline", "cycles", "result")
    ]
    names = (*columns, "size_unit", "time_unit", "time_origin", "header", "bad_rows")
    keys = {name: getattr(scenario.workload, name) for name in names}
    nodes, sources = scenario.network.nodes, _sources(scenario).tolist()
    return read_workload(
        scenario.workload.file, nodes=nodes, roster=roster, sources=sources, **keys
    )


def _node_cycles(scenario: Scenario) -> Floats | None:
    spread, nodes = scenario.workload.cycles_per_bit, range(scenario.network.nodes)
    return None if spread is None else np.array([mean_of(for_node(spread, k)) for k in nodes])


def _configured_results(scenario: Scenario) -> Floats:
    spread, nodes = scenario.workload.result_ratio, range(scenario.network.nodes)
    return np.array([mean_of(for_node(spread, node)) for node in nodes])


def _configured_intensity(scenario: Scenario, hardware: Hardware) -> Floats:
    cycles = _node_cycles(scenario)
    return np.ones(scenario.network.nodes) if cycles is None else cycles / hardware.cycles_per_bit


def mean_cycles(scenario: Scenario, roster: tuple[str, ...] | None) -> float:
    """The workload's mean cycles a bit, or NaN if it has none."""
    if scenario.workload.arrivals == "trace" and scenario.workload.cycles_column is not None:
        with warnings.catch_warnings(action="ignore"):  # they come when the workload is made
            return _read_trace(scenario, roster).cycles_per_bit
    cycles = _node_cycles(scenario)
    return math.nan if cycles is None else float(cycles.mean())


def make_workload(
    scenario: Scenario,
    hardware: Hardware,
    roster: tuple[str, ...] | None = None,
    spans: TrackSpans | None = None,
) -> Workload:
    """The scenario's workload. Raises InputError for a trace that cannot be read."""
    match scenario.workload.arrivals:
        case "trace":
            return Replayed(scenario, hardware, roster, spans)
        case "batch":
            return Batch(scenario, hardware, spans)
    return Generated(scenario, hardware, spans)
