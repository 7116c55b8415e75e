"""In `pair`, node 0 computes 1 bit/s at 4 J a bit and node 1 two at 1 J; a link has unit gain."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq, linprog
from scipy.special import exp1

from d2dsim import InputError, ResultWarning, Scenario, load, long_run_bound, make_channel, simulate
from d2dsim.control.gains import law_of
from d2dsim.errors import FloorWarning
from d2dsim.world.world import World
from tests.builders import dotted, quickstart, quietly, toy
from tests.control.test_policies import Wanderer


def pair(folder, load, **changes):
    tasks = {"workload__arrivals": "poisson", "workload__rate": [load, 0], "workload__size": 1}
    return toy(folder, [], **tasks | changes)


def test_a_light_load_is_all_sent_at_the_cheapest_power(tmp_path):
    # With a circuit power of 1 W, (p + 1)/log2(1 + p) is least at p = e − 1.
    floor = long_run_bound(pair(tmp_path, 0.5, radio__circuit_power=1))
    radio = math.e * math.log(2)
    assert floor.energy_ratio == pytest.approx((1 + radio) / 4, rel=2e-4)
    assert floor.energy_ratio <= (1 + radio) / 4
    assert (floor.compute_ratio, floor.radio_ratio) == pytest.approx((1 / 4, radio / 4), rel=2e-3)
    (flow,) = floor.flows.to_dict("records")
    assert (flow["tx"], flow["rx"], flow["rate_bps"]) == (0, 1, pytest.approx(0.5))
    assert flow["airtime"] == pytest.approx(0.5 * math.log(2), rel=0.03)
    assert floor.headroom == pytest.approx(3 / 0.5)


def test_with_no_circuit_power_the_link_is_always_on(tmp_path):
    floor = long_run_bound(pair(tmp_path, 1))
    assert floor.energy_ratio == pytest.approx((1 + 1) / 4, rel=2e-4)


def test_a_full_helper_leaves_the_rest_at_home(tmp_path):
    floor = long_run_bound(pair(tmp_path, 2.5, gains=[1000]))
    assert floor.energy_ratio == pytest.approx((2 + 0.5 * 4 + 0.003) / 10, rel=2e-4)


def test_the_radio_limits_the_headroom_and_the_cap_and_gap_count(tmp_path):
    assert long_run_bound(pair(tmp_path, 1, radio__power_budget=1)).headroom == pytest.approx(2)
    capped = pair(tmp_path, 1, radio__max_spectral_efficiency=0.25)
    assert long_run_bound(capped).headroom == pytest.approx(1.25)
    gap = long_run_bound(pair(tmp_path, 1, radio__snr_gap=10 * math.log10(1.5)))
    assert gap.energy_ratio == pytest.approx((1 + 1.5) / 4, rel=2e-4)


def test_a_fading_link_sends_only_when_it_is_good(tmp_path):
    floor = long_run_bound(pair(tmp_path, 0.5, gains=[1] * 5 + [0], duration=10))
    assert floor.energy_ratio == pytest.approx((0.5 + 0.5) / 2, rel=0.02)
    assert floor.energy_ratio <= 0.5


def test_it_is_the_linear_program_written_out():
    scenario = quickstart(network__nodes=4, channel__fading="static", workload__rate=0.1, seed=3)
    hardware, load = World(scenario).hardware, 0.1 * 10.5
    cost, capacity = hardware.joules_per_bit * 1e6, hardware.cpu_rate / 1e6
    gain = np.linalg.svd(make_channel(scenario).at(0), compute_uv=False)[..., 0] ** 2
    columns, prices = [], []
    for (t, r), power in itertools.product(
        itertools.permutations(range(4), 2), np.geomspace(0.01, 5, 200)
    ):
        rate, (sender, helper) = math.log2(1 + power * gain[t, r]), np.eye(4)[[t, r]]
        columns.append([*(sender + helper), *(rate * sender), *(rate * (helper - sender))])
        prices.append(power + 0.1 + rate * (cost[r] - cost[t]))
    best = linprog(prices, np.transpose(columns), [*[1] * 4, *[load] * 4, *(capacity - load)])
    expected = 1 + best.fun / (load * cost.sum())
    assert (capacity < load).any()
    assert expected * 0.999 < long_run_bound(scenario).energy_ratio <= expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "control",
    [
        {"control__optimizer": "matching-wmmse", "control__between_epochs": "wait"},
        {"control__policy": "queue-aware", "control__params__patience": 600},
        {"control__policy": Wanderer},
    ],
)
@pytest.mark.parametrize("seed", [1, 2])
def test_no_stable_long_run_is_below_it(control, seed):
    keys = {"network__nodes": 5, "network__antennas": 2, "workload__load": 0.3, "duration": 2500}
    run = quietly(quickstart(seed=seed, control__epoch_energy=0, **keys, **control))
    assert run.summary["nodes_overloaded"] == 0
    assert run.summary["energy_ratio"] > long_run_bound(run).energy_ratio


TWO_KINDS = {
    "network__cpu_rate": [0.5e6] * 5 + [2e6] * 5,
    "network__cpu_power": [0.125] * 5 + [8] * 5,
    "workload__rate": 0.035,
    "duration": "30 min",
}


def test_a_saving_that_swamps_the_helpers_is_called_out():
    scenario = quickstart(control__optimizer="matching-wmmse", **TWO_KINDS)
    with pytest.warns(ResultWarning, match=r"not steady: the backlog of nodes? [0-4]"):
        run = simulate(scenario)
    with pytest.warns(ResultWarning, match="below the floor"):
        long_run_bound(run)
    assert run.summary["energy_ratio"] < 0.3 < 0.65 < long_run_bound(scenario).energy_ratio < 0.72


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"workload__rate": 1}, "no controller"),
        ({"network__battery": 100}, "batteries"),
        ({"network__absences": [[0, 1, 2]]}, "lose tasks"),
    ],
)
def test_where_no_floor_holds_it_says_so(changes, note):
    with pytest.warns(ResultWarning, match=f"no floor: .*{note}"):
        floor = long_run_bound(quickstart(network__nodes=3, **changes))
    assert floor.energy_ratio is None and floor.flows.empty and floor.headroom > 0


def test_what_has_no_long_run_is_refused():
    with pytest.raises(InputError, match="batch"):
        long_run_bound("paper-static")
    with pytest.raises(InputError, match="no task"):
        long_run_bound(quickstart(workload__rate=0))


def test_a_run_has_its_loads_without_tables_and_in_format_1():
    old = load(Path(__file__).parents[1] / "fixtures/release-0.1.0/run")
    bare = quietly(old.scenario.replace({"log.tasks": False}))
    assert long_run_bound(old).headroom == pytest.approx(long_run_bound(bare).headroom)


def test_it_allows_for_the_cycles_of_submitted_tasks(tmp_path):
    def heavy(sim):
        sim.submit(0, 0.1, cycles_per_bit=50)

    keys = {"network__cpu_frequency": [1, 2], "workload__cycles_per_bit": 1, "setup": heavy}
    run = quietly(pair(tmp_path, 0, radio__circuit_power=1).replace(dotted(keys)))
    assert run.summary["tasks_offloaded"] == 1
    floor = long_run_bound(run).energy_ratio
    assert floor == pytest.approx((1 + math.e * math.log(2) / 50) / 4, rel=1e-3)
    assert floor < run.summary["energy_ratio"]


def rayleigh_pair(rate, seed):
    network = {"nodes": 2, "antennas": 1, "cpu_rate": [1e6, 1e8], "cpu_power": 1}
    return Scenario.from_dict(
        {"seed": seed, "duration": 1000, "network": network}
        | {"radio": {"subchannels": 1, "noise": 5, "circuit_power": 0, "bandwidth": 1e6}}
        | {"channel": {"fading": "block", "coherence": 1}}
        | {"workload": {"rate": [rate, 0], "size": 2000}}
    )


def water_filling(rate):
    """The exact energy ratio of `rayleigh_pair`, which sends whenever its gain is above a level."""
    bits = 2000 * rate
    level = brentq(lambda gain: 1e6 * exp1(gain) / math.log(2) - bits, 0.1, 50)
    return 5 * (math.exp(-level) / level - exp1(level)) / (bits * 1e-6) + 0.01


@pytest.mark.filterwarnings("error::d2dsim.errors.FloorWarning")
@pytest.mark.parametrize(("rate", "seed"), [(0.05, 0), (0.05, 1), (0.05, 2), (1e-4, 3), (1, 4)])
def test_it_lies_just_below_water_filling_however_rare_the_gains_that_are_used(rate, seed):
    assert water_filling(0.05) == pytest.approx(0.429, abs=1e-3)
    floor = long_run_bound(rayleigh_pair(rate, seed))
    assert 0.8 <= floor.energy_ratio / water_filling(rate) <= 1 and not floor.estimated


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0, 0.8])
@pytest.mark.parametrize("rician_db", [None, 6])
def test_the_law_bounds_gains_far_rarer_than_its_samples(correlation, rician_db):
    keys = {"channel.antenna_correlation": correlation, "channel.rician_k": rician_db}
    keys |= {"network.antennas": 2, "radio.snr_gap": 3}
    scenario = rayleigh_pair(0.05, 0).replace(keys)
    ray = make_channel(scenario.replace({"channel.rician_k": 100})).at(0)[0, 1]
    factor = 0 if rician_db is None else 10 ** (rician_db / 10)
    root = np.linalg.cholesky([[1, correlation], [correlation, 1]])
    white = np.random.default_rng(0).normal(0, 0.5**0.5, (100_000, 2, 4)).view(complex)
    channels = (root @ white @ root.T + factor**0.5 * ray) / (1 + factor) ** 0.5
    gains = np.linalg.norm(channels, 2, axis=(1, 2)) ** 2 / 5 / 10**0.3
    law = law_of(World(scenario))
    rarer = np.cumsum(law.probability) - law.probability
    shown = rarer > 1e-4
    ratios = law.gain[0, 1, shown] / np.quantile(gains, 1 - rarer[shown])
    assert law.probability.sum() == pytest.approx(1)
    assert ratios.min() >= 1 and ratios.max() < 1.5


def test_where_the_law_is_unknown_it_says_that_it_is_an_estimate(tmp_path):
    moving = {"movement__model": "waypoint", "movement__speed": 1, "layout__area": [50, 50]}
    for scenario, reason in (
        (pair(tmp_path, 0.5, gains=[1, 2], duration=10), "channel.file"),
        (quickstart(network__nodes=3, **moving), "nodes move"),
    ):
        with pytest.warns(FloorWarning, match=f"an estimate, not a bound: .*{reason}"):
            assert long_run_bound(scenario).estimated
