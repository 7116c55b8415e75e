"""`queue-aware` minds the price of delay over either kind of link, and chooses between them."""

from statistics import fmean

import pytest

from d2dsim import Scenario
from d2dsim.control import QueueAware
from tests.builders import dotted, quickstart, quietly

POLICY = {"control.policy": "queue-aware"}


def cameras(**changes):
    return Scenario.load("cameras", POLICY | {"duration": 2} | dotted(changes))


def cost_j(scenario, links, seeds=(1, 2)):
    keys = POLICY | {"control.params.links": links}
    return fmean(quietly(scenario.replace(keys | {"seed": n})).summary["cost_j"] for n in seeds)


def test_with_a_price_on_delay_neither_kind_of_link_costs_much_more_than_the_other():
    scenario = quickstart(control__delay_price=0.5)
    auto, planned, direct = (cost_j(scenario, links) for links in ("auto", "planned", "direct"))
    assert auto < 1.05 * min(planned, direct)
    assert planned < 1.1 * direct


def test_over_planned_links_delay_falls_as_its_price_rises():
    keys = {"control__policy": "queue-aware", "control__params__links": "planned"}
    runs = [quietly(quickstart(control__delay_price=p, **keys)).summary for p in (0.01, 0.1, 1)]
    delays, joules = ([run[name] for run in runs] for name in ("mean_delay_s", "total_j"))
    assert delays[0] > delays[1] > delays[2] and joules[0] < joules[2]


def test_over_planned_links_it_sends_to_a_dearer_helper_if_the_time_is_worth_it():
    """A task takes 10 s and 1 J at home, and 0.5 s and 2 J at the helper: 0.1 W breaks even."""
    keys = {"network.nodes": 2, "network.cpu_rate": [1e5, 2e6], "network.cpu_power": [0.1, 4]}
    keys |= {"workload.size": 1e6, "workload.rate": [0.01, 0], "radio.noise": 1e-3}
    scenario = quickstart(duration=1000, control__params__links="planned", **POLICY | keys)
    cheap, dear = (quietly(scenario.replace({"control.delay_price": p})) for p in (0.02, 0.3))
    assert cheap.summary["offloaded_share"] == 0 and dear.summary["offloaded_share"] == 1


@pytest.mark.parametrize("interval", ["1 s", "5 s", "never"])
def test_it_drops_no_frames_at_an_interval_that_is_useless_for_planning(interval):
    scenario = cameras(radio__listen_power=0, control__interval=interval)
    assert not QueueAware().wants_epochs(scenario)
    assert quietly(scenario).summary["tasks_dropped"] == 0


def test_where_the_air_is_full_it_plans_as_well_as_matching_does():
    scenario = cameras(control__interval="100 ms")
    ours, direct = (cost_j(scenario, links, seeds=[1]) for links in ("auto", "direct"))
    matching = quietly(scenario.replace({"control.policy": "matching-wmmse", "seed": 1}))
    assert ours < 1.05 * matching.summary["cost_j"] and ours < 0.9 * direct


ON_ARRIVAL = {"backlog_trigger": 1, "between_epochs": "wait", "min_interval": "5 ms"}


@pytest.mark.parametrize(
    ("changes", "plans"),
    [
        ({}, True),
        ({"radio.listen_power": 0, "workload.divisible": True}, True),
        ({"workload.result_ratio": 0.1}, True),
        ({"workload.rate": 5}, False),
        ({"radio.subchannels": 3}, False),
        (
            {"groups.server.streams": 1, "network.helper": False, "groups.server.helper": True},
            False,
        ),
        ({"channel.doppler": "11.7 Hz"}, False),
        ({"control.interval": "1 s", "workload.rate": 30}, False),
        ({"control.interval": "1 s", "control.refresh_interval": "50 ms"}, True),
        ({"control.interval": "never"} | {f"control.{k}": v for k, v in ON_ARRIVAL.items()}, True),
        ({"control.interval": "5 s", "channel.doppler": "0.01 Hz"}, False),
    ],
)
def test_it_plans_where_the_air_is_full_and_beams_last(changes, plans):
    scenario = cameras(control__interval="100 ms").replace(changes)
    assert QueueAware().wants_epochs(scenario) == plans


@pytest.mark.parametrize(
    ("changes", "plans"),
    [
        ({}, True),
        ({"radio.listen_power": 0.1, "workload.result_ratio": 0.1}, True),
        ({"control.delay_price": 0.1}, True),
        ({"control.delay_price": 2}, False),
        ({"radio.power_cap": 0.1}, False),  # direct links are then as frugal
        ({"control.interval": "30 s"}, False),
        ({"workload.rate": 0}, False),
    ],
)
def test_it_plans_where_the_choice_of_power_saves_more_than_waiting_costs(changes, plans):
    scenario = quickstart().replace(changes)
    assert QueueAware().wants_epochs(scenario) == plans
    assert QueueAware(links="planned").wants_epochs(scenario)
    assert not QueueAware(links="direct").wants_epochs(scenario)


def test_origins_that_share_an_old_report_do_not_rush_for_one_server():
    keys = {"groups.server.count": 3, "duration": 4, "control.epoch_energy": 0}
    scenario = Scenario.load("many-servers", POLICY | keys | {"control.interval": "1 s"})
    alone, live = (
        quietly(scenario.replace({"control.knowledge": mode})) for mode in ("local", "live")
    )
    assert alone.summary["cost_j"] < 1.15 * live.summary["cost_j"]
    sent = alone.tasks.query("executor >= 50 and arrival_s >= 1")
    shares = sent.groupby(sent.arrival_s // 1).executor.value_counts(normalize=True)
    assert shares.max() < 0.6


@pytest.mark.parametrize("divisible", [False, True])
def test_it_breaks_ties_at_random(divisible):
    """Tasks are so few that nearly all find twelve idle servers, which are all alike."""
    keys = {"groups.server.count": 12, "groups.phone.count": 1, "groups.phone.rate": 0.05}
    keys |= {"groups.phone.cpu_power": 20, "groups.server.cores": "unlimited", "duration": 2000}
    run = quietly(Scenario.load("many-servers", POLICY | keys | {"workload.divisible": divisible}))
    assert set(run.steps.query("kind == 'compute'").node) >= set(range(1, 13))
