"""Resource allocation: links and subchannels for powers and beams that are already chosen."""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.common.checks import whole_number
from d2dsim.errors import InputError
from d2dsim.optimize.arguments import Array, as_array, as_node_values
from d2dsim.optimize.kernels.greedy import allocate_greedily, measure_gains
from d2dsim.optimize.kernels.layout import Signals, scratch
from d2dsim.optimize.kernels.pricing import LENGTH_SLACK, POWER_SLACK
from d2dsim.optimize.methods.starts import beam_entries
from d2dsim.optimize.plan import Plan, annotated
from d2dsim.optimize.pricing import bill
from d2dsim.optimize.problem import Problem
from d2dsim.optimize.units import link_costs_of, scale_channels, signals_of

METHODS = ("greedy", "nlip")
# The memory of the exact search grows as nodes × ports × links: 0.4 GB here, with one stream.
MOST_NLIP_NODES = 400


def allocate(
    problem: Problem,
    method: str = "greedy",
    *,
    power: ArrayLike,
    beamformer: ArrayLike,
    combiner: ArrayLike,
    work_limit: int | None = None,
) -> Plan:
    """Choose links and subchannels for powers and beams that you give, and return a `Plan`.

    The paper alternates this step with signal design. There are K nodes with N antennas.

    As in the paper, the power budget is left to signal design, so the plan may exceed it.

    Args:
        method: "greedy" is the paper's Algorithm 1. "nlip" solves its integer program exactly, and
            sets the plan's `optimal` and `gap`.
        power: (K,) watts that each node would send with, within its power cap.
        beamformer, combiner: (K, N) unit rows that each node would send and receive with. The
            combiners may instead be (P, N), one for each of `problem.ports`; pins take their
            helpers' first ports, in order.
        work_limit: steps that "nlip" may search before it returns its best allocation so far,
            which is never worse than greedy's.

    Raises:
        InputError: naming the argument that is wrong.

    Example:
        >>> import numpy as np
        >>> problem = d2dsim.optimize.random_problem(nodes=6, antennas=4)
        >>> beams = np.full((6, 4), 0.5)  # a row of unit length for each node
        >>> plan = d2dsim.allocate(problem, power=np.ones(6), beamformer=beams, combiner=beams)
        >>> plan.pairs
        [(5, 3)]
    """
    allocator = Allocator(problem, method, work_limit)
    watts, *beams = checked_signals(problem, power, beamformer, combiner)
    table, shortfall = allocator.allocate(signals_of(problem, watts, *beams))
    tx, port, subchannel = table
    plan = Plan(tx, problem.ports[port], subchannel, watts[tx], beams[0][tx], beams[1][port])
    plan = bill(problem, plan)
    if method == "greedy":
        return plan
    return annotated(plan, optimal=shortfall == 0, gap=gap_of(plan, shortfall))


