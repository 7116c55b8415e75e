import math
import os
import tempfile
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from d2dsim.errors import InputError, ResultWarning
from d2dsim.files import read_workload, spool
from d2dsim.files.trace import BLOCK_ROWS
from tests.files.support import columns, tasks

pytestmark = pytest.mark.filterwarnings("error")


def test_named_columns_units_and_totals(save):
    path = save("When,Tokens,App,Due\n700,4,b,inf\n300,2,a,1500\n300,1,b,20\n")
    names = {"time_column": "when", "size_column": "tokens", "node_column": "app"}
    trace = read_workload(
        path, nodes=2, deadline_column="due", size_unit=250, time_unit=1e-3, **names
    )
    assert columns(trace) == {
        "time": [0.3, 0.3, 0.7],
        "bits": [500, 250, 1000],
        "node": [0, 1, 1],
        "deadline": [1.5, 0.02, math.inf],
    }
    assert (trace.count, trace.blocks, trace.last_time, trace.total_bits) == (3, 1, 0.7, 1750)
    assert trace.node_bits.tolist() == [500, 1250]


def test_the_node_column_is_optional_unless_named(save):
    trace = read_workload(save("time,bits\n0,1\n"), nodes=2)
    assert trace.node_names is trace.node_bits is trace.block(0).node is None
    with pytest.raises(InputError, match=r"workload.node_column"):
        tasks(save("time,bits\n0,1\n"), node_column="node")
    with pytest.warns(ResultWarning, match='"Node ID" is not used'):
        tasks(save("time,bits,Node ID\n0,1,0\n"))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("0,0,1", '"bits": "0" is not a positive size'),
        ("0,-4,1", '"bits": "-4" is not a positive size'),
        ("0,inf,1", '"bits": "inf" is not a finite number'),
        ("0,1e300,1", '"bits": "1e300" is too large'),
        ("0,1,0", '"due": "0" is not a positive deadline'),
        ("0,1,", '"due": an empty cell'),
    ],
)
def test_what_is_not_a_task(save, row, message):
    with pytest.raises(InputError, match=f"row 3, column {message}"):
        tasks(save(f"time,bits,due\n0,1,1\n{row}\n"), deadline_column="due")


@pytest.mark.parametrize("order", ["sorted", "reversed", "shuffled", "nearly sorted"])
@pytest.mark.parametrize("distinct", [3, 500, 10**6])
def test_sorting_on_disk_is_a_stable_sort(monkeypatch, order, distinct):
    monkeypatch.setattr(spool, "RUN_ROWS", 64)
    monkeypatch.setattr(spool, "FAN_IN", 3)
    rng = np.random.default_rng(distinct)
    times = np.sort(rng.integers(distinct, size=1500))
    places = np.arange(len(times))
    noise = {"sorted": 0, "reversed": -2 * places, "nearly sorted": rng.normal(0, 9, len(times))}
    times = times[np.argsort(places + noise.get(order, rng.normal(0, 1e9, len(times))))]
    result = tasks(pd.DataFrame({"time": times, "bits": places + 1}))
    assert result["time"] == sorted(times)
    assert result["bits"] == (np.argsort(times, kind="stable") + 1).tolist()


def test_blocks_are_the_same_in_every_format(save):
    rng = np.random.default_rng(1)
    rows = 2 * BLOCK_ROWS + 5
    frame = pd.DataFrame({"time": rng.uniform(0, 99, rows), "bits": rng.uniform(1, 9, rows)})
    expected = frame.sort_values("time").to_dict("list")
    for source in (frame, save(frame[::-1].to_csv()), save(frame.to_parquet(), "a.parquet")):
        trace = read_workload(source, nodes=1)
        assert [len(trace.block(i).time) for i in range(trace.blocks)] == [BLOCK_ROWS] * 2 + [5]
        assert columns(trace) == expected
    with pytest.raises(IndexError):
        trace.block(3)


def test_a_trace_holds_no_rows_in_memory_and_no_named_file(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    frame = pd.DataFrame({"time": np.arange(500_000.0)[::-1], "bits": 1.0})
    tasks(frame[-3:])
    tracemalloc.start()
    trace = read_workload(frame, nodes=1)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert trace.count == 500_000
    assert held < 16 * trace.count / 10
    # Windows shows the name, and deletes the file when the process ends.
    assert os.name == "nt" or not list(tmp_path.iterdir())


def test_an_unusable_temporary_folder_gets_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(InputError, match="TMPDIR"):
        tasks(pd.DataFrame({"time": np.arange(100_000), "bits": 1}))


def test_the_last_file_is_reused_until_it_or_an_argument_changes(save):
    path = save("time,bits\n0,1\n")
    first, stamp = read_workload(path, nodes=2), path.stat()
    first.block(0).bits[:] = 9
    assert read_workload(path, nodes=2) is first
    save("time,bits\n0,2\n")
    os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert tasks(path, nodes=2)["bits"] == [2]
    assert tasks(path, nodes=2, size_unit=8)["bits"] == [16]
    assert columns(first)["bits"] == [1]


def test_an_edited_dataframe_is_read_again():
    frame = pd.DataFrame({"time": [0, 1], "bits": [1, 2]})
    assert read_workload(frame, nodes=1) is read_workload(frame.copy(), nodes=1)
    frame.loc[1, "bits"] = 5
    assert tasks(frame, nodes=1)["bits"] == [1, 5]


def test_a_reused_trace_warns_again(save):
    path = save("time,bits,node\n0,1,1\n")
    for _ in range(2):
        with pytest.warns(ResultWarning):
            tasks(path)
