"""The steps that take a job to the node that computes it, and its result home."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from d2dsim.control.state.constants import Constants
from d2dsim.control.state.hops import Demand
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
    """Turns the path that a controller chooses into steps over the `wires` and the air.

    `wireless` has what sends for each node.
    """

    def __init__(
        self, nodes: list[Node], wireless: Sequence[Server], wires: Mapping[tuple[int, int], Server]
    ) -> None:
        self._nodes, self._wireless, self._wires = nodes, wireless, wires
        self._known: dict[tuple[tuple[Leg, ...], bool], tuple[Step, ...]] = {}

    def to(
        self, constants: Constants, report: Report, job: Job, row: int, via: int | None
    ) -> tuple[Step, ...]:
        """The steps that take `job` to this `row`, by way of `via`, and its result home.

        Raises PlanError if `report` shows that it cannot go there.
        """
        origin, helper = job.task.origin, self._nodes[constants.number_of[row]]
        if helper.index == origin:
            return (helper.compute_step,)
        if not helper.helper:
            raise PlanError(f"node {helper.index} is not a helper (network.helper)")
        if constants.is_one_hop and job.bits and via is None and row not in report.absent:
            key = ((origin, helper.index, False),), job.result_bits > 0.0
            return self._known.get(key) or self._there_and_back(*key)
        stops, numbers = [constants.row[origin], row], constants.numbers
        if via is not None and via not in stops:
            stops.insert(1, via)
        for stop in stops[:0:-1]:
            if stop in report.absent:
                raise PlanError(
                    f"node {numbers[stop]} is away, or its battery is empty (view.present)"
                )
        if (steps := self._by_way_of(constants, report, stops, job)) is None:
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
        demand = Demand(bits, job.work, 0.0, demand_of_job(constants, job).rank)
        if (legs := legs_to(constants, report, start, end, demand)) is None:
            return None
        number = constants.number_of
        return tuple([self._step(kind, number[a], number[b], wired) for a, b, wired in legs])

    def _by_way_of(
        self, constants: Constants, report: Report, stops: list[int], job: Job
    ) -> tuple[Step, ...] | None:
        number, legs = constants.number_of, list[Leg]()
        if not job.bits:  # a stage or a graph without an input
            way_home = constants, report, job, RETURN, stops[-1], stops[0]
            home = self.one_way(*way_home) if job.result_bits else ()
            return None if home is None else (self._nodes[number[stops[-1]]].compute_step, *home)
        for start, end in pairwise(stops):
            if not (more := legs_to(constants, report, start, end, demand_of_job(constants, job))):
                return None
            legs += [(number[a], number[b], wired) for a, b, wired in more]
        key = tuple(legs), job.result_bits > 0.0
        return self._known.get(key) or self._there_and_back(*key)

    def _there_and_back(self, legs: tuple[Leg, ...], returns: bool) -> tuple[Step, ...]:
        there = [self._step(SEND, *leg) for leg in legs]
        # The way from a relay may pass through the origin, and a result is home once it is there.
        last_exit = max(n for n, leg in enumerate(legs) if leg[0] == legs[0][0])
        back = [self._step(RETURN, b, a, wired) for a, b, wired in legs[last_exit:][::-1]]
        if len(self._known) >= _MOST_JOURNEYS_KEPT:
            self._known.clear()
        steps = (*there, self._nodes[there[-1].to].compute_step, *(back if returns else ()))
        self._known[legs, returns] = steps
        return steps

    def _step(self, kind: int, sender: int, to: int, wired: bool) -> Step:
        return Step(kind, sender, to, self._wires[sender, to] if wired else self._wireless[sender])
