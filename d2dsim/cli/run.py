"""`d2dsim run`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from d2dsim.cli.progress import progress_bar
from d2dsim.cli.studies import say
from d2dsim.cli.support import (
    CheckpointOption,
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    load_scenario,
)

_BY_CLASS = ("tasks_arrived", "mean_delay_s", "p95_delay_s", "miss_rate", "undone_share", "cost_j")


def run(
    scenario: ScenarioArgument,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Folder for the results; without it, nothing is kept."),
    ] = None,
    settings: SetOption = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the unfinished run in the folder.")
    ] = False,
    overwrite: OverwriteOption = False,
    checkpoint_every: CheckpointOption = "60 s",
) -> None:
    """Simulate one scenario and print its summary."""
    loaded = load_scenario(scenario, settings)

    from d2dsim.records.run import format_figure
    from d2dsim.running import simulate

    try:
        with progress_bar("Simulating", counts=False) as progress:
            result = simulate(
                loaded,
                out,
                resume=resume,
                overwrite=overwrite,
                checkpoint_every=checkpoint_every,
                progress=progress,
            )
    except (KeyboardInterrupt, SystemExit):
        change = "Put --resume in place of --overwrite" if overwrite else "Add --resume"
        print("Stopped." + (f" {change} to continue." if out else ""), file=sys.stderr)
        raise
    for key, value in result.summary.items():
        if value is not None or key == "energy_ratio":
            print(f"{key:<18}{format_figure(value):>14}")
    if classes := result.manifest.get("classes"):
        width = max(14, *(len(name) + 2 for name in classes))
        say(f"\n{'by class':<18}" + "".join(f"{name:>{width}}" for name in classes))
        for key in _BY_CLASS:
            print(
                f"{key:<18}"
                + "".join(f"{format_figure(c[key]):>{width}}" for c in classes.values())
            )
    if out is not None:
        print(f"\nResults are in {out}")
