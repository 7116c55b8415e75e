"""Tuning: the answer of `tune`, with its evidence."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from d2dsim.common.findings import Finding
from d2dsim.study.analysis.caveats import at_edge, caveat, identical, run_findings
from d2dsim.study.analysis.comparison import UNDONE, pooled_ratios
from d2dsim.study.analysis.faults import INCOMPLETE, faulty, incomplete, unstable
from d2dsim.study.analysis.phrases import interval_ranges, number, span
from d2dsim.study.analysis.sensitivity import grounds
from d2dsim.study.analysis.stability import stability, unstable_word
from d2dsim.study.analysis.statistics import (
    Floats,
    MeanInterval,
    is_near,
    mean_interval,
    reported_interval,
)
from d2dsim.study.analysis.tables import as_html, readable_table
from d2dsim.study.base import StudyRuns
from d2dsim.study.labels import INTERVAL, format_value
from d2dsim.study.tuning.race import paired_difference, standings

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Tuning", "measurements"]

StudyT = TypeVar("StudyT", bound=StudyRuns)


def measurements(study: StudyRuns) -> dict[float, Floats]:
    """For each interval, a (replications, 2) array of energy_ratio and p95_delay_s.

    It has NaN where a run has no such figure.
    """
    pairs = {s.label: np.full((len(s.replications), 2), math.nan) for s in study.settings}
    for setting, entry in study.entries():
        figures = [entry.summary.get("energy_ratio"), entry.summary.get("p95_delay_s")]
        pairs[setting.label][entry.replication - setting.replications.start] = figures
    return {setting.values[INTERVAL]: pairs[setting.label] for setting in study.settings}


@dataclass(frozen=True)
class Tuning(Generic[StudyT]):
    """The answer of `tune`: the best interval that it found, and how sure that is.

    Attributes:
        study: the `Study` of all the runs.
        stopped: why the search ended, which is "precision" or "budget".
        regret: the share of the energy that another interval tried may still save, judged by the
            end of its paired 95% interval.
    """

    study: StudyT
    leader: float
    feasible: bool
    stopped: str
    regret: float | None
    precision: float
    max_p95_delay: float | None

    @property
    def interval(self) -> float | None:
        """The best interval in seconds, or None if none was stable and kept the limit on delay."""
        return self.leader if self.feasible else None

    @property
    def runs(self) -> int:
        """The runs spent, those on fresh seeds included."""
        return self.study.planned

    @property
    def energy_ratio(self) -> MeanInterval:
        """The answer's mean energy ratio and 95% interval, on seeds that did not choose it."""
        return reported_interval(measurements(self._confirmation)[self.leader][:, 0])

    @property
    def p95_delay_s(self) -> MeanInterval:
        """The answer's mean p95 delay and its 95% interval, on the same fresh seeds."""
        return reported_interval(measurements(self._confirmation)[self.leader][:, 1], skewed=True)

    @property
    def confirmed(self) -> bool:
        """Whether, on the fresh seeds, it kept the limit and no rival beat it beyond precision."""
        return self.feasible and not self._objections()

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """A row for each interval tried, with its paired `difference` from the best.

        `mean` and `p95_delay_s` are carried over to common seeds by paired differences.
        """
        import pandas as pd

        samples = measurements(self._search)
        table = standings(samples)
        shares = self.study.runs.groupby("setting")[["lost_share", "dropped_share", UNDONE]].mean()
        stable, leaving = stability(self._search), incomplete(self._search)
        rows = []
        for setting in self.study.settings:
            x = setting.values[INTERVAL]
            if x not in table:
                continue
            difference, low, high = np.array(paired_difference(samples[x], samples[self.leader]))
            too_slow = table[x].delay > (self.max_p95_delay or math.inf)
            count = min(len(samples[x]), len(samples[self.leader]))
            contends = (
                self.feasible
                and low[0] <= 0
                and stable[setting.label] is not False
                and setting.label not in leaving
                and not too_slow
            )
            near = bool(is_near(difference[0], table[self.leader].energy, count))
            rows.append(
                {INTERVAL: x, "setting": setting.label, "replications": len(samples[x])}
                | {"mean": table[self.leader].energy + difference[0], "difference": difference[0]}
                | {"difference_low": low[0], "difference_high": high[0], "best": x == self.interval}
                | {"tied": contends and near, "undecided": contends and not near}
                | {"verdict": "too slow" if too_slow else "", "p95_delay_s": table[x].delay}
                | dict(shares.loc[setting.label])
                | {"stable": stable[setting.label], INCOMPLETE: setting.label in leaving}
            )
        return pd.DataFrame(rows).astype({"stable": "boolean"})

    def conclusion(self) -> list[str]:
        """The answer, as sentences."""
        name = format_value(INTERVAL, self.leader)
        table = self.candidates[~faulty(self.candidates)]
        if table.empty:
            marks = unstable_word(self.study)
            marks += "" if unstable(self.candidates).all() else f" or {INCOMPLETE}"
            return [f"There is no answer: every interval is marked {marks}."]
        if not self.feasible:
            delay = number(table["p95_delay_s"].min())
            kind = "interval" if len(table) == len(self.candidates) else "unmarked interval"
            limit = format_value(INTERVAL, self.max_p95_delay)
            return [f"No {kind} keeps p95 delay within {limit}; {name} is nearest, at {delay} s."]
        energy, delay_s = self.energy_ratio, self.p95_delay_s
        runs = self.study.runs
        fresh = runs[(runs["replication"] < 0) & (runs[INTERVAL] == self.leader)]
        tied = table.loc[table["tied"], INTERVAL]
        equals = interval_ranges(self.candidates[INTERVAL], set(tied))
        sentences = [
            f"Intervals of {equals} cannot be told apart; among them the best interval is {name}."
            if len(tied) > 1
            else f"The best interval is {name}.",
            f"The search stopped at its {self.stopped} after {self.runs} runs; no other interval "
            f"tried is likely to save more than {self.regret or 0:.2%}.",
            f"On {len(fresh)} fresh seeds, the mean energy_ratio is {_with_ends(energy)} and p95 "
            f"delay {_with_ends(delay_s, ' s')}. Pooled, as all energy over all local energy, the "
            f"ratio is {number(pooled_ratios(fresh).mean())}.",
        ]
        if undecided := set(table.loc[table["undecided"], INTERVAL]):
            names = interval_ranges(self.candidates[INTERVAL], undecided)
            sentences.append(
                f"It is undecided whether {names} is worse; more seeds need a larger --budget."
            )
        if self._undone > 0:
            sentences.append(
                f"It leaves {self._undone * 100:.3g}% of tasks undone, which delays omit."
            )
        for rival, excess in self._rivals().items():
            ends = "" if np.isnan(energy.low) else f" ({excess.low:+.2%} to {excess.high:+.2%})"
            sentences.append(
                f"On those seeds {format_value(INTERVAL, rival)} differs from it by "
                f"{excess.mean:+.2%}{ends}."
            )
        verdict = "passes" if self.confirmed else "fails"
        return [
            *sentences,
            f"The answer {verdict} the check for a clearly better rival or a broken limit.",
            *grounds(self.study, "energy_ratio"),
        ]

    def findings(self) -> Iterator[Finding]:
        """Every reason to doubt the answer."""
        if faulty(self.candidates).all():
            yield caveat("no interval keeps its backlog down; lower the load or widen the range")
            return
        if not self.feasible:
            text = "no interval keeps the limit on p95 delay; raise the limit or widen the range"
            yield caveat(text, max_p95_delay=self.max_p95_delay)
            return
        yield from map(caveat, objections := self._objections())
        if not objections and np.isnan(self.energy_ratio.low):
            yield identical("the answer", "energy_ratio")
        tried = [setting.values[INTERVAL] for setting in self.study.settings]
        if self.leader in (min(tried), max(tried)):
            yield at_edge("the best interval", "the range", key=INTERVAL)
        if self.stopped == "budget":
            yield caveat(
                f"the budget ran out before the answer was settled to {self.precision:.2%}; "
                "a larger budget carries on from the runs that are stored",
                regret=self.regret,
            )

    def caveats(self) -> list[str]:
        """The text of each of the `findings`."""
        return [finding.text for finding in self.findings()]

    @property
    def _undone(self) -> float:
        return float(self.candidates.set_index(INTERVAL)[UNDONE][self.leader])

    @cached_property
    def _search(self) -> StudyRuns:
        """The runs that chose the answer."""
        settings = self.study.settings
        return self.study.part(
            replace(s, replications=range(s.replications.stop)) for s in settings
        )

    @cached_property
    def _confirmation(self) -> StudyRuns:
        """The runs on fresh seeds."""
        return self.study.part(
            replace(s, replications=range(s.replications.start, 0)) for s in self.study.settings
        )

    def _rivals(self) -> dict[float, MeanInterval]:
        """Each finalist's excess energy on the fresh seeds, as a share of the answer's."""
        samples = measurements(self._confirmation)
        own = samples.pop(self.leader)[:, 0]
        scale = mean_interval(own).mean
        return {x: mean_interval((s[:, 0] - own) / scale) for x, s in samples.items() if len(s)}

    def _objections(self) -> list[str]:
        objections = [
            f"on fresh seeds {format_value(INTERVAL, rival)} beat the answer; raise the budget"
            for rival, excess in self._rivals().items()
            if excess.high < 0 and excess.mean < -self.precision
        ]
        if np.isfinite(measurements(self._confirmation)[self.leader][:, 0]).sum() < 2:
            objections.append("the runs on fresh seeds gave no results")
        if self.p95_delay_s.mean > (self.max_p95_delay or math.inf):
            objections.append("on fresh seeds the p95 delay is over its limit; raise the budget")
        if self.max_p95_delay is not None and self._undone > 0.05:
            objections.append(
                "the answer leaves over 5% of tasks undone, so 95% of all tasks do not finish "
                "within the limit on delay; lower the load, or remove what drops or loses them"
            )
        answer = next(s for s in self.study.settings if s.values[INTERVAL] == self.leader)
        if stability(self._confirmation)[answer.label] is False:
            objections.append(f"on fresh seeds the answer is marked {unstable_word(self.study)}")
        if answer.label in incomplete(self._confirmation):
            objections.append(f"on fresh seeds the answer is marked {INCOMPLETE}")
        return objections

    def __repr__(self) -> str:
        return f"<Tuning: {self.conclusion()[0]}>"

    def _repr_html_(self) -> str:
        caveats = [*map(str, run_findings(self.study)), *self.caveats()]
        table = readable_table(self.study, "energy_ratio", ())
        return as_html(self.study.name, self.conclusion(), caveats, table)


def _with_ends(value: MeanInterval, unit: str = "") -> str:
    mean, low, high = map(float, value)
    return f"{number(mean)}{unit}" + (
        "" if math.isnan(low) else f" (95% interval {span(low, high)})"
    )
