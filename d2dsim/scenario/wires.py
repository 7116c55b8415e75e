"""`[[wires]]`: the wired links, and the pairs of nodes that they join."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

from d2dsim.common.checks import brief, suggest
from d2dsim.errors import InputError
from d2dsim.scenario.fields import Cost, TimeOrZero, quantity, row_of, whole
from d2dsim.scenario.groups import Group
from d2dsim.scenario.keys import Section, validated

__all__ = ["MOST_WIRES", "Wire", "WireKeys", "lay_wires", "parse_wires"]

MOST_WIRES = 100_000


class Wire(NamedTuple):
    """A wire between nodes `a` and `b`, which carries `rate` bit/s in each direction."""

    a: int
    b: int
    rate: float
    latency: float
    energy_per_bit: float


def _parse_end(value: object) -> int | str:
    return value if isinstance(value, str) and not value.isdecimal() else int(whole(0)(value))


_ENDS = row_of("[group or node, group or node]", _parse_end, _parse_end)


class WireKeys(Section):
    """One `[[wires]]` table, which joins every node at one end to every node at the other."""

    #: Two groups or node numbers. Every node at one end is joined to every node at the other, and a
    #: group that is named twice has all its pairs joined.
    between: Annotated[tuple[int | str, int | str], _ENDS]
    #: The bits a second in each direction of each pair.
    rate: Annotated[float, quantity("bit rate")]
    #: How long after being sent the bits arrive.
    latency: TimeOrZero = 0.0
    #: What the sender pays for each bit.
    energy_per_bit: Cost = 0.0


def parse_wires(tables: Any) -> tuple[WireKeys, ...]:
    """Read the list of tables. Raises InputError, naming the key, for anything that is wrong."""
    if not isinstance(tables, list | tuple) or not all(
        isinstance(table, Mapping | WireKeys) for table in tables
    ):
        raise InputError(
            f"wires must be a list of tables, each written under [[wires]], not {brief(tables)}"
        )
    return tuple(
        validated(WireKeys, dict(table), f"wires.{index}") for index, table in enumerate(tables)
    )


def lay_wires(
    tables: Sequence[WireKeys], groups: Mapping[str, Group], nodes: int
) -> tuple[Wire, ...]:
    """One wire for each pair of nodes that the tables join.

    Raises InputError for an unknown end, a wire from a node to itself, a pair that is joined
    twice, or more than `MOST_WIRES` pairs.
    """
    wires: dict[tuple[int, int], Wire] = {}
    for index, table in enumerate(tables):
        key = f"wires.{index}.between"
        one, other = (_nodes_at(key, end, groups, nodes) for end in table.between)
        mesh = isinstance(table.between[0], str) and table.between[0] == table.between[1]
        count = len(one) * (len(one) - 1) // 2 if mesh else len(one) * len(other)
        if len(wires) + count > MOST_WIRES:
            raise InputError(
                f"{key} brings the wires to {len(wires) + count:,} pairs of nodes, and a scenario "
                f"may have {MOST_WIRES:,}; join the groups through one node instead"
            )
        for a, b in itertools.combinations(one, 2) if mesh else itertools.product(one, other):
            if a == b:
                raise InputError(f"{key} joins node {a} to itself")
            if (a, b) in wires or (b, a) in wires:
                raise InputError(
                    f"{key} joins nodes {a} and {b} a second time; one wire serves both directions"
                )
            wires[a, b] = Wire(a, b, table.rate, table.latency, table.energy_per_bit)
    return tuple(wires.values())


def _nodes_at(key: str, end: int | str, groups: Mapping[str, Group], nodes: int) -> range:
    if isinstance(end, int):
        if end >= nodes:
            raise InputError(f"{key} names node {end}; nodes are 0 to {nodes - 1}")
        return range(end, end + 1)
    if end not in groups:
        known = f"the groups are {', '.join(groups)}" if groups else "the scenario has no [groups]"
        raise InputError(f'{key} names the group "{end}", but {known}{suggest(end, groups)}')
    return groups[end].nodes
