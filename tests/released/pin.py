"""Short, varied runs whose figures are pinned, so that none moves by accident.

After a change that is meant to move them, record them again: `python -m tests.released.pin`.
"""

from pathlib import Path

import d2dsim
from tests.builders import quietly
from tests.released.figures import write_record

PINNED = Path(__file__).with_name("pin.json")
BUSY = {"network.nodes": 6, "network.antennas": 2, "duration": 100}
BUSY |= {"workload.rate": 0.3, "workload.size": {"exponential": 1.5e6}}
MATCHING = BUSY | {"control.optimizer": "matching-wmmse"}
CHURN = {"network.mean_uptime": 40, "network.mean_downtime": 8, "network.idle_power": 0.01}
CHURN |= {"network.battery": [40, 70, "mains", "mains", 500, 500]}
CHURN |= {"workload.deadline": {"uniform": [2, 9]}, "log.warmup": 20}
TRIGGERS = {"control.interval": 20, "control.rate_trigger": 0.8, "control.backlog_trigger": 3e6}
TRIGGERS |= {"control.min_interval": 1, "control.latency": 0.05, "control.refresh_interval": 4}
#: The shipped scenario that each run starts from, and its changes.
CASES = {
    "greedy": ("quickstart", BUSY | {"control.restarts": 2}),
    "triggers": ("quickstart", MATCHING | TRIGGERS),
    "churn": ("quickstart", MATCHING | CHURN),
    "queue-aware": ("quickstart", BUSY | {"control.policy": "queue-aware"}),
    "batch": ("paper-static", {}),
    "trace": ("trace-replay", {"duration": 100}),
    "vehicles": ("vehicles", {"duration": 1}),
    "cells": ("city", {"duration": 2}),
    "coded-links": ("edge-server", {"duration": 5}),
    "direct-links": ("indoor", {"duration": 3, "control.policy": "earliest-finish"}),
    "split-tasks": ("three-tiers", {"duration": 8}),
    "fixed-rates": ("many-servers", {"duration": 1}),
}
FIGURES = (
    *("tasks_arrived", "tasks_completed", "tasks_offloaded", "epochs", "mean_delay_s"),
    *("p95_delay_s", "compute_j", "transmit_j", "control_j", "total_j", "cost_j"),
)


def present_figures(case):
    summary = quietly(d2dsim.Scenario.load(*CASES[case])).summary
    return {name: summary[name] for name in FIGURES}


if __name__ == "__main__":
    write_record({case: present_figures(case) for case in CASES}, PINNED)
