"""What a release's README, user pages and notebooks show, which later releases must keep.

Run `python -m tests.released.shown` once for each release, after `tests.released.store`. It
records the names, flags and keys, and copies the pages' examples and the shipped scenarios.
"""

import inspect
import json
import pkgutil
import re
import shutil
from pathlib import Path

import typer

import d2dsim
from d2dsim import report
from d2dsim.cli.app import app
from d2dsim.scenario.schema import KEYS
from tests.released.figures import write_record
from tests.released.store import FIXTURES

ROOT = Path(__file__).parents[2]
NOT_FOR_USERS = ("development.md", "engine.md", "changelog.md")
#: The pages whose examples are whole programs, and quick enough to test.
PROGRAMS = (
    *("README.md", "docs/learning.md", "docs/contests.md", "docs/watching.md"),
    *(f"docs/own-{kind}.md" for kind in ("policy", "process", "channel", "metric")),
)


def users_text():
    pages = [page for page in (ROOT / "docs").glob("*.md") if page.name not in NOT_FOR_USERS]
    texts = [page.read_text("utf-8") for page in (ROOT / "README.md", *pages)]
    for notebook in (ROOT / "analysis").glob("*.ipynb"):
        cells = json.loads(notebook.read_text("utf-8"))["cells"]
        texts += ["".join(cell["source"]) for cell in cells]
    return "\n".join(texts)


def find(path):
    """The object at a dotted path, such as `d2dsim.report.paper.paper_panel`."""
    return pkgutil.resolve_name(path)


def members(owner):
    """The names that an instance has, whether as methods, properties or declared fields."""
    declared = (vars(each).get("__annotations__", {}) for each in owner.__mro__)
    return {*dir(owner), *(name for fields in declared for name in fields)}


def parameters(function):
    """The names of its arguments. Those that must be given by keyword start with `*`."""
    return [
        "*" * (each.kind is each.KEYWORD_ONLY) + each.name
        for each in inspect.signature(function).parameters.values()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD) and each.name != "self"
    ]


def flags():
    return {
        name: [flag for each in command.params for flag in each.opts if flag.startswith("--")]
        for name, command in typer.main.get_command(app).commands.items()
    }


def shown_paths(text):
    paths = set(re.findall(r"\bd2dsim(?:\.[A-Za-z_]\w*)+", text))
    for module, names in re.findall(r"from (d2dsim[\w.]*) import (.+)", text):
        paths |= {f"{module}.{name.strip()}" for name in names.split(",")}
    return sorted(paths | {f"d2dsim.report.{name}" for name in report.__all__})


def shown():
    """A member of a class counts as shown if the text has it as `.name` or in backticks."""
    text = users_text()
    words = set(re.findall(r"[.`]([a-z]\w*)", text))
    made_by_users = {"d2dsim.Simulation", "d2dsim.OffloadEnv", "d2dsim.EpochEnv", "d2dsim.Part"}
    made_by_users |= {"d2dsim.Decision", "d2dsim.Problem", "d2dsim.Plan"}
    record = {}
    for path in shown_paths(text):
        value, entry = find(path), {}
        if inspect.isroutine(value) or path in made_by_users:
            entry["arguments"] = parameters(value)
        if inspect.isclass(value) and not issubclass(value, BaseException):
            foreign = [each for each in value.__mro__ if not each.__module__.startswith("d2dsim")]
            own = sorted(words & members(value) - set().union(*map(members, foreign)))
            entry["members"] = own
            entry["methods"] = {
                name: parameters(getattr(value, name))
                for name in own
                if callable(getattr(value, name, None))
            }
        record[path] = entry
    return record | {"flags": flags(), "keys": sorted(KEYS)}


def copy_programs(folder):
    folder.mkdir()
    for page in PROGRAMS:
        examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
        name = Path(page).stem.lower().replace("-", "_")
        (folder / f"{name}.py").write_text("\n".join([f"# From {page}.", *examples]), "utf-8")


if __name__ == "__main__":
    release = FIXTURES / f"release-{d2dsim.__version__}"
    copy_programs(release / "programs")
    shutil.copytree(ROOT / "scenarios", release / "scenarios", ignore=shutil.ignore_patterns("_*"))
    write_record(shown(), release / "shown.json")
