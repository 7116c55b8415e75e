"""The linear program behind the floor: long-run flows of work between nodes.

A column is one pair's way of using its radio: for each gain bin, a power or silence. At given
prices the best one has a closed form, so columns are generated, powers are continuous, and every
round's prices give a true bound. Wires and dropped work have one variable each from the start.
It works in units of the mean load and of all-local power.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from d2dsim.control.network import Network
from d2dsim.world.arrays import Floats

__all__ = ["MOST_HEADROOM", "Flows", "headroom_of", "least_power"]

_MOST_ROUNDS = 200
_COLUMNS_A_NODE = 6
#: Where no load comes near a limit, headroom is reported as this.
MOST_HEADROOM = 1e9


@dataclass(frozen=True)
class Flows:
    """The solution, in SI units. `bound_w` is a proven bound, whatever the rest has reached."""

    bound_w: float
    #: (K, K): each pair's bit/s by radio, share of time on the air, and radio watts.
    bits: Floats
    airtime: Floats
    radio_w: Floats
    #: (K, K): each pair's bit/s and watts by wire.
    wire_bits: Floats
    wire_w: Floats
    #: (K,) prices: watts for being on the air, and joules for a bit of a node's CPU.
    air_price: Floats
    cpu_price: Floats
    #: (K,) joules that one more bit of a node's load would cost.
    load_price: Floats


class _Solution(NamedTuple):
    value: float
    column_weights: Floats
    wire_work: Floats
    #: (4, K): the prices of each node's rows, and (K, K) those of the pairs' time.
    prices: Floats
    pair_prices: Floats


class _Program:
    """Each node has four rows, and then each used pair has one for its time.

    A node is on the air for at most all of the time. It gives away no more work than it has,
    computes no more than its cores can, and, unless it is a helper, no more than its own load.
    """

    def __init__(self, network: Network, loads: Floats, air: float, cpu: float) -> None:
        self._network, self.nodes, self.air = network, len(loads), air
        self.bit_unit = float(loads.mean())
        self.watt_unit = float(loads @ network.joules_per_bit) / self.nodes or 1.0
        self.loads = loads / self.bit_unit
        self.capacity = cpu * network.capacity / self.bit_unit
        self.cost = network.joules_per_bit * self.bit_unit / self.watt_unit
        has_work = ((loads > 0) | network.relays)[:, None]
        usable = has_work & network.radio.reaches & ~np.eye(self.nodes, dtype=bool)
        self._tx, self._rx = usable.nonzero()
        #: (K, K): the least time on the air to return the results of the work that a pair sends.
        self._back_s = np.zeros((self.nodes, self.nodes))
        if network.result_ratio and usable.any():
            fastest = network.radio.best_use(self._rx, self._tx, None)[0].max(axis=1)
            bits = network.result_ratio * self.bit_unit / network.work_per_bit[self._tx]
            self._back_s[usable] = np.minimum(bits / np.maximum(fastest, 1e-30), MOST_HEADROOM)
        #: A row a column: tx, rx, time on the air, work, radio power.
        self.columns = np.empty((0, 5))
        ways = [(*ends, w.rate, w.energy_per_bit) for w in network.wires for ends in _ways(*w[:2])]
        tx, rx, rate, joules = np.reshape(ways, (-1, 4)).T
        self.wire_ends = tx.astype(int), rx.astype(int)
        work = network.work_per_bit[self.wire_ends[0]] / self.bit_unit
        # Results take the opposite direction of the wire, which has the same rate.
        self._wire_capacity = rate * work / max(network.result_ratio, 1.0)
        self.wire_cost = joules / work / self.watt_unit

    def solve(self, stretching: bool, tolerance: float) -> _Solution | None:
        """The last solution, with the best bound as its value; None if nothing is feasible.

        It minimises power beyond all-local or, if `stretching`, minus the factor on all loads.
        """
        bound = -math.inf
        for _ in range(_MOST_ROUNDS):
            if (found := self._master(stretching)) is None:
                return None
            columns, profit = self._best_columns(found.prices, free_power=stretching)
            # Giving each pair its best column can lower the value by no more than this.
            excess = np.maximum(profit - found.pair_prices[self._tx, self._rx], 0.0)
            bound = max(bound, found.value - float(excess.sum()))
            if found.value - bound <= tolerance * (abs(found.value) if stretching else self.nodes):
                break
            best = np.argsort(-excess)[: _COLUMNS_A_NODE * self.nodes]
            self.columns = np.concatenate([self.columns, columns[best[excess[best] > 0]]])
        assert found is not None
        return found._replace(value=bound)

    def _master(self, stretching: bool) -> _Solution | None:
        """The variables are the columns, the wires, each node's drops, and the factor on loads."""
        from scipy.optimize import linprog
        from scipy.sparse import coo_array

        network, nodes, count = self._network, self.nodes, len(self.columns)
        tx, rx = self.columns[:, :2].T.astype(int)
        time, radio_work, radio_w = self.columns[:, 2:].T
        pairs, pair = np.unique(tx * nodes + rx, return_inverse=True)
        drops = network.drop_cost is not None and not stretching
        dropping = np.flatnonzero(self.loads * drops)
        giver = np.concatenate([tx, self.wire_ends[0], dropping])
        taker = np.concatenate([rx, self.wire_ends[1]])
        work = np.append(radio_work, np.ones(len(giver) - count))
        given, taken, every = np.arange(len(giver)), np.arange(len(taker)), np.arange(nodes)
        factor, limited = np.full(nodes, len(giver)), self.capacity < math.inf
        streams, back_s = network.radio.streams, radio_work * self._back_s[tx, rx]
        entries = [  # rows, variables, coefficients
            (tx, given[:count], time + back_s / streams[tx]),
            (rx, given[:count], time / streams[rx] + back_s),
            (nodes + giver, given, work),
            (nodes + taker, taken, -work[taken] * network.relays),
            (nodes + every, factor, -self.loads),
            (2 * nodes + giver, given, -work * limited[giver]),
            (2 * nodes + taker, taken, work[taken] * limited[taker]),
            (2 * nodes + every, factor, self.loads * limited),
            (3 * nodes + giver, given, -work * ~network.helper[giver]),
            (3 * nodes + taker, taken, work[taken] * ~network.helper[taker]),
            (4 * nodes + pair, given[:count], np.ones(count)),
        ]
        rows, places, values = map(np.concatenate, zip(*entries, strict=True))
        zeros, cpu_limits = np.zeros(nodes), np.where(limited, self.capacity, 0.0)
        limits = [np.full(nodes, self.air), zeros, cpu_limits, zeros, np.ones(len(pairs))]
        most = [np.full(count, math.inf), self._wire_capacity, self.loads[dropping]]
        bounds = np.column_stack([np.zeros(len(giver)), np.concatenate(most)])
        costs = np.zeros(len(giver))
        if not stretching:
            moving = np.append(radio_w, self.wire_cost) + work[taken] * self.cost[taker]
            costs = np.append(moving, self._drop_cost()[dropping]) - work * self.cost[giver]
        used = values != 0
        result = linprog(
            np.append(costs, -1.0 if stretching else 0.0),
            coo_array(
                (values[used], (rows[used], places[used])), (4 * nodes + len(pairs), len(giver) + 1)
            ),
            np.concatenate(limits),
            bounds=np.vstack([bounds, (0.0, MOST_HEADROOM) if stretching else (1.0, 1.0)]),
            options={"presolve": False},
        )
        if not result.success:
            return None
        prices, pair_prices = np.maximum(-result.ineqlin.marginals, 0.0), np.zeros(nodes * nodes)
        pair_prices[pairs] = prices[4 * nodes :]
        node_prices = prices[: 4 * nodes].reshape(4, nodes)
        node_prices[2:] *= [limited, ~network.helper]  # the other rows are empty
        weights, wire_work = result.x[:count], result.x[count : len(taker)]
        return _Solution(
            result.fun, weights, wire_work, node_prices, pair_prices.reshape(-1, nodes)
        )

    def _drop_cost(self) -> Floats:
        cost = self._network.drop_cost
        return self.cost if cost is None else cost * self.bit_unit / self.watt_unit

    def _best_columns(self, prices: Floats, free_power: bool) -> tuple[Floats, Floats]:
        """Each usable pair's most profitable column at these prices, and its profit."""
        network, radio, tx, rx = self._network, self._network.radio, self._tx, self._rx
        air, load, cpu, own_only = prices
        computing = cpu + own_only + (0.0 if free_power else self.cost)
        returning = (air[rx] + air[tx] / radio.streams[tx]) * self._back_s[tx, rx]
        worth = computing[tx] - load[tx] - computing[rx] + load[rx] * network.relays
        worth = (worth - returning)[:, None]
        work_per_bit = network.work_per_bit[tx, None] / self.bit_unit
        joules = None if free_power else worth * work_per_bit * self.watt_unit
        rate, watts = radio.best_use(tx, rx, joules)
        work, power = rate * work_per_bit, watts / self.watt_unit
        air_price = (air[tx] + air[rx] / radio.streams[rx])[:, None]
        profit = worth * work - air_price - (0.0 if free_power else power)
        time = (profit > 0) * radio.probability
        totals = [(time * each).sum(axis=1) for each in (1.0, work, power, profit)]
        return np.column_stack([tx, rx, *totals[:3]]), totals[3]


