"""`[graphs]`: task graphs that are written out, given from Python, or named by their files."""

import glob
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import ValidationInfo

from d2dsim.common.checks import brief, suggest
from d2dsim.common.graphs import Graph, Stage, check_stage_count, make_graph
from d2dsim.common.paths import user_path
from d2dsim.errors import InputError
from d2dsim.scenario.fields import Flag, Number, check_table_name, folders_of, locate, quantity
from d2dsim.scenario.keys import Reads, Section, Table, keys_of, validated

__all__ = ["GRAPH_KEYS", "GraphKeys", "GraphTable", "StageKeys", "as_graph_table", "parse_graphs"]

MOST_FILES = 1000
_BITS = quantity("size", zero=True, most=1e30)
_EDGE_FORM = '["from", "to", bits]'


class StageKeys(Section):
    """One stage of a graph."""

    #: Its cycles, which may be 0.
    cycles: Annotated[float, quantity("number", zero=True, most=1e30)]
    #: The bits that it needs from the task's origin.
    input: Annotated[float, _BITS] = 0.0
    #: The bits that it returns to the task's origin.
    result: Annotated[float, _BITS] = 0.0
    #: Whether it must be computed at the task's origin.
    pinned: Flag = False


def _parse_stages(value: Any) -> dict[str, dict[str, Any]]:
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table of stages by name, not {brief(value)}")
    check_stage_count(len(value))
    stages = {}
    for name, keys in value.items():
        if not isinstance(keys, Mapping):
            raise InputError(f"{name} must be a table, as in {{ cycles = 1e8 }}, not {brief(keys)}")
        if str(name) in stages:
            raise InputError(f'there are two stages called "{name}"')
        stage = validated(StageKeys, dict(keys), str(name))
        stages[str(name)] = dict(stage)
    return stages


def _parse_edges(value: Any) -> tuple[tuple[str, str, float], ...]:
    if not isinstance(value, list | tuple):
        raise InputError(f"must be a list of edges, each {_EDGE_FORM}, not {brief(value)}")
    edges = []
    for edge in value:
        if not isinstance(edge, list | tuple) or len(edge) != 3:
            raise InputError(f"{brief(edge)} must have the form {_EDGE_FORM}")
        try:
            edges.append((str(edge[0]), str(edge[1]), _BITS(edge[2])))
        except InputError as error:
            raise InputError(f'the size of "{edge[0]}" to "{edge[1]}": {error}') from None
    return tuple(edges)


def _parse_files(value: Any, info: ValidationInfo) -> Path | tuple[Path, ...]:
    """A pattern is replaced by its files here, so that a stored scenario lists them."""
    names = value if isinstance(value, list | tuple) else [value]
    if not names or not all(isinstance(n, str | os.PathLike) and str(n).strip() for n in names):
        raise InputError(f"must be a path, a pattern or a list of them, not {brief(value)}")
    files = [file for name in names for file in _matches(name, info)]
    if len(files) > MOST_FILES:
        raise InputError(f"names {len(files):,} files, and may name {MOST_FILES:,}")
    return files[0] if len(files) == 1 else tuple(files)


def _matches(name: str | os.PathLike[str], info: ValidationInfo) -> list[Path]:
    if not {"*", "?"} & set(str(name)):
        return [locate(name, info)]
    for folder in folders_of(info):
        pattern = str(folder / user_path(name)).replace("[", "[[]")
        if found := sorted(filter(Path.is_file, map(Path, glob.iglob(pattern)))):  # noqa: PTH207
            return [file.resolve() for file in found]
    raise InputError(f"no file matches {name}")


