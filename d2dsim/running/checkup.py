"""`Checkup`: what `check` found, and how it is printed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from d2dsim.common.graphs import Graph
from d2dsim.common.units import format_quantity
from d2dsim.control.floor import MOST_NODES
from d2dsim.running.needs import Needs
from d2dsim.scenario import Scenario

__all__ = ["Checkup", "ClassLoad", "most_nodes_for_headroom"]

_MOST_NODES_SHOWN, _MOST_GRAPHS_SHOWN = 30, 12
# On a channel, beyond this the headroom takes too long for a quick look.
_MOST_NODES_FOR_HEADROOM = 40


class ClassLoad(NamedTuple):
    """The tasks that a class is expected to bring."""

    name: str
    tasks: float
    #: Its share of all the work that arrives.
    work_share: float
    #: Its work as a share of what a node's cores can do, at the node where that is highest.
    most_load: float


@dataclass(frozen=True, repr=False)
class Checkup:
    """What `check` found. Times are in seconds; print it for a report."""

    scenario: Scenario
    duration: float
    coherence_time: float
    #: For a mean task over the median pair, alone on its best subchannel, on fresh beams, at an
    #: even share of the power.
    transfer_time: float | None
    #: The bit/s/Hz that a plan would give that link.
    efficiency: float | None
    cpu_rates: tuple[float, ...]
    #: Each node's own arriving work as a share of what its cores can do.
    loads: tuple[float, ...]
    estimate: Needs
    warnings: tuple[str, ...] = ()
    #: The largest factor on the run's mean loads that some controller could serve. None for a
    #: batch, no load, or more than 40 nodes (300 on fixed-rate links).
    headroom: float | None = None
    #: The same for the loads at the peak of `workload.daily_profile`, if there is one.
    peak_headroom: float | None = None
    #: Whether only the number of nodes kept the headroom from being worked out.
    headroom_skipped: bool = False
    #: The nodes in each cell at time 0, and the metres within which a sender is heard.
    cell_sizes: tuple[int, ...] = ()
    range: float = math.inf
    #: Each node's cores, which each have its rate in `cpu_rates`, and the name of its group.
    cores: tuple[float, ...] = ()
    groups: tuple[str, ...] = ()
    classes: tuple[ClassLoad, ...] = ()
    graphs: tuple[Graph, ...] = ()

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _lines(self) -> Iterator[str]:
        needs, interval = self.estimate, self.scenario.control.interval
        static = self.coherence_time == math.inf
        yield f"{self.scenario.name} is valid.\n"
        yield _line("duration", format_quantity(self.duration, "time"))
        coherence = format_quantity(self.coherence_time, "time")
        if self.scenario.radio.link_rate is None:
            yield _line("coherence time", "endless (static channel)" if static else coherence)
        times = {"interval": interval if needs.epochs else None}
        for label, seconds in (times | {"transfer time": self.transfer_time}).items():
            if seconds is not None:
                ratio = f"  ({seconds / self.coherence_time:.3g} coherence times)"
                shown = format_quantity(seconds, "time")
                yield _line(label, shown + ("" if static or seconds == math.inf else ratio))
        if self.headroom is not None:
            peak = self.peak_headroom
            at_peak = "" if peak is None else f", and {peak:.3g} at the daily peak"
            yield _line("headroom", f"at most {self.headroom:.3g} times the load{at_peak}")
        elif self.headroom_skipped:
            most = most_nodes_for_headroom(self.scenario)
            yield _line("headroom", f"skipped above {most} nodes; d2dsim.long_run_bound gives it")
        if sizes := self.cell_sizes:
            spread = f"of {min(sizes)} to {max(sizes)} nodes (median {np.median(sizes):g})"
            yield _line("cells", f"{len(sizes):,}, {spread}")
        if self.range < math.inf:
            yield _line("range", f"{self.range:,.0f} m")
        yield _line("tasks", f"about {needs.tasks:,.0f}")
        epochs = f"up to about {needs.epochs:,.0f}, and more while work drains"
        yield _line("epochs", epochs if needs.epochs else "none")
        yield _line("run time", f"about {format_quantity(needs.seconds, 'time', 2)}")
        yield _line("memory", f"about {format_quantity(needs.memory_bytes, 'bytes', 2)}")
        yield _line("disk use", f"about {format_quantity(needs.disk_bytes, 'bytes', 2)}")
        yield from self._group_lines() if any(self.groups) else self._node_lines()
        yield from self._class_lines() if self.classes else ()
        yield from self._graph_lines() if self.graphs else ()
        for index, warning in enumerate(self.warnings):
            yield ("" if index else "\n") + f"warning: {warning}"

    def _node_lines(self) -> Iterator[str]:
        yield f"\n{'node':>4}  {'CPU':>14}  {'load':>6}"
        busiest = np.argsort(self.loads)[::-1][:_MOST_NODES_SHOWN]
        for node in sorted(busiest):
            yield f"{node:>4}  {self._cpu([node]):>14}  {self.loads[node]:>6.3g}"
        if len(self.loads) > len(busiest):
            yield f"and {len(self.loads) - len(busiest)} nodes with less load"

    def _group_lines(self) -> Iterator[str]:
        groups = {name: group.nodes for name, group in self.scenario.groups.items() if group.nodes}
        width = max(map(len, ["group", *groups]))
        yield f"\n{'group':<{width}}  {'nodes':>6}  {'mean CPU':>24}  mean load  most load"
        for name, nodes in groups.items():
            loads = self.loads[nodes.start : nodes.stop]
            row = f"{name:<{width}}  {len(nodes):>6}  {self._cpu(list(nodes)):>24}"
            yield f"{row}  {np.mean(loads):>9.3g}  {max(loads):>9.3g}"

    def _class_lines(self) -> Iterator[str]:
        names = [each.name or "(none)" for each in self.classes]
        width = max(map(len, ["class", *names]))
        yield f"\n{'class':<{width}}  {'tasks':>11}  share of work  most load"
        for name, (_, tasks, share, load) in zip(names, self.classes, strict=True):
            yield f"{name:<{width}}  {tasks:>11,.0f}  {share:>13.1%}  {load:>9.3g}"

    def _graph_lines(self) -> Iterator[str]:
        shown = self.graphs[:_MOST_GRAPHS_SHOWN]
        width = max(map(len, ["graph", *(graph.label for graph in shown)]))
        yield f"\n{'graph':<{width}}  stages   edges     cycles  on the critical path"
        for graph in shown:
            row = f"{graph.label:<{width}}  {len(graph.stages):>6,}  {len(graph.edges):>6,}"
            yield f"{row}  {graph.cycles:>9.3g}  {graph.critical_cycles:>20.3g}"
        if len(self.graphs) > len(shown):
            yield f"and {len(self.graphs) - len(shown):,} more graphs"

    def _cpu(self, nodes: list[int]) -> str:
        rate = format_quantity(float(np.take(self.cpu_rates, nodes).mean()), "bit rate")
        cores = np.take(self.cores, nodes).mean() if self.cores else 1
        count = "unlimited" if cores == math.inf else f"{cores:.3g}"
        return rate if cores == 1 else f"{count} × {rate}"


def most_nodes_for_headroom(scenario: Scenario) -> int:
    """The largest network whose headroom `check` works out."""
    return _MOST_NODES_FOR_HEADROOM if scenario.radio.link_rate is None else MOST_NODES


def _line(label: str, value: str) -> str:
    return f"{label:<16}{value}"
