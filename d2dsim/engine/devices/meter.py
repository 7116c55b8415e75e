"""A node's energy meter, which also keeps its battery told of the draw."""

from dataclasses import dataclass

from d2dsim.engine.clock import Clock
from d2dsim.engine.devices.battery import Battery

__all__ = ["Meter"]


@dataclass(eq=False, slots=True)
class Meter:
    """Integrates every power exactly, except that of the CPU, which counts its own joules."""

    clock: Clock
    #: What one end of a sending link draws for its circuits, and a radio for listening.
    end_power: float
    listen_power: float
    idle_w: float
    #: Its node's number, which it adds to `changed` whenever a power changes.
    node: int
    changed: set[int]
    battery: Battery | None = None
    #: The transfers that it is sending and receiving, and whether it listens for another.
    _sending: int = 0
    _receiving: int = 0
    _listening: bool = False
    _wires: int = 0
    _cpu_w: float = 0.0
    _transmit_w: float = 0.0
    _circuit_w: float = 0.0
    _listen_w: float = 0.0
    _wire_w: float = 0.0
    #: The joules up to `_since`.
    _since: float = 0.0
    _transmit_j: float = 0.0
    _circuit_j: float = 0.0
    _control_j: float = 0.0
    _idle_j: float = 0.0
    _listen_j: float = 0.0
    _wire_j: float = 0.0
    #: The last reading, for as long as nothing is drawn.
    _at_rest: tuple[float, ...] | None = None

    def read(self) -> tuple[float, ...]:
        """Its joules so far: the fields of `Meters` that follow `compute_j`."""
        if self._at_rest is not None:
            return self._at_rest
        seconds = self.clock.now - self._since
        reading = (
            self._transmit_j + self._transmit_w * seconds,
            self._circuit_j + self._circuit_w * seconds,
            self._control_j,
            self._idle_j + self.idle_w * seconds,
            self._listen_j + self._listen_w * seconds,
            self._wire_j + self._wire_w * seconds,
            *((0.0, 0.0) if self.battery is None else self.battery.gains()),
        )
        radio_on = self._sending or self._receiving or self._listening
        if not (radio_on or self._wires or self.idle_w or self.battery):
            self._at_rest = reading
        return reading

    def report(self) -> tuple[float, float, float]:
        """A time, all its joules up to then, and its watts since."""
        joules = self._transmit_j + self._circuit_j + self._control_j + self._idle_j
        watts = self._transmit_w + self._circuit_w + self._listen_w + self._wire_w + self.idle_w
        return self._since, joules + self._listen_j + self._wire_j, watts

    def set_cpu(self, watts: float) -> None:
        """The CPU's power from now on. Only a battery needs to know."""
        self._cpu_w = watts
        self._update()

    def set_idle(self, watts: float) -> None:
        """The power for being switched on, from now on."""
        self._settle()
        self.idle_w = watts
        self._update()

    def send(self, change: int, watts: float = 0.0) -> None:
        """Its radio begins to send at `watts` (a `change` of 1), or stops (-1)."""
        self._settle()
        self._sending, self._transmit_w = self._sending + change, watts
        self._update()

    def receive(self, change: int) -> None:
        """Its radio receives one transfer more (a `change` of 1), or one fewer (-1)."""
        self._settle()
        self._receiving += change
        self._update()

    def listen(self, listening: bool) -> None:
        """Its radio begins or stops listening."""
        self._settle()
        self._listening = listening
        self._update()

    def feed_wire(self, change: int, watts: float) -> None:
        """It begins to send into a wire that costs `watts` (a `change` of 1), or stops (-1)."""
        self._settle()
        self._wires += change
        self._wire_w = self._wire_w + change * watts if self._wires else 0.0
        self._update()

    def pay(self, joules: float) -> float:
        """Spend control energy, and return how much of it the battery could cover."""
        paid = joules if self.battery is None else self.battery.take(joules)
        self._control_j += paid
        self.changed.add(self.node)
        self._at_rest = None
        return paid

    def _settle(self) -> None:
        self._at_rest = None
        if seconds := self.clock.now - self._since:
            self._since = self.clock.now
            self._transmit_j += self._transmit_w * seconds
            self._circuit_j += self._circuit_w * seconds
            self._idle_j += self.idle_w * seconds
            self._listen_j += self._listen_w * seconds
            self._wire_j += self._wire_w * seconds

    def _update(self) -> None:
        self.changed.add(self.node)
        self._circuit_w = self.end_power * (self._sending + self._receiving)
        self._listen_w = self.listen_power if self._listening else 0.0
        if self.battery is not None:
            radio_w = self._transmit_w + self._circuit_w + self._listen_w
            self.battery.draw(self.idle_w + self._cpu_w + radio_w + self._wire_w)
