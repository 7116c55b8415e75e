"""Fill Numba's cache before the tests' workers start, so that they do not each compile it all."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from d2dsim import Scenario, make_channel
from d2dsim.optimize.solving import OPTIMIZERS
from d2dsim.optimize.solving import warm_up as warm_up_optimizer
from d2dsim.running.warming import warm_up
from d2dsim.scenario.toml_files import shipped_scenarios
from d2dsim.world.wireless.beams import Beams


def optimisers():
    for name in OPTIMIZERS:
        warm_up_optimizer(name, refresh=True, streams=True)


def channels():
    for name in shipped_scenarios():
        if (scenario := Scenario.load(name)).radio.link_rate is not None:
            continue
        channel = make_channel(scenario)
        nodes, beam = np.arange(2), np.ones((1, channel.antennas), complex)
        channel.estimate(0.0, channel.pairs_among(nodes))
        channel.through(Beams.between(nodes[:1], nodes[1:], beam, beam), 0, 2)


if __name__ == "__main__":
    # These two share few kernels, so they can be compiled side by side.
    with ProcessPoolExecutor(2) as pool:
        for job in [pool.submit(optimisers), pool.submit(channels)]:
            job.result()
    for name in shipped_scenarios():
        warm_up(Scenario.load(name))
    warm_up(Scenario.load("quickstart", {"radio.rate": "coded"}))
