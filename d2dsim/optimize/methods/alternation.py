"""The paper's alternation between allocation and signal design, and `nlip-wmmse`."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.optimize.arguments import Array
from d2dsim.optimize.kernels.greedy import ROUNDS
from d2dsim.optimize.kernels.layout import Signals, scratch
from d2dsim.optimize.kernels.wmmse import DELAY, ITERATIONS, design
from d2dsim.optimize.methods.allocation import Allocator, checked_signals, gap_of
from d2dsim.optimize.methods.starts import RESTARTS, best_of_starts, random_signals
from d2dsim.optimize.plan import Plan, annotated
from d2dsim.optimize.pricing import bill
from d2dsim.optimize.problem import Problem
from d2dsim.optimize.units import plan_of, power_caps, signals_of


def alternate(
    problem: Problem,
    method: str = "greedy",
    *,
    power: ArrayLike,
    beamformer: ArrayLike,
    combiner: ArrayLike,
    work_limit: int | None = None,
) -> Iterator[Plan]:
    """Yield the priced plan after each round of `allocate` and Algorithm 2, from one start.

    Stops when an allocation comes again, or after ten rounds. Unlinked nodes and ports keep their
    signals. The arguments and errors are those of `allocate`.
    """
    allocator = Allocator(problem, method, work_limit)
    signals = signals_of(problem, *checked_signals(problem, power, beamformer, combiner))
    for plan, gap in _rounds(allocator, signals):
        if plan is not None:
            yield annotated(plan, optimal=gap == 0, gap=gap) if allocator.is_exact else plan


def nlip_wmmse(
    problem: Problem,
    rng: np.random.Generator,
    restarts: int = RESTARTS,
    work_limit: int | None = None,
) -> Plan:
    """Alternate exact allocation with signal design, and keep the best plan of all starts.

    Raises `InputError` if there are too many nodes, or `work_limit` is not a count.
    """
    allocator = Allocator(problem, "nlip", work_limit)
    starts = [random_signals(problem, rng) for _ in range(restarts)]
    runs, worst_gap = [], 0.0
    for start in starts:
        rounds = list(_rounds(allocator, signals_of(problem, *start)))
        runs.append([plan for plan, _ in rounds if plan is not None])
        worst_gap = max(worst_gap, *(gap for _, gap in rounds))
    signals = signals_of(problem, *starts[0])
    pins_only = _designed(allocator, allocator.greedily(signals, len(problem.pinned)), signals)
    best = best_of_starts(problem, runs, pins_only)
    return annotated(best, optimal=worst_gap == 0, gap=worst_gap)


def _rounds(allocator: Allocator, signals: Signals) -> Iterator[tuple[Plan | None, float]]:
    """Each round's plan, or None if its allocation came before, and that allocation's gap.

    `signals` are improved in place.
    """
    problem, seen = allocator.problem, set()
    helpers = problem.ports.tolist()
    for _ in range(ROUNDS):
        table, shortfall = allocator.allocate(signals)
        gap = shortfall and gap_of(_priced(problem, table, signals), shortfall)
        bands: dict[int, set[tuple[int, int]]] = {}
        for tx, port, band in table.T.tolist():
            bands.setdefault(band, set()).add((tx, helpers[port]))
        # Subchannels that share a channel differ only in name.
        groups = frozenset(
            (band % len(problem.layers), frozenset(pairs)) for band, pairs in bands.items()
        )
        if groups in seen:
            yield None, gap
            return
        seen.add(groups)
        yield _designed(allocator, table, signals), gap


def _designed(allocator: Allocator, table: Array, signals: Signals) -> Plan:
    """Run Algorithm 2 on the `signals` of the table's links, and price the result."""
    problem, count = allocator.problem, table.shape[1]
    links = table, count, problem.bits.copy(), power_caps(problem)
    room = np.empty(count), scratch(count, problem.antennas)
    design(allocator.channels, *links, DELAY, ITERATIONS, signals, *room)
    return _priced(problem, table, signals)


def _priced(problem: Problem, table: Array, signals: Signals) -> Plan:
    tx, port, subchannel = table
    own = Signals(signals.power[tx], signals.beamformer[tx], signals.combiner[port])
    return bill(problem, plan_of(problem, np.array([tx, problem.ports[port], subchannel]), own))
