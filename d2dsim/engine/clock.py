"""SimPy with absolute times, a fixed order within an instant, and events that pickle.

Generators do not pickle and long runs must checkpoint, so each process is a plain object that a
`Timer` calls back.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from heapq import heapify, heappush
from typing import Any

import simpy

__all__ = ["Clock", "Phase", "Timer"]


class Phase(IntEnum):
    """The order of things at one instant. CPUs and radios start after all of them."""

    COMPLETION = 0
    MEMBERSHIP = 1
    ARRIVAL = 2
    BOUNDARY = 3
    SNAPSHOT = 4
    APPLY = 5
    END = 6
    SAMPLE = 7

    @property
    def priority(self) -> int:
        return self << 24


class Clock(simpy.Environment):
    def __init__(self) -> None:
        super().__init__(0.0)
        self.timers_made = 0
        self.clear()

    def clear(self) -> None:
        """Forget every event. One entry stays, so that the queue always has a head."""
        self._queue[:] = [(math.inf, math.inf, 0, None)]  # type: ignore[list-item]

    def run_until(self, time: float, phase: Phase | None, settle: Callable[[float], None]) -> None:
        """Handle events up to and at `time` or, given a `phase`, only those before that phase.

        `settle(time)` is called whenever an instant has no events left.
        """
        queue, step = self._queue, self.step
        limit = (time, math.inf if phase is None else phase.priority)
        open_instant = math.nan if phase is None else time
        while True:
            if queue[0][0] > self._now != open_instant:
                settle(time)
            if queue[0] >= limit:
                break
            step()
        if queue[0][0] < math.inf:
            self._now = time

    def __getstate__(self) -> tuple[Any, ...]:
        return self._now, self._queue, self.timers_made

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        super().__init__()
        self._now, self._queue, self.timers_made = state


class Timer(simpy.Event):
    """An event that can be set again and again. Timers of one phase fire in order of creation."""

    _ok = True

    def __init__(self, clock: Clock, phase: Phase, action: Callable[[Any], None]) -> None:
        super().__init__(clock)
        clock.timers_made += 1
        self._priority = phase.priority + clock.timers_made
        self._queue: list[Any] = clock._queue
        self._actions = [action]
        self.callbacks = None  # type: ignore[assignment]

    @property
    def pending(self) -> bool:
        return self.callbacks is not None

    def set(self, time: float) -> None:
        """Fire at exactly `time`, in place of any earlier setting; infinity is never."""
        if self.callbacks is not None:
            self.cancel()
        if time < math.inf:
            self.callbacks = self._actions
            heappush(self._queue, (time, self._priority, 0, self))
        elif time != math.inf:
            raise ArithmeticError("an event was scheduled for a time that is not a number")

    def cancel(self) -> None:
        if self.callbacks is not None:
            self.callbacks = None  # type: ignore[assignment]
            self._queue[:] = [entry for entry in self._queue if entry[3] is not self]
            heapify(self._queue)
