"""A report: the state of a controller's nodes as a plain value, which nothing changes afterwards.

An amount that changes steadily is given with a time and a rate. A node's report therefore stays
true until something happens at that node, and most of a report is shared with the one before.

Those that are made for every task are dataclasses, and not frozen ones, which are slow to make.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from d2dsim.common.queue import NO_JOBS, Queue
from d2dsim.optimize import Plan
from d2dsim.records.meters import MeterState
from d2dsim.world.arrays import Floats

__all__ = [
    "IDLE_AIR",
    "IDLE_PORT",
    "NOTHING_WAITS",
    "AirReport",
    "BatteryReport",
    "CpuJobs",
    "LinkReport",
    "NodeReport",
    "PipeReport",
    "PortReport",
    "Report",
    "WaitingReport",
]


class CpuJobs(NamedTuple):
    """The jobs that a `NodeReport` counts."""

    #: The rank of each that is running, its work at the report's `since`, and its work a second.
    running: tuple[tuple[float, float, float], ...]
    queued: Queue[Any]
    own: Queue[Any]
    expected: Queue[Any]


class WaitingReport(NamedTuple):
    """A node's own jobs that have not begun, by what they wait for."""

    for_cpu: Queue[Any] = NO_JOBS
    for_link: Queue[Any] = NO_JOBS
    for_epoch: Queue[Any] = NO_JOBS
    earliest_arrival: float = math.inf
    earliest_deadline: float = math.inf
    #: None of their tasks has a higher number.
    newest: int = -1

    @property
    def queues(self) -> tuple[Queue[Any], ...]:
        """All three."""
        return self.for_cpu, self.for_link, self.for_epoch

    @property
    def tasks(self) -> int:
        """Their number."""
        return self.for_cpu.count + self.for_link.count + self.for_epoch.count

    @property
    def bits(self) -> float:
        """Their size."""
        return self.for_cpu.bits + self.for_link.bits + self.for_epoch.bits

    @property
    def work(self) -> float:
        """Their work."""
        return self.for_cpu.work + self.for_link.work + self.for_epoch.work


NOTHING_WAITS = WaitingReport()


class BatteryReport(NamedTuple):
    """A battery that held `joules` at the time `since`, and gains `net_w` from then on."""

    since: float
    joules: float
    net_w: float
    harvest_w: float

    def at(self, time: float) -> float:
        """Its joules at `time`, if it had no limits."""
        return self.joules + self.net_w * (time - self.since)


@dataclass(slots=True)
class NodeReport:
    """One node. From the time `since`, its CPU works off `work_rate` and draws `watts`."""

    since: float
    work_rate: float
    watts: float
    #: What its CPU had spent by then.
    spent_j: float
    #: The jobs that its CPU has begun, and what is left of their work.
    running: int
    running_work: float
    #: The jobs in its queue that it is committed to.
    queued: int
    queued_work: float
    #: Its own waiting jobs, which an epoch could still move.
    own: int
    own_work: float
    #: The jobs on their way to it.
    expected: int
    expected_work: float
    #: The share of full speed that a policy has set.
    speed: float | None
    #: The jobs one by one. None unless their order, sharing or carrying forward needs that.
    jobs: CpuJobs | None
    waiting: WaitingReport
    #: None on mains power.
    battery: BatteryReport | None
    idle_w: float
    #: How many tasks have arrived that no configured rate foresaw, as from a trace.
    unforeseen: int

    def work_at(self, time: float, more_work: float = 0.0) -> float:
        """What is left at `time` of the running and the committed work, and of `more_work`."""
        work = self.running_work - self.work_rate * (time - self.since) + self.queued_work
        work += more_work
        return work if work > 0.0 else 0.0

    def spent_by(self, time: float) -> float:
        """The joules that its CPU has spent by `time`."""
        return self.spent_j + self.watts * (time - self.since)

    @property
    def tasks(self) -> int:
        """How many jobs are at its CPU or on their way."""
        return self.running + self.queued + self.own + self.expected


class LinkReport(NamedTuple):
    """A planned link to the row `rx`, which is expected to carry `rate` bit/s for `watts`."""

    rx: int
    rate: float
    watts: float
    #: Whether it takes more jobs, and whether it has one in flight.
    open: bool
    busy: bool
    #: What is left to send of that job, and the share of its work that goes with those bits.
    bits_left: float
    work_left: float

    def seconds_for(self, bits: float) -> float:
        """How long it is expected to take over `bits`."""
        return bits / self.rate if self.rate else math.inf


class PortReport(NamedTuple):
    """A node's radio, which sends one transfer or receives some."""

    sending: bool = False
    receiving: int = 0
    #: The seconds that are left of those transfers.
    busy_s: float = 0.0
    #: The transfers that wait for it. Their work is their expected seconds.
    requested: Queue[Any] = NO_JOBS
    #: If it is listening, when it will fall asleep.
    sleeps_at: float = 0.0


IDLE_PORT = PortReport()


class AirReport(NamedTuple):
    """One cell's radio links."""

    silent_until: float = 0.0
    #: The planned links by their senders' rows, and the radios that are in use by their rows.
    links: Mapping[int, LinkReport] = {}
    ports: Mapping[int, PortReport] = {}
    #: Whether a new direct link would have to wait for a subchannel.
    is_full: bool = False
    #: The seconds that are left of the direct links in flight, and the transfers that wait for one.
    direct_s: float = 0.0
    requested: Queue[Any] = NO_JOBS
    #: The plan in force, if its rows are still those of the cell.
    plan: Plan | None = None
    #: The watts from other cells that each node has measured; None without other cells.
    interference: Floats | None = None


IDLE_AIR = AirReport()


#: When a wire or a fixed-rate link will be free and, if they have ranks, the jobs that wait for it.
PipeReport = tuple[float, Queue[Any]]


@dataclass(slots=True)
class Report:
    """The state of a controller's nodes at `time`."""

    time: float
    #: The time of the channel, the positions and the forecast of arrivals that go with it.
    measured_at: float
    #: One of each for each row. The meters are apart, since they change more often than the rest.
    nodes: Sequence[NodeReport]
    meters: Iterable[MeterState]
    #: The rows of the nodes that are away, or whose batteries are empty.
    absent: frozenset[int]
    air: AirReport
    #: The busy wires by (sender, receiver), and the busy fixed-rate links by (sender, NONE).
    pipes: Mapping[tuple[int, int], PipeReport]
    #: The number and the bits of the whole network's unforeseen tasks.
    unforeseen: tuple[int, float]
