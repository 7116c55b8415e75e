"""Compiled loops for fading. Phases are in cycles.

`counts` holds each node's antennas, and `nodes` its `node_key`. A pair's row of `table` begins at
its place in `starts`, and holds its real entries alone. Results and weights are padded to the
largest count.

None uses `fastmath`: with it, freshly compiled and cached code add in different orders, and a
resumed run no longer repeats an uninterrupted one.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import float64
from numba.extending import intrinsic
from numpy.typing import NDArray

from d2dsim.common.compiling import njit
from d2dsim.world.arrays import Complexes, Floats, Indices

#: States of the counter-based generator, SplitMix64.
States = NDArray[np.uint64]

SINUSOIDS = 16
NORM = SINUSOIDS**-0.5
#: The angle between two arrivals.
SPACING = 2 * np.pi / SINUSOIDS
COSINES, SINES = np.cos(SPACING * np.arange(SINUSOIDS)), np.sin(SPACING * np.arange(SINUSOIDS))
#: The Chebyshev fit of sin(2πx)/x for |x| ≤ 1/4, in powers of x².
SINE = (
    6.283185307179585,
    -41.341702240398284,
    81.60524927557977,
    -76.70585968962867,
    42.05868995395094,
    -15.09450614073429,
    3.817365633469135,
    -0.6925067010720717,
)


def _fuse(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction on processors that have it."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = arguments[0].type
        kind = ir.FunctionType(double, [double] * 3)
        fused = builder.module.declare_intrinsic("llvm.fmuladd", [double], kind)
        return builder.call(fused, arguments)

    return float64(float64, float64, float64), build


_fma = cast(Callable[[float, float, float], float], intrinsic(_fuse))


@njit(cache=True, inline="always")
def _cos(cycles: float) -> float:
    """cos(2π·cycles) to 1e-15, by a polynomial, which vectorises where libm does not."""
    x = 0.25 - abs(cycles - np.rint(cycles))
    q = x * x
    r = q * q
    low = _fma(_fma(SINE[3], q, SINE[2]), r, _fma(SINE[1], q, SINE[0]))
    high = _fma(_fma(SINE[7], q, SINE[6]), r, _fma(SINE[5], q, SINE[4]))
    return _fma(high, r * r, low) * x


_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# How many numbers of a pair's sequence belong to each row of its matrix, and to each entry.
_A_ROW, _AN_ENTRY = 2**32, 2**6


@njit(cache=True)
def _mix(state: np.uint64) -> np.uint64:
    """The SplitMix64 output function."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@njit(cache=True, inline="always")
def _first_state(key: int, draw: int, sender: int, receiver: int) -> np.uint64:
    """Where the sequence of one pair's numbered `draw` begins."""
    state = _mix(np.uint64(key) + _mix(np.uint64(draw) * _GOLDEN))
    state = _mix(state + np.uint64(sender) * _GOLDEN)
    return _mix(state + np.uint64(receiver) * _GOLDEN)


@njit(cache=True, inline="always")
def _skip(state: np.uint64, numbers: int) -> np.uint64:
    return state + np.uint64(numbers) * _GOLDEN


@njit(cache=True, inline="always")
def _uniform(state: np.uint64) -> tuple[float, np.uint64]:
    """The next number in [0, 1), and the state after it."""
    state += _GOLDEN
    return np.int64(_mix(state) >> np.uint64(11)) * 2.0**-53, state


@njit(cache=True)
def entry_states(counts: Indices, nodes: Indices, tx: Indices, rx: Indices, key: int) -> States:
    """Where the numbers of each of the pairs' real entries begin."""
    total = 0
    for pair in range(len(tx)):
        total += counts[tx[pair]] * counts[rx[pair]]
    out, done = np.empty(total, np.uint64), 0
    for pair in range(len(tx)):
        state = _first_state(key, 0, nodes[tx[pair]], nodes[rx[pair]])
        for i in range(counts[rx[pair]]):
            for j in range(counts[tx[pair]]):
                out[done] = _skip(state, i * _A_ROW + j * _AN_ENTRY)
                done += 1
    return out


@njit(cache=True)
def uniforms(states: States, skipped: int, count: int) -> Floats:
    """A row of `count` numbers in [0, 1) from each state, after the first `skipped`."""
    out = np.empty((len(states), count))
    for row in range(len(states)):
        for column in range(count):
            out[row, column] = _uniform(_skip(states[row], skipped + column))[0]
    return out


@njit(cache=True)
def rings(states: States) -> tuple[Floats, NDArray[np.uint8]]:
    """For both ends of each entry, a number in [0, 1) and a shuffle of the sinusoids."""
    offsets, orders = np.empty((2, len(states))), np.empty((2, len(states), SINUSOIDS), np.uint8)
    for row in range(len(states)):
        state = states[row]
        for end in range(2):
            offsets[end, row], state = _uniform(state)
            for wave in range(SINUSOIDS):
                share, state = _uniform(state)
                other = np.uint64(int(share * (wave + 1)))
                orders[end, row, wave] = orders[end, row, other]
                orders[end, row, other] = wave
    return offsets, orders


