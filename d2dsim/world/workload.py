"""The workload: all classes of task together, whether generated, in one batch, or replayed."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from d2dsim.scenario import Scenario
from d2dsim.world.arrays import Floats
from d2dsim.world.arrivals import Batch, Generated, core_speeds
from d2dsim.world.classes import ExpectedLoad, TaskBlock, TaskClass, join_blocks
from d2dsim.world.graphs import Graph
from d2dsim.world.presence import TrackSpans
from d2dsim.world.traces import Replayed, read_trace

__all__ = ["Feed", "Workload"]

# The unit of work where no task has both bits and cycles. Any value gives the same results.
_USUAL_CYCLES_A_BIT = 1000.0


class Feed(Protocol):
    """A run's position in its workload."""

    def next_block(self) -> TaskBlock | None:
        """The next tasks in time order, perhaps none, or None when there are no more."""


class Workload:
    """What will arrive. It never changes; each run takes its own `feed`.

    Raises InputError for a trace that cannot be read, or arrivals that cannot be drawn.
    """

    def __init__(
        self,
        scenario: Scenario,
        graphs: Sequence[Graph] = (),
        roster: tuple[str, ...] | None = None,
        spans: TrackSpans | None = None,
    ) -> None:
        trace = read_trace(scenario, roster) if scenario.workload.arrivals == "trace" else None
        self.node_names = trace.node_names if trace else None
        #: Bad rows of its file that were left out.
        self.skipped = trace.skipped if trace else 0
        names = dict.fromkeys(["", *scenario.classes, *(trace.class_names if trace else ())])
        #: Every class, after that of the tasks that have none.
        self.classes = tuple(TaskClass(scenario, name, i, graphs) for i, name in enumerate(names))
        arriving = [each for each in self.classes if each.name in (scenario.classes or [""])]
        self.generated = [Generated(scenario, c, spans) for c in arriving if c.keys.is_generated]
        self._batches = [Batch(scenario, c, spans) for c in arriving if c.keys.arrivals == "batch"]
        self.replayed = Replayed(scenario, trace, self.classes, spans) if trace else None
        #: What the classes bring. One that is both generated and in the trace has two loads.
        self.loads = [part.load for part in self.generated] + [b.load for b in self._batches]
        self.loads += self.replayed.loads if self.replayed else []

        #: The mean cycles a bit, in which work is counted, or NaN if CPUs count bits.
        self.cycles_per_bit = self._mean_cycles(scenario)
        #: Tasks expected in the whole run.
        self.tasks = sum(load.tasks for load in self.loads)
        bits = np.array([load.bits for load in self.loads])
        #: Bits expected at each node. A task without input counts as one bit.
        self.node_bits: Floats = bits.sum(axis=0)
        #: Each node's mean cycles a bit, over those of the whole workload.
        self.intensity = _mix([self._intensity(load) for load in self.loads], bits)
        #: Each node's mean result bits over input bits.
        self.result_ratio = _mix([load.result_ratio for load in self.loads], bits)
        #: When arrivals are over: at `duration`, or at 0 for a batch whose duration is nominal.
        self.closes_at = scenario.duration or (trace.last_time if trace else 0.0)
        self.duration = self.closes_at or self._longest_local_s(scenario) or 1.0
        #: Whether all tasks arrive at time 0.
        self.is_batch = not (self.closes_at and (self.generated or self.replayed))
        #: Whether all tasks arrive at random, at rates that are known beforehand.
        self.is_generated = not (self._batches or self.replayed)
        self._spans, self._forecast = spans, ([math.nan], self.node_bits)

    @property
    def node_work(self) -> Floats:
        """`node_bits` in bits of the workload's mean cycles, which is what `cpu_rate` counts."""
        return self.node_bits * self.intensity

    @cached_property
    def task_bits(self) -> Floats:
        """The mean size of each node's tasks. With a trace, it is that of the whole network's."""
        if self.replayed:
            return np.full(len(self.node_bits), self.node_bits.sum() / self.tasks)
        sizes = [load.task_class.size for load in self.loads]
        return _mix(sizes, np.array([load.bits for load in self.loads]) / sizes)

    @property
    def pinned_work(self) -> Floats:
        """The part of `node_work` that must be computed where it arrives."""
        work = np.zeros(len(self.node_bits))
        for load in self.loads:
            if pinned := load.task_class.graph_mean(lambda graph: graph.pinned_cycles, 0.0):
                cycles = load.task_class.graph_mean(lambda graph: graph.cycles, 0.0)
                work += self.work_of(load) * pinned / cycles
        return work

    @property
    def is_poisson(self) -> bool:
        """Whether all tasks arrive as Poisson processes with constant rates."""
        keys = [part.task_class.keys for part in self.generated]
        return self.is_generated and all(
            k.arrivals == "poisson" and not k.daily_profile for k in keys
        )

    def work_of(self, load: ExpectedLoad) -> Floats:
        """The part of `node_work` that one of the `loads` brings."""
        return load.bits * self._intensity(load)

    def expected_bits(self, now: float, horizon: float) -> Floats:
        """Generated bits that each node expects soon: at least one mean task, if it gets any."""
        seconds = [part.profile.integral(now, horizon) for part in self.generated]
        if seconds != self._forecast[0]:
            rates = np.array([part.rates for part in self.generated])
            counts, sizes = rates * np.c_[seconds], [p.task_class.size for p in self.generated]
            # Where the profiles bring nothing soon, a task is of the classes' usual mix.
            size = _mix(sizes, np.where(counts.any(axis=0), counts, rates))
            self._forecast = seconds, np.maximum(counts.sum(axis=0), rates.any(axis=0)) * size
        return self._on_track(self._forecast[1], now)

    def mean_bits(self, now: float, horizon: float) -> Floats:
        """Generated bits that each node gets within `horizon`, on average."""
        bits = [
            part.rates * part.task_class.size * part.profile.integral(now, horizon)
            for part in self.generated
        ]
        return self._on_track(np.sum(bits, axis=0), now)

    def feed(self) -> Feed:
        """The tasks from the start."""
        parts: list[Batch | Replayed | Generated | None]
        parts = [*self._batches, self.replayed, *self.generated]
        feeds: list[Feed] = [part.feed() for part in parts if part is not None]
        return feeds[0] if len(feeds) == 1 else _MergedFeed(feeds)

    def _on_track(self, bits: Floats, now: float) -> Floats:
        # Nobody knows beforehand when a node will enter or leave.
        return bits if self._spans is None else bits * self._spans.cover(now)

    def _intensity(self, load: ExpectedLoad) -> Floats:
        return np.nan_to_num(load.cycles_per_bit / self.cycles_per_bit, nan=1.0)

    def _mean_cycles(self, scenario: Scenario) -> float:
        """The mean over all bits or, with one kind of task that is no graph, over the nodes."""
        if scenario.network.cpu_frequency is None:
            return math.nan
        if self.replayed and scenario.workload.cycles_column and not scenario.graphs:
            return self.replayed.trace.cycles_per_bit
        if len(self.classes) == 1 and not scenario.graphs:
            return float(self.classes[0].cycles_per_bit.mean())
        loads = [load for load in self.loads if load.task_class.has_input]
        cycles = sum(float(np.nansum(load.bits * load.cycles_per_bit)) for load in loads)
        return cycles / sum(float(x.bits.sum()) for x in loads) if cycles else _USUAL_CYCLES_A_BIT

    def _longest_local_s(self, scenario: Scenario) -> float:
        unit = 1.0 if math.isnan(self.cycles_per_bit) else self.cycles_per_bit
        return float((self.node_work / (core_speeds(scenario) / unit)).max())


def _mix(values: list[Floats], weights: Floats) -> Floats:
    """Each node's weighted mean of the classes' values, or their plain mean if it has no weight."""
    if len(values) == 1:
        return values[0]
    return np.average(values, axis=0, weights=np.where(weights.any(axis=0), weights, 1.0))


class _MergedFeed:
    """Several feeds in one order of time. Tasks of one instant come in the order of the feeds."""

    def __init__(self, feeds: list[Feed]) -> None:
        self._waiting: dict[Feed, TaskBlock | None] = dict.fromkeys(feeds)

    def next_block(self) -> TaskBlock | None:
        blocks = {}
        for feed, block in self._waiting.items():
            while block is None or not len(block.time):
                if (block := feed.next_block()) is None:
                    break
            else:
                blocks[feed] = block
        if not blocks:
            return None
        # No feed can still bring a task before the earliest end of a waiting block.
        until = min(block.time[-1] for block in blocks.values())
        halves = {feed: block.split_after(until) for feed, block in blocks.items()}
        self._waiting = {feed: later for feed, (_, later) in halves.items()}
        due = join_blocks([due for due, _ in halves.values()])
        return due.rows(np.argsort(due.time, kind="stable"))
