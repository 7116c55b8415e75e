"""A node's energy meter, which also keeps its battery told of the draw."""

from d2dsim.engine.clock import Clock
from d2dsim.engine.devices.battery import Battery
from d2dsim.engine.devices.board import Board
from d2dsim.records.meters import Standing, joules_at, standing_at
from d2dsim.scenario.surroundings import RadioKeys

__all__ = ["Meter"]


class Meter:
    """Integrates every power exactly, except that of the CPU, which counts its own joules.

    Its state is a value on the `board`, which it replaces at each change.
    """

    def __init__(
        self, clock: Clock, radio: RadioKeys, idle_w: float, node: int, board: Board
    ) -> None:
        self._clock, self._node = clock, node
        self._states, self._unsampled = board.meters, board.unsampled
        self._states.append((0.0, 0.0, 0.0, 0.0, 0.0, 0.0, Standing(idle_w=idle_w)))
        self._end_power, self._listen_power = radio.circuit_power / 2, radio.listen_power
        self.battery: Battery | None = None
        self.idle_w = idle_w
        #: How many transfers its radio is an end of, and how many wires it is feeding.
        self._ends = self._wires = 0
        self._cpu_w = self._listen_w = self._wire_w = 0.0

    def read(self) -> tuple[float, ...]:
        """Its joules so far: the fields of `Meters` that follow `compute_j`."""
        gains = (0.0, 0.0) if self.battery is None else self.battery.gains()
        return joules_at(self._states[self._node], self._clock.now) + gains

    def set_cpu(self, watts: float) -> None:
        """The CPU's power from now on. Only a battery needs to know."""
        self._cpu_w = watts
        self._tell_battery()

    def set_idle(self, watts: float) -> None:
        """The power for being switched on, from now on."""
        self.idle_w = watts
        self._settle()

    def switch(self, change: int, radiated_w: float = 0.0) -> None:
        """Its radio becomes an end of one more transfer (a `change` of 1), or one fewer (-1).

        The power that it radiates changes by `radiated_w`, which is 0 at a receiver.
        """
        node, now, ends = self._node, self._clock.now, self._ends + change
        since, transmit_j, transmit_w, circuit_j, circuit_w, paid_j, standing = self._states[node]
        seconds, self._ends = now - since, ends
        self._states[node] = (
            now,
            transmit_j + transmit_w * seconds,
            transmit_w + radiated_w,
            circuit_j + circuit_w * seconds,
            self._end_power * ends,
            paid_j,
            standing,
        )
        self._unsampled.add(node)
        if self.battery is not None:
            self._tell_battery()

    def listen(self, listening: bool) -> None:
        """Its radio begins or stops listening."""
        self._listen_w = self._listen_power if listening else 0.0
        self._settle()

    def feed_wire(self, change: int, watts: float) -> None:
        """It begins to send into a wire that costs `watts` (a `change` of 1), or stops (-1)."""
        self._wires += change
        self._wire_w = self._wire_w + change * watts if self._wires else 0.0
        self._settle()

    def pay(self, joules: float) -> float:
        """Spend control energy, and return how much of it the battery could cover."""
        paid = joules if self.battery is None else self.battery.take(joules)
        state = self._states[self._node]
        self._states[self._node] = (*state[:5], state[5] + paid, state[6])
        self._unsampled.add(self._node)
        return paid

    def listened_j(self) -> float:
        """What it has spent on listening so far."""
        return float(standing_at(self._states[self._node][6], self._clock.now)[1])

    def _settle(self) -> None:
        now, state = self._clock.now, self._states[self._node]
        idle_j, listen_j, wire_j = standing_at(state[6], now)
        watts = self.idle_w, self._listen_w, self._wire_w
        self._states[self._node] = (*state[:6], Standing(now, idle_j, listen_j, wire_j, *watts))
        self._unsampled.add(self._node)
        self._tell_battery()

    def _tell_battery(self) -> None:
        if self.battery is not None:
            _, _, transmit_w, _, circuit_w, _, _ = self._states[self._node]
            radio_w = transmit_w + circuit_w + self._listen_w
            self.battery.draw(self.idle_w + self._cpu_w + radio_w + self._wire_w)
