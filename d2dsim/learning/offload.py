"""`OffloadEnv`: a Gymnasium environment in which an agent places each task."""

from collections.abc import Callable
from typing import Any

import numpy as np

from d2dsim.control import Policy, View
from d2dsim.errors import InputError
from d2dsim.learning.arrays import Mask, Observation
from d2dsim.learning.base import RunEnv, gymnasium
from d2dsim.learning.episodes import PlacingEpisode
from d2dsim.learning.placing import Placer, PlacerWithEpochs, observation_size
from d2dsim.learning.policy import agent_policy, require_function, require_word
from d2dsim.records.tables import TaskRecord
from d2dsim.scenario import Scenario
from d2dsim.scenario.scenario import ScenarioSource, as_scenario

__all__ = ["OffloadEnv"]


class OffloadEnv(RunEnv[PlacingEpisode]):
    """A Gymnasium environment in which an agent decides where each task is computed.

    A step places one task, in place of the scenario's policy. An episode is one run.

    Destination 0 is the task's origin, and the `helpers` follow by number. Whatever is sent to a
    destination that `action_masks()` rules out is computed at the origin.

    Args:
        scenario: a Scenario, a file or a shipped name.
        reward: "estimate" is minus the estimated cost of this task where it was sent. "outcome" is
            minus all that `cost_j` gained during the step, so the return is minus `cost_j`.
        actions: "destination" for an index, or "shares" for a weight for each destination. The
            default is "shares" if the workload is divisible.
        observe: a function of (task, view) whose array replaces the built-in observation.
        epochs: also let `control.optimizer` plan links at the scenario's epochs. A task that is
            sent to its node's planned helper then takes that link.
        tables: keep the tables that the scenario logs, for `result()`.
        render_mode: None. Any other raises TypeError, on which trainers try again without it.
        details: false leaves only `action_mask` in `info`, for trainers that store it in arrays.

    Example:
        >>> env = d2dsim.OffloadEnv("many-servers")
        >>> observation, info = env.reset(seed=1)
        >>> observation, reward, done, _, info = env.step(1)
        >>> env.helpers, reward < 0
        ([50, 51, 52, 53, 54], True)
    """

    def __init__(
        self,
        scenario: ScenarioSource = "many-servers",
        reward: str = "estimate",
        *,
        actions: str | None = None,
        observe: Callable[[TaskRecord, View], Any] | None = None,
        epochs: bool = False,
        tables: bool = False,
        render_mode: None = None,
        details: bool = True,
    ) -> None:
        scenario = as_scenario(scenario)
        require_word("reward", reward, ("estimate", "outcome"))
        require_word("actions", actions, (None, "destination", "shares"))
        if observe is not None:
            require_function("observe", observe, "task", "view")
        if actions == "shares" and not scenario.workload.divisible:
            raise InputError('actions="shares" needs workload.divisible = true')
        if epochs and scenario.radio.link_rate is not None:
            raise InputError("epochs plan links on a channel, and radio.link_rate has none")
        if reward == "outcome" and scenario.log.warmup == "auto":
            raise InputError(
                'reward="outcome" adds up to cost_j, which log.warmup = "auto" settles only after '
                "the run; give log.warmup a time, or remove it"
            )
        policy = PlacerWithEpochs if epochs else Placer
        params = None if observe is None else {"observe": observe}
        scenario = scenario.replace({"control.policy": policy, "control.params": params})
        super().__init__(scenario, tables, render_mode, details)
        self.reward_kind, self._observe, self._epochs = reward, observe, epochs
        count = 1 + len(self.helpers)
        if actions == "shares" or (actions is None and scenario.workload.divisible):
            self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (count,), np.float32)
        else:
            self.action_space = gymnasium.spaces.Discrete(count)
        self._declare_observations(observation_size(scenario, count) if observe is None else None)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Place the task, and run until the next one arrives.

        `info["ended"]` has a `Credit` for each task that ended meanwhile, and the last step's
        `info` has the run's `summary`. Raises InputError for an action of the wrong form.
        """
        observation, rewards, shared, done, info = self.step_by_node(action)
        return observation, sum(rewards.values(), shared), done, False, info

    def step_by_node(
        self, action: Any
    ) -> tuple[Observation, dict[int, float], float, bool, dict[str, Any]]:
        """Like `step`, with the reward in two: each origin's, and that of epochs and listening."""
        episode = self._started(running=True)
        if episode.offer is None:
            raise gymnasium.error.ResetNeeded("this episode stopped at an error; call reset()")
        origin, step = episode.origin, episode.steps
        rewards = {origin: -episode.place(episode.offer.parts(action))}
        offer = episode.next_offer()
        ended, counted, shared_j = episode.settle()
        if self.reward_kind == "outcome":
            rewards = {}
            for credit in counted:
                rewards[credit.origin] = rewards.get(credit.origin, 0.0) - credit.cost_j
        shared = -shared_j if self.reward_kind == "outcome" else 0.0
        info = self._info(self._next_task(episode) | {"step": step, "ended": ended})
        return self._fitting(offer and offer.observation), rewards, shared, offer is None, info

    def action_masks(self) -> Mask:
        """Which destinations the task can go to now. The origin is always one of them."""
        offer = self._started().offer
        return np.arange(1 + len(self.helpers)) == 0 if offer is None else offer.mask.copy()

    @property
    def task(self) -> TaskRecord | None:
        """The task that the next step places, as a policy would get it; None after the last."""
        offer = self._started().offer
        return None if offer is None else offer.task

    @property
    def view(self) -> View:
        """What a policy would see with that task."""
        return self._started().offered_view(aside=True)

    def policy(self, act: Any, *, masked: bool = False) -> type[Policy]:
        """`agent_policy` with the arguments of this environment."""
        return agent_policy(act, observe=self._observe, masked=masked, epochs=self._epochs)

    def _begin(self, scenario: Scenario) -> tuple[Observation, dict[str, Any]]:
        self._simulation = episode = PlacingEpisode(scenario)
        if (offer := episode.next_offer()) is None:
            raise InputError(
                f"with seed {scenario.seed} no task arrives at a present node, so the episode has "
                "no step; raise the duration or workload.rate"
            )
        return offer.observation, self._next_task(episode)

    def _next_task(self, episode: PlacingEpisode) -> dict[str, Any]:
        origin = -1 if episode.offer is None else episode.origin
        mask = self.action_masks().astype(np.int8)
        return {"origin": origin, "action_mask": mask}
