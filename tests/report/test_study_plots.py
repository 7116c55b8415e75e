import math

import pytest

from d2dsim import InputError, report
from d2dsim.records.figures import Figures
from d2dsim.report.contents import study_contents
from d2dsim.report.names import metric_in_words
from tests.study.support import INTERVAL, invented_study
from tests.study.test_results import VALLEY


def test_the_band_is_the_paired_interval_and_closes_at_the_best(ax):
    study = invented_study(VALLEY | {(math.inf,): [0.9, 1.0, 0.8]})
    assert report.energy_against_interval(study, ax) is ax
    curve, never = ax.lines
    assert list(curve.get_ydata()) == pytest.approx([0.63, 0.6, 0.7])
    assert never.get_ydata()[0] == pytest.approx(0.9)
    band = next(item for item in ax.collections if item.get_label() == "paired 95% band")
    corners = band.get_paths()[0].vertices
    half = 4.302653 * 0.01 / math.sqrt(3)
    assert sorted(set(corners[corners[:, 0] == 1, 1])) == pytest.approx([0.63 - half, 0.63 + half])
    assert corners[corners[:, 0] == 2, 1] == pytest.approx(0.6)


def test_energy_against_delay_and_differences_show_the_means(ax):
    study = invented_study(VALLEY, p95_delay_s={(x,): [x, 2 * x, 3 * x] for (x,) in VALLEY})
    points = report.energy_against_delay(study, ax).lines[0].get_xydata()
    assert points.ravel() == pytest.approx([2, 0.63, 4, 0.6, 10, 0.7])
    ax.clear()
    points = report.differences(study, ax).collections[1].get_offsets()
    assert list(points[:, 0]) == pytest.approx([0, 0.03, 0.1])


def test_the_map_puts_each_best_interval_in_its_cell(ax):
    best = {(0.1, 1): 5, (0.1, 2): math.inf, (0.2, 1): 1, (0.2, 2): 2}
    ratios = {
        (*cell, x): [0.5 if x == winner else 0.9] * 2
        for cell, winner in best.items()
        for x in (1, 2, 5, math.inf)
    }
    study = invented_study(ratios, ["channel.doppler", "control.epoch_energy", INTERVAL])
    report.best_interval_map(study, ax, x="channel.doppler")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0.1 Hz", "0.2 Hz"]
    assert [text.get_text().split("\n")[0] for text in ax.texts] == ["5 s*", "1 s*", "never", "2 s"]


def test_a_plot_that_does_not_fit_the_study_says_what_it_needs(ax):
    with pytest.raises(InputError, match="two other keys"):
        report.best_interval_map(invented_study(VALLEY), ax)
    with pytest.raises(InputError, match=r"varies control\.interval"):
        report.energy_against_interval(invented_study(VALLEY, ["radio.noise"]), ax)


def test_the_first_plot_of_a_report_ranks_within_each_load_as_its_table_does(ax):
    means = {(0.1, 1): 0.5, (0.1, 2): 0.4, (0.9, 1): 0.7, (0.9, 2): 0.9}
    ratios = {point: [mean, mean + 0.01] for point, mean in means.items()}
    study = invented_study(ratios, ["workload.load", "control.delay_price"])
    study_contents(study, "energy_ratio", study.conditions).pictures[0].draw(ax)
    points = ax.collections[1].get_offsets()
    assert [x for x, _ in sorted(points.tolist(), key=lambda point: point[1])] == pytest.approx(
        [0, 0.1, 0, 0.2]
    )
    assert "at the same load" in ax.get_xlabel()
    ax.clear()
    across = report.differences(study, ax, by=[]).collections[1].get_offsets()
    assert list(across[:, 0]) == pytest.approx([0, 0.1, 0.3, 0.5])


def test_each_curve_of_a_sweep_ends_in_a_point_for_never(ax):
    means = {(d, x): [d + 1 / x, d + 0.1] for d in (1, 2) for x in (1, 5, math.inf)}
    study = invented_study(means, ["radio.circuit_power", INTERVAL], miss_rate=means)
    report.energy_against_interval(study, ax, metric="miss_rate")
    ends = [line.get_xydata()[-1] for line in ax.lines if line.get_linestyle() == ":"]
    assert [y for _, y in ends] == pytest.approx([1.05, 2.05])
    ticks = {tick.get_text(): tick.get_position()[0] for tick in ax.get_xticklabels()}
    assert list(ticks) == ["1 s", "5 s", "never"] and ticks["never"] == ends[0][0] == ends[1][0]
    assert ax.get_ylabel() == "Deadlines missed" and ax.get_yticklabels()[0].get_text()[-1] == "%"
    assert ax.get_legend().get_title().get_text() == "Circuit power"


def test_every_figure_of_a_summary_has_an_axis_in_words():
    assert not any("_" in metric_in_words(name) for name in Figures.__annotations__)
    assert metric_in_words("phone.mean_delay_s") == "phone: Mean delay (s)"
    assert metric_in_words("peak_w") == "Peak (W)"
