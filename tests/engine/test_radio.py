"""Whole runs under a cap, a gap, a margin, a delay spread and lost sight."""

import math

import numpy as np
import pandas as pd
import pytest

from d2dsim import Plan, Scenario, make_channel
from d2dsim.optimize.solving import OPTIMIZERS
from d2dsim.world.wireless.pairs.draws import ObstacleDraws
from tests.builders import AXES, assert_same_results, quickstart, quietly, seeds, toy, wanting
from tests.random_runs.audit import audit
from tests.random_runs.scenarios import random_scenario
from tests.running.test_checkpoints import saved_time, stop_at

PLANNERS = [name for name in OPTIMIZERS if name != "local"]
FIVEFOLD = 10 * math.log10(5)
CAP, GAP, MARGIN = "radio__max_spectral_efficiency", "radio__snr_gap", "radio__link_margin"


@pytest.mark.parametrize("combiner", ["frozen", "tracking"])
@pytest.mark.parametrize(
    ("keys", "planned", "realised"),
    [
        ({}, 4, 4),
        ({CAP: 3}, 3, 3),
        ({CAP: 5}, 4, 4),
        ({GAP: FIVEFOLD}, 2, 2),
        ({MARGIN: FIVEFOLD}, 2, 4),
        ({MARGIN: FIVEFOLD, CAP: 3}, 2, 3),
        ({GAP: FIVEFOLD, CAP: 3}, 2, 2),
        ({GAP: FIVEFOLD, MARGIN: 10 * math.log10(3), CAP: 1.5}, 1, 1.5),
    ],
)
def test_planned_and_realised_rates_at_an_snr_of_15(tmp_path, keys, planned, realised, combiner):
    for rule, rate in (("adaptive", realised), ("fixed", 0.8 * planned)):
        rules = {"radio__rate": rule, "radio__combiner": combiner}
        run = quietly(toy(tmp_path, [(0, 0, 6)], gains=[15], **keys, **rules))
        assert run.links.planned_rate_bps[0] == pytest.approx(planned)
        assert run.tasks.send_end_s[0] == pytest.approx(6 / rate)
        assert run.summary["transmit_j"] == pytest.approx(6 / rate)


@pytest.mark.parametrize(
    ("keys", "seconds"),
    [
        ({CAP: 3}, 2 + 1 / 3),  # 3 bits, 2 in the fade, and the last at 3 bit/s
        ({CAP: 3, "radio__rate": "fixed"}, 3),  # the fade carries nothing
        ({MARGIN: FIVEFOLD, "radio__rate": "fixed"}, 3),  # 2 bit/s throughout
        ({GAP: FIVEFOLD, "radio__rate": "fixed"}, 4),  # 2 bit/s, but nothing in the fade
    ],
)
def test_a_fade_from_15_to_3_for_a_second(tmp_path, keys, seconds):
    keys = keys | ({"radio__rate_margin": 1} if "radio__rate" in keys else {})
    scenario = toy(tmp_path, [(0, 0, 6)], gains=[15, 3, 15], **keys)
    assert quietly(scenario).tasks.send_end_s[0] == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("combiner", "cap", "rate"), [("frozen", 3, 1), ("tracking", 3, 2), ("tracking", 1.5, 1.5)]
)
def test_a_tracking_combiner_gains_up_to_the_cap(tmp_path, combiner, cap, rate):
    """The planned antenna hears an SNR of 5 and the other 10, against a gap of 5."""
    np.save(tmp_path / "two.npy", np.sqrt([[5, 0], [10, 0]]) * np.ones((50, 2, 2, 1, 1)))
    keys = {
        "network__antennas": 2,
        "channel__file": tmp_path / "two.npy",
        "control__optimizer": lambda problem, rng: Plan([0], [1], [0], [1], [[1, 0]], [[1, 0]]),
        "radio__combiner": combiner,
    }
    run = quietly(toy(tmp_path, [(0, 0, 6)], **keys, **{GAP: FIVEFOLD, CAP: cap}))
    assert run.links.planned_rate_bps[0] == pytest.approx(1)
    assert run.tasks.send_end_s[0] == pytest.approx(6 / rate)


@pytest.mark.parametrize("optimizer", PLANNERS)
def test_power_stops_at_the_cap_plus_the_margin(tmp_path, optimizer):
    """2 bit/s/Hz needs an SNR of 3, times 5 for the gap and 10 for the margin."""
    keys = {CAP: 2, GAP: FIVEFOLD, MARGIN: 10, "radio__circuit_power": 1, "radio__power_budget": 1}
    run = quietly(toy(tmp_path, [(0, 0, 6)], gains=[1500], control__optimizer=optimizer, **keys))
    assert run.links.power_w[0] == pytest.approx(0.1, rel=1e-3)
    assert run.tasks.send_end_s[0] == pytest.approx(3)


