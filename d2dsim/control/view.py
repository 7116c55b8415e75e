"""What a policy may see: the present, and never the future."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from d2dsim.common.checks import whole_number
from d2dsim.control.state.constants import Constants, CpuConstants
from d2dsim.control.state.cpus import backlog_s
from d2dsim.control.state.estimates import finish_in_parts, finishes
from d2dsim.control.state.hops import Demand
from d2dsim.control.state.overtaking import Overtaken, overtaken_by
from d2dsim.control.state.paths import best_paths
from d2dsim.control.state.problem import epoch_problem, expected_bits
from d2dsim.control.state.report import IDLE_AIR, NodeReport, Report
from d2dsim.control.state.tasks import demand_of, penalty_j, queued_work_of, waiting_records
from d2dsim.errors import InputError
from d2dsim.optimize import Plan, Problem
from d2dsim.optimize.arguments import read_only
from d2dsim.records.meters import joules_at
from d2dsim.records.tables import NONE, TaskRecord
from d2dsim.scenario import Scenario
from d2dsim.world.arrays import Floats, Indices

__all__ = ["Estimate", "Itemized", "View"]

Value = TypeVar("Value")
Mask = NDArray[np.bool_]


class Estimate(NamedTuple):
    """What `View.estimate` expects a task to take at each node, with the return of its result.

    Both arrays have an entry for each node, which is infinite where the task cannot go.

    Attributes:
        delay_s: the seconds from now until the result is back at the task's origin.
        energy_j: the joules to send and to compute it.
    """

    delay_s: Floats
    energy_j: Floats


class Itemized(NamedTuple):
    """What `View.itemize` returns: an estimate, split into waiting, sending and computing.

    The arrays are `delay_s` and `energy_j`, and their items `radio_wait_s`, `radio_s`,
    `cpu_wait_s`, `computing_s` and `computing_j`. Each has an entry for each row in `node`.

    Those are the task's origin and the helpers that it can reach. `radio_s` is the time on the air,
    there and back. The task travels while it waits for the CPU, so the times need not add up.
    On a shared CPU, `cpu_wait_s` is the time that the task loses by sharing.
    `speed` is the share of full speed that the CPU's times and joules are for.
    """

    node: Indices
    delay_s: Floats
    energy_j: Floats
    radio_wait_s: Floats
    radio_s: Floats
    cpu_wait_s: Floats
    computing_s: Floats
    computing_j: Floats
    speed: Floats


class _Field(Generic[Value]):
    """Worked out when it is first asked for, so that an unused one is free. Arrays are locked."""

    def __init__(self, read: Callable[["View"], Value]) -> None:
        self._read, self.__doc__ = read, read.__doc__

    def __get__(self, view: Any, owner: type | None = None) -> Value:
        if view is None:
            return self  # type: ignore[return-value]
        value: Any = self._read(view)
        if isinstance(value, np.ndarray):
            value = read_only(value.copy())
        view.__dict__[self._read.__name__] = value
        return value


class View:
    """What a policy can see of the network at one instant.

    `Policy.route` and `Policy.decide` are given one, and `Simulation.view` returns one. Unless a
    field says otherwise, it is a read-only array of shape (K,), with a row for each of the K nodes,
    in SI units. A task is *waiting* while it is at its own node, and neither its sending nor its
    computing has begun. A view is a value: if you keep it, it goes on showing its instant.

    Attributes:
        time: the simulated time in seconds.
        rng: the NumPy generator from which a policy should draw, so that runs repeat.

    Example:
        >>> view = d2dsim.Simulation("many-servers").view()
        >>> view.can_help.nonzero()[0].tolist()
        [50, 51, 52, 53, 54]
        >>> view.cpu_power_w[[0, 50]].tolist()
        [2.0, 19.0]
    """

    time: float
    rng: np.random.Generator
    _constants: Constants
    _state: Report

    def __init__(
        self,
        constants: Constants,
        state: Report,
        rng: np.random.Generator,
        solver: Callable[[Problem, np.random.Generator], Plan],
        made: tuple[Constants, Report] | None = None,
    ) -> None:
        own = self.__dict__
        own["time"], own["rng"], own["_solver"] = state.time, rng, solver
        own["_constants"], own["_state"], own["_made"] = constants, state, made

    @property
    def report(self) -> "View":
        """The last epoch's report as it was made, as a view. Under "live" it is this view."""
        own = self.__dict__
        if own["_made"] is None:
            return self
        if "_report" not in own:
            own["_report"] = View(*own["_made"], self.rng, own["_solver"])  # type: ignore[call-arg]
        return own["_report"]

    @_Field
    def scenario(self) -> Scenario:
        """The scenario that is being run."""
        return self._constants.world.scenario

    @_Field
    def problem(self) -> Problem:
        """The `Problem` that an optimiser would get now, with the estimated channel."""
        self._require_channel("view.problem")
        return epoch_problem(self._constants, self._state)

    @_Field
    def nodes(self) -> Indices:
        """Each row's node number in the run's tables. Without cells it is the row."""
        return self._constants.numbers

    @_Field
    def present(self) -> Mask:
        """Whether each node takes part: it is neither away, nor is its battery empty."""
        return np.array([row not in self._state.absent for row in range(len(self._state.nodes))])

    @_Field
    def can_help(self) -> Mask:
        """Whether each node is present and computes for others."""
        return self.present & self._hardware("helper")

    @_Field
    def has_radio(self) -> Mask:
        """Whether each node has antennas. A cloud, for example, may have none."""
        return self._hardware("antennas") > 0

    @_Field
    def all_helpers(self) -> Indices:
        """The node numbers of all the run's helpers, whether they are present or not."""
        return np.flatnonzero(self._constants.world.hardware.helper)

    @_Field
    def streams(self) -> Floats:
        """How many senders each node can receive at once. It is infinite on fixed-rate links."""
        return np.array(self._constants.streams, float)

    @_Field
    def cores(self) -> Floats:
        """How many tasks each node can compute at once, which may be infinite."""
        return self._hardware("cores")

    @_Field
    def cpu_rate_bps(self) -> Floats:
        """The bit/s that one core computes at full speed, for tasks of the mean cycles a bit."""
        return self._hardware("cpu_rate")

    @_Field
    def cpu_frequency_hz(self) -> Floats:
        """The cycles a second of one core at full speed, or NaN if work is counted in bits."""
        return self.cpu_rate_bps * (self._constants.cycles_per_bit or math.nan)

    @_Field
    def cpu_power_w(self) -> Floats:
        """The watts that one core draws at full speed."""
        return self._hardware("cpu_power")

    @_Field
    def cpu_static_power_w(self) -> Floats:
        """The part of `cpu_power_w` that does not fall with the core's speed."""
        cpus = self._constants.cpus
        return np.array([c.power if c.governor is None else c.governor.static for c in cpus])

    @_Field
    def positions(self) -> Floats | None:
        """The nodes' positions in metres, with shape (K, 2), or None if they have none."""
        if self._constants.world.places is None:
            return None
        return self._constants.places(self._state.measured_at).view(float).reshape(-1, 2)

    @_Field
    def battery_j(self) -> Floats:
        """The joules left in each battery. It is infinite on mains power."""
        levels = [n.battery.at(self.time) if n.battery else math.inf for n in self._state.nodes]
        return np.clip(levels, 0.0, self.battery_capacity_j)

    @_Field
    def battery_capacity_j(self) -> Floats:
        """The joules that each battery can hold. It is infinite on mains power."""
        return self._hardware("battery_capacity")

    @_Field
    def harvest_w(self) -> Floats:
        """The watts that each node is harvesting now."""
        return np.array([n.battery.harvest_w if n.battery else 0.0 for n in self._state.nodes])

    @_Field
    def spent_j(self) -> Floats:
        """The joules that each node has spent since time 0, idling included."""
        now, pairs = self.time, zip(self._state.nodes, self._state.meters, strict=True)
        return np.array([node.spent_by(now) + sum(joules_at(m, now)) for node, m in pairs])

    @_Field
    def power_cap_w(self) -> Floats:
        """The most watts with which each node may send a `Part`."""
        budget = np.full(len(self.nodes), self.scenario.radio.power_budget)
        has_caps = self._constants.world.hardware.power_cap is not None
        return np.minimum(self._hardware("power_cap"), budget) if has_caps else budget

    @_Field
    def idle_power_w(self) -> Floats:
        """The watts that each node draws all the time."""
        return np.array([node.idle_w for node in self._state.nodes])

    @_Field
    def cpu_backlog_s(self) -> Floats:
        """The seconds of work at each CPU, running or queued, at full speed on all its cores."""
        return np.array([backlog_s(c, s, self.time, s.own_work) for c, s in self._cpus()])

    @_Field
    def committed_s(self) -> Floats:
        """`cpu_backlog_s` without the waiting tasks, and with those in flight to the node."""
        return np.array([backlog_s(c, s, self.time, s.expected_work) for c, s in self._cpus()])

    @_Field
    def cpu_tasks(self) -> Indices:
        """How many tasks are at each CPU, or on their way to it."""
        return self.queue_lengths(range(len(self._state.nodes)))

    @_Field
    def waiting(self) -> tuple[TaskRecord, ...]:
        """A tuple with a `TaskRecord` for each waiting task of the present nodes, oldest first."""
        return waiting_records(self._constants, self._state)

    @_Field
    def waiting_bits(self) -> Floats:
        """The bits of each node's waiting tasks, with no forecast of arrivals added."""
        return np.array([node.waiting.bits for node in self._state.nodes])

    @_Field
    def waiting_tasks(self) -> Indices:
        """How many tasks are waiting at each node."""
        return np.array([node.waiting.tasks for node in self._state.nodes])

    @_Field
    def oldest_wait_s(self) -> Floats:
        """The age in seconds of each node's oldest waiting task, or 0 if it has none."""
        now = self.time
        return np.array([max(now - n.waiting.earliest_arrival, 0.0) for n in self._state.nodes])

    @_Field
    def time_to_deadline_s(self) -> Floats:
        """The seconds until the first deadline of each node's waiting tasks, or infinity."""
        return np.array([node.waiting.earliest_deadline - self.time for node in self._state.nodes])

    @_Field
    def arrival_rate_bps(self) -> Floats:
        """The mean bit/s to expect at each node, as configured or as seen so far."""
        return expected_bits(self._constants, self._state, mean=True) / self._constants.horizon

    @_Field
    def helper(self) -> Indices:
        """The node at the far end of each node's open link, or -1 if it has none."""
        helpers = np.full(len(self._state.nodes), NONE)
        for tx, link in self._state.air.links.items():
            helpers[tx] = link.rx if link.open else NONE
        return helpers

    @_Field
    def bandwidth_hz(self) -> float:
        """The width of one subchannel in hertz, which is the scenario's `radio.bandwidth`."""
        return self.scenario.radio.bandwidth

    @_Field
    def interval_s(self) -> float:
        """The seconds between epochs, which is the scenario's `control.interval`."""
        return self.scenario.control.interval

    @_Field
    def duration_s(self) -> float:
        """The time at which arrivals stop, which is the run's `duration`."""
        return self._constants.world.duration

    @_Field
    def time_limit_s(self) -> float:
        """The time at which work that is left counts as unfinished."""
        return self._constants.world.time_limit

    @_Field
    def delay_price_w(self) -> float:
        """The watts that one task's delay is worth, which is `control.delay_price`."""
        return self.scenario.control.delay_price

    @_Field
    def divisible(self) -> bool:
        """Whether the task may be split: `workload.divisible`, but false for a graph's stage."""
        return self.scenario.workload.divisible

    @_Field
    def drops_late(self) -> bool:
        """Whether the scenario drops a task at its deadline."""
        return self.scenario.workload.late == "drop"

    def solve(self, problem: Problem | None = None) -> Plan:
        """Return the plan that the scenario's `control.optimizer` makes for a `Problem`.

        By default that is the view's own `problem`.

        Raises PlanError if that optimiser breaks a constraint.

        Example:
            >>> view = d2dsim.Simulation("quickstart").view()
            >>> len(view.solve(view.problem.replace(max_links=1)).pairs)
            1
        """
        return self.__dict__["_solver"](self.problem if problem is None else problem, self.rng)

    def estimate(self, task: TaskRecord, share: float = 1.0) -> Estimate:
        """Estimate the delay and energy of placing `task`, or a `share` of it, at each node now.

        It returns an `Estimate`, whose `delay_s` and `energy_j` are (K,) arrays that are infinite
        where the task cannot go. It counts the work that would be served before it, in the queues
        and on its way to each CPU, but no interference and no later arrivals.

        Example:
            >>> view = d2dsim.Simulation("many-servers").view()
            >>> task = d2dsim.TaskRecord(0, origin=0, executor=-1, bits=2e6,
            ...                          arrival_s=0, cycles=6e8)
            >>> view.estimate(task).delay_s[[0, 1, 50]].round(2).tolist()  # here, a phone, a server
            [0.24, inf, 0.16]
        """
        delay_s, energy_j = self._constants.nowhere.copy(), self._constants.nowhere.copy()
        for row, figures in self.options(task, share).items():
            delay_s[row], energy_j[row] = figures[0], figures[1]
        return Estimate(delay_s, energy_j)

    def options(self, task: TaskRecord, share: float = 1.0) -> dict[int, tuple[float, ...]]:
        """Return the estimate as a dictionary, with only the nodes at which `task` can be placed.

        Each has a tuple that begins with its delay and its energy, and goes on as `Itemized` does.
        It is quicker than `estimate`, since it makes no arrays.
        """
        constants, state, origin = self._constants, self._state, task.origin
        demand = demand_of(constants, task)
        if share != 1.0:
            if not 0 < share <= 1:
                raise InputError(f"an estimate's share must be above 0 and at most 1, not {share}")
            demand = demand.share(share)
        items: dict[int, tuple[float, ...]] = {}
        helpers, queued = self._helpers_of(origin), queued_work_of(state, task)
        finishes(constants, state, origin, helpers, demand, queued, items)
        return items

    def delays(self, task: TaskRecord) -> dict[int, float]:
        """Return only the delays of `options`, by node, which is quicker still."""
        constants, state, origin = self._constants, self._state, task.origin
        demand, queued = demand_of(constants, task), queued_work_of(state, task)
        return finishes(constants, state, origin, self._helpers_of(origin), demand, queued)

    def itemize(self, task: TaskRecord, share: float = 1.0) -> Itemized:
        """Break `estimate` down into waiting, sending and computing, as an `Itemized`."""
        found = self.options(task, share)
        return Itemized(np.array(list(found)), *np.array(list(found.values())).T)

    def overtaken(self, task: TaskRecord, nodes: Sequence[int] | Indices) -> Overtaken:
        """Count the queued jobs that `task` would go before, and so delay, as an `Overtaken`.

        They are those at the CPU of each of these `nodes`, and those that wait for its radio.
        """
        demand = demand_of(self._constants, task)
        return overtaken_by(self._constants, self._state, task.origin, list(nodes), demand)

    def estimate_parts(self, task: TaskRecord, parts: Sequence[Any]) -> tuple[float, float]:
        """Estimate the delay and the energy of a new task that is split into these `parts`.

        All their nodes must be in reach. The origin's radio sends one part after the other.
        """
        shares, demand = [(p.node, p.share) for p in parts], demand_of(self._constants, task)
        return finish_in_parts(self._constants, self._state, task.origin, shares, demand)

    def transfer(
        self,
        sender: int,
        bits: float,
        priority: float = math.inf,
        *,
        to: Iterable[int] | None = None,
        queues: bool = True,
    ) -> Estimate:
        """Estimate the delay and the energy of only sending `bits` from `sender` to each node now.

        Both are 0 at the sender, and infinite where the bits cannot go. Under a `queue_order` that
        ranks by priority or by deadline, `priority` is the transfer's rank. Naming the only nodes
        that matter in `to` is quicker. Without `queues`, all links are taken to be idle.
        """
        constants, state, last = self._constants, self._state, len(self._state.nodes) - 1
        sender = whole_number("transfer: sender", sender, 0, last)
        if not bits >= 0:
            raise InputError(f"transfer: bits must be 0 or more, not {bits}")
        if not queues:
            state = replace(state, air=IDLE_AIR, pipes={})
        rank = None if constants.queue_order == "shortest" else priority
        rows: Iterable[int] = range(last + 1)
        if to is not None:
            rows = [whole_number("transfer: a node in to", row, 0, last) for row in to]
        ends = [row for row in rows if row not in state.absent]
        delay_s, energy_j = constants.nowhere.copy(), constants.nowhere.copy()
        paths = best_paths(constants, state, sender, ends, Demand(bits, 0.0, 0.0, rank))
        for row, path in paths.items():
            delay_s[row], energy_j[row] = path.there_s, path.energy_j
        return Estimate(delay_s, energy_j)

    def reachable(self, task: TaskRecord) -> list[int]:
        """List the present helpers that `task` can be sent to, in order and without its origin.

        It is often quicker than `estimate`.
        """
        constants, origin, deaf = self._constants, task.origin, self._constants.without_radio
        if not constants.all_in_reach or task.graph is not None:
            return [row for row in self.options(task) if row != origin]
        helpers = [] if origin in deaf else self._helpers_of(origin)
        return [row for row in helpers if row != origin and row not in deaf]

    def queue_lengths(self, nodes: Iterable[int]) -> Indices:
        """Return `cpu_tasks` for these nodes alone, which is quicker in a large network."""
        reports = self._state.nodes
        return np.array([reports[row].tasks for row in nodes], int)

    def gain(self, tx: ArrayLike, rx: ArrayLike) -> Floats:
        """Return the SNR that one watt would give a direct link from node `tx` to node `rx`.

        Either may be an array of nodes. The SNR is a plain ratio for the best beams on the
        estimated channel, divided by `radio.snr_gap` and the link margin, so p watts carry
        bandwidth × log₂(1 + p × gain) bit/s.
        """
        self._require_channel("view.gain")
        direct, time = self._constants.direct, self._state.measured_at
        numbers: Any = self._constants.numbers
        senders, receivers = np.broadcast_arrays(numbers[tx], numbers[rx])
        if senders.ndim == 0:
            return np.array(direct.survey(time, int(senders), int(receivers)).mean_gain)[()]
        return direct.gains(time, senders.flatten(), receivers.flatten()).reshape(senders.shape)

    def drop_penalty(self, task: TaskRecord) -> float:
        """Return the joules that `task` adds to `cost_j` if it is dropped now.

        Dropping a stage drops its whole task.
        """
        if task.stage is not None:
            task = task._replace(cycles=task.graph.cycles)
        world, work = self._constants.world, demand_of(self._constants, task).work
        allowed_s = None if math.isnan(task.deadline_s) else task.deadline_s - task.arrival_s
        return penalty_j(
            world, self.nodes.item(task.origin), work, allowed_s, self.time - task.arrival_s
        )

    def _helpers_of(self, origin: int) -> list[int]:
        helpers, absent = self._constants.helpers, self._state.absent
        if not absent:
            return helpers
        return [] if origin in absent else [row for row in helpers if row not in absent]

    def _hardware(self, name: str) -> Any:
        return getattr(self._constants.world.hardware, name)[self._constants.numbers]

    def _cpus(self) -> Iterator[tuple[CpuConstants, NodeReport]]:
        return zip(self._constants.cpus, self._state.nodes, strict=True)

    def _require_channel(self, asked: str) -> None:
        if not self._constants.has_channel:
            raise InputError(f"{asked} needs a channel, and under radio.link_rate there is none")

    def __deepcopy__(self, memo: dict[int, Any]) -> "View":
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a View cannot be changed, so {name} cannot be set")

    def __repr__(self) -> str:
        return f"<View at {self.time:g} s>"
