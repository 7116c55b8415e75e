"""A link of the radio, and what it has carried."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from d2dsim.engine.task import Job, Step
from d2dsim.records.tables import NONE, RETURN, LinkRow, TransferRow
from d2dsim.world.arrays import Complexes

__all__ = ["Link"]


@dataclass(eq=False, slots=True)
class Link:
    """From node `tx` to node `rx`. A planned link lasts a plan, and a direct one a transfer."""

    tx: int
    rx: int
    subchannel: int
    power: float
    circuit_power: float
    beamformer: Complexes
    combiner: Complexes
    planned_rate: float
    planned_at: float
    #: The cell that made it, and the one whose radio has it now.
    cell: int
    home: int
    #: Sending a task's input over it.
    step: Step
    #: Its epoch, and its row in that epoch's plan. A direct link has neither.
    epoch: int = NONE
    row: int = NONE
    #: The radio energy that a bit of work repays, as `savings_per_bit` has it; may be negative.
    saving_per_bit: float = 0.0
    #: A transfer is aborted at this multiple of its saving or, with none, of `planned_j`.
    abort_at: float = math.inf
    #: A link that is not wanted ends with its job in flight. An aborted one can be refreshed.
    wanted: bool = True
    aborted: bool = False
    #: Whether it carried a half-sent job into this plan.
    pinned: bool = False
    #: Whether a direct link found, as it began, that it can deliver nothing.
    is_hopeless: bool = False
    #: When its set-up ends, for as long as that lasts, and what the circuits spent on set-ups.
    set_up_at: float | None = None
    setup_j: float = 0.0
    #: The job in flight, and the energy that sending it was expected to take.
    job: Job | None = None
    planned_j: float = 0.0
    sent_bits: float = 0.0
    sending_s: float = 0.0
    age_integral: float = 0.0
    #: When this link began to send `job`, when it last did, and the bits in between.
    _began: float | None = None
    _ended: float = 0.0
    _job_bits: float = 0.0
    #: The set-up's joules, until a stretch has reported them.
    _unreported_j: float = 0.0
    _setup_began: float = 0.0

    @property
    def pair(self) -> tuple[int, int]:
        """(tx, rx)."""
        return self.tx, self.rx

    @property
    def open(self) -> bool:
        """Whether it takes more jobs."""
        return self.wanted and not self.aborted

    @property
    def watts(self) -> float:
        """What it draws while it sends, at both ends together."""
        return self.power + self.circuit_power

    @property
    def bits_left(self) -> float:
        """What was left of its job when it last paused."""
        return 0.0 if self.job is None else self.job.left

    def switch(self, nodes: Sequence[Any], change: int, radiated_w: float = 0.0) -> None:
        """Tell the meters of its ends that it goes on (a `change` of 1) or off (-1).

        It radiates `radiated_w` while it is on.
        """
        nodes[self.tx].meter.switch(change, change * radiated_w)
        nodes[self.rx].meter.switch(change)

    def seconds_to_abort(self) -> float:
        """For how much longer the job in flight may be sent."""
        job, watts = self.job, self.watts
        assert job is not None
        if self.is_hopeless:
            return 0.0
        saves = self.saving_per_bit > 0
        exempt = job.by_policy or job.step.kind == RETURN
        if exempt or self.abort_at == math.inf or (saves and not watts):
            return math.inf
        allowed = self.abort_at * (job.work * self.saving_per_bit if saves else self.planned_j)
        return max(allowed - job.energy_j, 0.0) / watts if watts else 0.0

    def account(self, start: float, end: float, bits_left: float) -> None:
        """Book a spell of sending."""
        job = self.job
        assert job is not None
        seconds, bits = end - start, job.left - bits_left
        job.task.transmit_j += self.power * seconds
        job.task.circuit_j += self.circuit_power * seconds
        job.energy_j += self.watts * seconds
        self.sent_bits += bits
        job.left = bits_left
        self.sending_s += seconds
        self.age_integral += seconds * ((start + end) / 2 - self.planned_at)
        self._began = start if self._began is None else self._began
        self._ended = end
        self._job_bits += bits

    def begin_setup(self, now: float, until: float) -> None:
        """Wait for the receiver to wake."""
        self._setup_began, self.set_up_at = now, until

    def end_setup(self, now: float) -> None:
        """Book what the circuits have spent on that."""
        assert self.job is not None
        self.set_up_at, joules = None, self.circuit_power * (now - self._setup_began)
        self.job.task.circuit_j += joules
        self.job.energy_j += joules
        self.setup_j += joules
        self._unreported_j += joules

    def end_stretch(self, now: float) -> TransferRow | None:
        """The row of the transfers table for `job`, or None if this link spent nothing on it."""
        assert self.job is not None
        began, ended = (now, now) if self._began is None else (self._began, self._ended)
        bits, self._began, self._job_bits = self._job_bits, None, 0.0
        setup_j, self._unreported_j = self._unreported_j, 0.0
        if not (ended > began or bits or setup_j):
            return None
        return TransferRow(
            self.epoch,
            self.job.number,
            self.tx,
            self.rx,
            self.subchannel,
            began,
            ended,
            bits,
            self.power * (ended - began),
            self.circuit_power * (ended - began) + setup_j,
            math.nan if self.epoch == NONE else began - self.planned_at,
            self.planned_rate,
        )

    def table_row(self, now: float) -> LinkRow:
        """Its row of the links table, when it ends."""
        seconds = self.sending_s or math.nan
        return LinkRow(
            self.epoch,
            self.planned_at,
            now,
            self.tx,
            self.rx,
            self.subchannel,
            self.power,
            self.planned_rate,
            self.sent_bits / seconds,
            self.sent_bits,
            self.sending_s,
            self.age_integral / seconds,
            self.pinned,
            self.aborted,
            self.power * self.sending_s,
            self.circuit_power * self.sending_s + self.setup_j,
            self.cell,
        )
