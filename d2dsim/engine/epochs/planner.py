"""Asking the policy: a view goes in, and a checked and priced decision comes out."""

import copy
import traceback
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from d2dsim.control import Decision, OptimizerPolicy, Part, Policy, PolicyError, View
from d2dsim.control.kind import kind_of
from d2dsim.control.rules import Choice, PlacementRules, checked_decision, needs_problem
from d2dsim.control.state.problem import problem_with
from d2dsim.control.state.report import Report
from d2dsim.control.state.tasks import StageRecord, record_of
from d2dsim.engine.cells.commons import Commons
from d2dsim.engine.cells.roster import Roster
from d2dsim.engine.knowledge import Knowledge
from d2dsim.engine.links.link import Link
from d2dsim.engine.task import Job
from d2dsim.optimize import Plan, PlanError, Problem, refresh_beams, solve
from d2dsim.optimize.solving import Optimizer
from d2dsim.records.tables import TaskRecord
from d2dsim.world.streams import stream

__all__ = ["Planner", "Verdict"]


class Verdict(NamedTuple):
    """A checked decision, the problem of its plan if it has one, and the jobs that it places."""

    problem: Problem | None
    decision: Decision
    placed: dict[Job, Choice]


class Planner:
    """Holds a run's policy. A fault of a user's policy becomes a PolicyError that names it."""

    def __init__(
        self,
        commons: Commons,
        roster: Roster,
        knowledge: Knowledge,
        policy: Policy,
        optimizer: str | Optimizer,
    ) -> None:
        self.policy, self.optimizer = policy, optimizer
        self._world, self._clock, self.knowledge = commons.world, commons.clock, knowledge
        self._roster, world, cell = roster, commons.world, roster.cell
        self._rng = stream(world.scenario.seed, "optimizer", *([cell] if cell else []))
        #: Whether it is anything but the built-in rules.
        self.is_custom = type(policy) is not OptimizerPolicy
        try:
            self.kind = kind_of(world.scenario, policy)
        except Exception as error:
            raise self._fault_in("wants_epochs", error) from error
        #: Whether it has ever asked the scenario's optimiser for a plan.
        self.has_solved = False
        self._placement_rules = PlacementRules(world.scenario, world.hardware.power_cap)

    def view(self, state: Report | None = None, *, aside: bool = False) -> View:
        """A view of `state`, which is by default what the controller knows.

        One taken `aside` draws from a copy of the generator, so that using it changes no result.
        """
        rng = copy.deepcopy(self._rng) if aside else self._rng
        return View(
            self._roster.constants,
            state or self.knowledge.known(),
            rng,
            self._solve,
            self.knowledge.made,
        )

    def question(self, job: Job, state: Report, aside: bool = False) -> tuple[TaskRecord, View]:
        """A job that is to be placed as the policy sees it, and the view that goes with it.

        `aside` is as for `view`.
        """
        constants, view = self._roster.constants, self.view(state, aside=aside)
        if job.join is None:
            return record_of(constants, job.task, job.bits, job.work), view
        vars(view)["divisible"] = False
        edges = tuple([(edge.step.node, edge.bits) for edge in job.join.edges])
        return StageRecord.of(constants, job, edges), view

    def schedule(self, task: TaskRecord) -> dict[int, Part]:
        """The stages that the policy places ahead, by their index and in its order."""
        if type(self.policy).schedule is Policy.schedule:
            return {}
        answer = self._call("schedule", task, self.view(self.knowledge.known(task.origin)))
        try:
            return self._placement_rules.checked_schedule(answer, len(self._roster.nodes), task)
        except PlanError as error:
            raise self.blame(f"task {task.task} has a bad schedule: {error}") from None

    def decide(self, state: Report) -> Verdict:
        """The policy's decision at this epoch."""
        view = self.view(state)
        if not self.is_custom:  # `solve` has checked and priced its plan
            return Verdict(view.problem, cast(Decision, self.policy.decide(view)), {})
        return self.verdict(self._call("decide", view), view)

    def verdict(self, answer: Any, view: View) -> Verdict:
        """Check an answer to an epoch. Raises PolicyError if it breaks a rule."""
        scenario, nodes = self._world.scenario, self._roster.nodes
        shortest = max(scenario.control.latency, self._world.time_limit * 1e-9)
        try:
            is_sending = any(node.link and node.link.job for node in nodes)
            planning = needs_problem(answer, self._roster.constants.has_channel) or is_sending
            problem = view.problem if planning else None
            decision = checked_decision(problem, len(nodes), answer, shortest, scenario.network)
        except PlanError as error:
            raise self.blame(f"decide returned a bad decision: {error}") from None
        present = [node for node in nodes if node.present] if decision.place else []
        waiting = {job.number: job for node in present for job in node.waiting.jobs()}
        placed = {}
        for number, choice in (decision.place or {}).items():
            if number not in waiting:
                raise self.blame(f"place names task {number!r}, which is not in view.waiting")
            placed[waiting[number]] = self.checked(waiting[number], choice)
        return Verdict(problem, decision, placed)

    def route(self, job: Job, state: Report) -> Choice:
        """The policy's choice for a task that has just arrived."""
        return self.checked(job, self._call("route", *self.question(job, state)))

    def checked(self, job: Job, answer: Any) -> Choice:
        """Check an answer for one task. Raises PolicyError if it breaks a rule."""
        try:
            nodes = len(self._roster.nodes)
            return self._placement_rules.checked(answer, nodes, job.task.origin)
        except PlanError as error:
            raise self.blame(f"task {job.number} has a bad placement: {error}") from None

    def refresh(self, links: list[Link], previous: Plan) -> tuple[Problem, Decision]:
        """New signals for `links`, by the objective that designed their plan."""
        kept, pairs = (
            previous.subset([link.row for link in links]),
            self._roster.rows_of(links),
        )
        if kept.pairs != pairs:  # other nodes have come or gone since
            kept = kept.replace(tx=[tx for tx, _ in pairs], rx=[rx for _, rx in pairs])
        # A refresh pays for measuring its links, and that includes the interference that they meet.
        air = self.knowledge.truth().air
        state = replace(self.knowledge.known(), measured_at=self._clock.now, air=air)
        problem = problem_with(
            self._roster.constants, state, pinned=kept.pairs, delay_price=kept.delay_price
        )
        limits = [link.abort_at for link in links]
        return problem, Decision(
            refresh_beams(problem, kept, kept.objective),
            close=[pair for pair, link in zip(pairs, links, strict=True) if not link.wanted],
            abort_at_saving=limits,
            abort_at_planned=limits,
        )

    def _solve(self, problem: Problem, rng: np.random.Generator) -> Plan:
        control, self.has_solved = self._world.scenario.control, True
        try:
            return solve(
                problem, self.optimizer, rng, control.restarts, work_limit=control.work_limit
            )
        except PlanError as error:
            raise PlanError(f"control.optimizer, at {self._clock.now:g} s: {error}") from None

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self.policy, method)(*arguments)
        except Exception as error:
            raise self._fault_in(method, error) from error

    def _fault_in(self, method: str, error: Exception) -> PolicyError:
        return self.blame(f"{method} raised {type(error).__name__}{_place_of(error)}: {error}")

    def blame(self, fault: str) -> PolicyError:
        """The error for a fault of the policy's."""
        name = type(self.policy).__name__
        if self._world.squares is not None:
            name += f" of cell {self._roster.cell}"
        return PolicyError(f"the policy {name}, at {self._clock.now:g} s: {fault}")


def _place_of(error: Exception) -> str:
    """The last line of the policy's own file that `error` passed through."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    frames = [frame for frame in frames if frame.name != kind_of.__name__]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    return f" at line {own[-1].lineno} of {Path(own[-1].filename).name}" if own else ""
