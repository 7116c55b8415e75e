"""When epochs are held: at the interval, and sooner if a trigger fires."""

import math

from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.controller import Controller
from d2dsim.engine.node import Node
from d2dsim.engine.radio import Radio
from d2dsim.engine.router import Router
from d2dsim.world import World
from d2dsim.world.grid import Grid

__all__ = ["Schedule"]


class _Beat:
    """Evenly spaced times from an origin, free of accumulated rounding."""

    def __init__(self, spacing: float) -> None:
        self._grid = Grid(spacing)
        self.restart(0.0)

    def restart(self, origin: float) -> None:
        self._origin, self._count = origin, 0

    def advance(self) -> float:
        self._count += 1
        return self._origin + self._grid.time(self._count)


class Schedule:
    """Triggers see only what the nodes can: a sending link's own rate, and their own queues."""

    def __init__(
        self, world: World, clock: Clock, controller: Controller, radio: Radio, router: Router
    ) -> None:
        self._control = control = world.scenario.control
        self._time_limit, self._arrivals_close = world.time_limit, world.workload.closes_at
        self._clock, self._controller, self._radio, self._router = clock, controller, radio, router
        self._epochs, self._refreshes = _Beat(control.interval), _Beat(control.refresh_interval)
        self._next_epoch = self._triggers_from = 0.0
        # Created in order of precedence: an epoch cancels those below it at the same instant.
        self._epoch_timer = Timer(clock, Phase.SNAPSHOT, self._on_interval)
        self._backlog_timer = Timer(clock, Phase.SNAPSHOT, self._on_backlog)
        self._rate_timer = Timer(clock, Phase.SNAPSHOT, self._on_rate)
        self._refresh_timer = Timer(clock, Phase.SNAPSHOT, self._on_refresh)
        self._epoch_timer.set(0.0)
        router.holding = control.between_epochs == "wait"
        if control.rate_trigger is not None:
            radio.on_degraded = self._notice_rate
        if control.backlog_trigger is not None:
            radio.on_fallback = router.on_unserved = self._notice_backlog
            closing = Timer(clock, Phase.SNAPSHOT, self._release_if_no_epoch_will_come)
            closing.set(self._arrivals_close)

    def _on_interval(self, _: object) -> None:
        self._optimize("interval" if self._clock.now else "start")

    def _on_backlog(self, _: object) -> None:
        if any(map(self._is_backlogged, self._controller.possible_senders())):
            self._epochs.restart(self._clock.now)
            self._optimize("backlog")

    def _on_rate(self, _: object) -> None:
        if self._control.rate_action == "refresh":
            self._refreshes.restart(self._clock.now)
            self._refresh("rate")
        else:
            self._epochs.restart(self._clock.now)
            self._optimize("rate")

    def _on_refresh(self, _: object) -> None:
        self._refresh("refresh")

    def _notice_rate(self) -> None:
        self._rate_timer.set(self._clock.now)

    def _notice_backlog(self, node: Node) -> None:
        if not self._backlog_timer.pending and self._is_backlogged(node):
            self._backlog_timer.set(max(self._clock.now, self._triggers_from))

    def _is_backlogged(self, node: Node) -> bool:
        threshold = self._control.backlog_trigger or math.inf
        return node.present and node.movable_bits + node.held.bits > threshold

    def _optimize(self, trigger: str) -> None:
        needed = self._controller.is_needed()
        if needed:
            self._controller.optimize(trigger)
        due = self._epochs.advance()
        self._next_epoch = due if needed and due < self._time_limit else math.inf
        self._epoch_timer.set(self._next_epoch)
        self._release_if_no_epoch_will_come()
        self._backlog_timer.cancel()
        self._refreshes.restart(self._clock.now)
        self._look_ahead()

    def _release_if_no_epoch_will_come(self, _: object = None) -> None:
        may_trigger = self._control.backlog_trigger and self._clock.now < self._arrivals_close
        if self._next_epoch == math.inf and not may_trigger:
            self._controller.release_held()

    def _refresh(self, trigger: str) -> None:
        if self._controller.is_needed():
            self._controller.refresh(trigger)
            self._look_ahead()

    def _look_ahead(self) -> None:
        control = self._control
        due = self._refreshes.advance()
        # A refresh is pointless if the next epoch would come before its beams are in use.
        in_time = (due + control.latency) * (1 + 1e-12) < min(self._next_epoch, self._time_limit)
        self._refresh_timer.set(due if in_time else math.inf)
        self._rate_timer.cancel()
        if control.min_interval is not None:
            self._triggers_from = self._controller.refreshed_at + control.min_interval
        if control.rate_trigger is not None:
            self._radio.watch_from = self._triggers_from
        if self._backlog_timer.pending:
            self._backlog_timer.set(max(self._clock.now, self._triggers_from))
