"""The wall time of `d2dsim paper` on two cores, first compilation included."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, show


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "d2dsim", "paper", "--workers", "2", "--out", Path(folder, "paper")]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
        start = time.perf_counter()
        subprocess.run([sys.executable, *command], env=environment, check=True, capture_output=True)
        seconds = time.perf_counter() - start
    yield Figure("d2dsim paper, two workers, from a cold cache", seconds, "s", at_most=300)


if __name__ == "__main__":
    show(measure())
