"""The best that one link can do when nothing disturbs it: its top singular mode and best power."""

import math

from d2dsim.optimize.kernels.filters import tridiagonalize
from d2dsim.optimize.kernels.jit import check_signals, inlined, kernel
from d2dsim.optimize.kernels.layout import Array, Scratch, Signals
from d2dsim.optimize.kernels.rates import nats_of
from d2dsim.optimize.kernels.simd import combine, inner, narrow, scale

# A link whose signal-to-noise ratio cannot exceed this carries nothing.
_FAINTEST = 1e-100


@inlined
def _top_eigenvalue(depth: int, entries: Array, pivots: Array) -> float:
    """Newton's method on the characteristic polynomial, which falls to it from above.

    Leaves the inverse pivots of (x I - T), for an x just above the result.
    """
    x, above = 0.0, 0.0
    for k in range(depth):
        x, above = max(x, entries[k, 0] + entries[k, 1] + above), entries[k, 1]
    for _ in range(100 * depth):
        lifted, inverse, slope, total = x * (1 + 1e-13), 0.0, 0.0, 0.0
        for k in range(depth - 1, -1, -1):
            coupling = entries[k, 1] ** 2 * inverse
            slope = 1.0 + coupling * inverse * slope
            inverse = 1.0 / (lifted - entries[k, 0] - coupling)
            pivots[k] = inverse
            total += slope * inverse
        x = lifted - 1.0 / total
        if not total * x < 1e11:
            break
    return x


@inlined
def _invert(depth: int, entries: Array, pivots: Array, factor: float, vector: Array) -> None:
    """Multiply a real `vector` by `factor` (x I - T)⁻¹, from the pivots of `_top_eigenvalue`."""
    for k in range(depth - 2, -1, -1):
        vector[k] += entries[k, 1] * pivots[k + 1] * vector[k + 1].real
    carried = 0.0
    for k in range(depth):
        carried = (carried + factor * vector[k].real) * pivots[k]
        vector[k] = carried
        carried *= entries[k, 1]


@inlined
def _top_mode(
    matrix: Array, sent: int, heard: int, amplitude: float, passes: int, work: Scratch, beam: Array
) -> float:
    """The largest squared singular value of `amplitude * matrix`; its right vector goes to `beam`.

    Only `heard` rows and `sent` columns count. `work` needs room for `heard` links. The vector is
    right to nine digits after one of the `passes`, and to rounding after two.
    """
    rows, total = narrow(work.interferers, sent), 0.0
    for i in range(heard):
        scale(rows[i], 0.0, beam)
        for j in range(sent):
            rows[i, j] = complex(amplitude * matrix[i, j].real, -amplitude * matrix[i, j].imag)
        total += inner(rows[i], rows[i]).real
    link, basis, entries = work.links[0], narrow(work.basis[0], sent), work.tridiagonal[0]
    link.peers, best = heard, 0.0
    for start in range(heard):
        link.own = inner(rows[start], rows[start]).real
        if link.own < _FAINTEST:
            continue
        scale(basis[0], 1.0, rows[start])
        tridiagonalize(link, sent, work.interferers, work.basis[0], entries, work.weights)
        top = _top_eigenvalue(link.depth, entries, work.pivots)
        unseen = total
        for k in range(link.depth):
            unseen -= entries[k, 0]
            work.weights[k] = 0.0 if k else 1.0
        for _ in range(passes):
            _invert(link.depth, entries, work.pivots, top, work.weights)
        if top > best:
            best = top
            combine(beam, basis, work.weights, link.depth)
            scale(beam, 1.0 / math.sqrt(inner(beam, beam).real), beam)
        # A start can miss the top mode of a structured matrix, but not if too little is left.
        if unseen <= best:
            break
    return best


@inlined
def _match(combiner: Array, beam: Array, sent: int, heard: int, work: Scratch) -> None:
    """Write the unit combiner that goes with the `beam` that `_top_mode` has just found."""
    for i in range(heard):
        combiner[i] = inner(narrow(work.interferers[i], sent), beam)
    scale(combiner, 1.0 / math.sqrt(inner(combiner, combiner).real), combiner)


@inlined
def _cheapest_power(gain: float, overhead: float, limit: float) -> float:
    """The power up to `limit` that minimises (p + overhead)/ln(1 + p gain), for overhead > 0.

    At the minimum the rate u = ln(1 + p gain) solves (u - 1) eᵘ + 1 = overhead × gain.
    """
    product = overhead * gain
    # The left side is convex, so Newton's method falls monotonically from this overestimate.
    nats = min(math.sqrt(2.0 * product), 1.0 + math.log1p(product))
    while nats > 1e-7:  # below that the estimate is the answer
        fall = math.expm1(-nats)
        step = (nats + fall - product * (math.exp(-nats) if nats > 5 else 1.0 + fall)) / nats
        nats -= step
        if not step > 1e-5 * nats:
            break
    return min(math.expm1(nats) / gain, limit)


@kernel
def survey(
    layers: Array,
    antennas: Array,
    amplitude: float,
    senders: Array,
    receivers: Array,
    limit: Array,
    overhead: float,
    most_nats: float,
    cost: Array,
    signals: Signals,
    work: Scratch,
) -> None:
    """Write the least (p + overhead)/nats to cost[layer, pair], and signals that reach it.

    `amplitude` includes the SNR gap, and `limit` is each node's greatest power. With no overhead
    the cost is an infimum, and the power written is the limit. `signals` has a row for each entry
    of `cost`, or a single row if they are not wanted.
    """
    ceiling = math.expm1(most_nats)
    for entry in range(cost.size):
        check_signals()
        layer, n = entry // len(senders), entry % len(senders)
        row, power = min(entry, len(signals.power) - 1), limit[senders[n]]
        matrix = layers[layer, senders[n], receivers[n]]
        sent, heard = antennas[senders[n]], antennas[receivers[n]]
        beam, combiner = narrow(signals.beamformer[row], sent), narrow(signals.combiner[row], heard)
        beam[0] = combiner[0] = 1.0
        gain = _top_mode(matrix, sent, heard, amplitude, 1, work, beam)
        if gain * power < _FAINTEST:
            cost[layer, n], signals.power[row] = math.inf, 0.0
            continue
        cost[layer, n] = 1.0 / gain
        if overhead > 0.0:
            power = _cheapest_power(gain, overhead, min(power, ceiling / gain))
            cost[layer, n] = (power + overhead) / nats_of(power * gain, 1.0, most_nats)
        signals.power[row] = power
        if len(signals.power) == cost.size:
            _match(combiner, beam, sent, heard, work)


@kernel
def top_modes(
    matrices: Array,
    antennas: Array,
    amplitude: float,
    senders: Array,
    receivers: Array,
    gain: Array,
    beams: Array,
    work: Scratch,
) -> None:
    """Write the largest squared singular value of each `amplitude * matrices[layer, pair]`.

    It goes to gain[layer, pair]. The last pair's beamformer and combiner go to beams[0, layer] and
    beams[1, layer], which are padded and start as zeros.
    """
    for n in range(len(senders)):
        check_signals()
        sent, heard = max(antennas[senders[n]], 1), max(antennas[receivers[n]], 1)
        for layer in range(len(gain)):
            beam, combiner = narrow(beams[0, layer], sent), narrow(beams[1, layer], heard)
            beam[0] = combiner[0] = 1.0
            gain[layer, n] = _top_mode(matrices[layer, n], sent, heard, amplitude, 2, work, beam)
            if n == len(senders) - 1 and gain[layer, n] > 0.0:
                _match(combiner, beam, sent, heard, work)
