"""The steps that take a job to the node that computes it, and its result home."""

from itertools import pairwise

from d2dsim.control import Part
from d2dsim.control.state.constants import Constants
from d2dsim.control.state.paths import Leg, legs_to
from d2dsim.control.state.report import Report
from d2dsim.control.state.tasks import demand_of_job
from d2dsim.engine.devices.node import Node
from d2dsim.engine.task import Job, Server, Step
from d2dsim.optimize import PlanError
from d2dsim.records.tables import RETURN, SEND

__all__ = ["Journeys"]

_MOST_JOURNEYS_KEPT = 10_000


class Journeys:
    """Turns the path that a controller chooses into steps on the `wireless` links and `wires`."""

    def __init__(self, nodes: list[Node], wireless: Server, wires: Server) -> None:
        self._nodes, self._servers = nodes, (wireless, wires)
        self._known: dict[tuple[tuple[Leg, ...], bool], tuple[Step, ...]] = {}

    def of_part(
        self, constants: Constants, report: Report, job: Job, part: Part
    ) -> tuple[Step, ...]:
        """The steps that take `job` where a policy's `part` says, and its result home.

        Raises PlanError if `report` shows that it cannot go there.
        """
        origin, numbers = constants.row[job.task.origin], constants.numbers
        if part.node == origin:
            return (self._nodes[job.task.origin].compute_step,)
        stops = [origin, part.node]
        if part.via is not None and part.via not in stops:
            stops.insert(1, part.via)
        helper = self._nodes[numbers.item(part.node)]
        if not helper.helper:
            raise PlanError(f"node {helper.index} is not a helper (network.helper)")
        for row in stops[:0:-1]:
            if not report.nodes[row].present:
                raise PlanError(
                    f"node {numbers[row]} is away, or its battery is empty (view.present)"
                )
        if job.bits:
            steps = self._there_and_back(constants, report, stops, job)
        else:  # a stage or a graph without an input
            home = (
                self.one_way(constants, report, job, RETURN, part.node, origin)
                if job.result_bits
                else ()
            )
            steps = None if home is None else (helper.compute_step, *home)
        if steps is None:
            raise PlanError(
                f"no path leads from node {' through '.join(map(str, numbers[stops[:-1]]))} to "
                f"node {helper.index} over wires and one radio hop; view.estimate is infinite there"
            )
        return steps

    def one_way(
        self, constants: Constants, report: Report, job: Job, kind: int, start: int, end: int
    ) -> tuple[Step, ...] | None:
        """The steps that SEND the job's bits, or RETURN its result, between two rows."""
        bits = job.result_bits if kind == RETURN else job.bits
        demand = demand_of_job(constants, job)._replace(bits=bits, result_bits=0.0)
        if (legs := legs_to(constants, report, start, end, demand)) is None:
            return None
        number = constants.numbers.item
        return tuple(
            [Step(kind, number(a), number(b), self._servers[wired]) for a, b, wired in legs]
        )

    def _there_and_back(
        self, constants: Constants, report: Report, stops: list[int], job: Job
    ) -> tuple[Step, ...] | None:
        legs: list[Leg] = []
        for start, end in pairwise(stops):
            if constants.all_in_reach and not constants.without_radio:  # there is no choice
                legs.append((start, end, False))
            elif more := legs_to(constants, report, start, end, demand_of_job(constants, job)):
                legs += more
            else:
                return None
        if len(constants.numbers) < len(self._nodes):
            numbers = constants.numbers
            legs = [(numbers.item(a), numbers.item(b), wired) for a, b, wired in legs]
        if (steps := self._known.get(key := (tuple(legs), job.result_bits > 0))) is None:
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
