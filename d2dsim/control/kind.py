"""What kind of control a run has. Everything that depends on it asks here."""

from typing import NamedTuple

from d2dsim.control.policy import Policy
from d2dsim.scenario import Scenario

__all__ = ["Kind", "kind_of"]


class Kind(NamedTuple):
    """What a scenario's policy does."""

    #: Whether it is asked about each new task.
    routes: bool
    #: Whether it is asked for a decision at epochs.
    plans: bool
    #: Whether the run holds epochs, for that or only to bring the policy a new report.
    holds_epochs: bool


def kind_of(scenario: Scenario, policy: Policy) -> Kind:
    """The kind of `policy` in this scenario. It raises what `wants_epochs` raises."""
    control, own = scenario.control, type(policy)
    routes = own.route is not Policy.route or own.schedule is not Policy.schedule
    plans = bool(policy.wants_epochs(scenario)) and control.entry.offloads
    needs_reports = routes and policy.reads_state and control.knowledge_mode != "live"
    return Kind(routes, plans, plans or needs_reports)
