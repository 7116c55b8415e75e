"""How far a study's runs lie above their floors, by cause."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.study.base import StudyRuns, floor_table

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "CAUSES",
    "causes_in",
    "floor_columns",
    "floor_sentences",
    "has_drops",
    "has_floor",
    "is_estimated",
    "obstacle_sentences",
]

#: The columns that add up to a setting's mean less its floor, and what each stands for.
CAUSES = {
    "gap_control": "control",
    "gap_aborted": "aborted transfers",
    "gap_radio": "radio",
    "gap_listening": "listening",
    "gap_wires": "wires",
    "gap_placement": "computing in the wrong place",
}
#: What was spent on a dropped task is in these two.
_WITH_DROPS = {"gap_aborted": "wasted transfers", "gap_placement": "misplaced or wasted computing"}
_OPTIONAL = ("gap_listening", "gap_wires")


def floor_columns(study: StudyRuns, runs: pd.DataFrame) -> pd.DataFrame:
    """For each setting of `runs`: its mean `floor`, the `CAUSES`, and the runs `below_floor`.

    The means are NaN unless a floor holds for every run, since `mean` is taken over them all.
    """
    import pandas as pd

    floors = _floors_of(study, runs)
    holds, local = floors["note"] == "", runs["local_j"]
    listen, wire = runs["listen_j"], runs["wire_j"]
    # Waste is not recorded by transport, so radio and wires share it in proportion.
    carried = runs["transmit_j"] + runs["circuit_j"] + wire
    useful = (1 - runs["wasted_j"] / carried).fillna(1.0)
    parts = {
        "floor": floors["energy_ratio"],
        "gap_control": runs["control_j"] / local,
        "gap_aborted": runs["wasted_j"] / local,
        "gap_radio": useful * (carried - wire) / local - floors["radio_ratio"],
        "gap_listening": listen / local,
        "gap_wires": useful * wire / local - floors["wire_ratio"],
        "gap_placement": (runs["compute_j"] + runs["forgone_j"]) / local - floors["compute_ratio"],
    }
    table = pd.DataFrame(parts).groupby(runs["setting"]).mean()
    table.loc[~holds.groupby(runs["setting"]).all()] = np.nan
    below = holds & (runs["energy_ratio"] < floors["energy_ratio"] * (1 - 1e-9))
    return table.assign(below_floor=below.groupby(runs["setting"]).sum())


def causes_in(table: pd.DataFrame) -> dict[str, str]:
    """The `CAUSES`, less listening and wires if they play no part in this comparison."""
    absent = [column for column in _OPTIONAL if not table[column].fillna(0.0).any()]
    names = CAUSES | _WITH_DROPS if has_drops(table) else CAUSES
    return {column: name for column, name in names.items() if column not in absent}


def has_drops(table: pd.DataFrame) -> bool:
    """Whether any setting of a comparison dropped tasks."""
    return bool(table["dropped_share"].fillna(0.0).any())


def has_floor(table: pd.DataFrame) -> bool:
    """Whether any setting of a comparison has a floor."""
    return "floor" in table and bool(table["floor"].notna().any())


def is_estimated(study: StudyRuns) -> bool:
    """Whether any of the study's floors is an estimate from samples, and not a bound."""
    floors = study.floors
    return bool(floors.loc[floors["note"] == "", "estimated"].any())


def obstacle_sentences(study: StudyRuns) -> Iterator[str]:
    """Why floors that were asked for were not computed."""
    for obstacle in study.design.floor_obstacles:
        yield f"No floor was computed: {obstacle}."


def floor_sentences(
    study: StudyRuns, table: pd.DataFrame, best: Mapping[str, Any]
) -> Iterator[str]:
    """The floor and the `best` setting's gap to it, or why there is none."""
    yield from obstacle_sentences(study)
    if "floor" not in table:
        return
    if np.isnan(best["floor"]):
        own = study.runs[study.runs["setting"] == best["setting"]].dropna(subset="energy_ratio")
        notes = _floors_of(study, own)["note"]
        notes = notes[notes != ""]
        yield (
            f"No floor holds for {best['setting']}: in {len(notes)} of {len(own)} replications "
            f"there is none, since {notes.mode()[0]}."
        )
    else:
        causes = causes_in(table).items()
        parts = ", ".join(f"{name} {best[column]:+.3f}" for column, name in causes)
        gap = best["mean"] - best["floor"]
        yield (
            f"The long-run floor is {best['floor']:#.4g}; {best['setting']} lies {abs(gap):.3f} "
            f"{'below' if gap < 0 else 'above'} it: {parts}."
        )
        if is_estimated(study):
            yield "That floor is an estimate, not a bound: samples of the channel miss rare gains."
    if dips := int(table["below_floor"].sum()):
        yield (
            f"{dips} run{'s dip' if dips > 1 else ' dips'} below the floor "
            f"({best['below_floor']:.0f} of those with {best['setting']}), as only a short or "
            "overloaded run can, by leaving work to the drain"
            + (", unless the estimate is too high." if is_estimated(study) else ".")
        )


def _floors_of(study: StudyRuns, runs: pd.DataFrame) -> pd.DataFrame:
    """The floor of each run, with a `note` that is empty only where it holds."""
    keys = zip(map(study.setting, runs["setting"]), runs["replication"], strict=True)
    floors = floor_table([study.floor_of(*key) for key in keys]).set_axis(runs.index)
    note = floors["note"].fillna("it has not been computed yet")
    if study.design.scenario["setup"] is not None:
        alike = np.isclose(runs["local_j"], floors["local_j"], rtol=1e-9, atol=0)
        note = note.mask(~alike & (note == ""), "setup submits other tasks in each setting")
    lossy = (runs["tasks_lost"] > 0) | (runs["nodes_dead"] > 0)
    note = note.mask(lossy, "tasks were lost or batteries died, and a floor is for serving all")
    if study.design.scenario["workload"]["late"] != "drop":
        dropped = (runs["tasks_dropped"] > 0) & (note == "")
        note = note.mask(dropped, "the policy dropped tasks, and this floor is for serving all")
    return floors.assign(note=note)
