"""Figures by group, and what overload, warnings and intervals make of the newer features."""

import warnings
from pathlib import Path

import pytest

import d2dsim
from d2dsim import InputError, Part, Policy, errors
from tests.builders import quietly
from tests.control.test_floor_journeys import CLOUD, tiers


@pytest.mark.parametrize("warmup", [0, 100, "auto"])
def test_a_group_has_the_figures_of_its_rows_whichever_tables_are_kept(warmup):
    slow = {"groups.slow": {"count": 2, "cpu_rate": 0.3, "cpu_power": 2, "rate": 0.4}}
    scenario = tiers(CLOUD | slow, workload__deadline=4, workload__late="drop", log__warmup=warmup)
    run = quietly(scenario)
    table = run.by_group()
    assert table["nodes"].to_dict() == {"phone": 2, "server": 1, "cloud": 1, "slow": 2}
    tasks = run.tasks[run.tasks.arrival_s >= run.summary["warmup_s"]]
    for name, own in tasks.groupby(tasks.origin.map(run.nodes.group)):
        delays, row = own.finish_s - own.arrival_s, table.loc[name]
        assert row["tasks_arrived"] == len(own)
        assert row["undone_share"] == pytest.approx(own.finish_s.isna().mean())
        assert row[["mean_delay_s", "p95_delay_s", "dropped_share", "cost_j"]].tolist() == (
            pytest.approx(
                [
                    delays.mean(),
                    delays.quantile(0.95),
                    (own.outcome == "dropped").mean(),
                    own.cost_j.sum(),
                ],
                nan_ok=True,
            )
        )
    if not warmup:
        spent = run.nodes.groupby("group").total_j.sum()
        assert table["total_j"].to_dict() == pytest.approx(spent.to_dict())
        assert table["wire_j"]["server"] == pytest.approx(run.summary["wire_j"])
    bare = quietly(scenario.replace({"log.tasks": False, "log.energy": False}))
    assert bare.by_group().equals(table)


def test_groups_are_stored_and_an_old_run_is_one_group(tmp_path):
    run = quietly(tiers(duration=50), out=tmp_path)
    assert d2dsim.load(tmp_path).by_group().equals(run.by_group())
    old = d2dsim.load(Path(__file__).parents[1] / "fixtures/release-0.1.0/run")
    assert old.by_group()["total_j"].to_dict() == {"all": old.summary["total_j"]}


def test_the_groups_of_an_older_run_have_their_undone_share():
    old = d2dsim.load(Path(__file__).parents[1] / "fixtures/release-0.3.0/run")
    assert old.by_group()["undone_share"]["handset"] == pytest.approx(38 / 79)


def test_a_study_compares_the_figures_of_a_group():
    scenario = tiers(duration=50, groups__phone__idle_power=1)
    study = d2dsim.sweep(scenario, {"groups.server.cores": [1, 8]}, replications=3, workers=0)
    for metric in ("phone.total_j", "phone.offloaded_share"):
        assert study.compare(metric, warn=False)["best"].tolist() == [False, True]
    runs, table = study.runs, study.compare("phone.idle_j", warn=False)
    assert (runs["phone.total_j"] + runs["server.total_j"]).tolist() == pytest.approx(
        runs["total_j"].tolist()
    )
    assert table["mean"].tolist() == pytest.approx((2 * table["window_s"]).tolist())


def test_a_study_shows_drops_beside_any_metric():
    scenario = tiers(duration=50, workload__deadline=1.5, workload__late="drop")
    study = d2dsim.sweep(scenario, {"groups.server.cores": [1, 8]}, replications=2, workers=0)
    assert "of tasks dropped" in study.conclusion("total_j")[0] and "dropped" in study.to_latex()
    assert sum("dropped" in caveat for caveat in study.caveats()) == 1


def sending(*parts):
    class Sending(Policy):
        def route(self, task, view):
            return list(parts)

    return Sending


def warnings_of(scenario):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = d2dsim.simulate(scenario)
    return run, {each.category: str(each.message) for each in caught}


@pytest.mark.parametrize(("load", "overloaded"), [(0.8, False), (1.2, True)])
def test_a_wire_that_many_nodes_share_is_seen_to_saturate(load, overloaded):
    # Each of 40 phones has about 50 tasks, of which too few are left to show it alone.
    keys = {"groups__phone__count": 40, "groups__phone__rate": 0.5 * load / 40, "duration": 4000}
    run, warned = warnings_of(tiers(CLOUD, **keys, control__policy=sending(Part(41))))
    assert run.manifest["overloaded_nodes"] == [40] * overloaded
    assert ("radio or wire" in warned.get(errors.OverloadWarning, "")) == overloaded


