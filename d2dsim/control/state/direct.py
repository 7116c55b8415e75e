"""The beams, power, rate and overhead of a direct link, which is made for one transfer."""

import math
from typing import Any, NamedTuple

import numpy as np

from d2dsim.common.mcs import EFFICIENCIES
from d2dsim.optimize.rates import most_nats_of, nats_at
from d2dsim.optimize.units import best_beams
from d2dsim.scenario.surroundings import RadioKeys
from d2dsim.world import interference_range
from d2dsim.world.arrays import Complexes, Floats, Indices
from d2dsim.world.nodes import direct_powers
from d2dsim.world.wireless.beams import Pairs
from d2dsim.world.world import World

__all__ = ["DirectLinks", "DirectTerms", "Survey", "least_snr_of"]

# Any link that works is quicker than this.
_HOPELESS_SECONDS_A_BIT = 1e6


def least_snr_of(radio: RadioKeys) -> float:
    """The planned SNR below which all the tries of a coded block together cannot be decoded.

    It is over the gap and the link margin, as power × gain is. It is 0 unless links are coded.
    """
    if radio.rate != "coded":
        return 0.0
    threshold = 2 ** EFFICIENCIES[radio.mcs or 0] - 1
    return float(threshold / radio.max_transmissions / 10 ** (radio.link_margin / 10))


class Survey(NamedTuple):
    """A sender's best beams to `rx` at `time`, with a row for each distinct subchannel."""

    time: float
    rx: int
    gain: list[float]
    beamformer: Complexes
    combiner: Complexes

    @property
    def mean_gain(self) -> float:
        """The gain, averaged over the subchannels."""
        return sum(self.gain) / len(self.gain)


class DirectTerms(NamedTuple):
    """What a direct link between two nodes takes for each bit, and for its pilots and feedback."""

    #: Both are infinite if nothing can be sent.
    seconds_a_bit: float
    joules_a_bit: float
    signalling_j: float
    #: False if the two are out of range or blocked for good, and not merely in a fade.
    in_reach: bool

    def hopeful(self) -> "DirectTerms":
        """The same, but very slow instead of impossible if the pair is only in a fade."""
        if self.in_reach and self.seconds_a_bit == math.inf:
            return self._replace(seconds_a_bit=_HOPELESS_SECONDS_A_BIT)
        return self


