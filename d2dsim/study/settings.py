"""The settings of a study: variants of one scenario, their names, and the seeds they share."""

from __future__ import annotations

import functools
import itertools
import json
import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.errors import InputError
from d2dsim.scenario import Distribution, Scenario, format_quantity
from d2dsim.scenario.fields import is_frame
from d2dsim.scenario.identity import digest_of, function_name

if TYPE_CHECKING:
    from d2dsim.engine import Estimate

__all__ = [
    "ALL_LOCAL",
    "INTERVAL",
    "MOST_RUNS",
    "MOST_SETTINGS",
    "NEVER",
    "TRIGGERS_ONLY",
    "TRIGGER_KEYS",
    "Setting",
    "Variant",
    "Variants",
    "as_list",
    "format_value",
    "grid",
    "is_adaptive",
    "is_choice",
    "label_of",
    "replication_seed",
    "short_names",
]

INTERVAL = "control.interval"
ALL_LOCAL, NEVER, TRIGGERS_ONLY = "all local", "never", "triggers only"
TRIGGER_KEYS = ("rate_trigger", "backlog_trigger", "refresh_interval")
MOST_SETTINGS = 10_000
MOST_RUNS = 250_000
_NO_TABLES = {f"log.{table}": False for table in ("tasks", "energy", "epochs", "links")}
# One unit of each kind. A task rate also takes hertz, so it is tried before frequency.
_UNIT_OF_KIND = {
    "task rate": "/s",
    "time": "s",
    "size": "bit",
    "bit rate": "bit/s",
    "frequency": "Hz",
    "power": "W",
    "energy": "J",
    "length": "m",
    "speed": "m/s",
    "level": "dB",
}


@dataclass(frozen=True)
class Setting:
    """One variant as a study stores it: `values` of the varied keys are SI numbers or text.

    Negative `replications` are the fresh seeds on which `tune` confirms its answer.
    """

    label: str
    values: Mapping[str, Any]
    fingerprint: str
    replications: range = range(0)
    baseline: bool = False
    free_epochs: bool = False

    def to_dict(self) -> dict[str, Any]:
        values = {key: "never" if v == math.inf else v for key, v in self.values.items()}
        span = [self.replications.start, self.replications.stop]
        return vars(self) | {"values": values, "replications": span}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Setting:
        return cls(
            str(data["label"]),
            {key: math.inf if v == "never" else v for key, v in data["values"].items()},
            str(data["fingerprint"]),
            range(*data["replications"]),
            bool(data["baseline"]),
            bool(data["free_epochs"]),
        )


@dataclass(frozen=True)
class Variant:
    """A setting with what it takes to run it."""

    setting: Setting
    scenario: Scenario
    input_hashes: Mapping[str, str]
    needs: Estimate

    def on(self, replications: range) -> Variant:
        return replace(self, setting=replace(self.setting, replications=replications))


class Variants:
    """Makes checked variants of `base` that differ in `keys`, to be run with their tables kept
    in `trace_folder`, or with none.
    """

    def __init__(self, base: Scenario, keys: Sequence[str], trace_folder: Path | None) -> None:
        self._trace_folder = trace_folder
        self.base, self.keys = base, list(keys)
        self._labels: Counter[str] = Counter()
        self._namesakes: dict[tuple[str, str], list[Any]] = {}
        self._file_digest = functools.cache(digest_of)

    def input_hashes(self, scenario: Scenario) -> dict[str, str]:
        """As `scenario.input_hashes()`, but a large file is read once for all variants."""
        return {
            key: (self._file_digest if isinstance(source, Path) else digest_of)(key, source)
            for key, source in scenario.inputs().items()
        }

    def make(self, changes: Mapping[str, Any], baseline: str = "") -> Variant:
        """Raises InputError, naming the setting, if it is invalid or too large to run."""
        from d2dsim.engine import enforce_limits, epochs_are_free
        from d2dsim.optimize import load_optimizer

        try:
            scenario = self.base.replace(changes)
            hashes = self.input_hashes(scenario)
            as_run = scenario if self._trace_folder else scenario.replace(_NO_TABLES)
            needs = enforce_limits(as_run, self._trace_folder)
            load_optimizer(scenario.control.optimizer)
        except InputError as error:
            given = ", ".join(f"{key} = {_cell(value)}" for key, value in changes.items())
            raise InputError(f"with {given}: {error}") from None
        values = {key: self._distinct_cell(key, scenario.get(key)) for key in self.keys}
        if baseline:
            values = {key: value if key in changes else None for key, value in values.items()}
        label = baseline or label_of(values)
        if label == NEVER and is_adaptive(vars(scenario.control)):
            label = TRIGGERS_ONLY
        self._labels[label] += 1
        setting = Setting(
            label if self._labels[label] == 1 else f"{label} #{self._labels[label]}",
            values,
            scenario.fingerprint(hashes),
            baseline=bool(baseline),
            free_epochs=scenario.control.optimizer != "local" and epochs_are_free(scenario),
        )
        return Variant(setting, as_run, hashes, needs)

    def make_all(self, points: Iterable[Mapping[str, Any]]) -> list[Variant]:
        """A variant for each point. Raises InputError if two are one and the same."""
        made: dict[tuple[str, str], Variant] = {}
        for variant in map(self.make, points):
            identity = (variant.setting.fingerprint, repr(variant.setting.values))
            if identity in made:
                raise InputError(f"{made[identity].setting.label} is listed twice; remove one")
            made[identity] = variant
        return list(made.values())

    def _distinct_cell(self, key: str, value: Any) -> Any:
        """Two functions or files of one name must stay two values."""
        cell = _cell(value)
        if not isinstance(cell, str) or is_frame(value):
            return cell
        namesakes = self._namesakes.setdefault((key, cell), [])
        if value not in namesakes:
            namesakes.append(value)
        return f"{cell} #{namesakes.index(value) + 1}" if namesakes.index(value) else cell


