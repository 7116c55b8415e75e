"""A run's tables boiled down a part at a time, so that memory does not grow with the run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from d2dsim.records import Run
from d2dsim.records.groups import NO_CLASS
from d2dsim.report.ways import link_batches
from d2dsim.study.analysis.statistics import Floats

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "backlog_bins",
    "delay_counts",
    "first_links",
    "has_transfer_ages",
    "power_bins",
    "rate_bins",
    "warmup_of",
]

# Delays from a nanosecond to thirty years, to 0.6%.
_DELAY_EDGES = np.logspace(-9, 9, 18 * 400 + 1)


def _bin_of(values: pd.Series, top: float, bins: int) -> NDArray[np.intp]:
    """Bins are closed above, as sample periods are."""
    places = np.ceil(values.to_numpy() / (top or 1.0) * bins - 1e-9).astype(np.intp) - 1
    return np.clip(places, 0, bins - 1)


def _time_bins(
    run: Run, columns: Sequence[str], edges: Floats, start: float, end: float
) -> Iterator[tuple[pd.DataFrame, NDArray[np.intp]]]:
    """Each part of the energy table with its rows' bins, for the periods from `start` to `end`.

    `edges` gets the start of the first period and then each bin's last sample time, so that bins
    hold whole sample periods and a steady power looks steady.
    """

    def latest(since: float, until: float) -> float:
        parts = run.batches("energy", ["time_s"], since, until)
        return float(max((part["time_s"].max() for part in parts if len(part)), default=0.0))

    edges[0], last = latest(0.0, start) if start else 0.0, latest(start, end)
    for part in run.batches("energy", ["time_s", *columns], start, end):
        index = _bin_of(part["time_s"] - edges[0], last - edges[0], len(edges) - 1)
        np.maximum.at(edges, index + 1, part["time_s"].to_numpy())
        yield part, index


def power_bins(
    run: Run, columns: Sequence[str], bins: int, start: float = 0.0, end: float = math.inf
) -> tuple[Floats, Floats]:
    """Bin edges in seconds (n + 1), and the network's mean watts (columns, n)."""
    edges, joules = np.zeros(bins + 1), np.zeros((len(columns), bins))
    for part, index in _time_bins(run, columns, edges, start, end):
        joules += [np.bincount(index, part[name], bins) for name in columns]
    used = edges[1:] > 0
    edges = edges[np.append(True, used)]
    return edges, joules[:, used] / np.diff(edges)


def backlog_bins(
    run: Run, bins: int, nodes: NDArray[np.intp] | None, start: float, end: float
) -> tuple[Floats, Floats]:
    """Bin edges in seconds (n + 1), and the mean backlog in bits (nodes, n) of `nodes`, or all."""
    row_of = np.arange(run.manifest["scenario"]["network"]["nodes"])
    rows = len(row_of if nodes is None else nodes)
    if nodes is not None:
        row_of[:] = -1
        row_of[nodes] = np.arange(rows)
    edges, bits, samples = np.zeros(bins + 1), np.zeros(rows * bins), np.zeros(rows * bins)
    for part, index in _time_bins(run, ["node", "backlog_bits"], edges, start, end):
        row = row_of[part["node"].to_numpy()]
        place = (row * bins + index)[row >= 0]
        bits += np.bincount(place, part["backlog_bits"].to_numpy()[row >= 0], rows * bins)
        samples += np.bincount(place, minlength=rows * bins)
    means = (bits / np.maximum(samples, 1)).reshape(rows, bins)
    used = edges[1:] > 0
    return edges[np.append(True, used)], means[:, used]


def warmup_of(run: Run) -> float:
    """The seconds that the summary leaves out. "auto" is 0 until the run has finished."""
    given = run.manifest["scenario"]["log"]["warmup"]
    return float(run.summary.get("warmup_s", 0.0 if given == "auto" else given))


