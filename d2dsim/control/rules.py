"""The rules that a policy's answers must keep. Each check raises PlanError, naming the rule."""

import math
import re
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from d2dsim.common.checks import brief, is_number, suggest
from d2dsim.control.policy import Decision, Part
from d2dsim.optimize import Plan, PlanError, Problem, check_plan
from d2dsim.optimize.arguments import as_array
from d2dsim.optimize.pricing import bill
from d2dsim.records.tables import TaskRecord
from d2dsim.scenario import Scenario
from d2dsim.scenario.sections import NetworkKeys
from d2dsim.world.arrays import Floats

__all__ = ["Choice", "PlacementRules", "checked_decision", "needs_problem"]

_WORDS = ("send", "compute", "hold", "drop")
# Shares in single precision, as agents give them, add up to 1 only this closely.
_SHARE_ROUNDING = 1e-6
_SURROGATE = re.compile("[\ud800-\udfff]")
#: A checked answer for one task: its node, its parts, one of the words, or None for the built-in
#: rules.
Choice = int | tuple[Part, ...] | str | None


def needs_problem(answer: Any, has_channel: bool) -> bool:
    """Whether an answer to an epoch has a plan to check. Placing tasks alone needs no channel."""
    plan = answer.plan if isinstance(answer, Decision) else answer
    if isinstance(plan, Plan) and len(plan.tx) and not has_channel:
        raise PlanError("its plan has links, but under radio.link_rate there is no channel")
    only_places = isinstance(answer, Decision) and answer.place is not None
    return has_channel and not (only_places and isinstance(plan, Plan) and not len(plan.tx))


def checked_decision(
    problem: Problem | None, nodes: int, answer: Any, shortest_s: float, network: NetworkKeys
) -> Decision:
    """`answer` with its plan priced, and sharing nothing that the policy could still change."""
    decision = Decision(answer) if isinstance(answer, Plan) else answer
    if not isinstance(decision, Decision):
        raise PlanError(f"expected a d2dsim.Plan or a d2dsim.Decision, not {brief(answer)}")
    plan = decision.plan
    if problem is not None:
        check_plan(problem, plan, any_pair=True)
        plan = bill(problem, plan)
    elif not isinstance(plan, Plan):
        raise PlanError(f"plan must be a d2dsim.Plan, not {brief(plan)}")
    if not isinstance(decision.place, Mapping | None):
        raise PlanError(f"place must map task numbers to placements, not {brief(decision.place)}")
    return Decision(
        plan,
        _hold(decision.hold, nodes),
        _close(decision.close, plan),
        _next_epoch(decision.next_epoch, shortest_s),
        _limits("abort_at_saving", decision.abort_at_saving, len(plan.tx)),
        _limits("abort_at_planned", decision.abort_at_planned, len(plan.tx)),
        _speed(decision.speed, nodes, network),
        decision.place,
    )


