"""Compiled loops for Jakes fading between nodes that move, with `fading_kernels`' conventions.

A pair's row is shaped (3 + subchannels, entries, 16). It holds each sinusoid's cycles a second, its
cycles for a metre of the sender's and of the receiver's, and then its phase on each subchannel.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.optimize.kernels.jit import inlined, kernel
from d2dsim.world.arrays import Complexes, Floats, Indices
from d2dsim.world.wireless.fading_kernels import COSINES, NORM, SINES, SINUSOIDS, SPACING
from d2dsim.world.wireless.lanes import WIDTH, cosine, fma, load, minus, plus, store, times, total

#: Floats that an entry takes in a row, beside each subchannel's phases.
MOVING_WIDTH = 3 * SINUSOIDS
#: Seconds, and the metres that the sender and the receiver travel.
Clocks = tuple[float, float, float]
# Steps whose lengths differ by less than this share of the way so far differ only by rounding.
_ROUNDING = 2.0**-49


@kernel
def moving_waves(
    sizes: Indices,
    offset: Floats,
    phase: Floats,
    turn: Floats,
    ring_offsets: Floats,
    ring_orders: NDArray[np.uint8],
    doppler: float,
    cycles_a_metre: float,
    subchannels: int,
    table: Floats,
    starts: Indices,
) -> None:
    """Fill the rows of pairs with `sizes` entries, from their `SinusoidDraws`."""
    done = 0
    for pair in range(len(sizes)):
        size = sizes[pair] * SINUSOIDS
        for entry in range(sizes[pair]):
            own, first = done + entry, starts[pair] + entry * SINUSOIDS
            cos, sin = math.cos(SPACING * offset[own]), math.sin(SPACING * offset[own])
            for wave in range(SINUSOIDS):
                table[np.uint64(first + wave)] = (cos * COSINES[wave] - sin * SINES[wave]) * doppler
                table[np.uint64(first + 3 * size + wave)] = phase[own, wave]
            for end in range(2):
                angle = SPACING * ring_offsets[end, own]
                cos, sin = math.cos(angle) * cycles_a_metre, math.sin(angle) * cycles_a_metre
                for wave in range(SINUSOIDS):
                    at, place = first + (1 + end) * size + wave, ring_orders[end, own, wave]
                    table[np.uint64(at)] = cos * COSINES[place] - sin * SINES[place]
            for later in range(first + 4 * size, first + (3 + subchannels) * size, size):
                for wave in range(SINUSOIDS):
                    before = table[np.uint64(later - size + wave)]
                    table[np.uint64(later + wave)] = before - turn[own, wave]
        done += sizes[pair]


@inlined
def _turned(table: Floats, at: int, size: int, clocks: Clocks, start: Any) -> tuple[Any, Any]:
    """The cosines and sines of eight of a row's `size` sinusoids, `clocks` after phase `start`."""
    seconds, sent, received = clocks
    moved = fma(load(table, at + size), sent, times(load(table, at + 2 * size), received))
    cycles = plus(fma(load(table, at), seconds, start), moved)
    return cosine(cycles), cosine(minus(cycles, 0.25))


