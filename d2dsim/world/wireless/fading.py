"""Small-scale fading of unit power: a function of the seed, the time and distances travelled."""

import math
from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from d2dsim.scenario import Scenario
from d2dsim.world.arrays import Complexes, Floats, Indices
from d2dsim.world.grid import period_index
from d2dsim.world.wireless.beams import Antennas, Beams, Pairs
from d2dsim.world.wireless.fading_kernels import SINUSOIDS
from d2dsim.world.wireless.jakes_kernels import (
    STANDING_WIDTH,
    jakes_entries,
    jakes_through,
    standing_waves,
)
from d2dsim.world.wireless.moving_kernels import (
    MOVING_WIDTH,
    moving_entries,
    moving_through,
    moving_waves,
)
from d2dsim.world.wireless.pairs.cache import PairCache
from d2dsim.world.wireless.pairs.draws import GaussianDraws, SinusoidDraws
from d2dsim.world.wireless.path_loss import LIGHT_SPEED

__all__ = [
    "BlockFading",
    "Fading",
    "JakesFading",
    "MovingFading",
]

#: What the senders and the receivers have travelled, each shaped (times, P).
Metres = tuple[Floats, Floats]
#: How the kernels' arguments begin: counts, tx, rx, table and starts.
Rows = tuple[Indices, Indices, Indices, Floats, Indices]
# Close subchannels have a correlation matrix that is singular to rounding.
_RIDGE = 1e-10
_MOST_WAVE_BYTES = 900 * 2**20
_ALL_ON_THE_FIRST = np.empty(0, np.int64)


class Fading(Protocol):
    """What every model of fading gives."""

    def at(self, time: float, pairs: Pairs, metres: Metres | None, subchannels: range) -> Complexes:
        """The pairs' matrices, as a new (subchannels, P, N²) array padded with zeros.

        `metres` is given if any node moves. Fading that is flat is asked for subchannel 0 alone.
        """

    def through(self, beams: Beams, times: Floats, step: float, metres: Metres | None) -> Complexes:
        """The beams' sums at `times`, which are `step` apart. `metres` is for both ends."""


def _own_subchannels(beams: Beams, distinct: int) -> Indices:
    return _ALL_ON_THE_FIRST if distinct == 1 or beams.subchannel is None else beams.subchannel


class _Sinusoids(ABC):
    """Keeps a row of waves for each pair in use, with `shared + each × S` floats an entry."""

    def __init__(self, scenario: Scenario, shared: int, each: int) -> None:
        self._antennas = Antennas.of(scenario)
        self._counts = self._antennas.counts
        self._subchannels = scenario.radio.subchannels if scenario.channel.delay_spread else 1
        self._doppler, self._draws = scenario.channel.doppler or 0.0, SinusoidDraws(scenario)
        width = shared + each * self._subchannels
        self._waves = PairCache(scenario, self._counts, width, _MOST_WAVE_BYTES, self._fill)

    def at(self, time: float, pairs: Pairs, metres: Metres | None, subchannels: range) -> Complexes:
        out = self._antennas.blank(len(subchannels), len(pairs.tx))
        for first in range(0, len(pairs.tx), self._waves.at_once):
            some = slice(first, first + self._waves.at_once)
            rows = self._rows(pairs.tx[some], pairs.rx[some])
            for layer, subchannel in enumerate(subchannels):
                self._entries(rows, subchannel, time, metres, some, out[layer, some])
        return out

    def _rows(self, tx: Indices, rx: Indices, *, passing: bool = False) -> Rows:
        return self._counts, tx, rx, *self._waves.rows(tx, rx, self._fill, passing=passing)

    @abstractmethod
    def _entries(
        self,
        rows: Rows,
        subchannel: int,
        time: float,
        metres: Metres | None,
        some: slice,
        out: Complexes,
    ) -> None:
        """Write the matrices of `some` of the pairs."""

    @abstractmethod
    def _fill(self, tx: Indices, rx: Indices, table: Floats, starts: Indices) -> None:
        """Make the pairs' rows."""


