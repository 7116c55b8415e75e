import numpy as np
import pytest

from d2dsim.errors import InputError
from d2dsim.optimize import (
    allocate,
    alternate,
    improve_signals,
    random_problem,
    random_signals,
    solve,
)
from d2dsim.optimize.nlip.proof import _Proof
from tests.optimize.cases import random_pins, realistic, selective, start, three_nodes
from tests.reference.brute_force import least_energy


def instance(seed):
    """Up to ten nodes; the radio from dear to nearly free; energies from 1e-9 to 1e6 J."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.choice([2, 3, 5, 7, 8, 9, 10, 10, 10]))
    pins = random_pins(rng, nodes) if rng.random() < 0.35 else ()
    problem = random_problem(
        *(nodes, int(rng.integers(1, 4)), int(rng.integers(1, 4)), rng),
        bandwidth=10 ** rng.uniform(6, 9),
        circuit_power=rng.choice([0, 0.2]),
        pinned=pins,
        allowed=rng.random((nodes, nodes)) < 0.7 if rng.random() < 0.2 else None,
        max_links=len(pins) + int(rng.integers(4)) if rng.random() < 0.2 else None,
    )
    return problem.replace(bits=problem.bits / problem.local_energy * 10 ** rng.uniform(-9, 6))


def test_equals_brute_force(monkeypatch):
    proofs, enumerate_groups = [], _Proof._enumerate
    monkeypatch.setattr(_Proof, "_enumerate", lambda *call: proofs.append(enumerate_groups(*call)))
    beat_greedy = 0
    for seed in range(300):
        problem = instance(seed)
        signals = start(problem, seed)
        plan = allocate(problem, "nlip", **signals)
        assert (plan.optimal, plan.gap) == (True, 0), seed
        assert plan.energy / least_energy(problem, **signals) == pytest.approx(1, abs=1e-9), seed
        assert set(problem.pinned) <= set(plan.pairs)
        beat_greedy += plan.energy < allocate(problem, "greedy", **signals).energy * (1 - 1e-6)
    # The instances are hard enough to need every stage.
    assert beat_greedy > 75
    assert len(proofs) > 7


@pytest.mark.slow
def test_equals_brute_force_with_a_cap_a_gap_and_a_channel_for_each_subchannel():
    beat_greedy = capped = 0
    for seed in range(200):
        problem = realistic(instance(seed), seed)
        signals = start(problem, seed)
        plan = allocate(problem, "nlip", **signals)
        assert plan.optimal, seed
        assert plan.energy / least_energy(problem, **signals) == pytest.approx(1, abs=1e-9), seed
        assert plan.pairs[: len(problem.pinned)] == list(problem.pinned)
        beat_greedy += plan.energy < allocate(problem, "greedy", **signals).energy * (1 - 1e-6)
        most = problem.bandwidth * (problem.max_spectral_efficiency or np.inf)
        capped += np.isclose(plan.rate, most).any()
    assert beat_greedy > 50
    assert capped > 50


@pytest.mark.parametrize("pinned", [(), [(0, 1)]])
def test_links_at_the_cap_may_share_a_subchannel_for_nothing(pinned):
    # A link above the cap loses nothing at first, so a bound by convexity would prune wrongly.
    for seed in range(25):
        problem = random_problem(8, 1, 1, seed, noise=1e-3, max_spectral_efficiency=0.7)
        loudness = 10 ** np.random.default_rng(seed).uniform(-1, 0, (8, 8, 1, 1))
        problem = problem.replace(channel=problem.channel * loudness, bandwidth=4e6, pinned=pinned)
        signals = start(problem, seed)
        plan = allocate(problem, "nlip", **signals)
        assert plan.energy == pytest.approx(least_energy(problem, **signals), rel=1e-9)


@pytest.mark.parametrize("vary", [lambda problem, seed: problem, selective])
def test_the_final_listing_of_groups_finds_the_optimum_by_itself(monkeypatch, vary):
    monkeypatch.setattr(_Proof, "_promising", lambda self, prices: {})
    for seed in range(25):
        problem = vary(random_problem(9, 2, 2, seed, bandwidth=3e7), seed)
        signals = start(problem, seed)
        plan = allocate(problem, "nlip", **signals)
        assert plan.energy == pytest.approx(least_energy(problem, **signals), rel=1e-9)


@pytest.mark.parametrize("pinned", [(), [(0, 1), (2, 3), (4, 5)]])
@pytest.mark.parametrize("seed", range(4))
def test_a_work_limit_gives_an_incumbent_with_a_true_gap(seed, pinned):
    problem = random_problem(16, 2, 2, seed, bandwidth=1e8, pinned=pinned)
    problem = selective(problem) if seed == 3 else problem
    signals = start(problem, seed)
    best, greedy = allocate(problem, "nlip", **signals), allocate(problem, "greedy", **signals)
    assert best.optimal
    for limit in (0, 60_000, 300_000, 2_000_000):
        plan = allocate(problem, "nlip", **signals, work_limit=limit)
        assert plan.energy * (1 - plan.gap - 1e-9) <= best.energy
        assert plan.energy <= greedy.energy * (1 + 1e-12)
        assert plan.optimal == (plan.gap == 0)
        assert limit > 60_000 or not plan.optimal
        again = allocate(problem, "nlip", **signals, work_limit=limit)
        assert (again.pairs, again.gap) == (plan.pairs, plan.gap)


def test_a_plan_says_whether_every_allocation_was_proved():
    problem = random_problem(12, 2, 2, bandwidth=1e7)
    proved = solve(problem, "nlip-wmmse", restarts=2)
    assert (proved.optimal, proved.gap) == (True, 0)
    hurried = solve(problem, "nlip-wmmse", restarts=2, work_limit=0)
    assert hurried.optimal is False
    assert 0 < hurried.gap < 1
    assert solve(problem).optimal is None
    assert np.isnan(solve(problem).gap)


def test_too_many_nodes_are_refused():
    with pytest.raises(InputError, match="at most 400 nodes"):
        solve(random_problem(401, 1), "nlip-wmmse")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"method": "simplex"}, "'greedy' or 'nlip'"),
        ({"power": [1, 1]}, "power must be one number or 3"),
        ({"power": 3.0}, "power_cap"),
        ({"beamformer": np.ones((2, 1))}, "beamformer needs a row for each node"),
        ({"combiner": [[1], [0], [1]]}, r"combiner\[1\] has length 0"),
        ({"work_limit": -1}, "work_limit"),
    ],
)
def test_bad_arguments_are_named(changes, words):
    problem = three_nodes(power_cap=2.0)
    with pytest.raises(InputError, match=words):
        allocate(problem, **(start(problem) | changes))


def test_each_round_is_what_a_fresh_allocation_and_design_give():
    later_rounds = 0
    for seed in range(10):
        problem = random_problem(9, 3, 2, seed, bandwidth=5e6)
        power, beamformer, combiner = random_signals(problem, np.random.default_rng(seed))
        signals = {"power": power, "beamformer": beamformer, "combiner": combiner}
        rounds = list(alternate(problem, "nlip", **signals))
        for number, plan in enumerate(rounds):
            fresh = improve_signals(problem, allocate(problem, "nlip", **signals))
            assert plan.optimal
            assert plan.pairs == fresh.pairs
            assert plan.energy == pytest.approx(fresh.energy, rel=1e-9)
            power[plan.tx], beamformer[plan.tx] = plan.power, plan.beamformer
            combiner[plan.rx] = plan.combiner
            later_rounds += number > 0
    assert later_rounds
