"""`queue-aware` over direct links: each task goes where it adds least to `cost_j`.

That is its energy, and the price of its own delay and of the delay that it brings to others.
"""

import copy
import math

import numpy as np

from d2dsim.control.baselines import least
from d2dsim.control.policy import Part, Placement, Policy
from d2dsim.control.queue_aware.batteries import outlasts, scarcity_of
from d2dsim.control.queue_aware.price import price_of_delay
from d2dsim.control.queue_aware.splitting import Offer, best_split
from d2dsim.control.queue_aware.traffic import Prospects, Traffic, prospects_of
from d2dsim.control.view import Itemized, View
from d2dsim.records.tables import TaskRecord
from d2dsim.scenario import Scenario
from d2dsim.world.arrays import Floats

__all__ = ["TaskPlacer"]

# A task is split among no more than so many of the cheapest nodes, and so many cores of each.
_NODES_TO_SPLIT_AMONG, _CORES_TO_SPLIT_AMONG = 6, 4
_SPEEDS_TRIED = 11


class TaskPlacer(Policy):
    """Places, splits or drops each task as it arrives, and hurries it if others will wait."""

    def __init__(self, scenario: Scenario, patience: float | None) -> None:
        radio = scenario.radio
        takes_turns = radio.link_rate is None and not radio.reuse
        self._subchannels = radio.subchannels if takes_turns else math.inf
        self._on_mains = scenario.network.battery is None
        network = scenario.network
        self._sets_speeds = network.cpu_speed == "scaled" and network.cpu_sharing != "shared"
        self._patience, self._decides_alone = patience, scenario.control.knowledge_mode == "local"
        #: All placements so far, and what is known of them. Under "local" that is from reports.
        self._placed: Traffic | None = None
        self._traffic: Traffic | None = None
        self._reported_at = 0.0
        #: The number of tasks so far, and what they would have taken at their origins.
        self._tasks, self._local_j, self._local_s = 0, 0.0, 0.0

    def route(self, task: TaskRecord, view: View) -> Placement:
        """Take the cheapest place or split, of those that are on time if any is."""
        placed = self._catch_up(view)
        prospects = prospects_of(task, view)
        whole = prospects.items
        price = self._delay_price(task, view, whole)
        doubt_j = np.zeros(len(whole.node))
        if self._decides_alone:
            doubt_j = price * self._doubt_s(task.origin, view, whole)
        cost = self._joules(task, view, prospects, price) + price * whole.delay_s + doubt_j
        best = least(cost.tolist(), view.rng)
        shares, delay_s = [(best, 1.0)], whole.delay_s.item(best)
        if view.divisible:
            offers = self._offers(task, view, whole, cost, price)
            offers = [o._replace(whole_j=o.whole_j + doubt_j.item(o.place)) for o in offers]
            shares, delay_s = best_split(offers, price)
        allowed_s = task.deadline_s - view.time
        if delay_s > allowed_s:
            on_time = np.where(whole.delay_s <= allowed_s, cost, math.inf)
            if on_time.min() < math.inf:
                shares = [(least(on_time.tolist(), view.rng), 1.0)]
            elif view.drops_late:
                return "drop"
        parts = []
        for place, share in shares:
            speed = self._speed(view, prospects, place, share, price)
            parts.append(Part(whole.node.item(place), share, speed))
            placed.add(prospects, place, share)
        return parts

    def _catch_up(self, view: View) -> Traffic:
        """Bring what is known of the traffic up to date, and return the record of placements."""
        if self._placed is None or not np.array_equal(self._placed.nodes, view.nodes):
            self._placed = Traffic(view, self._subchannels)  # nodes have crossed cells
            self._traffic = None
        if not self._decides_alone:
            self._traffic = self._placed
        elif self._traffic is None or view.report.time > self._reported_at:
            self._traffic, self._reported_at = copy.deepcopy(self._placed), view.report.time
        self._placed.age(view.time)
        return self._placed

    def _doubt_s(self, origin: int, view: View, items: Itemized) -> Floats:
        """A random error for each helper's wait, where other origins' tasks are not seen.

        They all have the same report, and would all choose the helper that was best in it. The
        error is as large as the work that a helper is usually given in the age of that report.
        """
        assert self._traffic is not None
        is_helper = items.node != origin
        loads = self._traffic.cpu_loads(items.node[is_helper])
        unseen_s = loads.sum() / max(np.count_nonzero(loads), 1) * (view.time - view.report.time)
        return is_helper * view.rng.normal(0.0, unseen_s, len(is_helper))

    def _delay_price(self, task: TaskRecord, view: View, whole: Itemized) -> float:
        if task.origin in (nodes := whole.node.tolist()):  # a stage's data may not get back there
            self._tasks += 1
            self._local_j += whole.computing_j.item(nodes.index(task.origin))
            self._local_s += whole.computing_s.item(nodes.index(task.origin))
        typical = self._local_j / (self._tasks or 1), self._local_s / (self._tasks or 1)
        return price_of_delay(view.delay_price_w, self._patience, *typical)

    def _joules(self, task: TaskRecord, view: View, prospects: Prospects, price: float) -> Floats:
        """What each place costs, apart from the task's own delay."""
        assert self._traffic is not None
        items = prospects.items
        joules = items.energy_j + price * self._traffic.harm_s(prospects)
        if not self._on_mains:
            extra = scarcity_of(view) - 1
            joules += extra[items.node] * items.computing_j
            joules += extra[task.origin] * (items.energy_j - items.computing_j)
            lasts = outlasts(view, task.bits, view.cpu_rate_bps, view.cpu_power_w)
            joules[~lasts[items.node] & (items.node != task.origin)] = math.inf
        return joules

    def _speed(
        self, view: View, prospects: Prospects, place: int, share: float, price: float
    ) -> float | None:
        """A part's cheapest speed if that is above its governor's, which knows no later tasks."""
        assert self._traffic is not None
        if not self._sets_speeds:
            return None
        items = prospects.items
        node, speeds = items.node[place], np.linspace(items.speed[place], 1.0, _SPEEDS_TRIED)
        static_w = view.cpu_static_power_w[node]
        watts = static_w + speeds**3 * (view.cpu_power_w[node] - static_w)
        if not self._on_mains:
            watts *= scarcity_of(view)[node]
        seconds = share * items.computing_s[place] * items.speed[place] / speeds
        harm_s = self._traffic.harm_by_speed_s(prospects, place, share, speeds)
        best = int(((watts + price) * seconds + price * harm_s).argmin())
        return speeds.item(best) if best else None

    def _offers(
        self, task: TaskRecord, view: View, whole: Itemized, cost: Floats, price: float
    ) -> list[Offer]:
        """An offer for each free core of the cheapest places, from a line through two estimates."""
        of_half = prospects_of(task, view, 0.5)
        half, half_j = of_half.items, self._joules(task, view, of_half, price)
        row_in_half = {node: row for row, node in enumerate(half.node.tolist())}
        offers = []
        cheapest_first = np.lexsort((view.rng.random(len(cost)), cost))  # ties go by chance
        for place in cheapest_first[:_NODES_TO_SPLIT_AMONG].tolist():
            if cost[place] == math.inf:
                break
            node = whole.node.item(place)
            row = row_in_half[node]
            sending_s = max(2 * (whole.radio_s.item(place) - half.radio_s.item(row)), 0.0)
            whole_s = sending_s + whole.computing_s.item(place)
            whole_s = max(whole_s, 2 * (whole.delay_s.item(place) - half.delay_s.item(row)))
            start_s = max(whole.delay_s.item(place) - whole_s, whole.cpu_wait_s.item(place))
            fixed_j = max(2 * half.energy_j.item(row) - whole.energy_j.item(place), 0.0)
            whole_j = 2 * (half_j.item(row) - fixed_j)
            free = view.cores[node] - view.queue_lengths([node]).item()
            offer = Offer(place, start_s, whole_s, sending_s, fixed_j, whole_j)
            offers += [offer] * int(min(max(free, 1), _CORES_TO_SPLIT_AMONG))
        return offers
