"""Checking a problem's channel and its fields about pairs. Each check raises `InputError`."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.common.checks import whole_number
from d2dsim.errors import InputError
from d2dsim.optimize.arguments import Array, as_array, read_only
from d2dsim.optimize.kernels.pricing import measure_loudness
from d2dsim.optimize.ports import find_clash

# Beyond this signal-to-noise ratio (250 dB) the units are wrong, and the arithmetic overflows.
_MOST_SNR = 1e25


def as_channel(channel: ArrayLike) -> Array:
    """The matrices as a read-only array, whose shape is right."""
    matrices = as_array("channel", channel, np.complex128, copy=False)
    shape = matrices.shape
    if len(shape) not in (4, 5) or shape[-4] != shape[-3] or shape[-2] != shape[-1] or 0 in shape:
        raise InputError(
            "channel must have shape (nodes, nodes, antennas, antennas): sender, receiver, "
            f"receive antenna, transmit antenna, with or without subchannels in front; not {shape}"
        )
    return matrices


def check_channel(
    matrices: Array, subchannels: int, antennas: Array | None, budget_over_noise: float
) -> None:
    """Refuse a channel that has the wrong number of layers, is not finite, or is too strong.

    Only the entries of the nodes' `antennas` count. None means that all have the most.
    """
    shape = matrices.shape
    if len(shape) == 5 and shape[0] != subchannels:
        raise InputError(
            f"channel has matrices for {shape[0]} subchannels, but subchannels is {subchannels}"
        )
    if antennas is None:
        power = float(np.vdot(matrices, matrices).real)
    else:
        layers = matrices if len(shape) == 5 else matrices[None]
        power = measure_loudness(layers, antennas, np.empty(layers.shape[:3]))
    if power * budget_over_noise < _MOST_SNR:
        return
    sizes = np.abs(matrices)
    if antennas is not None:
        real = np.arange(shape[-1]) < antennas[:, None]
        sizes = np.where(real[:, None, None, :] & real[:, :, None], sizes, 0.0)
    peaks = np.where(np.eye(shape[-3], dtype=bool), 0.0, sizes.max(axis=(-2, -1)))
    index = np.unravel_index(np.argmax(peaks), peaks.shape)
    peak, entry = float(peaks[index]), f"channel[{', '.join(map(str, index))}]"
    if not math.isfinite(peak):
        raise InputError(f"{entry} holds NaN or infinity; use 0 for a dead channel")
    if not peak * peak * budget_over_noise < _MOST_SNR:
        raise InputError(
            f"{entry}, power_budget and noise give a signal-to-noise ratio above "
            "250 dB; check that they are amplitudes and watts"
        )


def as_pins(pinned: Any, streams: Array, antennas: Array) -> tuple[tuple[int, int], ...]:
    """The pinned pairs, which must suit the nodes' `streams` and `antennas`."""
    if type(pinned) in (tuple, list) and not pinned:
        return ()
    try:
        pairs = [(t, r) for t, r in pinned]
    except (TypeError, ValueError):
        raise InputError("pinned must be a sequence of (tx, rx) pairs, such as [(3, 0)]") from None
    last = len(streams) - 1
    ends = [whole_number("a node in pinned", node, 0, last) for pair in pairs for node in pair]
    pins = tuple(zip(ends[::2], ends[1::2], strict=True))
    if len(set(ends)) < len(ends) and (clash := find_clash(pins, streams)):
        node, rule = clash
        times = "twice" if ends.count(node) == 2 else f"{ends.count(node)} times"
        raise InputError(f"pinned uses node {node} {times}; {rule}")
    for node in ends:
        if antennas[node] == 0:
            raise InputError(f"pinned uses node {node}, which has no antennas")
    return pins


def as_mask(allowed: ArrayLike, nodes: int) -> Array:
    """`allowed` as a read-only mask of pairs."""
    mask = as_array("allowed", allowed, np.bool_)
    if mask.shape != (nodes, nodes):
        raise InputError(f"allowed must be a mask of shape {(nodes, nodes)}, not {mask.shape}")
    return mask


def as_link_values(name: str, given: ArrayLike | None, nodes: int, unit: str) -> Array | None:
    """A number for each pair, with zeros on the diagonal."""
    if given is None:
        return None
    values = as_array(name, given, np.float64, copy=False).copy()
    if values.shape != (nodes, nodes):
        raise InputError(f"{name} must have shape {(nodes, nodes)}, not {values.shape}")
    np.fill_diagonal(values, 0.0)
    if not values.min() >= 0:
        t, r = np.argwhere(~(values >= 0))[0]
        raise InputError(f"{name}[{t}, {r}] must be 0 or more {unit}, not {values[t, r]}")
    return read_only(values)
