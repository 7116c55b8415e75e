"""Refusing a run that would need too much, before anything large is allocated."""

import gc
import math
import shutil
from collections.abc import Sequence
from operator import attrgetter
from pathlib import Path

from d2dsim.common.memory import usable_memory
from d2dsim.common.units import format_quantity
from d2dsim.control import Policy
from d2dsim.control.kind import Kind
from d2dsim.engine.stages import check_graphs
from d2dsim.errors import InputError
from d2dsim.records.store import run_files
from d2dsim.running.needs import BASE_BYTES, Counts, Need, Needs, network_demands
from d2dsim.running.user_code import kind_of_control
from d2dsim.scenario import Scenario
from d2dsim.world.world import World

__all__ = ["affordable_world", "enforce_limits", "refuse_spacing", "size_up"]


def enforce_limits(scenario: Scenario, out: Path | None = None) -> Needs:
    """The needs of a run that writes to disk. Raises InputError if it is over a limit."""
    return size_up(scenario, out or Path.cwd())[1]


def affordable_world(scenario: Scenario, out: Path | None = None) -> World:
    """The world of `size_up`."""
    world, needs = size_up(scenario, out)
    if needs.memory_bytes > 2 * BASE_BYTES:
        gc.collect()  # an earlier run's parts refer to each other, and may still hold its channel
    return world


def size_up(
    scenario: Scenario, out: Path | None = None, policy: Policy | None = None
) -> tuple[World, Needs]:
    """The world of a run, and its needs. Without `out`, its tables stay in memory.

    The scenario's `policy`, if it has been made, shows whether the run holds epochs.
    Raises InputError, naming the key to change, if the run cannot fit or finish.
    """
    # Building a world and counting its cells take time and memory too, so each is checked first.
    _refuse_excess(network_demands(scenario), scenario)
    world = World(scenario)
    kind = kind_of_control(scenario, policy)
    check_graphs(world, kind)
    counts = Counts(world, kind)
    _refuse_excess([counts.walking], scenario)
    needs = counts.needs(on_disk=out is not None)
    _refuse_excess(needs.demands, scenario, out)
    return world, needs


def refuse_spacing(world: World, seconds: float, *, on_disk: bool) -> None:
    """Raise InputError if a policy's epochs, so many `seconds` apart, would pass the limits."""
    needs = Counts(world, Kind(True, True, True), policy_spacing=seconds).needs(on_disk=on_disk)
    _refuse_excess(needs.demands, world.scenario)


def _refuse_excess(demands: Sequence[Need], scenario: Scenario, out: Path | None = None) -> None:
    """Raise InputError, with the fix of the largest demand, if together they pass a limit."""
    limits = scenario.limits
    memory = limits.memory / 8 if limits.memory else usable_memory()
    disk = math.inf if out is None else (limits.disk or 0) / 8 or _free_disk(out)
    for key, amount, kind, limit in (
        ("run_time", attrgetter("seconds"), "time", limits.run_time),
        ("memory", attrgetter("memory"), "bytes", memory),
        ("disk", attrgetter("disk"), "bytes", disk),
    ):
        if not (total := sum(map(amount, demands))) <= limit:
            raise InputError(
                f"this scenario needs an estimated {format_quantity(total, kind)} of "
                f"{key.replace('_', ' ')}, and the limit is {format_quantity(limit, kind)}; "
                f"{max(demands, key=amount).fix}. To run it anyway, raise limits.{key} in the "
                "scenario or with --set"
            )


def _free_disk(out: Path) -> float:
    """Counts the files that a run in `out` has written, since resuming needs them only once."""
    out = out.absolute()
    written = sum(path.stat().st_size for path in run_files(out))
    existing = next(path for path in (out, *out.parents) if path.exists())
    return shutil.disk_usage(existing).free + written
