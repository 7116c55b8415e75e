"""The order of queues: how `network.queue_order` ranks jobs. The lowest rank is served first."""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

from d2dsim.records.tables import TaskRecord
from d2dsim.scenario import Scenario

__all__ = ["Order", "Rank", "order_of", "rank_of_task"]

#: Gives a job's rank. None stands for first come, first served.
Rank = Callable[[Any], float] | None


class Order(NamedTuple):
    """The ranks of jobs. The three differ only under "shortest"."""

    #: In the queue of the job's present step.
    in_step: Rank = None
    #: For a CPU that the job has not reached, and for a link that it has not been given to.
    by_work: Rank = None
    by_bits: Rank = None


def order_of(scenario: Scenario) -> Order:
    """The scenario's order."""
    match scenario.network.queue_order:
        case "priority":
            return Order(*[attrgetter("priority")] * 3)
        case "edf":
            return Order(_due, _due, _due)
        case "shortest":
            by_work = attrgetter("work")
            in_bits = scenario.network.cpu_frequency is None
            return Order(attrgetter("left"), by_work, by_work if in_bits else attrgetter("bits"))
    return Order()


def rank_of_task(queue_order: str, task: TaskRecord) -> float | None:
    """The rank that `task` would have in every queue. None means that it is its size there."""
    if queue_order == "edf":
        return math.inf if math.isnan(task.deadline_s) else task.deadline_s
    return None if queue_order == "shortest" else task.priority


def _due(job: Any) -> float:
    deadline = job.task.deadline
    return math.inf if deadline is None else deadline
