"""The floor: an energy that no controller with finite queues can go below in the long run."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from d2dsim.control.flows import MOST_HEADROOM, Flows, headroom_of, least_power
from d2dsim.control.gains import law_of, why_estimated
from d2dsim.control.network import FadingRadio, FixedRadio, Network
from d2dsim.errors import FloorWarning, InputError
from d2dsim.records import Run
from d2dsim.scenario.classes import task_keys
from d2dsim.scenario.distributions import for_node, least_of, most_of
from d2dsim.scenario.scenario import ScenarioSource, as_scenario
from d2dsim.world.arrays import Floats
from d2dsim.world.instant import problem_of
from d2dsim.world.nodes import direct_powers
from d2dsim.world.world import World

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["MOST_NODES", "Floor", "long_run_bound", "world_headroom"]

MOST_NODES = 300
# Work a bit at which the radio costs next to nothing, for cycles that have no upper end.
_FREE_RADIO = 1e4
# Work a bit beyond which the linear program loses its precision.
_NO_LINK_NEEDED = 1e6
_FREE_STAGES = (
    "a stage that is not pinned needs next to no bits, so links set no bound on where work goes; "
    "pin it, or give it an input"
)
_NO_STABLE_CONTROLLER = "no controller can keep the queues finite at these loads"


@dataclass(frozen=True)
class Floor:
    """The result of `long_run_bound`. If no floor holds, the ratios are None and `note` says why.

    Attributes:
        energy_ratio: the floor, over the energy of computing every task locally.
        headroom: a factor on all loads beyond which no controller can serve them. Below 1, none
            is stable without dropping tasks. It is an upper bound, so above 1 it promises nothing.
        compute_ratio, radio_ratio, wire_ratio: the floor's parts. Dropped tasks are in the first,
            at their local cost.
        estimated: true if the channel's law is known only from samples. They can miss the rare
            gains that a patient controller waits for, so a run may then spend less.
    """

    energy_ratio: float | None
    headroom: float
    compute_ratio: float | None = None
    radio_ratio: float | None = None
    note: str = ""
    _solution: Flows | None = field(default=None, repr=False, compare=False)
    estimated: bool = False
    wire_ratio: float | None = None

    @property
    def flows(self) -> pd.DataFrame:
        """A table with a row for each pair of nodes, `tx` and `rx`, that the floor uses.

        By radio the pair has a mean `rate_bps` and `radio_w`, and sends for the share `airtime` of
        the time. By wire it has `wire_bps` and `wire_w`.
        """
        import pandas as pd

        fields = {"rate_bps": "bits", "radio_w": "radio_w", "airtime": "airtime"}
        fields |= {"wire_bps": "wire_bits", "wire_w": "wire_w"}
        columns = {k: getattr(self._solution, v, np.zeros((0, 0))) for k, v in fields.items()}
        bits = columns["rate_bps"] + columns["wire_bps"]
        tx, rx = (bits > 1e-9 * bits.max(initial=0.0)).nonzero()
        return pd.DataFrame({"tx": tx, "rx": rx} | {k: v[tx, rx] for k, v in columns.items()})


def long_run_bound(source: ScenarioSource | Run) -> Floor:
    """Compute the floor: the least energy ratio that a controller with finite queues can reach.

    Given a scenario, it uses the mean loads. Given a `Run`, it uses the loads that the run met. It
    returns a `Floor`, whose `energy_ratio` can be compared with a run's.

    It gives a FloorWarning if there is no floor, if the floor is only an estimate, or if the run
    lies below it.

    Raises InputError for a batch, an unfinished run, no load at all, or more than 300 nodes.

    Example:
        >>> floor = d2dsim.long_run_bound("many-servers")
        >>> round(floor.energy_ratio, 2), round(floor.headroom, 1)
        (0.78, 2.1)
    """
    run = source if isinstance(source, Run) else None
    scenario = source.scenario if isinstance(source, Run) else as_scenario(source)
    if scenario.network.nodes > MOST_NODES:
        raise InputError(f"the floor takes at most {MOST_NODES} nodes; lower network.nodes")
    world = World(scenario)
    if world.workload.is_batch:
        raise InputError("a batch has no long run; its bound is d2dsim.lower_bound, or log.bound")
    loads = (world.workload.node_work if run is None else _arrived_work(run)) / world.duration
    if not loads.any():
        raise InputError("no task arrives, so there is no floor; give a run that had some")
    drops = scenario.workload.late == "drop" or bool(run and run.summary.get("tasks_dropped"))
    densest = run.manifest.get("densest_submitted", 0.0) if run else 0.0
    doubt = _run_doubt(run) if run else _doubt(world)
    most = math.inf if run else _if_pinned(world)
    floor = _floor_of(world, _network(world, loads, densest, drops), loads, doubt, most)
    if floor.note:
        warnings.warn(f"there is no floor: {floor.note}", FloorWarning, stacklevel=2)
    elif floor.estimated:
        warnings.warn(
            f"this floor is an estimate, not a bound: {why_estimated(world)}, so rare gains may "
            "be missed, and a controller that waits for them may spend less",
            FloorWarning,
            stacklevel=2,
        )
    if (
        run is not None
        and not floor.note
        and run.summary["energy_ratio"] < (floor.energy_ratio or 0) * (1 - 1e-9)
    ):
        warnings.warn(
            "this run lies below the floor: "
            + "either the estimate is too high, or " * floor.estimated
            + "the run is short or overloaded, and left work to the drain, with time that a "
            "lasting system does not have",
            FloorWarning,
            stacklevel=2,
        )
    return floor


def world_headroom(world: World, loads: Floats | None = None) -> float:
    """The `headroom` of these `loads`, by default the world's mean ones. Not all may be 0."""
    if loads is not None:
        return _headroom(_network(world, loads), loads)
    return min(world_headroom(world, world.workload.node_work / world.duration), _if_pinned(world))


