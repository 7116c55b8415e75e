import math

import numpy as np
import pytest

from d2dsim import InputError, ResultWarning, errors
from d2dsim.common.findings import Finding
from d2dsim.report import energy_against_interval
from d2dsim.study import best_intervals
from d2dsim.study.analysis.comparison import check_question
from tests.study.support import INTERVAL, invented_study, tiny, with_entries

VALLEY = {(1,): [0.62, 0.83, 0.44], (2,): [0.6, 0.8, 0.4], (5,): [0.70, 0.901, 0.499]}


def test_a_comparison_worked_by_hand():
    table = invented_study(VALLEY).compare().set_index(INTERVAL)
    # The differences at 1 s are 0.02, 0.03 and 0.04, and t(0.975, 2) is 4.302653.
    half = 4.302653 * 0.01 / math.sqrt(3)
    row = table.loc[1.0, ["mean", "difference", "difference_low", "difference_high"]]
    assert row.tolist() == pytest.approx([0.63, 0.03, 0.03 - half, 0.03 + half], abs=1e-8)
    assert table["best"].tolist() == [False, True, False]
    # Its own interval excludes zero, but the one corrected for two comparisons does not.
    assert table["tied"].tolist() == [True, True, False]


def test_the_conclusion_names_the_best_its_margin_and_its_equals():
    sentences = invented_study(VALLEY | {(math.inf,): [0.8, 1.0, 0.601]}).conclusion()
    assert sentences[0].startswith(
        "It is best to re-optimise every 1 to 2 s: energy_ratio is 0.6000 for"
    )
    assert sentences[1] == "That is 25.0% below never re-optimising."
    assert sentences[2].startswith("2 cannot be told from 1;")
    for rule in ('between_epochs = "link"', 'rate = "adaptive"', 'combiner = "frozen"'):
        assert rule in sentences[-1]


def test_a_policy_that_only_routes_is_not_said_to_re_optimise():
    routing = tiny({"control.policy": "earliest-finish"}).to_dict()

    def conclusion(never):
        study = invented_study(VALLEY | {(math.inf,): never})
        entries = {entry.key: entry for _, entry in study.entries()}
        return with_entries(study, entries, scenario=routing).conclusion()

    sentences = conclusion([0.8, 1.0, 0.601])
    assert sentences[0].startswith("It is best to take a report every 1 to 2 s:")
    assert sentences[1] == "That is 25.0% below keeping the first report."
    assert conclusion([0.1, 0.301, 0.0])[0].startswith("It is best to keep the first report:")


def test_a_tied_range_passes_over_no_interval_that_lost():
    ratios = {(x,): [0.5, 0.6, 0.7] for x in (0.5, 2, 10, math.inf)}
    ratios |= {(1,): [0.51, 0.58, 0.7], (5,): [0.8, 0.9, 1.0]}
    lead = "It is best to re-optimise every 500 ms to 2 s or 10 s, or never to re-optimise: "
    assert invented_study(ratios).conclusion()[0].startswith(lead)


def test_the_pooled_ratio_weighs_each_run_by_its_local_energy():
    study = invented_study(VALLEY, local_j=dict.fromkeys(VALLEY, (100, 100, 800)))
    assert study.compare()["pooled"][1] == pytest.approx((60 + 80 + 320) / 1000)
    assert "0.6000 is the mean of the runs' ratios; pooled, as all" in " ".join(study.conclusion())
    assert r"\textbf{0.6000} & 0.4600" in study.to_latex()


def test_runs_with_no_death_are_censored_and_not_dropped():
    lives = {(1,): [50, 60, 130], (2,): [40, None, None], (5,): [10, 20, 30]}
    ends = dict.fromkeys(VALLEY, (140, 100, 135))
    study = invented_study(VALLEY, lifetime_s=lives, end_s=ends)
    with pytest.warns(ResultWarning, match="no battery died in 2 of 9 runs.* or 100 s"):
        table = study.compare("lifetime_s")
    assert table["mean"].tolist() == pytest.approx([70, 80, 20])
    assert table["censored"].tolist() == [0, 2, 0] and set(table["replications"]) == {3}
    assert "restricted mean of lifetime_s is 80.00" in study.conclusion("lifetime_s")[0]


def test_identical_replications_give_a_caveat_and_no_interval():
    study = invented_study({(1,): [0.7] * 3, (2,): [0.1 + 0.2, 0.3, 0.3], (5,): [1.0] * 3})
    with pytest.warns(ResultWarning, match="replications of every setting are identical"):
        table = study.compare()
    assert table[["mean_low", "mean_high", "difference_low"]].isna().all(axis=None)
    assert "(3 identical replications)" in study.conclusion()[0]
    assert invented_study(VALLEY | {(5,): [1.0] * 3}).caveats() == []


def test_runs_warnings_that_differ_in_figures_are_one_caveat_that_names_the_settings():
    study = invented_study(VALLEY)
    for setting, entry in study.entries():
        if setting.label == "5":
            text = f"none of {entry.replication + 70} tasks was offloaded"
            entry.findings.append(Finding(errors.NothingOffloadedWarning, {}, text))
            entry.findings.append(Finding(errors.OverloadWarning, {}, "any words at all"))
    assert study.caveats() == ["in 3 of 9 runs (5), for example: none of 70 tasks was offloaded"]


