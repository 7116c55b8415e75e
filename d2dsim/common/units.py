"""Quantities with units. A bare number is SI; anything unclear is refused, never guessed."""

import math
import numbers
import re
from decimal import Decimal, DecimalException

from d2dsim.common.checks import brief
from d2dsim.errors import InputError

__all__ = ["format_quantity", "parse_quantity"]


def _prefixed(bases: str, prefixes: dict[str, str], factor: int = 1) -> dict[str, Decimal]:
    return {
        prefix + base: Decimal(scale) * factor
        for base in bases.split()
        for prefix, scale in prefixes.items()
    }


_SMALL = {"": "1", "m": "1e-3", "u": "1e-6", "n": "1e-9", "p": "1e-12"}
_LARGE = {"": "1", "k": "1e3", "K": "1e3", "M": "1e6", "G": "1e9", "T": "1e12"}
_BINARY = {"Ki": str(2**10), "Mi": str(2**20), "Gi": str(2**30), "Ti": str(2**40)}
# There is no millibit, so "mbit" and "mbps" are safe. "mb" could be bits or bytes, and is not.
_LOWER_CASE = {"m": "1e6", "g": "1e9"}

_TIME = _prefixed("s sec", _SMALL) | {
    name: Decimal(seconds)
    for names, seconds in [
        ("secs second seconds", 1),
        ("min mins minute minutes", 60),
        ("h hr hrs hour hours", 3600),
        ("d day days", 86400),
        ("week weeks", 604800),
        ("year years", 31557600),
    ]
    for name in names.split()
}
_SIZE = (
    _prefixed("b bit bits", _LARGE | _BINARY)
    | _prefixed("bit bits", _LOWER_CASE)
    | _prefixed("B byte bytes Byte", _LARGE | _BINARY, 8)
)
_UNITS: dict[str, dict[str, Decimal]] = {
    "time": _TIME,
    "size": _SIZE,
    "bit rate": {f"{name}/{per}": scale for name, scale in _SIZE.items() for per in ("s", "sec")}
    | _prefixed("bps", _LARGE | _LOWER_CASE)
    | _prefixed("Bps", _LARGE, 8),
    "frequency": _prefixed("Hz", _LARGE | {"m": "1e-3"})
    | _prefixed("hz", {"": "1", "k": "1e3", "M": "1e6", "G": "1e9"}),
    "power": _prefixed("W", _SMALL | {"k": "1e3"}),
    "energy": _prefixed("J", _SMALL | {"k": "1e3"})
    | _prefixed("Wh", {"": "1", "m": "1e-3", "k": "1e3"}, 3600),
    "length": _prefixed("m", {"": "1", "m": "1e-3", "c": "1e-2", "k": "1e3"})
    | {"ft": Decimal("0.3048")},
    "speed": {"m/s": Decimal(1), "km/h": 1 / Decimal("3.6"), "mph": Decimal("0.44704")},
    "task rate": {"Hz": Decimal(1)}
    | {
        f"{what}/{name}": 1 / scale
        for name, scale in _TIME.items()
        for what in ("", "task", "tasks")
    },
    "level": {"dB": Decimal(1)},
    "number": {"%": Decimal("0.01")},
}
# Decibel units, each with its level at one SI unit.
_DECIBELS = {"power": {"dBm": 30.0, "dBW": 0.0}}
_EXAMPLES = {
    "time": "500 ms",
    "size": "2 Mbit",
    "bit rate": "2 Mbit/s",
    "frequency": "1 MHz",
    "power": "0.5 W",
    "energy": "0.07 J",
    "length": "50 m",
    "speed": "1.5 m/s",
    "task rate": "2/min",
    "level": "7 dB",
    "number": "0.5",
}
_SPELLINGS = str.maketrans({"µ": "u", "μ": "u", "−": "-"})
_QUANTITY = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)\s*([^0-9,.]*)")


def parse_quantity(value: object, kind: str) -> float:
    """`value` in SI units: a number, or text such as "2 Mbit/s" whose unit is of this `kind`.

    Raises InputError for anything else, NaN and infinity included.
    """
    hint = f'write {_with_article(kind)} such as "{_EXAMPLES[kind]}"'
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise InputError(f"{brief(value)} is not {_with_article(kind)}; {hint}")
    try:
        result = _parse_text(value, kind, hint) if isinstance(value, str) else float(value)
    except (OverflowError, DecimalException):
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{value} is not a finite number")
    return result


def _with_article(kind: str) -> str:
    return f"{'an' if kind[0] in 'aeiou' else 'a'} {kind}"


def _parse_text(text: str, kind: str, hint: str) -> float:
    match = _QUANTITY.fullmatch(text.translate(_SPELLINGS).strip())
    if match is None:
        comma = " (use a decimal point, and no commas)" if "," in text else ""
        raise InputError(f'cannot read "{text}"{comma}; {hint}')
    number, unit = Decimal(match[1]), "".join(match[2].split())
    if not unit:
        return float(number)
    if unit in _UNITS[kind]:
        # Decimal arithmetic makes "300 ms" the same float as 0.3.
        return float(number * _UNITS[kind][unit])
    if unit in _DECIBELS.get(kind, {}):
        return 10 ** ((float(number) - _DECIBELS[kind][unit]) / 10)
    for other, units in _UNITS.items():
        if unit in units or unit in _DECIBELS.get(other, {}):
            raise InputError(
                f'"{text}" is {_with_article(other)}, not {_with_article(kind)}; {hint}'
            )
    raise InputError(f'"{text}" has the unknown unit "{unit}" (case matters); {hint}')


_DISPLAY = {
    "time": ("ns", "us", "ms", "s", "min", "h", "days", "years"),
    "size": ("bit", "kbit", "Mbit", "Gbit", "Tbit"),
    "bit rate": ("bit/s", "kbit/s", "Mbit/s", "Gbit/s"),
    "frequency": ("Hz", "kHz", "MHz", "GHz"),
    "power": ("pW", "nW", "uW", "mW", "W"),
    "energy": ("nJ", "uJ", "mJ", "J", "kJ"),
    "bytes": ("B", "kB", "MB", "GB", "TB"),
}


def format_quantity(value: float, kind: str, figures: int = 4) -> str:
    """An SI value to so many `figures` in a handy unit. `kind` may also be "bytes"."""
    if kind == "time" and value == math.inf:
        return "never"
    table, per = (_SIZE, 8) if kind == "bytes" else (_UNITS[kind], 1)
    scales = [(float(table[unit]) / per, unit) for unit in _DISPLAY[kind]]
    fitting = [pair for pair in scales if pair[0] <= (abs(value) or 1)]
    scale, unit = fitting[-1] if fitting else scales[0]
    text = f"{float(f'{value / scale:.{figures}g}'):.4g} {unit.replace('u', 'µ')}"
    return text[:-1] if text in ("1 days", "1 years") else text
