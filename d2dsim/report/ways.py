"""A run's links, wires and fixed-rate transfers in one form, for the plots that draw them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.records import Run
from d2dsim.report.style import colours
from d2dsim.scenario.wires import Wire, lay_wires

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["WAY_NAMES", "laid_wires", "link_batches", "over_wire", "way_colours", "wires_of"]

# These stand in place of a subchannel, for transfers that need no channel.
WIRE, FIXED_RATE = -2, -1
WAY_NAMES = {WIRE: "by wire", FIXED_RATE: "at a fixed rate"}


def way_colours(subchannels: int) -> dict[int, Any]:
    """A colour for each subchannel, and for each of the other ways."""
    palette = colours(max(subchannels, 1))
    return dict(enumerate(palette)) | {WIRE: "0.35", FIXED_RATE: palette[0]}


def laid_wires(run: Run) -> tuple[Wire, ...]:
    """A wire for each pair of nodes that one joins."""
    if not run.manifest["scenario"].get("wires"):
        return ()
    return lay_wires(run.scenario.wires, run.scenario.groups, run.scenario.network.nodes)


def over_wire(steps: pd.DataFrame, wires: tuple[Wire, ...]) -> NDArray[np.bool_]:
    """Which rows of the steps table went over a wire, or waited for one."""
    import pandas as pd

    if not wires:
        return np.zeros(len(steps), bool)
    ends = np.sort(steps[["node", "to"]].to_numpy(), axis=1)
    table = pd.DataFrame(wires)
    table[["a", "b"]] = np.sort(table[["a", "b"]].to_numpy(), axis=1)
    wire = pd.DataFrame(ends, columns=["a", "b"]).merge(table, how="left")
    # A wired pair may have radios too. What a step cost tells which of the two carried it.
    seconds = (steps["end_s"] - steps["start_s"]).fillna(0).to_numpy()
    bits = np.minimum(steps["bits"].to_numpy(), seconds * wire["rate"].to_numpy())
    joules = bits * wire["energy_per_bit"].to_numpy()
    return np.isclose(steps["energy_j"].to_numpy(), joules, rtol=1e-3, atol=0)


def wires_of(run: Run) -> NDArray[np.intp]:
    """The two ends of each wire."""
    wires = laid_wires(run)
    return np.array([(wire.a, wire.b) for wire in wires], np.intp).reshape(-1, 2)


def link_batches(run: Run) -> Iterator[pd.DataFrame]:
    """The links a part at a time, and then in the same form the steps on wires and fixed links.

    A step between two nodes that a wire joins is taken to have used it.
    """
    columns = ["time_s", "end_s", "tx", "rx", "subchannel", "sent_bits", "aborted", "cell"]
    yield from run.batches("links", columns)
    nodes, wires = run.manifest["scenario"]["network"]["nodes"], wires_of(run)
    if not run.has("steps") or not (len(wires) or run.scenario.radio.link_rate is not None):
        return
    names = {"start_s": "time_s", "node": "tx", "to": "rx", "bits": "sent_bits"}
    for part in run.batches("steps", [*names, "end_s", "kind", "outcome"]):
        sent = part[(part["kind"] != "compute") & part["start_s"].notna()].rename(columns=names)
        wired = np.isin(sent["tx"] * nodes + sent["rx"], wires @ [[nodes, 1], [1, nodes]])
        way, aborted = np.where(wired, WIRE, FIXED_RATE), sent["outcome"] == "aborted"
        sent = sent.assign(subchannel=way, aborted=aborted, cell=0)[columns]
        yield sent[wired] if run.scenario.radio.link_rate is None else sent
