"""Everything about a run that the controller cannot change."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from d2dsim.common.registry import BASELINES
from d2dsim.errors import InputError
from d2dsim.scenario import Scenario
from d2dsim.scenario.rules import check_warmup
from d2dsim.scenario.wires import lay_wires
from d2dsim.world.arrays import Floats
from d2dsim.world.graphs import Graph, load_graphs
from d2dsim.world.harvest import make_harvest
from d2dsim.world.layout import make_layout
from d2dsim.world.magnitudes import check_clock, check_magnitudes
from d2dsim.world.nodes import draw_hardware
from d2dsim.world.squares import Squares
from d2dsim.world.wireless.channel import Channel
from d2dsim.world.wireless.replay import ReplayedFading
from d2dsim.world.wireless.timing import channel_timing
from d2dsim.world.workload import Workload

__all__ = ["World"]

_DRAIN_FACTOR = 10


class World:
    """A function of the scenario, so a resumed run builds it again instead of storing it."""

    def __init__(self, scenario: Scenario) -> None:
        check_magnitudes(scenario)
        self.scenario = scenario
        self.layout = make_layout(scenario)
        self.places, spans = self.layout.places, self.layout.spans
        roster = self.places.names if self.places else None
        #: Every graph. Those of one name come from a list of files.
        self.graphs = load_graphs(scenario)
        self.workload = Workload(scenario, self.graphs, roster, spans)
        #: The names of the classes, after "" for tasks that have none.
        self.class_names = tuple(task_class.name for task_class in self.workload.classes)
        self.hardware = draw_hardware(scenario, self.workload.cycles_per_bit)
        self.node_names = roster or self.workload.node_names or ()
        if self.places and scenario.duration is None:
            self.places.end_run_at(self.workload.duration)
        self.timing = channel_timing(scenario, self.places)
        self.duration = self.workload.duration
        #: The time at which what is left counts as unfinished.
        self.time_limit = self.duration + (scenario.drain_limit or _DRAIN_FACTOR * self.duration)
        #: Seconds for which the channel is known.
        self.channel_length = math.inf
        self.wires = lay_wires(scenario.wires, scenario.groups, scenario.network.nodes)
        self.harvest = make_harvest(scenario, self.duration, self.time_limit)
        check_warmup(scenario, self.duration)
        if self.workload.tasks:
            busy = float(np.sum(self.workload.node_work / self.hardware.cpu_rate))
            check_clock(self.workload.closes_at, busy / self.workload.tasks)
        if spans is not None:
            spans.warn_of_absentees(self.duration)
        if self.timing.fading == "replay":
            replay = self.channel.fading
            assert isinstance(replay, ReplayedFading)
            replay.require(self.duration)
            self.channel_length = replay.length

    def graphs_named(self, name: str) -> tuple[Graph, ...]:
        """The graphs of one table in `[graphs]`, which has several if it lists files."""
        return tuple(graph for graph in self.graphs if graph.name == name)

    @property
    def top_rates(self) -> Floats:
        """The bit/s that each node's cores reach together with a long queue."""
        hardware, control = self.hardware, self.scenario.control
        full = hardware.cpu_rate * hardware.cores
        may_set_speeds = control.policy not in (None, *BASELINES)
        if not hardware.governors or control.delay_price or may_set_speeds:
            return full
        return full * [governor.speed(0) for governor in hardware.governors]

    @property
    def loads(self) -> Floats:
        """Each node's own work as a share of what its cores can do."""
        return self.workload.node_work / (self.top_rates * self.duration)

    def network_load(self, work: Floats | None = None) -> float:
        """The configured work, or this `work` at each node, as a share of what all CPUs can do.

        What a node that is no helper can do beyond its own work does not count.
        """
        helper, capacity = self.hardware.helper, self.top_rates * self.duration
        work = self.workload.node_work if work is None else work
        if not helper.any():
            return float((work / capacity).max())
        return float(work.sum() / np.where(helper, capacity, np.minimum(capacity, work)).sum())

    @property
    def wired(self) -> NDArray[np.bool_]:
        """Whether each node has a wire."""
        ends = [end for wire in self.wires for end in (wire.a, wire.b)]
        return np.isin(np.arange(self.scenario.network.nodes), ends)

    @cached_property
    def squares(self) -> Squares | None:
        """Where the cells are, if there are any."""
        size = self.scenario.control.cell_size
        return Squares(self.places, size, self.duration) if size and self.places else None

    @cached_property
    def channel(self) -> Channel:
        """Built on first use: it is the one large part, and `local` never needs it."""
        if self.hardware.link_rate is not None:
            raise InputError("there is no channel: radio.link_rate replaces it")
        return Channel(self.scenario, self.places)
