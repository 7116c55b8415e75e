"""How keys are declared. A key is a field of a `Section`, and its annotation says all about it.

    slot: Annotated[Time | None, when("arrivals", "slotted")] = None

The annotation holds a `Reads`, here inside `Time`, which parses the value and knows its unit. It
may also hold any number of `Use`s, which say when the key has an effect.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, model_validator

from d2dsim.common.checks import suggest
from d2dsim.errors import InputError

__all__ = ["Key", "Reads", "Section", "Table", "Tables", "Unused", "Use", "keys_of", "validated"]


@dataclass(frozen=True, eq=False)
class Reads:
    """Parses what users write for a key, and says what kind of value that is."""

    parse: Callable[..., Any]
    #: The kind of quantity, such as "time", as `parse_quantity` names it. A bare number has none.
    unit: str = ""
    #: The word that stands for an infinite value.
    endless: str = "never"
    #: Whether each node may have a value of its own, so that a group can give the key.
    per_node: bool = False
    #: The value of nodes whose group leaves a per-node key out while another group gives it.
    unset: float | None = None
    #: Whether the value is an input file.
    is_file: bool = False
    #: For a key that may name a user's code, the built-in names that it also takes.
    built_in: Collection[str] | None = None
    #: For a key such as `groups`, the tables that it holds.
    tables: Tables | None = None

    def __call__(self, value: Any) -> Any:
        return self.parse(value)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return PlainValidator(self.parse).__get_pydantic_core_schema__(source, handler)


class Unused(NamedTuple):
    """Why a key has no effect, as the end of a sentence, and the key whose value causes that."""

    reason: str
    cause: str = ""


@dataclass(frozen=True)
class Use:
    """A condition for a key to have an effect.

    `why_not(scenario, key, just_set)` returns None if the condition holds. `just_set` is true if
    the user has just changed the key, and false if it only stands in the scenario's file.
    """

    why_not: Callable[[Any, str, bool], Unused | None]


@dataclass(frozen=True)
class Key:
    """All that is declared of one key."""

    #: Its dotted name. A group's key has the name of the section's key that it stands for.
    name: str
    reads: Reads = field(default=Reads(lambda value: value))
    default: Any = None
    uses: tuple[Use, ...] = ()
    #: The key of the same table that says the same thing in another way, without its section.
    alternative: str = ""

    @property
    def is_path(self) -> bool:
        """Whether its value may be, or contain, the path of a file."""
        return self.reads.is_file or self.reads.built_in is not None


@dataclass(frozen=True)
class Tables:
    """Describes tables that users name, such as `[groups.NAME]`, each of which is a `Table`."""

    #: What one of them is called, such as "group".
    noun: str
    #: The keys that each takes.
    keys: Mapping[str, Key]
    #: A name and a key for messages to show, such as "server.count".
    example: str
    #: Turns an object that a user gave for the table of this dotted name into a dictionary.
    convert: Callable[[str, Any], Any] = lambda key, value: value


@dataclass(frozen=True)
class Table:
    """One named table, with the keys that it gives, in SI units."""

    given: dict[str, Any]

    def inherit(self, value: Any) -> Any:
        """Its value of a key that it leaves out, from the `value` of the section's key."""
        return value


class Section(BaseModel):
    """One table of a scenario file."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True)

    #: (given key, selector, value): giving the key sets the selector, unless that is given too.
    implies: ClassVar[tuple[tuple[str, str, str], ...]] = ()
    #: Pairs of keys that say one thing in two ways.
    alternatives: ClassVar[tuple[tuple[str, str], ...]] = ()
    #: The conditions that hold for every key of the section.
    uses: ClassVar[tuple[Use, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = {key: value for key, value in data.items() if value is not None}
        for first, second in cls.alternatives:
            if first in data and second in data:
                section = cls.__name__.removesuffix("Keys").lower()
                raise InputError(f"give {section}.{first} or {section}.{second}, not both")
        for key, selector, value in cls.implies:
            if key in data:
                data.setdefault(selector, value)
        return data


def keys_of(model: type[Section], prefix: str = "") -> dict[str, Key]:
    """The keys that `model` and the sections in it declare, by their names after `prefix`."""
    keys: dict[str, Key] = {}
    alternatives = {a: b for pair in model.alternatives for a, b in (pair, pair[::-1])}
    for name, declared in model.model_fields.items():
        if isinstance(declared.default, Section):
            keys |= keys_of(type(declared.default), f"{name}.")
            continue
        marks = [*_nested_in(declared.annotation), *declared.metadata]
        (reads,) = (mark for mark in marks if isinstance(mark, Reads))
        uses = (*model.uses, *(mark for mark in marks if isinstance(mark, Use)))
        dotted = prefix + name
        keys[dotted] = Key(dotted, reads, declared.default, uses, alternatives.get(name, ""))
    return keys


def _nested_in(annotation: Any) -> Iterator[Any]:
    for argument in get_args(annotation):
        yield argument
        yield from _nested_in(argument)


_Model = TypeVar("_Model", bound=Section)


def validated(
    model: type[_Model], table: dict[str, Any], prefix: str, context: Any = None
) -> _Model:
    """Read a table that is known by `prefix`. Raises InputError, naming the first bad key."""
    try:
        return model.model_validate(table, context=context)
    except ValidationError as error:
        problem = min(error.errors(), key=lambda each: each["type"] == "missing")
    name = str(problem["loc"][0])
    if problem["type"] == "missing":
        raise InputError(f"{prefix}.{name} is missing")
    if problem["type"] == "extra_forbidden":
        raise InputError(f"unknown key {prefix}.{name}{suggest(name, model.model_fields)}")
    raise InputError(f"{prefix}.{name}: {problem.get('ctx', {}).get('error', problem['msg'])}")
