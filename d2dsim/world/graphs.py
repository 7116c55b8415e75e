"""A scenario's task graphs."""

from d2dsim.common.graphs import Edge, Graph, Stage

__all__ = ["Edge", "Graph", "Stage"]
