"""The steps that take a job to the node that computes it, and its result home."""

from itertools import pairwise

from d2dsim.control.state.constants import Constants
from d2dsim.control.state.hops import Demand
from d2dsim.control.state.paths import Leg, legs_to
from d2dsim.control.state.report import Report
from d2dsim.engine.devices.node import Node
from d2dsim.engine.task import Server, Step
from d2dsim.records.tables import RETURN, SEND

__all__ = ["Journeys"]

_MOST_JOURNEYS_KEPT = 10_000


class Journeys:
    """Turns the path that a controller chooses into steps on the `wireless` links and `wires`."""

    def __init__(self, nodes: list[Node], wireless: Server, wires: Server) -> None:
        self._nodes, self._servers = nodes, (wireless, wires)
        self._known: dict[tuple[tuple[Leg, ...], bool], tuple[Step, ...]] = {}

    def through(
        self, constants: Constants, report: Report, stops: list[int], demand: Demand
    ) -> tuple[Step, ...] | None:
        """The steps from the first row of `stops` to the CPU of the last, if there is a way."""
        legs: list[Leg] = []
        for start, end in pairwise(stops):
            if (more := legs_to(constants, report, start, end, demand)) is None:
                return None
            legs += more
        if len(constants.numbers) < len(self._nodes):
            numbers = constants.numbers
            legs = [(numbers.item(a), numbers.item(b), wired) for a, b, wired in legs]
        if (steps := self._known.get(key := (tuple(legs), demand.result_bits > 0))) is None:
            if len(self._known) >= _MOST_JOURNEYS_KEPT:
                self._known.clear()
            steps = self._known[key] = self._steps(*key)
        return steps

    def _steps(self, legs: tuple[Leg, ...], returns: bool) -> tuple[Step, ...]:
        there = [Step(SEND, a, b, self._servers[wired]) for a, b, wired in legs]
        # The way from a relay may pass through the origin, and a result is home once it is there.
        last_exit = max(n for n, step in enumerate(there) if step.node == there[0].node)
        back = [Step(RETURN, step.to, step.node, step.server) for step in there[last_exit:][::-1]]
        return (*there, self._nodes[there[-1].to].compute_step, *(back if returns else ()))
