"""Study and Contest: what users ask of the results of many runs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from d2dsim.common.findings import Finding, warn_of
from d2dsim.errors import InputError
from d2dsim.records import Run
from d2dsim.records.recount import OF_WHOLE_RUNS
from d2dsim.records.window import Period, Time, checked_window
from d2dsim.study.analysis.caveats import comparison_findings, run_findings
from d2dsim.study.analysis.comparison import check_question, comparison_table, require_controllers
from d2dsim.study.analysis.following import following_table, interval_settings
from d2dsim.study.analysis.sensitivity import grounds, sensitivity_findings, sensitivity_table
from d2dsim.study.analysis.tables import as_html, readable_table
from d2dsim.study.analysis.wording import conclusion
from d2dsim.study.base import StudyRuns
from d2dsim.study.contests import tables as contest_tables
from d2dsim.study.contests import wording as contest_wording
from d2dsim.study.design import Design, Role, Setting
from d2dsim.study.journal import Entry, RunKey
from d2dsim.study.labels import CONTROLLER
from d2dsim.study.selecting import having
from d2dsim.study.settings import about
from d2dsim.study.sheets import long_sheet, wide_sheet
from d2dsim.study.traces import Traces
from d2dsim.study.tuning.answer import Tuning

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Contest", "Study", "study_of"]

#: What a comparison adds to the table of runs as it works.
_WORKING_COLUMNS = ("sample", "censored", "window_s")


class Study(StudyRuns):
    """The results of many runs, with the statistics to compare them.

    `sweep`, `compare` and `load` return one. A *setting* is one combination of the varied keys'
    values, and a *replication* is one run of it with one seed. All settings share their seeds.

    Attributes:
        keys: the dotted keys that were varied.
        settings: the settings, each with its `label` and its `values`.
        path: the folder of the results, or None if they are in memory.
        window: the `start` and `end` in seconds of a study that `during` made, and otherwise None.

    Example:
        >>> study = d2dsim.sweep("quickstart", {"network.nodes": [4, 8]}, replications=2, workers=0)
        >>> study.runs[["network.nodes", "replication", "tasks_arrived"]]
           network.nodes  replication  tasks_arrived
        0              4            0             30
        1              4            1             35
        2              8            0             71
        3              8            1             71
    """

    def __init__(self, design: Design, entries: Mapping[RunKey, Entry], path: Path | None) -> None:
        super().__init__(design, entries, path)
        #: The answer of `tune`, if that made this study and came to its end.
        self.tuning = Tuning(self, **design.tuning) if design.tuning else None
        # The scenario itself has warned of its unused keys.
        self._warned = {finding for finding in design.findings if finding.minor}
        self._comparisons: dict[tuple[Any, ...], pd.DataFrame] = {}
        self.window: Period | None = None
        self._during: dict[tuple[Any, ...], dict[Period, Study]] = {}

    def compare(
        self,
        metric: str | None = None,
        *,
        by: str | Sequence[str] = (),
        against: str | None = None,
        confidence: float = 0.95,
        maximize: bool | None = None,
        warn: bool = True,
        start: Time = None,
        end: Time = None,
    ) -> pd.DataFrame:
        """Rank the settings by a figure of the summary, with confidence intervals.

        It returns a DataFrame with a row for each setting, over the replications that all of them
        have. Raises InputError for an unknown metric, key or label, or if no run has finished.
        Beside the varied keys, `setting` and `replications`, these are the columns:

        - `mean`, `mean_low` and `mean_high` are the metric's mean and its interval.
        - `difference`, `difference_low` and `difference_high` are the paired difference from the
          best setting, or from `against`.
        - `best` marks the best setting, and `tied` those within 5% of it that cannot be told from
          it, after correcting for the number of settings. One that cannot be told from it and is
          further away is `undecided`, and needs more replications.
        - `stable` is false if backlogs grow, and NA if the runs cannot tell. A setting that is not
          stable is not ranked beside one that is.
        - `incomplete` marks a setting that drops or leaves unfinished over 1% of its tasks while
          another does not, if no deadline drops tasks and `control.drop_penalty` is unset. It is
          not ranked either, and nor are the references of `d2dsim.compare`.
        - With `against`, `verdict` says whether the row "wins", "ties", "loses" or is "undecided"
          against that "reference". It is corrected as `tied` is.
        - `lost_share`, `dropped_share` and `undone_share` are the shares of tasks that were lost,
          dropped, and not completed for any reason.
        - `pooled` is all energy over all local energy, where `mean` is that of the runs' ratios.
        - `lifetime_s`, `total_j` and `idle_j` are taken over a `window_s` common to the settings,
          and `censored` counts the runs in which no battery died.
        - After `d2dsim.compare`, `energy_ratio` has a `floor`, and `gap_*` columns that add up to
          the distance from it to `mean`.

        Args:
            metric: any name in `metrics`, such as "mean_delay_s". By default, the study's own.
            by: varied keys. The best setting is found anew at each of their values.
            against: the label of the setting, or the controller, to take differences from.
            confidence: the level of the intervals.
            maximize: whether more is better. By default it is for metrics such as `lifetime_s`.
            warn: give each of the `caveats` as a ResultWarning.
            start: with `end`, compare only this window of each run, as `during` does.
            end: seconds, or text such as "18 h".

        Example:
            >>> vary = {"control.optimizer": ["local", "greedy-wmmse"]}
            >>> study = d2dsim.sweep("quickstart", vary, replications=2, workers=0)
            >>> study.compare("energy_ratio")[["control.optimizer", "mean", "best"]].round(1)
              control.optimizer  mean   best
            0             local   1.0  False
            1      greedy-wmmse   0.6   True
        """
        if start is not None or end is not None:
            options: dict[str, Any] = {"confidence": confidence, "maximize": maximize, "warn": warn}
            return self.during(start, end).compare(metric, by=by, against=against, **options)
        metric, groups = metric or self.metric, self._groups(by)
        if self.window is not None:
            self._refuse_whole_figure(metric)
        question = (metric, tuple(groups), against, confidence, maximize)
        if question not in self._comparisons:
            self._comparisons[question] = comparison_table(self, *question)
        table = self._comparisons[question].copy()
        if warn:
            self.warn([*run_findings(self), *comparison_findings(self, table, metric, groups)])
        return table

    def ranking(self, metric: str, by: Sequence[str]) -> pd.DataFrame:
        """Return the table that reports show: that of `compare`, or the candidates of `tune`."""
        if self.tuning is not None and metric == "energy_ratio":
            return self.tuning.candidates
        return self.compare(metric, by=by, warn=False)

    def findings(
        self, metric: str | None = None, *, by: Sequence[str] | None = None
    ) -> list[Finding]:
        """List every reason why the comparison could mislead, such as a backlog that grows.

        Each has its `text`, and `facts` such as the `settings` that it is about. `by` defaults to
        `conditions`. Raises InputError as `compare` does.
        """
        metric, by, found = metric or self.metric, self._groups(by), run_findings(self)
        if self.tuning is not None:
            found += self.tuning.findings()
        elif not self.runs.empty:
            found += comparison_findings(self, self.compare(metric, by=by, warn=False), metric, by)
            found += sensitivity_findings(self, metric)
        return found

    def caveats(self, metric: str | None = None, *, by: Sequence[str] | None = None) -> list[str]:
        """Return the text of each of the `findings`."""
        return [finding.text for finding in self.findings(metric, by=by)]

    def warn(self, findings: Sequence[Finding]) -> None:
        """Give a warning for each of these findings that this study has not warned of yet."""
        warn_of([finding for finding in findings if finding not in self._warned], stacklevel=3)
        self._warned.update(findings)

    def conclusion(
        self, metric: str | None = None, *, by: Sequence[str] | None = None
    ) -> list[str]:
        """Say what the study found, as a list of sentences.

        `by` defaults to `conditions`. Raises InputError as `compare` does.

        Example:
            >>> study = d2dsim.compare("quickstart", [10], replications=2, floor=False, workers=0)
            >>> print(study.conclusion()[0])
            So far it is best to re-optimise every 10 s...
        """
        metric, by = metric or self.metric, self._groups(by)
        if self.tuning is not None:
            return self.tuning.conclusion()
        found = conclusion(self, metric, by) + ([] if self.runs.empty else grounds(self, metric))
        return found + self._about_window(metric)

    @property
    def sensitivity(self) -> pd.DataFrame | None:
        """A table that says whether the best setting stays best when a modelling rule changes.

        It has a row for each change that `d2dsim.compare(sensitivity=True)` made, and is None for
        any other study.

        With `key` set to `value`, the setting labelled `best` has the least `energy_ratio`, and
        the answer `holds` if the study's own best is best or tied there. Of that setting and all
        that are tied with it, `holding` names those that hold, `failing` those that do not and
        `undecided` those that need more seeds, separated by semicolons. A change that could not be
        tested has a caveat, and no row.
        """
        return self.sensitivity_of("energy_ratio")

    def sensitivity_of(self, metric: str) -> pd.DataFrame | None:
        """Return the `sensitivity` table for any metric. Raises InputError for an unknown one."""
        return sensitivity_table(self, metric) if self.alternatives else None

    def readable(self, metric: str | None = None, by: Sequence[str] | None = None) -> pd.DataFrame:
        """Return the table that the commands print, as a DataFrame with text in every cell."""
        return readable_table(self, metric or self.metric, self._groups(by))

    def to_latex(
        self,
        metric: str | None = None,
        *,
        by: Sequence[str] | None = None,
        columns: Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        errors: bool = False,
        wide: bool = False,
        escape: bool = True,
    ) -> str:
        """Return the comparison as a LaTeX `tabular`, with the best setting and its ties in bold.

        It needs the LaTeX package `booktabs`.

        By default it is the table that the commands print. Raises InputError as
        `compare` does, and for an unknown column or label.

        Args:
            by: as in `compare`; by default, the `conditions`.
            columns: any metrics, or headings of the printed table. Each metric has its own best.
            labels: your own words for any headings, settings or controllers.
            errors: follow each mean by ± the longer side of its 95% interval.
            wide: show `metric` alone, with a column for each value of `by`.
            escape: false if `labels` are LaTeX, such as formulas.

        Example:
            >>> vary = {"network.nodes": [4, 6]}
            >>> study = d2dsim.sweep("quickstart", vary, replications=2, workers=0)
            >>> latex = study.to_latex(columns=["energy_ratio", "mean_delay_s"], errors=True)
            >>> "toprule" in latex
            True
        """
        if self.runs.empty:
            raise InputError("no run of this study has finished; run its command again")
        metric, groups = metric or self.metric, self._groups(by)
        if wide and (columns is not None or not groups):
            raise InputError("a wide table has a column for each value of by, and no other columns")
        sheet = (
            wide_sheet(self, metric, groups, errors)
            if wide
            else long_sheet(self, metric, groups, columns, errors)
        )
        return sheet.to_latex(labels or {}, escape)

    def run(self, setting: str | Mapping[str, Any], replication: int = 0) -> Run:
        """Open one of the study's runs as a `Run`.

        `setting` is a label, or a dictionary of as many varied keys as it takes to leave one.
        Raises InputError unless the study was made with `out` and `traces=True`.

        Example:
            >>> options = {"replications": 1, "workers": 0, "out": "runs/sizes", "traces": True}
            >>> study = d2dsim.sweep("quickstart", {"network.nodes": [4, 6]}, **options)
            >>> len(study.run({"network.nodes": 6}).nodes)
            6
        """
        if not isinstance(setting, Mapping):
            return self._traces.open(self.setting(setting), replication)
        found = having(self.settings, setting, self.keys)
        if len(found) > 1:
            missing = [key for key in self.keys if key not in setting]
            how = f"give {' and '.join(missing)} too" if missing else "give a label"
            raise InputError(f"{len(found)} settings have these values; {how}")
        return self._traces.open(found[0], replication)

    def read(
        self,
        table: str,
        columns: Sequence[str] | None = None,
        start: Time = None,
        end: Time = None,
    ) -> pd.DataFrame:
        """Read a table of all the finished runs into one DataFrame.

        The varied keys, `setting` and `replication` come before the table's own columns. The
        arguments are those of `Run.read`. All rows are loaded, so name only the columns that you
        need. Raises InputError as `run` and `Run.read` do.

        Example:
            >>> options = {"replications": 2, "workers": 0, "out": "runs/read", "traces": True}
            >>> study = d2dsim.sweep("quickstart", {"network.nodes": [4, 8]}, **options)
            >>> study.read("tasks", columns=["bits"]).groupby("network.nodes").size().tolist()
            [65, 142]
        """
        import pandas as pd

        if self.runs.empty:
            raise InputError("no run of this study has finished; run its command again")
        if table != "nodes":
            start, end = self._or_own(start, end)
        heads = self.runs[[*self.keys, "setting", "replication"]]
        runs = zip(heads["setting"], heads["replication"], strict=True)
        parts = [self.run(*run).read(table, columns, start, end) for run in runs]
        heads = heads.loc[heads.index.repeat(list(map(len, parts)))].reset_index(drop=True)
        rows = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
        return pd.concat([heads, rows], axis=1)

    def measure(
        self, name: str, function: Callable[[Run], float | None], *, maximize: bool = False
    ) -> Study:
        """Add a metric to this study, by calling `function` on each of its stored runs.

        `name` then serves in `compare`, `to_latex` and the plots like any figure of the summary.
        The function gets a whole `Run`, and returns a number, or None where there is none. Less
        is better, unless `maximize` is true. Nothing is written to the folder, and measuring a name
        again replaces it. It returns the study.

        Raises InputError as `run` does, or if the name is taken or a value is not a number.

        Example:
            >>> options = {"replications": 2, "workers": 0, "out": "runs/own", "traces": True}
            >>> study = d2dsim.sweep("quickstart", {"network.nodes": [4, 8]}, **options)
            >>> study = study.measure("tasks", lambda run: len(run.tasks))
            >>> study.compare("tasks", warn=False)["mean"].tolist()
            [32.5, 71.0]
        """
        taken = {*self.metrics, *self._own_columns, *_WORKING_COLUMNS} - self._measured.keys()
        if not (isinstance(name, str) and name.isidentifier()) or name in taken:
            raise InputError(f"measure: {name!r} is taken or is not one word; choose another name")
        if not callable(function):
            raise InputError("measure needs a function of a run, as in lambda run: len(run.tasks)")
        self._entries = self._traces.measured(name, function)
        self._measured[name] = maximize
        self._comparisons.clear()
        self._during.clear()
        for cached in list(vars(self)):
            if isinstance(getattr(type(self), cached, None), cached_property):
                delattr(self, cached)
        return self

    def during(self, start: Time = None, end: Time = None) -> Study:
        """Return the same study over a window of time, for any of its tables, plots or reports.

        Each run has the figures that `Run.summarize` gives for the window, and no floor. Stability
        is still judged on the whole runs, and a contest keeps the intervals that it chose.
        Raises InputError as `run` and `Run.summarize` do.

        Example:
            >>> options = {"replications": 2, "workers": 0, "out": "runs/early", "traces": True}
            >>> study = d2dsim.sweep("quickstart", {"control.interval": [5, 30]}, **options)
            >>> study.during(end="1 min").runs["epochs"].tolist()
            [12, 12, 2, 2]
        """
        (study,) = self._in_windows(start, end, None, None).values()
        return study

    def best_over_time(
        self, every: Time = "1 h", *, fold: Time = None, metric: str | None = None
    ) -> pd.DataFrame:
        """Find the best interval in each window of time, and what it saves over the best fixed one.

        `every` and `fold` are as in `Run.summarize`. It returns a DataFrame with a row for each
        window and each value of the other varied keys, and these columns:

        - `control.interval` is the best from `start_s` to `end_s`, with its `setting` and `mean`.
          `tied_from` and `tied_to` span the intervals that are tied with it, `undecided` says that
          another is undecided, and `at_edge` that it is the shortest or longest that was tried.
        - `fixed_interval` is the best over the whole time.
        - `saving` is the share of the metric that choosing for this window saves over choosing
          once, with an approximate 95% interval from `saving_low` to `saving_high`. Each seed is
          scored with the choices that the other seeds make, so luck does not count as a saving.
        - `overall_saving` and its interval are the same for all windows together, if the metric is
          a sum or a ratio of two in the summary. It joins windows of different runs, and so leaves
          out any cost of changing the interval.

        Raises InputError unless the study varies the interval, and as `during` does.
        """
        interval_settings(self)
        metric, windows = metric or self.metric, self._in_windows(None, None, every, fold)
        next(iter(windows.values())).compare(metric, warn=False)  # which checks the metric
        return following_table(self, windows, metric)

    @property
    def _traces(self) -> Traces:
        return Traces(self.design, self._entries, self.path)

    def _or_own(self, start: Time, end: Time) -> tuple[Time, Time]:
        """These ends of a window, with this study's own in place of any that is not given."""
        if self.window is None:
            return start, end
        return (
            self.window.start if start is None else start,
            self.window.end if end is None else end,
        )

    def _in_windows(self, start: Time, end: Time, every: Time, fold: Time) -> dict[Period, Study]:
        question = (*checked_window(*self._or_own(start, end)), every, fold)
        if question not in self._during:
            settings = [s for s in self.design.settings if s.role is not Role.FLOOR]
            design = replace(self.design, settings=settings, floor_obstacles=(), tuning=None)
            windows = self._traces.in_windows(*question)
            studies = {period: study_of(design, own, self.path) for period, own in windows.items()}
            for period, study in studies.items():
                study.window, study.name = period, f"{study.name} {period}"
                study._warned = self._warned
            self._during[question] = studies
        return self._during[question]

    def _refuse_whole_figure(self, metric: str) -> None:
        entries = [entry for _, entry in self.entries()]
        if metric in OF_WHOLE_RUNS or any(metric in e.whole.keys() - e.summary for e in entries):
            raise InputError(f"{metric} is a figure of whole runs, so a window has none")

    def _about_window(self, metric: str) -> list[str]:
        if self.window is None:
            return []
        own = f"{metric} was measured on whole runs, but the other"
        which = own if metric in self._measured else "These"
        return [f"{which} figures count the tasks that arrived {self.window}."]

    def _groups(self, by: str | Sequence[str] | None) -> list[str]:
        """The keys at each of whose values a best setting is found."""
        return self.conditions if by is None else [by] if isinstance(by, str) else list(by)

    def _of_design(self, design: Design) -> Study:
        study = Study(design, self._entries, self.path)
        study.window, study._measured = self.window, self._measured
        return study

    def __repr__(self) -> str:
        state = "" if self.finished else ", unfinished"
        size = f"{len(self.settings)} settings, {len(self.runs)} runs"
        return f"<{type(self).__name__} {self.name!r}: {size}{state}>"

    def _repr_html_(self) -> str:
        return as_html(self.name, self.conclusion(), self.caveats(), self.readable())


