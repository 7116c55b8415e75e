"""Write the reference tables of the manual from the code: `python docs/generate.py`.

A page asks for a table with a pair of comments, `<!-- table: KIND NAME -->` and `<!-- end -->`.
The meaning of a key or a column is the `#:` comment above its declaration.
"""

import inspect
import re
from pathlib import Path

import typer

from d2dsim import Scenario
from d2dsim.cli.app import app
from d2dsim.records import tables
from d2dsim.records.figures import Figures
from d2dsim.scenario.distributions import Distribution
from d2dsim.scenario.graphs import GraphKeys, StageKeys
from d2dsim.scenario.keys import Section
from d2dsim.scenario.schema import key_of
from d2dsim.scenario.wires import WireKeys

DOCS = Path(__file__).parent
MARKED = re.compile(r"(<!-- table: (\w+) (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
DECLARED = re.compile(r"((?:^    #: .*\n)+)    (\w+):", re.MULTILINE)


def meanings(*classes):
    """Each field's comment, by its name. A field without one is missing."""
    found = {}
    for kind in classes:
        for comment, name in DECLARED.findall(inspect.getsource(kind)):
            found[name] = " ".join(line[7:] for line in comment.splitlines())
    return found


def table(titles, rows):
    lines = [titles, ["---"] * len(titles), *rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def shown(default):
    if isinstance(default, Distribution):
        return f"{default.kind}, {' to '.join(map(shown, default.parameters))}"
    if isinstance(default, bool):
        return f"`{str(default).lower()}`"
    if isinstance(default, str | Path):
        return f'`"{default}"`'
    if default in (None, (), {}):
        return ""
    return '`"never"`' if default == float("inf") else f"{default:g}".replace("e+0", "e")


def keys(section):
    special = {"top": Scenario, "wires": WireKeys, "graphs": GraphKeys, "stages": StageKeys}
    kind = special.get(section) or type(Scenario.model_fields[section].default)
    told = meanings(*(each for each in kind.__mro__ if issubclass(each, Section)))
    rows = []
    for name in sorted(kind.model_fields, key=lambda name: name not in kind.__annotations__):
        field = kind.model_fields[name]
        mark = " †" * key_of(f"{section}.{name}").reads.per_node
        if not isinstance(field.default, Section):
            default = "required" if field.is_required() else shown(field.default)
            rows.append([f"`{name}`{mark}", default, told[name]])
    return table(["key", "default", "meaning"], rows)


def columns(name):
    told, rows = meanings(*tables.ROWS[name]), []
    for column, kind in tables.COLUMNS[name].items():
        words = (
            ", ".join(f"`{w}`" for w in dict.fromkeys(kind) if w) if isinstance(kind, tuple) else ""
        )
        rows.append([f"`{column}`", told[column] + (f" It is one of {words}." if words else "")])
    return table(["column", "meaning"], rows)


def figures(_):
    told = meanings(Figures)
    return table(["key", "meaning"], [[f"`{n}`", told[n]] for n in Figures.__annotations__])


def commands(_):
    sections = []
    for name, command in typer.main.get_command(app).commands.items():
        rows, arguments = [], ""
        for option in command.params:
            is_flag = option.opts[0].startswith("-")
            label = (
                ", ".join(option.opts + option.secondary_opts) if is_flag else option.name.upper()
            )
            arguments += "" if is_flag else f" {label}" if option.required else f" [{label}]"
            default = "required" if option.required else shown(option.default or None)
            rows.append([f"`{label}`", default, option.help or ""])
        usage = f"```text\nd2dsim {name}{arguments} [OPTIONS]\n```"
        about = inspect.cleandoc(command.help)
        listed = table(["argument", "default", "meaning"], rows)
        sections.append(f"## `{name}`\n\n{about}\n\n{usage}\n\n{listed}")
    return "\n".join(sections)


def filled(text):
    """A page with all its tables as the code now has them."""
    makers = {maker.__name__: maker for maker in (keys, columns, figures, commands)}
    return MARKED.sub(lambda m: f"{m[1]}\n{makers[m[2]](m[3])}\n{m[4]}", text)


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        if (text := filled(before := page.read_text("utf-8"))) != before:
            page.write_text(text, "utf-8")
