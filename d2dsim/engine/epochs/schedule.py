"""When epochs are held: at the interval, and sooner if a trigger fires."""

import math
from collections.abc import Callable

from d2dsim.engine.cells.commons import Commons
from d2dsim.engine.clock import Alarm, Phase, Routine
from d2dsim.engine.devices.node import Node
from d2dsim.engine.epochs.controller import Controller
from d2dsim.engine.links.cell_links import CellLinks
from d2dsim.engine.modes import Modes
from d2dsim.world.grid import Grid, period_index

__all__ = ["Schedule"]

# In order of precedence at one instant: an epoch cancels the triggers and refresh after it.
_REASONS = ("interval", "backlog", "rate", "refresh", "closing")
# A policy's own spacing is judged by its mean over so many epochs.
_EPOCHS_A_SAMPLE = 100


class _Beat:
    """Evenly spaced times from an origin, free of accumulated rounding."""

    def __init__(self, spacing: float, origin: float = 0.0) -> None:
        self.spacing, self._grid = spacing, Grid(spacing)
        self.restart(origin)

    def restart(self, origin: float) -> None:
        self._origin, self._count = origin, 0

    def join(self, time: float) -> None:
        """Have the next time be the first after `time`, so that a late cell keeps step."""
        self._count = period_index(time - self._origin, self.spacing)

    def advance(self) -> float:
        self._count += 1
        return self._origin + self._grid.time(self._count)


class Schedule:
    """Triggers see only what the nodes can: a sending link's own rate, and their own queues."""

    def __init__(
        self,
        commons: Commons,
        controller: Controller,
        links: CellLinks,
        modes: Modes,
        cell: int,
        plans: bool,
    ) -> None:
        world, clock, self._log = commons.world, commons.clock, commons.epochs
        self._control = control = world.scenario.control
        self._time_limit, self._arrivals_close = world.time_limit, world.workload.closes_at
        self._clock, self._controller, self._links, self._modes = clock, controller, links, modes
        self._epochs, self._refreshes = _Beat(control.interval), _Beat(control.refresh_interval)
        self._triggers_from = 0.0
        self._due = dict.fromkeys(_REASONS, math.inf) | {"interval": clock.now}
        self._epochs.join(clock.now)
        self._cell, self._plans = cell, plans
        self._sample_began, self._sampled, self._reported = clock.now, 0, control.interval
        #: Called with the cell's number when it is about to hold an epoch.
        self.before_epoch: list[Callable[[int], None]] = []
        if control.rate_trigger is not None:
            links.on_degraded.append(self._notice_rate)
        if control.backlog_trigger is not None and plans:
            modes.on_unserved.append(self._notice_backlog)
            self._due["closing"] = max(self._arrivals_close, clock.now)
        self._alarm = Alarm(clock, Phase.SNAPSHOT, cell)
        clock.keep_running(self._hold_epochs)

    @property
    def next_epoch(self) -> float:
        """When the next is due, unless a trigger brings it forward."""
        return self._due["interval"]

    def _hold_epochs(self) -> Routine:
        due = self._due
        while True:
            yield self._alarm.set(min(due.values()))
            if self._clock.gather(Phase.SNAPSHOT):
                continue
            reason, now = min(due, key=due.__getitem__), self._clock.now
            due[reason] = math.inf
            if reason == "interval":
                self._optimize("interval" if now else "start")
            elif reason == "refresh":
                self._refresh("refresh")
            elif reason == "closing":
                self._tell_modes()
            elif reason == "rate" and self._control.rate_action == "refresh":
                self._refreshes.restart(now)
                self._refresh("rate")
            elif reason == "rate" or self._any_is_backlogged():
                self._epochs.restart(now)
                self._optimize(reason)

    def _notice_rate(self) -> None:
        self._call_for("rate", self._clock.now)

    def _notice_backlog(self, node: Node) -> None:
        if self._due["backlog"] == math.inf and self._is_backlogged(node):
            self._call_for("backlog", max(self._clock.now, self._triggers_from))

    def _call_for(self, reason: str, time: float) -> None:
        self._due[reason] = time
        self._alarm.set(min(self._due.values()))

    def _any_is_backlogged(self) -> bool:
        return any(map(self._is_backlogged, self._controller.nodes_an_epoch_could_serve()))

    def _is_backlogged(self, node: Node) -> bool:
        threshold = self._control.backlog_trigger or math.inf
        for_cpu, _, for_epoch = node.waiting.queues
        # Graphs without inputs would pass no threshold, and be held until arrivals stop.
        holds_no_bits = for_epoch.count > 0 and not for_epoch.bits
        return node.present and (for_cpu.bits + for_epoch.bits > threshold or holds_no_bits)

    def _optimize(self, trigger: str) -> None:
        for notify in self.before_epoch:
            notify(self._cell)
        now, needed = self._clock.now, self._controller.is_needed()
        spacing = (self._controller.optimize(trigger) if needed else None) or self._control.interval
        if spacing < self._control.interval:
            self._watch_spacing()
        if spacing != self._epochs.spacing:
            self._epochs = _Beat(spacing, now)
        due = self._epochs.advance()
        self._due["interval"] = due if needed and due < self._time_limit else math.inf
        self._tell_modes()
        self._due["backlog"] = math.inf
        self._refreshes.restart(now)
        self._look_ahead()

    def _watch_spacing(self) -> None:
        """Report a policy whose epochs come so often that the run might never end."""
        self._sampled += 1
        if self._sampled == _EPOCHS_A_SAMPLE:
            mean = (self._clock.now - self._sample_began) / _EPOCHS_A_SAMPLE
            self._sample_began, self._sampled = self._clock.now, 0
            if 0 < mean < self._reported / 2:
                self._reported = mean
                for notify in self._log.on_short_spacing:
                    notify(mean)

    def _tell_modes(self) -> None:
        may_trigger = self._control.backlog_trigger and self._clock.now < self._arrivals_close
        if self._plans:  # a report alone moves no task, so none is held for it
            self._modes.expect_epoch(self._due["interval"] < math.inf or bool(may_trigger))

    def _refresh(self, trigger: str) -> None:
        if self._controller.is_needed():
            self._controller.refresh(trigger)
            self._look_ahead()

    def _look_ahead(self) -> None:
        control, due = self._control, self._due
        refresh = self._refreshes.advance()
        # A refresh is pointless if the next epoch would come before its beams are in use.
        in_time = (refresh + control.latency) * (1 + 1e-12) < min(due["interval"], self._time_limit)
        due["refresh"], due["rate"] = refresh if in_time else math.inf, math.inf
        if control.min_interval is not None:
            self._triggers_from = self._controller.refreshed_at + control.min_interval
        if control.rate_trigger is not None:
            self._links.watch_rates(self._triggers_from)
        if due["backlog"] < math.inf:
            due["backlog"] = max(self._clock.now, self._triggers_from)
