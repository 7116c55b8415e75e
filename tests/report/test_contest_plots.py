import re

import pytest
from matplotlib.figure import Figure

from d2dsim import InputError, contest, report, sweep
from d2dsim.report.contents import study_contents
from d2dsim.study.contests.tables import scoreboard
from tests.study.test_contest import RATE, Frugal, servers


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    options = {"baselines": ["local", "random"], "replications": 2, "floor": False, "workers": 0}
    options |= {"over": {RATE: [3, 1]}, "traces": True, "out": tmp_path_factory.mktemp("contest")}
    return contest(servers(duration=4), {"$Mine": Frugal}, **options)


def new_axes():
    return Figure().subplots()


def looks_in(ax):
    return {
        line.get_label().split(" (")[0]: (line.get_color(), line.get_marker()) for line in ax.lines
    }


def test_each_controller_has_a_line_of_its_means_and_a_band(study, ax):
    report.metric_against(study, "mean_delay_s", ax)
    means = study.runs.groupby(["controller", RATE])["mean_delay_s"].mean()
    assert list(looks_in(ax)) == [r"\$Mine", "local", "random"]
    worst = study.runs.groupby(["controller", RATE])["undone_share"].mean()["local"].max()
    assert ax.lines[1].get_label() == f"local (up to {worst:.0%})"
    for line, name in zip(ax.lines, study.controllers, strict=True):
        assert line.get_xdata().tolist() == [1, 3]
        assert line.get_ydata() == pytest.approx(means[name].to_numpy())
    assert len(ax.collections) == 3
    assert ax.get_xlabel() == "Phone rate (tasks/s)"


def test_a_controller_looks_the_same_in_every_figure(study):
    whole = looks_in(report.metric_against(study, "cost_j", new_axes()))
    assert len(set(whole.values())) == 3
    some = ["random", "$Mine"]
    for ax in (
        report.metric_against(study, "total_j", new_axes(), controllers=some),
        report.energy_against_delay(study, new_axes(), controllers=some, at="3 /s"),
        report.delay_distribution(study, new_axes(), settings=some, at=1),
    ):
        assert looks_in(ax) == {name: whole[name] for name in ("random", r"\$Mine")}


def test_points_are_named_by_controller(study, ax):
    report.energy_against_delay(study, ax, delay="mean_delay_s", at=3)
    assert [text.get_text() for text in ax.texts] == [r"\$Mine", "local", "random"]


def test_a_value_or_controller_that_was_not_run_is_named(study, ax):
    with pytest.raises(InputError, match="was not 2, but 3 /s, 1 /s"):
        report.metric_against(study, "cost_j", ax, at=2)
    with pytest.raises(InputError, match="no controller is labelled 'Yours'"):
        report.delay_distribution(study, ax, settings=["Yours"])


def test_the_papers_figure_names_its_load_and_who_left_tasks_undone(study, ax):
    pictures = {picture.pdf: picture for picture in study_contents(study, "cost_j", []).pictures}
    pictures["contest-energy-delay"].draw(ax)
    assert ax.get_title() == "phone.rate 1 /s"
    busy = report.energy_against_delay(study, new_axes(), at=3)
    share = study.runs.groupby(["controller", RATE])["undone_share"].mean()["local", 3]
    assert f"local ({share:.0%})" in [line.get_label() for line in busy.lines]


def test_every_plot_of_delay_counts_lost_tasks_as_undone(tmp_path):
    scenario = servers(**{"network.battery": 3, "workload.late": "finish"})
    study = sweep(scenario, {RATE: [1, 2]}, replications=1, workers=0, traces=True, out=tmp_path)
    note = f"({study.runs['lost_share'].iloc[0]:.0%} undone)"
    assert note in report.delay_distribution(study, new_axes()).lines[0].get_label()
    names = [text.get_text() for text in report.energy_against_delay(study, new_axes()).texts]
    assert any(note in name.replace("\n", " ") for name in names)


def test_the_report_opens_with_its_headline_and_a_table_of_wins_and_losses(tmp_path):
    slow = {"control.policy": "all-offload", "radio.link_rate": "1 Mbit/s"}
    scenario = servers(duration=4).replace({"workload.deadline": None, "workload.late": None})
    options = {"baselines": ["local", "least-cost"], "replications": 8, "floor": False}
    study = contest(scenario, {"Mine": "earliest-finish", "Slow": slow}, workers=0, **options)
    contents = study_contents(study, "mean_delay_s", [])
    assert contents.conclusion == study.conclusion("mean_delay_s")[:1]
    means = study.runs.groupby("controller")["mean_delay_s"].mean()
    board = contents.scoreboard.set_index("Mine against")["outcome"]
    assert list(board.index) == ["Slow", "local", "least-cost"]
    assert board["Slow"].startswith("wins") and board["least-cost"].startswith("wins by")
    assert f"{1 - means['Mine'] / means['least-cost']:.1%}" in board["least-cost"]
    behind = scoreboard(study, study.compare(against="Slow", warn=False), "Slow")
    assert behind["outcome"][0].startswith("loses")
    page = report.write_report(study, tmp_path / "page.html").read_text("utf-8")
    assert page.index('class="board"') < page.index("<img") and "The best is" not in page
    # One is over ten times the best, and is written like the others.
    texts = [text for text in contents.table["vs best"] if text]
    assert means["Slow"] > 11 * means["Mine"] and len(texts) == 3
    assert all(re.fullmatch(r"\+[\d,]+\.\d% ± [\d,]+\.\d%", text) for text in texts)
    assert len({len(text.partition(".")[2]) for text in contents.table["energy_ratio"]}) == 1
