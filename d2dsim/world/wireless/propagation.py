"""Large-scale propagation: path loss, line of sight, shadowing and the direct ray."""

import functools

import numpy as np
from numpy.typing import NDArray

from d2dsim.scenario import Scenario
from d2dsim.scenario.surroundings import STANDARD_PATH_LOSSES
from d2dsim.world.arrays import Floats, Indices
from d2dsim.world.movement import Whereabouts
from d2dsim.world.streams import draw_for_nodes
from d2dsim.world.wireless.pairs.cache import PairTable
from d2dsim.world.wireless.pairs.draws import SHADOW_WAVES, ObstacleDraws
from d2dsim.world.wireless.path_loss import (
    LIGHT_SPEED,
    blockage_db,
    indoor_loss_db,
    log_distance_loss_db,
    rician_factors,
    shadowing_of,
    sight_probability,
    vehicle_loss_db,
)

__all__ = ["LIGHT_SPEED", "Propagation", "indoor_loss_db", "sight_probability"]

_MOST_DRAW_BYTES = 128 * 2**20
#: Metres of distance between a pair over which sight is lost.
SIGHT_RAMP = 3.0


@functools.cache
def _sight_ranges(setting: str) -> tuple[Floats, Floats]:
    """Rising chances of sight, and the distance at which the chance first falls to each."""
    distance = np.geomspace(1, 1e4, 2**13)
    chance = np.minimum.accumulate(sight_probability(distance, setting))
    return chance[::-1].copy(), distance[::-1].copy()


class Propagation:
    """What distance and obstacles do to each pair.

    `movers` marks the nodes that ever move. Their pairs lose sight gradually.
    """

    def __init__(self, scenario: Scenario, movers: NDArray[np.bool_] | None = None) -> None:
        keys = self._keys = scenario.channel
        self._movers = movers if movers is not None and movers.any() else None
        self._all_move = movers is not None and bool(movers.all())
        self._on_road = keys.path_loss in STANDARD_PATH_LOSSES and keys.path_loss != "indoor"
        self._setting = keys.line_of_sight if keys.path_loss in STANDARD_PATH_LOSSES else "always"
        if self._on_road and self._setting == "mixed":
            self._setting = keys.path_loss
        self._rician = keys.rician_k is not None and not keys.fades_over_scene
        #: How many numbers `scale` gives for a pair and a time.
        self.width = 6 if self._rician else 2
        self._facing = np.exp(
            2j * np.pi * draw_for_nodes(scenario, "facing", np.random.Generator.random)
        )
        self._clear, self._blocked = shadowing_of(keys)
        draws = ObstacleDraws(scenario)
        self._draws_of = draws.of
        if self._movers is not None:  # otherwise the channel keeps the scale itself
            self._draws_of = PairTable(scenario, draws.width, _MOST_DRAW_BYTES, draws.of).of

    def scale(self, tx: Indices, rx: Indices, sender: Whereabouts, receiver: Whereabouts) -> Floats:
        """The scattered amplitude and the mean power gain, as (times, pairs, `width`).

        A direct ray, which is a plane wave between half-wavelength linear arrays, adds its
        amplitude, its length in wavelengths, and the cosines at which it arrives and leaves.
        """
        keys, draws = self._keys, self._draws_of(tx, rx)
        line = receiver.position - sender.position
        distance = np.abs(line)
        sight = self._sight(tx, rx, draws[:, 0], distance)
        loss_db = self._loss_db(draws[:, 1], distance, sight)
        if keys.shadowing:
            waves = draws[:, 2:].reshape(len(tx), 3, SHADOW_WAVES)
            travelled = sender.travelled + receiver.travelled
            loss_db = loss_db + self._shadowing_db(waves, travelled, sight)
        out = np.empty((*distance.shape, self.width))
        out[..., 1] = gain = 10 ** (-loss_db / 10)
        if not self._rician:
            out[..., 0] = np.sqrt(gain)
            return out
        # The two amplitudes are a cosine and a sine, so turning the angle makes neither jump.
        clear, blocked = rician_factors(keys)
        angle = sight * np.arctan(clear**0.5) + (1 - sight) * np.arctan(blocked**0.5)
        factor = np.where(sight == 1, clear, np.tan(angle) ** 2)
        bearing = np.exp(1j * np.angle(line))
        out[..., 0] = np.sqrt(gain / (1 + factor))
        out[..., 2] = np.sqrt(gain * factor / (1 + factor))
        out[..., 3] = distance * keys.carrier / LIGHT_SPEED
        out[..., 4] = (-bearing / self._facing[rx]).real
        out[..., 5] = (bearing / self._facing[tx]).real
        return out

    def _sight(self, tx: Indices, rx: Indices, draw: Floats, distance: Floats) -> Floats:
        """1 in sight and 0 out of it. A pair that moves is between the two near its range."""
        if self._setting in ("always", "never"):
            return sight_probability(distance, self._setting)
        if self._movers is None:
            return (draw < sight_probability(distance, self._setting)).astype(float)
        sight_range = np.interp(draw, *_sight_ranges(self._setting))
        sight = np.minimum(np.maximum(0.5 + (sight_range - distance) / SIGHT_RAMP, 0), 1)
        if not self._all_move:
            still = ~(self._movers[tx] | self._movers[rx])
            sight[:, still] = draw[still] < sight_probability(distance[:1, still], self._setting)
        return sight

    def _loss_db(self, normal: Floats, distance: Floats, sight: Floats) -> Floats:
        keys = self._keys
        if keys.path_loss == "indoor":
            return indoor_loss_db(distance, keys.carrier, sight)
        if keys.path_loss == "log-distance":
            return log_distance_loss_db(distance, keys)
        if not self._on_road:
            return np.zeros(distance.shape)
        way = "buildings" if self._setting == "never" else keys.path_loss
        loss_db = vehicle_loss_db(distance, keys.carrier, way)
        if keys.line_of_sight == "mixed":
            loss_db += (1 - sight) * blockage_db(distance, normal)
        return loss_db

    def _shadowing_db(self, waves: Floats, travelled: Floats, sight: Floats) -> Floats:
        clear, blocked = self._clear, self._blocked
        if clear == blocked:
            return clear.deviation * self._unit_shadowing(waves, travelled)
        # Out of sight, a pair passes through the same waves at another pace.
        pace, some_sight = clear.distance / blocked.distance, sight > 0
        shadowing = self._unit_shadowing(waves, np.where(some_sight, travelled, pace * travelled))
        shadowing *= np.where(some_sight, clear.deviation, blocked.deviation)
        partly = some_sight & (sight < 1)
        if partly.any():
            pair = np.nonzero(partly)[1]
            unseen = self._unit_shadowing(waves[pair], pace * travelled[partly])
            shadowing[partly] += (1 - sight[partly]) * (
                blocked.deviation * unseen - shadowing[partly]
            )
        return shadowing

    def _unit_shadowing(self, waves: Floats, travelled: Floats) -> Floats:
        amplitude, phase, wavenumber = waves[:, 0], waves[:, 1], waves[:, 2] / self._clear.distance
        return (amplitude * np.cos(phase + wavenumber * travelled[..., None])).sum(axis=-1)
