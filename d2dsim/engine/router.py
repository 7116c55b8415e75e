"""Carries out the choice of where each task goes, made by a policy or by the built-in rules."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from heapq import merge

from d2dsim import control
from d2dsim.control.routing import LinkOutlook, RoutingRules
from d2dsim.control.rules import Choice
from d2dsim.control.state.constants import Constants
from d2dsim.control.state.cpus import backlog_s
from d2dsim.control.state.estimates import link_outlook, own_wait_s
from d2dsim.control.state.report import Report
from d2dsim.engine.cells.commons import Commons
from d2dsim.engine.cells.roster import Roster
from d2dsim.engine.devices.node import Node
from d2dsim.engine.devices.waiting import FOR_CPU, FOR_EPOCH, FOR_LINK
from d2dsim.engine.epochs.planner import Planner
from d2dsim.engine.links.cell_links import CellLinks
from d2dsim.engine.links.link import Link
from d2dsim.engine.stages import Stages
from d2dsim.engine.task import WAITING, Job, Step, Task
from d2dsim.optimize import PlanError
from d2dsim.records.tables import DROPPED, LOST, RETURN

__all__ = ["Router"]

_OPEN_LINK = "its node had an open link"
_NO_LINK = "its node had no open link"
_KEPT = "its link would have made it late, or passed control.max_backlog"
_HELD = "it was held for the next epoch"
_NEW_LINK = "an epoch gave its node a link"
_BY_POLICY = "the policy chose it"


class Router:
    """Decides what each waiting job of a cell's nodes waits for, or sends it on its journey.

    Routing a task is two calls, so that an agent can answer in place of the policy: `admit` asks,
    and `place` applies the answer.
    """

    def __init__(
        self, commons: Commons, roster: Roster, links: CellLinks, planner: Planner
    ) -> None:
        self._clock, self._nodes = commons.clock, commons.nodes
        self._dispatcher, self._journeys = commons.dispatcher, commons.journeys
        self._roster, self._links, self._planner = roster, links, planner
        self._knowledge = planner.knowledge
        self._drops_late = commons.world.scenario.workload.late == "drop"
        self.rules = RoutingRules(commons.world.scenario.control)
        #: If it is a queue, new tasks are put in it and the clock is paused, for an agent to place.
        self.unanswered: deque[Job] | None = None
        #: Called with a node that has just kept or held a task.
        self.on_unserved: list[Callable[[Node], None]] = []
        #: Runs graphs, if the scenario has any.
        self.stages: Stages | None = None
        if commons.world.graphs:
            self.stages = Stages(commons, roster, planner, self._ask, self._queue_whole)
        links.on_refusal.append(self.take_back)
        links.arbiter.next_job = self.next_job

    def admit(self, task: Task) -> None:
        """Route a task that has just arrived."""
        node, job = self._nodes[task.origin], self._whole_job(task)
        if not node.alive:
            self._dispatcher.end(task, LOST, "the node's battery was empty")
            return
        self.rules.note_deadline(task.deadline)
        if task.deadline is not None and self._drops_late:
            self._dispatcher.drop_at_deadline(task)
        if task.graph is not None and self.stages is not None and self._planner.kind.routes:
            task.jobs.clear()
            self.stages.begin(task, self._planner.record_of(job))
        elif node.present and self._planner.kind.routes:
            self._ask(job)
        else:
            self._queue(node, job, None)

    def place(self, job: Job, choice: Choice, state: Report | None = None) -> None:
        """Act on a checked answer for a job that is in no queue. None follows the rules.

        `state` is what the controller knows, if the caller has it at hand.
        """
        node, job.placed_s = self._nodes[job.task.origin], self._clock.now
        if job.join is not None and self.stages is not None:
            self.stages.place(job, choice, state)
        elif isinstance(choice, tuple):
            self._split(node, job, choice, state)
        elif choice == "drop":
            self._dispatcher.end(job.task, DROPPED, "the policy dropped it")
        elif choice == "compute":
            job.reason = _BY_POLICY
            self._set_out(job, (node.compute_step,))
            self._tell_unserved(node)
        else:
            self._queue(node, job, choice)

    def reroute(self, nodes: list[Node], hold: set[int], placed: dict[Job, Choice]) -> None:
        """Route the nodes' waiting jobs again under a new plan, and then those `placed`."""
        self.rules.told_to_hold, senders = hold, []
        for job in placed:
            self._nodes[job.task.origin].withdraw(job)
        for node in nodes:
            if node.link is not None and node.link.open:
                senders.append(node)
            elif node.index in hold:
                self._change(node, [FOR_LINK, FOR_CPU], FOR_EPOCH, _HELD)
            else:
                reason = "the epoch gave its node no open link"
                self._change(node, [FOR_LINK, FOR_EPOCH], FOR_CPU, reason)
        # Senders go last, so that they see all the work that their helpers keep.
        for node in senders:
            if self.rules.selective:
                self._offload_selected(node)
            else:
                self._change(node, [FOR_EPOCH, FOR_CPU], FOR_LINK, _NEW_LINK)
        for job, choice in placed.items():
            if job.state is WAITING:
                self.place(job, choice)

    def next_job(self, link: Link) -> Job | None:
        """Give a free planned link the first job that waits for it, if its helper has room."""
        sender, constants = self._nodes[link.tx], self._roster.constants
        if (limit := self.rules.max_backlog) < math.inf:
            state = self._knowledge.known(link.tx).nodes[row := constants.row[link.rx]].cpu
            if backlog_s(constants.cpus[row], state, self._clock.now, state.own_work) > limit:
                self.take_back(sender, "its helper's backlog was above control.max_backlog")
                return None
        job = sender.waiting.pop(FOR_LINK)
        steps: tuple[Step, ...] = link.step, self._nodes[link.rx].compute_step
        if job.result_bits:
            steps += (Step(RETURN, link.rx, link.tx, link.step.server),)
        self._set_out(job, steps, loaded=True)
        self._note_waiting(sender)
        return job

    def take_back(self, node: Node, cause: str) -> None:
        """Find another place for the jobs that wait for a link that will not take them."""
        holds = node.index in self.rules.told_to_hold and node.present and node.open_link is None
        self._change(node, [FOR_LINK], FOR_EPOCH if holds else FOR_CPU, cause)
        self._tell_unserved(node)

    def expect_epoch(self, coming: bool) -> None:
        """Say whether an epoch will follow. Tasks are held only while one will."""
        self.rules.epoch_will_come = coming
        if not coming:
            self.rules.told_to_hold = set()
            for node in self._roster.nodes:
                self.release(node)

    def hand_over(self, node: Node, other: "Router") -> None:
        """A node joins another cell, which holds its tasks only if it will hold an epoch."""
        self.rules.told_to_hold.discard(node.index)
        other.rules.learn_from(self.rules)
        if not other.rules.epoch_will_come:
            self.release(node)

    def release(self, node: Node) -> None:
        """Compute what a node holds, since no epoch will send it."""
        self._change(node, [FOR_EPOCH], FOR_CPU, "it was held, but no epoch could send it")

    def _whole_job(self, task: Task) -> Job:
        step, now = self._nodes[task.origin].compute_step, task.arrival
        job = Job(task, task.number, task.bits, task.work, task.result_bits, step, now, now)
        job.priority, task.jobs[job] = task.priority, None
        return job

    def _ask(self, job: Job) -> None:
        if self.unanswered is not None:
            self.unanswered.append(job)
            self._clock.paused = True
        else:
            state = self._knowledge.known(job.task.origin)
            self.place(job, self._planner.route(job, state), state)

    def _queue_whole(self, task: Task, choice: str | None) -> None:
        self._queue(self._nodes[task.origin], self._whole_job(task), choice)

    def _queue(self, node: Node, job: Job, choice: str | None) -> None:
        """Have a job wait at its node, in the mode that the rules give or the policy wished."""
        rules, link = self.rules, node.link
        job.ticket = job.ticket or self._dispatcher.ticket()
        if link is not None and link.open and choice != "hold":
            if choice == "send" or (rules.uses_links and self._should_offload(link, job)):
                job.reason = _BY_POLICY if choice else _OPEN_LINK
                node.waiting.add(job, FOR_LINK)
                self._note_waiting(node)
                if link.job is None:
                    self._links.restart_soon()
                return
            holds = not rules.uses_links and rules.should_hold(node.index)
            job.reason = _KEPT if rules.uses_links else "tasks are sent only at epochs"
        else:
            holds = rules.epoch_will_come and (
                choice == "hold" or (node.present and rules.should_hold(node.index))
            )
            job.reason = _NO_LINK if node.present else "its node was away"
        if holds:
            job.reason = _HELD
            node.waiting.add(job, FOR_EPOCH)
        else:
            node.waiting.add(job, FOR_CPU)
            node.cpu.wake()
        self._note_waiting(node, () if holds else [job])
        if self.on_unserved:
            self._tell_unserved(node)

    def _split(
        self, node: Node, whole: Job, wishes: tuple[control.Part, ...], state: Report | None
    ) -> None:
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
            self._set_out(job, self._journey(node, job, wish, state))
            state = None  # the next share's path is chosen behind this one
        if whole.state is WAITING:
            self._queue(node, whole, "hold")

    def _journey(
        self, origin: Node, job: Job, wish: control.Part, state: Report | None
    ) -> tuple[Step, ...]:
        """The steps for one part. They are checked against what is known, not against the truth."""
        if self._roster.nodes[wish.node] is origin:
            return (origin.compute_step,)
        try:
            state = state or self._knowledge.known(origin.index)
            return self._journeys.of_part(self._roster.constants, state, job, wish)
        except PlanError as error:
            raise self._planner.blame(f"task {job.number} has a bad placement: {error}") from None

    def _should_offload(self, link: Link, job: Job) -> bool:
        if not self.rules.selective:
            return True
        constants, state = self._roster.constants, self._knowledge.known(link.tx)
        outlook_of = partial(link_outlook, constants, state, constants.row[link.tx])
        return bool(self.rules.select_for_offloading([job], outlook_of, self._clock.now))

    def _change(self, node: Node, modes: list[int], new: int, reason: str) -> None:
        """Give the node's waiting jobs of these `modes` a `new` one."""
        for old in modes:
            if node.waiting.queues[old].count:
                is_news = new == FOR_CPU and self._knowledge.is_carried
                for_cpu = list(node.waiting.queues[old]) if is_news else []
                node.waiting.change(old, new, self._clock.now, reason)
                self._note_waiting(node, for_cpu)
                if FOR_CPU in (old, new):
                    node.cpu.wake()

    def _offload_selected(self, node: Node) -> None:
        """Send those waiting jobs that suit the link. The others go to the CPU."""
        waiting, now, rules = node.waiting, self._clock.now, self.rules
        known = (
            self._roster.constants,
            self._knowledge.known(node.index),
            self._roster.constants.row[node.index],
        )
        loose = [*waiting.queues[FOR_LINK], *waiting.queues[FOR_EPOCH]]
        in_turn = merge(*[queue.entries() for queue in waiting.queues])
        candidates: Iterable[Job] = (entry[-1] for entry in in_turn)
        outlook_of: Callable[[Job], LinkOutlook] = partial(link_outlook, *known, work_ahead=0.0)
        if known[0].order.in_step is None:  # then all jobs have the same outlook
            outlook = link_outlook(*known, None, 0.0)
            if not loose and rules.makes_all_late(outlook, now):
                candidates, ahead = _end_of_queue(*known, outlook.helper_wait_s)
                outlook = link_outlook(*known, None, ahead)
            outlook_of = lambda job: outlook  # noqa: E731
        modes = dict.fromkeys(loose, FOR_CPU)
        modes |= dict.fromkeys(rules.select_for_offloading(candidates, outlook_of, now), FOR_LINK)
        for job, mode in modes.items():
            if job not in waiting.queues[mode]:
                waiting.remove(job)
                job.placed_s, job.reason = now, _NEW_LINK if mode == FOR_LINK else _KEPT
                waiting.add(job, mode)
        node.cpu.wake()

    def _set_out(self, job: Job, steps: tuple[Step, ...], *, loaded: bool = False) -> None:
        self._dispatcher.set_out(job, steps, loaded=loaded)
        if self._knowledge.is_carried:
            self._knowledge.note_journey(job, steps)

    def _note_waiting(self, node: Node, for_cpu: Sequence[Job] = ()) -> None:
        if node.present and self._knowledge.is_carried:
            self._knowledge.note_waiting(node.index, for_cpu)

    def _tell_unserved(self, node: Node) -> None:
        for notify in self.on_unserved:
            notify(node)


def _end_of_queue(
    constants: Constants, state: Report, row: int, helper_wait_s: float
) -> tuple[list[Job], float]:
    """The waiting jobs that their own CPU would reach after the helper, and the work ahead of them.

    A link that makes every task late takes none of the others, so a long queue is not read.
    """
    queue = state.nodes[row].waiting.for_cpu
    jobs, ahead = [], queue.work
    for job in reversed(queue):
        if own_wait_s(constants, state, row, ahead) < helper_wait_s:
            break
        jobs.append(job)
        ahead -= job.work
    return jobs[::-1], ahead
