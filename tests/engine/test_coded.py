"""Coded links, against closed forms, a plain loop over slots, and cases worked by hand."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammainc

from d2dsim import InputError, Plan, Policy, Scenario, Simulation, TaskRecord, make_channel
from d2dsim.common.mcs import EFFICIENCIES
from tests.builders import assert_same_results, dotted, quickstart, quietly, toy

pytestmark = pytest.mark.filterwarnings("ignore::d2dsim.ResultWarning")

SLOT, BANDWIDTH, GAP = 0.5e-3, 1e6, 10**0.3
# The spectral efficiencies as the standard prints them.
PRINTED = (
    *(0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.6953, 1.9141, 2.1602, 2.4063),
    *(2.5703, 2.7305, 3.0293, 3.3223, 3.6094, 3.9023, 4.2129, 4.5234, 4.8164, 5.1152),
    *(5.3320, 5.5547, 5.8906, 6.2266, 6.5703, 6.9141, 7.1602, 7.4063),
)
NEW_EACH_SLOT = {"channel__fading": "block", "channel__coherence": SLOT}


class Insisting(Policy):
    """Links each even node to the next at 1 W, even in a fade, as the built-in rules would not."""

    def decide(self, view):
        tx = view.nodes[::2]
        ones = np.ones((len(tx), 1))
        return Plan(tx, tx + 1, 0 * tx, ones[:, 0], ones, ones)


def links(tasks, snr_db, pairs=((0, 1),), **changes):
    """Pairs with one antenna that send at 1 W, at a mean SNR. `tasks` are (time, node, bits)."""
    keys = {
        "duration": 1,
        "network.nodes": 2 * len(pairs),
        "network.antennas": 1,
        "network.cpu_rate": 1e12,
        "network.cpu_power": [1e12, 1] * len(pairs),
        "radio.subchannels": 1,
        "radio.noise": 10 ** (-snr_db / 10),
        "radio.snr_gap": 3,
        "radio.rate": "coded",
        "workload.file": pd.DataFrame(tasks, columns=["time", "node", "bits"]),
        "control.policy": Insisting,
        "control.interval": "never",
    }
    return Scenario.from_dict({"duration": 1, "workload.rate": 0}).replace(keys | dotted(changes))


def saturated(snr_db, seconds, **changes):
    """The goodput in bit/s/Hz of one long transfer, and its share of failed first tries."""
    run = quietly(links([(0, 0, 1e11)], snr_db, duration=seconds, drain_limit=0.01, **changes))
    return run.links.realized_rate_bps.item() / BANDWIDTH, run.summary["block_error_rate"]


def test_the_table_is_the_standards():
    assert pytest.approx(PRINTED, abs=6e-5) == EFFICIENCIES


@pytest.mark.parametrize(("mcs", "tries", "start"), [(12, 1, 0), (12, 4, 0.00013), (22, 3, 0)])
def test_goodput_of_a_fixed_mcs_follows_the_gamma_function(mcs, tries, start):
    eta, keys = EFFICIENCIES[mcs], {"radio__mcs": mcs, "radio__max_transmissions": tries}
    goodput, errors = saturated(15, 150, control__latency=start, **keys, **NEW_EACH_SLOT)
    failing = [1.0, *gammainc(np.arange(1, tries + 1), GAP * (2**eta - 1) / 10**1.5)]
    assert goodput == pytest.approx(eta * (1 - failing[-1]) / sum(failing[:-1]), rel=0.02)
    assert errors == pytest.approx(failing[1], abs=0.007)


@pytest.mark.parametrize("target", [0.1, 0.3])
def test_first_tries_fail_at_the_target_rate(target):
    _, errors = saturated(18, 10, channel__doppler=40, radio__target_bler=target)
    assert errors == pytest.approx(target, abs=0.003)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("snr_db", "doppler", "share"),
    [
        (10, 0.5, 0.86),
        (10, 11.7, 0.76),
        (10, 160, 0.37),
        (25, 0.5, 0.95),
        (25, 11.7, 0.85),
        (25, 160, 0.59),
    ],
)
def test_goodput_as_a_share_of_the_ideal_rate(snr_db, doppler, share):
    keys = {"channel__doppler": doppler, "radio__max_spectral_efficiency": 7.4}
    coded, ideal = (
        sum(saturated(snr_db, 20, seed=seed, radio__rate=rate, **keys)[0] for seed in range(6))
        for rate in ("coded", "adaptive")
    )
    # The shares come from an independent prototype, which had its own fading.
    assert coded / ideal == pytest.approx(share, abs=0.03)


def plain_loop(scenario, sizes, pairs):
    """When each of the senders' tasks has arrived, if all wait at slot 100, and the error rate."""
    channel, radio = make_channel(scenario), scenario.radio
    lag = round(radio.report_delay / SLOT)
    needs = [GAP * (2**eta - 1) for eta in EFFICIENCIES]

    def sinr(slot, pair, sending):
        senders = [pair[0]] + [tx for tx, _ in sending if tx != pair[0]]
        gains = abs(channel.between((slot + 0.5) * SLOT, senders, pair[1]).ravel()) ** 2
        return gains[0] / (gains[1:].sum() + radio.noise_power)

    left = {pair: list(sizes[pair[0]]) for pair in pairs}
    heard = {pair: [sinr(slot, pair, pairs) for slot in range(100 - lag, 100)] for pair in pairs}
    offset_db, block = dict.fromkeys(pairs, 0.0), {}
    arrivals, failures, slot = {tx: [] for tx, _ in pairs}, [], 100
    while sending := [pair for pair in pairs if left[pair]]:
        for pair in sending:
            heard[pair].append(sinr(slot, pair, sending))
            if pair not in block:
                allowed = heard[pair][-1 - lag] / 10 ** (offset_db[pair] / 10)
                block[pair] = max(sum(need <= allowed for need in needs) - 1, 0), []
            mcs, tries = block[pair]
            tries.append(heard[pair][-1])
            decoded = sum(tries) >= needs[mcs]
            if len(tries) == 1:
                failures.append(not decoded)
                change = -radio.target_bler / (1 - radio.target_bler) if decoded else 1
                offset_db[pair] = min(max(offset_db[pair] + change, -20), 20)
            if decoded or len(tries) == radio.max_transmissions:
                del block[pair]
            left[pair][0] -= decoded * EFFICIENCIES[mcs] * BANDWIDTH * SLOT
            if left[pair][0] <= 0:
                left[pair].pop(0)
                arrivals[pair[0]].append((slot + 1) * SLOT)
        slot += 1
    return arrivals, np.mean(failures)


