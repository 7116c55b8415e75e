"""The report, with all five plots, of a run of ten million tasks. Linux and macOS."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import d2dsim
from benchmarks.harness import Figure, show

# Only tasks that wait at an epoch are sent, which fills the links table at little cost.
LONG_RUN = {
    "duration": 1_001_000,
    "workload.rate": 1,
    "workload.size": {"exponential": "0.5 Mbit"},
    "network.cpu_rate": {"uniform": ["0.6 Mbit/s", "4 Mbit/s"]},
    "control.between_epochs": "local",
    "control.interval": "20 s",
    "control.restarts": 1,
    "log.sample": "1 s",
}
REPORTER = """
import resource, sys, d2dsim
d2dsim.report.write_report(d2dsim.load(sys.argv[1]))
unit = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit)
"""


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as out:
        run = d2dsim.simulate(d2dsim.Scenario.load("quickstart", LONG_RUN), out)
        start = time.perf_counter()
        peak = int(subprocess.check_output([sys.executable, "-c", REPORTER, out]))
        seconds = time.perf_counter() - start
    rows = ", ".join(f"{count:,} {table}" for table, count in run.manifest["tables"].items())
    yield Figure("report of ten million tasks, time", seconds, "s", at_most=30, detail=rows)
    yield Figure("report of ten million tasks, peak memory", peak / 2**30, "GiB", at_most=1)


if __name__ == "__main__":
    show(measure())
