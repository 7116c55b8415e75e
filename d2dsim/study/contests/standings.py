"""Standings: the result of a standard contest, as one table that a paper can cite."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from d2dsim.common.findings import Finding
from d2dsim.common.registry import FOR_GRAPHS
from d2dsim.errors import InputError
from d2dsim.records.folder import replacing
from d2dsim.study.analysis.caveats import caveat, missing_runs
from d2dsim.study.analysis.comparison import UNDONE
from d2dsim.study.analysis.faults import NOTABLE_SHARE
from d2dsim.study.analysis.tables import as_html
from d2dsim.study.analysis.wording import MORE_SEEDS
from d2dsim.study.contests.wording import condition_sentences, needs_more_seeds
from d2dsim.study.labels import CONTROLLER
from d2dsim.study.results import Contest
from d2dsim.study.sheets import Sheet, mean_cells
from d2dsim.study.spreadsheet import write_csv

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["TABLES", "Standings", "scenario_names"]

TABLES = _CSV, _TEX = "standard.csv", "standard.tex"


def scenario_names(manifest: Mapping[str, Any], key: str) -> list[str]:
    """A list of scenarios in a stored manifest. Raises InputError unless all are plain names."""
    names = manifest.get(key)
    if not isinstance(names, list) or not all(
        isinstance(name, str) and re.fullmatch(r"[\w-]+", name) for name in names
    ):
        raise InputError(f"the standard contest's manifest is damaged: it has no list of {key}")
    return names


class Standings:
    """The result of the standard contest.

    Attributes:
        contests: the `Contest` of each scenario that has been run to its end.
        path: the folder of the results, or None if they are in memory.
    """

    def __init__(
        self, manifest: Mapping[str, Any], contests: Mapping[str, Contest], path: Path | None
    ) -> None:
        self.contests, self.path = dict(contests), path
        self._name = f"Standard contest {manifest['version']}, d2dsim {manifest['d2dsim_version']}"
        self._built_in, self._seeds = set(manifest["built_in"]), manifest["standard_seeds"]
        self._waiting = [name for name in manifest["scenarios"] if name not in contests]

    @property
    def finished(self) -> bool:
        """Whether every run has its result."""
        return not self._waiting and all(contest.finished for contest in self.contests.values())

    @property
    def title(self) -> str:
        """The line to cite, with the versions of the contest and of d2dsim, and any departure."""
        if not self.contests:
            return f"{self._name}: no scenario has finished"
        first = next(iter(self.contests.values()))
        seeds = len(first.settings[0].replications)
        named = {n for each in self.contests.values() for n in (*each.controllers, *each.left_out)}
        named.update(FOR_GRAPHS if self._waiting else ())  # their scenario may be still to come
        departures = [f"that has {self._seeds} seeds"] * (seeds != self._seeds)
        departures += ["built-in controllers are missing"] * (not named >= self._built_in)
        departures += ["runs are missing"] * (not self.finished)
        return f"{self._name}: mean {first.metric} over {seeds} seed{'s' * (seeds > 1)}" + (
            f" (not the standard contest: {'; '.join(departures)})" if departures else ""
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        """The rows of each `scenario`'s `Contest.compare`, with the mean's share `above_best`."""
        import pandas as pd

        parts = {
            name: contest.compare(warn=False)
            for name, contest in self.contests.items()
            if not contest.runs.empty
        }
        if not parts:
            raise InputError("no run of the standard contest has finished; see its failures")
        table = pd.concat(parts, names=["scenario"]).reset_index(level=0).reset_index(drop=True)
        return table.assign(above_best=table["difference"] / (table["mean"] - table["difference"]))

    def readable(self) -> pd.DataFrame:
        """A row for each controller and a column for each scenario, as text. See `conclusion`."""
        return self._sheet(lambda text: f"{text}*").cells

    def to_latex(self, labels: Mapping[str, str] | None = None, *, escape: bool = True) -> str:
        """Return `readable` as LaTeX, with the best and its ties in bold. See `Study.to_latex`."""
        return f"% {self.title}\n{self._sheet(str).to_latex(labels or {}, escape)}"

    def conclusion(self) -> list[str]:
        """How to read the table, and the outcome of each scenario."""
        sentences = [
            "Less is better. Brackets give the excess over the best, and the tasks dropped, lost "
            "or unfinished if they are 1% or more. * marks the best and its ties (at 95%, "
            "corrected within each scenario, and within 5%), ? a controller that is undecided, and "
            "† one that is not stable, or that leaves tasks undone where it must finish them."
        ]
        undecided = False
        for name, contest in self.contests.items():
            said = [f"{label} is left out: {why}." for label, why in contest.left_out.items()]
            if not contest.runs.empty:
                rows = contest.compare(against=contest.reference, warn=False)
                said[:0] = condition_sentences(contest, rows)
                undecided |= needs_more_seeds(rows)
            sentences.append(f"In {name}: {' '.join(said)}")
        return sentences + [MORE_SEEDS] * undecided

    def findings(self) -> list[Finding]:
        """The runs that are missing. Each scenario's contest has its other findings."""
        waiting = f"{', '.join(self._waiting)} had not finished; run the same command again"
        found = [caveat(waiting, scenarios=list(self._waiting))] if self._waiting else []
        for name, contest in self.contests.items():
            found += [finding.about(f"in {name}") for finding in missing_runs(contest)]
        return found

    def caveats(self) -> list[str]:
        """The text of each of the `findings`."""
        return [finding.text for finding in self.findings()]

    def write(self, folder: Path) -> None:
        """Write standard.csv and standard.tex."""
        write_csv(self.table.assign(contest=self.title), folder / _CSV)
        with replacing(folder / _TEX) as file:
            file.write(self.to_latex().encode(errors="replace"))

    def _sheet(self, mark: Callable[[str], str]) -> Sheet:
        import pandas as pd

        names = list(dict.fromkeys(self.table[CONTROLLER]))
        sheet = Sheet(pd.DataFrame({CONTROLLER: names}))
        for scenario, rows in self.table.groupby("scenario", sort=False):
            texts = [
                (mark(text) if leads else text) + _notes(row)
                for text, leads, row in zip(
                    mean_cells(rows), rows["tied"], rows.to_dict("records"), strict=True
                )
            ]
            rows = rows.assign(text=texts, bold=rows["tied"]).set_index(CONTROLLER).reindex(names)
            sheet.add(scenario, rows["text"].fillna("-"), rows["bold"].eq(True))
        return sheet

    def __repr__(self) -> str:
        if not self.contests:
            return self.title
        return f"{self.title}\n{self.readable().to_string(index=False)}"

    def _repr_html_(self) -> str:
        import pandas as pd

        table = self.readable() if self.contests else pd.DataFrame()
        return as_html(self.title, self.conclusion(), self.caveats(), table)


def _notes(row: Mapping[Any, Any]) -> str:
    """A cell's excess over the best, and any notable share of its tasks that was not completed."""
    notes = [] if row["best"] or math.isnan(row["above_best"]) else [f"{row['above_best']:+.1%}"]
    notes += [f"{row[UNDONE]:.0%} undone"] if row[UNDONE] >= NOTABLE_SHARE else []
    return f" ({', '.join(notes)})" if notes else ""
