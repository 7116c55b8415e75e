"""`queue-aware` over planned links: drift-plus-penalty, started from the floor's prices.

Every choice compares joules a bit: computing it here, computing it at a helper, or waiting for a
better chance. With a price on delay, those joules include the price of the time that each takes.
"""

import math
from collections import deque

import numpy as np

from d2dsim.control.flows import Flows, least_power
from d2dsim.control.network import Network, gain_law
from d2dsim.control.policy import Decision, Policy
from d2dsim.control.queue_aware.batteries import outlasts, scarcity_of
from d2dsim.control.queue_aware.interference import Interference
from d2dsim.control.queue_aware.price import PATIENCE_IN_TASKS
from d2dsim.control.savings import savings_per_bit
from d2dsim.control.view import View
from d2dsim.optimize import (
    Plan,
    Problem,
    best_links,
    cheapest_radio_energy,
    design_signals,
    refresh_beams,
)
from d2dsim.optimize.bound import pair_gains
from d2dsim.records.tables import TaskRecord
from d2dsim.world.arrays import Floats, Indices

__all__ = ["LinkPlanner"]

# All constants are pure numbers, so the policy suits any scale of time and energy.
_WAITING_MARGIN = 1.03
_SPARE_AIR, _SPARE_CPU = 0.2, 0.1
_DEADLINE_SAFETY = 2
_GAIN_SAMPLES, _EPOCHS_A_SAMPLE, _EPOCHS_BETWEEN_SOLVES = 32, 8, 32
# With more tasks than this waiting at a node, links that jam each other take turns, and pinned
# links are chosen again like any others, except that their savings count for this multiple.
_BEHIND_IN_TASKS, _LOYALTY = 2, 1.1
# The share of a typical link's saving that a pair loses if interference doubles its air time.
_INTERFERENCE_PRICE = 0.3
_NO_LINKS = Plan.empty()


class _Prices:
    """The floor's dual prices, for the expected loads and the channels seen so far.

    With them, queues need not grow long before they show where work should go.
    """

    def __init__(self, view: View, problem: Problem) -> None:
        self.nodes = view.nodes.tolist()
        cost = problem.joules_per_bit
        #: What one more bit of each node's load costs in the long run, with a margin, and the mean.
        self.waiting, self.mean = _WAITING_MARGIN * cost, float(cost.mean())
        #: Watts for keeping a node's radio busy.
        self.air = np.zeros(len(cost))
        self.interference = Interference(len(cost))
        self._gains: deque[Floats] = deque(maxlen=_GAIN_SAMPLES)
        self._overheads: deque[Floats] = deque(maxlen=_GAIN_SAMPLES)
        self._epoch = self._solved_at = 0
        self._loads, self._present = np.zeros(len(cost)), view.present

    def learn(self, view: View, problem: Problem) -> None:
        """Solve again as the evidence grows eightfold, or when loads or nodes have changed."""
        self._epoch += 1
        due = self._epoch >= max(8 * self._solved_at, _EPOCHS_BETWEEN_SOLVES) or not self._solved_at
        if self._epoch % _EPOCHS_A_SAMPLE != 1:
            return
        self._gains.append(pair_gains(problem))
        self.interference.learn(problem, self._gains[-1])
        if problem.link_energy is not None:
            self._overheads.append(_overhead(problem))
        loads = view.arrival_rate_bps * problem.work_per_bit * view.present
        if self._epoch >= self._solved_at + _EPOCHS_BETWEEN_SOLVES:
            moved = np.abs(loads - self._loads).sum() > 0.25 * loads.sum()
            due = due or moved or (view.present != self._present).any()
        if due and loads.any():
            self._solved_at, self._loads, self._present = self._epoch, loads, view.present
            self._solve(view, problem, loads)

    def _solve(self, view: View, problem: Problem, loads: Floats) -> None:
        law = gain_law(np.array(self._gains) * view.can_help, 8)
        network = Network.planned(problem, law, view.cores)
        # A plan that fills radios and CPUs to the brim would need endless queues.
        for air, cpu in ((1 - _SPARE_AIR, 1 - _SPARE_CPU), (1.0, 1.0)):
            flows = least_power(network, loads, air=air, cpu=cpu, tolerance=3e-3)
            if flows is not None:
                self.waiting, self.air = _WAITING_MARGIN * flows.load_price, flows.air_price
                if self._overheads:
                    self.waiting = _WAITING_MARGIN * self._with_overheads(problem, flows)
                self.mean = float(loads @ flows.load_price / loads.sum())
                return

    def _with_overheads(self, problem: Problem, flows: Flows) -> Floats:
        """The floor leaves out results and listening, and no task should wait for such a price."""
        usual = np.where(flows.bits > 0, np.median(self._overheads, axis=0), 0.0)
        sent = flows.bits.sum(axis=1)
        extra = (flows.bits * usual).sum(axis=1) / np.where(sent > 0, sent, 1.0)
        dearest = np.maximum(flows.load_price, problem.joules_per_bit)
        return np.minimum(flows.load_price + extra, dearest)