class DirectLinks:
    """The rules for direct links. Each takes one pair or arrays of them.

    A gain is the SNR that one watt gives on the best beams, over the gap and the link margin.
    """

    def __init__(self, world: World) -> None:
        self._world, radio, control = world, world.scenario.radio, world.scenario.control
        self._noise = radio.noise_power * radio.gap_ratio * 10 ** (radio.link_margin / 10)
        #: Metres beyond which a sender is not heard.
        self.range = interference_range(world.scenario)
        self.least_snr = least_snr_of(radio)
        self._most_nats = most_nats_of(radio.top_efficiency)
        self._lowered = world.hardware.direct_power is None and self._most_nats < math.inf
        self._powers = direct_powers(world.scenario, world.hardware)
        self._antennas = world.hardware.antennas
        self._bits_a_nat = radio.bandwidth / math.log(2)
        self.rate_share = radio.rate_share
        self._circuit_power = radio.circuit_power
        #: What any transfer by radio costs for waking its receiver, and for the listening after it.
        self.setup_s, self.setup_j = radio.setup_time, radio.circuit_power * radio.setup_time
        self.stays_awake = radio.listen_time > 0
        self.listen_j = radio.listen_power * radio.listen_time
        self._pilot_j, self._feedback_j = control.pilot_energy, control.feedback_energy
        # A policy, the queue and the link itself all ask for a pair at the same instant.
        self._latest: dict[int, Survey] = {}

    def survey(self, time: float, tx: int, rx: int) -> Survey:
        """Find one pair's best beams on the estimated channel."""
        latest = self._latest.get(tx)
        if latest is not None and latest.time == time and latest.rx == rx:
            return latest
        gain, beams = self._top_modes(time, np.array([tx]), np.array([rx]))
        survey = self._latest[tx] = Survey(time, rx, gain.ravel().tolist(), beams[0], beams[1])
        return survey

    def gains(self, time: float, tx: Indices, rx: Indices) -> Floats:
        """The pairs' gains on the estimated channel, averaged over the subchannels."""
        gain = self._top_modes(time, tx, rx)[0]
        return np.asarray(gain.sum(axis=0) / len(gain))

    def reaches(self, time: float, tx: int, rx: int) -> bool:
        """Whether the two are within `channel.range` of each other, and not blocked for good."""
        if self._world.channel.is_blocked(time, tx, rx):
            return False
        return self.range == math.inf or self._in_range(time, np.array([tx]), np.array([rx])).item()

    def can_deliver(self, time: float, tx: int, rx: int, planned_rate: float) -> bool:
        """Whether a link that has measured its pair, and plans this rate, can carry anything."""
        least_rate = self._bits_a_nat * math.log1p(self.least_snr)
        return planned_rate >= least_rate and self.reaches(time, tx, rx)

    def power(self, tx: Any, gain: Any) -> Any:
        """The watts of a transfer that has no power of its own."""
        if not self._lowered:
            return self._powers[tx]
        return np.minimum(self._powers[tx], math.expm1(self._most_nats) / np.maximum(gain, 1e-300))

    def rate(self, power: Any, gain: Any) -> Any:
        """The planned bit/s, as if nobody else were sending."""
        return self._bits_a_nat * nats_at(power * gain, 1.0, self._most_nats)

    def signalling_j(self, tx: Any, rx: Any) -> Any:
        """The pilots and the feedback for one transfer."""
        return self._antennas[tx] * (self._pilot_j + self._feedback_j * self._antennas[rx])

    def terms(self, time: float, tx: Indices, rx: Indices) -> list[DirectTerms]:
        """What each of these pairs would take, on the channel as estimated at `time`."""
        in_reach = (
            np.full(len(tx), True) if self.range == math.inf else self._in_range(time, tx, rx)
        )
        if self._world.timing.may_be_zero:
            pairs = zip(tx.tolist(), rx.tolist(), strict=True)
            in_reach &= [not self._world.channel.is_blocked(time, *pair) for pair in pairs]
        seconds, joules = self._for_a_bit(tx, self.gains(time, tx, rx) * in_reach)
        return list(
            map(
                DirectTerms,
                *[a.tolist() for a in (seconds, joules, self.signalling_j(tx, rx), in_reach)],
            )
        )

    def cost_of(self, tx: Any, rx: Any, gain: Any, bits: Any, transfers: Any) -> tuple[Any, Any]:
        """The seconds and joules for `bits` in so many `transfers`; infinite if they cannot go."""
        seconds, joules = (np.where(bits > 0, each, 0.0) for each in self._for_a_bit(tx, gain))
        overhead_j = self.setup_j + self.listen_j + self.signalling_j(tx, rx)
        return bits * seconds + transfers * self.setup_s, bits * joules + transfers * overhead_j

    def _top_modes(self, time: float, tx: Indices, rx: Indices) -> tuple[Floats, Complexes]:
        matrices = self._world.channel.estimate_between(time, Pairs(tx, rx))
        return best_beams(matrices, self._antennas, self._noise**-0.5, tx, rx)

    def _for_a_bit(self, tx: Any, gain: Any) -> tuple[Any, Any]:
        """The seconds and the joules."""
        power = self.power(tx, gain)
        rate = self.rate(power, gain) * self.rate_share * (power * gain >= self.least_snr)
        seconds = np.divide(1.0, rate, out=np.full(rate.shape, math.inf), where=rate > 0)
        return seconds, seconds * (power + self._circuit_power)

    def _in_range(self, time: float, tx: Indices, rx: Indices) -> Any:
        places, times = self._world.places, np.array([time])
        assert places is not None
        lines = places.locate(tx, times).position[0] - places.locate(rx, times).position[0]
        return np.abs(lines) <= self.range
