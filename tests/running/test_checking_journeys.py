"""What `check`, the limits and the plots make of fixed-rate links, wires, drops and harvesting."""

import pytest

from d2dsim import InputError, Policy, Scenario, check, compare, report
from d2dsim.running.warming import warm_up
from tests.builders import quietly
from tests.control.test_floor_journeys import CLOUD, tiers


def test_fixed_rate_links_are_checked_without_a_channel():
    found = check(tiers(CLOUD))
    assert (found.transfer_time, found.headroom) == pytest.approx((0.5, 2.75), rel=1e-3)
    assert found.estimate.epochs == 0 and not found.warnings
    assert "unlimited × 1 bit/s" in repr(found) and "coherence" not in repr(found)
    assert check(tiers(groups__phone__count=20_000, duration=1)).estimate.memory_bytes < 2e9
    warm_up(tiers())


def test_a_policy_that_only_routes_is_not_warned_of_epochs(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from d2dsim import Policy\nclass Mine(Policy):\n    def route(self, task, view): ...\n"
    )
    keys = {"control.policy": f"{tmp_path / 'mine.py'}:Mine", "network.nodes": 3}
    found = check(Scenario.load("quickstart", keys | {"control.epoch_energy": 0}))
    assert found.estimate.epochs == 0 and not any("epoch" in each for each in found.warnings)
    with pytest.raises(InputError, match="sees the network live"):
        compare(found.scenario, [1, 2], workers=0)

    class Planning(Policy):
        def decide(self, view): ...

    assert check(found.scenario.replace({"control.policy": Planning})).estimate.epochs > 1


def test_intervals_are_not_compared_under_a_policy_that_only_routes():
    with pytest.raises(InputError, match="holds no epochs"):
        compare(tiers(), [1, 2])


def test_a_load_beyond_the_helpers_is_an_overload_unless_tasks_are_dropped():
    idle = {"groups.idle": {"count": 1, "helper": False, "cpu_rate": 100, "rate": 0}}
    scenario = tiers(idle, groups__phone__rate=2, workload__deadline=5)
    assert "whole network is overloaded (load 1.78)" in check(scenario).warnings[0]
    (warning,) = check(scenario.replace({"workload.late": "drop"})).warnings
    assert "will be dropped" in warning


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"harvest__period": 1e-9}, "harvest.period"),
        ({"groups__phone__idle_power": 2, "network__restart_at": 1e-12}, "network.restart_at"),
    ],
)
def test_a_harvest_that_would_never_end_is_refused(changes, key):
    harvesting = {"groups.phone.battery": 1, "groups.phone.harvest_power": {"uniform": [0.5, 1]}}
    with pytest.raises(InputError, match=f"run time.*raise {key}"):
        check(tiers(harvesting, **changes))


@pytest.mark.slow
def test_plots_show_wires_harvests_and_drops_without_any_link(tmp_path):
    keys = {"groups.phone.battery": 50, "groups.phone.harvest_power": 3, "layout.area": [9, 9]}
    keys |= {"workload.deadline": 3.7, "workload.late": "drop", "duration": 100}
    run = quietly(tiers(CLOUD | keys))

    def legend(plot):
        ax = plot(run, ax=report.column_axes(8, 4))
        return " | ".join(ax.get_legend_handles_labels()[1])

    assert "wire | harvested" in legend(report.energy_over_time)
    dropped = f"dropped, not drawn ({run.summary['tasks_dropped']})"
    assert dropped in legend(report.delay_distribution)
    assert legend(report.link_timeline) == "by wire | at a fixed rate"
    assert "wire" in legend(report.network_map)
    page = report.write_report(run, tmp_path / "page.html").read_text()
    assert all(words in page for words in ("By group", "were dropped", "J on wires", "harvested"))


@pytest.mark.parametrize(("harvest", "starves"), [(0.89, True), (0.91, False)])
def test_a_harvest_that_cannot_cover_idling_is_named(harvest, starves):
    keys = {"network__idle_power": 1, "network__battery": 100, "network__harvest_power": harvest}
    assert any("idle_power" in warning for warning in check(tiers(**keys)).warnings) == starves
