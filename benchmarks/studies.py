"""The README's comparison from a cold start, and two workers against one. Needs two idle cores."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import d2dsim
from benchmarks.harness import Figure, show

INTERVALS = ["1s", "2s", "5s", "10s", "20s", "50s"]


def cold_comparison() -> Figure:
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "d2dsim", "compare", "quickstart", "--workers", "2"]
        command += ["--intervals", ",".join(INTERVALS), "--replications", "20"]
        empty = {name: str(Path(scratch, name)) for name in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR")}
        start = time.perf_counter()
        subprocess.run(
            [*command, "--out", Path(scratch, "out")],
            env=os.environ | empty,
            stdout=subprocess.DEVNULL,
            check=True,
        )
        seconds = time.perf_counter() - start
    detail = "wall time with compilation, baselines and report"
    return Figure("README comparison, cold, two workers", seconds, "s", at_most=60, detail=detail)


def sweep_seconds(workers: int, replications: int) -> tuple[float, float]:
    """Wall time, and the workers' processor time (0 on Windows)."""
    with tempfile.TemporaryDirectory() as out:
        start, used = time.perf_counter(), sum(os.times()[2:4])
        vary = {"control.interval": INTERVALS}
        d2dsim.sweep("quickstart", vary, replications=replications, workers=workers, out=out)
        return time.perf_counter() - start, sum(os.times()[2:4]) - used


def measure() -> Iterator[Figure]:
    yield cold_comparison()
    sweep_seconds(2, replications=1)
    # In turns and twice, so that other work on the machine does not slow one side alone.
    times = [sweep_seconds(workers, replications=100) for workers in (1, 2, 1, 2)]
    (one, one_used), (two, two_used) = min(times[::2]), min(times[1::2])
    detail = (
        f"600 runs in {one:.1f} s and {two:.1f} s, start included; "
        f"{one_used / one:.2f} and {two_used / two:.2f} cores busy"
    )
    yield Figure("sweep, two workers over one", one / two, at_least=1.7, detail=detail)


if __name__ == "__main__":
    show(measure())
