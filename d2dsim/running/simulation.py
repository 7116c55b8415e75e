"""`Simulation`: one run as users drive it, extend it and take its results."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import simpy

from d2dsim.common.checks import brief, whole_number
from d2dsim.common.findings import noting, warn_of
from d2dsim.common.units import parse_quantity
from d2dsim.control import Decision, View
from d2dsim.engine import Model
from d2dsim.engine.clock import Phase
from d2dsim.errors import InputError
from d2dsim.optimize import Plan
from d2dsim.records import Run
from d2dsim.records.figures import checked_figure
from d2dsim.records.manifest import finished_manifest, new_manifest
from d2dsim.records.recorder import Recorder
from d2dsim.records.steady_state import LEAST_TASKS
from d2dsim.records.store import FolderStore, MemoryStore, Store
from d2dsim.records.summary import BINNED_SUMS, BINS, RATIOS
from d2dsim.records.tables import TaskRecord
from d2dsim.running.caveats import findings_of
from d2dsim.running.limits import affordable_world, refuse_spacing
from d2dsim.running.submitting import Submissions
from d2dsim.running.user_code import control_of, setup_of
from d2dsim.scenario import Scenario
from d2dsim.scenario.scenario import ScenarioSource, as_scenario
from d2dsim.scenario.schema import KEYS

__all__ = ["Simulation"]

# A study's table has these beside the summary.
_STUDY_COLUMNS = ("replication", "setting", "baseline", *KEYS)


class Simulation(Model):
    """A run that you advance step by step, to look inside it or to add your own processes.

    The result does not depend on the steps by which it is advanced. Raises InputError for a bad
    scenario, or one beyond the limits.

    Args:
        scenario: a `Scenario`, the path of a TOML file, or the name of a shipped scenario.
        store: where the tables are written; by default, memory.
        manual: schedule no epochs. You hold them yourself, by calling `advance_to_decision` and
            then `decide`.

    Attributes:
        now: the simulated time in seconds.
        env: the SimPy environment, in which you can start processes.
        figures: a dictionary for your own numbers, which join the run's summary.

    Example:
        >>> sim = d2dsim.Simulation("quickstart")
        >>> sim.advance_to("1 min")
        >>> sim.now
        60.0
        >>> sim.result().summary == d2dsim.simulate("quickstart").summary
        True
    """

    def __init__(
        self, scenario: ScenarioSource, store: Store | None = None, *, manual: bool = False
    ) -> None:
        keys = as_scenario(scenario)
        #: What has been warned of before the end, such as a doubt about an input file.
        self.warned = keys.findings
        with noting(self.warned):
            world = affordable_world(keys, store.folder if isinstance(store, FolderStore) else None)
            self.manifest = new_manifest(keys, world)
            if manual and world.squares is not None:
                raise InputError("control.cell_size cannot go with manual epochs; write a Policy")
            nodes = keys.network.nodes
            slot = keys.radio.slot if keys.radio.rate == "coded" else 0.0
            recorder = Recorder(keys.log, nodes, store or MemoryStore(), world.duration, slot)
            recorder.name_tasks(world.class_names, world.graphs)
            super().__init__(world, recorder, partial(control_of, keys), manual=manual)
            setup = setup_of(keys)
        # Those of the first cell, which is the only one without `control.cell_size`.
        first = self.cells[0]
        self.controller = first.controller
        self.policy, self.optimizer = first.planner.policy, first.planner.optimizer
        self.figures: dict[str, float | None] = {}
        self._manual = manual
        self._decision_at: float | None = None
        self._open_epoch: tuple[View, float] | None = None
        self.epochs.on_short_spacing.append(self._afford_spacing)
        self._submissions = Submissions(world)
        self._awaited: dict[int, simpy.Event] = {}
        self._task_subscribers: list[Callable[[TaskRecord], Any]] = []
        self._end_subscribers: list[Callable[[], Any]] = []
        if setup is not None:
            setup(self)

    @property
    def scenario(self) -> Scenario:
        """The scenario that is being run."""
        return self.world.scenario

    def submit(
        self,
        node: int,
        bits: float | str | None = None,
        deadline: float | str | None = None,
        cycles_per_bit: float | None = None,
        *,
        task_class: str | None = None,
        priority: float | None = None,
        graph: str | None = None,
    ) -> simpy.Event:
        """Make a task of `bits` arrive at `node` now, in addition to the scenario's own tasks.

        `deadline` is the seconds from now within which it is due. `cycles_per_bit` needs a scenario
        with `network.cpu_frequency`. `graph` names one of `[graphs]`, in place of `bits`.

        A task of a `task_class` draws that class's size or graph, deadline and `priority`, unless
        you give them. Its cycles a bit and its result are the means of its class, or else of its
        node.

        Returns an event that fires when the task ends, with its `TaskRecord`. Arrivals stop after
        `duration`: a process that submits later waits for ever, and any other caller gets an
        InputError, as a bad argument does.

        Example:
            >>> sim = d2dsim.Simulation("many-servers")
            >>> ended = sim.submit(node=0, bits="1 Mbit", deadline="1 s")
            >>> sim.advance_to("1 s")
            >>> ended.value.outcome, round(ended.value.finish_s, 2)
            ('offloaded', 0.08)
        """
        origin = whole_number("submit: node", node, 0, len(self.nodes) - 1)
        block = self._submissions.task(
            self.now,
            origin,
            bits=bits,
            deadline=deadline,
            cycles_per_bit=cycles_per_bit,
            task_class=task_class,
            priority=priority,
            graph=graph,
        )
        ended = self.env.event()
        if self.accepting:
            self._listen()
            task = self.intake.submit(block)
            self._awaited[task.number] = ended
            self.intake.admitters[origin](task)
        elif not self.env.handling:
            raise InputError(
                f"submit: arrivals stopped at {self.world.workload.closes_at:g} s; "
                "give the scenario a longer duration"
            )
        return ended

    def on_task_end(self, function: Callable[[TaskRecord], Any]) -> None:
        """Have `function` called with the `TaskRecord` of each task, at the instant that it ends.

        Example:
            >>> sim = d2dsim.Simulation("quickstart")
            >>> ended = []
            >>> sim.on_task_end(ended.append)
            >>> run = sim.result()
            >>> len(ended) == len(run.tasks)
            True
        """
        self._listen()
        self._task_subscribers.append(_callable("on_task_end", function))

    def on_end(self, function: Callable[[], Any]) -> None:
        """Have `function` called when the run is over, in time to put numbers in `figures`.

        Example:
            >>> sim = d2dsim.Simulation("quickstart")
            >>> sim.on_end(lambda: sim.figures.update(helpers=sim.view().can_help.sum()))
            >>> sim.result().summary["helpers"]
            10
        """
        self._end_subscribers.append(_callable("on_end", function))

    def view(self, cell: int = 0, *, known: bool = False) -> View:
        """Return a `View` of the network as it is now or, with `known`, as its controller knows it.

        `cell` chooses the cell in a scenario that has them. Raises InputError if it has no node.

        Example:
            >>> sim = d2dsim.Simulation("quickstart")
            >>> sim.advance_to(30)
            >>> sim.view().cpu_backlog_s.shape
            (10,)
        """
        found = self.cells[whole_number("cell", cell, 0, len(self.cells) - 1)]
        if not found.roster.nodes:
            raise InputError(f"cell {cell} has no node at {self.now:g} s")
        return found.planner.view(
            None if known and found.knowledge.is_carried else found.knowledge.truth(), aside=True
        )

    def advance_to(self, time: float | str) -> None:
        """Simulate everything up to and at `time`, or to the end of the run if that is sooner.

        `time` is in seconds from the start, or text such as "2 min". Raises InputError for a time
        that has passed.
        """
        self._advance(time, None)

    def advance_to_decision(self, time: float | str) -> None:
        """Simulate up to `time`, and stop at the point where an epoch would look at the network.

        That is after the tasks of that instant have arrived, and before any of them starts.
        """
        self._advance(time, Phase.SNAPSHOT)

    def decide(self, action: str) -> None:
        """Choose what the controller of a `manual` simulation does now.

        The `action` is "keep" to leave the plan alone, "refresh" to design new beams and powers for
        its links, or "optimize" to hold an epoch. Raises InputError unless it directly follows
        `advance_to_decision`.

        Example:
            >>> sim = d2dsim.Simulation("quickstart", manual=True)
            >>> for time in (0, 100, 200):
            ...     sim.advance_to_decision(time)
            ...     sim.decide("optimize")
            >>> sim.result().epochs["time_s"].tolist()
            [0.0, 100.0, 200.0]
        """
        if action not in ("keep", "refresh", "optimize"):
            raise InputError(f'the action must be "keep", "refresh" or "optimize", not {action!r}')
        if self._take_decision("decide") and action != "keep":
            getattr(self.controller, action)("agent")

    def open_epoch(self) -> View | None:
        """Start an epoch whose links you choose yourself, and return its `View`.

        Call it in place of `decide`, and give your answer to `close_epoch`. The epoch's cost is
        charged here. It returns None, and holds no epoch, if no node is present or nothing is left
        to send.

        Example:
            >>> sim = d2dsim.Simulation("quickstart", manual=True)
            >>> sim.advance_to_decision(0)
            >>> view = sim.open_epoch()
            >>> sim.close_epoch(d2dsim.optimize.design_signals(view.problem, [(0, 1)]))
            >>> sim.view().helper.tolist()
            [1, -1, -1, -1, -1, -1, -1, -1, -1, -1]
        """
        opened = self.controller.open_epoch() if self._take_decision("open_epoch") else None
        if opened is None:
            return None
        self._open_epoch = self.cells[0].planner.view(opened[1]), opened[0]
        return self._open_epoch[0]

    def close_epoch(self, answer: Plan | Decision) -> None:
        """Finish the open epoch with a `Plan` or a `Decision`, whose `next_epoch` is not used.

        Raises PolicyError for an answer that breaks a rule, and the epoch then stays open.
        """
        if self._open_epoch is None:
            raise InputError("close_epoch() follows an open_epoch() that returned a view")
        view, paid = self._open_epoch
        verdict, self._open_epoch = self.cells[0].planner.verdict(answer, view), None
        self.controller.apply(verdict, "agent", paid)

    def result(self, *, warn: bool = True) -> Run:
        """Simulate whatever is left of the run, and return the results as a `Run`.

        It warns as `simulate` does, unless `warn` is false.
        Raises InputError if `figures` holds anything but numbers under names of their own.
        """
        self.advance_to(math.inf)
        summary = self.summary | dict(map(self._checked_figure, self.figures.items()))
        manifest = finished_manifest(self.manifest, summary, self.recorder.row_counts())
        run = Run(manifest | self._facts(), summary, self.recorder.store, self.scenario)
        found = list(findings_of(self, run))
        run.manifest["findings"] = [finding.to_dict() for finding in (*self.warned, *found)]
        warn_of(found if warn else (), stacklevel=2)
        return run

    def record_nodes(self) -> None:
        """Store the nodes table as it stands."""
        self.accounts.record_nodes()

    def _facts(self) -> dict[str, Any]:
        """What later questions to the run need, whichever tables it kept."""
        backlogs, summary = self.accounts.backlogs, self.summary
        rate = self.recorder.planned_rates.quantile(0.5)
        facts: dict[str, Any] = {
            "last_epoch": self.epochs.held - 1,
            "links_planned": self.recorder.links_planned,
            "median_planned_efficiency": rate and rate / self.scenario.radio.bandwidth,
            "overloaded_nodes": backlogs.overloaded(),
            **backlogs.facts(),
            "network_load": self.world.network_load(),
            "arrived_work": backlogs.own_work.tolist(),
            "densest_submitted": self.intake.densest_submitted,
            "warmup_at_limit": self.accounts.warmup_at_limit,
            **self.accounts.breakdowns,
        }
        if (harvest := self.world.harvest) is not None:
            harvesters = [self.nodes[node] for node in harvest.nodes]
            facts["harvesters_dead"] = sum(node.died_at is not None for node in harvesters)
        if self.world.squares is not None:
            origin = self.world.squares.origin
            squares = [list(square) for square in self.division.squares]
            facts["cells"] = {"origin_m": [origin.real, origin.imag], "squares": squares}
        if summary["tasks_completed"] >= LEAST_TASKS:
            found = self.scenario.log.warmup == "auto"
            first = round(BINS * summary["warmup_s"] / summary["duration_s"]) if found else 0
            facts["time_bins"] = {
                metric: [
                    terms[first:].tolist() for terms in self.recorder.tally.ratio_terms(metric)
                ]
                for metric in (*RATIOS, *BINNED_SUMS)
            }
        return facts

    def _take_decision(self, method: str) -> bool:
        """Use up this instant's decision, and return whether epochs are still needed."""
        if not (self._manual and self._decision_at == self.now) or self.finished:
            raise InputError(
                f"{method}() needs manual=True, and follows advance_to_decision() once"
            )
        self._decision_at = None
        if not (needed := self.controller.is_needed()):
            self.controller.release_held()
        return needed

    def _advance(self, time: float | str, phase: Phase | None) -> None:
        if self._open_epoch is not None:
            raise InputError("an epoch is open; answer it with close_epoch() first")
        time = parse_quantity(time, "time") if isinstance(time, str) else time
        if not time >= self.now and not self.finished:
            raise InputError(f"cannot advance to {time} s: the simulation is at {self.now} s")
        if not self.finished:
            self.env.run_until(float(time), phase)
            self._decision_at = None if phase is None else self.now

    def _afford_spacing(self, seconds: float) -> None:
        refuse_spacing(
            self.world, seconds, on_disk=not isinstance(self.recorder.store, MemoryStore)
        )

    def _listen(self) -> None:
        if self._announce not in self.ledger.on_end:
            self.ledger.on_end.append(self._announce)

    def _announce(self, row: TaskRecord) -> None:
        """Through an event, so that users' code never runs in the middle of the engine's."""
        awaited = self._awaited.pop(row.task, None)
        if awaited is None and not self._task_subscribers:
            return
        event = self.env.event() if awaited is None else awaited
        event.callbacks.insert(0, self._tell_subscribers)
        event.succeed(row.in_words(self.world.class_names, self.world.graphs))

    def _tell_subscribers(self, event: Any) -> None:
        for function in self._task_subscribers:
            function(event.value)

    def _sum_up(self) -> None:
        super()._sum_up()
        for function in self._end_subscribers:
            function()

    def _checked_figure(self, figure: tuple[Any, Any]) -> tuple[str, float | None]:
        name, value = figure
        if not isinstance(name, str) or name in self.summary or name in _STUDY_COLUMNS:
            raise InputError(f"figures: {name!r} is taken or is not text; choose another name")
        return name, checked_figure(f"figures: {name}", value)


def _callable(method: str, function: Any) -> Any:
    if not callable(function):
        raise InputError(f"{method} needs a function, not {brief(function)}")
    if inspect.isgeneratorfunction(function):
        raise InputError(
            f"{method} was given a generator, which would never run; start it from a plain "
            "function, with sim.env.process(...)"
        )
    return function
