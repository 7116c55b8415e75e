import numpy as np
import pytest
from scipy import stats

from d2dsim.study.analysis.statistics import compare_paired, mean_interval, reported_interval

TRIALS = 4000
# Three standard errors of a 95% share over the trials.
SLACK = 3 * np.sqrt(0.95 * 0.05 / TRIALS)


def test_differences_agree_with_scipys_paired_test():
    samples = np.random.default_rng(0).normal([[3.0], [1.0], [2.0]], 0.3, (3, 9))
    result = compare_paired(samples, 0.9)
    expected = stats.ttest_rel(samples[0], samples[1]).confidence_interval(0.9)
    assert result.best == 1
    assert (result.difference.low[0], result.difference.high[0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("law", "count"), [(stats.norm(2, 3), 3), (stats.norm(), 20), (stats.uniform(), 20)]
)
def test_intervals_of_a_mean_cover_95_percent(law, count):
    interval = mean_interval(law.rvs((TRIALS, count), random_state=1))
    covered = (interval.low <= law.mean()) & (law.mean() <= interval.high)
    assert covered.mean() == pytest.approx(0.95, abs=SLACK)


@pytest.mark.parametrize("noise", ["normal", "exponential"])
def test_paired_intervals_cover_95_percent_under_a_large_shared_effect(noise):
    rng = np.random.default_rng(2)
    covered = 0
    for _ in range(TRIALS):
        samples = rng.lognormal(3, 1, 20) + getattr(rng, noise)(size=(2, 20)) + [[0.0], [3.0]]
        difference = compare_paired(samples).difference
        covered += difference.low[1] <= 3 <= difference.high[1]
    assert covered / TRIALS == pytest.approx(0.95, abs=SLACK)


def test_the_true_best_of_many_equals_stays_in_contention_only_thanks_to_the_correction():
    rng = np.random.default_rng(3)
    results = [compare_paired(rng.normal(size=(20, 10))) for _ in range(1000)]
    assert np.mean([result.tied[0] or result.undecided[0] for result in results]) >= 0.95
    assert np.mean([result.difference.low[0] <= 0 for result in results]) < 0.85


def test_clearly_worse_rows_are_not_tied_and_maximising_turns_the_order():
    samples = np.random.default_rng(4).normal([[50.0], [50.0], [55.0]], 1, (3, 30))
    assert compare_paired(samples).tied.tolist() == [True, True, False]
    assert compare_paired(samples, maximize=True).tied.tolist() == [False, False, True]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tie_needs_a_mean_within_5_percent_of_the_best(sign):
    noise = np.array([1.0, -1, 1, -1, 1, -1])
    rows = [253 + 0 * noise, 265 + 99 * noise, 266 + 99 * noise, 301 + noise, 680 + 600 * noise]
    result = compare_paired(sign * np.array(rows), maximize=sign < 0)
    assert result.tied.tolist() == [True, True, False, False, False]
    assert result.undecided.tolist() == [False, False, True, False, True]


def test_one_replication_tells_nothing_apart_and_rounding_is_no_difference():
    single = compare_paired([[1.0], [9.0]])
    assert single.undecided.tolist() == [False, True] and np.isnan(single.value.low).all()
    steady = compare_paired([[1.0] * 3, [1.0 + 1e-15] * 3, [1.001] * 3])
    assert steady.tied.tolist() == [True, True, False]


@pytest.mark.parametrize("side", [1, -1])
def test_skewed_intervals_cover_where_students_do_not(side):
    samples = side * np.random.default_rng(5).gamma(0.6, 1, (TRIALS, 20))
    plain, skewed = (
        np.mean((low <= side * 0.6) & (side * 0.6 <= high))
        for _, low, high in (mean_interval(samples), mean_interval(samples, skewed=True))
    )
    assert plain < 0.92 and skewed == pytest.approx(0.95, abs=SLACK)


def test_a_delays_interval_allows_for_a_tail_that_its_samples_lack():
    samples = np.random.default_rng(6).lognormal(0, 1.2, (TRIALS, 20))
    truth = stats.lognorm(1.2).mean()
    seen, allowed = (
        np.mean((low <= truth) & (truth <= high))
        for _, low, high in (f(samples, skewed=True) for f in (mean_interval, reported_interval))
    )
    assert seen < 0.93 < allowed


def test_the_far_end_of_a_skewed_interval_solves_halls_equation():
    sample = np.array([1.0, 2, 2, 3, 4, 9])
    t = (sample.mean() - mean_interval(sample, skewed=True).high) / stats.sem(sample)
    g, n = stats.skew(sample, bias=False), len(sample)
    transformed = t + g * t**2 / (3 * n**0.5) + g**2 * t**3 / (27 * n) + g / (6 * n**0.5)
    assert transformed == pytest.approx(stats.t.ppf(0.025, n - 1))
    assert mean_interval([1.0, 2.3], skewed=True) == pytest.approx(mean_interval([1.0, 2.3]))