@kernel
def moving_entries(
    counts: Indices,
    tx: Indices,
    rx: Indices,
    table: Floats,
    starts: Indices,
    subchannel: int,
    time: float,
    tx_metres: Floats,
    rx_metres: Floats,
    out: Complexes,
) -> None:
    """The pairs' entries at one time, into (P, N²)."""
    most = int(math.sqrt(out.shape[1]))
    for pair in range(len(tx)):
        height, width = counts[rx[pair]], counts[tx[pair]]
        size, clocks = SINUSOIDS * height * width, (time, tx_metres[pair], rx_metres[pair])
        at, phases = starts[pair], (3 + subchannel) * size
        for i in range(height):
            for j in range(width):
                entry = 0j
                for _ in range(SINUSOIDS // WIDTH):
                    cos, sin = _turned(table, at, size, clocks, load(table, at + phases))
                    entry, at = entry + total(cos, sin), at + WIDTH
                out[pair, np.uint64(i * most + j)] = entry * NORM


@inlined
def _steady_until(metres: Floats, path: int, first: int, end: int) -> int:
    """The first row after `first`, or else `end`, at which a node has changed its speed."""
    for row in range(first + 2, end):
        change = metres[row, path] - 2 * metres[row - 1, path] + metres[row - 2, path]
        if abs(change) > _ROUNDING * metres[row, path]:
            return row
    return end


@inlined
def _product(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    """The real and imaginary parts of (a + ib)(c + id)."""
    return minus(times(a, c), times(b, d)), fma(a, d, times(b, c))


@inlined
def _add_sinusoids(
    real: Any, imaginary: Any, step_cos: Any, step_sin: Any, sums: Floats, steps: int
) -> None:
    """Add eight sinusoids to each step's lanes, by x(t + Δ) = 2·cos(ωΔ)·x(t) − x(t − Δ)."""
    next_real, next_imaginary = _product(real, imaginary, step_cos, step_sin)
    twice_cos = times(2.0, step_cos)
    for row in range(0, 2 * WIDTH * steps, 2 * WIDTH):
        store(sums, row, plus(real, load(sums, row)))
        store(sums, row + WIDTH, plus(imaginary, load(sums, row + WIDTH)))
        real, next_real = next_real, fma(twice_cos, next_real, times(-1.0, real))
        imaginary, next_imaginary = (
            next_imaginary,
            fma(twice_cos, next_imaginary, times(-1.0, imaginary)),
        )


@kernel
def moving_through(
    counts: Indices,
    tx: Indices,
    rx: Indices,
    table: Floats,
    starts: Indices,
    subchannels: Indices,
    weights: Complexes,
    start: float,
    step: float,
    tx_metres: Floats,
    rx_metres: Floats,
    room: Floats,
    out: Complexes,
) -> None:
    """Like `jakes_through`, with phases that also follow the metres each end has travelled.

    While neither end changes its speed, every sinusoid turns by the same angle at each step. So
    cosines are taken only once for each such stretch.
    """
    outputs, summed = weights.shape[1:]
    most, skipped = int(math.sqrt(outputs * summed)), -np.int64(room.ctypes.data) // 8 % WIDTH
    sums = room[skipped:]  # from the start of a cache line
    for path in range(len(tx)):
        height, width = counts[rx[path]], counts[tx[path]]
        size, first = SINUSOIDS * height * width, 0
        phases = (3 + (subchannels[path] if len(subchannels) else 0)) * size
        while first < len(out):
            end = _steady_until(tx_metres, path, first, len(out))
            end = _steady_until(rx_metres, path, first, end)
            sent, received = tx_metres[first, path], rx_metres[first, path]
            clocks, gaps = (start + first * step, sent, received), max(end - 1 - first, 1)
            sent, received = tx_metres[end - 1, path] - sent, rx_metres[end - 1, path] - received
            a_step = step, sent / gaps, received / gaps
            at, i, j = starts[path], 0, 0
            for output in range(outputs):
                for row in range(2 * (end - first)):
                    store(sums, row * WIDTH, 0.0)
                for term in range(summed):
                    weight = weights[path, output, term] * NORM
                    for _ in range(SINUSOIDS // WIDTH if i < height and j < width else 0):
                        cos, sin = _turned(table, at, size, clocks, load(table, at + phases))
                        real, imaginary = _product(cos, sin, weight.real, weight.imag)
                        cos, sin = _turned(table, at, size, a_step, 0.0)
                        _add_sinusoids(real, imaginary, cos, sin, sums, end - first)
                        at += WIDTH
                    i, j = (i + 1, 0) if j + 1 == most else (i, j + 1)
                for row in range(first, end):
                    lanes = 2 * WIDTH * (row - first)
                    out[row, path, output] = total(load(sums, lanes), load(sums, lanes + WIDTH))
            first = end
