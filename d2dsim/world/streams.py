"""Separate random streams from one seed, so that no part of a run disturbs another."""

import zlib
from collections.abc import Callable

import numpy as np

from d2dsim.scenario import Scenario
from d2dsim.world.arrays import Floats, Indices

__all__ = ["draw_for_nodes", "network_seed", "node_key", "node_keys", "stream"]

_KEYS_A_GROUP = 2**20


def stream(seed: int, purpose: str, *indices: int) -> np.random.Generator:
    """The generator for one purpose and, with `indices`, for one node, block or instant."""
    key = (zlib.crc32(purpose.encode()), *indices)
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def network_seed(scenario: Scenario) -> int:
    """The seed of hardware and positions, which `network.seed` holds across replications."""
    return scenario.seed if scenario.network.seed is None else scenario.network.seed


def node_key(scenario: Scenario, node: int) -> int:
    """The number by which a node's own draws go. It stays when another group grows or shrinks."""
    for rank, group in enumerate(scenario.groups.values()):
        if node in group.nodes:
            return rank * _KEYS_A_GROUP + node - group.nodes.start
    return node


def node_keys(scenario: Scenario) -> Indices:
    """Every node's `node_key`."""
    counts = enumerate(_group_sizes(scenario))
    return np.concatenate([rank * _KEYS_A_GROUP + np.arange(count) for rank, count in counts])


def draw_for_nodes(
    scenario: Scenario, purpose: str, draw: Callable[[np.random.Generator, int], Floats]
) -> Floats:
    """A row for each node, from `draw(rng, rows)`. More nodes in any group change no other row."""
    seed, counts = network_seed(scenario), enumerate(_group_sizes(scenario))
    return np.concatenate(
        [draw(stream(seed, purpose, *([rank] if rank else [])), count) for rank, count in counts]
    )


def _group_sizes(scenario: Scenario) -> list[int]:
    return [len(group.nodes) for group in scenario.groups.values()] or [scenario.network.nodes]
