"""When radios are awake: they listen for a while after each transfer that they receive."""

from functools import partial

from d2dsim.engine.clock import Clock, Phase, Timer
from d2dsim.engine.devices.node import Node
from d2dsim.scenario.surroundings import RadioKeys

__all__ = ["Listening"]


class Listening:
    """The inactivity timers of all radios. Waking one that sleeps takes `radio.setup_time`."""

    def __init__(self, keys: RadioKeys, clock: Clock) -> None:
        self._clock, self._setup_time = clock, keys.setup_time
        self._listen_time = keys.listen_time if keys.setup_time or keys.listen_power else 0.0
        #: When each radio that is listening will fall asleep.
        self.until: dict[int, float] = {}
        self._awake_from: dict[int, float] = {}
        self._timers: dict[int, Timer] = {}

    def wake(self, receiver: Node) -> float:
        """A transfer to `receiver` is about to begin. Returns when its first bit can be sent."""
        now, number = self._clock.now, receiver.index
        if not (receiver.receiving or self.until.get(number, now) > now):
            self._awake_from[number] = now + self._setup_time
        return max(self._awake_from[number], now)

    def begin(self, node: Node) -> None:
        """The node's radio has received all its transfers."""
        if self._listen_time and node.present:
            if (number := node.index) not in self._timers:
                self._timers[number] = Timer(
                    self._clock, Phase.SENT, partial(self.end, node), number
                )
            self.until[number] = self._clock.now + self._listen_time
            self._timers[number].set(self.until[number])
            node.meter.listen(True)

    def end(self, node: Node) -> None:
        """Its time is up, its next transfer begins, or it has gone."""
        if self.until.pop(node.index, None) is not None:
            self._timers[node.index].cancel()
            node.meter.listen(False)
