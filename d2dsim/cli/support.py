"""What the commands share: their common options and the scenario argument."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from d2dsim.errors import InputError

if TYPE_CHECKING:
    from d2dsim.scenario import Scenario

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or the name of a shipped scenario.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key; may be repeated."),
]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace the d2dsim results that the folder holds.")
]
CheckpointOption = Annotated[
    str, typer.Option("--checkpoint-every", metavar="TIME", help="Wall time between checkpoints.")
]


def split_assignment(text: str, flag: str) -> tuple[str, str]:
    """The two sides of KEY=VALUE. Raises InputError, naming `flag`, if one is missing."""
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(f"{flag} {text}: write KEY=VALUE, such as control.interval=2s")
    return key.strip(), value.strip()


def load_scenario(name: str, settings: list[str] | None) -> Scenario:
    """The scenario with each `--set` applied. Raises InputError if it is invalid."""
    from d2dsim.scenario import Scenario
    from d2dsim.scenario.toml_files import parse_value

    pairs = (split_assignment(setting, "--set") for setting in settings or [])
    return Scenario.load(name, {key: parse_value(value) for key, value in pairs})
