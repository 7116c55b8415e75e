"""Nodes that leave, rejoin, run out of battery and recharge."""

import math
from collections.abc import Callable
from functools import partial

from d2dsim.engine.clock import Alarm, Clock, Phase, Routine, Timer
from d2dsim.engine.devices.battery import Battery
from d2dsim.engine.devices.board import Board
from d2dsim.engine.devices.node import Node
from d2dsim.world.presence import make_presences
from d2dsim.world.world import World

__all__ = ["Membership"]


class Membership:
    """Keeps each node's `present` and `alive`.

    A node is away during its absences, outside its track, and while its battery is exhausted. For
    the last two it draws no idle power.
    """

    def __init__(self, world: World, clock: Clock, nodes: list[Node], board: Board) -> None:
        self._world, self._clock, self._nodes, self._board = world, clock, nodes, board
        #: Called with a node that has just gone, and with one that is back or never will be.
        self.on_leave: list[Callable[[Node], None]] = []
        self.on_news: list[Callable[[Node], None]] = []
        self._absent: set[int] = set()
        self._off_track: set[int] = set()
        self._track_ended: set[int] = set()
        self._connect_batteries()
        if (spans := world.layout.spans) is not None:
            for node, start, end in zip(nodes, spans.start, spans.end, strict=True):
                self._keep_to_track(node, float(start), float(end))
        self._presences = make_presences(world.scenario)
        self._changes = {index: each.next_change() for index, each in self._presences.items()}
        for index in self._presences:
            alarm = Alarm(clock, Phase.ABSENCE, index)
            clock.keep_running(partial(self._come_and_go, nodes[index], alarm))

    def shut_down(self, node: Node) -> None:
        """The node's battery is empty."""
        battery = node.meter.battery
        assert battery is not None
        battery.exhaust()
        node.alive = node.may_return = False
        self._set_present(node, False)
        node.died_at = self._clock.now if node.died_at is None else node.died_at
        node.meter.set_idle(0.0)
        for notify in self.on_leave:
            notify(node)

    def _set_present(self, node: Node, present: bool) -> None:
        self._board.changed.add(node.index)
        if node.present != present:
            node.present = present
            self._board.absent ^= {node.index}

    def _restart(self, node: Node) -> None:
        node.alive = True
        self._update(node)

    def _connect_batteries(self) -> None:
        world, hardware = self._world, self._world.hardware
        for node, joules in zip(self._nodes, hardware.battery.tolist(), strict=True):
            if joules < math.inf:
                on_empty, capacity = partial(self.shut_down, node), hardware.battery_capacity
                node.meter.battery = Battery(
                    self._clock,
                    joules,
                    on_empty,
                    node.index,
                    capacity.item(node.index),
                    self._board.changed,
                )
        self._harvesting: dict[int, Battery] = {}
        for index in () if world.harvest is None else map(int, world.harvest.nodes):
            battery = self._nodes[index].meter.battery
            assert battery is not None
            battery.restart_j = world.scenario.network.restart_at * battery.capacity
            battery.on_restart = partial(self._restart, self._nodes[index])
            self._harvesting[index] = battery
        for node in self._nodes:
            node.meter.set_idle(node.meter.idle_w)  # tells its battery
        if self._harvesting:
            self._harvest_index = 0
            self._harvest_timer = Timer(self._clock, Phase.HARVEST, self._change_harvest)
            self._change_harvest()

    def _change_harvest(self) -> None:
        assert self._world.harvest is not None
        watts, until = self._world.harvest.step(self._harvest_index)
        self._harvest_index += 1
        for index, battery in self._harvesting.items():
            battery.harvest(watts.item(index))
        self._harvest_timer.set(until)

    def _come_and_go(self, node: Node, alarm: Alarm) -> Routine:
        while self._changes[node.index] < math.inf:
            yield alarm.set(self._changes[node.index])
            following = self._presences[node.index].next_change()
            lasting = node.alive or node.index in self._harvesting
            self._changes[node.index] = following if lasting else math.inf
            self._absent ^= {node.index}
            self._update(node)

    def _keep_to_track(self, node: Node, start: float, end: float) -> None:
        if not start <= 0 < end:
            self._cross(node, ends=not 0 < start < end)
        for time in (start, end) if start < end else ():
            if time > 0:
                cross = partial(self._cross, node, ends=time == end)
                Timer(self._clock, Phase.ABSENCE, cross, node.index).set(time)

    def _cross(self, node: Node, *, ends: bool) -> None:
        """The node's track begins or `ends`."""
        self._off_track ^= {node.index}
        if ends:
            self._track_ended.add(node.index)
        self._update(node)

    def _update(self, node: Node) -> None:
        index, was_present = node.index, node.present
        switched_on = node.alive and index not in self._off_track
        node.meter.set_idle(node.rated_idle_w * switched_on)
        self._set_present(node, switched_on and index not in self._absent)
        node.may_return = node.alive and index not in self._track_ended
        for notify in self.on_leave if was_present and not node.present else self.on_news:
            notify(node)
