"""Direct links over fading as a plain SimPy program, written from the rules in docs/model.md.

Each task has a process, each CPU is a Resource, and one process steps every transfer through the
fading. It shares only the channel's matrices with the package.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import simpy

from d2dsim import make_channel

MOST_OVERTAKES = 2


@dataclass(eq=False)
class Transfer:
    tx: int
    rx: int
    bits_left: float
    done: simpy.Event
    #: The joules of its task, by kind.
    spent: dict
    overtaken: int = 0
    subchannel: int = field(init=False)
    power: float = field(init=False)
    planned_rate: float = field(init=False)
    beamformer: np.ndarray = field(init=False)
    combiner: np.ndarray = field(init=False)
    sends_from: float = field(init=False)

    @property
    def ends(self):
        return {self.tx, self.rx}


class Air:
    def __init__(self, env, scenario):
        self.env, self.channel = env, make_channel(scenario)
        self.network, self.radio, self.control = scenario.network, scenario.radio, scenario.control
        self.gap, self.margin = 10 ** (self.radio.snr_gap / 10), 10 ** (self.radio.link_margin / 10)
        self.top_efficiency = self.radio.max_spectral_efficiency or math.inf
        self.waiting, self.active, self.asked = [], [], env.event()
        #: When each listening radio began, when each is awake from, and all seconds of listening.
        self.listening, self.awake_from, self.listened_s = {}, {}, 0.0
        env.process(self.run())

    def send(self, tx, rx, bits, spent):
        """Returns an event that fires when the bits have arrived."""
        self.waiting.append(Transfer(tx, rx, bits, self.env.event(), spent))
        if not self.asked.triggered:
            self.asked.succeed()
        return self.waiting[-1].done

    def run(self):
        while True:
            self.asked = self.env.event()
            self.start_those_that_can()
            if self.active:
                yield from self.send_until_something_changes()
            else:
                yield self.asked

    def start_those_that_can(self):
        oldest = None
        for transfer in list(self.waiting):
            overtakes = oldest is not None and bool(oldest.ends & transfer.ends)
            if not self.is_free(transfer):
                oldest = oldest or transfer
            elif not overtakes or oldest.overtaken < MOST_OVERTAKES:
                if overtakes:
                    oldest.overtaken += 1
                self.start(transfer)

    def is_free(self, transfer):
        senders = [each.tx for each in self.active]
        receivers = [each.rx for each in self.active]
        return (
            transfer.tx not in senders + receivers
            and transfer.rx not in senders
            and receivers.count(transfer.rx) < self.network.streams
            and (self.radio.reuse or len(self.active) < self.radio.subchannels)
        )

    def start(self, transfer):
        radio, control, antennas = self.radio, self.control, self.network.antennas
        in_use = [each.subchannel for each in self.active]
        transfer.subchannel = min(range(radio.subchannels), key=in_use.count)
        estimate = self.channel.estimate(self.env.now)
        if estimate.ndim == 5:  # the subchannels differ
            estimate = estimate[transfer.subchannel]
        left, values, right = np.linalg.svd(estimate[transfer.tx, transfer.rx])
        transfer.combiner, transfer.beamformer = left[:, 0], right[0].conj()
        gain = values[0] ** 2 / (radio.noise_power * self.gap * self.margin)
        enough = (2**self.top_efficiency - 1) / gain
        transfer.power = min(radio.power_cap, radio.power_budget / radio.subchannels, enough)
        transfer.planned_rate = self.capacity(transfer.power * gain)
        now, is_receiving = self.env.now, transfer.rx in [each.rx for each in self.active]
        if not is_receiving and now >= self.listening.get(transfer.rx, -1) + radio.listen_time:
            self.awake_from[transfer.rx] = now + radio.setup_time
        for end in transfer.ends:
            self.stop_listening(end)
        transfer.sends_from = max(self.awake_from[transfer.rx], now)
        transfer.spent["circuit_j"] += radio.circuit_power * (transfer.sends_from - now)
        transfer.spent["control_j"] += antennas * control.pilot_energy
        transfer.spent["control_j"] += antennas**2 * control.feedback_energy
        self.waiting.remove(transfer)
        self.active.append(transfer)

    def stop_listening(self, node):
        since = self.listening.pop(node, self.env.now)
        self.listened_s += min(self.env.now - since, self.radio.listen_time)

    def send_until_something_changes(self):
        """The channel is constant within a step, at the value that it has in the step's middle."""
        start, length = self.env.now, self.channel.step
        step = math.floor(start / length + 1e-9)
        sending = [each for each in self.active if each.sends_from <= start + 1e-12]
        rates = [self.rate(each, sending, (step + 0.5) * length) for each in sending]
        changes = [(step + 1) * length - start]
        changes += [each.sends_from - start for each in self.active if each not in sending]
        changes += [each.bits_left / r for each, r in zip(sending, rates, strict=True) if r]
        yield self.env.timeout(min(changes)) | self.asked
        seconds = self.env.now - start
        for transfer, rate in zip(sending, rates, strict=True):
            transfer.bits_left -= rate * seconds
            transfer.spent["transmit_j"] += transfer.power * seconds
            transfer.spent["circuit_j"] += self.radio.circuit_power * seconds
            if transfer.bits_left < 1e-6:
                self.active.remove(transfer)
                transfer.done.succeed()
                if transfer.rx not in [each.rx for each in self.active]:
                    self.listening[transfer.rx] = self.env.now

    def rate(self, transfer, sending, time):
        matrices = self.channel.at(time, transfer.subchannel)
        heard = {
            each: each.power
            * abs(transfer.combiner.conj() @ matrices[each.tx, transfer.rx] @ each.beamformer) ** 2
            for each in sending
            if each.subchannel == transfer.subchannel
        }
        sinr = heard.pop(transfer) / (self.radio.noise_power + sum(heard.values()))
        capacity = self.capacity(sinr / self.gap)
        if self.radio.rate == "fixed":
            fixed = self.radio.rate_margin * transfer.planned_rate
            return fixed if capacity >= fixed else 0.0
        return capacity

    def capacity(self, snr):
        return self.radio.bandwidth * min(math.log2(1 + snr), self.top_efficiency)


