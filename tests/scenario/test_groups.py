import json
import math
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import d2dsim
from d2dsim import InputError, Scenario
from d2dsim.errors import UnusedKeyWarning
from d2dsim.records.manifest import flat_keys
from d2dsim.scenario.wires import Wire
from d2dsim.study.floors import _on_mains
from d2dsim.study.labels import label_of
from d2dsim.world.presence import make_presences
from d2dsim.world.world import World
from tests.builders import quietly

ROOT = Path(__file__).parents[2]
TIERS = {
    "duration": 10,
    "groups": {
        "phone": {"count": 3, "helper": False, "battery": "5 J", "deadline": 2},
        "server": {"count": 2, "cpu_rate": {"uniform": [5e6, 9e6]}, "cores": 4, "rate": 0},
        "cloud": {"count": 1, "antennas": 0, "cores": "unlimited", "rate": 0},
    },
    "wires": [{"between": ["server", "cloud"], "rate": "100 Mbit/s", "latency": "20 ms"}],
    "network": {"antennas": 2},
    "workload": {"rate": 1, "size": 1e5},
}


def tiers(changes=None):
    return Scenario.from_dict(TIERS).replace(changes or {})


def stored(scenario):
    return Scenario.from_dict(json.loads(json.dumps(scenario.to_dict(), allow_nan=False)))


def test_groups_become_values_for_each_node():
    scenario = tiers()
    hardware = World(scenario).hardware
    assert scenario.network.nodes == 6
    assert scenario.workload.rate == (1, 1, 1, 0, 0, 0)
    assert hardware.groups == ("phone",) * 3 + ("server",) * 2 + ("cloud",)
    assert hardware.helper.tolist() == [False] * 3 + [True] * 3
    assert hardware.cores.tolist() == [1, 1, 1, 4, 4, math.inf]
    assert hardware.antennas.tolist() == [2] * 5 + [0]
    assert hardware.battery.tolist() == [5] * 3 + [math.inf] * 3
    assert hardware.battery_capacity.tolist() == hardware.battery.tolist()
    assert (hardware.cpu_rate[3:5] >= 5e6).all() and (hardware.cpu_rate[[0, 1, 2, 5]] <= 2e6).all()


def test_keys_of_groups_and_wires_are_read_and_changed_by_dotted_names():
    scenario = tiers({"groups.server.count": 4, "wires.0.rate": "1 Gbit/s", "workload.rate": 2})
    assert scenario.network.nodes == 8
    assert scenario.workload.rate == (2,) * 3 + (0,) * 5
    keys = ["groups.server.count", "groups.phone.rate", "wires.0.rate", "wires.0.latency"]
    assert [*map(scenario.get, keys)] == [4, 2, 1e9, 0.02]
    assert scenario.get_written("workload.rate") == 2
    assert tiers({"groups.server.rate": None}).workload.rate == (1, 1, 1, 1, 1, 0)
    assert tiers({"groups.server.count": 0, "groups.cloud.helper": False}).network.nodes == 4


def test_a_table_adds_a_group_and_none_removes_one():
    scenario = tiers({"groups.car": {"count": 2}, "groups.phone": None})
    assert {name: group.nodes for name, group in scenario.groups.items()} == {
        "server": range(2),
        "cloud": range(2, 3),
        "car": range(3, 5),
    }
    assert tiers({"groups": {"phone": {"count": 1}}}) == tiers({"groups.phone.count": 1})
    assert tiers({"groups": None, "wires": None}).workload.rate == 1


def test_a_list_for_every_node_replaces_the_groups_values():
    assert tiers({"workload.rate": [1, 2, 3, 4, 5, 6]}).workload.rate == (1, 2, 3, 4, 5, 6)


