"""Carries out the choice of where each task goes."""

from collections import deque
from dataclasses import replace

from d2dsim import control
from d2dsim.control.rules import Choice
from d2dsim.control.state.report import Report
from d2dsim.control.state.tasks import record_of
from d2dsim.engine.cells.commons import Commons
from d2dsim.engine.cells.roster import Roster
from d2dsim.engine.devices.node import Node
from d2dsim.engine.epochs.planner import Planner
from d2dsim.engine.modes import Modes
from d2dsim.engine.stages import Stages
from d2dsim.engine.task import BY_POLICY, WAITING, Job, Step, Task
from d2dsim.optimize import PlanError
from d2dsim.records.tables import DROPPED, LOST

__all__ = ["Router"]


class Router:
    """Sends each of a cell's tasks where its policy says, and leaves the others to `Modes`.

    Routing a task is two calls, so that an agent can answer in place of the policy: `admit` asks,
    and `place` applies the answer.
    """

    def __init__(self, commons: Commons, roster: Roster, modes: Modes, planner: Planner) -> None:
        self._clock, self._nodes = commons.clock, commons.nodes
        self._dispatcher, self._journeys = commons.dispatcher, commons.journeys
        self._roster, self._modes, self._planner = roster, modes, planner
        self._knowledge = planner.knowledge
        self._routes = planner.kind.routes
        self._drops_late = commons.world.scenario.workload.late == "drop"
        #: If it is a queue, new tasks are put in it and the clock is paused, for an agent to place.
        self.unanswered: deque[Job] | None = None
        #: Runs graphs, if the scenario has any.
        self.stages: Stages | None = None
        if commons.world.graphs:
            self.stages = Stages(commons, roster, planner, self._ask, self._queue_whole)

    def admit(self, task: Task) -> None:
        """Route a task that has just arrived."""
        node = self._nodes[task.origin]
        job = _whole_job(task, node)
        if not node.alive:
            self._dispatcher.end(task, LOST, "the node's battery was empty")
            return
        self._modes.rules.note_deadline(task.deadline)
        if self._drops_late and task.deadline is not None:
            self._dispatcher.drop_at_deadline(task)
        if self._routes and task.graph is not None and self.stages is not None:
            task.jobs.clear()
            self.stages.begin(task, record_of(self._roster.constants, task, task.bits, task.work))
        elif self._routes and node.present:
            self._ask(job)
        else:
            self._modes.add(node, job, None)

    def place(self, job: Job, choice: Choice, state: Report | None = None) -> None:
        """Act on a checked answer for a job that is in no queue. None follows the rules.

        `state` is what the controller knows, if the caller has it at hand.
        """
        job.placed_s = self._clock.now
        if job.join is not None and self.stages is not None:
            self.stages.place(job, choice, state)
        elif isinstance(choice, int):
            job.by_policy, job.reason = True, BY_POLICY
            self._send(job, choice, None, state)
        elif isinstance(choice, tuple):
            self._split(job, choice, state)
        elif choice == "drop":
            self._dispatcher.end(job.task, DROPPED, "the policy dropped it")
        elif choice == "compute":
            job.reason = BY_POLICY
            self._send(job, self._roster.constants.row[job.task.origin], None, state)
            self._modes.tell_unserved(self._nodes[job.task.origin])
        else:
            self._modes.add(self._nodes[job.task.origin], job, choice)

    def reroute(self, nodes: list[Node], hold: set[int], placed: dict[Job, Choice]) -> None:
        """Route the nodes' waiting jobs again under a new plan, and then those `placed`."""
        for job in placed:
            self._nodes[job.task.origin].withdraw(job)
        self._modes.follow_plan(nodes, hold)
        for job, choice in placed.items():
            if job.state is WAITING:
                self.place(job, choice)

    def _ask(self, job: Job) -> None:
        if self.unanswered is not None:
            self.unanswered.append(job)
            self._clock.paused = True
        else:
            state = self._knowledge.known(job.task.origin)
            self.place(job, self._planner.route(job, state), state)

    def _queue_whole(self, task: Task, choice: str | None) -> None:
        node = self._nodes[task.origin]
        self._modes.add(node, _whole_job(task, node), choice)

    def _split(self, whole: Job, wishes: tuple[control.Part, ...], state: Report | None) -> None:
        """Send each share on its journey. What no share covers waits for the next epoch."""
        task, size = whole.task, (whole.bits, whole.work, whole.result_bits)
        left = 1.0
        for wish in wishes:
            job, left = whole, left - wish.share
            if left > 1e-9:
                bits, work, result_bits = (wish.share * each for each in size)
                job = replace(whole, bits=bits, work=work, result_bits=result_bits)
                whole.index += 1
                whole.bits, whole.work, whole.result_bits = (left * each for each in size)
                task.jobs[job] = None
            job.take(wish, self._clock.now)
            self._send(job, wish.node, wish.via, state)
            state = None  # the next share's path is chosen behind this one
        if whole.state is WAITING:
            self._modes.add(self._nodes[task.origin], whole, "hold")

    def _send(self, job: Job, row: int, via: int | None, state: Report | None) -> None:
        """The journey is checked against what is known, and not against the truth."""
        knowledge, node = self._knowledge, self._roster.nodes[row]
        steps: tuple[Step, ...] = (node.compute_step,)
        if node.index != job.task.origin:
            try:
                state = state or knowledge.known(job.task.origin)
                steps = self._journeys.to(self._roster.constants, state, job, row, via)
            except PlanError as error:
                fault = f"task {job.number} has a bad placement: {error}"
                raise self._planner.blame(fault) from None
        self._dispatcher.set_out(job, steps)
        knowledge.note_journey(job, steps)


def _whole_job(task: Task, origin: Node) -> Job:
    step, now = origin.compute_step, task.arrival
    job = Job(task, task.number, task.bits, task.work, task.result_bits, step, now, now)
    job.priority, task.jobs[job] = task.priority, None
    return job
