"""The Scenario: everything that decides a run's result."""

from __future__ import annotations

import codecs
import hashlib
import json
import math
import os
import tomllib
from collections.abc import Collection, Iterator, Mapping
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator, PrivateAttr, ValidationError

from d2dsim.common.checks import is_frame, suggest
from d2dsim.common.registry import POLICIES
from d2dsim.errors import InputError
from d2dsim.scenario.distributions import Distribution
from d2dsim.scenario.fields import Function, Section, Seed, Text, Time, choice
from d2dsim.scenario.groups import (
    GROUP_ALTERNATIVES,
    Group,
    parse_groups,
    resolve_groups,
    section_key,
)
from d2dsim.scenario.identity import content_digest, digest_of, digests_of, function_name
from d2dsim.scenario.rules import check_rules, is_used, warn_of_unused
from d2dsim.scenario.sections import (
    OPTIMIZERS,
    ControlKeys,
    HarvestKeys,
    LimitsKeys,
    LogKeys,
    NetworkKeys,
    WorkloadKeys,
)
from d2dsim.scenario.shipped import shipped_scenarios
from d2dsim.scenario.surroundings import ChannelKeys, LayoutKeys, MovementKeys, RadioKeys
from d2dsim.scenario.tables import (
    check_inner_key,
    gather_tables,
    inner_keys,
    is_inner,
    unknown_group,
)
from d2dsim.scenario.wires import WireKeys, parse_wires

__all__ = ["CODE_KEYS", "KEYS", "Scenario", "ScenarioSource", "as_scenario", "parse_value"]

_LARGEST_FILE_BYTES = 16 * 2**20