def test_a_key_that_every_group_overrules_brings_a_warning():
    scenario = tiers({"groups.phone.rate": 3, "workload.rate": None})
    with pytest.warns(UnusedKeyWarning, match=r"workload\.rate has no effect.*groups\.NAME\.rate"):
        scenario.replace({"workload.rate": 5})
    with pytest.warns(UnusedKeyWarning, match=r"groups\.phone\.pause has no effect"):
        scenario.replace({"groups.phone.pause": 5})


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"groups.phone.load": 0.5, "groups.phone.mean_uptime": 5, "groups.phone.mean_downtime": 1},
        {"layout.area": [9, 9], "groups.phone.speed": 1, "groups.server.position": [1, 2]},
        {"groups.phone.position": [[1, 2], [3, 4], [5, 6]], "groups.server.position": [1, 2]},
        {"groups.phone.helper": {"choice": [True, False]}, "groups.server.cores": [1, "unlimited"]},
    ],
)
def test_groups_survive_storing_and_can_still_be_changed(changes):
    scenario = tiers(changes)
    for again in (stored(scenario), pickle.loads(pickle.dumps(scenario)), scenario.replace({})):
        assert again == scenario and again.fingerprint() == scenario.fingerprint()
        assert again.movement.model == scenario.movement.model
        change = {"groups.phone.count": 2}
        assert again.replace(change) == scenario.replace(change) != scenario


def test_the_order_of_groups_is_part_of_a_scenario():
    turned = Scenario.from_dict(TIERS | {"groups": dict(reversed(TIERS["groups"].items()))})
    assert turned != tiers() and turned.fingerprint() != tiers().fingerprint()
    assert list(stored(turned).groups) == ["cloud", "server", "phone"]


def test_a_count_leaves_what_other_groups_draw():
    before = World(tiers()).hardware
    for count in (0, 1, 7):
        after = World(tiers({"groups.phone.count": count})).hardware
        assert after.cpu_rate[-3:].tolist() == before.cpu_rate[-3:].tolist()
        assert after.cpu_power[-3:].tolist() == before.cpu_power[-3:].tolist()
    assert len(set(before.cpu_power)) == 6


def test_groups_may_say_things_in_different_ways():
    changes = {
        "network.cpu_frequency": 1e9,
        "groups.server.cpu_frequency": 2e9,
        "groups.phone.capacitance": 1e-27,
        "network.cpu_power": 7,
        "groups.phone.cycles_per_bit": 100,
        "groups.server.cycles_per_bit": 100,
        "groups.server.load": 0.5,
        "groups.phone.power_cap": 0.1,
        "groups.phone.mean_uptime": 5,
        "groups.phone.mean_downtime": 1,
    }
    scenario = tiers(changes)
    world = World(scenario)
    assert world.hardware.cpu_power == pytest.approx([1, 1, 1, 7, 7, 7])
    # A phone has 1e7 bit/s for 1e5 bits a second.
    assert world.loads == pytest.approx([0.01] * 3 + [0.5, 0.5, 0])
    assert world.hardware.power_cap.tolist() == [0.1] * 3 + [math.inf] * 3
    assert list(make_presences(scenario)) == [0, 1, 2]
    tasks = world.workload.feed().next_block()
    assert (np.isnan(tasks.deadline) == (tasks.node >= 3)).all()
    assert quietly(scenario.replace({"duration": 0.5})).summary["tasks_arrived"] > 0


def test_a_group_with_a_position_stays_while_the_rest_take_the_layout():
    changes = {"layout.area": [50, 50], "movement.speed": 2, "groups.server.position": [70, 5]}
    places = World(tiers(changes)).places
    assert places.movers.tolist() == [True] * 3 + [False] * 2 + [True]
    assert places.at(9.0)[3:5].tolist() == [70 + 5j] * 2
    more = World(tiers(changes | {"groups.server.count": 5})).places
    assert more.at(0.0)[:3].tolist() == places.at(0.0)[:3].tolist()


def test_only_a_group_with_a_speed_walks():
    places = World(tiers({"layout.area": [50, 50], "groups.phone.speed": 1})).places
    assert places.movers.tolist() == [True] * 3 + [False] * 3


