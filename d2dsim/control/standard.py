"""The built-in rules for an epoch, as a policy over the scenario's optimiser."""

import math

from d2dsim.control.policy import Decision, Policy
from d2dsim.control.state.direct import least_snr_of
from d2dsim.control.view import View
from d2dsim.optimize import Plan

__all__ = ["OptimizerPolicy"]


class OptimizerPolicy(Policy):
    """The default policy, which asks `control.optimizer` for a plan at every epoch.

    A scenario with no `control.policy` runs it. Subclass it to change only a part of its rules.

    Example:
        >>> class KeepSmall(d2dsim.control.OptimizerPolicy):
        ...     def route(self, task, view):
        ...         return "compute" if task.bits < 5e6 else None
        >>> run = d2dsim.simulate(d2dsim.Scenario.load("quickstart", {"control.policy": KeepSmall}))
        >>> set(run.tasks.query("bits < 5e6")["outcome"])
        {'local'}
    """

    links_only_to_save = True

    def decide(self, view: View) -> Decision:
        """Take the optimiser's plan, and close the links that should not go on."""
        plan = view.solve()
        return Decision(plan, close=_links_to_close(view) | _too_slow(view, plan))


def _links_to_close(view: View) -> set[tuple[int, int]]:
    """The pinned links whose senders, if nothing were pinned, would have no link.

    A sender with more to send would otherwise keep its link pinned for ever.
    """
    lasting = {(tx, rx) for tx, rx in view.problem.pinned if view.waiting_bits[tx] > 0}
    if not lasting:
        return lasting
    helper = dict(view.solve(view.problem.replace(pinned=())).pairs)
    # Closing a link for a better helper's sake would send its whole queue to the sender's CPU.
    return {(tx, rx) for tx, rx in lasting if tx not in helper}


def _too_slow(view: View, plan: Plan) -> set[tuple[int, int]]:
    """The coded links that are planned with so little power that they would deliver nothing."""
    if not (least_snr := least_snr_of(view.scenario.radio)):
        return set()
    least_rate = view.bandwidth_hz * math.log2(1 + least_snr)
    return {pair for pair, rate in zip(plan.pairs, plan.rate, strict=True) if rate < least_rate}
