"""One instant of the world, as the optimisers take it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.optimize import Problem
from d2dsim.optimize.problem import INSTANT_FIELDS, SameNetwork
from d2dsim.world.arrays import Complexes, Indices
from d2dsim.world.world import World

__all__ = ["Instants", "problem_of", "typical_cell", "typical_problem"]


class Instants:
    """Builds the `Problem` of some `nodes` at any instant, from their hardware and the radio.

    With `margin`, the noise is raised by `radio.link_margin`, as it is for planning.
    """

    def __init__(self, world: World, nodes: Indices, *, margin: bool = False) -> None:
        radio, hardware, network = world.scenario.radio, world.hardware, world.scenario.network
        self.noise = radio.noise_power * 10 ** (margin * radio.link_margin / 10)
        self._network: SameNetwork | None = None
        self._fields: dict[str, Any] = {
            "cpu_rate": hardware.cpu_rate[nodes],
            "cpu_power": hardware.cpu_power[nodes],
            "subchannels": radio.subchannels,
            "power_budget": radio.power_budget,
            "bandwidth": radio.bandwidth,
            "noise": self.noise,
            "circuit_power": radio.circuit_power,
            "max_spectral_efficiency": radio.top_efficiency,
            "snr_gap": radio.gap_ratio,
        }
        if hardware.power_cap is not None:
            self._fields["power_cap"] = hardware.power_cap[nodes]
        if isinstance(hardware.streams, np.ndarray):
            self._fields["streams"] = hardware.streams[nodes]
        if isinstance(network.antennas, tuple):
            self._fields["node_antennas"] = hardware.antennas[nodes]

    def problem(self, bits: ArrayLike, channel: Complexes, **rest: Any) -> Problem:
        """The problem with these bits and this channel. `rest` sets any other field of it."""
        if not rest.keys() <= INSTANT_FIELDS:
            return Problem(bits=bits, channel=channel, **self._fields | rest)
        if self._network is None:
            self._network = SameNetwork(Problem(bits=bits, channel=channel, **self._fields))
        return self._network.at(channel, bits=bits, **rest)

    def __getstate__(self) -> dict[str, Any]:
        # Arrays that come out of a checkpoint can be written to, which a problem's may not.
        return vars(self) | {"_network": None}


def problem_of(world: World, bits: ArrayLike, channel: Complexes, **rest: Any) -> Problem:
    """The problem of all the world's nodes, with no margin."""
    return Instants(world, np.arange(world.scenario.network.nodes)).problem(bits, channel, **rest)


def typical_cell(world: World) -> Indices:
    """All the nodes, or else those of the median node's cell at time 0."""
    if world.squares is None:
        return np.arange(world.scenario.network.nodes)
    _, cell, sizes = np.unique(world.squares.at(0.0), return_inverse=True, return_counts=True)
    return np.flatnonzero(cell == cell[np.argsort(sizes[cell], kind="stable")[len(cell) // 2]])


def typical_problem(world: World, *, margin: bool) -> Problem:
    """The problem of the `typical_cell` at time 0, with no bits."""
    nodes = typical_cell(world)
    channel = world.channel.truth(0.0, world.channel.pairs_among(nodes))
    return Instants(world, nodes, margin=margin).problem(0.0, channel)
