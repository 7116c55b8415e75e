"""Write the reference tables of the manual from the code: `python docs/generate.py`.

A page asks for a table with a pair of comments, `<!-- table: KIND NAME -->` and `<!-- end -->`.
The meaning of a key or a column is the `#:` comment above its declaration, and that of a
function or a field of the view is the first paragraph of its docstring.
"""

import inspect
import re
from collections import defaultdict
from pathlib import Path

import typer

import d2dsim
from d2dsim import Scenario, View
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
DIRECTIVE = re.compile(r"^\.\. auto\w+:: d2dsim\.(\w+)(\(\))?\n((?:   .*\n)*)", re.MULTILINE)
#: The classes whose methods no other page lists.
WITH_METHODS = ("Scenario", "Run", "Simulation", "Study")
#: What has a page of its own.
ELSEWHERE = ("report", "View", "Problem", "Plan")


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


def new_rows(titles, rows, place, earlier):
    """A table of the rows that the page has not had yet, and sentences that name the others.

    `earlier` gives the place of each row that the page has had, and gains the new ones.
    """
    repeated = defaultdict(list)
    for row in rows:
        repeated[earlier.setdefault(tuple(row), place)].append(row[0])
    # One or two rows are not worth sending the reader elsewhere.
    elsewhere = {at: names for at, names in repeated.items() if at != place and len(names) > 2}
    own = [row for row in rows if earlier[tuple(row)] not in elsewhere]
    rest = [f"\nIt takes {', '.join(names)} as `{at}` does." for at, names in elsewhere.items()]
    return table(titles, own) + "".join(rest) + "\n" * bool(rest)


def summary(thing):
    """The first paragraph of its docstring, on one line."""
    return " ".join(inspect.cleandoc(thing.__doc__).split("\n\n")[0].split())


def call(name, function):
    """Its name with the names of its arguments, which an ellipsis ends if it takes any others."""
    arguments = [
        "..." if each.kind is each.VAR_KEYWORD else each.name
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return f"`{name}({', '.join(arguments)})`"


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


def keys(section, earlier):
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
    return new_rows(["key", "default", "meaning"], rows, f"[{section}]", earlier)


def columns(name, _):
    told, rows = meanings(*tables.ROWS[name]), []
    for column, kind in tables.COLUMNS[name].items():
        words = (
            ", ".join(f"`{w}`" for w in dict.fromkeys(kind) if w) if isinstance(kind, tuple) else ""
        )
        rows.append([f"`{column}`", told[column] + (f" It is one of {words}." if words else "")])
    return table(["column", "meaning"], rows)


def figures(*_):
    told = meanings(Figures)
    return table(["key", "meaning"], [[f"`{n}`", told[n]] for n in Figures.__annotations__])


def commands(_, earlier):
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
        about = inspect.cleandoc(command.help)
        listed = new_rows(["argument", "default", "meaning"], rows, name, earlier)
        sections.append(f"## `{name}`\n\n`d2dsim {name}{arguments}`: {about}\n\n{listed}")
    return "\n".join(sections)


def view(*_):
    rows = [
        [call(name, member) if inspect.isfunction(member) else f"`{name}`", summary(member)]
        for name, member in vars(View).items()
        if name[0] != "_"
    ]
    return table(["field", "meaning"], rows)


def methods(kind, options):
    """The calls of those of its methods that autodoc shows under these `options`."""
    named = {option: names.split(", ") for option, names in re.findall(r":([\w-]+): (.+)", options)}
    return [
        call(name, method)
        for name, method in inspect.getmembers(kind, callable)
        if name in named.get("members", [name])
        and name not in named.get("exclude-members", [])
        and name[0] != "_"
    ]


def entry(name, is_returned, options):
    """One public name as an item of a list. A class that users only get back has no arguments."""
    thing = getattr(d2dsim, name)
    is_called = not is_returned and not (inspect.isclass(thing) and issubclass(thing, Exception))
    label = call(name, thing) if is_called else f"`{name}`"
    rest = f" It has {', '.join(methods(thing, options))}." if name in WITH_METHODS else ""
    return f"- {label}: {summary(thing)}{rest}\n"


def interface(*_):
    """The package's own names that `docstrings.rst` lists, under its headings."""
    _, *parts = re.split(r"(.+)\n-+\n", (DOCS / "docstrings.rst").read_text("utf-8"))
    sections = {
        title: [entry(*found) for found in DIRECTIVE.findall(text) if found[0] not in ELSEWHERE]
        for title, text in zip(parts[::2], parts[1::2], strict=True)
    }
    return "\n".join(
        f"## {title}\n\n{''.join(items)}" for title, items in sections.items() if items
    )


def filled(text):
    """A page with all its tables as the code now has them."""
    makers = {each.__name__: each for each in (keys, columns, figures, commands, view, interface)}
    earlier = {}
    return MARKED.sub(lambda m: f"{m[1]}\n{makers[m[2]](m[3], earlier)}\n{m[4]}", text)


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        if (text := filled(before := page.read_text("utf-8"))) != before:
            page.write_text(text, "utf-8")
