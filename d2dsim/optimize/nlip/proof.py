"""The paper's nonlinear integer program (NLIP), solved exactly as a packing of groups.

Column generation bounds the saving. An integer program over the groups that it met gives a good
allocation. If a gap is left, only groups within that gap of their price can be in a better one;
they are listed in full and the integer program is solved again, which is the proof.
"""

import math
from typing import NamedTuple

import numpy as np
import pyscipopt

from d2dsim.optimize.arguments import Array
from d2dsim.optimize.kernels.greedy import LinkCosts
from d2dsim.optimize.nlip.groups import Group, GroupSearch
from d2dsim.optimize.nlip.packing import Packing, Prices
from d2dsim.optimize.pairing import choose_links
from d2dsim.optimize.ports import nth_ports

# Steps of the search for groups in one allocation: a few seconds' work at most.
WORK_LIMIT = 100_000_000
# The other work is charged in the same steps, at roughly what it costs.
_STEPS_A_RELAXATION = 50_000
_STEPS_A_COLUMN = 5_000
_STEPS_A_NODE = 20_000

# Savings are scaled so that the largest is this, and the tolerances are on that scale.
_SCALE = 100.0
_PROFITABLE = 1e-7
_CLOSED = 2e-6
_COLUMNS_A_ROUND = 30
_PATIENCE = 100_000


class Allocation(NamedTuple):
    """The links that were chosen, and how far from the best they may be."""

    table: Array  # (3, links): senders, ports, subchannels
    shortfall: float  # joules that a better allocation might still save; 0 when proved


def allocate_exactly(
    link_costs: LinkCosts,
    gain: Array,
    power: Array,
    greedy: Array,
    work_limit: int | None,
    relaxation: pyscipopt.LP,
) -> Allocation:
    """The allocation of least energy, or the best found in `work_limit`: no worse than `greedy`.

    `relaxation` comes from `new_relaxation`, and what it holds is overwritten.
    """
    search = GroupSearch(link_costs, gain, power, WORK_LIMIT if work_limit is None else work_limit)
    if len(search.links) == 0 or link_costs.most_links == 0:
        return Allocation(greedy, 0.0)
    starts = [_groups_in(search, greedy), _groups_in(search, greedy[:, : len(search.pins)])]
    start = max(starts, key=lambda groups: sum(groups.values()))
    largest = max(search.alone.max(), -sum(start.values()))
    factor = _SCALE / largest if largest > 1e-300 else 1.0
    search.rescale(factor)
    start = {group: value * factor for group, value in start.items()}
    proof = _Proof(search, link_costs, start, relaxation)
    proof.run()
    place = {t: row for row, t in enumerate(search.pins[:, 0].tolist())}
    links = sorted(
        (
            place.get(search.ends[n][0], len(place)),
            n,
            search.layer[n] if search.layers > 1 else rank,
        )
        for rank, group in enumerate(proof.best)
        for n in group
    )
    rows = [(*search.ends[n], band) for _, n, band in links]
    table = np.array(rows, np.int64).reshape(-1, 3).T.copy()
    if len(search.ports) > search.nodes:  # groups may have named the same one of ports alike
        table[1] = nth_ports(search.first_alike, search.first_alike[table[1]].tolist())
    return Allocation(table, 0.0 if proof.closed else (proof.upper - proof.lower) / factor)


def _groups_in(search: GroupSearch, table: Array) -> dict[Group, float]:
    """The groups of a table of links and their values, less members that do not pay their way."""
    bands: dict[int, list[int]] = {}
    for t, r, band in table.T.tolist():
        if (number := search.number_of(band % search.layers, t, r)) is not None:
            bands.setdefault(band, []).append(number)
    values, pinned = {}, search.pins[:, 0].tolist()
    for members in bands.values():
        group = tuple(sorted(members))
        savings = search.savings(group)
        paying = tuple(
            n for n, w in zip(group, savings, strict=True) if w > 0 or search.ends[n][0] in pinned
        )
        if paying:
            values[paying] = sum(savings if paying == group else search.savings(paying))
    return values


