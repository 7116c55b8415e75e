"""Signal design: powers, beamformers and combiners for links that are already chosen."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.common.checks import whole_number
from d2dsim.errors import InputError
from d2dsim.optimize.arguments import Array, as_array, counting, filled, read_only
from d2dsim.optimize.kernels.greedy import measure_gains, spread
from d2dsim.optimize.kernels.layout import (
    RX,
    SUBCHANNEL,
    TX,
    ScaledChannels,
    Signals,
    new_signals,
    scratch,
)
from d2dsim.optimize.kernels.wmmse import DELAY, ITERATIONS, design
from d2dsim.optimize.plan import Plan, PlanError, annotated, unpriced
from d2dsim.optimize.pricing import bill, require_well_formed
from d2dsim.optimize.problem import Problem
from d2dsim.optimize.rates import nats_at
from d2dsim.optimize.units import (
    plan_of,
    power_caps,
    scale_channels,
    signals_of,
    subchannels_for,
    survey_pairs,
)


def design_signals(
    problem: Problem,
    pairs: Sequence[Sequence[int]] | Array,
    subchannel: ArrayLike | None = None,
    objective: str = "delay",
) -> Plan:
    """Design the powers and beams for links that you choose, and return them as a `Plan`.

    The plan keeps the power budget and the caps, and has its rates and energies filled in.

    Deterministic: it starts from each link's strongest singular vectors. The pairs need not save
    computing, and a sender with no bits counts as the least busy one.

    Args:
        pairs: (tx, rx) of each link.
        subchannel: one for each link. By default each link, busiest first, joins the one
            where it loses least, to a weak channel and by coupling with the others.
        objective: "delay" spends the budget on the least Σ bits/rate, as the paper's Algorithm 2
            does. "energy" minimises radio energy, as `matching-wmmse` does. Under either, a link
            takes no more power than reaches `max_spectral_efficiency`.

    Raises:
        PlanError: if a node or a subchannel does not exist, a sender is in another link, or a
            helper has more senders than streams.
        InputError: for "energy" when `circuit_power` and `delay_price` are both 0.

    Example:
        >>> problem = d2dsim.optimize.random_problem(nodes=4)
        >>> plan = d2dsim.optimize.design_signals(problem, [(0, 1), (2, 3)])
        >>> plan.pairs, round(float(plan.power.sum()), 1)  # the whole budget, in watts
        ([(0, 1), (2, 3)], 5.0)
    """
    overhead = overhead_of(problem, objective)
    plan = _bare_plan(problem, pairs, subchannel)
    signals = _matched_signals(problem, plan, overhead)
    channels = scale_channels(problem, plan.tx, plan.rx)
    if subchannel is None and len(plan.tx):
        bits = problem.bits[plan.tx]
        if 0 in bits.tolist():  # weightless links would all crowd on to one subchannel
            bits[bits == 0] = min(bits[bits > 0], default=1.0)
        bands = choose_subchannels(problem, channels, bits, signals, overhead)
        plan = annotated(plan, subchannel=read_only(bands))
    signals = _on_own_subchannels(plan, signals)
    return _improve(problem, channels, plan, signals, overhead, ITERATIONS)


def refresh_beams(problem: Problem, plan: Plan, objective: str = "delay") -> Plan:
    """Design `plan`'s signals anew for `problem`'s channel, keeping its pairs and subchannels.

    Only the links' own and co-channel matrices matter, each on its own subchannel. See
    `design_signals` for `objective` and for what is raised.
    """
    overhead = overhead_of(problem, objective)
    require_well_formed(problem, plan)
    signals = _on_own_subchannels(plan, _matched_signals(problem, plan, overhead))
    channels = scale_channels(problem, plan.tx, plan.rx)
    return _improve(problem, channels, plan, signals, overhead, ITERATIONS)


def improve_signals(
    problem: Problem, plan: Plan, objective: str = "delay", iterations: int = ITERATIONS
) -> Plan:
    """Run at most `iterations` WMMSE steps from `plan`'s own powers and beamformers.

    They are first fitted to the budget and the caps; from there no step raises the objective.
    Raises as `design_signals` does, and `InputError` if `iterations` is not a count.
    """
    overhead = overhead_of(problem, objective)
    require_well_formed(problem, plan)
    if len(plan.tx) == 0:
        return bill(problem, plan)
    signals = signals_of(problem, plan.power, plan.beamformer, plan.combiner)
    channels, most = (
        scale_channels(problem, plan.tx, plan.rx),
        whole_number("iterations", iterations, 0),
    )
    return _improve(problem, channels, plan, signals, overhead, most)


def choose_subchannels(
    problem: Problem, channels: ScaledChannels, bits: Array, matched: Signals, overhead: float
) -> Array:
    """A subchannel for each link of `channels`, by its gain there and by how the links couple.

    `matched` has each link's undisturbed signals, layer after layer.
    """
    count, layers = len(bits), len(problem.layers)
    subchannels = subchannels_for(problem, count)
    gain, band = np.empty((layers, count, count)), np.empty(count, np.int64)
    measure_gains(channels, matched, scratch(count, problem.antennas).interferers[0], gain)
    coupling = np.zeros((subchannels, count))
    if layers > 1:
        nats = nats_at(gain.diagonal(axis1=1, axis2=2), channels.snr_gap, channels.most_nats)
        watts = 1.0 if overhead == DELAY else matched.power.reshape(layers, count) + overhead
        # Coupling is measured before beams avoid each other, which more antennas do better.
        coupling += _handicap(nats, watts, bits * problem.antennas)
    spread(gain, bits, subchannels, band, coupling)
    return band


def _handicap(nats: Array, watts: Array | float, weight: Array) -> Array:
    """(layers, links): the nats of interference that would cost as much as each layer does."""
    with np.errstate(divide="ignore", invalid="ignore"):
        worth, best = nats / watts, nats.max(axis=0)
        handicap = weight * (worth.max(axis=0) / worth - 1) * best / -np.expm1(-best)
    return np.where(best > 0, np.where(nats > 0, handicap, np.inf), 0.0)


def overhead_of(problem: Problem, objective: str) -> float:
    """What the design kernel takes for `objective`. Raises `InputError` if it cannot be met."""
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
    count = ends.size // 2
    table = np.zeros((3, count), np.int64)
    table[:2] = ends.reshape(-1, 2).T
    beams = np.zeros((count, problem.antennas), np.complex128)
    beams[:, 0] = 1
    plan = unpriced(read_only(table), filled(count, 0.0), read_only(beams), beams)
    if subchannel is not None:
        plan = plan.replace(subchannel=np.asarray(subchannel))
    require_well_formed(problem, plan)
    return plan


def _matched_signals(problem: Problem, plan: Plan, overhead: float) -> Signals:
    """The signals that would be best for `plan`'s links if undisturbed, layer after layer."""
    signals = new_signals(len(problem.layers) * len(plan.tx), problem.antennas)
    survey_pairs(problem, plan.tx, plan.rx, max(overhead, 0.0), signals)
    if overhead == DELAY:
        np.minimum(signals.power, 1 / max(1, len(plan.tx)), out=signals.power)
    return signals


def _on_own_subchannels(plan: Plan, matched: Signals) -> Signals:
    count = len(plan.tx)
    if len(matched.power) == count:
        return matched
    rows = plan.subchannel * count + np.arange(count)
    return Signals(*(array[rows] for array in matched))


def _improve(
    problem: Problem,
    channels: ScaledChannels,
    plan: Plan,
    signals: Signals,
    overhead: float,
    iterations: int,
) -> Plan:
    count = len(plan.tx)
    table = np.empty((3, count), np.int64)
    table[:SUBCHANNEL], table[SUBCHANNEL] = counting(count), plan.subchannel
    design(
        channels,
        table,
        count,
        problem.bits[plan.tx],
        power_caps(problem)[plan.tx],
        overhead,
        iterations,
        signals,
        np.empty(count),
        scratch(count, problem.antennas),
    )
    table[TX], table[RX] = plan.tx, plan.rx
    plan = bill(problem, plan_of(problem, table, signals))
    if overhead == DELAY:
        return plan
    return annotated(plan, objective="energy", delay_price=problem.delay_price)
