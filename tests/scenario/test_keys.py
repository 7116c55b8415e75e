"""What each key declares of itself is what its parser does."""

import pytest

from d2dsim import InputError, Scenario
from d2dsim.errors import UnusedKeyWarning
from d2dsim.scenario.keys import keys_of
from d2dsim.scenario.schema import KEYS, key_of
from d2dsim.scenario.wires import WireKeys

# A task rate also takes hertz, so it is tried before a frequency.
SAMPLES = {
    "task rate": "1/s",
    "time": "1 us",
    "size": "1 bit",
    "bit rate": "1 bit/s",
    "frequency": "1 Hz",
    "power": "1 W",
    "energy": "1 J",
    "length": "1 m",
    "speed": "1 m/s",
    "level": "1 dB",
}
# These parsers also need the other keys, or the folders in which to look.
NEED_CONTEXT = {"channel.shadowing_distance"} | {name for name in KEYS if KEYS[name].is_path}
PLAIN = [
    key
    for name, key in (KEYS | keys_of(WireKeys, "wires.0.")).items()
    if name not in NEED_CONTEXT and not key.reads.tables
]


def read(key, value):
    try:
        return key.reads(value)
    except InputError:
        return None


def test_each_key_declares_the_unit_that_it_takes():
    for key in PLAIN:
        taken = [unit for unit, text in SAMPLES.items() if isinstance(read(key, text), float)]
        assert key.reads.unit == next(iter(taken), ""), key.name


def test_a_key_is_per_node_if_it_takes_a_list_of_its_values():
    for key in PLAIN:
        value = True if isinstance(key.default, bool) else 1
        if read(key, value) is not None:
            assert key.reads.per_node == (read(key, [value] * 3) is not None), key.name


def test_a_key_in_a_group_or_a_wire_has_its_own_declaration():
    assert key_of("groups.phone.rate").name == "workload.rate"
    assert key_of("wires.3.rate").reads.unit == "bit rate"
    assert key_of("groups.server.cores").reads.endless == "unlimited"
    assert key_of("control.params.rate").reads.unit == ""


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("layout.x_column", "east", "layout.placement"),
        ("movement.format", "ns2", "movement.model"),
        ("workload.time_origin", "first", "workload.arrivals"),
        ("channel.variable", "H", "channel.fading"),
    ],
)
def test_a_key_for_reading_a_file_has_no_effect_without_that_file(key, value, cause):
    with pytest.warns(UnusedKeyWarning, match=f"{key} has no effect, since {cause} is"):
        Scenario.load("quickstart", {key: value})
