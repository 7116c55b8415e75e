"""Nodes that leave, rejoin or run out of battery, and what becomes of their tasks."""

import math
from functools import partial

from d2dsim.engine.battery import Battery
from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.node import Node
from d2dsim.engine.radio import Radio
from d2dsim.engine.router import Router
from d2dsim.records.tables import LOST
from d2dsim.world import World
from d2dsim.world.presence import make_presences

__all__ = ["Membership"]


class Membership:
    """A node that leaves keeps computing its own tasks and loses those it holds for others.
    A node whose battery is empty loses all its tasks, and those that arrive later."""

    def __init__(
        self, world: World, clock: Clock, nodes: list[Node], radio: Radio, router: Router
    ) -> None:
        self._clock, self._radio, self._router = clock, radio, router
        for node, joules in zip(nodes, world.hardware.battery.tolist(), strict=True):
            if joules < math.inf:
                node.battery = Battery(clock, joules, partial(self.shut_down, node))
                node.update_draw()
        self._presences = make_presences(world.scenario)
        for index, presence in self._presences.items():
            timer = Timer(clock, Phase.MEMBERSHIP, partial(self._come_or_go, nodes[index]))
            timer.set(presence.next_change())

    def shut_down(self, node: Node) -> None:
        assert node.battery is not None
        node.battery.exhaust()
        node.died_at = self._clock.now
        self._disconnect(node)
        node.abandon(LOST, own=True)

    def _come_or_go(self, node: Node, timer: Timer) -> None:
        if not node.alive:
            return
        if node.present:
            self._disconnect(node)
            node.abandon(LOST, own=False)
        else:
            node.present = True
        timer.set(self._presences[node.index].next_change())

    def _disconnect(self, node: Node) -> None:
        node.present = False
        self._router.release(node)
        for link in self._radio.links:
            if node in (link.sender, link.helper):
                self._radio.pause()
                link.wanted = False
                self._radio.fall_back(link)
