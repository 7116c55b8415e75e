"""A scenario's keys reach the readers, and what they skip reaches the manifest."""

import pytest

from d2dsim import ResultWarning, Scenario
from d2dsim.records.manifest import new_manifest
from d2dsim.world.world import World


@pytest.mark.parametrize("section", ["layout", "movement"])
def test_skipped_rows_are_counted_in_the_manifest(save, section):
    common = {"header": False, "bad_rows": "skip"}
    places = {"file": save("b,0,30.001,0\nc,0,,0\na,0,30,0\n"), "coordinates": "degrees"}
    places |= {"node_column": 1, "x_column": 3, "y_column": 4}
    places |= {"time_column": 2} if section == "movement" else {}
    jobs = {"file": save("1,5\n2,\n3,0\n", "jobs"), "time_column": 1, "size_column": 2}
    keys = {"network.nodes": 2, section: places | common, "workload": jobs | common}
    scenario = Scenario.from_dict(keys)
    with pytest.warns(ResultWarning, match="bad_rows: skipped"):
        world = World(scenario)
    assert world.places.at(0) == pytest.approx([0, 111.319], abs=1e-3)
    assert world.node_names == ("a", "b")
    expected = {f"{section}.file": 1, "workload.file": 2}
    assert new_manifest(scenario, world)["skipped_rows"] == expected