class PlacementRules:
    """Checks an answer for one task, as far as that does not depend on the instant."""

    def __init__(self, scenario: Scenario, power_cap: Floats | None) -> None:
        self._network, self._divisible = scenario.network, scenario.workload.divisible
        self._power_budget, self._power_cap = scenario.radio.power_budget, power_cap
        self._fixed_rate = scenario.radio.link_rate is not None

    def checked(self, answer: Any, nodes: int, origin: int) -> Choice:
        """`answer` in its plain form, for a task of node `origin` and a view of so many `nodes`."""
        if type(answer) is int and 0 <= answer < nodes:
            return answer
        if isinstance(answer, int | np.integer):
            return _row("the node", answer, nodes)
        if answer is None or (isinstance(answer, str) and answer in _WORDS):
            return answer
        given = [answer] if isinstance(answer, Part) else answer
        if not (isinstance(given, list | tuple) and all(isinstance(p, Part) for p in given)):
            raise PlanError(
                'route must return a node, a d2dsim.Part or a list of them, "send", "compute", '
                f'"hold", "drop" or None, not {brief(answer)}'
            )
        parts = [self._checked_part(part, nodes, origin) for part in given]
        parts = [part for part in parts if part.share > 1e-9]
        total = sum([part.share for part in parts])
        if total > 1 + _SHARE_ROUNDING:
            raise PlanError(f"its shares add up to {total:.7g}, which is more than 1")
        is_whole = total >= 1 - _SHARE_ROUNDING
        if not self._divisible and (len(parts) > 1 or not is_whole):
            raise PlanError("splitting a task needs workload.divisible = true")
        return tuple(p._replace(share=p.share / total) if is_whole else p for p in parts)

    def checked_schedule(self, answer: Any, nodes: int, task: TaskRecord) -> dict[int, Part]:
        """The `Part` of each stage that an answer of `Policy.schedule` places, by its index."""
        if not isinstance(answer, Mapping | None):
            raise PlanError(f"expected a dictionary of stages and their nodes, not {brief(answer)}")
        graph, parts = task.graph, {}
        for name, place in (answer or {}).items():
            if name not in graph.index:
                hint = suggest(name, graph.index) if isinstance(name, str) else ""
                raise PlanError(f"its graph has no stage {brief(name)}{hint}")
            part = place if isinstance(place, Part) else Part(place)
            part = parts[graph.index[name]] = self._checked_part(part, nodes, task.origin)
            if part.share != 1:
                raise PlanError(f'the stage "{name}" cannot be split')
            if graph.stages[graph.index[name]].pinned and part.node != task.origin:
                raise PlanError(f'the stage "{name}" is pinned to node {task.origin}')
        return parts

    def _checked_part(self, part: Part, nodes: int, origin: int) -> Part:
        if not (is_number(part.share) and 0 <= part.share <= sys.float_info.max):
            raise PlanError(f"share must be a number from 0 to 1, not {brief(part.share)}")
        if not isinstance(part.reason, str | None):
            raise PlanError(f"reason must be text, not {brief(part.reason)}")
        if part.reason and not part.reason.isascii() and _SURROGATE.search(part.reason):
            raise PlanError(f"reason must be text that can be stored, not {part.reason!a}")
        return Part(
            _row("the node", part.node, nodes),
            float(part.share),
            None if part.speed is None else self._checked_speed(part.speed),
            None if part.power is None else self._checked_power(part.power, origin),
            None if part.via is None else _row("via", part.via, nodes),
            part.reason,
            None if part.priority is None else self._checked_priority(part.priority),
        )

    def _checked_priority(self, priority: Any) -> float:
        if self._network.queue_order != "priority":
            raise PlanError('priority needs network.queue_order = "priority"')
        if (
            not (is_number(priority) and abs(priority) <= sys.float_info.max)
            and priority != math.inf
        ):
            raise PlanError(f"priority must be a number, not {brief(priority)}")
        return float(priority)

    def _checked_speed(self, speed: Any) -> float | None:
        network = self._network
        if network.cpu_speed != "scaled":
            if is_number(speed) and speed == 1:
                return None
            raise PlanError('speed needs network.cpu_speed = "scaled"')
        if network.cpu_sharing == "shared":
            raise PlanError('a part can have no speed of its own under cpu_sharing = "shared"')
        least = network.cpu_min_speed
        if not (is_number(speed) and least * (1 - 1e-9) <= speed <= 1 + 1e-9):
            raise PlanError(
                f"speed must be from network.cpu_min_speed ({least:g}) to 1, not {brief(speed)}"
            )
        return float(speed)

    def _checked_power(self, power: Any, origin: int) -> float:
        if self._fixed_rate:
            raise PlanError("power cannot be chosen, since radio.link_rate does not depend on it")
        cap = math.inf if self._power_cap is None else self._power_cap.item(origin)
        most = min(cap, self._power_budget)
        if not (is_number(power) and 0 < power <= most * (1 + 1e-9)):
            key = "radio.power_cap" if cap < self._power_budget else "radio.power_budget"
            raise PlanError(
                f"power must be above 0 and at most {key} ({most:g} W), not {brief(power)}"
            )
        return float(power)


def _row(name: str, node: Any, nodes: int) -> int:
    if isinstance(node, bool) or not (isinstance(node, int | np.integer) and 0 <= node < nodes):
        raise PlanError(f"{name} must be a whole number from 0 to {nodes - 1}, not {brief(node)}")
    return int(node)


def _hold(hold: Any, nodes: int) -> Any:
    if hold is None:
        return None
    mask = as_array("hold", hold, np.bool_, error=PlanError)
    if mask.shape != (nodes,):
        raise PlanError(f"hold must be a mask of shape ({nodes},), not {mask.shape}")
    return mask


def _speed(speed: Any, nodes: int, network: NetworkKeys) -> Any:
    if speed is None:
        return None
    if network.cpu_speed != "scaled":
        raise PlanError('speed needs network.cpu_speed = "scaled"')
    shares, least = as_array("speed", speed, np.float64, error=PlanError), network.cpu_min_speed
    if shares.shape not in ((), (nodes,)) or ((shares < least) | (shares > 1)).any():
        raise PlanError(
            f"speed must be one share or {nodes}, each NaN or from network.cpu_min_speed "
            f"({least:g}) to 1, not {brief(speed)}"
        )
    return shares


def _close(close: Any, plan: Plan) -> set[tuple[int, int]]:
    try:
        pairs = {(tx, rx) for tx, rx in (() if close is None else close)}
    except (TypeError, ValueError):
        raise PlanError(f"close must be a list of (tx, rx) pairs, not {brief(close)}") from None
    for tx, rx in pairs.difference(plan.pairs):
        raise PlanError(f"close names {tx}→{rx}, which is not a link of the plan")
    return pairs


def _next_epoch(seconds: Any, shortest_s: float) -> float | None:
    if seconds is None:
        return None
    if not (is_number(seconds) and shortest_s < seconds):
        raise PlanError(
            f"next_epoch must be a number of seconds from now, above {shortest_s:.3g} "
            f"(control.latency, or a billionth of the run), not {brief(seconds)}"
        )
    return float(seconds) if seconds <= sys.float_info.max else math.inf


def _limits(name: str, given: Any, links: int) -> float | list[float]:
    if type(given) is float and given > 0:
        return given
    if (
        type(given) is list
        and len(given) == links
        and all(type(x) is float and x > 0 for x in given)
    ):
        return given.copy()
    limits = as_array(name, given, np.float64, error=PlanError)
    if limits.shape not in ((), (links,)) or not (limits > 0).all():
        raise PlanError(f"{name} must be above 0, one number or one a link, not {brief(given)}")
    return limits.tolist()
