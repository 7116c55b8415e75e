"""What a run's manifest says: what was run, on what, and how far it got."""

import json
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from itertools import starmap
from typing import TYPE_CHECKING, Any

from d2dsim.common.findings import Finding
from d2dsim.common.graphs import Edge, Graph, Stage
from d2dsim.errors import RecoveryWarning
from d2dsim.records.folder import FORMAT_VERSION
from d2dsim.records.store import summary_digest
from d2dsim.scenario import Scenario
from d2dsim.scenario.identity import changes_in
from d2dsim.scenario.schema import NAMED_TABLES
from d2dsim.scenario.sections import LOGGED_TABLES
from d2dsim.version import __version__

if TYPE_CHECKING:
    from d2dsim.world.world import World

__all__ = [
    "describe_differences",
    "finished_manifest",
    "flat_keys",
    "graphs_in",
    "libraries",
    "new_manifest",
    "other_numpy",
]


@cache
def libraries() -> dict[str, str]:
    """The versions of Python and of the libraries on which the figures depend."""
    names = ("numpy", "numba", "pyscipopt")
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in names}


def other_numpy(stored: Mapping[str, Any], place: object) -> list[Finding]:
    """A finding if the results in `place`, with the manifest `stored`, began on another NumPy."""
    here = libraries()["numpy"]
    there = stored.get("libraries", {}).get("numpy", here)
    text = (
        f"{place} was begun with NumPy {there}, and this is {here}; random numbers and rounding "
        "may differ, so the results may not repeat exactly under either"
    )
    return [Finding(RecoveryWarning, {"numpy": [there, here]}, text)] if there != here else []


def new_manifest(scenario: Scenario, world: "World | None" = None) -> dict[str, Any]:
    """The manifest of a run that is about to start. Its `world` adds what the files held."""
    hashes = scenario.input_hashes()
    logged = [name for name in LOGGED_TABLES if scenario.log.keeps(name)]
    return {
        "kind": "run",
        "format_version": FORMAT_VERSION,
        "d2dsim_version": __version__,
        "finished": False,
        "fingerprint": scenario.fingerprint(hashes),
        "input_sha256": hashes,
        **({} if world is None else _of_world(world)),
        "tables": dict.fromkeys([*logged, "nodes"]),
        "started_utc": datetime.now(UTC).isoformat(timespec="seconds"),
        "wall_s": 0.0,
        "libraries": dict(libraries()),
        "scenario": scenario.to_dict(),
    }


def _of_world(world: "World") -> dict[str, Any]:
    """What only the input files can tell, so that the run can tell it without them."""
    graphs = [[graph.name, graph.stages, graph.edges, graph.file] for graph in world.graphs]
    as_stored = json.loads(json.dumps(graphs))
    return {"skipped_rows": _skipped_rows(world)} | ({"graphs": as_stored} if graphs else {})


def graphs_in(manifest: Mapping[str, Any]) -> dict[str, Graph]:
    """The task graphs of a run, by their labels."""
    graphs = [
        Graph(name, tuple(starmap(Stage, stages)), tuple(starmap(Edge, edges)), file)
        for name, stages, edges, file in manifest.get("graphs", ())
    ]
    return {graph.label: graph for graph in graphs}


def _skipped_rows(world: "World") -> dict[str, int]:
    counts = world.layout.skipped | {"workload.file": world.workload.skipped}
    counts["harvest.file"] = world.harvest.skipped if world.harvest else 0
    return {key: count for key, count in counts.items() if count}


def finished_manifest(
    manifest: dict[str, Any], summary: dict[str, Any], row_counts: dict[str, int]
) -> dict[str, Any]:
    """`manifest` as it is stored when the run has ended."""
    digest = summary_digest(summary)
    return manifest | {"finished": True, "tables": row_counts, "summary_sha256": digest}


def describe_differences(stored: dict[str, Any], asked: dict[str, Any]) -> str:
    """The keys and inputs in which two manifests' scenarios differ."""
    there, here = flat_keys(stored["scenario"]), flat_keys(asked["scenario"])
    old_inputs, new_inputs = stored.get("input_sha256", {}), asked["input_sha256"]
    differences = [
        f"{key} is {there[key]!r} there and {here[key]!r} here"
        for key in here
        if key != "name" and there.get(key, here[key]) != here[key]
    ] + [change for key in here for change in changes_in(key, old_inputs, new_inputs)]
    return "; ".join(differences) or "the fingerprints differ"


def flat_keys(scenario: Mapping[str, Any]) -> dict[str, Any]:
    """The dotted keys of a stored scenario."""
    flat: dict[str, Any] = {}
    for name, value in scenario.items():
        if name in NAMED_TABLES:
            # Keys that a table leaves out are listed too, so that giving one is a difference.
            flat[name] = list(value)
            for which, given in value.items():
                flat |= {f"{name}.{which}.{key}": given.get(key) for key in NAMED_TABLES[name].keys}
        elif name == "wires":
            flat[name] = [wire["between"] for wire in value]
            for number, wire in enumerate(value):
                flat |= {f"wires.{number}.{key}": item for key, item in wire.items()}
        elif isinstance(value, dict):
            flat |= {f"{name}.{key}": item for key, item in value.items()}
        else:
            flat[name] = value
    return flat
