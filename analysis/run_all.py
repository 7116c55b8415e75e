"""Execute every notebook here, and fail if a cell does. Needs the `notebooks` extra."""

import argparse
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", type=Path, metavar="DIR", help="keep the executed copies here")
    save = parser.parse_args().save
    for path in sorted(Path(__file__).parent.glob("*.ipynb")):
        start = time.perf_counter()
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as scratch:
            NotebookClient(notebook, timeout=600).execute(cwd=scratch)
        if save:
            save.mkdir(parents=True, exist_ok=True)
            nbformat.write(notebook, save / path.name)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