@pytest.mark.parametrize(
    ("pairs", "snr_db", "changes"),
    [
        ([(0, 1)], 15, {}),
        ([(0, 1)], 45, {"radio__report_delay": 0, "radio__target_bler": 0.3}),
        ([(0, 1)], -3, {"radio__max_transmissions": 2}),
        ([(0, 1), (2, 3)], 25, {}),
        # Epochs come in the middle of blocks, and pin the links that are sending.
        ([(0, 1), (2, 3)], 25, {"control__interval": 100 * SLOT / 16}),
    ],
)
def test_a_plain_loop_over_slots_gives_the_same(pairs, snr_db, changes):
    rng = np.random.default_rng(1)
    sizes = {tx: rng.uniform(100, 1000 * max(snr_db, 5), 8).tolist() for tx, _ in pairs}
    tasks = [(100 * SLOT, tx, bits) for tx in sizes for bits in sizes[tx]]
    keys = {"channel__doppler": 60, "control__interval": 100 * SLOT} | changes
    scenario = links(tasks, snr_db, pairs, **keys)
    run = quietly(scenario)
    arrivals, errors = plain_loop(scenario, sizes, pairs)
    for tx, times in arrivals.items():
        assert run.tasks.query(f"origin == {tx}").send_end_s.tolist() == pytest.approx(times)
    assert run.summary["block_error_rate"] == pytest.approx(errors)


