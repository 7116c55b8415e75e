"""`offload_agents`: a PettingZoo environment with an agent for each device."""

from collections import defaultdict
from copy import deepcopy
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from d2dsim.control import Policy
from d2dsim.learning.arrays import Observation
from d2dsim.learning.base import gymnasium
from d2dsim.learning.episodes import Credit
from d2dsim.learning.offload import OffloadEnv
from d2dsim.learning.placing import agent_name
from d2dsim.records import Run
from d2dsim.running.limits import affordable_world
from d2dsim.scenario import Scenario
from d2dsim.scenario.distributions import for_node
from d2dsim.scenario.scenario import ScenarioSource, as_scenario

try:
    import pettingzoo
except ImportError as error:
    raise ImportError("offload_agents needs PettingZoo: install d2dsim's `rl` extra") from error

__all__ = ["OffloadAgents", "offload_agents"]


def offload_agents(
    scenario: ScenarioSource = "many-servers", reward: str = "estimate", **options: Any
) -> "OffloadAgents":
    """Make a turn-based PettingZoo environment in which each device places its own tasks.

    The arguments, observations and actions are those of `OffloadEnv`. An agent is rewarded for its
    own tasks, and under "outcome" also pays an equal share of epochs and listening.

    Example:
        >>> agents = d2dsim.offload_agents("many-servers")
        >>> agents.possible_agents[:2]
        ['device_0', 'device_1']
    """
    return OffloadAgents(scenario, reward, **options)


class OffloadAgents(pettingzoo.AECEnv):
    """It is the turn of the agent whose task has just arrived. All end together, with the run."""

    metadata: ClassVar = {
        "name": "d2dsim_offload_v0",
        "render_modes": [],
        "is_parallelizable": False,
    }
    render_mode = None

    def __init__(
        self, scenario: ScenarioSource, reward: str, details: bool = True, **options: Any
    ) -> None:
        scenario = as_scenario(scenario)
        #: The same run as one agent's environment, which has the `task`, `view` and `helpers`.
        self.single = single = OffloadEnv(scenario, reward, **options)
        self.possible_agents = [agent_name(node) for node in _devices(scenario)]
        self.agents: list[str] = []
        self._details = details
        self._unreported: dict[str, list[Credit]] = defaultdict(list)
        self.observation_spaces = dict.fromkeys(self.possible_agents, single.observation_space)
        # A space has a generator of its own, which no two agents should share.
        self.action_spaces = {name: deepcopy(single.action_space) for name in self.possible_agents}

    def observation_space(self, agent: str) -> gymnasium.Space[Observation]:
        """The same for every agent."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gymnasium.Space[Any]:
        """The same for every agent."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Begin the run with this `seed`, as `OffloadEnv.reset` does."""
        observation, info = self.single.reset(seed=seed)
        self.agents = self.possible_agents.copy()
        self.rewards = dict.fromkeys(self.agents, 0.0)
        self._cumulative_rewards = self.rewards.copy()
        self.terminations = dict.fromkeys(self.agents, False)
        self.truncations = self.terminations.copy()
        self._unreported.clear()
        self._give_turn(observation, info)

    def observe(self, agent: str) -> Observation:
        """The observation for the agent's new task, or zeros if it has none to place."""
        has_task = agent == self.agent_selection
        return self._observation.copy() if has_task else np.zeros_like(self._observation)

    def step(self, action: Any) -> None:
        """Place the task of the agent whose turn it is."""
        if not self.agents:
            raise gymnasium.error.ResetNeeded("call reset() to begin an episode")
        actor = self.agent_selection
        if self.terminations[actor]:
            self._was_dead_step(action)
            return
        observation, own, shared, done, info = self.single.step_by_node(action)
        self.rewards = dict.fromkeys(self.agents, shared / len(self.agents))
        for node, reward in own.items():
            self.rewards[agent_name(node)] += reward
        self._cumulative_rewards[actor] = 0.0
        self._accumulate_rewards()
        for credit in info["ended"]:
            self._unreported[agent_name(credit.origin)].append(credit)
        self.terminations = dict.fromkeys(self.agents, done)
        self._give_turn(observation, info)

    def render(self) -> None:
        """It draws nothing."""

    def close(self) -> None:
        """It holds nothing that needs closing."""

    def result(self) -> Run:
        """The results of the episode that has just ended."""
        return self.single.result()

    def policy(self, act: Any, *, masked: bool = False) -> type[Policy]:
        """`agent_policy` with this environment's arguments. `act` may be one for each agent."""
        return self.single.policy(act, masked=masked)

    def _give_turn(self, observation: Observation, info: dict[str, Any]) -> None:
        """Select the next task's agent, and give every agent a new `info`.

        Credits are shown only on their agent's turn, or at the end. So each is seen once, whether
        a trainer reads `last()` or all the `infos` after every step.
        """
        done, self._observation = "summary" in info, observation
        if not done:
            self.agent_selection = agent_name(info["origin"])
        shared: dict[str, Any] = {"step": info.get("step", -1) + 1, "ended": []}
        shared.update((key, info[key]) for key in ("time_s", "seed", "summary") if key in info)
        only_origin = np.zeros_like(info["action_mask"])
        only_origin[0] = 1
        idle, in_turn = (self._info(mask, shared) for mask in (only_origin, info["action_mask"]))
        self.infos = {name: idle.copy() for name in self.agents}
        for name in self.agents if done else [self.agent_selection]:
            self.infos[name] |= in_turn
            ended = self._unreported.pop(name, [])
            if self._details:
                self.infos[name]["ended"] = ended

    def _info(self, mask: NDArray[np.int8], details: dict[str, Any]) -> dict[str, Any]:
        # PettingZoo samples with an "action_mask", which a space of shares does not take.
        if isinstance(self.single.action_space, gymnasium.spaces.Discrete):
            return {"action_mask": mask} | (details if self._details else {})
        return {"mask": mask} | details if self._details else {}


def _devices(scenario: Scenario) -> list[int]:
    """The nodes that could have a task under any seed."""
    workload = affordable_world(scenario).workload
    possible = {
        node
        for task_class in (load.task_class for load in workload.loads)
        for node in task_class.nodes.tolist()
        if all(
            s is None or for_node(s, node) != 0
            for s in (task_class.keys.rate, task_class.keys.load)
        )
    }
    nodes = range(scenario.network.nodes)
    return [n for n in nodes if scenario.setup or workload.node_bits[n] > 0 or n in possible]