def delay_counts(run: Run, start: float = 0.0, end: float = math.inf) -> pd.DataFrame:
    """The `tasks` of each `outcome` and `task_class` at each `delay_s`, if they finished.

    Those of the warm-up are left out.
    """
    import pandas as pd

    warmup, keys = warmup_of(run), ["outcome", "task_class", "delay_s"]
    counts = pd.DataFrame(columns=[*keys, "tasks"])
    for part in run.batches("tasks", ["arrival_s", "finish_s", *keys[:2]], start, end):
        part = part[part["finish_s"].notna() & (part["arrival_s"] >= warmup)]
        if len(part):
            index = np.searchsorted(_DELAY_EDGES[:-1], part["finish_s"] - part["arrival_s"])
            rows = part[keys[:2]].assign(delay_s=_DELAY_EDGES[index], tasks=1.0)
            counts = pd.concat([counts, rows]) if len(counts) else rows
            counts = counts.groupby(keys, as_index=False).sum()
    return counts.assign(task_class=[name or NO_CLASS for name in counts["task_class"]])


def rate_bins(
    run: Run, bins: int, points: int, start: float = 0.0, end: float = math.inf
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Realised over planned rate (`share`) against the plan's age (`age_s`): means weighted by
    time spent sending, and at most `points` single transfers, evenly spaced through the run.
    """
    import pandas as pd

    def sending() -> Iterator[pd.DataFrame]:
        for part in _sending(run, start, end):
            sent = part[(part["sending_s"] > 0) & (part["planned_rate_bps"] > 0)]
            sent = sent[sent["epoch"] >= 0]  # a direct link belongs to no plan
            if len(sent):
                yield sent.assign(share=sent["bits"] / sent["sending_s"] / sent["planned_rate_bps"])

    extents = [(len(part), part["age_s"].max()) for part in sending()]
    if not extents:
        return pd.DataFrame(), pd.DataFrame()
    count, oldest = sum(rows for rows, _ in extents), max(age for _, age in extents)
    stride, seen, sample = -(-count // points), 0, []
    bins = max(1, min(bins, count // 4))
    sums = np.zeros((3, bins))
    for part in sending():
        index, weight = _bin_of(part["age_s"], oldest, bins), part["sending_s"]
        sums += [np.bincount(index, weight * x, bins) for x in (1, part["age_s"], part["share"])]
        sample.append(part.iloc[-seen % stride :: stride][["age_s", "share"]].copy())
        seen += len(part)
    seconds, age, share = sums[:, sums[0] > 0]
    return pd.DataFrame({"age_s": age / seconds, "share": share / seconds}), pd.concat(sample)


def has_transfer_ages(run: Run) -> bool:
    """Whether the run recorded each transfer's age, and not only the mean age of each link."""
    parts = run.batches("transfers", ["plan_age_s"]) if run.has("transfers") else ()
    return any(part["plan_age_s"].notna().any() for part in parts)


def _sending(run: Run, start: float, end: float) -> Iterator[pd.DataFrame]:
    """The transfers, or else the links, each with its `bits`, `sending_s` and mean `age_s`."""
    shared = ["epoch", "planned_rate_bps"]
    if not has_transfer_ages(run):
        names = {"sent_bits": "bits", "mean_age_s": "age_s", "sending_s": "sending_s"}
        for part in run.batches("links", [*shared, *names], start, end):
            yield part.rename(columns=names)
        return
    own = ["bits", "start_s", "end_s", "plan_age_s"]
    for part in run.batches("transfers", [*shared, *own], start, end):
        seconds = part["end_s"] - part["start_s"]
        yield part.assign(sending_s=seconds, age_s=part["plan_age_s"] + seconds / 2)


def first_links(
    run: Run,
    start: float,
    end: float,
    most: int,
    senders: NDArray[np.intp] | None = None,
    cell: int | None = None,
) -> tuple[pd.DataFrame, float]:
    """The links alive from `start` to `end`, and `end`, brought forward to keep `most` or so.

    `senders` and `cell` keep only their own links.
    """
    import pandas as pd

    found = pd.DataFrame()
    for part in link_batches(run):
        alive = part[(part["end_s"] > start) & (part["time_s"] < end)]
        if senders is not None:
            alive = alive[alive["tx"].isin(senders)]
        if cell is not None:
            alive = alive[alive["cell"] == cell]
        if not len(alive):
            continue
        found = pd.concat([found, alive], ignore_index=True) if len(found) else alive
        found = found.sort_values("time_s", kind="stable")
        later = found["time_s"].iloc[most:]
        later = later[later > max(start, found["time_s"].min())] if len(later) else later
        if len(later):
            end = later.iloc[0]
            found = found[found["time_s"] < end]
    return found, end