def by_hand(folder, tasks, gains, **changes):
    """Slots of 1 s. MCS 5 carries 1.48 bits and needs an SINR of 1.78."""
    return quietly(toy(folder, tasks, gains, radio__rate="coded", radio__slot=1, **changes))


def test_tries_add_up_through_new_plans_and_their_silences(tmp_path):
    keys = {"radio__mcs": 5, "control__interval": 1.25, "control__latency": 0.25}
    run = by_hand(tmp_path, [(0, 0, 1.4)], [0.6], **keys)
    # Three tries are needed, and three epochs take the link off the air meanwhile.
    assert run.tasks.send_end_s.item() == pytest.approx(3 + 3 * 0.25)
    assert run.summary["transmit_j"] == pytest.approx(3)
    assert run.summary["block_error_rate"] == 1


def test_a_pair_keeps_its_offset_between_transfers(tmp_path):
    # An SINR of 1.8 allows MCS 5. The first block meets a fade, which raises the offset by 1 dB,
    # so the second task goes at MCS 4, whose 1.18 bits make it two blocks.
    tasks, gains = [(1, 0, 1.4), (6, 0, 1.4)], [1.8, 1.0, 1.8]
    run = by_hand(tmp_path, tasks, gains, radio__report_delay=1, control__interval=1)
    assert run.tasks.send_end_s.tolist() == pytest.approx([3, 8])
    assert run.summary["block_error_rate"] == pytest.approx(1 / 3)
    late = by_hand(
        tmp_path, tasks, gains, radio__report_delay=1, control__interval=1, log__warmup=5
    )
    assert late.summary["block_error_rate"] == 0


def test_a_result_is_coded_on_its_direct_link(tmp_path):
    keys = {"workload__result_ratio": 2, "radio__direct_power": 1, "radio__mcs": 5}
    run = by_hand(tmp_path, [(0, 0, 1)], [1.0], **keys)
    # Each block takes two tries: one block there, half a second of computing, and two back.
    assert run.tasks.finish_s.item() == pytest.approx(2 + 0.5 + 4)


@pytest.mark.parametrize(("cap", "carried"), [(None, 7.40625), (7.4, 7.4), (4, 3.90234375)])
def test_a_cap_limits_the_mcs(cap, carried):
    goodput, errors = saturated(90, 0.1, radio__max_spectral_efficiency=cap)
    assert (goodput, errors) == (pytest.approx(carried), 0)


def test_a_link_that_never_decodes_ends_with_the_run():
    assert saturated(-60, 5) == (0, 1)


def test_a_fade_trips_the_rate_trigger_and_one_before_the_transfer_does_not(tmp_path):
    keys = {"control__rate_trigger": 0.5, "control__min_interval": 0.5, "radio__report_delay": 2}
    gains = [3, 0.1, 3, 3, 0.1, 3]
    run = by_hand(tmp_path, [(2.5, 0, 8)], gains, **keys, control__interval=2.5)
    assert run.epochs.time_s.tolist()[:3] == [0, 2.5, 4]


BUSY = {
    "duration": 0.25,
    "network.nodes": 12,
    "network.antennas": 2,
    "layout.area": [40, 40],
    "channel.path_loss": "indoor",
    "channel.doppler": 50,
    "radio.rate": "coded",
    "radio.noise_figure": 9,
    "radio.bandwidth": 1e7,
    "radio.subchannels": 2,
    "radio.power_budget": 0.1,
    "radio.circuit_power": 0.01,
    "workload.rate": 20,
    "workload.size": 2e5,
    "workload.result_ratio": 0.2,
    "control.optimizer": "matching-wmmse",
    "control.interval": 0.0313,
    "control.latency": 0.0011,
    "control.rate_trigger": 0.3,
    "control.min_interval": 0.02,
}


