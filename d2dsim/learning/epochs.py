"""`EpochEnv`: a Gymnasium environment in which an agent holds the epochs."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from d2dsim.control import Policy, View
from d2dsim.errors import InputError
from d2dsim.learning import pairing
from d2dsim.learning.arrays import CEILING, Mask, Observation, battery_shares, own_observation
from d2dsim.learning.base import RunEnv, gymnasium
from d2dsim.learning.episodes import EpochEpisode
from d2dsim.learning.policy import agent_policy, require_function, require_word
from d2dsim.scenario import Scenario
from d2dsim.scenario.fields import quantity
from d2dsim.scenario.scenario import ScenarioSource, as_scenario

__all__ = ["KEEP", "OPTIMIZE", "REFRESH", "EpochEnv"]

KEEP, REFRESH, OPTIMIZE = range(3)
Observe = Callable[[View], Any] | None


class _Timing:
    """The actions that keep the plan, refresh its beams or make a new one."""

    _WORDS = ("keep", "refresh", "optimize")

    def __init__(self, scenario: Scenario, step: float, observe: Observe, objective: str) -> None:
        if objective != "delay":
            raise InputError('objective needs actions="pairs"')
        if not scenario.control.entry.offloads:
            raise InputError('control.optimizer is "local", which leaves nothing to decide')
        self.scenario, self._step, self._observe = scenario, step, observe

    def spaces(self, nodes: int, helpers: int) -> tuple[gymnasium.Space[Any], int]:
        """The space of actions, and the length of the built-in observation."""
        return gymnasium.spaces.Discrete(len(self._WORDS)), 3 + 7 * nodes

    def prepare(self, episode: EpochEpisode) -> None:
        """Run on to an instant at which there is something to decide, as there is at every step."""

    def act(self, episode: EpochEpisode, action: Any) -> dict[str, Any]:
        """Carry out the action, and return what it adds to `info`."""
        if not gymnasium.spaces.Discrete(len(self._WORDS)).contains(action):
            raise InputError(f"the action must be 0, 1 or 2, not {action!r}")
        episode.decide(self._WORDS[int(action)])
        return {}

    def observation(self, episode: EpochEpisode) -> Observation | None:
        """The user's observation, or the one that docs/learning.md lists value by value."""
        if self._observe is not None:
            if episode.finished:
                return None
            return own_observation(self._observe(episode.view(known=True)))
        view, (in_flight, rate_share) = episode.quick_view(), episode.link_states()
        nodes = (
            self._scaled(view.waiting_bits / view.cpu_rate_bps),
            self._scaled(view.cpu_backlog_s),
            *(view.helper >= 0, in_flight, rate_share),
            *(view.present, battery_shares(view)),
        )
        whole = (view.time / view.duration_s, *self._scaled(episode.plan_ages_s()))
        features = np.concatenate((whole, np.column_stack(nodes).ravel()))
        return features.clip(0.0, CEILING).astype(np.float32)

    def mask(self, episode: EpochEpisode, nodes: int, helpers: int) -> Mask:
        """Which actions are possible."""
        return np.ones(len(self._WORDS), bool)

    def policy(self, act: Any, masked: bool) -> type[Policy]:
        """The policy that would repeat an episode of `act`."""
        raise InputError(
            'policy() needs actions="pairs": a Policy is asked only at epochs that it has paid '
            "for, so it cannot keep a plan for nothing"
        )

    def _scaled(self, seconds: Any) -> Any:
        return np.log1p(np.maximum(seconds, 0.0) / self._step)


class _Pairs:
    """The actions that choose each node's helper. Its methods are those of `_Timing`."""

    # A policy would obey these, and so would not repeat the episode.
    _OTHER_TIMINGS = ("control.refresh_interval", "control.rate_trigger", "control.backlog_trigger")

    def __init__(self, scenario: Scenario, step: float, observe: Observe, objective: str) -> None:
        if scenario.radio.link_rate is not None:
            raise InputError("pairs are planned on a channel, and radio.link_rate has none")
        for key in self._OTHER_TIMINGS:
            if scenario.get(key) not in (None, math.inf):
                raise InputError(f"an agent chooses pairs once a step and no more; remove {key}")
        self._params: dict[str, Any] = {"step": step, "objective": objective}
        self._params |= {} if observe is None else {"observe": observe}
        keys = {"control.policy": pairing.Pairer, "control.params": self._params}
        self.scenario = scenario.replace(keys)
        # The view of the epoch that has been paid for, and waits for the agent.
        self._epoch: View | None = None

    def spaces(self, nodes: int, helpers: int) -> tuple[gymnasium.Space[Any], int]:
        choices = gymnasium.spaces.MultiDiscrete([1 + helpers] * nodes)
        return choices, pairing.observation_size(nodes, helpers)

    def prepare(self, episode: EpochEpisode) -> None:
        """Pay for an epoch. One at which nobody is present is skipped, as it is for a policy."""
        self._epoch = None
        while not episode.finished:
            self._epoch = episode.open_epoch()
            if self._epoch is not None:
                return
            episode.next_step()

    def act(self, episode: EpochEpisode, action: Any) -> dict[str, Any]:
        decision = self._pairer(episode).decision(action, cast(View, self._epoch))
        episode.close_epoch(decision)
        return {"pairs": decision.plan.pairs}

    def observation(self, episode: EpochEpisode) -> Observation | None:
        return None if self._epoch is None else self._pairer(episode).observation(self._epoch)

    def mask(self, episode: EpochEpisode, nodes: int, helpers: int) -> Mask:
        if self._epoch is None:
            return np.tile(np.arange(1 + helpers) == 0, nodes)
        return self._pairer(episode).mask(self._epoch)

    def policy(self, act: Any, masked: bool) -> type[Policy]:
        return agent_policy(act, masked=masked, actions="pairs", **self._params)

    def _pairer(self, episode: EpochEpisode) -> pairing.Pairer:
        return cast(pairing.Pairer, episode.policy)


