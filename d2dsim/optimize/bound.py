"""An energy that no plan can beat, and the pairs behind it."""

import math

import numpy as np

from d2dsim.errors import InputError
from d2dsim.optimize.arguments import Array
from d2dsim.optimize.problem import Problem
from d2dsim.optimize.units import airtime_of, survey_pairs


def lower_bound(problem: Problem) -> float:
    """Joules that no plan for `problem` can go below.

    Every pair is given a subchannel of its own, its top singular value and its cheapest power; the
    bound is the best matching of what they would then save. It respects pins, the mask, power caps
    and `max_links`, and ignores `delay_price`, which is never billed.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"lower_bound needs a d2dsim.Problem, not {type(problem).__name__}")
    tx, rx, radio = ideal_links(problem, problem.circuit_power / problem.power_budget)
    if len(tx) == 0:
        return problem.local_energy
    joules_per_bit = problem.joules_per_bit.copy()
    joules_per_bit[tx] = joules_per_bit[rx]
    return float((problem.bits * joules_per_bit).sum() + radio.sum())


def ideal_links(problem: Problem, overhead: float) -> tuple[Array, Array, Array]:
    """Senders, receivers and radio joules of the best undisturbed links, pins first."""
    pins = len(problem.pinned)
    tx, rx = problem.candidates.nonzero()
    if pins:
        tx, rx = np.append(problem.pins[:, 0], tx), np.append(problem.pins[:, 1], rx)
    cost, _ = survey_pairs(problem, tx, rx, overhead, signals=False)
    airtime = airtime_of(problem)[tx]
    radio = airtime * np.where(airtime > 0, cost, 0.0)
    saving = problem.compute_saving[tx, rx] - radio
    chosen = best_matching(tx[pins:], rx[pins:], saving[pins:], problem.most_links - pins)
    rows = np.array([*range(pins), *(pins + edge for edge in chosen)], np.int64)
    return tx[rows], rx[rows], radio[rows]


def best_matching(tx: Array, rx: Array, saving: Array, most: int) -> list[int]:
    """Indices of at most `most` node-disjoint pairs with the greatest total saving."""
    import rustworkx

    useful = (saving > 0).nonzero()[0]
    if most == 0 or len(useful) == 0:
        return []
    # The matching algorithm needs integers. These keep every bit of the largest saving.
    shift = 53 - math.frexp(saving[useful].max())[1]
    weights = np.ceil(np.ldexp(saving[useful], shift)).astype(np.int64).tolist()
    senders, receivers = tx[useful].tolist(), rx[useful].tolist()
    nodes = sorted({*senders, *receivers})
    graph = rustworkx.PyGraph()
    graph.extend_from_weighted_edge_list(list(zip(senders, receivers, weights, strict=True)))
    # To limit the links, stand-ins outbid every pair for all the nodes that must stay unlinked.
    for _ in range(len(nodes) - 2 * most if len(nodes) // 2 > most else 0):
        stand_in = graph.add_node(None)
        graph.add_edges_from([(stand_in, node, 2**55) for node in nodes])
    partner = np.full(graph.num_nodes(), -1)
    for one, other in rustworkx.max_weight_matching(graph, weight_fn=int):
        partner[one], partner[other] = other, one
    return useful[partner[tx[useful]] == rx[useful]].tolist()
