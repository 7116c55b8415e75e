"""The `Problem` that an optimiser gets at an epoch."""

import math
from operator import add
from typing import Any

import numpy as np

from d2dsim.control.state.constants import Constants
from d2dsim.control.state.cpus import backlog_s, speed_with, watts_at
from d2dsim.control.state.report import Report
from d2dsim.optimize import Problem
from d2dsim.optimize.bound import pair_gains
from d2dsim.world.arrays import Floats
from d2dsim.world.classes import NOMINAL_BITS

__all__ = ["epoch_problem", "expected_bits", "problem_with", "scaled_cpus"]


def epoch_problem(constants: Constants, report: Report) -> Problem:
    """The problem, with the links in flight pinned and the pairs that cannot work left out."""
    pinned = [(tx, link.rx) for tx, link in report.air.links.items() if link.busy]
    return problem_with(constants, report, pinned=pinned, allowed=_allowed(constants, report))


def problem_with(constants: Constants, report: Report, **constraints: Any) -> Problem:
    """The problem under the given constraints alone."""
    world, instants, links = constants.world, constants.instants, report.air.links
    control = world.scenario.control
    constraints.setdefault("delay_price", control.delay_price)
    waiting = [node.waiting.bits or NOMINAL_BITS * node.waiting.tasks for node in report.nodes]
    for tx, link in links.items():
        waiting[tx] += link.bits_left
    forecast: Floats | float = 0.0
    if control.between_epochs == "link":
        forecast = expected_bits(constants, report)
        bits = np.array(list(map(add, waiting, forecast.tolist())))
    else:
        bits = np.array(waiting)
    if constants.cycles_per_bit is not None:
        usual = world.workload.intensity[constants.numbers]
        work = np.array([node.waiting.work for node in report.nodes]) + forecast * usual
        for tx, link in links.items():
            work[tx] += link.work_left
        constraints["work_per_bit"] = np.divide(work, bits, out=usual.copy(), where=bits > 0)
    if world.hardware.governors:
        constraints |= scaled_cpus(constants, report)
    for row in report.absent:
        bits[row] = 0.0
    channel = world.channel.estimate(report.measured_at, constants.pairs)
    if (interference := report.air.interference) is not None:
        # A weaker channel stands for the interference that each receiver last measured.
        channel *= np.sqrt(instants.noise / (instants.noise + interference))[:, None, None]
    problem = instants.problem(bits, channel, previous=report.air.plan, **constraints)
    direct = constants.direct
    if constants.has_results or direct.setup_s or direct.listen_j or direct.least_snr:
        return problem.replace(**_link_costs(constants, report, problem))
    return problem


def scaled_cpus(constants: Constants, report: Report) -> dict[str, list[float]]:
    """Each CPU at the speed that it would run its node's waiting tasks, or else one more."""
    rates, powers = [], []
    for cpu, node in zip(constants.cpus, report.nodes, strict=True):
        speed = speed_with(cpu, node, max(node.waiting.tasks, 1))
        rates.append(cpu.rate * speed)
        powers.append(watts_at(cpu, speed))
    return {"cpu_rate": rates, "cpu_power": powers}


def expected_bits(constants: Constants, report: Report, *, mean: bool = False) -> Floats:
    """Each node's likely bits within the horizon, from its configured rate and from its past.

    Unless the plain `mean` is asked for, a node expects at least one task.
    """
    workload, now, horizon = constants.world.workload, report.time, constants.horizon
    bits = np.zeros(len(report.nodes))
    if now >= workload.closes_at:
        return bits
    if workload.generated:
        forecast = workload.mean_bits if mean else workload.expected_bits
        bits = forecast(now, horizon)[constants.numbers]
    all_tasks, all_bits = report.unforeseen
    if all_bits:
        counted_s, tasks = report.measured_at, np.array([n.unforeseen for n in report.nodes])
        share = horizon / counted_s if counted_s else 0.0
        bits += np.maximum(tasks * share, not mean) * all_bits / all_tasks
    return bits


def _link_costs(constants: Constants, report: Report, problem: Problem) -> dict[str, Floats]:
    """`link_energy` and `link_time`, for each link's set-ups, listening and results.

    The energy is infinite for a pair that is too weak for any block to be decoded.
    """
    world, nodes = constants.world, constants.numbers
    seconds, joules = np.zeros((2, problem.nodes, problem.nodes))
    direct, transfers = constants.direct, (problem.bits / _task_bits(constants, report))[:, None]
    seconds += transfers * direct.setup_s
    joules += transfers * (direct.setup_j + direct.listen_j)
    if constants.has_results or direct.least_snr:
        gains = pair_gains(problem)
        joules[gains * problem.max_power[:, None] < direct.least_snr] = math.inf
    if constants.has_results:
        result_bits = (problem.bits * world.workload.result_ratio[nodes])[:, None]
        home = nodes, nodes[:, None], gains.T
        back_s, back_j = direct.cost_of(*home, result_bits, (result_bits > 0) * transfers)
        seconds, joules = seconds + back_s, joules + back_j
    return {"link_energy": joules, "link_time": seconds}


def _task_bits(constants: Constants, report: Report) -> Floats | float:
    """The mean size of each node's tasks or, without a workload, of those submitted so far."""
    workload, (tasks, bits) = constants.world.workload, report.unforeseen
    if workload.tasks:
        return workload.task_bits[constants.numbers]
    return bits / tasks if bits else math.inf


def _allowed(constants: Constants, report: Report) -> np.ndarray | None:
    """(K, K): the pairs that may be linked. None stands for all."""
    nodes, limit = report.nodes, constants.world.scenario.control.max_backlog or math.inf
    near = None
    if not constants.all_in_range:
        places = constants.places(report.measured_at)
        near = np.abs(places[:, None] - places) <= constants.direct.range
    silent = report.absent | constants.without_radio
    if limit == math.inf and not silent and len(constants.helpers) == len(nodes):
        return near
    senders, has_room = [row not in silent for row in range(len(nodes))], np.zeros(len(nodes), bool)
    for row in constants.helpers:
        # A helper would also compute what it now holds, or has queued for a link of its own.
        state, more_work = nodes[row], nodes[row].waiting.work + nodes[row].expected_work
        has_room[row] = backlog_s(constants.cpus[row], state, report.time, more_work) <= limit
    allowed = np.outer(senders, has_room & senders)
    return allowed if near is None else allowed & near
