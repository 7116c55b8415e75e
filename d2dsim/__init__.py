"""Discrete-event simulation of wireless device-to-device edge computing."""

from importlib import import_module
from typing import Any

from d2dsim.errors import InputError, ResultWarning
from d2dsim.version import __version__

# Names load on first use, so that `d2dsim --help` does not wait for Numba and pandas.
_HOMES = {
    "Scenario": "scenario",
    "Problem": "optimize",
    "Plan": "optimize",
    "PlanError": "optimize",
    "solve": "optimize",
    "allocate": "optimize",
    "lower_bound": "optimize",
    "make_channel": "world",
    "Run": "records",
    "TaskRecord": "records.tables",
    "long_run_bound": "control.floor",
    "Policy": "control",
    "View": "control",
    "Decision": "control",
    "Part": "control",
    "PolicyError": "control",
    "Simulation": "running",
    "simulate": "running",
    "Study": "study",
    "load": "study",
    "sweep": "study",
    "compare": "study",
    "tune": "study",
    "contest": "study",
    "check": "running.checking",
    "agent_policy": "learning.policy",
}
# These are not in __all__, since they need the `rl` extra.
_NEED_RL = {
    "EpochEnv": "learning.epochs",
    "OffloadEnv": "learning.offload",
    "offload_agents": "learning.agents",
}
_PACKAGES = (
    *("files", "scenario", "optimize", "world", "records"),
    *("control", "engine", "running", "study", "report"),
)

__all__ = ["InputError", "ResultWarning", "__version__"]
__all__.extend(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"d2dsim.{name}")
    if home := _HOMES.get(name) or _NEED_RL.get(name):
        # Kept, since a policy looks up `d2dsim.Part` for every task.
        globals()[name] = getattr(import_module(f"d2dsim.{home}"), name)
        return globals()[name]
    raise AttributeError(f"module 'd2dsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_PACKAGES])
