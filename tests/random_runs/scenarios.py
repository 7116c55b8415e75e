"""Seeded random scenarios.

`random_scenario(seed)` is a network whose links an optimiser plans. Each *ingredient* that follows
the seed changes it further, and `EVERYTHING` lists them all. An ingredient is a function from the
keys so far and a generator to more keys. It has a stream of its own, so adding one to cover a new
feature leaves the others' draws alone.
"""

import zlib

import numpy as np

from d2dsim import Scenario
from d2dsim.optimize.solving import OPTIMIZERS
from tests.random_runs.policies import Planning, Routing, Slotted, submit_more

PLANNED_FEATURES = [
    {"control.latency": 0.4},
    {"control.max_backlog": 12},
    {"control.refresh_interval": 1.5},
    {"control.rate_trigger": 0.7, "control.min_interval": 0.5},
    {"control.rate_trigger": 0.9, "control.min_interval": 1, "control.rate_action": "refresh"},
    {"control.backlog_trigger": 8e6, "control.min_interval": 0.7},
    {"radio.combiner": "tracking"},
    {"radio.rate": "fixed"},
    {"radio.power_cap": {"uniform": [0.2, 1]}},
    {"network.battery": {"uniform": [5, 80]}, "network.idle_power": 0.1},
    {"network.mean_uptime": 30, "network.mean_downtime": 8},
    {"workload.deadline": {"uniform": [5, 40]}},
    {"channel.estimation_error": 0.2},
    {"channel.rician_k": 3, "channel.shadowing": 3},
    {"layout.area": [20, 20], "movement.speed": 0.005, "movement.pause": 2},
    {"drain_limit": 10},
    {"log.bound": True},
    {"network.streams": {"choice": [1, 2, 3]}},
    {"network.cpu_sharing": "shared"},
    {"network.cpu_speed": "scaled", "network.cpu_static_power": 0.1, "control.delay_price": 0.3},
    {
        "network.cpu_frequency": {"uniform": [2e7, 2e8]},
        "workload.cycles_per_bit": {"uniform": [40, 160]},
    },
    {"radio.max_spectral_efficiency": 2, "radio.snr_gap": 2, "radio.link_margin": 1},
    {"channel.delay_spread": "1 us", "control.feedback_energy": 1e-5},
]
JOURNEY_FEATURES = [
    {"workload.result_ratio": {"uniform": [0, 0.5]}},
    {"workload.result_ratio": 0.2},
    {"workload.late": "drop", "workload.deadline": {"uniform": [1, 15]}},
    {"network.cores": {"choice": [1, 2, 3]}},
    {"network.mean_uptime": 8, "network.mean_downtime": 2},
    {"radio.reuse": True},
    {"radio.setup_time": 0.3},
    {"radio.listen_power": 0.02, "radio.listen_time": 0.5},
    {"control.pilot_energy": 0.01},
    {
        "network.battery": {"uniform": [1, 6]},
        "network.battery_capacity": 6,
        "network.harvest_power": {"uniform": [0, 1]},
        "harvest.period": 3,
    },
]


def random_scenario(seed, *ingredients):
    keys = {"seed": seed} | planned_network(np.random.default_rng(seed))
    for ingredient in ingredients:
        rng = np.random.default_rng([seed, zlib.crc32(ingredient.__name__.encode())])
        keys |= ingredient(keys, rng)
    return Scenario.load("quickstart", keys)


def pick(rng, *options):
    return options[rng.integers(len(options))]


def some_of(rng, features, chance):
    chosen = [feature for feature in features if rng.random() < chance]
    return {key: value for feature in chosen for key, value in feature.items()}


def planned_network(rng):
    keys = {
        "duration": 60,
        "network.nodes": pick(rng, 2, 3, 6, 9),
        "network.antennas": pick(rng, 1, 2, 4),
        "radio.subchannels": pick(rng, 1, 2, 3),
        "channel.fading": pick(rng, "jakes", "jakes", "block", "static"),
        "channel.doppler": pick(rng, 0.02, 0.3),
        "workload.arrivals": pick(rng, "poisson", "poisson", "bursty", "batch"),
        "workload.rate": pick(rng, 0.03, 0.15),
        "workload.burst_factor": 10,
        "workload.burst_length": 5,
        "workload.calm_length": 20,
        "control.optimizer": pick(rng, *OPTIMIZERS),
        "control.restarts": 2,
        "control.interval": pick(rng, 2, 7.3, 25, "never"),
        "control.between_epochs": pick(rng, "link", "link", "wait", "local"),
        "log.sample": pick(rng, 0.7, 5),
    }
    keys |= some_of(rng, PLANNED_FEATURES, 0.3)
    if rng.random() < 0.3:
        keys["network.antennas"] = rng.choice([1, 2, 5], keys["network.nodes"]).tolist()
    return keys


