"""Making a study's settings: checked variants of one scenario, and the seeds they share."""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from d2dsim.common.checks import is_frame
from d2dsim.errors import InputError
from d2dsim.scenario import Scenario
from d2dsim.scenario.identity import digests_of
from d2dsim.scenario.keys import validated
from d2dsim.scenario.schema import key_of
from d2dsim.scenario.sections import NO_TABLES, ControlKeys
from d2dsim.study.design import Role, Setting, is_choice
from d2dsim.study.labels import KNOWLEDGE, NEVER, POLICY, TRIGGERS_ONLY, as_cell, label_of

if TYPE_CHECKING:
    from d2dsim.running.needs import Needs

__all__ = [
    "MOST_RUNS",
    "MOST_SETTINGS",
    "NO_TRIGGERS",
    "PRICE_KEYS",
    "Variant",
    "Variants",
    "about",
    "grid",
    "is_adaptive",
    "knowledge_in",
    "refuse_too_many",
    "replication_seed",
    "value_lists",
    "with_one_knowledge",
]

#: These set what `cost_j` means, so settings that differ in them have costs in different units.
PRICE_KEYS = ("control.delay_price", "control.drop_penalty")
_TRIGGERS = ("rate_trigger", "backlog_trigger", "refresh_interval")
NO_TRIGGERS: dict[str, Any] = dict.fromkeys(f"control.{name}" for name in _TRIGGERS)
_EPOCH_PRICES = ("epoch_energy", "pilot_energy", "feedback_energy", "latency")
MOST_SETTINGS = 10_000
MOST_RUNS = 250_000


@dataclass(frozen=True)
class Variant:
    """A setting with what it takes to run it."""

    setting: Setting
    scenario: Scenario
    input_hashes: Mapping[str, str]
    needs: Needs

    @property
    def is_floor(self) -> bool:
        """Whether the result of each run is its floor, and not its summary."""
        return self.setting.role is Role.FLOOR

    def but(self, **fields: Any) -> Variant:
        """The same variant, with these fields of its setting replaced."""
        return replace(self, setting=replace(self.setting, **fields))


class Variants:
    """Makes checked variants of `base` that differ in `keys`, to be run with their tables kept
    in `trace_folder`, or with none.
    """

    def __init__(self, base: Scenario, keys: Sequence[str], trace_folder: Path | None) -> None:
        self._trace_folder = trace_folder
        self.base, self.keys = base, list(keys)
        #: The names in `control.params` that a policy is given only if it takes them.
        self.optional_params: set[str] = set()
        self._labels: Counter[str] = Counter()
        self._namesakes: dict[tuple[str, str], list[Any]] = {}
        self._file_digests = functools.cache(digests_of)

    def under(self, changes: Mapping[str, Any]) -> Variants:
        """A maker of the same variants of a changed base. Raises InputError if that is invalid."""
        return Variants(self.base.replace(changes), self.keys, self._trace_folder)

    def input_hashes(self, scenario: Scenario) -> dict[str, str]:
        """As `scenario.input_hashes()`, but a large file is read once for all variants."""
        hashes: dict[str, str] = {}
        for key, source in scenario.inputs().items():
            is_named = isinstance(source, Path | str)
            hashes |= (self._file_digests if is_named else digests_of)(key, source)
        return hashes

    def make(self, changes: Mapping[str, Any], baseline: str = "") -> Variant:
        """Raises InputError, naming the setting, if it is invalid or too large to run.

        With `baseline`, it is a setting of that name that stands apart from the varied choices.
        """
        given = ", ".join(f"{key} = {as_cell(value)}" for key, value in changes.items())
        with about(f"with {given}"):
            return self.build(changes, baseline)

    def build(self, changes: Mapping[str, Any], baseline: str = "") -> Variant:
        """As `make`, but an error does not name the setting."""
        from d2dsim.running.limits import enforce_limits
        from d2dsim.running.user_code import check_code, takes_parameter

        written = scenario = self.base.replace(changes)
        given = self.optional_params.intersection(scenario.control.params or ())
        if unfit := [name for name in given if not takes_parameter(scenario, name)]:
            scenario = scenario.replace({f"control.params.{name}": None for name in unfit})
        hashes = self.input_hashes(scenario)
        as_run = scenario if self._trace_folder else scenario.replace(NO_TABLES)
        needs = enforce_limits(as_run, self._trace_folder)
        check_code(scenario)
        values = {key: self._distinct_cell(key, written.get_written(key)) for key in self.keys}
        label = label_of(values)
        if baseline:
            conditions = {key: value for key, value in values.items() if not is_choice(key)}
            values = dict.fromkeys(values) | conditions
            label = f"{baseline}, {label_of(conditions)}" if conditions else baseline
        elif values.get(POLICY, "") is None:
            # A table would have NaN here, and pandas leaves such rows out of its groups.
            rules = "built-in" if "control.optimizer" in values else scenario.control.optimizer
            values[POLICY] = self._distinct_cell(POLICY, rules)
            label = label if changes.get(POLICY) is None else label_of(values)
        if label == NEVER and is_adaptive(vars(scenario.control)):
            label = TRIGGERS_ONLY
        self._labels[label] += 1
        setting = Setting(
            label if self._labels[label] == 1 else f"{label} #{self._labels[label]}",
            values,
            scenario.fingerprint(hashes),
            baseline=bool(baseline),
            free_epochs=scenario.control.entry.offloads and scenario.control.epochs_are_free,
        )
        return Variant(setting, as_run, hashes, needs)

    def make_all(self, points: Sequence[Mapping[str, Any]]) -> list[Variant]:
        """A variant for each point. Raises InputError if two are one and the same."""
        if POLICY in self.keys:
            policies = {id(point[POLICY]): {POLICY: point[POLICY]} for point in points}
            self.share_params([{}, *policies.values()], points)
        made: dict[tuple[str, str], Variant] = {}
        for variant in map(self.make, points):
            identity = (variant.setting.fingerprint, repr(variant.setting.values))
            if identity in made:
                raise InputError(f"{made[identity].setting.label} is listed twice; remove one")
            made[identity] = variant
        return list(made.values())

    def share_params(
        self, policies: Iterable[Mapping[str, Any]], points: Sequence[Mapping[str, Any]]
    ) -> None:
        """Give a parameter of the base or the `points` only to those `policies` that take it.

        One that none of them takes is still refused, since it is probably misspelt.
        """
        from d2dsim.running.user_code import takes_parameter

        names = set(self.base.control.params or ())
        names |= {key.rpartition(".")[2] for key in self.keys if key.startswith("control.params.")}
        tables = [point.get("control.params") for point in points]
        names.update(*(table for table in tables if isinstance(table, Mapping)))
        for changes in policies if names else ():
            with suppress(InputError):  # making its variant says what is wrong
                scenario = self.base.replace(changes)
                self.optional_params |= {name for name in names if takes_parameter(scenario, name)}

    def _distinct_cell(self, key: str, value: Any) -> Any:
        """Two functions or files of one name must stay two values."""
        cell = as_cell(value)
        if not isinstance(cell, str) or is_frame(value):
            return cell
        namesakes = self._namesakes.setdefault((key, cell), [])
        if value not in namesakes:
            namesakes.append(value)
        return f"{cell} #{namesakes.index(value) + 1}" if namesakes.index(value) else cell


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put `subject` before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def _as_list(name: str, values: Any) -> list[Any]:
    """The values of one key. Raises InputError for none, too many, or a value not in a list."""
    if isinstance(values, str | Mapping) or is_frame(values) or not isinstance(values, Iterable):
        raise InputError(f"{name}: give a list of values, such as [{as_cell(values)!r}]")
    listed = list(itertools.islice(values, MOST_SETTINGS + 1))
    if not 0 < len(listed) <= MOST_SETTINGS:
        raise InputError(f"{name}: give from 1 to {MOST_SETTINGS:,} values")
    return [value.item() if isinstance(value, np.generic) else value for value in listed]


