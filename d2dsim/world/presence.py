"""When nodes leave the network and rejoin it."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from d2dsim.errors import InputFileWarning
from d2dsim.scenario import Scenario
from d2dsim.world.arrays import Floats
from d2dsim.world.nodes import node_values
from d2dsim.world.streams import node_key, stream

__all__ = ["Presence", "TrackSpans", "make_presences"]


class TrackSpans(NamedTuple):
    """Each node takes part from its `start` until just before its `end`, and is off outside."""

    start: Floats
    end: Floats

    def cover(self, time: float | Floats, node: Any = slice(None)) -> np.ndarray:
        """Whether each `node`, by default every one, is on its track at `time`."""
        return (self.start[node] <= time) & (time < self.end[node])

    def until(self, time: float) -> "TrackSpans":
        """The parts of the spans that come before `time`."""
        return TrackSpans(np.minimum(self.start, time), np.minimum(self.end, time))

    def warn_of_absentees(self, duration: float) -> None:
        """Warn with InputFileWarning of nodes that never take part, which shrink the network."""
        if never := int(np.equal(*self.until(duration)).sum()):
            warnings.warn(
                f"movement.file: {never} of {len(self.start)} nodes never take part, since their "
                f"tracks have no length or begin after duration ({duration:g} s). Lengthen it, "
                'change the tracks, or set movement.outside_track = "still"',
                InputFileWarning,
                stacklevel=2,
            )


class ListedAbsences:
    """A node that leaves and rejoins at stated times."""

    def __init__(self, changes: list[float]) -> None:
        self._changes = sorted(changes, reverse=True)

    def next_change(self) -> float:
        """The next of those times, or infinity after the last."""
        return self._changes.pop() if self._changes else math.inf


class RandomAbsences:
    """A node whose stays and absences are exponential."""

    def __init__(self, mean_up: float, mean_down: float, rng: np.random.Generator) -> None:
        self._means = (mean_up, mean_down)
        self._rng = rng
        self._time = 0.0

    def next_change(self) -> float:
        """The time at which the next stay or absence ends."""
        self._time += float(self._rng.exponential(self._means[0]))
        self._means = (self._means[1], self._means[0])
        return self._time


#: `next_change()` gives the times at which a node, present at first, leaves and rejoins in turn.
Presence = ListedAbsences | RandomAbsences


def make_presences(scenario: Scenario) -> dict[int, Presence]:
    """The schedule of each node that ever leaves."""
    if scenario.network.mean_uptime is not None:
        ups = node_values(scenario, "network.mean_uptime")
        downs = node_values(scenario, "network.mean_downtime")
        return {
            node: RandomAbsences(
                up, down, stream(scenario.seed, "presence", node_key(scenario, node))
            )
            for node, (up, down) in enumerate(zip(ups, downs, strict=True))
            if up < math.inf
        }
    changes: dict[int, list[float]] = {}
    for node, leaves, rejoins in scenario.network.absences:
        changes.setdefault(node, []).extend((leaves, rejoins))
    return {node: ListedAbsences(times) for node, times in changes.items()}
