"""Every key of a scenario: which there are, and how their values are looked up."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Annotated, Any, Self

from pydantic import PrivateAttr

from d2dsim.common.checks import suggest
from d2dsim.errors import InputError
from d2dsim.scenario.classes import CLASS_KEYS, parse_classes, why_no_class_uses
from d2dsim.scenario.fields import Function, Seed, Text, Time
from d2dsim.scenario.graphs import GRAPH_KEYS, GraphTable, as_graph_table, parse_graphs
from d2dsim.scenario.groups import GROUP_KEYS, Group, parse_groups
from d2dsim.scenario.keys import Key, Reads, Section, Table, Tables, Unused, keys_of
from d2dsim.scenario.sections import (
    ControlKeys,
    HarvestKeys,
    LimitsKeys,
    LogKeys,
    NetworkKeys,
    WorkloadKeys,
)
from d2dsim.scenario.surroundings import ChannelKeys, LayoutKeys, MovementKeys, RadioKeys
from d2dsim.scenario.wires import WireKeys, parse_wires

__all__ = [
    "CODE_KEYS",
    "KEYS",
    "NAMED_TABLES",
    "PARAMETER",
    "PARAMS",
    "SECTIONS",
    "Schema",
    "check_key",
    "is_inner",
    "key_of",
    "unknown_table",
    "unknown_wire",
]

PARAMS = "control.params"
#: How the key of one of a policy's arguments begins.
PARAMETER = f"{PARAMS}."
_GROUPS = Tables("group", GROUP_KEYS, "server.count")
_CLASSES = Tables("class", CLASS_KEYS, "alarm.rate")
_GRAPHS = Tables("graph", GRAPH_KEYS, "detect.file", as_graph_table)
_OF_CLASSES = {key.name for key in CLASS_KEYS.values()} - {"at"}
#: Keys that scenarios no longer take, each with what to do instead.
_RETIRED = {
    "control.pinned_links": "remove it. Links with a task in flight now always follow the rule "
    '"keep". To close them sooner, return Decision(plan, close=...) from a policy'
}


class Schema(Section):
    """The values of all keys. `Scenario` adds the ways to make, store and compare them."""

    #: The name that reports show. A file's default is its own name.
    name: Text = "scenario"
    #: It decides everything random.
    seed: Seed = 0
    #: When arrivals stop. A trace's default is its last row, and a batch's its longest local task.
    duration: Time | None = None
    #: How long after `duration` work may go on before it counts as unfinished. The default is 10 ×
    #: `duration`.
    drain_limit: Time | None = None
    #: A function of yours, as `"file.py:function"`, that is called with the `Simulation` before
    #: every run.
    setup: Function = None
    #: Named sets of nodes, each with its own hardware and tasks.
    groups: Annotated[dict[str, Group], Reads(parse_groups, tables=_GROUPS)] = {}  # noqa: RUF012
    #: Named kinds of task, each with its own arrivals, sizes, deadline and priority.
    classes: Annotated[dict[str, Table], Reads(parse_classes, tables=_CLASSES)] = {}  # noqa: RUF012
    #: Named task graphs.
    graphs: Annotated[dict[str, GraphTable], Reads(parse_graphs, tables=_GRAPHS)] = {}  # noqa: RUF012
    #: The wired links.
    wires: Annotated[tuple[WireKeys, ...], Reads(parse_wires)] = ()
    network: NetworkKeys = NetworkKeys()
    radio: RadioKeys = RadioKeys()
    layout: LayoutKeys = LayoutKeys()
    movement: MovementKeys = MovementKeys()
    channel: ChannelKeys = ChannelKeys()
    workload: WorkloadKeys = WorkloadKeys()
    harvest: HarvestKeys = HarvestKeys()
    control: ControlKeys = ControlKeys()
    log: LogKeys = LogKeys()
    limits: LimitsKeys = LimitsKeys()

    # The sections as they were written, before the groups' values were put into them.
    _written: dict[str, Section] | None = PrivateAttr(default=None)

    @property
    def distinct_channels(self) -> int:
        """How many matrices each pair has: one for every subchannel, or one for all."""
        return self.radio.subchannels if self.channel.selective else 1

    def get(self, key: str) -> Any:
        """Return the value of a dotted key, in SI units.

        If groups set a key for their own nodes, the section's key includes their values. If a group
        leaves a key out, it has the value of the section.

        Example:
            >>> d2dsim.Scenario.load("many-servers").get("groups.server.count")
            5
        """
        if is_inner(check_key(key)):
            return self._get_inner(key)
        if key.startswith(PARAMETER):
            return (self.control.params or {}).get(key.removeprefix(PARAMETER))
        value: Any = self
        for part in key.split("."):
            value = getattr(value, part)
        return value

    def get_written(self, key: str) -> Any:
        """Like `get`, but a section's key is as it was written, without what groups give."""
        return self.get(key) if is_inner(key) else self.as_written().get(key)

    def as_written(self) -> Self:
        """The same keys, without the groups' values in the sections."""
        return self.model_copy(update=self._written) if self.groups else self

    def _get_inner(self, key: str) -> Any:
        kind, which, name = key.split(".")
        if kind == "wires":
            if int(which) >= len(self.wires):
                raise unknown_wire(key, len(self.wires))
            return getattr(self.wires[int(which)], name)
        tables: dict[str, Table] = getattr(self, kind)
        if which not in tables:
            raise unknown_table(key, tables)
        table, declared = tables[which], key_of(key)
        if name in table.given or declared.alternative in table.given:
            return table.given.get(name)
        stands_for_a_key = "." in declared.name
        return (
            table.inherit(self.get_written(declared.name)) if stands_for_a_key else declared.default
        )

    def given(self) -> dict[str, Any]:
        """The dotted keys that were given, with their values."""
        return dict(_given_in(self.as_written(), ""))

    def why_unused(self, key: str, just_set: bool = False) -> Unused | None:
        """Why this key has no effect under the other keys' values, or None if it has one."""
        declared = key_of(key)
        if self.classes and declared.name in _OF_CLASSES:
            return why_no_class_uses(self, key, just_set)
        found = (use.why_not(self, declared.name, just_set) for use in declared.uses)
        return next(filter(None, found), None)


