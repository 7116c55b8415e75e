"""The built-in rules for where a task goes when no policy says: link, CPU or next epoch."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol, TypeVar

from d2dsim.scenario.sections import ControlKeys

__all__ = ["LinkOutlook", "RoutingRules"]


class Offloadable(Protocol):
    """What the rules read of a task."""

    bits: float
    work: float
    result_bits: float

    @property
    def deadline(self) -> float | None:
        """The time by which it is due."""


Task = TypeVar("Task", bound=Offloadable)


class LinkOutlook(NamedTuple):
    """The waits that a task would meet on a planned link and at home, and the rates there."""

    link_wait_s: float
    helper_wait_s: float
    own_wait_s: float
    seconds_a_bit: float
    own_rate: float
    helper_rate: float
    own_cores: float = 1
    helper_cores: float = 1


class RoutingRules:
    """One cell's rules, from `control.between_epochs`, `max_backlog` and `deadline_aware`."""

    def __init__(self, control: ControlKeys) -> None:
        #: Whether a new task joins its node's open link.
        self.uses_links = control.between_epochs == "link"
        self.max_backlog = control.max_backlog or math.inf
        #: Whether any task has had a deadline that counts, and the latest of any task so far.
        self.minds_deadlines, self.latest_deadline = False, 0.0
        #: Tasks are held only while an epoch will follow.
        self.epoch_will_come = False
        #: The nodes that the last decision told to hold their tasks.
        self.told_to_hold: set[int] = set()
        self._all_wait = control.between_epochs == "wait"
        self._deadline_aware = control.deadline_aware

    @property
    def selective(self) -> bool:
        """Whether a link may pass over some tasks, so that each has to be looked at."""
        return self.minds_deadlines or self.max_backlog < math.inf

    def note_deadline(self, deadline: float | None) -> None:
        """A task has arrived."""
        if deadline is None:
            self.latest_deadline = math.inf
        else:
            self.minds_deadlines = self._deadline_aware
            if deadline > self.latest_deadline:
                self.latest_deadline = deadline

    def learn_from(self, other: "RoutingRules") -> None:
        """A node comes from another cell, perhaps with tasks that have deadlines."""
        self.minds_deadlines |= other.minds_deadlines
        self.latest_deadline = max(self.latest_deadline, other.latest_deadline)

    def should_hold(self, node: int) -> bool:
        """Whether a present node keeps a task that no link takes for the next epoch."""
        return self.epoch_will_come and (self._all_wait or node in self.told_to_hold)

    def makes_all_late(self, outlook: LinkOutlook, now: float) -> bool:
        """Whether the helper is so busy that any task sent to it would miss its deadline."""
        return self.minds_deadlines and now + outlook.helper_wait_s > self.latest_deadline

    def select_for_offloading(
        self, tasks: Iterable[Task], outlook_of: Callable[[Task], LinkOutlook], now: float
    ) -> list[Task]:
        """Those of `tasks` that the link takes, in turn, until a wait would pass `max_backlog`.

        It passes over one that sending would make late, if its own CPU would finish it sooner.
        A result is taken to come back as fast as the input went. `outlook_of` gives what a task
        would meet without those before it.
        """
        limit, taken, sent_s, helped_s, kept_s = self.max_backlog, [], 0.0, 0.0, 0.0
        for task in tasks:
            outlook = outlook_of(task)
            link_wait, helper_wait = outlook.link_wait_s + sent_s, outlook.helper_wait_s + helped_s
            own_wait, seconds_a_bit, own_rate, helper_rate = outlook[2:6]
            if link_wait > limit or helper_wait > limit:
                break
            delivered, computing = link_wait + task.bits * seconds_a_bit, task.work / helper_rate
            there = max(delivered, helper_wait) + computing
            if task.result_bits:
                there += task.result_bits * seconds_a_bit
            here, due = own_wait + kept_s + task.work / own_rate, task.deadline
            if self.minds_deadlines and due is not None and here < there and now + there > due:
                kept_s += task.work / own_rate / outlook.own_cores
            else:
                sent_s += task.bits * seconds_a_bit
                helped_s += computing / outlook.helper_cores
                taken.append(task)
        return taken
