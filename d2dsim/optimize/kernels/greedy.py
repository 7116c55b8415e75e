"""Algorithm 1 of the paper, and its alternation with signal design over many starts.

Receivers are P ports, each with its own combiner; port k < K is node k's first. A link takes one
port of its helper and all of its sender's.
"""

import math
from typing import NamedTuple

from d2dsim.optimize.kernels.jit import inlined, kernel
from d2dsim.optimize.kernels.layout import (
    FORWARD,
    RX,
    SUBCHANNEL,
    TX,
    Array,
    ScaledChannels,
    Scratch,
    Signals,
    layer_of,
    multiply,
)
from d2dsim.optimize.kernels.rates import nats_of
from d2dsim.optimize.kernels.simd import index, inner, narrow, scale
from d2dsim.optimize.kernels.wmmse import DELAY, ITERATIONS, design

ROUNDS = 10
# A gain that has not been needed since its beams last changed.
UNKNOWN = -1.0
# Keeps a bound on a saving above the saving itself, whatever the rounding.
_ROUNDED_DOWN = 1 - 1e-14


class LinkCosts(NamedTuple):
    """What allocation chooses from. A link saves worth - airtime (p + circuit)/nats joules."""

    worth: Array  # (K, P) the problem's `link_saving`; 0 for a pair that is no candidate
    airtime: Array  # (K,) joules to send a node's bits with the whole budget at one nat
    circuit: float  # as a share of the budget
    pins: Array  # (pins, 2) senders and ports
    subchannels: int
    most_links: int
    snr_gap: float
    most_nats: float
    ports: Array  # (P,) the node of each


@kernel
def fill_costs(
    bits: Array,
    work: Array,
    joules_per_bit: Array,
    candidates: Array,
    ports: Array,
    airtime_a_bit: float,
    worth: Array,
    airtime: Array,
) -> None:
    """Write the `worth`, before any `link_energy`, and the `airtime` of `LinkCosts`."""
    for t in range(len(work)):
        airtime[t] = bits[t] * airtime_a_bit
        for port in range(len(ports)):
            r = ports[port]
            saving = (joules_per_bit[t] - joules_per_bit[r]) * work[t]
            worth[t, port] = saving if candidates[t, r] else 0.0


@inlined
def _gain(
    channels: ScaledChannels, layer: int, t: int, r: int, signals: Signals, first: int, heard: Array
) -> float:
    multiply(heard, channels, FORWARD, layer, t, r, signals.beamformer[first + t])
    amplitude = inner(narrow(signals.combiner[first + r], channels.antennas[RX, r]), heard)
    return signals.power[first + t] * (amplitude.real**2 + amplitude.imag**2)


@kernel
def measure_gains(channels: ScaledChannels, signals: Signals, heard: Array, gain: Array) -> None:
    """gain[layer, t, r] is the power that r's combiner takes in from t, over the noise.

    `signals` has a row for each receiver, or one for each layer and receiver.
    """
    receivers = gain.shape[2]
    for layer in range(len(gain)):
        first = layer * receivers if len(signals.power) > receivers else 0
        for t in range(gain.shape[1]):
            for r in range(receivers):
                gain[layer, t, r] = _gain(channels, layer, t, r, signals, first, heard)


@inlined
def _need(
    channels: ScaledChannels, signals: Signals, room: Array, gain: Array, t: int, r: int
) -> None:
    """Measure the gains from t to r, unless they are known. Most pairs never come to this."""
    for layer in range(len(gain) if gain[0, t, r] == UNKNOWN else 0):
        gain[layer, t, r] = _gain(channels, layer, t, r, signals, 0, room)


@inlined
def next_subchannel(placed: int, subchannels: int, harm: Array, column: int) -> int:
    """An empty subchannel while there is one, and then the one of least `harm[:, column]`."""
    if placed < subchannels:
        return placed
    chosen = 0
    for s in range(subchannels):
        if harm[s, column] < harm[chosen, column]:
            chosen = s
    return chosen


@inlined
def _clearest(gain: Array, heard: Array, t: int, r: int) -> tuple[float, int]:
    """The best SINR from t to r over the layers, under `heard[layer]`, and its layer."""
    best, chosen = gain[0, t, r] / (1.0 + heard[0, r]), 0
    for layer in range(1, len(gain)):
        sinr = gain[layer, t, r] / (1.0 + heard[layer, r])
        if sinr > best:
            best, chosen = sinr, layer
    return best, chosen


