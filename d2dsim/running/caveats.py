"""The findings of a finished run that need its model or its world, and not only its results."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from d2dsim.common.findings import Finding
from d2dsim.common.registry import POLICIES, entry_of
from d2dsim.engine import Model
from d2dsim.errors import (
    ChannelEndedWarning,
    NothingOffloadedWarning,
    SlowLinksWarning,
    UnrealisticRateWarning,
    UnusedKeyWarning,
)
from d2dsim.optimize import cheapest_radio_energy
from d2dsim.records import Run
from d2dsim.records.caveats import ENOUGH_TASKS, findings_in
from d2dsim.scenario import Scenario
from d2dsim.world.instant import typical_problem
from d2dsim.world.world import World

__all__ = ["findings_of", "unreal_rates"]

# Some slowdown is usual: the direct links of `vehicles` take 1.5 times as long as planned.
_MOST_SLOWDOWN = 4
# Bit/s/Hz of 256-QAM at code rate 948/1024.
_REAL_EFFICIENCY = 7.4


def findings_of(model: Model, run: Run) -> Iterator[Finding]:
    """Each reason why `run`, which `model` has just finished, could mislead."""
    scenario, efficiency = model.world.scenario, run.manifest["median_planned_efficiency"]
    yield from findings_in(run.manifest, run.summary)
    yield from _ended_channel(model)
    yield from unreal_rates(scenario, "the median link was planned at", efficiency)
    yield from _slow_direct_links(model)
    yield from _unused_keys(model, run.summary)
    yield from _nothing_offloaded(model.world, run)


def _ended_channel(model: Model) -> Iterator[Finding]:
    length = model.world.channel_length
    used_until = max(cell.links.used_until for cell in model.cells)
    if used_until > length * (1 + 1e-12):
        yield Finding(
            ChannelEndedWarning,
            {"ends_s": length, "used_until_s": used_until},
            f"channel.file ends at {length:g} s, but draining used the radio until "
            f"{used_until:g} s on its last sample; give a longer file, or set channel.loop = true",
        )


def _unused_keys(model: Model, summary: Mapping[str, Any]) -> Iterator[Finding]:
    scenario = model.world.scenario
    if summary["tasks_offloaded"] and not entry_of(scenario.control.optimizer).offloads:
        yield Finding(
            UnusedKeyWarning,
            {"key": "control.optimizer"},
            f'control.optimizer is "{scenario.control.optimizer}", but tasks were offloaded, since '
            "control.policy decides in its place; to compute locally, remove control.policy",
        )
    elif _own_policy_ignored_the_optimizer(model):
        yield Finding(
            UnusedKeyWarning,
            {"key": "control.optimizer"},
            "control.optimizer had no effect, since control.policy never called view.solve()",
        )
    # Only now is it known that no trace and no submitted task brought a deadline.
    had_no_deadline = summary["tasks_arrived"] and summary["miss_rate"] is None
    if scenario.workload.late == "drop" and had_no_deadline:
        yield Finding(
            UnusedKeyWarning,
            {"key": "workload.late"},
            'workload.late = "drop" had no effect, since no task had a deadline; '
            "set workload.deadline",
        )


def _nothing_offloaded(world: World, run: Run) -> Iterator[Finding]:
    scenario, summary = world.scenario, run.summary
    plans = summary["epochs"] and scenario.control.policy is None and scenario.network.nodes > 1
    if plans and not summary["tasks_offloaded"] and summary["tasks_arrived"] >= ENOUGH_TASKS:
        yield Finding(
            NothingOffloadedWarning,
            {"links_planned": run.manifest["links_planned"], "aborted": summary["tasks_aborted"]},
            f"nothing was offloaded: {_why_nothing_was_offloaded(world, run)}",
        )


def _slow_direct_links(model: Model) -> Iterator[Finding]:
    """Whether direct links took far longer than planned.

    Such a link keeps its first beams and is never aborted, so an outage can hold it for long.
    """
    recorder, radio = model.recorder, model.world.scenario.radio
    expected_s = recorder.direct_planned_s / radio.rate_share
    if recorder.direct_s > _MOST_SLOWDOWN * expected_s:
        causes = ["beams that go stale or are aimed on a poor estimate"]
        causes += ["a fixed rate, which carries nothing in an outage"] * (radio.rate == "fixed")
        causes += ["a radio.mcs that is too high"] * (
            radio.rate == "coded" and radio.mcs is not None
        )
        yield Finding(
            SlowLinksWarning,
            {"on_air_s": recorder.direct_s, "planned_s": expected_s},
            f"direct links were on the air for {recorder.direct_s:.3g} s, where their planned "
            f"rates would have taken {expected_s:.3g} s, so estimates were far too hopeful. The "
            f"cause may be interference, or {', or '.join(causes)}; raise radio.link_margin",
        )


def _own_policy_ignored_the_optimizer(model: Model) -> bool:
    """Whether a user's policy never called the chosen optimiser, which only a run can show."""
    control = model.world.scenario.control
    is_own = control.policy is not None and control.policy not in tuple(POLICIES)
    chosen = control.optimizer != type(control).model_fields["optimizer"].default
    return is_own and chosen and not any(c.planner.has_solved for c in model.cells)


