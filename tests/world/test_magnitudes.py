import math

import pytest

from d2dsim import InputError, Scenario, simulate
from d2dsim.world.world import World
from tests.builders import quickstart

HARVEST = {"network.battery": 1, "network.harvest_power": {"uniform": [0, 1]}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"workload.arrivals": "slotted", "workload.slot": 1e-21},
            "workload.slot: .*cannot tell slots",
        ),
        (HARVEST | {"harvest.period": 1e-320}, "harvest.period: .* too small"),
        (HARVEST | {"harvest.period": 1e-21}, "estimated .* raise harvest.period"),
        ({"control.epoch_energy": 1e308}, "control.epoch_energy: .* too large"),
        ({"network.cpu_rate": {"uniform": [1e-320, 1]}}, "network.cpu_rate: .* too small"),
        ({"network.idle_power": [0] * 9 + [1e300]}, "network.idle_power: .* too large"),
        ({"wires": [{"between": [0, 1], "rate": 1e-200}]}, "wires: .* too small"),
        ({"layout.area": [9, 9], "layout.clusters": 1e21}, "layout.clusters.* at most"),
        ({"duration": 1e18, "workload.rate": 1e-17}, "duration: .* lost in rounding"),
    ],
)
def test_extreme_values_are_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(quickstart().replace(changes))


def test_the_shortest_slot_brings_the_right_number_of_tasks():
    slots = {"workload__arrivals": "slotted", "workload__slot": 1.1e-9}
    feed = World(quickstart(duration=1000, workload__rate=1, **slots)).workload.feed()
    count = sum(len(block.time) for block in iter(feed.next_block, None))
    assert count == pytest.approx(10_000, abs=4 * math.sqrt(10_000))


def test_the_number_of_groups_is_limited():
    groups = {f"g{index}": {"count": 1} for index in range(1001)}
    with pytest.raises(InputError, match="there are 1,001, and a scenario may have 1,000"):
        Scenario.from_dict({"duration": 1, "workload.rate": 1, "groups": groups})
