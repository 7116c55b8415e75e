"""What `compare`, `sweep`, `contest`, `tune` and `report` share: their options and their output."""

from __future__ import annotations

import inspect
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from d2dsim.cli.progress import progress_bar
from d2dsim.cli.support import (
    CheckpointOption,
    OverwriteOption,
    SetOption,
    split_assignment,
)
from d2dsim.common.findings import warn_of
from d2dsim.errors import InputError, StudyWarning

if TYPE_CHECKING:
    from d2dsim.study import Study

ReplicationsOption = Annotated[
    int, typer.Option("--replications", metavar="N", help="Seeds that every setting runs on.")
]
MetricOption = Annotated[
    str, typer.Option("--metric", metavar="NAME", help="The summary figure to compare.")
]
OwnMetricOption = Annotated[
    str | None,
    typer.Option(
        "--metric",
        metavar="NAME",
        help="The summary figure to compare [default: energy_ratio, or cost_j in a contest that "
        "prices delay].",
    ),
]
FloorOption = Annotated[
    bool | None,
    typer.Option(
        "--floor/--no-floor",
        help="Find each replication's floor [default: unless the network is large].",
        show_default=False,
    ),
]
ByOption = Annotated[
    list[str] | None,
    typer.Option(
        "--by",
        metavar="KEY",
        help="Find the best at each value of this varied key; none for one best overall.",
    ),
]

_MOST_PRINTED_ROWS = 60
_TOKENS = re.compile(r""""[^"]*"|'[^']*'|.""", re.DOTALL)
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def _shared_options(
    *,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The study's folder [default: runs/NAME-COMMAND]."),
    ] = None,
    settings: SetOption = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes [default: one a core].")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    traces: Annotated[bool, typer.Option("--traces", help="Keep every run's full tables.")] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Do only the missing runs, as happens without it too.")
    ] = False,
    overwrite: OverwriteOption = False,
    checkpoint_every: CheckpointOption = "60 s",
) -> None:
    pass


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the options of every study in place of the command's last parameter, `**`."""
    *own, _ = inspect.signature(command).parameters.values()
    shared = inspect.signature(_shared_options, eval_str=True).parameters
    vars(command)["__signature__"] = inspect.Signature([*own, *shared.values()])
    command.__annotations__ |= {name: option.annotation for name, option in shared.items()}
    return command


def split_values(text: str, flag: str) -> list[Any]:
    """Values parted by commas outside brackets and quotes. Raises InputError for an empty one."""
    from d2dsim.scenario.toml_files import parse_value

    return [parse_value(item) for item in split_list(text, flag)]


def split_list(text: str, flag: str) -> list[str]:
    """As `split_values`, but the items stay text."""
    items, depth = [""], 0
    for token in _TOKENS.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    if not all(item.strip() for item in items):
        raise InputError(f'{flag}: "{text}" has an empty value; write a list such as 1s,2s,5s')
    return [item.strip() for item in items]


def split_grid(assignments: Sequence[str], flag: str) -> dict[str, list[Any]]:
    """The values of each KEY=LIST. Raises InputError for a key that is named twice."""
    grid = {}
    for key, values in (split_assignment(text, flag) for text in assignments):
        if key in grid:
            raise InputError(f"{flag} names {key} twice; give its values in one list")
        grid[key] = split_values(values, f"{flag} {key}")
    return grid


def groups(by: list[str] | None) -> list[str] | None:
    """The keys of `--by`; None leaves the choice to the study."""
    return [key for key in by if key != "none"] if by else None


@contextmanager
def running(context: typer.Context, scenario_name: str) -> Iterator[dict[str, Any]]:
    """Yield the options that the commands share, as `sweep` takes them, with a progress bar.

    Caveats wait for `present`. Raises InputError for --resume with --overwrite.
    """
    given = context.params
    options = {
        name: given[name]
        for name in ("workers", "scheduler", "traces", "overwrite", "checkpoint_every")
    }
    safe_name = re.sub(r"[^\w-]+", "_", scenario_name)[:60]
    options["out"] = given["out"] or Path("runs", f"{safe_name}-{context.info_name}")
    if given["resume"] and given["overwrite"]:
        raise InputError("give --resume or --overwrite, not both")
    try:
        with progress_bar("Runs") as update, warnings.catch_warnings():
            warnings.simplefilter("ignore", StudyWarning)
            yield options | {"progress": update}
    except (KeyboardInterrupt, SystemExit):
        command = "the command without --overwrite" if given["overwrite"] else "the same command"
        print(f"stopped; {command} carries on from here", file=sys.stderr)
        raise


def present(study: Study, metric: str = "energy_ratio", by: Sequence[str] | None = None) -> None:
    """Print the table, the answer, its saving and the real caveats. The report has the rest."""
    from d2dsim.study.analysis.wording import Footnote, scope

    table = study.readable(metric, by)
    if not table.empty:
        say(table.to_string(index=False, max_rows=_MOST_PRINTED_ROWS, col_space=6))
        say(f"({scope(study)})\n")
    say("\n".join(s for s in study.conclusion(metric, by=by) if not isinstance(s, Footnote)))
    warn_of(finding for finding in study.findings(metric, by=by) if not finding.minor)


def conclude(study: Study, metric: str = "energy_ratio", by: Sequence[str] | None = None) -> None:
    """Present the study and write its report. Exit with 1 if any run is missing."""
    from d2dsim.report import write_report

    present(study, metric, by)
    print(f"\nReport: {write_report(study, metric=metric, by=by)}")
    if not study.finished:
        raise typer.Exit(1)


def say(text: str) -> None:
    """Print text in which no name can steer the terminal."""
    print(_CONTROL_CHARACTERS.sub("?", text), flush=True)
