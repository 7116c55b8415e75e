"""The columns of the exact allocation: groups of links that can share one subchannel."""

from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from d2dsim.optimize.arguments import Array
from d2dsim.optimize.kernels.greedy import LinkCosts
from d2dsim.optimize.kernels.groups import (
    CANDIDATE,
    LEVEL,
    OPTION,
    Harvest,
    Trail,
    find_groups,
    list_links,
    share_subchannel,
)

# Indices into `GroupSearch.links`, in rising order and all of one layer.
Group = tuple[int, ...]


class Found(NamedTuple):
    """The groups that a search found, with their values."""

    values: dict[Group, float]
    best_profit: Array  # for each layer, the most by which a value exceeds its members' prices
    complete: bool


class GroupSearch:
    """The links worth having for fixed beams, and a search of limited length over them.

    A sender and a port are a link on each layer of `gain`. They are listed by layer, pins first. A
    pin's value counts from the most that it saves undisturbed, so that a hopeless pin cannot swamp
    the scale. Free ports of a node that hear the same are counted together, as their `first_alike`.
    """

    def __init__(self, link_costs: LinkCosts, gain: Array, power: Array, steps: int) -> None:
        self.gain, self.steps_left = gain, steps
        self.layers, self.nodes = gain.shape[:2]
        self.pins, self.ports = link_costs.pins, link_costs.ports
        self.first_alike, twins = _find_twins(link_costs, gain)
        links, keys = np.empty(gain.size, CANDIDATE), np.empty((gain.size, 4))
        count = list_links(link_costs, gain, power, twins, links, keys)
        self.links = links = links.take(np.lexsort(keys[:count].T))
        self.alone = links["alone"]
        self.layer: list[int] = links["layer"].tolist()
        #: Each link's sender and port.
        self.ends: list[tuple[int, int]] = list(
            zip(links["tx"].tolist(), links["rx"].tolist(), strict=True)
        )
        self._starts = [bisect_left(self.layer, layer) for layer in range(self.layers + 1)]
        self._width = link_costs.most_links
        depths = self._width + 1
        self._trail = Trail(
            np.zeros(depths, LEVEL),
            np.empty((depths, max(last - first for first, last in pairwise(self._starts))), OPTION),
            np.zeros((depths, len(self.ports))),
            np.zeros(len(self.ports)),
        )

    def number_of(self, layer: int, tx: int, port: int) -> int | None:
        """Where a link is in `links`, or None if it is not worth having."""
        try:
            return self.ends.index((tx, port), *self._starts[layer : layer + 2])
        except ValueError:
            return None

    def rescale(self, factor: float) -> None:
        """Multiply every value by `factor`."""
        self.links["worth"] *= factor
        self.links["radio"] *= factor
        self.alone *= factor

    def singles(self, most: int) -> dict[Group, float]:
        """Up to `most` groups of one link that lose nothing, from all layers alike."""
        alone = np.where(self.links["twin"] < 0, self.alone, -1.0).tolist()
        each = most // self.layers
        rows = (range(first, last)[:each] for first, last in pairwise(self._starts))
        return {(n,): alone[n] for layer in rows for n in layer if alone[n] >= 0}

    def savings(self, group: Group) -> list[float]:
        """What each member saves when the group shares a subchannel."""
        savings = np.empty(len(group))
        share_subchannel(self.links, self.gain, np.array(group), savings)
        return list(savings.tolist())

    def find(
        self, price: Array, threshold: Array, most: int, *, best: bool, patience: int | None = None
    ) -> Found:
        """Groups whose value less their members' `price` exceeds their layer's `threshold`.

        With `best` they are the best `most` of each layer; without, finding more than `most` in
        all leaves the search incomplete. Once it has any on a layer, it leaves that layer after
        `patience` steps.
        """
        found: dict[Group, float] = {}
        best_profit, complete = threshold.copy(), True
        for layer, (first, last) in enumerate(pairwise(self._starts)):
            room, prices = most if best else most - len(found), price[first:last]
            harvest = Harvest(np.empty((room, self._width), np.int64), np.empty(room))
            count, steps, finished = find_groups(
                *(self.links[first:last], prices, self.gain[layer], threshold[layer], best),
                *(self.steps_left if patience is None else patience, self.steps_left),
                *(self._trail, harvest),
            )
            self.steps_left -= steps
            complete &= finished
            if not count:
                continue
            members, profit = harvest.members[:count], harvest.profit[:count]
            values = profit + np.concatenate((prices, [0.0]))[members].sum(axis=1)
            groups = (tuple([first + n for n in row if n >= 0]) for row in members.tolist())
            found.update(zip(groups, values.tolist(), strict=True))
            best_profit[layer] = profit.max(initial=threshold[layer])
        return Found(found, best_profit, complete)


def _find_twins(link_costs: LinkCosts, gain: Array) -> tuple[Array, Array]:
    """For each port, the first that it could be swapped with, and the last before it or -1."""
    ports = link_costs.ports
    first, twins = np.arange(len(ports)), np.full(len(ports), -1)
    if len(ports) > gain.shape[1]:
        latest: dict[tuple[int, bytes], int] = {}
        for port in np.setdiff1d(first, link_costs.pins[:, 1]).tolist():
            key = int(ports[port]), gain[:, :, port].tobytes()
            if key in latest:
                first[port], twins[port] = first[latest[key]], latest[key]
            latest[key] = port
    return first, twins
