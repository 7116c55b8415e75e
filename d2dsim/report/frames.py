"""A run cut into the frames of a replay. Tables are read a part at a time, so memory is bounded."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from d2dsim.common.units import format_quantity
from d2dsim.errors import InputError
from d2dsim.records import Run
from d2dsim.records.tables import NONE
from d2dsim.records.window import checked_window
from d2dsim.report.focus import Grid, grid_of
from d2dsim.report.ways import laid_wires
from d2dsim.scenario.wires import Wire
from d2dsim.study.analysis.statistics import Floats

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["LINK_KINDS", "POWER_KINDS", "Frames", "read_frames"]

POWER_KINDS = ("idle", "compute", "transmit", "circuit", "control", "listen", "wire")
LINK_KINDS = ("planned link", "sending a task", "returning a result")
_PLANNED, _TASK, _RESULT = range(len(LINK_KINDS))
_MOST_NODES, _MOST_LINKS, _MOST_WIRES = 2000, 2000, 2000
_STATE = ["x_m", "y_m", "backlog_bits", "battery_j", "present"]
#: How far beyond its border a cell is shown, as a share of its side.
_SURROUNDINGS = 0.15


@dataclass
class Frames:
    """What a replay shows. Frame k covers the time from `edges[k]` to `edges[k + 1]`.

    Nodes are counted by their row in `nodes`.
    """

    title: str
    edges: Floats
    #: The rows of the nodes table that are shown.
    nodes: pd.DataFrame
    #: (frames, nodes, 2) in metres, or NaN without places; the next three are (frames, nodes).
    xy: Floats
    backlog_bits: Floats
    battery_j: Floats
    present: NDArray[np.bool_]
    #: The mean power of each of `POWER_KINDS` in each frame, and the backlog of the same nodes.
    watts: Floats
    total_backlog_bits: Floats
    #: For each frame: the `kind`, `tx` and `rx` of its links, and the `share` of it that they last.
    links: list[pd.DataFrame]
    #: For each frame: the stages that each node computed, with their seconds.
    stages: list[dict[int, Counter[str]]]
    #: (wires, 2): the nodes at their ends.
    wires: NDArray[np.intp]
    #: The least x and y of the cell that is shown, and its side.
    square: tuple[Floats, float] | None
    #: Sentences on what is left out.
    notes: list[str]


def read_frames(
    run: Run, start: float | str, end: float | str | None, count: int, cell: int | None
) -> Frames:
    """Cut a window of the run into `count` frames. See `replay` for what is refused."""
    if not run.has("energy"):
        raise InputError(
            "a replay needs the energy table, which has the nodes' places, backlogs and power; "
            "run the scenario again with log.energy = true"
        )
    grid = None if cell is None else grid_of(run, needed=True)
    square = None if grid is None or cell is None else (grid.corner(cell), grid.size)
    times = (part["time_s"].max() for part in run.batches("energy", ["time_s"]) if len(part))
    if not (last := max(times, default=0.0)):
        raise InputError("this run has no sample in its energy table yet, so nothing can be shown")
    edges = np.linspace(*checked_window(start, end, last), count + 1)
    notes = [] if run.finished else ["The run is unfinished, so its last transfers are missing."]
    wires = laid_wires(run)
    shown = _chosen_nodes(run, edges, square, wires, notes)
    row_of = np.full(len(run.nodes), NONE)
    row_of[shown] = np.arange(len(shown))
    state, joules, backlog = _read_energy(run, edges, row_of, grid, cell, notes)
    wired = row_of[np.array([wire[:2] for wire in wires], np.intp).reshape(-1, 2)]
    wired = wired[(wired != NONE).all(axis=1)]
    if len(wired) > _MOST_WIRES:
        notes.append(f"Only {_MOST_WIRES:,} of the {len(wired):,} wires are drawn.")
    return Frames(
        title=run.manifest["scenario"]["name"] + ("" if cell is None else f", cell {cell}"),
        edges=edges,
        nodes=run.nodes.iloc[shown].reset_index(drop=True),
        xy=state[..., :2],
        backlog_bits=state[..., 2],
        battery_j=state[..., 3],
        present=state[..., 4] == 1,
        watts=np.diff(joules) / np.diff(edges),
        total_backlog_bits=backlog,
        links=_links_by_frame(_spells(run, wires, notes), edges, row_of, notes),
        stages=_stages_by_frame(run, edges, row_of),
        wires=wired[:_MOST_WIRES],
        square=square,
        notes=notes,
    )


def _samples(run: Run, columns: list[str], until: float) -> Iterator[pd.DataFrame]:
    """The parts of the energy table, up to the first that goes beyond `until`."""
    for part in run.batches("energy", ["time_s", "node", *columns]):
        if len(part):
            yield part
            if part["time_s"].iloc[-1] > until:
                return


def _chosen_nodes(
    run: Run,
    edges: Floats,
    square: tuple[Floats, float] | None,
    wires: tuple[Wire, ...],
    notes: list[str],
) -> NDArray[np.intp]:
    """All nodes, or those that come near the cell or are wired to it, up to `_MOST_NODES`."""
    wanted = np.full(len(run.nodes), square is None)
    if square is not None:
        corner, side = square
        # The first and the last frame may show a sample just outside the window.
        before, after = 0.0, np.inf
        for part in _samples(run, [], edges[-1]):
            times = part["time_s"].to_numpy()
            before = times[times <= edges[0]].max(initial=before)
            after = times[times >= edges[-1]].min(initial=after)
        for part in _samples(run, ["x_m", "y_m"], edges[-1]):
            part = part[part["time_s"].between(before, after)]
            offset = np.abs(part[["x_m", "y_m"]].to_numpy() - corner - side / 2).max(axis=1)
            wanted[part["node"][offset <= (0.5 + _SURROUNDINGS) * side]] = True
        wanted[[end for wire in wires if wanted[wire.a] or wanted[wire.b] for end in wire[:2]]] = (
            True
        )
    chosen = np.flatnonzero(wanted)
    if not len(chosen):
        raise InputError("no node was in this cell at any sample of this window")
    if len(chosen) <= _MOST_NODES:
        return chosen
    first = next(_samples(run, ["x_m", "y_m"], 0.0)).drop_duplicates("node").set_index("node")
    xy = first.loc[chosen, ["x_m", "y_m"]].fillna(0).to_numpy()
    nearest = np.argsort(np.abs(xy - xy.mean(axis=0)).max(axis=1), kind="stable")[:_MOST_NODES]
    which = "nearest to the middle" if xy.any() else "that come first"
    notes.append(
        f"Of {len(chosen):,} nodes, the map shows the {_MOST_NODES:,} {which}; the power and the "
        "total backlog are those of all."
    )
    return np.sort(chosen[nearest])


def _read_energy(
    run: Run,
    edges: Floats,
    row_of: NDArray[np.intp],
    grid: Grid | None,
    cell: int | None,
    notes: list[str],
) -> tuple[Floats, Floats, Floats]:
    """The nodes' `_STATE` at the sample nearest to each frame's end, the joules of each kind that
    had been spent at each edge, and the total backlog. The last two count only those in the cell.
    """
    meters = [f"{kind}_j" for kind in POWER_KINDS]
    ends = edges[1:]
    state = np.full((len(ends), row_of.max() + 1, len(_STATE)), np.nan)
    distance, sampled, backlog = (
        np.full(len(ends), np.inf),
        np.zeros(len(ends)),
        np.zeros(len(ends)),
    )
    joules = np.zeros((len(meters), len(edges)))
    time, spent = 0.0, np.zeros(len(meters))
    for part in _samples(run, [*meters, *_STATE], edges[-1]):
        counted = np.ones(len(part), bool)
        if grid is not None and cell is not None:
            counted = grid.holds(cell, part[["x_m", "y_m"]].to_numpy())
        sums = part[meters].mul(counted, axis=0).groupby(part["time_s"]).sum()
        times = sums.index.to_numpy()
        totals = np.vstack([spent, spent + sums.to_numpy().cumsum(axis=0)])
        later = edges >= time
        joules[:, later] = [np.interp(edges[later], [time, *times], each) for each in totals.T]
        time, spent = times[-1], totals[-1]

        nearest = times[np.searchsorted((times[1:] + times[:-1]) / 2, ends)]
        for frame in np.flatnonzero(np.abs(nearest - ends) <= distance):
            sampled[frame], distance[frame] = nearest[frame], abs(nearest[frame] - ends[frame])
            rows = np.flatnonzero(part["time_s"].to_numpy() == nearest[frame])[-len(row_of) :]
            values = part.iloc[rows][_STATE].to_numpy(float)
            place = row_of[part["node"].to_numpy()[rows]]
            state[frame, place[place != NONE]] = values[place != NONE]
            backlog[frame] = values[counted[rows], _STATE.index("backlog_bits")].sum()
    if (samples := len(np.unique(sampled))) < 0.9 * len(ends):
        notes.append(
            f"Places, backlogs, batteries and power come from {samples} of the run's samples, "
            f"which are up to {format_quantity(float(f'{distance.max():.2g}'), 'time')} away from "
            "a frame; a shorter log.sample would show more."
        )
    return state, joules, backlog


def _spells(run: Run, wires: tuple[Wire, ...], notes: list[str]) -> Iterator[pd.DataFrame]:
    """Parts of a table with the `kind`, `tx`, `rx`, `start_s` and `end_s` of all that is drawn."""
    scenario = run.manifest["scenario"]
    task_every, epoch_every = scenario["log"]["task_every"], scenario["log"]["epoch_every"]
    fixed = scenario["radio"].get("link_rate") is not None or any(
        group.get("link_rate") is not None for group in scenario.get("groups", {}).values()
    )
    if not run.has("links"):
        notes.append("Planned links are not drawn, since the run had log.links = false.")
    else:
        for part in run.batches("links", ["epoch", "tx", "rx", "time_s", "end_s"]):
            yield part.assign(kind=_PLANNED, start_s=part["time_s"])[part["epoch"] != NONE]
        if epoch_every > 1:
            notes.append(f"The run kept the planned links of only one epoch in {epoch_every}.")

    all_on_record = run.has("transfers") and epoch_every == 1 and not (wires or fixed)
    if run.has("steps") and (task_every == 1 or not all_on_record):
        for part in run.batches("steps", ["kind", "node", "to", "start_s", "end_s"]):
            kind = np.where(part["kind"] == "return", _RESULT, _TASK)
            yield part.assign(kind=kind, tx=part["node"], rx=part["to"])[part["kind"] != "compute"]
    elif all_on_record:
        for part in run.batches("transfers", ["tx", "rx", "start_s", "end_s"]):
            yield part.assign(kind=_TASK)
        notes.append("Any results are drawn as tasks, since the run did not keep every step.")
        return
    elif run.has("tasks"):
        names = {"origin": "tx", "executor": "rx", "send_start_s": "start_s", "send_end_s": "end_s"}
        for part in run.batches("tasks", [*names, "outcome"]):
            yield part[part["outcome"] == "offloaded"].rename(columns=names).assign(kind=_TASK)
        notes.append(
            "The run kept no steps table, so an offloaded task is drawn straight to the node that "
            "computed it, and results and aborted transfers are not drawn."
        )
    else:
        notes.append("Transfers are not drawn; they need a run with log.steps = true.")
        return
    if task_every > 1:
        notes.append(f"The run kept the transfers of only one task in {task_every}.")


def _links_by_frame(
    spells: Iterator[pd.DataFrame], edges: Floats, row_of: NDArray[np.intp], notes: list[str]
) -> list[pd.DataFrame]:
    import pandas as pd

    shape = len(LINK_KINDS), row_of.max() + 1, row_of.max() + 1
    found: list[tuple[Any, Any]] = [(np.empty(0, np.intp), np.empty(0))] * (len(edges) - 1)
    crowded = False
    for part in spells:
        tx, rx = row_of[part["tx"].to_numpy(np.intp)], row_of[part["rx"].to_numpy(np.intp)]
        start, end = part["start_s"].to_numpy(float), part["end_s"].to_numpy(float)
        kept = (tx != NONE) & (rx != NONE) & (start < edges[-1]) & (end > edges[0])
        if not kept.any():
            continue
        keys = np.ravel_multi_index((part["kind"].to_numpy()[kept], tx[kept], rx[kept]), shape)
        start, end = start[kept], end[kept]
        for frame in np.flatnonzero((edges[1:] > start.min()) & (edges[:-1] < end.max())):
            seconds = np.minimum(end, edges[frame + 1]) - np.maximum(start, edges[frame])
            during = seconds > 1e-9 * (edges[1] - edges[0])  # more than a rounding error
            known, so_far = found[frame]
            links, index = np.unique(np.append(known, keys[during]), return_inverse=True)
            total = np.bincount(index, np.append(so_far, seconds[during]))
            busiest = np.sort(np.argsort(-total, kind="stable")[:_MOST_LINKS])
            found[frame] = links[busiest], total[busiest]
            crowded |= len(links) > _MOST_LINKS
    if crowded:
        notes.append(f"A frame shows {_MOST_LINKS:,} of its busiest links at most.")
    return [
        pd.DataFrame(
            dict(zip(("kind", "tx", "rx"), np.unravel_index(links, shape), strict=True))
            | {"share": np.minimum(seconds / (edges[1] - edges[0]), 1.0)}
        )
        for links, seconds in found
    ]


def _stages_by_frame(
    run: Run, edges: Floats, row_of: NDArray[np.intp]
) -> list[dict[int, Counter[str]]]:
    found: list[dict[int, Counter[str]]] = [defaultdict(Counter) for _ in edges[1:]]
    if not (run.graphs and run.has("steps")):
        return found
    for part in run.batches("steps", ["kind", "stage", "node", "start_s", "end_s"]):
        part = part.assign(row=row_of[part["node"].to_numpy(np.intp)])
        part = part[(part["kind"] == "compute") & part["stage"].notna() & (part["row"] != NONE)]
        start, end = part["start_s"], part["end_s"]
        for frame in np.flatnonzero((edges[1:] > start.min()) & (edges[:-1] < end.max())):
            seconds = end.clip(upper=edges[frame + 1]) - start.clip(lower=edges[frame])
            during = part.assign(seconds=seconds)[seconds > 1e-9 * (edges[1] - edges[0])]
            for (row, stage), total in during.groupby(["row", "stage"])["seconds"].sum().items():
                found[frame][row][stage] += total
    return found
