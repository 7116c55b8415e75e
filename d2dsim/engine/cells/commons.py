"""What all the cells of a run share."""

from collections.abc import Callable
from typing import NamedTuple

from d2dsim.engine.clock import Clock
from d2dsim.engine.devices.membership import Membership
from d2dsim.engine.devices.node import Node
from d2dsim.engine.dispatcher import Dispatcher
from d2dsim.engine.intake import Intake
from d2dsim.engine.journeys import Journeys
from d2dsim.engine.ledger import Ledger
from d2dsim.engine.links.radio import Radio
from d2dsim.engine.reporter import Reporter
from d2dsim.optimize import Plan
from d2dsim.records.recorder import Recorder
from d2dsim.records.tables import EpochRow
from d2dsim.world.world import World

__all__ = ["Commons", "EpochLog"]


class EpochLog:
    """Numbers the epochs and refreshes of all cells, and tells its subscribers of each."""

    def __init__(self) -> None:
        self.held = 0
        #: Called with a row of the epochs table, its plan, and the plan's pairs by node number.
        self.on_epoch: list[Callable[[EpochRow, Plan, list[tuple[int, int]]], None]] = []
        #: Called with the mean spacing of a policy's epochs, when it has become much shorter.
        self.on_short_spacing: list[Callable[[float], None]] = []

    def add(self, row: EpochRow, plan: Plan, pairs: list[tuple[int, int]]) -> None:
        """Report the next epoch."""
        self.held += 1
        for notify in self.on_epoch:
            notify(row, plan, pairs)


class Commons(NamedTuple):
    """The parts of the model of which there is only one."""

    world: World
    clock: Clock
    nodes: list[Node]
    ledger: Ledger
    dispatcher: Dispatcher
    intake: Intake
    membership: Membership
    radio: Radio
    journeys: Journeys
    reporter: Reporter
    epochs: EpochLog
    recorder: Recorder
