"""Compiled loops over padded matrices, which touch the real antennas alone.

`counts` holds each node's antennas. A matrix is its N² entries, a receive antenna after another.
"""

import math

import numpy as np

from d2dsim.common.compiling import njit
from d2dsim.world.arrays import Complexes, Floats, Indices


@njit(cache=True)
def midpoints(first: int, step: float, out: Floats) -> None:
    """The middles of the steps from `first` on. NumPy would take three times as long."""
    for row in range(len(out)):
        out[row] = (first + row + 0.5) * step


@njit(cache=True)
def outer_rows(combiner: Complexes, beamformer: Complexes) -> Complexes:
    """Each path's conj(z)·fᵀ, as (P, 1, N²)."""
    paths, antennas = beamformer.shape
    if combiner.shape != beamformer.shape:
        raise ValueError("combiners and beamformers must have one shape")
    out = np.empty((paths, 1, antennas * antennas), np.complex128)
    for path in range(paths):
        for i in range(antennas):
            for j in range(antennas):
                out[path, 0, i * antennas + j] = combiner[path, i].conjugate() * beamformer[path, j]
    return out


@njit(cache=True)
def project(
    counts: Indices, tx: Indices, rx: Indices, weights: Complexes, matrices: Complexes
) -> Complexes:
    """The (times, P, D) sums of (times, P, N²) matrices under (P, D, N²/D) weights."""
    out = np.zeros((len(matrices), len(tx), weights.shape[1]), np.complex128)
    most, summed = int(math.sqrt(matrices.shape[2])), weights.shape[2]
    for path in range(len(tx)):
        for i in range(counts[rx[path]]):
            for entry in range(i * most, i * most + counts[tx[path]]):
                output = entry // summed
                weight = weights[path, output, entry - output * summed]
                for row in range(len(out)):
                    out[row, path, output] += matrices[row, path, entry] * weight
    return out


@njit(cache=True)
def correlate(
    values: Complexes,
    lengths: Indices,
    along: int,
    lines: Indices,
    across: int,
    correlation: float,
    transposed: bool,
) -> None:
    """Multiply lines of each (…, P, entries) matrix by A or Aᵀ, where A·Aᵀ has entries ρ^|i−j|.

    A pair has `lines` lines, `across` entries apart, of `lengths` entries, `along` apart. Under A,
    each antenna is ρ times the one before, plus what restores its power.
    """
    fresh = math.sqrt(1 - correlation**2)
    for row in range(len(values)):
        for pair in range(len(lengths)):
            for line in range(lines[pair]):
                first = line * across
                last = first + (lengths[pair] - 1) * along
                running = values[row, pair, last if transposed else first]
                for step in range(1, lengths[pair]):
                    if transposed:
                        at = last - step * along
                        values[row, pair, at + along] = fresh * running
                        running = values[row, pair, at] + correlation * running
                    else:
                        at = first + step * along
                        running = correlation * running + fresh * values[row, pair, at]
                        values[row, pair, at] = running
                if transposed:
                    values[row, pair, first] = running


@njit(cache=True, inline="always")
def _plane_wave(scale: Floats, row: int, pair: int) -> tuple[complex, complex, complex]:
    """The direct ray's first entry, and its ratios from one rx and one tx antenna to the next."""
    turn = -2 * math.pi * (scale[row, pair, 3] % 1)
    arriving, leaving = math.pi * scale[row, pair, 4], math.pi * scale[row, pair, 5]
    return (
        scale[row, pair, 2] * complex(math.cos(turn), math.sin(turn)),
        complex(math.cos(arriving), math.sin(arriving)),
        complex(math.cos(leaving), math.sin(leaving)),
    )


@njit(cache=True)
def scale_entries(
    counts: Indices, tx: Indices, rx: Indices, scale: Floats, entries: Complexes
) -> None:
    """Turn (subchannels, P, N²) fading into the channel, by one time of `Propagation.scale`."""
    most = int(math.sqrt(entries.shape[2]))
    for pair in range(len(tx)):
        scattered, first, down, right = scale[0, pair, 0], 0j, 0j, 0j
        if scale.shape[2] > 2:
            first, down, right = _plane_wave(scale, 0, pair)
        for layer in range(len(entries)):
            leftmost = first
            for i in range(counts[rx[pair]]):
                ray = leftmost
                for entry in range(i * most, i * most + counts[tx[pair]]):
                    value = entries[layer, pair, entry]
                    value = complex(value.real * scattered, value.imag * scattered)
                    if first != 0:
                        value, ray = value + ray, ray * right
                    entries[layer, pair, entry] = value
                leftmost *= down


@njit(cache=True, inline="always")
def _sum_wave(
    wave: tuple[complex, complex, complex],
    shape: tuple[int, int],
    most: int,
    weights: Complexes,
    sums: Complexes,
) -> None:
    """Write the weighted sums of a `_plane_wave` between so many rx and tx antennas."""
    (leftmost, down, right), (height, width) = wave, shape
    output, term, running = 0, 0, 0j
    for _ in range(height):
        ray = leftmost
        for j in range(most):
            if j < width:
                running, ray = running + ray * weights[output, term], ray * right
            sums[output], term = running, term + 1
            if term == weights.shape[1]:
                output, term, running = output + 1, 0, 0j
        leftmost *= down


@njit(cache=True)
def scale_sums(
    counts: Indices, tx: Indices, rx: Indices, weights: Complexes, scale: Floats, sums: Complexes
) -> None:
    """The same for (times, P, D) sums. `scale` has each time, or one that holds for all."""
    outputs, summed = weights.shape[1:]
    most, direct = int(math.sqrt(outputs * summed)), np.zeros(outputs, np.complex128)
    for path in range(len(tx)):
        for row in range(len(sums)):
            if row < len(scale) and scale.shape[2] > 2:
                direct[:] = 0
                if scale[row, path, 2]:
                    wave, shape = (
                        _plane_wave(scale, row, path),
                        (counts[rx[path]], counts[tx[path]]),
                    )
                    _sum_wave(wave, shape, most, weights[path], direct)
            scattered = scale[min(row, len(scale) - 1), path, 0]
            for output in range(outputs):
                sums[row, path, output] = sums[row, path, output] * scattered + direct[output]
