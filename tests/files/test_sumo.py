"""SUMO's options, tracks that begin late, and legs that are too fast."""

import io

import numpy as np
import pandas as pd
import pytest

from d2dsim import Scenario
from d2dsim.errors import InputError, InputFileWarning
from d2dsim.files import read_tracks
from d2dsim.world.world import World

pytestmark = pytest.mark.filterwarnings("error")

MIDNIGHT = """<fcd-export>
<metadata><sumoConfiguration><output>
<fcd-output.geo value="True"/>
</output></sumoConfiguration></metadata>
<timestep time="23:59:55.50">
<vehicle id="a" x="30.000" y="0"/><vehicle id="b" x="30" y="0.0002"/>
</timestep>
<timestep time="1:00:00:05.50">
<vehicle id="a" x="30.001" y="0"/><vehicle id="b" x="30" y="0.0007"/>
</timestep>
</fcd-export>
"""
MIXED = """timestep_time;vehicle_id;vehicle_x;vehicle_y;vehicle_type;vehicle_lane;vehicle_edge
0.00;car;0;0;saloon;e_0;
0.00;ann;5;5;child;;e
1.00;car;12;0;saloon;e_0;
1.00;ann;6;5;child;;e
"""


def world(path, duration, **movement):
    keys = {"network.nodes": 2, "duration": duration, "workload.rate": 1}
    return World(Scenario.from_dict(keys | {"movement": {"file": path, **movement}}))


def test_readable_times_and_degrees_named_in_the_metadata(save):
    places = world(save(MIDNIGHT), 10, time_origin="first").places
    assert places.at(10)[0] - places.at(0)[0] == pytest.approx(111.32, abs=0.01)
    assert read_tracks(save(MIDNIGHT), time_origin="zero").spans[0].tolist() == [86395.5, 86405.5]
    with pytest.raises(InputError, match="is not a time like"):
        read_tracks(save(MIDNIGHT.replace("59:55", "61:55")))


def test_a_late_start_names_the_key(save):
    with (
        pytest.warns(InputFileWarning, match="movement.time_origin"),
        pytest.raises(InputError, match=r"movement.time_origin.*no node would take part"),
    ):
        world(save(MIDNIGHT), 10)
    path = save("node,t,x,y\na,8,0,0\na,30,9,9\nb,8,1,1\nb,30,9,0\n")
    with pytest.warns(InputFileWarning, match="only at 8 s.*movement.time_origin"):
        world(path, 10, outside_track="still")
    world(path, 10, outside_track="still", time_origin="zero")


@pytest.mark.parametrize(
    "content",
    [
        "node,t,x,y\na,-2,0,0\na,3,30,40\n",
        "700 0 0 705 30 40\n",
        '$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$ns_ at 70 "$node_(0) setdest 30 40 10"\n',
    ],
)
def test_every_format_can_count_from_its_first_time(save, content):
    file = read_tracks(save(content), time_origin="first")
    assert file.waypoints[0].tolist() == [[0, 0, 0], [5, 30, 40]]
    assert file.spans.tolist() == [[0, 5]]


@pytest.mark.parametrize(
    "content",
    [
        MIXED,
        MIXED.replace("vehicle_", "person_"),
        MIXED.replace("child", "DEFAULT_PEDTYPE").replace("e_0;", ";e"),
        pd.read_csv(io.StringIO(MIXED), sep=";").to_parquet(),
    ],
    ids=["csv", "a person came first", "mesoscopic", "parquet"],
)
def test_persons_in_the_vehicles_columns(save, content):
    path = save(content)
    with pytest.warns(InputFileWarning, match="person_id are left out"):
        assert read_tracks(path).names == ("car",)
    assert read_tracks(path, node_column="vehicle_id").names == ("car",)
    assert read_tracks(path, node_column="person_id").names == ("ann",)


@pytest.mark.parametrize("kept", [[], ["vehicle_type"], ["vehicle_lane"]])
@pytest.mark.parametrize("first", ["vehicle", "person"])
def test_a_table_that_cannot_tell_persons_from_vehicles_says_so(kept, first):
    table = pd.read_csv(io.StringIO(MIXED), sep=";")
    table = table[[*table.columns[:4], *kept]].rename(columns=lambda x: x.replace("vehicle", first))
    with pytest.warns(InputFileWarning, match="no column tells persons from vehicles"):
        assert read_tracks(table).names == ("ann", "car")
    if first == "vehicle":
        assert read_tracks(table, node_column="vehicle_id").names == ("ann", "car")


def drive(**legs):
    """A table in which each node covers these metres in successive seconds."""
    rows = [
        (node, time, x, 50 * index)
        for index, (node, metres) in enumerate(legs.items())
        for time, x in enumerate(np.cumsum([0, *metres]))
    ]
    return pd.DataFrame(rows, columns=["node", "t", "x", "y"])


def test_a_teleport_is_named_and_sets_no_step_after_the_end():
    steady, leaping = drive(a=[10] * 4, b=[8] * 4), drive(a=[10] * 4, b=[8, 8, 300, 8])
    usual = world(steady, 2).timing.step
    tasks = pd.DataFrame({"time": [0, 2], "bits": 1})
    keys = {"network.nodes": 2, "movement.file": leaping, "workload.file": tasks}
    with pytest.warns(InputFileWarning, match='"b" moves at 300 m/s from 2 s to 3 s'):
        assert world(leaping, 2).timing.step == usual
        assert World(Scenario.from_dict(keys)).timing.step == usual
        assert world(leaping, 2.5).timing.step == pytest.approx(usual / 30)


def test_nodes_that_set_off_after_the_end_still_have_a_step():
    late, walking = drive(a=[0, 0, 50], b=[0, 0, 50]), drive(a=[1] * 3, b=[1] * 3)
    assert world(late, 2).timing == world(walking, 2).timing


def test_a_car_among_walkers_is_no_teleport():
    read_tracks(drive(car=[15] * 9, **{f"w{i}": [1] * 9 for i in range(20)}))
