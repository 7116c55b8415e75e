"""The notebooks are stored with their outputs, which are small and name no machine's files."""

import json
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "analysis").glob("*.ipynb"))
MOST_BYTES = 400_000
ABSOLUTE_PATH = re.compile(r"(?<![\w/<.)])~?/[\w.-]+/[\w.-]+|\b[A-Z]:\\\w+")

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def outputs(path):
    return [output for cell in code_cells(path) for output in cell["outputs"]]


@each_notebook
def test_it_was_executed_from_top_to_bottom_and_shows_a_plot(path):
    counts = [cell["execution_count"] for cell in code_cells(path)]
    assert counts == list(range(1, len(counts) + 1)), "run analysis/run_all.py --refresh"
    assert "error" not in {output["output_type"] for output in outputs(path)}
    assert any("image/png" in output.get("data", {}) for output in outputs(path))


@each_notebook
def test_it_is_small(path):
    assert path.stat().st_size <= MOST_BYTES


@each_notebook
def test_its_outputs_hold_no_absolute_path(path):
    for output in outputs(path):
        texts = [lines for kind, lines in output.get("data", {}).items() if "text/" in kind]
        for lines in [output.get("text", ""), *texts]:
            assert not ABSOLUTE_PATH.findall("".join(lines))


def test_paths_are_told_from_units_and_markup():
    for text in ("/tmp/kernel/1.py:3: Warning", "in '/home/me/runs'", r"C:\Users\me", "~/runs/a"):
        assert ABSOLUTE_PATH.search(text)
    assert not ABSOLUTE_PATH.search("2 bit/s/Hz in runs/a/b </td></tr> https://example.org/a/b")


def test_every_notebook_that_is_named_exists():
    files = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("scenarios/*.toml")]
    text = "\n".join(file.read_text("utf-8") for file in files)
    named = set(re.findall(r"analysis/(\w+\.ipynb)", text))
    assert named
    assert named <= {path.name for path in NOTEBOOKS}
