"""The report, with all five plots, of ten million tasks and of 10,000 nodes. Linux and macOS."""

import tempfile
import time
from collections.abc import Iterator

import d2dsim
from benchmarks.cells import city
from benchmarks.harness import Figure, in_new_process, peak_mebibytes, show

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


def report(folder) -> float:
    run = d2dsim.load(folder)
    d2dsim.report.write_report(run)
    if "cells" in run.manifest:
        d2dsim.report.save_figure(d2dsim.report.network_map(run, 12), run.path / "map.png")
    return peak_mebibytes()


def windows(folder) -> float:
    run = d2dsim.load(folder)
    run.summarize(every="1 h")
    run.summarize(every="1 h", fold="1 day")
    return peak_mebibytes()


def report_of(name, scenario, most_seconds, *, with_windows=False) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as out:
        run = d2dsim.simulate(scenario, out)
        start = time.perf_counter()
        peak = in_new_process(report, out)
        seconds = time.perf_counter() - start
        share = in_new_process(windows, out) / peak if with_windows else None
    rows = ", ".join(f"{count:,} {table}" for table, count in run.manifest["tables"].items())
    yield Figure(f"{name}, time", seconds, "s", at_most=most_seconds, detail=rows)
    yield Figure(f"{name}, peak memory", peak / 1024, "GiB", at_most=1)
    if share is not None:
        yield Figure("its figures by the hour, peak memory over the report's", share, at_most=1)


def measure() -> Iterator[Figure]:
    long_run = d2dsim.Scenario.load("quickstart", LONG_RUN)
    yield from report_of("report of ten million tasks", long_run, 30, with_windows=True)
    yield from report_of("report and map of 10,000 nodes", city(10_000, {"duration": 30}), 15)


if __name__ == "__main__":
    show(measure())
