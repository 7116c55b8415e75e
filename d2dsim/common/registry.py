"""The built-in optimisers and policies by name, with all that other code must know of them.

It imports none of them, so that a scenario can be checked without loading Numba.
"""

from collections.abc import Callable
from dataclasses import dataclass

__all__ = [
    "BASELINES",
    "CONTROLLERS",
    "FOR_GRAPHS",
    "OPTIMIZERS",
    "PLANNING_POLICIES",
    "POLICIES",
    "POLICIES_WITHOUT_OPTIMIZER",
    "STATELESS",
    "OptimizerEntry",
    "entry_of",
]


@dataclass(frozen=True)
class OptimizerEntry:
    """What an optimiser takes and needs. The defaults are what is assumed of a user's own."""

    #: "module:function" of a built-in one.
    home: str = ""
    #: The arguments of `solve` that it takes.
    options: tuple[str, ...] = ()
    #: What its signals minimise, if that is known. "energy" needs a price on time.
    objective: str | None = None
    #: False if it never links any nodes, so that a run under it needs no epochs.
    offloads: bool = True
    #: Its time for (nodes, restarts), in passes over the channel.
    effort: Callable[[int, int], float] = lambda nodes, restarts: 1.5 * restarts


_METHODS = "d2dsim.optimize.methods"
OPTIMIZERS = {
    "greedy-wmmse": OptimizerEntry(f"{_METHODS}.greedy:greedy_wmmse", ("restarts",), "delay"),
    "nlip-wmmse": OptimizerEntry(
        f"{_METHODS}.alternation:nlip_wmmse",
        ("restarts", "work_limit"),
        "delay",
        effort=lambda nodes, restarts: (40 + nodes**2) * restarts,
    ),
    "matching-wmmse": OptimizerEntry(
        f"{_METHODS}.matching:matching_wmmse",
        ("work_limit",),
        "energy",
        effort=lambda nodes, restarts: 10,
    ),
    "random-wmmse": OptimizerEntry(
        f"{_METHODS}.baselines:random_wmmse",
        ("restarts",),
        "delay",
        effort=lambda nodes, restarts: 0.5 * restarts,
    ),
    "local": OptimizerEntry(f"{_METHODS}.baselines:local", offloads=False),
}
#: "module:class" in `control` of each policy that only places tasks.
BASELINES = {
    "local": "baselines:Local",
    "all-offload": "baselines:AllOffload",
    "random": "baselines:Random",
    "round-robin": "baselines:RoundRobin",
    "nearest": "baselines:Nearest",
    "shortest-queue": "baselines:ShortestQueue",
    "two-choices": "baselines:TwoChoices",
    "earliest-finish": "baselines:EarliestFinish",
    "least-cost": "baselines:LeastCost",
    "heft": "heft:Heft",
}
#: Those that join a contest only if it has task graphs.
FOR_GRAPHS = ("heft",)
#: Those that read no other node's state, and so never hold epochs.
STATELESS = ("local", "all-offload", "random", "round-robin")
#: "module:class" of each built-in policy.
POLICIES = {"queue-aware": "d2dsim.control.queue_aware:QueueAware"} | {
    name: f"d2dsim.control.{home}" for name, home in BASELINES.items()
}
#: Every name that `control.policy` takes. An optimiser's stands for the built-in rules over it.
CONTROLLERS = tuple(POLICIES | OPTIMIZERS)
#: The built-in policies that may plan links.
PLANNING_POLICIES = ("queue-aware",)
#: The built-in policies that never call `view.solve`.
POLICIES_WITHOUT_OPTIMIZER = ("queue-aware", *BASELINES)
_USERS_OWN = OptimizerEntry()


def entry_of(optimizer: object) -> OptimizerEntry:
    """The entry of a built-in optimiser's name, and for anything else that of a user's own."""
    return OPTIMIZERS.get(optimizer, _USERS_OWN) if isinstance(optimizer, str) else _USERS_OWN