_ACTIONS: dict[str, type[_Timing | _Pairs]] = {"timing": _Timing, "pairs": _Pairs}


class EpochEnv(RunEnv[EpochEpisode]):
    """A Gymnasium environment in which an agent decides when to plan the links again.

    Every `step` seconds the agent keeps the plan (0), refreshes its beams (1) or re-optimises (2).

    With `actions="pairs"`, every step is an epoch at which the agent chooses each node's helper
    instead: 0 for none, and then the `helpers` by number. WMMSE designs the signals.

    The reward is the energy saved in the step, in joules: the local cost of the tasks that ended,
    less all that was spent. An episode's rewards add up to `local_j × (1 − energy_ratio)`. The
    observations hold what the nodes know, and docs/learning.md lists their values.

    Args:
        scenario: a Scenario, a file or a shipped name. Its interval and triggers are not used,
            but `control.horizon` still defaults to the interval.
        step: the time between decisions; by default `control.interval`.
        tables: keep the tables that the scenario logs, for `result()`.
        render_mode: None. Any other raises TypeError, on which trainers try again without it.
        actions: "timing" or "pairs".
        observe: a function of the view whose array replaces the built-in observation.
        objective: for pairs, whether the signals minimise "delay" or "energy".
        details: false leaves `info` empty, for trainers that store it in arrays.

    Example:
        >>> env = d2dsim.EpochEnv("quickstart", step="10 s")
        >>> observation, info = env.reset(seed=1)
        >>> observation, reward, done, _, info = env.step(2)
        >>> env.view.time, done
        (10.0, False)
    """

    def __init__(
        self,
        scenario: ScenarioSource = "quickstart",
        step: float | str | None = None,
        tables: bool = False,
        render_mode: None = None,
        *,
        actions: str = "timing",
        observe: Observe = None,
        objective: str = "delay",
        details: bool = True,
    ) -> None:
        scenario = as_scenario(scenario)
        control = scenario.control
        require_word("actions", actions, tuple(_ACTIONS))
        require_word("objective", objective, ("delay", "energy"))
        if observe is not None:
            require_function("observe", observe, "view")
        try:
            self._step = quantity("time")(control.interval if step is None else step)
        except InputError as error:
            raise InputError(f"step, which defaults to control.interval: {error}") from None
        if self._step <= control.latency:
            raise InputError(f"step must be longer than control.latency ({control.latency:g} s)")
        self._actions = _ACTIONS[actions](scenario, self._step, observe, objective)
        super().__init__(self._actions.scenario, tables, render_mode, details)
        self._sizes = scenario.network.nodes, len(self.helpers)
        self.action_space, size = self._actions.spaces(*self._sizes)
        self._declare_observations(size if observe is None else None)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Act, and run until the next decision. The last step's `info` holds the run's `summary`.

        With pairs, `info["pairs"]` lists the (sender, helper) links that were made.
        """
        episode = self._started(running=True)
        info = self._actions.act(episode, action)
        episode.next_step()
        self._actions.prepare(episode)
        observation = self._fitting(self._actions.observation(episode))
        return observation, episode.settle(), episode.finished, False, self._info(info)

    def action_masks(self) -> Mask:
        """Which actions are possible. With pairs, it has each node's choices in turn."""
        return self._actions.mask(self._started(), *self._sizes)

    @property
    def view(self) -> View:
        """What a policy would see at this step. Raises ResetNeeded before the first episode."""
        return self._started().view(known=True)

    def policy(self, act: Any, *, masked: bool = False) -> type[Policy]:
        """`agent_policy` with the arguments of this environment, which must choose pairs."""
        return self._actions.policy(act, masked)

    def _begin(self, scenario: Scenario) -> tuple[Observation | None, dict[str, Any]]:
        self._simulation = episode = EpochEpisode(scenario, self._step)
        self._actions.prepare(episode)
        if episode.finished:
            raise InputError(f"with seed {scenario.seed} no node is present at any epoch")
        return self._actions.observation(episode), {}
