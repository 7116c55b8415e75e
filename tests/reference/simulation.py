"""The default model in plain SimPy and NumPy: standing links, frozen beams, adaptive rates.

It shares only its inputs with d2dsim: the hardware, the tasks and the sinusoids of the fading.
Only the sending links' channels are evaluated at each step. Helpers may be shared, and CPUs shared
or scaled, in which case every task is updated at every event.
"""

import math
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import simpy

from d2dsim.world.streams import stream
from d2dsim.world.world import World
from tests.reference.draws import draw_sinusoids
from tests.reference.greedy_wmmse import greedy_wmmse


@dataclass(eq=False)
class Job:
    origin: int
    bits: float
    arrival: float
    left: float
    tried: bool = False
    radio_j: float = 0.0
    computed: float = 0.0


@dataclass(eq=False)
class Pipe:
    rx: int
    subchannel: int
    power: float
    beamformer: np.ndarray
    combiner: np.ndarray
    open: bool
    queue: list = field(default_factory=list)


class PlainSimulation:
    def __init__(self, scenario, solver=greedy_wmmse):
        self.scenario, self.solver, self.world = scenario, solver, World(scenario)
        nodes = scenario.network.nodes
        self.phase, self.frequency = draw_sinusoids(scenario)
        self.cost = self.world.hardware.cpu_power / self.world.hardware.cpu_rate
        self.rng = stream(scenario.seed, "optimizer")
        self.env = simpy.Environment()
        self.cpu_queues = [[] for _ in range(nodes)]
        self.running = [[] for _ in range(nodes)]
        self.cpu_bells = [self.env.event() for _ in range(nodes)]
        self.pipes, self.flying, self.rates, self.rated_at = {}, {}, {}, 0.0
        self.radio_bell = self.env.event()
        self.task_log, self.link_log, self.epochs, self.total_j = [], [], 0, 0.0

    def run(self):
        for node in range(len(self.cost)):
            network = self.scenario.network
            paced = network.cpu_sharing == "shared" or network.cpu_speed == "scaled"
            self.env.process(self.paced_cpu(node) if paced else self.cpu(node))
        for process in (self.arrivals(), self.radio(), self.controller()):
            self.env.process(process)
        self.env.run()
        return self

    def channel(self, time, *pairs):
        cycles = self.phase[pairs] + self.frequency[pairs] * time
        return np.exp(2j * np.pi * cycles).sum(axis=-1) / 4

    def compute(self, node, job):
        self.cpu_queues[node].append(job)
        self.ring_cpu(node)

    def ring_cpu(self, node):
        if not self.cpu_bells[node].triggered:
            self.cpu_bells[node].succeed()

    def route(self, job):
        pipe = self.pipes.get(job.origin)
        if pipe is not None and pipe.open:
            pipe.queue.append(job)
            self.ring_radio()
        else:
            self.compute(job.origin, job)

    def ring_radio(self):
        if not self.radio_bell.triggered:
            self.radio_bell.succeed()

    def arrivals(self):
        feed = self.world.workload.feed()
        while (block := feed.next_block()) is not None:
            for time, node, bits in zip(*(column.tolist() for column in block[:3]), strict=True):
                yield self.env.timeout(time - self.env.now)
                self.route(Job(node, bits, time, bits))

    def cpu(self, node):
        while True:
            if not self.cpu_queues[node]:
                self.cpu_bells[node] = self.env.event()
                yield self.cpu_bells[node]
                continue
            job = self.cpu_queues[node].pop(0)
            yield self.env.timeout(job.bits / self.world.hardware.cpu_rate[node])
            self.total_j += job.bits * self.cost[node] + job.radio_j
            self.task_log.append((job.arrival, node, self.env.now, job.radio_j))

    def pace(self, node, tasks):
        """Bit/s and watts with so many tasks."""
        network, hardware = self.scenario.network, self.world.hardware
        rate, full, static = (
            hardware.cpu_rate[node],
            hardware.cpu_power[node],
            network.cpu_static_power,
        )
        if network.cpu_speed == "full":
            return rate, full
        best = (static + self.scenario.control.delay_price * tasks) / (2 * (full - static))
        speed = np.clip(best ** (1 / 3), network.cpu_min_speed, 1)
        return speed * rate, static + speed**3 * (full - static)

    def paced_cpu(self, node):
        running, shared = self.running[node], self.scenario.network.cpu_sharing == "shared"
        while True:
            while self.cpu_queues[node] and (shared or not running):
                running.append(self.cpu_queues[node].pop(0))
            self.cpu_bells[node] = bell = self.env.event()
            if not running:
                yield bell
                continue
            (rate, watts), began = (
                self.pace(node, len(running + self.cpu_queues[node])),
                self.env.now,
            )
            each = rate / len(running)
            yield self.env.timeout(min(job.bits - job.computed for job in running) / each) | bell
            self.total_j += watts * (self.env.now - began)
            for job in list(running):
                job.computed += each * (self.env.now - began)
                if job.computed > job.bits - 1e-3:
                    running.remove(job)
                    self.total_j += job.radio_j
                    self.task_log.append((job.arrival, node, self.env.now, job.radio_j))

    def watts(self, tx):
        return self.pipes[tx].power + self.scenario.radio.circuit_power

    def book_sending(self):
        seconds, self.rated_at = self.env.now - self.rated_at, self.env.now
        for tx, rate in self.rates.items():
            self.flying[tx].left -= rate * seconds
            self.flying[tx].radio_j += self.watts(tx) * seconds
        self.rates = {}

    def present_rates(self, time):
        radio, rates = self.scenario.radio, {}
        for tx in self.flying:
            own, heard = self.pipes[tx], {}
            for other in self.flying:
                pipe = self.pipes[other]
                if pipe.subchannel == own.subchannel:
                    path = own.combiner.conj() @ self.channel(time, other, own.rx) @ pipe.beamformer
                    heard[other] = pipe.power * abs(path) ** 2
            signal = heard.pop(tx)
            sinr = signal / (radio.noise_power + sum(heard.values()))
            rates[tx] = radio.bandwidth * math.log2(1 + sinr)
        return rates

    def allowance(self, tx):
        job = self.flying[tx]
        return job.bits * (self.cost[tx] - self.cost[self.pipes[tx].rx]) - job.radio_j

    def radio(self):
        step = 0.423 / self.scenario.channel.doppler / 20
        while True:
            self.book_sending()
            for tx, pipe in self.pipes.items():
                job = self.flying.get(tx)
                if job is not None and job.left < 1e-3:
                    self.compute(pipe.rx, self.flying.pop(tx))
                elif job is not None and self.allowance(tx) < 1e-10:
                    for each in [self.flying.pop(tx), *pipe.queue]:
                        self.compute(tx, each)
                    pipe.open, pipe.queue = False, []
                if tx not in self.flying and pipe.queue:
                    self.flying[tx] = pipe.queue.pop(0)
                    self.flying[tx].tried = True
            self.radio_bell = self.env.event()
            if not self.flying:
                yield self.radio_bell
                continue
            index = math.floor(self.env.now / step + 1e-7)
            self.rates = self.present_rates((index + 0.5) * step)
            wait = (index + 1) * step - self.env.now
            for tx, rate in self.rates.items():
                wait = min(wait, self.flying[tx].left / rate, self.allowance(tx) / self.watts(tx))
            yield self.env.timeout(wait) | self.radio_bell

    def unstarted(self, node):
        at_cpu = [job for job in self.cpu_queues[node] if not job.tried]
        return at_cpu + (self.pipes[node].queue if node in self.pipes else [])

    def controller(self):
        scaled = self.scenario.network.cpu_speed == "scaled"
        senders = np.flatnonzero((self.cost > self.cost.min()) | scaled)
        while (
            self.env.now < self.scenario.duration
            or self.flying
            or any(self.unstarted(node) for node in senders)
        ):
            self.epoch()
            yield self.env.timeout(self.scenario.control.interval)

    def problem(self, bits, channel, pinned):
        radio = self.scenario.radio
        return SimpleNamespace(
            bits=bits,
            cpu_rate=self.cpu_rate,
            cpu_power=self.cpu_power,
            channel=channel,
            subchannels=radio.subchannels,
            power_budget=radio.power_budget,
            bandwidth=radio.bandwidth,
            noise=radio.noise_power,
            circuit_power=radio.circuit_power,
            pinned=pinned,
            allowed=None,
            streams=int(self.scenario.network.streams),
        )

    def epoch(self):
        scenario, now = self.scenario, self.env.now
        self.book_sending()
        waiting = [self.unstarted(node) for node in range(len(self.cost))]
        tasks = [
            len(self.running[node])
            + sum(job.tried for job in self.cpu_queues[node])
            + max(len(jobs), 1)
            for node, jobs in enumerate(waiting)
        ]
        self.cpu_rate, self.cpu_power = np.transpose(
            [self.pace(*each) for each in enumerate(tasks)]
        )
        self.cost = self.cpu_power / self.cpu_rate
        bits = np.array([sum(job.bits for job in jobs) for jobs in waiting], float)
        for tx, job in self.flying.items():
            bits[tx] += job.left
        if now < scenario.duration:
            tasks = scenario.workload.rate * min(scenario.control.interval, scenario.duration)
            bits += max(tasks, 1) * np.mean(scenario.workload.size.parameters)
        channel, restarts = self.channel(now), scenario.control.restarts
        pinned = [(tx, pipe.rx) for tx, pipe in self.pipes.items() if tx in self.flying]
        plan = self.solver(self.problem(bits, channel, pinned), self.rng, restarts)
        closing = {pair for pair in pinned if waiting[pair[0]]}
        if closing:
            free = self.solver(self.problem(bits, channel, []), self.rng, restarts)
            closing = {pair for pair in closing if pair[0] not in free.tx}
        self.pipes = {}
        for row, (tx, rx) in enumerate(zip(plan.tx.tolist(), plan.rx.tolist(), strict=True)):
            signal = (plan.power[row], plan.beamformer[row], plan.combiner[row])
            self.pipes[tx] = Pipe(rx, plan.subchannel[row], *signal, (tx, rx) not in closing)
            self.link_log.append((now, tx, rx, plan.power[row], plan.rate[row]))
        for node, jobs in enumerate(waiting):
            if node in self.pipes and self.pipes[node].open:
                self.cpu_queues[node] = [job for job in self.cpu_queues[node] if job.tried]
                self.ring_cpu(node)
            for job in sorted(jobs, key=lambda job: job.arrival):
                if job not in self.cpu_queues[node]:
                    self.route(job)
        self.ring_radio()
        self.epochs += 1
        self.total_j += scenario.control.epoch_energy
