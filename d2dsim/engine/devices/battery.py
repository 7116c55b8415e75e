"""A battery that runs out, and recharges from a harvest, at exact instants."""

import math
from collections.abc import Callable

from d2dsim.control.state.report import BatteryReport
from d2dsim.engine.clock import Clock, Phase, Timer

__all__ = ["Battery"]


class Battery:
    """Holds `joules` at first, and calls `on_empty` when they are gone.

    One that harvests has a `restart_j`, and calls `on_restart` once it has recharged to that.
    """

    def __init__(
        self,
        clock: Clock,
        joules: float,
        on_empty: Callable[[], None],
        node: int,
        capacity: float,
        changed: set[int],
    ) -> None:
        self.capacity, self._node, self._changed = capacity, node, changed
        self.harvest_w = 0.0
        self.restart_j: float | None = None
        self.on_restart: Callable[[], None] = on_empty
        self._clock, self._on_empty = clock, on_empty
        self._joules, self._draw_w, self._since = joules, 0.0, 0.0
        self._harvested_j = self._spilled_j = 0.0
        self._exhausted = self._overdrawn = False
        #: When it will run out or restart at the present powers, and when its timer is set for.
        self._due = self._wakes_at = math.inf
        self._timer = Timer(clock, Phase.BATTERY, self._wake, node)

    @property
    def level(self) -> float:
        """Joules left."""
        return min(max(self._unbounded_level(), 0.0), self.capacity)

    def gains(self) -> tuple[float, float]:
        """The joules harvested so far, and how many of them were spilled."""
        harvested = self._harvested_j + self.harvest_w * (self._clock.now - self._since)
        return harvested, self._spilled_j + max(self._unbounded_level() - self.capacity, 0.0)

    def reading(self) -> tuple[float, ...]:
        """Its `BatteryReport`, its gains by the time of that, and its capacity."""
        return *self.report(), self._harvested_j, self._spilled_j, self.capacity

    def report(self) -> BatteryReport:
        """Its level, and how that is changing."""
        return BatteryReport(
            self._since, self._joules, self.harvest_w - self._draw_w, self.harvest_w
        )

    def draw(self, watts: float) -> None:
        """Supply `watts` from now on."""
        self._settle()
        self._draw_w = 0.0 if self._exhausted else watts
        self._look_ahead()

    def harvest(self, watts: float) -> None:
        """Gain `watts` from now on."""
        self._settle()
        self.harvest_w = watts
        self._look_ahead()

    def take(self, joules: float) -> float:
        """Supply a lump at once. If less is left, supply that and run out, whatever the harvest."""
        self._settle()
        taken = min(joules, self._joules)
        self._joules -= taken
        self._overdrawn |= taken < joules and not self._exhausted
        self._look_ahead()
        return taken

    def exhaust(self) -> None:
        """Be empty, and supply nothing until the restart, if there is one."""
        self._settle()
        self._joules, self._draw_w, self._exhausted = 0.0, 0.0, True
        self._overdrawn = False
        self._look_ahead()

    def _unbounded_level(self) -> float:
        return self._joules + (self.harvest_w - self._draw_w) * (self._clock.now - self._since)

    def _settle(self) -> None:
        if self.harvest_w:
            self._harvested_j, self._spilled_j = self.gains()
        self._joules, self._since = self.level, self._clock.now

    def _look_ahead(self) -> None:
        self._changed.add(self._node)
        loss = self._draw_w - self.harvest_w
        if self._exhausted:
            recharging = self.restart_j is not None and loss < 0
            lasts = max((self.restart_j or 0) - self._joules, 0) / -loss if recharging else math.inf
        elif self._overdrawn:
            lasts = 0.0
        elif loss > 0:
            lasts = self._joules / loss
        else:
            lasts = math.inf if self._joules or self.restart_j is not None else 0.0
        self._due = self._since + lasts
        # The draw changes all the time; a timer that is too early just sets itself again.
        if self._due < self._wakes_at:
            self._wake_when_due()

    def _wake_when_due(self) -> None:
        self._wakes_at = self._due
        self._timer.set(self._due)

    def _wake(self) -> None:
        # Work that takes the very last joule is finished first, whatever the rounding.
        if self._due > self._clock.now or self._clock.gather(Phase.BATTERY):
            self._wake_when_due()
            return
        self._wakes_at = math.inf
        if self._exhausted:
            self._exhausted = False
            self.draw(0.0)
            self.on_restart()
        else:
            self._on_empty()
