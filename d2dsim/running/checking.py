"""`check`: measuring a scenario's time scales, loads and cost before it is run."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from d2dsim.common.findings import Finding, noting
from d2dsim.control.floor import world_headroom
from d2dsim.optimize import Problem, cheapest_radio_energy, rate_of
from d2dsim.optimize.bound import pair_gains
from d2dsim.running.checkup import Checkup, ClassLoad, most_nodes_for_headroom
from d2dsim.running.concerns import concerns
from d2dsim.running.limits import size_up
from d2dsim.running.user_code import check_code, kind_of_control
from d2dsim.scenario.scenario import ScenarioSource, as_scenario
from d2dsim.world import interference_range
from d2dsim.world.classes import ExpectedLoad
from d2dsim.world.graphs import Graph
from d2dsim.world.instant import typical_problem
from d2dsim.world.world import World

__all__ = ["check"]


def check(scenario: ScenarioSource) -> Checkup:
    """Check a scenario without running it, and estimate its loads and the size of the run.

    Print the returned `Checkup` for the report that `d2dsim check` gives. The loads are those of
    the scenario's seed. The scenario's files are read, any code that it names is loaded, and its
    policy or channel model is constructed. Raises InputError for anything that a run would refuse.

    Example:
        >>> checkup = d2dsim.check("quickstart")
        >>> round(checkup.coherence_time), len(checkup.loads)
        (21, 10)
    """
    warned: list[Finding] = []
    with warnings.catch_warnings(action="ignore"), noting(warned):
        scenario = as_scenario(scenario)
        policy = check_code(scenario)
        world, needs = size_up(scenario, Path.cwd(), policy)
    loads = world.loads
    transfer_time, efficiency = _typical_link(world)
    lasting = not world.workload.is_batch and loads.any()
    skipped = bool(lasting) and scenario.network.nodes > most_nodes_for_headroom(scenario)
    headroom, peak_headroom = _headrooms(world) if lasting and not skipped else (None, None)
    measured = Checkup(
        scenario=scenario,
        duration=world.duration,
        coherence_time=world.timing.coherence,
        transfer_time=transfer_time,
        efficiency=efficiency,
        cpu_rates=tuple(world.hardware.cpu_rate.tolist()),
        loads=tuple(loads.tolist()),
        estimate=needs,
        headroom=headroom,
        peak_headroom=peak_headroom,
        headroom_skipped=skipped,
        cell_sizes=tuple(world.squares.occupancy()[0].tolist()) if world.squares else (),
        range=interference_range(scenario),
        cores=tuple(world.hardware.cores.tolist()),
        groups=world.hardware.groups,
        classes=tuple(_class_loads(world)),
        graphs=world.graphs,
    )
    found = concerns(world, measured, plans=kind_of_control(scenario, policy).plans)
    return replace(measured, warnings=(*map(str, warned), *found))


def _typical_link(world: World) -> tuple[float | None, float | None]:
    """The median pair's seconds for a mean task, and the bit/s/Hz that a plan would give it."""
    scenario, workload = world.scenario, world.workload
    control = scenario.control
    mean_bits, hardware = _mean_transfer(workload.loads), world.hardware
    if scenario.network.nodes == 1 or not mean_bits or not control.entry.offloads:
        return None, None
    senders, receivers = (
        hardware.antennas > 0,
        (hardware.antennas > 0) & (hardware.helper | world.wired),
    )
    if hardware.link_rate is not None:
        rates = hardware.link_rate[senders & (workload.node_bits > 0)]
        return mean_bits / float(np.median(rates)) if len(rates) else None, None
    true, planned = typical_problem(world, margin=False), typical_problem(world, margin=True)
    usable = ~np.eye(true.nodes, dtype=bool)
    if world.squares is None:
        usable &= np.outer(senders & (receivers.all() | (workload.node_bits > 0)), receivers)
    if not usable.any():
        return None, None
    tx, rx = usable.nonzero()
    gains = pair_gains(true)[tx, rx] * true.snr_gap
    power = min(true.power_budget / true.most_links, float(np.median(true.max_power)))
    received = power * float(np.median(gains)) * true.noise
    rate, planned_rate = _rate(true, received), _rate(planned, received)
    if control.entry.objective != "delay" or control.policy is not None:
        # A plan that minimises energy may stop well short of its share of the power.
        middle = np.argsort(gains)[[len(gains) // 2]]
        priced = planned.replace(circuit_power=planned.circuit_power + control.delay_price)
        planned_rate = min(
            planned_rate, cheapest_radio_energy(priced, tx[middle], rx[middle])[1][0]
        )
    seconds = mean_bits / rate if rate else math.inf
    return seconds, planned_rate / true.bandwidth


def _mean_transfer(loads: list[ExpectedLoad]) -> float:
    """The mean bits of a task's input or, in a graph, of an input, edge or result that has any."""
    bits = transfers = 0.0
    for task_class, tasks, node_bits, *_ in loads:
        transfers += tasks * task_class.graph_mean(lambda graph: graph.most_transfers, 1.0)
        bits += tasks * task_class.graph_mean(_all_bits, float(node_bits.sum()) / (tasks or 1))
    return bits / (transfers or 1)


def _all_bits(graph: Graph) -> float:
    return graph.input_bits + sum(edge.bits for edge in graph.edges) + graph.result_bits


def _rate(problem: Problem, received_w: float) -> float:
    law = problem.bandwidth, problem.snr_gap, problem.max_spectral_efficiency
    return float(rate_of(received_w / problem.noise, *law))


def _headrooms(world: World) -> tuple[float, float | None]:
    """The headroom of the mean loads, and of those at the busiest time of day, if there is one."""
    headroom, workload = world_headroom(world), world.workload
    daily = [part for part in workload.generated if part.task_class.keys.daily_profile]
    if not daily:
        return headroom, None
    times = np.concatenate([part.profile.middles for part in daily])
    mean = workload.node_work / world.duration
    loads = np.tile(mean, (len(times), 1))
    for part in daily:
        # A run that is not of whole days has a mean load other than the day's.
        usual = part.profile.integral(0, world.duration) / world.duration or 1.0
        work = workload.work_of(part.load) / world.duration
        loads += np.outer(part.profile.at(times) / usual - 1, work)
    peak = np.maximum(loads[loads.sum(axis=1).argmax()], 0.0)
    factor = float(peak.sum() / mean.sum())
    is_scaled = np.allclose(peak, factor * mean, atol=0)
    return headroom, headroom / factor if is_scaled else world_headroom(world, peak)


def _class_loads(world: World) -> Iterator[ClassLoad]:
    """A line for each class that brings tasks, unless the scenario has no classes."""
    workload, capacity = world.workload, world.top_rates * world.duration
    for task_class in workload.classes if len(workload.classes) > 1 else ():
        loads = [load for load in workload.loads if load.task_class is task_class]
        if loads:
            work = np.sum([workload.work_of(load) for load in loads], axis=0)
            yield ClassLoad(
                task_class.name,
                sum(load.tasks for load in loads),
                float(work.sum() / (workload.node_work.sum() or 1)),
                float((work / capacity).max()),
            )
