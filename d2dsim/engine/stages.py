"""Running a task's graph a stage at a time: who places each stage, and when its edges travel."""

from collections import deque
from collections.abc import Callable

from d2dsim.control import Part
from d2dsim.control.kind import Kind
from d2dsim.control.rules import Choice
from d2dsim.control.state.report import Report
from d2dsim.engine.cells.commons import Commons
from d2dsim.engine.cells.roster import Roster
from d2dsim.engine.clock import Phase, Timer
from d2dsim.engine.epochs.planner import Planner
from d2dsim.engine.task import WAITING, Job, Join, Step, Task
from d2dsim.errors import InputError
from d2dsim.optimize import PlanError
from d2dsim.records.tables import DROPPED, LOST, SEND, TaskRecord
from d2dsim.world.world import World

__all__ = ["Stages", "check_graphs"]


def check_graphs(world: World, kind: Kind) -> None:
    """Raise InputError if this kind of control cannot run the scenario's graphs."""
    if world.graphs and world.squares is not None:
        raise InputError(
            "[graphs] do not work with control.cell_size, since a task's stages could end up in "
            "different cells; remove one of them"
        )
    pinned = [(g.name, stage.name) for g in world.graphs for stage in g.stages if stage.pinned]
    if pinned and kind.plans and not kind.routes:
        raise InputError(
            'the stage "{1}" of graphs.{0} is pinned, but this controller sends a task whole; '
            'choose a control.policy that routes, such as "heft", or unpin it'.format(*pinned[0])
        )


