import math
import shutil
from pathlib import Path

import pytest

from d2dsim import InputError, ResultWarning, contest, load, sweep
from d2dsim.records.folder import lock_folder
from d2dsim.study import standard_scenarios
from d2dsim.study.contests import standard
from tests.running.test_checkpoints import contents
from tests.study.test_contest import Broken, servers
from tests.study.test_folder import FIXTURES


def test_version_2_does_not_move():
    """Papers cite it. To change anything here, make a version 3."""
    digests = {name: each.fingerprint()[:12] for name, each in standard_scenarios().items()}
    assert digests == {
        "d2d": "97f08d943100",
        "vehicles": "71e721e67c57",
        "edge-server": "968d284b4390",
        "many-servers": "bd21d5b31d81",
        "three-tiers": "65daeb923296",
        "cameras": "b1101c21b986",
        "applications": "d259029d9c3a",
    }
    assert (standard.VERSION, standard.REPLICATIONS, len(standard.BUILT_IN)) == (2, 10, 14)
    assert (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, math.inf) == standard.INTERVALS


@pytest.mark.parametrize(
    ("controllers", "options", "message"),
    [
        (None, {"over": {"workload.rate": [1]}}, "takes no over"),
        ({"A": {"control.policy": "random", "radio.subchannels": 9}}, {}, "networks are fixed"),
        ({"A": {"control.policy": "nearest", "control.knowledge": "live"}}, {}, "are fixed"),
        ({"A": {"control.policy": "random", "control.params.x": 9}}, {}, "takes nothing"),
    ],
)
def test_it_cannot_be_changed(controllers, options, message):
    with pytest.raises(InputError, match=message):
        contest("standard", controllers, baselines=["local"], **options)


@pytest.mark.slow
def test_one_table_covers_every_scenario_and_owns_up_to_departures(tmp_path):
    options = {"baselines": ["local"], "replications": 1, "floor": False, "workers": 0}
    standings = contest("standard", {"Paper": "matching-wmmse"}, out=tmp_path, **options)
    cells = standings.readable().set_index("controller")
    assert list(cells) == list(standard_scenarios())
    assert cells.loc["Paper", "many-servers"] == "-"
    undone = standings.contests["many-servers"].runs["dropped_share"].item()
    assert cells.loc["local", "many-servers"].endswith(f"({undone:.0%} undone)")
    assert "Paper is left out" in " ".join(standings.conclusion())
    assert "not the standard" in standings.title
    for _, rows in standings.table.groupby("scenario"):
        excess = rows["mean"] / rows.loc[rows["best"], "mean"].item() - 1
        assert rows["above_best"].tolist() == pytest.approx(excess.tolist())
    assert (tmp_path / "standard.tex").read_text().count("textbf") == len(standard.SCENARIOS)
    assert repr(load(tmp_path)) == repr(standings)


@pytest.mark.parametrize(("price", "start"), [("1 mJ", 0.5), ("3 J", 0.05)])
def test_the_search_walks_to_an_interval_that_beats_both_its_neighbours(monkeypatch, price, start):
    keys = {"groups.phone.count": 12, "groups.server.cpu_frequency": "15 GHz", "duration": 2}
    keys |= {"control.knowledge": "local", "control.epoch_energy": price, "control.interval": start}
    monkeypatch.setattr(standard, "standard_scenarios", lambda: {"d2d": servers(**keys)})
    options = {"replications": 2, "floor": False, "workers": 0}
    study = contest("standard", baselines=["earliest-finish"], **options).contests["d2d"]
    costs = study.trials.runs.groupby("control.interval")["cost_j"].mean()
    assert study.settings[0].interval == costs.idxmin() and math.inf in costs
    place = standard.INTERVALS.index(costs.drop(math.inf).idxmin())
    assert {standard.INTERVALS[place - 1], standard.INTERVALS[place + 1]} <= set(costs.index)
    assert abs(place - standard.INTERVALS.index(start)) > 1
    assert 4 < len(costs) < len(standard.INTERVALS) and "edge" not in " ".join(study.caveats())


