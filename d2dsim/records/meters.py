"""A node's meters as a value, which stays true until one of its powers changes.

The CPU counts its own joules, and a battery its gains.
"""

from typing import Any, NamedTuple

__all__ = ["MeterState", "Standing", "idling_from", "joules_at", "standing_at"]


class Standing(NamedTuple):
    """The meters that seldom change, with their joules up to `since` and their watts after it."""

    since: float = 0.0
    idle_j: float = 0.0
    listen_j: float = 0.0
    wire_j: float = 0.0
    idle_w: float = 0.0
    listen_w: float = 0.0
    wire_w: float = 0.0


#: A time, the joules up to it and the watts after it of radiating, the same for the circuits, the
#: joules of control, and the other meters. It is a plain tuple, since each transfer makes four.
MeterState = tuple[float, float, float, float, float, float, Standing]


def standing_at(standing: Standing, time: Any) -> tuple[Any, ...]:
    """The joules of idling, listening and wires by `time`."""
    since, idle_j, listen_j, wire_j, idle_w, listen_w, wire_w = standing
    seconds = time - since
    return idle_j + idle_w * seconds, listen_j + listen_w * seconds, wire_j + wire_w * seconds


def joules_at(meter: MeterState, time: Any) -> tuple[Any, ...]:
    """The fields of `Meters` from `transmit_j` to `wire_j`. Any number may be an array."""
    since, transmit_j, transmit_w, circuit_j, circuit_w, control_j, standing = meter
    seconds = time - since
    radio_j = transmit_j + transmit_w * seconds, circuit_j + circuit_w * seconds, control_j
    return radio_j + standing_at(standing, time)


def idling_from(meter: MeterState, time: float) -> MeterState:
    """The meter of a node that does nothing but idle from `time` on."""
    transmit_j, circuit_j, control_j, idle_j, listen_j, wire_j = joules_at(meter, time)
    standing = Standing(time, idle_j, listen_j, wire_j, meter[-1].idle_w)
    return time, transmit_j, 0.0, circuit_j, 0.0, control_j, standing
