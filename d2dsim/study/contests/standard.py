"""The standard contest: fixed scenarios and seeds, and one table that a paper can cite.

Any change to the scenarios' files, the seeds, the intervals or the field needs a new `VERSION`.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from d2dsim.common.registry import BASELINES
from d2dsim.errors import InputError
from d2dsim.records import replacing
from d2dsim.records.folder import MANIFEST
from d2dsim.scenario import Scenario
from d2dsim.study.analysis.caveats import warn_of
from d2dsim.study.analysis.wording import MORE_SEEDS, as_html
from d2dsim.study.contests.entrants import baseline_names, entrants_of
from d2dsim.study.contests.field import Field
from d2dsim.study.contests.results import Contest
from d2dsim.study.contests.verdicts import NOTABLE_SHARE, UNDONE
from d2dsim.study.contests.wording import heat_sentences, needs_more_seeds
from d2dsim.study.labels import CONTROLLER
from d2dsim.study.sheets import Sheet, mean_cells
from d2dsim.study.spreadsheet import write_csv

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["STANDARD", "Standings", "standard_contest", "standard_scenarios"]

STANDARD, VERSION = "standard", 1
SCENARIOS = ("d2d", "vehicles", "edge-server", "many-servers", "three-tiers")
BUILT_IN = ("queue-aware", "matching-wmmse", "greedy-wmmse", *BASELINES)
INTERVALS, REPLICATIONS, METRIC = ("200 ms", "1 s", "5 s"), 10, "cost_j"
TABLE = "standard.csv"


def standard_scenarios() -> dict[str, Scenario]:
    """The standard contest's scenarios. Tune a controller on them with a `seed` of your own."""
    folder = Path(__file__).with_name(f"standard-{VERSION}")
    return {name: Scenario.load(folder / f"{name}.toml") for name in SCENARIOS}


def standard_contest(
    controllers: Any,
    baselines: bool | Iterable[str],
    replications: int | None,
    against: str | None,
    floor: bool | None,
    *,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[float, float], None] | None = None,
    **options: Any,
) -> Standings:
    """See `contest`. Each scenario is a contest of its own, in a folder of its name in `out`."""
    folder = None if out is None else Path(out).expanduser()
    if folder is not None and (folder / MANIFEST).exists():
        raise InputError(f"{folder} holds other results; choose another folder")
    names = BUILT_IN if baselines is True else baseline_names(baselines)
    fields = {}
    for name, base in standard_scenarios().items():
        entrants = entrants_of(base, controllers, names)
        fields[name] = Field(
            base,
            entrants,
            over={},
            intervals=INTERVALS,
            replications=REPLICATIONS if replications is None else replications,
            metric=METRIC,
            against=against,
            floor=floor,
            lenient=True,
            out=None if folder is None else folder / name,
            progress=progress,
            **options,
        )
    for entrant in (each for each in entrants if not each.baseline):
        if keys := entrant.advantages():
            raise InputError(
                f"the controller {entrant.label} sets {keys[0]}, but the standard contest's "
                "networks are fixed"
            )
        if all(reasons := [field.left_out.get(entrant.label) for field in fields.values()]):
            raise InputError(f"the controller {entrant.label}: {reasons[0]}")
    standings = Standings({name: field.run() for name, field in fields.items()})
    if folder is not None:
        standings.write(folder)
    warn_of(standings.caveats(), set())
    return standings


class Standings:
    """The result of the standard contest. `contests` has the `Contest` of each scenario."""

    def __init__(self, contests: Mapping[str, Contest]) -> None:
        self.contests = dict(contests)

    @property
    def finished(self) -> bool:
        """Whether every run has its result."""
        return all(contest.finished for contest in self.contests.values())

    @property
    def title(self) -> str:
        """The line to cite, with the versions of the contest and of d2dsim, and any departure."""
        first = next(iter(self.contests.values()))
        seeds = len(first.settings[0].replications)
        named = {*first.controllers, *first.left_out}
        departures = [f"that has {REPLICATIONS} seeds"] * (seeds != REPLICATIONS)
        departures += ["built-in controllers are missing"] * (not named >= set(BUILT_IN))
        departures += ["runs are missing"] * (not self.finished)
        return (
            f"Standard contest {VERSION}, d2dsim {first.manifest['d2dsim_version']}: mean {METRIC} "
            f"over {seeds} seed{'s' * (seeds > 1)}"
            + (f" (not the standard contest: {'; '.join(departures)})" if departures else "")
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
            "† one that is not stable."
        ]
        undecided = False
        for name, contest in self.contests.items():
            said = [f"{label} is left out: {why}." for label, why in contest.left_out.items()]
            if not contest.runs.empty:
                rows = contest.compare(against=contest.reference, warn=False)
                said[:0] = heat_sentences(contest.heats[""], rows)
                undecided |= needs_more_seeds(rows)
            sentences.append(f"In {name}: {' '.join(said)}")
        return sentences + [MORE_SEEDS] * undecided

    def caveats(self) -> list[str]:
        """The runs that failed. Each scenario's contest has its other caveats."""
        return [
            f"in {name}, {label} failed in {len(runs)} runs: {runs['error'].iloc[0]}"
            for name, contest in self.contests.items()
            for study in (contest, contest.trials)
            if len(study.failures) and (study is contest or contest.failures.empty)
            for label, runs in study.failures.groupby(CONTROLLER, sort=False)
        ]

    def write(self, folder: Path) -> None:
        """Write standard.csv and standard.tex."""
        write_csv(self.table.assign(contest=self.title), folder / TABLE)
        with replacing(folder / "standard.tex") as file:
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
        return f"{self.title}\n{self.readable().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return as_html(self.title, self.conclusion(), self.caveats(), self.readable())


def _notes(row: Mapping[Any, Any]) -> str:
    """A cell's excess over the best, and any notable share of its tasks that was not completed."""
    notes = [] if row["best"] or math.isnan(row["above_best"]) else [f"{row['above_best']:+.1%}"]
    notes += [f"{row[UNDONE]:.0%} undone"] if row[UNDONE] >= NOTABLE_SHARE else []
    return f" ({', '.join(notes)})" if notes else ""
