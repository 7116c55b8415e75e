"""Overload that no single queue shows: a class that starves, or graphs that pile up.

Both are judged by whole tasks that have not ended, halfway and when arrivals close. The queues
hold only a graph's next stages, and a starving class may be a small part of their work.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from d2dsim.records.tables import LOST
from d2dsim.records.writer import Columns

__all__ = ["Unended"]

Floats = NDArray[np.float64]
# A smaller share of one class's or origin's work is never taken for overload by itself.
_LEAST_SHARE = 0.05
# Those served first keep arriving while a backlog clears, so the last class waits longer than that.
_STRETCH = 2
# Tasks without any cycles then count alike.
_LEAST_WORK = 1e-30


class Unended:
    """The work of each class at each origin that had arrived, and not ended, at two `times`.

    With `drops_late`, tasks that have a deadline cannot pile up, and are left out. A backlog is
    beyond chance if it exceeds `threshold` times the root of the sum of its tasks' squared work.
    """

    def __init__(
        self,
        class_names: Sequence[str],
        nodes: int,
        times: tuple[float, float],
        threshold: float,
        *,
        drops_late: bool,
    ) -> None:
        self._names, self._times, self._threshold = class_names, times, threshold
        self._drops_late, self._has_graphs = drops_late, False
        # What had arrived, its squares, and what had not ended: (3, times, classes, nodes).
        self._sums = np.zeros((3, 2, len(class_names), nodes))

    def add_tasks(self, tasks: Columns, work: Floats) -> None:
        """Count rows of the tasks table, which have this `work`."""
        classes, nodes = self._sums.shape[2:]
        self._has_graphs |= bool(tasks["graph"].any())
        cell = (tasks["task_class"] * nodes + tasks["origin"]).astype(np.intp)
        work = np.maximum(work, _LEAST_WORK)
        may_stay = tasks["outcome"] != LOST
        if self._drops_late:
            may_stay &= np.isnan(tasks["deadline_s"])
        for reading, time in enumerate(self._times):
            arrived = work * (tasks["arrival_s"] <= time)
            held = arrived * (may_stay & ~(tasks["finish_s"] <= time))
            sums = [
                np.bincount(cell, each, classes * nodes) for each in (arrived, arrived**2, held)
            ]
            self._sums[:, reading] += np.reshape(sums, (3, classes, nodes))

    def overloaded(self, limit: float) -> list[int]:
        """The origins of what piled up. `limit` is the most that chance leaves of all the work."""
        held = self._sums[2]
        growths = list((held[1] - held[0])[self._piles_up(self._sums.sum(axis=3))])
        found: set[int] = set()
        if self._has_graphs:
            found.update(np.flatnonzero(self._piles_up(self._sums.sum(axis=2))).tolist())
            if _grew(held[0].sum(), held[1].sum(), limit):
                growths.append((held[1] - held[0]).sum(axis=0))
        for growth in growths:
            found.update(np.flatnonzero(growth > growth.max() / 4).tolist())
        return sorted(found)

    def starved(self) -> dict[str, float]:
        """The share of its work that had not ended, for each class whose backlog grew.

        It is empty if every class's did, since that is plain overload.
        """
        (_, arrived), (_, squares), (before, after) = self._sums.sum(axis=3)
        grew = _grew(before, after, self._threshold * np.sqrt(squares))
        if grew[arrived > 0].all():
            return {}
        starving: list[int] = np.flatnonzero(grew).tolist()
        return {self._names[k]: float(after[k] / arrived[k]) for k in starving}

    def _piles_up(self, sums: Floats) -> NDArray[np.bool_]:
        """Whether each backlog was large at both readings, and grew by half or more between."""
        arrived, squares, held = sums
        # Others' long tasks can hold a backlog up beyond its own spread, so it must also be a
        # larger share of its arrivals than chance leaves of all the work.
        by_chance = _STRETCH * self._threshold * np.sqrt(squares.sum(axis=1, keepdims=True))
        share = by_chance / np.maximum(arrived.sum(axis=1, keepdims=True), _LEAST_WORK)
        least = np.maximum(share, _LEAST_SHARE) * arrived
        limit = np.maximum(self._threshold * np.sqrt(squares), least)
        return (held > limit).all(axis=0) & (held[1] > 1.5 * held[0])


def _grew(before: Floats, after: Floats, limit: Floats | float) -> NDArray[np.bool_]:
    return (after > limit) & (after - before > limit / 3)
