import pytest

import d2dsim
from tests.study.support import invented_study, tiny
from tests.study.test_results import VALLEY


def test_idle_energy_is_that_of_one_window_although_runs_end_at_different_times():
    scenario = tiny({"network.idle_power": 0.5, "log.warmup": 10, "workload.rate": 0.4})
    study = d2dsim.compare(scenario, [5], replications=3, workers=0)
    assert study.runs.groupby("replication")["idle_j"].nunique().min() > 1
    ranked = study.runs[~study.runs["setting"].isin(study.references)]
    window = ranked.groupby("replication")["end_s"].max().mean()
    idle = 4 * 0.5 * (window - 10)
    working = (study.runs["total_j"] - study.runs["idle_j"]).groupby(study.runs["setting"]).mean()
    table = study.compare("total_j").set_index("setting")
    assert table["mean"].to_dict() == pytest.approx((working + idle).to_dict())
    assert "Idle energy is counted over one window" in " ".join(study.conclusion("total_j"))


def test_after_a_death_only_the_stored_idle_power_will_do():
    def each(*values):
        return {key: [value, value + 1, value] for key, value in zip(VALLEY, values, strict=True)}

    summaries = {
        "idle_j": each(10, 20, 30),
        "end_s": each(60, 70, 100),
        "nodes_dead": each(1, 1, 1),
    }
    summaries["duration_s"] = dict.fromkeys(VALLEY, (60, 60, 60))
    old = invented_study(VALLEY, **summaries)
    assert old.compare("idle_j")["mean"].tolist() == pytest.approx([31 / 3, 61 / 3, 91 / 3])
    assert "lack the idle_w" in " ".join(old.caveats("idle_j"))
    new = invented_study(VALLEY, idle_w=dict.fromkeys(VALLEY, (0.1, 0.1, 0.1)), **summaries)
    assert new.compare("idle_j")["mean"].tolist() == pytest.approx([43 / 3, 70 / 3, 91 / 3])
    assert "idle_w" not in " ".join(new.caveats("idle_j"))