def test_positions_alone_place_a_network_even_if_nodes_share_one():
    changes = {"groups.phone.position": [0, 0], "groups.server.position": [[3, 4], [6, 8], [9, 9]]}
    radio = {"channel.path_loss": "indoor", "channel.rician_k": 7, "radio.noise": 1e-12}
    world = World(tiers(changes | radio))
    assert world.places.at(0.0)[:5].tolist() == [0, 0, 0, 3 + 4j, 6 + 8j]
    assert np.isfinite(world.channel.at(0.0)).all()


def test_tracks_go_to_the_groups_without_a_position():
    rows = [(name, t, t + k, 0) for k, name in enumerate("abc") for t in (0, 5)]
    changes = {
        "movement.file": pd.DataFrame(rows, columns=["node", "time", "x", "y"]),
        "movement.outside_track": "away",
        "groups.server.position": [1, 1],
        "groups.cloud.position": [2, 2],
    }
    world = World(tiers(changes))
    assert world.node_names == ("a", "b", "c", "server-0", "server-1", "cloud-0")
    assert world.places.at(2.0).tolist() == [2, 3, 4, 1 + 1j, 1 + 1j, 2 + 2j]
    assert world.layout.spans.cover(7.0).tolist() == [False] * 3 + [True] * 3


def test_wires_join_every_pair_across_or_within():
    wires = [
        {"between": ["server", 5], "rate": 8, "energy_per_bit": "50 nJ"},
        {"between": ["phone", "phone"], "rate": 2, "latency": 1},
    ]
    assert World(tiers({"wires": wires})).wires == (
        *(Wire(a, 5, 8, 0, 50e-9) for a in (3, 4)),
        *(Wire(a, b, 2, 1, 0) for a, b in [(0, 1), (0, 2), (1, 2)]),
    )


def wire(*between):
    return {"between": between, "rate": 1}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"network.nodes": 9}, "network.nodes is 9, but the groups' counts add up to 6"),
        ({"groups.sever.count": 2}, 'no group "sever".*did you mean "server"'),
        ({"groups.server.cuont": 2}, 'unknown key groups.server.cuont.*"count"'),
        ({"groups.server.bandwidth": 2}, "unknown key groups.server.bandwidth"),
        ({"groups.server": 2}, "groups.server must be a table"),
        ({"groups": [{"count": 1}]}, "groups must be a table"),
        ({"groups.car": {"rate": 1}}, "groups.car.count is missing"),
        ({"groups.car": {}}, "groups.car.count is missing"),
        ({"groups.7": {"count": 1}}, "cannot name a group"),
        ({"groups.phone.count": 10**12}, "groups.phone.count"),
        ({f"groups.{name}.count": 0 for name in TIERS["groups"]}, "add up to 0 nodes"),
        ({"groups.server.cores": 1.5}, "groups.server.cores"),
        ({"groups.server.cpu_power": "3 km"}, "groups.server.cpu_power"),
        ({"groups.server.rate": [1, 2, 3]}, "groups.server.rate lists 3 values"),
        ({"workload.size": [1, 2]}, "workload.size lists 2 values"),
        ({"groups.phone.rate": 1, "groups.phone.load": 1}, "not both"),
        ({"workload.rate": None}, r"groups.phone.rate \(or load\) is missing"),
        ({"groups.server.cpu_frequency": 1e9}, "groups.phone.cpu_frequency is missing"),
        ({"groups.phone.direct_power": 1}, "groups.server.direct_power is missing"),
        ({"groups.phone.mean_uptime": 1}, "groups.phone needs both"),
        ({"groups.cloud.load": 0.5}, "groups.cloud.*unlimited"),
        ({"groups.server.position": [1, 2]}, "groups.phone has no place"),
        ({"groups.server.position": [[1, 2]]}, "lists 1 positions"),
        ({"groups.server.position": [1, 2, 3]}, r"groups.server.position.*\[x, y\]"),
        ({"groups.server.position": [1, 2], "groups.server.speed": 1}, "does not move"),
        ({"workload.deadline_column": "d"}, "groups.phone.deadline or workload.deadline_column"),
        ({"network.harvest_power": 1}, r"node 3 \(of groups.server\) is on mains"),
        ({"wires": None}, r"node 5 \(of groups.cloud\) is a helper that nothing can reach"),
        ({"wires": [wire("server", "clod")]}, 'wires.0.between.*did you mean "cloud"'),
        ({"wires": [wire(5, 6)]}, "names node 6"),
        ({"wires": [wire(5, 5)]}, "to itself"),
        ({"wires": [wire("server", 5), wire(5, 3)]}, "wires.1.between.*a second time"),
        ({"wires": [wire(1, 2, 3)]}, "wires.0.between"),
        ({"wires": [{"between": [1, 5]}]}, "wires.0.rate is missing"),
        ({"wires": [{"between": [1, 5], "rat": 1}]}, 'wires.0.rat.*did you mean "rate"'),
        ({"wires": wire(1, 5)}, r"\[\[wires\]\]"),
        ({"wires.1.rate": 1}, r"has 1 \[\[wires\]\]"),
        ({"wires.rate": 1}, "wires.0.rate"),
        ({"groups.phone.count": 9000, "wires": [wire("phone", "phone")]}, "may have 100,000"),
        ({"control.cell_size": 5}, "wires do not work with control.cell_size"),
    ],
)
def test_mistakes_get_their_cause(changes, message):
    with pytest.raises(InputError, match=message):
        tiers(changes)


