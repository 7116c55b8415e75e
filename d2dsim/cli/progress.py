"""Showing how far a command has come: a bar in a terminal, and a line now and then in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from d2dsim.common.units import format_quantity

#: The seconds between the lines of a log.
LOG_EVERY = 30.0


@contextmanager
def progress_bar(label: str, *, counts: bool = True) -> Iterator[Callable[[float, float], None]]:
    """Yield `update(done, total)`, of things that it `counts` or else of simulated seconds."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    log, stop = ProgressLog(label, counts, time.monotonic), threading.Event()

    def print_lines() -> None:
        with suppress(OSError):  # a log that is full or closed must not disturb the work
            while not stop.wait(LOG_EVERY):
                print(log.line(), file=sys.stderr, flush=True)

    # It has a thread, since hours may pass between the ends of a study's runs.
    printer = threading.Thread(target=print_lines, daemon=True)
    printer.start()
    try:
        yield log.update
    finally:
        stop.set()
        printer.join()


class ProgressLog:
    """Words the progress so far, and works out the time left from its pace."""

    def __init__(self, label: str, counts: bool, clock: Callable[[], float]) -> None:
        self._label, self._counts, self._clock = label, counts, clock
        self._began = clock()
        #: The time and what was done, when this stage began and when it last advanced; its total.
        self._stage: tuple[tuple[float, float], tuple[float, float], float] | None = None

    def update(self, done: float, total: float) -> None:
        """Note that `done` of `total` are done. Work that was resumed does not count as pace."""
        now = self._clock(), done
        if self._stage is None or total != self._stage[2] or done < self._stage[1][1]:
            self._stage = now, now, total
        elif done > self._stage[1][1]:
            self._stage = self._stage[0], now, total

    def line(self) -> str:
        """Such as "Runs: 12 of 80 (15%) after 30 s, about 3 min left"."""
        now = self._clock()
        after = f"after {_roughly(now - self._began)}"
        if self._stage is None:
            return f"{self._label}: still starting {after}"
        (began, at_first), (advanced, done), total = self._stage
        amounts = (
            f"{n:,.0f}" if self._counts else format_quantity(n, "time") for n in (done, total)
        )
        state = f"{self._label}: {' of '.join(amounts)} ({int(100 * done / (total or 1))}%) {after}"
        if done >= total:
            return f"{state}, finishing"
        if done == at_first:
            return f"{state}, too early to tell the time left"
        each = (advanced - began) / (done - at_first)
        # The one that is under way has had some of its time already.
        left = (total - done) * each - min(now - advanced, each * self._counts)
        return f"{state}, about {_roughly(left)} left"


def _roughly(seconds: float) -> str:
    if seconds < 120:
        return f"{max(seconds, 1):.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
