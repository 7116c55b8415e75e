"""Reading results of an older format as today's. The stored files are never changed."""

from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

from d2dsim.records.tables import COLUMNS
from d2dsim.scenario import Scenario
from d2dsim.scenario.wires import lay_wires

__all__ = [
    "STANDARD_METHOD",
    "journal_upgrade",
    "projection",
    "standard_manifest",
    "upgrade_manifest",
    "upgrade_summary",
]

#: The `method` in the manifest of a standard contest, whose scenarios are studies in its folder.
STANDARD_METHOD = "standard contest"


def upgrade_manifest(manifest: dict[str, Any]) -> None:
    """Give a run's or a study's manifest today's shape. It keeps its `format_version`.

    Raises KeyError, TypeError, ValueError or AttributeError if it is damaged.
    """
    _retire_keys(manifest)
    if manifest["format_version"] < 3:
        _add_later_keys(manifest["scenario"])
    if manifest["format_version"] < 4 and "scenario" in manifest:
        # Today's default may be another, but every controller then saw the truth.
        manifest["scenario"]["control"]["knowledge"] = "live"
    if manifest["kind"] == "run" and manifest["format_version"] < 4:
        for figures in manifest.get("groups", {}).values():
            figures |= _undone_shares(figures)
    is_one_study = manifest["kind"] == "study" and manifest["method"] != STANDARD_METHOD
    if is_one_study and manifest["format_version"] < 4:
        _give_roles(manifest)
        manifest["findings"] = []


def _add_later_keys(scenario: dict[str, Any]) -> None:
    """Add the keys that studies read from a stored scenario, as they held before they came."""
    scenario.setdefault("setup", None)
    scenario.setdefault("groups", {})
    scenario["radio"].setdefault("link_rate", None)
    scenario["workload"].setdefault("late", "finish")
    for name in ("drop_penalty", "cell_size", "policy"):
        scenario["control"].setdefault(name, None)


def _give_roles(manifest: dict[str, Any]) -> None:
    """Gather a study's trials, floors and repeats, which each had a list, into its `settings`."""
    contest, changes = manifest.pop("contest", {}), manifest.pop("sensitivity", [])
    floors = [manifest.pop("floor")] if "floor" in manifest else contest.get("floors", [])
    intervals = contest.get("intervals", {})

    def with_role(role: str, setting: dict[str, Any], **more: Any) -> dict[str, Any]:
        return setting | {"role": role, "interval": None, "change": None} | more

    manifest["settings"] = [
        *(with_role("judged", s, interval=intervals.get(s["label"])) for s in manifest["settings"]),
        *(with_role("trial", setting) for setting in contest.get("trials", [])),
        *(
            with_role("floor", setting, values=setting["values"] if contest else {})
            for floor in floors
            if (setting := floor["setting"])
        ),
        *(
            with_role("repeat", setting, change=number)
            for number, change in enumerate(changes)
            for setting in change.pop("settings")
        ),
    ]
    lineup = ("controllers", "against", "left_out", "repriced", "advantages", "inherit_optimizer")
    manifest["lineup"] = {name: contest[name] for name in lineup} if contest else None
    if contest and contest["against"] not in contest["controllers"]:
        manifest["lineup"]["against"] = None
    manifest["metric"], manifest["changes"] = contest.get("metric", "energy_ratio"), changes
    manifest["floor_obstacles"] = list({f["obstacle"]: None for f in floors if f["obstacle"]})
    is_searching = manifest.setdefault("tuning", None) is None and manifest["method"] == "tune"
    manifest["provisional"] = is_searching or (bool(contest) and "intervals" not in contest)


def standard_manifest(folder: Path) -> dict[str, Any] | None:
    """A manifest for a standard contest of format 3, which had none; None for any other folder."""
    scenarios = ["d2d", "vehicles", "edge-server", "many-servers", "three-tiers"]
    files = ["standard.csv", *(f"{name}/manifest.json" for name in scenarios)]
    if (folder / "manifest.json").exists() or not all((folder / f).is_file() for f in files):
        return None
    return {
        "kind": "study",
        "format_version": 3,
        "d2dsim_version": "0.3.0",
        "method": STANDARD_METHOD,
        "version": 1,
        "scenarios": scenarios,
        "built_in": [
            *("queue-aware", "matching-wmmse", "greedy-wmmse", "local", "all-offload", "random"),
            *("round-robin", "nearest", "shortest-queue", "earliest-finish", "least-cost"),
        ],
        "standard_seeds": 10,
        "ended": scenarios,
    }


def journal_upgrade(manifest: Mapping[str, Any]) -> Callable[[dict[str, Any]], dict[str, Any]]:
    """What gives a line of a study's journal today's shape, given the upgraded manifest."""
    if (version := manifest["format_version"]) >= 4:
        return dict
    warmup = manifest["scenario"]["log"]["warmup"]
    warmups = {s["fingerprint"]: s["values"].get("log.warmup") for s in manifest["settings"]}

    def upgrade(line: dict[str, Any]) -> dict[str, Any]:
        summary = line["summary"]
        if "tasks_arrived" in summary:
            own = warmups.get(line["fingerprint"])
            summary = upgrade_summary(summary, version, warmup if own is None else own)
        elif summary and version < 3:  # a floor, which rested on samples alone
            summary = {"wire_ratio": 0.0, "estimated": True} | summary
        warned = zip_longest(line.pop("warnings"), line.pop("warning_classes", ()))
        findings = [{"kind": kind, "facts": {}, "text": text} for text, kind in warned]
        return line | {"summary": summary, "findings": findings}

    return upgrade