class Contest(Study):
    """The results of `contest`: a `Study` whose settings are controllers.

    Its tables have a column `controller`, and one for each key of `over`. Controllers are ranked
    at each value of `over`, and ties and verdicts are corrected for the whole table. One that is
    not stable, or is incomplete, is never best or tied, and loses to any that is neither.

    `compare` also gives each controller's `control.interval` if it holds epochs, and its mean
    `energy_ratio` and `mean_delay_s`. `pareto` marks the stable controllers that no other stable
    one beats on both of those.
    """

    def __init__(self, design: Design, entries: Mapping[RunKey, Entry], path: Path | None) -> None:
        super().__init__(design, entries, path)
        assert design.lineup is not None
        #: The labels of those that took part, with your own before the baselines.
        self.controllers = list(design.lineup.controllers)
        #: The controller whose wins and losses the conclusion tells by default.
        self.reference = design.lineup.against
        #: The reason why each baseline that did not take part was left out.
        self.left_out = dict(design.lineup.left_out)

    @property
    def heats(self) -> dict[str, StudyRuns]:
        """The same as `by_condition`."""
        return self.by_condition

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
        found = contest_wording.conclusion(self, table, metric, against)
        return [*found, *self._about_window(metric)]

    def readable(self, metric: str | None = None, by: Sequence[str] | None = None) -> pd.DataFrame:
        """Return the table that the command prints, with text in every cell."""
        return contest_tables.readable_table(self, metric or self.metric, self._groups(by))

    def select(self, controllers: Iterable[str] | None = None, at: Any = None) -> list[Setting]:
        """Return the settings of some controllers (default: all), at one varied value or at all.

        `at` is a value of the one varied key, in SI units or as tables print it, or a dictionary
        of such values by key. Raises InputError for a label or a value that the contest lacks.
        """
        labels = [controllers] if isinstance(controllers, str) else controllers
        labels = self.controllers if labels is None else list(labels)
        require_controllers(self, labels)
        if not isinstance(at, Mapping) and at is not None and len(self.conditions) != 1:
            raise InputError(f"at: name the keys, of {self.conditions}, in a dictionary")
        wanted = at if isinstance(at, Mapping) else {} if at is None else {self.keys[0]: at}
        check_question(self.metric, list(wanted), self.conditions, [self.metric])
        found = [s for s in self.settings if s.values[CONTROLLER] in labels]
        with about("at"):
            return having(found, wanted, self.conditions)

    def _groups(self, by: str | Sequence[str] | None) -> list[str]:
        check_question(self.metric, super()._groups(by), self.conditions, [self.metric])
        return self.conditions


def study_of(design: Design, entries: Mapping[RunKey, Entry], path: Path | None) -> Study:
    """A Contest if the design has a line-up of controllers, and otherwise a plain Study."""
    return (Contest if design.lineup else Study)(design, entries, path)
