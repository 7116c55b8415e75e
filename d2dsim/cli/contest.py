"""`d2dsim contest`"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from d2dsim.cli import studies
from d2dsim.cli.support import load_scenario, split_assignment
from d2dsim.common.findings import warn_of
from d2dsim.errors import InputError

if TYPE_CHECKING:
    from d2dsim.study import Standings


@studies.with_shared_options
def contest(
    context: typer.Context,
    name: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO", help="A TOML file, a shipped scenario's name, or standard."
        ),
    ],
    controllers: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CONTROLLER]...",
            help="file.py:Name or a built-in name, perhaps with a label and parameters: "
            "Patient=mine.py:Mine,wait=9.",
        ),
    ] = None,
    over: Annotated[
        list[str] | None,
        typer.Option("--over", metavar="KEY=LIST", help="A key's values; may be repeated."),
    ] = None,
    intervals: Annotated[
        str | None,
        typer.Option("--intervals", metavar="LIST", help="Each controller gets its best of these."),
    ] = None,
    baselines: Annotated[
        str, typer.Option("--baselines", metavar="LIST", help="all, none, or built-in names.")
    ] = "all",
    replications: Annotated[
        int | None,
        typer.Option("--replications", metavar="N", help="Seeds [default: 20; standard: 10]."),
    ] = None,
    metric: studies.OwnMetricOption = None,
    against: Annotated[
        str | None,
        typer.Option("--against", metavar="LABEL", help="The reference [default: your first]."),
    ] = None,
    floor: studies.FloorOption = None,
    **shared: Any,
) -> None:
    """Set controllers against each other and the baselines."""
    from d2dsim import study
    from d2dsim.study.contests.standard import STANDARD

    if name == STANDARD and shared["settings"]:
        raise InputError("the standard contest is fixed, so it takes no --set")
    scenario = name if name == STANDARD else load_scenario(name, shared["settings"])
    joining = {"all": True, "none": False}.get(baselines)
    with studies.running(context, getattr(scenario, "name", name)) as options:
        results = study.contest(
            scenario,
            _by_label(controllers or []),
            over=studies.split_grid(over, "--over") if over else None,
            intervals=None if intervals is None else studies.split_values(intervals, "--intervals"),
            baselines=studies.split_list(baselines, "--baselines") if joining is None else joining,
            replications=replications,
            metric=metric,
            against=against,
            floor=floor,
            **options,
        )
    if isinstance(results, study.Contest):
        studies.conclude(results, results.metric)
    else:
        conclude_standard(results)


def _by_label(arguments: list[str]) -> dict[str, dict[str, Any]]:
    """The keys of each [LABEL=]CONTROLLER[,NAME=VALUE]..., where NAME is a parameter or a key."""
    from d2dsim.scenario.toml_files import parse_value
    from d2dsim.study.contests.entrants import default_label

    controllers = {}
    for argument in arguments:
        first, *rest = studies.split_list(argument, "a controller")
        label, _, code = (part.strip() for part in first.rpartition("="))
        label = label or default_label(code) + (f" ({', '.join(rest)})" if rest else "")
        if label in controllers:
            raise InputError(f"two controllers are called {label}; write LABEL={argument}")
        controllers[label] = {"control.policy": code} | {
            key if "." in key else f"control.params.{key}": parse_value(value)
            for key, value in (split_assignment(item, f"{first}, with") for item in rest)
        }
    return controllers


def conclude_standard(standings: "Standings") -> None:
    """Print the standard contest's table, and write the report of each scenario."""
    from d2dsim.report import write_report

    studies.say(f"{standings!r}\n\n" + "\n".join(standings.conclusion()))
    warn_of(standings.findings())
    for each in standings.contests.values():
        write_report(each)
    if not standings.finished:
        print(f"\nThe reports of the scenarios that were run are in {standings.path}.")
        raise typer.Exit(1)
    print(f"\nstandard.csv, standard.tex and each scenario's report are in {standings.path}.")
