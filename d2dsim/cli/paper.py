"""`d2dsim paper`"""

from pathlib import Path
from typing import Annotated

import typer

from d2dsim.cli.progress import progress_bar
from d2dsim.cli.support import OverwriteOption


def paper(
    out: Annotated[
        Path, typer.Option("--out", metavar="DIR", help="The folder for figures and data.")
    ],
    instances: Annotated[
        int, typer.Option(metavar="N", help="Random networks for each experiment.")
    ] = 100,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of networks and starts.")] = 0,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes [default: one for each core].")
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Repeat the paper's four experiments, and draw them."""
    from d2dsim.report.paper import prepare_paper_folder, write_paper
    from d2dsim.study.paper.curves import run_paper

    prepare_paper_folder(out, overwrite)
    with progress_bar("Networks") as progress:
        table = run_paper(instances, seed, workers=workers, progress=progress)
    folder = write_paper(table, out, overwrite)
    print(f"Figures and data of {instances} networks for each experiment: {folder}")