@pytest.fixture
def brief(monkeypatch):
    """Three short scenarios stand in for the real ones."""
    scenarios = {name: servers(duration=1) for name in standard.SCENARIOS[:3]}
    monkeypatch.setattr(standard, "standard_scenarios", lambda: scenarios)

    def run(out, baseline, stop_in=None, controllers=None, **options):
        begun = []

        def progress(done, total):
            begun.extend([done] * (done > 0 and done % (total // 3) == 0 and done not in begun))
            if len(begun) == stop_in:
                raise KeyboardInterrupt

        options = {"replications": 2, "floor": False, "workers": 0, "progress": progress} | options
        return contest("standard", controllers, baselines=[baseline], out=out, **options)

    return run


def test_progress_counts_the_runs_of_all_scenarios(brief):
    told = []
    brief(None, "local", progress=lambda *counts: told.append(counts))
    assert sorted(set(told)) == [(done, 6) for done in range(7)] and told == sorted(told)


def controllers_in(standings):
    return [name for each in standings.contests.values() for name in each.controllers]


def test_the_old_contest_stays_whole_until_all_of_the_new_has_finished(brief, tmp_path):
    brief(tmp_path, "local")
    (tmp_path / "d2d" / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        brief(tmp_path, "random", stop_in=3, overwrite=True)
    assert before.items() <= contents(tmp_path).items()
    assert load(tmp_path).finished and controllers_in(load(tmp_path)) == ["local"] * 3
    assert controllers_in(brief(tmp_path, "local")) == ["local"] * 3
    journal = (tmp_path / ".incoming/d2d/results.jsonl").read_bytes()
    assert brief(tmp_path, "random").path == tmp_path
    assert load(tmp_path).finished and controllers_in(load(tmp_path)) == ["random"] * 3
    assert (tmp_path / "d2d/results.jsonl").read_bytes() == journal
    assert "local" not in (tmp_path / "standard.tex").read_text()
    assert (tmp_path / "d2d" / "notes.txt").exists() and not (tmp_path / ".incoming").exists()


def test_a_replacement_with_failed_runs_leaves_the_old_contest(brief, tmp_path):
    brief(tmp_path, "local")
    with pytest.warns(ResultWarning, match="keeps its old study"):
        assert not brief(tmp_path, "random", controllers=[Broken], overwrite=True).finished
    assert controllers_in(load(tmp_path)) == ["local"] * 3


@pytest.mark.parametrize("stop_in", [1, 3])
def test_a_changed_request_that_is_stopped_shows_none_of_the_earlier_one(brief, tmp_path, stop_in):
    brief(tmp_path, "local")
    with pytest.raises(KeyboardInterrupt):
        brief(tmp_path, "random", stop_in=stop_in)
    stopped = load(tmp_path)
    assert not stopped.finished and controllers_in(stopped) == ["random"] * (stop_in - 1)
    assert "edge-server had not finished" in stopped.caveats()[0] in stopped._repr_html_()
    assert stopped.title in repr(stopped) and not (tmp_path / "standard.csv").exists()
    assert brief(tmp_path, "random").finished


@pytest.mark.parametrize("overwrite", [False, True])
def test_other_files_other_results_and_a_folder_in_use_are_refused(brief, tmp_path, overwrite):
    (tmp_path / "paper").mkdir()
    (tmp_path / "paper/standard.tex").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        brief(tmp_path / "paper", "local", overwrite=overwrite)
    assert contents(tmp_path / "paper") == {Path("standard.tex"): b"mine"}
    options = {"replications": 1, "workers": 0, "overwrite": overwrite}
    sweep(servers(duration=1), {}, out=tmp_path / "sweep", **options)
    with pytest.raises(InputError, match="holds other results"):
        brief(tmp_path / "sweep", "local", overwrite=overwrite)
    brief(tmp_path / "standard", "local")
    with pytest.raises(InputError, match="holds a standard contest"):
        sweep(servers(duration=1), {}, out=tmp_path / "standard", **options)
    with lock_folder(tmp_path / "standard"), pytest.raises(InputError, match="another process"):
        brief(tmp_path / "standard", "local", overwrite=overwrite)


def test_a_standard_contest_of_format_3_is_replaced_only_whole(brief, tmp_path):
    out = shutil.copytree(FIXTURES / "release-0.3.0/standard", tmp_path / "standard")
    before = repr(load(out))
    with pytest.raises(InputError, match=r"of d2dsim 0\.3\.0.*--overwrite"):
        brief(out, "random")
    with pytest.raises(KeyboardInterrupt):
        brief(out, "random", stop_in=3, overwrite=True)
    assert repr(load(out)) == before
    assert controllers_in(brief(out, "random")) == ["random"] * 3
    assert not (out / "three-tiers").exists()
