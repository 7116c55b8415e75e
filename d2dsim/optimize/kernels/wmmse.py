"""Signal design for fixed links: weighted MMSE, with a guarded step.

With `overhead` = DELAY it is Algorithm 2 of the paper and minimises Σ I/R. Otherwise it minimises
the radio energy Σ I (p + overhead)/R. Rates are in nats.

The SNR gap weakens each link's own channel and not its interference, so every SINR here is already
divided by it. Under either objective a link stops at the power that reaches the cap on its rate.
"""

import math
from typing import Any

from d2dsim.optimize.kernels.budget import LEAST_SHIFT, find_shift, fit_budget
from d2dsim.optimize.kernels.ceiling import (
    FREE,
    NEAR,
    POWER_PASSES,
    WEIGHT_PASSES,
    adopt_weights,
    aim,
    level,
    reweigh,
)
from d2dsim.optimize.kernels.filters import (
    describe_pair,
    reach,
    solve_tridiagonal,
    tridiagonalize,
)
from d2dsim.optimize.kernels.jit import check_signals, inlined, kernel
from d2dsim.optimize.kernels.layout import (
    BACK,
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
from d2dsim.optimize.kernels.progress import (
    DELAY,
    TOLERANCE,
    Measure,
    cost_of,
    is_hopeless,
    is_settled,
    with_weight,
)
from d2dsim.optimize.kernels.simd import combine, index, inner, matrix_at, mix, narrow, scale

# Power that only breaks a tie between equal delays need not be settled as finely.
TIE_TOLERANCE = 3e-2
ITERATIONS = 100
# A link whose signal-to-noise ratio cannot exceed this is dead, and gets no power.
DEAD = 1e-30
# A step of so few links is too brief to look for Ctrl-C in each.
_FEW_LINKS = 8


@inlined
def _enlist(
    channels: ScaledChannels,
    table: Array,
    count: int,
    bits: Array,
    cap: Array,
    signals: Signals,
    work: Scratch,
) -> int:
    """Enter the links that can carry something, with their starting beams. Returns how many."""
    live, least, dead = 0, math.inf, DEAD * channels.snr_gap
    for row in range(count):
        t, r = index(table[TX, row]), index(table[RX, row])
        layer = layer_of(channels.starts[FORWARD], table[SUBCHANNEL, row])
        tx_antennas, rx_antennas = channels.antennas[TX, t], channels.antennas[RX, r]
        beam = narrow(signals.beamformer[t], tx_antennas)
        power = min(signals.power[t], cap[t])
        heard = narrow(work.interferers[0], rx_antennas)
        multiply(heard, channels, FORWARD, layer, t, r, beam)
        if power * inner(heard, heard).real <= dead:
            start = channels.starts[BACK, layer, t, r]
            columns = matrix_at(channels.memory, start, rx_antennas, tx_antennas)
            # No iteration leaves a start that is not heard at all, so start elsewhere.
            power, strongest = min(cap[t], 1.0 / count), 0.0
            for i in range(len(columns)):
                strength = inner(columns[i], columns[i]).real
                if strength > strongest and power * strength > dead:
                    strongest = strength
                    scale(beam, 1.0 / math.sqrt(strength), columns[i])
            if strongest == 0.0:
                signals.power[t] = 0.0
                continue
        link = work.links[live]
        link.row, link.tx, link.rx, link.demand, link.cap = row, t, r, bits[t], cap[t]
        link.layer, link.hold, link.share = layer, FREE, 1.0
        link.tx_antennas, link.rx_antennas = tx_antennas, rx_antennas
        scale(narrow(work.trial[live], link.tx_antennas), math.sqrt(power), beam)
        if 0.0 < bits[t] < least:
            least = bits[t]
        live += 1
    for n in range(live):
        link = work.links[n]
        # A link with nothing to send counts as the least busy one, so that its beams are usable.
        link.demand = max(link.demand / least, 1.0)
        link.peers = 0
        for m in range(live):
            if m != n and table[SUBCHANNEL, work.links[m].row] == table[SUBCHANNEL, link.row]:
                work.peers[n, link.peers] = m
                link.peers += 1
    return live


@inlined
def _listen(channels: ScaledChannels, weakening: float, work: Scratch, live: int) -> None:
    """Give every receiver its best combiner for the trial beams, and note its SINR."""
    for n in range(live):
        link, basis = work.links[n], work.basis[n]
        layer, r, out = link.layer, link.rx, narrow(work.listening[n], link.rx_antennas)
        wanted = narrow(basis[0], link.rx_antennas)
        multiply(wanted, channels, FORWARD, layer, link.tx, r, work.trial[n])
        if weakening < 1.0:
            scale(wanted, weakening, wanted)
        link.own = inner(wanted, wanted).real
        for k in range(link.peers):
            m = index(work.peers[n, k])
            multiply(
                work.interferers[k], channels, FORWARD, layer, work.links[m].tx, r, work.trial[m]
            )
        if link.peers == 0:
            link.sinr = link.own
            scale(out, 1.0, wanted)
        elif link.peers == 1:
            describe_pair(link, wanted, narrow(work.interferers[0], link.rx_antennas))
            inverse = 1.0 / (1.0 + link.other)
            link.sinr = (link.own + link.spread) * inverse
            mix(out, 1.0, wanted, link.overlap * -inverse, work.interferers[0])
        else:
            entries = work.tridiagonal[n]
            tridiagonalize(link, link.rx_antennas, work.interferers, basis, entries, work.weights)
            solve_tridiagonal(link.depth, entries, 1.0, 0.0, work.pivots, work.weights)
            link.sinr = link.own * work.pivots[0]
            combine(out, basis, work.weights, link.depth)
            scale(out, math.sqrt(link.own), out)


@inlined
def _accept(work: Scratch, live: int, overhead: float, ceiling: float) -> tuple[Measure, float]:
    """Keep the trial beams and weigh their errors.

    Returns the measure of convergence, and Σ weight ‖combiner‖², which is the multiplier of the
    budget once Algorithm 2 has converged.
    """
    measure, usual_shift = (0.0, 1.0), 0.0
    for n in range(live):
        link = work.links[n]
        link.kept_nats = link.nats
        inverse = 1.0 / link.nats
        weight = (1.0 + min(link.sinr, ceiling)) * inverse * inverse
        measure = with_weight(measure, weight)
        if link.sinr < NEAR * ceiling:
            link.share = 1.0
        link.next_share = link.share
        weight *= link.demand * link.share
        link.price = 0.0
        if overhead != DELAY:
            weight *= link.power + overhead
            link.price = link.demand * inverse
        link.root_weight = math.sqrt(weight)
        weighted = narrow(work.weighted[n], link.rx_antennas)
        scale(narrow(work.beam[n], link.tx_antennas), 1.0, work.trial[n])
        scale(weighted, link.root_weight / (1.0 + link.sinr), work.listening[n])
        usual_shift += inner(weighted, weighted).real
    return measure, usual_shift


@inlined
def _list_targets_and_victims(
    channels: ScaledChannels, weakening: float, work: Scratch, live: int
) -> None:
    """Describe, for each sender, whom its beam should reach and whom it should spare."""
    for n in range(live):
        link, basis = work.links[n], work.basis[n]
        layer, t, antennas = link.layer, link.tx, link.tx_antennas
        wanted = narrow(basis[0], antennas)
        multiply(wanted, channels, BACK, layer, t, link.rx, work.weighted[n])
        if weakening < 1.0:
            scale(wanted, weakening, wanted)
        link.own = inner(wanted, wanted).real
        spared = basis[1:] if link.peers == 1 else work.interferers
        for k in range(link.peers):
            m = index(work.peers[n, k])
            multiply(spared[k], channels, BACK, layer, t, work.links[m].rx, work.weighted[m])
        if link.peers == 1:
            describe_pair(link, wanted, narrow(basis[1], antennas))
        elif link.peers > 1:
            tridiagonalize(
                link, antennas, work.interferers, basis, work.tridiagonal[n], work.weights
            )


@inlined
def _price_power(work: Scratch, live: int, shift: float, ceiling: float) -> None:
    """Note what power costs each link, and its appetite: what a watt gains over what it costs."""
    for n in range(live):
        link = work.links[n]
        own_shift = shift
        if link.cap < 1.0:
            own_shift = find_shift(work, n, n + 1, shift, shift, True)
        link.shift = link.price + own_shift
        if ceiling < math.inf:
            wanted = reach(link, work.tridiagonal[n], link.shift, work.pivots, work.weights)
            link.appetite = wanted / link.sinr


@inlined
def _steer(link: Any, work: Scratch, n: int, shift: float) -> None:
    """Write link n's best beamformer, when power costs `shift`, to its target."""
    basis, out = work.basis[n], narrow(work.target[n], link.tx_antennas)
    if link.peers == 0:
        scale(out, link.root_weight / (link.own + shift), basis[0])
    elif link.peers == 1:
        gain = link.root_weight / (link.spread + shift * (link.own + link.other + shift))
        mix(out, gain * (link.other + shift), basis[0], link.overlap * -gain, basis[1])
    else:
        entries = work.tridiagonal[n]
        solve_tridiagonal(link.depth, entries, shift, link.own, work.pivots, work.weights)
        combine(out, basis, work.weights, link.depth)
        scale(out, link.root_weight * math.sqrt(link.own), out)


@inlined
def _iterate(
    channels: ScaledChannels, work: Scratch, live: int, overhead: float, iterations: int
) -> int:
    """Go from `work.trial` to the `beam` and `weighted` of the last step. Returns the steps."""
    cost, measure, shift_ratio = math.inf, (math.inf, 1.0), 1.0 if overhead == DELAY else 0.0
    weakening, capped = 1.0 / math.sqrt(channels.snr_gap), channels.most_nats < math.inf
    ceiling, power_passes = (
        (math.expm1(channels.most_nats), POWER_PASSES) if capped else (math.inf, 0)
    )
    steps, halvings = -1, 0
    while live > 0:
        if live > _FEW_LINKS or steps % 32 == 31:
            check_signals()
        for turn in range(power_passes + 1):
            fit_budget(work.links, work.trial, live, overhead == DELAY and turn == 0, steps < 0)
            _listen(channels, weakening, work, live)
            if turn == power_passes or not level(
                work.links, work.trial, live, ceiling, halvings == 0
            ):
                break
        trial_cost, enough = cost_of(work.links, live, overhead, channels.most_nats)
        if steps >= 0 and not trial_cost < cost:
            halvings += 1
            if is_hopeless(halvings, trial_cost, cost):
                break
            share = 1.0 / (1 << halvings)
            for n in range(live):
                trial = narrow(work.trial[n], work.links[n].tx_antennas)
                mix(trial, 1.0 - share, work.beam[n], share, work.target[n])
            continue
        last_cost, last_measure, cost, halvings = cost, measure, trial_cost, 0
        measure, usual_shift = _accept(work, live, overhead, ceiling)
        steps += 1
        flat = last_cost - cost < (TIE_TOLERANCE if enough > 0.0 else TOLERANCE) * cost
        if steps == iterations or (
            flat and (overhead != DELAY or is_settled(measure, last_measure))
        ):
            break

        least = LEAST_SHIFT * usual_shift if overhead == DELAY else 0.0
        if enough > 0.0:  # the budget no longer sets the price of power
            least = usual_shift / enough
        shift = max(shift_ratio * usual_shift, least)
        for turn in range(WEIGHT_PASSES + 1):
            _list_targets_and_victims(channels, weakening, work, live)
            shift = find_shift(work, 0, live, least, shift, False)
            _price_power(work, live, shift, ceiling)
            if not (capped and reweigh(work, live, ceiling)) or turn == WEIGHT_PASSES:
                break
            adopt_weights(work, live)
        shift_ratio = shift / usual_shift
        for n in range(live):
            link = work.links[n]
            _steer(link, work, n, link.shift)
            if capped:
                aim(link, narrow(work.target[n], link.tx_antennas), ceiling, channels.most_nats)
            scale(narrow(work.trial[n], link.tx_antennas), 1.0, work.target[n])
    return steps


@kernel
def design(
    channels: ScaledChannels,
    table: Array,
    count: int,
    bits: Array,
    cap: Array,
    overhead: float,
    iterations: int,
    signals: Signals,
    nats: Array,
    work: Scratch,
) -> int:
    """Improve `signals` for the first `count` links of `table`, and write their rates to `nats`.

    `bits` and `cap` have a row for each sender. Returns the number of steps taken.
    """
    for row in range(count):
        nats[row] = 0.0
    live = _enlist(channels, table, count, bits, cap, signals, work)
    steps = _iterate(channels, work, live, overhead, iterations)
    for n in range(live):
        link = work.links[n]
        nats[link.row] = link.kept_nats
        beam = narrow(work.beam[n], link.tx_antennas)
        weighted = narrow(work.weighted[n], link.rx_antennas)
        power = inner(beam, beam).real
        signals.power[link.tx] = min(power, link.cap)
        scale(narrow(signals.beamformer[link.tx], link.tx_antennas), 1.0 / math.sqrt(power), beam)
        length = math.sqrt(inner(weighted, weighted).real)
        if 0.0 < length < math.inf:
            scale(narrow(signals.combiner[link.rx], link.rx_antennas), 1.0 / length, weighted)
    return max(steps, 0)
