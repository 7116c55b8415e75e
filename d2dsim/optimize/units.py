"""A problem in the kernels' units, in which the noise and the power budget are both 1."""

import math

import numpy as np

from d2dsim.optimize.arguments import Array, read_only
from d2dsim.optimize.kernels.greedy import LinkCosts, fill_costs
from d2dsim.optimize.kernels.layout import (
    ScaledChannels,
    Signals,
    new_beams,
    new_scaled_channels,
    new_signals,
    scratch,
)
from d2dsim.optimize.kernels.singular import survey, top_modes
from d2dsim.optimize.plan import Plan, unpriced
from d2dsim.optimize.ports import nth_ports
from d2dsim.optimize.problem import Problem
from d2dsim.optimize.rates import most_nats_of


def amplitude_of(problem: Problem) -> float:
    """What channels are multiplied by, for the noise and the budget to be 1."""
    return math.sqrt(problem.power_budget / problem.noise)


def scale_channels(problem: Problem, senders: Array, receivers: Array) -> ScaledChannels:
    """The channels from each of `senders` to each of `receivers`, with the law of their rates."""
    law = problem.snr_gap, most_nats_of(problem.max_spectral_efficiency)
    return new_scaled_channels(
        problem.layers, amplitude_of(problem), senders, receivers, *law, problem.node_antennas
    )


def subchannels_for(problem: Problem, links: int) -> int:
    """How many subchannels so many links must choose among: all, unless they are alike."""
    return max(len(problem.layers), min(problem.subchannels, links))


def power_caps(problem: Problem) -> Array:
    """(K,) shares of the budget. A cap that the budget already implies is infinite."""
    if problem.power_cap is None:
        return np.full(problem.nodes, math.inf)
    shares = problem.power_cap / problem.power_budget
    return np.where(shares < 1, shares, math.inf)


def airtime_of(problem: Problem) -> Array:
    """(K,) joules to send each node's bits with the whole budget, at a rate of one nat."""
    return problem.bits * _airtime_a_bit(problem)


def _airtime_a_bit(problem: Problem) -> float:
    return problem.power_budget * math.log(2) / problem.bandwidth


def survey_pairs(
    problem: Problem, tx: Array, rx: Array, overhead: float, matched: Signals | None = None
) -> Array:
    """(layers, pairs): the least (p + overhead)/nats when undisturbed.

    The signals that reach it go to `matched`, which starts as zeros, with a row for each entry.
    """
    antennas, cost = problem.antennas, np.empty((len(problem.layers), len(tx)))
    survey(
        problem.layers,
        problem.node_antennas,
        math.sqrt(problem.power_budget / problem.noise / problem.snr_gap),
        tx.copy(),
        rx.copy(),
        problem.max_power / problem.power_budget,
        overhead,
        most_nats_of(problem.max_spectral_efficiency),
        cost,
        matched or new_signals(1, antennas),
        scratch(antennas, antennas),
    )
    return cost


def best_beams(
    matrices: Array, antennas: Array, amplitude: float, tx: Array, rx: Array
) -> tuple[Array, Array]:
    """The gains of (layers, pairs, N, N) `matrices` times `amplitude`, each on its best beams.

    Also returns the last pair's beamformers and combiners, as (2, layers, N).
    """
    layers, most = len(matrices), matrices.shape[-1]
    gain, beams = np.empty((layers, len(tx))), new_beams(layers, most)
    top_modes(matrices, antennas, amplitude, tx, rx, gain, beams, scratch(most, most))
    return gain, beams[..., :most]


def link_costs_of(problem: Problem) -> LinkCosts:
    """The savings and costs that allocation chooses from. Pins have their helpers' first ports."""
    ports, pins = problem.ports, problem.pins
    worth, airtime = np.empty((problem.nodes, len(ports))), np.empty(problem.nodes)
    computing = problem.work, problem.joules_per_bit, problem.energy_candidates
    fill_costs(problem.bits, *computing, ports, _airtime_a_bit(problem), worth, airtime)
    if problem.link_energy is not None:
        np.maximum(worth - problem.link_energy[:, ports], 0.0, out=worth)
    if problem.shares_helpers:
        pinned_ports = nth_ports(problem.ports, pins[:, 1].tolist())
        pins = read_only(np.column_stack((pins[:, 0], pinned_ports)))
        worth[:, pinned_ports] = 0.0
    return LinkCosts(
        worth,
        airtime,
        problem.circuit_power / problem.power_budget,
        pins,
        subchannels_for(problem, problem.most_links),
        problem.most_links,
        problem.snr_gap,
        most_nats_of(problem.max_spectral_efficiency),
        problem.ports,
    )


def signals_of(problem: Problem, power: Array, beamformer: Array, combiner: Array) -> Signals:
    """Watts and unit beams, as the kernels take them. Combiners may outnumber senders."""
    antennas, senders = problem.antennas, len(power)
    signals = new_signals(len(combiner), antennas)
    signals.power[:senders] = power / problem.power_budget
    signals.beamformer[:senders, :antennas] = beamformer
    signals.combiner[:, :antennas] = combiner
    return signals


def plan_of(problem: Problem, table: Array, signals: Signals) -> Plan:
    """The plan of a (3, L) table of links, whose signals are the first L rows. Price it next."""
    links, antennas = table.shape[1], problem.antennas
    return unpriced(
        read_only(table.copy()),
        read_only(signals.power[:links] * problem.power_budget),
        read_only(signals.beamformer[:links, :antennas].copy()),
        read_only(signals.combiner[:links, :antennas].copy()),
    )