@kernel
def allocate_greedily(
    link_costs: LinkCosts,
    most_links: int,
    channels: ScaledChannels,
    signals: Signals,
    gain: Array,
    table: Array,
    space: Array,
    room: Array,
) -> int:
    """Fill `table` with the pins, then with the best remaining pair, while one saves energy.

    An entry of `gain[0]` may be `UNKNOWN`. `space` is (K + subchannels + 3, P) floats, and `room`
    a padded beam. Returns the number of links.
    """
    nodes, ports, subchannels = gain.shape[1], link_costs.ports, link_costs.subchannels
    # Interference only grows, so a pair's last saving bounds its next one.
    bound, heard, quietest, taken = space, space[nodes:], space[-2], space[-1]
    hopeful = space[-3]
    # Of subchannels that share a layer, only the quietest at each node can be the best.
    rivals = heard if len(gain) > 1 else space[len(space) - 2 :]
    for r in range(len(ports)):
        quietest[r] = taken[r] = 0.0
        for t in range(nodes):
            bound[t, r] = link_costs.worth[t, r]
        for s in range(subchannels):
            heard[s, r] = 0.0
    unheard = 0
    for count in range(most_links):
        if count < len(link_costs.pins):
            tx, rx = link_costs.pins[count, 0], link_costs.pins[count, 1]
            _need(channels, signals, room, gain, tx, rx)
        else:
            tx, rx, best = -1, -1, 0.0
            for t in range(nodes):
                if taken[t]:
                    continue
                radio = link_costs.airtime[t] * (signals.power[t] + link_costs.circuit)
                # Listed without a branch, since the processor could not foresee it.
                listed = 0
                for r in range(len(ports)):
                    hopeful[index(listed)] = r
                    listed += bound[t, r] > best
                # In a loop of their own, the measurements do not wait for each other.
                for n in range(listed):
                    _need(channels, signals, room, gain, t, index(int(hopeful[n])))
                for n in range(listed):
                    r = index(int(hopeful[n]))
                    sinr, _ = _clearest(gain, rivals, t, r)
                    # ln(1 + x) ≤ x (6 + x)/(6 + 4x) spares most pairs the logarithm.
                    least = radio * _ROUNDED_DOWN * (6.0 + 4.0 * sinr) / (sinr * (6.0 + sinr))
                    bound[t, r] = link_costs.worth[t, r] - least
                    if bound[t, r] > best:
                        nats = nats_of(sinr, link_costs.snr_gap, link_costs.most_nats)
                        bound[t, r] = link_costs.worth[t, r] - radio / nats
                        if bound[t, r] > best:
                            tx, rx, best = t, r, bound[t, r]
            if tx < 0:
                return count
        tx, rx = index(tx), index(rx)
        if len(gain) > 1:
            _, chosen = _clearest(gain, heard, tx, rx)
        else:
            chosen = next_subchannel(count, subchannels, heard, rx)
        table[TX, count], table[RX, count], table[SUBCHANNEL, count] = tx, rx, chosen
        helper = index(ports[rx])
        taken[tx] = taken[helper] = 1.0
        for k in range(len(ports)):
            bound[tx, k] = bound[helper, k] = 0.0
            for t in range(nodes if k == rx or ports[k] == tx else 0):
                bound[t, k] = 0.0
        if len(gain) == 1 and count + 1 < subchannels:
            continue  # the next link gets an empty subchannel, whatever it would hear on these
        for k in range(len(ports)):
            wanted = count + 1 < len(link_costs.pins)
            for t in range(nodes):
                wanted |= bound[t, k] > 0.0
            if not wanted:  # what it hears no longer matters
                continue
            for n in range(unheard, count + 1):
                t, own = index(table[TX, n]), index(table[SUBCHANNEL, n])
                _need(channels, signals, room, gain, t, k)
                heard[own, k] += gain[layer_of(gain, own), t, k]
            quietest[k] = heard[0, k]
            for s in range(1, subchannels):
                quietest[k] = min(quietest[k], heard[s, k])
        unheard = count + 1
    return most_links


@inlined
def _repeats(table: Array, count: int, ports: Array, seen: Array, rounds: int, alike: bool) -> bool:
    """Note this allocation, and say if it came before. Subchannels that are `alike` may swap."""
    nodes = seen.shape[1]
    for k in range(nodes):
        seen[rounds, k] = -1
    for n in range(count):
        leader = table[TX, n]
        for m in range(count):
            if table[SUBCHANNEL, m] == table[SUBCHANNEL, n]:
                leader = min(leader, table[TX, m])
        name = leader if alike else table[SUBCHANNEL, n]
        seen[rounds, table[TX, n]] = name * nodes + ports[table[RX, n]]
    for earlier in range(rounds):
        same = True
        for k in range(nodes):
            same &= seen[earlier, k] == seen[rounds, k]
        if same:
            return True
    return False


