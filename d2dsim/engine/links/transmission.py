"""A stretch of time in which the same links send, integrated over the channel's steps."""

import math

import numpy as np

from d2dsim.engine.links.block_kernels import send_blocks
from d2dsim.engine.links.coding import Coding
from d2dsim.engine.links.interferers import Interferers
from d2dsim.engine.links.link import Link
from d2dsim.engine.links.paths import Paths
from d2dsim.engine.links.rate_kernels import capacities, integrate
from d2dsim.records.tables import NONE
from d2dsim.world.arrays import Complexes, Floats
from d2dsim.world.grid import ROUNDING, period_index
from d2dsim.world.world import World

__all__ = ["Transmission"]

_SHORTEST_SPAN, _LONGEST_SPAN = 16, 256
# Asking the channel at all costs about as much as this many steps of one path.
_STEPS_A_FETCH = 256
_FEWEST_SLOTS_AHEAD, _MOST_SLOTS_AHEAD = 256, 16384
_MOST_ENTRIES_A_SPAN = 2**21
# Planned and realised rates come by different arithmetic; equal ones must compare as equal.
_ROUNDING = 1e-9
_CRUMB = 1e-12
_LOOKS_A_TRANSFER, _MARGIN = 3, 1e-6


def _hold_seconds(world: World, links: list[Link]) -> float:
    """For how long the senders of other cells are taken to stay the same."""
    step = world.scenario.channel.interference_step
    if step is not None:
        return step or math.inf  # at 0 the radio is told of every change
    times = [k.job.payload / k.planned_rate for k in links if k.job and k.planned_rate]
    # A transfer at exactly its planned rate ends before the last look, whatever the rounding.
    return min(times, default=math.inf) / _LOOKS_A_TRANSFER * (1 + _MARGIN)


