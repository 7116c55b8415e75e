import json
import math
import warnings

import numpy as np
import pytest

from d2dsim import InputError, Scenario
from d2dsim.errors import UnusedKeyWarning
from d2dsim.world.wireless.beams import Beams
from d2dsim.world.world import World
from tests.builders import AXES, quietly

FIXED = {"radio.link_rate": "14 Mbit/s", "control.optimizer": "local"}
CHARGED = {"network.battery": 1, "network.harvest_power": 1}


def three(changes):
    base = {"duration": 10, "network.nodes": 3, "workload.rate": 1, "workload.size": 1e5}
    return Scenario.from_dict(base).replace(changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"network.helper": 1}, "network.helper"),
        ({"network.helper": {"uniform": [False, True]}}, "network.helper"),
        ({"network.helper": [True]}, "network.helper lists 1"),
        ({"network.cores": 0}, "network.cores"),
        ({"network.cores": {"uniform": [1, 4]}}, "network.cores"),
        ({"network.cores": "unlimited", "workload.load": 0.5}, "unlimited"),
        ({"network.antennas": [1, 1, 0]}, "node 2 is a helper that nothing can reach"),
        (FIXED | {"network.antennas": [1, 0, 1]}, "node 1 is a helper that nothing can reach"),
        ({"network.harvest_power": 1}, "needs a battery"),
        ({"network.battery_capacity": 1}, "network.battery, the charge at time 0, is missing"),
        ({"network.battery": 0, "network.battery_capacity": 1}, "may start empty only"),
        (CHARGED | {"network.battery": 0}, "may start empty only"),
        ({"network.battery": [1, 3, 1], "network.battery_capacity": 2}, "3 J at node 1, above"),
        ({"network.battery": {"uniform": [1, 3]}, "network.battery_capacity": 2}, "above"),
        (CHARGED | {"network.restart_at": 0}, "network.restart_at"),
        (CHARGED | {"network.restart_at": 1.1}, "network.restart_at"),
        (CHARGED | {"harvest.period": 1, "harvest.file": "a.csv"}, "not both"),
        ({"workload.result_ratio": -1}, "workload.result_ratio"),
        ({"workload.result_ratio": 1, "workload.result_column": "r"}, "not both"),
        ({"workload.late": "skip"}, "workload.late"),
        ({"workload.arrivals": "slotted"}, "workload.slot is missing"),
        ({"radio.direct_power": 2, "radio.power_cap": [3, 3, 1]}, "2 W at node 2, above"),
        ({"radio.target_bler": 1}, "radio.target_bler"),
        ({"radio.mcs": 28}, "radio.mcs"),
        ({"radio.max_transmissions": 0}, "radio.max_transmissions"),
        ({"control.drop_penalty": -1}, "control.drop_penalty"),
        ({"radio.link_rate": 1}, '"greedy-wmmse" plans on a channel'),
        (FIXED | {"control.optimizer": lambda problem, rng: None}, "your own.*plans on a channel"),
        (FIXED | {"control.cell_size": 5}, "control.cell_size.*radio.link_rate"),
        (FIXED | {"radio.rate": "coded"}, "coded.*radio.link_rate"),
    ],
)
def test_mistakes_get_their_cause(changes, message):
    with pytest.raises(InputError, match=message):
        three(changes)


@pytest.mark.parametrize(
    ("base", "key", "value"),
    [
        (FIXED, "channel.doppler", 5),
        (FIXED, "channel.path_loss", "indoor"),
        (FIXED, "radio.reuse", True),
        (FIXED, "radio.setup_time", 1),
        (FIXED, "radio.listen_power", 1),
        ({}, "radio.mcs", 3),
        ({}, "workload.result_column", "result"),
        ({"workload.arrivals": "poisson"}, "workload.slot", 1),
        ({}, "network.restart_at", 0.5),
        ({}, "harvest.file", "a.csv"),
        (CHARGED, "harvest.period", 1),
        (CHARGED, "harvest.value_column", "sun"),
    ],
)
def test_a_key_that_nothing_reads_brings_a_warning(base, key, value):
    with pytest.warns(UnusedKeyWarning, match=f"{key} has no effect"):
        assert not three(base).replace({key: value}).inputs()