class JakesFading(_Sinusoids):
    """Each entry is a sum of sinusoids, with autocorrelation J0(2π·doppler·τ)."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, 0, STANDING_WIDTH)

    def through(self, beams: Beams, times: Floats, step: float, metres: Metres | None) -> Complexes:
        out, own = beams.empty_result(len(times)), _own_subchannels(beams, self._subchannels)
        rows = self._rows(beams.tx, beams.rx, passing=True)
        room = np.empty(SINUSOIDS * (len(times) + 1))
        jakes_through(*rows, own, beams.weights, times.item(0), step, room, out)
        return out

    def _entries(
        self,
        rows: Rows,
        subchannel: int,
        time: float,
        metres: Metres | None,
        some: slice,
        out: Complexes,
    ) -> None:
        jakes_entries(*rows, subchannel, time, out)

    def _fill(self, tx: Indices, rx: Indices, table: Floats, starts: Indices) -> None:
        draws = self._draws.of(tx, rx)
        sizes = self._counts[tx] * self._counts[rx]
        standing_waves(sizes, *draws, self._doppler, self._subchannels, table, starts)


class MovingFading(_Sinusoids):
    """Jakes fading with a ring of scatterers round each end, so the autocorrelation is J0·J0.

    Phases follow the distance travelled, and so stay continuous when a speed changes.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._cycles_a_metre = scenario.channel.carrier / LIGHT_SPEED
        super().__init__(scenario, MOVING_WIDTH, SINUSOIDS)

    def through(self, beams: Beams, times: Floats, step: float, metres: Metres | None) -> Complexes:
        assert metres is not None
        out, own = beams.empty_result(len(times)), _own_subchannels(beams, self._subchannels)
        rows = self._rows(beams.tx, beams.rx, passing=True)
        room = np.empty(SINUSOIDS * (len(times) + 1))
        moving_through(*rows, own, beams.weights, times.item(0), step, *metres, room, out)
        return out

    def _entries(
        self,
        rows: Rows,
        subchannel: int,
        time: float,
        metres: Metres | None,
        some: slice,
        out: Complexes,
    ) -> None:
        assert metres is not None
        moving_entries(*rows, subchannel, time, metres[0][0, some], metres[1][0, some], out)

    def _fill(self, tx: Indices, rx: Indices, table: Floats, starts: Indices) -> None:
        draws = *self._draws.of(tx, rx), *self._draws.scatterers_of(tx, rx)
        sizes, rates = self._counts[tx] * self._counts[rx], (self._doppler, self._cycles_a_metre)
        moving_waves(sizes, *draws, *rates, self._subchannels, table, starts)


def _subchannel_mixing(scenario: Scenario) -> Complexes:
    """The lower-triangular L for which L·Lᴴ is the subchannels' correlation, 1/(1 + j2πΔf·τ)."""
    centres = np.arange(scenario.radio.subchannels) * scenario.radio.bandwidth
    apart = centres[:, None] - centres
    correlation = 1 / (1 + 2j * np.pi * apart * scenario.channel.delay_spread)
    np.fill_diagonal(correlation, 1 + _RIDGE)
    mixing = np.linalg.cholesky(correlation)
    return mixing / np.linalg.norm(mixing, axis=1, keepdims=True)


class BlockFading:
    """Rayleigh entries drawn anew every `period` seconds, which may be infinite."""

    def __init__(self, scenario: Scenario, period: float = math.inf) -> None:
        self._period, self._draws = period, GaussianDraws(scenario, "fading")
        spread = scenario.channel.delay_spread
        self._mixing = _subchannel_mixing(scenario) if spread else np.ones((1, 1), complex)

    def at(self, time: float, pairs: Pairs, metres: Metres | None, subchannels: range) -> Complexes:
        block = period_index(time, self._period)
        return self._draws.of_pairs(block, pairs, self._mixing, subchannels)

    def through(self, beams: Beams, times: Floats, step: float, metres: Metres | None) -> Complexes:
        blocks, own = (
            (times / self._period).astype(np.int64),
            _own_subchannels(beams, len(self._mixing)),
        )
        return self._draws.through(blocks, beams, self._mixing, own)
