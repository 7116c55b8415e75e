"""The readings that the summary needs beside the tables' rows, and the summary itself."""

import math
from typing import Any

import numpy as np

from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.devices.node import Node
from d2dsim.engine.task import ACTIVE, QUEUED, Job
from d2dsim.records.groups import NO_CLASS, GroupTallies
from d2dsim.records.overload import THRESHOLD, Backlogs, Held
from d2dsim.records.recorder import Recorder
from d2dsim.records.starvation import Unended
from d2dsim.records.steady_state import longest_warmup, mser
from d2dsim.records.summary import BINS
from d2dsim.records.tables import Meters, NodeRow
from d2dsim.records.writer import Columns
from d2dsim.world.world import World

__all__ = ["Accounts"]


class Accounts:
    """Reads the meters wherever the warm-up may end, and the backlogs halfway and at the close."""

    def __init__(self, world: World, clock: Clock, nodes: list[Node], recorder: Recorder) -> None:
        self._world, self._clock, self._nodes, self._recorder = world, clock, nodes, recorder
        scenario, workload = world.scenario, world.workload
        halfway, gathering = workload.closes_at / 2, 0.0
        if scenario.control.between_epochs == "wait" and scenario.control.interval <= halfway:
            # Backlogs then rise and fall with every epoch, so both readings take the same phase.
            gathering = scenario.control.interval
            halfway = workload.closes_at - gathering * math.floor(halfway / gathering)
        self._drops_late = drops_late = scenario.workload.late == "drop"
        hardware, names, unended = world.hardware, world.class_names, None
        if len(names) > 1 or world.graphs:
            times = halfway, workload.closes_at
            unended = Unended(names, len(nodes), times, THRESHOLD, drops_late=drops_late)
        self.backlogs = Backlogs(
            hardware.cpu_rate,
            hardware.cores,
            hardware.joules_per_bit,
            world.duration,
            workload.is_poisson,
            gathering,
            unended,
        )
        #: Whether "auto" left out all that it may, so that the run may not have settled.
        self.warmup_at_limit = False
        recorder.tasks.observers.append(self.backlogs.add_tasks)
        groups = {name: group.nodes for name, group in scenario.groups.items()}
        self._groups = GroupTallies(groups, names, scenario.log.warmup, world.duration)
        recorder.tasks.observers.append(self._groups.add_tasks)
        #: The figures of the "groups" and the "classes", if there are any, once the run is over.
        self.breakdowns: dict[str, dict[str, dict[str, Any]]] = {}
        #: The backlogs halfway and at the close, without the tasks that can be dropped.
        self._never_dropped: list[Held] = []
        self._allowed_s, self._deadlines = 0.0, 0
        if self._drops_late:
            recorder.tasks.observers.append(self._add_deadlines)
        self._is_batch = workload.is_batch
        if not self._is_batch:
            Timer(clock, Phase.WARMUP, self._note_halfway, rank=1).set(halfway)
            Timer(clock, Phase.WARMUP, self._note_close, rank=1).set(workload.closes_at)
        warmup = scenario.log.warmup
        if isinstance(warmup, str):
            last = 0 if self._is_batch else BINS // 2
            self._warmups = [world.duration * first / BINS for first in range(last + 1)]
        else:
            self._warmups = [warmup]
        self._meters: list[np.ndarray] = []
        self._timer = Timer(clock, Phase.WARMUP, self._read_meters).set(self._warmups[0])
        #: All the listening up to the start of each of the summary's spans.
        self._listened: list[float] = []
        for edge in recorder.tally.bin_edges() if scenario.radio.listen_power else ():
            Timer(clock, Phase.WARMUP, self._note_listening).set(edge)

    def record_nodes(self) -> None:
        """Store the nodes table as it stands."""
        names = self._world.node_names or ("",) * len(self._nodes)
        self._recorder.put_nodes(
            [
                NodeRow(
                    node=node.index,
                    name=names[node.index] or str(node.index),
                    cpu_rate_bps=node.cpu.rate,
                    cpu_power_w=node.cpu.power,
                    total_j=node.meters().total_j,
                    died_s=math.nan if node.died_at is None else node.died_at,
                    group=self._world.hardware.groups[node.index],
                    cores=node.cpu.cores,
                    helper=node.helper,
                )
                for node in self._nodes
            ]
        )

    def close(self, *, submitted: bool, longest_dropped_s: float) -> dict[str, Any]:
        """Store the last rows, and return the summary. Tasks that were `submitted` have no law.

        `longest_dropped_s` is the longest that a task had stayed when its deadline dropped it.
        """
        world, nodes, tally = self._world, self._nodes, self._recorder.tally
        with self._recorder.store.together():
            self._recorder.close()
            self.record_nodes()
        if self._listened:
            self._note_listening()
            tally.add_listening(np.diff(self._listened))
        delays, counts = tally.ratio_terms("mean_delay_s")
        first = mser(delays, counts) if len(self._warmups) > 1 else 0
        self.warmup_at_limit = 0 < first == longest_warmup(counts)
        now = np.array([node.meters() for node in nodes])
        counted = now - self._meters[first] if self._meters else now
        idle_w, died = [n.meter.idle_w for n in nodes], [n.died_at is not None for n in nodes]
        of_classes = self._groups.of_classes(first)
        if of_classes and not of_classes[NO_CLASS]["tasks_arrived"]:
            del of_classes[NO_CLASS]
        found = {
            "groups": self._groups.of_groups(counted, idle_w, died, first),
            "classes": of_classes,
        }
        self.breakdowns = {kind: figures for kind, figures in found.items() if figures}
        metered = Meters(*counted.T)
        spent = np.asarray(metered.total_j)
        on_battery = spent[world.hardware.battery < math.inf]
        summary = tally.summary(
            metered=Meters(*[float(np.sum(joules)) for joules in metered]),
            node_joules=spent.tolist(),
            deaths=[node.died_at for node in nodes if node.died_at is not None],
            duration=world.duration,
            end=self._clock.now,
            idle_w=sum(idle_w),
            first_bin=first,
            battery_share=float(on_battery.sum() / (spent.sum() or 1)),
        )
        known = world.workload.is_generated and not submitted
        self.backlogs.poisson &= known
        # Once ordinary tasks have been dropped at their deadlines, queues are known to be bounded.
        bounded = 2 * longest_dropped_s * self._deadlines > self._allowed_s
        if bounded and len(self._never_dropped) == 2:
            self.backlogs.bound(*self._never_dropped)
        local_load = float(world.loads.max()) if known else None
        area = world.scenario.layout.area
        crossings = None if world.places is None else world.places.crossings(world.duration, area)
        setting = {"local_load": local_load, "area_crossings": crossings}
        return summary | self.backlogs.figures() | setting

    def _read_meters(self) -> None:
        self._meters.append(np.array([node.meters() for node in self._nodes]))
        if len(self._meters) < len(self._warmups):
            self._timer.set(self._warmups[len(self._meters)])

    def _note_listening(self) -> None:
        self._listened.append(sum(node.meter.listened_j() for node in self._nodes))

    def _add_deadlines(self, tasks: Columns) -> None:
        allowed = tasks["deadline_s"] - tasks["arrival_s"]
        self._allowed_s += float(np.nansum(allowed))
        self._deadlines += int(np.count_nonzero(~np.isnan(allowed)))

    def _note_halfway(self) -> None:
        self.backlogs.held_halfway = self._read_backlogs()

    def _note_close(self) -> None:
        self.backlogs.held_at_close = self._read_backlogs()

    def _read_backlogs(self) -> Held:
        """The backlogs, without the tasks that will be dropped within half the run's duration.

        Dropping keeps their queues short, and the run is long enough to show that.
        """
        if self._drops_late:
            self._never_dropped.append(self._held(math.inf))
        return self._held(self._world.duration / 2 * (1 + 1e-9))

    def _held(self, short_s: float) -> Held:
        """The work that each node holds now.

        It leaves out jobs that are wholly on a wire, that wait for an absent node, or that will be
        dropped within `short_s` of their arrival.
        """

        def may_pile_up(job: Job) -> bool:
            return job.task.deadline is None or job.task.deadline - job.task.arrival > short_s

        seconds, outgoing = np.zeros((2, len(self._nodes)))
        drops_late = self._drops_late
        for node in self._nodes:
            cpu = node.cpu
            at_cpu = cpu.busy_seconds(cpu.committed.work)
            if cpu.cores > 1:  # several cores hold several jobs without any queue
                at_cpu *= max(1 - (cpu.cores - 1) / max(cpu.running + cpu.committed.count, 1), 0)
            held = at_cpu + node.waiting.work / cpu.rate
            if drops_late and (jobs := [*cpu.jobs(), *node.waiting.jobs()]):
                held *= sum(map(may_pile_up, jobs)) / len(jobs)
            seconds[node.index] += held
            for job in node.outgoing:
                if job.state in (QUEUED, ACTIVE) and (not drops_late or may_pile_up(job)):
                    origin = self._nodes[job.task.origin]
                    seconds[origin.index] += job.work / origin.cpu.rate
                    outgoing[node.index] += job.work
        return Held(seconds, outgoing)
