"""The whole model, wired together. Start reading here.

`Intake` brings tasks to a `Router`, which carries out the policy's choice and leaves the rest to
`Modes`. A task has jobs, and a job's journey has steps. The `Dispatcher` hands each step to its
server, a `Cpu` or a transport, which says when it is done. The `Ledger` accounts for every step
and task, and tables subscribe.

`Schedule` has the `Controller` hold epochs, at which the `Planner` asks the policy for links. A
policy sees only its `Knowledge` of what the `Reporter` has reported. Each `Cell` has its own
router, links and epochs, and the `Division` says whose a node is. `Membership` takes nodes away
and brings them back.
"""

from collections import deque
from typing import Any

from d2dsim.engine.accounts import Accounts
from d2dsim.engine.cells.commons import Commons, EpochLog
from d2dsim.engine.cells.division import Control, Division
from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.devices.board import Board
from d2dsim.engine.devices.membership import Membership
from d2dsim.engine.devices.node import Node
from d2dsim.engine.dispatcher import Dispatcher
from d2dsim.engine.intake import Intake
from d2dsim.engine.journeys import Journeys
from d2dsim.engine.ledger import Ledger
from d2dsim.engine.links.pipes import Busy, fixed_links, wires
from d2dsim.engine.links.radio import Radio
from d2dsim.engine.reporter import Reporter
from d2dsim.engine.sampler import Sampler
from d2dsim.engine.task import Job
from d2dsim.records.recorder import Recorder
from d2dsim.world.world import World

__all__ = ["Model"]


class Model:
    """One run of `world` in the SimPy environment `env`. With `manual`, it schedules no epochs.

    `control` gives each cell its policy and optimiser.
    """

    #: A subclass that sets a queue here gets new tasks in it, with the clock paused, to place them.
    unanswered: deque[Job] | None = None

    def __init__(
        self, world: World, recorder: Recorder, control: Control, *, manual: bool = False
    ) -> None:
        scenario, self.world, self.recorder = world.scenario, world, recorder
        self.env = env = Clock()
        self.ledger = ledger = Ledger(world, env, recorder.tasks, recorder.steps)
        self.nodes: list[Node] = []
        nodes, board, self.epochs = self.nodes, Board(), EpochLog()
        self.dispatcher = dispatcher = Dispatcher(env, nodes, board, ledger)
        done, busy = dispatcher.step_done, Busy()
        nodes += [
            Node.of(world, k, env, done, dispatcher.preempted, board)
            for k in range(scenario.network.nodes)
        ]
        self.intake = Intake(world, env, nodes, board)

        radio = Radio(world, env, nodes, dispatcher)
        if radio.coding is not None:
            radio.coding.on_transfer_end.append(recorder.tally.add_blocks)
        is_fixed = world.hardware.link_rate is not None
        wireless = fixed_links(world, env, nodes, done, busy) if is_fixed else [radio] * len(nodes)
        journeys = Journeys(nodes, wireless, wires(world, env, nodes, done, busy))
        membership = Membership(world, env, nodes, board)
        reporter = Reporter(env, nodes, board, busy, radio, self.intake)
        commons = Commons(
            *(world, env, nodes, ledger, dispatcher, self.intake, membership),
            *(radio, journeys, reporter, self.epochs, recorder),
        )
        self.division = Division(commons, control, manual=manual, unanswered=self.unanswered)
        self.cells = self.division.cells

        self.epochs.on_epoch.append(recorder.add_epoch)
        self._sampler: Sampler | None = None
        if scenario.log.energy:
            self._sampler = Sampler(world, env, nodes, board, recorder.energy)

        #: Whether tasks may still arrive.
        self.accepting = True
        self.summary: dict[str, Any] = {}
        self.accounts = Accounts(world, env, nodes, recorder)
        ledger.on_given = self.accounts.backlogs.add_job
        self._closing = Timer(env, Phase.CLOSING, self._end_arrivals).set(world.workload.closes_at)
        self._end_timer = Timer(env, Phase.END, self._end).set(world.time_limit)

    @property
    def finished(self) -> bool:
        """Whether the run is over: arrivals have stopped and all work has ended."""
        return self.env.halted

    @property
    def now(self) -> float:
        """Simulated seconds, as far as the end of the run."""
        return self.summary["end_s"] if self.finished else self.env.now

    def _end_arrivals(self) -> None:
        if self.env.gather(Phase.CLOSING):
            self._closing.set(self.env.now)
            return
        self.accepting = False
        self.ledger.on_end.append(self._end_if_empty)
        self._end_if_empty()
        for cell in self.cells:
            if not cell.controller.is_needed():
                cell.controller.release_held()

    def _end_if_empty(self, _: object = None) -> None:
        if self.ledger.ended == self.intake.arrived:
            self._end_timer.set(self.env.now)

    def _end(self) -> None:
        self.ledger.on_end.remove(self._end_if_empty)
        for cell in self.cells:
            cell.links.pause()
        if self._sampler is not None:
            self._sampler.sample()
        self.dispatcher.end_all()
        for cell in self.cells:
            cell.links.retire_links()
        # Users' processes hear of these last tasks first.
        Timer(self.env, Phase.SUMMARY, self._sum_up).set(self.env.now)

    def _sum_up(self) -> None:
        self.summary = self.accounts.close(
            submitted=self.intake.densest_submitted > 0,
            longest_dropped_s=self.dispatcher.longest_dropped_s,
        )
        self.env.halt()
