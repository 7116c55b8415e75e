"""`EpochEnv`: a Gymnasium environment in which an agent holds the epochs.

Importing this module also registers `OffloadEnv` with Gymnasium.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from d2dsim.control import Policy, View
from d2dsim.engine.estimator import Estimator
from d2dsim.errors import InputError
from d2dsim.running.learning.arrays import CEILING, Mask, Observation, own_observation
from d2dsim.running.learning.base import RunEnv, gymnasium
from d2dsim.running.learning.offload import OffloadEnv
from d2dsim.running.learning.pairing import Pairer, observation_size
from d2dsim.running.learning.policy import agent_policy, require_function, require_word
from d2dsim.running.simulation import Simulation
from d2dsim.scenario import Scenario, ScenarioSource, as_scenario
from d2dsim.scenario.fields import quantity
from d2dsim.world.grid import Grid

__all__ = ["KEEP", "OPTIMIZE", "REFRESH", "EpochEnv", "OffloadEnv"]

KEEP, REFRESH, OPTIMIZE = range(3)
_ACTIONS = ("keep", "refresh", "optimize")
_NODE_FEATURES = 7
# A policy would obey these, and so would not repeat the episode.
_OTHER_TIMINGS = ("control.refresh_interval", "control.rate_trigger", "control.backlog_trigger")


class EpochEnv(RunEnv[Simulation]):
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
        observe: Callable[[View], Any] | None = None,
        objective: str = "delay",
    ) -> None:
        scenario = as_scenario(scenario)
        control, nodes = scenario.control, scenario.network.nodes
        require_word("actions", actions, ("timing", "pairs"))
        require_word("objective", objective, ("delay", "energy"))
        if observe is not None:
            require_function("observe", observe, "view")
        try:
            self._step = quantity("time")(control.interval if step is None else step)
        except InputError as error:
            raise InputError(f"step, which defaults to control.interval: {error}") from None
        if self._step <= control.latency:
            raise InputError(f"step must be longer than control.latency ({control.latency:g} s)")
        self._pairs, self._observe = actions == "pairs", observe
        self._settings: dict[str, Any] = {"step": self._step, "objective": objective}
        if self._pairs:
            if scenario.radio.link_rate is not None:
                raise InputError("pairs are planned on a channel, and radio.link_rate has none")
            for key in _OTHER_TIMINGS:
                if scenario.get(key) not in (None, math.inf):
                    raise InputError(
                        f"an agent chooses pairs once a step and no more; remove {key}"
                    )
            params = self._settings | ({} if observe is None else {"observe": observe})
            scenario = scenario.replace({"control.policy": Pairer, "control.params": params})
        elif objective != "delay":
            raise InputError('objective needs actions="pairs"')
        elif not control.entry.holds_epochs:
            raise InputError('control.optimizer is "local", which leaves nothing to decide')
        super().__init__(scenario, tables, render_mode)
        self._grid = Grid(self._step)
        self._steps, self._saved_j = 0, 0.0
        # With pairs, the view of the epoch that waits for the agent.
        self._epoch: View | None = None
        if self._pairs:
            self.action_space = gymnasium.spaces.MultiDiscrete([1 + len(self.helpers)] * nodes)
            size = observation_size(nodes, len(self.helpers))
        else:
            self.action_space = gymnasium.spaces.Discrete(len(_ACTIONS))
            size = 3 + _NODE_FEATURES * nodes
        self._declare_observations(size if observe is None else None)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Act, and run until the next decision. The last step's `info` holds the run's `summary`.

        With pairs, `info["pairs"]` lists the (sender, helper) links that were made.
        """
        simulation, info = self._started(running=True), dict[str, Any]()
        if not self._pairs:
            if not self.action_space.contains(action):
                raise InputError(f"the action must be 0, 1 or 2, not {action!r}")
            simulation.decide(_ACTIONS[int(action)])
        else:
            assert self._epoch is not None
            decision = cast(Pairer, simulation.policy).decision(action, self._epoch)
            simulation.close_epoch(decision)
            info["pairs"] = decision.plan.pairs
        self._advance(simulation)
        self._skip_empty_epochs(simulation)
        ledger = simulation.ledger
        spent_j = sum(node.meters().active_j for node in simulation.nodes)
        saved_j = ledger.ended_local_j - ledger.forgone_j - spent_j
        reward, self._saved_j = saved_j - self._saved_j, saved_j
        info["time_s"] = simulation.now
        if simulation.finished:
            info["summary"] = simulation.result(warn=False).summary
        return (
            self._fitting(self._observation(simulation)),
            reward,
            simulation.finished,
            False,
            info,
        )

    def action_masks(self) -> Mask:
        """Which actions are possible. With pairs, it has each node's choices in turn."""
        simulation = self._started()
        if not self._pairs:
            return np.ones(len(_ACTIONS), bool)
        if self._epoch is None:
            return np.tile(np.arange(1 + len(self.helpers)) == 0, len(simulation.nodes))
        return cast(Pairer, simulation.policy).mask(self._epoch)

    @property
    def view(self) -> View:
        """What a policy would see at this step. Raises ResetNeeded before the first episode."""
        return self._started().view()

    def policy(self, act: Any, *, masked: bool = False) -> type[Policy]:
        """`agent_policy` with the arguments of this environment, which must choose pairs."""
        if not self._pairs:
            raise InputError(
                'policy() needs actions="pairs": a Policy is asked only at epochs that it has paid '
                "for, so it cannot keep a plan for nothing"
            )
        return agent_policy(
            act, observe=self._observe, masked=masked, actions="pairs", **self._settings
        )

    def _begin(self, scenario: Scenario) -> tuple[Observation | None, dict[str, Any]]:
        self._simulation = simulation = Simulation(scenario, manual=True)
        self._steps, self._saved_j = 0, 0.0
        simulation.advance_to_decision(0.0)
        self._epoch = simulation.open_epoch() if self._pairs else None
        self._skip_empty_epochs(simulation)
        if simulation.finished:
            raise InputError(f"with seed {scenario.seed} no node is present at any epoch")
        return self._observation(simulation), {"time_s": simulation.now}

    def _advance(self, simulation: Simulation) -> None:
        self._steps, self._epoch = self._steps + 1, None
        next_time = self._grid.time(self._steps)
        if simulation.controller.is_needed() and next_time < simulation.world.time_limit:
            simulation.advance_to_decision(next_time)
            if self._pairs and not simulation.finished:
                self._epoch = simulation.open_epoch()
        else:
            simulation.controller.release_held()
            simulation.advance_to(math.inf)

    def _skip_empty_epochs(self, simulation: Simulation) -> None:
        """An epoch at which nobody is present is no step, since a policy would not be asked."""
        while self._pairs and self._epoch is None and not simulation.finished:
            self._advance(simulation)

    def _observation(self, simulation: Simulation) -> Observation | None:
        if self._pairs:
            pairer = cast(Pairer, simulation.policy)
            return None if self._epoch is None else pairer.observation(self._epoch)
        if self._observe is None:
            return self._features(simulation)
        return None if simulation.finished else own_observation(self._observe(simulation.view()))

    def _features(self, simulation: Simulation) -> Observation:
        def scaled(seconds: float) -> float:
            return math.log1p(max(seconds, 0.0) / self._step)

        now, controller, radio = simulation.now, simulation.controller, simulation.radio
        features = [now / simulation.world.duration]
        features += [scaled(now - controller.optimized_at), scaled(now - controller.refreshed_at)]
        for node in simulation.nodes:
            link, battery = node.link, node.meter.battery
            features += [
                scaled(sum(queue.bits for queue in node.waiting.queues) / node.cpu.rate),
                scaled(Estimator.backlog_s(node)),
                link is not None and link.open,
                link is not None and link.job is not None,
                1.0 if link is None else radio.share_of_planned_rate(link),
                node.present,
                1.0 if battery is None else battery.level / battery.capacity,
            ]
        return np.minimum(features, CEILING).astype(np.float32)


gymnasium.register("d2dsim/Epochs-v0", entry_point="d2dsim.running.environment:EpochEnv")
