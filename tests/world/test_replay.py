import numpy as np
import pytest

from d2dsim import InputError, ResultWarning, make_channel, simulate
from d2dsim.world import Beams
from tests.builders import AXES, quickstart, toy


def replaying(folder, array, **changes):
    np.save(folder / "h.npy", array)
    changes = {"channel__axes": AXES, "channel__sample_period": 0.5} | changes
    return quickstart(channel__fading="replay", channel__file=folder / "h.npy", **changes)


def test_replaying_generated_fading_gives_the_same_run(tmp_path):
    generated = quickstart(duration=40, channel__fading="block", channel__coherence=0.5)
    channel = make_channel(generated)
    samples = np.array([channel.at(0.5 * index) for index in range(300)])
    replayed = replaying(tmp_path, samples.T, duration=40, channel__axes=AXES[::-1])
    assert simulate(replayed).summary == simulate(generated).summary


def test_a_loop_starts_the_file_again(tmp_path):
    samples = np.arange(3.0).reshape(3, 1, 1, 1, 1) * np.ones((10, 10, 6, 6))
    channel = make_channel(replaying(tmp_path, samples, channel__loop=True))
    unit = np.eye(6, dtype=complex)[:1]
    sums = channel.through(Beams.between(np.array([0]), np.array([1]), unit, unit), 2, 6)
    assert sums.ravel().tolist() == [2, 0, 1, 2, 0, 1]
    assert channel.at(2.2)[0, 1, 0, 0] == 1


def test_a_file_shorter_than_the_run_or_of_the_wrong_shape_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"which is 2 s, but duration is 300 s"):
        simulate(replaying(tmp_path, np.ones((4, 10, 10, 6, 6))))
    with pytest.raises(InputError, match="shape"):
        simulate(replaying(tmp_path, np.ones((600, 10, 10, 2, 2))))


def test_draining_beyond_the_file_warns(tmp_path):
    with pytest.warns(ResultWarning, match="ends at 401 s"):
        simulate(toy(tmp_path, [(400, 0, 5), (0, 0, 1)], duration=400))
