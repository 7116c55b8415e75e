"""Formulas for path loss and line of sight. Distances are in metres, and carriers in hertz."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from d2dsim.scenario.surroundings import STANDARD_PATH_LOSSES, USUAL_SHADOWING_DISTANCE, ChannelKeys
from d2dsim.world.arrays import Floats

__all__ = [
    "LIGHT_SPEED",
    "SIGHT_RAMP",
    "LossLaw",
    "Shadowing",
    "loss_law",
    "losses_db",
    "rician_factors",
    "shadowing_of",
    "sight_probability",
    "sight_setting",
]

LIGHT_SPEED = 299_792_458.0
#: Metres of distance over which a pair that moves loses sight.
SIGHT_RAMP = 3.0
# The dB at 1 m and 1 GHz, and the dB for ten times the distance and for ten times the carrier.
# The office is that of 3GPP TR 38.901, and the rest are from TR 37.885.
_STANDARD_LOSS = {
    "indoor": (32.4, 17.3, 20.0),
    "walls": (17.3, 38.3, 24.9),
    "v2v-urban": (38.77, 16.7, 18.2),
    "v2v-highway": (32.4, 20.0, 20.0),
    "buildings": (36.85, 30.0, 18.9),
}


class LossLaw(NamedTuple):
    """Path loss in sight (`clear`) and out of it: the dB at `nearest` metres, and for each decade.

    Nearer pairs have the loss at `nearest`. With `vehicles`, it is one of those that blocks sight.
    """

    nearest: float
    clear_db: float
    clear_slope: float
    blocked_db: float
    blocked_slope: float
    vehicles: bool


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


def loss_law(keys: ChannelKeys) -> LossLaw:
    """The law that `channel.path_loss` names."""
    if keys.path_loss == "none":
        return LossLaw(1.0, 0.0, 0.0, 0.0, 0.0, False)
    if keys.path_loss == "log-distance":
        nearest = float(keys.reference_distance)
        free_space = 20 * math.log10(4 * math.pi * nearest * keys.carrier / LIGHT_SPEED)
        loss = free_space if keys.reference_loss is None else float(keys.reference_loss)
        return LossLaw(nearest, loss, 10.0 * keys.exponent, loss, 10.0 * keys.exponent, False)

    def line(name: str) -> tuple[float, float]:
        base, per_distance, per_carrier = _STANDARD_LOSS[name]
        return base + per_carrier * math.log10(keys.carrier / 1e9), per_distance

    if keys.path_loss == "indoor":
        return LossLaw(1.0, *line("indoor"), *line("walls"), False)
    road = line("buildings" if keys.line_of_sight == "never" else keys.path_loss)
    return LossLaw(1.0, *road, *road, keys.line_of_sight == "mixed")


def losses_db(law: LossLaw, distance: Any, normal: Any) -> tuple[Any, Any]:
    """The loss in sight and out of it, for arrays or, in a kernel, for single numbers.

    A standard `normal` draw sets what a vehicle in the way adds.
    """
    decades = np.log10(np.maximum(distance / law.nearest, 1.0))
    clear = law.clear_db + law.clear_slope * decades
    if law.vehicles:
        mean = 5 + np.maximum(15 * decades - 41, 0.0)
        return clear, clear + np.maximum(mean + 4 * normal, 0.0)
    return clear, np.maximum(clear, law.blocked_db + law.blocked_slope * decades)


register_jitable(losses_db)


def sight_setting(keys: ChannelKeys) -> str:
    """What `sight_probability` takes for these keys."""
    if keys.path_loss not in STANDARD_PATH_LOSSES:
        return "always"
    return keys.path_loss if loss_law(keys).vehicles else keys.line_of_sight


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
