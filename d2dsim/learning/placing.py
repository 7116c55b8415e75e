"""What an agent sees of a new task, and how its action becomes the task's placement."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from d2dsim.common.checks import brief
from d2dsim.control import Estimate, OptimizerPolicy, Part, Policy, View
from d2dsim.errors import InputError
from d2dsim.learning.arrays import (
    CEILING,
    Mask,
    Observation,
    as_numbers,
    battery_shares,
    own_observation,
    share_left,
)
from d2dsim.records.tables import TaskRecord
from d2dsim.scenario import Scenario
from d2dsim.world.arrays import Indices

__all__ = ["Offer", "Placer", "PlacerWithEpochs", "agent_name", "observation_size"]

_TASK_FEATURES, _DESTINATION_FEATURES, _TIME_FEATURES = 4, 7, 1


def observation_size(scenario: Scenario, destinations: int) -> int:
    """The length of the built-in observation."""
    of_task = _TASK_FEATURES + len(_class_features(scenario, "", 0.0))
    return of_task + _DESTINATION_FEATURES * destinations + _TIME_FEATURES


def agent_name(node: int) -> str:
    """What PettingZoo calls the agent of this node."""
    return f"device_{node}"


class Offer(NamedTuple):
    """A task to place. `rows` has each destination's row of the view, or the origin's if masked."""

    task: TaskRecord
    rows: Indices
    mask: Mask
    observation: Observation

    def parts(self, action: Any) -> list[Part]:
        """Decode a destination's index, or a weight for each destination.

        Negative weights count as 0, and the others are scaled to add up to 1. Whatever is meant for
        a masked destination stays at the origin. Raises InputError for any other action.
        """
        numbers, count = as_numbers(action), len(self.rows)
        if numbers is not None and numbers.size == 1 and numbers.dtype.kind in "iu":
            if 0 <= (index := numbers.item()) < count:
                return [Part(self.rows.item(index))]
        elif numbers is not None and numbers.shape == (count,):
            weights = np.bincount(self.rows, np.maximum(numbers, 0.0))
            total = weights.sum()
            if self.task.stage is not None and total:  # a stage cannot be split
                return [Part(int(weights.argmax()))]
            shares = [(row, weights.item(row) / total) for row in weights.nonzero()[0].tolist()]
            return [Part(*share) for share in shares] or [Part(self.task.origin)]
        raise InputError(
            f"the action must be a whole number from 0 to {count - 1} or, if tasks are divisible, "
            f"{count} finite weights, not {brief(action)}"
        )


class Placer(Policy):
    """Asks `act` where each task goes. An environment has no `act`, and uses `offer` alone."""

    def __init__(
        self,
        act: Any = None,
        observe: Callable[[TaskRecord, View], Any] | None = None,
        masked: bool = False,
    ) -> None:
        self._act, self._observe, self._masked = act, observe, masked

    def route(self, task: TaskRecord, view: View) -> list[Part]:
        """Show the task to the agent, and decode its action."""
        offer, act = self.offer(task, view), self._act
        if isinstance(act, Mapping):
            if (name := agent_name(view.nodes[task.origin])) not in act:
                raise InputError(f"agent_policy was given no function for {name}")
            act = act[name]
        seen = (offer.observation, offer.mask) if self._masked else (offer.observation,)
        return offer.parts(act(*seen))

    def offer(self, task: TaskRecord, view: View) -> Offer:
        """The destinations of `task`, and the observation for it."""
        here, nodes, estimate = task.origin, view.nodes, view.estimate(task)
        numbers = np.concatenate(([nodes[here]], view.all_helpers))
        rows = np.minimum(nodes.searchsorted(numbers), len(nodes) - 1)
        # A helper of another cell has no row, and the origin is offered only as destination 0.
        mask = (nodes[rows] == numbers) & (estimate.delay_s[rows] < math.inf) & (rows != here)
        mask[0] = True
        rows[~mask] = here
        if self._observe is not None:
            return Offer(task, rows, mask, own_observation(self._observe(task, view)))
        return Offer(task, rows, mask, _features(task, view, estimate, rows, mask))


class PlacerWithEpochs(Placer, OptimizerPolicy):
    """A `Placer` beside which the scenario's optimiser plans links at epochs."""


def _features(
    task: TaskRecord, view: View, estimate: Estimate, rows: Indices, mask: Mask
) -> Observation:
    """The built-in observation, which docs/learning.md lists value by value."""
    here, local_s = task.origin, task.bits / view.cpu_rate_bps.item(task.origin)
    if task.graph is not None:  # its bits, which may be 0, say nothing of its work
        local_s = max(task.cycles / view.cpu_frequency_hz.item(here), 1e-12)
    delay, energy = np.maximum(estimate.delay_s[rows], 1e-12), estimate.energy_j[rows]
    allowed = task.deadline_s - view.time
    has_deadline = allowed > 0
    unit_s = allowed if has_deadline else local_s
    table = np.ones((len(rows), _DESTINATION_FEATURES))
    table[:, 1] = np.log1p(delay / unit_s)
    table[:, 2] = np.log(delay / delay.min())
    table[:, 3] = delay > allowed
    table[:, 4] = np.log1p(energy / (estimate.energy_j[here] or 1.0))
    table[:, 5] = np.log1p(view.queue_lengths(rows.tolist()) / view.cores[rows])
    table[:, 6] = battery_shares(view)[rows]
    table[~mask] = 0.0
    own = (
        math.log1p(local_s / unit_s),
        math.log1p(task.bits / 1e6),
        math.log1p(task.result_bits / (task.bits or 1e6)),
        has_deadline,
    )
    last = _class_features(view.scenario, task.task_class, task.priority)
    last.append(share_left(view.time, 0.0, view.duration_s))
    return np.concatenate((own, table.ravel(), last)).clip(0.0, CEILING).astype(np.float32)


def _class_features(scenario: Scenario, task_class: str, priority: float) -> list[float]:
    """A flag for each of `[classes]` and, if queues go by it, the priority between 0 and 1."""
    features = [float(name == task_class) for name in scenario.classes]
    if scenario.network.queue_order == "priority":
        features.append(0.5 + math.atan(priority) / math.pi)
    return features
