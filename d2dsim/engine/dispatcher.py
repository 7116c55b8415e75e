"""The dispatcher: the only code that moves a job to its next step, or ends a task."""

from collections.abc import Callable
from heapq import heappop, heappush

from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.devices.board import Board
from d2dsim.engine.devices.node import Node
from d2dsim.engine.devices.waiting import FOR_CPU, FOR_LINK
from d2dsim.engine.ledger import Ledger
from d2dsim.engine.task import (
    ACTIVE,
    ENDED,
    PARKED,
    PROPAGATING,
    QUEUED,
    STORED,
    WAITING,
    Job,
    Join,
    Step,
    Task,
)
from d2dsim.records.tables import (
    ABORTED,
    COMPUTE,
    DONE,
    DROPPED,
    LOST,
    PLANNED,
    PREEMPTED,
    RETURN,
    SEND,
    UNFINISHED,
)
from d2dsim.world.grid import ROUNDING

__all__ = ["Dispatcher"]


class Dispatcher:
    """Hands each step to its server, and keeps the nodes' accounts of what is on its way."""

    def __init__(self, clock: Clock, nodes: list[Node], board: Board, ledger: Ledger) -> None:
        self._unsampled = board.unsampled
        self._clock, self._nodes, self._ledger = clock, nodes, ledger
        self._tickets = 0
        self._deadlines: list[tuple[float, int, Task]] = []
        self._drop_timer = Timer(clock, Phase.DEADLINE, self._drop_late_tasks)
        #: The longest that a task had stayed when its deadline dropped it.
        self.longest_dropped_s = 0.0
        #: Called with the job of a graph's stage that has just been computed.
        self.on_computed: Callable[[Job], None]

    def ticket(self) -> int:
        """A turn that comes after all earlier ones."""
        self._tickets += 1
        return self._tickets

    def set_out(self, job: Job, steps: tuple[Step, ...], *, loaded: bool = False) -> None:
        """Bind a job to a journey. With `loaded`, a link has already begun its first step."""
        job.ticket = job.ticket if loaded else self.ticket()
        if (join := job.join) is not None:
            self._nodes[job.step.node].stored.pop(job, None)
            if job is join.job and steps[0].kind == COMPUTE:  # it has no input to be sent
                job.ahead = steps
                self._nodes[steps[0].node].cpu.expect(job)
                self.deliver(job)
                return
        job.step, job.ahead = steps[0], steps[1:]
        for step in job.ahead:
            if step.kind == COMPUTE:
                self._nodes[step.node].cpu.expect(job)
        if loaded:
            job.state, job.left = ACTIVE, job.bits
            self._note_transfer(job)
        else:
            self._begin_step(job)

    def step_done(self, job: Job) -> None:
        """A server has finished the job's step."""
        self._ledger.close_step(job, DONE)
        task, step = job.task, job.step
        if step.kind != COMPUTE or step.node != task.origin:
            self._forget_step(job)
        if job.join is not None:
            if step.kind == COMPUTE:
                self.on_computed(job)
            elif step.kind == SEND and not (job.ahead and job.ahead[0].kind == SEND):
                self.deliver(job)
                return
        if not job.ahead:
            job.state = ENDED
            del task.jobs[job]
            if not task.jobs:
                self._ledger.close_task(task, DONE)
            return
        following = job.ahead[0]
        if following.kind == COMPUTE:
            self._nodes[following.node].cpu.stop_expecting(job)
        job.carried_j += job.energy_j
        job.ahead, job.power = job.ahead[1:], None
        reason = "the result goes home" if following.kind == RETURN else job.reason
        job.ticket = self.ticket()
        self._turn_to(job, following, reason)

    def store(self, job: Job, number: int) -> None:
        """Keep the data that a job has for a stage at the node of this `number`."""
        self._nodes[job.step.node].stored.pop(job, None)
        job.state, job.step = STORED, self._nodes[number].compute_step
        if job.bits:
            self._nodes[number].stored[job] = None

    def deliver(self, job: Job) -> None:
        """A stage's input or one of its edges has reached it. With the last, it may start."""
        join = job.join
        assert join is not None and join.node is not None
        self.store(job, join.node)
        join.missing -= 1
        if not join.missing:
            self._begin_stage(join, self._nodes[join.node])

    def preempted(self, job: Job) -> None:
        """A CPU has set the job aside. What remains of its step gets a row of its own."""
        self._ledger.close_step(job, PREEMPTED)
        job.state, job.reason, job.start_s, job.energy_j = (
            QUEUED,
            "it had been pre-empted",
            None,
            0.0,
        )
        job.ready_s = job.placed_s = self._clock.now

    def abort(self, job: Job, cause: str) -> None:
        """Give up a transfer. An input goes to its origin's CPU.

        A result, or data for a stage, is sent again. The job keeps its ticket, so the attempt
        does not cost it its turn.
        """
        task, step, reason = job.task, job.step, job.reason
        has_no_copy = step.node != task.origin and job not in self._nodes[step.node].guests
        is_sent_again = step.kind == RETURN or job.join is not None
        if is_sent_again and has_no_copy:
            self.end(task, LOST, f"{cause}, and the sender had left before")
            return
        if not is_sent_again:
            self._stop_expecting(job)
        step.server.cancel(job)
        self._cut_short(job, ABORTED, cause)
        task.wasted_j += job.energy_j
        if is_sent_again:
            self._turn_to(job, step, reason)
            return
        origin = self._nodes[task.origin]
        task.wasted_j += job.carried_j
        job.ahead, job.speed, job.power = (), None, None
        self._turn_to(job, origin.compute_step, f"its transfer was given up, since {cause}")
        if not origin.alive:
            self.end(task, LOST, "its origin's battery was empty")

    def end(self, task: Task, outcome: int, cause: str) -> None:
        """End a task that is not complete, wherever its jobs are."""
        jobs, task.jobs = task.jobs, {}
        for job in jobs:
            if job.state is STORED:  # it is in no step
                self._stop_expecting(job)
                self._nodes[job.step.node].stored.pop(job, None)
                job.state = ENDED
                continue
            at_cpu = True
            if job.state is WAITING:
                at_cpu = self._withdraw(job)
            else:
                self._stop_expecting(job)
                if job.state is not PARKED:
                    job.step.server.cancel(job)
            self._cut_short(job, outcome, cause, at_cpu=at_cpu)
            job.state = ENDED
        if jobs:
            self._ledger.close_task(task, outcome)

    def drop_at_deadline(self, task: Task) -> None:
        """Remove `task` at its deadline, unless it has ended by then."""
        assert task.deadline is not None
        heappush(self._deadlines, (task.deadline, task.number, task))
        if self._deadlines[0][2] is task:
            self._drop_timer.set(max(task.deadline, self._clock.now))

    def recall(self, node: Node) -> None:
        """Give up the transfers to a node that has gone, and those of its own tasks from it."""
        for job in list(node.inbound):
            if job in node.inbound and job.state is not PARKED:
                self.abort(job, "the receiver left")
        for job in list(node.outgoing):
            if job.task.origin == node.index and job.state in (QUEUED, ACTIVE):
                self.abort(job, "the sender left")

    def lose_tasks_at(self, node: Node) -> None:
        """A node that has gone loses what it holds for others and, if it has died, its own too."""
        cause = "the node left" if node.alive else "the node's battery was empty"
        for job in list(node.guests) if node.alive else node.jobs():
            if job.state is PROPAGATING:  # it will arrive, but cannot be sent again
                node.guests.pop(job, None)
            else:
                self.end(job.task, LOST, cause)
        for job in list(node.stored):
            if not node.alive or job.task.origin != node.index:
                self.end(job.task, LOST, f"{cause} with data that a stage still needed")
        self.review_parked(node)

    def review_parked(self, node: Node) -> None:
        """Send the results that wait for `node` if it is back, and lose them if it cannot be."""
        for job in [job for job in node.inbound if job.state is PARKED]:
            if job.state is PARKED:
                if node.present:
                    job.placed_s = self._clock.now
                self._send_or_park(job)

    def end_all(self) -> None:
        """The run is over, so whatever is left is unfinished."""
        for node in self._nodes:
            for job in node.jobs():
                self.end(job.task, UNFINISHED, "the run ended")

    def _begin_stage(self, join: Join, node: Node) -> None:
        job = join.job
        assert job is not None
        node.cpu.stop_expecting(job)
        node.stored.pop(job, None)
        for edge in join.edges:
            node.stored.pop(edge, None)
            del job.task.jobs[edge]
            edge.state, job.bits = ENDED, job.bits + edge.bits
        job.ahead, job.ticket, job.power = job.ahead[1:], join.ticket or self.ticket(), None
        self._turn_to(job, node.compute_step, job.reason)
        if not (node.present or (node.alive and node.index == job.task.origin)):
            self.end(job.task, LOST, "its node had gone")

    def _turn_to(self, job: Job, step: Step, reason: str) -> None:
        job.step, job.reason, job.start_s, job.energy_j = step, reason, None, 0.0
        job.ready_s = job.placed_s = self._clock.now
        self._begin_step(job)

    def _begin_step(self, job: Job) -> None:
        step = job.step
        job.transport = step.server.transport
        if step.node != job.task.origin:
            self._nodes[step.node].guests[job] = None
        if step.kind == COMPUTE:
            job.state, job.left = QUEUED, job.work
            step.server.submit(job)
        else:
            job.left = job.result_bits if step.kind == RETURN else job.bits
            self._note_transfer(job)
            self._send_or_park(job)

    def _send_or_park(self, job: Job) -> None:
        step = job.step
        receiver = self._nodes[step.to]
        if job.join is not None and not self._nodes[step.node].present:
            job.state = PARKED
            self.end(job.task, LOST, "the sender had left with data that a stage still needed")
            return
        if receiver.present or (step.kind == SEND and job.join is None):
            job.state = QUEUED
            step.server.submit(job)
            if not receiver.present:
                self.abort(job, "the receiver left")
            return
        what = "the result" if step.kind == RETURN else "its data"
        job.state, job.reason = PARKED, f"{what} had to wait for a node that was away"
        if not receiver.may_return:
            self.end(job.task, LOST, f"the node that {what} was for had gone for good")

    def _note_transfer(self, job: Job) -> None:
        nodes, step = self._nodes, job.step
        sender = nodes[step.node]
        sender.outgoing[job] = nodes[step.to].inbound[job] = None
        sender.outgoing_bits += job.bits
        self._unsampled.add(step.node)

    def _forget_step(self, job: Job) -> None:
        nodes, step = self._nodes, job.step
        node = nodes[step.node]
        node.guests.pop(job, None)
        if job in node.outgoing:
            del node.outgoing[job], nodes[step.to].inbound[job]
            # Without any jobs, rounding must leave nothing behind.
            node.outgoing_bits = node.outgoing_bits - job.bits if node.outgoing else 0.0
            self._unsampled.add(step.node)

    def _cut_short(self, job: Job, outcome: int, cause: str, *, at_cpu: bool = True) -> None:
        job.reason = f"{job.reason}; {cause}" if job.reason else cause
        self._ledger.close_step(job, outcome, at_cpu=at_cpu)
        self._forget_step(job)

    def _withdraw(self, job: Job) -> bool:
        """Take a waiting job out of its queue, and return whether it waited for the CPU."""
        node = self._nodes[job.task.origin]
        mode = node.withdraw(job)
        if mode == FOR_LINK and node.link is not None:
            job.step, job.transport = node.link.step, PLANNED
        return mode == FOR_CPU

    def _stop_expecting(self, job: Job) -> None:
        for step in job.ahead:
            if step.kind == COMPUTE:
                self._nodes[step.node].cpu.stop_expecting(job)

    def _drop_late_tasks(self) -> None:
        now, deadlines = self._clock.now, self._deadlines
        if self._clock.gather(Phase.DEADLINE):
            self._drop_timer.set(now)
            return
        while deadlines and (deadlines[0][0] <= now * (1 + ROUNDING) or not deadlines[0][2].jobs):
            task = heappop(deadlines)[2]
            if task.jobs and not all(map(self._ends_this_instant, task.jobs)):
                self.longest_dropped_s = max(self.longest_dropped_s, now - task.arrival)
                self.end(task, DROPPED, "its deadline came")
        if deadlines:
            self._drop_timer.set(deadlines[0][0])

    def _ends_this_instant(self, job: Job) -> bool:
        """Whether it has just reached a free CPU that is so fast that it takes no time."""
        cpu = self._nodes[job.step.node].cpu
        seconds = cpu.busy_seconds(cpu.committed.work + cpu.waiting.queues[FOR_CPU].work)
        last = job.step.kind == COMPUTE and job.state is QUEUED and not job.ahead
        return last and seconds <= self._clock.now * ROUNDING