class Allocator:
    """Allocates one problem for any number of signals. What they share is made once.

    Raises `InputError` for a `method` or a `work_limit` that `allocate` refuses.
    """

    def __init__(self, problem: Problem, method: str, work_limit: int | None) -> None:
        nodes, ports = problem.nodes, problem.ports
        if method not in METHODS:
            raise InputError(f"the allocation method must be 'greedy' or 'nlip', not {method!r}")
        if method == "nlip" and nodes > MOST_NLIP_NODES:
            raise InputError(
                f"NLIP takes at most {MOST_NLIP_NODES} nodes, not {nodes}; use matching-wmmse"
            )
        if method == "nlip" and nodes * len(ports) * problem.most_links > MOST_NLIP_NODES**3 // 2:
            raise InputError(
                f"NLIP cannot take {nodes} nodes with {len(ports)} streams in all; "
                "use matching-wmmse"
            )
        self._work_limit = None if work_limit is None else whole_number("work_limit", work_limit, 0)
        self.problem, self.is_exact = problem, method == "nlip"
        #: From every node to every port.
        self.channels = scale_channels(problem, ports[:nodes], ports)
        self._link_costs = link_costs_of(problem)
        self._gain = np.empty((len(problem.layers), nodes, len(ports)))
        self._space = np.empty((nodes + self._link_costs.subchannels + 3, len(ports)))
        if self.is_exact:
            from d2dsim.optimize.nlip.packing import new_relaxation  # loads SCIP
            from d2dsim.optimize.nlip.proof import allocate_exactly

            self._allocate_exactly = partial(allocate_exactly, relaxation=new_relaxation())

    def allocate(self, signals: Signals) -> tuple[Array, float]:
        """A (3, L) table of senders, ports and subchannels, for signals with a row a port.

        Also returns the joules that the exact method, cut short, may have left unsaved.
        """
        costs, gain = self._link_costs, self._gain
        table = self.greedily(signals, costs.most_links)
        if not self.is_exact:
            return table, 0.0
        return self._allocate_exactly(costs, gain, signals.power, table, self._work_limit)

    def greedily(self, signals: Signals, most_links: int) -> Array:
        """The table of Algorithm 1, which stops at `most_links`. The pins come first."""
        costs, channels, gain = self._link_costs, self.channels, self._gain
        heard = scratch(1, self.problem.antennas).interferers[0]
        measure_gains(channels, signals, heard, gain)
        table = np.empty((3, most_links), np.int64)
        count = allocate_greedily(
            costs, most_links, channels, signals, gain, table, self._space, heard
        )
        return table[:, :count].copy()


def gap_of(allocation: Plan, shortfall: float) -> float:
    """The share of a priced allocation's energy that `shortfall` joules are."""
    scale = allocation.energy if allocation.energy < math.inf else allocation.computation_energy
    return shortfall and float(shortfall / scale)


def checked_signals(
    problem: Problem, power: ArrayLike, beamformer: ArrayLike, combiner: ArrayLike
) -> tuple[Array, Array, Array]:
    """The arguments of `allocate` as arrays, with a combiner for each port."""
    return (
        _as_powers(problem, power),
        _as_beams(problem, "beamformer", beamformer, problem.ports[: problem.nodes]),
        _as_beams(problem, "combiner", combiner, problem.ports),
    )


def _as_powers(problem: Problem, power: ArrayLike) -> Array:
    watts = as_node_values("power", power, problem.nodes, "watts", zero=True)
    if problem.power_cap is not None:
        for node in (watts > problem.power_cap * (1 + POWER_SLACK)).nonzero()[0]:
            raise InputError(
                f"power[{node}] is {watts[node]:g} W, over that node's power_cap of "
                f"{problem.power_cap[node]:g} W"
            )
    return watts


def _as_beams(problem: Problem, name: str, value: ArrayLike, owners: Array) -> Array:
    """A unit row for each of `owners`, from as many or from one for each node."""
    beams = as_array(name, value, np.complex128)
    by_node, shape = (problem.nodes, problem.antennas), (len(owners), problem.antennas)
    if beams.shape not in (by_node, shape):
        wanted = f"{by_node}" if shape == by_node else f"{by_node}, or {shape} for each port"
        raise InputError(f"{name} needs a row for each node: shape {wanted}, not {beams.shape}")
    if beams.shape != shape:
        beams = beams[owners]
    if 0 in problem.node_antennas.tolist():
        # A node without antennas is never linked, so whatever was given for it is ignored.
        absent = problem.node_antennas[owners] == 0
        beams = np.where(absent[:, None], np.arange(problem.antennas) == 0, beams)
    lengths = np.linalg.norm(beams, axis=1)
    for node in (~(np.abs(lengths - 1) <= LENGTH_SLACK)).nonzero()[0]:
        raise InputError(f"{name}[{node}] has length {lengths[node]:.7g}; it must have unit length")
    if min(problem.node_antennas.tolist()) < problem.antennas:
        for row in np.where(beam_entries(problem)[owners], 0, beams).nonzero()[0]:
            raise InputError(
                f"{name}[{row}] has weight on an antenna that node {owners[row]} lacks"
            )
    return beams