def grid(scenario: Scenario, vary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Every combination of the `value_lists`, with the last key changing fastest."""
    columns = value_lists(scenario, vary)
    return [dict(zip(columns, each, strict=True)) for each in itertools.product(*columns.values())]


def value_lists(scenario: Scenario, vary: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Each key's values. Raises InputError for an unknown key, no values, or too many settings."""
    if not isinstance(vary, Mapping):
        raise InputError('say what to vary as a dictionary: {"control.interval": [1, 2, 5]}')
    for key in vary:
        scenario.get(key)
        if key in ("seed", "name"):
            raise InputError(f"{key} cannot be varied; for more seeds, ask for more replications")
    columns = {key: _as_list(key, values) for key, values in vary.items()}
    count = math.prod(map(len, columns.values()))
    if count > MOST_SETTINGS:
        raise InputError(
            f"the grid has {count:,} settings, and a study may have {MOST_SETTINGS:,}; "
            "vary fewer values, or split it into several studies"
        )
    return columns


def with_one_knowledge(scenario: Scenario, points: Sequence[Mapping[str, Any]] = ()) -> Scenario:
    """The scenario for a study that varies the interval, and other keys as in `points`.

    Its knowledge is fixed at the default for a finite interval. Otherwise "never" would fall back
    to live knowledge, and get for free what every other setting pays for.
    """
    if scenario.control.knowledge is not None:
        return scenario
    keys = [f"control.{name}" for name in _EPOCH_PRICES]
    prices = ((key, point.get(key, scenario.get(key))) for key in keys for point in points or [{}])
    is_priced = False
    for key, value in prices:
        with about(key):
            is_priced |= value is not None and key_of(key).reads.parse(value) > 0
    return scenario.replace({KNOWLEDGE: "central" if is_priced else "live"})


def knowledge_in(stored: Mapping[str, Any]) -> str:
    """The `knowledge_mode` of a stored scenario."""
    keys = {name: stored["control"].get(name) for name in ("knowledge", "interval", *_EPOCH_PRICES)}
    given = {name: value for name, value in keys.items() if value is not None}
    return validated(ControlKeys, given, "control").knowledge_mode


def refuse_too_many(runs: int) -> None:
    """Raise InputError if a study may not have this many runs."""
    if runs > MOST_RUNS:
        raise InputError(
            f"that is {runs:,} runs, and a study may have {MOST_RUNS:,}; ask for fewer "
            "replications or values, or split it into several studies"
        )


def is_adaptive(control: Mapping[str, Any]) -> bool:
    """Whether these control keys let a plan change between the interval's epochs."""
    return any(control.get(key) not in (None, NEVER, math.inf) for key in _TRIGGERS)


def replication_seed(seed: int, replication: int) -> int:
    """Replication 0 has the scenario's seed. The others are hashed from it, since counting up
    would make the studies at seeds 1 and 2 share nearly all their runs.
    """
    if replication == 0:
        return seed
    sequence = np.random.SeedSequence(seed, spawn_key=(abs(replication), int(replication < 0)))
    # 48 bits survive a spreadsheet's 15 digits.
    return int(sequence.generate_state(1, np.uint64)[0]) >> 16
