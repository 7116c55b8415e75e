"""Runs that stop for an agent's decisions, and keep account of what those cost.

This is the only file of the package that reaches into the engine.
"""

import math
from collections import deque
from typing import Any, NamedTuple, cast

from d2dsim.control import Part, View
from d2dsim.engine.clock import Phase, Timer
from d2dsim.engine.task import Job
from d2dsim.learning.placing import Offer, Placer
from d2dsim.records.tables import OUTCOMES, EpochRow, TaskRecord
from d2dsim.running.simulation import Simulation
from d2dsim.scenario import Scenario
from d2dsim.world.grid import Grid

__all__ = ["Credit", "EpochEpisode", "PlacingEpisode"]


class Credit(NamedTuple):
    """The true cost of a task that has ended, and the step that placed it.

    Steps count from 0. A task that arrived while its node was away or dead had no step, and has
    None. `origin` is the node's number in the run's tables.
    """

    step: int | None
    task: int
    origin: int
    cost_j: float
    outcome: str


class PlacingEpisode(Simulation):
    """A run that stops at each new task. Its policy is a `Placer`.

    Call `next_offer` and `place` in turn.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._questions: deque[Job] = deque()
        self.unanswered = self._questions
        super().__init__(scenario)
        #: The task that waits to be placed, and how many have been placed.
        self.offer: Offer | None = None
        self.steps = 0
        self._offered_view: View | None = None
        self._step_of: dict[int, int] = {}
        self._ended: list[TaskRecord] = []
        self._shared_j = self._listened_j = 0.0
        warmup = scenario.log.warmup
        self._warmup = 0.0 if isinstance(warmup, str) else warmup
        self.ledger.on_end.append(self._note_task)
        self.epochs.on_epoch.append(self._note_epoch)
        self._counts_listening = False
        if scenario.radio.listen_power:
            Timer(self.env, Phase.WARMUP, self._count_listening).set(self._warmup)

    @property
    def origin(self) -> int:
        """The number of the node whose task waits to be placed."""
        return self._questions[0].task.origin

    def offered_view(self, *, aside: bool = False) -> View:
        """The view that a policy would get with that task. `aside` is as for `Planner.view`."""
        if not self._questions:
            return self.view(known=True)
        planner = self.division.cell_of[self.origin].planner
        state = planner.knowledge.known(self.origin)
        return planner.question(self._questions[0], state, aside)[1]

    def next_offer(self) -> Offer | None:
        """Run until a task is to be placed. None means that the run has ended."""
        self.offer = None
        if not self._questions:
            self.advance_to(math.inf)
        if self._questions:
            planner = self.division.cell_of[self.origin].planner
            state = planner.knowledge.known(self.origin)
            task, self._offered_view = planner.question(self._questions[0], state)
            self.offer = cast(Placer, planner.policy).offer(task, self._offered_view)
        return self.offer

    def place(self, parts: list[Part]) -> float:
        """Place the task that is on offer, and return its estimated cost there in joules."""
        assert self.offer is not None and self._offered_view is not None
        task, part, cell = self.offer.task, self._questions[0], self.division.cell_of[self.origin]
        choice, view = cell.planner.checked(part, parts), self._offered_view
        delay_s, cost_j = view.estimate_parts(task, cast(tuple[Part, ...], choice))
        if self.scenario.workload.late == "drop" and self.now + delay_s > task.deadline_s:
            cost_j += view.drop_penalty(task)
        else:
            cost_j += self.scenario.control.delay_price * delay_s
        self._step_of[task.task], self.steps = self.steps, self.steps + 1
        cell.router.place(self._questions.popleft(), choice)
        return float(cost_j)

    def settle(self) -> tuple[list[Credit], list[Credit], float]:
        """What has been spent since the last call.

        Returns the tasks that ended, those of them that `cost_j` counts, and the joules of epochs
        and listening that it counts. It leaves out what began in the warm-up.
        """
        credits, counted = [], []
        for row in self._ended:
            step = self._step_of.pop(row.task, None)
            credits.append(Credit(step, row.task, row.origin, row.cost_j, OUTCOMES[row.outcome]))
            if row.arrival_s >= self._warmup:
                counted.append(credits[-1])
        shared_j, self._shared_j, self._ended = self._shared_j, 0.0, []
        if self._counts_listening:
            before, self._listened_j = self._listened_j, self._listening_j()
            shared_j += self._listened_j - before
        return credits, counted, shared_j

    def _note_task(self, row: TaskRecord) -> None:
        self._ended.append(row)

    def _note_epoch(self, row: EpochRow, *_: Any) -> None:
        if row.time_s >= self._warmup:
            self._shared_j += row.control_j

    def _count_listening(self) -> None:
        self._counts_listening, self._listened_j = True, self._listening_j()

    def _listening_j(self) -> float:
        return sum(node.meter.listened_j() for node in self.nodes)


class EpochEpisode(Simulation):
    """A run that stops every `step` seconds, for an agent to hold an epoch or not."""

    def __init__(self, scenario: Scenario, step: float) -> None:
        super().__init__(scenario, manual=True)
        self._grid = Grid(step)
        self._steps, self._saved_j = 0, 0.0
        self.advance_to_decision(0.0)

    def next_step(self) -> None:
        """Run until the next decision or, if no epoch is needed any more, to the end."""
        self._steps += 1
        time = self._grid.time(self._steps)
        if self.controller.is_needed() and time < self.world.time_limit:
            self.advance_to_decision(time)
        else:
            self.controller.release_held()
            self.advance_to(math.inf)

    def settle(self) -> float:
        """The joules saved since the last call: completed tasks' local cost, less all but idle."""
        spent_j = sum(node.meters().active_j for node in self.nodes)
        before = self._saved_j
        self._saved_j = self.ledger.ended_local_j - self.ledger.forgone_j - spent_j
        return self._saved_j - before

    def quick_view(self) -> View:
        """Like `view`, but without a copy of the generator, so nothing may be drawn from it."""
        return self.cells[0].planner.view()

    def plan_ages_s(self) -> tuple[float, float]:
        """The seconds since the pairs were chosen, and since their beams were designed."""
        return self.now - self.controller.optimized_at, self.now - self.controller.refreshed_at

    def link_states(self) -> tuple[list[bool], list[float]]:
        """For each node's planned link: whether it is sending, and its rate over the planned."""
        links = [node.link for node in self.nodes]
        return (
            [link is not None and link.job is not None for link in links],
            [
                1.0 if link is None else self.cells[0].links.share_of_planned_rate(link)
                for link in links
            ],
        )
