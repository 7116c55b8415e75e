"""Graphs in the plot, the replay and `explain`, on the diamond that the engine's tests work out."""

import pytest

from d2dsim import InputError, Simulation, report
from d2dsim.report.frames import read_frames
from d2dsim.report.style import colours
from tests.engine.test_graphs import Ahead, Routing, go, network


def stages_by_colour(ax):
    """The columns of the stages that have each colour."""
    found = {}
    for marks in ax.collections:
        if marks.get_zorder() == 3 and len(xy := marks.get_offsets()):
            found.setdefault(tuple(marks.get_facecolor()[0, :3]), []).extend(xy[:, 0].tolist())
    return found


def test_a_stage_has_its_nodes_colour_and_an_edge_shows_whether_it_was_sent():
    ax = report.task_graph(go(network(Ahead))[0], 0)
    origin, busiest, other = colours(3)
    assert stages_by_colour(ax) == {origin: [0], busiest: [1, 2], other: [1]}
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        *("node 0 (origin)", "node 2", "node 1"),
        *("not sent", "sent", "input sent", "result returned"),
    ]
    edges = {c.get_label(): len(c.get_paths()) for c in ax.collections if "sent" in c.get_label()}
    assert edges == {"sent": 3, "not sent": 1}
    assert ax.get_title() == "Task 0 (g): 14 s"


def test_the_stages_that_a_dropped_task_never_began_are_white():
    ax = report.task_graph(go(network(Ahead, workload__late="drop"), deadline=6)[0], 0)
    assert stages_by_colour(ax)[1, 1, 1] == [1, 2] and ax.get_title().endswith("dropped")


def test_a_task_without_a_graph_is_refused():
    sim = Simulation(network("local"))
    sim.submit(0, 1, cycles_per_bit=1)
    with pytest.raises(InputError, match="task 0 has no graph"):
        report.task_graph(sim.result(warn=False), 0)


def test_a_replay_shows_the_stages_that_each_node_computed_in_a_frame():
    run, _ = go(network(Routing, log__sample=1))
    assert read_frames(run, 0, 16, 2, None).stages == [
        {0: {"a": 2}, 1: {"b": 3}},
        {1: {"b": 1}, 2: {"c": 2, "d": 1}},
    ]
    assert len(report.replay(run, 0, 16, frames=2).times) == 2


def test_explain_says_that_a_stage_waited_for_others_of_its_task():
    graph = {"stages": {name: {"cycles": 4} for name in "xyz"}}
    run, _ = go(network(Ahead, graph, control__params={"places": dict.fromkeys("xyz", 2)}))
    assert run.explain(0).startswith('Task 0 (graph "g") arrived')
    assert "It queued for 2 s, while the CPU computed 2 other stages." in run.explain(0)