def unreal_rates(scenario: Scenario, opening: str, efficiency: float | None) -> Iterator[Finding]:
    """A finding, if `efficiency` bit/s/Hz is beyond real radios and the scenario sets no cap."""
    if scenario.radio.top_efficiency is None and (efficiency or 0) > _REAL_EFFICIENCY:
        yield Finding(
            UnrealisticRateWarning,
            {"efficiency": efficiency},
            f"{opening} {efficiency:.3g} bit/s/Hz, but 256-QAM ends near {_REAL_EFFICIENCY}; for "
            "a real radio, set radio.max_spectral_efficiency, radio.snr_gap and radio.link_margin",
        )


def _why_nothing_was_offloaded(world: World, run: Run) -> str:
    summary, cost = run.summary, world.hardware.joules_per_bit
    if not world.hardware.helper.any():
        return "no node is a helper (network.helper)"
    if cost.min() == cost.max():
        return "no node computes more cheaply than another; a policy can still balance load"
    if summary["tasks_aborted"]:
        causes = "; or ".join(_causes_of_aborts(world, run))
        return f"{summary['tasks_aborted']} transfers were aborted, since {causes}"
    if not run.manifest.get("links_planned"):
        return _why_no_link_was_planned(world, run)
    if summary["tasks_lost"] or summary["tasks_unfinished"]:
        return "links were planned, but tasks were lost or left unfinished"
    return (
        "links were planned, but no task took one; see control.between_epochs, "
        "control.max_backlog and the deadlines"
    )


def _causes_of_aborts(world: World, run: Run) -> Iterator[str]:
    scenario = world.scenario
    if world.timing.step < math.inf:
        yield "beams went stale (shorten control.interval)"
    if scenario.channel.estimation_error:
        yield "beams missed the true channel (see channel.estimation_error)"
    if run.summary["nodes_dead"] or scenario.network.absences or scenario.network.mean_uptime:
        yield "a node left or ran out of battery"
    yield "the links never paid (see control.optimizer and radio.power_budget)"


def _why_no_link_was_planned(world: World, run: Run) -> str:
    scenario, problem = world.scenario, typical_problem(world, margin=True)
    control, radio, cost = scenario.control, scenario.radio, problem.joules_per_bit
    if problem.nodes == 1:
        return "most cells have a single node; raise control.cell_size"
    if world.hardware.governors:
        return "at the speeds that scaled CPUs run, no link saved more than its radio cost"
    hardware, cheaper = world.hardware, cost[:, None] > cost
    if world.squares is None:
        radios = hardware.antennas > 0
        cheaper &= np.outer(radios & (world.workload.node_bits > 0), radios & hardware.helper)
        if not cheaper.any():
            return (
                "no helper with a radio computes more cheaply than a node with tasks; optimisers "
                'plan only radio links, so wires need a policy such as "least-cost"'
            )
    tx, rx = cheaper.nonzero()
    if not (cheapest_radio_energy(problem, tx, rx)[0] < cost[tx] - cost[rx]).any():
        optional = ("circuit_power", "max_spectral_efficiency", "snr_gap", "link_margin")
        keys = ", ".join(f"radio.{key}" for key in optional if getattr(radio, key))
        return (
            "at time 0, every pair's radio cost more than the computing that it would save, at "
            f"any power; see {keys}{', ' * bool(keys)}radio.bandwidth, the noise and the path loss"
        )
    reason = "the optimiser planned no link, though some pair could save energy"
    if radio.listen_power or world.workload.result_ratio.any():
        reason = (
            "no link saved more than it would cost with its listening and its results; see "
            "radio.listen_power and workload.result_ratio"
        )
    elif control.entry.objective == "delay":
        reason = (
            f"{control.optimizer} spends all that it may of radio.power_budget "
            f"({radio.power_budget:g} W), and found no link that paid, though some could; "
            "lower the budget or radio.power_cap, or use matching-wmmse"
        )
    if control.between_epochs == "link" or world.workload.is_batch:
        return reason
    unseen = (
        f'under control.between_epochs = "{control.between_epochs}" only tasks that are waiting '
        "at an epoch are sent"
    )
    if not run.manifest.get("last_epoch"):
        return f"{unseen}, and the only epoch was at time 0; shorten control.interval"
    if control.between_epochs == "local":
        return f"{unseen}, and there may have been none; or {reason}"
    return reason