def journeys(keys, rng):
    """Many small tasks that may be split, return results, be dropped and be cut short."""
    return some_of(rng, JOURNEY_FEATURES, 0.4) | {
        "duration": 20,
        "drain_limit": pick(rng, 3, 40),
        "workload.divisible": True,
        "workload.rate": 0.25,
        "workload.size": {"uniform": [2e5, 4e6]},
        "radio.circuit_power": 0.1,
        "control.optimizer": "matching-wmmse",
        "control.interval": pick(rng, 1, 3.7),
        "network.helper": [True, *(rng.random(keys["network.nodes"] - 1) < 0.8).tolist()],
    }


def transports(keys, rng):
    """Cells, coded links, fixed-rate links, or wires to a last node that has no radio."""
    setting, more = pick(rng, "radio", "cells", "wires", "fixed-rate"), {}
    if setting == "cells":
        more |= {"layout.area": [20, 20], "movement.speed": 2, "control.cell_size": 10}
        more |= {"channel.path_loss": "log-distance", "radio.noise": "-55 dBm"}
        more |= {"channel.step": 0.2, "channel.fading": "jakes"}
    if setting == "fixed-rate":
        more["radio.link_rate"] = {"uniform": [5e5, 3e6]}
    elif rng.random() < 0.2:
        more |= {"radio.rate": "coded", "radio.slot": 0.02, "radio.report_delay": 0.04}
    if setting in ("wires", "fixed-rate"):
        wire, last = (
            {"rate": 2e6, "latency": 0.8, "energy_per_bit": 1e-7},
            keys["network.nodes"] - 1,
        )
        more["wires"] = [wire | {"between": [k, last]} for k in range(last)[-2:]]
        more["network.antennas"] = [2] * last + [0]
    return more


def controller(keys, rng):
    """The built-in rules, `queue-aware`, or a policy that answers at random."""
    has_channel = "radio.link_rate" not in keys
    planners = (Planning, Planning, None, "queue-aware") if has_channel else ()
    policy = pick(rng, Routing, Slotted, *planners)
    if not isinstance(policy, type):
        return {"control.policy": policy}
    scaled = keys.get("network.cpu_speed") == "scaled" and "network.cpu_sharing" not in keys
    params = {"control.params.scaled": scaled, "control.params.power": has_channel and 0.2}
    return {"control.policy": policy} | params


def knowledge(keys, rng):
    """Any mode. Under the last two, a policy that only routes holds epochs too."""
    return {"control.knowledge": pick(rng, "live", "central", "local")}


def classes(keys, rng):
    """Often two classes beside the workload's own tasks, one of them more urgent than those."""
    urgent = {"rate": 0.15, "size": 3e5, "priority": -1, "deadline": {"uniform": [0.5, 4]}}
    bulk = {"rate": 0.05, "size": 5e6, "priority": 1}
    is_batch = keys["workload.arrivals"] == "batch"
    return (
        {}
        if is_batch or rng.random() < 0.4
        else {"classes.own": {}, "classes.urgent": urgent, "classes.bulk": bulk}
    )


def graphs(keys, rng):
    """A class whose tasks are a random graph, in which any size may be 0. Cells refuse graphs."""
    if "control.cell_size" in keys:
        return {}

    def size(most):
        return float(rng.uniform(0, most) * (rng.random() < 0.7))

    count, may_pin = rng.integers(1, 7), keys["control.policy"] is not None
    stages = {
        f"s{n}": {"cycles": size(1e8), "input": size(4e5), "result": size(2e5)}
        | {"pinned": bool(may_pin and rng.random() < 0.2)}
        for n in range(count)
    }
    pairs = [(a, b) for b in range(count) for a in range(b) if rng.random() < 0.5]
    more = {
        "graphs.g": {"stages": stages, "edges": [[f"s{a}", f"s{b}", size(6e5)] for a, b in pairs]}
    }
    more["classes.flow"] = {"arrivals": "poisson", "rate": 0.15, "graph": "g", "priority": 0.5}
    more["classes.own"] = {}
    if not isinstance(keys["control.policy"], type) and rng.random() < 0.4:
        more["control.policy"] = "heft"
    more["network.cpu_frequency"] = {"uniform": [2e7, 2e8]}
    return more | {"workload.cycles_per_bit": {"uniform": [40, 160]}}


def orders(keys, rng):
    """Any order of the queues, often with pre-emption."""
    order = pick(rng, "fifo", "priority", "edf", "shortest")
    more = {"network.queue_order": order}
    if order == "edf" and "workload.deadline" not in keys:
        more["workload.deadline"] = {"uniform": [1, 15]}
    if order != "fifo" and "network.cpu_sharing" not in keys:
        more["network.preemptive"] = pick(rng, True, True, False)
    return more


def processes(keys, rng):
    """A user's SimPy processes, with which a run cannot be pickled."""
    return {"setup": submit_more} if rng.random() < 0.3 else {}


RESUMABLE = (journeys, transports, controller, knowledge, classes, orders)
EVERYTHING = (*RESUMABLE, processes)
WITH_GRAPHS = (*RESUMABLE, graphs)
