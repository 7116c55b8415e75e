"""From a snapshot of the network to a Problem, and from the optimiser to a Plan."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from d2dsim.engine.clock import Clock
from d2dsim.engine.intake import Intake
from d2dsim.engine.link import Link
from d2dsim.engine.node import Node
from d2dsim.optimize import (
    OPTIMIZERS,
    Plan,
    PlanError,
    Problem,
    load_optimizer,
    refresh_beams,
    solve,
)
from d2dsim.scenario import Scenario
from d2dsim.world import World
from d2dsim.world.streams import stream

__all__ = ["Decision", "Planner", "optimizer_of"]

Optimizer = str | Callable[..., Any]


class Decision(NamedTuple):
    problem: Problem
    plan: Plan
    #: Pairs that are in the plan only to finish the task in flight.
    closing: frozenset[tuple[int, int]]


def optimizer_of(scenario: Scenario) -> Optimizer:
    """A built-in optimiser's name, or the user's function, loaded."""
    optimizer = scenario.control.optimizer
    if isinstance(optimizer, str) and optimizer not in OPTIMIZERS:
        return load_optimizer(optimizer)
    return optimizer


class Planner:
    """Expects the radio to be paused, so that the links' progress is up to date."""

    def __init__(
        self, world: World, optimizer: Optimizer, clock: Clock, nodes: list[Node], intake: Intake
    ) -> None:
        control = world.scenario.control
        self._world, self._optimizer, self._clock = world, optimizer, clock
        self._nodes, self._intake = nodes, intake
        self._horizon = control.horizon or min(control.interval, world.duration)
        self._rng = stream(world.scenario.seed, "optimizer")

    def optimize(self, links: list[Link], previous: Plan | None) -> Decision:
        busy = [link for link in links if link.task is not None]
        problem = self._snapshot(
            busy,
            pinned=[link.pair for link in busy],
            allowed=self._allowed(busy),
            previous=previous,
        )
        plan = self._solve(problem)
        # A sender with more to send would otherwise keep its pair pinned for ever.
        lasting = {link.pair for link in busy if link.sender.unstarted_bits() > 0}
        if lasting:
            lasting -= set(self._solve(problem.replace(pinned=())).pairs)
        return Decision(problem, plan, frozenset(lasting))

    def refresh(self, links: list[Link], previous: Plan) -> Decision:
        kept = previous.subset([link.row for link in links])
        busy = [link for link in links if link.task is not None]
        problem = self._snapshot(busy, pinned=kept.pairs, previous=previous)
        objective = "energy" if self._optimizer == "matching-wmmse" else "delay"
        closing = frozenset(link.pair for link in links if not link.wanted)
        return Decision(problem, refresh_beams(problem, kept, objective), closing)

    def _solve(self, problem: Problem) -> Plan:
        control = self._world.scenario.control
        try:
            return solve(
                problem, self._optimizer, self._rng, control.restarts, work_limit=control.work_limit
            )
        except PlanError as error:
            raise PlanError(f"control.optimizer, at {self._clock.now:g} s: {error}") from None

    def _snapshot(self, busy: list[Link], **constraints: Any) -> Problem:
        world = self._world
        control, radio = world.scenario.control, world.scenario.radio
        bits = np.array([node.unstarted_bits() for node in self._nodes])
        for link in busy:
            bits[link.sender.index] += link.bits_left
        if control.between_epochs == "link":
            bits += self._intake.expected_bits(self._horizon)
        for node in self._nodes:
            if not node.present:
                bits[node.index] = 0.0
        return Problem(
            bits=bits,
            cpu_rate=world.hardware.cpu_rate,
            cpu_power=world.hardware.cpu_power,
            channel=world.channel.estimate(self._clock.now),
            subchannels=radio.subchannels,
            power_budget=radio.power_budget,
            bandwidth=radio.bandwidth,
            noise=radio.noise_power,
            circuit_power=radio.circuit_power,
            power_cap=world.hardware.power_cap,
            delay_price=control.delay_price,
            **constraints,
        )

    def _allowed(self, busy: list[Link]) -> np.ndarray | None:
        present = [node.present for node in self._nodes]
        limit = self._world.scenario.control.max_backlog or math.inf
        if limit == math.inf and all(present):
            return None
        # A helper would also compute what it now holds, or has queued for a link of its own.
        work = np.array(
            [n.busy_seconds(n.queued_bits + n.held.bits + n.outbox.bits) for n in self._nodes]
        )
        for link in busy:
            assert link.task is not None
            work[link.helper.index] += link.task.bits / link.helper.cpu_rate
        return np.outer(present, np.logical_and(present, work <= limit))
