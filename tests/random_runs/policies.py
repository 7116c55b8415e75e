"""Policies that give every kind of answer at random, and a process that submits more tasks."""

import numpy as np

from d2dsim import Decision, Part, Policy
from d2dsim.control import OptimizerPolicy


class Routing(Policy):
    """`scaled` says whether a part may have a speed, and `power` is what it may send with."""

    def __init__(self, scaled, power):
        self.scaled, self.power = scaled, power

    def route(self, task, view):
        rng = view.rng
        nodes = np.flatnonzero(np.isfinite(view.estimate(task).delay_s))
        if rng.random() < 0.25:
            return ["send", "compute", "hold", "drop", None][rng.integers(5)]
        shares = rng.dirichlet(np.ones(rng.integers(1, 4))) * rng.choice([1, 1, 0.6])
        return [self.part(share, nodes, view) for share in shares]

    def schedule(self, task, view):
        """Some stages, in any order. Each goes to a node that the whole task could reach."""
        nodes = np.flatnonzero(
            np.isfinite(view.estimate(task._replace(bits=1, result_bits=1)).delay_s)
        )
        stages = [s.name for s in task.graph.stages if not s.pinned and view.rng.random() < 0.4]
        return {str(name): self.part(1, nodes, view) for name in view.rng.permutation(stages)}

    def part(self, share, nodes, view):
        rng = view.rng
        node, relay = rng.choice(nodes, 2)
        # Without positions there is no range, so any two radios reach each other.
        relayed = view.positions is None and view.has_radio[[node, relay]].all()
        return Part(
            node,
            share,
            speed=rng.uniform(0.5, 1) if self.scaled and rng.random() < 0.5 else None,
            power=self.power if self.power and rng.random() < 0.2 else None,
            via=relay if relayed and rng.random() < 0.3 else None,
        )


class Slotted(Routing):
    """It also places some of the waiting tasks again at each epoch."""

    def decide(self, view):
        chosen = [task for task in view.waiting if view.rng.random() < 0.5]
        return Decision(place={task.task: self.route(task, view) for task in chosen})


class Planning(Slotted):
    """It also has the scenario's optimiser plan links."""

    def decide(self, view):
        planned = OptimizerPolicy().decide(view)
        return Decision(planned.plan, close=planned.close, place=super().decide(view).place)


def submit_more(sim):
    def client(node):
        while True:
            yield sim.submit(node, bits=1e6, deadline=6)
            yield sim.env.timeout(2)

    for node in range(2):
        sim.env.process(client(node))
