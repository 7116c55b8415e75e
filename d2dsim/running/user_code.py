"""Loading the code that a scenario names, afresh for each run."""

import copy
import inspect
import warnings
from collections.abc import Callable
from typing import Any

from d2dsim.common import registry
from d2dsim.common.checks import brief, suggest
from d2dsim.common.usercode import load_code, takes
from d2dsim.control import OptimizerPolicy, Policy
from d2dsim.control.kind import Kind, kind_of
from d2dsim.errors import InputError, UserCodeWarning
from d2dsim.optimize import load_optimizer
from d2dsim.optimize.solving import OPTIMIZERS, Optimizer
from d2dsim.scenario import Scenario

__all__ = [
    "check_code",
    "control_of",
    "kind_of_control",
    "optimizer_of",
    "own_copy",
    "policy_of",
    "setup_of",
    "takes_parameter",
]


def check_code(scenario: Scenario) -> Policy:
    """Load all of it, and return the policy. Raises InputError for what a run could not use."""
    load_optimizer(scenario.control.optimizer)
    policy = policy_of(scenario)
    setup_of(scenario)
    load_code(scenario.channel.model, "channel.model")
    return policy


def control_of(scenario: Scenario) -> tuple[Policy, str | Optimizer]:
    """A new policy and optimiser, for a run or for one of its cells."""
    return policy_of(scenario), optimizer_of(scenario)


def kind_of_control(scenario: Scenario, policy: Policy | None = None) -> Kind:
    """What the scenario's controller does. Give its `policy` if that has been made already.

    It runs no user's code, so a user's policy that is not given is taken to plan if it may.
    """
    named = scenario.control.policy
    if policy is None and (named is None or named in tuple(registry.POLICIES)):
        policy = policy_of(scenario)
    if policy is not None:
        return kind_of(scenario, policy)
    plans = getattr(named, "decide", None) is not Policy.decide
    return Kind(True, plans, plans or scenario.control.knowledge_mode != "live")


def optimizer_of(scenario: Scenario) -> str | Optimizer:
    """A built-in optimiser's name, or the user's own. Raises InputError if it cannot be loaded."""
    optimizer = scenario.control.optimizer
    if isinstance(optimizer, str) and optimizer in OPTIMIZERS:
        return optimizer
    return own_copy(load_optimizer(optimizer), "control.optimizer")


def takes_parameter(scenario: Scenario, name: str) -> bool:
    """Whether its policy has an argument that `control.params.NAME` would set."""
    try:
        inspect.signature(_policy_class(scenario)).bind_partial(**{name: None})
    except TypeError:
        return False
    return True


def _policy_class(scenario: Scenario) -> type[Policy]:
    named = scenario.control.policy
    if named is None:
        return OptimizerPolicy
    spec = registry.POLICIES.get(named, named) if isinstance(named, str) else named
    kind = load_code(spec, "control.policy")
    if not (isinstance(kind, type) and issubclass(kind, Policy)):
        raise InputError(
            f"control.policy must be a subclass of d2dsim.Policy, not {brief(kind)}; "
            "a function of (problem, rng) goes in control.optimizer"
        )
    return kind


def policy_of(scenario: Scenario) -> Policy:
    """A new policy. Raises InputError unless it is a Policy that takes `control.params`."""
    if scenario.control.policy is None:
        return OptimizerPolicy()
    kind = _policy_class(scenario)
    if (
        kind.decide is Policy.decide
        and kind.route is Policy.route
        and kind.schedule is Policy.schedule
    ):
        raise InputError(
            f"control.policy: {kind.__name__} needs a method decide(self, view) or "
            "route(self, task, view)"
        )
    params = own_copy(scenario.control.params or {}, "control.params")
    _check_params(kind, params)
    try:
        return kind(**params)
    except Exception as error:
        reason = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"the policy {kind.__name__} cannot be made: {reason}") from error


def setup_of(scenario: Scenario) -> Callable[..., Any] | None:
    """The scenario's `setup`, if any. Raises InputError unless it takes the simulation."""
    setup = load_code(scenario.setup, "setup")
    if setup is not None and not takes(setup, 1):
        raise InputError("setup must be a function of one argument, the Simulation")
    if inspect.isgeneratorfunction(setup):
        raise InputError(
            "setup is a generator, which would never run; start it from a plain function, "
            "with sim.env.process(...)"
        )
    return own_copy(setup, "setup")


def _check_params(kind: type[Policy], params: dict[str, Any]) -> None:
    signature = inspect.signature(kind)
    try:
        signature.bind(**params)
    except TypeError as error:
        known = list(signature.parameters)
        hint = "".join(suggest(name, known) for name in params if name not in known)
        raise InputError(
            f"control.params does not fit the policy {kind.__name__}, which takes "
            f"{', '.join(known) or 'nothing'}: {error}{hint}"
        ) from None


def own_copy(value: Any, key: str) -> Any:
    """Copy an object, so that it carries no state to the next run. A function stays itself."""
    try:
        return copy.deepcopy(value)
    except Exception as error:
        warnings.warn(
            f"{key} cannot be copied ({error}), so what it keeps from one run reaches the next; "
            "make such objects in a Policy's __init__",
            UserCodeWarning,
            stacklevel=2,
        )
        return value
