"""Choosing among groups with SCIP: the linear relaxation and the integer program.

Each port is in at most one chosen group, and a sender takes all of its own; ports that are alike
share a row. Each pin is in exactly one group, a layer has at most as many groups as it has
subchannels, and there are at most `most_links` links.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
import pyscipopt

from d2dsim.optimize.arguments import Array
from d2dsim.optimize.nlip.groups import Group, GroupSearch

# SCIP holds up Python's signal handlers, so it gets this many nodes at a time and then resumes.
_NODES_AT_ONCE = 25


class Prices(NamedTuple):
    """A dual solution."""

    link: Array
    subchannel: Array  # for each layer
    total: float  # of everything but the subchannels


def new_relaxation() -> pyscipopt.LP:
    """An empty linear program. Making one takes longer than solving it, so packings reuse it."""
    relaxation = pyscipopt.LP()
    relaxation.setRealParam(pyscipopt.SCIP_LPPARAM.DUALFEASTOL, 1e-8)
    # Its entries are small whole numbers, and it is solved again after each few columns.
    relaxation.setIntParam(pyscipopt.SCIP_LPPARAM.PRESOLVING, 0)
    relaxation.setIntParam(pyscipopt.SCIP_LPPARAM.SCALING, 0)
    return relaxation


class Packing:
    """A growing pool of groups, and the best way to pack them."""

    def __init__(
        self, search: GroupSearch, each_layer: int, most_links: int, relaxation: pyscipopt.LP
    ) -> None:
        self.pool: dict[Group, float] = {}
        self._tx, self._rx = search.links["tx"], search.first_alike[search.links["rx"]]
        self._ends = list(zip(self._tx.tolist(), self._rx.tolist(), strict=True))
        self._ports, self._layer, ports = search.ports, search.layer, len(search.ports)
        self._layer_row, self._link_row = ports, ports + search.layers
        sizes = np.bincount(search.first_alike, minlength=ports).astype(float).tolist()
        self._limits = sizes + [float(each_layer)] * search.layers + [float(most_links)]
        self._own_rows: list[list[tuple[int, float]]] = [[] for _ in range(search.nodes)]
        for row, node in enumerate(search.ports.tolist()):
            if sizes[row]:
                self._own_rows[node].append((row, sizes[row]))
        self._shares_rows = max(sizes) > 1
        self._counts_links = most_links < search.nodes // 2 or ports > search.nodes
        self._pinned = np.zeros(len(self._limits), bool)
        self._pinned[search.pins[:, 0]] = True
        self._relaxation = relaxation
        if relaxation.nrows():  # its own `clear` would also turn it into a maximisation
            relaxation.delCols(0, relaxation.ncols() - 1)
            relaxation.delRows(0, relaxation.nrows() - 1)
        floors = np.where(self._pinned, self._limits, -self._relaxation.infinity()).tolist()
        self._relaxation.addRows([[] for _ in floors], floors, self._limits)

    def _column(self, group: Group) -> list[tuple[int, float]]:
        entries = []
        for n in group:
            sender, row = self._ends[n]
            entries += self._own_rows[sender]
            entries.append((row, 1.0))
        if self._shares_rows:
            rows = {row for row, _ in entries}
            entries = [(row, sum(a for r, a in entries if r == row)) for row in sorted(rows)]
        entries.append((self._layer_row + self._layer[group[0]], 1.0))
        if self._counts_links:
            entries.append((self._link_row, float(len(group))))
        return entries

    def add(self, values: dict[Group, float]) -> int:
        """Put groups in the pool, and return how many were new."""
        new = {group: value for group, value in values.items() if group not in self.pool}
        if new:
            self.pool.update(new)
            columns = [self._column(group) for group in new]
            self._relaxation.addCols(columns, [-value for value in new.values()])
        return len(new)

    def relax(self) -> tuple[Prices, list[Group] | None]:
        """Solve the relaxation. Returns its prices, and its groups if it chose whole ones."""
        self._relaxation.solve(dual=False)
        duals = -np.array(self._relaxation.getDual())
        # With the signs made right, the prices give a true bound however roughly they were found.
        duals = np.where(self._pinned, duals, np.maximum(duals, 0.0))
        subchannel = duals[self._layer_row : self._link_row].copy()
        duals[self._layer_row : self._link_row] = 0.0
        worth = duals * self._limits
        sending = np.bincount(self._ports, worth[: self._layer_row])
        link = sending[self._tx] + duals[self._rx] + duals[self._link_row]
        prices = Prices(link, subchannel, float(worth.sum()))
        shares = self._relaxation.getPrimal()
        chosen = [group for group, share in zip(self.pool, shares, strict=True) if share > 0.5]
        whole = all(share < 1e-9 or share > 1 - 1e-9 for share in shares)
        return prices, chosen if whole and self._fits(chosen) else None

    def _fits(self, groups: list[Group]) -> bool:
        used: Counter[int] = Counter()
        for group in groups:
            for row, amount in self._column(group):
                used[row] += int(amount)
        pins_kept = all(used[row] for row in self._pinned.nonzero()[0].tolist())
        return pins_kept and all(amount <= self._limits[row] for row, amount in used.items())

    def pack(
        self, values: dict[Group, float], above: float, most_nodes: int
    ) -> tuple[list[Group] | None, bool]:
        """The best packing of `values` if one is worth more than `above`, and if that is proved."""
        model = _bare_model()
        try:
            rows: list[list[pyscipopt.Expr]] = [[] for _ in self._limits]
            choices = [model.addVar(vtype="B", obj=-value) for value in values.values()]
            for group, choice in zip(values, choices, strict=True):
                for row, amount in self._column(group):
                    rows[row].append(choice if amount == 1 else amount * choice)
            for terms, limit, pinned in zip(rows, self._limits, self._pinned, strict=True):
                if pinned and not terms:
                    return None, True
                if terms:
                    total = pyscipopt.quicksum(terms)
                    model.addCons(total == limit if pinned else total <= limit)
            model.setObjlimit(-above)
            for nodes in range(_NODES_AT_ONCE, most_nodes + _NODES_AT_ONCE, _NODES_AT_ONCE):
                model.setLongintParam("limits/totalnodes", nodes)
                model.optimize()
                if model.getStatus() != "totalnodelimit":
                    break
            proved = model.getStatus() in ("optimal", "infeasible")
            if model.getNSols() == 0:
                return None, proved
            best = model.getBestSol()
            shares = (model.getSolVal(best, choice) for choice in choices)
            chosen = [group for group, share in zip(values, shares, strict=True) if share > 0.5]
            better = math.fsum(values[group] for group in chosen) > above
            return chosen if better else None, proved
        finally:
            model.freeProb()


def _bare_model() -> pyscipopt.Model:
    """Plain branch and bound: on these small packings everything else only costs time."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    model.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
    model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    model.setParams(
        {
            "misc/usesymmetry": 0,
            "misc/catchctrlc": False,
            "conflict/enable": False,
            "branching/pscost/priority": 100_000,
            "numerics/dualfeastol": 1e-8,
        }
    )
    return model