class LinkPlanner(Policy):
    """Plans links at each epoch, and guards them in between."""

    def __init__(self, patience: float | None) -> None:
        self._patience = patience
        self._tasks, self._bits = 0, 0.0
        self._prices: _Prices | None = None
        #: For each sender: the helper's backlog beyond which sending no longer pays.
        self._guards: dict[int, float] = {}
        self._holding: set[int] = set()

    def decide(self, view: View) -> Decision:
        """Hold where waiting is cheaper than computing, and link where sending beats both."""
        price = view.delay_price_w if self._patience is None else 0.0
        problem = _with_time_as_energy(view.problem, price)
        nodes = view.nodes.tolist()  # they change as nodes cross cells
        if self._prices is None or self._prices.nodes != nodes:
            self._prices = _Prices(view, problem)
        prices, waiting_bits = self._prices, view.waiting_bits
        prices.learn(view, problem)
        task_bits = self._bits / self._tasks if self._bits else float(problem.bits.mean()) or 1.0
        mean_rate = sum(problem.cpu_rate.tolist()) / problem.nodes
        patience = self._patience or PATIENCE_IN_TASKS * task_bits / mean_rate
        if price:
            patience = prices.mean * task_bits / price
        backlog_price, on_mains = prices.mean / patience, min(view.battery_j.tolist()) == math.inf
        scarcity = np.ones(problem.nodes) if on_mains else scarcity_of(view)

        own_cores = np.minimum(view.cores, np.maximum(view.waiting_tasks, 1))
        own_seconds = waiting_bits * problem.work_per_bit / problem.cpu_rate / own_cores
        computing = scarcity * view.problem.joules_per_bit + price / problem.cpu_rate
        computing += backlog_price * view.committed_s
        keeping = computing + backlog_price / 2 * own_seconds
        waiting = prices.waiting + backlog_price * (view.oldest_wait_s + view.interval_s)
        if min(view.time_to_deadline_s.tolist()) < math.inf:
            in_time = view.interval_s + _DEADLINE_SAFETY * (view.committed_s + own_seconds)
            waiting[view.time_to_deadline_s <= in_time] = math.inf
        hold, value = waiting < keeping, np.minimum(waiting, keeping)

        # A node needs its link before its next tasks come, unless they can wait at no stated price.
        bits = waiting_bits + (~hold | (price > 0)) * view.arrival_rate_bps * min(
            view.interval_s, patience
        )
        # Busy senders would keep their pins for ever, however poor the pairs.
        behind = waiting_bits.max() > _BEHIND_IN_TASKS * task_bits
        unpinned = problem.replace(pinned=()) if behind and problem.pinned else None
        wanted = (unpinned or problem).linkable & ((value * (bits > 0))[:, None] > computing)
        if not on_mains:
            wanted &= outlasts(view, task_bits, problem.cpu_rate, view.problem.cpu_power)
        tx, rx = wanted.nonzero()
        if pins := len(problem.pinned):
            tx, rx = (
                np.concatenate((problem.pins[:, 0], tx)),
                np.concatenate((problem.pins[:, 1], rx)),
            )
        self._guards, self._holding = {}, set(view.nodes[hold].tolist())
        if not len(tx):
            return Decision(_NO_LINKS, hold)
        radio, time_cost = _sending_costs(problem, tx, rx, price)
        gain = value[tx] - computing[rx] - scarcity[tx] * radio - time_cost
        if problem.link_energy is not None:
            gain -= _overhead(problem)[tx, rx]
            # The gains now include it, so `best_links` must not subtract it again.
            problem = problem.replace(link_energy=None)
            unpinned = unpinned and unpinned.replace(link_energy=None)
        useful = gain > 0
        saving = (bits * problem.work_per_bit)[tx] * np.maximum(gain, 0.0)
        saving = _less_interference(saving, tx, prices.interference.slowdown[tx, rx])
        if unpinned is not None:
            saving[:pins] *= _LOYALTY
            useful = np.zeros(len(tx), bool)
            useful[best_links(unpinned, tx, rx, saving)] = True
            saving *= useful
        new = best_links(problem, tx[pins:], rx[pins:], saving[pins:])
        rows = [*range(pins), *[pins + row for row in new.tolist()]]
        if not rows:
            return Decision(_NO_LINKS, hold)

        pairs, hurry = [], 0.0
        for row in rows:
            t, r = tx.item(row), rx.item(row)
            pairs.append((t, r))
            longest = view.committed_s[r] + gain[row] / backlog_price
            self._guards[nodes[t]] = float(longest)
            # Sending slowly is cheap, but keeps two radios busy and the sender's tasks waiting.
            airtime = prices.air[t] + prices.air[r] / problem.streams.item(r)
            hurry += airtime + backlog_price * (waiting_bits[t] + task_bits)
        hurried = view.problem.replace(delay_price=float(hurry) / len(rows))
        plan = design_signals(hurried, np.array(pairs), objective="energy")
        kept = [True] * len(pairs)
        if behind and len(pairs) > 1:
            queued, seconds = waiting_bits[plan.tx] + task_bits, min(view.interval_s, patience)
            kept = prices.interference.worth_keeping(problem, plan, queued, seconds)
        closing = [pairs[n] for n in range(pins) if not (useful[n] and kept[n])]
        if not all(kept[pins:]):
            staying = [n for n in range(len(pairs)) if n < pins or kept[n]]
            plan = refresh_beams(hurried, plan.subset(staying), "energy")
            rows = [rows[n] for n in staying]
        limits = _abort_limits(view.problem, plan, radio[rows])
        return Decision(plan, hold, closing, abort_at_saving=limits)

    def route(self, task: TaskRecord, view: View) -> str | None:
        """Spare a helper that has filled up since the epoch, and let holding make no task late."""
        self._tasks, self._bits = self._tasks + 1, self._bits + task.bits
        number, helper = view.nodes.item(task.origin), view.helper.item(task.origin)
        if helper >= 0 and _backlog_s(task, view, helper) <= self._guards.get(number, math.inf):
            return None
        if number in self._holding and _holding_makes_late(task, view):
            return "compute"
        if helper < 0:
            return None
        return "hold" if number in self._holding else "compute"


