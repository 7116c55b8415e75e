import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d2dsim import InputError
from d2dsim.common.units import format_quantity, parse_quantity


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("2Mbps", "bit rate", 2e6),
        ("2 Mb/s", "bit rate", 2e6),
        ("2 MB / s", "bit rate", 16e6),
        ("1 MB", "size", 8e6),
        ("1 KiB", "size", 8192),
        ("30 dBm", "power", 1),
        ("−10 dBW", "power", 0.1),
        ("500 µs", "time", 5e-4),
        ("500 μs", "time", 5e-4),
        ("300\u00a0ms", "time", 0.3),
        ("1 week", "time", 604800),
        ("1e3", "time", 1000),
        ("20 mHz", "frequency", 0.02),
        ("2 Wh", "energy", 7200),
        ("36 km/h", "speed", 10),
        ("6/min", "task rate", 0.1),
        ("80%", "number", 0.8),
    ],
)
def test_spellings(text, kind, value):
    assert parse_quantity(text, kind) == value


@pytest.mark.parametrize(
    ("value", "kind", "message"),
    [
        ("0,5 W", "power", "decimal point"),
        ("5 MHz", "bit rate", "is a frequency"),
        ("5 m", "time", "is a length"),
        ("1 mb", "size", "unknown unit"),
        ("5 MW", "power", "unknown unit"),
        ("1 000 s", "time", "cannot read"),
        ("nan", "time", "cannot read"),
        ("1e999999999 ms", "time", "finite"),
        ("1e9 dBm", "power", "finite"),
        (True, "time", "not a time"),
    ],
)
def test_what_is_unclear_is_refused(value, kind, message):
    with pytest.raises(InputError, match=message):
        parse_quantity(value, kind)


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(1e-15, 1e15), st.sampled_from(["time", "size", "bit rate", "power", "energy"]))
def test_what_is_printed_can_be_read(value, kind):
    assert parse_quantity(format_quantity(value, kind), kind) == pytest.approx(value, rel=1e-3)
