"""What a study is made of, as its manifest stores it: settings, each with a role."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from enum import StrEnum
from typing import Any

from d2dsim.common.findings import Finding
from d2dsim.study.labels import INTERVAL, KNOWLEDGE, NEVER, label_of

__all__ = ["Change", "Design", "Lineup", "Role", "Setting", "groups_of", "is_choice"]


class Role(StrEnum):
    """What the runs of a setting are for."""

    #: They are ranked.
    JUDGED = "judged"
    #: They are shown beside those that are ranked, and are never the best.
    REFERENCE = "reference"
    #: They choose a controller's interval, on seeds of their own.
    TRIAL = "trial"
    #: They give the floor of every judged setting that shares their `values`.
    FLOOR = "floor"
    #: They repeat a judged setting under one of the design's `changes`.
    REPEAT = "repeat"


@dataclass(frozen=True)
class Setting:
    """One variant of the scenario. The `values` of the varied keys are SI numbers or text.

    Negative `replications` are seeds that are kept apart: those of trials, and the fresh seeds on
    which `tune` confirms its answer.
    """

    label: str
    values: Mapping[str, Any]
    fingerprint: str
    replications: range = range(0)
    baseline: bool = False
    free_epochs: bool = False
    role: Role = Role.JUDGED
    #: The seconds between the epochs of a contestant or a reference, or None if it holds none.
    interval: float | None = None
    #: For a repeat, the number of its change.
    change: int | None = None

    @property
    def stands_apart(self) -> bool:
        """Whether it is "all local" or a reference, which take none of the varied choices."""
        return self.baseline and self.values.get(INTERVAL, 0.0) is None

    @property
    def kind(self) -> str:
        """The label of a setting that `stands_apart`, without the conditions that follow it."""
        return self.label.partition(", ")[0]

    def name_by(self, keys: Sequence[str]) -> str:
        """What tells it from the settings that differ from it only in these keys."""
        if not (self.stands_apart and any(map(is_choice, keys))):
            return label_of({key: self.values[key] for key in keys})
        conditions = {key: self.values[key] for key in keys if not is_choice(key)}
        return f"{self.kind}, {label_of(conditions)}" if conditions else self.kind

    def to_dict(self) -> dict[str, Any]:
        """The setting as a manifest holds it, fit for JSON."""
        return vars(self) | {
            "values": {key: _stored(value) for key, value in self.values.items()},
            "replications": [self.replications.start, self.replications.stop],
            "interval": _stored(self.interval),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Setting:
        """The inverse of `to_dict`. Raises KeyError, TypeError or ValueError for anything else."""
        return cls(
            str(data["label"]),
            {key: _read(value) for key, value in data["values"].items()},
            str(data["fingerprint"]),
            range(*data["replications"]),
            bool(data["baseline"]),
            bool(data["free_epochs"]),
            Role(data["role"]),
            None if data["interval"] is None else float(_read(data["interval"])),
            data["change"],
        )


def _stored(value: Any) -> Any:
    return NEVER if value == math.inf else value


def _read(value: Any) -> Any:
    return math.inf if value == NEVER else value


@dataclass(frozen=True)
class Change:
    """A study is repeated with `key` set to `value`, unless there is an `obstacle` to that."""

    key: str
    value: Any
    obstacle: str = ""


@dataclass(frozen=True)
class Lineup:
    """Who takes part in a contest, and on what terms. Controllers are named by their labels."""

    controllers: list[str]
    #: The controller whose wins and losses the conclusion tells by default.
    against: str | None
    #: Why each controller that does not take part is left out.
    left_out: dict[str, str]
    #: The keys that a controller sets which define `cost_j`.
    repriced: dict[str, list[str]]
    #: The keys that a controller sets which change the network.
    advantages: dict[str, list[str]]
    #: The user's controllers that leave the scenario's `control.optimizer` as it is.
    inherit_optimizer: list[str]


@dataclass(frozen=True)
class Design:
    """A study without its results. `settings` has those of every role, and they vary `keys`."""

    method: str
    #: The scenario that the settings vary, as it is stored.
    scenario: Mapping[str, Any]
    keys: list[str]
    settings: Sequence[Setting] = ()
    #: What the study ranks by, unless it is asked otherwise.
    metric: str = "energy_ratio"
    changes: Sequence[Change] = ()
    #: Why floors that were asked for were not computed.
    floor_obstacles: Sequence[str] = ()
    lineup: Lineup | None = None
    #: How the search of `tune` ended.
    tuning: Mapping[str, Any] | None = None
    #: Whether more settings will be chosen once these have run.
    provisional: bool = False
    #: What was warned of as the study was set up.
    findings: Sequence[Finding] = ()
    #: The rest of the manifest: the versions that made the study, and the hashes of its inputs.
    origin: Mapping[str, Any] = field(default_factory=dict)

    def with_role(self, *roles: Role) -> list[Setting]:
        """The settings that have any of these roles."""
        return [setting for setting in self.settings if setting.role in roles]

    def to_manifest(self) -> dict[str, Any]:
        """The design as it is stored, fit for JSON."""
        own = {item.name: getattr(self, item.name) for item in fields(self)}
        return {**own.pop("origin"), **own} | {
            "settings": [setting.to_dict() for setting in self.settings],
            "changes": [asdict(change) for change in self.changes],
            "floor_obstacles": list(self.floor_obstacles),
            "findings": [finding.to_dict() for finding in self.findings],
            "lineup": self.lineup and asdict(self.lineup),
        }

    @classmethod
    def from_manifest(cls, manifest: Mapping[str, Any]) -> Design:
        """The inverse of `to_manifest`. Raises KeyError, TypeError or ValueError if damaged."""
        own = {item.name: manifest[item.name] for item in fields(cls) if item.name != "origin"}
        own["settings"] = [Setting.from_dict(setting) for setting in own["settings"]]
        own["changes"] = [Change(**change) for change in own["changes"]]
        own["findings"] = [Finding.from_dict(finding) for finding in own["findings"]]
        own["lineup"] = own["lineup"] and Lineup(**own["lineup"])
        return cls(**own, origin={key: manifest[key] for key in manifest if key not in own})


def groups_of(settings: Sequence[Setting], by: Sequence[str]) -> list[list[Setting]]:
    """The settings, gathered by their values of the keys `by`."""
    groups: dict[tuple[Any, ...], list[Setting]] = {}
    for setting in settings:
        groups.setdefault(tuple(setting.values[key] for key in by), []).append(setting)
    return list(groups.values())


def is_choice(key: str) -> bool:
    """Whether a controller may choose this key. It may not choose what knowing costs."""
    return key.startswith("control.") and not key.endswith(("_energy", ".latency", KNOWLEDGE))
