"""The transports that need no channel: fixed-rate links and wires."""

from collections import OrderedDict
from collections.abc import Callable

from d2dsim.common.queue import NO_JOBS, Queue
from d2dsim.control.state.order import Rank, order_of
from d2dsim.control.state.report import PipeReport
from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.devices.node import Node
from d2dsim.engine.task import ACTIVE, PROPAGATING, Job
from d2dsim.records.tables import FIXED, NONE, WIRE
from d2dsim.world.nodes import direct_powers
from d2dsim.world.world import World

__all__ = ["FixedLinks", "Wires"]

Done = Callable[[Job], None]
#: The pipes that have anything to send, by their ends.
Busy = dict[tuple[int, int], PipeReport]


class _Pipe:
    """Sends one job at a time at `rate`, in order. Each arrives `latency` after its last bit."""

    def __init__(
        self,
        clock: Clock,
        sender: Node,
        to: int,
        rate: float,
        latency: float,
        on_done: Done,
        busy: Busy,
        rank_of: Rank,
    ) -> None:
        self._ends, self._busy = (sender.index, to), busy
        self.rate, self.latency = rate, latency
        self._clock, self._sender, self._on_done = clock, sender, on_done
        self._queue: Queue[Job] = Queue(rank_of)
        self._free_at = 0.0
        self._sending: Job | None = None
        self._arrivals: OrderedDict[Job, float] = OrderedDict()
        self._sent = Timer(clock, Phase.SENT, self._finish, sender.index)
        self._arrived = Timer(clock, Phase.SENT, self._deliver, sender.index)

    def submit(self, job: Job) -> None:
        self._queue.add(job, job.left)
        self._post()
        if self._sending is None:
            self._clock.starting.append(self._start)

    def cancel(self, job: Job) -> None:
        if job is self._sending:
            assert job.start_s is not None
            self._sent.cancel()
            self._stop(job, self._clock.now - job.start_s)
        elif job in self._queue:
            self._queue.remove(job)
            self._post()
        else:
            del self._arrivals[job]
            self._await_next_arrival()

    def _switch(self, job: Job, change: int) -> None:
        """Tell the meters that sending begins (1) or ends (-1)."""
        raise NotImplementedError

    def _book(self, job: Job, seconds: float) -> None:
        """Charge the job for so many seconds of sending."""
        raise NotImplementedError

    def _post(self) -> None:
        queue = self._queue
        if self._sending is None and not queue.count:
            del self._busy[self._ends]
        else:
            free_at = (self._free_at if self._sending else self._clock.now) + queue.work / self.rate
            self._busy[self._ends] = free_at, NO_JOBS if queue.rank_of is None else queue.copy()

    def _start(self) -> None:
        if self._sending is None and self._queue.count:
            self._sending = job = self._queue.pop()
            job.state, job.start_s = ACTIVE, self._clock.now
            self._free_at = self._clock.now + job.left / self.rate
            self._sent.set(self._free_at)
            self._switch(job, 1)
            if self._queue.rank_of is not None:
                self._post()

    def _stop(self, job: Job, seconds: float) -> None:
        self._sending = None
        self._switch(job, -1)
        self._book(job, seconds)
        self._post()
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
        self._sender.meter.send(change, self.power if change > 0 else 0.0)
        self.nodes[job.step.to].meter.receive(change)

    def _book(self, job: Job, seconds: float) -> None:
        transmit_j, circuit_j = self.power * seconds, self.circuit_power * seconds
        job.task.transmit_j += transmit_j
        job.task.circuit_j += circuit_j
        job.energy_j += transmit_j + circuit_j


class FixedLinks:
    """Each node sends one transfer at a time at its `radio.link_rate`, and receives any number."""

    transport = FIXED

    def __init__(
        self, world: World, clock: Clock, nodes: list[Node], on_done: Done, busy: Busy
    ) -> None:
        rates, powers = world.hardware.link_rate, direct_powers(world.scenario, world.hardware)
        assert rates is not None
        rank_of = order_of(world.scenario).in_step
        self._links = [
            _Uplink(clock, n, NONE, rates.item(n.index), 0.0, on_done, busy, rank_of) for n in nodes
        ]
        for link, power in zip(self._links, powers.tolist(), strict=True):
            link.power, link.nodes = power, nodes
            link.circuit_power = world.scenario.radio.circuit_power

    def submit(self, job: Job) -> None:
        """Queue the job at its sender."""
        self._links[job.step.node].submit(job)

    def cancel(self, job: Job) -> None:
        """Stop sending it, or take it out of the queue."""
        self._links[job.step.node].cancel(job)


class _Wire(_Pipe):
    """One direction of a wire, which draws `watts` at its sender."""

    watts: float

    def _switch(self, job: Job, change: int) -> None:
        self._sender.meter.feed_wire(change, self.watts)

    def _book(self, job: Job, seconds: float) -> None:
        joules = self.watts * seconds
        job.task.wire_j += joules
        job.energy_j += joules


class Wires:
    """All the wires, each with a queue in either direction. The sender pays for the bits."""

    transport = WIRE

    def __init__(
        self, world: World, clock: Clock, nodes: list[Node], on_done: Done, busy: Busy
    ) -> None:
        self._wires: dict[tuple[int, int], _Wire] = {}
        rank_of = order_of(world.scenario).in_step
        for each in world.wires:
            for a, b in (each.a, each.b), (each.b, each.a):
                wire = _Wire(clock, nodes[a], b, each.rate, each.latency, on_done, busy, rank_of)
                wire.watts = each.energy_per_bit * each.rate
                self._wires[a, b] = wire

    def submit(self, job: Job) -> None:
        """Queue the job at its wire."""
        self._wires[job.step.node, job.step.to].submit(job)

    def cancel(self, job: Job) -> None:
        """Take it off its wire, or out of the queue."""
        self._wires[job.step.node, job.step.to].cancel(job)
