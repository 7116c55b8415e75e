"""Checks that the keys of `[workload]`, `[classes]` and `[graphs]` describe tasks that can run."""

import math

from d2dsim.common.checks import suggest
from d2dsim.errors import InputError
from d2dsim.scenario.classes import CLASS_KEYS, class_nodes, task_keys
from d2dsim.scenario.devices import node_name
from d2dsim.scenario.distributions import Distribution, Spread, for_node, most_of
from d2dsim.scenario.schema import Schema
from d2dsim.scenario.sections import WorkloadKeys

__all__ = ["check_tasks"]


def check_tasks(scenario: Schema) -> None:
    """Raise InputError, naming the keys, for any that are missing or do not go together."""
    network, workload = scenario.network, scenario.workload
    if scenario.graphs and network.cpu_frequency is None:
        raise InputError(
            f"graphs.{next(iter(scenario.graphs))} needs network.cpu_frequency: its stages have "
            "cycles, and network.cpu_rate is in bits"
        )
    if workload.arrivals == "trace" and workload.file is None:
        raise InputError('workload.file is missing: workload.arrivals = "trace" needs it')
    if _has_cycles_column(workload) and network.cpu_frequency is None:
        raise _needs_frequency("workload.cycles_column")
    for name in scenario.classes:
        _check_class(scenario, name)
    _check_graph_name(scenario, "workload.graph", workload.graph)
    for name, keys in task_keys(scenario).items():
        table = f"classes.{name}" if name else "workload"
        _check_graph_name(scenario, f"{table}.graph", keys.graph)
        nodes = _nodes_to_check(scenario, name, keys)
        _check_cycles(scenario, table, keys, nodes)
        _check_arrivals(scenario, table, keys, nodes)
    if network.queue_order == "edf" and scenario.setup is None:
        _check_deadlines(scenario)


def _check_deadlines(scenario: Schema) -> None:
    """A scenario with no tasks of its own passes, since those that are submitted may have them."""
    kinds, nodes = task_keys(scenario).values(), range(scenario.network.nodes)
    has_tasks = any(not k.is_generated or any(_has_tasks(k, n) for n in nodes) for k in kinds)
    if has_tasks and all(k.deadline is None and k.deadline_column is None for k in kinds):
        raise InputError(
            'network.queue_order = "edf" serves the earliest deadline first, but no task has one; '
            "set workload.deadline, or a class's deadline"
        )


def _check_class(scenario: Schema, name: str) -> None:
    table, given, groups = f"classes.{name}", scenario.classes[name].given, scenario.groups
    if name in groups:
        raise InputError(
            f'{table}: a group is called "{name}" too, so a figure such as {name}.miss_rate could '
            "mean either; rename one of them"
        )
    for group in given.get("at", ()):
        if group not in groups:
            known = f"the groups are {', '.join(groups)}" if groups else "there are no [groups]"
            raise InputError(
                f'{table}.at: there is no group "{group}", and {known}{suggest(group, groups)}'
            )
    if given.get("arrivals") == "trace" and scenario.workload.arrivals != "trace":
        raise InputError(
            f"{table}.arrivals: a class has no trace of its own; give workload.file, and name the "
            "classes in its workload.class_column"
        )
    count = len(class_nodes(scenario, name)) if "at" in given else scenario.network.nodes
    for key, value in given.items():
        if CLASS_KEYS[key].reads.per_node and isinstance(value, tuple) and len(value) != count:
            owner = f"the groups in {table}.at have" if "at" in given else "the network has"
            raise InputError(
                f"{table}.{key} lists {len(value)} values, but {owner} {count} nodes; give one "
                "value, one for each of them, or a distribution"
            )


def _check_graph_name(scenario: Schema, key: str, name: str | None) -> None:
    if name is not None and name not in (graphs := scenario.graphs):
        known = f"the graphs are {', '.join(graphs)}" if graphs else "there are no [graphs]"
        raise InputError(f'{key}: there is no graph "{name}", and {known}{suggest(name, graphs)}')


