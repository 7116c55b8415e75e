"""The examples in docstrings run, and everything that the package exports has one."""

import ast
import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import d2dsim
from d2dsim import report

ROOT = Path(__file__).parents[1]
EXPORTED = {f"d2dsim.{name}" for name in (*d2dsim.__all__, *d2dsim._NEED_RL) if name[0] != "_"}
PLOTS = {f"d2dsim.report.{name}" for name in report.__all__}


def docstrings_with_examples():
    """They are read from the source, since doctest's own finder misses cached properties."""
    for file in sorted((ROOT / "d2dsim").rglob("*.py")):
        if ">>>" not in (source := file.read_text("utf-8")):
            continue
        for node in ast.walk(ast.parse(source)):
            documented = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
            if documented and ">>>" in (text := ast.get_docstring(node) or ""):
                name = f"{file.stem}.{getattr(node, 'name', '__doc__')}"
                yield pytest.param(text, str(file), node.body[0].lineno - 1, id=name)


def skip_without_extra(text):
    if any(name in text for name in d2dsim._NEED_RL):
        pytest.importorskip("gymnasium")
        pytest.importorskip("pettingzoo")


@pytest.mark.parametrize(("text", "file", "line"), list(docstrings_with_examples()))
def test_the_example_prints_what_it_shows(text, file, line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"d2dsim": d2dsim, "__name__": "__main__"}
    example = doctest.DocTestParser().get_doctest(text, names, "its docstring", file, line)
    skip_without_extra("".join(each.source for each in example.examples))
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    differences = []
    doctest.DocTestRunner(verbose=False, optionflags=flags).run(example, out=differences.append)
    plt.close("all")
    assert not differences, "".join(differences)


@pytest.mark.parametrize("name", sorted(EXPORTED | PLOTS))
def test_what_is_exported_has_an_example(name):
    skip_without_extra(name)
    exported = getattr(report if name in PLOTS else d2dsim, name.rpartition(".")[2])
    assert doctest.DocTestParser().get_examples(inspect.cleandoc(exported.__doc__))


def test_what_is_exported_is_in_the_reference():
    page = (ROOT / "docs" / "docstrings.rst").read_text("utf-8")
    listed = set(re.findall(r"\.\. auto\w+:: ([\w.]+)", page))
    assert not (EXPORTED | {"d2dsim.report"}) - listed
