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

__all__ = ["WAY_NAMES", "laid_wires", "link_batches", "way_colours", "wires_of"]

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


def wires_of(run: Run) -> NDArray[np.intp]:
    """The two ends of each wire."""
    wires = laid_wires(run)
    return np.array([(wire.a, wire.b) for wire in wires], np.intp).reshape(-1, 2)


def link_batches(run: Run) -> Iterator[pd.DataFrame]:
    """The links a part at a time, and then in the same form the steps on wires and fixed links."""
    columns = ["time_s", "end_s", "tx", "rx", "subchannel", "sent_bits", "aborted", "cell"]
    yield from run.batches("links", columns)
    if not run.has("steps") or not (laid_wires(run) or run.scenario.radio.link_rate is not None):
        return
    names = {"start_s": "time_s", "node": "tx", "to": "rx", "bits": "sent_bits"}
    for part in run.batches("steps", [*names, "end_s", "transport", "outcome"]):
        sent = part[part["transport"].isin(["wire", "fixed"]) & part["start_s"].notna()]
        way = np.where(sent["transport"] == "wire", WIRE, FIXED_RATE)
        sent = sent.assign(subchannel=way, aborted=sent["outcome"] == "aborted", cell=0)
        yield sent.rename(columns=names)[columns]
