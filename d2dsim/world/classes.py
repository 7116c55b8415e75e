"""Classes of task: where each arrives, and what its tasks are like."""

import math
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from d2dsim.scenario import Scenario
from d2dsim.scenario.classes import class_keys, class_nodes
from d2dsim.scenario.distributions import (
    Distribution,
    Spread,
    draw,
    draw_each,
    for_node,
    mean_of,
    values_in,
)
from d2dsim.world.arrays import Floats, Indices
from d2dsim.world.graphs import Graph
from d2dsim.world.nodes import node_values
from d2dsim.world.presence import TrackSpans
from d2dsim.world.streams import draw_for_nodes, network_seed, node_key, stream

__all__ = ["NOMINAL_BITS", "ExpectedLoad", "TaskBlock", "TaskClass", "TaskShapes", "join_blocks"]

#: The size that a task without input has in means, so that its work is still bits × cycles a bit.
NOMINAL_BITS = 1.0


class TaskBlock(NamedTuple):
    """Tasks in time order. `deadline` counts from arrival, and is NaN where there is none.

    `cycles` are NaN if the workload has none, and `result` is the bits that return. `task_class`
    is an index in the workload's classes. `graph` counts the graphs from 1, and 0 is none. A
    scenario without classes, priorities and graphs has None for the last three, to save time.
    """

    time: Floats
    node: Indices
    bits: Floats
    deadline: Floats
    cycles: Floats
    result: Floats
    task_class: Indices | None = None
    priority: Floats | None = None
    graph: Indices | None = None

    @property
    def columns(self) -> tuple[Any, ...]:
        """Those that it has."""
        return self if self.task_class is not None else self[:6]

    def rows(self, which: slice | Indices) -> "TaskBlock":
        """Some of the tasks."""
        return TaskBlock(*[column[which] for column in self.columns])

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
    return TaskBlock(*map(np.concatenate, zip(*[block.columns for block in blocks], strict=True)))


class ExpectedLoad(NamedTuple):
    """What one class is expected to bring in a whole run. The arrays have a value for each node."""

    task_class: "TaskClass"
    tasks: float
    bits: Floats
    #: NaN if work is counted in bits.
    cycles_per_bit: Floats
    result_ratio: Floats


class TaskClass:
    """The class `name`, which has this `index` among the workload's. The name "" is no class.

    A name that `[classes]` lacks comes from a trace, and has the keys of `[workload]`.
    """

    def __init__(self, scenario: Scenario, name: str, index: int, graphs: Sequence[Graph]) -> None:
        self.name, self.index = name, index
        self.keys = keys = class_keys(scenario, name)
        self.nodes: Indices = np.array(class_nodes(scenario, name), np.int64)
        #: The graphs of which its tasks draw one, by their numbers from 1.
        self.graphs = {n: graph for n, graph in enumerate(graphs, 1) if graph.name == keys.graph}
        has_classes = scenario.classes or keys.class_column
        #: Whether no task of the scenario has a class, a priority or a graph.
        self.is_plain = not (has_classes or self.graphs) and keys.priority == 0
        spreads = keys.size, keys.cycles_per_bit, keys.result_ratio
        #: Each node's means for a task that is no graph.
        self.plain_means = [_means(spread, scenario.network.nodes) for spread in spreads]
        #: Each node's mean size, cycles a bit, and result bits over input bits.
        self.size, self.cycles_per_bit, self.result_ratio = self.plain_means
        if self.graphs:
            bits, cycles, result = np.mean([_totals(g) for g in self.graphs.values()], axis=0)
            self.size = np.full(scenario.network.nodes, bits or NOMINAL_BITS)
            self.cycles_per_bit, self.result_ratio = cycles / self.size, result / self.size

    @property
    def table(self) -> str:
        """Where a scenario has its keys."""
        return f"classes.{self.name}" if self.name else "workload"

    @property
    def has_input(self) -> bool:
        """Whether its tasks have any bits, which only graphs may lack."""
        return not self.graphs or any(graph.input_bits for graph in self.graphs.values())

    def graph_mean(self, measure: Callable[[Graph], float], plain: float) -> float:
        """The mean `measure` of its graphs, or `plain` if its tasks are no graphs."""
        return fmean(map(measure, self.graphs.values())) if self.graphs else plain

    def purpose(self, what: str) -> str:
        """The name of one of its own random streams."""
        return f"{what} of {self.name}" if self.name else what

    def node_values(self, scenario: Scenario, key: str) -> Floats:
        """Each node's "rate" or "load", which is NaN where it has none."""
        spread, nodes = getattr(self.keys, key), scenario.network.nodes
        if spread is None or isinstance(spread, float):
            return _means(spread, nodes)
        if not self.name or key not in scenario.classes[self.name].given:
            return node_values(scenario, f"workload.{key}")
        purpose = f"{self.table}.{key}"
        if isinstance(spread, tuple):
            return draw_each(spread, stream(network_seed(scenario), purpose), nodes)
        return draw_for_nodes(scenario, purpose, lambda rng, count: draw(spread, rng, count))


def _means(spread: Spread | None, nodes: int) -> Floats:
    means = [math.nan] if spread is None else [mean_of(value) for value in values_in(spread)]
    return np.resize(means, nodes)


def _totals(graph: Graph) -> tuple[float, float, float]:
    return graph.input_bits, graph.cycles, graph.result_bits


class TaskShapes:
    """Draws what one node's tasks of one class are like, each property from its own stream.

    Another `occasion` gives other streams.
    """

    def __init__(
        self, scenario: Scenario, task_class: TaskClass, node: int, occasion: str = ""
    ) -> None:
        keys, self._class, self._node = task_class.keys, task_class, node
        numbers = tuple(task_class.graphs)
        spreads = {
            "sizes": keys.size,
            "deadlines": keys.deadline,
            "cycles": keys.cycles_per_bit,
            "results": keys.result_ratio,
            "priorities": keys.priority,
            "graphs": Distribution("choice", numbers) if numbers else 0,
        }
        self._values = {
            name: math.nan if spread is None else for_node(spread, node)
            for name, spread in spreads.items()
        }
        key = node_key(scenario, node)
        self._rngs: dict[str, Any] = {
            name: stream(scenario.seed, task_class.purpose(occasion + name), key)
            for name, value in self._values.items()
            if isinstance(value, Distribution)
        }

    def draw(self, name: str, count: int) -> Floats:
        """The next "sizes", "deadlines", "cycles" a bit, "results" as ratios, or "priorities"."""
        rng: Any = self._rngs.get(name)
        return draw(self._values[name], rng, count)

    def tasks_at(self, times: Floats, bits: Floats | None = None) -> TaskBlock:
        """The next tasks, arriving at `times`. Unless they are graphs, they may be given `bits`."""
        task_class, count = self._class, len(times)
        if task_class.graphs:
            graphs = self.draw("graphs", count).astype(np.int64)
            totals = [_totals(task_class.graphs[number]) for number in graphs.tolist()]
            bits, cycles, result = np.reshape(totals, (count, 3)).T
        else:
            graphs = np.zeros(count, np.int64)
            bits = self.draw("sizes", count) if bits is None else bits
            cycles, result = bits * self.draw("cycles", count), bits * self.draw("results", count)
        columns = times, np.full(count, self._node), bits, self.draw("deadlines", count)
        if task_class.is_plain:
            return TaskBlock(*columns, cycles, result)
        marks = np.full(count, task_class.index), self.draw("priorities", count), graphs
        return TaskBlock(*columns, cycles, result, *marks)
