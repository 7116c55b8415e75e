"""Compiled loops for Jakes fading between nodes that stay put, with `fading_kernels`' conventions.

Each two sinusoids of opposite frequency are merged into one (a + ib)·cos(2π(φ + f·t)). A pair's row
holds a, b, φ and f as (subchannels, entries, 4, 8), and is read from front to back.
"""

import math

import numpy as np

from d2dsim.optimize.kernels.jit import inlined, kernel
from d2dsim.world.arrays import Complexes, Floats, Indices
from d2dsim.world.wireless.fading_kernels import COSINES, NORM, SINES, SINUSOIDS, SPACING
from d2dsim.world.wireless.lanes import (
    WIDTH,
    cosine,
    fma,
    load,
    minus,
    plus,
    prefetch,
    store,
    times,
    total,
)

#: Floats that an entry takes in a row, on each subchannel.
STANDING_WIDTH = 4 * WIDTH
_A, _B, _PHASE, _FREQUENCY = range(0, STANDING_WIDTH, WIDTH)

_SERIES = np.array(
    [[(-1) ** n / math.factorial(2 * n + k) for k in (0, 1)] for n in range(6, 0, -1)]
)


@inlined
def _cos_and_sin(angle: float) -> tuple[float, float]:
    """Of an angle up to `SPACING`, by their series: as exact as libm there, and much quicker."""
    square, cos, sin = angle * angle, 0.0, 0.0
    for term in range(len(_SERIES)):
        cos, sin = (cos + _SERIES[term, 0]) * square, (sin + _SERIES[term, 1]) * square
    return 1.0 + cos, angle + angle * sin


@inlined
def _fetch_entry(table: Floats, start: int) -> None:
    """Waiting for rows would otherwise take longer than all the arithmetic."""
    for part in range(0, STANDING_WIDTH, WIDTH):
        prefetch(table, start + part)


@kernel
def standing_waves(
    sizes: Indices,
    offset: Floats,
    phase: Floats,
    turn: Floats,
    doppler: float,
    subchannels: int,
    table: Floats,
    starts: Indices,
) -> None:
    """Fill the rows of pairs with `sizes` entries, from their `SinusoidDraws`."""
    done = 0
    for pair in range(len(sizes)):
        for entry in range(sizes[pair]):
            cos, sin = _cos_and_sin(SPACING * offset[done + entry])
            direction = minus(times(cos, load(COSINES, 0)), times(sin, load(SINES, 0)))
            frequency, drawn = times(direction, doppler), SINUSOIDS * (done + entry)
            one, other = load(phase, drawn), load(phase, drawn + WIDTH)
            for subchannel in range(subchannels):
                if subchannel:
                    one = minus(one, load(turn, drawn))
                    other = minus(other, load(turn, drawn + WIDTH))
                at = starts[pair] + STANDING_WIDTH * (subchannel * sizes[pair] + entry)
                middle = times(plus(one, other), 0.5)
                store(table, at + _A, times(2 * NORM, cosine(middle)))
                store(table, at + _B, times(2 * NORM, cosine(minus(middle, 0.25))))
                store(table, at + _PHASE, times(minus(one, other), 0.5))
                store(table, at + _FREQUENCY, frequency)
        done += sizes[pair]


@kernel
def jakes_entries(
    counts: Indices,
    tx: Indices,
    rx: Indices,
    table: Floats,
    starts: Indices,
    subchannel: int,
    time: float,
    out: Complexes,
) -> None:
    """The pairs' entries at one time, into (P, N²)."""
    most = int(math.sqrt(out.shape[1]))
    for pair in range(len(tx)):
        height, width = counts[rx[pair]], counts[tx[pair]]
        at = starts[pair] + STANDING_WIDTH * height * width * subchannel
        to_next = starts[min(pair + 1, len(tx) - 1)] - starts[pair]
        for i in range(height):
            for j in range(width):
                _fetch_entry(table, at + to_next)
                cos = cosine(fma(load(table, at + _FREQUENCY), time, load(table, at + _PHASE)))
                a, b = load(table, at + _A), load(table, at + _B)
                out[pair, np.uint64(i * most + j)] = total(times(a, cos), times(b, cos))
                at += STANDING_WIDTH


@inlined
def _add_entry(
    table: Floats, at: int, weight: complex, start: float, step: float, sums: Floats
) -> None:
    """Add a weighted entry to each step's lanes, by x(t + Δ) = 2·cos(ωΔ)·x(t) − x(t − Δ)."""
    a, b = load(table, at + _A), load(table, at + _B)
    real = fma(weight.real, a, times(-weight.imag, b))
    imaginary = fma(weight.real, b, times(weight.imag, a))
    phase, frequency = load(table, at + _PHASE), load(table, at + _FREQUENCY)
    now = cosine(plus(phase, times(frequency, start)))
    later = cosine(plus(phase, times(frequency, start + step)))
    # Among cells most spans are of two steps, which have no use for it.
    twice_cos = times(2.0, cosine(times(frequency, step))) if sums.size > 4 * WIDTH else now
    for row in range(0, sums.size, 2 * WIDTH):
        store(sums, row, fma(real, now, load(sums, row)))
        store(sums, row + WIDTH, fma(imaginary, now, load(sums, row + WIDTH)))
        now, later = later, fma(twice_cos, later, times(-1.0, now))


@kernel
def jakes_through(
    counts: Indices,
    tx: Indices,
    rx: Indices,
    table: Floats,
    starts: Indices,
    subchannels: Indices,
    weights: Complexes,
    start: float,
    step: float,
    room: Floats,
    out: Complexes,
) -> None:
    """Weighted sums of entries at evenly spaced times. `room` is (times + 1) × 16 floats.

    With no `subchannels`, all paths are on the first.
    """
    outputs, summed = weights.shape[1:]
    most, skipped = int(math.sqrt(outputs * summed)), -np.int64(room.ctypes.data) // 8 % WIDTH
    sums = room[skipped : skipped + 2 * WIDTH * len(out)]  # from the start of a cache line
    for path in range(len(tx)):
        height, width = counts[rx[path]], counts[tx[path]]
        size, following = STANDING_WIDTH * height * width, min(path + 1, len(tx) - 1)
        at, ahead, i, j = starts[path], starts[following], 0, 0
        if len(subchannels):
            at, ahead = at + size * subchannels[path], ahead + size * subchannels[following]
        for output in range(outputs):
            for row in range(0, len(sums), WIDTH):
                store(sums, row, 0.0)
            for term in range(summed):
                if i < height and j < width:
                    _fetch_entry(table, ahead)
                    _add_entry(table, at, weights[path, output, term], start, step, sums)
                    at, ahead = at + STANDING_WIDTH, ahead + STANDING_WIDTH
                i, j = (i + 1, 0) if j + 1 == most else (i, j + 1)
            for row in range(len(out)):
                first = 2 * WIDTH * row
                out[row, path, output] = total(load(sums, first), load(sums, first + WIDTH))