class Stages:
    """Has each stage placed, either ahead by `Policy.schedule` or once its predecessors are done.

    `ask` gets a stage's job that is ready to be placed, and `place` takes the answer. `wait` gets a
    whole task that a policy with epochs has left to the built-in rules. Graphs need one cell, so
    rows are node numbers here.
    """

    def __init__(
        self,
        commons: Commons,
        roster: Roster,
        planner: Planner,
        ask: Callable[[Job], None],
        wait: Callable[[Task, str | None], None],
    ) -> None:
        check_graphs(commons.world, planner.kind)
        self._clock, self._nodes, self._roster = commons.clock, commons.nodes, roster
        self._dispatcher, self._journeys = commons.dispatcher, commons.journeys
        self._planner, self._knowledge = planner, planner.knowledge
        self._ask, self._wait = ask, wait
        self._cycles_per_bit = commons.world.hardware.cycles_per_bit
        #: The stages of each task that is under way, by its number.
        self.under_way: dict[int, list[Join]] = {}
        #: The stages that have news. They are seen to in the phase of arrivals, so that no policy
        #: is asked in the middle of a server's work.
        self._due: deque[tuple[Task, Join]] = deque()
        self._timer = Timer(self._clock, Phase.ARRIVAL, self._see_to_next)
        self._dispatcher.on_computed = self._computed
        commons.ledger.on_end.append(self._forget)

    def begin(self, task: Task, record: TaskRecord) -> None:
        """Start on a task that has just arrived and has no job yet."""
        graph, origin = task.graph, task.origin
        assert graph is not None
        joins = [Join(n, len(edges), len(edges) + 1) for n, edges in enumerate(graph.predecessors)]
        self.under_way[task.number] = joins
        wishes = self._planner.schedule(record) if self._nodes[origin].present else {}
        for join, stage in zip(joins, graph.stages, strict=True):
            # Its edges can travel, but it is no work for the CPU until its predecessors are done.
            join.node = origin if stage.pinned else None
            if join.index in wishes or not join.uncomputed:
                self._make_job(task, join)
            if join.index not in wishes and not join.uncomputed:
                self._call_for(task, join)
        for index, wish in wishes.items():
            if (job := joins[index].job) is not None and job.state is WAITING:
                joins[index].ticket = self._dispatcher.ticket()
                self._set_out(job, wish, None)

    def place(self, job: Job, choice: Choice, state: Report | None) -> None:
        """Act on the answer for one stage. It is never split, so the largest part has it all."""
        task, link = job.task, self._nodes[job.task.origin].open_link
        if choice == "drop":
            self._dispatcher.end(task, DROPPED, "the policy dropped it")
        elif isinstance(choice, int):
            self._set_out(job, Part(choice), state)
        elif isinstance(choice, tuple) and choice:
            self._set_out(job, max(choice, key=lambda part: part.share), state)
        elif choice != "compute" and self._planner.kind.plans and self._is_untouched(task):
            del self.under_way[task.number]
            task.jobs.clear()
            self._wait(task, choice or None)  # type: ignore[arg-type]
        elif choice in (None, "send") and link is not None:
            self._set_out(job, Part(link.rx, reason="its node had an open link"), state)
        else:
            self._set_out(job, Part(task.origin), state)

    def need_epochs(self) -> bool:
        """Whether a stage is still to be placed, or its data might use a planned link."""
        if self._planner.kind.plans:
            return bool(self.under_way)
        return any(join.node is None for joins in self.under_way.values() for join in joins)

    def _is_untouched(self, task: Task) -> bool:
        return all(join.node is None for join in self.under_way[task.number])

    def _make_job(self, task: Task, join: Join) -> Job:
        assert task.graph is not None
        stage = task.graph.stages[join.index]
        size = stage.input_bits, stage.cycles / self._cycles_per_bit, stage.result_bits
        join.job = self._job_for(task, join, *size)
        return join.job

    def _job_for(self, task: Task, join: Join, bits: float, work: float, result_bits: float) -> Job:
        assert task.graph is not None
        step, now = self._nodes[task.origin].compute_step, self._clock.now
        job = Job(task, task.number, bits, work, result_bits, step, now, now, by_policy=True)
        job.priority, job.index, job.join = task.priority, join.index, join
        job.stage = task.graph.stages[join.index].name
        task.jobs[job] = None
        return job

    def _set_out(self, job: Job, wish: Part, state: Report | None) -> None:
        task, join, constants = job.task, job.join, self._roster.constants
        assert join is not None
        job.take(wish, self._clock.now)
        try:
            state = state or self._knowledge.known(task.origin)
            steps = self._journeys.to(constants, state, job, wish.node, wish.via)
        except PlanError as error:
            fault = f'the stage "{job.stage}" of task {task.number} has a bad placement: {error}'
            raise self._planner.blame(fault) from None
        join.node = wish.node
        if wish.node != task.origin and not self._nodes[wish.node].present:
            join.node, job.speed, job.reason = task.origin, None, "the node chosen for it had left"
            steps = (self._nodes[task.origin].compute_step,)
        self._send(job, steps)
        self._send_edges(task, join)

    def _send(self, job: Job, steps: tuple[Step, ...]) -> None:
        self._dispatcher.set_out(job, steps)
        self._knowledge.note_journey(job, steps)

    def _send_edges(self, task: Task, join: Join) -> None:
        """Start the edges that wait at their sources for a stage that has been placed."""
        assert join.node is not None
        while join.sent < len(join.edges) and task.number in self.under_way:
            edge = join.edges[join.sent]
            edge.priority, edge.placed_s = (join.job or task).priority, self._clock.now
            join.sent, source = join.sent + 1, edge.step.node
            if source == join.node or not edge.bits:
                self._dispatcher.deliver(edge)
                continue
            known = self._roster.constants, self._knowledge.known(task.origin)
            if steps := self._journeys.one_way(*known, edge, SEND, source, join.node):
                self._send(edge, steps)
            else:
                self._dispatcher.end(task, LOST, f"no path led from node {source} to {join.node}")

    def _computed(self, job: Job) -> None:
        """A stage's outputs now lie at its node. Each is a job that brings an edge's bits."""
        task, graph = job.task, job.task.graph
        assert graph is not None
        for edge in graph.successors[job.index]:
            join = self.under_way[task.number][edge.target]
            # Backlogs are counted in work, so an edge stands for its share of its target's.
            work = graph.stages[edge.target].cycles / self._cycles_per_bit
            carrier = self._job_for(
                task, join, edge.bits, work / (join.uncomputed + len(join.edges)), 0.0
            )
            carrier.reason = f'it needs the output of "{job.stage}"'
            self._dispatcher.store(carrier, job.step.node)
            join.edges.append(carrier)
            join.uncomputed -= 1
            if join.node is not None or not join.uncomputed:
                self._call_for(task, join)

    def _call_for(self, task: Task, join: Join) -> None:
        self._due.append((task, join))
        if not self._timer.pending:
            self._timer.set(self._clock.now)

    def _see_to_next(self) -> None:
        """One at a time, since an agent pauses the clock for each answer."""
        task, join = self._due.popleft()
        if self._due:
            self._timer.set(self._clock.now)
        if task.number not in self.under_way:
            return
        if join.uncomputed or (join.job is not None and join.job.state is not WAITING):
            self._send_edges(task, join)
            return
        job = join.job or self._make_job(task, join)
        if join.node is not None:
            self._set_out(job, Part(task.origin, reason="it is pinned"), None)
        elif self._nodes[task.origin].present:
            self._ask(job)
        else:
            self._set_out(job, Part(task.origin, reason="its node was away"), None)

    def _forget(self, row: TaskRecord) -> None:
        self.under_way.pop(row.task, None)
