"""Signal design: powers, beamformers and combiners for links that are already chosen."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.errors import InputError
from d2dsim.optimize.arguments import Array, as_array, as_count
from d2dsim.optimize.kernels.layout import scratch
from d2dsim.optimize.kernels.wmmse import DELAY, ITERATIONS, design
from d2dsim.optimize.plan import Plan, PlanError
from d2dsim.optimize.power import cheapest_power
from d2dsim.optimize.pricing import price, require_well_formed
from d2dsim.optimize.problem import Problem
from d2dsim.optimize.units import air_between, plan_of, power_caps, signals_of


def design_signals(
    problem: Problem,
    pairs: Sequence[Sequence[int]] | Array,
    subchannel: ArrayLike | None = None,
    objective: str = "delay",
) -> Plan:
    """Make a priced plan of `pairs`, with powers and beams that keep the budget and the caps.

    Deterministic: it starts from each link's strongest singular vectors.

    Args:
        pairs: (tx, rx) of each link.
        subchannel: one for each link. By default `spread_links` chooses them.
        objective: "delay" spends the whole budget on the least Σ bits/rate, as the paper's
            Algorithm 2 does. "energy" minimises radio energy, as `matching-wmmse` does.

    Raises:
        PlanError: if a node does not exist or is used twice, or a subchannel does not exist.
        InputError: for "energy" when `circuit_power` and `delay_price` are both 0.
    """
    overhead = overhead_of(problem, objective)
    start = _matched_plan(problem, _bare_plan(problem, pairs, subchannel), overhead)
    if subchannel is None:
        start = start.replace(subchannel=_spread(problem, start))
    return _improve(problem, start, overhead, ITERATIONS)


def refresh_beams(problem: Problem, plan: Plan, objective: str = "delay") -> Plan:
    """Design `plan`'s signals anew for `problem`'s channel, keeping its pairs and subchannels.

    Only the links' own and co-channel matrices matter. See `design_signals` for `objective`.
    """
    overhead = overhead_of(problem, objective)
    require_well_formed(problem, plan)
    return _improve(problem, _matched_plan(problem, plan, overhead), overhead, ITERATIONS)


def improve_signals(
    problem: Problem, plan: Plan, objective: str = "delay", iterations: int = ITERATIONS
) -> Plan:
    """Run at most `iterations` WMMSE steps from `plan`'s own powers and beamformers.

    They are first scaled to the budget; from there no step raises the objective.
    """
    overhead = overhead_of(problem, objective)
    require_well_formed(problem, plan)
    return _improve(problem, plan, overhead, as_count("iterations", iterations, 0))


def spread_links(problem: Problem, pairs: Sequence[Sequence[int]] | Array) -> Array:
    """A subchannel for each pair: busiest first, each joins the one where it couples least."""
    return _spread(problem, _matched_plan(problem, _bare_plan(problem, pairs, None), DELAY))


def overhead_of(problem: Problem, objective: str) -> float:
    """What the design kernel takes for `objective`."""
    if objective == "delay":
        return DELAY
    if objective != "energy":
        raise InputError(f"objective must be 'delay' or 'energy', not {objective!r}")
    if problem.circuit_power + problem.delay_price == 0:
        raise InputError(
            "minimising energy needs circuit_power or delay_price above 0 (try 0.1 W): with both "
            "at 0 the best transmit power tends to zero and the delay to infinity"
        )
    return (problem.circuit_power + problem.delay_price) / problem.power_budget


def _bare_plan(
    problem: Problem, pairs: Sequence[Sequence[int]] | Array, subchannel: ArrayLike | None
) -> Plan:
    listed = list(pairs) if isinstance(pairs, set | zip) else pairs
    ends = as_array("pairs", listed, np.int64, error=PlanError)
    if ends.size and (ends.ndim != 2 or ends.shape[1] != 2):
        raise PlanError(f"pairs must be a list of (tx, rx), not an array of shape {ends.shape}")
    tx, rx = ends.reshape(-1, 2).T
    beams = np.zeros((len(tx), problem.antennas), np.complex128)
    beams[:, 0] = 1
    bands = np.zeros(len(tx), np.int64) if subchannel is None else np.asarray(subchannel)
    plan = Plan(tx, rx, bands, np.zeros(len(tx)), beams, beams)
    require_well_formed(problem, plan)
    return plan


def _matched_plan(problem: Problem, plan: Plan, overhead: float) -> Plan:
    """`plan`'s links with the signals that would be best if none disturbed another."""
    left, values, right = np.linalg.svd(problem.channel[plan.tx, plan.rx])
    limit = problem.max_power[plan.tx]
    if overhead == DELAY:
        power = np.minimum(limit, problem.power_budget / max(1, len(limit)))
    else:
        gain = values[:, 0] ** 2 / problem.noise
        power = cheapest_power(gain, overhead * problem.power_budget, limit)
    return Plan(plan.tx, plan.rx, plan.subchannel, power, right[:, 0].conj(), left[:, :, 0])


def _spread(problem: Problem, plan: Plan) -> Array:
    cross = problem.channel[plan.tx[:, None], plan.rx]
    heard = np.abs(np.einsum("ni,mnij,mj->mn", plan.combiner.conj(), cross, plan.beamformer)) ** 2
    heard *= plan.power[:, None] / problem.noise
    bits = problem.bits[plan.tx]
    harm = np.log1p(heard) * bits
    harm += harm.T
    coupling = np.zeros((min(problem.subchannels, len(bits)), len(bits)))
    chosen = np.zeros(len(bits), np.int64)
    for rank, n in enumerate(np.argsort(-bits, kind="stable")):
        chosen[n] = rank if rank < len(coupling) else coupling[:, n].argmin()
        coupling[chosen[n]] += harm[n]
    return chosen


def _improve(problem: Problem, plan: Plan, overhead: float, iterations: int) -> Plan:
    count = len(plan.tx)
    if count == 0:
        return price(problem, Plan.empty())
    signals = signals_of(problem, plan.power, plan.beamformer, plan.combiner)
    rows = np.arange(count)
    design(
        air_between(problem, plan.tx, plan.rx),
        np.array([rows, rows, plan.subchannel]),
        count,
        problem.bits[plan.tx],
        power_caps(problem)[plan.tx],
        overhead,
        iterations,
        signals,
        np.empty(count),
        scratch(count, problem.antennas),
    )
    return price(problem, plan_of(problem, np.array([plan.tx, plan.rx, plan.subchannel]), signals))
