"""Task graphs: stages of computation, and the data that passes between them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from heapq import heappop, heappush
from typing import NamedTuple

from d2dsim.common.checks import suggest
from d2dsim.errors import InputError

__all__ = ["MOST_STAGES", "UNBOUNDED", "Edge", "Graph", "Stage", "check_stage_count", "make_graph"]

MOST_STAGES = 10_000
#: Stands for infinitely many cycles a bit, since a manifest can hold no infinity.
UNBOUNDED = 1e100
_LONGEST_CYCLE_SHOWN = 12


class Stage(NamedTuple):
    """One computation of a task graph."""

    name: str
    cycles: float
    #: The bits that it needs from the task's origin.
    input_bits: float = 0.0
    #: The bits that it returns to the task's origin.
    result_bits: float = 0.0
    #: Whether it must be computed at the task's origin.
    pinned: bool = False


class Edge(NamedTuple):
    """The `bits` that the stage `target` needs from the stage `source`, both given by index."""

    source: int
    target: int
    bits: float


@dataclass(frozen=True, repr=False)
class Graph:
    """The stages of a task and the edges between them. Every edge leads to a later stage."""

    #: The name of its table in `[graphs]`, which the graphs of a list of files share.
    name: str
    stages: tuple[Stage, ...]
    edges: tuple[Edge, ...]
    #: Which of that table's files it came from, if there are several.
    file: str = ""

    def __hash__(self) -> int:
        return hash((self.name, self.file))

    def __repr__(self) -> str:
        return f"<Graph {self.label}: {len(self.stages)} stages, {len(self.edges)} edges>"

    @property
    def label(self) -> str:
        """What the tasks table calls it: its name, and its file if there are several."""
        return f"{self.name}/{self.file}" if self.file else self.name

    @cached_property
    def index(self) -> dict[str, int]:
        """Each stage's index, by its name."""
        return {stage.name: index for index, stage in enumerate(self.stages)}

    @cached_property
    def predecessors(self) -> tuple[tuple[Edge, ...], ...]:
        """For each stage, the edges that lead to it."""
        return self._edges_by([edge.target for edge in self.edges])

    @cached_property
    def successors(self) -> tuple[tuple[Edge, ...], ...]:
        """For each stage, the edges that leave it."""
        return self._edges_by([edge.source for edge in self.edges])

    @cached_property
    def cycles(self) -> float:
        """The cycles of all its stages."""
        return sum(stage.cycles for stage in self.stages)

    @cached_property
    def input_bits(self) -> float:
        """The inputs of all its stages."""
        return sum(stage.input_bits for stage in self.stages)

    @cached_property
    def result_bits(self) -> float:
        """The results of all its stages."""
        return sum(stage.result_bits for stage in self.stages)

    @cached_property
    def pinned_cycles(self) -> float:
        """The cycles that must be computed at the origin."""
        return sum(stage.cycles for stage in self.stages if stage.pinned)

    @cached_property
    def critical_cycles(self) -> float:
        """The most cycles along one path, which no number of CPUs can compute side by side."""
        done: list[float] = []
        for stage, edges in zip(self.stages, self.predecessors, strict=True):
            done.append(stage.cycles + max((done[edge.source] for edge in edges), default=0.0))
        return max(done)

    @cached_property
    def most_transfers(self) -> int:
        """How many of its inputs, edges and results have any bits."""
        ends = sum(bool(stage.input_bits) + bool(stage.result_bits) for stage in self.stages)
        return ends + sum(bool(edge.bits) for edge in self.edges)

    @cached_property
    def most_cycles_per_bit(self) -> float:
        """A bound on the cycles that are computed elsewhere, for each bit that is sent there.

        The first stage that leaves the origin needs its input and all its edges. At best, every
        other stage that is not pinned then follows it for free. If it needs nothing, the bound is
        `UNBOUNDED`.
        """
        free = [(s, e) for s, e in zip(self.stages, self.predecessors, strict=True) if not s.pinned]
        cycles = sum(stage.cycles for stage, _ in free)
        if not cycles:
            return 0.0
        bits = min(stage.input_bits + sum(edge.bits for edge in edges) for stage, edges in free)
        return min(cycles / bits, UNBOUNDED) if bits else UNBOUNDED

    def _edges_by(self, ends: list[int]) -> tuple[tuple[Edge, ...], ...]:
        found: list[list[Edge]] = [[] for _ in self.stages]
        for end, edge in zip(ends, self.edges, strict=True):
            found[end].append(edge)
        return tuple(map(tuple, found))


def check_stage_count(count: int) -> None:
    """Raise InputError if a graph may not have so many stages."""
    if count > MOST_STAGES:
        raise InputError(f"a graph may have at most {MOST_STAGES:,} stages, and this has more")
    if not count:
        raise InputError("a graph needs at least one stage")


def make_graph(
    name: str, stages: Sequence[Stage], edges: Iterable[tuple[str, str, float]]
) -> Graph:
    """The graph of these stages, and of edges that name them. It keeps their order where it can.

    Raises InputError for too many stages, a bad or unknown name, a repeated stage or edge, or a
    cycle.
    """
    check_stage_count(len(stages))
    index: dict[str, int] = {}
    for number, stage in enumerate(stages):
        if not (stage.name and stage.name.isprintable()):
            raise InputError(f"{stage.name!a} cannot be the name of a stage; use printable text")
        if index.setdefault(stage.name, number) != number:
            raise InputError(f'there are two stages called "{stage.name}"')
    bits: dict[tuple[int, int], float] = {}
    for source, target, size in edges:
        for end in (source, target):
            if end not in index:
                raise InputError(
                    f'the edge from "{source}" to "{target}" names an unknown stage, '
                    f'"{end}"{suggest(end, index)}'
                )
        if (index[source], index[target]) in bits:
            raise InputError(f'there are two edges from "{source}" to "{target}"; merge them')
        bits[index[source], index[target]] = size
    order = _topological_order(list(index), bits)
    place = {old: new for new, old in enumerate(order)}
    ordered = sorted(Edge(place[a], place[b], size) for (a, b), size in bits.items())
    return Graph(name, tuple(stages[old] for old in order), tuple(ordered))


def _topological_order(names: list[str], pairs: Iterable[tuple[int, int]]) -> list[int]:
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(len(names)), ()))
    for source, target in pairs:
        sorter.add(target, source)
    try:
        sorter.prepare()
    except CycleError as error:
        cycle = [names[stage] for stage in error.args[1]]
        if len(cycle) > _LONGEST_CYCLE_SHOWN:
            cycle[_LONGEST_CYCLE_SHOWN - 2 : -2] = ["..."]
        raise InputError(f"the edges form a cycle, {' -> '.join(cycle)}; remove one") from None
    order: list[int] = []
    ready: list[int] = []
    while sorter.is_active():
        for stage in sorter.get_ready():
            heappush(ready, stage)
        order.append(heappop(ready))
        sorter.done(order[-1])
    return order
