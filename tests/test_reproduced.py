"""The published controllers that are shipped beside their scenarios."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linprog

from d2dsim import Scenario, make_channel
from d2dsim.common.usercode import load_code
from d2dsim.scenario.toml_files import shipped_scenarios
from tests.builders import quietly

SLOT_S, BITS, CYCLES = 2e-3, 1000, 737_500
PUBLISHED_GAINS = {"GreedyLocal": 0.744, "GreedyOffload": 0.518, "GreedyDynamic": 0.463}


def lodco(policy, changes):
    return Scenario.load("lodco", {"control.policy": f"lodco.py:{policy}"} | changes)


def lycd_code(name):
    return load_code(f"{shipped_scenarios()['lycd'].with_suffix('.py')}:{name}", "test")


def delay_by_search(policy, battery_j, gain):
    """The delay of the paper's choice, from a grid of frequencies and powers; NaN is a drop."""
    hertz, watts = np.geomspace(3e8, 1.5e9, 5000), np.geomspace(1e-5, 1, 20_000)
    sending_s = BITS / (1e6 * np.log2(1 + watts * gain / 1e-13))
    seconds = np.append(CYCLES / hertz, sending_s)
    joules = np.append(1e-28 * CYCLES * hertz**2, watts * sending_s)
    is_local = np.arange(len(seconds)) < len(hertz)
    allowed = (seconds <= SLOT_S) & (joules <= 2e-3)
    if policy == "Lodco":
        allowed &= joules >= 2e-5
        cost = seconds + (0.018 - battery_j) * joules / 1.6e-4
    else:
        allowed &= {"GreedyLocal": is_local, "GreedyOffload": ~is_local}.get(policy, True)
        allowed &= joules <= battery_j
        cost = seconds
    best = np.where(allowed, cost, np.inf).argmin()
    return seconds[best] if allowed[best] and cost[best] <= SLOT_S else np.nan


@pytest.mark.parametrize("policy", ["Lodco", *PUBLISHED_GAINS])
def test_each_slot_of_lodco_goes_as_a_search_of_the_papers_formulas_says(policy):
    # At 80 m and with this charge, tasks are computed, sent and dropped.
    changes = {"duration": 0.4, "log.warmup": 0, "log.sample": SLOT_S}
    changes |= {"groups.server.position": [80, 0], "groups.device.battery": 0.0}
    if policy == "Lodco":
        changes["groups.device.battery"] = 0.013
    scenario = lodco(policy, changes)
    run, channel = quietly(scenario), make_channel(scenario)
    battery_j = [changes["groups.device.battery"], *run.energy.query("node == 0").battery_j]
    tasks = run.tasks
    expected = [
        delay_by_search(
            policy, battery_j[round(time / SLOT_S)], abs(channel.between(time, 0, 1).item()) ** 2
        )
        for time in tasks.arrival_s
    ]
    np.testing.assert_allclose(tasks.finish_s - tasks.arrival_s, expected, rtol=2e-3)
    outcomes = {"GreedyLocal": {"local"}, "GreedyOffload": {"offloaded"}}
    assert set(tasks.outcome) - {"dropped"} == outcomes.get(policy, {"local", "offloaded"})
    papers_cost = np.nan_to_num(expected, nan=SLOT_S).sum()
    assert run.summary["cost_j"] - run.summary["total_j"] == pytest.approx(papers_cost, rel=1e-3)


