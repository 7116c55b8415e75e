"""The names of a study's settings, and their values as they stand in tables."""

import json
import math
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from d2dsim.common.checks import brief, is_frame
from d2dsim.common.units import format_quantity, parse_quantity
from d2dsim.scenario.distributions import Distribution
from d2dsim.scenario.identity import digest_of, function_name
from d2dsim.scenario.keys import Table
from d2dsim.scenario.schema import is_inner, key_of
from d2dsim.scenario.wires import WireKeys

__all__ = [
    "ALL_LOCAL",
    "CONTROLLER",
    "INTERVAL",
    "KNOWLEDGE",
    "NEVER",
    "ON_ARRIVAL",
    "OPTIMIZER",
    "POLICY",
    "TRIGGERS_ONLY",
    "as_cell",
    "axis_of",
    "format_value",
    "key_in_words",
    "label_of",
    "short_names",
]

INTERVAL, KNOWLEDGE = "control.interval", "control.knowledge"
OPTIMIZER, POLICY = "control.optimizer", "control.policy"
#: The column of a contest that holds each controller's label.
CONTROLLER = "controller"
ALL_LOCAL, NEVER, TRIGGERS_ONLY = "all local", "never", "triggers only"
ON_ARRIVAL = "on arrival"
_SCALED_KINDS = ("time", "size", "bit rate", "frequency", "power", "energy")
_UNIT_OF_KIND = {
    "task rate": "/s",
    "time": "s",
    "size": "bit",
    "bit rate": "bit/s",
    "frequency": "Hz",
    "power": "W",
    "energy": "J",
    "length": "m",
    "speed": "m/s",
    "level": "dB",
}


def short_names(keys: Collection[str]) -> dict[str, str]:
    """Each key without its section, unless that would make two alike. A table keeps its name."""
    ends = {key: _short_name(key) for key in keys}
    counts = Counter(ends.values())
    return {key: end if counts[end] == 1 else key for key, end in ends.items()}


def _short_name(key: str) -> str:
    if not is_inner(key):
        return key.rpartition(".")[2]
    return key if key.startswith("wires.") else key.partition(".")[2]


def key_in_words(key: str) -> str:
    """Such as "circuit power", or "phone rate" for a key of a group."""
    return _short_name(key).replace(".", " ").replace("_", " ")


def format_value(key: str, value: Any) -> str:
    """A stored value of `key` as a person would write it, with its unit."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, float):
        return str(value)
    if value == math.inf:
        return key_of(key).reads.endless
    kind = key_of(key).reads.unit
    in_odd_seconds = kind == "time" and 60 < value < 3600 and value % 60
    if kind in _SCALED_KINDS and not in_odd_seconds:
        return format_quantity(value, kind)
    return f"{value:.4g} {_UNIT_OF_KIND.get(kind, '')}".strip()


def axis_of(key: str, values: Collection[Any]) -> tuple[str, float | None]:
    """The name of an axis for these values of `key`, and the size of its unit in SI units.

    The size is None unless all the values are finite numbers.
    """
    name = key_in_words(key).capitalize()
    if not all(type(value) in (int, float) and math.isfinite(value) for value in values):
        return name, None
    kind = key_of(key).reads.unit
    if kind == "task rate":
        return f"{name} (tasks/s)", 1.0
    if kind not in _SCALED_KINDS or not max(values) > 0:
        return (f"{name} ({_UNIT_OF_KIND[kind]})" if kind else name), 1.0
    unit = format_quantity(max(values), kind).rpartition(" ")[2]
    return f"{name} ({unit})", parse_quantity(f"1 {unit}", kind)


def as_cell(value: Any) -> Any:
    """A value fit for one cell of a table."""
    if isinstance(value, Distribution):
        return json.dumps(value.to_dict())
    if isinstance(value, tuple | list | dict):
        return json.dumps(value, default=_nested)
    if is_frame(value):
        return f"<DataFrame {digest_of('', value)[:8]}>"
    if callable(value):
        return function_name(value).rpartition(":")[2].rpartition(".")[2]
    if isinstance(value, Path) or (isinstance(value, str) and ".py:" in value):
        return _short_path(Path(value))
    return value if value is None or isinstance(value, str | int | float) else brief(value)


def _nested(value: Any) -> Any:
    if isinstance(value, Table | WireKeys):
        return value.given if isinstance(value, Table) else dict(value)
    return value.to_dict() if isinstance(value, Distribution) else as_cell(value)


def _short_path(path: Path) -> str:
    return path.relative_to(Path.cwd()).as_posix() if path.is_relative_to(Path.cwd()) else path.name


def label_of(values: Mapping[str, Any]) -> str:
    """Such as "5 s", or "doppler 2 Hz, interval 5 s"."""
    if len(values) == 1 and (INTERVAL in values or isinstance(next(iter(values.values())), str)):
        return format_value(*next(iter(values.items())))
    parts = (
        f"{name} {format_value(key, values[key])}" for key, name in short_names(values).items()
    )
    return ", ".join(parts) or "as given"