class Transmission:
    """Looks ahead for the next finish, abort or rate alarm. Steps and slots are not events."""

    #: The rates of a span of steps, the number of its first step, and the row reached. They are
    #: goodputs, except that coded links have Shannon's rates, which stand for their SINRs.
    _rates: Floats
    _first_step: int
    _row: int

    def __init__(
        self,
        world: World,
        links: list[Link],
        now: float,
        watch_from: float,
        interferers: Interferers,
        coding: Coding | None,
    ) -> None:
        self.links = links
        self.start = now
        self._world = world
        self._coding = coding
        self._watch_from = max(watch_from, now)
        self._paths = Paths(world, links, now, interferers)
        self._heard_until = now + _hold_seconds(world, links) if interferers.shared else math.inf

        self.abort_times = [now + link.seconds_to_abort() for link in links]
        #: When a rate falls below the trigger, if that is known yet.
        self.alarm_time = math.inf
        #: When the links or what they hear next change, as far as `look_ahead` has seen.
        self.changes_at = math.inf
        self._left = np.array([link.bits_left for link in links])
        self._step = world.timing.step
        self._time = now
        first = period_index(now, self._step)
        first += (first + 1) * self._step <= now
        steps = (
            (self._heard_until - now) / self._step + 2 if self._heard_until < math.inf else math.inf
        )
        earlier = 0
        if coding is not None:
            # The first reports tell of the channel before the links were on the air.
            self._states, since = coding.resume(links, now)
            earlier = first - period_index(since, self._step)
        sums = self._fetch(first - earlier, earlier + int(min(self._first_span(), steps)))
        if interferers.shared:
            present = sums[min(earlier, len(sums) - 1)]
            self._paths.report_interference(present, world.scenario.network.antennas)
            if (first - earlier + len(sums)) * self._step > self._heard_until:
                # No more rates will be needed. Freed now, their memory is used again while cached.
                del self._paths

    def look_ahead(self, now: float) -> float:
        """The time of the next change or, if that lies beyond the rates in hand, of their end."""
        self._catch_up(now)
        if self._coding is None:
            row, time, finish = self._integrate(math.inf, self._left.copy())
            seen_until = time if row == len(self._rates) else math.inf
        else:
            # A still channel's rates never end. Look the further, the longer nothing has changed.
            slot = self._coding.slot
            ahead = max(3 * (now - self.start), _FEWEST_SLOTS_AHEAD * slot)
            seen_until = min(self._span_end(), now + min(ahead, _MOST_SLOTS_AHEAD * slot))
            finish = max(self._send_blocks(seen_until, commit=False), now)
        self.changes_at = min(finish, self.alarm_time, self._heard_until, *self.abort_times)
        return min(self.changes_at, seen_until)

    def stop(self, now: float) -> list[float]:
        """Take the links off the air, and return their `bits_left`."""
        left = self.bits_left(now)
        if self._coding is not None:
            self._coding.pause(self.links, self._states, now)
        return left

    def bits_left(self, now: float) -> list[float]:
        """What each link has still to send: exactly 0 if it has finished."""
        self._catch_up(now)
        if self._coding is not None:
            return list(self._left.tolist())
        since, rates = self._time, self._rates[self._row].tolist()
        # Rounding must not finish a task before its event does.
        return [
            0.0
            if rate > 0 and since + left / rate <= now * (1 + ROUNDING)
            else max(left - rate * (now - since), _CRUMB * link.bits_left)
            for link, left, rate in zip(self.links, self._left.tolist(), rates, strict=True)
        ]

    def _catch_up(self, now: float) -> None:
        """Take off the steps that have ended. Only whole ones are, so asking changes nothing."""
        if self._coding is not None:
            self._send_blocks(now, commit=True)
            while self._span_end() <= now:
                done = len(self._rates)
                self._fetch(self._first_step + done, min(4 * done, _LONGEST_SPAN))
                self._send_blocks(now, commit=True)
            return
        while (self._first_step + self._row + 1) * self._step <= now:
            self._row, self._time, _ = self._integrate(now, self._left)
            if self._row < len(self._rates):
                return
            self._fetch(self._first_step + self._row, min(4 * self._row, _LONGEST_SPAN))

    def _integrate(self, horizon: float, left: Floats) -> tuple[int, float, float]:
        return integrate(
            self._rates, self._first_step, self._step, self._row, self._time, horizon, left
        )

    def _send_blocks(self, horizon: float, *, commit: bool) -> float:
        assert self._coding is not None
        span = self._rates, self._first_step, self._step
        return send_blocks(*span, horizon, commit, self._states, self._left, *self._coding.rules)

    def _first_span(self) -> float:
        """Steps enough for the first link to finish at half its planned rate, if they are cheap."""
        times = (link.bits_left / link.planned_rate for link in self.links if link.planned_rate)
        needed = 2 * min(times, default=0.0) / self._step if self._step < math.inf else 0.0
        return max(min(needed, _STEPS_A_FETCH / len(self._paths.power)), _SHORTEST_SPAN)

    def _span_end(self) -> float:
        return (self._first_step + len(self._rates)) * self._step

    def _fetch(self, first_step: int, count: int) -> Complexes:
        """Take in hand the rates of `count` steps, and return the paths' sums."""
        paths, radio = self._paths, self._world.scenario.radio
        affordable = max(_MOST_ENTRIES_A_SPAN // paths.beams.weights.size, 1)
        count = min(count, affordable) if self._step < math.inf else 1
        sums = self._world.channel.through(paths.beams, first_step, count)
        law = radio.gap_ratio, radio.max_spectral_efficiency if self._coding is None else None
        rates = capacities(
            sums, paths.power, paths.starts, radio.noise_power, radio.bandwidth, *law
        )
        self._first_step, self._row, self._rates = first_step, 0, rates
        if radio.rate != "fixed" and self._watch_from == math.inf:
            return sums
        planned = np.array([link.planned_rate for link in self.links])
        if self._watch_from < math.inf and self.alarm_time == math.inf:
            least = planned * self._world.scenario.control.rate_trigger * (1 - _ROUNDING)
            self._watch((rates < least) & [link.epoch != NONE for link in self.links])
        if radio.rate == "fixed":
            fixed = radio.rate_margin * planned
            self._rates = np.where(rates >= fixed * (1 - _ROUNDING), fixed, 0.0)
        return sums

    def _watch(self, degraded: np.ndarray) -> None:
        ends = (self._first_step + 1 + np.arange(len(degraded))) * self._step
        rows = np.flatnonzero(degraded.any(axis=1) & (ends > self._watch_from))
        if len(rows):
            row = self._first_step + int(rows[0])
            begins = row * self._step if row else 0.0
            self.alarm_time = max(begins, self._watch_from)
