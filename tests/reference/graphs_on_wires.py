"""Task graphs on a mesh of wires, as a plain SimPy program with a process for each stage and edge.

It is told where each stage goes, and shares no code with the package.
"""

import itertools

import simpy


class PlainGraphs:
    """Every two nodes have a wire each way, and data takes the wire that joins its two ends."""

    def __init__(self, frequencies, cores, rate, latency):
        self.env, self.frequencies = simpy.Environment(), frequencies
        self.rate, self.latency = rate, latency
        pairs = itertools.permutations(range(len(cores)), 2)
        self.wires = {pair: simpy.Resource(self.env) for pair in pairs}
        self.cpus = [simpy.PriorityResource(self.env, count) for count in cores]
        self.turns = itertools.count()
        #: When each task was done, and when each (task, stage) began.
        self.finish_s, self.start_s = {}, {}

    def run(self, tasks, ahead):
        """A task is (arrival, origin, graph, places), with a graph as in a scenario.

        With `ahead` its stages are placed as it arrives, and else once their predecessors are done.
        """
        for number, task in enumerate(tasks):
            self.env.process(self.task(number, *task, ahead))
        self.env.run()
        return self

    def task(self, number, arrival, origin, graph, places, ahead):
        yield self.env.timeout(arrival)
        computed = {name: self.env.event() for name in places}
        stages = [
            self.env.process(self.stage(number, name, origin, graph, places, computed, ahead))
            for name in places
        ]
        yield self.env.all_of(stages)
        self.finish_s[number] = self.env.now

    def stage(self, number, name, origin, graph, places, computed, ahead):
        keys, node = graph["stages"][name], places[name]
        edges = [(source, bits) for source, target, bits in graph["edges"] if target == name]
        if not ahead:
            yield self.env.all_of([computed[source] for source, _ in edges])
        turn = next(self.turns)
        needs = [self.send(origin, node, keys["input"])]
        needs += [self.send(places[a], node, bits, after=computed[a]) for a, bits in edges]
        yield self.env.all_of([self.env.process(each) for each in needs])
        with self.cpus[node].request(priority=turn if ahead else next(self.turns)) as core:
            yield core
            self.start_s[number, name] = self.env.now
            yield self.env.timeout(keys["cycles"] / self.frequencies[node])
            result = self.env.process(self.send(node, origin, keys["result"]))
            computed[name].succeed()
            # A successor that is ready at this instant is in the queue when the core is handed on.
            yield self.env.timeout(1e-12)
        yield result

    def send(self, sender, receiver, bits, after=None):
        if after is not None:
            yield after
        if bits and sender != receiver:
            with self.wires[sender, receiver].request() as wire:
                yield wire
                yield self.env.timeout(bits / self.rate)
            yield self.env.timeout(self.latency)
