"""The one estimate of when work would finish and what it would cost.

`view.estimate` and the built-in rules for `control.max_backlog` and deadlines all come from here.
"""

import math
from typing import Any

from d2dsim.control.routing import LinkOutlook
from d2dsim.control.state.constants import Constants, CpuConstants
from d2dsim.control.state.cpus import ahead_of, speed_with, time_lost_to_sharing, wait_s, watts_at
from d2dsim.control.state.hops import Demand
from d2dsim.control.state.paths import airtime_s, best_paths, joined_paths
from d2dsim.control.state.report import NodeReport, Report

__all__ = ["finish_in_parts", "finishes", "link_outlook", "own_wait_s"]


def finishes(
    constants: Constants,
    report: Report,
    origin: int,
    helpers: list[int],
    demand: Demand,
    already_queued: float = 0.0,
    items: dict[int, tuple[float, ...]] | None = None,
    held_up_s: float = 0.0,
) -> dict[int, float]:
    """The delay at the origin and at each of the `helpers` in reach.

    `items` gets the figures of `Itemized` for the same rows. `already_queued` is the job's own work
    if it waits at its origin's CPU. `held_up_s` is added to the time that it needs to get anywhere.
    """
    now, nodes, cpus, work = report.time, report.nodes, constants.cpus, demand.work
    rows = helpers if origin in helpers else [origin, *helpers]
    search = best_paths if demand.bits and not demand.edges else joined_paths
    is_plain, speed, delays = constants.has_plain_cpus and not already_queued, 1.0, {}
    for row, path in search(constants, report, origin, rows, demand).items():
        cpu, state, there_s = cpus[row], nodes[row], path.there_s + held_up_s
        if is_plain:  # it comes after all the jobs, as `wait_s` would find
            left = state.running_work - state.work_rate * (now - state.since) + state.queued_work
            wait = (left + (state.own_work + state.expected_work)) / cpu.rate
            if cpu.cores > 1.0:
                wait = 0.0 if state.tasks < cpu.cores else wait / cpu.cores
            delay_s = (there_s if there_s > wait else wait) + work / cpu.rate + path.back_s
        else:
            own_work = already_queued if row == origin else 0.0
            speed = speed_with(cpu, state, 1)
            wait = _time_lost(constants, cpu, state, now, demand, there_s, own_work, speed)
            begins_s = there_s + wait if constants.shares_cpus else max(there_s, wait)
            delay_s = begins_s + work / cpu.rate / speed + path.back_s
        delays[row] = delay_s if delay_s > path.home_s else path.home_s
        if items is not None:
            computing_s = work / cpu.rate / speed
            joules = computing_s * (cpu.power if is_plain else watts_at(cpu, speed))
            items[row] = (
                delays[row],
                path.energy_j + joules,
                path.radio_wait_s,
                path.radio_s,
                wait if wait > 0.0 else 0.0,
                computing_s,
                joules,
                speed,
            )
    return delays


def _time_lost(
    constants: Constants,
    cpu: CpuConstants,
    state: NodeReport,
    now: float,
    demand: Demand,
    there_s: float,
    own_work: float,
    speed: float,
) -> float:
    """What other jobs cost a job at a CPU. `own_work` is what it has in that queue itself."""
    if constants.shares_cpus:
        return time_lost_to_sharing(cpu, state, now, demand.work, there_s * speed, own_work) / speed
    state = ahead_of(constants, state, now, demand.rank_by(demand.work))
    others, more_work = state.own + state.expected, state.own_work + state.expected_work
    if own_work:
        others, more_work = others - 1, more_work - min(own_work, state.own_work)
    return wait_s(cpu, state, now, others, more_work, speed)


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
    items: dict[int, tuple[float, ...]] = {}
    is_contended = [row for row, _ in shares].count(origin) < len(shares) - 1
    for row, share in shares:
        part, helpers = demand.share(share), [] if row == origin else [row]
        on_air_s = airtime_s(constants, report, origin, row, part) if is_contended else 0.0
        held_up_s = sent_s if on_air_s else 0.0
        finishes(constants, report, origin, helpers, part, 0.0, items, held_up_s)
        seconds, joules = items[row][:2]
        delay_s, energy_j, sent_s = max(delay_s, seconds), energy_j + joules, sent_s + on_air_s
    return delay_s, energy_j


def own_wait_s(
    constants: Constants, report: Report, row: int, work_ahead: float | None, rank: float = math.inf
) -> float:
    """How long a job of this `rank` would wait at its own CPU.

    `work_ahead` is the part of the node's waiting work that counts. None is all that goes first.
    """
    cpu, whole = constants.cpus[row], report.nodes[row]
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
    own, helper, whole = constants.cpus[tx], constants.cpus[link.rx], nodes[link.rx]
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
        own_rate=own.rate * speed_with(own, nodes[tx], 1),
        helper_rate=helper.rate * speed,
        own_cores=own.cores,
        helper_cores=helper.cores,
    )
