import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from d2dsim import InputError, load, simulate
from d2dsim.records import writer
from d2dsim.records.figures import Figures
from d2dsim.records.quantiles import QuantileSketch
from d2dsim.records.tables import COLUMNS
from tests.builders import assert_same_results, quickstart, toy

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer, "PART_ROWS", 40)
        simulate(quickstart(log__sample=20), folder)
    return folder


@pytest.fixture
def stored(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def test_a_stored_run_is_the_run_in_memory_and_opens_with_pandas_alone(tmp_path):
    in_memory, scenario = simulate(quickstart()), quickstart(log__beams=True)
    simulate(scenario, tmp_path)
    run = load(tmp_path)
    assert_same_results(run, in_memory)
    assert (run.finished, run.scenario) == (True, scenario)
    assert json.loads((tmp_path / "summary.json").read_text()) == in_memory.summary
    for table, columns in COLUMNS.items():
        assert list(pd.read_parquet(tmp_path / table)) == list(columns)


def test_tables_are_read_by_time_range_column_and_part(stored):
    run = load(stored)
    expected = run.energy.query("40 < time_s <= 120")[["node", "compute_j"]]
    assert run.read("energy", ["node", "compute_j"], 40, 120).equals(
        expected.reset_index(drop=True)
    )
    assert [len(part) for part in run.batches("tasks", ["bits"])] == [40, 40, len(run.tasks) - 80]
    with pytest.raises(InputError, match='did you mean "bits"'):
        run.read("tasks", ["bit"])


def test_a_window_of_the_energy_table_has_the_periods_inside_it(tmp_path):
    # One task of 5 s at 4 W, in the ninth hour.
    changes = {"duration": "10 h", "log.sample": "1 h", "control.optimizer": "local"}
    run = simulate(toy(tmp_path, [(8.5 * 3600, 0, 5)], channel__loop=True).replace(changes))
    hours = [run.read("energy", start=f"{h} h", end=f"{h + 1} h") for h in range(10)]
    assert [rows.compute_j.sum() for rows in hours] == [0] * 8 + [20, 0]
    assert hours[8].time_s.tolist() == [9 * 3600] * 2


@pytest.mark.parametrize("table", ["tasks", "steps", "energy", "epochs", "links", "transfers"])
def test_windows_that_tile_a_run_have_each_row_once(stored, table):
    run, edges = load(stored), [0, 0.1 * 3 * 100, 47.3, 120, None]
    parts = [run.read(table, start=start, end=end) for start, end in itertools.pairwise(edges)]
    assert sum(map(len, parts)) == len(run.read(table))
    assert parts[0].equals(run.read(table, end=30))
    with pytest.raises(InputError, match="earlier than start"):
        run.read(table, start="2 min", end=60)


def test_tables_are_thinned_or_switched_off(tmp_path):
    run = simulate(quickstart(log__task_every=10, log__epoch_every=7, log__energy=False), tmp_path)
    assert run.tasks.task.tolist() == list(range(0, run.summary["tasks_arrived"], 10))
    assert set(run.links.epoch) <= set(run.epochs.epoch) == set(range(0, run.summary["epochs"], 7))
    with pytest.raises(InputError, match=r"log\.energy = false"):
        run.read("energy")


def test_the_summarys_delays_are_the_tables(stored):
    run = load(stored)
    delays = run.tasks.finish_s - run.tasks.arrival_s
    assert run.summary["p95_delay_s"] == pytest.approx(delays.quantile(0.95))
    assert run.summary["mean_delay_s"] == pytest.approx(delays.mean())


def test_the_sketch_is_within_its_stated_error():
    values, sketch = np.random.default_rng(0).lognormal(0, 3, 300_000), QuantileSketch()
    for part in np.split(values, 10):
        sketch.add(part)
    for share in (0, 0.5, 0.95, 0.9999, 1):
        assert sketch.quantile(share) == pytest.approx(np.quantile(values, share), rel=5.01e-4)


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def flip_a_bit_of_a_number(path):
    data = bytearray(path.read_bytes())
    number = pd.read_parquet(path).bits[5].tobytes()
    data[data.index(number)] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda run: edit(run / "manifest.json", format_version=99), "newer format version 99"),
        (lambda run: edit(run / "manifest.json", scenario=3), "damaged"),
        (lambda run: (run / "manifest.json").write_text("{"), "damaged"),
        (lambda run: (run / "manifest.json").unlink(), "no manifest"),
        (lambda run: edit(run / "summary.json", total_j=1), "damaged"),
        (lambda run: (run / "summary.json").unlink(), "summary.json"),
        (lambda run: (run / "tasks/part-000001.parquet").unlink(), "damaged"),
        (lambda run: (run / "tasks/part-000001.parquet").write_bytes(b"PAR1"), "damaged"),
        (lambda run: flip_a_bit_of_a_number(run / "tasks/part-000001.parquet"), "damaged"),
    ],
)
def test_damage_gets_a_message(stored, harm, message):
    harm(stored)
    with pytest.raises(InputError, match=message):
        load(stored).read("tasks")


def test_opening_a_run_runs_none_of_its_code(tmp_path):
    marker = tmp_path / "imported"
    source = f"import d2dsim\nopen({str(marker)!r}, 'w').close()\n"
    (tmp_path / "mine.py").write_text(source + "def plan(p, r): return d2dsim.Plan.empty()\n")
    simulate(quickstart(control__optimizer=f"{tmp_path}/mine.py:plan"), tmp_path / "run")
    marker.unlink()
    (tmp_path / "mine.py").write_text(source)
    run = load(tmp_path / "run")
    assert run.scenario.control.optimizer.endswith("mine.py:plan")
    assert "energy_ratio" in run._repr_html_()
    assert not marker.exists()


def test_a_name_stays_text_in_a_notebook():
    assert "<script>" not in simulate(quickstart(name="<script>", duration=5))._repr_html_()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_run_stored_in_any_format_opens_whole(version):
    run = load(ROOT / f"tests/fixtures/run-format-{version}")
    assert (run.manifest["format_version"], run.scenario.network.nodes) == (version, 4)
    assert {table: len(run.read(table)) for table in run.manifest["tables"]} == run.manifest[
        "tables"
    ]
    assert len(run.tasks) == run.summary["tasks_arrived"] > 0
    assert run.energy.compute_j.sum() == pytest.approx(run.summary["compute_j"])


def test_transfers_and_beams_of_format_2_open():
    run = load(ROOT / "tests/fixtures/run-format-2")
    assert run.transfers.transmit_j.sum() == pytest.approx(run.summary["transmit_j"]) != 0
    assert len(run.read("beams")) == len(run.links) * run.scenario.network.antennas


def test_links_of_format_1_gain_their_joules():
    run = load(ROOT / "tests/fixtures/release-0.1.0/run")
    assert list(run.links) == list(COLUMNS["links"])
    for kind in ("transmit_j", "circuit_j"):
        assert run.links[kind].sum() == pytest.approx(run.summary[kind]) != 0
        assert sum(part[kind].sum() for part in run.batches("links", [kind])) > 0
    with pytest.raises(InputError, match="its format had none"):
        run.read("transfers")


def test_the_summary_has_exactly_the_declared_figures():
    assert simulate(quickstart(duration=5)).summary.keys() == Figures.__annotations__.keys()
