"""`d2dsim compare`"""

from typing import Annotated, Any

import typer

from d2dsim.cli import studies
from d2dsim.cli.support import ScenarioArgument, load_scenario


@studies.with_shared_options
def compare(
    context: typer.Context,
    name: ScenarioArgument,
    intervals: Annotated[
        str, typer.Option("--intervals", metavar="LIST", help="Such as 1s,2s,5s.")
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            "--vary", metavar="KEY=LIST", help="Compare them at each of these; may be repeated."
        ),
    ] = None,
    replications: studies.ReplicationsOption = 30,
    metric: studies.MetricOption = "energy_ratio",
    sensitivity: Annotated[
        bool,
        typer.Option(
            "--sensitivity", help="Repeat it under other rules and at twice the duration."
        ),
    ] = False,
    floor: studies.FloorOption = None,
    references: Annotated[
        bool | None,
        typer.Option(
            "--references/--no-references",
            help="Show planning on arrival and queue-aware too [default: unless they are slow].",
            show_default=False,
        ),
    ] = None,
    **shared: Any,
) -> None:
    """Compare re-optimisation intervals on shared seeds."""
    from d2dsim import study
    from d2dsim.study.analysis.comparison import check_question

    scenario, values = (
        load_scenario(name, shared["settings"]),
        studies.split_values(intervals, "--intervals"),
    )
    grid = studies.split_grid(vary or [], "--vary")
    check_question(metric, by=[], keys=list(grid), scenario=scenario)
    with studies.running(context, scenario.name) as options:
        results = study.compare(
            scenario,
            values,
            vary=grid,
            replications=replications,
            sensitivity=sensitivity,
            floor=floor,
            references=references,
            **options,
        )
    studies.conclude(results, metric)
