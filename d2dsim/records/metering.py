"""What the nodes' meters counted in each window of a run, from its energy table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.records.tables import Meters
from d2dsim.records.window import Windows

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["METERED_COLUMNS", "Metered"]

METERED_COLUMNS = ("time_s", "battery_j", *Meters._fields)
#: The figures of the summary that are the meters' own, and not sums over tasks and epochs.
_IN_SUMMARY = ("idle_j", "listen_j", "harvested_j", "spilled_j")


class Metered:
    """Sums of the energy table by window. A period across an edge is shared out by time.

    `groups` are ranges of nodes that together hold them all.
    """

    def __init__(
        self, batches: Iterable[pd.DataFrame], windows: Windows, groups: Sequence[range]
    ) -> None:
        nodes, count = groups[-1].stop, len(windows)
        #: The `Meters` of each group, in each window.
        self.of_groups = np.zeros((count, len(groups), len(Meters._fields)))
        #: All that each node spent, in each window.
        self.of_nodes = np.zeros((count, nodes))
        self.has_battery = np.zeros(nodes, dtype=bool)
        #: The length of the table's first period.
        self.spacing = 0.0
        since = 0.0
        for batch in (batch for batch in batches if len(batch)):
            times = batch["time_s"].to_numpy()[::nodes]
            joules = batch[list(Meters._fields)].to_numpy(float).reshape(len(times), nodes, -1)
            grouped = np.add.reduceat(joules, [group.start for group in groups], axis=1)
            totals = np.asarray(Meters(*np.moveaxis(joules, 2, 0)).total_j)
            shares = _shares(windows, since, times)
            self.of_nodes += shares @ totals
            self.of_groups += (shares @ grouped.reshape(len(times), -1)).reshape(
                self.of_groups.shape
            )
            self.has_battery = batch["battery_j"].notna().to_numpy()[:nodes]
            self.spacing, since = self.spacing or times[0], times[-1]

    def unaccounted(
        self, summary: Mapping[str, Any], groups: Sequence[Mapping[str, Any]]
    ) -> NDArray[np.float64]:
        """The run's own joules less these sums, which must cover all the time after the warm-up.

        They differ since the period in which the warm-up ends is shared out by time here, while
        the run read its meters at that very instant.
        """
        found = self.of_groups.sum(axis=0)
        stored = groups or [{name: summary[name] for name in _IN_SUMMARY}]
        exact = np.array([[own.get(name) for name in Meters._fields] for own in stored], float)
        return np.asarray(np.nan_to_num(exact - found))


def _shares(windows: Windows, since: float, ends: NDArray[np.float64]) -> Any:
    """Each window's share of each period, as a sparse matrix. The periods begin at `since`."""
    from scipy.sparse import csr_array

    starts = np.append(since, ends[:-1])
    cuts = windows.edges[(since < windows.edges) & (windows.edges < ends[-1])]
    period = np.append(np.arange(len(ends)), np.searchsorted(ends, cuts, side="right"))
    begins = np.append(starts, cuts)
    order = np.lexsort((begins, period))
    period, begins = period[order], begins[order]
    whole = (ends - starts)[period]
    seconds = np.diff(begins, append=ends[-1])
    share = np.divide(seconds, whole, out=np.ones(len(whole)), where=whole > 0)
    window = windows.at(begins)
    inside = window >= 0
    return csr_array((share[inside], (window[inside], period[inside])), (len(windows), len(ends)))
