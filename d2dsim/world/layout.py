"""Placing the nodes and setting them moving, as a scenario asks."""

import warnings
from typing import NamedTuple

import numpy as np

from d2dsim.errors import InputError, InputFileWarning
from d2dsim.scenario import Scenario
from d2dsim.scenario.distributions import for_node, mean_of
from d2dsim.scenario.groups import fixed_positions
from d2dsim.world.arrays import Complexes, Floats, Indices
from d2dsim.world.movement import Places, RandomWaypoint, Route, Track
from d2dsim.world.presence import TrackSpans
from d2dsim.world.streams import draw_for_nodes, network_seed, stream

__all__ = ["Layout", "make_layout", "make_places", "scatter"]

# Tracks that miss less of their file's time than this differ only as loggers do.
_NOTABLE_SHARE = 0.05


class Layout(NamedTuple):
    """The nodes' `places`, the `spans` outside which they are away, and rows `skipped`, by key."""

    places: Places | None
    spans: TrackSpans | None
    skipped: dict[str, int]


def make_places(scenario: Scenario) -> Places | None:
    """The nodes' positions over time, or None if there are none. Raises as `make_layout` does."""
    return make_layout(scenario).places


def make_layout(scenario: Scenario) -> Layout:
    """Where the nodes are, and when.

    Raises InputError if its file cannot be read or has too few nodes, or walkers have no room.
    """
    tracked = scenario.movement.model == "track"
    if not tracked and scenario.layout.placement == "none":
        return Layout(None, None, {})
    fixed = fixed_positions(scenario.groups)
    start = np.zeros(scenario.network.nodes, complex)
    start[list(fixed)] = [complex(*point) for point in fixed.values()]
    # The layout and the tracks are for the nodes whose group has no position.
    free = np.delete(np.arange(len(start)), list(fixed))
    if tracked:
        return _replay_tracks(scenario, start, free)
    start[free], names, skipped = _place(scenario, free)
    routes: dict[int, Route] = {}
    if scenario.movement.model == "waypoint":
        assert scenario.movement.speed is not None
        corners = _roaming_corners(scenario, start)
        for node in free.tolist():
            if mean_of(for_node(scenario.movement.speed, node)) > 0:
                routes[node] = RandomWaypoint(scenario, node, start[node], corners)
    places = Places(start, routes, _all_names(scenario, names))
    return Layout(places, None, {"layout.file": skipped})


