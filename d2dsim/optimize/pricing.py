"""Checking a plan against its problem, and working out what it costs."""

import numpy as np

from d2dsim.optimize.arguments import Array, read_only
from d2dsim.optimize.kernels import pricing as kernels
from d2dsim.optimize.plan import Plan, PlanError, annotated
from d2dsim.optimize.ports import find_clash
from d2dsim.optimize.problem import Problem
from d2dsim.optimize.rates import most_nats_of


def check_plan(problem: Problem, plan: Plan, *, any_pair: bool = False) -> None:
    """Raise `PlanError`, naming the constraint, unless `plan` is feasible for `problem`.

    With `any_pair`, as for a policy, a link need not save computing or have bits to send.
    """
    fault, index = _find_fault(problem, plan, any_pair)
    if fault != kernels.SOUND:
        raise PlanError(_explain(problem, plan, fault, index))
    if len(plan.tx) > problem.most_links:
        raise PlanError(f"the plan has {len(plan.tx)} links, but max_links is {problem.max_links}")


def price(problem: Problem, plan: Plan) -> Plan:
    """`plan` with its rates and energies worked out afresh from its six link arrays.

    The plan need not be feasible: budget, caps, pins and mask are `check_plan`'s business. Raises
    `PlanError` only if the links make no sense, such as a node that does not exist.
    """
    require_well_formed(problem, plan)
    return bill(problem, plan)


def require_well_formed(problem: Problem, plan: Plan) -> None:
    """Raise `PlanError` unless nodes, subchannels, powers and beams can be used at all."""
    fault, index = _find_fault(problem, plan)
    if fault < kernels.OVER_CAP:
        raise PlanError(_explain(problem, plan, fault, index))


def _links(plan: Plan) -> tuple[Array, Array, Array, Array, Array, Array]:
    return plan.tx, plan.rx, plan.subchannel, plan.power, plan.beamformer, plan.combiner


def _find_fault(problem: Problem, plan: Plan, any_pair: bool = False) -> tuple[int, int]:
    if not isinstance(plan, Plan):
        raise PlanError(f"expected a d2dsim.Plan, not {type(plan).__name__}")
    for name, beams in (("beamformer", plan.beamformer), ("combiner", plan.combiner)):
        if len(beams) and beams.shape[1] != problem.antennas:
            raise PlanError(
                f"the plan's {name} has {beams.shape[1]} entries a link, "
                f"but nodes have {problem.antennas} antennas"
            )
    pairs = problem.linkable if any_pair else problem.saves_computing
    limits = pairs, problem.pins, problem.max_power, problem.streams, problem.node_antennas
    return kernels.find_fault(*_links(plan), *limits, problem.subchannels, problem.power_budget)


def bill(problem: Problem, plan: Plan) -> Plan:
    """Price a plan that is known to be well formed. This is the one energy formula."""
    if len(plan.tx) == 0 and plan.beamformer.shape != (0, problem.antennas):
        beams = read_only(np.zeros((0, problem.antennas), np.complex128))
        plan = annotated(plan, beamformer=beams, combiner=beams)
    rate = np.empty(len(plan.tx))
    communication, computation = kernels.bill(
        *_links(plan),
        problem.layers,
        problem.node_antennas,
        problem.bits,
        problem.work,
        problem.joules_per_bit,
        problem.bandwidth,
        problem.noise,
        problem.snr_gap,
        most_nats_of(problem.max_spectral_efficiency),
        problem.circuit_power,
        rate,
    )
    return annotated(
        plan,
        rate=read_only(rate),
        communication_energy=communication + link_energy_of(problem, plan.tx, plan.rx),
        computation_energy=computation,
    )


def link_energy_of(problem: Problem, tx: Array, rx: Array) -> float:
    """The joules that these links cost together, whatever their beams."""
    return 0.0 if problem.link_energy is None else float(problem.link_energy[tx, rx].sum())


def finite_link_energy(problem: Problem, tx: Array, rx: Array) -> Array:
    """Each link's `link_energy`, with 0 in place of infinity, for comparing plans.

    Only a pin can have an infinite one, and that is the same in every plan.
    """
    if problem.link_energy is None:
        return np.zeros(len(tx))
    return np.nan_to_num(problem.link_energy[tx, rx], posinf=0.0)


def _explain(problem: Problem, plan: Plan, fault: int, index: int) -> str:
    if fault == kernels.PIN_MISSING:
        return "the pinned pair {}→{} is missing from the plan".format(*problem.pinned[index])
    t, r = plan.pairs[index]
    link, power = f"link {t}→{r}", plan.power[index]
    if fault == kernels.OVER_BUDGET or (fault == kernels.OVER_CAP and power > problem.power_budget):
        return (
            f"the plan's powers add up to {plan.power.sum():.10g} W, "
            f"over the power budget of {problem.power_budget:.10g} W"
        )
    match fault:
        case kernels.NO_SUCH_NODE:
            return f"{link} names a node that does not exist; nodes are 0 to {problem.nodes - 1}"
        case kernels.NODE_REUSED if t == r:
            return f"{link} joins a node to itself"
        case kernels.NODE_REUSED if clash := find_clash(plan.pairs, problem.streams):
            return "{} uses node {} again; {}".format(link, *clash)
        case kernels.NO_SUCH_ANTENNA if 0 in problem.node_antennas[[t, r]]:
            return f"{link} uses node {r if problem.node_antennas[t] else t}, which has no antennas"
        case kernels.NO_SUCH_ANTENNA:
            has = problem.node_antennas
            name, node = ("beamformer", t)
            if not plan.beamformer[index, has[t] :].any():
                name, node = ("combiner", r)
            return (
                f"{link} has a {name} with weight on an antenna that node {node} lacks; "
                f"node_antennas[{node}] is {has[node]}, and later entries must be 0"
            )
        case kernels.NO_SUCH_SUBCHANNEL:
            return (
                f"{link} is on subchannel {plan.subchannel[index]}; "
                f"subchannels are 0 to {problem.subchannels - 1}"
            )
        case kernels.BAD_POWER:
            return f"{link} has a power of {power} W; it must be finite and not negative"
        case kernels.OVER_CAP:
            cap = problem.max_power[t]
            return f"{link} has a power of {power:.10g} W, over its power cap of {cap:.10g} W"
        case kernels.BAD_BEAMFORMER | kernels.BAD_COMBINER:
            name = "beamformer" if fault == kernels.BAD_BEAMFORMER else "combiner"
            length = np.linalg.norm(getattr(plan, name)[index])
            return f"{link} has a {name} of length {length:.7g}; it must have unit length"
    return _explain_exclusion(problem, t, r)


def _explain_exclusion(problem: Problem, t: int, r: int) -> str:
    for pair in problem.pinned:
        if t in pair or (r in pair and not problem.free_streams[r]):
            return f"link {t}→{r} takes a node from the pinned pair {pair[0]}→{pair[1]}"
    if problem.allowed is not None and not problem.allowed[t, r]:
        return f"link {t}→{r} is not an allowed pair"
    if problem.bits[t] == 0:
        return f"link {t}→{r} has no bits to send"
    if problem.work_per_bit[t] == 0:
        return f"link {t}→{r} saves no computing: work_per_bit[{t}] is 0"
    sender, helper = problem.joules_per_bit[[t, r]]
    return (
        f"link {t}→{r} saves no computing: a bit costs {helper:.4g} J at the helper and "
        f"{sender:.4g} J at the sender"
    ) + ", and its time at delay_price does not make up for that" * bool(problem.delay_price)
