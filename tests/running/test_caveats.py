"""A run that offloads nothing, or plans unreal rates, says why."""

import warnings

import pytest

from d2dsim import Plan, Policy, Scenario, simulate
from d2dsim.errors import UnusedKeyWarning
from tests.builders import quickstart, quietly, toy


def said(scenario, opening):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        simulate(scenario)
    return [str(each.message) for each in caught if str(each.message).startswith(opening)]


ONE_EPOCH = {"control__interval": "never"}
BLIND = {"control__optimizer": "random-wmmse", "radio__power_budget": 500}
STALE = {"radio__rate": "fixed", "radio__rate_margin": 1, "channel__doppler": 5}


@pytest.mark.parametrize(
    ("changes", "named", "innocent"),
    [
        ({"radio__power_budget": "50 W"}, "radio.power_budget (50 W)", "noise"),
        ({"radio__power_budget": 50, "control__between_epochs": "wait"}, "(50 W)", "between"),
        ({"radio__power_budget": 50, "control__between_epochs": "local"}, "(50 W)", "time 0"),
        ({"radio__noise": 1e4}, "the noise", "link_margin"),
        ({"radio__link_margin": 40}, "radio.link_margin", "budget"),
        ({"radio__snr_gap": 40}, "radio.snr_gap", "budget"),
        ({"radio__max_spectral_efficiency": 0.01}, "radio.max_spectral_efficiency", "budget"),
        (ONE_EPOCH | {"control__between_epochs": "local"}, "only epoch", "budget"),
        (ONE_EPOCH | {"control__between_epochs": "wait"}, "only epoch", "budget"),
        ({"network__cpu_rate": 1e6, "network__cpu_power": 1}, "no node computes", "budget"),
        ({"network__battery": 1}, "tasks were lost", "deadlines"),
        (STALE, "beams went stale", "node left"),
        (BLIND | {"channel__fading": "static"}, "never paid", "stale"),
        ({"control__optimizer": lambda problem, rng: Plan.empty()}, "planned no link", "budget"),
    ],
)
def test_offloading_nothing_is_put_down_to_its_cause(changes, named, innocent):
    (reason,) = said(quickstart(duration=100, **changes), "nothing was offloaded")
    assert named in reason
    assert innocent not in reason


def test_a_link_that_no_task_takes(tmp_path):
    tasks = [(time, 1, 1) for time in range(1, 11)]
    scenario = toy(tmp_path, [(0, 0, 1), *tasks], workload__deadline=0.1, radio__bandwidth=0.5)
    (reason,) = said(scenario, "nothing was offloaded")
    assert "no task took one" in reason


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"control__optimizer": "local"},
        {"network__nodes": 1, "workload__rate": 0.2},
        {"radio__power_budget": 50, "duration": 5},
        {"radio__power_budget": 50, "control__optimizer": "matching-wmmse"},
    ],
)
def test_no_reason_is_given_where_none_is_due(changes):
    assert not said(quickstart(**{"duration": 100} | changes), "nothing was offloaded")


def test_unreal_rates_begin_above_256_qam(tmp_path):
    def at(efficiency, **changes):
        scenario = toy(tmp_path, [(0, 0, 1)], gains=[2**efficiency - 1], **changes)
        return said(scenario, "the median link")

    assert not at(7.3)
    assert not at(12, radio__max_spectral_efficiency=10)
    assert at(7.5)
    (warning,) = at(12)
    assert "12 bit/s/Hz" in warning
    for key in ("max_spectral_efficiency", "snr_gap", "link_margin"):
        assert f"radio.{key}" in warning


@pytest.mark.parametrize("solves", [False, True])
def test_an_optimiser_that_a_users_policy_never_asks_is_named(solves):
    class Mine(Policy):
        def decide(self, view):
            return view.solve() if solves else Plan.empty()

    scenario = quickstart(duration=10, control__policy=Mine, control__optimizer="matching-wmmse")
    with warnings.catch_warnings(record=True, action="always") as caught:
        simulate(scenario)
    assert any(each.category is UnusedKeyWarning for each in caught) != solves


@pytest.mark.parametrize("deadline", [None, "1 h"])
def test_dropping_late_tasks_without_any_deadline_is_named(deadline):
    scenario = quickstart(duration=30, workload__late="drop", workload__deadline=deadline)
    assert len(said(scenario, 'workload.late = "drop" had no effect')) == (deadline is None)


@pytest.mark.parametrize("outage", [2, 20])
def test_a_direct_link_that_an_outage_holds_for_long_is_named(tmp_path, outage):
    keys = {"radio__rate": "fixed", "radio__direct_power": 1, "control__policy": "all-offload"}
    scenario = toy(tmp_path, [(0, 0, 1.6)], [1, *[0.1] * outage, 1], **keys)
    assert len(said(scenario, "direct links were on the air for")) == (outage == 20)


def test_a_coded_transfer_that_is_shorter_than_a_slot_is_not_slow():
    keys = {"duration": 5, "workload.size": 100, "control.policy": "all-offload"}
    run = quietly(Scenario.load("edge-server", keys))
    assert len(run.links) > 10 and (run.links.sending_s >= 0.5e-3 * (1 - 1e-9)).all()
    assert "on the air for" not in " ".join(finding.text for finding in run.findings)
