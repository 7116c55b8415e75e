"""Compiled loops for fading. Phases are in cycles, and `pairs` holds tx * K + rx."""

import math

import numpy as np
from numba import njit

from d2dsim.world.arrays import Complexes, Floats, Indices

SINUSOIDS = 16
_NORM = SINUSOIDS**-0.5
# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_FAST = {"contract", "reassoc"}


@njit(cache=True, fastmath={"contract"}, inline="always")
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


@njit(cache=True, fastmath={"contract"})
def _phasors(phase: Floats, frequency: Floats, time: float, real: Floats, imag: Floats) -> None:
    for i in range(len(phase)):
        real[i], imag[i] = _unit_phasor(phase[i] + frequency[i] * time)


@njit(cache=True, fastmath=_FAST)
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


@njit(cache=True, fastmath={"contract"})
def _weigh(weights: Complexes, real: Floats, imag: Floats) -> None:
    for entry in range(len(weights)):
        a, b = weights[entry].real * _NORM, weights[entry].imag * _NORM
        for sinusoid in range(SINUSOIDS):
            i = np.uint64(entry * SINUSOIDS + sinusoid)
            real[i], imag[i] = a * real[i] - b * imag[i], a * imag[i] + b * real[i]


@njit(cache=True, fastmath=_FAST)
def _sum_and_turn(real: Floats, imag: Floats, turn_real: Floats, turn_imag: Floats) -> complex:
    sum_real = sum_imag = 0.0
    for i in range(len(real)):
        a, b = real[i], imag[i]
        sum_real += a
        sum_imag += b
        real[i] = a * turn_real[i] - b * turn_imag[i]
        imag[i] = a * turn_imag[i] + b * turn_real[i]
    return complex(sum_real, sum_imag)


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
    """Weighted sums of entries at evenly spaced times: fold the weights in once, then rotate."""
    terms = weights.shape[2] * SINUSOIDS
    real, imag, no_phase = np.empty(terms), np.empty(terms), np.zeros(terms)
    turn_real, turn_imag = np.empty(terms), np.empty(terms)
    for column in range(len(pairs)):
        for output in range(weights.shape[1]):
            span = slice(output * terms, (output + 1) * terms)
            frequencies = frequency[pairs[column]][span]
            _phasors(phase[pairs[column]][span], frequencies, start, real, imag)
            _phasors(no_phase, frequencies, step, turn_real, turn_imag)
            _weigh(weights[column, output], real, imag)
            for row in range(len(out)):
                out[row, column, output] = _sum_and_turn(real, imag, turn_real, turn_imag)


@njit(cache=True, fastmath=_FAST)
def _sum(real: Floats, imag: Floats) -> complex:
    sum_real = sum_imag = 0.0
    for i in range(len(real)):
        sum_real += real[i]
        sum_imag += imag[i]
    return complex(sum_real, sum_imag)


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
                out[row, column, output] = _sum(real, imag)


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