class Scenario(Section):
    """The description of one run: its nodes, radio, tasks, controller and seed.

    Make one with `load` or `from_dict`, and variants of it with `replace`. All three check every
    key, and raise InputError with the name of one that is wrong. A scenario cannot be changed. You
    may write values with units, such as "500 ms", and they are read back in SI units.

    Example:
        >>> scenario = d2dsim.Scenario.load("quickstart")
        >>> scenario.network.nodes, scenario.duration
        (10, 300.0)
    """

    #: The name that reports show. A file's default is its own name.
    name: Text = "scenario"
    #: It decides everything random.
    seed: Seed = 0
    #: When arrivals stop. A trace's default is its last row, and a batch's its longest local task.
    duration: Time | None = None
    #: How long after `duration` work may go on before it counts as unfinished. The default is 10 ×
    #: `duration`.
    drain_limit: Time | None = None
    #: A function of yours, as `"file.py:function"`, that is called with the `Simulation` before
    #: every run.
    setup: Function = None
    #: Named sets of nodes, each with its own hardware and tasks.
    groups: Annotated[dict[str, Group], PlainValidator(parse_groups)] = {}  # noqa: RUF012
    #: The wired links.
    wires: Annotated[tuple[WireKeys, ...], PlainValidator(parse_wires)] = ()
    network: NetworkKeys = NetworkKeys()
    radio: RadioKeys = RadioKeys()
    layout: LayoutKeys = LayoutKeys()
    movement: MovementKeys = MovementKeys()
    channel: ChannelKeys = ChannelKeys()
    workload: WorkloadKeys = WorkloadKeys()
    harvest: HarvestKeys = HarvestKeys()
    control: ControlKeys = ControlKeys()
    log: LogKeys = LogKeys()
    limits: LimitsKeys = LimitsKeys()

    _folder: Path = PrivateAttr(default_factory=Path.cwd)
    # The sections as they were written, before the groups' values were put into them.
    _written: dict[str, Section] | None = PrivateAttr(default=None)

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
        path = _find(source)
        try:
            data = {"name": path.stem} | _read_toml(path)
            scenario = cls._build(data, path.resolve().parent, changes or {})
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        warn_of_unused(scenario, _given(scenario), dict(_flatten(changes or {})))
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
        changed = dict(_flatten(changes))
        scenario = self._build(_given(self), self._folder, changed)
        touched = {_PARAMS if key.startswith(_PARAMETER) else key for key in changed}
        warn_of_unused(scenario, touched & _given(scenario).keys(), changed)
        return scenario

    @classmethod
    def _build(cls, data: Mapping[str, Any], folder: Path, changes: Mapping[str, Any]) -> Scenario:
        flat = _with_optimizer_as_key(dict(_flatten(data)))
        changed = _with_optimizer_as_key(dict(_flatten(changes)))
        for key in changed:
            if changed[key] is not None:
                flat.pop(_ALTERNATIVE.get(key, ""), None)
            elif _DEFAULTS.get(key) == "none":
                changed[key] = "none"  # left unset, the model's other keys would select it again
        # Paths in the file are resolved first, since those in `changes` start elsewhere.
        for key, value in flat.items():
            if key in _FILE_KEYS and isinstance(value, str | Path) and str(value).strip():
                flat[key] = folder / Path(value).expanduser()
            elif key in CODE_KEYS and isinstance(value, str) and ".py:" in value:
                flat[key] = str(folder / Path(value).expanduser())
        folders = [Path.cwd(), folder] if changed.keys() & _PATH_KEYS else [folder]
        merged = _with_params_gathered(gather_tables(_with_params_gathered(flat), changed))
        try:
            scenario = cls.model_validate(_nest(merged), context={"folders": folders})
        except ValidationError as error:
            raise InputError("\n".join(map(_explain, error.errors()))) from None
        scenario._folder = folder
        for name in _SECTIONS:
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
        written = {name: getattr(self, name) for name in _SECTIONS}
        written["network"] = self.network.model_copy(update={"nodes": nodes})
        resolved = self.model_copy(update=resolve_groups(self.groups, written))
        if resolved.movement.model != self.movement.model:  # a group's speed has selected it
            written["movement"] = self.movement.model_copy(
                update={"model": resolved.movement.model}
            )
            written["movement"].model_fields_set.discard("model")
        resolved._written = written
        return resolved

    def _as_written(self) -> Scenario:
        return self.model_copy(update=self._written) if self.groups else self

    @property
    def distinct_channels(self) -> int:
        """How many matrices each pair has: one for every subchannel, or one for all."""
        return self.radio.subchannels if self.channel.selective else 1

    def get(self, key: str) -> Any:
        """Return the value of a dotted key, in SI units.

        If groups set a key for their own nodes, the section's key includes their values. If a group
        leaves a key out, it has the value of the section.

        Example:
            >>> d2dsim.Scenario.load("many-servers").get("groups.server.count")
            5
        """
        if is_inner(key):
            return self._get_inner(_known(key))
        if key.startswith(_PARAMETER):
            return (self.control.params or {}).get(_known(key).removeprefix(_PARAMETER))
        value: Any = self
        for part in _known(key).split("."):
            value = getattr(value, part)
        return value

    def get_written(self, key: str) -> Any:
        """Like `get`, but a section's key is as it was written, without what groups give."""
        return self.get(key) if is_inner(key) else self._as_written().get(key)

    def _get_inner(self, key: str) -> Any:
        table, which, name = key.split(".")
        if table == "wires":
            if int(which) >= len(self.wires):
                raise InputError(
                    f"{key}: the scenario has {len(self.wires)} [[wires]], numbered from 0"
                )
            return getattr(self.wires[int(which)], name)
        if which not in self.groups:
            raise unknown_group(key, list(self.groups))
        group = self.groups[which]
        if name in group.given or name == "position":
            return group.given.get(name)
        if GROUP_ALTERNATIVES.get(name) in group.given:
            return None
        value = self.get_written(section_key(key))
        return value[group.nodes.start : group.nodes.stop] if isinstance(value, tuple) else value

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
        values = self._plain_values()
        # A default that its alternative replaces would read back as a second value.
        for default, instead in _ALTERNATIVE.items():
            if _DEFAULTS[default] is not None and values[instead] is not None:
                values[default] = None
        return _nest(values)

    def _plain_values(self) -> dict[str, Any]:
        return dict(zip(KEYS, map(_plain, KEYS, _EVERY_VALUE(self._as_written())), strict=True))

    def inputs(self) -> dict[str, Any]:
        """What the run reads beside its keys, by key: a Path, a DataFrame or a user's code."""
        found = {key: self.get(key) for key in _FILE_KEYS if is_used(self, key)}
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
        hashes = self.input_hashes() if input_hashes is None else input_hashes
        plain = self._plain_values()
        values = {
            key: value
            for key, value in plain.items()
            if value != _DEFAULTS[key] and key not in _PATH_KEYS and not key.startswith("limits.")
        }
        if self.groups:
            values["groups"] = list(plain["groups"].items())  # their order numbers the nodes
        values.pop("name", None)
        names = {key: plain[key].rpartition(":")[2] for key in CODE_KEYS if plain[key] is not None}
        optimizer = names.pop("control.optimizer")
        return hashlib.sha256(
            json.dumps([values | names, optimizer, dict(hashes)], sort_keys=True).encode()
        ).hexdigest()

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Scenario)
            and list(self.groups) == list(other.groups)
            and self.to_dict() == other.to_dict()
        )

    def __hash__(self) -> int:
        return hash(json.dumps(self.to_dict()))


