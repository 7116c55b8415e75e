"""The radio as a transport, with all that the links of different cells share."""

from d2dsim.control.state.constants import Constants
from d2dsim.control.state.direct import DirectLinks
from d2dsim.control.state.order import order_of
from d2dsim.control.state.report import AirReport, LinkReport, PortReport
from d2dsim.engine.clock import Clock
from d2dsim.engine.devices.node import Node
from d2dsim.engine.dispatcher import Dispatcher
from d2dsim.engine.links.access import Ports
from d2dsim.engine.links.arbiter import Arbiter
from d2dsim.engine.links.cell_links import CellLinks
from d2dsim.engine.links.coding import Coding
from d2dsim.engine.links.interferers import Interferers
from d2dsim.engine.links.listening import Listening
from d2dsim.engine.task import Job
from d2dsim.records.tables import DIRECT, NONE
from d2dsim.world.world import World

__all__ = ["Radio"]


class Radio:
    """Carries the jobs that a policy sends, and all results, in the cell of their sender."""

    #: What a job counts as until it gets a link.
    transport = DIRECT

    def __init__(
        self, world: World, clock: Clock, nodes: list[Node], dispatcher: Dispatcher
    ) -> None:
        self._world, self._clock, self._nodes, self._dispatcher = world, clock, nodes, dispatcher
        self._keys = world.scenario.radio
        self._ports = Ports(nodes, Listening(self._keys, clock), order_of(world.scenario).in_step)
        self.direct, self.interferers = DirectLinks(world), Interferers(world)
        self.coding = Coding(self._keys) if self._keys.rate == "coded" else None
        #: Each cell's links, and those of each node's cell, which `Division` keeps.
        self.cells: list[CellLinks] = []
        self.cell_of: list[CellLinks] = []

    def add_cell(self) -> CellLinks:
        """The links of a new cell."""
        clock, nodes, cell = self._clock, self._nodes, len(self.cells)
        arbiter = Arbiter(self._keys, clock, nodes, self._ports, self.direct, cell)
        shared = self._dispatcher, self.interferers, self.coding
        self.cells.append(CellLinks(self._world, clock, nodes, *shared, arbiter, cell))
        return self.cells[-1]

    def submit(self, job: Job) -> None:
        """Have the job wait until both its ends are free."""
        direct, tx = self.direct, job.step.node
        gain = direct.survey(self._clock.now, tx, job.step.to).mean_gain
        power = direct.power(tx, gain) if job.power is None else job.power
        rate = float(direct.rate(power, gain)) * direct.rate_share
        seconds = self._keys.setup_time + (job.left / rate if rate else 0.0)
        self.cell_of[tx].arbiter.requests.add(job, seconds)
        self._ports.request(job, seconds)
        self.cell_of[tx].restart_soon()

    def cancel(self, job: Job) -> None:
        """Take the job off the air, or out of the queue for it."""
        link = self._nodes[job.step.node].sending
        if link is not None and link.job is job:
            self.cells[link.home].unload(link)
        else:
            self.cell_of[job.step.node].arbiter.requests.remove(job)
            self._ports.forget(job)
            self.cell_of[job.step.node].restart_soon()

    def report(self, cell: int, constants: Constants) -> AirReport:
        """The state of one cell's links, by the rows of its `constants`."""
        own, row, now = self.cells[cell], constants.row, self._clock.now
        requests, planned, direct_s = own.arbiter.requests, {}, 0.0
        busy_s = {end: 0.0 for pair in requests.by_pair for end in pair}
        awake = self._ports.listening.until
        busy_s |= dict.fromkeys(awake.keys() & row.keys(), 0.0) if awake else {}
        for link in own.planned + own.direct:
            rate, bits_left, work_left = link.planned_rate * self.direct.rate_share, 0.0, 0.0
            if (job := link.job) is not None:
                bits_left = own.bits_in_flight(link)
                work_left = job.work * bits_left / (job.bits or 1.0)
                seconds = 0.0 if link.set_up_at is None else link.set_up_at - now
                seconds += bits_left / rate if rate else 0.0
                direct_s += seconds if link.epoch == NONE else 0.0
                for end in link.pair:
                    busy_s[end] = busy_s.get(end, 0.0) + seconds
            if link.epoch != NONE:
                state = link.open, job is not None, bits_left, work_left
                planned[row[link.tx]] = LinkReport(row[link.rx], rate, link.watts, *state)
        ports = {row[end]: self._port_report(end, busy_s[end]) for end in busy_s if end in row}
        plan, squares = own.plan, self._world.squares
        if plan and squares and plan.pairs != [(tx, link.rx) for tx, link in planned.items()]:
            plan = None  # nodes have come or gone, so that its rows mean others
        return AirReport(
            own.silent_until,
            planned,
            ports,
            own.arbiter.is_full(len(own.direct) + len(requests.by_pair)),
            direct_s,
            requests.all.copy(),
            plan,
            self.interferers.measured[constants.numbers] if self.interferers.shared else None,
        )

    def _port_report(self, number: int, busy_s: float) -> PortReport:
        node, requested = self._nodes[number], self._ports.requested[number]
        sleeps_at = self._ports.listening.until.get(number, 0.0)
        is_sending = node.sending is not None
        return PortReport(is_sending, node.receiving, busy_s, requested.copy(), sleeps_at)