@pytest.mark.parametrize("changes", [{}, {"control.cell_size": 20}], ids=["one cell", "cells"])
def test_a_run_does_not_depend_on_how_it_is_advanced_viewed_or_copied(changes):
    scenario = Scenario.from_dict(BUSY | changes)
    whole, simulation = quietly(scenario), Simulation(scenario)
    assert whole.links.pinned.any() and 0 < whole.summary["block_error_rate"] < 1
    for number, time in enumerate(np.sort(np.random.default_rng(0).uniform(0, 0.25, 150))):
        simulation.advance_to(time)
        for radio in (cell.links for cell in simulation.cells):
            for link in radio.planned + radio.direct:
                radio.bits_in_flight(link)
        if number % 30 == 0:
            simulation = pickle.loads(pickle.dumps(simulation))
    assert_same_results(whole, simulation.result())
    unlogged = quietly(scenario.replace({"log.transfers": False, "log.sample": 0.0007}))
    assert unlogged.summary == whole.summary


def test_other_rates_have_no_error_rate():
    assert quietly(quickstart(duration=1)).summary["block_error_rate"] is None


def test_the_channel_is_not_followed_more_finely_than_the_slots():
    assert make_channel(links([(0, 0, 1)], 10, channel__doppler=160)).step == SLOT
    assert SLOT < make_channel(links([(0, 0, 1)], 10, channel__doppler=1)).step < math.inf


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radio__report_delay": 4}, "report_delay .* at most 1,000 times radio.slot"),
        ({"radio__mcs": 20, "radio__max_spectral_efficiency": 4}, "radio.mcs = 20 carries 5.33"),
        ({"radio__max_spectral_efficiency": 0.1}, "the lowest MCS carries 0.234"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        quickstart(radio__rate="coded", **changes)


@pytest.mark.parametrize("mcs", [0, 10, None])
@pytest.mark.parametrize("policy", ["all-offload", "matching-wmmse"])
def test_plans_and_estimates_know_the_highest_mcs_in_use(mcs, policy):
    keys = {"radio__mcs": mcs, "channel__fading": "static", "radio__circuit_power": 1}
    scenario = links([(0, 0, 1e6)], 70, duration=10, **keys).replace({"control.policy": policy})
    seconds = 1 / PRINTED[-1 if mcs is None else mcs]
    guess = Simulation(scenario).view().estimate(TaskRecord(0, 0, -1, 1e6, 0))
    assert guess.delay_s[1] == pytest.approx(seconds, rel=1e-3)
    run = quietly(scenario)
    assert run.links.planned_rate_bps.iloc[0] == pytest.approx(1e6 / seconds, rel=1e-3)
    assert run.summary["mean_delay_s"] == pytest.approx(seconds, rel=0.01)


@pytest.mark.parametrize("policy", ["least-cost", "all-offload", "greedy-wmmse", "matching-wmmse"])
@pytest.mark.parametrize(("noise", "is_decodable"), [(30, False), (20, True)])
def test_only_a_link_that_can_be_decoded_is_used(tmp_path, policy, noise, is_decodable):
    """Four tries reach MCS 0 from an SNR of (2^0.2344 − 1) / 4, which is 1 / 22.7."""
    keys = {"radio__rate": "coded", "radio__noise": noise, "radio__bandwidth": 1e6}
    keys |= {"radio__power_budget": 1, "control__delay_price": 1, "control__interval": 1}
    keys["control__optimizer" if "wmmse" in policy else "control__policy"] = policy
    run = quietly(toy(tmp_path, [(0, 0, 4)], **keys))
    assert run.tasks["outcome"].tolist() == ["offloaded" if is_decodable else "local"]
    assert run.links.empty != is_decodable
