"""Jakes fading's random numbers for all pairs at once, in plain NumPy."""

import numpy as np

from d2dsim.world.streams import node_keys
from d2dsim.world.wireless.pairs.draws import key_of

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def splitmix(state):
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def draw_sinusoids(scenario):
    """Phases in cycles, and frequencies, each as (tx, rx, rx antenna, tx antenna, 16)."""
    nodes, antennas = node_keys(scenario), np.arange(scenario.network.most_antennas)
    axes = np.ix_(nodes, nodes, antennas, antennas, np.arange(1, 18))
    tx, rx, i, j, count = (axis.astype(np.uint64) for axis in axes)
    first = splitmix(np.array([key_of(scenario.seed, "fading")], np.uint64))
    pair = splitmix(splitmix(first + tx * GOLDEN) + rx * GOLDEN)
    place = i * np.uint64(2**32) + j * np.uint64(64) + count
    numbers = (splitmix(pair + place * GOLDEN) >> np.uint64(11)) / 2**53
    angles = 2 * np.pi * (numbers[..., :1] + np.arange(16)) / 16
    return numbers[..., 1:], np.cos(angles) * (scenario.channel.doppler or 0.0)