@pytest.mark.parametrize(
    "changes",
    [
        FIXED | {"radio.direct_power": [1, 2, 3], "network.helper": [True, False, True]},
        {"network.cores": [1, 2, "unlimited"], "workload.late": "drop", "workload.slot": 0.5},
        {"workload.result_ratio": {"uniform": [0, 1]}, "workload.divisible": True},
        {"workload.file": __file__, "workload.result_column": "r"},
        {"radio.rate": "coded", "radio.mcs": 0, "radio.slot": "1 ms", "radio.report_delay": 0},
        CHARGED | {"network.harvest_power": {"exponential": 1}, "harvest.period": 1},
        CHARGED | {"network.battery": 0, "network.battery_capacity": 2, "harvest.file": __file__},
    ],
)
def test_new_keys_read_back_the_same(changes):
    with warnings.catch_warnings(action="error"):
        scenario = three(changes)
    again = Scenario.from_dict(json.loads(json.dumps(scenario.to_dict(), allow_nan=False)))
    assert again == scenario
    assert again.fingerprint() == scenario.fingerprint() != three({}).fingerprint()


def test_hardware_without_the_new_keys():
    world = World(three({"network.battery": [1, 2, "mains"]}))
    hardware = world.hardware
    assert hardware.helper.all() and (hardware.cores == 1).all() and hardware.groups == ("",) * 3
    assert hardware.battery_capacity.tolist() == [1, 2, math.inf]
    assert hardware.link_rate is hardware.direct_power is world.harvest is None
    assert world.wires == () and not world.workload.result_ratio.any()


def test_loads_count_the_cores():
    changes = {"network.cpu_rate": 1e6, "network.cores": [1, 4, "unlimited"]}
    world = World(three(changes))
    assert world.top_rates.tolist() == [1e6, 4e6, math.inf]
    assert world.loads == pytest.approx([0.1, 0.025, 0])
    loaded = World(three(changes | {"workload.load": [0.5, 0.5, 0]}))
    assert loaded.workload.node_bits == pytest.approx([5e6, 20e6, 0])


def test_fixed_rate_links_have_no_channel():
    world = World(three(FIXED | {"channel.file": "missing.npy"}))
    assert world.hardware.link_rate.tolist() == [14e6] * 3
    with pytest.raises(InputError, match="no channel"):
        world.channel.at(0.0)


PLACED = {"layout.area": [20, 20], "channel.path_loss": "indoor", "radio.noise": 1e-12}
DEAF = {"network.antennas": [2, 0, 3], "network.helper": [True, False, True]}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"channel.doppler": 5, "channel.antenna_correlation": 0.5, "channel.delay_spread": 1e-7},
        PLACED | {"channel.coherence": 1, "channel.rician_k": 7},
        PLACED | {"movement.speed": 1, "channel.rician_k": 7},
        {"channel.axes": AXES, "channel.sample_period": 10},
    ],
)
def test_a_node_without_antennas_has_zero_matrices(changes, tmp_path):
    if "channel.axes" in changes:
        np.save(tmp_path / "h.npy", np.ones((1, 3, 3, 3, 3), complex))
        changes = changes | {"channel.file": tmp_path / "h.npy"}
    channel = World(three(DEAF | changes | {"channel.estimation_error": 0.1})).channel
    for matrices in (channel.truth(0.3), channel.estimate(0.3)):
        matrices = matrices.reshape(-1, 3, 3, 3, 3)
        assert not matrices[:, 1].any() and not matrices[:, :, 1].any()
        assert np.isfinite(matrices).all() and matrices[:, 0, 2, :, :2].all()
    ones = np.ones((3, 3), complex)
    for combiner in (ones, None):
        beams = Beams.between(np.array([0, 1, 0]), np.array([1, 2, 2]), ones, combiner)
        sums = channel.through(beams, 0, 2)
        assert not sums[:, :2].any() and sums[:, 2].all()


@pytest.mark.parametrize("optimizer", ["greedy-wmmse", "matching-wmmse", "random-wmmse"])
def test_a_node_without_antennas_computes_its_own_tasks(optimizer):
    changes = {"network.cpu_rate": [2e5, 2e5, 1e8], "radio.circuit_power": 0.01}
    tasks = quietly(three(DEAF | changes | {"control.optimizer": optimizer})).tasks
    own = tasks[tasks["origin"] == 1]
    assert len(own) and (own["executor"] == 1).all() and own["finish_s"].notna().all()