def upgrade_summary(summary: dict[str, Any], version: int, warmup: Any) -> dict[str, Any]:
    """A run's summary with the figures that its format lacked. Those that are unknown are None.

    `warmup` is the scenario's `log.warmup`.
    """
    added: dict[str, Any] = {}
    arrived = summary["tasks_arrived"]
    if version < 4:
        added |= _undone_shares(summary) | {"placed_load": None, "placed_load_error": None}
    if version < 3:
        added |= dict.fromkeys(("listen_j", "wire_j", "harvested_j", "spilled_j"), 0.0)
        added |= {"tasks_dropped": 0, "dropped_share": 0.0 if arrived else None}
        added |= {"cost_j": None, "area_crossings": None}
    if version < 2:
        added |= dict.fromkeys(("nodes_overloaded", "backlog_growth", "local_load"))
        # While no node dies, the idle power is constant.
        seconds = 0 if summary["nodes_dead"] else summary["end_s"] - warmup
        added |= {"idle_w": summary["idle_j"] / seconds if seconds else None, "warmup_s": warmup}
    return summary | {name: value for name, value in added.items() if name not in summary}


def _undone_shares(figures: Mapping[str, Any]) -> dict[str, float | None]:
    """`undone_share`, and that of each group with a figure such as "phone.tasks_arrived"."""
    shares = {}
    for name, arrived in figures.items():
        if name.rpartition(".")[2] == "tasks_arrived":
            group = name.removesuffix("tasks_arrived")
            undone = arrived - figures[f"{group}tasks_completed"]
            shares[f"{group}undone_share"] = undone / arrived if arrived else None
    return shares


def _retire_keys(manifest: dict[str, Any]) -> None:
    """Move `control.pinned_links`, which no scenario takes now, to the manifest's `retired_keys`.

    Formats 1 and 2 had no such key, and always ran under the rule "close".
    """
    match manifest:
        case {"format_version": 1 | 2 | 3 as version, "scenario": {"control": dict(control)}}:
            rule = control.pop("pinned_links", "close" if version < 3 else "keep")
            manifest.setdefault("retired_keys", {"control.pinned_links": rule})


def projection(
    manifest: Mapping[str, Any], table: str, columns: Sequence[str] | None
) -> dict[str, Any]:
    """An Arrow expression for each of `columns` (default: all), over the stored ones."""
    import pyarrow as pa
    import pyarrow.dataset as ds

    version, unknown = manifest["format_version"], ds.scalar(pa.scalar(None, pa.float64()))
    derived: dict[str, Any] = {}
    if version < 4 and table == "tasks":
        derived |= {"task_class": ds.scalar(""), "priority": ds.scalar(0.0)}
        derived["graph"] = ds.scalar(pa.scalar(None, pa.string()))
    if version < 4 and table == "steps":
        derived["transport"] = _transport(manifest)
        derived["stage"] = ds.scalar(pa.scalar(None, pa.string()))
    if version < 4 and table == "transfers":
        derived |= {"plan_age_s": unknown, "planned_rate_bps": unknown}
    if version < 3:
        zeros = ("result_bits", "wire_j", "listen_j", "harvested_j", "spilled_j")
        derived |= dict.fromkeys(zeros, ds.scalar(0.0))
        derived |= {"group": ds.scalar(""), "cores": ds.scalar(1.0), "helper": ds.scalar(True)}
        if table == "tasks":
            in_vain = (ds.field("executor") == ds.field("origin")) | (ds.field("outcome") == "lost")
            wasted = (ds.field("transmit_j") + ds.field("circuit_j")) * in_vain.cast(pa.float64())
            derived |= {"control_j": ds.scalar(0.0), "wasted_j": wasted, "cost_j": unknown}
    if version < 2:
        circuit_power = float(manifest["scenario"]["radio"]["circuit_power"])
        derived |= {"cycles": unknown, "cell": ds.scalar(0)}
        if table == "links":
            derived["transmit_j"] = ds.field("power_w") * ds.field("sending_s")
            derived["circuit_j"] = ds.field("sending_s") * circuit_power
    names = COLUMNS[table] if columns is None else columns
    return {name: derived.get(name, ds.field(name)) for name in names}


def _transport(manifest: Mapping[str, Any]) -> Any:
    """What carried each step of format 3. It is unknown for a radio step of a run with plans.

    A wired pair may have radios too, so what a step cost tells whether the wire carried it.
    """
    import pyarrow as pa
    import pyarrow.compute as pc

    keys, unknown = manifest["scenario"], pc.scalar(pa.scalar(None, pa.string()))
    groups = keys.get("groups", {}).values()
    if any(section.get("link_rate") is not None for section in (keys["radio"], *groups)):
        way = pc.scalar("fixed")
    else:
        way = unknown if manifest.get("last_epoch", 0) >= 0 else pc.scalar("direct")
    if keys.get("wires"):
        scenario = Scenario.from_dict(keys)
        nodes, spent_j = scenario.network.nodes, pc.field("energy_j")
        for table in scenario.wires:
            laid = lay_wires([table], scenario.groups, nodes)
            pairs = [wire.a * nodes + wire.b for wire in laid] + [w.b * nodes + w.a for w in laid]
            is_wired = (pc.field("node") * nodes + pc.field("to")).isin(pairs)
            seconds = pc.coalesce(pc.field("end_s") - pc.field("start_s"), pc.scalar(0.0))
            bits = pc.min_element_wise(pc.field("bits"), seconds * table.rate)
            joules = bits * table.energy_per_bit
            way = pc.if_else(is_wired & (pc.abs(spent_j - joules) <= joules * 1e-3), "wire", way)
    return pc.if_else(pc.field("kind") == "compute", unknown, way)
