"""Holding an epoch: pay for it, plan, install the links, route again, and log it."""

import math

from d2dsim.engine.clock import Clock
from d2dsim.engine.costs import epoch_cost, refresh_cost
from d2dsim.engine.link import Link
from d2dsim.engine.membership import Membership
from d2dsim.engine.node import Node
from d2dsim.engine.planner import Decision, Planner
from d2dsim.engine.radio import Radio
from d2dsim.engine.router import Router
from d2dsim.optimize import lower_bound
from d2dsim.records.tables import ACTIONS, TRIGGERS
from d2dsim.records.writer import TableWriter
from d2dsim.world import World

__all__ = ["Controller"]


class Controller:
    def __init__(
        self,
        world: World,
        clock: Clock,
        nodes: list[Node],
        radio: Radio,
        router: Router,
        membership: Membership,
        planner: Planner,
        table: TableWriter,
    ) -> None:
        self._world, self._clock, self._nodes = world, clock, nodes
        self._radio, self._router, self._membership = radio, router, membership
        self._planner, self._table = planner, table
        self._held = 0
        self.optimized_at = self.refreshed_at = 0.0

    def possible_senders(self) -> list[Node]:
        """The nodes for which some living node computes more cheaply."""
        living = [node for node in self._nodes if node.alive]
        cheapest = min((node.joules_per_bit for node in living), default=math.inf)
        return [node for node in living if node.joules_per_bit > cheapest]

    def is_needed(self) -> bool:
        """Epochs go on while tasks arrive, and then while one could be sent or is being sent."""
        return (
            self._clock.now < self._world.workload.closes_at
            or self._clock.now == 0
            or any(link.task is not None for link in self._radio.links)
            or any(node.unstarted_bits() > 0 for node in self.possible_senders())
        )

    def release_held(self) -> None:
        self._router.holding = False
        for node in self._nodes:
            self._router.release(node)

    def optimize(self, trigger: str) -> None:
        present = [node for node in self._nodes if node.present]
        if not present:
            return
        paid = self._charge(present, epoch_cost(self._world.scenario, len(present)))
        decision = self._planner.optimize(self._radio.links, self._radio.plan)
        self._apply(decision, trigger, "optimize", paid)
        self.optimized_at = self._clock.now
        # Senders go last, so that they see all the work that their helpers keep.
        for node in sorted(present, key=lambda node: node.link is not None and node.link.open):
            self._router.reroute(node)

    def refresh(self, trigger: str) -> None:
        """Give the standing pairs new beams and powers. Without any, do nothing and pay nothing."""
        subchannels = [link.subchannel for link in self._standing_links()]
        if not subchannels:
            return
        assert self._radio.plan is not None
        present = [node for node in self._nodes if node.present]
        paid = self._charge(present, refresh_cost(self._world.scenario, len(present), subchannels))
        decision = self._planner.refresh(self._standing_links(), self._radio.plan)
        self._apply(decision, trigger, "refresh", paid)

    def _standing_links(self) -> list[Link]:
        return [link for link in self._radio.links if link.wanted or link.task is not None]

    def _charge(self, present: list[Node], cost: float) -> float:
        self._radio.pause()
        share = cost / len(present)
        for node in present:
            cost -= share - node.pay(share)
            if node.battery is not None and node.battery.level == 0:
                self._membership.shut_down(node)
        return max(cost, 0.0)

    def _apply(self, decision: Decision, trigger: str, action: str, paid: float) -> None:
        problem, plan, closing = decision
        scenario, now, nodes = self._world.scenario, self._clock.now, self._nodes
        subchannels, powers, rates = (x.tolist() for x in (plan.subchannel, plan.power, plan.rate))
        links = [
            Link(
                sender=nodes[tx],
                helper=nodes[rx],
                row=row,
                subchannel=subchannels[row],
                power=powers[row],
                planned_rate=rates[row],
                epoch=self._held,
                planned_at=now,
                wanted=(tx, rx) not in closing,
            )
            for row, (tx, rx) in enumerate(plan.pairs)
        ]
        before = {link.pair for link in self._radio.links}
        self._radio.install(plan, links, scenario.control.latency)
        bound = lower_bound(problem) if scenario.log.bound else math.nan
        self._table.add(
            *(self._held, now, TRIGGERS.index(trigger), ACTIONS.index(action), len(links)),
            sum(link.pair not in before for link in links),
            sum(link.pinned for link in links),
            *(plan.energy, problem.local_energy, bound, paid),
            *(math.nan if plan.optimal is None else plan.optimal, plan.gap),
        )
        self._held += 1
        self.refreshed_at = now
