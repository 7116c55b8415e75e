"""The search for valuable groups: sets of links that can be together on one subchannel.

Under interference x, link (t, r) is worth w(x) = worth - radio/nats(G/(1 + x)), where G is already
divided by the SNR gap. The search is depth-first by sender, and prunes with a bound on what each
further link could add.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from d2dsim.optimize.kernels.greedy import LinkCosts
from d2dsim.optimize.kernels.jit import check_signals, inlined, kernel
from d2dsim.optimize.kernels.layout import Array
from d2dsim.optimize.kernels.rates import nats_of

# The links to choose from, those of one sender together. A link is not worth having once its
# interference reaches `tolerance`, which is infinite for a pin. Up to `harmless` it keeps its
# greatest rate, `most_nats`. `rx` is a port of the node `helper`. If an earlier port hears exactly
# the same, that is its `twin`, which a group must use first; otherwise `twin` is -1. `alone`
# is what the link saves when undisturbed.
CANDIDATE = np.dtype(
    [(name, np.int64) for name in ("tx", "rx", "helper", "twin", "layer")]
    + [(name, np.float64) for name in ("gain", "worth", "radio", "tolerance")]
    + [(name, np.float64) for name in ("harmless", "most_nats", "alone")],
    align=True,
)
# One level of the search: its last member, its value, and where it is in its list of options.
LEVEL = np.dtype(
    [("member", np.int64), ("options", np.int64), ("next", np.int64)]
    + [(name, np.float64) for name in ("value", "room", "slack", "slope")],
    align=True,
)
# A link that could join: the most that it adds, and the most that later senders then add.
OPTION = np.dtype([("link", np.int64), ("adds", np.float64), ("rest", np.float64)], align=True)


class Trail(NamedTuple):
    """The state of the search, a row for each depth."""

    levels: Array  # LEVEL
    options: Array  # OPTION, (depths, links)
    heard: Array  # (depths, P) interference at each port
    best_into: Array  # (P,) the most that a link into each port adds


class Harvest(NamedTuple):
    """The groups found."""

    members: Array  # (groups, most links) indices of candidates, then -1
    profit: Array  # value less the prices of the members


@inlined
def _saving(links: Array, n: int, interference: float) -> float:
    link = links[n]
    if link.radio == 0.0:
        return link.worth
    return link.worth - link.radio / nats_of(link.gain / (1.0 + interference), 1.0, link.most_nats)


@inlined
def _radio_cost(link_costs: LinkCosts, radio: float, gain: float) -> float:
    """A link's radio joules when undisturbed, which are infinite if it is dead."""
    nats = nats_of(gain, link_costs.snr_gap, link_costs.most_nats)
    return radio / nats if nats > 0.0 else math.inf


@inlined
def _describe(
    link: Any, link_costs: LinkCosts, gain: Array, twins: Array, layer: int, t: int, r: int
) -> None:
    """Fill in what a candidate has whether it is a pin or not."""
    link.tx, link.rx, link.helper, link.twin = t, r, link_costs.ports[r], twins[r]
    link.layer, link.gain = layer, gain[layer, t, r] / link_costs.snr_gap
    link.harmless = link.gain / math.expm1(link_costs.most_nats) - 1
    link.most_nats = link_costs.most_nats


