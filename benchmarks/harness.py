"""What every benchmark shares. A benchmark module has `measure() -> Iterable[Figure]`."""

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path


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


def peak_mebibytes() -> float:
    if sys.platform == "linux":
        # getrusage would include the peak of the parent process.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_new_process(function: Callable, *arguments: object):
    """Call `function` in a fresh interpreter, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def show(figures: Iterable[Figure]) -> None:
    """Print each figure as it comes, and exit with 1 if any missed its target."""
    missed = False
    for figure in figures:
        print(figure, flush=True)
        missed |= not figure.met
    sys.exit(int(missed))
