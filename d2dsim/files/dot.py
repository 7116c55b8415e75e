"""Task graphs in Graphviz's DOT, as daggen writes them."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Any

from lark import Lark, Transformer, UnexpectedInput

from d2dsim.common.graphs import Stage, check_stage_count
from d2dsim.errors import InputError
from d2dsim.files.amounts import amount
from d2dsim.files.tables.table import quoted

__all__ = ["read_dot"]

_GRAMMAR = r"""
start: "strict"i? "digraph"i _name? "{" (_statement ";"?)* "}"
_statement: chain | defaults | setting
chain: name ("->" name)* attributes
defaults: KIND attributes
setting: name "=" name
attributes: ("[" (setting ("," | ";")?)* "]")*
_name: name
name: WORD | QUOTED
KIND.2: /(node|edge|graph)(?=\s*\[)/i
WORD: /[^\W\d]\w*|[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?/
QUOTED: /"(\\.|[^"\\])*"/s
%ignore /\s+|(\/\/|#)[^\n]*|\/\*.*?\*\//s
"""
_STAGE_LINE = re.compile(r'^[ \t]*"?([0-9]+)"?[ \t]*\[', re.MULTILINE)
_Attributes = dict[str, str]


class _Statements(Transformer[Any, Any]):
    """Turns a statement into (the names in it, or what it gives defaults for; its attributes)."""

    def name(self, items: list[str]) -> str:
        return items[0][1:-1].replace('\\"', '"') if items[0].startswith('"') else str(items[0])

    def setting(self, items: list[str]) -> tuple[str, _Attributes]:
        return "graph", {items[0]: items[1]}

    def attributes(self, items: list[tuple[str, _Attributes]]) -> _Attributes:
        return {name.lower(): value for _, each in items for name, value in each.items()}

    def defaults(self, items: list[Any]) -> tuple[str, _Attributes]:
        return items[0].lower(), items[1]

    def chain(self, items: list[Any]) -> tuple[list[str], _Attributes]:
        return items[:-1], items[-1]

    def start(self, items: list[Any]) -> list[Any]:
        return [item for item in items if isinstance(item, tuple)]


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", transformer=_Statements())


def read_dot(
    text: str, cycles_per_unit: float | None
) -> tuple[list[Stage], list[tuple[str, str, float]]]:
    """The stages and edges in a file's `text`. A stage's `size` is work, and an edge's is bytes."""
    # Parsing takes seconds for each megabyte, so a file that is plainly too large is refused first.
    check_stage_count(len(set(_STAGE_LINE.findall(text))) or 1)
    stages: dict[str, _Attributes] = {}
    edges: dict[tuple[str, str], float] = {}
    for names, attributes in _statements(text):
        if len(names) == 1:
            _declare(stages, names[0], attributes)
        for pair in pairwise(names):
            what = f"the edge from {quoted(pair[0])} to {quoted(pair[1])}"
            bits = 8 * amount(attributes.get("size"), what, "size")
            if edges.setdefault(pair, bits) != bits:
                raise InputError(f"{what} is given twice, with different sizes; keep one")
    if cycles_per_unit is None and any("expect_size" in each for each in stages.values()):
        raise InputError(
            "its stages have an expect_size, and in such files a stage's size is bytes and not "
            "operations; give the graph's cycles_per_unit, as the cycles for each byte"
        )
    unit = cycles_per_unit or 1.0
    return (
        [
            Stage(name, unit * amount(attributes.get("size"), f"the stage {quoted(name)}", "size"))
            for name, attributes in stages.items()
        ],
        [(*pair, bits) for pair, bits in edges.items()],
    )


def _declare(stages: dict[str, _Attributes], name: str, attributes: _Attributes) -> None:
    known = stages.setdefault(name, {})
    if known.get("size", size := attributes.get("size")) != size and size is not None:
        raise InputError(f"the stage {quoted(name)} is given twice, with different sizes; keep one")
    known |= attributes
    check_stage_count(len(stages))


def _statements(text: str) -> Iterator[tuple[list[str], _Attributes]]:
    """Each stage or chain of edges with its attributes, among which are the defaults so far."""
    try:
        statements: Any = _parser().parse(text)
    except UnexpectedInput as error:
        line = text.splitlines()[error.line - 1].strip() if error.line > 0 and text else ""
        raise InputError(
            f"line {error.line}, {quoted(line)}, is not as in daggen's DOT, which is one whole "
            "digraph of stages and edges, without subgraphs; the other format is Pegasus DAX"
        ) from None
    defaults: dict[str, _Attributes] = {"node": {}, "edge": {}, "graph": {}}
    seen: set[str] = set()
    for subject, attributes in statements:
        if isinstance(subject, str):
            defaults[subject] |= attributes
        elif len(subject) > 1:
            yield subject, defaults["edge"] | attributes
        else:
            yield subject, attributes if subject[0] in seen else defaults["node"] | attributes
            seen.add(subject[0])
