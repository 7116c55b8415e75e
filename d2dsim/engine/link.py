"""A link of the plan in force, and what it has carried."""

import math
from dataclasses import dataclass

from d2dsim.engine.node import Node
from d2dsim.engine.task import Task

__all__ = ["Link"]


@dataclass(eq=False)
class Link:
    sender: Node
    helper: Node
    #: The link's row in the plan.
    row: int
    subchannel: int
    power: float
    planned_rate: float
    epoch: int
    planned_at: float
    #: Whether it carried a half-sent task into this plan.
    pinned: bool = False
    #: A link that is not wanted ends with its task in flight. An aborted one can be refreshed.
    wanted: bool = True
    aborted: bool = False
    task: Task | None = None
    bits_left: float = 0.0
    sent_bits: float = 0.0
    sending_s: float = 0.0
    age_integral: float = 0.0

    @property
    def pair(self) -> tuple[int, int]:
        return self.sender.index, self.helper.index

    @property
    def open(self) -> bool:
        """Whether it takes more tasks."""
        return self.wanted and not self.aborted

    def unspent_saving(self) -> float:
        """The joules that the task in flight may still use before sending it is a loss."""
        task = self.task
        assert task is not None
        saving = task.bits * (self.sender.joules_per_bit - self.helper.joules_per_bit)
        return saving - task.transmit_j - task.circuit_j

    def account(self, start: float, end: float, bits_left: float, circuit_power: float) -> None:
        """Book a stretch of sending."""
        assert self.task is not None
        seconds = end - start
        self.task.transmit_j += self.power * seconds
        self.task.circuit_j += circuit_power * seconds
        self.sent_bits += self.bits_left - bits_left
        self.bits_left = bits_left
        self.sending_s += seconds
        self.age_integral += seconds * ((start + end) / 2 - self.planned_at)

    def table_row(self, now: float) -> tuple[float, ...]:
        seconds = self.sending_s or math.nan
        return (
            *(self.epoch, self.planned_at, now, *self.pair, self.subchannel, self.power),
            *(self.planned_rate, self.sent_bits / seconds, self.sent_bits, self.sending_s),
            *(self.age_integral / seconds, self.pinned, self.aborted),
        )
