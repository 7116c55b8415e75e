"""Who takes part in a contest: each controller's label, and the scenario keys that select it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from d2dsim.common.checks import brief, suggest
from d2dsim.common.registry import BASELINES, CONTROLLERS, FOR_GRAPHS
from d2dsim.common.usercode import load_code
from d2dsim.errors import InputError
from d2dsim.scenario import Scenario
from d2dsim.study.design import is_choice
from d2dsim.study.labels import NEVER, OPTIMIZER, POLICY, as_cell
from d2dsim.study.references import on_arrival
from d2dsim.study.settings import PRICE_KEYS, about

__all__ = ["MATCHING_ON_ARRIVAL", "Entrant", "baseline_names", "default_label", "entrants_of"]

#: In a contest, this names `matching-wmmse` with the keys that make it plan on arrival.
MATCHING_ON_ARRIVAL = "matching-on-arrival"
_BUILT_IN = (*CONTROLLERS, MATCHING_ON_ARRIVAL)


@dataclass(frozen=True)
class Entrant:
    """A controller. A `baseline` is left out where it cannot run; any other is then an error."""

    label: str
    changes: Mapping[str, Any]
    baseline: bool = False

    def repricing(self) -> list[str]:
        """The keys that it sets which define `cost_j`."""
        return [key for key in self.changes if key in PRICE_KEYS]

    def advantages(self) -> list[str]:
        """The keys that it sets which describe the network or its costs, and are no choice."""
        own = [key for key in self.changes if is_choice(key) or key.startswith(("log.", "limits."))]
        # Each cell has subchannels and a power budget of its own.
        return [key for key in self.changes if key not in own or key == "control.cell_size"]


def default_label(controller: Any) -> str:
    """A controller's name, without its file or module."""
    if isinstance(controller, Mapping):
        raise InputError('a controller with its own keys needs a label: {"Label": {...}}')
    return (
        controller.rpartition(":")[2] if isinstance(controller, str) else str(as_cell(controller))
    )


def baseline_names(
    baselines: bool | Iterable[str], base: Scenario, field: Iterable[str] = BASELINES
) -> list[str]:
    """All of the `field` that suit the scenario, none, or the built-in ones that are listed."""
    if isinstance(baselines, bool):
        return [name for name in field if baselines and (base.graphs or name not in FOR_GRAPHS)]
    if not isinstance(baselines, Iterable):
        raise InputError(
            f"baselines must be True, False or a list of names, not {brief(baselines)}"
        )
    names = [baselines] if isinstance(baselines, str) else list(baselines)
    for name in names:
        if name not in _BUILT_IN:
            hint = suggest(str(name), _BUILT_IN) or f"; there are {', '.join(_BUILT_IN)}"
            raise InputError(f"baselines: {brief(name)} is no built-in controller{hint}")
    return list(dict.fromkeys(names))


def entrants_of(base: Scenario, controllers: Any, baselines: Iterable[str]) -> list[Entrant]:
    """The user's controllers, and then the baselines. Raises InputError for a bad one."""
    entrants = []
    for label, controller in _labelled(controllers).items():
        if not (isinstance(label, str) and label.strip()) or label == NEVER:
            raise InputError(f'a label must be text, and not empty or "never": {brief(label)}')
        with about(f"the controller {label}"):
            entrants.append(Entrant(label, _changes(base, controller)))
    return entrants + [Entrant(name, _changes(base, name), True) for name in baselines]


def _labelled(controllers: Any) -> Mapping[Any, Any]:
    if isinstance(controllers, Mapping):
        return controllers
    if isinstance(controllers, str) or not isinstance(controllers, Iterable):
        controllers = [] if controllers is None else [controllers]
    labelled = {}
    for controller in controllers:
        if (label := default_label(controller)) in labelled:
            raise InputError(f"two controllers are called {label}; give them labels")
        labelled[label] = controller
    return labelled


def _changes(base: Scenario, controller: Any) -> dict[str, Any]:
    """The keys to set. The scenario's `control.params` stay only with the scenario's own policy."""
    changes = dict(controller) if isinstance(controller, Mapping) else {POLICY: controller}
    for key in changes:
        base.get(str(key))
        if key in ("seed", "name"):
            raise InputError(f"{key} cannot be set: every controller runs on the same seeds")
        if key == "log.warmup":
            raise InputError(
                "log.warmup cannot be set: every controller is judged over the same time, so set "
                "it in the scenario"
            )
    if changes.get(POLICY) == MATCHING_ON_ARRIVAL:
        return on_arrival(base) | changes | {POLICY: None}
    if POLICY not in changes and OPTIMIZER not in changes:
        return changes
    code = named = changes.setdefault(POLICY, None)
    if isinstance(named, str) and ":" in named:
        named = base.replace({POLICY: named}).control.policy  # with its file found
        code = load_code(named, "its code")
    if callable(code) and not isinstance(code, type):
        changes |= {POLICY: None, OPTIMIZER: named}
    is_own = named is not None and named == base.control.policy
    return changes if is_own else {"control.params": None} | changes
