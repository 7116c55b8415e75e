"""A run's wires, and which steps went over them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from d2dsim.records import Run
from d2dsim.scenario.wires import Wire, lay_wires

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["laid_wires", "over_wire"]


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
