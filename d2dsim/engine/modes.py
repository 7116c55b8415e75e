"""What the waiting jobs of a cell wait for, by the built-in rules and the last epoch's decision."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from heapq import merge

from d2dsim.control.routing import LinkOutlook, RoutingRules
from d2dsim.control.state.constants import Constants
from d2dsim.control.state.cpus import backlog_s
from d2dsim.control.state.estimates import link_outlook, own_wait_s
from d2dsim.control.state.report import Report
from d2dsim.engine.cells.commons import Commons
from d2dsim.engine.cells.roster import Roster
from d2dsim.engine.devices.node import Node
from d2dsim.engine.devices.waiting import FOR_CPU, FOR_EPOCH, FOR_LINK
from d2dsim.engine.knowledge import Knowledge
from d2dsim.engine.links.cell_links import CellLinks
from d2dsim.engine.links.link import Link
from d2dsim.engine.task import BY_POLICY, Job, Step
from d2dsim.records.tables import RETURN

__all__ = ["Modes"]

_OPEN_LINK = "its node had an open link"
_NO_LINK = "its node had no open link"
_KEPT = "its link would have made it late, or passed control.max_backlog"
_HELD = "it was held for the next epoch"
_NEW_LINK = "an epoch gave its node a link"


class Modes:
    """Has each job that no policy has placed wait for its CPU, its planned link or an epoch."""

    def __init__(
        self, commons: Commons, roster: Roster, links: CellLinks, knowledge: Knowledge
    ) -> None:
        self._clock, self._nodes, self._dispatcher = (
            commons.clock,
            commons.nodes,
            commons.dispatcher,
        )
        self._roster, self._links, self._knowledge = roster, links, knowledge
        self.rules = RoutingRules(commons.world.scenario.control)
        #: Called with a node that has just kept or held a task.
        self.on_unserved: list[Callable[[Node], None]] = []
        links.on_refusal.append(self.take_back)
        links.arbiter.next_job = self.next_job

    def follow_plan(self, nodes: list[Node], hold: set[int]) -> None:
        """Give the nodes' waiting jobs their modes under a new plan."""
        self.rules.told_to_hold, senders = hold, []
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
            if self.rules.selective and node.waiting.count:
                self._offload_selected(node)
            else:
                self._change(node, [FOR_EPOCH, FOR_CPU], FOR_LINK, _NEW_LINK)

    def next_job(self, link: Link) -> Job | None:
        """Give a free planned link the first job that waits for it, if its helper has room."""
        sender, constants = self._nodes[link.tx], self._roster.constants
        if (limit := self.rules.max_backlog) < math.inf:
            state = self._knowledge.known(link.tx).nodes[row := constants.row[link.rx]]
            if backlog_s(constants.cpus[row], state, self._clock.now, state.own_work) > limit:
                self.take_back(sender, "its helper's backlog was above control.max_backlog")
                return None
        job = sender.waiting.pop(FOR_LINK)
        steps: tuple[Step, ...] = link.step, self._nodes[link.rx].compute_step
        if job.result_bits:
            steps += (Step(RETURN, link.rx, link.tx, link.step.server),)
        self._dispatcher.set_out(job, steps, loaded=True)
        self._knowledge.note_journey(job, steps)
        self._note_waiting(sender)
        return job

    def take_back(self, node: Node, cause: str) -> None:
        """Find another place for the jobs that wait for a link that will not take them."""
        holds = node.index in self.rules.told_to_hold and node.present and node.open_link is None
        self._change(node, [FOR_LINK], FOR_EPOCH if holds else FOR_CPU, cause)
        self.tell_unserved(node)

    def expect_epoch(self, coming: bool) -> None:
        """Say whether an epoch will follow. Tasks are held only while one will."""
        self.rules.epoch_will_come = coming
        if not coming:
            self.rules.told_to_hold = set()
            for node in self._roster.nodes:
                self.release(node)

    def hand_over(self, node: Node, other: "Modes") -> None:
        """A node joins another cell, which holds its tasks only if it will hold an epoch."""
        self.rules.told_to_hold.discard(node.index)
        other.rules.learn_from(self.rules)
        if not other.rules.epoch_will_come:
            self.release(node)

    def release(self, node: Node) -> None:
        """Compute what a node holds, since no epoch will send it."""
        self._change(node, [FOR_EPOCH], FOR_CPU, "it was held, but no epoch could send it")

    def add(self, node: Node, job: Job, choice: str | None) -> None:
        """Have a job wait at its node, in the mode that the rules give or the policy wished."""
        rules, link = self.rules, node.link
        job.ticket = job.ticket or self._dispatcher.ticket()
        if link is not None and link.open and choice != "hold":
            if choice == "send" or (rules.uses_links and self._should_offload(link, job)):
                job.reason = BY_POLICY if choice else _OPEN_LINK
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
        if self._knowledge.is_carried:
            self._note_waiting(node, () if holds else [job])
        if self.on_unserved:
            self.tell_unserved(node)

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
        constants, state = self._roster.constants, self._knowledge.known(node.index)
        row = constants.row[node.index]
        loose = [*waiting.queues[FOR_LINK], *waiting.queues[FOR_EPOCH]]
        in_turn = merge(*[queue.entries() for queue in waiting.queues])
        candidates: Iterable[Job] = (entry[-1] for entry in in_turn)
        outlook_of: Callable[[Job], LinkOutlook] = partial(
            link_outlook, constants, state, row, work_ahead=0.0
        )
        if constants.order.in_step is None:  # then all jobs have the same outlook
            outlook = link_outlook(constants, state, row, None, 0.0)
            if not loose and rules.makes_all_late(outlook, now):
                candidates, ahead = _end_of_queue(constants, state, row, outlook.helper_wait_s)
                outlook = link_outlook(constants, state, row, None, ahead)
            outlook_of = lambda job: outlook  # noqa: E731
        modes = dict.fromkeys(loose, FOR_CPU)
        modes |= dict.fromkeys(rules.select_for_offloading(candidates, outlook_of, now), FOR_LINK)
        for job, mode in modes.items():
            if job not in waiting.queues[mode]:
                waiting.remove(job)
                job.placed_s, job.reason = now, _NEW_LINK if mode == FOR_LINK else _KEPT
                waiting.add(job, mode)
        node.cpu.wake()

    def _note_waiting(self, node: Node, for_cpu: Sequence[Job] = ()) -> None:
        if node.present and self._knowledge.is_carried:
            self._knowledge.note_waiting(node.index, for_cpu)

    def tell_unserved(self, node: Node) -> None:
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
