"""A scenario as plain values for JSON, and the digest that tells one run from another."""

import hashlib
import json
import math
from collections.abc import Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

from d2dsim.common.checks import is_frame
from d2dsim.scenario.distributions import Distribution
from d2dsim.scenario.identity import content_digest, digest_of, function_name
from d2dsim.scenario.keys import Section, Table
from d2dsim.scenario.schema import CODE_KEYS, KEYS, NAMED_TABLES, PARAMS, Schema, key_of

__all__ = ["fingerprint_of", "plain_values"]

_EVERY_VALUE = attrgetter(*KEYS)


def plain_values(scenario: Schema) -> dict[str, Any]:
    """Every dotted key with its value as it was written, in SI units and fit for JSON."""
    return dict(zip(KEYS, map(_plain, KEYS, _EVERY_VALUE(scenario.as_written())), strict=True))


def fingerprint_of(scenario: Schema, input_hashes: Mapping[str, str]) -> str:
    """The SHA-256 of the keys that differ from their defaults, and of the inputs' contents."""
    plain = plain_values(scenario)
    if scenario.control.knowledge == scenario.control.default_knowledge:
        plain["control.knowledge"] = None
    values = {
        key: value
        for key, value in plain.items()
        if value != _DEFAULTS[key] and not KEYS[key].is_path
        if key != "name" and not key.startswith("limits.")
    }
    for kind in NAMED_TABLES.keys() & values.keys():
        # A list keeps the tables' order, which for groups numbers the nodes.
        values[kind] = [(name, _content(kind, table)) for name, table in plain[kind].items()]
    names = {key: plain[key].rpartition(":")[2] for key in CODE_KEYS if plain[key] is not None}
    optimizer = names.pop("control.optimizer")
    return hashlib.sha256(
        json.dumps([values | names, optimizer, dict(input_hashes)], sort_keys=True).encode()
    ).hexdigest()


def _content(kind: str, table: Mapping[str, Any]) -> dict[str, Any]:
    """A named table without its paths. Stages keep their order, which breaks ties in a run."""
    return {
        key: list(value.items()) if key == "stages" else value
        for key, value in table.items()
        if not NAMED_TABLES[kind].keys[key].is_path
    }


def _plain(key: str, value: Any) -> Any:
    if value is None or (type(value) in (str, bool, int, float) and value != math.inf):
        return value
    if key == PARAMS:
        return _plain_parameter(value)
    if isinstance(value, dict | Table | Section):
        inner = value.given if isinstance(value, Table) else dict(value)
        return {name: _plain(f"{key}.{name}", item) for name, item in inner.items()}
    if isinstance(value, Distribution):
        return value.to_dict()
    if isinstance(value, tuple):
        return [_plain(key, item) for item in value]
    if isinstance(value, Path):
        return str(value)
    if is_frame(value):
        return f"<DataFrame {digest_of(key, value)[:12]}>"
    if callable(value):
        return function_name(value)
    if value == math.inf:
        return key_of(key).reads.endless
    return value


def _plain_parameter(value: Any) -> Any:
    """A policy's arguments may be any objects. Those that JSON lacks are named by their content."""
    value = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(value, dict):
        return {str(name): _plain_parameter(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain_parameter(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return f"<{type(value).__name__} {content_digest(value)[:12]}>"


_DEFAULTS = {name: _plain(name, key.default) for name, key in KEYS.items()}
