import numpy as np
import pytest
from matplotlib.quiver import Quiver

from d2dsim import InputError, Scenario, report, simulate
from tests.report.test_map import arrows

SIZE, WEST, SOUTH = 150, -290, -140


@pytest.fixture(scope="module")
def town():
    """120 nodes in 4 x 3 cells, whose squares do not start at the origin."""
    xy = np.random.default_rng(0).uniform(0, [4 * SIZE, 3 * SIZE], (120, 2))
    xy[0] = 0
    places = {"layout.area": None, "layout.positions": (xy + np.array([WEST, SOUTH])).tolist()}
    changes = {"network.nodes": 120, "duration": 15, "workload.rate": 0.05}
    return simulate(Scenario.load("city", changes | places))


def rows(ax):
    return [int(label.get_text()) for label in ax.get_yticklabels()]


def bars(ax):
    """Each bar's sender, as the axis names it, and its start."""
    return sorted((rows(ax)[round(bar.get_center()[1])], bar.get_x()) for bar in ax.patches)


def starts(links):
    return sorted(zip(links.tx, links.time_s, strict=True))


def in_cell(run, cell):
    column, row = run.manifest["cells"]["squares"][cell]
    first = run.energy.drop_duplicates("node")
    inside = ((first.x_m - WEST) // SIZE == column) & ((first.y_m - SOUTH) // SIZE == row)
    return first.node[inside].tolist()


def test_the_heat_map_of_many_nodes_shows_the_fullest_and_says_so(town, ax):
    samples = town.energy.pivot(index="node", columns="time_s", values="backlog_bits")
    fullest = sorted(samples.sum(axis=1).nlargest(15).index)
    shown = report.backlog_by_node(town, ax).collections[0].get_array()
    assert rows(ax) == fullest and "15 fullest of 120" in ax.get_ylabel()
    assert np.allclose(shown, samples.loc[fullest] / 1e6)


def test_the_heat_map_of_a_cell_has_the_nodes_in_its_square(town, ax):
    assert rows(report.backlog_by_node(town, ax, cell=7)) == in_cell(town, 7)
    assert set(town.links.query("cell == 7").tx) < set(rows(ax))


def test_the_timeline_of_many_nodes_shows_the_busiest_cell(town, ax):
    busiest = town.links.groupby("cell").sent_bits.sum().idxmax()
    assert bars(report.link_timeline(town, ax)) == starts(town.links[town.links.cell == busiest])
    assert f"cell {busiest}," in ax.get_ylabel()


def test_without_a_list_of_cells_it_shows_the_busiest_senders(town, ax, monkeypatch):
    monkeypatch.delitem(town.manifest, "cells")
    busiest = town.links.groupby("tx").sent_bits.sum().nlargest(15).index
    assert bars(report.link_timeline(town, ax)) == starts(town.links[town.links.tx.isin(busiest)])


def test_the_timeline_shows_chosen_senders(town, ax):
    chosen = town.links.tx.unique()[[9, 2, 20]]
    report.link_timeline(town, ax, nodes=chosen)
    assert bars(ax) == starts(town.links[town.links.tx.isin(chosen)])


def test_the_map_of_many_nodes_has_every_link_and_the_cells_borders(town, ax):
    report.network_map(town, 7, ax)
    xy = town.energy.drop_duplicates("node")[["x_m", "y_m"]].to_numpy()
    links = town.links.query("time_s <= 7 < end_s").sort_values("subchannel", kind="stable")
    drawn = [np.c_[q.X, q.Y, q.X + q.U, q.Y + q.V] for q in ax.collections if type(q) is Quiver]
    assert np.concatenate(drawn) == pytest.approx(np.c_[xy[links.tx], xy[links.rx]])
    upright, level = (np.array(lines.get_segments())[:, 0] for lines in ax.collections[-2:])
    assert upright[:, 0].tolist() == [WEST + SIZE * n for n in range(5)]
    assert level[:, 1].tolist() == [SOUTH + SIZE * n for n in range(4)]


def test_the_map_of_a_cell_names_its_nodes_and_has_its_links(town, ax):
    report.network_map(town, 7, ax, cell=7)
    assert [int(text.get_text()) for text in ax.texts if text.get_text()] == in_cell(town, 7)
    xy = list(map(tuple, town.energy.drop_duplicates("node")[["x_m", "y_m"]].to_numpy()))
    own = {
        (xy[t], xy[r])
        for t, r in town.links.query("time_s <= 7 < end_s and cell == 7")[["tx", "rx"]].to_numpy()
    }
    assert own and own <= set(arrows(ax))


@pytest.mark.parametrize("plot", [report.backlog_by_node, report.link_timeline])
@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"cell": 12}, "cell"),
        ({"nodes": [120]}, "nodes"),
        ({"nodes": 5}, "at least one"),
        ({"nodes": [1], "cell": 1}, "not both"),
    ],
)
def test_a_wrong_choice_gets_a_message(town, plot, choice, message):
    with pytest.raises(InputError, match=message):
        plot(town, **choice)


def test_a_cell_of_a_run_without_cells_gets_a_message():
    run = simulate(Scenario.load("indoor", {"duration": 0.1}))
    with pytest.raises(InputError, match=r"control\.cell_size"):
        report.network_map(run, cell=0)


def test_one_wild_link_does_not_flatten_the_plot_of_rates(town, ax, monkeypatch):
    sent = town.transfers.query("end_s > start_s").sample(500, replace=True, random_state=0)
    sent = sent.assign(planned_rate_bps=sent.bits / (sent.end_s - sent.start_s))
    sent = sent.reset_index(drop=True)
    sent.loc[0, "end_s"] = sent.start_s[0] + 1e-6
    monkeypatch.setattr(town, "batches", lambda *_: [sent])
    assert report.rate_against_age(town, ax).get_ylim() == (0, 2)
    assert ax.get_xlabel().endswith("above the picture: 1")
