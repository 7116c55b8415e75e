import pickle

import numpy as np
import pytest

from d2dsim.errors import InputError
from d2dsim.optimize import random_problem
from tests.optimize.cases import three_nodes


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("bits", [1, -1, 1], r"bits\[1\]"),
        ("bits", [1, np.nan, 1], r"bits\[1\]"),
        ("bits", [1, 2], "bits must be one number or 3"),
        ("bits", "10 Mbit", "bits must hold real numbers"),
        ("cpu_rate", [1, 1, 0], r"cpu_rate\[2\]"),
        ("cpu_power", np.inf, "cpu_power"),
        ("channel", np.ones((3, 3, 2)), "channel must have shape"),
        ("channel", np.ones((3, 3, 2, 1)), "channel must have shape"),
        ("channel", np.full((3, 3, 1, 1), np.nan), r"channel\[0, 1\] holds NaN"),
        ("channel", np.full((3, 3, 1, 1), 1e200), "signal-to-noise"),
        ("subchannels", 0, "subchannels"),
        ("subchannels", 1.5, "subchannels"),
        ("power_budget", 0, "power_budget"),
        ("bandwidth", "1 MHz", "bandwidth"),
        ("noise", -98, "noise"),
        ("circuit_power", -0.1, "circuit_power"),
        ("delay_price", np.nan, "delay_price"),
        ("pinned", (2, 0), "pinned must be a sequence of"),
        ("pinned", [(2, 3)], "pinned"),
        ("pinned", [(2, 2)], "node 2 twice"),
        ("allowed", np.ones((2, 2), bool), "allowed"),
        ("allowed", np.full((3, 3), 2), "allowed must hold True or False"),
        ("power_cap", [1, 1, -1], r"power_cap\[2\]"),
        ("max_links", -1, "max_links"),
        ("previous", "plan", "previous"),
        ("link_energy", 1.0, r"link_energy must have shape \(3, 3\)"),
        ("link_energy", -np.eye(3, k=1), r"link_energy\[0, 1\] must be 0 or more"),
        ("link_energy", np.full((3, 3), np.nan), r"link_energy\[0, 1\] must be 0 or more"),
        ("node_antennas", [1, -1, 1], r"node_antennas\[1\]"),
        ("nosie", 1.0, "no field 'nosie'"),
    ],
)
def test_a_bad_field_is_named(field, value, words):
    with pytest.raises(InputError, match=words):
        three_nodes(**{field: value})


def test_pins_must_fit_under_max_links():
    with pytest.raises(InputError, match="max_links is 0, but 1"):
        three_nodes(pinned=[(2, 0)], max_links=0)


@pytest.mark.parametrize("copy", [lambda problem: problem, lambda p: pickle.loads(pickle.dumps(p))])
def test_nothing_can_be_changed_through_a_problem(copy):
    problem = copy(random_problem(4, allowed=np.ones((4, 4), bool), power_cap=1.0))
    for name in ("bits", "cpu_rate", "channel", "allowed", "power_cap", "candidates", "max_power"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(problem, name)[0] = 0
    with pytest.raises(AttributeError, match="replace"):
        problem.noise = 2.0


def test_the_callers_arrays_stay_writable():
    channel, bits = np.ones((3, 3, 1, 1), complex), np.ones(3)
    problem = three_nodes(channel=channel, bits=bits)
    assert np.shares_memory(problem.channel, channel)
    assert channel.flags.writeable
    assert bits.flags.writeable


def test_candidates_send_bits_to_cheaper_nodes():
    def pairs(**changes):
        return np.argwhere(three_nodes(**changes).candidates).tolist()

    assert pairs() == [[1, 0], [2, 0], [2, 1]]
    assert pairs(bits=[1, 1, 0]) == [[1, 0]]
    assert pairs(allowed=np.eye(3, k=-1, dtype=int)) == [[1, 0], [2, 1]]
    assert pairs(pinned=[(0, 1)]) == []
    assert pairs(cpu_rate=1e6) == []


def test_a_copy_for_another_instant_is_checked_and_keeps_nothing_of_the_first():
    first = random_problem(5, 2, 2, 0, streams=2, power_cap=0.5, pinned=[(0, 1)])
    derived = "work", "pins", "candidates", "local_energy", "most_links", "ports", "free_streams"
    changes = {"bits": first.bits[::-1], "pinned": [(2, 3), (4, 3)], "delay_price": 2.0}
    before = [getattr(first, name) for name in derived]
    quick, whole = first.replace(**changes), first.replace(channel=first.channel, **changes)
    for name in (*derived, "streams", "max_power", "cost_per_bit", "layers"):
        np.testing.assert_array_equal(getattr(quick, name), getattr(whole, name), name)
    assert quick.local_energy != before[3]
    with pytest.raises(InputError, match=r"bits\[1\]"):
        first.replace(bits=[1, -1, 1, 1, 1])