def _given_in(section: Section, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in section:
        if isinstance(value, Section):
            yield from _given_in(value, f"{name}.")
        elif prefix + name in NAMED_TABLES:
            for which, table in value.items():
                if not table.given:
                    yield f"{name}.{which}", {}
                yield from ((f"{name}.{which}.{key}", item) for key, item in table.given.items())
        elif name in section.model_fields_set and value is not None:
            yield prefix + name, value


#: Every dotted key, but for those inside named tables and wires.
KEYS = keys_of(Schema)
SECTIONS = tuple(dict.fromkeys(key.partition(".")[0] for key in KEYS if "." in key))
#: The kinds of table that users name, such as "groups".
NAMED_TABLES = {name: key.reads.tables for name, key in KEYS.items() if key.reads.tables}
#: The keys that may name a user's code, each with the built-in names that it also takes.
CODE_KEYS = {
    name: key.reads.built_in for name, key in KEYS.items() if key.reads.built_in is not None
}
_INNER_KEYS = {"wires": keys_of(WireKeys)} | {kind: t.keys for kind, t in NAMED_TABLES.items()}


def is_inner(key: str) -> bool:
    """Whether a dotted key lies inside a named table or a wire, as `groups.server.count` does."""
    kind, dot, _ = key.partition(".")
    return bool(dot) and kind in _INNER_KEYS


def key_of(key: str) -> Key:
    """What is declared of a dotted key. A name that is no key has no unit and no conditions."""
    if is_inner(key) and key.count(".") == 2:
        return _INNER_KEYS[key.partition(".")[0]].get(key.rpartition(".")[2]) or Key(key)
    return KEYS.get(key) or Key(key)


def check_key(key: str) -> str:
    """Return `key`, or raise InputError with a hint if a scenario has no such key."""
    if key in KEYS or (key.startswith(PARAMETER) and key.count(".") == 2):
        return key
    if is_inner(key):
        return _check_inner_key(key)
    if key in _RETIRED:
        raise InputError(f"{key} is no longer a key; {_RETIRED[key]}")
    if key in SECTIONS:
        raise InputError(f"{key} is a section, written [{key}], not a key")
    if key.rpartition(".")[0] in KEYS:
        raise InputError(f"{key}: set {key.rpartition('.')[0]} as a whole")
    elsewhere = [known for known in KEYS if known.split(".")[-1] == key.split(".")[-1]]
    if len(elsewhere) == 1:
        raise InputError(f'unknown key {key}; did you mean "{elsewhere[0]}"?')
    raise InputError(f"unknown key {key}{suggest(key, KEYS)}")


def _check_inner_key(key: str) -> str:
    kind, *parts = key.split(".")
    if len(parts) != 2 or (kind == "wires" and not parts[0].isdecimal()):
        example = "0.rate" if kind == "wires" else NAMED_TABLES[kind].example
        raise InputError(
            f"unknown key {key}; name one table and one of its keys, as in {kind}.{example}"
        )
    if parts[1] not in (names := _INNER_KEYS[kind]):
        if kind == "classes" and f"workload.{parts[1]}" in KEYS:
            raise InputError(f"{key}: this key holds for all classes; set workload.{parts[1]}")
        hint = suggest(parts[1], names) or f"; it takes {', '.join(names)}"
        raise InputError(f"unknown key {key}{hint}")
    return key


def unknown_table(key: str, names: Collection[str]) -> InputError:
    """The error for a key of a named table that is not among the scenario's `names`."""
    kind, name = key.split(".")[:2]
    known = f"the {kind} are {', '.join(names)}" if names else f"the scenario has no [{kind}]"
    noun = NAMED_TABLES[kind].noun
    return InputError(f'{key}: there is no {noun} "{name}", and {known}{suggest(name, names)}')


def unknown_wire(key: str, count: int) -> InputError:
    """The error for a key of a wire beyond the scenario's `count`."""
    return InputError(f"{key}: the scenario has {count} [[wires]], numbered from 0")
