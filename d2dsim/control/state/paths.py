"""The paths from a task's origin to the nodes that could compute it, and back."""

import math
from collections.abc import Container, Iterator
from heapq import heapify, heappop, heappush
from operator import attrgetter

from d2dsim.control.state.constants import Constants
from d2dsim.control.state.hops import HERE, Demand, Path, by_wire, wireless
from d2dsim.control.state.report import Report

__all__ = ["Leg", "airtime_s", "best_paths", "joined_paths", "legs_to"]

#: One hop of a path: its sender, its receiver, and whether it goes over a wire.
Leg = tuple[int, int, bool]

# A stage can always be given to its origin, even if its data has no way there just now.
_CUT_OFF = Path(there_s=1e12)
_FIGURES = attrgetter("there_s", "back_s", "energy_j", "radio_wait_s", "radio_s", "home_s")


def best_paths(
    constants: Constants,
    report: Report,
    start: int,
    ends: list[int],
    demand: Demand,
    hopeful: bool = False,
) -> dict[int, Path]:
    """The quickest path to each of the `ends` that can be reached, in their order, and to `start`.

    A path has any wires and at most one wireless hop. The `ends` count as present, since a stage's
    data waits for a node that is away. `hopeful` is as for `wireless`.
    """
    deaf = constants.without_radio
    if constants.uplinks and constants.is_one_hop:  # there is nothing to choose
        paths = wireless(constants, report, HERE, start, ends, demand)
        paths[start] = HERE
        return paths
    paths = {start: HERE}
    if not ends or ends == [start]:
        return paths
    goals = dict.fromkeys([*ends, *[end for end in constants.wires if end not in report.absent]])
    if start in constants.wires:
        _follow_wires(constants, report, paths, goals, demand)
    by_air: dict[int, Path] = {}
    for sender, path in paths.items():
        if sender not in deaf and (
            receivers := [e for e in goals if e != sender and e != start and e not in deaf]
        ):
            hops = wireless(constants, report, path, sender, receivers, demand, hopeful)
            by_air |= {end: hop for end, hop in hops.items() if _beats(hop, by_air.get(end))}
    _follow_wires(constants, report, by_air, goals, demand)
    paths |= {end: path for end, path in by_air.items() if _beats(path, paths.get(end))}
    return {end: paths[end] for end in (*ends, start) if end in paths}


def joined_paths(
    constants: Constants, report: Report, origin: int, ends: list[int], demand: Demand
) -> dict[int, Path]:
    """Like `best_paths` from `origin`, but with all that a stage must fetch taken as one path.

    The origin is among the `ends`. Bits from one node are sent in a row, and a radio receives its
    `streams` of them at once.
    """
    bits_at = {origin: demand.bits}
    for source, bits in demand.edges:
        bits_at[source] = bits_at.get(source, 0.0) + bits
    # A result goes back the way that the input came, and else by the best way.
    along = demand.result_bits if demand.bits else 0.0
    searches = [
        best_paths(
            constants,
            report,
            source,
            ends,
            Demand(bits, 0.0, along * (source == origin), demand.rank),
        )
        for source, bits in bits_at.items()
        if bits
    ]
    result, found = Demand(demand.result_bits, 0.0, 0.0, demand.rank), {}
    for end in ends:
        home: Path | None = HERE
        if demand.result_bits and not along:
            home = best_paths(constants, report, end, [origin], result).get(origin)
        if home is not None and all(end in paths for paths in searches):
            found[end] = _together([paths[end] for paths in searches], home, constants.streams[end])
        elif end == origin:
            found[end] = _CUT_OFF
    return found


def _together(paths: list[Path], home: Path, streams: float) -> Path:
    figures = map(_FIGURES, (HERE, *paths))
    there_s, back_s, joules, radio_wait_s, radio_s, home_s = zip(*figures, strict=True)
    in_turns_s = max(radio_wait_s) + (sum(radio_s) - max(back_s)) / streams
    return Path(
        max(*there_s, in_turns_s) if len(paths) > 1 else max(there_s),
        max(back_s) + home.there_s - home.radio_wait_s,
        sum(joules) + home.energy_j,
        max(radio_wait_s),
        sum(radio_s) + home.radio_s,
        max(*home_s, home.there_s),
    )


def legs_to(
    constants: Constants, report: Report, start: int, end: int, demand: Demand
) -> list[Leg] | None:
    """The hops that a job takes from `start` to `end`. None means that no path leads there."""
    if not constants.wires:
        if start in constants.without_radio or end in constants.without_radio:
            return None
        if constants.has_channel:
            a, b, time = (
                constants.numbers.item(start),
                constants.numbers.item(end),
                report.measured_at,
            )
            reaches = constants.direct.reaches
            if not reaches(time, a, b) or (demand.result_bits and not reaches(time, b, a)):
                return None
        return [(start, end, False)]
    for hopeful in (False, True):
        if path := best_paths(constants, report, start, [end], demand, hopeful).get(end):
            return list(_backwards(path, end))[::-1]
    return None


def airtime_s(constants: Constants, report: Report, start: int, end: int, demand: Demand) -> float:
    """How long the best path to `end` keeps the radio of `start` busy with sending."""
    if demand.edges or not demand.bits:
        return 0.0
    legs = list(_backwards(best_paths(constants, report, start, [end], demand)[end], end))
    if not legs or legs[-1][2]:
        return 0.0
    one_way, first = Demand(demand.bits, demand.work, 0.0, demand.rank), legs[-1][1]
    hop = wireless(constants, report, HERE, start, [first], one_way).get(first)
    return math.inf if hop is None else hop.radio_s


def _backwards(path: Path, end: int) -> Iterator[Leg]:
    while path.last is not None:
        path, sender, wired = path.last
        yield sender, end, wired
        end = sender


def _follow_wires(
    constants: Constants,
    report: Report,
    paths: dict[int, Path],
    goals: Container[int],
    demand: Demand,
) -> None:
    """Add to `paths` all that wires lead to from them, by Dijkstra's method.

    Nodes that are away are left out, unless they are among the `goals`.
    """
    absent, wires, settled = report.absent, constants.wires, set()
    heap = [(path.there_s + path.back_s, node) for node, path in paths.items() if node in wires]
    heapify(heap)
    while heap:
        if (sender := heappop(heap)[1]) not in settled:
            settled.add(sender)
            for end in wires[sender]:
                if end not in settled and (end not in absent or end in goals):
                    path = by_wire(constants, report, paths[sender], sender, end, demand)
                    if _beats(path, paths.get(end)):
                        paths[end] = path
                        heappush(heap, (path.there_s + path.back_s, end))


def _beats(path: Path, other: Path | None) -> bool:
    return other is None or path.there_s + path.back_s < other.there_s + other.back_s
