"""Confidence intervals for means and for paired differences."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from d2dsim.errors import InputError

__all__ = [
    "TIE_MARGIN",
    "Comparison",
    "MeanInterval",
    "choose",
    "compare_paired",
    "is_near",
    "mean_interval",
    "reported_interval",
]

Floats = NDArray[np.float64]

# Settings that differ only by rounding are the same, however steadily they differ.
_ROUNDING = 1e-12
#: The most by which a tied mean may differ from the best, as a share of the best.
TIE_MARGIN = 0.05


class MeanInterval(NamedTuple):
    """Means with the ends of their confidence intervals."""

    mean: Floats
    low: Floats
    high: Floats


class Comparison(NamedTuple):
    """Each row's `value`, its `difference` from the reference row, and how it stands."""

    best: int
    value: MeanInterval
    difference: MeanInterval
    tied: NDArray[np.bool_]
    undecided: NDArray[np.bool_]
    #: "wins", "ties", "loses" or "undecided" against the "reference".
    verdict: NDArray[np.str_]


def mean_interval(
    samples: ArrayLike, confidence: float = 0.95, *, skewed: bool = False, unseen: float = 0.0
) -> MeanInterval:
    """Student's interval for the mean along the last axis. NaN marks a missing sample.

    If `skewed`, it is widened to hold Hall's interval too, which reaches further on the side of
    the long tail. The upper end then allows for `unseen` standard errors more skewness than the
    samples show. With one sample the ends are NaN, and with none so is the mean.

    Raises InputError unless `confidence` lies between 0 and 1.
    """
    from scipy.special import stdtrit

    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence}")
    values = np.asarray(samples, dtype=float)
    count = np.sum(~np.isnan(values), axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(values, axis=-1) / count
        deviations = values - mean[..., None]
        variance = np.nansum(deviations**2, axis=-1) / (count - 1)
        below = above = stdtrit(count - 1, (1 + confidence) / 2)
        if skewed:
            third = np.nansum(deviations**3, axis=-1) * count / ((count - 1) * (count - 2))
            lean = np.where(count > 2, third / variance**1.5, 0.0) / (3 * np.sqrt(count))
            # Alone, Hall's shortens the other side, and misses when the sample leans wrongly.
            below = np.fmax(below, _hall_quantile(below, lean))
            leans = np.array([lean, lean + unseen * np.sqrt(6 / count) / (3 * np.sqrt(count))])
            above = np.fmax(above, -_hall_quantile(-above, leans).min(axis=0))
        error = np.sqrt(variance / count)
    return MeanInterval(mean, mean - below * error, mean + above * error)


def _hall_quantile(quantile: Floats, lean: Floats) -> Floats:
    """The t that solves Hall's cubic, t + a t² + a² t³ / 3 + a / 2 = `quantile`, for a = `lean`."""
    shifted = quantile - lean / 2
    root = np.cbrt(1 + 3 * lean * shifted)
    return np.asarray(3 * shifted / (root**2 + root + 1))


def reported_interval(
    samples: ArrayLike, confidence: float = 0.95, *, skewed: bool = False
) -> MeanInterval:
    """The interval of a metric's own mean: NaN for identical samples, which show no uncertainty.

    `skewed` says that its long tail is the upper one. Raises InputError as `mean_interval` does.
    """
    # The samples that miss the mean are those that lack the tail, and so look the least skewed.
    mean, low, high = mean_interval(samples, confidence, skewed=skewed, unseen=1.0)
    identical = high - low <= _ROUNDING * np.abs(mean)
    return MeanInterval(mean, *(np.where(identical, np.nan, end)[()] for end in (low, high)))


def is_near(difference: ArrayLike, best: ArrayLike, replications: ArrayLike) -> NDArray[np.bool_]:
    """Whether means that the seeds cannot tell from the `best` are close enough to be tied with it.

    One replication shows nothing of the noise, so only an equal value is then close enough.
    """
    margin = np.where(np.greater(replications, 1), TIE_MARGIN, 0.0) + _ROUNDING
    return np.asarray(np.abs(difference) <= margin * np.abs(best))


def choose(costs: ArrayLike, barred: ArrayLike) -> int:
    """The place of the least cost, among those for which `barred` is false, or else least."""
    return int(np.lexsort(np.broadcast_arrays(costs, barred))[0])


def compare_paired(
    samples: ArrayLike,
    confidence: float = 0.95,
    *,
    maximize: bool = False,
    reference: int | None = None,
    skewed: bool = False,
    barred: ArrayLike = False,
    ranked: ArrayLike = True,
    families: int = 1,
) -> Comparison:
    """Compare the rows of (settings, replications), where a column shares one seed.

    Differences are from row `reference` (default: the best), each with its own interval.
    A row is worse than the best if it is so at a level that Bonferroni's correction shares among
    the other rows. Any other row is tied if `is_near`, and otherwise undecided. The truly best row
    is one of those with at least `confidence`, although the best was picked from the same data.

    `barred` is 0 for a sound row, and greater for a worse fault. A row loses to any that is less
    barred, whatever their means. Rows that are not `ranked` get only differences and verdicts.

    The error rate is shared among so many `families` of such comparisons. `skewed` is as in
    `mean_interval`.
    """
    values = np.asarray(samples, dtype=float)
    costs = -values if maximize else values
    barred = np.broadcast_to(np.asarray(barred, dtype=int), len(values))
    ranked = np.broadcast_to(np.asarray(ranked, dtype=bool), len(values))
    best = choose(costs.mean(axis=1), np.where(ranked, barred, np.inf))
    origin = best if reference is None else reference
    value = reported_interval(values, confidence, skewed=skewed)
    mean, *ends = mean_interval(values - values[origin], confidence, skewed=skewed)
    neither_varies = np.isnan(value.low) & np.isnan(value.low[origin])
    difference = MeanInterval(mean, *(np.where(neither_varies, np.nan, end) for end in ends))

    def verdicts(row: int, rows: int) -> NDArray[np.str_]:
        corrected = 1 - (1 - confidence) / (families * max(1, rows - 1))
        excess = mean_interval(costs - costs[row], corrected, skewed=skewed)
        rounding = _ROUNDING * np.abs(values[row]).mean()
        ahead = np.minimum(costs.mean(axis=1), costs[row].mean())
        return np.select(
            [
                barred < barred[row],
                barred > barred[row],
                excess.high < -rounding,
                excess.low > rounding,
                is_near(excess.mean, ahead, values.shape[1]),
            ],
            ["wins", "loses", "wins", "loses", "ties"],
            "undecided",
        )

    standing = np.where(ranked, verdicts(best, int(ranked.sum())), "")
    # The means of two rows with the same fault say nothing about which is better.
    share_a_fault = (barred == barred[origin]) & (barred > 0)
    verdict = np.where(share_a_fault, "undecided", verdicts(origin, len(values)))
    verdict = np.where(np.arange(len(values)) == origin, "reference", verdict)
    return Comparison(best, value, difference, standing == "ties", standing == "undecided", verdict)
