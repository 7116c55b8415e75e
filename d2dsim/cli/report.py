"""`d2dsim report`"""

from pathlib import Path
from typing import Annotated

import typer

from d2dsim.cli import studies
from d2dsim.cli.contest import conclude_standard
from d2dsim.errors import InputError


def report(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run or a study.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="The page [default: DIR/report.html]."),
    ] = None,
    asked: Annotated[
        str,
        typer.Option("--metric", help="The summary figure to rank by. A contest has its own."),
    ] = "energy_ratio",
    by: studies.ByOption = None,
    start: Annotated[
        str | None,
        typer.Option("--start", metavar="TIME", help="Count only from this time, such as 8h."),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--end", metavar="TIME", help="Count only until then. A study needs traces."),
    ] = None,
) -> None:
    """Write one self-contained HTML page for a run or a study."""
    from d2dsim.report import write_report
    from d2dsim.study import Standings, Study, load

    source = context.get_parameter_source("asked")
    results, metric = load(folder), asked if source and source.name != "DEFAULT" else None
    if isinstance(results, Standings):
        if out or metric or by or start or end:
            one = folder / next(iter(results.contests), "d2d")
            raise InputError(
                "the standard contest has a report for each scenario; for --out, --metric, --by "
                f"or a window, name one of them, such as {one}"
            )
        conclude_standard(results)
        return
    page = write_report(results, out, metric=metric, by=studies.groups(by), start=start, end=end)
    if isinstance(results, Study):
        results = results if start is None and end is None else results.during(start, end)
        studies.present(results, metric or results.metric, studies.groups(by))
    print(f"Report: {page}")
