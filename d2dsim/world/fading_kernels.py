"""Compiled loops for fading. Phases are in cycles, and `pairs` holds tx * K + rx.

None uses `fastmath`: with it, freshly compiled and cached code add in different orders, and a
resumed run no longer repeats an uninterrupted one.
"""

import math

import numpy as np
from numba import njit

from d2dsim.world.arrays import Complexes, Floats, Indices

SINUSOIDS = 16
_NORM = SINUSOIDS**-0.5
_HALF = SINUSOIDS // 2


@njit(cache=True, inline="always")
def _unit_phasor(cycles: float) -> tuple[float, float]:
    """cos and sin of 2π·cycles to 1e-15, by polynomials, which vectorise where libm does not."""
    x = (cycles - np.rint(cycles)) * (math.pi / 2)
    q = x * x
    sin = -1 / 1307674368000 * q + 1 / 6227020800
    sin = ((sin * q - 1 / 39916800) * q + 1 / 362880) * q - 1 / 5040
    sin = (((sin * q + 1 / 120) * q - 1 / 6) * q + 1) * x
    cos = (1 / 20922789888000 * q - 1 / 87178291200) * q + 1 / 479001600
    cos = ((cos * q - 1 / 3628800) * q + 1 / 40320) * q - 1 / 720
    cos = ((cos * q + 1 / 24) * q - 1 / 2) * q + 1
    cos, sin = (cos - sin) * (cos + sin), 2 * sin * cos
    return (cos - sin) * (cos + sin), 2 * sin * cos


@njit(cache=True)
def _phasors(phase: Floats, frequency: Floats, time: float, real: Floats, imag: Floats) -> None:
    for i in range(len(phase)):
        real[i], imag[i] = _unit_phasor(phase[i] + frequency[i] * time)


@njit(cache=True)
def jakes_entries(phase: Floats, frequency: Floats, time: float, out: Complexes) -> None:
    """Every matrix entry at one time. A row of `phase` holds each entry's sinusoids in turn."""
    real, imag = np.empty(phase.shape[1]), np.empty(phase.shape[1])
    for pair in range(len(phase)):
        _phasors(phase[pair], frequency[pair], time, real, imag)
        for entry in range(out.shape[1]):
            sum_real = sum_imag = 0.0
            for i in range(SINUSOIDS):
                sum_real += real[np.uint64(entry * SINUSOIDS + i)]
                sum_imag += imag[np.uint64(entry * SINUSOIDS + i)]
            out[pair, entry] = complex(sum_real * _NORM, sum_imag * _NORM)


@njit(cache=True)
def _weigh(weights: Complexes, real: Floats, imag: Floats) -> None:
    for entry in range(len(weights)):
        a, b = weights[entry].real * _NORM, weights[entry].imag * _NORM
        for sinusoid in range(SINUSOIDS):
            i = np.uint64(entry * SINUSOIDS + sinusoid)
            real[i], imag[i] = a * real[i] - b * imag[i], a * imag[i] + b * real[i]


