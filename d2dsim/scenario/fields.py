"""The types of scenario keys: each reads what users write and checks its range."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import ValidationInfo

from d2dsim.common.checks import brief, is_frame, suggest, whole_number
from d2dsim.common.paths import user_path
from d2dsim.common.units import parse_quantity
from d2dsim.errors import InputError
from d2dsim.scenario.distributions import Distribution, Spread, parse_spread, values_in
from d2dsim.scenario.keys import Reads

_Parser = Callable[[Any], Any]


def choice(value: object, words: Iterable[str]) -> str | None:
    """The one of `words` that `value` spells, in any case, or None."""
    typed = value.strip().casefold() if isinstance(value, str) else None
    return next((word for word in words if word.casefold() == typed), None)


def quantity(
    kind: str,
    *,
    zero: bool = False,
    signed: bool = False,
    most: float = math.inf,
    endless: str = "",
) -> Reads:
    """A parser of positive quantities. The word `endless`, if given, stands for infinity."""

    def parse(value: object) -> float:
        if endless and (
            choice(value, [endless]) or (isinstance(value, float) and value == math.inf)
        ):
            return math.inf
        result = parse_quantity(value, kind)
        if not signed and (result < 0 or (result == 0 and not zero)):
            raise InputError(f"must be {'zero or more' if zero else 'above zero'}, not {value}")
        if abs(result) > most:
            raise InputError(f"must be at most {most:g}, not {value}")
        return result

    return Reads(parse, "" if kind == "number" else kind, endless or "never")


def per_node(kind: str, unset: float | None = None, **limits: Any) -> Reads:
    """A `quantity` for each node: one value, a distribution, or a list of either."""
    one = quantity(kind, **limits)
    return replace(one, parse=lambda value: parse_spread(value, one), per_node=True, unset=unset)


def discrete_per_node(parse: _Parser, example: str, endless: str = "never") -> Reads:
    """A per-node key with separate values, for which `choice` is the only distribution."""

    def parse_all(value: object) -> Spread:
        spread = parse_spread(value, parse)
        if any(isinstance(v, Distribution) and v.kind != "choice" for v in values_in(spread)):
            raise InputError(f"must be {example}")
        return spread

    return Reads(parse_all, endless=endless, per_node=True)


def whole(least: int, most: float = math.inf) -> Reads:
    """A parser of whole numbers from `least` to `most`."""
    return Reads(lambda value: whole_number("", value, least, most))


def one_of(*words: str) -> Reads:
    def parse(value: object) -> object:
        if (word := choice(value, words)) is None:
            raise InputError(
                f"{brief(value)} is not one of {', '.join(words)}{suggest(str(value), words)}"
            )
        return word

    return Reads(parse)


def row_of(shape: str, *parsers: _Parser) -> Reads:
    """A parser of a list of fixed length, such as `[x, y]`."""

    def parse(value: Any) -> tuple[Any, ...]:
        items = _as_list(value, shape)
        if len(items) != len(parsers):
            raise InputError(f"{brief(value)} must have the form {shape}")
        return tuple(parse_item(item) for parse_item, item in zip(parsers, items, strict=True))

    return Reads(parse)


def list_of(shape: str, parse_item: _Parser) -> Reads:
    return Reads(lambda value: tuple(map(parse_item, _as_list(value, shape))))


def _as_list(value: Any, shape: str) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, list | tuple):
        raise InputError(f"{brief(value)} must have the form {shape}")
    return list(value)


def check_table_name(kind: str, noun: str, name: str) -> None:
    """Raise InputError for a name that cannot stand in a dotted key."""
    if not re.fullmatch(r"[\w-]+", name):
        raise InputError(
            f"{kind}: {brief(name)} cannot name a {noun}; use letters, digits, _ and -"
        )


def folders_of(info: ValidationInfo) -> list[Path]:
    """The folders in which a relative path is looked for, in order."""
    return (info.context or {}).get("folders") or [Path.cwd()]


def locate(name: str | os.PathLike[str], info: ValidationInfo) -> Path:
    """The file in the first of the context's folders that has it, or else in the first folder."""
    places = [(folder / user_path(name)).resolve() for folder in folders_of(info)]
    return next((place for place in places if place.exists()), places[0])


def _parse_source(value: Any, info: ValidationInfo) -> Any:
    if is_frame(value):
        return value.copy()
    if hasattr(value, "to_frame"):
        # A Series, whose index is its time unless it only counts the rows.
        counts_rows = type(value.index).__name__ == "RangeIndex"
        frame = value.to_frame("value" if value.name is None else value.name).copy()
        return frame if counts_rows else frame.rename_axis("time")
    if getattr(value, "ndim", 0):
        raise InputError(
            f"must be a path, not {brief(value)}; save it with numpy.save and give that file, "
            "or serve it through channel.model"
        )
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise InputError(f"must be a path, not {brief(value)}")
    return locate(value, info)


def code(noun: str, built_in: Collection[str] = ()) -> Reads:
    """A parser of a built-in name, or of a user's function or class or the text that names it."""

    def parse(value: Any, info: ValidationInfo) -> Any:
        names = list(built_in)
        if callable(value):
            return value
        if name := choice(value, names):
            return name
        match = re.fullmatch(r"(.+):([\w.<>]+)", value) if isinstance(value, str) else None
        if match is None:
            known = f"one of {', '.join(names)}" if names else f"a {noun}"
            raise InputError(
                f"{brief(value)} is not {known}, nor package.module:{noun} or file.py:{noun}"
                + (suggest(value, names) if isinstance(value, str) else "")
            )
        home, name = match.groups()
        return f"{locate(home, info)}:{name}" if home.endswith(".py") else value

    return Reads(parse, built_in=built_in)


def _parse_flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"must be true or false, not {brief(value)}")
    return value


def _parse_text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f"must be text in quotes, not {brief(value)}")
    return str(value)


#: A Path, or a DataFrame in its place.
Source = Annotated[Any, Reads(_parse_source, is_file=True)]
#: A user's function, or the text that names it.
Function = Annotated[Any, code("function")]
Flag = Annotated[bool, Reads(_parse_flag)]
Text = Annotated[str, Reads(_parse_text)]
BadRows = Annotated[str, one_of("refuse", "skip")]
Count = Annotated[int, whole(1)]
Seed = Annotated[int, whole(0)]
Time = Annotated[float, quantity("time")]
TimeOrZero = Annotated[float, quantity("time", zero=True)]
TimeOrNever = Annotated[float, quantity("time", endless="never")]
Size = Annotated[float, quantity("size")]
Frequency = Annotated[float, quantity("frequency")]
Power = Annotated[float, quantity("power")]
PowerOrZero = Annotated[float, quantity("power", zero=True)]
Cost = Annotated[float, quantity("energy", zero=True)]
Length = Annotated[float, quantity("length")]
Level = Annotated[float, quantity("level", zero=True, most=300)]
Number = Annotated[float, quantity("number")]
Share = Annotated[float, quantity("number", most=1)]
NodeFlag = Annotated[
    Spread,
    discrete_per_node(_parse_flag, "true or false, so its only distribution is a choice of them"),
]
