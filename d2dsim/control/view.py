"""What a policy may see: the present, and never the future."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from d2dsim.errors import InputError
from d2dsim.optimize import Plan, Problem
from d2dsim.optimize.arguments import read_only
from d2dsim.records.tables import TaskRecord
from d2dsim.world.arrays import Floats, Indices

__all__ = ["Estimate", "Itemized", "View", "detach"]

Value = TypeVar("Value")
_ROWS = (list, np.ndarray)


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
    """Read from the view's source when it is first asked for, so that an unused one is free."""

    def __init__(self, meaning: str) -> None:
        self.__doc__ = meaning

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, view: Any, owner: type | None = None) -> Value:
        if view is None:
            return self  # type: ignore[return-value]
        value: Any = getattr(view._source, self._name)()
        if isinstance(value, _ROWS):
            value = read_only(np.array(value))
        view.__dict__[self._name] = value
        return value


class View:
    """What a policy can see of the network at one instant.

    `Policy.route` and `Policy.decide` are given one, and `Simulation.view` returns one. Unless a
    field says otherwise, it is a read-only array of shape (K,), with a row for each of the K nodes,
    in SI units. A task is *waiting* while it is at its own node, and neither its sending nor its
    computing has begun.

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

    problem = _Field[Problem](
        "The `Problem` that an optimiser would get now, with the estimated channel."
    )
    nodes = _Field[Indices](
        "Each row's node number in the run's tables. It differs from the row only with cells."
    )
    present = _Field[NDArray[np.bool_]](
        "Whether each node takes part. It is false while the node is away or its battery is empty."
    )
    can_help = _Field[NDArray[np.bool_]]("Whether each node is present and computes for others.")
    has_radio = _Field[NDArray[np.bool_]](
        "Whether each node has antennas. A cloud, for example, may have none."
    )
    all_helpers = _Field[Indices](
        "The node numbers of all the run's helpers, whether they are present or not."
    )
    streams = _Field[Floats](
        "How many senders each node can receive at once. It is infinite on fixed-rate links."
    )
    cores = _Field[Floats]("How many tasks each node can compute at once, which may be infinite.")
    cpu_rate_bps = _Field[Floats](
        "The bit/s that one core computes at full speed, for tasks of the mean cycles a bit."
    )
    cpu_power_w = _Field[Floats]("The watts that one core draws at full speed.")
    cpu_static_power_w = _Field[Floats](
        "The part of `cpu_power_w` that does not fall with the core's speed."
    )
    positions = _Field[Floats | None](
        "The nodes' positions in metres, with shape (K, 2), or None if they have none."
    )
    battery_j = _Field[Floats]("The joules left in each battery. It is infinite on mains power.")
    battery_capacity_j = _Field[Floats](
        "The joules that each battery can hold. It is infinite on mains power."
    )
    harvest_w = _Field[Floats]("The watts that each node is harvesting now.")
    spent_j = _Field[Floats]("The joules that each node has spent since time 0, idling included.")
    power_cap_w = _Field[Floats]("The most watts with which each node may send a `Part`.")
    idle_power_w = _Field[Floats]("The watts that each node draws all the time.")
    cpu_backlog_s = _Field[Floats](
        "The seconds of work at each CPU, running or queued, at full speed on all its cores."
    )
    committed_s = _Field[Floats](
        "`cpu_backlog_s` without the waiting tasks, and with those in flight to the node."
    )
    cpu_tasks = _Field[Indices]("How many tasks are at each CPU, or on their way to it.")
    waiting = _Field[tuple[TaskRecord, ...]](
        "A tuple with a `TaskRecord` for each waiting task of the present nodes, oldest first."
    )
    waiting_bits = _Field[Floats](
        "The bits of each node's waiting tasks, with no forecast of arrivals added."
    )
    waiting_tasks = _Field[Indices]("How many tasks are waiting at each node.")
    oldest_wait_s = _Field[Floats](
        "The age in seconds of each node's oldest waiting task, or 0 if it has none."
    )
    time_to_deadline_s = _Field[Floats](
        "The seconds until the first deadline of each node's waiting tasks, or infinity."
    )
    arrival_rate_bps = _Field[Floats](
        "The mean bit/s to expect at each node, as configured or as seen so far."
    )
    helper = _Field[Indices](
        "The node at the far end of each node's open link, or -1 if it has none."
    )
    bandwidth_hz = _Field[float](
        "The width of one subchannel in hertz, which is the scenario's `radio.bandwidth`."
    )
    interval_s = _Field[float](
        "The seconds between epochs, which is the scenario's `control.interval`."
    )
    duration_s = _Field[float]("The time at which arrivals stop, which is the run's `duration`.")
    time_limit_s = _Field[float]("The time at which work that is left counts as unfinished.")
    delay_price_w = _Field[float](
        "The watts that one task's delay is worth, which is `control.delay_price`."
    )
    divisible = _Field[bool](
        "Whether tasks may be split, which is the scenario's `workload.divisible`."
    )
    drops_late = _Field[bool]("Whether the scenario drops a task at its deadline.")

    def __init__(
        self,
        time: float,
        rng: np.random.Generator,
        source: Any,
        solver: Callable[[Problem, np.random.Generator], Plan],
    ) -> None:
        self.__dict__.update(time=time, rng=rng, _source=source, _solver=solver)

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
        where the task cannot go. It counts the queues as they stand and the work on its way to each
        CPU, but no interference and no later arrivals. Raises InputError once the simulation has
        moved on.

        Example:
            >>> view = d2dsim.Simulation("many-servers").view()
            >>> task = d2dsim.TaskRecord(0, origin=0, executor=-1, bits=2e6,
            ...                          arrival_s=0, cycles=6e8)
            >>> view.estimate(task).delay_s[[0, 1, 50]].round(2).tolist()  # here, a phone, a server
            [0.24, inf, 0.16]
        """
        return self._live("estimate").estimate(task, _checked_share("estimate", share))

    def itemize(self, task: TaskRecord, share: float = 1.0) -> Itemized:
        """Break `estimate` down into waiting, sending and computing, as an `Itemized`."""
        return self._live("itemize").itemize(task, _checked_share("itemize", share))

    def reachable(self, task: TaskRecord) -> list[int]:
        """List the present helpers that `task` can be sent to, in order and without its origin.

        It is quicker than `estimate`, and also raises InputError once the simulation has moved on.
        """
        return self._live("reachable").reachable(task)

    def queue_lengths(self, nodes: Iterable[int]) -> Indices:
        """Return `cpu_tasks` for these nodes alone, which is quicker in a large network."""
        return np.array(self._live("queue_lengths").cpu_tasks(nodes), int)

    def gain(self, tx: ArrayLike, rx: ArrayLike) -> Floats:
        """Return the SNR that one watt would give a direct link from node `tx` to node `rx`.

        Either may be an array of nodes. The SNR is a plain ratio for the best beams on the
        estimated channel, divided by `radio.snr_gap` and the link margin, so p watts carry
        bandwidth × log₂(1 + p × gain) bit/s. Raises InputError once the simulation has moved on.
        """
        return self._live("gain").gain(tx, rx)

    def drop_penalty(self, task: TaskRecord) -> float:
        """Return the joules that `task` adds to `cost_j` if it is not completed."""
        return self._live("drop_penalty").drop_penalty(task)

    def _live(self, method: str) -> Any:
        source = self.__dict__["_source"]
        if source.now() != self.time:
            raise InputError(f"view.{method} needs the present view, not that of {self.time:g} s")
        return source

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a View cannot be changed, so {name} cannot be set")

    def __repr__(self) -> str:
        return f"<View at {self.time:g} s>"


def _checked_share(method: str, share: float) -> float:
    if not 0 < share <= 1:
        raise InputError(f"view.{method}: share must be above 0 and at most 1, not {share}")
    return share


def detach(view: View) -> View:
    """Read every field now, so that `view` shows this instant for good."""
    has_channel = view.__dict__["_source"].has_channel
    for name, field in vars(View).items():
        if isinstance(field, _Field) and (has_channel or name != "problem"):
            getattr(view, name)
    return view