@njit(cache=True, inline="always")
def _sum(values: Floats, lanes: Floats) -> float:
    """The sum of 8 × len(lanes) values, in a fixed order that vectorises."""
    width = len(lanes)
    for lane in range(width):
        partial = 0.0
        for row in range(8):
            partial += values[np.uint64(row * width + lane)]
        lanes[lane] = partial
    even = odd = 0.0
    for lane in range(width // 2):
        even += lanes[np.uint64(2 * lane)]
        odd += lanes[np.uint64(2 * lane + 1)]
    return even + odd + (lanes[width - 1] if width % 2 else 0.0)


@njit(cache=True)
def _oscillate(now: Floats, later: Floats, twice_cos: Floats, lanes: Floats, out: Floats) -> None:
    """Sum sinusoids at each step, by x(t + Δ) = 2·cos(ωΔ)·x(t) − x(t − Δ)."""
    for row in range(len(out)):
        out[row] = _sum(now, lanes)
        for i in range(len(now)):
            now[i], later[i] = later[i], twice_cos[i] * later[i] - now[i]


@njit(cache=True)
def jakes_through(
    phase: Floats,
    frequency: Floats,
    pairs: Indices,
    weights: Complexes,
    start: float,
    step: float,
    out: Complexes,
) -> None:
    """Weighted sums of entries at evenly spaced times: fold the weights in once, then step.

    Opposite arrival angles have opposite frequencies, so each two make one real oscillation in
    the real part and one in the imaginary part.
    """
    entries = weights.shape[2]
    terms, halved = entries * SINUSOIDS, entries * _HALF
    real, imag, no_phase = np.empty(terms), np.empty(terms), np.zeros(terms)
    cos, sin, twice_cos = np.empty(terms), np.empty(terms), np.empty(halved)
    now, later = np.empty((2, halved)), np.empty((2, halved))
    lanes, parts = np.empty(halved // 8), np.empty((2, len(out)))
    for column in range(len(pairs)):
        for output in range(weights.shape[1]):
            span = slice(output * terms, (output + 1) * terms)
            frequencies = frequency[pairs[column]][span]
            _phasors(phase[pairs[column]][span], frequencies, start, real, imag)
            _phasors(no_phase, frequencies, step, cos, sin)
            _weigh(weights[column, output], real, imag)
            for i in range(halved):
                one = i + i // _HALF * _HALF
                other = one + _HALF
                now[0, i], now[1, i] = real[one] + real[other], imag[one] + imag[other]
                later[0, i] = now[0, i] * cos[one] - (imag[one] - imag[other]) * sin[one]
                later[1, i] = now[1, i] * cos[one] + (real[one] - real[other]) * sin[one]
                twice_cos[i] = 2 * cos[one]
            for part in range(2):
                _oscillate(now[part], later[part], twice_cos, lanes, parts[part])
            for row in range(len(out)):
                out[row, column, output] = complex(parts[0, row], parts[1, row])


@njit(cache=True)
def moving_through(
    waves: Floats,
    pairs: Indices,
    weights: Complexes,
    times: Floats,
    tx_metres: Floats,
    rx_metres: Floats,
    out: Complexes,
) -> None:
    """As `jakes_through`, with phases that also follow the metres each end has travelled.

    `waves` stacks the phase, and cycles per second, per sender's metre and per receiver's metre.
    """
    terms = weights.shape[2] * SINUSOIDS
    real, imag, moved = np.empty(terms), np.empty(terms), np.empty(terms)
    lanes = np.empty(terms // 8)
    for column in range(len(pairs)):
        for output in range(weights.shape[1]):
            span, pair = slice(output * terms, (output + 1) * terms), pairs[column]
            phase, frequency = waves[0, pair][span], waves[1, pair][span]
            per_tx_metre, per_rx_metre = waves[2, pair][span], waves[3, pair][span]
            for row in range(len(out)):
                sent, received = tx_metres[row, column], rx_metres[row, column]
                for i in range(terms):
                    moved[i] = phase[i] + per_tx_metre[i] * sent + per_rx_metre[i] * received
                _phasors(moved, frequency, times[row], real, imag)
                _weigh(weights[column, output], real, imag)
                out[row, column, output] = complex(_sum(real, lanes), _sum(imag, lanes))


_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@njit(cache=True)
def _mix(state: np.uint64) -> np.uint64:
    """The SplitMix64 output function."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@njit(cache=True)
def gaussian_entries(key: int, draws: Indices, pairs: Indices, out: Complexes) -> None:
    """Unit complex Gaussians that are a function of (key, draw, pair, entry).

    A counter-based generator lets one pair of one block be drawn without drawing the rest.
    """
    for row in range(len(draws)):
        draw_key = _mix(np.uint64(key) + _mix(np.uint64(draws[row]) * _GOLDEN))
        for column in range(len(pairs)):
            state = _mix(draw_key + np.uint64(pairs[column]) * _GOLDEN)
            for entry in range(out.shape[2]):
                state += _GOLDEN
                radius = math.sqrt(-math.log(1 - (_mix(state) >> np.uint64(11)) * 2.0**-53))
                state += _GOLDEN
                cos, sin = _unit_phasor((_mix(state) >> np.uint64(11)) * 2.0**-53)
                out[row, column, entry] = complex(radius * cos, radius * sin)
