"""What a run will need, worked out from counts of what happens in it."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from d2dsim.control.kind import Kind
from d2dsim.engine.sampler import default_spacing
from d2dsim.scenario import Scenario
from d2dsim.scenario.distributions import for_node, mean_of, values_in
from d2dsim.world import interference_range
from d2dsim.world.arrivals import peak_factor
from d2dsim.world.nodes import node_values
from d2dsim.world.world import World

__all__ = ["BASE_BYTES", "Counts", "Need", "Needs", "network_demands"]

# The three prices of time, on one core of a 2025 server: an event in Python, a round of calls to
# the channel's arrays, and one number in a compiled loop. They are right within a factor of a few.
_EVENT_S, _ROUND_S, _NUMBER_S = 4e-6, 2e-4, 1e-8
#: The memory of the interpreter and its libraries.
BASE_BYTES = 250e6
_NODE_BYTES, _WIRE_BYTES, _TASK_BYTES, _LEG_BYTES, _HELD_ROW_BYTES = 40e3, 3e3, 250, 3, 128
# What one node holds of one class's arrivals. `_NODE_BYTES` has room for the first.
_SOURCE_BYTES = 30e3
_MOST_CACHED_BYTES = 1.2 * 2**30
_FEWER_TASKS = "shorten duration, or lower the workload's rate"


class Need(NamedTuple):
    """What one cause takes, and the `fix` that makes it less. Memory and disk are in bytes."""

    fix: str
    events: float = 0.0
    rounds: float = 0.0
    numbers: float = 0.0
    memory: float = 0.0
    disk: float = 0.0

    @property
    def seconds(self) -> float:
        """Its run time."""
        return self.events * _EVENT_S + self.rounds * _ROUND_S + self.numbers * _NUMBER_S


@dataclass(frozen=True)
class Needs:
    """A run's `demands`, and their totals. `epochs` include those that are held in draining."""

    tasks: float
    epochs: float
    demands: tuple[Need, ...]

    @property
    def seconds(self) -> float:
        """Run time."""
        return sum(demand.seconds for demand in self.demands)

    @property
    def memory_bytes(self) -> float:
        """Peak memory."""
        return sum(demand.memory for demand in self.demands)

    @property
    def disk_bytes(self) -> float:
        """The tables' size on disk."""
        return sum(demand.disk for demand in self.demands)


def network_demands(scenario: Scenario, fullest_cell: float = 1.0) -> list[Need]:
    """The memory of the nodes and their channel, which is known before a world is built."""
    nodes, channel = float(scenario.network.nodes), scenario.channel
    layers = scenario.distinct_channels
    entry_bytes = 100 * layers
    if scenario.movement.model != "none" and (
        channel.fading in (None, "jakes") or channel.fades_over_scene
    ):
        entry_bytes += 950 + 150 * layers
    elif channel.fading == "jakes" or (channel.fades_over_scene and channel.doppler):
        entry_bytes += 250 + 250 * layers
    padded_bytes = 48 * layers * float(scenario.network.most_antennas) ** 2
    pair_bytes = 500 + max(entry_bytes * _entries_a_pair(scenario), padded_bytes)
    pair_bytes *= _may_send(scenario) and scenario.radio.link_rate is None
    own, all_pairs = BASE_BYTES + nodes * _NODE_BYTES, nodes * nodes * pair_bytes
    if scenario.control.cell_size is None:
        fix = "lower network.nodes or network.antennas, or set control.cell_size"
        return [Need(fix, memory=own + all_pairs)]
    # Pairs between cells come and go, in a cache of limited size.
    fix = f"lower control.cell_size, since one cell has {fullest_cell:,.0f} nodes"
    return [
        Need("lower network.nodes", memory=own + min(all_pairs, _MOST_CACHED_BYTES)),
        Need(fix, memory=fullest_cell**2 * pair_bytes),
    ]


