"""Columns that the user names or numbers, and tables without a header."""

import numpy as np
import pandas as pd
import pytest

from d2dsim.errors import InputError, InputFileWarning, ResultWarning
from d2dsim.files import read_positions, read_tracks
from tests.files.support import tasks

pytestmark = pytest.mark.filterwarnings("error")

JOBS = "a,5,-1,640\nb,8.5,-1,75\n"


@pytest.mark.parametrize(
    "content",
    [
        JOBS,
        "; Version: 2; jobs: 2\n;\n" + JOBS.replace(",", "   "),
        "% from MATLAB\n\n" + JOBS.replace(",", "\t"),
        "Jobs of May\n# 1,2,3,4\n" + JOBS.replace(",", ", "),
        JOBS.replace(",", ";").replace(".", ",").replace("a", ""),
    ],
)
def test_a_table_without_a_header_keeps_its_first_row(save, content):
    found = tasks(save(content), header=False, time_column=2, size_column="4")
    assert found == {"time": [5, 8.5], "bits": [640, 75]}


@pytest.mark.parametrize("content", [JOBS, "5 640\n6 70\n", "n/a,5,640\n1,6,70\n"])
def test_a_row_of_data_is_no_header_unasked(save, content):
    with pytest.raises(InputError, match=r"row 1: .*workload.header = false"):
        tasks(save(content), time_column="5", size_column="640")


def test_numbers_may_be_titles(save):
    assert tasks(save("0,1\n4,9\n"), header=True, time_column=0, size_column=1)["bits"] == [9]
    assert tasks(save(",0,1\n0,4,9\n"), time_column=0, size_column=1)["bits"] == [9]
    assert tasks(save("time,2023,2024\n4,8,9\n"), size_column=2024)["bits"] == [9]


@pytest.mark.parametrize(
    ("content", "size", "message"),
    [
        ("1,2\n", 0, "numbered from 1 to 2; set workload.size_column"),
        ("time,bits\n1,2\n", 2, 'row 1, column "1": "time" is not a number'),
        ("1\n2,3\n4,5\n", 2, 'row 1: "1" seems to be a title'),
        ("0,5 100\n1,5 200\n", 2, "commas or spaces"),
        (pd.DataFrame([[1, 2, 3]]), 2, "names its columns itself"),
    ],
)
def test_what_is_refused_without_a_header(save, content, size, message):
    source = save(content) if isinstance(content, str) else content
    with pytest.raises(InputError, match=message):
        tasks(source, header=False, time_column=1, size_column=size)


def test_the_node_column_of_positions(save):
    path = save("site,x,y,name\n12,1,2,Mast\n11,3,4,Mast\n")
    with pytest.raises(InputError, match=r"layout.node_column"):
        read_positions(path)
    found = read_positions(path, node_column="site")
    assert (found.names, found.xy.tolist()) == (("11", "12"), [[3, 4], [1, 2]])


def test_an_id_that_numbers_the_rows(save):
    path = save("id,who,t,x,y\n1,a,0,30,0\n2,a,9,30.001,0\n3,b,0,30,0\n4,b,4,30,0.001\n")
    with pytest.raises(InputError, match=r"every node has one waypoint.*movement.node_column"):
        read_tracks(path, coordinates="degrees")
    with pytest.warns(ResultWarning, match='movement.coordinates = "degrees"'):
        read_tracks(path, node_column="who")
    for unit, moved in [("degrees", [111.319, 110.574]), ("metres", [0.001, 0.001])]:
        tracks = read_tracks(path, node_column="who", coordinates=unit).waypoints
        assert [np.hypot(*(b - a)[1:]) for a, b in tracks] == pytest.approx(moved, rel=1e-5)


def test_tracks_and_positions_without_a_header(save):
    path, xy = save("0 7 1 2 0 0\n4 7 3 5 0 0\n"), {"x_column": 3, "y_column": 4, "header": False}
    (track,) = read_tracks(path, time_column=1, node_column=2, **xy).waypoints
    assert track.tolist() == [[0, 1, 2], [4, 3, 5]]
    assert read_positions(path, **xy).xy.tolist() == [[1, 2], [3, 5]]


@pytest.mark.parametrize("gap", [" ", ",", ";"])
def test_titles_that_hold_numbers_are_named_and_can_be_skipped(save, gap):
    content = "Ridge\n46.1 7.9\n31 12 2 1.5 m\n1 5 640\n2 6 70\n3 7 80\n".replace(" ", gap)
    keys = {"header": False, "time_column": 2, "size_column": 3}
    with pytest.raises(InputError, match=r"row 2: .*a title.* begin in row 4.* with #"):
        tasks(save(content), **keys)
    with pytest.warns(InputFileWarning, match="skipped 2 rows of 5"):
        assert tasks(save(content), bad_rows="skip", **keys)["time"] == [5, 6, 7]
    assert tasks(save("# " + content.replace("\n", "\n# ", 2)), **keys)["time"] == [5, 6, 7]


def test_a_short_first_row_is_data_where_others_are_short_too(save):
    path = save("1,5\n2,6,a\n3,7\n4,8,b\n5,9,c\n")
    assert tasks(path, header=False, time_column=1, size_column=2)["bits"] == [5, 6, 7, 8, 9]