def _ways(a: float, b: float) -> tuple[tuple[float, float], ...]:
    return (a, b), (b, a)


def headroom_of(network: Network, loads: Floats, tolerance: float = 1e-4) -> float:
    """The largest factor on all `loads` (bit/s) that can be served whole, erring upward."""
    solved = _Program(network, loads, 1.0, 1.0).solve(True, tolerance)
    assert solved is not None  # a factor of 0 is always feasible
    return -solved.value


def least_power(
    network: Network, loads: Floats, *, air: float = 1.0, cpu: float = 1.0, tolerance: float = 1e-4
) -> Flows | None:
    """The flows that serve `loads` with the least power, or None if none can serve them.

    Nodes may use the shares `air` of their time and `cpu` of their CPUs.
    """
    program = _Program(network, loads, air, cpu)
    if (program.loads > program.capacity).any():
        program.solve(True, tolerance)  # finds columns with which the loads fit, if any do
    if (solved := program.solve(False, tolerance)) is None:
        return None
    weights, (air_price, load_price, cpu_price, _) = solved.column_weights, solved.prices
    columns, totals = program.columns[: len(weights)], np.zeros((5, program.nodes, program.nodes))
    for total, values in zip(totals, columns[:, 2:].T, strict=False):
        np.add.at(total, tuple(columns[:, :2].T.astype(int)), weights * values)
    totals[3][program.wire_ends] = solved.wire_work
    totals[4][program.wire_ends] = solved.wire_work * program.wire_cost
    joules = program.watt_unit / program.bit_unit
    bits = program.bit_unit / network.work_per_bit[:, None]
    return Flows(
        bound_w=float(loads @ network.joules_per_bit) + solved.value * program.watt_unit,
        bits=totals[1] * bits,
        airtime=totals[0],
        radio_w=totals[2] * program.watt_unit,
        wire_bits=totals[3] * bits,
        wire_w=totals[4] * program.watt_unit,
        air_price=air_price * program.watt_unit,
        cpu_price=cpu_price * joules,
        load_price=(program.cost + cpu_price - load_price) * joules,
    )
