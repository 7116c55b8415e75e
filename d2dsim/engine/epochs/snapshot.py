"""What the nodes know at this instant, read from the engine for a `View`."""

import math
from collections.abc import Iterable, Sequence
from operator import add, attrgetter
from typing import Any

import numpy as np

from d2dsim.control import Part as Wish
from d2dsim.control.view import Estimate, Itemized
from d2dsim.engine.cells.commons import Commons
from d2dsim.engine.cells.roster import Roster
from d2dsim.engine.epochs.link_costs import listening_energy, return_energy
from d2dsim.engine.links.link import Link
from d2dsim.engine.links.radio import Radio
from d2dsim.engine.task import Job
from d2dsim.errors import InputError
from d2dsim.optimize import Plan, Problem
from d2dsim.records.tables import NONE, TaskRecord
from d2dsim.world.arrays import Complexes, Floats, Indices

__all__ = ["Snapshot"]


class Snapshot:
    """Has a method for each field of `View`, which documents them. None changes the run."""

    def __init__(self, commons: Commons, roster: Roster, radio: Radio) -> None:
        self._world = world = commons.world
        control = world.scenario.control
        self._clock, self.roster, self._radio = commons.clock, roster, radio
        self._intake, self._estimator = commons.intake, commons.estimator
        self._airwaves, self._direct = commons.medium.airwaves, commons.medium.direct
        self._ledger = commons.ledger
        self._horizon = control.horizon or min(control.interval, world.duration)
        self._delay_price, self._max_backlog = control.delay_price, control.max_backlog or math.inf
        self._forecasts = control.between_epochs == "link"
        self._by_cycles = world.scenario.network.cpu_frequency is not None
        self._all_near = self._airwaves.range >= 2 * (control.cell_size or math.inf)
        self._has_results = bool(world.workload.result_ratio.any())
        #: False under `radio.link_rate`, where there is nothing to plan.
        self.has_channel = world.hardware.link_rate is None

    def now(self) -> float:
        return self._clock.now

    def problem(self) -> Problem:
        return self.problem_with(
            pinned=self.roster.rows_of(self.busy_links()), allowed=self._allowed()
        )

    def problem_with(self, **constraints: Any) -> Problem:
        """The problem of this instant, under the given constraints alone."""
        self._require_channel("view.problem")
        world, roster = self._world, self.roster
        constraints.setdefault("delay_price", self._delay_price)
        waiting, flying = self.waiting_bits(), []
        for link in self._radio.links:
            if link.job is not None:
                flying.append((link.job, bits_left := self._radio.bits_in_flight(link)))
                waiting[roster.row[link.tx]] += bits_left
        forecast: Floats | float = 0.0
        if self._forecasts:
            forecast = self._intake.expected_bits(roster.numbers, self._horizon)
            bits = np.array(list(map(add, waiting, forecast.tolist())))
        else:
            bits = np.array(waiting)
        if self._by_cycles:
            constraints["work_per_bit"] = self._work_per_bit(bits, flying, forecast)
        if world.hardware.governors:
            constraints |= self.scaled_cpus()
        for row, node in enumerate(roster.nodes):
            if not node.present:
                bits[row] = 0.0
        channel = world.channel.estimate(self._clock.now, roster.pairs)
        if self._airwaves.shared:
            # A weaker channel stands for the interference that each receiver last measured.
            noise = roster.instants.noise
            weakening = np.sqrt(noise / (noise + self._airwaves.measured[roster.numbers]))
            channel *= weakening[:, None, None]
        problem = roster.instants.problem(bits, channel, previous=self._previous(), **constraints)
        if self._has_results or world.scenario.radio.listen_power:
            return problem.replace(link_energy=self._link_energy(problem, np.array(waiting)))
        return problem

    def scaled_cpus(self) -> dict[str, list[float]]:
        """Each CPU at the speed that it would run its node's waiting tasks, or else one more."""
        rates, powers = [], []
        for node in self.roster.nodes:
            speed = node.cpu.speed_with(max(node.waiting.count, 1))
            rates.append(node.cpu.rate * speed)
            powers.append(node.cpu.watts_at(speed))
        return {"cpu_rate": rates, "cpu_power": powers}

    def busy_links(self) -> list[Link]:
        """The planned links with a job in flight."""
        return [link for link in self._radio.links if link.job is not None]

    def record_of(self, job: Job) -> TaskRecord:
        """What is still to be placed of a task, with its origin as a row of the view."""
        task, nan = job.task, math.nan
        return TaskRecord(
            task.number,
            self.roster.row[task.origin],
            NONE,
            job.bits,
            task.arrival,
            deadline_s=nan if task.deadline is None else task.deadline,
            cycles=job.work * self._world.hardware.cycles_per_bit,
            result_bits=job.result_bits,
        )

    def waiting_jobs(self) -> list[Job]:
        """Those of the present nodes, in order of arrival."""
        jobs = (node.waiting.jobs() for node in self.roster.nodes if node.present)
        return sorted([job for own in jobs for job in own], key=attrgetter("number"))

    def estimate(self, task: TaskRecord, share: float) -> Estimate:
        roster = self.roster
        delay_s, energy_j = roster.nowhere.copy(), roster.nowhere.copy()
        for node, figures in self._finishes(task, share).items():
            row = roster.row[node]
            delay_s[row], energy_j[row] = figures[0], figures[1]
        return Estimate(delay_s, energy_j)

    def itemize(self, task: TaskRecord, share: float) -> Itemized:
        found = self._finishes(task, share)
        rows = np.array([self.roster.row[node] for node in found])
        return Itemized(rows, *np.array(list(found.values())).T)

    def reachable(self, task: TaskRecord) -> list[int]:
        roster = self.roster
        origin = roster.nodes[task.origin]
        has_gaps = self.has_channel and (not self._all_near or self._world.timing.may_be_zero)
        if self._world.scenario.wires or has_gaps:
            rows = np.flatnonzero(self.estimate(task, 1.0).delay_s < math.inf).tolist()
            return [row for row in rows if row != task.origin and roster.nodes[row].helper]
        if not (origin.present and origin.has_radio):
            return []
        helpers = [n for n in roster.helpers if n.present and n.has_radio and n is not origin]
        return [roster.row[node.index] for node in helpers]

    def estimate_parts(self, task: TaskRecord, jobs: Sequence[Wish]) -> tuple[float, float]:
        """The delay and the energy of a new task, if it were placed in these jobs now."""
        nodes, size = self.roster.nodes, (task.bits, self._work_of(task), task.result_bits)
        shares = [(nodes[job.node].index, job.share) for job in jobs]
        return self._estimator.finish_in_parts(nodes[task.origin].index, shares, size)

    def drop_penalty(self, task: TaskRecord) -> float:
        deadline = None if math.isnan(task.deadline_s) else task.deadline_s
        origin = self.roster.nodes[task.origin].index
        return self._ledger.penalty(origin, self._work_of(task), task.arrival_s, deadline)

    def gain(self, tx: Any, rx: Any) -> Any:
        self._require_channel("view.gain")
        tx, rx = self.roster.numbers[tx], self.roster.numbers[rx]
        if tx.ndim == rx.ndim == 0:
            return np.float64(self._direct.survey(self._clock.now, int(tx), int(rx)).mean_gain)
        senders, receivers = np.broadcast_arrays(tx, rx)
        gains = self._direct.gains(self._clock.now, senders.flatten(), receivers.flatten())
        return gains.reshape(senders.shape)[()]

    def waiting(self) -> tuple[TaskRecord, ...]:
        return tuple(map(self.record_of, self.waiting_jobs()))

    def nodes(self) -> list[int]:
        return [node.index for node in self.roster.nodes]

    def bandwidth_hz(self) -> float:
        return self._world.scenario.radio.bandwidth

    def interval_s(self) -> float:
        return self._world.scenario.control.interval

    def duration_s(self) -> float:
        return self._world.duration

    def time_limit_s(self) -> float:
        return self._world.time_limit

    def delay_price_w(self) -> float:
        return self._delay_price

    def divisible(self) -> bool:
        return self._world.scenario.workload.divisible

    def drops_late(self) -> bool:
        return self._world.scenario.workload.late == "drop"

    def present(self) -> list[bool]:
        return [node.present for node in self.roster.nodes]

    def can_help(self) -> list[bool]:
        return [node.present and node.helper for node in self.roster.nodes]

    def has_radio(self) -> list[bool]:
        return [node.has_radio for node in self.roster.nodes]

    def all_helpers(self) -> Indices:
        return np.flatnonzero(self._world.hardware.helper)

    def positions(self) -> Floats | None:
        return None if self._world.places is None else self._places().view(float).reshape(-1, 2)

    def streams(self) -> Floats:
        streams = self._world.hardware.streams if self.has_channel else math.inf
        return np.full(len(self._world.hardware.cores), streams, float)[self.roster.numbers]

    def cores(self) -> Floats:
        return self._world.hardware.cores[self.roster.numbers]

    def cpu_rate_bps(self) -> Floats:
        return self._world.hardware.cpu_rate[self.roster.numbers]

    def cpu_power_w(self) -> Floats:
        return self._world.hardware.cpu_power[self.roster.numbers]

    def cpu_static_power_w(self) -> list[float]:
        cpus = [node.cpu for node in self.roster.nodes]
        return [cpu.power if cpu.governor is None else cpu.governor.static for cpu in cpus]

    def battery_j(self) -> list[float]:
        batteries = [node.meter.battery for node in self.roster.nodes]
        return [math.inf if battery is None else battery.level for battery in batteries]

    def battery_capacity_j(self) -> Floats:
        return self._world.hardware.battery_capacity[self.roster.numbers]

    def harvest_w(self) -> list[float]:
        batteries = [node.meter.battery for node in self.roster.nodes]
        return [0.0 if battery is None else battery.harvest_w for battery in batteries]

    def spent_j(self) -> list[float]:
        return [node.meters().total_j for node in self.roster.nodes]

    def power_cap_w(self) -> Floats:
        caps, budget = self._world.hardware.power_cap, self._world.scenario.radio.power_budget
        numbers = self.roster.numbers
        return np.full(len(numbers), budget) if caps is None else np.minimum(caps[numbers], budget)

    def idle_power_w(self) -> list[float]:
        rated = self._world.hardware.idle_power
        return [n.meter.idle_w if n.alive else rated.item(n.index) for n in self.roster.nodes]

    def cpu_backlog_s(self) -> list[float]:
        return [self._estimator.backlog_s(node) for node in self.roster.nodes]

    def committed_s(self) -> list[float]:
        backlog_s = self._estimator.backlog_s
        return [backlog_s(node, waiting=False, inbound=True) for node in self.roster.nodes]

    def cpu_tasks(self, rows: Iterable[int] | None = None) -> list[int]:
        nodes = self.roster.nodes
        cpus = [node.cpu for node in nodes] if rows is None else [nodes[row].cpu for row in rows]
        return [
            c.running + c.committed.count + c.waiting.queues[0].count + c.expected.count
            for c in cpus
        ]

    def waiting_bits(self) -> list[float]:
        return [sum([q.bits for q in node.waiting.queues]) for node in self.roster.nodes]

    def waiting_tasks(self) -> list[int]:
        return [node.waiting.count for node in self.roster.nodes]

    def oldest_wait_s(self) -> list[float]:
        now = self._clock.now
        return [
            now - min([q.first()[4].task.arrival for q in n.waiting.queues if q.count])
            if n.waiting.count
            else 0.0
            for n in self.roster.nodes
        ]

    def time_to_deadline_s(self) -> list[float]:
        return [node.waiting.earliest_deadline() - self._clock.now for node in self.roster.nodes]

    def arrival_rate_bps(self) -> Floats:
        return self._mean_bits() / self._horizon

    def helper(self) -> list[int]:
        row = self.roster.row
        return [row[link.rx] if (link := node.open_link) else NONE for node in self.roster.nodes]

    def _require_channel(self, asked: str) -> None:
        if not self.has_channel:
            raise InputError(f"{asked} needs a channel, and under radio.link_rate there is none")

    def _finishes(self, task: TaskRecord, share: float) -> dict[int, tuple[float, ...]]:
        roster = self.roster
        origin, work = roster.nodes[task.origin], self._work_of(task)
        queued = task.task <= origin.waiting.newest and any(
            j.number == task.task for j in origin.kept
        )
        helpers = [n.index for n in roster.helpers if n.present] if origin.present else []
        size = share * task.bits, share * work, share * task.result_bits
        return self._estimator.finishes(origin.index, helpers, size, work if queued else 0.0)

    def _work_of(self, task: TaskRecord) -> float:
        return task.cycles / self._world.hardware.cycles_per_bit if self._by_cycles else task.bits

    def _mean_bits(self) -> Floats:
        return self._intake.expected_bits(self.roster.numbers, self._horizon, mean=True)

    def _work_per_bit(
        self, bits: Floats, flying: list[tuple[Job, float]], forecast: Floats | float
    ) -> Floats:
        usual = self._world.workload.intensity[self.roster.numbers]
        work = (
            np.array([sum([q.work for q in node.waiting.queues]) for node in self.roster.nodes])
            + forecast * usual
        )
        for job, bits_left in flying:
            work[self.roster.row[job.step.node]] += job.work * bits_left / job.bits
        return np.divide(work, bits, out=usual.copy(), where=bits > 0)

    def _link_energy(self, problem: Problem, waiting: Floats) -> Floats:
        numbers, joules = self.roster.numbers, np.zeros((problem.nodes, problem.nodes))
        if self._has_results:
            ratio, task_bits = self._world.workload.result_ratio, self._intake.mean_task_bits
            joules += return_energy(self._direct, problem, numbers, ratio[numbers], task_bits)
        if watts := self._world.scenario.radio.listen_power:
            expected = waiting + self._mean_bits() if self._forecasts else waiting
            joules += listening_energy(watts * self._horizon, problem.bits, expected)
        return joules

    def _places(self) -> Complexes:
        assert self._world.places is not None
        now = np.array([self._clock.now])
        return self._world.places.locate(self.roster.numbers, now).position[0]

    def _previous(self) -> Plan | None:
        """The plan in force, unless nodes have come or gone, so that its rows mean others."""
        plan, links = self._radio.plan, self._radio.links
        moving = self._world.squares is not None and self._world.squares.moving
        return None if moving and plan and plan.pairs != self.roster.rows_of(links) else plan

    def _allowed(self) -> np.ndarray | None:
        nodes, limit = self.roster.nodes, self._max_backlog
        near = None if self._all_near else self._near_pairs()
        senders = [node.present and node.has_radio for node in nodes]
        if limit == math.inf and all(senders) and len(self.roster.helpers) == len(nodes):
            return near
        # A helper would also compute what it now holds, or has queued for a link of its own.
        backlog_s = self._estimator.backlog_s
        has_room = [
            n.helper and backlog_s(n, inbound=True, more_work=n.held.work + n.outbox.work) <= limit
            for n in nodes
        ]
        allowed = np.outer(senders, np.logical_and(senders, has_room))
        return allowed if near is None else allowed & near

    def _near_pairs(self) -> np.ndarray:
        places = self._places()
        return np.abs(places[:, None] - places) <= self._airwaves.range
