"""Holding an epoch: pay for it, decide, install the links, route again, and report it."""

import math
from dataclasses import replace

import numpy as np

from d2dsim.control import Decision
from d2dsim.control.savings import prices_of_time
from d2dsim.control.state.problem import scaled_cpus
from d2dsim.control.state.report import Report
from d2dsim.engine.cells.commons import Commons
from d2dsim.engine.cells.roster import Roster
from d2dsim.engine.devices.node import Node
from d2dsim.engine.devices.waiting import FOR_EPOCH
from d2dsim.engine.epochs.costs import epoch_cost, refresh_cost
from d2dsim.engine.epochs.planner import Planner, Verdict
from d2dsim.engine.links.building import planned_links
from d2dsim.engine.links.cell_links import CellLinks
from d2dsim.engine.links.link import Link
from d2dsim.engine.modes import Modes
from d2dsim.engine.router import Router
from d2dsim.optimize import Problem, lower_bound, price
from d2dsim.records.tables import ACTIONS, TRIGGERS, EpochRow

__all__ = ["Controller"]


class Controller:
    """Holds the epochs and refreshes of one cell, when it is told to.

    An epoch is two calls, so that an agent can answer in place of the policy: `open_epoch` pays
    for it, and `apply` acts on the answer.
    """

    def __init__(
        self,
        commons: Commons,
        roster: Roster,
        links: CellLinks,
        router: Router,
        modes: Modes,
        planner: Planner,
    ) -> None:
        self._world, self._clock, self._radio = commons.world, commons.clock, commons.radio
        self._modes = modes
        self._membership, self._log = commons.membership, commons.epochs
        self._roster, self._links, self._router, self._planner = roster, links, router, planner
        self._may_plan = planner.kind.plans or not planner.kind.routes
        self._prices_of_time = prices_of_time(self._world.scenario.control)
        self.optimized_at = self.refreshed_at = 0.0

    def possible_senders(self) -> list[Node]:
        """The nodes that the policy could give a helper, of those whose batteries are not empty."""
        living = [node for node in self._roster.nodes if node.alive]
        if self._world.hardware.governors or not self._planner.policy.links_only_to_save:
            return living if len(living) > 1 else []
        radios = [node for node in living if node.has_radio]
        senders: dict[Node, None] = {}
        for watts in self._prices_of_time:
            cost = {node: (node.cpu.power + watts) / node.cpu.rate for node in radios}
            cheapest = min((cost[node] for node in cost if node.helper), default=math.inf)
            senders |= {node: None for node in cost if cost[node] > cheapest}
        return list(senders)

    def nodes_an_epoch_could_serve(self) -> list[Node]:
        """The possible senders, and any node whose tasks are held until an epoch comes."""
        holding = [node for node in self._roster.nodes if node.waiting.queues[FOR_EPOCH].count]
        return self.possible_senders() + holding

    def is_needed(self) -> bool:
        """Epochs go on while tasks arrive, and then while one could be placed or is being sent."""
        return (
            self._clock.now < self._world.workload.closes_at
            or self._clock.now == 0
            or (self._router.stages is not None and self._router.stages.need_epochs())
            or any(link.job is not None for link in self._links.planned)
            or (self._may_plan and any(node.waiting.count for node in self.possible_senders()))
        )

    def release_held(self) -> None:
        """Compute what is held, and hold no more: no epoch will follow."""
        self._modes.expect_epoch(False)

    def optimize(self, trigger: str) -> float | None:
        """Hold an epoch. Returns the seconds to the next, if the policy has chosen them."""
        if (opened := self.open_epoch()) is None:
            return None
        paid, state = opened
        if self._planner.kind.plans:
            return self.apply(self._planner.decide(state), trigger, paid)
        self._install(None, Decision(), trigger, "report", paid)
        self._planner.knowledge.end_epoch()
        return None

    def open_epoch(self) -> tuple[float, Report] | None:
        """Pay for an epoch, and return the joules and its report; None if nobody is there."""
        present = [node for node in self._roster.nodes if node.present]
        if not present:
            return None
        paid = self._charge(present, epoch_cost(self._world.scenario, [n.index for n in present]))
        return paid, self._planner.knowledge.begin_epoch()

    def apply(self, verdict: Verdict, trigger: str, paid: float) -> float | None:
        """Act on a checked decision. Returns its seconds to the next epoch, if it has them."""
        problem, decision, placed = verdict
        if self._world.hardware.governors and self._planner.is_custom:
            problem, decision = self._set_speeds(problem, decision)
        self._install(problem, decision, trigger, "optimize", paid)
        self.optimized_at = self._clock.now
        mask = decision.hold
        hold = [] if mask is None else self._roster.constants.numbers[np.asarray(mask)].tolist()
        present = [node for node in self._roster.nodes if node.present]
        self._router.reroute(present, set(hold), placed)
        self._planner.knowledge.end_epoch()
        return decision.next_epoch

    def refresh(self, trigger: str) -> None:
        """Give the standing pairs new beams and powers. Without any, do nothing and pay nothing."""
        standing = self._standing_links()
        if not standing:
            return
        assert self._links.plan is not None
        present = [node for node in self._roster.nodes if node.present]
        subchannels, pairs = (
            [link.subchannel for link in standing],
            [link.pair for link in standing],
        )
        cost = refresh_cost(
            self._world.scenario, [node.index for node in present], subchannels, pairs
        )
        paid = self._charge(present, cost)
        problem, decision = self._planner.refresh(self._standing_links(), self._links.plan)
        self._install(problem, decision, trigger, "refresh", paid)

    def _set_speeds(
        self, problem: Problem | None, decision: Decision
    ) -> tuple[Problem | None, Decision]:
        """The plan is then priced at the speeds that will be run."""
        nodes = self._roster.nodes
        speeds = np.full(len(nodes), math.nan if decision.speed is None else decision.speed)
        for node, speed in zip(nodes, speeds.tolist(), strict=True):
            node.cpu.set_speed(None if math.isnan(speed) else speed)
        if problem is None:
            return None, decision
        problem = problem.replace(
            **scaled_cpus(self._roster.constants, self._planner.knowledge.known())
        )
        return problem, replace(decision, plan=price(problem, decision.plan))

    def _standing_links(self) -> list[Link]:
        return [link for link in self._links.planned if link.wanted or link.job is not None]

    def _charge(self, present: list[Node], cost: float) -> float:
        self._links.pause()
        share = cost / len(present)
        for node in present if share else ():
            cost -= share - node.meter.pay(share)
            if (battery := node.meter.battery) is not None and battery.level == 0:
                self._membership.shut_down(node)
        return max(cost, 0.0)

    def _install(
        self, problem: Problem | None, decision: Decision, trigger: str, action: str, paid: float
    ) -> None:
        scenario, plan = self._world.scenario, decision.plan
        links = []
        if problem is not None and len(plan.tx):
            links = planned_links(
                problem,
                decision,
                self._roster.constants.number_of,
                radio=self._radio,
                now=self._clock.now,
                cell=self._roster.cell,
                epoch=self._log.held,
            )
        pairs, before = [link.pair for link in links], {link.pair for link in self._links.planned}
        self._links.install(plan, links, scenario.control.latency)
        row = EpochRow(
            epoch=self._log.held,
            time_s=self._clock.now,
            trigger=TRIGGERS.index(trigger),
            action=ACTIONS.index(action),
            links=len(links),
            links_changed=len(set(pairs) - before),
            links_pinned=[link.pinned for link in links].count(True),
            planned_j=math.nan if problem is None else plan.energy,
            local_j=math.nan if problem is None else problem.local_energy,
            bound_j=lower_bound(problem) if problem and scenario.log.bound else math.nan,
            control_j=paid,
            optimal=math.nan if plan.optimal is None else plan.optimal,
            gap=plan.gap,
            cell=self._roster.cell,
        )
        self._log.add(row, plan, pairs)
        self.refreshed_at = self._clock.now
