"""The keys for devices, tasks, the controller and logging. Values are in SI units."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from d2dsim.common import registry
from d2dsim.common.checks import brief
from d2dsim.errors import InputError
from d2dsim.scenario import fields
from d2dsim.scenario.distributions import Distribution, Spread, most_of, values_in
from d2dsim.scenario.fields import (
    BadRows,
    Cost,
    Count,
    Flag,
    NodeFlag,
    Number,
    PowerOrZero,
    Seed,
    Share,
    Size,
    Source,
    Text,
    Time,
    TimeOrNever,
    TimeOrZero,
    code,
    list_of,
    one_of,
    per_node,
    quantity,
)
from d2dsim.scenario.keys import Reads, Section
from d2dsim.scenario.uses import (
    for_drawn_harvest,
    for_epochs,
    for_harvest,
    for_optimizer,
    for_planning,
    for_rates,
    needs,
    no_graph,
    when,
    with_file,
)

OPTIMIZERS = tuple(registry.OPTIMIZERS)
#: The tables that `[log]` can switch off.
LOGGED_TABLES = ("tasks", "steps", "energy", "epochs", "links", "transfers", "beams")
#: Changes that keep a run's summary and none of its tables.
NO_TABLES = {f"log.{table}": False for table in LOGGED_TABLES}
_INSTANT = quantity("time", zero=True)
_ABSENCE = fields.row_of("[node, leaves, rejoins]", fields.whole(0), _INSTANT, _INSTANT)
_WHOLE = "whole, so its only distribution is { choice = [1, 2, ...] }"
_GENERATED = ("poisson", "bursty", "slotted")


def _parse_antennas(value: Any) -> int | tuple[int, ...]:
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        return tuple(map(fields.whole(0), value))
    return int(fields.whole(0)(value))


def _parse_count(value: Any) -> float:
    return float(fields.whole(1, 10_000)(value))


def _parse_cores(value: Any) -> float:
    endless = fields.choice(value, ["unlimited"]) or (
        isinstance(value, float) and value == math.inf
    )
    return math.inf if endless else _parse_count(value)


class NetworkKeys(Section):
    """`[network]`: the devices."""

    alternatives = (("cpu_rate", "cpu_frequency"), ("cpu_power", "capacitance"))

    #: The number of nodes, K.
    nodes: Count = 10
    #: The antennas at each node, N; it takes no distribution. A node with 0 has no radio, and needs
    #: a wire if it is a helper.
    antennas: Annotated[int | tuple[int, ...], Reads(_parse_antennas, per_node=True)] = 6
    #: If set, it holds per-node values, positions and shadowing the same across replications.
    seed: Seed | None = None
    #: Whether the node computes other nodes' tasks.
    helper: NodeFlag = True
    #: How many tasks it computes at once, each at the full `cpu_rate` and `cpu_power`. It may be
    #: `"unlimited"`.
    cores: Annotated[Spread, fields.discrete_per_node(_parse_cores, _WHOLE, "unlimited")] = 1.0
    #: The bits that it computes in a second.
    cpu_rate: Annotated[Spread, per_node("bit rate")] = Distribution("uniform", (0.1e6, 2e6))
    #: What it draws while computing.
    cpu_power: Annotated[Spread, per_node("power", unset=math.nan)] = Distribution(
        "uniform", (0.5, 1.0)
    )
    #: Its cycles a second, instead of `cpu_rate`. It needs `workload.cycles_per_bit`.
    cpu_frequency: Annotated[Spread, per_node("frequency")] | None = None
    #: κ, for a draw of κ × `cpu_frequency`³, instead of `cpu_power`.
    capacitance: Annotated[Spread, per_node("number", unset=math.nan)] | None = None
    #: `"fifo"` serves tasks in order. With `"shared"`, the tasks at a CPU each get an equal part of
    #: it.
    cpu_sharing: Annotated[str, one_of("fifo", "shared")] = "fifo"
    #: Who is served first at every CPU, link and wire: the earliest to join (`"fifo"`), the lowest
    #: `"priority"`, the earliest deadline (`"edf"`), or the least work or bits (`"shortest"`).
    queue_order: Annotated[str, one_of("fifo", "priority", "edf", "shortest")] = "fifo"
    #: Whether a CPU sets a task aside for one that comes before it, and goes on with it later.
    preemptive: Annotated[Flag, when("queue_order", "priority", "edf", "shortest")] = False
    #: `"full"`, or `"scaled"` to have the governor or a policy choose the speed.
    cpu_speed: Annotated[str, one_of("full", "scaled")] = "full"
    #: The part of a scaled CPU's power that does not fall with its speed.
    cpu_static_power: Annotated[
        Spread, per_node("power", zero=True), when("cpu_speed", "scaled")
    ] = 0.0
    #: The least share of full speed that a scaled CPU runs at.
    cpu_min_speed: Annotated[Share, when("cpu_speed", "scaled")] = 0.1
    #: How many senders the node can receive at once.
    streams: Annotated[Spread, fields.discrete_per_node(_parse_count, _WHOLE)] = 1.0
    #: What it draws all the time, on top of the rest.
    idle_power: Annotated[Spread, per_node("power", zero=True)] = 0.0
    #: Its energy at time 0, or `"mains"`, which is the default. It may be 0 at a node that harvests
    #: and has a `battery_capacity`.
    battery: (
        Annotated[Spread, per_node("energy", zero=True, endless="mains", unset=math.inf)] | None
    ) = None
    #: The most that its battery holds, which no draw of `battery` may exceed. The default is the
    #: energy at time 0.
    battery_capacity: Annotated[Spread, per_node("energy", unset=math.nan)] | None = None
    #: The power that charges its battery, which it must have. `[harvest]` varies this over time.
    harvest_power: Annotated[Spread, per_node("power", zero=True)] = 0.0
    #: The share of its capacity at which a node that ran out comes back.
    restart_at: Annotated[Share, for_harvest] = 0.1
    #: The mean of its exponential stays, if it comes and goes at random.
    mean_uptime: Annotated[Spread, per_node("time", unset=math.inf)] | None = None
    #: The mean of its exponential absences.
    mean_downtime: Annotated[Spread, per_node("time", unset=math.inf)] | None = None
    #: Absences at set times instead, as `[[node, leaves, rejoins], ...]`.
    absences: Annotated[
        tuple[tuple[int, float, float], ...], list_of("[[node, leaves, rejoins], ...]", _ABSENCE)
    ] = ()

    @property
    def antenna_counts(self) -> tuple[int, ...]:
        """Each node's antennas."""
        return self.antennas if isinstance(self.antennas, tuple) else (self.antennas,) * self.nodes

    @property
    def most_antennas(self) -> int:
        """The largest count, to which dense arrays are padded with zeros. It is at least 1."""
        return (max(self.antennas) if isinstance(self.antennas, tuple) else self.antennas) or 1

    @property
    def harvests(self) -> bool:
        """Whether any node harvests."""
        return any(map(most_of, values_in(self.harvest_power)))

    @property
    def draws_harvest(self) -> bool:
        """Whether any node's `harvest_power` is a distribution."""
        return any(isinstance(value, Distribution) for value in values_in(self.harvest_power))


