"""The memory that the kernels work in: padded channels, beams and scratch space."""

import ctypes
import math
import threading
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dsim.optimize.kernels.jit import inlined, kernel
from d2dsim.optimize.kernels.simd import LANES, combine, index, matrix_at, narrow

Array = NDArray[Any]

# Rows of a table of links, whose shape is (3, most links).
TX, RX, SUBCHANNEL = range(3)
# The two ways through a channel: H, and Hᴴ.
FORWARD, BACK = range(2)


class ScaledChannels(NamedTuple):
    """Channels from some senders to some receivers, scaled to unit noise and a unit budget.

    There is a layer for each subchannel, or one that all share. A matrix takes only the room of
    its two nodes' antennas; `multiply` applies it.
    """

    memory: Array
    starts: Array  # [way, layer, sender, receiver] is where the columns of H or Hᴴ begin
    antennas: Array  # [TX, sender] and [RX, receiver]
    snr_gap: float
    most_nats: float  # the cap on a link's rate


class Signals(NamedTuple):
    """A row for each sender or receiver of some `ScaledChannels`."""

    power: Array  # share of the budget
    beamformer: Array
    combiner: Array


LINK = np.dtype(
    [(name, np.int64) for name in ("row", "tx", "rx", "layer", "peers", "depth", "hold")]
    + [(name, np.int64) for name in ("tx_antennas", "rx_antennas")]
    + [(name, np.float64) for name in ("demand", "cap", "power", "sinr", "nats", "kept_nats")]
    + [(name, np.float64) for name in ("root_weight", "price", "own", "other", "spread")]
    # `share` is how much of its weight a link at the cap on its rate keeps.
    + [(name, np.float64) for name in ("shift", "appetite", "share", "next_share")]
    + [("overlap", np.complex128)],
    align=True,
)


class Scratch(NamedTuple):
    """Working space of signal design. Nothing in it outlives a kernel call."""

    links: Array  # LINK records
    peers: Array  # [n] lists the other links on n's subchannel
    beam: Array  # the accepted beamformers, power included
    target: Array  # the beamformers after a full step
    trial: Array  # the beamformers being judged
    listening: Array  # the combiners that suit `trial`
    weighted: Array  # the accepted MMSE combiners, times the root of their weights
    interferers: Array  # the interfering vectors at one link
    basis: Array  # [n] spans the vectors at link n; its first row is the wanted one
    tridiagonal: Array  # [n, k] is the diagonal entry and the one below it
    pivots: Array
    weights: Array


@inlined
def layer_of(layers: Array, subchannel: int) -> int:
    """Which of `layers` a subchannel uses."""
    return subchannel if len(layers) > 1 else 0


@inlined
def multiply(
    out: Array, channels: ScaledChannels, way: int, layer: int, t: int, r: int, beam: Array
) -> None:
    """Write H beam or, going `BACK`, Hᴴ beam to the front of `out`, for H from t to r."""
    layer, t, r = index(layer), index(t), index(r)
    sent, heard = channels.antennas[TX, t], channels.antennas[RX, r]
    count, length = (heard, sent) if way == BACK else (sent, heard)
    columns = matrix_at(channels.memory, channels.starts[way, layer, t, r], count, length)
    combine(narrow(out, length), columns, beam, count)


