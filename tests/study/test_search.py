import pytest

import d2dsim
from d2dsim import InputError, ResultWarning
from tests.study.support import INTERVAL, tiny


def test_the_answer_is_confirmed_on_fresh_seeds_and_stored(tmp_path):
    tuning = d2dsim.tune(tiny(), "2 s", "20 s", budget=70, workers=0, out=tmp_path)
    runs = tuning.study.runs
    assert 2 <= tuning.interval <= 20 and len(runs) == tuning.runs <= 70
    fresh, searched = runs[runs["replication"] < 0], runs[runs["replication"] >= 0]
    assert set(fresh["seed"]).isdisjoint(searched["seed"])
    own = fresh.loc[fresh[INTERVAL] == tuning.interval, "energy_ratio"]
    assert len(own) == 5 and tuning.energy_ratio.mean == pytest.approx(own.mean())
    assert d2dsim.load(tmp_path).conclusion() == tuning.conclusion()

    journal = (tmp_path / "results.jsonl").read_bytes()
    again = d2dsim.tune(tiny(), 2, 20, budget=70, workers=0, out=tmp_path)
    assert again.interval == tuning.interval
    assert (tmp_path / "results.jsonl").read_bytes() == journal


def test_dear_epochs_push_the_answer_to_the_edge():
    with pytest.warns(ResultWarning, match="edge of the range"):
        tuning = d2dsim.tune(tiny({"control.epoch_energy": "50 J"}), 2, 8, budget=70, workers=0)
    assert (tuning.interval, tuning.confirmed) == (8, True)


def test_an_impossible_limit_gives_no_interval():
    with pytest.warns(ResultWarning, match="no interval keeps the limit"):
        tuning = d2dsim.tune(tiny(), 2, 8, max_p95_delay="1 ms", budget=40, workers=0)
    assert (tuning.interval, tuning.confirmed) == (None, False)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"low": 9}, "must rise"),
        ({"low": "2 W"}, "low: .* is a power"),
        ({"budget": 10}, "budget must be a whole number from 33"),
        ({"precision": 0}, "precision: must be above zero"),
        ({"scenario": tiny({"control.optimizer": "local"})}, "holds no epochs"),
    ],
)
def test_a_bad_request_gets_a_message(arguments, words):
    with pytest.raises(InputError, match=words):
        d2dsim.tune(**{"scenario": tiny(), "low": 2, "high": 8} | arguments)


def test_an_answer_that_keeps_its_limit_by_losing_tasks_is_not_confirmed():
    scenario = tiny({"network.battery": 10, "workload.rate": 0.2})
    answer = d2dsim.tune(scenario, 1, 10, budget=70, workers=0, max_p95_delay=100)
    runs = answer.study.runs
    assert runs["lost_share"].mean() > 0.05 and not runs["tasks_dropped"].any()
    assert not answer.confirmed and any("over 5% of tasks" in each for each in answer.caveats())


def test_an_answer_that_keeps_its_limit_by_dropping_is_not_confirmed():
    keys = {"workload.deadline": 5, "workload.late": "drop", "workload.rate": 0.2}
    answer = d2dsim.tune(tiny(keys), 1, 10, budget=70, workers=0, max_p95_delay=5)
    runs = answer.study.runs
    share = runs.loc[runs["control.interval"] == answer.interval, "dropped_share"].mean()
    assert share > 0.05 and not answer.confirmed
    assert f"It leaves {share * 100:.3g}% of tasks undone" in " ".join(answer.conclusion())
    assert "dropped" in answer.study.readable("energy_ratio", ())