class Counts:
    """How often each thing happens in a run of `world` under this `kind` of control.

    `policy_spacing` is the mean time between the epochs that a policy asks for itself.
    """

    def __init__(self, world: World, kind: Kind, policy_spacing: float = math.inf) -> None:
        plans = kind.plans
        self._world, self._scenario, self._plans = world, world.scenario, plans
        control = world.scenario.control
        self._tasks, self._returns = world.workload.tasks, bool(world.workload.result_ratio.any())
        loads = world.workload.loads
        #: The stages of all tasks, of which a task that is no graph has one.
        self._stages = sum(
            x.tasks * x.task_class.graph_mean(lambda g: len(g.stages), 1) for x in loads
        )
        #: The inputs, edges and results of all graphs.
        self._edges = sum(
            x.tasks * x.task_class.graph_mean(lambda g: g.most_transfers, 0) for x in loads
        )
        self._sends = _may_send(world.scenario)
        self._transmits = self._sends and world.scenario.radio.link_rate is None
        #: The simulated seconds, with those of draining.
        self._length = self._drained_at()
        spacings = {
            "control.interval": control.interval,
            f"the policy's next_epoch, which has averaged {policy_spacing:.3g} s": policy_spacing,
            "control.refresh_interval": control.refresh_interval,
        }
        if control.rate_trigger is not None or control.backlog_trigger is not None:
            spacings["control.min_interval"] = control.min_interval or math.inf
        if control.backlog_trigger is not None and control.rate_trigger is None:
            # A backlog calls for an epoch only as a task arrives, or is given back by its link.
            between_tasks = self._length / max(self._tasks, 1)
            spacings["control.min_interval"] = max(spacings["control.min_interval"], between_tasks)
        key = min(spacings, key=spacings.__getitem__)
        self._fewer_epochs = f"raise {key}, or shorten duration"
        self._epochs_a_cell = kind.holds_epochs * max(self._length / spacings[key], 1.0)
        # Results, and the parts that a policy places, each have a direct link. Half are sent.
        self._direct_links = self._transmits * (self._returns + (not plans)) * self._tasks / 2
        self._direct_links += self._transmits * (not plans) * self._edges / 2
        #: It is known before `needs`, which follows the walkers to count the nodes in each cell.
        self.walking = self._walking()

    def needs(self, *, on_disk: bool) -> Needs:
        """All that the run takes, with its tables on disk or in memory."""
        cells = [self._scenario.network.nodes]
        if self._world.squares is not None:
            cells = max(self._world.squares.occupancy(), key=np.max).tolist()
        epochs = self._epochs_a_cell * len(cells)
        demands = (
            *network_demands(self._scenario, max(cells)),
            *self._of_tasks(cells),
            self._of_epochs(cells),
            *(self._of_links(cells) if self._transmits else ()),
            *self._of_devices(),
            *self._of_tables(epochs, on_disk),
            self.walking,
        )
        return Needs(self._tasks, epochs, demands)

    def _of_tasks(self, cells: list[int]) -> Iterator[Need]:
        # A stage or an edge costs about as much as a task that is no graph.
        world, tasks, wires = self._world, self._stages + self._edges / 2, len(self._world.wires)
        # A policy that routes looks at every helper for each task.
        looks = tasks * (self._sends and not self._plans) * world.hardware.helper.sum() / len(cells)
        yield Need(
            _FEWER_TASKS,
            events=float(tasks * (15 if self._sends else 1) + looks),
            rounds=float(6 * self._direct_links + self._transmits * looks / 4),
        )
        # The search for a task's path tries every wire. From a wired origin, it also tries a
        # wireless hop from each wired radio to each other radio.
        work, wired, radios = world.workload.node_work, world.wired, world.hardware.antennas > 0
        from_wired = float(work[wired].sum() / (work.sum() or 1))
        hops = 2 * wires + from_wired * float((wired & radios).sum() * radios.sum()) / 4
        yield Need(
            f"use fewer [[wires]] than these {wires:,}, over which each task's path is sought",
            events=self._sends * tasks * hops,
            memory=wires * _WIRE_BYTES,
        )
        for part in world.workload.generated:
            table, keys = part.task_class.table, part.task_class.keys
            yield Need(
                f"lower {table}.burst_factor, or flatten {table}.daily_profile",
                numbers=10 * part.load.tasks * peak_factor(keys),
            )
        sources = sum(np.count_nonzero(part.rates) for part in world.workload.generated)
        yield Need(
            "use fewer [classes], or give them fewer nodes with `at`",
            memory=max(sources - len(work), 0) * _SOURCE_BYTES,
        )
        excess = float(np.maximum(work - world.top_rates * world.duration, 0).sum())
        share = excess / float(work.sum() or 1) * min(self._longest_stay() / world.duration, 1.0)
        yield Need(f"queues grow without end: {_FEWER_TASKS}", memory=tasks * share * _TASK_BYTES)

    def _of_epochs(self, cells: list[int]) -> Need:
        scenario, control = self._scenario, self._scenario.control
        passes = sum(
            count * nodes**2 * (1 + control.entry.effort(nodes, control.restarts)) * self._plans
            for nodes, count in Counter(cells).items()
        )
        entries = passes * _entries_a_pair(scenario) * scenario.distinct_channels
        size = "network.nodes" if control.cell_size is None else "control.cell_size"
        return Need(
            f"{self._fewer_epochs} (or lower {size})",
            # A cell also looks for the senders of other cells, whenever one of its links starts.
            rounds=self._epochs_a_cell * (5 * len(cells) if len(cells) > 1 else 1),
            numbers=self._epochs_a_cell * 2 * entries,
        )

    def _of_links(self, cells: list[int]) -> Iterator[Need]:
        """It supposes that at most one node in five is sending, at 1 bit/s/Hz."""
        scenario, timing, length = self._scenario, self._world.timing, self._length
        links = heard = max(scenario.network.nodes / 5, 1)
        if len(cells) > 1:
            reach = interference_range(scenario) / (scenario.control.cell_size or 1)
            heard *= min((1 + math.pi * reach**2) / len(cells), 1)
            if step := scenario.channel.interference_step:
                yield Need("raise channel.interference_step", rounds=len(cells) * length / step / 4)
        bits = (self._world.workload.node_bits * (1 + self._world.workload.result_ratio)).sum()
        if not self._edges:
            links = min(links, float(bits) / scenario.radio.bandwidth / length)
        entries = links * max(heard / scenario.radio.subchannels, 1) * _entries_a_pair(scenario)
        yield Need(
            "raise channel.step, or slow the channel (channel.doppler, channel.coherence, "
            "movement.speed)",
            numbers=length / timing.step * entries * (5 if timing.moving else 0.5),
        )
        if scenario.radio.rate == "coded":
            yield Need("raise radio.slot", numbers=4 * links * length / scenario.radio.slot)

    def _of_devices(self) -> Iterator[Need]:
        """Nodes that come and go, harvest, or die and restart."""
        scenario, world, length = self._scenario, self._world, self._length
        if scenario.network.mean_uptime is not None:
            cycle = sum(node_values(scenario, f"network.mean_{s}time") for s in ("up", "down"))
            changes = float(np.sum(2 * length / cycle))
            yield Need("raise network.mean_uptime and network.mean_downtime", events=changes)
        if (harvest := world.harvest) is None:
            return
        nodes, hardware, period = harvest.nodes, world.hardware, scenario.harvest.period
        steps = harvest.changes * (length / world.time_limit if period else 1)
        fix = "raise harvest.period" if period else "thin harvest.file"
        yield Need(fix, events=steps * len(nodes))
        sampled = np.unique(np.linspace(0, np.clip(steps - 1, 0, 1e9), 32).astype(int))
        gain = np.array([harvest.step(index)[0][nodes] for index in sampled.tolist()])
        # Work ends with each death, but idling and listening can empty a battery without limit.
        draw = (hardware.idle_power + scenario.radio.listen_power * hardware.helper)[nodes]
        cycling_w = (gain * (1 - np.minimum(gain / np.maximum(draw, 1e-100), 1))).mean(axis=0)
        restart_j = scenario.network.restart_at * hardware.battery_capacity[nodes]
        yield Need(
            "raise network.restart_at or network.battery_capacity, since nodes die and restart "
            "again and again",
            events=5 * length * float(np.sum(cycling_w / restart_j)),
        )

    def _of_tables(self, epochs: float, on_disk: bool) -> Iterator[Need]:
        log, network, duration = self._scenario.log, self._scenario.network, self._world.duration
        periods = min(self._length, 20 * duration) / default_spacing(duration)
        samples = (
            log.energy * network.nodes * (self._length / log.sample if log.sample else periods)
        )
        yield Need("raise log.sample", events=samples)
        tasks = self._tasks / log.task_every
        hops = (self._tasks * (1 + self._returns) + self._edges) * (1.5 if self._world.wires else 1)
        steps = (self._stages + self._sends * hops) / log.task_every
        links = self._epochs_a_cell * network.nodes / (2 if network.streams == 1 else 1)
        links /= log.epoch_every
        direct = self._direct_links * (log.epoch_every == 1)
        transfers = (self._plans * self._tasks / log.epoch_every + links) / 2 + direct
        # Each table's rows, the bytes of one on disk, and how to have fewer.
        tables = {
            "tasks": (tasks, 80, "raise log.task_every"),
            "steps": (steps, 45, "set log.steps = false"),
            "energy": (samples, 8, "raise log.sample"),
            "epochs": (epochs / log.epoch_every, 40, f"{self._fewer_epochs} (epochs table)"),
            "links": (links + direct, 50, "raise log.epoch_every"),
            "transfers": (transfers, 50, "set log.transfers = false"),
            "beams": (links * network.most_antennas, 35, "set log.beams = false"),
        }
        kept = [table for name, table in tables.items() if log.keeps(name)]
        yield from (Need(fix, disk=rows * row_bytes) for rows, row_bytes, fix in kept)
        if not on_disk:
            held = sum(rows for rows, _, _ in kept) * _HELD_ROW_BYTES
            yield Need("give `out`, so that the tables go to disk", memory=held)

    def _walking(self) -> Need:
        scenario, places = self._scenario, self._world.places
        fix = "lower movement.speed, or widen layout.area"
        if scenario.movement.model != "waypoint" or places is None or not places.top_speed:
            return Need(fix)
        if scenario.layout.area:
            span = max(scenario.layout.area)
        else:
            start = places.at(0.0)
            span = float(max(np.ptp(start.real), np.ptp(start.imag)))
            fix = f"set layout.area, since walkers roam only the {span:.3g} m between their starts"
        walkers = np.flatnonzero(places.movers).tolist()
        pauses = np.array([mean_of(for_node(scenario.movement.pause, node)) for node in walkers])
        legs = float(np.sum(self._length / (span / 2 / places.top_speed + pauses)))
        return Need(fix, events=legs, memory=legs * _LEG_BYTES)

    def _drained_at(self) -> float:
        world = self._world
        work, rates = world.workload.node_work, world.top_rates
        alone = max(world.duration, float(np.max(work / rates)))
        alone = min(alone, world.duration + self._longest_stay())
        if alone == world.duration or not self._sends:
            return min(alone, world.time_limit)
        # Helpers take some of the busiest node's work, but never spread it evenly.
        pooled = min(max(world.duration, float(work.sum() / rates.sum())), alone)
        return min(math.sqrt(alone) * math.sqrt(pooled), world.time_limit)

    def _longest_stay(self) -> float:
        """About how long a task can be in the network before it is dropped."""
        deadlines = [load.task_class.keys.deadline for load in self._world.workload.loads]
        if self._scenario.workload.late != "drop":
            return math.inf
        means = [mean_of(each) for spread in deadlines for each in values_in(spread or math.nan)]
        return math.inf if any(map(math.isnan, means)) else max(means)


def _may_send(scenario: Scenario) -> bool:
    return scenario.control.entry.offloads and scenario.control.policy != "local"


def _entries_a_pair(scenario: Scenario) -> float:
    antennas = scenario.network.antennas
    return (fmean(antennas) if isinstance(antennas, tuple) else float(antennas)) ** 2
