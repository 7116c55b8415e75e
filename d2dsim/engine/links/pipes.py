"""The transports that need no channel: fixed-rate links and wires."""

from collections import OrderedDict
from collections.abc import Callable

from d2dsim.common.queue import NO_JOBS, Queue
from d2dsim.control.state.order import Rank, order_of
from d2dsim.control.state.report import PipeReport
from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.devices.node import Node
from d2dsim.engine.task import ACTIVE, PROPAGATING, Job, Server
from d2dsim.records.tables import FIXED, NONE, WIRE
from d2dsim.world.nodes import direct_powers
from d2dsim.world.world import World

__all__ = ["fixed_links", "wires"]

Done = Callable[[Job], None]
#: The pipes that have anything to send, by their ends.
Busy = dict[tuple[int, int], PipeReport]


class _Pipe:
    """Sends one job at a time at `rate`, in order. Each arrives `latency` after its last bit."""

    transport: int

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
        self._clock, self._meter, self._on_done = clock, sender.meter, on_done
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
            self._post()
        elif job in self._queue:
            self._queue.remove(job)
            self._post()
        else:
            del self._arrivals[job]
            self._await_next_arrival()

    def _switch_on(self, job: Job) -> None:
        """Tell the meters that sending begins."""
        raise NotImplementedError

    def _switch_off(self, job: Job, seconds: float) -> None:
        """Tell them that it ends, and charge the job for so many seconds."""
        raise NotImplementedError

    def _post(self) -> None:
        queue = self._queue
        if self._sending is None and not queue.count:
            self._busy.pop(self._ends, None)
        else:
            free_at = (self._free_at if self._sending else self._clock.now) + queue.work / self.rate
            self._busy[self._ends] = free_at, NO_JOBS if queue.rank_of is None else queue.copy()

    def _start(self) -> None:
        if self._sending is None and (queue := self._queue).count:
            self._sending = job = queue.pop()
            job.state, job.start_s = ACTIVE, (now := self._clock.now)
            self._free_at = now + job.left / self.rate
            self._sent.set(self._free_at)
            self._switch_on(job)
            if queue.rank_of is not None:
                self._post()

    def _stop(self, job: Job, seconds: float) -> None:
        self._sending = None
        self._switch_off(job, seconds)
        if self._queue.count:
            self._clock.starting.append(self._start)
        else:
            del self._busy[self._ends]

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

    transport = FIXED
    power: float
    circuit_power: float
    nodes: list[Node]

    def _switch_on(self, job: Job) -> None:
        self._meter.switch(1, self.power)
        self.nodes[job.step.to].meter.switch(1)

    def _switch_off(self, job: Job, seconds: float) -> None:
        self._meter.switch(-1, -self.power)
        self.nodes[job.step.to].meter.switch(-1)
        task, transmit_j, circuit_j = job.task, self.power * seconds, self.circuit_power * seconds
        task.transmit_j += transmit_j
        task.circuit_j += circuit_j
        job.energy_j += transmit_j + circuit_j


class _Wire(_Pipe):
    """One direction of a wire, which draws `watts` at its sender."""

    transport = WIRE
    watts: float

    def _switch_on(self, job: Job) -> None:
        self._meter.feed_wire(1, self.watts)

    def _switch_off(self, job: Job, seconds: float) -> None:
        self._meter.feed_wire(-1, self.watts)
        job.task.wire_j += self.watts * seconds
        job.energy_j += self.watts * seconds


def fixed_links(
    world: World, clock: Clock, nodes: list[Node], on_done: Done, busy: Busy
) -> list[Server]:
    """Each node's link, which sends one transfer at a time. A node can receive any number."""
    rates, powers = world.hardware.link_rate, direct_powers(world.scenario, world.hardware)
    assert rates is not None
    rank_of, links = order_of(world.scenario).in_step, list[Server]()
    for node, rate, power in zip(nodes, rates.tolist(), powers.tolist(), strict=True):
        links.append(link := _Uplink(clock, node, NONE, rate, 0.0, on_done, busy, rank_of))
        link.power, link.nodes = power, nodes
        link.circuit_power = world.scenario.radio.circuit_power
    return links


def wires(
    world: World, clock: Clock, nodes: list[Node], on_done: Done, busy: Busy
) -> dict[tuple[int, int], Server]:
    """Both directions of every wire, by (sender, receiver). The sender pays for the bits."""
    rank_of, found = order_of(world.scenario).in_step, dict[tuple[int, int], Server]()
    for each in world.wires:
        for a, b in (each.a, each.b), (each.b, each.a):
            wire = _Wire(clock, nodes[a], b, each.rate, each.latency, on_done, busy, rank_of)
            wire.watts, found[a, b] = each.energy_per_bit * each.rate, wire
    return found
