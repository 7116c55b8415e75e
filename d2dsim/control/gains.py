"""The distribution of each pair's channel gain, as the floor needs it.

A frugal controller sends only when a link is unusually good, so the floor depends on gains that are
too rare for samples to show. Where the fading is Gaussian, their tail is bounded instead.
"""

import functools
import math

import numpy as np

from d2dsim.control.network import GainLaw, gain_law
from d2dsim.optimize.bound import pair_gains
from d2dsim.world.arrays import Floats, Indices
from d2dsim.world.instant import Instants
from d2dsim.world.world import World

__all__ = ["law_of", "why_estimated"]

_SAMPLES, _BINS = 256, 32
# A small network is sampled more often, until its pairs together have this many samples.
_POOLED_SAMPLES = 8192
_GOLDEN = (math.sqrt(5) - 1) / 2
# Bins end at these quantiles, given as normal scores. A score of 8 is a chance of 6e-16.
_SCORES = np.concatenate([np.arange(-2, 4, 0.125), np.arange(4, 8.1, 0.25)])
# The chance that the samples put one quantile's bound too low.
_RISK = 1e-4


def why_estimated(world: World) -> str:
    """Why the law of this world's gains is known only from samples, or "" if it is bounded."""
    timing = world.timing
    if timing.step == math.inf or world.hardware.link_rate is not None:
        return ""
    if timing.fading in ("replay", "model"):
        return f"the channel comes from channel.{'file' if timing.fading == 'replay' else 'model'}"
    return "nodes move" if timing.moving else ""


def law_of(world: World) -> GainLaw:
    """The law of the true channel's gains. It errs upward, unless `why_estimated` has a reason."""
    timing, radios = world.timing, int(np.count_nonzero(world.hardware.antennas))
    if timing.step == math.inf or radios < 2:
        return gain_law(_sample(world, 1, world.duration), 1)
    if why_estimated(world):
        return gain_law(_sample(world, _SAMPLES, world.duration), _BINS)
    count = max(_SAMPLES, _POOLED_SAMPLES // (radios * (radios - 1)))
    # Samples that are four coherence times apart are all but independent.
    samples = _sample(world, count, max(world.duration, 4 * count * timing.coherence))
    return _bounded_law(world, samples)


def _sample(world: World, count: int, span: float) -> Floats:
    """The (count, K, K) gains at times spread over `span` seconds, off any regular beat."""
    times = (np.arange(count) + np.arange(1, count + 1) * _GOLDEN % 1) * (span / count)
    instants = Instants(world, np.arange(world.scenario.network.nodes))
    return np.array(
        [pair_gains(instants.problem(0.0, world.channel.truth(time))) for time in times.tolist()]
    )


def _bounded_law(world: World, samples: Floats) -> GainLaw:
    """Bound each pair's quantiles, from the samples of all the pairs that fade as it does."""
    from scipy.special import ndtr

    scenario, nodes = world.scenario, samples.shape[1]
    radio, correlation = scenario.radio, scenario.channel.antenna_correlation
    mean_gain = world.channel.mean_gain(0.0)
    antennas = world.hardware.antennas
    joined = (mean_gain > 0) & (np.outer(antennas, antennas) > 0) & ~np.eye(nodes, dtype=bool)
    tx, rx = joined.nonzero()
    unit = mean_gain[tx, rx] / (radio.noise_power * radio.gap_ratio)
    scattered = (world.channel.scattered_gain(0.0)[tx, rx] / mean_gain[tx, rx]).round(9)
    # Between correlated antennas a direct ray's angles matter, and each pair has its own.
    own = np.arange(1, len(tx) + 1) * ((scattered < 1) & (correlation > 0))
    traits = np.column_stack([antennas[tx], antennas[rx], scattered, own])
    kinds, kind, sizes = np.unique(traits, axis=0, return_inverse=True, return_counts=True)
    groups = np.split(np.argsort(kind.ravel()), np.cumsum(sizes))
    gain = np.zeros((nodes, nodes, len(_SCORES)))
    for (sending, receiving, share, _), pairs in zip(kinds, groups, strict=False):
        ends = _largest_eigenvalue(sending, correlation) * _largest_eigenvalue(
            receiving, correlation
        )
        amplitudes = np.sqrt(samples[:, tx[pairs], rx[pairs]] / unit[pairs])
        bounds = _upper_quantiles(amplitudes.ravel(), slope=math.sqrt(share * ends / 2))
        gain[tx[pairs], rx[pairs]] = unit[pairs, None] * bounds[::-1] ** 2
    beyond = np.append(1.0, ndtr(-_SCORES))
    return GainLaw(gain, -np.diff(beyond)[::-1])


def _upper_quantiles(amplitudes: Floats, slope: float) -> Floats:
    """Upper bounds on the quantiles at `_SCORES` of the amplitude that was sampled.

    Order statistics bound the common ones. The amplitude is a function of Gaussian entries with
    the Lipschitz constant `slope`, so by the Gaussian isoperimetric inequality (Borell; Sudakov
    and Tsirelson) its quantile rises by at most `slope` for each unit of the normal score.
    """
    falling = np.append(math.inf, -np.sort(-amplitudes))
    seen = falling[_safe_ranks(len(amplitudes))]
    return np.minimum.accumulate(seen - slope * _SCORES) + slope * _SCORES


@functools.cache
def _safe_ranks(count: int) -> Indices:
    """For each quantile, how many of `count` samples exceed it, except by the chance `_RISK`."""
    from scipy.special import bdtrik, ndtr

    chance = ndtr(-_SCORES)
    reached = (1 - chance) ** count <= _RISK
    ranks = np.zeros(len(chance), np.int64)
    ranks[reached] = np.floor(bdtrik(_RISK, count, chance[reached])) + 1
    return ranks


@functools.cache
def _largest_eigenvalue(antennas: float, correlation: float) -> float:
    """The most by which the correlation of a node's antennas can multiply a beam's power."""
    places = np.arange(int(antennas))
    return float(np.linalg.eigvalsh(correlation ** np.abs(places[:, None] - places))[-1])
