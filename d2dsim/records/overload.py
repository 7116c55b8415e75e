"""Whether backlogs grew, judged in flat memory from the work that each node was given.

Chance alone leaves a node holding about √Σs² of work, over the tasks s that it was given; a steady
excess leaves it with an amount that grows as their number. A saturated radio or wire spreads its
excess over many nodes, so the work that waits to be carried is also judged as one queue.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dsim.records.starvation import Unended
from d2dsim.records.summary import bin_of
from d2dsim.records.writer import Columns

__all__ = ["THRESHOLD", "Backlogs", "Held", "power_sums"]

Floats = NDArray[np.float64]
#: A node is overloaded if it ends with more than this many times the spread of its work.
THRESHOLD = 3.0
_BATCHES = 20


def power_sums(work: Floats) -> Floats:
    """The sums of the tasks' work, of its square and of its fourth power, which show its tail."""
    squares = work * work
    return np.array([work.sum(), squares.sum(), (squares * squares).sum()])


class Held(NamedTuple):
    """The backlogs at one instant, with a value for each node."""

    #: One core's time for its queue, and for its own parts that wait to be carried.
    seconds: Floats
    #: The work that waits at it for a radio or a wire, whoever it belongs to.
    outgoing: Floats


class Backlogs:
    """Each node's work in seconds of its own CPU: what it was given, and what it held when.

    If tasks wait for epochs that are `gathering` seconds apart, the work that arrives in that time
    does not count as a backlog. `unended` also judges classes and graphs, where there are any.
    """

    def __init__(
        self,
        cpu_rate: Floats,
        cores: Floats,
        joules_per_bit: Floats,
        duration: float,
        poisson: bool,
        gathering: float,
        unended: Unended | None = None,
    ) -> None:
        nodes = len(cpu_rate)
        self._cpu_rate, self._duration, self._gathering = cpu_rate, duration, gathering
        self._capacity, self._unended = cpu_rate * cores, unended
        #: Whether arrivals are known to be free of bursts.
        self.poisson = poisson
        self._joules_per_bit = joules_per_bit
        self._squares, self._batches = np.zeros(nodes), np.zeros(nodes * _BATCHES)
        #: The same for the parts of others' tasks, which come one by one. These count work.
        self._guest_squares, self._guest_batches = [0.0] * nodes, [0.0] * (nodes * _BATCHES)
        #: The work of the tasks, parts and stages that stayed at their origin's CPU, in each batch.
        self._kept_batches = [0.0] * (nodes * _BATCHES)
        #: What arrived at each node, in the bits that `cpu_rate` counts.
        self.own_work = np.zeros(nodes)
        self._work_powers = power_sums(np.empty(0))
        self.held_halfway = self.held_at_close = Held(np.zeros(nodes), np.zeros(nodes))
        self._filling: list[int] = []

    def add_tasks(self, tasks: Columns) -> None:
        """Count rows of the tasks table, each as given to its origin."""
        origin = tasks["origin"].astype(np.intp)
        work = tasks["local_j"] / self._joules_per_bit[origin]
        self.own_work += np.bincount(origin, work, len(self.own_work))
        self._work_powers += power_sums(work)
        self._squares += np.bincount(origin, work**2, len(self._squares))
        cell = origin * _BATCHES + bin_of(tasks["arrival_s"], 0.0, self._duration, _BATCHES)
        self._batches += np.bincount(cell, work, len(self._batches))
        if self._unended is not None:
            self._unended.add_tasks(tasks, work)

    def add_job(self, node: int, time: float, work: float, is_guest: bool) -> None:
        """Count a job that reached this node's CPU at `time`. A guest is another node's."""
        if time <= self._duration:
            batch = int(time * (_BATCHES / self._duration))
            cell = node * _BATCHES + (batch if batch < _BATCHES else _BATCHES - 1)
            if is_guest:
                self._guest_squares[node] += work * work
                self._guest_batches[cell] += work
            else:
                self._kept_batches[cell] += work

    def bound(self, halfway: Held, at_close: Held) -> None:
        """Judge overload by these readings, since the rest proved to be bounded by dropping."""
        self._filling = self.overloaded()
        self.held_halfway, self.held_at_close = halfway, at_close

    def overloaded(self) -> list[int]:
        """The nodes whose backlog is beyond chance, at their CPUs, to be sent, or anywhere."""
        origins = self._unended.overloaded(self._limit_of_all()) if self._unended else []
        return sorted({*self.jammed(), *self._beyond(self._variances()), *origins})

    def jammed(self) -> list[int]:
        """The senders whose queues grew, if all that waits to be carried grew beyond chance."""
        before, after = self.held_halfway.outgoing, self.held_at_close.outgoing
        limit = self._limit_of_all()
        if after.sum() <= limit or after.sum() - before.sum() <= limit / 3:
            return []
        growth = after - before
        return np.flatnonzero(growth > growth.max() / 4).tolist()

    def facts(self) -> dict[str, Any]:
        """What goes into the run's manifest, for its findings and for `Run.estimate`."""
        return {
            # A few long bursts widen the spread so much that they hide any overload.
            "backlogged_nodes": sorted({*self._beyond(self._given()[0]), *self._filling}),
            "jammed_nodes": self.jammed(),
            "work_power_sums": self._work_powers.tolist(),
        } | ({"starved_classes": self._unended.starved()} if self._unended else {})

    def figures(self) -> dict[str, Any]:
        """The figures that go into the run's summary."""
        spread = float(np.sqrt(self._variances().sum()))
        growth = float(self.held_at_close.seconds.sum() - self.held_halfway.seconds.sum())
        return {
            "nodes_overloaded": len(self.overloaded()),
            "backlog_growth": growth / spread if spread else 0.0,
            **self._placed_load(),
        }

    def _placed_load(self) -> dict[str, float]:
        """The work placed on the busiest CPUs in the second half, over what they can do in it.

        The first half picks those CPUs. Otherwise the busiest of many would look overloaded by
        chance, and so would a bounded queue while it fills.
        """
        placed = np.add(self._kept_batches, self._guest_batches).reshape(-1, _BATCHES)
        first, second = np.hsplit(placed * (_BATCHES / self._duration), 2)
        loads = first.mean(axis=1) / self._capacity
        busiest = loads >= min(loads.max(), 1.0)
        batches = second[busiest].sum(axis=0) / self._capacity[busiest].sum()
        return {
            "placed_load": float(batches.mean()),
            "placed_load_error": float(batches.std(ddof=1) / np.sqrt(len(batches))),
        }

    def _limit_of_all(self) -> float:
        """The most work that chance would leave in one queue of all the tasks."""
        squares = self._work_powers[1]
        if not self.poisson:
            totals = self._batches.reshape(-1, _BATCHES).sum(axis=0)
            squares = max(squares, _BATCHES * totals.var(ddof=1))
        return float(THRESHOLD * np.sqrt(squares))

    def _given(self) -> tuple[Floats, Floats]:
        """The sum of the squared seconds that each node was given, and (K, batches) seconds."""
        batches = (self._batches + self._guest_batches).reshape(-1, _BATCHES)
        rate = self._cpu_rate
        return (self._squares + self._guest_squares) / rate**2, batches / rate[:, None]

    def _beyond(self, variances: Floats) -> list[int]:
        gathered = self._given()[1].sum(axis=1) * self._gathering / self._duration
        excess = self.held_at_close.seconds - gathered
        return np.flatnonzero(excess > THRESHOLD * np.sqrt(variances)).tolist()

    def _variances(self) -> Floats:
        squares, batches = self._given()
        if self.poisson:
            return squares
        # Bursts widen the spread, which the totals of long batches show.
        return np.maximum(squares, _BATCHES * batches.var(axis=1, ddof=1))
