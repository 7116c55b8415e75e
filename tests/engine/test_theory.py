"""The engine against closed forms and a plain version of itself."""

import numpy as np
import pytest

from d2dsim import Problem, Scenario, make_channel, simulate, solve
from d2dsim.engine.links.rate_kernels import capacities, integrate
from tests.builders import quickstart
from tests.reference.simulation import PlainSimulation


@pytest.mark.parametrize("optimizer", ["greedy-wmmse", "nlip-wmmse", "matching-wmmse"])
@pytest.mark.parametrize("receiver", [{}, {"radio.combiner": "tracking"}])
@pytest.mark.parametrize("seed", range(3))
def test_a_static_batch_spends_the_plans_energy(optimizer, receiver, seed):
    changes = {"seed": seed, "radio.subchannels": 5, "radio.circuit_power": 0.1}
    scenario = Scenario.load("paper-static", changes | receiver | {"control.optimizer": optimizer})
    run = simulate(scenario)
    assert run.links.subchannel.is_unique
    assert len(run.links) == run.summary["tasks_offloaded"] > 0
    assert run.summary["total_j"] == pytest.approx(run.epochs.planned_j[0], rel=1e-9)


def test_a_fixed_rate_with_no_margin_runs_at_the_planned_rate_on_a_static_channel():
    changes = {"radio.subchannels": 5, "radio.rate": "fixed", "radio.rate_margin": 1}
    run = simulate(Scenario.load("paper-static", changes))
    assert run.summary["total_j"] == pytest.approx(run.epochs.planned_j[0], rel=1e-9)


@pytest.mark.parametrize(
    ("size", "second_moment"),
    [(1.0, 1), ({"exponential": 1.0}, 2), ({"uniform": [0.5, 1.5]}, 13 / 12)],
)
@pytest.mark.slow
def test_local_delay_follows_pollaczek_khinchine(size, second_moment):
    scenario = quickstart(
        duration=40_000,
        network__cpu_rate=1,
        workload__load=0.6,
        workload__size=size,
        control__optimizer="local",
    )
    run = simulate(scenario)
    by_node = (run.tasks.finish_s - run.tasks.arrival_s).groupby(run.tasks.origin).mean()
    assert by_node.sem() < 0.015 * by_node.mean()
    expected = 1 + 0.6 * second_moment / (2 * 0.4)
    assert run.summary["mean_delay_s"] == pytest.approx(expected, abs=4 * by_node.sem())
    assert (run.summary["energy_ratio"], run.summary["epochs"]) == (1, 0)


SCALED = {
    "network__cpu_speed": "scaled",
    "network__cpu_static_power": 0.2,
    "control__delay_price": 0.3,
}


def compiled(problem, rng, restarts):
    return solve(Problem(**vars(problem)), "greedy-wmmse", rng, restarts)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"seed": 2, "workload__rate": 0.06, "radio__subchannels": 1},
        {"seed": 3, "channel__doppler": 0.5, "control__interval": 30, "network__antennas": 2},
        {"seed": 4, "network__streams": 3, "workload__rate": 0.05},
        {"seed": 5, "network__streams": 2, "radio__subchannels": 1, **SCALED},
        {"seed": 6, "network__streams": 3, "network__cpu_sharing": "shared", **SCALED},
    ],
)
def test_a_plain_simulation_agrees_task_by_task(changes):
    scenario = quickstart(**changes)
    run, plain = simulate(scenario), PlainSimulation(scenario, compiled).run()
    tasks = run.tasks.assign(radio_j=run.tasks.transmit_j + run.tasks.circuit_j)
    ours = tasks[["arrival_s", "executor", "finish_s", "radio_j"]].to_numpy()
    np.testing.assert_allclose(ours, sorted(plain.task_log), rtol=1e-6)
    assert run.summary["epochs"] == plain.epochs
    assert run.summary["total_j"] == pytest.approx(plain.total_j, rel=1e-6)
    assert run.links.duplicated(["epoch", "rx"]).any() == (scenario.network.streams > 1)


def test_the_plain_simulation_agrees_on_energy_with_its_own_optimiser():
    scenario = quickstart(duration=60)
    plain = PlainSimulation(scenario).run()
    assert simulate(scenario).summary["total_j"] == pytest.approx(plain.total_j, rel=1e-8)


def test_halving_the_step_moves_mean_energy_by_under_half_a_percent():
    def mean_energy(step):
        scenarios = (quickstart(seed=seed, channel__step=step) for seed in range(8))
        return np.mean([simulate(scenario).summary["total_j"] for scenario in scenarios])

    step = make_channel(quickstart()).step
    assert step == pytest.approx(0.423 / 0.02 / 20)
    assert 0 < abs(mean_energy(step / 2) / mean_energy(step) - 1) < 0.005


@pytest.mark.parametrize(("outputs", "scale"), [(1, 1), (4, 1), (2, 1e-6)])
def test_capacities_match_the_mmse_formula(outputs, scale):
    rng = np.random.default_rng(0)
    sums = scale * rng.standard_normal((5, 5, 2 * outputs)).view(complex)
    power, starts, noise = rng.uniform(0.1, 2, 5), np.array([0, 1, 5]), 0.1 * scale**2
    rates = capacities(sums, power, starts, noise, 3.0)
    for step, link in np.ndindex(rates.shape):
        own, others = starts[link], slice(starts[link] + 1, starts[link + 1])
        leaks = sums[step, others]
        covariance = noise * np.eye(outputs) + (leaks.T * power[others]) @ leaks.conj()
        sinr = power[own] * sums[step, own].conj() @ np.linalg.solve(covariance, sums[step, own])
        assert rates[step, link] == pytest.approx(3 * np.log2(1 + sinr.real), rel=1e-10)


def test_integration_finds_the_first_finish_of_the_cumulative_curves():
    rng = np.random.default_rng(0)
    for _ in range(50):
        rates, left = rng.exponential(1, (60, 3)), rng.uniform(0.01, 8, 3)
        edges = np.concatenate([[3.7], (8 + np.arange(60)) * 0.5])
        sent = np.vstack([np.zeros(3), np.cumsum(rates * np.diff(edges)[:, None], axis=0)])
        expected = min(np.interp(left[link], sent[:, link], edges) for link in range(3))
        assert integrate(rates, 7, 0.5, 0, 3.7, np.inf, left)[2] == pytest.approx(expected)


def test_a_tracking_combiner_keeps_the_receive_array_gain_of_stale_beams():
    def mean_snr(combiner):
        links = simulate(
            quickstart(
                duration=600,
                channel__doppler=2,
                control__interval=100,
                radio__combiner=combiner,
                radio__subchannels=5,
                radio__noise=1e4,  # so low a SNR that the rate is proportional to it
                radio__bandwidth=1e11,
            )
        ).links
        return links.sent_bits.sum() * np.log(2) / 1e7 / (links.power_w * links.sending_s).sum()

    assert mean_snr("frozen") == pytest.approx(1, rel=0.15)
    assert mean_snr("tracking") == pytest.approx(6, rel=0.15)


def test_the_optimiser_plans_on_the_estimate_while_transfers_meet_the_truth():
    scenario = Scenario.load("paper-static", {"radio.subchannels": 5})
    exact = simulate(scenario).links
    misled = simulate(scenario.replace({"channel.estimation_error": 0.6})).links
    np.testing.assert_allclose(exact.realized_rate_bps, exact.planned_rate_bps, rtol=1e-9)
    assert (abs(misled.realized_rate_bps / misled.planned_rate_bps - 1) > 1e-4).all()
