"""Picking the vehicles, or the persons, out of a table of SUMO's floating car data."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from d2dsim.errors import InputFileWarning
from d2dsim.files.tables.numbers import matches
from d2dsim.files.tables.sources import held_batches
from d2dsim.files.tables.sumo import SUMO_KINDS, SUMO_TIME
from d2dsim.files.tables.table import Batch, Table, plain, rows_of

__all__ = ["SumoRows", "is_sumo"]


def is_sumo(table: Table) -> bool:
    """Whether the table has the columns that SUMO or its xml2csv writes."""
    return table.find(SUMO_TIME) is not None and bool(_id_columns(table))


def _id_columns(table: Table) -> dict[str, int]:
    return {kind: i for kind in SUMO_KINDS if (i := table.find(f"{kind}_id")) is not None}


class SumoRows:
    """The rows of the kind whose id is `node_name`, or by default those of the vehicles.

    xml2csv gives each kind its own columns. SUMO's own CSV and Parquet put all kinds into the
    columns of the first, so there persons are known by their type or by having no lane.
    `node` is the column of names, and `kind` is what the titles of its coordinates begin with.
    """

    def __init__(self, table: Table, node_name: str | None, fix: str) -> None:
        self._table, self._asked = table, node_name is not None
        self._ids = ids = _id_columns(table)
        self.kind = next(iter(ids))
        self._type, self._lane, self._edge = (
            table.find(f"{self.kind}_{part}") for part in ("type", "lane", "edge")
        )
        # A mesoscopic run has no lanes at all, not even for vehicles.
        self._has_lanes = self._lane is not None and any(
            not batch[self._lane].empty.all() for batch in table.batches([self._lane])
        )
        self._shared = len(ids) == 1 and (self.kind == "vehicle" or self._has_lanes)
        self._wants_persons = plain(node_name or "") == "personid"
        if not node_name or (self._shared and plain(node_name) in ("personid", "vehicleid")):
            self.node = ids[self.kind]
        else:
            self.node = table.require(node_name, fix=fix)
            self.kind = next((kind for kind in ids if ids[kind] == self.node), self.kind)

    def batches(self, time: int, coordinates: Sequence[int]) -> Iterator[Batch]:
        """The rows without idle time steps and other kinds.

        Unless a kind was asked for, it warns of kinds that are left out or cannot be told apart.
        """
        table, own, left_out = self._table, [self.node, *coordinates], set()
        unclear = False
        clues = [column for column in (self._type, self._lane, self._edge) if column is not None]
        for batch in held_batches(table, [time, *own, *self._ids.values(), *clues]):
            left_out |= {
                kind
                for kind, column in self._ids.items()
                if column != self.node and not batch[column].empty.all()
            }
            kept = ~np.all([batch[column].empty for column in own], axis=0)
            if self._shared:
                persons = self._persons(batch)
                left_out |= {"person"} if persons.any() else set()
                kept &= persons == self._wants_persons
            unclear |= len(self._ids) == 1 and bool((kept & ~self._known(batch)).any())
            yield rows_of(batch, kept)
        if unclear and not left_out and not self._asked:
            warnings.warn(
                f"{table.name}: no column tells persons from vehicles, so any persons are read as "
                "nodes along with the vehicles. Have SUMO write lane and edge "
                "(--fcd-output.attributes), or give its XML; if this is meant, set "
                f'movement.node_column = "{self.kind}_id"',
                InputFileWarning,
                stacklevel=2,
            )
        read = "vehicle" if self._shared else self.kind
        for kind in () if self._asked else sorted(left_out):
            warnings.warn(
                f"{table.name}: the rows with a {kind}_id are left out; set movement.node_column "
                f'to "{kind}_id" to read those instead, or to "{read}_id" if this is meant',
                InputFileWarning,
                stacklevel=2,
            )

    def _known(self, batch: Batch) -> np.ndarray:
        """The rows whose kind shows, by a lane or by one of SUMO's default types."""
        known = np.full(len(batch[self.node].rows), self._has_lanes and self._edge is not None)
        if self._lane is not None:
            known |= ~batch[self._lane].empty
        if self._type is not None and batch[self._type].is_text:
            known |= matches(batch[self._type].values, "^DEFAULT_")
        return known

    def _persons(self, batch: Batch) -> np.ndarray:
        persons = np.zeros(len(batch[self.node].rows), bool)
        if self._type is not None and batch[self._type].is_text:
            persons |= matches(batch[self._type].values, "^DEFAULT_(PED|CONTAINER)TYPE")
        if self._has_lanes and self._lane is not None and self._edge is not None:
            persons |= batch[self._lane].empty & ~batch[self._edge].empty
        return persons
