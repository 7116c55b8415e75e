"""Stored work is never reused after a change to the user's own code."""

import importlib
import random
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import d2dsim
from d2dsim import InputError
from d2dsim.common import imports
from tests.builders import quickstart, quietly
from tests.running.test_checkpoints import stop_at

pytestmark = pytest.mark.filterwarnings("ignore::d2dsim.ResultWarning")

#: Ways in which `mine.py` may come by the function `answer`, and the file that has it.
WAYS = {
    "import": ("import aid\nget = lambda: aid.answer()", "aid.py"),
    "from": ("from aid import answer as get", "aid.py"),
    "two deep": ("from between import answer as get", "aid.py"),
    "in a function": ("def get():\n    import aid\n    return aid.answer()", "aid.py"),
    "package": ("from kit import answer as get", "kit/part.py"),
    "namespace": ("from loose import part\nget = part.answer", "loose/part.py"),
    "own path": (
        "import sys\nsys.path.append('loose')\nfrom part import answer as get",
        "loose/part.py",
    ),
    "computed": (
        "import importlib\nget = importlib.import_module('a' + 'id'.lower()).answer",
        "aid.py",
    ),
    "run as a file": ("import runpy\nget = runpy.run_path('aid.py')['answer']", "aid.py"),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.setattr(imports, "_loaded", {})
    write("between.py", "from aid import answer")
    write("kit/__init__.py", "from .part import answer")
    yield tmp_path
    for name in list(sys.modules):
        if name.partition(".")[0] in ("aid", "between", "kit", "loose", "part", "mine"):
            del sys.modules[name]
    sys.path_importer_cache.pop("loose", None)


def write(name, source):
    path = Path(name)
    path.parent.mkdir(exist_ok=True)
    path.write_text(textwrap.dedent(source) + "\n")
    importlib.invalidate_caches()


def answer(file, value):
    write(file, f"def answer():\n    return {value}")


def scenario_of(way, place="mine.py"):
    source, file = WAYS[way]
    write("mine.py", f"{source}\ndef setup(sim):\n    sim.figures['answer'] = get()")
    answer(file, 1)
    return quickstart(duration=20, setup=f"{place}:setup"), file


@pytest.mark.parametrize("place", ["mine.py", "mine"])
@pytest.mark.parametrize("way", WAYS)
def test_a_finished_run_is_not_reused_after_an_imported_module_changes(way, place):
    scenario, file = scenario_of(way, place)
    assert quietly(scenario, "out").summary["answer"] == 1
    assert quietly(scenario, "out", resume=True).summary["answer"] == 1
    answer(file, 2)
    with pytest.raises(InputError, match=r"(aid|part), which setup uses, has changed"):
        quietly(scenario, "out", resume=True)
    assert quietly(scenario, "out", overwrite=True).summary["answer"] == 2
    assert quietly(scenario, "out", resume=True).summary["answer"] == 2


def test_a_checkpoint_goes_on_only_with_the_same_modules():
    scenario, file = scenario_of("from")
    stop_at(scenario, Path("out").absolute(), 10)
    answer(file, 2)
    with pytest.raises(InputError, match="aid, which setup uses"):
        quietly(scenario, "out", resume=True)
    answer(file, 1)
    answer("unrelated.py", 3)
    assert quietly(scenario, "out", resume=True).summary["answer"] == 1


@pytest.mark.parametrize("workers", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_study_is_refused_or_does_the_runs_of_that_setting_again(workers):
    scenario, file = scenario_of("two deep")

    def sweep(out, vary):
        return d2dsim.sweep(scenario, vary, replications=1, workers=workers, out=out).runs.answer

    fixed, varied = {"control.interval": [5]}, {"setup": ["mine.py:setup"]}
    assert [*sweep("a", fixed), *sweep("b", varied)] == [1, 1]
    answer(file, 22)
    with pytest.raises(InputError, match="aid, which setup uses"):
        sweep("a", fixed)
    with pytest.warns(d2dsim.errors.RecoveryWarning, match="have changed"):
        assert [*sweep("b", varied)] == [22]


def test_a_library_counts_by_its_version(folder):
    def install(version):
        write("site-packages/aid-1.dist-info/METADATA", f"Name: aid\nVersion: {version}")
        imports.library_version.cache_clear()

    scenario, file = scenario_of("from")
    Path("site-packages").mkdir()
    Path(file).rename(f"site-packages/{file}")
    sys.path.append(str(folder / "site-packages"))
    install("1.0")
    quietly(scenario, "out")
    answer(f"site-packages/{file}", 2)
    assert quietly(scenario, "out", resume=True).finished
    install("1.1")
    with pytest.raises(InputError, match=r"aid, .* from version 1\.0 to version 1\.1"):
        quietly(scenario, "out", resume=True)


def test_two_folders_cannot_have_different_modules_of_one_name():
    for name in "ab":
        write(f"{name}/mine.py", "from aid import answer\nsetup = lambda sim: answer()")
        answer(f"{name}/aid.py", repr(name))
    quickstart(setup="a/mine.py:setup").fingerprint()
    with pytest.raises(InputError, match="already has the name aid"):
        quickstart(setup="b/mine.py:setup").fingerprint()


def in_a_notebook(source, value):
    """The fingerprint of a scenario whose `setup` the source defines, with `value` for X."""
    space = {"__name__": "__main__"}
    exec(textwrap.dedent(source).replace("X", str(value)), space)
    return quickstart(setup=space["setup"]).fingerprint()


@pytest.mark.parametrize(
    "classes",
    [
        "class A:\n    def get(self): return X",
        "class B:\n    def get(self): return X\nclass A(B): pass",
        "class A:\n    value = X\n    def get(self): return self.value",
        "class A:\n    @staticmethod\n    def get(): return X",
        "class A:\n    @property\n    def get(self): return lambda: X",
        "class A(dict):\n    def get(self): return X",
        "class B:\n    def get(self): return X\nclass A:\n    def get(self): return B().get()",
        "import functools\nclass A:\n    @functools.cache\n    def get(self): return X",
    ],
)
@pytest.mark.parametrize("call", ["lambda sim: a.get()", "lambda sim, all=[a]: all[0].get()"])
def test_the_methods_of_an_object_that_a_lambda_calls_count(classes, call):
    source = f"{classes}\na = A()\nsetup = {call}"
    assert in_a_notebook(source, 1) == in_a_notebook(source, 1) != in_a_notebook(source, 2)


@pytest.mark.parametrize(
    "source",
    [
        "import aid\nsetup = lambda sim: aid.answer()",
        "from aid import answer\nsetup = lambda sim: answer()",
        "def setup(sim):\n    import aid\n    aid.answer()",
    ],
)
def test_a_module_that_a_function_uses_counts_as_it_is_stored_and_as_it_was_loaded(source):
    answer("aid.py", 1)
    module = importlib.import_module("aid")
    old = in_a_notebook(source, 0)
    answer("aid.py", 22)
    edited = in_a_notebook(source, 0)
    importlib.reload(module)
    assert len({old, edited, in_a_notebook(source, 0)}) == 3


def test_a_variable_that_is_set_in_a_module_counts():
    answer("aid.py", 1)
    source = "import aid\naid.price = X\nsetup = lambda sim: aid.price"
    assert in_a_notebook(source, 1) != in_a_notebook(source, 2)


def test_the_state_of_a_librarys_own_generator_does_not_count():
    source = """
        from random import choice, random
        from numpy.random import rand
        from scipy.stats import norm
        setup = lambda sim: (choice, random, rand, norm)
    """
    before = in_a_notebook(source, 0)
    random.random(), np.random.rand()  # noqa: NPY002
    assert in_a_notebook(source, 0) == before