@inlined
def _take_units(draws: Array, first: int, antennas: Array, rows: Array, count: int) -> int:
    """Write the next draws to `count` rows at unit length. Returns where the others begin."""
    for k in range(count):
        for i in range(antennas[k]):
            rows[k, i] = draws[index(first + i)]
        first += antennas[k]
    # A block cannot be read at once just after its numbers were written one by one.
    for k in range(count):
        beam = narrow(rows[k], antennas[k])
        scale(beam, 1.0 / math.sqrt(inner(beam, beam).real), beam)
    return first


@inlined
def _begin(draws: Array, antennas: Array, cap: Array, signals: Signals) -> None:
    nodes = len(cap)
    for k in range(nodes):
        signals.power[k] = min(1.0 / max(1, nodes // 2), cap[k])
    used = _take_units(draws, 0, antennas[TX], signals.beamformer, nodes)
    _take_units(draws, used, antennas[RX], signals.combiner, len(signals.combiner))


@kernel
def alternate(
    channels: ScaledChannels,
    link_costs: LinkCosts,
    bits: Array,
    cap: Array,
    draws: Array,
    signals: Signals,
    best: Signals,
    best_table: Array,
    table: Array,
    seen: Array,
    budget: float,
    gain: Array,
    space: Array,
    costs: Array,
    work: Scratch,
) -> int:
    """Run greedy-wmmse from each row of `draws`: Gaussian beamformers, then combiners.

    costs[1 + start, round] gets the energy less that of the pins' computing, or infinity for a
    round not run, and costs[0, 0] the same for the pins alone. The best plan goes to `best_table`
    and, a row a link, to `best`, with unpadded beams and powers out of `budget` watts.
    `gain` is (layers, K, P) and `space` (K + subchannels + 4, P). Returns its number of links.
    """
    nats, greedy_space = space[0], space[1:]
    best_cost, best_count = math.inf, 0
    for start in range(len(costs)):
        for turn in range(ROUNDS):
            costs[start, turn] = math.inf
        most_links = link_costs.most_links if start else len(link_costs.pins)
        if most_links:
            _begin(draws[max(start - 1, 0)], channels.antennas, cap, signals)
        for t in range(gain.shape[1]):
            for r in range(gain.shape[2]):
                gain[0, t, r] = UNKNOWN
        for turn in range(ROUNDS if start else 1):
            count = allocate_greedily(
                link_costs,
                most_links,
                channels,
                signals,
                gain,
                table,
                greedy_space,
                work.interferers[0],
            )
            if _repeats(table, count, link_costs.ports, seen, turn, len(gain) == 1):
                break
            design(channels, table, count, bits, cap, DELAY, ITERATIONS, signals, nats, work)
            cost = 0.0
            for n in range(count):
                t, r = index(table[TX, n]), index(table[RX, n])
                for port in range(gain.shape[2]):
                    gain[0, t, port] = UNKNOWN
                for sender in range(gain.shape[1]):
                    gain[0, sender, r] = UNKNOWN
                cost -= link_costs.worth[t, r]
                if nats[n] > 0.0:  # a dead pin spoils every plan alike
                    cost += (
                        link_costs.airtime[t] * (signals.power[t] + link_costs.circuit) / nats[n]
                    )
            costs[start, turn] = cost
            if cost < best_cost or start == 0:
                best_cost, best_count = cost, count
                for n in range(count):
                    t, port = table[TX, n], table[RX, n]
                    best_table[TX, n], best_table[RX, n] = t, link_costs.ports[port]
                    best_table[SUBCHANNEL, n] = table[SUBCHANNEL, n]
                    best.power[n] = signals.power[t] * budget
                    for i in range(best.beamformer.shape[1]):
                        best.beamformer[n, i] = signals.beamformer[t, i]
                        best.combiner[n, i] = signals.combiner[port, i]
    return best_count


@kernel
def spread(gain: Array, bits: Array, subchannels: int, band: Array, coupling: Array) -> None:
    """Busiest link first, give each the subchannel whose links it disturbs, and suffers, least.

    gain[layer, m, n] is what link n's receiver takes in from link m's sender, over the noise.
    `coupling`, (subchannels, links), starts as what a link loses on each even when it is alone.
    """
    links = len(bits)
    for n in range(links):
        band[n] = -1
    for rank in range(links):
        busiest = -1
        for n in range(links):
            if band[n] < 0 and (busiest < 0 or bits[n] > bits[busiest]):
                busiest = n
        # An empty subchannel is sure to be best only if all are alike.
        placed = rank if len(gain) == 1 else subchannels
        chosen = band[busiest] = next_subchannel(placed, subchannels, coupling, busiest)
        heard = gain[layer_of(gain, chosen)]
        for n in range(links):
            suffered = bits[busiest] * math.log1p(heard[n, busiest])
            coupling[chosen, n] += suffered + bits[n] * math.log1p(heard[busiest, n])
