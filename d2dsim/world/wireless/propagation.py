"""Large-scale propagation: path loss, line of sight, shadowing and the direct ray."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from d2dsim.optimize.kernels.jit import inlined, kernel
from d2dsim.scenario import Scenario
from d2dsim.world.arrays import Complexes, Floats, Indices
from d2dsim.world.movement import Places, Whereabouts
from d2dsim.world.streams import draw_for_nodes
from d2dsim.world.wireless.lanes import cosine, fma, load, times, total
from d2dsim.world.wireless.pairs.cache import PairTable
from d2dsim.world.wireless.pairs.draws import SHADOW_WAVES, ObstacleDraws
from d2dsim.world.wireless.path_loss import (
    LIGHT_SPEED,
    SIGHT_RAMP,
    LossLaw,
    loss_law,
    losses_db,
    rician_factors,
    shadowing_of,
    sight_probability,
    sight_setting,
)

__all__ = ["Propagation"]

_MOST_DRAW_BYTES = 128 * 2**20
_AMPLITUDE_A_DB = -math.log(10) / 20


class _Surroundings(NamedTuple):
    """What holds for all pairs in sight (`clear`) and for all the others (`blocked`)."""

    #: The deviation and the distance of `Shadowing`.
    clear_deviation: float
    clear_distance: float
    blocked_deviation: float
    blocked_distance: float
    #: The scattered amplitude is the cosine of this angle, and the direct ray's is its sine.
    clear_angle: float
    blocked_angle: float
    cycles_a_metre: float


@functools.cache
def _sight_ranges(setting: str) -> tuple[Floats, Floats]:
    """Rising chances of sight, and the distance at which the chance first falls to each."""
    distance = np.geomspace(1, 1e4, 2**13)
    chance = np.minimum.accumulate(sight_probability(distance, setting))
    return chance[::-1].copy(), distance[::-1].copy()


class Propagation:
    """What distance and obstacles do to each pair. Pairs that move lose sight gradually."""

    def __init__(self, scenario: Scenario, places: Places) -> None:
        keys = scenario.channel
        self._law = loss_law(keys)
        #: How many numbers `scale` gives for a pair and a time.
        self.width = 6 if keys.rician_k is not None and not keys.fades_over_scene else 2
        clear, blocked = shadowing_of(keys)
        angles = (math.atan(factor**0.5) for factor in rician_factors(keys))
        numbers = *clear, *blocked, *angles, keys.carrier / LIGHT_SPEED
        self._surroundings = _Surroundings(*map(float, numbers))
        self._facing = np.exp(
            2j * np.pi * draw_for_nodes(scenario, "facing", np.random.Generator.random)
        )
        draws = ObstacleDraws(scenario)
        make = functools.partial(
            _obstacles, draws, sight_setting(keys), places.at(0), places.movers
        )
        self._obstacles_of: Callable[[Indices, Indices], Floats] = make
        if places.movers.any():  # otherwise the channel keeps the scale itself
            self._obstacles_of = PairTable(scenario, draws.width, _MOST_DRAW_BYTES, make).of

    def scale(self, tx: Indices, rx: Indices, sender: Whereabouts, receiver: Whereabouts) -> Floats:
        """The scattered amplitude and the mean power gain, as (times, pairs, `width`).

        A direct ray, which is a plane wave between half-wavelength linear arrays, adds its
        amplitude, its length in wavelengths, and the cosines at which it arrives and leaves.
        """
        out, pairs = np.empty((*sender.position.shape, self.width)), self._obstacles_of(tx, rx)
        _scale(self._law, self._surroundings, self._facing, tx, rx, pairs, *sender, *receiver, out)
        return out


def _obstacles(
    draws: ObstacleDraws,
    setting: str,
    start: Complexes,
    movers: NDArray[np.bool_],
    tx: Indices,
    rx: Indices,
) -> Floats:
    """The pairs' draws, with the distance at which each loses sight in place of the first.

    That is plus or minus infinity for a pair whose sight never changes.
    """
    rows = draws.of(tx, rx)
    draw, distance = rows[:, 0], np.abs(start[rx] - start[tx])
    sight_range = np.where(draw < sight_probability(distance, setting), math.inf, -math.inf)
    moves = movers[tx] | movers[rx]
    if setting not in ("always", "never") and moves.any():
        sight_range[moves] = np.interp(draw[moves], *_sight_ranges(setting))
    rows[:, 0] = sight_range
    return rows


@inlined
def _shadowing_db(around: _Surroundings, obstacles: Floats, metres: float) -> tuple[float, float]:
    """In sight and out of it, where a pair passes through the same waves at another pace."""
    if len(obstacles) == 2:
        return 0.0, 0.0
    amplitude, wavenumber = load(obstacles, 2), load(obstacles, 2 + 2 * SHADOW_WAVES)
    phase, cycles = times(load(obstacles, 2 + SHADOW_WAVES), 1 / math.tau), metres / math.tau
    clear = cosine(fma(wavenumber, cycles / around.clear_distance, phase))
    blocked = cosine(fma(wavenumber, cycles / around.blocked_distance, phase))
    both = total(times(amplitude, clear), times(amplitude, blocked))
    return around.clear_deviation * both.real, around.blocked_deviation * both.imag


@kernel
def _scale(
    law: LossLaw,
    around: _Surroundings,
    facing: Complexes,
    tx: Indices,
    rx: Indices,
    obstacles: Floats,
    tx_position: Complexes,
    tx_metres: Floats,
    rx_position: Complexes,
    rx_metres: Floats,
    out: Floats,
) -> None:
    """Write `Propagation.scale` to `out`."""
    last_sight, scattered, direct = -1.0, 1.0, 0.0
    for pair in range(len(tx)):
        own = obstacles[pair]
        for row in range(len(out)):
            line, scale = rx_position[row, pair] - tx_position[row, pair], out[row, pair]
            distance = math.sqrt(line.real**2 + line.imag**2)
            sight = min(max(0.5 + (own[0] - distance) / SIGHT_RAMP, 0.0), 1.0)
            clear, blocked = losses_db(law, distance, own[1])
            seen, unseen = _shadowing_db(around, own, tx_metres[row, pair] + rx_metres[row, pair])
            loss_db = sight * (clear + seen) + (1 - sight) * (blocked + unseen)
            amplitude = math.exp(_AMPLITUDE_A_DB * loss_db)
            scale[0], scale[1] = amplitude, amplitude**2
            if len(scale) == 2:
                continue
            if sight != last_sight:
                # Turning the angle makes neither amplitude jump as sight is lost.
                angle = sight * around.clear_angle + (1 - sight) * around.blocked_angle
                last_sight, scattered, direct = sight, math.cos(angle), math.sin(angle)
            bearing = line * (1 / distance) if distance else 1 + 0j
            scale[0], scale[2] = amplitude * scattered, amplitude * direct
            scale[3] = distance * around.cycles_a_metre
            scale[4] = -(bearing * facing[rx[pair]].conjugate()).real
            scale[5] = (bearing * facing[tx[pair]].conjugate()).real