def bits_by_hand(run, channel, transfer):
    radio, step = run.scenario.radio, channel.step
    links = run.links[run.links.epoch == transfer.epoch]
    beamformers, combiners = (
        dict(zip(links.tx, each, strict=True)) for each in run.beams(transfer.epoch)
    )
    amplitude = dict(zip(links.tx, np.sqrt(links.power_w), strict=True))
    band = run.transfers.query(f"epoch == {transfer.epoch} and subchannel == {transfer.subchannel}")
    grid = np.arange(transfer.start_s // step, transfer.end_s / step + 1) * step
    edges = np.unique(np.r_[grid, band.start_s, band.end_s].clip(transfer.start_s, transfer.end_s))
    bits = 0.0
    for middle, seconds in zip((edges[1:] + edges[:-1]) / 2, np.diff(edges), strict=True):
        matrices = channel.at((middle // step + 0.5) * step, transfer.subchannel)
        heard = {
            tx: amplitude[tx] * matrices[tx, transfer.rx] @ beamformers[tx]
            for tx in band.tx[(band.start_s < middle) & (middle < band.end_s)]
        }
        own, listening = heard.pop(transfer.tx), combiners[transfer.tx]
        disturbance = radio.noise_power * np.eye(len(own))
        disturbance = disturbance + sum(np.outer(leak, leak.conj()) for leak in heard.values())
        if radio.combiner == "tracking":
            listening = np.linalg.solve(disturbance, own)
        sinr = abs(np.vdot(listening, own)) ** 2 / np.vdot(listening, disturbance @ listening).real
        efficiency = math.log2(1 + sinr / 10 ** (radio.snr_gap / 10))
        bits += radio.bandwidth * min(efficiency, radio.max_spectral_efficiency) * seconds
    return bits


@pytest.mark.parametrize("combiner", ["frozen", "tracking"])
@pytest.mark.parametrize(
    "fading",
    [
        {},
        {"channel__fading": "block", "channel__coherence": 3},
        {"layout__area": [20, 20], "movement__speed": 0.002, "channel__rician_k": 0},
    ],
    ids=["jakes", "block", "moving"],
)
def test_selective_transfers_are_recomputed_from_the_channel(fading, combiner):
    keys = {
        "radio__subchannels": 2,
        "radio__noise": 0.3,
        "radio__combiner": combiner,
        "channel__delay_spread": "1 us",
        "channel__antenna_correlation": 0.3,
        "workload__rate": 0.3,
        "control__optimizer": "matching-wmmse",
        "control__refresh_interval": 3,
        "drain_limit": 5,
    }
    run = quietly(
        quickstart(duration=12, log__beams=True, **{CAP: 4, GAP: 2, MARGIN: 1}, **keys, **fading)
    )
    transfers, channel = run.transfers, make_channel(run.scenario)
    assert set(transfers.subchannel) == {0, 1}
    pairs = transfers.merge(transfers, on=["epoch", "subchannel"]).query("tx_x != tx_y")
    assert ((pairs.start_s_x < pairs.end_s_y) & (pairs.start_s_y < pairs.end_s_x)).any()
    for transfer in transfers.itertuples():
        assert transfer.bits == pytest.approx(bits_by_hand(run, channel, transfer), rel=1e-9)


@pytest.mark.parametrize("optimizer", [name for name in PLANNERS if name != "random-wmmse"])
@pytest.mark.slow
def test_every_search_gains_from_a_delay_spread(optimizer):
    """One link has no interference, and the best of four Rayleigh subchannels beats the first."""
    keys = {
        "network__nodes": 2,
        "network__antennas": 1,
        "network__cpu_rate": [0.1e6, 2e6],
        "radio__subchannels": 4,
        "radio__power_budget": 1,
        "radio__noise": 0.1,
        "channel__fading": "block",
        "channel__coherence": 5,
        "control__optimizer": optimizer,
    }
    flat, spread = (quietly(quickstart(channel__delay_spread=each, **keys)) for each in (0, 1e-5))
    assert spread.links.planned_rate_bps.mean() > 1.15 * flat.links.planned_rate_bps.mean()
    assert spread.summary["energy_ratio"] < flat.summary["energy_ratio"]
    channel, snapshots = make_channel(spread.scenario), spread.epochs.time_s
    for link in spread.links.itertuples():
        gains = [abs(channel.at(snapshots[link.epoch], each)[0, 1, 0, 0]) for each in range(4)]
        assert link.subchannel == np.argmax(gains)


def test_the_random_baseline_is_priced_on_the_subchannel_that_it_draws(tmp_path):
    np.save(tmp_path / "three.npy", np.sqrt([1, 15, 3]) * np.ones((50, 2, 2, 1, 1, 1)))
    keys = {
        "radio__subchannels": 3,
        "radio__power_budget": 1,
        "channel__file": tmp_path / "three.npy",
        "channel__axes": [*AXES, "subchannel"],
        "control__optimizer": "random-wmmse",
        "control__interval": 1,
    }
    links = quietly(toy(tmp_path, [(0, 0, 6)], **keys)).links
    assert len(links)
    np.testing.assert_allclose(links.planned_rate_bps, np.array([1, 4, 2])[links.subchannel])


@pytest.mark.parametrize(("spread", "measured"), [(0, 1), (1e-7, 3)])
def test_epochs_pay_for_every_subchannel_and_refreshes_for_their_own(spread, measured):
    def two_sharing(problem, rng):
        beams = np.eye(2)[[0, 0]]
        return Plan([0, 2], [1, 3], [1, 1], [1, 1], beams, beams)

    keys = {
        "network__nodes": 4,
        "network__antennas": 2,
        "network__cpu_rate": [1e5, 2e6] * 2,
        "control__optimizer": two_sharing,
        "control__interval": "never",
        "control__refresh_interval": 2,
        "control__epoch_energy": 9,
        "control__pilot_energy": 0.1,
        "control__feedback_energy": 0.001,
    }
    epochs = quietly(quickstart(duration=3, channel__delay_spread=spread, **keys)).epochs
    assert epochs.control_j[0] == pytest.approx(9 + measured * (8 * 0.1 + 12 * 4 * 0.001))
    assert epochs.control_j[1] == pytest.approx(9 * 4 / (12 * measured) + 4 * 0.1 + 4 * 4 * 0.001)


@pytest.mark.parametrize("path_loss", ["indoor", "v2v-urban"])
@pytest.mark.slow
def test_sinr_has_no_step_as_sight_is_lost(tmp_path, monkeypatch, path_loss):
    """A receiver drives off from 1 m during one long transfer, with no fading.

    The pair has the median draws for its sight and for a vehicle in the way.
    """
    monkeypatch.setattr(ObstacleDraws, "of", lambda self, tx, rx: np.tile([0.5, 0], (len(tx), 1)))
    track = {"time": [0, 0, 30], "node": [0, 1, 1], "x": [0, 1, 301], "y": 0}
    pd.DataFrame(track).to_csv(tmp_path / "track.csv", index=False)
    keys = {
        "duration": 30,
        "network.nodes": 2,
        "network.antennas": 1,
        "network.cpu_rate": [1, 1e9],
        "radio.subchannels": 1,
        "radio.bandwidth": 1,
        "radio.noise": 1e-18,
        "movement.file": tmp_path / "track.csv",
        "channel.model": lambda scenario, rng: Unfading(),
        "channel.step": 0.01,
        "workload.file": pd.DataFrame({"time": [0], "node": [0], "bits": [2000]}),
        "control.optimizer": wanting((0, 1)),
        "control.interval": 0.03,
        "drain_limit": 0.01,
    }

    def sinr_db(sight):
        sighted = keys | {"channel.path_loss": path_loss, "channel.line_of_sight": sight}
        sent = quietly(Scenario.from_dict(sighted)).transfers
        return 10 * np.log10(2 ** (sent.bits / (sent.end_s - sent.start_s)).to_numpy() - 1)

    lost = sinr_db("always") - sinr_db("mixed")
    assert lost[0] == pytest.approx(0, abs=1e-6)
    assert lost[-1] > 3
    # Each sample is 0.3 m on, a tenth of the stretch over which sight goes.
    fading_out = np.flatnonzero(lost > 1e-6)[0]
    assert np.abs(np.diff(lost)).max() < 0.2 * lost[fading_out + 10]


class Unfading:
    def at(self, time, tx, rx):
        return np.ones((len(tx), 1, 1), complex)


ROAD = {
    "layout.area": [150, 150],
    "channel.path_loss": "v2v-urban",
    "channel.shadowing": "3gpp",
    "radio.noise": 1e-9,
}
RADIO_FEATURES = [
    {"radio.max_spectral_efficiency": 2.5},
    {"radio.snr_gap": 3},
    {"radio.link_margin": 4},
    {"channel.delay_spread": 3e-7},
    {"channel.antenna_correlation": 0.6},
    {"control.pilot_energy": 1e-3, "control.feedback_energy": 1e-5},
    ROAD,
]


def random_radio(seed):
    rng, changes = np.random.default_rng([seed, 1]), {}
    for feature in RADIO_FEATURES:
        changes |= feature if rng.random() < 0.6 else {}
    return random_scenario(seed).replace(changes)


@pytest.mark.parametrize("seed", seeds(500, 540))
def test_the_books_balance_on_any_radio(seed):
    run = quietly(random_radio(seed))
    audit(run)
    radio, sent = run.scenario.radio, run.transfers
    most = radio.bandwidth * (radio.max_spectral_efficiency or math.inf) * (1 + 1e-9)
    assert (run.links.planned_rate_bps <= most).all()
    assert (sent.bits / most <= sent.end_s - sent.start_s + 1e-12).all()


@pytest.mark.parametrize("seed", range(600, 610))
def test_any_radio_resumes_exactly(tmp_path, seed):
    scenario = random_radio(seed)
    stop_at(scenario, tmp_path, 20)
    assert saved_time(tmp_path) > 0
    assert_same_results(quietly(scenario, tmp_path, resume=True), quietly(scenario))