@kernel
def list_links(
    link_costs: LinkCosts, gain: Array, power: Array, twins: Array, links: Array, keys: Array
) -> int:
    """Write the pins and the links that save something to `links`, and return how many there are.

    Sorting by the columns of `keys`, last first, orders them by layer, with the pins leading. The
    most valuable senders and links come next, so that the search's bound falls fastest.
    """
    count, pins = 0, link_costs.pins
    for layer in range(len(gain)):
        for pin in range(len(pins)):
            t, r, least = pins[pin, 0], pins[pin, 1], math.inf
            radio = link_costs.airtime[t] * (power[t] + link_costs.circuit)
            for other in range(len(gain)):
                least = min(least, _radio_cost(link_costs, radio, gain[other, t, r]))
            cost, alive = _radio_cost(link_costs, radio, gain[layer, t, r]), least < math.inf
            # A pin keeps off layers where it is dead. If that is all, it spoils every plan alike.
            if cost < math.inf or not alive:
                link, key = links[count], keys[count]
                _describe(link, link_costs, gain, twins, layer, t, r)
                link.worth, link.radio = (least, radio) if alive else (0.0, 0.0)
                link.alone, link.tolerance = least - cost if alive else 0.0, math.inf
                key[0], key[1], key[2], key[3] = 0.0, pin, -math.inf, layer
                count += 1
        for t in range(gain.shape[1]):
            radio, first, best = link_costs.airtime[t] * (power[t] + link_costs.circuit), count, 0.0
            for r in range(gain.shape[2]):
                worth = link_costs.worth[t, r]
                saving = worth - _radio_cost(link_costs, radio, gain[layer, t, r])
                if saving > 0.0:
                    link, best = links[count], max(best, saving)
                    _describe(link, link_costs, gain, twins, layer, t, r)
                    link.worth, link.radio, link.alone = worth, radio, saving
                    # Finite even for a free radio, since infinity marks a pin.
                    link.tolerance = min(link.gain / math.expm1(radio / worth) - 1, 1e300)
                    count += 1
            for n in range(first, count):
                key = keys[n]
                key[0], key[1], key[2], key[3] = -links[n].alone, t, -best, layer
    return count


@kernel
def share_subchannel(links: Array, gain: Array, members: Array, savings: Array) -> None:
    """Write what each of `members` saves when they are together on a subchannel."""
    for own in range(len(members)):
        link, heard = links[members[own]], 0.0
        for other in range(len(members)):
            if other != own:
                heard += gain[link.layer, links[members[other]].tx, link.rx]
        savings[own] = _saving(links, members[own], heard)


@inlined
def _enter(links: Array, price: Array, gain: Array, trail: Trail, depth: int, joins: int) -> None:
    """Add link `joins` to the group, making it `depth` links, and value the result."""
    levels, heard = trail.levels, trail.heard[depth]
    levels[depth].member = joins
    sender, receiver = links[joins].tx, links[joins].rx
    for k in range(len(heard)):
        heard[k] = trail.heard[depth - 1, k] + (0.0 if k == receiver else gain[sender, k])
    value = 0.0
    for d in range(1, depth + 1):
        level = levels[d]
        link = links[level.member]
        saving = _saving(links, level.member, heard[link.rx])
        value += saving - price[level.member]
        level.room = link.tolerance - heard[link.rx]
        level.slack = max(link.harmless - heard[link.rx], 0.0)
        # Past the slack w is convex in x, so it stays under its chord to break-even, or its
        # asymptote for a pin. Leaks that each overrun the slack overrun it together by more.
        level.slope = saving / (level.room - level.slack) if level.room > level.slack else 0.0
        if link.tolerance == math.inf and link.radio > 0.0:
            level.slope = link.radio / link.gain
    levels[depth].value = value


@inlined
def _list_options(links: Array, price: Array, gain: Array, trail: Trail, depth: int) -> int:
    """Keep those of the parent's remaining options that still fit, with what each could add."""
    levels, parent, count = trail.levels, trail.levels[depth - 1], 0
    newest = links[levels[depth].member]
    sender, fits, harm = -1, False, 0.0
    for index in range(parent.next, parent.options):
        n = trail.options[depth - 1, index].link
        t, r = links[n].tx, links[n].rx
        if t != sender:
            sender, fits, harm = t, t != newest.tx and t != newest.helper, 0.0
            for d in range(1, depth + 1):
                leak = gain[t, links[levels[d].member].rx]
                fits &= leak < levels[d].room
                harm += max(leak - levels[d].slack, 0.0) * levels[d].slope
        interference = trail.heard[depth, r]
        clear = r != newest.rx and links[n].helper != newest.tx
        if fits and clear and interference < links[n].tolerance:
            option = trail.options[depth, count]
            option.link, option.adds = n, _saving(links, n, interference) - price[n] - harm
            count += 1
    return count


