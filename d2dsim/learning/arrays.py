"""The arrays that pass between the simulator and an agent."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.common.checks import brief
from d2dsim.control import View
from d2dsim.errors import InputError
from d2dsim.world.arrays import Floats

__all__ = [
    "CEILING",
    "Mask",
    "Observation",
    "as_numbers",
    "battery_shares",
    "own_observation",
    "share_left",
]

Observation = NDArray[np.float32]
Mask = NDArray[np.bool_]
#: No value of a built-in observation is above this.
CEILING = 100.0


def as_numbers(value: Any) -> NDArray[Any] | None:
    """`value` as an array, or None unless it holds only finite numbers."""
    try:
        array = np.asarray(value)
    except ValueError:  # ragged, such as the (action, state) that a model's `predict` returns
        return None
    return array if array.dtype.kind in "biuf" and np.isfinite(array).all() else None


def own_observation(value: Any) -> Observation:
    """What a user's `observe` returned, in single precision."""
    array = as_numbers(value)
    if array is None or not array.size or np.abs(array).max() > np.finfo(np.float32).max:
        raise InputError(
            f"observe must return an array of finite numbers, not {brief(value)}; note that a view "
            "has infinity for an unreachable node and for mains power, and NaN for no deadline"
        )
    return np.array(array, np.float32, ndmin=1)


def battery_shares(view: View) -> Floats:
    """The share of each node's battery that is left, which is 1 on mains power."""
    capacity, shares = view.battery_capacity_j, np.ones(len(view.nodes))
    if (on_battery := capacity < np.inf).any():
        np.divide(view.battery_j, capacity, out=shares, where=on_battery)
    return shares


def share_left(now: float, start: float, end: float) -> float:
    """The share of a period that is still to come: 1 until its start, and 0 from its end."""
    return 0.0 if now >= end else min((end - now) / (end - start), 1.0)