@pytest.mark.slow
def test_lodco_gains_what_was_published():
    def costs(policy):
        """The cost of each second after the warm-up."""
        tasks = quietly(lodco(policy, {"duration": 44})).tasks.query("arrival_s >= 4")
        cost = (tasks.finish_s - tasks.arrival_s).fillna(SLOT_S)
        return cost.groupby(tasks.arrival_s // 1).sum()

    own = costs("Lodco")
    for policy, published in PUBLISHED_GAINS.items():
        other = costs(policy)
        ratio = own.sum() / other.sum()
        # A run this short has a sampling error that is not small beside the 1.5 points.
        error = (own - ratio * other).sem() / other.mean()
        assert error < 0.01
        assert 1 - ratio == pytest.approx(published, abs=0.015 + 2 * error), policy


@pytest.mark.parametrize("seed", range(8))
def test_lycd_shares_air_time_as_well_as_a_linear_programme(seed):
    rng, device = np.random.default_rng(seed), lycd_code("Device")
    queue, value = rng.exponential(1 + seed, 3), rng.uniform(20, 60, 3)
    price, gain = rng.uniform(0, 2000, 3) * [seed % 2, 1, 1], rng.uniform(100, 3000, 3)
    senders = {
        k: device(queue[k] * 1e6, value[k] / 1e6, price[k], 3e6, 0.27, gain[k], 0.1, 2e6)
        for k in range(3)
    }
    services = lycd_code("share_air_time")(senders, 1.0)
    sending = {k: each for k, each in services.items() if each.bits}
    assert sum(each.joules / each.power for each in sending.values()) <= 1 + 1e-9
    assert all(each.bits <= queue[k] * 1e6 * (1 + 1e-9) for k, each in sending.items())

    # With a fine grid of powers, the seconds to send at each are a linear programme.
    watts = np.geomspace(1e-5, 0.1, 2000)
    mbit = 2 * np.log2(1 + gain[:, None] * watts)
    best = linprog(
        (price[:, None] * watts - value[:, None] * mbit).ravel(),
        A_ub=np.vstack([np.ones(mbit.size), block_diag(*mbit)]),
        b_ub=[1, *queue],
    )
    worth = sum(senders[k].worth(each) for k, each in services.items())
    assert worth == pytest.approx(-best.fun, rel=1e-5)


def test_the_engine_carries_out_each_of_lycds_frames_as_it_was_planned():
    frames, device, choose_modes = 20, lycd_code("Device"), lycd_code("choose_modes")
    scenario = Scenario.load("lycd", {"duration": frames, "log.sample": 1})
    run, channel = quietly(scenario), make_channel(scenario)
    mean_gain = 3 * (3e8 / (4 * np.pi * 915e6 * np.linspace(120, 255, 10))) ** 3
    np.testing.assert_allclose(channel.gain_between(0, range(10), 10), mean_gain, rtol=1e-4)
    arrived = run.tasks.pivot(index="arrival_s", columns="origin", values="bits").to_numpy()
    energy = run.energy.query("node < 10")
    spent = (energy.compute_j + energy.transmit_j).to_numpy().reshape(-1, 10)
    queue, overspent = np.zeros((2, 10))
    for frame in range(frames):
        queue = queue + arrived[frame]
        gain = abs(channel.between(frame, range(10), 10).ravel()) ** 2 / (2e6 * 10**-20.4)
        value = (queue / 1e6 + 20 * np.tile([1.5, 1], 5)) / 1e6
        devices = {
            k: device(queue[k], value[k], 10 * overspent[k], 3e6, 0.27, gain[k], 0.1, 2e6 / 1.1)
            for k in range(10)
        }
        bits, joules = np.transpose([each[:2] for each in choose_modes(devices, 1.0).values()])
        np.testing.assert_allclose(spent[frame], joules, atol=1e-5)
        queue, overspent = queue - bits, np.maximum(overspent + 1000 * (joules - 0.08), 0)
    assert overspent.any()
    assert run.summary["tasks_offloaded"] > 0


def test_no_transfer_of_an_overloaded_lycd_overruns_its_frame():
    changes = {"duration": 60, "drain_limit": 1, "workload.size": {"exponential": "4 Mbit"}}
    sent = quietly(Scenario.load("lycd", changes)).steps.query("kind == 'send'")
    assert 0.999 < (sent.end_s - sent.placed_s).max() < 1


@pytest.mark.slow
def test_lycd_keeps_every_queue_stable_within_the_power_limit():
    run = quietly(Scenario.load("lycd", {"duration": 1000, "log.sample": 1}))
    energy = run.energy.query("node < 10 and time_s <= 1000")
    assert (energy.compute_j + energy.transmit_j).groupby(energy.node).mean().max() < 0.08 * 1.02
    # A queue that fell behind by 2% of its load would hold 45 Mbit more by the last fifth.
    assert energy.query("time_s > 800").groupby("node").backlog_bits.mean().max() < 45e6
