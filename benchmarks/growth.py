"""How time and memory grow with the duration and with K. Each run has a process of its own."""

import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from benchmarks.files import write
from benchmarks.harness import Figure, best_seconds, in_new_process, peak_mebibytes, show

# Ten tasks a second in all, at a load that keeps the queues stable.
STEADY = {"workload.rate": 1, "network.cpu_rate": {"uniform": ["15 Mbit/s", "60 Mbit/s"]}}
OFFLOADING = STEADY | {"radio.bandwidth": "20 MHz", "control.interval": "20 s", "log.sample": None}
MANY_NODES = {"network.antennas": 4, "control.optimizer": "matching-wmmse", "duration": 500}


class Cost(NamedTuple):
    seconds: float
    mebibytes: float
    summary: dict


def run(changes: dict) -> Cost:
    """A warm run with its tables on disk."""
    import d2dsim
    from d2dsim.running.warming import warm_up

    scenario = d2dsim.Scenario.load("quickstart", changes)
    warm_up(scenario)
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        summary = d2dsim.simulate(scenario, folder).summary
        return Cost(time.perf_counter() - began, peak_mebibytes(), summary)


def tenfold(name: str, small: dict, large: dict) -> Iterator[Figure]:
    """Ten short runs go beside the long one, so that a machine whose speed drifts slows both."""
    with ThreadPoolExecutor(1) as beside:
        long_run = beside.submit(in_new_process, run, large)
        shorts = [in_new_process(run, small) for _ in range(10)]
    ten = long_run.result()
    one = Cost(fmean(c.seconds for c in shorts), fmean(c.mebibytes for c in shorts), {})
    tasks = f"{ten.summary['tasks_completed']:,} tasks"
    detail = f"{one.seconds:.1f} s, then {ten.seconds:.1f} s for {tasks}"
    yield Figure(
        f"10× duration, {name}: time", ten.seconds / one.seconds, at_most=11, detail=detail
    )
    detail = f"{one.mebibytes:.0f}, then {ten.mebibytes:.0f} MiB"
    ratio = ten.mebibytes / one.mebibytes
    yield Figure(f"10× duration, {name}: peak memory", ratio, at_most=1.15, detail=detail)


def with_duration() -> Iterator[Figure]:
    in_new_process(run, {"duration": 10})  # so that no measured process compiles
    yield from tenfold(
        "greedy-wmmse", OFFLOADING | {"duration": 1e5}, OFFLOADING | {"duration": 1e6}
    )
    local = STEADY | {"control.optimizer": "local", "log.sample": None}
    with tempfile.TemporaryDirectory() as folder:
        replays = []
        for rows in (10**6, 10**7):
            path = Path(folder) / f"{rows}.csv"
            write(path, rows, in_order=False)
            trace = {"workload.arrivals": "trace", "workload.file": path, "duration": None}
            replays.append(local | trace)
        yield from tenfold("unsorted CSV replayed, local", *replays)
    week = in_new_process(run, {"duration": "1 week"})
    detail = f"{week.summary['epochs']:,} epochs, {week.mebibytes:.0f} MiB"
    yield Figure("a simulated week of quickstart", week.seconds, "s", at_most=600, detail=detail)


def overloaded() -> Iterator[Figure]:
    """Queues grow without end, and so must not be read whole at each epoch or absence."""
    keys = {"network.antennas": 2, "workload.load": 1.5, "workload.size": "1 Mbit"}
    churn = {"network.mean_uptime": 30, "network.mean_downtime": 5, "control.optimizer": "local"}
    run(keys | {"duration": 10})
    for name, changes in (("a deadline", {"workload.deadline": 30}), ("absences", churn)):
        short, long = (
            best_seconds(partial(run, keys | changes | {"duration": each}))
            for each in (1000, 10_000)
        )
        detail = f"{short:.2f} s, then {long:.2f} s"
        yield Figure(
            f"10× duration, overloaded, with {name}", long / short, at_most=12, detail=detail
        )
    keys = {"workload.rate": 1, "drain_limit": 10, "control.optimizer": "matching-wmmse"}
    aware = {"control.policy": "queue-aware"}
    for name, changes, duration in (
        ("matching-wmmse", {}, 1800),
        ("queue-aware, planned links", aware | {"control.params.links": "planned"}, 1800),
        ("queue-aware, direct links", aware | {"control.params.links": "direct"}, 300),
    ):
        run(keys | changes | {"duration": 10})
        short, long = (
            best_seconds(partial(run, keys | changes | {"duration": each}))
            for each in (duration, 10 * duration)
        )
        detail = f"{short:.2f} s, then {long:.2f} s"
        yield Figure(f"10× duration, swamped, {name}", long / short, at_most=14, detail=detail)


def with_nodes() -> Iterator[Figure]:
    in_new_process(run, MANY_NODES | {"duration": 10})
    for nodes in (25, 50, 100, 200, 400):
        cost = in_new_process(run, MANY_NODES | {"network.nodes": nodes})
        name, targets = f"K={nodes}, N=4, matching-wmmse", (60, 2) if nodes == 200 else (None, None)
        detail = f"{cost.summary['epochs']} epochs"
        yield Figure(f"{name}: time", cost.seconds, "s", at_most=targets[0], detail=detail)
        yield Figure(f"{name}: peak memory", cost.mebibytes / 1024, "GiB", at_most=targets[1])


def measure() -> Iterator[Figure]:
    yield from with_duration()
    yield from overloaded()
    yield from with_nodes()


if __name__ == "__main__":
    show(measure())