def _headroom(network: Network, loads: Floats) -> float:
    """What links and CPUs allow, or CPUs alone if stages need no links."""
    if network.work_per_bit[0] <= _NO_LINK_NEEDED:
        return headroom_of(network, loads)
    capacity = network.capacity[network.helper | (loads > 0)]
    return min(float(capacity.sum() / loads.sum()), MOST_HEADROOM)


def _if_pinned(world: World) -> float:
    """The headroom that the mean load of pinned stages leaves, which no other node can take."""
    hardware, pinned = world.hardware, world.workload.pinned_work / world.duration
    most = float((pinned / (hardware.cpu_rate * hardware.cores)).max())
    return 1 / most if most else math.inf


def _floor_of(world: World, network: Network, loads: Floats, doubt: str, most: float) -> Floor:
    """`most` is a headroom that is known beside the network's."""
    headroom, estimated = min(_headroom(network, loads), most), bool(why_estimated(world))
    if network.work_per_bit[0] > _NO_LINK_NEEDED:
        doubt = doubt or _FREE_STAGES
    feasible = headroom >= 1 or network.drop_cost is not None
    flows = least_power(network, loads) if feasible and not doubt else None
    if flows is None:
        return Floor(None, headroom, note=doubt or _NO_STABLE_CONTROLLER, estimated=estimated)
    local_w = float(loads @ world.hardware.joules_per_bit)
    ratio, radio, wire = (
        float(np.sum(watts)) / local_w for watts in (flows.bound_w, flows.radio_w, flows.wire_w)
    )
    return Floor(ratio, headroom, ratio - radio - wire, radio, "", flows, estimated, wire)


def _network(world: World, loads: Floats, densest: float = 0.0, drops: bool = False) -> Network:
    """The world at its best, so that the bound holds for any controller, if more loosely.

    A scaled CPU is given its most frugal speed together with its whole capacity. Listening,
    set-up times, failed blocks and the energy of results only add cost, and are left out.
    """
    hardware = world.hardware
    watts = hardware.cpu_power
    if hardware.governors:
        watts = np.array([g.watts(g.speed(0)) / g.speed(0) for g in hardware.governors])
    return Network(
        capacity=hardware.cpu_rate * hardware.cores,
        joules_per_bit=watts / hardware.cpu_rate,
        work_per_bit=np.full(len(watts), _most_work_per_bit(world, densest)),
        helper=hardware.helper,
        radio=_radio(world),
        wires=world.wires,
        relays=True,
        drop_cost=hardware.joules_per_bit if drops else None,
        result_ratio=_least_result_ratio(world, loads, submitted=densest > 0),
    )


