"""`agent_policy`, which turns a trained agent into a policy."""

from collections.abc import Callable, Mapping
from typing import Any

from d2dsim.common.checks import brief
from d2dsim.common.usercode import takes
from d2dsim.control import Policy
from d2dsim.errors import InputError
from d2dsim.learning.pairing import Pairer
from d2dsim.learning.placing import Placer, PlacerWithEpochs
from d2dsim.running.user_code import own_copy
from d2dsim.scenario.fields import quantity

__all__ = ["agent_policy", "require_function", "require_word"]


def agent_policy(
    act: Callable[..., Any] | Mapping[str, Callable[..., Any]],
    *,
    observe: Callable[..., Any] | None = None,
    masked: bool = False,
    epochs: bool = False,
    actions: str | None = None,
    step: float | str | None = None,
    objective: str = "delay",
) -> type[Policy]:
    """Turn a trained agent into a `Policy` class, for use in any run, study or contest.

    The policy gives the same run as the agent would give in its environment.

    Pass the arguments that the environment had, or call its `policy(act)`, which does so.

    Args:
        act: a function from an observation to an action. For `offload_agents` it may also be a
            dictionary of such functions by the agents' names.
        observe: the environment's own observation function, if it had one.
        masked: call `act(observation, mask)` instead.
        epochs: as for `OffloadEnv`.
        actions: "pairs" for an agent of `EpochEnv(actions="pairs")`.
        step: for pairs, the time between epochs; by default `control.interval`.
        objective: for pairs, as for `EpochEnv`.

    Example:
        >>> stay = d2dsim.agent_policy(lambda observation: 0)
        >>> keys = {"control.policy": stay, "duration": "1 s"}
        >>> d2dsim.simulate(d2dsim.Scenario.load("many-servers", keys)).summary["tasks_offloaded"]
        0
    """
    require_word("actions", actions, (None, "destination", "shares", "pairs"))
    require_word("objective", objective, ("delay", "energy"))
    pairs = actions == "pairs"
    for function in act.values() if isinstance(act, Mapping) and not pairs else [act]:
        require_function("act", function, "observation", *["mask"] * bool(masked))
    if observe is not None:
        require_function("observe", observe, *["task"] * (not pairs), "view")
    settings: dict[str, Any] = {"act": act, "observe": observe, "masked": masked}
    base: Any = Pairer if pairs else PlacerWithEpochs if epochs else Placer
    if pairs:
        settings |= {"step": None if step is None else quantity("time")(step)}
        settings |= {"objective": objective}
    elif step is not None or objective != "delay":
        raise InputError('agent_policy: step and objective need actions="pairs"')

    def __init__(self: Policy) -> None:
        base.__init__(self, **own_copy(settings, "the agent"))

    # The class counts as the user's, so that a study's fingerprint follows `act`.
    return type("Agent", (base,), {"__init__": __init__, "__module__": "__main__"})


def require_function(name: str, function: Any, *arguments: str) -> None:
    """Raise InputError unless `function` can be called with these arguments."""
    if not (callable(function) and takes(function, len(arguments))):
        raise InputError(
            f"{name} must be a function of ({', '.join(arguments)}), not {brief(function)}"
        )


def require_word(name: str, word: Any, known: tuple[str | None, ...]) -> None:
    """Raise InputError unless `word` is one of those that are `known`."""
    if word not in known:
        words = " or ".join(f'"{each}"' for each in known if each)
        raise InputError(f"{name} must be {words}, not {brief(word)}")
