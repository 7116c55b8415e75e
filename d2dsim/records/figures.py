"""The figures of a run's summary, and what each means."""

import math
from typing import Any, TypedDict

from d2dsim.common.checks import brief, is_number
from d2dsim.errors import InputError

__all__ = ["Figures", "checked_figure"]


class Figures(TypedDict):
    """The keys of `Run.summary`, to which users may add their own."""

    #: (`total_j` − `idle_j` + `forgone_j`) / `local_j`; null with no tasks.
    energy_ratio: float | None
    #: Energy, delay and drops in one objective. It is the tasks' `cost_j`, plus epochs and
    #: listening.
    cost_j: float
    #: All the energy that was spent.
    total_j: float
    #: The part of `total_j` that nodes with a battery spent. With a warm-up, it is `total_j` times
    #: their share of all that nodes spent from then on.
    battery_powered_j: float
    #: Spent by CPUs.
    compute_j: float
    #: Radiated.
    transmit_j: float
    #: Spent by the circuits of sending links.
    circuit_j: float
    #: Spent on epochs, refreshes, and the pilots and feedback of direct links.
    control_j: float
    #: Spent by radios on listening for a further transfer.
    listen_j: float
    #: Spent on sending over wires.
    wire_j: float
    #: Spent on being switched on. A node is off outside its track, or while its battery is empty.
    idle_j: float
    #: The idle power of the nodes that are switched on at the end.
    idle_w: float
    #: Offered to batteries.
    harvested_j: float
    #: The part of that for which they had no room.
    spilled_j: float
    #: The energy of aborted transfers, and of all transfers of lost and dropped tasks. It includes
    #: no computing.
    wasted_j: float
    #: What the same tasks cost at their origins, at full speed.
    local_j: float
    #: The local cost of lost and dropped tasks, and of what is left of unfinished ones.
    forgone_j: float
    #: The mean time from arrival to finish, over completed tasks.
    mean_delay_s: float | None
    #: The median delay. Percentiles are exact up to 100,000 tasks, and within 0.05% beyond.
    p50_delay_s: float | None
    #: The 95th percentile of delay.
    p95_delay_s: float | None
    #: The 99th percentile of delay.
    p99_delay_s: float | None
    #: The share of arrived tasks that were offloaded and completed.
    offloaded_share: float | None
    #: The share that were lost.
    lost_share: float | None
    #: The share that were dropped.
    dropped_share: float | None
    #: The share that were not completed: lost, dropped or left unfinished.
    undone_share: float | None
    #: The share of tasks with a deadline that were late or not completed. A task that a policy
    #: drops counts even without a deadline.
    miss_rate: float | None
    #: The share of coded blocks whose first try failed; null if none was sent.
    block_error_rate: float | None
    #: Jain's index of the nodes' energies: 1 if they are equal, and 1/K if one spent all.
    energy_fairness: float | None
    #: When the first battery ran out; null if none did.
    lifetime_s: float | None
    #: How many nodes' batteries ran out, whether or not they recharged.
    nodes_dead: int
    #: The number of tasks: completed, lost, dropped and unfinished together.
    tasks_arrived: int
    #: How many were completed, on time or late.
    tasks_completed: int
    #: How many of the completed tasks were offloaded.
    tasks_offloaded: int
    #: How many of the completed tasks were sent in vain, and then computed locally.
    tasks_aborted: int
    #: How many were lost with a node that left or ran out.
    tasks_lost: int
    #: How many were dropped, at their deadlines or by the policy.
    tasks_dropped: int
    #: How many were left when `drain_limit` ended the run.
    tasks_unfinished: int
    #: How many epochs were held.
    epochs: int
    #: How many refreshes of the beams were held.
    refreshes: int
    #: How many NLIP epochs stopped at the work limit.
    epochs_unproved: int
    #: How many nodes' backlogs grew beyond chance. A warning names them.
    nodes_overloaded: int
    #: The growth of all backlogs over the second half of the run, over their spread.
    backlog_growth: float
    #: The work placed on the busiest CPUs in the second half of the run, over their capacity. They
    #: are those that were given more than they could do in the first half, or else the fullest one.
    placed_load: float
    #: Its standard error, from ten spans of time.
    placed_load_error: float
    #: The highest load of a node's own tasks on its CPU, by the configured rates; null for a trace,
    #: a batch or submitted tasks.
    local_load: float | None
    #: The mean distance that the moving nodes travel within `duration`, over the longer side of
    #: `layout.area` or else of the box round all nodes. It is 0 if nobody moves, and null without
    #: positions.
    area_crossings: float | None
    #: The warm-up that was left out.
    warmup_s: float
    #: When arrivals stopped.
    duration_s: float
    #: When the run ended.
    end_s: float


def checked_figure(name: str, value: Any) -> float | None:
    """A user's own figure as a plain number, or None for NaN. Raises InputError for any other."""
    value = value.item() if getattr(value, "shape", None) == () else value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return None
    if not ((is_number(value) or isinstance(value, bool)) and math.isfinite(value)):
        raise InputError(f"{name} must be a finite number or None, not {brief(value)}")
    return int(value) if isinstance(value, int) else float(value)
