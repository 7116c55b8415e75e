"""Where nodes are at any time. A position is the complex number x + iy, in metres."""

import bisect
import math
from typing import NamedTuple, Protocol

import numpy as np

from d2dsim.common.compiling import njit
from d2dsim.errors import InputError
from d2dsim.scenario import Scenario
from d2dsim.scenario.distributions import Distribution, draw, for_node, mean_of
from d2dsim.world.arrays import Complexes, Floats, Indices
from d2dsim.world.streams import node_key, stream

__all__ = ["Places", "RandomWaypoint", "Track", "Whereabouts"]

_LEGS_A_BLOCK = 64
_WALKING_SPEED = 1.0


class Whereabouts(NamedTuple):
    """Positions, and metres travelled since time 0, each shaped (times, nodes)."""

    position: Complexes
    travelled: Floats


class Track(NamedTuple):
    """Straight lines between waypoints, standing still before the first and after the last."""

    time: Floats
    position: Complexes
    travelled: Floats

    @classmethod
    def through(cls, time: Floats, position: Complexes, travelled: float = 0.0) -> "Track":
        """The track through these waypoints, for a node that has already gone `travelled`."""
        legs = np.abs(np.diff(position, prepend=position[0]))
        return cls(time, position, travelled + np.cumsum(legs))

    def top_speed(self, end: float) -> float:
        """The speed of the fastest leg that begins before `end`."""
        speeds = np.diff(self.travelled) / np.diff(self.time)
        return float(np.max(speeds[self.time[:-1] < end], initial=0))

    def covering(self, start: float, end: float) -> "Track":
        """The whole track, which covers any time."""
        return self


class Route(Protocol):
    """How one node moves."""

    def top_speed(self, end: float) -> float:
        """The speed, in metres a second, for which steps must be short enough until `end`."""

    def covering(self, start: float, end: float) -> Track:
        """A track that holds from `start` to `end`. Raises InputError if a leg draws no speed."""


class RandomWaypoint:
    """Walks to uniformly drawn points, pausing at each. Legs are drawn a block at a time, from a
    stream for that block, so any time can be asked for and a long run keeps little in memory."""

    def __init__(
        self, scenario: Scenario, node: int, start: complex, corners: tuple[complex, complex]
    ) -> None:
        assert scenario.movement.speed is not None
        self._seed, self._key, self._corners = scenario.seed, node_key(scenario, node), corners
        self._speed = for_node(scenario.movement.speed, node)
        self._pause = for_node(scenario.movement.pause, node)
        self._block_times = [0.0]
        self._block_starts = [(start, 0.0)]
        self._track = self._block(0)

    def top_speed(self, end: float) -> float:
        speed = self._speed
        if not isinstance(speed, Distribution):
            return speed
        bounded = speed.kind in ("uniform", "choice")
        return max(speed.parameters) if bounded else 5 * mean_of(speed)

    def covering(self, start: float, end: float) -> Track:
        if not self._track.time[0] <= start <= end < self._track.time[-1]:
            while self._block_times[-1] <= end:
                self._block(len(self._block_times) - 1)
            first = max(bisect.bisect_right(self._block_times, start) - 1, 0)
            last = bisect.bisect_right(self._block_times, max(end, 0))
            blocks = [self._block(index) for index in range(first, last)]
            self._track = Track(*(np.concatenate(part) for part in zip(*blocks, strict=True)))
        return self._track

    def _block(self, index: int) -> Track:
        rng = stream(self._seed, "waypoints", self._key, index)
        (here, travelled), (low, high) = self._block_starts[index], self._corners
        x, y = rng.uniform((low.real, low.imag), (high.real, high.imag), (_LEGS_A_BLOCK, 2)).T
        lengths = np.abs(np.diff(x + 1j * y, prepend=here))
        speeds = draw(self._speed, rng, _LEGS_A_BLOCK)
        if not speeds.all():
            raise InputError("movement.speed: a node that draws 0 m/s would never arrive")
        spans = np.column_stack([lengths / speeds, draw(self._pause, rng, _LEGS_A_BLOCK)])
        time = self._block_times[index] + np.cumsum(np.concatenate([[0], spans.ravel()]))
        track = Track.through(time, np.concatenate([[here], np.repeat(x + 1j * y, 2)]), travelled)
        if index + 1 == len(self._block_times):
            self._block_times.append(float(time[-1]))
            self._block_starts.append((track.position[-1], track.travelled[-1]))
        return track


