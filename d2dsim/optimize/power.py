"""The cheapest way to send a bit over a link that nothing disturbs."""

import numpy as np

from d2dsim.optimize.arguments import Array


def cheapest_power(gain: Array, overhead: float, limit: Array) -> Array:
    """The power in (0, limit] that minimises (p + overhead)/ln(1 + p gain), for overhead > 0.

    At the minimum the rate u = ln(1 + p gain) solves (u - 1) eᵘ + 1 = overhead × gain.
    """
    gain = np.maximum(gain, 1e-150)
    product = np.maximum(overhead * gain, 1e-300)
    # Newton's method falls monotonically from this overestimate, as the left side is convex.
    nats = np.minimum(np.sqrt(2 * product), 1 + np.log1p(product) - np.log1p(np.log1p(product)) / 2)
    for _ in range(50):
        step = (nats + np.expm1(-nats) - product * np.exp(-nats)) / nats
        nats = nats - np.where(nats > 1e-7, step, 0.0)  # below that the estimate is the answer
        if np.all(step <= 1e-7 * nats + 1e-15):
            break
    return np.minimum(np.expm1(nats) / gain, limit)
