"""A scenario that runs in milliseconds, and studies with chosen numbers."""

import math
import time

from d2dsim import Scenario
from d2dsim.study import Study
from d2dsim.study.journal import Entry
from d2dsim.study.settings import Setting

INTERVAL = "control.interval"
TINY = {"network.nodes": 4, "network.antennas": 2, "control.restarts": 1, "duration": 60}
TINY |= {"workload.rate": 0.1, "workload.size": "2 Mbit", "radio.bandwidth": "10 MHz"}
TINY_FLAGS = [part for key, value in TINY.items() for part in ("--set", f"{key}={value}")]

#: The source of a user's optimiser.
RULE = """
import d2dsim

def rule(problem, rng):
    return d2dsim.solve(problem, "greedy-wmmse", seed=int(rng.integers(1000)), restarts=1)
"""


def tiny(changes=None):
    return Scenario.load("quickstart", TINY | (changes or {}))


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)


def invented_study(ratios, keys=(INTERVAL,), **other_metrics):
    """`ratios` and each other metric map a tuple of the keys' values to a number a replication."""
    settings, entries = [], {}
    for point, samples in ratios.items():
        label = " ".join(f"{value:g}" if value != math.inf else "never" for value in point)
        values = dict(zip(keys, map(float, point), strict=True))
        settings.append(Setting(label, values, label, range(len(samples))).to_dict())
        for replication, ratio in enumerate(samples):
            summary = {"energy_ratio": ratio, "p95_delay_s": 1.0, "lost_share": 0.0}
            summary |= {"tasks_unfinished": 0}
            summary |= {name: table[point][replication] for name, table in other_metrics.items()}
            entries[label, replication] = Entry(label, replication, replication, summary)
    manifest = {"scenario": tiny().to_dict(), "keys": list(keys), "method": "sweep"}
    return Study(manifest | {"settings": settings}, entries, None)
