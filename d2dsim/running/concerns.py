"""What may mislead in a scenario, as far as can be told without running it."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from d2dsim.common.registry import PLANNING_POLICIES
from d2dsim.control.savings import prices_of_time
from d2dsim.running.caveats import unreal_rates
from d2dsim.running.checkup import Checkup
from d2dsim.scenario.distributions import Distribution, most_of, values_in
from d2dsim.world import interference_range
from d2dsim.world.classes import ExpectedLoad
from d2dsim.world.world import World

__all__ = ["concerns"]

_MOST_HARVEST_STEPS = 100_000
_FEW_TASKS = 30


def concerns(world: World, measured: Checkup, *, plans: bool) -> Iterator[str]:
    """A sentence for each concern. `plans` says whether the run would hold epochs."""
    yield from _workload_concerns(world, measured.headroom, measured.peak_headroom)
    yield from _class_concerns(world)
    yield from _control_concerns(world, plans)
    if plans:
        yield from _planning_concerns(world, measured.transfer_time)
    yield from _device_concerns(world)
    yield from _range_concerns(world)
    opening = "a typical link, undisturbed, would be planned at"
    yield from map(str, unreal_rates(world.scenario, opening, measured.efficiency))


def _workload_concerns(
    world: World, headroom: float | None, peak_headroom: float | None
) -> Iterator[str]:
    if world.workload.is_batch:
        if world.scenario.log.warmup not in (0, "auto"):
            yield "a batch arrives at time 0, so log.warmup leaves every task out of the summary"
        return
    overloaded = np.flatnonzero(world.loads >= 1)
    if world.scenario.workload.late == "drop":
        if (headroom is not None and headroom < 1) or world.network_load() >= 1:
            yield (
                "no controller can serve the whole load, so tasks will be dropped; delays leave "
                "those out, so compare cost_j or dropped_share"
            )
    elif (load := world.network_load()) >= 1:
        yield (
            f"the whole network is overloaded (load {load:.3g}): queues grow whatever the "
            "plan, so delays depend on the duration and work may be left unfinished"
        )
    elif headroom is not None and headroom < 1:
        yield (
            f"the headroom is {headroom:.3g}: no controller can move enough work off the "
            "overloaded nodes, so queues grow and delays depend on the duration"
        )
    elif len(overloaded):
        yield (
            f"{len(overloaded)} of the nodes (such as node {overloaded[0]}) are overloaded: "
            "unless they offload, their queues grow and delays depend on the duration"
        )
    if headroom is not None and peak_headroom is not None and peak_headroom < 1 <= headroom:
        yield (
            f"the headroom at the peak of the daily_profile is {peak_headroom:.3g}: queues "
            "grow whatever the plan for as long as the peak lasts"
        )
    if world.workload.tasks < _FEW_TASKS:
        yield f"only about {world.workload.tasks:.0f} tasks arrive, so one run says little"


def _class_concerns(world: World) -> Iterator[str]:
    scenario, loads = world.scenario, [load for load in world.workload.loads if load.tasks]
    priorities = {value for load in loads for value in values_in(load.task_class.keys.priority)}
    if scenario.network.queue_order == "priority":
        yield from _starving(world, loads)
    elif len(priorities) > 1 or any(isinstance(value, Distribution) for value in priorities):
        yield (
            f'tasks differ in priority, but network.queue_order is "{scenario.network.queue_order}"'
            ', so no queue minds that; set it to "priority"'
        )
    fastest = float(world.hardware.cpu_rate.max()) * world.hardware.cycles_per_bit
    for task_class in (load.task_class for load in loads if load.task_class.graphs):
        least_s = min(graph.critical_cycles for graph in task_class.graphs.values()) / fastest
        allowed = values_in(task_class.keys.deadline or math.inf)
        if all(most_of(allowed[node % len(allowed)]) < least_s for node in task_class.nodes):
            yield (
                f'{task_class.table}: the critical path of the graph "{task_class.keys.graph}" '
                f"takes {least_s:.3g} s on the fastest CPU, so every deadline will be missed"
            )


def _starving(world: World, loads: list[ExpectedLoad]) -> Iterator[str]:
    """The classes that come after all that the CPUs can do, if the others are served first."""
    workload, ranks = world.workload, [load.task_class.keys.priority for load in loads]
    if workload.is_batch or not all(isinstance(rank, float) for rank in ranks):
        return
    ranked = [(cast(float, rank), load) for rank, load in zip(ranks, loads, strict=True)]
    for limit in sorted({rank for rank, _ in ranked}):
        work = np.sum([workload.work_of(load) for rank, load in ranked if rank <= limit], axis=0)
        if world.network_load(work) >= 1:
            names = [load.task_class.table for rank, load in ranked if rank >= limit]
            if len(names) < len(loads):
                yield (
                    f"{', '.join(names)} will starve: the tasks of priority {limit:g} and before "
                    f"are {world.network_load(work):.3g} times what all the CPUs can do"
                )
            return


def _range_concerns(world: World) -> Iterator[str]:
    scenario = world.scenario
    if world.squares is None or scenario.channel.range is not None:
        return
    squares, side = world.squares.at(0.0), scenario.control.cell_size or 0.0
    width = side * float(1 + max(np.ptp(squares.real), np.ptp(squares.imag)))
    width = min(width, max(scenario.layout.area or (width,)))
    reach = interference_range(scenario)
    if width > side and reach >= width:
        metres = "unlimited" if reach == math.inf else f"{reach:,.0f} m"
        yield (
            f"the default channel.range ({metres}) is wider than the area ({width:,.0f} m), so "
            "cells are slow: nearly every sender is followed at every receiver, and run time grows "
            "faster than the number of nodes. A shorter channel.range is quicker, but ignores more "
            "interference"
        )


def _device_concerns(world: World) -> Iterator[str]:
    scenario, hardware = world.scenario, world.hardware
    if scenario.network.nodes > 1 and not hardware.helper.any():
        yield "no node is a helper (network.helper), so nothing will be offloaded"
    cut_off = np.flatnonzero((hardware.antennas == 0) & ~world.wired & (world.loads > 0))
    if len(cut_off):
        yield f"node {cut_off[0]} has tasks, but neither a radio nor a wire to offload them by"
    if (node := _starved_node(world)) is not None:
        yield (
            f"node {node}'s battery and harvest do not even cover its network.idle_power over the "
            "duration, so it will run out and lose tasks, which the headroom does not count"
        )


def _starved_node(world: World) -> int | None:
    """A harvesting node that is sure to run out, unless the harvest is too long to add up."""
    harvest, hardware = world.harvest, world.hardware
    if harvest is None or harvest.changes > _MOST_HARVEST_STEPS:
        return None
    joules, since, index = hardware.battery - hardware.idle_power * world.duration, 0.0, 0
    while since < world.duration:
        watts, end = harvest.step(index)
        joules = joules + watts * (min(end, world.duration) - since)
        since, index = end, index + 1
    return next((node for node in harvest.nodes.tolist() if joules[node] < 0), None)


def _control_concerns(world: World, plans: bool) -> Iterator[str]:
    control, timing = world.scenario.control, world.timing
    if plans and world.wires and control.policy in (None, *PLANNING_POLICIES):
        yield (
            "this controller plans only radio links, so the wires will not be used; a policy that "
            'routes tasks, such as "least-cost", uses them'
        )
    if timing.fading != "jakes" or not control.entry.offloads:
        return
    radio = world.scenario.radio
    slot = radio.slot if radio.rate == "coded" else 0.0
    if timing.coherence < slot:
        yield "the channel changes within radio.slot, but a coded block meets one SINR a slot"
    if timing.step > max(timing.coherence / 5, slot):
        yield "channel.step is over a fifth of the coherence time, too coarse to follow the fading"


def _planning_concerns(world: World, transfer_time: float | None) -> Iterator[str]:
    scenario, timing = world.scenario, world.timing
    control = scenario.control
    if control.delay_price and control.entry.objective == "delay" and not world.hardware.governors:
        yield f"{control.optimizer} does not use control.delay_price; matching-wmmse does"
    repeats = min(control.interval, control.refresh_interval, control.min_interval or math.inf)
    if repeats < math.inf and control.epochs_are_free:
        yield (
            "epochs are free, so the shortest interval will always win; set control.epoch_energy, "
            "pilot_energy, feedback_energy or latency"
        )
    only_at_epochs = control.between_epochs != "link"
    on_arrival = only_at_epochs and control.backlog_trigger is not None
    if not on_arrival and min(control.interval, control.refresh_interval) > timing.coherence:
        yield "the interval is longer than the coherence time, so beams are mostly stale"
    if control.latency > timing.coherence / 2:
        yield "control.latency is over half the coherence time: plans are stale when they apply"
    if transfer_time is not None and transfer_time > timing.coherence:
        yield "a transfer outlasts the coherence time, so it depends on fresh beams on the way"
    if only_at_epochs and not on_arrival and control.interval > world.duration:
        yield "only tasks present at an epoch are offloaded, and the run has next to no epochs"
    if world.hardware.governors and not control.delay_price:
        unless = "" if control.policy is None else ", unless the policy sets their speeds"
        yield (
            "scaled CPUs ignore their queues without control.delay_price, and may fall behind"
            f"{unless}"
        )
    if (
        control.policy is None
        and not world.hardware.governors
        and len(set(world.hardware.joules_per_bit.tolist())) == 1
        and (prices_of_time(control) == {0.0} or len(set(world.hardware.cpu_rate.tolist())) == 1)
    ):
        yield "every node computes at the same energy a bit, so nothing will be offloaded"
