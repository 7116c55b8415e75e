"""`d2dsim example`."""

import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

from d2dsim.errors import InputError


def example(
    name: Annotated[
        str | None, typer.Argument(help="The scenario to copy; without it, list them.")
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="PATH", help="The folder, or the .toml file, to copy to.")
    ] = Path(),
) -> None:
    """List the shipped scenarios, or copy one to edit."""
    from d2dsim.common.checks import suggest
    from d2dsim.scenario import Scenario
    from d2dsim.scenario.toml_files import shipped_scenarios

    shipped = shipped_scenarios()
    if name is None:
        for known, path in shipped.items():
            print(f"{known:<16}{path.read_text('utf-8').splitlines()[0].removeprefix('# ')}")
        return
    if name not in shipped:
        raise InputError(f'"{name}" is not one of {", ".join(shipped)}{suggest(name, shipped)}')
    target = out if out.suffix == ".toml" else out / shipped[name].name
    copies = {target: shipped[name]}
    for source in Scenario.load(shipped[name]).inputs().values():
        copies[target.parent / source.name] = source
    for copy, source in copies.items():
        if copy.exists() and (copy.is_dir() or copy.read_bytes() != source.read_bytes()):
            raise InputError(f"{copy} exists and differs; move it, or choose a place with --out")
    target.parent.mkdir(parents=True, exist_ok=True)
    for copy, source in copies.items():
        if not copy.exists():
            shutil.copyfile(source, copy)
        print(f"Wrote {copy}")
    print(f"To run it: d2dsim run {shlex.quote(str(target))}")
