import json
import logging
import math
import re
import threading
import warnings
from dataclasses import dataclass
from functools import partial

import pandas as pd
import pytest

from d2dsim import InputError, ResultWarning, Scenario
from d2dsim.scenario.schema import KEYS
from d2dsim.scenario.toml_files import parse_value, shipped_scenarios
from tests.builders import quickstart

POSITIVE = [
    "duration",
    "drain_limit",
    "network.nodes",
    "network.antennas",
    "network.cpu_rate",
    "network.cpu_power",
    "network.battery",
    "radio.subchannels",
    "radio.bandwidth",
    "radio.power_budget",
    "radio.noise",
    "radio.rate_margin",
    "channel.doppler",
    "channel.step",
    "workload.size",
    "control.interval",
    "control.restarts",
    "log.sample",
]


@pytest.mark.parametrize("key", POSITIVE)
@pytest.mark.parametrize("value", [0, -1, "3 km/h", True, {"uniform": [-1, 1]}])
def test_bad_values_name_their_key(key, value):
    with pytest.raises(InputError, match=re.escape(key)):
        quickstart().replace({key: value})


@pytest.mark.parametrize("key", KEYS)
def test_no_key_takes_nan(key):
    with pytest.raises(InputError, match=re.escape(key)):
        quickstart().replace({key: math.nan})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"control.intervall": 1}, 'did you mean "control.interval"'),
        ({"radio.latency": 1}, 'did you mean "control.latency"'),
        ({"contrl": {"interval": 1}}, 'did you mean "control"'),
        ({"control": 5}, "is a section"),
        ({"channel.fading": "jake"}, 'channel.fading.*did you mean "jakes"'),
        ({"control.optimizer": "greedy-wmse"}, 'did you mean "greedy-wmmse"'),
        ({"control.latency": "5 s"}, "control.latency.*shorter than control.interval"),
        ({"control.epoch_energy": -1}, "control.epoch_energy"),
        ({"network.cpu_rate": [1, 2]}, "network.cpu_rate lists 2 values"),
        ({"workload.size": {"uniform": [3, 2]}}, "workload.size.*low end first"),
        ({"workload.rate": 1, "workload.load": 1}, "not both"),
        ({"workload.rate": None}, "workload.rate"),
        ({"workload.arrivals": "bursty"}, "workload.burst_factor is missing"),
        ({"channel.doppler": None}, "channel.doppler is missing"),
        ({"channel.path_loss": "indoor"}, "needs positions"),
        ({"control.rate_trigger": 0.5}, "control.min_interval is missing"),
        ({"network.absences": [[1, 2, 5], [1, 4, 6]]}, "overlap"),
        ({"log.warmup": "1 h"}, "log.warmup"),
        (
            {"control.optimizer": "matching-wmmse", "radio.circuit_power": 0},
            "radio.circuit_power or control.delay_price",
        ),
    ],
)
def test_mistakes_get_their_cause_and_fix(changes, message):
    with pytest.raises(InputError, match=message):
        quickstart().replace(changes)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_files_as_editors_save_them(tmp_path, encoding):
    text = 'duration =\u00a0"500 µs"\r\nseed = "3"\r\n[workload]\r\nrate = 1\r\n'
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert Scenario.load(tmp_path / "a.toml").duration == 5e-4


def test_file_errors_name_the_file_and_line(tmp_path):
    (tmp_path / "a.toml").write_text("seed = 1\nduration = 5 s\n")
    with pytest.raises(InputError, match=r"a\.toml.*line 2.*quotes"):
        Scenario.load(tmp_path / "a.toml")
    with pytest.raises(InputError, match='did you mean "quickstart"'):
        Scenario.load("quikstart")


def test_paths_are_relative_to_the_file_and_changes_to_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "study").mkdir()
    text = '[workload]\nfile = "t.csv"\n[control]\noptimizer = "mine.py:plan"\n'
    (tmp_path / "study/a.toml").write_text(text)
    for name in ("t.csv", "mine.py", "study/u.csv"):
        (tmp_path / name).touch()
    monkeypatch.chdir(tmp_path)
    scenario = Scenario.load("study/a.toml", {"seed": 2})
    assert set(scenario.inputs().values()) == {tmp_path / "study/t.csv", tmp_path / "study/mine.py"}
    for name, place in (("t.csv", "t.csv"), ("u.csv", "study/u.csv")):
        assert scenario.replace({"workload.file": name}).workload.file == tmp_path / place


@pytest.mark.parametrize("name", shipped_scenarios())
def test_the_resolved_scenario_reads_back_the_same(name):
    scenario = Scenario.load(name)
    again = Scenario.from_dict(json.loads(json.dumps(scenario.to_dict(), allow_nan=False)))
    assert again == scenario
    assert again.fingerprint() == scenario.fingerprint()


