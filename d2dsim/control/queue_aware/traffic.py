"""The recent traffic in the queues that a task passes, and the harm that one more would do."""

import math
from typing import NamedTuple

import numpy as np

from d2dsim.control.queue_aware.queues import Queues, Standing
from d2dsim.control.view import Itemized, View
from d2dsim.records.tables import TaskRecord
from d2dsim.world.arrays import Floats, Indices

__all__ = ["Prospects", "Traffic", "prospects_of"]

# Sizes, or times allowed, within about this factor of each other count as one level.
_LEVEL_WIDTH = 2**0.5


class Prospects(NamedTuple):
    """A task's estimates at each place, and where it would stand in queues that have an order."""

    origin: int
    items: Itemized
    on_radio: Standing | None = None
    at_cpu: Standing | None = None

    @property
    def backlog_s(self) -> Floats:
        """What is left of each CPU's wait when the task gets there, at full speed."""
        items = self.items
        idle_s = items.delay_s - items.computing_s - items.radio_wait_s - items.radio_s
        idle_s -= 1e-9 * items.delay_s  # rounding is no wait
        return np.minimum(np.maximum(idle_s, 0.0), items.cpu_wait_s) * items.speed


def prospects_of(task: TaskRecord, view: View, share: float = 1.0) -> Prospects:
    """Those of `task`, or of a `share` of it."""
    items, network = view.itemize(task, share), view.scenario.network
    if network.queue_order == "fifo":
        return Prospects(task.origin, items)
    passed, (radio_level, cpu_level) = view.overtaken(task, items.node), _levels(task, view)
    on_radio = Standing(radio_level, np.sign(items.radio_s) * passed.radio_jobs, passed.radio_s)
    at_cpu = Standing(cpu_level, passed.cpu_jobs, passed.cpu_s, network.preemptive)
    return Prospects(
        task.origin, items, on_radio, at_cpu if network.cpu_sharing != "shared" else None
    )


def _levels(task: TaskRecord, view: View) -> tuple[float, float]:
    """Its level on links and at CPUs. Under "edf", less time allowed is taken to go first."""
    match view.scenario.network.queue_order:
        case "edf":
            return (_rounded(task.deadline_s - task.arrival_s),) * 2
        case "shortest":
            work = task.bits if math.isnan(task.cycles) else task.cycles
            return _rounded(task.bits), _rounded(work)
    return task.priority, task.priority


def _rounded(amount: float) -> float:
    if not 0 < amount < math.inf:
        return -math.inf if amount <= 0 else math.inf
    # The offset keeps round amounts, which differ by rounding errors, away from a boundary.
    return math.floor(math.log(amount, _LEVEL_WIDTH) + 0.4321)


class Traffic:
    """The queues that a task passes: its origin's radio, the air, its helper's radio and a CPU."""

    def __init__(self, view: View, subchannels: float) -> None:
        self.nodes, self._now = view.nodes, view.time
        count = len(view.nodes)
        servers = np.ones(count), np.array([subchannels]), view.streams, view.cores
        self._queues = [Queues(each, count) for each in servers]

    def age(self, now: float) -> None:
        """A new task has come."""
        for queues in self._queues:
            queues.age(now - self._now)
        self._now = now

    def harm_s(self, prospects: Prospects) -> Floats:
        """For each place, the seconds of delay that the task would add beyond its own estimate."""
        (senders, air, receivers, cpus), (origin, items, on_radio, at_cpu) = self._queues, prospects
        radio, first = (items.radio_wait_s, items.radio_s, 1.0, on_radio), np.zeros_like(items.node)
        # The wait for the radio is one figure, so it is put down to the queue that suffers most.
        by_radio = np.maximum(senders.harm_s(first + origin, *radio), air.harm_s(first, *radio))
        by_radio = np.maximum(by_radio, receivers.harm_s(items.node, *radio))
        # A scaled CPU speeds up as tasks gather, so later ones are taken to meet its full speed.
        work_s = items.computing_s * items.speed
        return by_radio + cpus.harm_s(items.node, prospects.backlog_s, work_s, 1.0, at_cpu)

    def harm_by_speed_s(
        self, prospects: Prospects, place: int, share: float, speeds: Floats
    ) -> Floats:
        """The same at one CPU alone, if it ran at each of `speeds`."""
        items, at_cpu, here = prospects.items, prospects.at_cpu, np.full(len(speeds), place)
        if at_cpu is not None:
            passed = np.take(at_cpu.overtaken, here), np.take(at_cpu.overtaken_s, here)
            at_cpu = Standing(at_cpu.level, *passed, at_cpu.preempts)
        seconds = prospects.backlog_s[here], (share * items.computing_s * items.speed)[here]
        return self._queues[-1].harm_s(items.node[here], *seconds, speeds, at_cpu)

    def cpu_loads(self, rows: Indices) -> Floats:
        """The share of their time for which these CPUs have been given work of late."""
        return self._queues[-1].loads(rows)

    def add(self, prospects: Prospects, place: int, share: float) -> None:
        """A share of the task has gone to this place."""
        (senders, air, receivers, cpus), (origin, items, on_radio, at_cpu) = self._queues, prospects
        node, radio_s = items.node.item(place), share * items.radio_s.item(place)
        for queues, queue in ((senders, origin), (air, 0), (receivers, node)):
            queues.add(queue, radio_s, on_radio.level if on_radio else 0.0)
        work_s = share * items.computing_s.item(place) * items.speed.item(place)
        cpus.add(node, work_s, at_cpu.level if at_cpu else 0.0)
