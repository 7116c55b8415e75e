"""The figures of each group of nodes and each class of task, accumulated as the run goes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.records.summary import Tally
from d2dsim.records.tables import Meters
from d2dsim.records.writer import Columns
from d2dsim.scenario.classes import NO_CLASS

__all__ = [
    "CLASS_FIGURES",
    "GROUP_FIGURES",
    "NO_CLASS",
    "GroupTallies",
    "class_metrics",
    "dotted_figures",
    "figure_of",
    "group_metrics",
]

#: What the group's nodes spent or gained, for whoever's tasks.
_OF_NODES = ("total_j", *Meters._fields, "idle_w", "nodes_dead")
#: What became of the tasks that arrived at its nodes, wherever they were computed.
_OF_TASKS = (
    *("tasks_arrived", "tasks_completed", "local_j", "cost_j"),
    *("mean_delay_s", "p50_delay_s", "p95_delay_s", "p99_delay_s"),
    *("offloaded_share", "lost_share", "dropped_share", "undone_share", "miss_rate"),
)
GROUP_FIGURES = (*_OF_NODES, *_OF_TASKS)
#: A class's joules are those of its tasks, so they leave out epochs, listening and idling.
CLASS_FIGURES = (
    *("energy_ratio", "total_j", "compute_j", "transmit_j", "circuit_j", "control_j", "wire_j"),
    *_OF_TASKS,
)
_NO_METERS = Meters(*[0.0] * len(Meters._fields))
_Figures = dict[str, dict[str, Any]]


def group_metrics(groups: Iterable[str]) -> list[str]:
    """The names that these groups' figures have in a study, such as "phone.total_j"."""
    return [f"{group}.{figure}" for group in groups for figure in GROUP_FIGURES]


def class_metrics(classes: Iterable[str]) -> list[str]:
    """The same for classes, such as "alarm.miss_rate"."""
    return [f"{name}.{figure}" for name in classes for figure in CLASS_FIGURES]


def dotted_figures(found: Mapping[str, Any]) -> dict[str, Any]:
    """The figures under "groups" and "classes", as in a run's manifest, by those names."""
    owners = {**found.get("groups", {}), **found.get("classes", {})}
    return {f"{owner}.{name}": value for owner in owners for name, value in owners[owner].items()}


def figure_of(metric: str) -> str:
    """A metric's name without its group or class, if it has one."""
    return metric.rpartition(".")[2]


class GroupTallies:
    """A `Tally` for each of the `groups`, which gives its range of nodes, and for each class.

    `class_names` are in the order by which rows of tasks refer to them, with "" first.
    """

    def __init__(
        self,
        groups: dict[str, range],
        class_names: Sequence[str],
        warmup: float | str,
        duration: float,
    ) -> None:
        self._groups = groups
        self._tallies = {name: Tally(warmup, duration) for name in groups}
        names = class_names if len(class_names) > 1 else ()
        self._of_classes = {name or NO_CLASS: Tally(warmup, duration) for name in names}

    def add_tasks(self, tasks: Columns) -> None:
        """Count rows of the tasks table, each with the group of its origin and with its class."""

        def add(tally: Tally, own: NDArray[np.bool_]) -> None:
            tally.add_tasks({key: values[own] for key, values in tasks.items()})

        origin = tasks["origin"]
        for name, nodes in self._groups.items():
            add(self._tallies[name], (nodes.start <= origin) & (origin < nodes.stop))
        for index, tally in enumerate(self._of_classes.values()):
            add(tally, tasks["task_class"] == index)

    def of_groups(
        self,
        meters: NDArray[np.float64],
        idle_w: Sequence[float],
        died: Sequence[bool],
        first_bin: int,
    ) -> _Figures:
        """Each group's `GROUP_FIGURES`. The first three arguments have a row for each node."""
        found = {}
        for name, nodes in self._groups.items():
            own = slice(nodes.start, nodes.stop)
            metered = Meters(*meters[own].sum(axis=0).tolist())
            of_nodes = (metered.total_j, *metered, float(sum(idle_w[own])), sum(died[own]))
            found[name] = dict(zip(_OF_NODES, of_nodes, strict=True))
            found[name] |= _figures(self._tallies[name], _OF_TASKS, first_bin)
        return found

    def of_classes(self, first_bin: int) -> _Figures:
        """Each class's `CLASS_FIGURES`, after those of `NO_CLASS`."""
        return {name: _figures(t, CLASS_FIGURES, first_bin) for name, t in self._of_classes.items()}


def _figures(tally: Tally, names: Sequence[str], first_bin: int) -> dict[str, Any]:
    summary = tally.summary(
        metered=_NO_METERS, node_joules=[], deaths=[], duration=0, end=0, first_bin=first_bin
    )
    return {name: summary[name] for name in names}
