"""The built-in name, which chooses between `LinkPlanner` and `TaskPlacer` or `GraphPlacer`."""

from collections.abc import Mapping

from d2dsim.common.units import parse_quantity
from d2dsim.control.policy import Decision, Part, Placement, Policy
from d2dsim.control.queue_aware.choosing import planning_pays
from d2dsim.control.queue_aware.graphs import GraphPlacer
from d2dsim.control.queue_aware.links import LinkPlanner
from d2dsim.control.queue_aware.tasks import TaskPlacer
from d2dsim.control.view import View
from d2dsim.errors import InputError
from d2dsim.optimize import Plan
from d2dsim.records.tables import TaskRecord
from d2dsim.scenario import Scenario

__all__ = ["QueueAware"]


class QueueAware(Policy):
    """The built-in policy "queue-aware", which trades delay for energy.

    It counts the delay that a task brings to those behind it, as well as the task's own. Give its
    arguments in `control.params`.

    Args:
        patience: the wait, or the CPU backlog, that costs as much as a typical task's energy.
            More saves energy and adds delay. Without it the policy minds `control.delay_price` or,
            if that is 0, takes the time that an average CPU needs for 16 average tasks.
        links: "planned" plans links at epochs, and holds tasks for good ones. "direct" places each
            task as it arrives. "auto" plans only if beams outlast the interval, and either the air
            is full or choosing powers saves more than waiting for epochs costs.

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
            return planning_pays(scenario, self._patience)
        return self._links == "planned"

    def decide(self, view: View) -> Plan | Decision:
        """Choose the planned links, and the nodes that hold their tasks."""
        return self._policy(view).decide(view)

    def route(self, task: TaskRecord, view: View) -> Placement:
        """Choose for a task that has just arrived."""
        return self._policy(view).route(task, view)

    def schedule(self, task: TaskRecord, view: View) -> Mapping[str, int | Part] | None:
        """Place a graph's stages. Over planned links, the task goes whole."""
        return self._policy(view).schedule(task, view)

    def _policy(self, view: View) -> Policy:
        if self._chosen is None:
            scenario, patience = view.scenario, self._patience
            plans = self.wants_epochs(scenario)
            placer = GraphPlacer if scenario.graphs else TaskPlacer
            self._chosen = LinkPlanner(patience) if plans else placer(scenario, patience)
        return self._chosen
