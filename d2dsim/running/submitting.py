"""Turning the arguments of `Simulation.submit` into a task."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from d2dsim.common.checks import brief, suggest
from d2dsim.errors import InputError
from d2dsim.scenario.fields import quantity
from d2dsim.world.classes import TaskBlock, TaskClass, TaskShapes
from d2dsim.world.streams import stream
from d2dsim.world.world import World

__all__ = ["Submissions"]


class Submissions:
    """Checks what users submit, and fills in what they leave out.

    What it draws has streams of its own, so that it changes none of the workload's tasks.
    """

    def __init__(self, world: World) -> None:
        self._world = world
        self._shapes: dict[tuple[str, int], TaskShapes] = {}
        self._graph_rng = stream(world.scenario.seed, "submitted graphs")

    def task(self, now: float, node: int, **given: Any) -> TaskBlock:
        """A block of one task, from the other arguments of `submit`. Raises InputError."""
        world, name = self._world, given["task_class"]
        if name is not None:
            _check_name("class", name, world.class_names[1:], "classes")
        task_class = world.workload.classes[world.class_names.index(name or "")]
        if (task_class.name, node) not in self._shapes:
            shapes = TaskShapes(world.scenario, task_class, node, "submitted ")
            self._shapes[task_class.name, node] = shapes
        shapes = self._shapes[task_class.name, node]

        deadline = _quantity(given, "deadline", "time")
        if deadline is None:
            deadline = shapes.draw("deadlines", 1)[0] if name else math.nan
        priority = _quantity(given, "priority", "number", signed=True)
        if priority is None:
            priority = shapes.draw("priorities", 1)[0]
        bits, graph = _quantity(given, "bits", "size"), given["graph"]
        if bits is None and graph is None:
            graph = task_class.keys.graph
        if graph is not None:
            *sizes, number = self._of_graph(graph, given)
        elif bits is None and (name is None or task_class.keys.arrivals == "trace"):
            raise InputError("submit: give the task's bits, a graph, or a class that has a size")
        else:
            bits = bits or shapes.draw("sizes", 1)[0]
            sizes, number = self._of_plain(task_class, node, bits, given), 0
        row = now, node, sizes[0], deadline, *sizes[1:], task_class.index, priority, number
        return TaskBlock(*[np.array([value]) for value in row])

    def _of_graph(self, name: Any, given: dict[str, Any]) -> tuple[float, float, float, int]:
        """The bits, cycles, result bits and number of a graph of this name."""
        _check_name("graph", name, self._world.scenario.graphs, "graphs")
        for key in ("bits", "cycles_per_bit"):
            if given[key] is not None:
                raise InputError(f'submit: the graph "{name}" has its own sizes; leave {key} out')
        named = self._world.graphs_named(name)
        graph = named[self._graph_rng.integers(len(named))]
        number = self._world.graphs.index(graph) + 1
        return graph.input_bits, graph.cycles, graph.result_bits, number

    def _of_plain(
        self, task_class: TaskClass, node: int, bits: float, given: dict[str, Any]
    ) -> list[float]:
        """The bits, cycles and result bits of a task that is no graph."""
        scenario, replayed = self._world.scenario, self._world.workload.replayed
        _, usual, ratio = (means[node] for means in task_class.plain_means)
        if replayed and scenario.workload.cycles_column and math.isnan(usual):
            usual = replayed.trace.cycles_per_bit
        if replayed and scenario.workload.result_column and not ratio:
            ratio = replayed.trace.result_bits / replayed.trace.total_bits
        cycles = _quantity(given, "cycles_per_bit", "number")
        if scenario.network.cpu_frequency is None and cycles is not None:
            raise InputError("submit: cycles_per_bit needs network.cpu_frequency")
        if scenario.network.cpu_frequency is not None and math.isnan(cycles or usual):
            raise InputError(
                f"submit: give cycles_per_bit, since {task_class.table} has none for node {node}"
            )
        return [bits, bits * (cycles or usual), bits * ratio]


def _quantity(given: dict[str, Any], name: str, kind: str, **limits: Any) -> float | None:
    try:
        return None if given[name] is None else float(quantity(kind, **limits)(given[name]))
    except InputError as error:
        raise InputError(f"submit: {name}: {error}") from None


def _check_name(noun: str, name: Any, names: Collection[str], section: str) -> None:
    if not isinstance(name, str) or name not in names:
        known = f"the {section} are {', '.join(names)}" if names else f"there are no [{section}]"
        hint = suggest(str(name), names)
        raise InputError(f"submit: there is no {noun} {brief(name)}, and {known}{hint}")
