from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import d2dsim
from d2dsim import InputError, Scenario, report
from d2dsim.report import timeline
from d2dsim.report.ways import link_batches
from tests.builders import quietly, toy

FIXTURES = Path(__file__).parents[1] / "fixtures"


def served(tasks, **changes):
    """Node 0 sends all to node 1 at 2 bit/s, which computes 1 bit/s on each of two cores."""
    keys = {
        "duration": 10,
        "network.nodes": 2,
        "network.helper": [False, True],
        "network.cpu_rate": [0.001, 1],
        "network.cores": [1, 2],
        "radio.link_rate": 2,
        "workload.file": pd.DataFrame(tasks, columns=["time", "node", "bits"]),
        "control.policy": "all-offload",
        "log.sample": 1,
    }
    base = Scenario.from_dict({"duration": 1, "workload.rate": 0})
    return quietly(base.replace(keys | {k.replace("__", "."): v for k, v in changes.items()}))


def drawn(ax, label):
    """The row's name, the left and right ends and the height of each box or mark of `label`."""
    names = [text.get_text() for text in ax.get_yticklabels()]
    (collection,) = [each for each in ax.collections if each.get_label() == label]
    shapes = [path.vertices for path in collection.get_paths()]
    if label in ("aborted", "dropped", "lost"):
        shapes = collection.get_offsets().data[:, None]
    found = []
    for x, y in (shape.T for shape in shapes):
        row = names[np.abs(ax.get_yticks() - (y.min() + y.max()) / 2).argmin()]
        found.append((row, round(x.min(), 6), round(x.max(), 6), y.min()))
    return sorted(found)


def spans(ax, label):
    return [box[:3] for box in drawn(ax, label)]


def test_bars_waits_results_and_cores_are_where_they_are_worked_out_to_be(ax):
    run = served([(0, 0, 4), (1, 0, 4)], workload__result_ratio=0.5)
    report.task_timeline(run, ax=ax)
    assert spans(ax, "sending") == [("node 0 radio", 0, 2), ("node 0 radio", 2, 4)]
    assert spans(ax, "waiting") == [("node 0 radio", 1, 2)]
    first, second = drawn(ax, "computing")
    assert (first[:3], second[:3]) == (("node 1 CPU", 2, 6), ("node 1 CPU", 4, 8))
    assert first[3] != second[3]
    assert spans(ax, "returning a result") == [("node 1 radio", 6, 7), ("node 1 radio", 8, 9)]
    assert ("node 0 radio", 6, 7) in spans(ax, "receiving")


def test_a_window_keeps_steps_that_began_before_it_and_nodes_choose_the_rows(ax):
    report.task_timeline(served([(0, 0, 4), (1, 0, 4)]), "5 s", "7 s", ax, nodes=[1])
    assert spans(ax, "computing") == [("node 1 CPU", 5, 6), ("node 1 CPU", 5, 7)]
    assert ax.get_xlim() == (5, 7) and len(ax.get_yticks()) == 1


def test_a_drop_is_marked(ax):
    run = served([(0, 0, 4)], workload__deadline=3, workload__late="drop")
    assert spans(report.task_timeline(run, ax=ax), "dropped") == [("node 1 CPU", 3, 3)]


def test_an_abort_is_marked(ax, tmp_path):
    run = quietly(toy(tmp_path, [(0, 0, 4)], gains=(1, 1e-9), control__interval=100))
    (aborted,) = run.steps.query("outcome == 'aborted'")["end_s"]
    report.task_timeline(run, ax=ax)
    assert spans(ax, "aborted") == [("node 0 radio", aborted, aborted)]
    assert spans(ax, "computing") == [("node 0 CPU", aborted, aborted + 4)]


def test_a_wire_has_its_own_row(ax):
    run = served([(0, 0, 4)], wires=[{"between": [1, 0], "rate": 8, "energy_per_bit": 0.01}])
    assert spans(report.task_timeline(run, ax=ax), "sending") == [("node 0 wire", 0, 0.5)]


def test_a_radio_hop_beside_a_slow_wire_is_not_taken_for_the_wire(ax, tmp_path):
    wires = [{"between": [1, 0], "rate": 1e-3}]
    scenario = toy(
        tmp_path, [(0, 0, 4)], wires=wires, radio__direct_power=1, control__policy="all-offload"
    )
    run = quietly(scenario)
    assert run.steps["transport"].fillna("none").tolist() == ["direct", "none"]
    assert spans(report.task_timeline(run, ax=ax), "sending") == [("node 0 radio", 0, 4)]
    assert pd.concat(link_batches(run))["subchannel"].tolist() == [0]


def test_steps_that_were_stored_without_their_transport_get_it():
    steps = d2dsim.load(FIXTURES / "release-0.3.0" / "run").steps
    moves = steps[steps["kind"] != "compute"]
    assert steps.drop(moves.index)["transport"].isna().all()
    # Node 2 is a cloud without a radio, and no other pair has a wire.
    by_wire = (moves["node"] == 2) | (moves["to"] == 2)
    assert 0 < by_wire.sum() < len(moves)
    assert (moves["transport"] == by_wire.map({True: "wire", False: "direct"})).all()


def test_what_cannot_be_drawn_is_refused_with_a_remedy(ax, monkeypatch):
    run = served([(0, 0, 4), (1, 0, 4)])
    with pytest.raises(InputError, match="kept none"):
        report.task_timeline(d2dsim.load(FIXTURES / "run-format-2"), ax=ax)
    with pytest.raises(InputError, match=r"kept none.*log\.steps = true"):
        report.task_timeline(served([(0, 0, 4)], log__steps=False), ax=ax)
    with pytest.raises(InputError, match="must be later than start"):
        report.task_timeline(run, 3, 2, ax)
    monkeypatch.setattr(timeline, "_MOST_ROWS", 2)
    with pytest.raises(InputError, match=r"3 rows.*nodes= or cell="):
        report.task_timeline(run, ax=ax)
    monkeypatch.setattr(timeline, "_MOST_STEPS", 3)
    with pytest.raises(InputError, match=r"4 steps.*end it before 2 s"):
        report.task_timeline(run, ax=ax)
