"""The compiled channel against its formulas, written out in NumPy."""

import numpy as np
import pytest

from d2dsim import Scenario, make_channel
from d2dsim.world.layout import make_places
from d2dsim.world.wireless.beams import Beams
from d2dsim.world.wireless.pairs.draws import ObstacleDraws

#: The most by which steps may differ from the matrices at their times, over the entries' RMS.
TOLERANCE = 1e-8


def indoor(**changes):
    return Scenario.load("indoor").replace({k.replace("__", "."): v for k, v in changes.items()})


@pytest.mark.parametrize("sight", ["always", "never"])
def test_the_indoor_gain_is_its_loss_and_its_waves_of_shadowing(sight):
    scenario, (tx, rx) = indoor(channel__line_of_sight=sight), np.triu_indices(6, 1)
    channel, places = make_channel(scenario), make_places(scenario)
    waves = ObstacleDraws(scenario).of(tx, rx)[:, 2:].reshape(len(tx), 3, -1)
    amplitude, phase, wavenumber = waves.transpose(1, 0, 2)
    deviation, length = (3, 10) if sight == "always" else (8.03, 6)
    for time in (0, 0.37, 61, 899):
        (position,), (travelled,) = places.locate(np.arange(6), np.array([time]))
        decades = np.log10(np.maximum(abs(position[tx] - position[rx]), 1))
        loss = 32.4 + 17.3 * decades + 20 * np.log10(3.5)
        if sight == "never":
            loss = np.maximum(loss, 17.3 + 38.3 * decades + 24.9 * np.log10(3.5))
        metres = (travelled[tx] + travelled[rx])[:, None]
        loss += deviation * (amplitude * np.cos(phase + wavenumber * metres / length)).sum(axis=1)
        assert channel.gain_between(time, tx, rx) == pytest.approx(10 ** (-loss / 10), 1e-9, 0)


@pytest.mark.parametrize("start", [0, 3600])
@pytest.mark.parametrize("side", [0.05, 50])
def test_a_span_of_steps_is_the_matrices_at_their_times(start, side):
    # In the small room, the nodes turn, pause and change their speeds within the span.
    pause = {"uniform": [0, 0.02]}
    changes = {"network__nodes": 2, "network__cpu_rate": 1e7, "network__antennas": [3, 4]}
    scenario = indoor(layout__area=[side, side], movement__pause=pause, **changes)
    channel, tx, rx = make_channel(scenario), np.array([0, 1]), np.array([1, 0])
    first = int(start / channel.step)
    found = channel.through(Beams.of_entries(tx, rx, 4, np.array([2, 2])), first, 256)
    times = (first + np.arange(256) + 0.5) * channel.step
    exact = np.array([channel.between(time, tx, rx, 2) for time in times]).reshape(found.shape)
    assert abs(found - exact).max() < TOLERANCE * np.sqrt(np.mean(abs(exact) ** 2))
