"""A scenario's task graphs, with those of its files read."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from d2dsim.common.graphs import Edge, Graph, Stage
from d2dsim.errors import InputError
from d2dsim.scenario import Scenario
from d2dsim.scenario.graphs import GraphTable

__all__ = ["Edge", "Graph", "Stage", "load_graphs"]

# Every run stores its graphs in its manifest, so all of them together are limited too.
_MOST_STAGES_AND_EDGES = 1_000_000


def load_graphs(scenario: Scenario) -> tuple[Graph, ...]:
    """Every graph, in the scenario's order. Raises InputError for a file that cannot be read."""
    graphs, size = [], 0
    for name, table in scenario.graphs.items():
        for graph in _graphs_of(name, table):
            graphs.append(graph)
            size += len(graph.stages) + len(graph.edges)
            if size > _MOST_STAGES_AND_EDGES:
                raise InputError(
                    f"graphs.{name}: all graphs together may have {_MOST_STAGES_AND_EDGES:,} "
                    "stages and edges, and these have more; use fewer or smaller ones"
                )
    return tuple(graphs)


def _graphs_of(name: str, table: GraphTable) -> Iterator[Graph]:
    if table.graph is not None:
        yield table.graph
        return
    from d2dsim.files.graphs import read_graph

    seen: Counter[str] = Counter()
    for path in table.files:
        graph = read_graph(path, name, table.given.get("cycles_per_unit"))
        seen[path.name] += 1
        file = path.name if seen[path.name] == 1 else f"{path.name} ({seen[path.name]})"
        yield replace(graph, file=file) if len(table.files) > 1 else graph
