"""Execute the notebooks here, and fail if a cell does. Needs the `notebooks` extra."""

import argparse
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import nbformat
from nbclient import NotebookClient

#: Python gives a warning between the path of the file that caused it and that line of code.
WARNING = re.compile(r"^.+\.py:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)


def needs_no_more(path: Path) -> bool:
    """Whether d2dsim's own extras are enough for it. Its metadata lists what else it `needs`."""
    return not nbformat.read(path, as_version=4).metadata.get("needs")


def leave_out_this_machine(notebook: nbformat.NotebookNode) -> None:
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                output.text = WARNING.sub(r"\1", output.text)


def execute(path: Path, refresh: bool) -> str:
    start = time.perf_counter()
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, timeout=1200, record_timing=False, coalesce_streams=True)
    with tempfile.TemporaryDirectory() as scratch:
        client.execute(cwd=scratch)
    if refresh:
        leave_out_this_machine(notebook)
        nbformat.write(notebook, path)
    return f"{path.name}: {time.perf_counter() - start:.0f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--refresh",
        action="store_true",
        help="store the new outputs in the notebooks; then check their words against them",
    )
    parser.add_argument(
        "notebooks",
        nargs="*",
        type=Path,
        help="the files to execute; by default all that need no other library",
    )
    options = parser.parse_args()
    if missing := [str(path) for path in options.notebooks if not path.is_file()]:
        parser.error(f"no such notebook: {', '.join(missing)}")
    usual = filter(needs_no_more, Path(__file__).parent.glob("*.ipynb"))
    paths = sorted(options.notebooks or usual)
    # Two at a time, since most of them use one core.
    with ProcessPoolExecutor(2) as pool:
        for line in pool.map(partial(execute, refresh=options.refresh), paths):
            print(line, flush=True)


if __name__ == "__main__":
    main()
