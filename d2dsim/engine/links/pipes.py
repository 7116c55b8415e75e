"""The transports that need no channel: fixed-rate links and wires."""

from collections import OrderedDict
from collections.abc import Callable

from d2dsim.common.queue import Queue
from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.devices.node import Node
from d2dsim.engine.task import ACTIVE, PROPAGATING, Forecast, Job
from d2dsim.world import World
from d2dsim.world.nodes import direct_powers

__all__ = ["FixedLinks", "Wires"]

Done = Callable[[Job], None]


class _Pipe:
    """Sends one job at a time at `rate`, in order. Each arrives `latency` after its last bit."""

    #: What sending usually draws, at both ends together.
    watts: float

    def __init__(self, clock: Clock, sender: Node, rate: float, latency: float, on_done: Done):
        self.rate, self.latency = rate, latency
        self._clock, self._sender, self._on_done = clock, sender, on_done
        self._queue: Queue[Job] = Queue()
        self._free_at = 0.0
        self._sending: Job | None = None
        self._arrivals: OrderedDict[Job, float] = OrderedDict()
        self._sent = Timer(clock, Phase.SENT, self._finish, sender.index)
        self._arrived = Timer(clock, Phase.SENT, self._deliver, sender.index)

    def forecast(
        self, ends: list[int], bits: float, back: "_Pipe | None" = None, result_bits: float = 0.0
    ) -> Forecast:
        """Of `bits` behind all that it has, and of any result that the pipe `back` returns."""
        sending = 0.0 if self._sending is None else self._free_at - self._clock.now
        wait_s, seconds = sending + self._queue.work / self.rate, bits / self.rate
        joules = seconds * self.watts
        if back is None or not result_bits:
            return Forecast(ends, wait_s, seconds + self.latency, joules)
        home = back.forecast(ends, result_bits)
        joules += home.energy_j
        return Forecast(ends, wait_s, seconds + self.latency, joules, home.duration_s, home.wait_s)

    def submit(self, job: Job) -> None:
        self._queue.add(job, job.left)
        if self._sending is None:
            self._clock.starting.append(self._start)

    def cancel(self, job: Job) -> None:
        if job is self._sending:
            assert job.start_s is not None
            self._sent.cancel()
            self._stop(job, self._clock.now - job.start_s)
        elif job in self._queue:
            self._queue.remove(job)
        else:
            del self._arrivals[job]
            self._await_next_arrival()

    def _switch(self, job: Job, change: int) -> None:
        """Tell the meters that sending begins (1) or ends (-1)."""
        raise NotImplementedError

    def _book(self, job: Job, seconds: float) -> None:
        """Charge the job for so many seconds of sending."""
        raise NotImplementedError

    def _start(self) -> None:
        if self._sending is None and self._queue.count:
            self._sending = job = self._queue.pop()
            job.state, job.start_s = ACTIVE, self._clock.now
            self._free_at = self._clock.now + job.left / self.rate
            self._sent.set(self._free_at)
            self._switch(job, 1)

    def _stop(self, job: Job, seconds: float) -> None:
        self._sending = None
        self._switch(job, -1)
        self._book(job, seconds)
        if self._queue.count:
            self._clock.starting.append(self._start)

    def _finish(self) -> None:
        job = self._sending
        assert job is not None
        self._stop(job, job.left / self.rate)
        if self.latency:
            job.state, self._arrivals[job] = PROPAGATING, self._clock.now + self.latency
            self._await_next_arrival()
        else:
            self._on_done(job)

    def _deliver(self) -> None:
        job = self._arrivals.popitem(last=False)[0]
        self._await_next_arrival()
        self._on_done(job)

    def _await_next_arrival(self) -> None:
        self._arrived.set(next(iter(self._arrivals.values()), float("inf")))


class _Uplink(_Pipe):
    """A node's fixed-rate link, to whichever node a job is for."""

    power: float
    circuit_power: float
    nodes: list[Node]

    def _switch(self, job: Job, change: int) -> None:
        self._sender.meter.send(change, (job.power or self.power) if change > 0 else 0.0)
        self.nodes[job.step.to].meter.receive(change)

    def _book(self, job: Job, seconds: float) -> None:
        transmit_j, circuit_j = (job.power or self.power) * seconds, self.circuit_power * seconds
        job.task.transmit_j += transmit_j
        job.task.circuit_j += circuit_j
        job.energy_j += transmit_j + circuit_j


class FixedLinks:
    """Each node sends one transfer at a time at its `radio.link_rate`, and receives any number."""

    def __init__(self, world: World, clock: Clock, nodes: list[Node], on_done: Done) -> None:
        rates, powers = world.hardware.link_rate, direct_powers(world.scenario, world.hardware)
        assert rates is not None
        self._links = [_Uplink(clock, n, rates.item(n.index), 0.0, on_done) for n in nodes]
        for link, power in zip(self._links, powers.tolist(), strict=True):
            link.power, link.nodes = power, nodes
            link.circuit_power = world.scenario.radio.circuit_power
            link.watts = power + link.circuit_power

    def submit(self, job: Job) -> None:
        """Queue the job at its sender."""
        self._links[job.step.node].submit(job)

    def cancel(self, job: Job) -> None:
        """Stop sending it, or take it out of the queue."""
        self._links[job.step.node].cancel(job)

    def reaches(self, tx: int, rx: int) -> bool:
        """Any two radios reach each other."""
        return True

    def forecast(
        self, sender: int, receivers: list[int], bits: float, result_bits: float
    ) -> list[Forecast]:
        """It is exact. Only the way back depends on the receiver."""
        link = self._links[sender]
        if result_bits:
            return [link.forecast([rx], bits, self._links[rx], result_bits) for rx in receivers]
        return [link.forecast(receivers, bits)]


class _Wire(_Pipe):
    """One direction of a wire."""

    def _switch(self, job: Job, change: int) -> None:
        self._sender.meter.feed_wire(change, self.watts)

    def _book(self, job: Job, seconds: float) -> None:
        joules = self.watts * seconds
        job.task.wire_j += joules
        job.energy_j += joules


class Wires:
    """All the wires, each with a queue in either direction. The sender pays for the bits."""

    def __init__(self, world: World, clock: Clock, nodes: list[Node], on_done: Done) -> None:
        self._wires: dict[tuple[int, int], _Wire] = {}
        #: For each node that has a wire, the nodes at the far ends.
        self.neighbours: dict[int, list[int]] = {}
        for each in world.wires:
            for a, b in (each.a, each.b), (each.b, each.a):
                wire = self._wires[a, b] = _Wire(clock, nodes[a], each.rate, each.latency, on_done)
                wire.watts = each.energy_per_bit * each.rate
                self.neighbours.setdefault(a, []).append(b)

    def submit(self, job: Job) -> None:
        """Queue the job at its wire."""
        self._wires[job.step.node, job.step.to].submit(job)

    def cancel(self, job: Job) -> None:
        """Take it off its wire, or out of the queue."""
        self._wires[job.step.node, job.step.to].cancel(job)

    def reaches(self, tx: int, rx: int) -> bool:
        """Whether a wire joins the two."""
        return (tx, rx) in self._wires

    def forecast(
        self, sender: int, receivers: list[int], bits: float, result_bits: float
    ) -> list[Forecast]:
        """It is exact for what the wires have been given so far."""
        wires = self._wires
        return [
            wires[sender, rx].forecast([rx], bits, wires[rx, sender], result_bits)
            for rx in receivers
        ]
