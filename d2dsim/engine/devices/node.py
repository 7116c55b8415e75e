"""A device: its CPU, its meter, and the jobs that are at it or on their way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from d2dsim.control.state.report import NOTHING_WAITS, NodeReport
from d2dsim.engine.clock import Clock
from d2dsim.engine.devices.board import Board
from d2dsim.engine.devices.cpu import Cpu
from d2dsim.engine.devices.meter import Meter
from d2dsim.engine.devices.shared_cpu import SharedCpu
from d2dsim.engine.devices.waiting import FOR_CPU, Waiting
from d2dsim.engine.links.link import Link
from d2dsim.engine.task import Job, Step
from d2dsim.records.tables import COMPUTE, Meters
from d2dsim.world.world import World

__all__ = ["Node"]


@dataclass(eq=False, slots=True)
class Node:
    """One device. Reading it changes nothing."""

    index: int
    cpu: Cpu
    waiting: Waiting
    meter: Meter
    compute_step: Step
    #: Whether it computes for others, whether it has a radio, and how many it can receive at once.
    helper: bool
    has_radio: bool
    streams: int
    #: What it draws for being switched on.
    rated_idle_w: float

    #: Kept by the dispatcher: others' jobs that are here, and the transfers from and to here.
    guests: dict[Job, None] = field(default_factory=dict)
    outgoing: dict[Job, None] = field(default_factory=dict)
    inbound: dict[Job, None] = field(default_factory=dict)
    #: The data that lies here for stages of graphs.
    stored: dict[Job, None] = field(default_factory=dict)
    #: The size of the jobs in `outgoing`.
    outgoing_bits: float = 0.0

    #: Kept by the radio: the planned link on which it is the sender, the link that it is sending
    #: on, and how many it is receiving on.
    link: Link | None = None
    sending: Link | None = None
    receiving: int = 0

    #: Kept by `Intake`: the tasks so far that no configured rate foresaw.
    unforeseen: int = 0

    #: Kept by `Membership`. `died_at` is when its battery first ran out.
    present: bool = True
    alive: bool = True
    may_return: bool = True
    died_at: float | None = None

    @classmethod
    def of(
        cls,
        world: World,
        index: int,
        clock: Clock,
        on_done: Callable[[Job], None],
        on_preempted: Callable[[Job], None],
        board: Board,
    ) -> Node:
        """The world's node of this `index`. Its CPU calls `on_done` and `on_preempted` with jobs.

        Nodes must be made in the order of their indices.
        """
        hardware, radio = world.hardware, world.scenario.radio
        idle_w = float(hardware.idle_power[index])
        meter = Meter(clock, radio, idle_w, index, board)
        kind: Any = SharedCpu if world.scenario.network.cpu_sharing == "shared" else Cpu
        cpu = kind(index, world, clock, meter, board.changed, on_done, on_preempted)
        streams = hardware.streams
        return cls(
            index,
            cpu,
            cpu.waiting,
            meter,
            Step(COMPUTE, index, index, cpu),
            helper=bool(hardware.helper[index]),
            has_radio=bool(hardware.antennas[index]),
            streams=streams if isinstance(streams, int) else int(streams[index]),
            rated_idle_w=idle_w,
        )

    @property
    def open_link(self) -> Link | None:
        """Its planned link, if that takes more jobs."""
        return self.link if self.link is not None and self.link.open else None

    def jobs(self) -> list[Job]:
        """Every job that is here."""
        return [*self.outgoing, *self.cpu.jobs(), *self.waiting.jobs()]

    def withdraw(self, job: Job) -> int | None:
        """Take a waiting job out of its queue, and return the mode that it had."""
        if (mode := self.waiting.remove(job)) == FOR_CPU:
            self.cpu.wake()
        return mode

    def report(self) -> NodeReport:
        """Its state as a value."""
        cpu, meter = self.cpu, self.meter
        since, rate, watts, joules, running, work = cpu.pace()
        queued, expected, (own, for_link, held) = cpu.committed, cpu.expected, self.waiting.queues
        return NodeReport(
            since,
            rate,
            watts,
            joules,
            running,
            work,
            queued.count,
            queued.work,
            own.count,
            own.work,
            expected.count,
            expected.work,
            cpu.chosen_speed,
            cpu.listed(since) if cpu.lists_jobs else None,
            self.waiting.report() if own.count or for_link.count or held.count else NOTHING_WAITS,
            None if meter.battery is None else meter.battery.report(),
            meter.idle_w if self.alive else self.rated_idle_w,
            self.unforeseen,
        )

    def meters(self) -> Meters:
        """Its joules so far."""
        return Meters(self.cpu.spent_j(), *self.meter.read())
