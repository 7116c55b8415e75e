"""The summary of a run, accumulated as it goes. Whatever began in the warm-up is left out."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.records.quantiles import QuantileSketch
from d2dsim.records.tables import ABORTED, ACTIONS, DROPPED, LOST, OFFLOADED, UNFINISHED, Meters
from d2dsim.records.writer import Columns
from d2dsim.world.grid import ROUNDING

__all__ = ["BINNED_SUMS", "BINS", "RATIOS", "SUMS", "Tally", "bin_of"]

#: Sums are kept for this many equal spans of time, from the warm-up's end to `duration`.
BINS = 100
_SPENT = ("compute_j", "transmit_j", "circuit_j", "control_j", "listen_j", "wire_j")
_OTHER_JOULES = (
    *("total_j", "battery_powered_j", "idle_j", "wasted_j", "local_j", "forgone_j"),
    *("cost_j", "harvested_j", "spilled_j"),
)
_TASK_COUNTS = ("arrived", "completed", "offloaded", "aborted", "lost", "unfinished", "dropped")
_COUNTS = (*(f"tasks_{name}" for name in _TASK_COUNTS), "epochs", "refreshes", "epochs_unproved")
#: The figures that grow with the time that is counted.
SUMS = (*_SPENT, *_COUNTS, *_OTHER_JOULES)
#: The figures that are one sum, or several together, over another.
RATIOS = {
    "energy_ratio": ((*_SPENT, "forgone_j"), "local_j"),
    "mean_delay_s": (("delay",), "tasks_completed"),
    "offloaded_share": (("tasks_offloaded",), "tasks_arrived"),
    "lost_share": (("tasks_lost",), "tasks_arrived"),
    "dropped_share": (("tasks_dropped",), "tasks_arrived"),
    "undone_share": (("tasks_lost", "tasks_dropped", "tasks_unfinished"), "tasks_arrived"),
    "miss_rate": (("missed",), "deadlines"),
}
#: The sums for which a run keeps each span's part, so that it can give their intervals.
BINNED_SUMS = ("cost_j", "listen_j", "wire_j")


def bin_of(times: Any, start: float, end: float, bins: int = BINS) -> NDArray[np.intp]:
    """The span from `start` to `end` that each time lies in. Later times count in the last."""
    spans = (times * (1 + ROUNDING) - start) * (bins / (end - start))
    return np.minimum(spans.astype(np.intp), bins - 1)


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _no_sums() -> NDArray[np.float64]:
    return np.zeros(BINS)


class Tally:
    """Sums by span of time. With a `warmup` of "auto", `summary` can start from any span."""

    def __init__(self, warmup: float | str, duration: float = 1.0) -> None:
        self._open_start = isinstance(warmup, str)
        self._warmup, self._duration = 0.0 if isinstance(warmup, str) else warmup, duration
        self._sums: dict[str, NDArray[np.float64]] = defaultdict(_no_sums)
        self._delays: dict[int, QuantileSketch] = defaultdict(QuantileSketch)

    def add_tasks(self, tasks: Columns) -> None:
        """Count rows of the tasks table."""
        tasks, bins = self._after_warmup(tasks, "arrival_s")
        outcome = tasks["outcome"]
        completed, due = outcome < LOST, ~np.isnan(tasks["deadline_s"]) | (outcome == DROPPED)
        delays = np.where(completed, tasks["finish_s"] - tasks["arrival_s"], 0.0)
        # No warm-up is longer than half the run, so the later spans share one sketch.
        groups = np.minimum(bins, BINS // 2 * self._open_start)
        for group in np.unique(groups).tolist() if self._open_start else [0]:
            self._delays[group].add(delays[completed & (groups == group)])
        joules = [name for name in tasks if name.endswith("_j")]
        self._add(
            bins,
            **{name: tasks[name] for name in joules},
            delay=delays,
            tasks_arrived=None,
            tasks_completed=completed,
            tasks_offloaded=outcome == OFFLOADED,
            tasks_aborted=outcome == ABORTED,
            tasks_lost=outcome == LOST,
            tasks_unfinished=outcome == UNFINISHED,
            tasks_dropped=outcome == DROPPED,
            deadlines=due,
            missed=due & ~(tasks["finish_s"] <= tasks["deadline_s"] * (1 + ROUNDING)),
        )

    def add_epochs(self, epochs: Columns) -> None:
        """Count rows of the epochs table."""
        epochs, bins = self._after_warmup(epochs, "time_s")
        refresh = epochs["action"] == ACTIONS.index("refresh")
        self._add(
            bins,
            control_j=epochs["control_j"],
            cost_j=epochs["control_j"],
            epochs=~refresh,
            refreshes=refresh,
            epochs_unproved=epochs["optimal"] == 0,
        )

    def add_blocks(self, arrival: float, first_tries: float, failures: float) -> None:
        """Count the coded blocks of one transfer, for a task that arrived at `arrival`."""
        if arrival >= self._warmup:
            span = int((arrival - self._warmup) * (BINS / (self._duration - self._warmup)))
            self._sums["first_tries"][min(span, BINS - 1)] += first_tries
            self._sums["failed_first_tries"][min(span, BINS - 1)] += failures

    def bin_edges(self) -> list[float]:
        """The time at which each span begins."""
        return np.linspace(self._warmup, self._duration, BINS, endpoint=False).tolist()

    def add_listening(self, joules: NDArray[np.float64]) -> None:
        """Count what helpers spent on listening in each span, which belongs to no task or epoch."""
        self._add(np.arange(len(joules)), listen_j=joules, cost_j=joules)

    def ratio_terms(self, metric: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The numerator and the denominator of one of `RATIOS`, span by span; or a sum and ones."""
        if metric in BINNED_SUMS:
            return self._sums.get(metric, _no_sums()), np.ones(BINS)
        above, below = RATIOS[metric]
        return np.sum([self._sums[name] for name in above], axis=0), self._sums[below]

    def summary(
        self,
        *,
        metered: Meters,
        node_joules: Sequence[float],
        deaths: Sequence[float],
        duration: float,
        end: float,
        idle_w: float = 0.0,
        first_bin: int = 0,
        battery_share: float = 0.0,
    ) -> dict[str, Any]:
        """The figures of all spans from `first_bin` on. `metered` is all nodes' over that time."""
        totals = np.array(list(self._sums.values()))[:, first_bin:].sum(axis=1).tolist()
        sums = defaultdict(float, zip(self._sums, totals, strict=True))
        ratios = {
            metric: _share(sum(sums[name] for name in above), sums[below])
            for metric, (above, below) in RATIOS.items()
        }
        delays = QuantileSketch.of([s for group, s in self._delays.items() if group >= first_bin])
        squares = len(node_joules) * sum(joules**2 for joules in node_joules)
        total_j = sum(sums[name] for name in _SPENT) + metered.idle_j
        return {
            "energy_ratio": ratios.pop("energy_ratio"),
            "total_j": total_j,
            "battery_powered_j": total_j * min(battery_share, 1.0),
            **{name: sums[name] for name in _SPENT},
            "idle_j": metered.idle_j,
            "idle_w": float(idle_w),
            **{name: sums[name] for name in ("wasted_j", "local_j", "forgone_j", "cost_j")},
            "harvested_j": metered.harvested_j,
            "spilled_j": metered.spilled_j,
            "mean_delay_s": ratios.pop("mean_delay_s"),
            **{f"p{level}_delay_s": delays.quantile(level / 100) for level in (50, 95, 99)},
            **ratios,
            "block_error_rate": _share(sums["failed_first_tries"], sums["first_tries"]),
            "energy_fairness": _share(sum(node_joules) ** 2, squares),
            "lifetime_s": min(deaths, default=None),
            "nodes_dead": len(deaths),
            **{name: round(sums[name]) for name in _COUNTS},
            "warmup_s": self._warmup or duration * first_bin / BINS,
            "duration_s": duration,
            "end_s": end,
        }

    def _after_warmup(self, columns: Columns, time_column: str) -> tuple[Columns, NDArray[np.intp]]:
        if self._warmup:
            counted = columns[time_column] >= self._warmup * (1 - ROUNDING)
            columns = {name: values[counted] for name, values in columns.items()}
        return columns, bin_of(columns[time_column], self._warmup, self._duration)

    def _add(self, bins: NDArray[np.intp], **columns: Any) -> None:
        for name, values in columns.items():
            self._sums[name] += np.bincount(bins, values, BINS)