class _Proof:
    """The best packing so far, worth `lower`, and a bound `upper` on all others."""

    def __init__(
        self,
        search: GroupSearch,
        link_costs: LinkCosts,
        start: dict[Group, float],
        relaxation: pyscipopt.LP,
    ) -> None:
        self.search, self.link_costs = search, link_costs
        self.each_layer = link_costs.subchannels // search.layers
        self.packing = Packing(search, self.each_layer, link_costs.most_links, relaxation)
        self.packing.add(search.singles(2000) | start)
        self.best, self.lower, self.upper = list(start), sum(start.values()), math.inf

    @property
    def closed(self) -> bool:
        """Whether the best packing so far is proved best."""
        return self.upper - self.lower <= _CLOSED

    def run(self) -> None:
        """Close the gap, or narrow it until the work runs out."""
        prices, converged = self._generate_columns()
        if not self.closed:
            self._pack(self._promising(prices) if converged else self.packing.pool)
        if not self.closed and converged:
            self._enumerate(prices)
        if not self.closed:
            links, alone = self.search.links, self.search.alone
            room = self.link_costs.most_links - len(self.search.pins)
            streams = np.bincount(self.search.ports)
            chosen, doubt = choose_links(streams, links["tx"], links["helper"], alone, room)
            self.upper = min(self.upper, float(alone[chosen].sum()) + doubt)

    def _offer(self, groups: list[Group] | None, values: dict[Group, float]) -> None:
        if groups is not None and (value := sum(values[group] for group in groups)) > self.lower:
            self.best, self.lower = groups, value

    def _generate_columns(self) -> tuple[Prices, bool]:
        """Returns the last prices, and whether they are the ones behind `upper`."""
        search, packing = self.search, self.packing
        while True:
            prices, whole = packing.relax()
            self._offer(whole, packing.pool)
            search.steps_left -= _STEPS_A_RELAXATION
            if search.steps_left < 0:
                return prices, False
            threshold = prices.subchannel + _PROFITABLE
            found = search.find(
                prices.link, threshold, _COLUMNS_A_ROUND, best=True, patience=_PATIENCE
            )
            bound = prices.total + self.each_layer * float(found.best_profit.sum())
            if found.complete:
                self.upper = min(self.upper, bound)
            if packing.add(found.values) == 0 or self.closed:
                return prices._replace(subchannel=found.best_profit), found.complete

    def _least_profit(self, prices: Prices) -> Array:
        """For each layer, the profit below which a group is in no better packing than the best."""
        profit = prices.subchannel
        others: Array = prices.total + (self.each_layer * profit.sum() - profit)
        return self.lower - others - _PROFITABLE

    def _promising(self, prices: Prices) -> dict[Group, float]:
        least, price = self._least_profit(prices).tolist(), prices.link.tolist()
        return {
            group: value
            for group, value in self.packing.pool.items()
            if value - sum(price[n] for n in group) > least[self.search.layer[group[0]]]
        }

    def _pack(self, values: dict[Group, float]) -> bool:
        """Take the best packing of `values` if it is better. Returns whether it was proved best."""
        if not values:
            return True
        self.search.steps_left -= _STEPS_A_COLUMN * len(values)
        nodes = max(1, self.search.steps_left // (_STEPS_A_NODE + 20 * len(values)))
        groups, proved = self.packing.pack(values, self.lower + _PROFITABLE, nodes)
        self._offer(groups, values)
        return proved

    def _enumerate(self, prices: Prices) -> None:
        most = max(0, min(self.search.steps_left // _STEPS_A_COLUMN, 200_000))
        found = self.search.find(prices.link, self._least_profit(prices), most, best=False)
        if found.complete and self._pack(found.values):
            self.upper = self.lower