def padded(*shape: int) -> Array:
    """Complex zeros that start on a cache line, the last axis rounded up to whole blocks."""
    shape = (*shape[:-1], -(-shape[-1] // LANES) * LANES)
    memory = np.zeros(math.prod(shape) + 4, np.complex128)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % 64
    return np.ndarray(shape, np.complex128, memory, start)


def new_beams(rows: int, antennas: int) -> Array:
    """Padded zero beamformers and combiners, which are read too seldom to be worth aligning."""
    return np.zeros((2, rows, -(-antennas // LANES) * LANES), np.complex128)


def new_signals(rows: int, antennas: int) -> Signals:
    """Zero powers and beams."""
    beams = new_beams(rows, antennas)
    return Signals(np.zeros(rows), beams[0], beams[1])


def scratch(links: int, antennas: int) -> Scratch:
    """This thread's working space for up to `links` links."""
    return _scratch(max(8, 1 << (links - 1).bit_length()), antennas, threading.get_ident())


@lru_cache(maxsize=8)
def _scratch(links: int, antennas: int, thread: int) -> Scratch:
    depth = min(links, antennas) + 1
    beam, target, trial, listening, weighted, interferers = padded(6, links, antennas)
    return Scratch(
        np.zeros(links, LINK),
        np.zeros((links, links), np.int64),
        beam,
        target,
        trial,
        listening,
        weighted,
        interferers,
        padded(links, depth, antennas),
        np.zeros((links, depth, 2)),
        np.zeros(depth),
        np.zeros(links, np.complex128),
    )


def new_scaled_channels(
    channel: Array,
    amplitude: float,
    senders: Array,
    receivers: Array,
    snr_gap: float,
    most_nats: float,
    antennas: Array,
) -> ScaledChannels:
    """Lay out `amplitude * channel[:, senders][:, :, receivers]` for the kernels.

    Only each node's own `antennas` are read, and the channel from a node to itself is zero. The
    vector operations need at least one entry, so a node without antennas gets one that is dead.
    """
    senders, receivers = senders.copy(), receivers.copy()
    blank = blank_channels(len(channel), antennas, senders, receivers)
    fill_channels(channel, amplitude, antennas, senders, receivers, *blank)
    return ScaledChannels(*blank, snr_gap, most_nats)


def blank_channels(
    layers: int, antennas: Array, senders: Array, receivers: Array
) -> tuple[Array, Array, Array]:
    """The `memory`, `starts` and `antennas` of `ScaledChannels` that are all zero."""
    starts = np.empty((2, layers, len(senders), len(receivers)), np.int64)
    counts = np.empty((2, max(len(senders), len(receivers))), np.int64)
    return padded(_place_matrices(antennas, senders, receivers, starts, counts)), starts, counts


@kernel
def _place_matrices(
    antennas: Array, senders: Array, receivers: Array, starts: Array, counts: Array
) -> int:
    """Fill in a `ScaledChannels`' `starts` and `antennas`, and return the memory that it needs."""
    for t in range(len(senders)):
        counts[TX, t] = max(antennas[senders[t]], 1)
    for r in range(len(receivers)):
        counts[RX, r] = max(antennas[receivers[r]], 1)
    size = 0
    for way in range(2):
        for layer in range(starts.shape[1]):
            for t in range(len(senders)):
                for r in range(len(receivers)):
                    sent, heard = counts[TX, t], counts[RX, r]
                    starts[way, layer, t, r] = size
                    count, length = (heard, sent) if way == BACK else (sent, heard)
                    size += count * ((length + LANES - 1) // LANES * LANES)
    return size


@kernel
def fill_channels(
    channel: Array,
    amplitude: float,
    antennas: Array,
    senders: Array,
    receivers: Array,
    memory: Array,
    starts: Array,
    counts: Array,
) -> None:
    """Write the matrices into `blank_channels`, which may be filled again and again."""
    for layer in range(len(channel)):
        for t in range(len(senders)):
            for r in range(len(receivers)):
                if senders[t] == receivers[r]:
                    continue
                matrix = channel[layer, senders[t], receivers[r]]
                sent, heard = counts[TX, t], counts[RX, r]
                columns = matrix_at(memory, starts[FORWARD, layer, t, r], sent, heard)
                rows = matrix_at(memory, starts[BACK, layer, t, r], heard, sent)
                # Unsigned indices spare Numba's test for negative ones.
                for i in range(np.uint64(antennas[receivers[r]])):
                    for j in range(np.uint64(antennas[senders[t]])):
                        entry = matrix[i, j]
                        real, imaginary = amplitude * entry.real, amplitude * entry.imag
                        columns[j, i] = complex(real, imaginary)
                        rows[i, j] = complex(real, -imaginary)
