"""`[groups]`: named sets of nodes, whose keys become per-node values of the sections."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from d2dsim.common.checks import brief, whole_number
from d2dsim.errors import InputError
from d2dsim.scenario.fields import quantity, row_of
from d2dsim.scenario.keys import Key, Section, Table, keys_of, validated
from d2dsim.scenario.sections import NetworkKeys, WorkloadKeys
from d2dsim.scenario.surroundings import MovementKeys, RadioKeys

__all__ = [
    "GROUP_KEYS",
    "PER_NODE_KEYS",
    "Group",
    "fixed_positions",
    "parse_groups",
    "resolve_groups",
]

MOST_GROUPED_NODES = 1_000_000
_MOST_GROUPS = 1000
_SECTIONS: dict[str, type[Section]] = {
    "network": NetworkKeys,
    "radio": RadioKeys,
    "workload": WorkloadKeys,
    "movement": MovementKeys,
}
#: The keys that take a value for each node, by the name that they have in a group.
PER_NODE_KEYS = {
    name.partition(".")[2]: key
    for section, model in _SECTIONS.items()
    for name, key in keys_of(model, f"{section}.").items()
    if key.reads.per_node
}
#: Every key that a group takes.
GROUP_KEYS = {"count": Key("count"), "position": Key("position")} | PER_NODE_KEYS
_COORDINATE = quantity("length", signed=True)
_POINT = row_of("[x, y]", _COORDINATE, _COORDINATE)


@dataclass(frozen=True)
class Group(Table):
    """The keys that a group gives, and the numbers of its nodes."""

    nodes: range

    def inherit(self, value: Any) -> Any:
        """Its own nodes' part of a section's value."""
        return value[self.nodes.start : self.nodes.stop] if isinstance(value, tuple) else value


def parse_groups(tables: Mapping[str, Mapping[str, Any]]) -> dict[str, Group]:
    """Read each group's table, and number the nodes in order. Raises InputError for a bad key."""
    if len(tables) > _MOST_GROUPS:
        raise InputError(
            f"groups: there are {len(tables):,}, and a scenario may have {_MOST_GROUPS:,}; merge "
            "them, and give a key a list with a value for each node where the nodes differ"
        )
    groups, first = {}, 0
    for name, table in tables.items():
        if not re.fullmatch(r"[\w-]+", name) or name.isdecimal():
            raise InputError(
                f"groups: {brief(name)} cannot name a group; use letters, digits, _ and -, "
                "and not digits alone"
            )
        given = _parse_group(f"groups.{name}", table)
        groups[name] = Group(given, range(first, first + given["count"]))
        first += given["count"]
    if groups and not 0 < first <= MOST_GROUPED_NODES:
        raise InputError(
            f"groups: the counts add up to {first:,} nodes, and must add up to between 1 and "
            f"{MOST_GROUPED_NODES:,}"
        )
    return groups


def _parse_group(prefix: str, table: Mapping[str, Any]) -> dict[str, Any]:
    if table.get("count") is None:
        raise InputError(f"{prefix}.count is missing: say how many nodes the group has")
    count = whole_number(f"{prefix}.count", table["count"], 0, MOST_GROUPED_NODES)
    given: dict[str, Any] = {"count": count}
    if table.get("position") is not None:
        given["position"] = _parse_position(f"{prefix}.position", table["position"], count)
    for name, key in PER_NODE_KEYS.items():
        if table.get(name) is None:
            continue
        model = _SECTIONS[_section_of(name)]
        given[name] = value = getattr(validated(model, {name: table[name]}, prefix), name)
        if isinstance(value, tuple) and len(value) != count:
            raise InputError(
                f"{prefix}.{name} lists {len(value)} values, but {prefix}.count is {count}; "
                "give one value, one for each of its nodes, or a distribution"
            )
        if key.alternative in given:
            raise InputError(f"give {prefix}.{key.alternative} or {name}, not both")
    if "position" in given and given.get("speed"):
        raise InputError(f"{prefix} has a position, so it does not move; remove its speed")
    return given


def _section_of(name: str) -> str:
    return PER_NODE_KEYS[name].name.partition(".")[0]


def _parse_position(key: str, value: Any, count: int) -> tuple[Any, ...]:
    """One point for all the group's nodes, or a list that has a point for each."""
    value = value.tolist() if hasattr(value, "tolist") else value
    listed = isinstance(value, list | tuple) and any(isinstance(v, list | tuple) for v in value)
    try:
        position = tuple(map(_POINT, value)) if listed else _POINT(value)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if listed and len(position) < count:
        raise InputError(f"{key} lists {len(position)} positions, but the group has {count} nodes")
    return position


def fixed_positions(groups: Mapping[str, Group]) -> dict[int, tuple[float, float]]:
    """The place of each node whose group has a `position`."""
    places: dict[int, tuple[float, float]] = {}
    for group in groups.values():
        if position := group.given.get("position"):
            listed = isinstance(position[0], tuple)
            places |= {k: position[i] if listed else position for i, k in enumerate(group.nodes)}
    return places