@pytest.mark.parametrize(("load", "overloaded"), [(0.7, False), (1.3, True)])
def test_a_shared_subchannel_is_seen_to_saturate(load, overloaded):
    radio = {"bandwidth": 1, "subchannels": 1, "noise": 1e-9, "max_spectral_efficiency": 1}
    keys = {f"radio.{key}": value for key, value in radio.items()} | {"radio.link_rate": None}
    keys |= {"groups.phone.count": 20, "groups.phone.rate": load / 20, "network.antennas": 1}
    keys |= {"groups.server.cores": "unlimited", "control.policy": sending(Part(20))}
    assert bool(quietly(tiers(keys, duration=500)).summary["nodes_overloaded"]) == overloaded


def test_bits_in_flight_on_a_long_wire_are_no_backlog():
    keys = {"wires.0.rate": 100, "wires.0.latency": 300, "control.policy": sending(Part(3))}
    assert quietly(tiers(CLOUD).replace(keys)).summary["nodes_overloaded"] == 0


@pytest.mark.parametrize(("cores", "overloaded"), [(3, [2]), (5, [])])
def test_a_server_is_overloaded_only_beyond_all_its_cores(cores, overloaded):
    run = quietly(tiers(groups__server__cores=cores, control__policy=sending(Part(2))))
    assert run.manifest["overloaded_nodes"] == overloaded


def test_many_busy_cores_are_no_backlog():
    keys = {"groups__server__cores": 500, "groups__server__cpu_rate": 0.0025}
    assert not quietly(tiers(**keys, control__policy=sending(Part(2)))).summary["nodes_overloaded"]


@pytest.mark.parametrize(("share", "overloaded"), [(0.2, []), (0.35, [2])])
def test_a_helper_that_gets_only_the_smaller_parts_is_judged_by_them(share, overloaded):
    class Splitting(Policy):
        def route(self, task, view):
            return [Part(2, share), Part(task.origin, 1 - share)]

    run = quietly(tiers(workload__divisible=True, control__policy=Splitting))
    assert run.manifest["overloaded_nodes"] == overloaded


def test_dropping_is_steady_at_any_load_and_is_reported():
    keys = {"workload__deadline": 100, "workload__late": "drop", "groups__phone__rate": 3}
    run, warned = warnings_of(tiers(**keys, control__policy="local", duration=400))
    assert list(warned) == [errors.UndoneWorkWarning] and run.summary["nodes_overloaded"] == 0
    assert "dropped" in warned[errors.UndoneWorkWarning]
    run, warned = warnings_of(run.scenario.replace({"duration": 150}))
    assert run.summary["nodes_overloaded"] == run.summary["backlog_growth"] == 0
    assert "too short to show its steady state" in warned[errors.UnclearedBacklogWarning]
    run = quietly(run.scenario.replace({"workload.deadline": 1e5}))  # which nothing reaches
    assert run.summary["nodes_overloaded"] == 2


def test_one_run_gives_intervals_for_costs_and_drops():
    keys = {"workload__deadline": 3, "workload__late": "drop", "control__policy": "local"}
    keys |= {"workload__size": {"exponential": 1}, "groups__phone__rate": 0.8}
    run = quietly(tiers(**keys, duration=8000, control__drop_penalty=0, groups__phone__cpu_power=1))
    dropped = run.estimate("dropped_share")
    assert dropped.low < 0.1957 < dropped.high < 0.25  # M/M/1, dropped at three service times
    # The cost is then the CPUs' busy time, which is the load times the share that is served.
    cost = run.estimate("cost_j")
    assert cost.low < 2 * 8000 * 0.8 * (1 - 0.1957) < cost.high < 1.1 * cost.low


def test_nodes_that_restart_have_a_steady_state_and_dead_ones_have_none():
    scenario = tiers(groups__phone__battery=20, control__policy="local", duration=4000)
    with pytest.raises(InputError, match="for good"):
        quietly(scenario).estimate("lost_share")
    run = quietly(scenario.replace({"groups.phone.harvest_power": 1.5}))
    assert 0 < run.estimate("lost_share").low < run.summary["lost_share"]