class Places:
    """Every node's position over time."""

    def __init__(
        self, start: Complexes, routes: dict[int, Route], names: tuple[str, ...] | None = None
    ) -> None:
        self._start = start
        self._routes = routes
        self.names = names
        speeds = np.zeros(len(start))
        speeds[list(routes)] = [route.top_speed(math.inf) for route in routes.values()]
        #: The speed for which the channel's steps must be short enough; 0 if nobody ever moves.
        self.top_speed = float(speeds.max(initial=0))
        #: Whether each node ever moves.
        self.movers = speeds > 0
        self._everyone = np.arange(len(start))
        # The tracks in hand lie end to end, as rows of time, x, y and metres travelled.
        # A node has a first row, a count of rows and its room, and times for which they hold.
        # It begins with a track of one point, which a node without a route keeps.
        self._points, self._used = np.zeros((len(start), 4)), len(start)
        self._points[:, 1], self._points[:, 2] = start.real, start.imag
        self._rows = np.ones((len(start), 3), np.int64)
        self._rows[:, 0] = self._everyone
        self._holds = np.tile([-math.inf, math.inf], (len(start), 1))
        self._holds[list(routes)] = math.inf, -math.inf

    def end_run_at(self, end: float) -> None:
        """Leave the legs that begin at `end` or later out of `top_speed`."""
        speed = max((route.top_speed(end) for route in self._routes.values()), default=0.0)
        # Nodes that set off only while the last tasks drain still need some step.
        self.top_speed = speed or min(self.top_speed, _WALKING_SPEED)

    def at(self, time: float) -> Complexes:
        """Every node's position, all in one pass. Raises InputError unless `time` is finite."""
        if not math.isfinite(time):
            raise InputError(f"time must be finite, not {time}")
        return self.locate(self._everyone, np.array([time], float)).position[0]

    def crossings(self, time: float, area: tuple[float, float] | None) -> float:
        """How many times the area's longer side the nodes that move have travelled, on average.

        Without an `area`, it is the box round all nodes at the start and at `time`.
        """
        if not self.top_speed:
            return 0.0
        position, travelled = self.locate(self._everyone, np.array([time], float))
        places = np.append(position, self._start)
        side = max(area or (np.ptp(places.real), np.ptp(places.imag)))
        return float(travelled[0, self.movers].mean() / side) if side else 0.0

    def locate(self, nodes: Indices, times: Floats) -> Whereabouts:
        """Where `nodes` are at increasing `times`."""
        shape = len(times), len(nodes)
        position, travelled = np.empty(shape, complex), np.empty(shape)
        asked = np.asarray(nodes), np.asarray(times, float), position, travelled
        if not self._routes:  # a network that stands still compiles nothing for this
            position[:], travelled[:] = self._start[nodes], 0.0
        elif position.size and not _follow(self._points, self._rows, self._holds, *asked):
            self._fetch(nodes, float(times[0]), float(times[-1]))
            _follow(self._points, self._rows, self._holds, *asked)
        return Whereabouts(position, travelled)

    def _fetch(self, nodes: Indices, start: float, end: float) -> None:
        """Take in hand the tracks of those nodes whose own do not hold from `start` to `end`."""
        since, until = self._holds[nodes].T
        for node in np.unique(self._everyone[nodes][(start < since) | (end >= until)]).tolist():
            route = self._routes[node]
            time, position, travelled = track = route.covering(start, end)
            first, _, room = self._rows[node].tolist()
            if len(time) > room:
                first, room = self._used, max(len(time), 2 * room)
                self._used += room
                if self._used > len(self._points):
                    self._points = np.concatenate([self._points, np.empty((self._used, 4))])
            points = self._points[first : first + len(time)]
            points.T[:] = time, position.real, position.imag, travelled
            self._rows[node] = first, len(time), room
            holds = min(time[0], start), time[-1]
            self._holds[node] = (-math.inf, math.inf) if track is route else holds


@njit(cache=True)
def _follow(
    points: Floats,
    rows: Indices,
    holds: Floats,
    nodes: Indices,
    times: Floats,
    position: Complexes,
    travelled: Floats,
) -> bool:
    """Interpolate the nodes' tracks, or return False if one does not hold for `times`."""
    for column, node in enumerate(nodes):
        if times[0] < holds[node, 0] or times[-1] >= holds[node, 1]:
            return False
        first, last = rows[node, 0], rows[node, 0] + rows[node, 1] - 1
        at = first
        for row in range(len(times)):
            time, high = times[row], last
            if time < points[at, 0]:
                at = first
            # Most often the leg is that of the time before, or the first.
            while at < high and points[at + 1, 0] <= time:
                middle = (at + high + 1) // 2
                at, high = (middle, high) if points[middle, 0] <= time else (at, middle - 1)
            x, y, metres = points[at, 1], points[at, 2], points[at, 3]
            if at < last and time > points[at, 0]:
                span, since = points[at + 1, 0] - points[at, 0], time - points[at, 0]
                x += (points[at + 1, 1] - x) * (1 / span) * since
                y += (points[at + 1, 2] - y) * (1 / span) * since
                metres += (points[at + 1, 3] - metres) / span * since
            position[row, column], travelled[row, column] = complex(x, y), metres
    return True
