"""What the optimisers are measured against: `local`, and the paper's `random-wmmse`."""

import numpy as np

from d2dsim.errors import InputError
from d2dsim.optimize.kernels.pricing import measure_loudness
from d2dsim.optimize.methods.starts import RESTARTS, best_of_starts, random_signals
from d2dsim.optimize.plan import Plan
from d2dsim.optimize.ports import nth_ports
from d2dsim.optimize.pricing import bill
from d2dsim.optimize.problem import Problem
from d2dsim.optimize.signals import improve_signals


def local(problem: Problem, rng: np.random.Generator) -> Plan:
    """Never offload. Raises `InputError` if a pair is pinned."""
    if problem.pinned:
        raise InputError("the optimizer 'local' never offloads, so it cannot keep pinned pairs")
    return bill(problem, Plan.empty(problem.antennas))


def random_plan(problem: Problem, rng: np.random.Generator) -> Plan:
    """The pins and as many random candidate pairs as fit, on random subchannels and beams."""
    power, beamformer, combiner = random_signals(problem, rng)
    loudness = np.empty(problem.layers.shape[:3])
    measure_loudness(problem.layers, problem.node_antennas, loudness)
    alive = loudness > 0
    usable = problem.energy_candidates & alive.any(axis=0) & (power > 0)[:, None]
    pairs = list(problem.pinned)
    taken: set[int] = set()
    free = problem.free_streams.tolist()
    for t, r in rng.permutation(np.argwhere(usable)).tolist():
        if len(pairs) == problem.most_links:
            break
        if t not in taken and free[r]:
            pairs.append((t, r))
            free[t], free[r] = 0, free[r] - 1
            taken.update((t, r))
    tx, rx = np.array(pairs, np.int64).reshape(-1, 2).T
    subchannel = rng.integers(problem.subchannels, size=len(pairs))
    for n, (t, r) in enumerate(pairs):
        if not alive[subchannel[n] % len(alive), t, r] and alive[:, t, r].any():
            subchannel[n] = rng.choice(alive[:, t, r].nonzero()[0])
    ports = nth_ports(problem.ports, rx.tolist()) if problem.shares_helpers else rx
    return bill(problem, Plan(tx, rx, subchannel, power[tx], beamformer[tx], combiner[ports]))


def random_wmmse(problem: Problem, rng: np.random.Generator, restarts: int = RESTARTS) -> Plan:
    """Design signals for `random_plan`, and keep the best of the draws, even if local is better."""
    runs = [[improve_signals(problem, random_plan(problem, rng))] for _ in range(restarts)]
    return best_of_starts(problem, runs, fallback=None)
