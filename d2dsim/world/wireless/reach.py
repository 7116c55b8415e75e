"""How far away a sender still matters as interference."""

import math
from statistics import NormalDist

import numpy as np

from d2dsim.scenario import Scenario
from d2dsim.world.arrays import Floats
from d2dsim.world.wireless import path_loss

__all__ = ["DROPPED_SHARE", "interference_range"]

#: The default range drops at most this share of the noise power, on average.
DROPPED_SHARE = 0.1
_NEAREST, _FARTHEST, _DISTANCES = 0.1, 1e7, 2000
_QUANTILES = 64


def interference_range(scenario: Scenario) -> float:
    """The metres beyond which a receiver ignores a sender.

    This is `channel.range` if that is stated, and infinite without cells or path loss. Otherwise it
    is the least, from a cell's diagonal up, at which the mean of all that is ignored stays below a
    tenth of the noise, even if every cell spends its whole budget on the receiver's subchannel.
    """
    stated, side = scenario.channel.range, scenario.control.cell_size
    if stated is not None:
        return math.inf if isinstance(stated, str) else stated
    if side is None or scenario.channel.path_loss == "none":
        return math.inf
    distance = np.geomspace(_NEAREST, _FARTHEST, _DISTANCES)
    gain = np.maximum.accumulate(_mean_beamed_gain(scenario, distance)[::-1])[::-1]
    # A sender is within a diagonal of every point of its cell, so the cells whose senders are
    # between a range and some distance fit in a ring that is a diagonal wider on both sides.
    diagonal, most_cells = side * math.sqrt(2), _most_cells(scenario, side)
    outer = math.pi * (distance + diagonal) ** 2 / side**2
    inner = math.pi * np.maximum(distance - diagonal, 0) ** 2 / side**2
    allowed = DROPPED_SHARE * scenario.radio.noise_power / scenario.radio.power_budget
    low, high = int(np.searchsorted(distance, diagonal)), _DISTANCES
    while low < high:
        middle = (low + high) // 2
        cells = np.minimum(np.append(outer[middle + 1 :], math.inf) - inner[middle], most_cells)
        dropped = np.diff(cells, prepend=0) @ gain[middle:]
        low, high = (low, middle) if dropped <= allowed else (middle + 1, high)
    return float(distance[low]) if low < _DISTANCES else math.inf


def _most_cells(scenario: Scenario, side: float) -> int:
    """How many cells can have a sender."""
    layout, nodes = scenario.layout, scenario.network.nodes
    drawn = layout.placement in ("uniform", "clustered") and scenario.movement.model != "track"
    if drawn and layout.area is not None:
        return min(math.prod(math.ceil(length / side) for length in layout.area), nodes)
    return nodes


def _mean_beamed_gain(scenario: Scenario, distance: Floats) -> Floats:
    """A bound on the mean of |zᴴHf|², for unit beams that were chosen for other pairs."""
    keys, antennas = scenario.channel, scenario.network.most_antennas
    sight, clear, blocked = _sight_and_gains(scenario, distance)
    in_sight, out_of_sight = (
        math.exp((each.deviation * math.log(10) / 10) ** 2 / 2)
        for each in path_loss.shadowing_of(keys)
    )
    # Beams gain nothing from independent entries. They can from correlated ones and from a ray.
    correlation = keys.antenna_correlation
    scattered = antennas**2 if correlation == 1 else ((1 + correlation) / (1 - correlation)) ** 2
    scattered = min(scattered, antennas**2)
    seen, unseen = (
        (scattered + factor * antennas**2) / (1 + factor)
        for factor in path_loss.rician_factors(keys)
    )
    return sight * clear * in_sight * seen + (1 - sight) * blocked * out_of_sight * unseen


def _sight_and_gains(scenario: Scenario, distance: Floats) -> tuple[Floats, Floats, Floats]:
    """The chance of sight, and the mean gains of path loss with it and without."""
    keys = scenario.channel
    # Each slice of a blocking vehicle's distribution counts at its least loss.
    edges = [NormalDist().inv_cdf(max(k / _QUANTILES, 1e-9)) for k in range(_QUANTILES)]
    law, normal = path_loss.loss_law(keys), np.array(edges)[:, None]
    clear, blocked = path_loss.losses_db(law, distance, normal)
    nearer = np.maximum(distance - path_loss.SIGHT_RAMP / 2, 0)
    sight = path_loss.sight_probability(nearer, path_loss.sight_setting(keys))
    return sight, 10 ** (-clear / 10), np.mean(10 ** (-np.atleast_2d(blocked) / 10), axis=0)
