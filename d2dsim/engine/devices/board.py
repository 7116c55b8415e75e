"""Where nodes post their changes, so that nobody has to read those at which nothing happens."""

from dataclasses import dataclass, field

from d2dsim.records.meters import MeterState

__all__ = ["Board"]


@dataclass(eq=False, slots=True)
class Board:
    """It is shared by all nodes, and goes by their numbers."""

    #: Each node's meters.
    meters: list[MeterState] = field(default_factory=list)
    #: The nodes that are away, or whose batteries are empty.
    absent: set[int] = field(default_factory=set)
    #: Whatever changes a node's report adds the node to this.
    changed: set[int] = field(default_factory=set)
    #: Whatever changes only its row of the energy table adds it to this.
    unsampled: set[int] = field(default_factory=set)
    #: The changed nodes that have been sampled since, but not reported on.
    unreported: set[int] = field(default_factory=set)

    def take_for_report(self) -> set[int]:
        """The nodes whose reports have changed since the last call."""
        return self._take(self.unreported, self.unsampled)

    def take_for_sample(self) -> set[int]:
        """The nodes that have changed in any way since the last call."""
        return self._take(self.unsampled, self.unreported)

    def _take(self, own: set[int], others: set[int]) -> set[int]:
        """Empty `changed` and one reader's set, and keep the changes for the other reader."""
        nodes = self.changed | own
        others |= self.changed
        self.changed.clear()
        own.clear()
        return nodes
