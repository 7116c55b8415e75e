"""The one estimate of when work would finish and what it would cost.

`view.estimate` and the built-in rules for `control.max_backlog` and deadlines all come from here.
"""

import math
from typing import Any

from d2dsim.control.routing import LinkOutlook
from d2dsim.control.state.constants import Constants
from d2dsim.control.state.cpus import ahead_of, speed_with, time_lost_to_sharing, wait_s, watts_at
from d2dsim.control.state.hops import Demand
from d2dsim.control.state.paths import airtime_s, paths_of
from d2dsim.control.state.report import Report

__all__ = ["finish_in_parts", "finishes", "link_outlook", "own_wait_s"]


def finishes(
    constants: Constants,
    report: Report,
    origin: int,
    helpers: list[int],
    demand: Demand,
    *,
    already_queued: float = 0.0,
    held_up_s: float = 0.0,
) -> dict[int, tuple[float, ...]]:
    """For the origin and each of the `helpers` in reach, the figures of `Itemized` in their order.

    `already_queued` is the job's own work if it waits at its origin's CPU. `held_up_s` is added to
    the time that it needs to get anywhere.
    """
    now, nodes, cpus, work = report.time, report.nodes, constants.cpus, demand.work
    found: dict[int, tuple[float, ...]] = {}
    paths = paths_of(constants, report, origin, helpers, demand)
    for row in helpers if origin in helpers else (origin, *helpers):
        if (path := paths.get(row)) is None:
            continue
        there_s, back_s, carrying_j, radio_wait_s, radio_s, home_s, _ = path
        cpu, state, own_work = cpus[row], nodes[row].cpu, already_queued if row == origin else 0.0
        computing_s, watts, speed = work / cpu.rate, cpu.power, 1.0
        if cpu.governor is not None:
            speed = speed_with(cpu, state, 1)
            computing_s, watts = computing_s / speed, watts_at(cpu, speed)
        there_s += held_up_s
        if constants.shares_cpus:
            wait = time_lost_to_sharing(cpu, state, now, work, there_s * speed, own_work) / speed
            delay_s = there_s + wait + computing_s + back_s
        else:
            if state.jobs is not None:
                state = ahead_of(constants, state, now, demand.rank_by(work))
            others, more_work = state.own + state.expected, state.own_work + state.expected_work
            if own_work:
                others, more_work = others - 1, more_work - min(own_work, state.own_work)
            wait = wait_s(cpu, state, now, others, more_work, speed)
            delay_s = (there_s if there_s > wait else wait) + computing_s + back_s
        joules = computing_s * watts
        found[row] = (
            home_s if home_s > delay_s else delay_s,
            carrying_j + joules,
            radio_wait_s,
            radio_s,
            wait,
            computing_s,
            joules,
            speed,
        )
    return found


def finish_in_parts(
    constants: Constants,
    report: Report,
    origin: int,
    shares: list[tuple[int, float]],
    demand: Demand,
) -> tuple[float, float]:
    """The seconds and the joules of a task with these (row, share), which can all be reached.

    The origin's radio sends one part at a time, so each waits for those before it.
    """
    delay_s = energy_j = sent_s = 0.0
    is_contended = [row for row, _ in shares].count(origin) < len(shares) - 1
    for row, share in shares:
        part, helpers = demand.share(share), [] if row == origin else [row]
        on_air_s = airtime_s(constants, report, origin, row, part) if is_contended else 0.0
        held_up_s = sent_s if on_air_s else 0.0
        found = finishes(constants, report, origin, helpers, part, held_up_s=held_up_s)
        seconds, joules = found[row][:2]
        delay_s, energy_j, sent_s = max(delay_s, seconds), energy_j + joules, sent_s + on_air_s
    return delay_s, energy_j


def own_wait_s(
    constants: Constants, report: Report, row: int, work_ahead: float | None, rank: float = math.inf
) -> float:
    """How long a job of this `rank` would wait at its own CPU.

    `work_ahead` is the part of the node's waiting work that counts. None is all that goes first.
    """
    cpu, whole = constants.cpus[row], report.nodes[row].cpu
    state = ahead_of(constants, whole, report.time, rank)
    work_ahead = state.own_work if work_ahead is None else work_ahead
    others = math.inf if work_ahead > 0 else 0
    return wait_s(cpu, state, report.time, others, work_ahead, speed_with(cpu, whole, 1))


def link_outlook(
    constants: Constants, report: Report, tx: int, job: Any, work_ahead: float | None = None
) -> LinkOutlook:
    """What `job` would meet on the planned link of `tx`, and at its own CPU.

    If the node's waiting jobs are all being placed anew, none of them counts but for the
    `work_ahead` at the CPU. A `job` of None stands for one that comes after all others.
    """
    now, nodes, links, order = report.time, report.nodes, report.air.links, constants.order
    by_work = by_bits = math.inf
    if job is not None and order.by_work is not None and order.by_bits is not None:
        by_work, by_bits = order.by_work(job), order.by_bits(job)
    link, is_new = links[tx], work_ahead is None
    own, helper, whole = constants.cpus[tx], constants.cpus[link.rx], nodes[link.rx].cpu
    state, speed = ahead_of(constants, whole, now, by_work), speed_with(helper, whole, 1)
    senders = [row for row in links if links[row].rx == link.rx and (is_new or row != tx)]
    promised = sum([nodes[row].waiting.for_link.ahead_of(by_bits).work for row in senders])
    others = math.inf if promised > 0 else state.own + state.expected
    at_helper = promised + state.own_work + state.expected_work
    queued_bits = is_new * nodes[tx].waiting.for_link.ahead_of(by_bits).bits + link.bits_left
    return LinkOutlook(
        link_wait_s=max(report.air.silent_until - now, 0.0) + link.seconds_for(queued_bits),
        helper_wait_s=wait_s(helper, state, now, others, at_helper, speed),
        own_wait_s=own_wait_s(constants, report, tx, work_ahead, by_work),
        seconds_a_bit=link.seconds_for(1.0),
        own_rate=own.rate * speed_with(own, nodes[tx].cpu, 1),
        helper_rate=helper.rate * speed,
        own_cores=own.cores,
        helper_cores=helper.cores,
    )
