"""Merging what a scenario's file says with changes to it, as dotted keys."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from d2dsim.common.checks import brief, suggest
from d2dsim.common.paths import user_path
from d2dsim.common.registry import POLICIES
from d2dsim.errors import InputError
from d2dsim.scenario.fields import choice
from d2dsim.scenario.schema import (
    KEYS,
    NAMED_TABLES,
    PARAMETER,
    PARAMS,
    SECTIONS,
    check_key,
    is_inner,
    key_of,
    unknown_table,
    unknown_wire,
)
from d2dsim.scenario.sections import OPTIMIZERS
from d2dsim.scenario.wires import parse_wires

__all__ = ["alternative_of", "flatten", "merge", "nest"]

_Flat = dict[str, Any]


def flatten(data: Mapping[str, Any]) -> _Flat:
    """Nested tables as dotted keys. Raises InputError for an unknown key."""
    flat: _Flat = {}
    for name, value in data.items():
        if name.partition(".")[0] in NAMED_TABLES:
            flat.update(_keys_in_tables(name, value))
        elif isinstance(value, Mapping) and name not in KEYS and "." not in name:
            if name not in SECTIONS:
                hint = suggest(name, [*SECTIONS, *NAMED_TABLES])
                raise InputError(f"unknown section [{name}]{hint}")
            flat |= {check_key(f"{name}.{key}"): item for key, item in value.items()}
        else:
            flat[check_key(name)] = value
    return flat


def _keys_in_tables(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Spell out all the tables of a kind, such as `groups`, or one of them, as dotted keys.

    A table's own dotted name comes first, with {} to declare it or None to remove it.
    """
    if key.count(".") > 1:
        yield check_key(key), value
        return
    tables = NAMED_TABLES[kind := key.partition(".")[0]]
    value = tables.convert(key, value) if "." in key else value
    if value is None:
        yield key, None
    elif isinstance(value, Mapping):
        if "." in key:
            yield key, {}
        for name, item in value.items():
            yield from _keys_in_tables(f"{key}.{name}", item)
    else:
        raise InputError(
            f"{key} must be a table, not {brief(value)}; write each {tables.noun} under a heading "
            f"of its own, such as [{kind}.{tables.example.partition('.')[0]}]"
        )


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys as a dictionary for each section."""
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        section, _, name = key.rpartition(".")
        (nested.setdefault(section, {}) if section else nested)[name] = value
    return nested


def alternative_of(key: str) -> str:
    """The dotted key that says the same as `key` in another way, or "" if there is none."""
    other = key_of(key).alternative
    return other and f"{key.rpartition('.')[0]}.{other}"


def merge(written: _Flat, changed: _Flat, folder: Path) -> _Flat:
    """The keys that were `written`, with the `changed` ones put over them.

    Relative paths in `written` start from `folder`. In the result, named tables, wires and a
    policy's arguments are each gathered under one key.
    """
    written = _with_optimizer_as_key(written)
    changed = _with_optimizer_as_key(changed)
    written = {
        key: _from(folder, key, value)
        for key, value in written.items()
        if changed.get(alternative_of(key)) is None
    }
    # A model that is merely unset would be selected again by its other keys.
    changed = changed | {
        key: "none" for key, v in changed.items() if v is None and key_of(key).default == "none"
    }
    merged = _with_params_gathered(_with_params_gathered(written) | changed)
    written = _without_groups_own(written, changed)
    for kind in NAMED_TABLES:
        merged[kind] = _gather_tables(kind, written, changed) or None
    counts = _counts(_gather_tables("groups", written, {}))
    if _counts(merged["groups"] or {}) != counts and "network.nodes" not in changed:
        merged.pop("network.nodes", None)
    _gather_wires(merged)
    return {key: value for key, value in merged.items() if not is_inner(key)}


def _from(folder: Path, key: str, value: Any) -> Any:
    """`value`, with any relative path in it started from `folder`."""
    reads = key_of(key).reads
    if reads.is_file and isinstance(value, list):
        return [_from(folder, key, item) for item in value]
    if reads.is_file and isinstance(value, str | Path) and str(value).strip():
        return folder / user_path(value)
    if reads.built_in is not None and isinstance(value, str) and ".py:" in value:
        return str(folder / user_path(value))
    return value


def _with_optimizer_as_key(flat: _Flat) -> _Flat:
    """`flat`, with an optimiser's name moved from `control.policy` to `control.optimizer`."""
    name = choice(flat.get("control.policy"), list(OPTIMIZERS))
    if name is None or name in POLICIES:
        return flat
    other = flat.get("control.optimizer")
    if other is not None and choice(other, [name]) is None:
        raise InputError(
            f'control.policy = "{name}" chooses an optimiser, and control.optimizer chooses '
            "another; remove one of them"
        )
    return flat | {"control.policy": None, "control.optimizer": name}


def _with_params_gathered(flat: _Flat) -> _Flat:
    """`flat` with each `control.params.NAME` put into the table `control.params`."""
    single = {key.removeprefix(PARAMETER): flat[key] for key in flat if key.startswith(PARAMETER)}
    table = flat.get(PARAMS) or {}
    if not single or not isinstance(table, Mapping):
        return flat
    params = {name: value for name, value in {**table, **single}.items() if value is not None}
    rest = {key: value for key, value in flat.items() if not key.startswith(PARAMETER)}
    return rest | {PARAMS: params or None}


def _without_groups_own(written: _Flat, changed: _Flat) -> _Flat:
    """Drop the groups' own values of each key for which `changed` lists every node's value."""
    listed = {
        each
        for key, value in changed.items()
        if key in KEYS and KEYS[key].reads.per_node
        if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
        for each in (key, alternative_of(key))
    }
    return {
        key: value
        for key, value in written.items()
        if not (key.startswith("groups.") and key_of(key).name in listed)
    }


def _gather_tables(kind: str, written: _Flat, changed: _Flat) -> dict[str, _Flat]:
    """The named tables of one kind. A change to a table that is not among them is refused."""
    tables: dict[str, _Flat] = {}
    for keys in (written, changed):
        may_add = not tables
        for key, value in keys.items():
            first, *rest = key.split(".")
            match rest:
                case _ if first != kind:
                    continue
                case []:
                    tables.clear()
                case [which] if value is None:
                    if tables.pop(which, None) is None:
                        raise unknown_table(key, tables)
                case [which]:
                    tables.setdefault(which, {})
                case [which, name]:
                    if which not in tables and not may_add:
                        raise unknown_table(key, tables)
                    tables.setdefault(which, {})[name] = value
    return tables


def _counts(groups: Mapping[str, _Flat]) -> list[str]:
    return [repr(table.get("count")) for table in groups.values()]


def _gather_wires(flat: _Flat) -> None:
    for key in [key for key in flat if key.startswith("wires.")]:
        _, number, name = key.split(".")
        wires = [dict(wire) for wire in parse_wires(flat.get("wires") or ())]
        if int(number) >= len(wires):
            raise unknown_wire(key, len(wires))
        wires[int(number)][name] = flat[key]
        flat["wires"] = wires
