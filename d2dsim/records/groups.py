"""The figures of each group of nodes, accumulated as the run goes, whichever tables it keeps."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.records.summary import Tally
from d2dsim.records.tables import Meters
from d2dsim.records.writer import Columns

__all__ = ["GROUP_FIGURES", "GroupTallies", "figure_of", "group_metrics"]

#: What the group's nodes spent or gained, for whoever's tasks.
_OF_NODES = ("total_j", *Meters._fields, "idle_w", "nodes_dead")
#: What became of the tasks that arrived at its nodes, wherever they were computed.
_OF_TASKS = (
    *("tasks_arrived", "tasks_completed", "local_j", "cost_j"),
    *("mean_delay_s", "p50_delay_s", "p95_delay_s", "p99_delay_s"),
    *("offloaded_share", "lost_share", "dropped_share", "undone_share", "miss_rate"),
)
GROUP_FIGURES = (*_OF_NODES, *_OF_TASKS)


def group_metrics(groups: Iterable[str]) -> list[str]:
    """The names that these groups' figures have in a study, such as "phone.total_j"."""
    return [f"{group}.{figure}" for group in groups for figure in GROUP_FIGURES]


def figure_of(metric: str) -> str:
    """A metric's name without its group, if it has one."""
    return metric.rpartition(".")[2]


class GroupTallies:
    """A `Tally` for each of the `groups`, which gives its range of nodes."""

    def __init__(self, groups: dict[str, range], warmup: float | str, duration: float) -> None:
        self._groups = groups
        self._tallies = {name: Tally(warmup, duration) for name in groups}

    def add_tasks(self, tasks: Columns) -> None:
        """Count rows of the tasks table, each with the group of its origin."""
        for name, nodes in self._groups.items():
            own = (nodes.start <= tasks["origin"]) & (tasks["origin"] < nodes.stop)
            self._tallies[name].add_tasks({key: values[own] for key, values in tasks.items()})

    def figures(
        self,
        meters: NDArray[np.float64],
        idle_w: Sequence[float],
        died: Sequence[bool],
        first_bin: int,
    ) -> dict[str, dict[str, Any]]:
        """Each group's `GROUP_FIGURES`. The first three arguments have a row for each node."""
        found = {}
        for name, nodes in self._groups.items():
            own = slice(nodes.start, nodes.stop)
            metered = Meters(*meters[own].sum(axis=0).tolist())
            tasks = self._tallies[name].summary(
                metered=metered, node_joules=[], deaths=[], duration=0, end=0, first_bin=first_bin
            )
            of_nodes = (metered.total_j, *metered, float(sum(idle_w[own])), sum(died[own]))
            found[name] = dict(zip(_OF_NODES, of_nodes, strict=True))
            found[name] |= {figure: tasks[figure] for figure in _OF_TASKS}
        return found