@njit(cache=True)
def obstacles(nodes: Indices, tx: Indices, rx: Indices, key: int, waves: int) -> Floats:
    """The rows of `ObstacleDraws`, with so many `waves` of shadowing."""
    out = np.empty((len(tx), 2 + 3 * waves))
    for pair in range(len(tx)):
        one, other, row = nodes[tx[pair]], nodes[rx[pair]], out[pair]
        turn, state = _uniform(_first_state(key, 0, min(one, other), max(one, other)))
        for column in range(len(row)):
            row[column], state = _uniform(state)
        row[1] = math.sqrt(-2 * math.log(1 - row[1])) * _cos(turn)
        for wave in range(2, 2 + waves):
            row[wave] = math.sqrt(-2 * math.log(1 - row[wave]) / waves)
            row[wave + waves] *= 2 * math.pi
            row[wave + 2 * waves] = math.tan(math.pi * (row[wave + 2 * waves] - 0.5))
    return out


@njit(cache=True)
def _gaussians(state: np.uint64, height: int, width: int, out: Floats) -> None:
    """Unit complex Gaussians for a matrix's real entries, in the rows (real, imaginary) of `out`.

    A counter-based generator lets one entry of one pair be drawn without drawing the rest.
    """
    for i in range(height):
        own = _skip(state, i * _A_ROW)
        for k in range(np.uint64(i * width), np.uint64((i + 1) * width)):
            share, own = _uniform(own)
            out[0, k] = 1 - share
            out[1, k], own = _uniform(own)
    for j in range(height * width):
        out[0, j] = -math.log(out[0, j])
    for j in range(height * width):
        radius, turn = math.sqrt(out[0, j]), out[1, j]
        out[0, j], out[1, j] = radius * _cos(turn), radius * _cos(turn - 0.25)


@njit(cache=True, inline="always")
def _mix_layers(
    mixing: Complexes,
    row: int,
    layers: Floats,
    shape: tuple[int, int, int],
    sums: Floats,
    out: Complexes,
) -> None:
    """Write a row of the lower-triangular `mixing` times `_gaussians` into a padded matrix.

    The diagonal of `mixing` is real, and `sums` is room to work in.
    """
    most, height, width = shape
    own = mixing[row, row].real
    for k in range(height * width):
        sums[0, k], sums[1, k] = own * layers[row, 0, k], own * layers[row, 1, k]
    for layer in range(row):
        a, b = mixing[row, layer].real, mixing[row, layer].imag
        for k in range(height * width):
            real, imag = layers[layer, 0, k], layers[layer, 1, k]
            sums[0, k] += a * real - b * imag
            sums[1, k] += a * imag + b * real
    for i in range(height):
        for j in range(width):
            at = np.uint64(i * width + j)
            out[np.uint64(i * most + j)] = complex(sums[0, at], sums[1, at])


@njit(cache=True)
def gaussian_entries(
    counts: Indices,
    nodes: Indices,
    tx: Indices,
    rx: Indices,
    key: int,
    block: int,
    mixing: Complexes,
    first: int,
    out: Complexes,
) -> None:
    """One block's (subchannels, P, N²) entries, from subchannel `first` on.

    They mix layers of Gaussians, each a function of (key ^ layer, block, pair, entry).
    """
    most, layers = int(math.sqrt(out.shape[2])), np.empty((first + len(out), 2, out.shape[2]))
    sums = np.empty((2, out.shape[2]))
    for pair in range(len(tx)):
        shape = most, counts[rx[pair]], counts[tx[pair]]
        for layer in range(len(layers)):
            state = _first_state(key ^ layer, block, nodes[tx[pair]], nodes[rx[pair]])
            _gaussians(state, shape[1], shape[2], layers[layer])
        for row in range(len(out)):
            _mix_layers(mixing, first + row, layers, shape, sums, out[row, pair])


@njit(cache=True)
def path_blocks(
    counts: Indices,
    nodes: Indices,
    tx: Indices,
    rx: Indices,
    key: int,
    blocks: Indices,
    mixing: Complexes,
    subchannels: Indices,
    out: Complexes,
) -> None:
    """The `gaussian_entries` of each path's own subchannel, into (blocks, P, N²)."""
    most, layers = int(math.sqrt(out.shape[2])), np.empty((len(mixing), 2, out.shape[2]))
    sums = np.empty((2, out.shape[2]))
    for path in range(len(tx)):
        shape = most, counts[rx[path]], counts[tx[path]]
        subchannel = subchannels[path] if len(subchannels) else 0
        for row in range(len(blocks)):
            if row == 0 or blocks[row] != blocks[row - 1]:
                for layer in range(subchannel + 1):
                    state = _first_state(key ^ layer, blocks[row], nodes[tx[path]], nodes[rx[path]])
                    _gaussians(state, shape[1], shape[2], layers[layer])
            _mix_layers(mixing, subchannel, layers, shape, sums, out[row, path])


@njit(cache=True)
def add_errors(
    counts: Indices,
    nodes: Indices,
    tx: Indices,
    rx: Indices,
    key: int,
    instant: int,
    share: float,
    gain: Floats,
    entries: Complexes,
) -> None:
    """Turn true (subchannels, P, N²) entries into MMSE estimates that miss `share` of `gain`."""
    most, errors = int(math.sqrt(entries.shape[2])), np.empty((2, entries.shape[2]))
    for pair in range(len(tx)):
        height, width = counts[rx[pair]], counts[tx[pair]]
        deviation = math.sqrt(share * (1 - share) * gain[pair])
        for layer in range(len(entries)):
            state = _first_state(key ^ layer, instant, nodes[tx[pair]], nodes[rx[pair]])
            _gaussians(state, height, width, errors)
            for i in range(height):
                for j in range(width):
                    error = complex(errors[0, i * width + j], errors[1, i * width + j])
                    kept = entries[layer, pair, i * most + j] * (1 - share)
                    entries[layer, pair, i * most + j] = kept + deviation * error
