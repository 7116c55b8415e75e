"""The usual baselines. Each places a task as it arrives, and breaks ties at random.

A task that can reach no helper is computed at its origin.
"""

import numpy as np

from d2dsim.control.policy import Part, Placement, Policy
from d2dsim.control.view import View
from d2dsim.records.tables import TaskRecord

__all__ = [
    "AllOffload",
    "EarliestFinish",
    "LeastCost",
    "Local",
    "Nearest",
    "Random",
    "RoundRobin",
    "ShortestQueue",
    "TwoChoices",
    "least",
]


def least(values: list[float], rng: np.random.Generator) -> int:
    """The place of the least value. Ties go by chance, or all origins would choose one node."""
    lowest = min(values)
    place = values.index(lowest)
    if (ties := values.count(lowest)) > 1:
        for _ in range(int(rng.random() * ties)):
            place = values.index(lowest, place + 1)
    return place


class Local(Policy):
    """`local`: compute every task at its origin."""

    reads_state = False

    def route(self, task: TaskRecord, view: View) -> Placement:
        """Keep the task."""
        return task.origin


class AllOffload(Policy):
    """`all-offload`: send every task to a random helper."""

    reads_state = False

    def route(self, task: TaskRecord, view: View) -> Placement:
        """Draw one of the helpers."""
        helpers = view.reachable(task)
        return helpers[view.rng.integers(len(helpers))] if helpers else task.origin


class Random(Policy):
    """`random`: compute a task at its origin or at one of the helpers, all equally likely."""

    reads_state = False

    def route(self, task: TaskRecord, view: View) -> Placement:
        """Draw one of those nodes."""
        nodes = [task.origin, *view.reachable(task)]
        return nodes[view.rng.integers(len(nodes))]


class RoundRobin(Policy):
    """`round-robin`: send tasks to the helpers in turn, whichever node they come from."""

    reads_state = False
    last = -1

    def route(self, task: TaskRecord, view: View) -> Placement:
        """Take the helper after the one that was used last."""
        if not (helpers := view.reachable(task)):
            return task.origin
        self.last = next((node for node in helpers if node > self.last), helpers[0])
        return self.last


class Nearest(Policy):
    """`nearest`: send every task to the nearest helper that has a radio. It needs positions."""

    def route(self, task: TaskRecord, view: View) -> Placement:
        """Take the helper at the least distance."""
        helpers, places = np.array(view.reachable(task), int), view.positions
        if places is None or not len(helpers := helpers[view.has_radio[helpers]]):
            return task.origin
        return int(
            helpers[least(np.hypot(*(places[helpers] - places[task.origin]).T).tolist(), view.rng)]
        )


class ShortestQueue(Policy):
    """`shortest-queue`: take the node with the fewest tasks for each core, the origin included."""

    def route(self, task: TaskRecord, view: View) -> Placement:
        """Break a tie for the origin, and otherwise at random."""
        nodes = [task.origin, *view.reachable(task)]
        lengths = view.queue_lengths(nodes) / view.cores[nodes]
        return (
            task.origin if lengths[0] == lengths.min() else nodes[least(lengths.tolist(), view.rng)]
        )


class TwoChoices(Policy):
    """`two-choices`: draw two helpers, and take the one with fewer tasks for each core.

    The origin can be drawn if it is a helper. Chance keeps origins apart when reports are old.
    """

    def route(self, task: TaskRecord, view: View) -> Placement:
        """Compare the two."""
        nodes = view.reachable(task) + [task.origin] * bool(view.can_help[task.origin])
        if len(nodes) < 2:
            return nodes[0] if nodes else task.origin
        first = nodes.pop(view.rng.integers(len(nodes)))
        pair = [first, nodes[view.rng.integers(len(nodes))]]
        return pair[int((view.queue_lengths(pair) / view.cores[pair]).argmin())]


class EarliestFinish(Policy):
    """`earliest-finish`: take the node from which the result is estimated to be home soonest."""

    def route(self, task: TaskRecord, view: View) -> Placement:
        """Take the least of the estimated delays."""
        delays = view.delays(task)
        return [*delays][least([*delays.values()], view.rng)]


class LeastCost(Policy):
    """`least-cost`: take the node with the least estimated energy + `delay_price` × delay.

    A divisible task is split between its origin and one helper where that costs less.
    """

    def route(self, task: TaskRecord, view: View) -> Placement:
        """Compare the best node with the best split whose two parts end together."""
        here, price = task.origin, view.delay_price_w
        whole = view.options(task)
        costs = [energy + price * delay for delay, energy, *_ in whole.values()]
        best = list(whole)[least(costs, view.rng)]
        if not (view.divisible and price and len(whole) > 1):
            return best
        # Taken as linear in the share, the delays give the share at which both parts end together.
        half, splits, guesses = view.options(task, 0.5), [], []
        slope = {node: 2 * (whole[node][0] - half[node][0]) for node in whole}
        for helper in [node for node in whole if node != here]:
            gap_s, more_j = whole[here][0] - whole[helper][0], whole[helper][1] - whole[here][1]
            share = min(max((gap_s + slope[helper]) / (slope[here] + slope[helper]), 0.01), 0.99)
            splits.append([Part(here, 1 - share), Part(helper, share)])
            guesses.append(share * (more_j - price * slope[here]))
        parts = splits[least(guesses, view.rng)]
        seconds, joules = view.estimate_parts(task, parts)
        return parts if joules + price * seconds < min(costs) else best
