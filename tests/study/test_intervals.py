"""Intervals for every kind of controller, with references, and at each value of other keys."""

import math
from dataclasses import replace

import pytest

import d2dsim
from d2dsim import InputError, Scenario, compare, contest, simulate, sweep, tune
from d2dsim.control.queue_aware import QueueAware
from d2dsim.study import best_intervals, references
from d2dsim.study.design import Role
from tests.study.support import INTERVAL, invented_study, tiny, with_entries

FAST = {"replications": 2, "workers": 0}
BARE = FAST | {"floor": False, "references": False}
OPTIMIZER, DOPPLER = "control.optimizer", "channel.doppler"


def servers(changes=None):
    keys = {"duration": 4, "groups.phone.count": 12, "groups.server.count": 2}
    keys |= {"groups.server.cpu_frequency": "15 GHz", "control.epoch_energy": "10 mJ"}
    return Scenario.load("many-servers", keys | (changes or {}))


def first_cost(study, label):
    return study.runs.set_index(["setting", "replication"]).loc[(label, 0), "cost_j"]


def test_never_knows_no_more_than_any_other_interval():
    def alone(knowledge):
        return simulate(servers({"control.knowledge": knowledge})).summary["cost_j"]

    blind = alone("central")
    assert blind != alone("live")
    study = compare(servers(), [0.5], **BARE)
    assert first_cost(study, "never") == blind
    assert study.runs.groupby("setting")["epochs"].min()[["never", "all local"]].tolist() == [1, 0]
    assert first_cost(sweep(servers(), {INTERVAL: [0.5, "never"]}, **FAST), "never") == blind
    options = FAST | {"baselines": ["earliest-finish"], "floor": False}
    assert contest(servers(), intervals=["never"], **options).runs["cost_j"][0] == blind
    assert contest(servers(), over={INTERVAL: ["never"]}, **options).runs["cost_j"][0] == blind
    own = {"Own": {"control.policy": "earliest-finish", INTERVAL: "never"}}
    assert first_cost(contest(servers({INTERVAL: 1}), own, **options), "Own") == blind
    free = servers({"control.epoch_energy": 0})
    prices = {"control.epoch_energy": [0, "10 mJ"], INTERVAL: ["never"]}
    assert sweep(free, prices, **FAST).runs["epochs"].eq(1).all()
    local = servers({"control.knowledge": "local"})
    assert first_cost(compare(local, [0.5], **BARE), "never") == alone("local")


@pytest.mark.parametrize("kind", ["router", "agent"])
def test_routers_and_agents_pay_for_each_epoch_in_every_kind_of_study(kind):
    agent = d2dsim.agent_policy(lambda observation: 0)
    scenario = servers(
        {"control.policy": agent if kind == "agent" else "two-choices", "duration": 2}
    )
    runs = compare(scenario, [0.1, 1], **BARE).runs
    assert runs["control_j"].tolist() == pytest.approx((0.01 * runs["epochs"]).tolist())
    assert runs.set_index("setting").loc["100 ms", "epochs"].min() >= 20
    options = FAST | {"baselines": ["random"], "floor": False}
    study = contest(scenario, {"Mine": scenario.control.policy}, intervals=[0.1, 1], **options)
    assert study.setting("Mine").interval in (0.1, 1) and study.setting("random").interval is None
    assert {setting.values["controller"] for setting in study.trials.settings} == {"Mine"}
    assert 0.5 <= tune(scenario, 0.5, 1, budget=33, workers=0).leader <= 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"control.epoch_energy": 0}, "sees the network live.*give epochs a price"),
        ({"control.knowledge": "live"}, 'sees the network live.*"central" or "local"$'),
        ({"control.policy": "random"}, "reads no other node's state"),
    ],
)
def test_a_policy_that_holds_no_epochs_has_no_interval(changes, message):
    with pytest.raises(InputError, match=message):
        compare(servers(changes), [1])