def _backlog_s(task: TaskRecord, view: View, helper: int) -> float:
    """The seconds that `task` would wait at `helper`, and that those it overtakes would lose."""
    if view.scenario.network.queue_order == "fifo":
        return view.committed_s.item(helper)
    jobs, passed_s, *_ = view.overtaken(task, [helper])
    items = view.itemize(task)
    work_s = items.computing_s[items.node == helper].sum() / view.cores[helper]
    return float(max(view.committed_s[helper] - passed_s[0], 0.0) + jobs[0] * work_s)


def _holding_makes_late(task: TaskRecord, view: View) -> bool:
    """Whether its own CPU would finish `task` in time now, but not after an interval."""
    if math.isnan(task.deadline_s):
        return False
    spare_s = task.deadline_s - view.time - view.estimate(task).delay_s.item(task.origin)
    return 0 <= spare_s < view.interval_s


def _with_time_as_energy(problem: Problem, price: float) -> Problem:
    """The problem in which a second of computing or sending draws `price` more watts."""
    if not price:
        return problem
    return problem.replace(
        cpu_power=problem.cpu_power + price,
        circuit_power=problem.circuit_power + price,
        link_energy=problem.link_cost,
        link_time=None,
        delay_price=0.0,
    )


def _sending_costs(
    problem: Problem, tx: Indices, rx: Indices, price: float
) -> tuple[Floats, Floats]:
    """The joules to send a bit of work at the cheapest power, and the price of its time."""
    both, rate = cheapest_radio_energy(problem, tx, rx)
    time_cost = np.divide(price, rate, out=np.zeros(len(tx)), where=rate > 0)
    work_per_bit = np.maximum(problem.work_per_bit[tx], 1e-12)  # a graph may have no cycles
    return (both - time_cost) / work_per_bit, time_cost / work_per_bit


def _overhead(problem: Problem) -> Floats:
    """(K, K) joules of results and listening for a bit of work. A seldom used link's are high."""
    assert problem.link_energy is not None
    work = problem.work[:, None]
    nothing_to_send = np.full_like(problem.link_energy, math.inf)
    return np.divide(problem.link_energy, work, out=nothing_to_send, where=work > 0)


def _less_interference(saving: Floats, tx: Indices, slowdown: Floats) -> Floats:
    """The pairs' savings, less a charge on those that interfere more than their sender need.

    The charge does not shrink with the sender's queue, since the other links bear the harm too. A
    sender's quietest pair is free, so that interference never leaves everybody waiting.
    """
    if not saving.any():
        return saving
    most, least = np.zeros(tx.max() + 1), np.full(tx.max() + 1, math.inf)
    np.maximum.at(most, tx, saving)
    np.minimum.at(least, tx[saving > 0], slowdown[saving > 0])
    typical = most.sum() / np.count_nonzero(most)
    charge = _INTERFERENCE_PRICE * typical * (slowdown / least[tx] - 1)
    return np.maximum(saving - charge, 0.0) * (saving > 0)


def _abort_limits(problem: Problem, plan: Plan, radio: Floats) -> list[float]:
    """A link that relieves a queue may save little, and should not give up for that."""
    pairs = zip(radio.tolist(), savings_per_bit(problem, plan), strict=True)
    return [max(3 * joules / saving, 1.0) if saving > 0 else 1.0 for joules, saving in pairs]