def test_edge_server_has_the_same_devices_in_groups_as_in_lists():
    path = ROOT / "tests/fixtures/release-0.2.0/scenarios/edge-server.toml"
    listed, grouped = World(Scenario.load(path)), World(Scenario.load("edge-server"))
    for name in ("cpu_rate", "cpu_power", "battery", "streams", "antennas"):
        assert getattr(grouped.hardware, name).tolist() == getattr(listed.hardware, name).tolist()


def test_settings_are_labelled_with_their_group_and_unit():
    values = {
        "groups.server.count": 2,
        "groups.server.cpu_frequency": 2e9,
        "groups.cloud.cores": math.inf,
        "wires.0.rate": 1e8,
    }
    assert label_of(values) == (
        "server.count 2, server.cpu_frequency 2 GHz, cloud.cores unlimited, wires.0.rate 100 Mbit/s"
    )


def test_stored_scenarios_differ_where_only_one_group_gives_a_key():
    one, other = (flat_keys(tiers(c).to_dict()) for c in ({}, {"groups.phone.idle_power": 1}))
    assert [key for key in one if one[key] != other[key]] == ["groups.phone.idle_power"]


def test_the_floor_takes_the_batteries_of_groups_away():
    scenario = tiers({"groups.phone.harvest_power": 1, "groups.phone.battery_capacity": 9})
    world = World(scenario.replace(_on_mains(scenario)))
    assert np.isinf(world.hardware.battery).all() and world.harvest is None


def test_a_study_varies_a_groups_count_and_stores_it(tmp_path):
    scenario = tiers({"duration": 2, "control.optimizer": "local"})
    vary = {"groups.server.count": [1, 3], "workload.rate": [2]}
    with warnings.catch_warnings(action="ignore"):
        study = d2dsim.sweep(scenario, vary, replications=2, workers=1, out=tmp_path / "study")
    again = d2dsim.load(tmp_path / "study")
    labels = ["server.count 1, rate 2 /s", "server.count 3, rate 2 /s"]
    assert [setting.label for setting in again.settings] == labels
    assert sorted(again.runs["groups.server.count"]) == [1, 1, 3, 3]
    assert Scenario.from_dict(study.manifest["scenario"]) == scenario
