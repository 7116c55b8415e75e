"""`queue-aware` for task graphs: it makes a few schedules, and takes the cheapest in `cost_j`."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from d2dsim.control.baselines import least
from d2dsim.control.heft import GraphSchedule, ListScheduler
from d2dsim.control.outlook import Outlook
from d2dsim.control.policy import Placement
from d2dsim.control.queue_aware.rehearsal import Bookings, Rehearsal, Wire, rehearse
from d2dsim.control.queue_aware.tasks import TaskPlacer
from d2dsim.control.queue_aware.tolls import Prices, candidates
from d2dsim.control.queue_aware.traffic import Prospects, prospects_of
from d2dsim.control.view import Itemized, View
from d2dsim.records.tables import TaskRecord
from d2dsim.scenario import Scenario

__all__ = ["GraphPlacer"]

# The harm to other tasks counts for at most this multiple of a graph's own delay. Near overload its
# formula would justify any detour, and a graph's detours are transfers that raise the load further.
_MOST_HARM = 0.5


class _Option(NamedTuple):
    """A schedule, with the traffic that it would bring to each host."""

    plan: GraphSchedule
    cost_j: float
    delay_s: float
    prospects: Prospects
    wired_s: dict[Wire, float]


class GraphPlacer(TaskPlacer):
    """Places all of a graph's stages as it arrives, at the prices that other tasks pay."""

    def __init__(self, scenario: Scenario, patience: float | None) -> None:
        super().__init__(scenario, patience)
        #: The deadline of each task that no schedule would finish in time, by its number.
        self._hopeless: dict[int, float] = {}
        self._booked = Bookings(scenario.network.nodes)

    def route(self, task: TaskRecord, view: View) -> Placement:
        """Drop a hopeless graph at its first stage that is not pinned."""
        return "drop" if task.task in self._hopeless else super().route(task, view)

    def schedule(self, task: TaskRecord, view: View) -> Mapping[str, int] | None:
        """Take the cheapest schedule, of those that are on time if any is."""
        placed, outlook = self._catch_up(view), Outlook(task, view)
        self._booked.age(view.time)
        options = self._options(task, view, outlook)
        on_time = [each for each in options if not view.time + each.delay_s > task.deadline_s]
        if view.drops_late and not on_time:
            self._hopeless = {n: due for n, due in self._hopeless.items() if due >= view.time}
            self._hopeless[task.task] = task.deadline_s
            return None
        options = on_time or options
        best = options[least([each.cost_j for each in options], view.rng)]
        for host in sorted(set(best.plan.hosts)):
            placed.add(best.prospects, host, 1.0)
        self._booked.add(best.wired_s)
        nodes, stages = outlook.nodes[best.plan.hosts].tolist(), task.graph.stages
        return {stages[n].name: nodes[n] for n in best.plan.order}

    def _options(self, task: TaskRecord, view: View, outlook: Outlook) -> list[_Option]:
        # Two made-up tasks find the prices: one only computes, and the other is only sent.
        cycles = task.graph.cycles or 1.0
        computing = task._replace(bits=0.0, result_bits=0.0, cycles=cycles)
        at_cpus = _at_hosts(prospects_of(computing, view), outlook)
        sending = computing._replace(bits=outlook.typical_bits, cycles=0.0)
        on_air = _at_hosts(prospects_of(sending, view), outlook)
        # Batteries are judged by the bits of a typical task that is as much work.
        task = task._replace(bits=cycles * view.cpu_rate_bps[0] / view.cpu_frequency_hz[0])
        price = self._delay_price(task, view, at_cpus.items)
        doubt_j = np.zeros(len(outlook.nodes))
        if self._decides_alone:
            doubt_j = price * self._doubt_s(task.origin, view, at_cpus.items)
        whole_j = self._joules(task, view, at_cpus, 0.0) + doubt_j
        extra_j = self._joules(task, view, on_air, 0.0) - on_air.items.energy_j
        usable, radio_s = whole_j < math.inf, on_air.items.radio_s
        extra_w = np.divide(extra_j, radio_s, out=0 * radio_s, where=usable & (radio_s > 0))
        prices = Prices(price, np.where(usable, whole_j, 0.0) / cycles, extra_w, usable)
        # Where there are wires, they are taken to carry all that the origin's radio does not.
        by_air, options = radio_s > 0 if view.scenario.wires else None, []
        assert self._traffic is not None
        for plan in candidates(ListScheduler(outlook, view.rng), outlook, prices):
            tried, used = rehearse(outlook, plan, self._booked, by_air), sorted(set(plan.hosts))
            prospects = _prospects_of_plan(tried, at_cpus, on_air)
            joules = self._joules(task, view, prospects, 0.0) + doubt_j * tried.cycles / cycles
            harm_s = self._traffic.harm_s(prospects)[used].sum() + self._booked.harm_s(
                tried.wired_s
            )
            seconds = tried.delay_s + min(harm_s, _MOST_HARM * tried.delay_s)
            cost_j = joules[used].sum() + price * seconds
            options.append(_Option(plan, cost_j, tried.delay_s, prospects, tried.wired_s))
        return options


def _at_hosts(prospects: Prospects, outlook: Outlook) -> Prospects:
    """Only the hosts' entries, in their order."""
    place_of = {node: place for place, node in enumerate(prospects.items.node.tolist())}
    places = [place_of[node] for node in outlook.nodes.tolist()]

    def taken(values: Any) -> Any:
        return np.broadcast_to(values, len(place_of))[places]

    on_radio, at_cpu = [
        each and each._replace(overtaken=taken(each.overtaken), overtaken_s=taken(each.overtaken_s))
        for each in (prospects.on_radio, prospects.at_cpu)
    ]
    return Prospects(prospects.origin, Itemized(*map(taken, prospects.items)), on_radio, at_cpu)


def _prospects_of_plan(tried: Rehearsal, at_cpus: Prospects, on_air: Prospects) -> Prospects:
    """What a schedule gives to each host, as if that were one task."""
    whole, share = at_cpus.items, tried.cycles / (tried.cycles.sum() or 1.0)
    computing_s, computing_j = share * whole.computing_s, share * whole.computing_j
    radio_s = tried.radio_s
    radio_wait_s = on_air.items.radio_wait_s * (radio_s > 0)
    items = whole._replace(
        delay_s=np.maximum(radio_wait_s + radio_s, whole.cpu_wait_s) + computing_s,
        energy_j=computing_j + tried.sending_j,
        radio_wait_s=radio_wait_s,
        radio_s=radio_s,
        computing_s=computing_s,
        computing_j=computing_j,
    )
    return at_cpus._replace(items=items, on_radio=on_air.on_radio)
