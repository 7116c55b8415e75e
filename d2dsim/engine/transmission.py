"""A stretch of time in which the same links send, integrated over the channel's steps."""

import math
from itertools import accumulate

import numpy as np

from d2dsim.engine.link import Link
from d2dsim.engine.rate_kernels import capacities, integrate
from d2dsim.optimize import Plan
from d2dsim.world import Beams, World
from d2dsim.world.arrays import Floats
from d2dsim.world.grid import period_index

__all__ = ["Transmission"]

_FIRST_SPAN, _LONGEST_SPAN = 16, 256
_MOST_ENTRIES_A_SPAN = 2**21
# Planned and realised rates come by different arithmetic; equal ones must compare as equal.
_ROUNDING = 1e-9
_CRUMB = 1e-12


class Transmission:
    """Looks ahead for the next finish, abort or rate alarm. Fading steps are not events."""

    #: Goodputs of a span of steps, the number of its first step, and the row reached.
    _rates: Floats
    _first_step: int
    _row: int

    def __init__(
        self, world: World, plan: Plan, links: list[Link], now: float, watch_from: float
    ) -> None:
        radio = world.scenario.radio
        self.links = links
        self.start = now
        self._world = world
        self._watch_from = watch_from
        self._trace_paths(plan, radio.combiner == "frozen")

        draws = [link.power + radio.circuit_power for link in links]
        self.abort_times = [
            now + max(link.unspent_saving(), 0.0) / watts if watts else math.inf
            for link, watts in zip(links, draws, strict=True)
        ]
        self.alarm_time = math.inf
        self._first_abort = min(self.abort_times)
        self._left = np.array([link.bits_left for link in links])
        self._step = world.timing.step
        self._time = now
        self._finish = math.inf
        # No step ends and no link finishes before this, so looking ahead to less is free.
        self._quiet_until = -math.inf
        first = period_index(now, self._step)
        self._fetch(first + ((first + 1) * self._step <= now), _FIRST_SPAN)

    def next_event(self, horizon: float) -> float:
        """The time of the next event if it is at or before `horizon`, otherwise a later time.

        Nothing else may happen before `horizon`.
        """
        while (limit := min(horizon, self._first_abort, self.alarm_time)) >= self._quiet_until:
            self._row, self._time, self._finish = integrate(
                self._rates, self._first_step, self._step, self._row, self._time, limit, self._left
            )
            if self._row < len(self._rates):
                step_end = (self._first_step + self._row + 1) * self._step
                self._quiet_until = min(step_end, self._finish)
                break
            self._fetch(self._first_step + self._row, min(4 * self._row, _LONGEST_SPAN))
        return min(self._finish, self._first_abort, self.alarm_time)

    def bits_left(self, index: int, now: float) -> float:
        """What link `index` has still to send: exactly 0 if it has finished."""
        left, rate = float(self._left[index]), float(self._rates[self._row, index])
        if rate > 0 and self._time + left / rate <= now:
            return 0.0
        # Rounding must not finish a task before its event does.
        return max(left - rate * (now - self._time), _CRUMB * self.links[index].bits_left)

    def _trace_paths(self, plan: Plan, frozen: bool) -> None:
        """List, for each link, its own path and then one from each sender on its subchannel."""
        heard = [
            [link.row]
            + [o.row for o in self.links if o.subchannel == link.subchannel and o is not link]
            for link in self.links
        ]
        senders = np.array([row for rows in heard for row in rows])
        receivers = np.array([rows[0] for rows in heard for _ in rows])
        self._starts = np.array([0, *accumulate(map(len, heard))])
        self._power = plan.power[senders]
        combiner = plan.combiner.take(receivers, 0) if frozen else None
        self._beams = Beams.between(
            plan.tx[senders], plan.rx[receivers], plan.beamformer.take(senders, 0), combiner
        )

    def _fetch(self, first_step: int, count: int) -> None:
        radio = self._world.scenario.radio
        affordable = max(_MOST_ENTRIES_A_SPAN // self._beams.weights.size, 1)
        count = min(count, affordable) if self._step < math.inf else 1
        sums = self._world.channel.through(self._beams, first_step, count)
        rates = capacities(sums, self._power, self._starts, radio.noise_power, radio.bandwidth)
        self._first_step, self._row, self._rates = first_step, 0, rates
        if radio.rate == "adaptive" and self._watch_from == math.inf:
            return
        planned = np.array([link.planned_rate for link in self.links])
        if self._watch_from < math.inf and self.alarm_time == math.inf:
            self._watch(
                rates < planned * self._world.scenario.control.rate_trigger * (1 - _ROUNDING)
            )
        if radio.rate == "fixed":
            fixed = radio.rate_margin * planned
            self._rates = np.where(rates >= fixed * (1 - _ROUNDING), fixed, 0.0)

    def _watch(self, degraded: np.ndarray) -> None:
        ends = (self._first_step + 1 + np.arange(len(degraded))) * self._step
        rows = np.flatnonzero(degraded.any(axis=1) & (ends > self._watch_from))
        if len(rows):
            begins = float(ends[rows[0] - 1]) if rows[0] else self._time
            self.alarm_time = max(begins, self._watch_from)
