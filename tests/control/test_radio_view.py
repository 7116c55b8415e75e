"""What a policy needs to choose a power: the gain, the bandwidth and the cap."""

import numpy as np
import pytest

from d2dsim import Part, Policy, Scenario, Simulation, make_channel
from tests.builders import quickstart, quietly


@pytest.mark.parametrize("antennas", [1, 3])
def test_a_part_is_sent_at_the_rate_that_the_view_promises(antennas):
    seen = {}

    class Loudest(Policy):
        def route(self, task, view):
            helper, other = (task.origin + 1) % 3, (task.origin + 2) % 3
            gain, _ = view.gain(task.origin, helper), view.gain(task.origin, other)
            assert view.gain([task.origin], helper) == pytest.approx([gain])
            assert view.power_cap_w.tolist() == [0.5, 2, 3]
            power = view.power_cap_w[task.origin]
            seen[task.origin] = gain, view.bandwidth_hz * np.log2(1 + power * gain)
            return Part(helper, power=power)

    scenario = quickstart().replace(
        {
            "network": {"nodes": 3, "antennas": antennas},
            "radio": {"power_cap": [0.5, 2, 9], "power_budget": 3, "bandwidth": 2e6, "noise": 0.1},
            "channel": {"fading": "static", "doppler": None},
            "workload": {"arrivals": "batch", "rate": None},
            "control.policy": Loudest,
        }
    )
    links, channel = quietly(scenario).links, make_channel(scenario).at(0)
    assert len(links) == 3
    for link in links.itertuples():
        gain, rate = seen[link.tx]
        assert gain == pytest.approx(np.linalg.norm(channel[link.tx, link.rx], 2) ** 2 / 0.1)
        assert link.realized_rate_bps == pytest.approx(rate)


def test_a_plan_prices_the_transfers_that_each_nodes_own_tasks_need():
    """In a second, one node expects ten small tasks and the other two large ones."""
    keys = {"duration": 9, "network.nodes": 3, "control.interval": 1, "radio.setup_time": 0.001}
    keys["workload"] = {"rate": [10, 2, 0], "size": [1e3, 1e6, 1e6]}
    problem = Simulation(Scenario.from_dict(keys)).view().problem
    assert problem.link_time[:2, 2].tolist() == pytest.approx([0.010, 0.002])