class PlainDirectLinks:
    """`tasks` has a row for each task, with its `time`, `node`, `bits` and `executor`.

    The scenario gives one number for `antennas`, `streams`, `power_cap` and `result_ratio`, and a
    list for `cpu_rate` and `cpu_power`.
    """

    def __init__(self, scenario, tasks):
        self.scenario, self.tasks, self.env = scenario, tasks, simpy.Environment()
        self.air = Air(self.env, scenario)
        self.cpus = [simpy.Resource(self.env) for _ in range(scenario.network.nodes)]

    def run(self):
        """The time at which each task finished, and its joules by kind."""
        journeys = [self.env.process(self.journey(task)) for task in self.tasks.itertuples()]
        self.env.run()
        return pd.DataFrame([journey.value for journey in journeys])

    def journey(self, task):
        network, is_sent = self.scenario.network, task.executor != task.node
        spent = dict.fromkeys(("compute_j", "transmit_j", "circuit_j", "control_j"), 0.0)
        yield self.env.timeout(task.time)
        if is_sent:
            yield self.air.send(task.node, task.executor, task.bits, spent)
        with self.cpus[task.executor].request() as turn:
            yield turn
            seconds = task.bits / network.cpu_rate[task.executor]
            yield self.env.timeout(seconds)
            spent["compute_j"] = seconds * network.cpu_power[task.executor]
        if is_sent and (result_bits := task.bits * self.scenario.workload.result_ratio):
            yield self.air.send(task.executor, task.node, result_bits, spent)
        return {"finish_s": self.env.now, **spent}
