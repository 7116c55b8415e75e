"""A scenario that runs in milliseconds, and studies with chosen numbers."""

import math
import time
from dataclasses import replace

from d2dsim import Scenario
from d2dsim.records.figures import Figures
from d2dsim.study import Study
from d2dsim.study.design import Design, Setting
from d2dsim.study.journal import Entry

INTERVAL = "control.interval"
TINY = {"network.nodes": 4, "network.antennas": 2, "control.restarts": 1, "duration": 60}
TINY |= {"workload.rate": 0.1, "workload.size": "2 Mbit", "radio.bandwidth": "10 MHz"}
TINY_FLAGS = [part for key, value in TINY.items() for part in ("--set", f"{key}={value}")]

#: The summary of a run about which nothing is known, but that nothing went wrong.
BLANK = dict.fromkeys(Figures.__annotations__) | {"p95_delay_s": 1.0}
BLANK |= {name: 0 for name in BLANK if name.startswith("tasks_") or name.endswith("_share")}
BLANK |= {"epochs": 1, "idle_j": 0.0}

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
        settings.append(Setting(label, values, label, range(len(samples))))
        for replication, ratio in enumerate(samples):
            summary = BLANK | {"energy_ratio": ratio}
            summary |= {name: table[point][replication] for name, table in other_metrics.items()}
            entries[label, replication] = Entry(label, replication, replication, summary)
    return Study(Design("sweep", tiny().to_dict(), list(keys), settings), entries, None)


def with_entries(study, entries, **changes):
    return Study(replace(study.design, **changes), entries, None)