ScenarioSource = Scenario | str | os.PathLike[str]


def as_scenario(source: ScenarioSource) -> Scenario:
    """A scenario, from itself, a file or a shipped name."""
    return source if isinstance(source, Scenario) else Scenario.load(source)


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it is that, otherwise the text. "none" unsets."""
    if text.lower() == "none":
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _plain(key: str, value: Any) -> Any:
    if value is None or (type(value) in (str, bool, int, float) and value != math.inf):
        return value
    if key == _PARAMS:
        return _plain_parameter(value)
    if key == "groups":
        return {
            group: {name: _plain(name, item) for name, item in each.given.items()}
            for group, each in value.items()
        }
    if isinstance(value, WireKeys):
        return {name: _plain(name, item) for name, item in value}
    if isinstance(value, Distribution):
        return value.to_dict()
    if isinstance(value, tuple):
        return [_plain(key, item) for item in value]
    if isinstance(value, Path):
        return str(value)
    if is_frame(value):
        return f"<DataFrame {digest_of(key, value)[:12]}>"
    if callable(value):
        return function_name(value)
    if value == math.inf:
        return word_for_infinity(key)
    return value


def word_for_infinity(key: str) -> str:
    """How an infinite value of a key is written."""
    return {"battery": "mains", "cores": "unlimited"}.get(key.rpartition(".")[2], "never")


def _plain_parameter(value: Any) -> Any:
    """A policy's arguments may be any objects. Those that JSON lacks are named by their content."""
    value = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(value, dict):
        return {str(name): _plain_parameter(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain_parameter(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return f"<{type(value).__name__} {content_digest(value)[:12]}>"


_PARAMS = "control.params"
_PARAMETER = f"{_PARAMS}."
_SECTIONS: dict[str, type[Section]] = {
    name: type(field.default)
    for name, field in Scenario.model_fields.items()
    if isinstance(field.default, Section)
}
_DEFAULTS = {
    name: _plain(name, field.default)
    for name, field in Scenario.model_fields.items()
    if name not in _SECTIONS
} | {
    f"{section}.{name}": _plain(f"{section}.{name}", field.default)
    for section, model in _SECTIONS.items()
    for name, field in model.model_fields.items()
}
#: Every dotted key.
KEYS = tuple(_DEFAULTS)
_EVERY_VALUE = attrgetter(*KEYS)
_ALTERNATIVE = {
    f"{section}.{one}": f"{section}.{other}"
    for section, model in _SECTIONS.items()
    for pair in model.alternatives
    for one, other in (pair, pair[::-1])
}
_FILE_KEYS = tuple(key for key in KEYS if key.endswith(".file"))
#: The keys that may name a user's code, each with the built-in names that it also takes.
CODE_KEYS: dict[str, Collection[str]] = {
    "control.optimizer": OPTIMIZERS,
    "control.policy": POLICIES,
    "channel.model": (),
    "setup": (),
}
_PATH_KEYS = {*_FILE_KEYS, *CODE_KEYS}


def _known(key: str) -> str:
    if key in _DEFAULTS or (key.startswith(_PARAMETER) and key.count(".") == 2):
        return key
    if is_inner(key):
        check_inner_key(key)
        return key
    if key == "control.pinned_links":
        raise InputError(
            f"{key} is no longer a key; remove it. Links with a task in flight now always follow "
            'the rule "keep". To close them sooner, return Decision(plan, close=...) from a policy'
        )
    if key in _SECTIONS:
        raise InputError(f"{key} is a section, written [{key}], not a key")
    if key.rpartition(".")[0] in _DEFAULTS:
        raise InputError(f"{key}: set {key.rpartition('.')[0]} as a whole")
    elsewhere = [known for known in KEYS if known.split(".")[-1] == key.split(".")[-1]]
    if len(elsewhere) == 1:
        raise InputError(f'unknown key {key}; did you mean "{elsewhere[0]}"?')
    raise InputError(f"unknown key {key}{suggest(key, KEYS)}")


def _flatten(data: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in data.items():
        if name == "groups" or is_inner(name):
            yield from inner_keys(name, value)
        elif isinstance(value, Mapping) and name not in _DEFAULTS and "." not in name:
            if name not in _SECTIONS:
                raise InputError(f"unknown section [{name}]{suggest(name, _SECTIONS)}")
            yield from ((_known(f"{name}.{key}"), item) for key, item in value.items())
        else:
            yield _known(name), value


def _with_optimizer_as_key(flat: dict[str, Any]) -> dict[str, Any]:
    """`flat`, with an optimiser's name moved from `control.policy` to `control.optimizer`."""
    name = choice(flat.get("control.policy"), list(OPTIMIZERS))
    if name is None or name in POLICIES:
        return flat
    other = flat.get("control.optimizer")
    if other is not None and choice(other, [name]) is None:
        raise InputError(
            f'control.policy = "{name}" chooses an optimiser, and control.optimizer chooses '
            "another; remove one of them"
        )
    return flat | {"control.policy": None, "control.optimizer": name}


def _with_params_gathered(flat: dict[str, Any]) -> dict[str, Any]:
    """`flat` with each `control.params.NAME` put into the table `control.params`."""
    single = {key.removeprefix(_PARAMETER): flat[key] for key in flat if key.startswith(_PARAMETER)}
    table = flat.get(_PARAMS) or {}
    if not single or not isinstance(table, Mapping):
        return flat
    params = {name: value for name, value in {**table, **single}.items() if value is not None}
    rest = {key: value for key, value in flat.items() if not key.startswith(_PARAMETER)}
    return rest | {_PARAMS: params or None}


def _nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        section, _, name = key.rpartition(".")
        (nested.setdefault(section, {}) if section else nested)[name] = value
    return nested


def _given(section: Section, prefix: str = "") -> dict[str, Any]:
    """The dotted keys that were given, with their values."""
    given: dict[str, Any] = {}
    for name, value in section._as_written() if isinstance(section, Scenario) else section:
        if isinstance(value, Section):
            given |= _given(value, f"{name}.")
        elif prefix + name == "groups":
            for group, each in value.items():
                given |= {f"groups.{group}.{key}": item for key, item in each.given.items()}
        elif name in section.model_fields_set and value is not None:
            given[prefix + name] = value
    return given


def _explain(problem: Mapping[str, Any]) -> str:
    key = ".".join(str(part) for part in problem["loc"][:2])
    reason = str(problem.get("ctx", {}).get("error", problem["msg"]))
    return reason if key in (*_SECTIONS, "groups", "wires") else f"{key}: {reason}"


def _find(source: str | os.PathLike[str]) -> Path:
    path, shipped = Path(source).expanduser(), shipped_scenarios()
    if path.is_file():
        return path
    if str(source) in shipped:
        return shipped[str(source)]
    raise InputError(
        f"{source} is neither a file nor a shipped scenario ({', '.join(shipped)})"
        f"{suggest(str(source), shipped)}"
    )


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _LARGEST_FILE_BYTES:
            raise InputError("a scenario file may hold at most 16 MiB; is this a data file?")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    try:
        # Text pasted from a web page has no-break spaces, which TOML does not count as spaces.
        return tomllib.loads("\n".join(text.replace("\u00a0", " ").splitlines()))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'not valid TOML: {error}. Values with units need straight quotes: interval = "5 s"'
        ) from None
