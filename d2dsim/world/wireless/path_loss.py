"""Formulas for path loss and line of sight. Distances are in metres, and carriers in hertz."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dsim.scenario.surroundings import USUAL_SHADOWING_DISTANCE, ChannelKeys
from d2dsim.world.arrays import Floats

__all__ = [
    "LIGHT_SPEED",
    "Shadowing",
    "blockage_db",
    "indoor_loss_db",
    "log_distance_loss_db",
    "rician_factors",
    "shadowing_of",
    "sight_probability",
    "vehicle_loss_db",
]

LIGHT_SPEED = 299_792_458.0
# 3GPP TR 37.885: dB at 1 m and 1 GHz, and dB for ten times the distance and the carrier.
_VEHICLE_LOSS = {
    "v2v-urban": (38.77, 16.7, 18.2),
    "v2v-highway": (32.4, 20.0, 20.0),
    "buildings": (36.85, 30.0, 18.9),
}


class Shadowing(NamedTuple):
    """A standard deviation in dB, and the metres over which the correlation falls to 1/e."""

    deviation: float
    distance: float


def shadowing_of(keys: ChannelKeys) -> tuple[Shadowing, Shadowing]:
    """The shadowing of pairs in sight and of the others. A stated distance holds for both."""
    if not isinstance(keys.shadowing, str):
        clear = blocked = Shadowing(keys.shadowing, USUAL_SHADOWING_DISTANCE)
    elif keys.path_loss == "indoor":
        clear, blocked = Shadowing(3.0, 10.0), Shadowing(8.03, 6.0)
    else:
        clear = Shadowing(3.0, 10.0)
        blocked = Shadowing(4.0 if keys.line_of_sight == "never" else 3.0, 13.0)
    if (stated := keys.shadowing_distance) is None:
        return clear, blocked
    return clear._replace(distance=stated), blocked._replace(distance=stated)


def log_distance_loss_db(distance: Floats, keys: ChannelKeys) -> Floats:
    """The log-distance path loss, held at its value at the reference distance when nearer."""
    reference = keys.reference_distance
    free_space = 20 * np.log10(4 * np.pi * reference * keys.carrier / LIGHT_SPEED)
    at_reference = free_space if keys.reference_loss is None else keys.reference_loss
    return at_reference + 10 * keys.exponent * np.log10(np.maximum(distance / reference, 1))


def indoor_loss_db(
    distance: Floats, carrier: float, in_sight: Floats | NDArray[np.bool_]
) -> Floats:
    """The indoor-office path loss of 3GPP TR 38.901, held at its 1 m value when nearer.

    `in_sight` between 0 and 1 gives a loss between the standard's two.
    """
    log_distance, log_ghz = np.log10(np.maximum(distance, 1.0)), np.log10(carrier / 1e9)
    clear = 32.4 + 17.3 * log_distance + 20 * log_ghz
    blocked = np.maximum(clear, 17.3 + 38.3 * log_distance + 24.9 * log_ghz)
    return in_sight * clear + (1.0 - in_sight) * blocked


def vehicle_loss_db(distance: Floats, carrier: float, way: str) -> Floats:
    """The loss on a "v2v-urban" or "v2v-highway" road or past "buildings", held within 1 m."""
    base, per_distance, per_carrier = _VEHICLE_LOSS[way]
    at_one_metre = base + per_carrier * np.log10(carrier / 1e9)
    return at_one_metre + per_distance * np.log10(np.maximum(distance, 1.0))


def blockage_db(distance: Floats, normal: Floats) -> Floats:
    """What a vehicle in the way adds to the loss, for a standard `normal` draw."""
    mean = 5 + np.maximum(15 * np.log10(np.maximum(distance, 1.0)) - 41, 0)
    return np.maximum(mean + 4 * normal, 0)


def sight_probability(distance: Floats, office: str) -> Floats:
    """The chance of line of sight: 1 for "always", 0 for "never", or else a standard's.

    Those are for a "mixed" or an "open" office (TR 38.901, table 7.4.2-1), and for a "v2v-urban"
    or a "v2v-highway" road (TR 37.885).
    """
    if office == "mixed":
        near, far = np.exp(-(distance - 1.2) / 4.7), 0.32 * np.exp(-(distance - 6.5) / 32.6)
        return np.minimum(np.where(distance < 6.5, near, far), 1)
    if office == "open":
        near, far = np.exp(-(distance - 5) / 70.8), 0.54 * np.exp(-(distance - 49) / 211.7)
        return np.minimum(np.where(distance <= 49, near, far), 1)
    if office == "v2v-urban":
        return np.minimum(1.05 * np.exp(-0.0114 * distance), 1)
    if office == "v2v-highway":
        near = 2.1013e-6 * distance**2 - 0.002 * distance + 1.0193
        return np.clip(np.where(distance <= 475, near, 0.54 - 0.001 * (distance - 475)), 0, 1)
    return np.full(distance.shape, float(office == "always"))


def rician_factors(keys: ChannelKeys) -> tuple[float, float]:
    """The direct ray's power over the scattered power, in sight and out of it.

    Behind a vehicle, TR 37.885 has a mean of 0 dB. A ray that is weaker in sight stays as it is.
    """
    clear = 0.0 if keys.rician_k is None else 10 ** (keys.rician_k / 10)
    behind_vehicle = keys.path_loss.startswith("v2v") and keys.line_of_sight == "mixed"
    return clear, min(clear, 1.0) if behind_vehicle else 0.0
