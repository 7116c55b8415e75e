"""What an agent sees at an epoch, and how its choice of pairs becomes a plan."""

from collections.abc import Callable
from typing import Any

import numpy as np

from d2dsim.common.checks import brief
from d2dsim.control import Decision, Policy, View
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
from d2dsim.optimize import design_signals
from d2dsim.optimize.bound import pair_gains
from d2dsim.optimize.ports import find_clash

__all__ = ["Pairer", "observation_size"]

_NODE_FEATURES, _PAIR_FEATURES, _TIME_FEATURES = 6, 3, 2
# In bit/s/Hz. It brings the efficiencies of ordinary links near 1.
_GOOD_EFFICIENCY = 10.0


def observation_size(nodes: int, helpers: int) -> int:
    """The length of the built-in observation."""
    return nodes * (_NODE_FEATURES + _PAIR_FEATURES * helpers) + _TIME_FEATURES


class Pairer(Policy):
    """Asks `act` for each node's helper. An environment has no `act`, and calls the rest itself."""

    def __init__(
        self,
        act: Any = None,
        observe: Callable[[View], Any] | None = None,
        masked: bool = False,
        step: float | None = None,
        objective: str = "delay",
    ) -> None:
        self._act, self._observe, self._masked = act, observe, masked
        self._step, self._objective = step, objective

    def decide(self, view: View) -> Decision:
        """Show the epoch to the agent, and decode its action."""
        seen = self.observation(view), *([self.mask(view)] if self._masked else [])
        return self.decision(self._act(*seen), view)

    def observation(self, view: View) -> Observation:
        """The user's observation, or the one that docs/learning.md lists value by value."""
        if self._observe is not None:
            return own_observation(self._observe(view))
        problem, helpers, step = view.problem, view.all_helpers, self._step or view.interval_s
        joules = problem.joules_per_bit
        nodes = (
            np.log1p(problem.work / problem.cpu_rate / step),
            np.log1p(view.cpu_backlog_s / step),
            joules / (joules.max() or 1.0),
            problem.cpu_rate / problem.cpu_rate.max(),
            view.present,
            battery_shares(view),
        )
        allowed = _allowed(view)
        snr = pair_gains(problem)[:, helpers] * problem.max_power[:, None]
        efficiency = np.log2(1 + np.where(allowed, snr, 0.0)) / _GOOD_EFFICIENCY
        pairs = np.stack((allowed, efficiency, view.helper[:, None] == helpers), axis=-1)
        table = np.column_stack((*nodes, pairs.reshape(len(joules), -1)))
        # Epochs go on after the last arrival, so the end of the drain can also end an episode.
        time_left = (
            share_left(view.time, view.duration_s, view.time_limit_s),
            share_left(view.time, 0.0, view.duration_s),
        )
        return np.append(table, time_left).clip(0.0, CEILING).astype(np.float32)

    def mask(self, view: View) -> Mask:
        """Each node's choices in turn: no link, and then each helper."""
        return np.column_stack((np.ones(len(view.nodes), bool), _allowed(view))).ravel()

    def decision(self, action: Any, view: View) -> Decision:
        """Grant the wishes that fit together, from the node with the most bits down.

        A link with a task in flight stays until that is sent, and then closes unless it was chosen
        again. Raises InputError unless `action` has a choice for each node.
        """
        problem, helpers, choices = view.problem, view.all_helpers.tolist(), as_numbers(action)
        if not (
            choices is not None
            and choices.shape == (problem.nodes,)
            and choices.dtype.kind in "iu"
            and 0 <= choices.min() <= choices.max() <= len(helpers)
        ):
            raise InputError(
                f"the action must be {problem.nodes} whole numbers from 0 to {len(helpers)}, one "
                f"for each node, not {brief(action)}"
            )
        busiest_first = np.argsort(-problem.bits, kind="stable").tolist()
        wishes = [(tx, helpers[choices[tx] - 1]) for tx in busiest_first if choices[tx]]
        pairs = list(problem.pinned)
        for pair in wishes:
            has_room = problem.linkable[pair] and len(pairs) < problem.most_links
            if has_room and find_clash([*pairs, pair], problem.streams) is None:
                pairs.append(pair)
        plan = design_signals(problem, pairs, objective=self._objective)
        return Decision(plan, close=set(problem.pinned) - set(wishes), next_epoch=self._step)


def _allowed(view: View) -> Mask:
    """(nodes, helpers): the pairs that could be linked, each taken alone."""
    allowed = view.problem.linkable.copy()
    for pair in view.problem.pinned:
        allowed[pair] = True
    return allowed[:, view.all_helpers]
