"""What the Gymnasium environments share: an episode is one run of a scenario."""

from typing import Any, Generic, TypeVar

import numpy as np

from d2dsim.errors import InputError
from d2dsim.learning.arrays import CEILING, Observation
from d2dsim.records import Run
from d2dsim.running.simulation import Simulation
from d2dsim.scenario import Scenario
from d2dsim.scenario.sections import NO_TABLES
from d2dsim.world.nodes import node_values

try:
    import gymnasium
except ImportError as error:
    raise ImportError("the environment needs Gymnasium: install d2dsim's `rl` extra") from error

import d2dsim.running.environment  # noqa: F401  # registers the names for `gymnasium.make`

__all__ = ["RunEnv", "gymnasium"]

Kind = TypeVar("Kind", bound=Simulation)


class RunEnv(gymnasium.Env[Observation, Any], Generic[Kind]):
    """Seeds the episodes, and keeps their observations to one shape. A subclass has `_begin`."""

    def __init__(self, scenario: Scenario, tables: bool, render_mode: None, details: bool) -> None:
        if render_mode is not None:
            raise TypeError(
                f"{type(self).__name__} draws nothing: render_mode must be None, "
                f"not {render_mode!r}"
            )
        self._scenario = scenario if tables else scenario.replace(NO_TABLES)
        self._simulation: Kind | None = None
        self._details = details
        #: The numbers of the nodes that compute for others. Action i + 1 stands for `helpers[i]`.
        self.helpers: list[int] = np.flatnonzero(node_values(scenario, "network.helper")).tolist()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin the run that `simulate` does with this `seed`.

        Without one, the seed is drawn: from the last that was given, or else from the system's
        entropy. `info` has it.
        """
        super().reset(seed=seed)
        seed = int(self.np_random.integers(2**31)) if seed is None else seed
        observation, info = self._begin(self._scenario.replace({"seed": seed}))
        return self._fitting(observation), self._info(info | {"seed": seed})

    def result(self) -> Run:
        """The results of the episode that has just ended."""
        if self._simulation is None or not self._simulation.finished:
            raise InputError("result() is for an episode that has ended")
        return self._simulation.result()

    def _begin(self, scenario: Scenario) -> tuple[Observation | None, dict[str, Any]]:
        """Set `_simulation`, run it to the first decision, and return the observation and info."""
        raise NotImplementedError

    def _info(self, entries: dict[str, Any]) -> dict[str, Any]:
        """Add the time and, at the end, the summary. Without `details`, keep only the mask."""
        if not self._details:
            return {key: value for key, value in entries.items() if key == "action_mask"}
        episode = self._started()
        last = {"summary": episode.result(warn=False).summary} if episode.finished else {}
        return entries | {"time_s": float(episode.now)} | last

    def _declare_observations(self, size: int | None) -> None:
        """With no `size`, the shape is that of the user's first observation."""
        if size is not None:
            self.observation_space = gymnasium.spaces.Box(0.0, CEILING, (size,), np.float32)
            return
        first, self._simulation = self._begin(self._scenario)[0], None
        assert first is not None
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, first.shape, np.float32)

    def _fitting(self, observation: Observation | None) -> Observation:
        """Where there is nothing to decide, as after the last step, an observation is all zeros."""
        shape = self.observation_space.shape
        assert shape is not None
        if observation is None:
            return np.zeros(shape, np.float32)
        if observation.shape != shape:
            raise InputError(
                f"observe must always return the same shape, but it gave {shape} at first and "
                f"{observation.shape} now"
            )
        return observation

    def _started(self, *, running: bool = False) -> Kind:
        if self._simulation is None or (running and self._simulation.finished):
            raise gymnasium.error.ResetNeeded("call reset() to begin an episode")
        return self._simulation
