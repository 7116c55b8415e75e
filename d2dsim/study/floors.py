"""Planning a study's floors: one for each replication, under each condition."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from d2dsim.errors import InputError
from d2dsim.scenario import Scenario
from d2dsim.scenario.classes import only_batches
from d2dsim.scenario.sections import NO_TABLES
from d2dsim.study.design import Role
from d2dsim.study.settings import Variant

__all__ = ["plan_floors"]

_MOST_NODES, _MOST_ANTENNAS = 40, 200


def plan_floors(
    all_local: Sequence[Variant], conditions: Sequence[str], floor: bool | None
) -> tuple[list[Variant], list[str]]:
    """The variants that find the floors, and the reasons why any are left out.

    `all_local` has a variant that offloads nothing for each value of the `conditions`. `floor` is
    as in `compare`, and InputError is raised if it is anything else.
    """
    if floor not in (None, True, False):
        raise InputError(f"floor must be True, False or None, not {floor!r}")
    variants, obstacles = [], []
    for local in all_local if floor is None or floor else ():
        if obstacle := _obstacle(local.scenario, insist=bool(floor)):
            obstacles.append(obstacle)
        else:
            variants.append(_floor_variant(local, conditions))
    return variants, list(dict.fromkeys(obstacles))


def _floor_variant(local: Variant, conditions: Sequence[str]) -> Variant:
    """The cheapest run that meets the same loads. On mains power it meets all of them."""
    on_mains = local.scenario.replace(NO_TABLES | _on_mains(local.scenario))
    return replace(local, scenario=on_mains).but(
        role=Role.FLOOR,
        label="the floor",
        values={key: local.setting.values[key] for key in conditions},
        fingerprint=f"floor-{local.setting.fingerprint}",
    )


def _on_mains(scenario: Scenario) -> dict[str, None]:
    """The changes that take every battery away, with all that charges them."""
    tables = ["network", *(f"groups.{name}" for name in scenario.groups)]
    names = ("battery", "battery_capacity", "harvest_power")
    return {f"{table}.{name}": None for table in tables for name in names}


def _obstacle(scenario: Scenario, insist: bool) -> str:
    """Why a comparison goes without floors, or "". Unless `insist`, their cost is a reason."""
    from d2dsim.control.floor import MOST_NODES

    nodes = scenario.network.nodes
    if only_batches(scenario):
        return "a batch has no long run"
    if nodes > MOST_NODES:
        return f"it takes at most {MOST_NODES} nodes"
    antennas = nodes * int(np.max(scenario.network.antennas))
    if not insist and (nodes > _MOST_NODES or antennas > _MOST_ANTENNAS):
        return (
            f"it is slow beyond {_MOST_NODES} nodes or {_MOST_ANTENNAS} antennas in all; "
            "ask for it with --floor"
        )
    return ""
