"""Compiling the kernels that a scenario needs, once, before workers are started."""

import math

import numpy as np

from d2dsim import optimize
from d2dsim.engine.links.block_kernels import resume, send_blocks
from d2dsim.engine.links.coding import Coding
from d2dsim.engine.links.interferers import list_paths
from d2dsim.engine.links.rate_kernels import capacities, integrate
from d2dsim.running.user_code import kind_of_control
from d2dsim.scenario import Scenario
from d2dsim.world import make_channel
from d2dsim.world.wireless.beams import Beams
from d2dsim.world.wireless.pairs.cache import FEW_NODES

__all__ = ["warm_up"]


def warm_up(scenario: Scenario) -> None:
    """Fill Numba's cache, so that no two workers compile the same kernel."""
    control = scenario.control
    if scenario.radio.link_rate is not None or not control.entry.offloads:
        return
    if kind_of_control(scenario).plans:
        _warm_up_planning(scenario)
    one = np.ones(1)
    rates = capacities(np.ones((1, 1, 1), complex), one, np.arange(2), 1.0, 1.0)
    integrate(rates, 0, 1.0, 0, 0.0, 0.0, one)
    if scenario.radio.rate == "coded":
        idle = np.empty((0, 1))
        resume(idle, 0.0, 1.0)
        send_blocks(rates, 0, 1.0, 0.0, False, idle, one[:0], *Coding(scenario.radio).rules)
    if control.cell_size is not None or scenario.channel.range is not None:
        none, nowhere = np.empty(0, np.int64), np.empty(0, complex)
        list_paths(none.reshape(0, 5), nowhere, 1.0, none, nowhere, none)
    _warm_up_channel(scenario)


def _warm_up_planning(scenario: Scenario) -> None:
    control = scenario.control
    optimizer = control.optimizer
    refreshes = control.refresh_interval < math.inf or control.rate_action == "refresh"
    policy, streams = control.policy is not None, scenario.network.streams != 1
    optimize.warm_up(optimizer, refresh=refreshes or scenario.log.bound or policy, streams=streams)
    if policy:  # it designs signals, and may match pairs
        optimize.warm_up("matching-wmmse")


def _warm_up_channel(scenario: Scenario) -> None:
    """Use a channel of the same kind, but small and without the user's files or code."""
    keys, network = scenario.channel, scenario.network
    moving = scenario.movement.model != "none"
    waves = keys.fading == "jakes" or keys.doppler is not None or moving
    like = {
        "workload.arrivals": "batch",
        "network.nodes": 2,
        "network.antennas": 1,
        "layout.area": [10, 10],
        "radio.noise": 1.0,
        "movement.speed": 1.0 if moving else None,
        "channel.doppler": 1.0 if waves and keys.fading not in ("block", "static") else None,
        "channel.path_loss": keys.path_loss,
        "channel.shadowing": keys.shadowing,
        "channel.rician_k": keys.rician_k,
        "channel.delay_spread": keys.delay_spread,
        "channel.antenna_correlation": keys.antenna_correlation,
        "channel.estimation_error": keys.estimation_error,
    }
    if keys.fading in ("block", "static"):
        like["channel.fading"] = "static"
    if network.nodes > FEW_NODES:
        like |= {"network.nodes": FEW_NODES + 1, "control.cell_size": 1.0}
        like["channel.path_loss"] = "indoor" if keys.path_loss == "none" else keys.path_loss
    elif len(set(network.antenna_counts)) > 1:
        like["network.antennas"] = [1, 2]
    channel = make_channel(Scenario.from_dict({k: v for k, v in like.items() if v is not None}))
    nodes, beam = np.arange(2), np.ones((1, channel.antennas), complex)
    beams = Beams.between(nodes[:1], nodes[1:], beam, beam)
    channel.estimate(0.0, channel.pairs_among(nodes))
    channel.through(beams, 0, 2)
    if keys.fading == "replay" or keys.model is not None:
        beams.project(channel.between(0.0, 0, 1))