def test_a_hint_of_overload_is_passed_on_unless_the_setting_is_marked_unstable():
    flags = {(1,): [0] * 3, (2,): [0] * 3, (5,): [1] * 3}
    study = invented_study(VALLEY, nodes_overloaded=flags)
    for setting, entry in study.entries():
        if setting.label != "2":
            entry.findings.append(Finding(errors.UnclearedBacklogWarning, {}, "not cleared"))
    assert "in 3 of 9 runs (1): not cleared" in study.caveats()


def test_warnings_stored_without_a_class_are_counted_with_their_repeats():
    study = invented_study(VALLEY)
    for setting, entry in study.entries():
        text = "3 tasks were lost" if setting.label == "5" else "a file is odd"
        entry.findings.append(Finding(ResultWarning, {}, text))
    assert study.caveats() == [
        "in 6 of 9 runs (1, 2): a file is odd",
        "in 3 of 9 runs (5): 3 tasks were lost",
    ]


def test_differences_can_be_taken_from_a_named_setting():
    table = invented_study(VALLEY).compare(against="5")
    assert table["difference"].tolist() == pytest.approx([-0.07, -0.1, 0])


def test_more_is_better_for_lifetime():
    study = invented_study(VALLEY, lifetime_s={(1,): [1, 2, 3], (2,): [5, 6, 7], (5,): [2, 2, 2]})
    assert study.compare("lifetime_s", warn=False)["best"].tolist() == [False, True, False]


def test_a_missing_value_drops_its_seed_for_every_setting():
    study = invented_study(VALLEY | {(5,): [0.7, None, 0.5]})
    with pytest.warns(ResultWarning, match="only the 2 replication"):
        table = study.compare()
    assert table["mean"].tolist() == pytest.approx([0.53, 0.5, 0.6])


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (invented_study(VALLEY | {(5,): [0.1, 0.2, 0.1]}), "edge"),
        (invented_study(dict.fromkeys(VALLEY, (0.5, 0.6))), "changed no result"),
        (invented_study({key: samples[:1] for key, samples in VALLEY.items()}), "one replication"),
        (invented_study(VALLEY, tasks_unfinished=dict.fromkeys(VALLEY, (0, 0, 2))), "3 of 9 runs"),
        (invented_study(VALLEY, lost_share=dict.fromkeys(VALLEY, (0, 0, 0.3))), r"lost.*10%"),
    ],
)
def test_what_could_mislead_is_a_warning(study, words):
    with pytest.warns(ResultWarning, match=words):
        study.compare()


def test_a_sound_study_and_a_winning_never_have_no_caveat():
    assert invented_study(VALLEY).caveats() == []
    assert invented_study(VALLEY | {(math.inf,): [0.1, 0.2, 0.1]}).caveats() == []


def test_the_best_interval_is_found_at_each_value_of_another_key():
    ratios = {(0.1, *key): samples for key, samples in VALLEY.items()}
    ratios |= {(0.2, x): [0.1 * x, 0.1 * x + 0.01, 0.1 * x] for (x,) in VALLEY}
    table = best_intervals(invented_study(ratios, ["channel.doppler", INTERVAL]))
    columns = ["channel.doppler", INTERVAL, "tied_from", "tied_to", "at_edge"]
    assert table[columns].to_numpy().tolist() == [[0.1, 2, 1, 2, False], [0.2, 1, 1, 1, True]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"metric": "energy_rato"}, 'did you mean "energy_ratio"'),
        ({"by": "radio.noise"}, "not varied"),
        ({"against": "3"}, "no setting is labelled"),
        ({"confidence": 95}, "such as 0.95"),
    ],
)
def test_a_wrong_question_gets_a_message(arguments, words):
    with pytest.raises(InputError, match=words):
        invented_study(VALLEY).compare(**arguments)


def test_a_users_figure_is_a_metric_even_if_the_first_run_lacks_it():
    study = invented_study(VALLEY, waits={(1,): [0, 4, 6], (2,): [9, 1, 3], (5,): [9, None, 8]})
    entries = {entry.key: entry for _, entry in study.entries()}
    del entries["1", 0].summary["waits"]
    entries["2", 0].summary["seed"] = 0.5
    study = with_entries(study, entries)
    assert study.compare("waits", warn=False)["mean"].tolist() == [6, 3, 8]
    assert study.runs["seed"].tolist() == [0, 1, 2] * 3


def test_an_unknown_metric_is_refused_beforehand_unless_a_setup_may_supply_it():
    check_question("waits", [], [], scenario=tiny({"setup": print}))
    check_question("waits", [], ["setup"])
    with pytest.raises(InputError, match="no 'waits'"):
        check_question("waits", [], [INTERVAL])


def test_a_far_mean_that_the_seeds_cannot_part_is_undecided_everywhere():
    noise = np.array([1.0, -1, 1, -1, 1, -1])
    best = 253 + np.arange(6.0)
    means = {(1,): best, (2,): best + 2 + 9 * noise, (3,): best + 48, (4,): 680 + 600 * noise}
    study = invented_study(means)
    table = study.compare()
    assert table["tied"].tolist() == [True, True, False, False]
    assert table["undecided"].tolist() == [False, False, False, True]
    assert study.readable()[""].tolist() == ["best", "tied", "", "undecided"]
    assert ["textbf" in line for line in study.to_latex().splitlines()[4:8]] == [1, 1, 0, 0]
    text = " ".join(study.conclusion())
    assert "every 1 to 2 s" in text and "to be worse: 4." in text and "more seeds" in text
    assert best_intervals(study)[["tied_to", "undecided"]].to_numpy().tolist() == [[2, True]]
    assert "undecided" in energy_against_interval(study).get_legend_handles_labels()[1]