def _all_names(scenario: Scenario, from_file: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """A file's names for the nodes that it places, and names such as "server-0" for the rest."""
    if from_file is None or not scenario.groups:
        return from_file
    unused = iter(from_file)
    return tuple(
        f"{name}-{index}" if "position" in group.given else next(unused)
        for name, group in scenario.groups.items()
        for index in range(len(group.nodes))
    )


def _place(scenario: Scenario, free: Indices) -> tuple[Complexes, tuple[str, ...] | None, int]:
    layout = scenario.layout
    names, skipped = None, 0
    if layout.placement == "file":
        from d2dsim.files import read_positions

        table = read_positions(layout.file, **layout.table_options)
        rows, names = _pick(scenario, "layout.file", len(free), len(table.xy), table.names)
        xy, skipped = table.xy[rows], table.skipped
    elif layout.placement == "listed":
        xy = np.array(layout.positions).reshape(-1, 2)
    elif layout.placement == "uniform":
        xy = scatter(scenario, np.array(layout.area))[free]
    else:
        area, rng = np.array(layout.area), stream(network_seed(scenario), "positions")
        centres = rng.uniform(0, area, (layout.clusters, 2))[np.arange(len(free)) % layout.clusters]
        offsets = draw_for_nodes(scenario, "offsets", lambda rng, n: rng.normal(size=(n, 2)))
        xy = centres + layout.cluster_radius * offsets[free]
        xy = area - np.abs(xy % (2 * area) - area)  # mirrored at the walls
    return xy[:, 0] + 1j * xy[:, 1], names, skipped


def scatter(scenario: Scenario, area: Floats) -> Floats:
    """A uniformly random (x, y) for each node, within the width and depth of `area`."""
    return draw_for_nodes(scenario, "positions", lambda rng, n: rng.uniform(0, area, (n, 2)))


def _roaming_corners(scenario: Scenario, start: Complexes) -> tuple[complex, complex]:
    if scenario.layout.area is not None:
        return 0j, complex(*scenario.layout.area)
    low = complex(start.real.min(), start.imag.min())
    high = complex(start.real.max(), start.imag.max())
    if low == high:
        raise InputError(
            "layout.area is missing: the nodes start at one point, with no room to roam"
        )
    return low, high


def _replay_tracks(scenario: Scenario, start: Complexes, free: Indices) -> Layout:
    from d2dsim.files import read_tracks

    movement = scenario.movement
    file = read_tracks(
        movement.file,
        format=movement.format,
        time_unit=movement.time_unit,
        time_origin=movement.time_origin,
        time_column=movement.time_column,
        **movement.table_options,
    )
    rows, names = _pick(scenario, "movement.file", len(free), len(file.waypoints), file.names)
    routes: dict[int, Route] = {}
    for node, row in zip(free.tolist(), rows, strict=True):
        time, x, y = np.ascontiguousarray(file.waypoints[row].T)
        routes[node] = Track.through(time, x + 1j * y)
    spans, duration = None, scenario.duration or np.inf
    away = movement.outside_track == "away" or (
        not movement.outside_track and file.format == "sumo"
    )
    if movement.time_origin is None and file.start >= duration / 2:
        if away and file.start >= duration:
            raise InputError(f"{file.late_start()}. As it is, no node would take part")
        if not file.starts_late:  # or else the reader has said so
            warnings.warn(file.late_start(), InputFileWarning, stacklevel=2)
    if away:
        times = np.tile([0.0, np.inf], (len(start), 1))
        times[free] = file.spans[rows]
        spans = TrackSpans(*times.T)
    elif not movement.outside_track and file.format == "table":
        _warn_of_partial_tracks(file.spans[rows], min(file.spans.max(), duration))
    places = Places(start, routes, _all_names(scenario, names))
    places.end_run_at(duration)
    return Layout(places, spans, {"movement.file": file.skipped})


def _warn_of_partial_tracks(spans: Floats, end: float) -> None:
    covered = np.diff(np.minimum(spans, end)).ravel()
    # A lone waypoint is how a table holds a node that stands still.
    partial = (covered < (1 - _NOTABLE_SHARE) * end) & (spans[:, 0] < spans[:, 1])
    if partial.any():
        warnings.warn(
            f"movement.file: the tracks of {partial.sum()} of {len(spans)} nodes begin late or end "
            "early, and outside them those nodes stand still, make tasks and help. Set "
            'movement.outside_track = "away" if they enter and leave, or "still" if this is meant',
            InputFileWarning,
            stacklevel=2,
        )


def _pick(
    scenario: Scenario, key: str, nodes: int, available: int, names: tuple[str, ...] | None
) -> tuple[Indices, tuple[str, ...] | None]:
    """Which `nodes` of those in a file take part, and their names."""
    pick, wanted = scenario.layout.pick, f"network.nodes is {nodes}"
    if scenario.groups:
        wanted = f"the groups without a position have {nodes}"
    if available < nodes:
        raise InputError(f"{key} has {available} nodes, but {wanted}")
    if available > nodes and pick is None:
        warnings.warn(
            f"{key} has {available} nodes and {wanted}, so the seed picks among "
            'them; set layout.pick to "random" or "first" to say that this is meant',
            InputFileWarning,
            stacklevel=2,
        )
    rows = np.arange(nodes)
    if pick != "first":
        rng = stream(network_seed(scenario), "pick")
        rows = np.sort(rng.choice(available, nodes, replace=False))
    return rows, None if names is None else tuple(names[row] for row in rows)
