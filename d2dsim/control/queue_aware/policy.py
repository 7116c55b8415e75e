"""The built-in name, which chooses between two policies: `LinkPlanner` and `TaskPlacer`."""

import math

from d2dsim.common.units import parse_quantity
from d2dsim.control.policy import Decision, Placement, Policy
from d2dsim.control.queue_aware.links import LinkPlanner
from d2dsim.control.queue_aware.tasks import TaskPlacer
from d2dsim.control.view import View
from d2dsim.errors import InputError
from d2dsim.optimize import Plan
from d2dsim.records.tables import TaskRecord
from d2dsim.scenario import Scenario
from d2dsim.scenario.classes import task_keys
from d2dsim.scenario.distributions import Spread, most_of, values_in

__all__ = ["QueueAware"]

# By default, a wait as long as so many average tasks take costs as much as one's energy.
_PATIENCE_IN_TASKS = 16


class QueueAware(Policy):
    """The built-in policy "queue-aware", which trades delay for energy.

    It counts the delay that a task brings to those behind it, as well as the task's own. Give its
    arguments in `control.params`.

    Args:
        patience: the wait, or the CPU backlog, that costs as much as a typical task's energy.
            More saves energy and adds delay. By default it is the time that an average CPU takes
            for 16 average tasks, but over direct links `control.delay_price` comes first.
        links: "planned" plans links at epochs, and holds tasks for good ones. "direct" places each
            task as it arrives, and holds no epochs. "auto" chooses from the scenario.

    Raises InputError unless `patience` is a time above zero and `links` is one of those words.

    Example:
        >>> keys = {"control.policy": "queue-aware", "control.params.patience": "30 s"}
        >>> d2dsim.simulate(d2dsim.Scenario.load("quickstart", keys)).finished
        True
    """

    def __init__(self, patience: float | str | None = None, links: str = "auto") -> None:
        self._patience = None if patience is None else parse_quantity(patience, "time")
        if self._patience is not None and self._patience <= 0:
            raise InputError(f"patience must be above zero, not {patience}")
        if links not in ("auto", "planned", "direct"):
            raise InputError(f'links must be "auto", "planned" or "direct", not {links!r}')
        self._links = links
        self._chosen: Policy | None = None

    def wants_epochs(self, scenario: Scenario) -> bool:
        """Only planned links need them. Raises InputError if those have no channel."""
        if self._links == "planned" and scenario.radio.link_rate is not None:
            raise InputError('links = "planned" needs a channel, and radio.link_rate has none')
        if self._links == "auto":
            return not _suits_direct_links(scenario)
        return self._links == "planned"

    def decide(self, view: View) -> Plan | Decision:
        """Choose the planned links, and the nodes that hold their tasks."""
        return self._policy(view).decide(view)

    def route(self, task: TaskRecord, view: View) -> Placement:
        """Choose for a task that has just arrived."""
        return self._policy(view).route(task, view)

    def _policy(self, view: View) -> Policy:
        if self._chosen is None:
            patience = self._patience, _PATIENCE_IN_TASKS
            plans = self.wants_epochs(view.scenario)
            self._chosen = LinkPlanner(*patience) if plans else TaskPlacer(view.scenario, *patience)
        return self._chosen


def _suits_direct_links(scenario: Scenario) -> bool:
    """Whether planned links cannot reach every helper, or are likely to be the worse way.

    They pay for listening, leave results to direct links anyway, and cannot split a task. Their
    strength is to choose powers and wait for good channels, which gains little if a transfer's
    time costs more than what it radiates.
    """
    radio, workload = scenario.radio, scenario.workload
    if radio.link_rate is not None or scenario.wires:
        return True
    ratios = [_most(keys.result_ratio) for keys in task_keys(scenario).values()]
    results = workload.result_column or any(ratios)
    if not (radio.listen_power or results or workload.divisible):
        return False
    usual_w = min(radio.power_budget / radio.subchannels, _most(radio.power_cap))
    radiated_w = usual_w if radio.direct_power is None else _most(radio.direct_power)
    return radio.circuit_power + scenario.control.delay_price >= radiated_w


def _most(spread: Spread | None) -> float:
    return math.inf if spread is None else max(map(most_of, values_in(spread)))