def resolve_groups(
    groups: Mapping[str, Group], sections: Mapping[str, Any], *, has_classes: bool
) -> dict[str, Any]:
    """Copies of `sections`, in which each key that a group gives has a value for every node.

    With classes, a group may lack a rate or cycles, which its classes can give instead.
    Raises InputError where the groups and the sections do not go together.
    """
    stated = {name: getattr(sections[_section_of(name)], name) for name in PER_NODE_KEYS}
    nodes = sections["network"].nodes
    for name, value in stated.items():
        if isinstance(value, tuple) and len(value) != nodes:
            raise InputError(
                f"{PER_NODE_KEYS[name].name} lists {len(value)} values, but the groups have "
                f"{nodes} nodes; give one value, or give each group its own {name}"
            )
    chosen = {name: _values_of(group, stated) for name, group in groups.items() if group.nodes}
    _check_groups(chosen, sections["workload"], has_classes)
    updates: dict[str, dict[str, Any]] = {section: {} for section in sections}
    given = {name for group in groups.values() for name in group.given}
    for name, key in PER_NODE_KEYS.items():
        if name in given or key.alternative in given:
            updates[_section_of(name)][name] = _for_each_node(name, chosen, sections, has_classes)
    if updates["movement"].get("speed") and "model" not in sections["movement"].model_fields_set:
        updates["movement"]["model"] = "waypoint"
    if sections["layout"].placement == "none" and sections["movement"].model != "track":
        updates["layout"] = _layout_of_positions(chosen)
    return {name: section.model_copy(update=updates[name]) for name, section in sections.items()}


def _values_of(group: Group, stated: Mapping[str, Any]) -> dict[str, Any]:
    """A group's value of every key: its own, or else its section's, or None."""
    values = {name: group.inherit(value) for name, value in stated.items()}
    overruled = {GROUP_KEYS[name].alternative for name in group.given} & values.keys()
    values |= dict.fromkeys(overruled) | group.given
    for default, instead in NetworkKeys.alternatives:
        if values[instead] is not None:
            values[default] = None
    return values


def _check_groups(
    chosen: Mapping[str, Mapping[str, Any]], workload: WorkloadKeys, has_classes: bool
) -> None:
    by_cycles = [name for name, values in chosen.items() if values["cpu_frequency"] is not None]
    for group, values in chosen.items():
        prefix = f"groups.{group}"
        if by_cycles and group not in by_cycles:
            raise InputError(
                f"{prefix}.cpu_frequency is missing: groups.{by_cycles[0]} counts cycles, so every "
                "group must, and cpu_rate counts bits, whatever their cycles"
            )
        has_rate = has_classes or values["rate"] is not None or values["load"] is not None
        if workload.is_generated and not has_rate:
            raise InputError(
                f"{prefix}.rate (or load) is missing: give one there or in [workload], "
                "or 0 for a group with no tasks"
            )
        if (values["mean_uptime"] is None) != (values["mean_downtime"] is None):
            raise InputError(f"{prefix} needs both mean_uptime and mean_downtime, or neither")
        for name in ("deadline", "cycles_per_bit", "result_ratio"):
            column = PER_NODE_KEYS[name].alternative
            if values[name] and getattr(workload, column) is not None:
                raise InputError(f"give {prefix}.{name} or workload.{column}, not both")


def _for_each_node(
    name: str,
    chosen: Mapping[str, Mapping[str, Any]],
    sections: Mapping[str, Any],
    has_classes: bool,
) -> Any:
    """One key for the whole network: a value for each node, or one if all nodes agree."""
    key, section = PER_NODE_KEYS[name], _section_of(name)
    present = [values[name] for values in chosen.values() if values[name] is not None]
    if not present:
        return key.default
    spread: list[Any] = []
    for group, values in chosen.items():
        value = key.reads.unset if values[name] is None else values[name]
        if value is None and name == "cycles_per_bit" and has_classes:
            value = math.nan
        if value is None:
            if _needs(name, values, sections["workload"]):
                raise InputError(
                    f"groups.{group}.{name} is missing: another group has one, so give one there "
                    f"too, or in [{section}]"
                )
            # These nodes never use the key, so any valid value will do.
            value = present[0][0] if isinstance(present[0], tuple) else present[0]
        spread += value if isinstance(value, tuple) else [value] * values["count"]
    return spread[0] if spread.count(spread[0]) == len(spread) else tuple(spread)


def _needs(name: str, values: Mapping[str, Any], workload: WorkloadKeys) -> bool:
    if name == "cycles_per_bit":
        has_tasks = not workload.is_generated or bool(values["rate"] or values["load"])
        return has_tasks and workload.graph is None
    return name not in ("link_rate", "direct_power") or values["antennas"] != 0


def _layout_of_positions(chosen: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The layout when only groups give positions. Nodes with no radio are put at the origin."""
    unplaced = {name: values for name, values in chosen.items() if "position" not in values}
    if len(unplaced) == len(chosen):
        return {}
    for name, values in unplaced.items():
        if values["antennas"] != 0:
            raise InputError(
                f"groups.{name} has no place, while another group has a position: give it a "
                "position too, or give layout.area, layout.positions or layout.file"
            )
    count = sum(values["count"] for values in unplaced.values())
    return {"placement": "listed", "positions": ((0.0, 0.0),) * count}
