"""What every benchmark shares. A benchmark module has `measure() -> Iterable[Figure]`."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One measured value, with the target that it must reach or stay under, if it has one."""

    name: str
    value: float
    unit: str = "×"
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        high_enough = self.at_least is None or self.value >= self.at_least
        return high_enough and (self.at_most is None or self.value <= self.at_most)

    def __str__(self) -> str:
        target = ""
        if self.at_least is not None:
            target = f"target ≥ {self.at_least:g}"
        if self.at_most is not None:
            target = f"target ≤ {self.at_most:g}"
        verdict = "" if not target else "met" if self.met else "MISSED"
        measured = f"{self.value:.5g} {self.unit}"
        return f"{self.name:<62} {measured:>13}  {target:<15} {verdict:<6} {self.detail}"


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time of `repeats` calls. Warm `work` first."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def show(figures: Iterable[Figure]) -> None:
    for figure in figures:
        print(figure, flush=True)
