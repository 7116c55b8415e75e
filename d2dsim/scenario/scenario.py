"""The Scenario: everything that decides a run's result."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr, ValidationError

from d2dsim.common.findings import Finding, warn_of
from d2dsim.errors import InputError
from d2dsim.scenario.fingerprint import fingerprint_of, plain_values
from d2dsim.scenario.groups import resolve_groups
from d2dsim.scenario.identity import digests_of
from d2dsim.scenario.merging import alternative_of, flatten, merge, nest
from d2dsim.scenario.rules import check_rules, unused_keys
from d2dsim.scenario.schema import (
    CODE_KEYS,
    KEYS,
    NAMED_TABLES,
    PARAMETER,
    PARAMS,
    SECTIONS,
    Schema,
    key_of,
)
from d2dsim.scenario.toml_files import find_scenario, read_toml

__all__ = ["Scenario", "ScenarioSource", "as_scenario"]


class Scenario(Schema):
    """The description of one run: its nodes, radio, tasks, controller and seed.

    Make one with `load` or `from_dict`, and variants of it with `replace`. All three check every
    key, and raise InputError with the name of one that is wrong. A scenario cannot be changed. You
    may write values with units, such as "500 ms", and they are read back in SI units.

    Example:
        >>> scenario = d2dsim.Scenario.load("quickstart")
        >>> scenario.network.nodes, scenario.duration
        (10, 300.0)
    """

    _folder: Path = PrivateAttr(default_factory=Path.cwd)
    _findings: list[Finding] = PrivateAttr(default_factory=list)

    @property
    def findings(self) -> list[Finding]:
        """What was warned of as this scenario was made. Its results keep these."""
        return list(self._findings)

    @classmethod
    def load(
        cls, source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None
    ) -> Scenario:
        """Read a scenario from a TOML file, or by the name of one that ships with d2dsim.

        `changes` maps dotted keys to new values, as in `replace`.

        Example:
            >>> scenario = d2dsim.Scenario.load("quickstart", {"radio.bandwidth": "2 MHz"})
            >>> scenario.radio.bandwidth
            2000000.0
        """
        path = find_scenario(source)
        try:
            data, changed = {"name": path.stem} | read_toml(path), flatten(changes or {})
            scenario = cls._build(data, path.resolve().parent, changed)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        scenario._findings = unused_keys(scenario, scenario.given(), changed)
        warn_of(scenario._findings, stacklevel=2)
        return scenario

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], folder: str | os.PathLike[str] = ".") -> Scenario:
        """Build a scenario from nested dictionaries that are shaped like the TOML file.

        Relative paths in `data` start from `folder`.

        Example:
            >>> scenario = d2dsim.Scenario.from_dict(
            ...     {"duration": "1 min", "network": {"nodes": 4}, "workload": {"rate": 0.05}}
            ... )
            >>> scenario.duration
            60.0
        """
        return cls._build(data, Path(folder).resolve(), {})

    def replace(self, changes: Mapping[str, Any]) -> Scenario:
        """Return a copy in which some keys have new values.

        `changes` maps dotted keys to values, and None puts a key back to its default.

        A relative path is looked for in the working directory, then beside the scenario file.

        Example:
            >>> scenario = d2dsim.Scenario.load("quickstart")
            >>> faster = scenario.replace({"control.interval": "500 ms"})
            >>> scenario.control.interval, faster.control.interval
            (5.0, 0.5)
        """
        changed = flatten(changes)
        scenario = self._build(self.given(), self._folder, changed)
        touched = {PARAMS if key.startswith(PARAMETER) else key for key in changed}
        given = scenario.given().keys()
        if scenario.classes and not self.classes:  # they take the place of the tasks so far
            touched |= {
                key for key in given if key_of(key).name in ("workload.rate", "workload.load")
            }
        warn_of(found := unused_keys(scenario, sorted(touched & given), changed), stacklevel=2)
        doubted = [each.facts["key"] for each in self._findings if each.facts["key"] in given]
        still = [each for each in unused_keys(scenario, doubted, doubted) if each in self._findings]
        scenario._findings = list(dict.fromkeys([*still, *found]))
        return scenario

    @classmethod
    def _build(cls, data: Mapping[str, Any], folder: Path, changed: dict[str, Any]) -> Scenario:
        merged = merge(flatten(data), changed, folder)
        folders = [Path.cwd(), folder] if any(key_of(key).is_path for key in changed) else [folder]
        try:
            scenario = cls.model_validate(nest(merged), context={"folders": folders})
        except ValidationError as error:
            raise InputError("\n".join(map(_explain, error.errors()))) from None
        scenario._folder = folder
        for name in SECTIONS:
            # A selector that was only implied must be free to be implied otherwise by `replace`.
            given = getattr(scenario, name).model_fields_set
            given -= {key for key in given if merged.get(f"{name}.{key}") is None}
        if scenario.groups:
            scenario = scenario._with_groups_resolved()
        check_rules(scenario)
        return scenario

    def _with_groups_resolved(self) -> Scenario:
        nodes = sum(len(group.nodes) for group in self.groups.values())
        if "nodes" in self.network.model_fields_set and self.network.nodes != nodes:
            raise InputError(
                f"network.nodes is {self.network.nodes}, but the groups' counts add up to {nodes}; "
                f"leave it out, and set a count such as groups.{next(iter(self.groups))}.count"
            )
        written = {name: getattr(self, name) for name in SECTIONS}
        written["network"] = self.network.model_copy(update={"nodes": nodes})
        sections = resolve_groups(self.groups, written, has_classes=bool(self.classes))
        resolved = self.model_copy(update=sections)
        if resolved.movement.model != self.movement.model:  # a group's speed has selected it
            written["movement"] = self.movement.model_copy(
                update={"model": resolved.movement.model}
            )
            written["movement"].model_fields_set.discard("model")
        resolved._written = written
        return resolved

    def to_dict(self) -> dict[str, Any]:
        """Return every key and its value as nested dictionaries, for JSON or for `from_dict`.

        A DataFrame or a function is only named here, so it does not survive that round trip.

        Example:
            >>> scenario = d2dsim.Scenario.load("quickstart")
            >>> scenario.to_dict()["radio"]["subchannels"]
            3
            >>> d2dsim.Scenario.from_dict(scenario.to_dict()) == scenario
            True
        """
        values = plain_values(self)
        # A default that its alternative replaces would read back as a second value.
        for name, key in KEYS.items():
            if (
                key.alternative
                and key.default is not None
                and values[alternative_of(name)] is not None
            ):
                values[name] = None
        return nest(values)

    def inputs(self) -> dict[str, Any]:
        """What the run reads beside its keys, by key: a Path, a DataFrame or a user's code.

        The files of a list have their place after the key, as in `graphs.jobs.file[0]`.
        """
        found: dict[str, Any] = {}
        for key, source in self.given().items():
            if key_of(key).reads.is_file and not self.why_unused(key):
                is_list = isinstance(source, tuple)
                found |= (
                    {f"{key}[{i}]": s for i, s in enumerate(source)} if is_list else {key: source}
                )
        for key, built_in in CODE_KEYS.items():
            value = self.get(key)
            if callable(value):
                found[key] = value
            elif value is not None and value not in built_in:
                home = value.rpartition(":")[0]
                found[key] = Path(home) if home.endswith(".py") else value
        return found

    def input_hashes(self) -> dict[str, str]:
        """The SHA-256 of each input, and of what its code imports, which is loaded for this.

        Raises InputError for one that cannot be read.
        """
        found = [digests_of(key, source) for key, source in self.inputs().items()]
        return {name: digest for digests in found for name, digest in digests.items()}

    def fingerprint(self, input_hashes: Mapping[str, str] | None = None) -> str:
        """Return a SHA-256 digest that tells whether two scenarios describe the same run.

        It changes with any key and with the contents of any input file, but not with names, limits
        or paths. Keys at their default are left out, so a release that adds keys keeps the digest.
        If you already have the result of `input_hashes()`, pass it to save reading the files again.

        Example:
            >>> scenario = d2dsim.Scenario.load("quickstart")
            >>> scenario.replace({"name": "other"}).fingerprint() == scenario.fingerprint()
            True
            >>> scenario.replace({"seed": 2}).fingerprint() == scenario.fingerprint()
            False
        """
        return fingerprint_of(self, self.input_hashes() if input_hashes is None else input_hashes)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Scenario)
            and all(list(self.get(kind)) == list(other.get(kind)) for kind in NAMED_TABLES)
            and self.to_dict() == other.to_dict()
        )

    def __hash__(self) -> int:
        return hash(json.dumps(self.to_dict()))


ScenarioSource = Scenario | str | os.PathLike[str]


def as_scenario(source: ScenarioSource) -> Scenario:
    """A scenario, from itself, a file or a shipped name."""
    return source if isinstance(source, Scenario) else Scenario.load(source)


def _explain(problem: Mapping[str, Any]) -> str:
    key = ".".join(str(part) for part in problem["loc"][:2])
    reason = str(problem.get("ctx", {}).get("error", problem["msg"]))
    return reason if key in (*SECTIONS, *NAMED_TABLES, "wires") else f"{key}: {reason}"