@inlined
def _prune(links: Array, options: Array, count: int, needed: float, best_into: Array) -> int:
    """Keep the options that could be part of adding more than `needed`. Returns how many."""
    for k in range(len(best_into)):
        best_into[k] = 0.0
    by_sender, by_receiver, sender, best = 0.0, 0.0, -1, 0.0
    for index in range(count - 1, -1, -1):
        option = options[index]
        link = links[option.link]
        if link.tx != sender:
            by_sender, sender, best = by_sender + best, link.tx, 0.0
        option.rest = min(by_sender, by_receiver)
        best = max(best, option.adds)
        if option.adds > best_into[link.rx]:
            by_receiver += option.adds - best_into[link.rx]
            best_into[link.rx] = option.adds
    most = min(by_sender + best, by_receiver)
    kept = 0
    for index in range(count):
        option = options[index]
        if most + min(option.adds, 0.0) > needed:
            place = options[kept]
            place.link, place.adds, place.rest = option.link, option.adds, option.rest
            kept += 1
    return kept


@inlined
def _jumps_its_twin(links: Array, levels: Array, depth: int, n: int) -> bool:
    """Whether link n would only repeat, on another port, a group that is found anyway."""
    twin = links[n].twin
    for d in range(1, depth + 1 if twin >= 0 else 0):
        if links[levels[d].member].rx == twin:
            return False
    return bool(twin >= 0)


@kernel
def find_groups(
    links: Array,
    price: Array,
    gain: Array,
    threshold: float,
    keep_best: bool,
    patience: int,
    budget: int,
    trail: Trail,
    harvest: Harvest,
) -> tuple[int, int, bool]:
    """Find groups whose value, less their members' `price`, exceeds `threshold`.

    When the harvest is full the search gives up or, with `keep_best`, replaces its poorest group.
    It also gives up after `budget` steps, or after `patience` steps if it has found anything.
    Returns the groups found, the steps taken and whether the search was complete.
    """
    levels, capacity = trail.levels, len(harvest.profit)
    for n in range(len(links)):
        option = trail.options[0, n]
        option.link, option.adds = n, _saving(links, n, 0.0) - price[n]
    root = levels[0]
    root.options = _prune(links, trail.options[0], len(links), threshold, trail.best_into)
    root.next, root.value = 0, 0.0
    depth, found, poorest, steps, visits = 0, 0, 0, len(links), 0
    while depth >= 0:
        level = levels[depth]
        if level.next == level.options:
            depth -= 1
            continue
        option = trail.options[depth, level.next]
        level.next += 1
        if level.value + option.adds + option.rest <= threshold:
            continue
        if _jumps_its_twin(links, levels, depth, option.link):
            continue
        if steps > (min(patience, budget) if found else budget):
            return found, steps, False
        visits += 1
        if visits % 256 == 0:
            check_signals()
        depth += 1
        _enter(links, price, gain, trail, depth, option.link)
        child = levels[depth]
        if child.value > threshold:
            if found == capacity and not keep_best:
                return found, steps, False
            row = found if found < capacity else poorest
            found = min(found + 1, capacity)
            harvest.profit[row] = child.value
            for d in range(harvest.members.shape[1]):
                harvest.members[row, d] = levels[d + 1].member if d < depth else -1
            if keep_best and found == capacity:
                for other in range(capacity):
                    if harvest.profit[other] < harvest.profit[poorest]:
                        poorest = other
                threshold = harvest.profit[poorest]
        child.next = child.options = 0
        steps += 10 + level.options - level.next
        if depth < harvest.members.shape[1]:
            count = _list_options(links, price, gain, trail, depth)
            needed = threshold - child.value
            child.options = _prune(links, trail.options[depth], count, needed, trail.best_into)
    return found, steps, True
