"""Reading results of an older format as today's. The stored files are never changed."""

from collections.abc import Mapping, Sequence
from typing import Any

from d2dsim.records.tables import COLUMNS

__all__ = ["add_former_defaults", "projection"]


def add_former_defaults(manifest: dict[str, Any]) -> None:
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