class HarvestKeys(Section):
    """`[harvest]`: how the harvested power changes over time."""

    alternatives = (("period", "file"),)
    uses = (for_harvest,)

    #: How often each node draws its power anew from its `harvest_power` distribution.
    period: Annotated[Time | None, for_drawn_harvest] = None
    #: A table or a DataFrame whose values multiply each node's `harvest_power`, instead of
    #: `period`.
    file: Source | None = None
    #: The file's column of times. Numbers count from 0, and dates from the earliest.
    time_column: Annotated[Text, with_file] = "time"
    #: The file's column of values.
    value_column: Annotated[Text, with_file] = "value"
    #: The unit of numeric times.
    time_unit: Annotated[Time, with_file] = 1.0
    #: `"first"` counts numeric times from the earliest, and `"zero"` from 0.
    time_origin: Annotated[str | None, one_of("zero", "first"), with_file] = None
    #: With `false`, the file has no titles and columns go by number, from 1.
    header: Annotated[Flag | None, with_file] = None
    #: Whether to `"refuse"` a file with bad rows, or `"skip"` them.
    bad_rows: Annotated[BadRows, with_file] = "refuse"


class WorkloadKeys(Section):
    """`[workload]`: the tasks."""

    implies = (
        ("file", "arrivals", "trace"),
        ("burst_factor", "arrivals", "bursty"),
        ("slot", "arrivals", "slotted"),
    )
    alternatives = (
        ("rate", "load"),
        ("deadline", "deadline_column"),
        ("cycles_per_bit", "cycles_column"),
        ("result_ratio", "result_column"),
    )

    #: `"poisson"`, `"bursty"`, `"slotted"`, `"trace"`, or `"batch"` for one task a node at time 0.
    arrivals: Annotated[str, one_of("poisson", "bursty", "slotted", "batch", "trace")] = "poisson"
    #: The long-run tasks a second at each node. A node with 0 gets none of a trace or batch.
    rate: Annotated[Spread | None, per_node("task rate", zero=True, unset=math.nan), for_rates] = (
        None
    )
    #: The arriving work as a share of what the node's own cores can do, instead of `rate`.
    load: Annotated[Spread | None, per_node("number", zero=True, unset=math.nan), for_rates] = None
    #: A task's bits, drawn for each task.
    size: Annotated[Spread, per_node("size"), when("arrivals", *_GENERATED, "batch"), no_graph] = (
        Distribution("uniform", (1e6, 20e6))
    )
    #: A task's cycles for each bit, drawn for each task. It goes with `network.cpu_frequency`.
    cycles_per_bit: Annotated[Spread | None, per_node("number"), no_graph] = None
    #: The name of a table in `[graphs]`, which gives each task its stages, sizes and cycles.
    graph: Text | None = None
    #: A task's priority, drawn for each task. The lowest is served first, if `network.queue_order`
    #: is `"priority"`.
    priority: Annotated[Spread, per_node("number", signed=True)] = 0.0
    #: The time allowed after arrival, drawn for each task.
    deadline: Annotated[Spread, per_node("time", unset=math.nan)] | None = None
    #: Whether to `"finish"` a late task, or `"drop"` it at its deadline wherever it is.
    late: Annotated[str, one_of("finish", "drop")] = "finish"
    #: The bits that return to the origin over the input's bits, drawn for each task.
    result_ratio: Annotated[Spread, per_node("number", zero=True), no_graph] = 0.0
    #: Whether a policy may split a task into parts.
    divisible: Flag = False
    #: The slot of slotted arrivals. Each that starts before `duration` brings a task at its start
    #: with probability `rate` × `slot`, which must be at most 1.
    slot: Annotated[Time | None, when("arrivals", "slotted")] = None
    #: The rate in a burst over the rate in a calm, for bursty arrivals.
    burst_factor: Annotated[Number | None, when("arrivals", "bursty")] = None
    #: The mean length of a burst.
    burst_length: Annotated[Time | None, when("arrivals", "bursty")] = None
    #: The mean length of a calm.
    calm_length: Annotated[Time | None, when("arrivals", "bursty")] = None
    #: Weights on the rate for equal parts of the day from time 0. They are scaled to a mean of 1.
    daily_profile: Annotated[
        tuple[float, ...],
        list_of("[weight, weight, ...]", quantity("number", zero=True)),
        when("arrivals", *_GENERATED),
    ] = ()
    #: The length of that day.
    day_length: Time = 86400.0
    #: The table or DataFrame of a trace, with a row for each task.
    file: Annotated[Source | None, when("arrivals", "trace")] = None
    #: The file's column of arrival times. Numbers count from 0, and dates from the earliest.
    time_column: Annotated[Text, with_file] = "time"
    #: The file's column of sizes.
    size_column: Annotated[Text, with_file] = "bits"
    #: The file's column of nodes, by default `"node"`. Without one, the seed spreads the tasks.
    node_column: Annotated[Text | None, with_file] = None
    #: The file's column of the time allowed after arrival, in `time_unit`.
    deadline_column: Annotated[Text | None, with_file] = None
    #: The file's column of cycles for each bit, instead of `cycles_per_bit`.
    cycles_column: Annotated[Text | None, with_file] = None
    #: The file's column of result sizes in `size_unit`, instead of `result_ratio`.
    result_column: Annotated[Text | None, with_file] = None
    #: The file's column of classes. If there are `[classes]`, each name must be one of them.
    class_column: Annotated[Text | None, with_file] = None
    #: The unit of the file's sizes.
    size_unit: Annotated[Size, with_file] = 1.0
    #: The unit of its numeric times.
    time_unit: Annotated[Time, with_file] = 1.0
    #: `"first"` counts numeric times from the earliest, as Unix times need, and `"zero"` from 0.
    time_origin: Annotated[str | None, one_of("zero", "first"), with_file] = None
    #: With `false`, the file has no titles and columns go by number, from 1.
    header: Annotated[Flag | None, with_file] = None
    #: Whether to `"refuse"` a file with bad rows, or `"skip"` them.
    bad_rows: Annotated[BadRows, with_file] = "refuse"

    @property
    def is_generated(self) -> bool:
        """Whether tasks arrive at random, at each node's `rate` or `load`."""
        return self.arrivals in _GENERATED