class GraphKeys(Section):
    """`[graphs.NAME]`: a task graph, or several of which each task draws one."""

    alternatives = (("edges", "file"), ("stages", "file"))

    #: A table of its stages, by name.
    stages: Annotated[dict[str, dict[str, Any]] | None, Reads(_parse_stages)] = None
    #: Its edges, as `[["from", "to", bits], ...]`.
    edges: Annotated[tuple[tuple[str, str, float], ...], Reads(_parse_edges)] = ()
    #: A file in daggen's DOT or Pegasus DAX, instead of `stages` and `edges`. Of a list of files,
    #: or a pattern with `*` or `?`, each task draws one.
    file: Annotated[Any, Reads(_parse_files, is_file=True)] = None
    #: The cycles in one unit of a file's work. The default is 1 for DOT, and 1e9 for the seconds of
    #: DAX.
    cycles_per_unit: Number | None = None


#: Every key that a graph takes.
GRAPH_KEYS = keys_of(GraphKeys)


@dataclass(frozen=True)
class GraphTable(Table):
    """The keys that a graph gives, and the graph itself if they spell it out."""

    graph: Graph | None

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that it names."""
        files: Path | tuple[Path, ...] = self.given.get("file", ())
        return files if isinstance(files, tuple) else (files,)


def parse_graphs(tables: Mapping[str, Any], info: ValidationInfo) -> dict[str, GraphTable]:
    """Read each graph's table. Raises InputError for a bad name, key or graph."""
    return {name: _parse_graph(name, table, info) for name, table in tables.items()}


def _parse_graph(name: str, table: Mapping[str, Any], info: ValidationInfo) -> GraphTable:
    check_table_name("graphs", "graph", name)
    prefix, table = f"graphs.{name}", {k: v for k, v in table.items() if v is not None}
    if "file" in table and (written := sorted({"stages", "edges"} & table.keys())):
        raise InputError(f"give {prefix}.file or {written[0]}, not both")
    keys = validated(GraphKeys, table, prefix, info.context)
    given = {key: value for key, value in keys if key in table}
    if keys.file is not None:
        return GraphTable(given, None)
    if keys.stages is None:
        raise InputError(f"{prefix}.stages is missing: give the stages, or a file")
    if keys.cycles_per_unit is not None:
        raise InputError(f"{prefix}.cycles_per_unit is for a file; stages give their own cycles")
    stages = [
        Stage(stage, of["cycles"], of["input"], of["result"], of["pinned"])
        for stage, of in keys.stages.items()
    ]
    try:
        return GraphTable(given, make_graph(name, stages, keys.edges))
    except InputError as error:
        raise InputError(f"{prefix}: {error}") from None


def as_graph_table(key: str, value: Any) -> Any:
    """A `Graph` or a NetworkX graph as the table that says the same. Anything else is unchanged."""
    if isinstance(value, Graph):
        names = [stage.name for stage in value.stages]
        return {
            "stages": {
                name: dict(zip(StageKeys.model_fields, values, strict=True))
                for name, *values in value.stages
            },
            "edges": [(names[source], names[target], bits) for source, target, bits in value.edges],
        }
    if not hasattr(value, "is_directed"):
        return value
    if not value.is_directed():
        raise InputError(f"{key} has edges without a direction; give a DiGraph")
    return {
        "stages": {name: _stage_attributes(of) for name, of in value.nodes(data=True)},
        "edges": [(a, b, _edge_bits(key, a, b, of)) for a, b, of in value.edges(data=True)],
    }


def _stage_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Leave out attributes such as a colour, but keep near misses, so that they are refused."""
    return {
        name: value.item() if getattr(value, "shape", None) == () else value
        for name, value in attributes.items()
        if name in StageKeys.model_fields or suggest(str(name), StageKeys.model_fields)
    }


def _edge_bits(key: str, source: Any, target: Any, attributes: Mapping[Any, Any]) -> Any:
    if attributes and "bits" not in attributes:
        raise InputError(
            f'{key}: the edge from "{source}" to "{target}" has {brief(list(attributes))} but no '
            '"bits"; give it that attribute, which may be 0'
        )
    return attributes.get("bits", 0.0)