def _radio(world: World) -> FadingRadio | FixedRadio:
    hardware, direct_power = world.hardware, direct_powers(world.scenario, world.hardware)
    if hardware.link_rate is None:
        problem = problem_of(world, 0.0, world.channel.truth(0.0))
        # `radio.direct_power` may lie above the budget, which holds for planned links.
        return FadingRadio(problem, law_of(world), np.fmax(problem.max_power, direct_power))
    has_radio, leads_on = hardware.antennas > 0, hardware.helper | world.wired
    # Every radio reaches every other, so a second radio hop gains nothing.
    reaches = np.outer(has_radio, has_radio & leads_on)
    watts = direct_power + world.scenario.radio.circuit_power
    return FixedRadio(np.nan_to_num(hardware.link_rate), np.nan_to_num(watts), reaches)


def _most_work_per_bit(world: World, densest: float) -> float:
    """A controller could send only the tasks with the most cycles a bit, through any node.

    `densest` is the most work a bit of the tasks that users submitted.
    """
    workload, unit = world.workload, world.hardware.cycles_per_bit
    if math.isnan(unit):
        return 1.0
    most = densest
    for load in [load for load in workload.loads if load.tasks] or workload.loads:
        graphs, spread = load.task_class.graphs.values(), load.task_class.keys.cycles_per_bit
        if graphs:
            most = max(most, *(graph.most_cycles_per_bit / unit for graph in graphs))
            continue
        nodes = np.flatnonzero(load.bits).tolist() or range(len(load.bits))
        cycles = [] if spread is None else [most_of(for_node(spread, node)) for node in nodes]
        cycles += [workload.replayed.trace.most_cycles] if workload.replayed else []
        most = max([most, *(min(each / unit, _FREE_RADIO) for each in cycles if each > 0)])
    return most or 1.0


def _least_result_ratio(world: World, loads: Floats, submitted: bool) -> float:
    """A controller could send only the tasks with the smallest results, or stages with none."""
    if world.scenario.workload.result_column is not None or world.graphs:
        return 0.0
    spreads = [keys.result_ratio for keys in task_keys(world.scenario).values()]
    if submitted:
        spreads.append(world.scenario.workload.result_ratio)
    nodes = np.flatnonzero(loads).tolist()
    return min(least_of(for_node(spread, node)) for spread in spreads for node in nodes)


def _arrived_work(run: Run) -> Floats:
    if not run.finished:
        raise InputError("the run is unfinished, so its loads are not known")
    if "arrived_work" in run.manifest:
        return np.array(run.manifest["arrived_work"])
    nodes, parts = run.scenario.network.nodes, run.batches("tasks", ["origin", "bits"])
    sums = sum((np.bincount(part.origin, part.bits, nodes) for part in parts), np.zeros(nodes))
    return np.asarray(sums, float) * run.scenario.log.task_every


def _doubt(world: World) -> str:
    scenario, network = world.scenario, world.scenario.network
    if (world.hardware.battery < math.inf).any():
        may = "may run out, harvest or not" if world.harvest else "run out in the long run"
        return f"batteries {may}; give a run in which none did"
    if network.mean_uptime is not None or network.absences or world.layout.spans is not None:
        return "helpers that leave lose tasks; give a run in which none was lost"
    if scenario.setup is not None:
        return "setup may submit tasks of its own; give a run, whose loads are known"
    return ""


def _run_doubt(run: Run) -> str:
    if run.summary["nodes_dead"] or run.summary["tasks_lost"]:
        return "the run lost tasks or batteries, and the floor is for serving every task"
    return ""
