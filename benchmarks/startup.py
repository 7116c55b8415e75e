"""How long the command takes to answer, warm."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.harness import Figure, show


def median_seconds(*words: str) -> float:
    times = []
    for _ in range(8):
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            command = [sys.executable, "-m", "d2dsim", *words]
            subprocess.run(command, cwd=folder, capture_output=True, check=words[0] != "check")
            times.append(time.perf_counter() - began)
    return statistics.median(times[1:])


def measure() -> Iterator[Figure]:
    yield Figure("d2dsim --help", median_seconds("--help"), "s", at_most=0.4)
    one_epoch = median_seconds("run", "paper-static", "--out", "run")
    yield Figure("a warm one-epoch run", one_epoch, "s", at_most=3)
    refusal = median_seconds("check", "quickstart", "--set", "network.nodes=1000000")
    yield Figure("refusing a million nodes", refusal, "s")


if __name__ == "__main__":
    show(measure())
