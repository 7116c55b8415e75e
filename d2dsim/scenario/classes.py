"""`[classes]`: named kinds of task, whose keys override those of the groups and of `[workload]`."""

from collections.abc import Mapping
from typing import Any

from d2dsim.common.checks import brief
from d2dsim.errors import InputError
from d2dsim.scenario.distributions import for_node, values_in
from d2dsim.scenario.fields import check_table_name
from d2dsim.scenario.keys import Key, Table, Unused, keys_of, validated
from d2dsim.scenario.sections import WorkloadKeys

__all__ = [
    "CLASS_KEYS",
    "MOST_CLASSES",
    "NO_CLASS",
    "class_keys",
    "class_nodes",
    "only_batches",
    "overrides",
    "parse_classes",
    "source_nodes",
    "task_keys",
    "why_no_class_uses",
]

MOST_CLASSES = 100
#: What results call the tasks that have no class, in a run where others have one.
NO_CLASS = "(none)"
_SHAPES = ("size", "cycles_per_bit", "result_ratio")
_OF_TASKS = (
    *("arrivals", "rate", "load", *_SHAPES, "graph", "deadline", "priority", "slot"),
    *("burst_factor", "burst_length", "calm_length", "daily_profile", "day_length"),
)
_WORKLOAD_KEYS = keys_of(WorkloadKeys, "workload.")
#: Every key that a class takes.
CLASS_KEYS = {"at": Key("at")} | {name: _WORKLOAD_KEYS[f"workload.{name}"] for name in _OF_TASKS}


def parse_classes(tables: Mapping[str, Mapping[str, Any]]) -> dict[str, Table]:
    """Read each class's table. Raises InputError for a bad name or key."""
    if len(tables) > MOST_CLASSES:
        raise InputError(
            f"classes: there are {len(tables):,}, and a scenario may have {MOST_CLASSES}"
        )
    for name in tables:
        check_table_name("classes", "class", name)
    return {name: Table(_parse_class(f"classes.{name}", table)) for name, table in tables.items()}


def _parse_class(prefix: str, table: Mapping[str, Any]) -> dict[str, Any]:
    given: dict[str, Any] = {}
    if (at := table.get("at")) is not None:
        groups = [at] if isinstance(at, str) else at
        if not (isinstance(groups, list | tuple) and groups) or {*map(type, groups)} != {str}:
            raise InputError(f'{prefix}.at must name groups, as in ["phone"], not {brief(at)}')
        given["at"] = tuple(groups)
    for name in _OF_TASKS:
        if table.get(name) is not None:
            given[name] = getattr(validated(WorkloadKeys, {name: table[name]}, prefix), name)
    if "rate" in given and "load" in given:
        raise InputError(f"give {prefix}.rate or load, not both")
    return given


def overrides(given: Mapping[str, Any]) -> dict[str, Any]:
    """What a class with these keys puts in place of the values of `[workload]`.

    Some keys speak for others too: a rate replaces a load, and a size of its own replaces a graph.
    """
    implied: dict[str, Any] = {
        selector: value for key, selector, value in WorkloadKeys.implies if key in given
    }
    if "rate" in given or "load" in given:
        implied |= {"rate": None, "load": None}
    if "size" in given:
        implied["graph"] = None
    return implied | {name: value for name, value in given.items() if name != "at"}


def source_nodes(scenario: Any) -> list[int]:
    """The nodes that have tasks of their own: all but those whose rate or load is given as 0.

    If that leaves none, the zeros single nobody out, and all nodes count.
    """
    keys, nodes = scenario.workload, range(scenario.network.nodes)
    spreads = [spread for spread in (keys.rate, keys.load) if spread is not None]
    sources = [node for node in nodes if all(for_node(each, node) != 0 for each in spreads)]
    return sources or list(nodes)


def class_nodes(scenario: Any, name: str) -> list[int]:
    """The nodes at which the tasks of a class arrive, in order."""
    table = scenario.classes.get(name)
    if table is None or "at" not in table.given:
        return source_nodes(scenario)
    return sorted({node for group in table.given["at"] for node in scenario.groups[group].nodes})


def class_keys(scenario: Any, name: str) -> WorkloadKeys:
    """`[workload]` as it holds for one class. Any list in it has a value for every node."""
    workload: WorkloadKeys = scenario.workload
    if name not in scenario.classes:
        return workload
    given = scenario.classes[name].given
    values = overrides(given)
    for key, value in values.items():
        if "at" in given and isinstance(value, tuple) and CLASS_KEYS[key].reads.per_node:
            own = dict(zip(class_nodes(scenario, name), value, strict=True))
            values[key] = tuple(own.get(node, value[0]) for node in range(scenario.network.nodes))
    return workload.model_copy(update=values)


def task_keys(scenario: Any) -> dict[str, WorkloadKeys]:
    """The keys of every kind of task that the scenario can bring, by the name of its class.

    Tasks without a class have the name "". Where there are classes, only a trace has such tasks.
    """
    workload = scenario.workload
    unnamed = workload.arrivals == "trace" and workload.class_column is None
    names = [""] * (unnamed or not scenario.classes) + list(scenario.classes)
    return {name: class_keys(scenario, name) for name in names}


def only_batches(scenario: Any) -> bool:
    """Whether every task of the scenario belongs to a batch."""
    arrivals = {keys.arrivals for keys in task_keys(scenario).values()}
    return arrivals == {"batch"} and scenario.workload.arrivals != "trace"


def why_no_class_uses(scenario: Any, key: str, just_set: bool) -> Unused | None:
    """Why a key that describes tasks has no effect on any class that it could hold for.

    The `key` is a class's own, or one of a group or of `[workload]` that classes inherit.
    """
    kind, *_, name = parts = key.split(".")
    heirs = [parts[1]] if kind == "classes" else _heirs(scenario, name)
    if name in ("rate", "load") and kind != "classes" and 0 in values_in(scenario.get_written(key)):
        return None  # it says which nodes have no tasks
    if not heirs and not (name == "arrivals" and scenario.workload.arrivals == "trace"):
        return Unused(
            f", since only classes bring tasks, and each has its own; set classes.NAME.{name}"
        )
    found = [_why_unused_by(scenario, heir, name, just_set) for heir in heirs]
    return found[0] if found and all(found) else None


def _heirs(scenario: Any, key: str) -> list[str]:
    own = {name: overrides(table.given) for name, table in scenario.classes.items()}
    return [name for name in task_keys(scenario) if key not in own.get(name, ())]


def _why_unused_by(scenario: Any, name: str, key: str, just_set: bool) -> Unused | None:
    keys, column = class_keys(scenario, name), CLASS_KEYS[key].alternative
    if name and keys.arrivals == "trace":
        if keys.class_column is None:
            return Unused(", since the trace names no classes; set workload.class_column")
        if column.endswith("_column") and getattr(keys, column) is not None:
            return Unused(f", since workload.{column} gives each task its own")
    alone = scenario.model_copy(update={"workload": keys, "classes": {}})
    unused: Unused | None = alone.why_unused(f"workload.{key}", just_set)
    if unused and name:
        return unused._replace(reason=unused.reason.replace("workload.", f"classes.{name}."))
    return unused
