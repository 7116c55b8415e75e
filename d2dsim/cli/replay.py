"""`d2dsim replay`"""

from pathlib import Path
from typing import Annotated

import typer


def replay(
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a run.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A page (.html) or a .gif [default: RUN/replay.html]."),
    ] = None,
    start: Annotated[str, typer.Option(metavar="TIME", help="Where the replay begins.")] = "0 s",
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="Where it ends [default: with the run].")
    ] = None,
    cell: Annotated[int | None, typer.Option(metavar="N", help="Show only this cell.")] = None,
    frames: Annotated[int, typer.Option(metavar="N", help="How many frames, up to 400.")] = 100,
) -> None:
    """Animate a stored run, as one self-contained page or as a GIF."""
    from d2dsim.records.run import open_run
    from d2dsim.report import player

    run = open_run(folder)
    target = player.checked_target(out, folder)
    animation = player.replay(run, start, end, cell=cell, frames=frames)
    for note in animation.notes:
        print(note)
    print(f"Replay: {animation.save(target)}")
