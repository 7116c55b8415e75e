"""Over direct links, every task fares as in a plain SimPy program."""

import numpy as np
import pandas as pd
import pytest

from d2dsim import Policy, Scenario
from tests.builders import quietly, seeds
from tests.reference.direct_links import PlainDirectLinks

NODES, TASKS, DURATION = 6, 80, 2
ROOM = {
    "duration": DURATION,
    "drain_limit": 1000,
    "network.nodes": NODES,
    "network.antennas": 2,
    "network.cpu_rate": [2e6, 3e6, 5e6, 8e6, 13e6, 21e6],
    "network.cpu_power": [1, 1, 2, 2, 3, 3],
    "layout.area": [30, 30],
    "channel.path_loss": "indoor",
    "channel.fading": "jakes",
    "channel.doppler": 5,
    "radio.bandwidth": "1 MHz",
    "radio.noise": "-90 dBm",
    "radio.subchannels": 2,
    "radio.power_cap": 0.2,
    "radio.circuit_power": 0.3,
    "workload.result_ratio": 0.3,
    "control.interval": "never",
}
OVERHEADS = {"radio.setup_time": 0.004, "control.pilot_energy": 1e-4}
OVERHEADS |= {"control.feedback_energy": 1e-5, "radio.listen_power": 0.1}
LIMITS = {"radio.max_spectral_efficiency": 5, "radio.snr_gap": 3, "radio.link_margin": 6}
CASES = {
    "one subchannel": {"radio.subchannels": 1, "network.antennas": 1, "workload.result_ratio": 0},
    "overheads": OVERHEADS,
    "limited rates": LIMITS | {"channel.shadowing": 4, "channel.rician_k": 3},
    "fixed rates": LIMITS | {"radio.rate": "fixed"},
    "streams": OVERHEADS
    | {"network.streams": 2, "radio.reuse": True, "channel.delay_spread": "1 us"},
    "block fading": {"channel.fading": "block", "channel.coherence": 0.03, "radio.subchannels": 3},
    "movement": {"movement.speed": 3, "radio.subchannels": 3},
}


class Listed(Policy):
    def __init__(self, executors):
        self.executors = executors

    def route(self, task, view):
        return self.executors[task.task]


def random_tasks(seed):
    rng = np.random.default_rng(seed)
    columns = {"time": np.sort(rng.uniform(0, DURATION, TASKS))}
    columns |= {"bits": rng.uniform(5e4, 4e5, TASKS)}
    columns |= {name: rng.integers(NODES, size=TASKS) for name in ("node", "executor")}
    return pd.DataFrame(columns)


def assert_both_agree(tasks, changes):
    keys = {"workload.file": tasks, "control.policy": Listed}
    keys["control.params.executors"] = tasks.executor.tolist()
    scenario = Scenario.from_dict(ROOM | changes | keys)
    run, plain = quietly(scenario), PlainDirectLinks(scenario, tasks)
    for column, expected in plain.run().items():
        np.testing.assert_allclose(run.tasks[column], expected, rtol=1e-7, err_msg=column)
    for node in range(NODES):
        plain.air.stop_listening(node)
    if plain.env.now >= scenario.duration:  # else the run lasts longer, and radios listen on
        listen_j = plain.air.listened_s * scenario.radio.listen_power
        assert run.summary["listen_j"] == pytest.approx(listen_j, rel=1e-6)
    return run


@pytest.mark.parametrize("seed", seeds(0, 3))
@pytest.mark.parametrize("case", CASES)
def test_every_task_has_the_same_finish_and_joules(case, seed):
    assert_both_agree(random_tasks(seed), CASES[case] | {"seed": seed})


@pytest.mark.parametrize("seed", seeds(0, 3))
def test_transfers_that_share_a_subchannel_interfere(seed):
    """The band is wide enough for the air to fall idle. In a long jam, rounding errors multiply."""
    shared = {"radio.reuse": True, "radio.subchannels": 1, "radio.bandwidth": "3 MHz"}
    shared |= {"network.antennas": 4, "seed": seed}
    sent = assert_both_agree(random_tasks(seed), OVERHEADS | shared).transfers.sort_values(
        "start_s"
    )
    assert (sent.start_s < sent.end_s.cummax().shift()).any()


def test_beams_follow_the_estimate_and_rates_the_true_channel():
    """The error is drawn anew for every instant, so no transfer may wait for a computed time."""
    tasks = random_tasks(0).assign(time=np.arange(TASKS) / 2)
    keys = {"duration": TASKS, "channel.estimation_error": 0.3, "workload.result_ratio": 0}
    run = assert_both_agree(tasks, keys)
    assert set(run.links.time_s) <= set(tasks.time)


def test_ends_are_reserved_for_the_oldest_transfer_alone():
    # While 0 sends to 1, its next transfer is the oldest that waits. So 2 may send to 3 three
    # times, although each overtakes the transfer from 1 to 3.
    pairs = [(0, 1, 9e6), (0, 1, 4e5), (1, 3, 4e5), *[(2, 3, 5e4)] * 3]
    times = [0, 0, 0, 0.1, 0.15, 0.2]
    tasks = pd.DataFrame(pairs, columns=["node", "executor", "bits"]).assign(time=times)
    run = assert_both_agree(tasks, {"workload.result_ratio": 0})
    assert run.tasks.send_start_s[3:].tolist() == times[3:]
    assert run.tasks.send_start_s[1] > times[-1]
