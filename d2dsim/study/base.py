"""A study's settings and their runs, which is all that its analysis reads."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from d2dsim.errors import InputError
from d2dsim.records.groups import figure_of
from d2dsim.study.design import Design, Role, Setting, groups_of, is_choice
from d2dsim.study.journal import Entry, RunKey
from d2dsim.study.labels import INTERVAL, label_of

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Alternative", "StudyRuns", "floor_table"]

_MORE_IS_BETTER = (
    "offloaded_share",
    "energy_fairness",
    "lifetime_s",
    "tasks_completed",
    "tasks_offloaded",
)
_FLOOR_NUMBERS = (
    "energy_ratio",
    "compute_ratio",
    "radio_ratio",
    "wire_ratio",
    "headroom",
    "local_j",
)


@dataclass(frozen=True)
class Alternative:
    """The `study` repeated with `key` set to `value`. It is empty if there was an `obstacle`."""

    key: str
    value: Any
    study: StudyRuns
    obstacle: str


class StudyRuns(ABC):
    """The `settings` that a `design` shows, and those of their `planned` runs that have ended.

    The runs of the other roles are reached through `trials`, `alternatives` and `floors`.
    """

    #: What reports and tables rank by, unless they are told otherwise.
    metric = "energy_ratio"

    def __init__(self, design: Design, entries: Mapping[RunKey, Entry], path: Path | None) -> None:
        self.design, self.path = design, path
        self.name = str(design.scenario["name"])
        self.keys = list(design.keys)
        self.metric = design.metric
        self.settings = design.with_role(Role.JUDGED, Role.REFERENCE)
        #: The labels of the settings that are shown, and are never the best.
        self.references = [setting.label for setting in design.with_role(Role.REFERENCE)]
        self.planned = sum(len(setting.replications) for setting in self.settings)
        self._entries = entries
        self._labelled = {setting.label: setting for setting in self.settings}
        # A user's figure of one of these names must not pass for the column.
        self._own_columns = [*self.keys, "replication", "seed", "setting", "baseline"]
        #: For each metric that was measured afterwards, whether more is better.
        self._measured: dict[str, bool] = {}

    @abstractmethod
    def ranking(self, metric: str, by: Sequence[str]) -> pd.DataFrame:
        """A row for each setting, with its `mean` and its `difference` from the `best`."""

    @abstractmethod
    def readable(self, metric: str, by: Sequence[str] | None = None) -> pd.DataFrame:
        """The rows of `ranking`, with text in every cell."""

    @abstractmethod
    def _of_design(self, design: Design) -> StudyRuns:
        """A plain study of another design, over the same runs."""

    def maximizes(self, metric: str) -> bool:
        """Whether more of a metric is better."""
        return self._measured.get(metric, figure_of(metric) in _MORE_IS_BETTER)

    def part(self, settings: Iterable[Setting], **changes: Any) -> StudyRuns:
        """A study that judges just these settings, whatever their role is here.

        Floors and references keep their roles. `changes` replace fields of its `Design`.
        """
        kept = (Role.FLOOR, Role.REFERENCE)
        own = [s if s.role in kept else replace(s, role=Role.JUDGED) for s in settings]
        design = Design("sweep", self.design.scenario, self.keys, own, origin=self.design.origin)
        return self._of_design(replace(design, **changes))

    @cached_property
    def trials(self) -> StudyRuns:
        """The runs that chose a contest's intervals, as a study of their own."""
        keys = list(dict.fromkeys([*self.keys, INTERVAL]))
        return self.part(self.design.with_role(Role.TRIAL), keys=keys)

    @cached_property
    def alternatives(self) -> list[Alternative]:
        """What `compare` repeated for `sensitivity`."""
        found, scenario = [], self.design.scenario
        for number, change in enumerate(self.design.changes):
            section, _, name = change.key.rpartition(".")
            keys = {name: change.value}
            changed = {**scenario, **({section: scenario[section] | keys} if section else keys)}
            repeats = [setting for setting in self.design.settings if setting.change == number]
            study = self.part(repeats, scenario=changed)
            found.append(Alternative(change.key, change.value, study, change.obstacle))
        return found

    @cached_property
    def by_condition(self) -> dict[str, StudyRuns]:
        """A study of the settings at each value of the `conditions`, by that value in words."""
        parts, names = {}, Counter[str]()
        for group in groups_of(self.settings, self.conditions):
            values = {key: group[0].values[key] for key in self.conditions}
            name = label_of(values) if values else ""
            names[name] += 1
            floors = [floor] if (floor := self._floor_setting(group[0])) else []
            part = self.part([*group, *floors])
            parts[name if names[name] == 1 else f"{name} #{names[name]}"] = part
        return parts

    @property
    def conditions(self) -> list[str]:
        """The varied keys that describe the network or its costs, and not the controller.

        Conclusions and reports find the controller's best choice at each value of these. In a
        contest they are the keys of `over`. In a sweep the list is empty if none of the
        controller's choices is varied.
        """
        if self.design.lineup:
            return self.keys[:-1]
        choices = [key for key in self.keys if is_choice(key)]
        return [key for key in self.keys if key not in choices] if choices else []

    @property
    def manifest(self) -> dict[str, Any]:
        """What the study's manifest.json says, in today's format."""
        return self.design.to_manifest() | {"finished": self.finished}

    @property
    def progress(self) -> tuple[int, int]:
        """How many runs have their result, and how many are planned. Floors do not count."""
        found = [
            self._entries.get((setting.fingerprint, replication))
            for setting in self.design.settings
            for replication in (() if setting.role is Role.FLOOR else setting.replications)
        ]
        return sum(entry is not None and not entry.error for entry in found), len(found)

    @property
    def finished(self) -> bool:
        """Whether every run that was asked for has its result."""
        done, planned = self.progress
        return done == planned and not self.design.provisional

    def entries(self) -> Iterator[tuple[Setting, Entry]]:
        """Every run that has ended, well or badly, in the order of the settings."""
        for setting in self.settings:
            for replication in setting.replications:
                if entry := self._entries.get((setting.fingerprint, replication)):
                    yield setting, entry

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A table with a row for each finished run.

        Its columns are the varied keys in SI units, `replication`, `seed`, the figures of the
        summary, `setting` (the label) and `baseline`. Undefined values are NaN.
        """
        ended = [(setting, entry) for setting, entry in self.entries() if not entry.error]
        table = self._table(ended, [entry.summary for _, entry in ended])
        undefined = {name: float for name in self.metrics if table[name].dtype == object}
        return table.astype(undefined).copy()  # `astype` leaves a block for each column

    @cached_property
    def metrics(self) -> list[str]:
        """The names of the figures that can be compared, which are those in any run's summary."""
        names = dict.fromkeys(name for _, entry in self.entries() for name in entry.summary)
        return [name for name in names if name not in self._own_columns]

    @cached_property
    def failures(self) -> pd.DataFrame:
        """A table with a row for each failed run, which gives its `error` and `traceback`."""
        failed = [(setting, entry) for setting, entry in self.entries() if entry.error]
        return self._table(
            failed, [{"error": e.error, "traceback": e.traceback} for _, e in failed]
        )

    @cached_property
    def floors(self) -> pd.DataFrame:
        """A table of the floor for each replication's own loads, at each value of the conditions.

        The ratios, `headroom`, `note` and `estimated` are those of `long_run_bound`, and `local_j`
        is the energy that the ratios divide by.
        """
        rows = [
            {**found, **floor.values}
            for floor in self.design.with_role(Role.FLOOR)
            for replication in floor.replications
            if (found := self.floor_of(floor, replication))
        ]
        return floor_table(rows, self._floor_keys)

    def floor_of(self, setting: Setting, replication: int) -> dict[str, Any]:
        """The row of `floors` for one run of a setting. It is empty if none has been computed."""
        floor = self._floor_setting(setting)
        if not (floor and (entry := self._entries.get((floor.fingerprint, replication)))):
            return {}
        failure = f"computing it failed ({entry.error})"
        return {"replication": replication, "note": failure} | entry.summary

    def setting(self, label: str) -> Setting:
        """The setting with this label. Raises InputError, listing the labels, if there is none."""
        if isinstance(label, str) and label in self._labelled:
            return self._labelled[label]
        known = "; ".join(setting.label for setting in self.settings[:20])
        raise InputError(f"no setting is labelled {label!r}; the study has {known}")

    @cached_property
    def _floor_keys(self) -> list[str]:
        return list({key: None for s in self.design.with_role(Role.FLOOR) for key in s.values})

    @cached_property
    def _floors_by_values(self) -> dict[tuple[Any, ...], Setting]:
        floors = self.design.with_role(Role.FLOOR)
        return {tuple(floor.values[key] for key in self._floor_keys): floor for floor in floors}

    def _floor_setting(self, setting: Setting) -> Setting | None:
        return self._floors_by_values.get(tuple(setting.values[key] for key in self._floor_keys))

    def _table(
        self, ended: list[tuple[Setting, Entry]], details: list[dict[str, Any]]
    ) -> pd.DataFrame:
        import pandas as pd

        rows = [
            {**setting.values, "replication": entry.replication, "seed": entry.seed}
            | {name: value for name, value in detail.items() if name not in self._own_columns}
            | {"setting": setting.label, "baseline": setting.baseline}
            for (setting, entry), detail in zip(ended, details, strict=True)
        ]
        return pd.DataFrame(rows) if rows else pd.DataFrame(columns=self._own_columns)


def floor_table(rows: Sequence[Mapping[str, Any]], keys: Sequence[str] = ()) -> pd.DataFrame:
    """Rows of `floor_of` as a table that has all its columns, whatever the rows lack."""
    import pandas as pd

    table = pd.DataFrame(rows, columns=["replication", *_FLOOR_NUMBERS, "note", "estimated", *keys])
    table["estimated"] = table["estimated"].eq(True)
    return table.astype(dict.fromkeys(_FLOOR_NUMBERS, float))
