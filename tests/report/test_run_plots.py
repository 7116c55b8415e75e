from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import d2dsim
from d2dsim import InputError, report
from d2dsim.report import binning
from tests.study.support import tiny

PLOTS = [
    report.energy_over_time,
    report.delay_distribution,
    report.backlog_by_node,
    report.rate_against_age,
    report.link_timeline,
]


@pytest.fixture(scope="module")
def run():
    """A run whose tables come in many small parts, as those of a long run do."""
    run = d2dsim.simulate(tiny({"duration": 600, "network.idle_power": 0.01}))

    def small_batches(table, *rest):
        whole = run.read(table, *rest)
        return (whole.iloc[start : start + 37] for start in range(0, len(whole), 37))

    run.batches = small_batches
    return run


def test_the_area_under_the_power_is_the_energy_of_each_kind(run, ax):
    assert report.energy_over_time(run, ax, bins=70) is ax
    areas = {}
    for patch in ax.patches:
        top, edges, floor = patch.get_data()
        areas[f"{patch.get_label()}_j"] = np.sum((top - floor) * np.diff(edges))
    assert areas == pytest.approx({name: run.summary[name] for name in areas})
    assert sum(areas.values()) == pytest.approx(run.summary["total_j"])


def test_a_steady_power_looks_steady_though_bins_do_not_divide_the_samples(run):
    assert binning.power_bins(run, ["idle_j"], bins=70)[1] == pytest.approx(0.04)


def test_the_delay_curve_passes_through_the_tasks_percentiles(run, ax):
    delays, shares = report.delay_distribution(run, ax).lines[-1].get_data()
    exact = run.tasks["finish_s"] - run.tasks["arrival_s"]
    for level in (0.301, 0.901):
        expected = np.quantile(exact, level, method="inverted_cdf")
        assert delays[np.searchsorted(shares, level)] == pytest.approx(expected, rel=0.006)


def test_the_backlog_map_holds_the_samples(run, ax):
    shown = report.backlog_by_node(run, ax, bins=5000).collections[0].get_array()
    samples = run.energy.pivot(index="node", columns="time_s", values="backlog_bits")
    assert samples.to_numpy().any() and np.allclose(shown, samples / 1e6)


def test_the_mean_rate_is_weighted_by_time_spent_sending(run, ax):
    links = run.links.query("sending_s > 0")
    share = np.average(links.realized_rate_bps / links.planned_rate_bps, weights=links.sending_s)
    assert report.rate_against_age(run, ax, bins=1).lines[0].get_ydata() == pytest.approx([share])
    assert len(ax.collections[0].get_offsets()) == len(run.transfers) > 10
    assert 5 <= len(binning.rate_bins(run, 1, points=10)[1]) <= 10


def test_each_transfer_is_drawn_at_its_own_age_even_under_one_plan(ax):
    once = d2dsim.simulate(tiny({"duration": 600, "control.interval": "never"}))
    sent = once.transfers
    ages = report.rate_against_age(once, ax).collections[0].get_offsets()[:, 0]
    assert ages.tolist() == pytest.approx(((sent.start_s + sent.end_s) / 2).tolist())
    assert len(ages) > len(once.links)


def test_a_transfer_has_the_age_and_the_planned_rate_of_its_link(run):
    both = run.transfers.merge(run.links, on=["epoch", "tx", "rx"], suffixes=("", "_of_link"))
    assert len(both) == len(run.transfers)
    assert both.plan_age_s.tolist() == pytest.approx((both.start_s - both.time_s).tolist())
    assert both.planned_rate_bps.equals(both.planned_rate_bps_of_link.rename("planned_rate_bps"))


def test_an_older_run_is_drawn_by_its_links(ax):
    old = d2dsim.load(Path(__file__).parents[1] / "fixtures/release-0.3.0/planned-run")
    assert len(old.transfers) and old.transfers.plan_age_s.isna().all()
    dots = report.rate_against_age(old, ax).collections[0].get_offsets()
    assert len(dots) == len(old.links.query("sending_s > 0 and epoch >= 0"))


def test_a_window_of_the_power_has_the_energy_of_its_periods(run, ax):
    report.energy_over_time(run, ax, start="2 min", end="5 min")
    steps = [patch.get_data() for patch in ax.patches]
    area = sum(np.sum((top - floor) * np.diff(edges)) for top, edges, floor in steps)
    assert area == pytest.approx(run.read("energy", None, 120, 300).filter(like="_j").sum().sum())
    assert ax.get_xlim() == (120, 300)


@pytest.mark.parametrize(
    ("limits", "unit", "seconds"),
    [
        ((0, 0.2), "ms", 1e-3),
        ((0, 300), "s", 1),
        ((0, 3600), "min", 60),
        ((0, 86400), "h", 3600),
        ((8 * 3600, 10 * 3600), "h", 3600),
        ((8 * 3600, 8 * 3600 + 5), "s", 1),
        ((0, 14 * 86400), "days", 86400),
    ],
)
def test_a_time_axis_names_the_unit_of_its_ticks_after_any_zoom(run, limits, unit, seconds):
    top, bottom = Figure().subplots(2, sharex=True)
    report.energy_over_time(run, top)
    report.backlog_by_node(run, bottom).set_xlim(limits)
    assert top.get_xlabel() == bottom.get_xlabel() == f"Time ({unit})"
    shown = [float(label.get_text()) * seconds for label in bottom.get_xticklabels()]
    assert shown == pytest.approx(bottom.get_xticks()) and 2 <= len(shown) <= 9


def test_the_timeline_has_a_bar_for_each_link_in_its_window(run, ax):
    report.link_timeline(run, ax, start=102, end=200)
    assert len(ax.patches) == len(run.links.query("end_s > 102 and time_s < 200")) > 0
    links, end = binning.first_links(run, 0, np.inf, most=20)
    assert len(links) == len(run.links.query(f"time_s < {end}")) and 15 < len(links) <= 20


@pytest.mark.parametrize("plot", PLOTS)
def test_a_run_without_tasks_can_be_drawn(plot, ax):
    assert plot(d2dsim.simulate(tiny({"workload.rate": 0, "network.nodes": 1})), ax) is ax


def test_a_missing_table_names_its_key(ax):
    with pytest.raises(InputError, match=r"log\.tasks"):
        report.delay_distribution(d2dsim.simulate(tiny({"log.tasks": False})), ax)
