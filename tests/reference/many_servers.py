"""`many-servers` as a plain SimPy program: a process for each task, and a Resource for each queue.

Tasks go where they are estimated to finish first. It shares only the arrivals and the random
numbers that break ties with the package.
"""

import pandas as pd
import simpy

from d2dsim.world.streams import stream
from d2dsim.world.world import World


class Station:
    """A link or a CPU, which serves one job at a time in order."""

    def __init__(self, env):
        self.env, self.resource = env, simpy.Resource(env)
        #: Seconds of the jobs that are promised to it and not begun, and when the present one ends.
        self.promised, self.busy_until = 0.0, 0.0

    def backlog(self):
        return self.promised + max(self.busy_until - self.env.now, 0.0)

    def serve(self, seconds, deadline):
        """Returns the seconds served, and whether that was all before the `deadline` event."""
        with self.resource.request() as turn:
            yield turn | deadline
            self.promised -= seconds
            if deadline.processed:
                return 0.0, False
            began, self.busy_until = self.env.now, self.env.now + seconds
            done = self.env.timeout(seconds)
            yield done | deadline
            self.busy_until = self.env.now
            return self.env.now - began, done.processed


class PlainManyServers:
    def __init__(self, scenario):
        self.world, self.env = World(scenario), simpy.Environment()
        hardware = self.world.hardware
        self.cpu_rate, self.cpu_power = hardware.cpu_rate.tolist(), hardware.cpu_power.tolist()
        self.link_rate = hardware.link_rate.tolist()
        self.link_power = (hardware.direct_power + scenario.radio.circuit_power).tolist()
        self.servers = hardware.helper.nonzero()[0].tolist()
        self.cpus = [Station(self.env) for _ in self.cpu_rate]
        self.links = [Station(self.env) for _ in self.cpu_rate]
        self.rows, self.rng = [], stream(scenario.seed, "optimizer")

    def run(self):
        """The table of tasks."""
        self.env.process(self.arrivals())
        self.env.run()
        columns = ["task", "origin", "node", "arrival_s", "finish_s", "energy_j"]
        return pd.DataFrame(self.rows, columns=columns).sort_values("task", ignore_index=True)

    def arrivals(self):
        number = 0
        for block in iter(self.world.workload.feed().next_block, None):
            columns = block.time, block.node, block.bits, block.deadline
            for time, origin, bits, allowed in zip(*(c.tolist() for c in columns), strict=True):
                yield self.env.timeout(time - self.env.now)
                self.env.process(self.task(number, origin, bits, allowed))
                number += 1

    def choose(self, origin, bits):
        uploaded = self.links[origin].backlog() + bits / self.link_rate[origin]
        finish = {origin: self.cpus[origin].backlog() + bits / self.cpu_rate[origin]}
        for node in self.servers:
            finish[node] = max(uploaded, self.cpus[node].backlog()) + bits / self.cpu_rate[node]
        soonest = min(finish.values())
        ties = [node for node in finish if finish[node] == soonest]
        return ties[int(self.rng.random() * len(ties))] if ties[1:] else ties[0]

    def task(self, number, origin, bits, allowed):
        arrival, deadline = self.env.now, self.env.timeout(allowed)
        node, joules, in_time = self.choose(origin, bits), 0.0, True
        computing = bits / self.cpu_rate[node]
        self.cpus[node].promised += computing
        if node != origin:
            sending = bits / self.link_rate[origin]
            self.links[origin].promised += sending
            seconds, in_time = yield from self.links[origin].serve(sending, deadline)
            joules += seconds * self.link_power[origin]
        if in_time:
            seconds, in_time = yield from self.cpus[node].serve(computing, deadline)
            joules += seconds * self.cpu_power[node]
        else:
            self.cpus[node].promised -= computing
        finish = self.env.now if in_time else float("nan")
        self.rows.append((number, origin, node, arrival, finish, joules))
