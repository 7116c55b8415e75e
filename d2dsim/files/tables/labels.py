"""Node labels, and the one rule by which they become indices."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from d2dsim.errors import InputError
from d2dsim.files.tables.table import Cells, Table, quoted

__all__ = ["LabelReader", "Numbering", "in_node_order", "number_nodes"]

_WHOLE = re.compile(r"[-+]?[0-9]{1,40}")
_DECIMAL = re.compile(r"[-+]?[0-9]{1,40}(?:[.,][0-9]{1,40})?(?:[eE]\+[0-9]{1,2})?")
# Points are left out because 192.168.100.200 is an address.
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:(?:,[0-9]{3}){2,}|(?:[ '][0-9]{3})+)")
_GROUPED_OR_DECIMAL = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_NO_NAMES = ("-", "–", "—", "?", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "total", "sum")
# East Asian keyboards type a wide twin of each ASCII sign.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
# Whole numbers below this may be mistaken indices; larger ones are plainly names.
_LARGE = 10_000


def in_node_order(labels: Iterable[str]) -> list[str]:
    """Labels in the order of their nodes: numbers by value, then text, with n2 before n10."""

    def rank(label: str) -> tuple[object, ...]:
        if _WHOLE.fullmatch(label):
            return 0, int(label)
        parts = re.split(r"([0-9]{1,40})", label.casefold())
        return 1, [int(part) if i % 2 else part for i, part in enumerate(parts)], label

    return sorted(labels, key=rank)


class LabelReader:
    """Reads a node column as codes, which count the labels in the order that they appear.

    With `verbatim`, labels are a program's own identifiers, and none is taken for a number.
    """

    def __init__(self, table: Table, column: int, verbatim: bool = False) -> None:
        self._verbatim = verbatim
        self.labels: list[str] = []
        self._table = table
        self._column = column
        self._first_rows: list[int] = []
        self._codes: dict[str, int] = {}
        self._by_spelling: dict[object, int] = {}

    def check(self, cells: Cells) -> None:
        """Reject the cells that name no node. Raises InputError for a type that cannot name any."""
        import pyarrow as pa
        import pyarrow.compute as pc

        cells.reject_empty()
        kind = cells.values.type
        if not (cells.is_text or pa.types.is_integer(kind) or pa.types.is_floating(kind)):
            raise cells.error(0, f"is of type {kind}; name nodes with numbers or text")
        if cells.is_text and not self._verbatim:
            nameless = pc.is_in(pc.ascii_lower(cells.values), pa.array(_NO_NAMES))
            cells.reject(
                nameless.to_numpy(zero_copy_only=False),
                "is not a node's name; name the node, or delete the row",
            )

    def codes(self, cells: Cells) -> np.ndarray:
        """The index in `labels` of each cell that `check` passed. Raises InputError if unclear."""
        encoded = cells.values.dictionary_encode()
        local = encoded.indices.to_numpy()
        # The dictionary is in order of appearance, so a new entry raises the running maximum.
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(local), prepend=-1))
        entries = zip(encoded.dictionary.to_pylist(), firsts.tolist(), strict=True)
        codes = []
        for spelling, first in entries:
            if spelling not in self._by_spelling:
                self._by_spelling[spelling] = self._code(spelling, cells, first)
            codes.append(self._by_spelling[spelling])
        return np.array(codes)[local]

    def sorted_codes(self) -> list[int]:
        """The codes in the order of their nodes."""
        return [self._codes[label.casefold()] for label in in_node_order(self.labels)]

    def place(self, label: str) -> str:
        """Where `label` first appears, and the label."""
        row = self._first_rows[self._codes[label.casefold()]]
        return f"{self._table.place(row, self._column)}: {quoted(label)}"

    @property
    def column_name(self) -> str:
        """How a message points at the whole column."""
        return f"{self._table.name}, column {quoted(self._table.header[self._column])}"

    def _code(self, value: object, cells: Cells, index: int) -> int:
        label = " ".join(unicodedata.normalize("NFC", str(value)).translate(_FULL_WIDTH).split())
        label = label if self._verbatim else _one_spelling(label, cells, index)
        code = self._codes.setdefault(label.casefold(), len(self.labels))
        if code == len(self.labels):
            self.labels.append(label)
            self._first_rows.append(int(cells.rows[index]))
        elif label != self.labels[code]:
            other = self._table.row_name(self._first_rows[code])
            raise cells.error(
                index,
                f"differs only in case from {quoted(self.labels[code])} in {other}; spell one "
                "node one way, and two nodes differently",
            )
        return code


def _one_spelling(label: str, cells: Cells, index: int) -> str:
    """`label`, with any whole number in plain digits."""
    if _GROUPED_OR_DECIMAL.fullmatch(label):
        raise cells.error(index, "is ambiguous; write node numbers with digits alone")
    if _GROUPED.fullmatch(label):
        label = re.sub("[^0-9]", "", label)
    if not _DECIMAL.fullmatch(label):
        return label
    number = Decimal(label.replace(",", "."))
    # A spreadsheet shortens numbers from twelve digits on, and a float holds 53 bits.
    shortened = number >= 10**11 and int(number.as_tuple().exponent) > 0
    if shortened or (abs(number) >= 2**53 and not _WHOLE.fullmatch(label)):
        raise cells.error(index, "has lost digits, which can merge nodes; save this column as text")
    return str(int(number)) if number == int(number) else label


@dataclass(frozen=True)
class Numbering:
    """The label of each node ("" if it has none), and a warning if this could surprise."""

    names: tuple[str, ...]
    doubt: str | None = None


def number_nodes(
    reader: LabelReader, nodes: int, roster: Sequence[str] | None, sources: Sequence[int]
) -> Numbering:
    """Give each label in `reader` its own one of `nodes` nodes.

    `roster` holds the labels by which a file of positions or tracks names the nodes. Labels that
    are neither in it nor node numbers go to the `sources`, in order. Raises InputError if the
    labels outnumber the nodes or do not fit the roster.
    """
    if len(reader.labels) > nodes:
        raise InputError(
            f"{reader.column_name} names {len(reader.labels):,} nodes, but network.nodes is "
            f"{nodes}; raise network.nodes, or merge nodes in the file"
        )
    if roster is None:
        return _by_own_labels(reader, nodes, sources)
    known = {label.casefold(): label for label in roster[:nodes]}
    strangers = in_node_order(label for label in reader.labels if label.casefold() not in known)
    if not strangers:
        return Numbering(_padded(roster[:nodes], nodes))
    if strangers[0] in roster:
        raise InputError(
            f"{reader.place(strangers[0])} is number {roster.index(strangers[0]) + 1} of the "
            f"nodes in the positions or tracks, but network.nodes is {nodes}; raise it"
        )
    stranger = (
        f"{reader.place(strangers[0])} is not among the nodes of the positions or tracks "
        f"({_listed(roster[:nodes])})"
    )
    both_count = None not in (_first_number(reader.labels, nodes), _first_number(known, nodes))
    if len(strangers) < len(reader.labels) and not both_count:
        raise InputError(f"{stranger}; name the nodes alike in both files")
    names = _by_own_labels(reader, nodes, sources).names
    first = next(node for node, name in enumerate(names) if name)
    return Numbering(
        names,
        f"{stranger}, so the files are matched by order: {quoted(names[first])} is "
        f"{quoted(_padded(roster, nodes)[first])}, and so on. Name the nodes alike in both to "
        "match them by name",
    )


def _by_own_labels(reader: LabelReader, nodes: int, sources: Sequence[int]) -> Numbering:
    labels = in_node_order(reader.labels)
    first = _first_number(labels, nodes)
    doubt = None
    if first is not None:
        if first == 0 and labels[0] != "0":
            doubt = (
                f"{reader.column_name} has neither a node 0 nor a node {nodes}, so it could count "
                "from 0 or from 1. It is read as counting from 0; if it counts from 1, subtract 1"
            )
        return Numbering(tuple(str(first + node) for node in range(nodes)), doubt)
    if len(labels) > len(sources):
        raise InputError(
            f"{reader.column_name} names {len(labels):,} nodes, but only {len(sources):,} have "
            "tasks, since the others' rate or load is 0; add nodes, merge nodes in the file, or "
            "write their numbers from 0"
        )
    placed = dict(zip(sources, labels, strict=False))
    if all(map(_WHOLE.fullmatch, labels)) and int(labels[0]) < nodes and int(labels[-1]) < _LARGE:
        doubt = (
            f"{reader.column_name} runs from {labels[0]} to {labels[-1]}, which does not fit "
            f"network.nodes = {nodes}. The numbers are read as names, and become nodes "
            f"{sources[0]} to {max(placed)} in order; if they are indices, correct them or raise "
            "network.nodes"
        )
    elif len(labels) < len(sources):
        shown = [f"{quoted(label)} is node {node}" for node, label in list(placed.items())[:4]]
        doubt = (
            f"{reader.column_name} names only {len(labels):,} of the {len(sources):,} nodes, and "
            f"names are numbered in order: {', '.join(shown)}{', ...' * (len(labels) > 4)}. The "
            "other nodes get no tasks. To choose the nodes, write their numbers from 0, or name "
            "them alike in a file of positions"
        )
    return Numbering(tuple(placed.get(node, "") for node in range(nodes)), doubt)


def _first_number(labels: Iterable[str], nodes: int) -> int | None:
    """0 or 1 if the labels count the nodes from there, preferring 0; else None."""
    labels = list(labels)
    if not all(map(_WHOLE.fullmatch, labels)):
        return None
    low, high = min(map(int, labels)), max(map(int, labels))
    return next((first for first in (0, 1) if first <= low and high < first + nodes), None)


def _padded(labels: Sequence[str], nodes: int) -> tuple[str, ...]:
    return (*labels, *[""] * (nodes - len(labels)))


def _listed(labels: Sequence[str]) -> str:
    return ", ".join(map(quoted, labels[:4])) + ", ..." * (len(labels) > 4)
