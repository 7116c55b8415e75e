import numpy as np
import pytest
from scipy.special import j0

from d2dsim import InputError, ResultWarning, make_channel, simulate
from d2dsim.world.wireless.beams import Beams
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


SIX_AXES = ["time", "subchannel", *AXES[1:]]


def random_scene(*subchannels):
    """Four samples, in which every pair has a power of its own."""
    rng = np.random.default_rng(1)
    scene = rng.standard_normal((4, *subchannels, 10, 10, 6, 12)).view(complex)
    return scene * 10 ** rng.uniform(-5, -2, (4, *[1] * len(subchannels), 10, 10, 1, 1))


def test_a_subchannel_axis_gives_each_subchannel_its_matrices(tmp_path):
    scene = random_scene(3)
    scenario = replaying(tmp_path, scene.T, channel__axes=SIX_AXES[::-1])
    channel = make_channel(scenario)
    assert scenario.channel.selective and channel.selective
    assert np.array_equal(channel.estimate(1.2), scene[2])
    assert np.array_equal(channel.at(0.7, 2), scene[1, 2])
    assert not scenario.replace({"channel.fading": "jakes"}).channel.selective
    noisy = make_channel(scenario.replace({"channel.estimation_error": 0.3})).estimate(1.2)
    power = np.mean(abs(scene[2]) ** 2, axis=(0, 3, 4), keepdims=True)
    assert np.mean(abs(noisy - scene[2]) ** 2 / power) == pytest.approx(0.3, rel=0.04)


@pytest.mark.parametrize("combiner", [None, np.exp(1j * np.arange(18.0)).reshape(3, 6)])
@pytest.mark.parametrize("subchannels", [(), (3,)])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"channel__rician_k": 3, "channel__doppler": 2},
        {"channel__rician_k": 3, "channel__doppler": None, "channel__delay_spread": 1e-7},
        {"channel__rician_k": 3, "layout__area": [30, 30], "movement__speed": 0.1}
        | {"channel__delay_spread": 1e-7, "channel__antenna_correlation": 0.5}
        | {"channel__path_loss": "v2v-urban"},
    ],
)
def test_beams_meet_their_subchannels_matrices(tmp_path, changes, subchannels, combiner):
    changes = changes | {"channel__axes": SIX_AXES if subchannels else AXES, "channel__loop": True}
    channel = make_channel(replaying(tmp_path, random_scene(*subchannels), **changes))
    tx, rx, subchannel = np.array([[0, 3, 3], [1, 1, 2], [2, 0, 1]])
    beamformer = np.random.default_rng(0).standard_normal((3, 12)).view(complex)
    sums = channel.through(Beams.between(tx, rx, beamformer, combiner, subchannel), 1, 250)
    for row in (0, 100, 249):
        every = np.array([channel.at((1.5 + row) * channel.step, each) for each in range(3)])
        plain = np.einsum("pij,pj->pi", every[subchannel, tx, rx], beamformer)
        if combiner is not None:
            plain = (combiner.conj() * plain).sum(axis=1, keepdims=True)
        np.testing.assert_allclose(sums[row], plain, rtol=1e-7)


@pytest.mark.parametrize("subchannels", [(), (3,)])
def test_fading_is_added_to_a_scene_at_its_own_power(tmp_path, subchannels):
    scene = random_scene(*subchannels)
    changes = {"channel__doppler": 30, "channel__delay_spread": 1e-7}
    axes = SIX_AXES if subchannels else AXES
    k_of_4 = {"channel__rician_k": 10 * np.log10(4), "channel__axes": axes}
    channel = make_channel(replaying(tmp_path, scene, **changes, **k_of_4))
    sample = scene[1].reshape(-1, 10, 10, 6, 6)
    amplitude = np.sqrt(np.mean(abs(sample) ** 2, axis=(0, 3, 4), keepdims=True))
    added = (channel.estimate(0.6) - 0.8**0.5 * sample) / (0.2**0.5 * amplitude)
    np.testing.assert_allclose(added, make_channel(quickstart(**changes)).estimate(0.6), atol=1e-9)
    assert j0(2 * np.pi * 30 * channel.step) > 0.99
    assert 0.5 / channel.step == pytest.approx(round(0.5 / channel.step))


def test_a_faded_scene_must_last_the_run_too(tmp_path):
    with pytest.raises(InputError, match="which is 2 s, but duration is 300 s"):
        simulate(replaying(tmp_path, random_scene(), channel__rician_k=3))


@pytest.mark.parametrize("name", ["delay_spread", "antenna_correlation"])
def test_a_plain_replay_refuses_what_shapes_generated_fading(tmp_path, name):
    with pytest.raises(InputError, match=f"channel.{name} .*channel.file.*channel.rician_k"):
        replaying(tmp_path, random_scene(), **{f"channel__{name}": 1e-7})