def test_references_are_the_runs_that_they_name_and_change_no_ranking():
    study, bare = compare(tiny(), [2, 20], floor=False, **FAST), compare(tiny(), [2, 20], **BARE)
    table = study.compare(warn=False)
    assert table["setting"].tolist()[-3:] == ["all local", "on arrival", "queue-aware"]
    assert table[:-2].equals(bare.compare(warn=False)) and study.caveats() == bare.caveats()
    assert not table[-2:][["best", "tied", "undecided"]].any(axis=None)
    assert study.readable()[""].tolist()[-2:] == ["reference"] * 2
    on_arrival = {OPTIMIZER: "matching-wmmse", "control.backlog_trigger": 1}
    on_arrival |= {
        "control.min_interval": "1 ms",
        "control.between_epochs": "wait",
        INTERVAL: "never",
    }
    for label, keys in {
        "on arrival": on_arrival,
        "queue-aware": {"control.policy": "queue-aware"},
    }.items():
        assert first_cost(study, label) == simulate(tiny(keys)).summary["cost_j"]


def test_a_reference_gets_a_sentence_only_if_it_is_clearly_better():
    def sentences(policy):
        scenario = servers({"control.policy": policy, "duration": 3, "groups.phone.rate": 2})
        study = compare(scenario, [0.1], replications=4, workers=0, floor=False)
        table = study.compare("cost_j", warn=False).set_index("setting")
        # Fixed-rate links cannot be planned, so there is no planning on arrival.
        assert table.index[-2:].tolist() == ["all local", "queue-aware"]
        assert not table.loc["queue-aware", "best"]
        said = [each for each in study.conclusion("cost_j") if "queue-aware" in each]
        return table.loc["queue-aware", "difference_high"] < 0, said

    is_better, said = sentences("shortest-queue")
    assert is_better and len(said) == 1 and "every 100 ms, does clearly better" in said[0]
    assert sentences(SameAsQueueAware) == (False, [])


class SameAsQueueAware(QueueAware):
    pass


def test_a_reference_that_would_dwarf_the_study_is_left_out_unless_asked_for(monkeypatch):
    monkeypatch.setattr(references, "_SLOW_SECONDS", 0)
    monkeypatch.setattr(references, "_SLOW_FACTOR", 0)
    study = compare(tiny(), [20], floor=False, **FAST)
    assert len(study.settings) == 3 and '"on arrival" is left out' in " ".join(study.caveats())
    assert len(compare(tiny(), [20], floor=False, references=True, **FAST).settings) == 5


def test_vary_repeats_the_comparison_with_one_floor_and_set_of_references_for_each_condition():
    vary = {OPTIMIZER: ["greedy-wmmse", "matching-wmmse"], DOPPLER: [0.01, 0.5]}
    study = compare(tiny(), [20, 5], vary=vary, **FAST)
    table = study.compare(by=DOPPLER, warn=False).set_index("setting")
    assert study.conditions == [DOPPLER] and len(table) == 2 * (2 * 3 + 3)
    alone = compare(tiny({OPTIMIZER: "matching-wmmse", DOPPLER: 0.5}), [5, 20], **FAST)
    for row in alone.compare(warn=False).to_dict("records"):
        label = f"optimizer matching-wmmse, doppler 0.5 Hz, interval {row['setting']}"
        label = label if label in table.index else f"{row['setting']}, doppler 0.5 Hz"
        assert table.loc[label, ["mean", "floor"]].tolist() == [row["mean"], row["floor"]]
    assert len(best_intervals(study)) == 4
    assert sum("The best interval is" in sentence for sentence in study.conclusion()) == 2
    assert study.readable()["interval"].tolist()[6:9] == ["all local", "on arrival", "queue-aware"]
    assert "queue-aware &" in study.to_latex(wide=True)


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({INTERVAL: [1]}, {}, "as the intervals"),
        ({DOPPLER: [1]}, {"sensitivity": True}, "cannot go with varying channel.doppler"),
        ({OPTIMIZER: "greedy-wmmse"}, {}, "give a list"),
        ({}, {"references": "no"}, "True, False or None"),
    ],
)
def test_bad_requests_are_refused(vary, options, message):
    with pytest.raises(InputError, match=message):
        compare(tiny(), [5], vary=vary, **options)