def test_replacing_leaves_the_original_and_drops_the_other_way_of_saying_it():
    scenario = quickstart()
    loaded = scenario.replace({"workload.load": "50%"})
    assert (scenario.workload.rate, loaded.workload.rate, loaded.workload.load) == (0.03, None, 0.5)


def test_the_fingerprint_follows_keys_and_content_but_not_names_or_places(tmp_path):
    def fingerprint(file, **changes):
        return quickstart(workload__arrivals="trace", workload__file=file, **changes).fingerprint()

    for name, text in (("a", "1"), ("b", "1"), ("c", "2")):
        (tmp_path / name).write_text(text)
    base = fingerprint(tmp_path / "a")
    assert base == fingerprint(tmp_path / "b", name="x", limits__run_time=5)
    assert base not in (fingerprint(tmp_path / "c"), fingerprint(tmp_path / "a", seed=2))
    assert fingerprint(pd.DataFrame({"a": [1]})) != fingerprint(pd.DataFrame({"a": [2]}))


def test_the_fingerprint_follows_a_functions_code_and_what_it_closes_over():
    def scaled(factor):
        return lambda problem, rng: factor

    functions = [scaled(1), scaled(2), lambda problem, rng: 1, lambda problem, rng: 2]
    functions += [partial(scaled, 1), partial(scaled, 2), scaled(1)]
    prints = [quickstart(control__optimizer=function).fingerprint() for function in functions]
    assert len(set(prints)) == 6
    assert prints[0] == prints[-1]


def test_command_line_values():
    texts = ["2s", "2", "true", "{uniform=[1,2]}", "none", "greedy-wmmse"]
    assert [*map(parse_value, texts)] == ["2s", 2, True, {"uniform": [1, 2]}, None, "greedy-wmmse"]


def test_none_switches_a_model_off():
    changes = {"movement.model": None, "channel.path_loss": None, "channel.fading": "static"}
    scenario = Scenario.load("vehicles", changes | {"channel.shadowing": None})
    assert (scenario.movement.model, scenario.channel.path_loss) == ("none", "none")


def test_a_change_selects_its_model_in_either_way_of_making_it():
    changes = {"layout.clusters": 2}
    assert Scenario.load("indoor").replace(changes) == Scenario.load("indoor", changes)
    assert Scenario.load("indoor", changes).layout.placement == "clustered"


def test_a_key_that_the_selected_model_ignores_brings_a_warning():
    with pytest.warns(ResultWarning, match='workload.file has no effect.*arrivals = "trace"'):
        quickstart(workload__file="a.csv")
    with pytest.warns(ResultWarning, match=r"channel\.doppler has no effect"):
        Scenario.load("paper-static").replace({"channel.doppler": 5})
    with warnings.catch_warnings(action="error"):
        quickstart(channel__fading="static").replace({"seed": 2})


def test_the_fingerprint_follows_the_objects_that_an_optimiser_uses():
    @dataclass(slots=True)
    class Policy:
        setting: object

        def plan(self, problem, rng):
            return self.setting

    settings = [1, 2, pd.DataFrame({"a": [1]}), pd.DataFrame({"a": [2]}), Policy(1), Policy(2), 1]
    prints = [quickstart(control__optimizer=Policy(each).plan).fingerprint() for each in settings]
    assert len(set(prints)) == 6
    assert prints[0] == prints[-1]


def deep_chain():
    chain = None
    for _ in range(5000):
        chain = [chain]
    return chain


@pytest.mark.parametrize(
    "awkward",
    [
        lambda: pd.DataFrame({"a": [[1], {}]}),
        lambda: logging.getLogger("x"),
        lambda: (number for number in range(3)),
        threading.Lock,
        deep_chain,
        quickstart,
    ],
)
def test_an_optimiser_may_refer_to_anything(awkward):
    thing = awkward()

    def optimizer(problem, rng):
        return thing, defined_later

    scenario = quickstart(control__optimizer=optimizer)
    assert scenario.fingerprint() == scenario.fingerprint() != quickstart().fingerprint()
    defined_later = None


def test_names_of_choices_ignore_case():
    names = {
        "channel.fading": "jakes",
        "control.optimizer": "nlip-wmmse",
        "control.policy": "queue-aware",
        "control.interval": "never",
        "network.battery": "mains",
    }
    loud = quickstart().replace({key: name.upper() for key, name in names.items()})
    assert loud == quickstart().replace(names)
    assert Scenario.load("indoor", {"channel.shadowing": "3GPP"}).channel.shadowing == "3gpp"


def test_an_energy_has_its_article():
    with pytest.raises(InputError, match="is a power, not an energy; write an energy such as"):
        quickstart(control__epoch_energy="1 W")


def test_a_name_that_begins_with_a_tilde_need_not_be_a_home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "~old.toml").write_text("seed = 7")
    assert Scenario.load("~old.toml", {"duration": 1, "workload.rate": 1}).seed == 7
