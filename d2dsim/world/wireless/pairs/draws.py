"""Random numbers that depend on the seed, a purpose and a pair of nodes, and on nothing else.

Other nodes, the range of interference and the order of asking therefore change none of them.
"""

import numpy as np
from numpy.typing import NDArray

from d2dsim.scenario import Scenario
from d2dsim.world.arrays import Complexes, Floats, Indices
from d2dsim.world.streams import network_seed, node_keys, stream
from d2dsim.world.wireless import fading_kernels as kernels
from d2dsim.world.wireless import lanes
from d2dsim.world.wireless.beams import Antennas, Beams, Pairs

__all__ = ["SHADOW_WAVES", "GaussianDraws", "ObstacleDraws", "SinusoidDraws", "key_of"]

#: Kernels take all of a pair's waves at once.
SHADOW_WAVES = lanes.WIDTH


def key_of(seed: int, purpose: str) -> int:
    """The key from which all pairs' draws for one purpose are counted."""
    return int(stream(seed, purpose).integers(2**63))


class GaussianDraws:
    """Matrices of complex Gaussians: an independent one for each pair and each numbered `draw`.

    A draw has one independent layer for each subchannel. A lower-triangular `mixing` matrix
    combines the layers into correlated subchannels.
    """

    def __init__(self, scenario: Scenario, purpose: str) -> None:
        self._key = key_of(scenario.seed, purpose)
        self._antennas = Antennas.of(scenario)
        self._counts, self._most, _ = self._antennas
        self._nodes = self._counts, node_keys(scenario)

    def of_pairs(self, draw: int, pairs: Pairs, mixing: Complexes, subchannels: range) -> Complexes:
        """One draw, as (subchannels, P, N²) padded with zeros."""
        out = self._antennas.blank(len(subchannels), len(pairs.tx))
        kernels.gaussian_entries(
            *self._nodes, *pairs, self._key, draw, mixing, subchannels.start, out
        )
        return out

    def through(self, draws: Indices, beams: Beams, mixing: Complexes, own: Indices) -> Complexes:
        """The beams' sums in several draws, each path on its `own` subchannel."""
        matrices = np.empty((len(draws), len(beams.tx), self._most**2), complex)
        kernels.path_blocks(
            *self._nodes, beams.tx, beams.rx, self._key, draws, mixing, own, matrices
        )
        return beams.project(matrices, self._counts)

    def blur(self, draw: int, pairs: Pairs, share: float, gain: Floats, entries: Complexes) -> None:
        """Turn the pairs' true entries into estimates whose error has `share` of their `gain`."""
        kernels.add_errors(*self._nodes, *pairs, self._key, draw, share, gain, entries)


class SinusoidDraws:
    """What Jakes fading draws for each of the E entries that some pairs' matrices have together."""

    def __init__(self, scenario: Scenario) -> None:
        self._nodes = Antennas.of(scenario).counts, node_keys(scenario)
        self._key = key_of(scenario.seed, "fading")
        self._scatterer_key = key_of(scenario.seed, "scatterers")
        self._mean_turn = scenario.channel.delay_spread * scenario.radio.bandwidth

    def of(self, tx: Indices, rx: Indices) -> tuple[Floats, Floats, Floats]:
        """Offsets (E), phases (E, 16) and turns (E, 16), the last two in cycles.

        An entry's arrival angles are evenly spaced, and shifted by its offset times that spacing.
        If all entries shared their frequencies, stale beams would keep a gain of about 2.

        Each sinusoid is an echo with an exponential delay, which turns its phase from one
        subchannel's centre to the next. Without a delay spread there are no turns.
        """
        states, waves = kernels.entry_states(*self._nodes, tx, rx, self._key), kernels.SINUSOIDS
        offset, phase = kernels.uniforms(states, 0, 1)[:, 0], kernels.uniforms(states, 1, waves)
        if not self._mean_turn:
            return offset, phase, phase[:0]
        turn = kernels.uniforms(states, 1 + waves, waves)
        np.log(np.subtract(1, turn, out=turn), out=turn)
        return offset, phase, np.multiply(turn, -self._mean_turn, out=turn)

    def scatterers_of(self, tx: Indices, rx: Indices) -> tuple[Floats, NDArray[np.uint8]]:
        """The rings round both ends of moving pairs: offsets (2, E) and orders (2, E, 16)."""
        return kernels.rings(kernels.entry_states(*self._nodes, tx, rx, self._scatterer_key))


class ObstacleDraws:
    """What a pair draws once for both its directions, as a row of `width` numbers.

    They are a uniform for its line of sight, a normal for a vehicle in the way and, with
    shadowing, the amplitudes, phases and wavenumbers of its waves. Waves of Gaussian amplitude and
    Cauchy wavenumber add up to a Gaussian process whose correlation falls exponentially with the
    distance travelled.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._nodes, self._key = node_keys(scenario), key_of(network_seed(scenario), "obstacles")
        self._waves = SHADOW_WAVES if scenario.channel.shadowing else 0
        self.width = 2 + 3 * self._waves

    def of(self, tx: Indices, rx: Indices) -> Floats:
        """The pairs' rows."""
        return kernels.obstacles(self._nodes, tx, rx, self._key, self._waves)
