"""How one run's delays are divided into curves, by outcome or by class."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from d2dsim.records.groups import CLASS_FIGURES
from d2dsim.report.style import colours, literal
from d2dsim.report.undone import run_note

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["DASHES", "Curve", "class_curves", "figures_of_class", "outcome_curves"]

DASHES = ("-", "--", "-.", ":")


class Curve(NamedTuple):
    """Rows of `delay_counts` and the style of their line. Without rows it is only in the legend."""

    counts: pd.DataFrame
    style: dict[str, Any]


def figures_of_class(figures: Mapping[str, Any], name: str) -> dict[str, Any]:
    """One class's figures, from those whose names begin with their class."""
    return {figure: figures.get(f"{name}.{figure}") for figure in CLASS_FIGURES}


def outcome_curves(counts: pd.DataFrame, figures: Mapping[str, Any]) -> list[Curve]:
    """A curve for each outcome and one for all, and an entry for each fate that has no delay."""
    palette = dict(zip(("local", "offloaded", "", "aborted"), colours(4), strict=True))
    parts = {name: counts[counts["outcome"] == name] for name in palette}
    parts = {name: part for name, part in parts.items() if len(part)}
    parts |= {"all": counts} if len(parts) > 1 else {}
    labels = {name: f"{name} ({part['tasks'].sum():,.0f})" for name, part in parts.items()}
    curves = [Curve(parts[n], {"color": palette.get(n, "0.15"), "label": labels[n]}) for n in parts]
    undone = {fate: figures.get(f"tasks_{fate}") for fate in ("dropped", "lost", "unfinished")}
    if figures and "tasks_lost" not in figures:  # a class has only their total
        undone = {"undone": figures["tasks_arrived"] - figures["tasks_completed"]}
    notes = [f"{fate}, not drawn ({count:,})" for fate, count in undone.items() if count]
    return curves + [Curve(counts[:0], {"label": note}) for note in notes]


def class_curves(
    counts: pd.DataFrame, classes: Sequence[str], figures: Mapping[str, Any], most: int
) -> list[Curve]:
    """A curve for each class, or for the `most` with the most tasks."""
    tasks = counts.groupby("task_class")["tasks"].sum()
    largest = sorted(classes, key=lambda name: -tasks.get(name, 0))[:most]
    shown, curves = [name for name in classes if name in largest], []
    for number, (name, colour) in enumerate(zip(shown, colours(len(shown)), strict=True)):
        facts = f"{tasks.get(name, 0):,.0f}", run_note(figures_of_class(figures, name)).strip(" ()")
        label = f"{literal(name)} ({'; '.join(filter(None, facts))})"
        style = {"color": colour, "ls": DASHES[number % len(DASHES)], "label": label}
        curves.append(Curve(counts[counts["task_class"] == name], style))
    if left_out := len(classes) - len(shown):
        curves.append(Curve(counts[:0], {"label": f"{left_out} smaller, not drawn"}))
    return curves