def _parse_params(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(str(name).isidentifier() for name in value):
        raise InputError(f"must be a table of the policy's arguments by name, not {brief(value)}")
    # JSON has no infinity, so a stored scenario spells it out.
    return {
        name: float(item) if isinstance(item, str) and item in ("inf", "-inf") else item
        for name, item in sorted(value.items())
    }


class ControlKeys(Section):
    """`[control]`: who plans, when, and at what cost."""

    #: A built-in optimiser, or a function of yours as `"file.py:function"`, which runs your code.
    optimizer: Annotated[str | Callable[..., Any], code("function", OPTIMIZERS), for_optimizer] = (
        OPTIMIZERS[0]
    )
    #: `"queue-aware"`, a baseline such as `"earliest-finish"`, an optimiser's name, or a `Policy`
    #: of yours as `"file.py:Class"`, which runs your code. Without it, the built-in rules use
    #: `optimizer`.
    policy: Annotated[Any, code("Class", registry.CONTROLLERS)] = None
    #: The policy's arguments, as a table. Change or vary one as `control.params.NAME`.
    params: Annotated[dict[str, Any] | None, Reads(_parse_params), needs("policy")] = None
    #: The number of random starts of the paper's optimisers.
    restarts: Annotated[int, fields.whole(1, 10_000), for_optimizer] = 10
    #: The watts that a task's delay is worth in `cost_j`. Controllers that mind it, and scaled
    #: CPUs, buy speed with it.
    delay_price: PowerOrZero = 0.0
    #: The joules that `cost_j` counts for a task that is not completed. The default is its local
    #: energy, plus `delay_price` × the greater of twice its time allowed and its stay.
    drop_penalty: Cost | None = None
    #: The work after which `nlip-wmmse` gives up its proof, or `matching-wmmse` its search.
    work_limit: Annotated[Count | None, for_optimizer] = None
    #: The time between epochs, of which the first is at time 0.
    interval: Annotated[TimeOrNever, for_epochs] = math.inf
    #: What a controller sees between epochs: the truth (`"live"`), or the last epoch's report with
    #: all its placements since (`"central"`) or only those of the task's origin (`"local"`). The
    #: default is `"central"` if epochs have a price and `interval` is finite, and else `"live"`.
    knowledge: Annotated[str | None, one_of("live", "central", "local")] = None
    #: How far ahead a plan expects tasks. The default is `interval`, and at most `duration`.
    horizon: Annotated[Time | None, for_planning] = None
    #: How long the radios are silent after each epoch. It must be shorter than every spacing.
    latency: Annotated[TimeOrZero, for_epochs] = 0.0
    #: A task that arrives between epochs may join its node's `"link"`, `"wait"` for the next epoch,
    #: or join the `"local"` CPU.
    between_epochs: Annotated[str, one_of("link", "wait", "local"), for_planning] = "link"
    #: The seconds of work beyond which the built-in rules avoid a helper or a link.
    max_backlog: Annotated[Time | None, for_planning] = None
    #: Whether the built-in rules keep a task that offloading would make late.
    deadline_aware: Annotated[Flag, for_planning] = True
    #: The energy of each epoch.
    epoch_energy: Annotated[Cost, for_epochs] = 0.0
    #: The energy for each transmit antenna that is measured.
    pilot_energy: Cost = 0.0
    #: The energy for each channel coefficient that is reported.
    feedback_energy: Cost = 0.0
    #: A trigger fires when a sending link falls below this share of its planned rate.
    rate_trigger: Annotated[Share | None, for_planning] = None
    #: Whether that trigger is to `"optimize"` or to `"refresh"` the beams.
    rate_action: Annotated[str, one_of("optimize", "refresh"), for_planning] = "optimize"
    #: An epoch is held when a node has more than these bits waiting that no link serves.
    backlog_trigger: Annotated[Size | None, for_planning] = None
    #: The least time from an epoch or refresh to a triggered one. A trigger needs it.
    min_interval: Annotated[Time | None, for_planning] = None
    #: The time between refreshes of the beams alone.
    refresh_interval: Annotated[TimeOrNever, for_planning] = math.inf
    #: The energy of each refresh. The default is `epoch_energy` × the share of matrices that it
    #: measures.
    refresh_energy: Annotated[Cost | None, for_planning] = None
    #: The side of the squares that each have a controller of their own. Without it there is one
    #: cell.
    cell_size: fields.Length | None = None

    @property
    def epochs_are_free(self) -> bool:
        """Whether an epoch costs neither energy nor time, so that more of them always win."""
        return not (self.epoch_energy or self.pilot_energy or self.feedback_energy or self.latency)

    @property
    def default_knowledge(self) -> str:
        """What `knowledge` is unless it is set."""
        return "central" if self.interval < math.inf and not self.epochs_are_free else "live"

    @property
    def knowledge_mode(self) -> str:
        """`knowledge`, or its default."""
        return self.knowledge or self.default_knowledge

    @property
    def entry(self) -> registry.OptimizerEntry:
        """What is known of whoever plans. A policy counts as a user's own optimiser."""
        return registry.entry_of(self.optimizer if self.policy is None else None)


def _parse_warmup(value: Any) -> float | str:
    return fields.choice(value, ["auto"]) or _INSTANT(value)


class LogKeys(Section):
    """`[log]`: what is recorded."""

    #: The spacing of the energy table. The default is the longest round time up to `duration` /
    #: 1000, such as a minute for a day, and widens beyond 11 × `duration`.
    sample: Time | None = None
    #: What begins before this time is left out of the summary. `"auto"` finds it from the run.
    warmup: Annotated[float | str, Reads(_parse_warmup, "time")] = 0.0
    #: Whether to record the lower bound at each epoch.
    bound: Flag = False
    #: Whether to keep the tasks table.
    tasks: Flag = True
    #: Whether to keep the steps table. It follows `tasks` by default.
    steps: Flag | None = None
    #: Whether to keep the energy table.
    energy: Flag = True
    #: Whether to keep the epochs table.
    epochs: Flag = True
    #: Whether to keep the links table.
    links: Flag = True
    #: Whether to keep the transfers table. It follows `links` by default.
    transfers: Flag | None = None
    #: Whether to keep each planned link's beamformer and combiner.
    beams: Flag = False
    #: Only every n-th task is kept, with its steps.
    task_every: Count = 1
    #: Only every n-th epoch is kept, with its links, transfers and beams. Direct links belong to no
    #: epoch, so above 1 they are left out.
    epoch_every: Count = 1

    def keeps(self, table: str) -> bool:
        """Whether a table is stored. Unset, `steps` goes with `tasks`, `transfers` with `links`."""
        chosen = getattr(self, table)
        return bool((self.tasks if table == "steps" else self.links) if chosen is None else chosen)


class LimitsKeys(Section):
    """What a run may be estimated to need before it is refused. Sizes are in bits."""

    #: The most memory. The default is what the machine allows.
    memory: Size | None = None
    #: The most disk space. The default is what is free.
    disk: Size | None = None
    #: The longest run time.
    run_time: Time = 30 * 86400.0
