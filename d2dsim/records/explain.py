"""A task's journey in words, from its rows of the tasks and steps tables."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from d2dsim.common.units import format_quantity

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Story", "tell"]

#: Gives the steps of all tasks that were under way at some moment between two times.
StepsBetween = Callable[[float, float], "pd.DataFrame"]
_ENDINGS = {"lost": "was lost", "dropped": "was dropped", "unfinished": "was left unfinished"}


class Story(str):
    """Text that a notebook shows as it is, without quotes."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def tell(task: Any, steps: pd.DataFrame, steps_between: StepsBetween) -> Story:
    """Say where `task` went, how long it waited at each of its `steps`, and why."""
    due = "" if math.isnan(task.deadline_s) else f", due at {task.deadline_s:.6g} s"
    what = format_quantity(task.bits, "size")
    if has_graph := isinstance(task.graph, str):
        what = f'graph "{task.graph}"'
    lines = [
        f"Task {task.task} ({what}) arrived at node {task.origin} at {task.arrival_s:.6g} s{due}."
    ]
    others = steps_between(task.arrival_s, steps.end_s.max())
    if not has_graph:  # stages also wait for each other
        others = others[others.task != task.task]
    several = steps.part.nunique() > 1
    for part, own in steps.groupby("part"):
        if isinstance(stage := own.stage.iloc[0], str):
            lines.append(f'Stage "{stage}":')
        elif several:
            lines.append(f"Part {part} ({format_quantity(own.bits.iloc[0], 'size')}):")
        for step in own.itertuples():
            lines += _step_lines(step, others)
    spent = f"{steps.energy_j.sum():.3g} J were spent on it"
    if task.outcome in _ENDINGS:
        lines.append(f"It {_ENDINGS[task.outcome]} at {steps.end_s.max():.6g} s, and {spent}.")
    else:
        delay, late = task.finish_s - task.arrival_s, task.finish_s - task.deadline_s
        lines.append(
            f"It was complete at {task.finish_s:.6g} s, after {_time(delay)}"
            f"{f' and {_time(late)} late' if late > 1e-9 else ''}. {spent}, against "
            f"{task.local_j:.3g} J for computing it where it arrived."
        )
    return Story("\n".join(lines))


def _step_lines(step: Any, others: pd.DataFrame) -> Iterator[str]:
    action = {
        "compute": f"Compute at node {step.node}",
        "send": f"Send from node {step.node} to node {step.to}",
        "return": f"Return the result from node {step.node} to node {step.to}",
    }[step.kind]
    yield f"  {action}: {step.reason}."
    started = not math.isnan(step.start_s)
    waited_until = step.start_s if started else step.end_s
    if step.placed_s > step.ready_s:
        yield (
            f"    It waited {_time(step.placed_s - step.ready_s)} at node {step.node} before it "
            f"was given this place, at {step.placed_s:.6g} s."
        )
    if waited_until > step.placed_s:
        yield f"    It queued for {_time(waited_until - step.placed_s)}{_cause(step, others)}."
    if started:
        outcome = step.outcome.replace("preempted", "pre-empted")
        ending = "" if step.outcome == "done" else f", and was then {outcome}"
        yield f"    It took {_time(step.end_s - step.start_s)} and {step.energy_j:.3g} J{ending}."
    else:
        yield "    It never began."


def _cause(step: Any, others: pd.DataFrame) -> str:
    until = step.end_s if math.isnan(step.start_s) else step.start_s
    busy = others[(others.start_s < until) & (others.end_s > step.placed_s)]
    computing, ends = busy.kind == "compute", [step.node, step.to]
    if step.kind == "compute":
        ahead = busy[computing & (busy.node == step.node)].drop_duplicates(["task", "part"])
        stages = ahead.stage.count()
        counts, doing = {"task": len(ahead) - stages, "stage": stages}, "the CPU computed"
    else:
        at_an_end = ~computing & (busy.node.isin(ends) | busy.to.isin(ends))
        counts, doing = {"transfer": at_an_end.sum()}, "its ends took part in"
        if not at_an_end.any():
            counts, doing = {"transfer": (~computing).sum()}, "the network carried"
    things = [f"{n} other {thing}{'s' * int(n > 1)}" for thing, n in counts.items() if n]
    return f", while {doing} {' and '.join(things)}" if things else ""


def _time(seconds: float) -> str:
    return format_quantity(float(f"{seconds:.3g}"), "time")