def _nodes_to_check(scenario: Schema, name: str, keys: WorkloadKeys) -> list[int]:
    """The nodes of a class, or only the first if the keys that are checked are alike for all."""
    spreads = keys.rate, keys.load, keys.cycles_per_bit, scenario.network.cores
    if any(isinstance(spread, tuple) for spread in spreads):
        return class_nodes(scenario, name)
    return [0]


def _has_cycles_column(keys: WorkloadKeys) -> bool:
    return keys.arrivals == "trace" and keys.cycles_column is not None


def _needs_frequency(key: str) -> InputError:
    return InputError(
        f"{key} needs network.cpu_frequency: network.cpu_rate is in bits, whatever their cycles"
    )


def _check_cycles(scenario: Schema, table: str, keys: WorkloadKeys, nodes: list[int]) -> None:
    if scenario.network.cpu_frequency is None:
        if scenario.workload.cycles_per_bit is not None:
            raise _needs_frequency("workload.cycles_per_bit")
        if keys.cycles_per_bit is not None:
            raise _needs_frequency(f"{table}.cycles_per_bit")
        return
    if keys.graph is not None or _has_cycles_column(keys):
        return
    for node in nodes:
        # Where all tasks are submitted graphs, nothing has cycles for each bit.
        is_idle = scenario.graphs and keys.is_generated and not _has_tasks(keys, node)
        if _at(keys.cycles_per_bit, node) is None and not is_idle:
            at = "" if keys.cycles_per_bit is None else f" at {node_name(scenario, node)}"
            other = f", or else {table}.graph" if scenario.graphs else ""
            raise InputError(
                f"{table}.cycles_per_bit is missing{at}: network.cpu_frequency needs it{other}"
            )


def _has_tasks(keys: WorkloadKeys, node: int) -> bool:
    return any(most_of(_at(spread, node) or 0.0) > 0 for spread in (keys.rate, keys.load))


def _at(spread: Spread | None, node: int) -> float | Distribution | None:
    """One node's value, or None if it has none. That is NaN in a list, where others have one."""
    value = None if spread is None else for_node(spread, node)
    return None if isinstance(value, float) and math.isnan(value) else value


def _check_arrivals(scenario: Schema, table: str, keys: WorkloadKeys, nodes: list[int]) -> None:
    needer = f'{table}.arrivals = "{keys.arrivals}"'
    if keys.arrivals == "slotted" and keys.slot is None:
        raise InputError(f"{table}.slot is missing: {needer} needs it")
    if keys.is_generated and scenario.duration is None:
        raise InputError(f"duration is missing: {needer} needs it")
    for node in nodes if keys.is_generated else ():
        rate, load = _at(keys.rate, node), _at(keys.load, node)
        if rate is None and load is None:
            is_everywhere = keys.rate is None and keys.load is None
            at = "" if is_everywhere else f" at {node_name(scenario, node)}"
            raise InputError(f"{table}.rate (or {table}.load) is missing{at}: {needer} needs it")
        is_unlimited = for_node(scenario.network.cores, node) == math.inf
        if is_unlimited and load is not None and most_of(load) > 0:
            raise InputError(
                f"{table}.load is a share of a node's cores, but {node_name(scenario, node)} has "
                "unlimited network.cores; give it a rate, or a load of 0"
            )
    if keys.arrivals == "bursty" or (
        table == "workload" and (keys.burst_length or keys.calm_length)
    ):
        for key in ("burst_factor", "burst_length", "calm_length"):
            if getattr(keys, key) is None:
                raise InputError(f"{table}.{key} is missing: a bursty workload needs it")
    if keys.burst_factor is not None and keys.burst_factor < 1:
        raise InputError(f"{table}.burst_factor, the burst rate over the calm rate, must be ≥ 1")
    if keys.daily_profile and not any(keys.daily_profile):
        raise InputError(f"{table}.daily_profile needs a weight above zero")