@pytest.mark.parametrize(
    ("gain", "verdict"),
    [
        (
            0.2,
            "The better choice is restarts 2: at best its energy_ratio is 0.4000, against 0.6",
        ),
        (0.001, "These seeds cannot tell restarts 2 from restarts 1"),
    ],
)
def test_the_conclusion_names_each_best_interval_and_then_the_better_choice(gain, verdict):
    means = {(1, 1): 0.9, (1, 5): 0.6, (1, math.inf): 0.8}
    means |= {(2, 1): 0.9, (2, 5): 0.6 - gain, (2, math.inf): 0.6 - gain}
    ratios = {
        point: [
            mean + luck + noise * point[0]
            for luck, noise in ((-0.1, 0.002), (0, -0.004), (0.1, 0.002))
        ]
        for point, mean in means.items()
    }
    first, second, *_ = invented_study(ratios, ["control.restarts", INTERVAL]).conclusion()
    assert first == "The best interval is 5 s for restarts 1; 5 s or never for restarts 2."
    assert second.startswith(verdict)


def with_a_reference(study):
    """The same study, whose last setting is a reference."""
    *judged, last = study.settings
    settings = [*judged, replace(last, role=Role.REFERENCE)]
    return with_entries(study, {e.key: e for _, e in study.entries()}, settings=settings)


def test_a_reference_that_lacks_a_seed_costs_the_others_none():
    ratios = {(1,): [0.5, 0.6, 1.0], (2,): [0.6, 0.7, 0.5], (3,): [0.1, 0.2, None]}
    study = with_a_reference(invented_study(ratios))
    table = study.compare(warn=False)
    assert table["replications"].tolist() == [3, 3, 0]
    assert table["best"].tolist() == [False, True, False]
    assert any(caveat.startswith("3: left out") for caveat in study.caveats())


def test_a_reference_that_ends_late_adds_no_idle_energy_to_the_others():
    ends = {(1,): [10, 10], (2,): [12, 12], (3,): [100, 100]}
    same = {name: dict.fromkeys(ends, (1, 1)) for name in ("idle_w", "duration_s")}
    study = with_a_reference(invented_study(ends, end_s=ends, idle_j=ends, **same))
    assert study.compare("idle_j", warn=False)["mean"].tolist() == [12, 12, 12]


def test_all_local_is_not_the_best_of_a_group_that_it_has_to_itself():
    vary = {"control.policy": ["earliest-finish", "shortest-queue"]}
    study = compare(servers({"duration": 1}), [0.5], vary=vary, floor=False, **FAST)
    table = study.compare(by="control.policy", warn=False)
    apart = table[table["control.policy"].isna()]
    assert len(apart) == 2 and table["best"].sum() == 2
    assert not apart[["best", "tied"]].any(axis=None) and apart["difference"].isna().all()


def test_sensitivity_changes_no_rule_that_the_scenario_does_not_use():
    study = compare(servers({"duration": 1}), [0.5], sensitivity=True, **BARE)
    assert [each.key for each in study.alternatives] == ["duration"]
    assert "rests on" not in " ".join(study.conclusion())


def test_a_study_keeps_its_runs_when_the_interval_joins_its_keys(tmp_path):
    scenario, rates = servers({"duration": 1, INTERVAL: 0.5}), {"groups.phone.rate": [1]}
    sweep(scenario, rates, out=tmp_path, **FAST)
    sweep(scenario, rates | {INTERVAL: [0.5, "never"]}, out=tmp_path, **FAST)
    assert len((tmp_path / "results.jsonl").read_text().splitlines()) == 4
    local = scenario.replace({"control.knowledge": "local"})
    with pytest.raises(InputError, match="knowledge was central and is now local"):
        sweep(local, rates | {INTERVAL: [0.5]}, out=tmp_path, **FAST)


def test_a_contestant_with_an_interval_of_its_own_pays_for_what_it_knows():
    own = {"Often": {"control.policy": "earliest-finish", INTERVAL: 0.25}}
    options = FAST | {"baselines": ["earliest-finish"], "floor": False}
    runs = contest(servers({"duration": 1}), own, **options).runs
    epochs = runs.groupby("controller")["epochs"].min()
    assert epochs["Often"] >= 4 and epochs["earliest-finish"] == 1
