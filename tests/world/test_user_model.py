import re
from pathlib import Path

import numpy as np
import pytest

from d2dsim import InputError, make_channel, simulate
from d2dsim.world.wireless.beams import Beams
from tests.builders import AXES, quickstart

APART = ~np.eye(10, dtype=bool)


class Answering:
    def __init__(self, at):
        self.at = at


def modelled(at, **changes):
    return quickstart(channel__model=lambda scenario, rng: Answering(at), **changes)


def labelled(time, tx, rx):
    assert (tx != rx).all()
    return (10 * tx + rx + 1j * time)[:, None, None] + np.arange(36).reshape(6, 6) / 100


def test_the_channel_is_the_models_on_every_subchannel():
    channel = make_channel(modelled(labelled, channel__step=0.25))
    assert not channel.selective
    assert channel.at(2.0, 1)[3, 7, 1, 2] == pytest.approx(37.08 + 2j)
    assert not channel.at(2.0)[4, 4].any()
    assert channel.estimate(1.0, channel.pairs_among(np.array([2, 5])))[1, 0, 0, 0] == 52 + 1j
    unit = np.eye(6, dtype=complex)
    beams = Beams.between(np.array([3]), np.array([7]), unit[2:3], unit[1:2], np.array([2]))
    assert channel.through(beams, 4, 2).ravel() == pytest.approx(37.08 + np.array([1.125j, 1.375j]))


def test_a_model_that_serves_generated_fading_gives_the_same_run():
    generated = quickstart(duration=40, channel__fading="block", channel__coherence=0.5)
    source = make_channel(generated)
    served = generated.replace(
        {"channel.model": lambda scenario, rng: Answering(lambda t, tx, rx: source.at(t)[tx, rx])}
    )
    assert simulate(served).summary == simulate(generated).summary


def test_the_manuals_model_loads_from_a_file_and_follows_the_seed(tmp_path):
    page = (Path(__file__).parents[2] / "docs/own-channel.md").read_text("utf-8")
    code = re.search(r"(class FewPaths.*?)\nscenario =", page, re.DOTALL)[1]
    (tmp_path / "mine.py").write_text(f"import numpy as np\n{code}", "utf-8")
    keys = {"channel__model": f"{tmp_path}/mine.py:FewPaths", "channel__step": "10 ms"}
    one, again, other = (make_channel(quickstart(seed=s, **keys)).at(3.0) for s in (1, 1, 2))
    assert np.array_equal(one, again)
    assert not np.allclose(one, other)


@pytest.mark.parametrize("movement", [{}, {"movement__speed": 5}])
def test_propagation_and_the_direct_ray_apply_to_a_model(movement):
    keys = {"layout__area": [200, 200], "channel__fading": "static"} | movement
    source = make_channel(quickstart(channel__fading="static")).at(0.0)
    keys |= {"channel__path_loss": "v2v-urban", "channel__shadowing": "3gpp"}
    keys |= {"channel__rician_k": 4}
    found = make_channel(modelled(lambda time, tx, rx: source[tx, rx], **keys)).at(2.0)
    np.testing.assert_allclose(found[APART], make_channel(quickstart(**keys)).at(2.0)[APART])


def test_the_estimation_error_follows_the_models_own_power():
    channel = make_channel(modelled(labelled, channel__estimation_error=0.2))
    truth = channel.at(1.0)[APART]
    error = abs(channel.estimate(1.0)[APART] - truth) ** 2
    assert np.mean(error / abs(truth) ** 2) == pytest.approx(0.2, rel=0.06)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        (None, "must return an object with a method at"),
        (lambda time: 0, "must return an object with a method at"),
        (lambda time, tx, rx: np.ones((6, 6)), r"here \(4, 6, 6\), not float64 of the shape"),
        (lambda time, tx, rx: np.full((len(tx), 6, 6), "1"), "must return numbers"),
        (lambda time, tx, rx: np.full((len(tx), 6, 6), np.nan), "NaN or infinity"),
        (lambda time, tx, rx: np.random.default_rng().random((len(tx), 6, 6)), "two answers"),
        (labelled, "changes with time; set channel.step"),
    ],
)
def test_a_faulty_model_is_refused(at, message):
    with pytest.raises(InputError, match=f"channel.model.*{message}"):
        make_channel(modelled(at, channel__fading="static"))


def test_a_maker_with_other_arguments_is_refused():
    with pytest.raises(InputError, match=r"channel.model must take two arguments"):
        make_channel(quickstart(channel__model=lambda scenario: None))


def test_a_models_own_error_says_where_it_came_from():
    with pytest.raises(ZeroDivisionError, match=r"raised by channel\.model, asked for 0 s"):
        make_channel(modelled(lambda time, tx, rx: 1 / 0))


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"channel__delay_spread": 1e-7}, "channel.delay_spread"),
        ({"channel__antenna_correlation": 0.5}, "channel.antenna_correlation"),
        ({"channel__fading": "replay", "channel__axes": AXES}, "channel.file"),
    ],
)
def test_what_a_model_replaces_is_refused_beside_it(changes, key):
    with pytest.raises(InputError, match=f"(?=.*channel.model).*{key}"):
        modelled(labelled, **changes)