def as_list(name: str, values: Any) -> list[Any]:
    """The values of one key. Raises InputError for none, too many, or a value not in a list."""
    if isinstance(values, str | Mapping) or is_frame(values) or not isinstance(values, Iterable):
        raise InputError(f"{name}: give a list of values, such as [{_cell(values)!r}]")
    listed = list(itertools.islice(values, MOST_SETTINGS + 1))
    if not 0 < len(listed) <= MOST_SETTINGS:
        raise InputError(f"{name}: give from 1 to {MOST_SETTINGS:,} values")
    return [value.item() if isinstance(value, np.generic) else value for value in listed]


def grid(scenario: Scenario, vary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Every combination of the values, with the last key changing fastest."""
    if not isinstance(vary, Mapping):
        raise InputError('say what to vary as a dictionary: {"control.interval": [1, 2, 5]}')
    for key in vary:
        scenario.get(key)
        if key in ("seed", "name"):
            raise InputError(f"{key} cannot be varied; for more seeds, ask for more replications")
    columns = [as_list(key, values) for key, values in vary.items()]
    count = math.prod(map(len, columns))
    if count > MOST_SETTINGS:
        raise InputError(
            f"the grid has {count:,} settings, and a study may have {MOST_SETTINGS:,}; "
            "vary fewer values, or split it into several studies"
        )
    return [dict(zip(vary, point, strict=True)) for point in itertools.product(*columns)]


def is_adaptive(control: Mapping[str, Any]) -> bool:
    """Whether these control keys let a plan change between the interval's epochs."""
    return any(control.get(key) not in (None, NEVER, math.inf) for key in TRIGGER_KEYS)


def is_choice(key: str) -> bool:
    """Whether the controller may choose this key, as it may not choose what an epoch costs."""
    return key.startswith("control.") and not key.endswith(("_energy", ".latency"))


def short_names(keys: Collection[str]) -> dict[str, str]:
    """Each key without its section, unless that would make two alike."""
    ends = {key: key.rpartition(".")[2] for key in keys}
    counts = Counter(ends.values())
    return {key: end if counts[end] == 1 else key for key, end in ends.items()}


def replication_seed(seed: int, replication: int) -> int:
    """Replication 0 has the scenario's seed. The others are hashed from it, since counting up
    would make the studies at seeds 1 and 2 share nearly all their runs.
    """
    if replication == 0:
        return seed
    sequence = np.random.SeedSequence(seed, spawn_key=(abs(replication), int(replication < 0)))
    # 48 bits survive a spreadsheet's 15 digits.
    return int(sequence.generate_state(1, np.uint64)[0]) >> 16


def format_value(key: str, value: Any) -> str:
    """A stored value of `key` as a person would write it, with its unit."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, float):
        return str(value)
    if value == math.inf:
        return "mains" if key == "network.battery" else "never"
    kind = _kind_of(key)
    in_odd_seconds = kind == "time" and 60 < value < 3600 and value % 60
    if kind in ("time", "size", "bit rate", "frequency", "power", "energy") and not in_odd_seconds:
        return format_quantity(value, kind)
    return f"{value:.4g} {_UNIT_OF_KIND.get(kind, '')}".strip()


@functools.cache
def _kind_of(key: str) -> str:
    """The schema keeps no list of kinds, so find the unit that the key accepts."""
    section, _, name = key.rpartition(".")
    for kind, unit in _UNIT_OF_KIND.items():
        trial = {name: f"1 {unit}"}
        try:
            Scenario.model_validate({section: trial} if section else trial)
        except ValueError:
            continue
        return kind
    return ""


def _cell(value: Any) -> Any:
    """A value fit for one cell of a table."""
    if isinstance(value, Distribution):
        return json.dumps(value.to_dict())
    if isinstance(value, tuple):
        return json.dumps(value, default=Distribution.to_dict)
    if is_frame(value):
        return f"<DataFrame {digest_of('', value)[:8]}>"
    if callable(value):
        return function_name(value).rpartition(":")[2].rpartition(".")[2]
    if isinstance(value, Path) or (isinstance(value, str) and ".py:" in value):
        return _short_path(Path(value))
    return value


def _short_path(path: Path) -> str:
    return path.relative_to(Path.cwd()).as_posix() if path.is_relative_to(Path.cwd()) else path.name


def label_of(values: Mapping[str, Any]) -> str:
    """Such as "5 s", or "doppler 2 Hz, interval 5 s"."""
    if len(values) == 1 and (INTERVAL in values or isinstance(next(iter(values.values())), str)):
        return format_value(*next(iter(values.items())))
    parts = (
        f"{name} {format_value(key, values[key])}" for key, name in short_names(values).items()
    )
    return ", ".join(parts) or "as given"
