"""Contest: a study whose settings are controllers, at each value of the varied keys."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from d2dsim.common.checks import suggest
from d2dsim.errors import InputError
from d2dsim.records.groups import figure_of
from d2dsim.study.analysis.caveats import (
    Aside,
    comparison_caveats,
    listed,
    missing_runs,
    run_caveats,
    warn_of,
)
from d2dsim.study.analysis.comparison import MORE_IS_BETTER, check_question
from d2dsim.study.analysis.one_plan import meaning_of_never
from d2dsim.study.contests import wording
from d2dsim.study.contests.verdicts import UNDONE, judge
from d2dsim.study.journal import Entry, RunKey
from d2dsim.study.labels import CONTROLLER, INTERVAL, NEVER, format_value
from d2dsim.study.results import Study
from d2dsim.study.settings import Setting

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Contest", "refuse_unlike_costs", "study_of"]


def refuse_unlike_costs(metric: str, repriced: Mapping[str, Sequence[str]]) -> None:
    """Raise InputError if `metric` is `cost_j` and a controller has prices of its own."""
    for label, keys in repriced.items() if figure_of(metric) == "cost_j" else ():
        raise InputError(
            f"the controller {label} sets {keys[0]}, which defines cost_j, so its cost cannot be "
            "compared with the others'; compare energy_ratio and mean_delay_s, or give the price "
            "to the policy in control.params"
        )


class Contest(Study):
    """The results of `contest`: a `Study` whose settings are controllers.

    Its tables have a column `controller`, and one for each key of `over`.

    Every run also has `undone_share`: the share of its tasks dropped, lost or left unfinished.
    """

    def __init__(
        self, manifest: Mapping[str, Any], entries: Mapping[RunKey, Entry], path: Path | None
    ) -> None:
        super().__init__(manifest, {key: _with_undone(e) for key, e in entries.items()}, path)
        self._contest = contest = manifest["contest"]
        self.metric = str(contest["metric"])
        #: The labels of those that took part, with your own before the baselines.
        self.controllers: list[str] = list(contest["controllers"])
        #: The controller whose wins and losses the conclusion tells by default.
        self.reference: str | None = contest["against"]
        #: The reason why each baseline that did not take part was left out.
        self.left_out: dict[str, str] = dict(contest["left_out"])
        #: The runs that chose the intervals, as a study of their own.
        self.trials = self._part(contest["trials"], keys=[*self.keys, INTERVAL])
        #: A study of the controllers at each value of the `conditions`, by that value in words.
        self.heats: dict[str, Study] = {}
        floors = contest["floors"] or [{}] * len(contest["points"])
        for point, floor in zip(map(Setting.from_dict, contest["points"]), floors, strict=True):
            own = [s.to_dict() for s in self.settings if point.values.items() <= s.values.items()]
            self.heats[point.label if point.values else ""] = self._part(own, floor=floor)
        self._tables: dict[tuple[Any, ...], pd.DataFrame] = {}

    @property
    def conditions(self) -> list[str]:
        """The keys of `over`."""
        return self.keys[:-1]

    @property
    def finished(self) -> bool:
        """Whether the intervals are chosen, and every run has its result."""
        return "intervals" in self._contest and self.trials.finished and super().finished

    @cached_property
    def floors(self) -> pd.DataFrame:
        """As for any study, with a row for each replication at each value of the `conditions`."""
        import pandas as pd

        return pd.concat(
            [
                heat.floors.assign(**{key: heat.settings[0].values[key] for key in self.conditions})
                for heat in self.heats.values()
                if heat.settings
            ]
            or [self.trials.floors],
            ignore_index=True,
        )

    def compare(
        self,
        metric: str | None = None,
        *,
        by: str | Sequence[str] = (),
        against: str | None = None,
        confidence: float = 0.95,
        maximize: bool | None = None,
        warn: bool = True,
    ) -> pd.DataFrame:
        """Rank the controllers by `metric`, in a table with a row for each at each value of `over`.

        It has the columns of `Study.compare`, each controller's `control.interval` if it holds
        epochs, and its mean `energy_ratio`, `mean_delay_s` and `undone_share`. `pareto` marks the
        stable controllers that no other stable one beats on both of the first two.

        With a controller's label as `against`, differences are from it, and `verdict` says whether
        the row "wins", "ties" or "loses" against that "reference". `verdict` and `tied` are
        corrected for all the comparisons in the table. A controller that is not stable is never
        best or tied, never wins, and loses to any that is stable. It is "undecided" between two
        such, and where the seeds cannot tell two apart whose means differ by over 5%.
        """
        import pandas as pd

        metric, groups = metric or self.metric, [by] if isinstance(by, str) else list(by)
        if self.runs.empty:
            raise InputError("no run of this study has finished; run its command again")
        check_question(metric, groups, self.conditions, self.metrics)
        refuse_unlike_costs(metric, self._contest["repriced"])
        self._require([] if against is None else [against])
        maximize = figure_of(metric) in MORE_IS_BETTER if maximize is None else maximize
        if (question := (metric, against, confidence, maximize)) not in self._tables:
            heats = [heat for heat in self.heats.values() if metric in heat.metrics]
            table = pd.concat([judge(h, *question, len(heats)) for h in heats], ignore_index=True)
            chosen = self._contest.get("intervals", {})
            seconds = [math.inf if x == NEVER else x for x in map(chosen.get, table["setting"])]
            if INTERVAL not in self.keys:
                table.insert(len(self.keys), INTERVAL, pd.Series(seconds, dtype=float))
            self._tables[question] = table
        if warn:
            warn_of(self.caveats(metric), self._warned)
        return self._tables[question].copy()

    def conclusion(
        self,
        metric: str | None = None,
        *,
        by: Sequence[str] | None = None,
        against: str | None = None,
    ) -> list[str]:
        """Say who is best, and where `against` (default: the `reference`) wins, ties and loses."""
        if self.runs.empty:
            return ["No run has finished."]
        metric, against = metric or self.metric, against or self.reference
        table = self.compare(metric, by=by or (), against=against, warn=False)
        energy = self.compare("energy_ratio", warn=False)
        return [
            *wording.conclusion(self.heats, table, energy, metric, against),
            *wording.intervals_sentence(self.trials),
            *meaning_of_never(self, table),
            *(f"{label} is left out: {why}." for label, why in self.left_out.items()),
        ]

    def caveats(self, metric: str | None = None, *, by: Sequence[str] | None = None) -> list[str]:
        """Every reason why the comparison could mislead."""
        caveats = [*run_caveats(self), *missing_runs(self.trials), *self._unequal_terms()]
        if self.runs.empty:
            return caveats
        table = self.compare(metric, by=by or (), warn=False)
        shown = self._part([self.setting(label).to_dict() for label in table["setting"]])
        caveats += comparison_caveats(shown, table, metric or self.metric, self.conditions)
        return caveats + list(self._doubtful_intervals(table))

    def to_latex(self, metric: str | None = None, **options: Any) -> str:
        """As `Study.to_latex`, by default for the contest's own `metric`."""
        return super().to_latex(metric or self.metric, **options)

    def readable(self, metric: str | None = None, by: Sequence[str] | None = None) -> pd.DataFrame:
        """The table that the command prints, with text in every cell."""
        import pandas as pd

        if self.runs.empty:
            return pd.DataFrame()
        table = self.compare(metric, by=by or (), warn=False)
        return wording.readable_table(self, table, metric or self.metric)

    def select(self, controllers: Iterable[str] | None = None, at: Any = None) -> list[Setting]:
        """Return the settings of some controllers (default: all), at one varied value or at all.

        `at` is a value of the one varied key, in SI units or as tables print it, or a dictionary
        of such values by key. Raises InputError for a label or a value that the contest lacks.
        """
        labels = [controllers] if isinstance(controllers, str) else controllers
        labels = self.controllers if labels is None else list(labels)
        self._require(labels)
        if not isinstance(at, Mapping) and at is not None and len(self.conditions) != 1:
            raise InputError(f"at: name the keys, of {self.conditions}, in a dictionary")
        wanted = at if isinstance(at, Mapping) else {} if at is None else {self.keys[0]: at}
        check_question(self.metric, list(wanted), self.conditions, [self.metric])
        found = [s for s in self.settings if s.values[CONTROLLER] in labels]
        for key, value in wanted.items():
            found = [s for s in found if value in (s.values[key], format_value(key, s.values[key]))]
            if not found:
                known = dict.fromkeys(format_value(key, s.values[key]) for s in self.settings)
                raise InputError(f"at: {key} was not {value}, but {', '.join(known)}")
        return found

    def _require(self, labels: Iterable[str]) -> None:
        for label in labels:
            if label not in self.controllers:
                if label in self.left_out:
                    raise InputError(f"{label} was left out: {self.left_out[label]}")
                known = self.controllers
                hint = suggest(str(label), known) or f"; there are {', '.join(known)}"
                raise InputError(f"no controller is labelled {label!r}{hint}")

    def _part(self, settings: Sequence[Mapping[str, Any]], **changes: Any) -> Study:
        manifest = self.manifest | {"method": "sweep", "settings": settings} | changes
        return Study(manifest, self._entries, self.path)

    def _unequal_terms(self) -> Iterator[str]:
        for label, keys in self._contest["advantages"].items():
            yield (
                f"{label} sets {listed(keys)}, so it does not run on the same network as the "
                "others, and a win may be the network's and not the controller's"
            )
        control, epochs = self.manifest["scenario"]["control"], self.runs.get("epochs")
        priced = control["pilot_energy"] or control["feedback_energy"]
        if priced and epochs is not None and epochs.any() and not epochs.all():
            yield Aside(
                "an epoch pays to measure every channel, but a policy that only routes reads them "
                "for free and pays only for the links that it uses; control_j shows the difference"
            )

    def _doubtful_intervals(self, table: pd.DataFrame) -> Iterator[str]:
        if any(setting.free_epochs for setting in self.trials.settings):
            yield (
                "epochs are free, so nothing counts against the shortest interval; set "
                "control.epoch_energy, pilot_energy, feedback_energy or latency"
            )
        tried = {setting.values[INTERVAL] for setting in self.trials.settings}
        tuned = {setting.values[CONTROLLER] for setting in self.trials.settings}
        edges = {min(tried), max(tried)} - {math.inf} if tried else set()
        at_edge = table[table[CONTROLLER].isin(tuned) & table[INTERVAL].isin(edges)]
        if len(at_edge):
            yield (
                f"the interval chosen for {listed(at_edge[CONTROLLER])} lies at the edge of those "
                "tried; a better one may lie beyond"
            )


def _with_undone(entry: Entry) -> Entry:
    if "tasks_arrived" not in entry.summary:
        return entry
    arrived, completed = entry.summary["tasks_arrived"], entry.summary["tasks_completed"]
    share = (arrived - completed) / arrived if arrived else None
    return replace(entry, summary=entry.summary | {UNDONE: share})


def study_of(
    manifest: Mapping[str, Any], entries: Mapping[RunKey, Entry], path: Path | None
) -> Study:
    """A Study, or the kind of it that the manifest's method makes."""
    return (Contest if manifest["method"] == "contest" else Study)(manifest, entries, path)
