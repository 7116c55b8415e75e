"""The radio as a transport: it hands each transfer to the radio of its sender's cell."""

import math

import numpy as np

from d2dsim.engine.links.access import Request
from d2dsim.engine.links.link import Link
from d2dsim.engine.links.radio import Medium, Radio
from d2dsim.engine.task import Forecast, Job

__all__ = ["Air"]


class Air:
    """Carries the jobs that a policy sends, and all results."""

    def __init__(self, medium: Medium) -> None:
        self._medium, self._keys = medium, medium.world.scenario.radio
        #: Each cell's radio, and each node's. Whoever puts nodes in cells keeps both.
        self.radios: list[Radio] = []
        self.radio_of: list[Radio] = []
        self._tickets = 0

    def submit(self, job: Job) -> None:
        """Have the job wait until both its ends are free."""
        medium, tx, rx = self._medium, job.step.node, job.step.to
        gain = medium.direct.survey(medium.clock.now, tx, rx).mean_gain
        power = medium.direct.power(tx, gain) if job.power is None else job.power
        rate = float(medium.direct.rate(power, gain)) * medium.direct.rate_share
        seconds = self._keys.setup_time + (job.payload / rate if rate else 0.0)
        self._tickets += 1
        self.radio_of[tx].requests.add(Request(job, tx, rx, self._tickets, seconds))
        medium.ports.requested_s[tx] += seconds
        medium.ports.requested_s[rx] += seconds
        self.radio_of[tx].restart_soon()

    def cancel(self, job: Job) -> None:
        """Take the job off the air, or out of the queue for it."""
        link = self._medium.nodes[job.step.node].sending
        if link is not None and link.job is job:
            self.radios[link.home].unload(link)
        else:
            radio = self.radio_of[job.step.node]
            self._medium.ports.forget(radio.requests.remove(job))
            radio.restart_soon()

    def reaches(self, tx: int, rx: int) -> bool:
        """Whether the two are within `channel.range` of each other, and not blocked for good."""
        airwaves = self._medium.airwaves
        if self._medium.world.channel.is_blocked(self._medium.clock.now, tx, rx):
            return False
        if airwaves.range == math.inf:
            return True
        one, other = airwaves.positions([tx, rx], self._medium.clock.now).tolist()
        return bool(abs(one - other) <= airwaves.range)

    def forecast(
        self, sender: int, receivers: list[int], bits: float, result_bits: float
    ) -> list[Forecast]:
        """Each pair on its planned link, or else on a direct one, as if nobody interfered.

        The way back has no wait of its own, since that of the way there counts both ends.
        """
        senders = [sender] * len(receivers)
        forecasts = self._one_way(senders, receivers, bits)
        if not result_bits:
            return forecasts
        returns = self._one_way(receivers, senders, result_bits)
        return [
            Forecast(ends, wait_s, seconds, joules + home.energy_j, home.duration_s)
            for (ends, wait_s, seconds, joules, _, _), home in zip(forecasts, returns, strict=True)
        ]

    def _one_way(self, senders: list[int], receivers: list[int], bits: float) -> list[Forecast]:
        medium, now = self._medium, self._medium.clock.now
        tx, rx = np.array(senders), np.array(receivers)
        seconds, joules = medium.direct.cost(tx, rx, medium.direct.gains(now, tx, rx), bits)
        if medium.airwaves.range < math.inf:
            lines = medium.airwaves.positions(tx, now) - medium.airwaves.positions(rx, now)
            seconds[np.abs(lines) > medium.airwaves.range] = math.inf
        if medium.world.timing.may_be_zero and medium.world.scenario.channel.estimation_error:
            # The error of an estimate gives even a blocked pair some gain.
            pairs = zip(senders, receivers, strict=True)
            seconds[[medium.world.channel.is_blocked(now, *pair) for pair in pairs]] = math.inf
        radio = self.radio_of[senders[0]]
        busy_s, channel_wait = self._commitments(radio)
        silence = max(radio.silent_until - now, 0.0)
        forecasts = []
        rows = zip(senders, receivers, seconds.tolist(), joules.tolist(), strict=True)
        for a, b, duration, energy in rows:
            sender, receiver = medium.nodes[a], medium.nodes[b]
            wait = busy_s.get(a, 0.0) + medium.ports.requested_s[a]
            at_receiver = busy_s.get(b, 0.0) + medium.ports.requested_s[b]
            if receiver.sending or receiver.receiving >= receiver.streams:
                wait = max(wait, at_receiver / (1 if receiver.sending else receiver.streams))
            else:
                wait = max(wait, medium.ports.requested_s[b] / receiver.streams)
            if (link := sender.open_link) is not None and link.rx == b:
                duration = radio.sending_time(link, bits)
                energy = duration * (link.power + link.circuit_power)
            else:
                wait = max(wait, channel_wait)
            forecasts.append(Forecast([b], silence + wait, duration, energy))
        return forecasts

    def _commitments(self, radio: Radio) -> tuple[dict[int, float], float]:
        """The seconds left of each node's transfers in flight, and the wait for a subchannel."""
        busy_s: dict[int, float] = {}
        direct_s = radio.requests.expected_s
        for link in radio.links + radio.direct_links:
            if link.job is not None:
                seconds = self._seconds_left(radio, link)
                direct_s += seconds if link in radio.direct_links else 0.0
                for end in link.pair:
                    busy_s[end] = busy_s.get(end, 0.0) + seconds
        wanting = len(radio.direct_links) + len(radio.requests.firsts())
        is_free = self._keys.reuse or wanting < self._keys.subchannels
        return busy_s, 0.0 if is_free else direct_s / self._keys.subchannels

    def _seconds_left(self, radio: Radio, link: Link) -> float:
        setting_up = 0.0 if link.set_up_at is None else link.set_up_at - self._medium.clock.now
        sending = radio.sending_time(link, radio.bits_in_flight(link))
        return setting_up + (sending if sending < math.inf else 0.0)
