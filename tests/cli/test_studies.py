import re
import sys
import warnings
from dataclasses import replace

import pytest

import d2dsim
from d2dsim import errors
from d2dsim.cli.app import main
from d2dsim.cli.studies import present, split_values
from d2dsim.common.findings import Finding
from tests.study.support import TINY_FLAGS, invented_study

HERE = ["quickstart", *TINY_FLAGS, "--workers", "0"]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run the command in this process, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["d2dsim", *arguments])
        with warnings.catch_warnings(action="always"), pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.mark.slow
def test_compare_prints_the_table_writes_the_report_and_can_be_repeated(command, tmp_path):
    arguments = ["compare", *HERE, "--intervals", "2s,10 s", "--replications", "3"]
    status, out, errors = command(*arguments, "--set", "control.epoch_energy=0")
    folder = tmp_path / "runs" / "quickstart-compare"
    table = d2dsim.load(folder).compare(warn=False)
    assert status == 0 and errors.count("warning: epochs are free") == 1
    for line, row in zip(out.splitlines()[1:], table.itertuples(), strict=False):
        assert line.strip().startswith(row.setting)
        assert float(line.replace(row.setting, "", 1).split()[1]) == pytest.approx(
            row.mean, abs=1e-4
        )
    products = {"report.html", "energy.png", "energy.pdf", "runs.csv", "comparison.tex"}
    assert products <= {path.name for path in folder.iterdir()}

    journal = (folder / "results.jsonl").read_bytes()
    assert command(*arguments, "--set", "control.epoch_energy=0", "--resume")[:2] == (0, out)
    assert (folder / "results.jsonl").read_bytes() == journal
    status, _, errors = command(*arguments)
    assert status == 2 and "control.epoch_energy was 0.0" in errors


def test_compare_varies_other_keys_and_can_leave_out_the_references(command):
    flags = ["--intervals", "5s", "--replications", "2", "--no-floor", "--no-references"]
    vary = ["--vary", "control.optimizer=greedy-wmmse,matching-wmmse"]
    status, out, _ = command("compare", *HERE, *flags, *vary)
    assert status == 0 and "(5 settings" in out and "on arrival" not in out
    assert "The best interval is" in out and "for greedy-wmmse; " in out


def test_compare_prints_the_answer_and_its_saving_and_the_report_has_the_rest(command, tmp_path):
    _, out, _ = command("compare", *HERE, "--intervals", "2s", "--replications", "3", "--out", "s")
    page, sentences = (tmp_path / "s/report.html").read_text("utf-8"), d2dsim.load("s").conclusion()
    assert sentences[0] in out and "below computing locally" in out
    for words in ("The long-run floor is", "pooled, as all energy", "This rests on"):
        assert words not in out and words in page and words in " ".join(sentences)


@pytest.mark.parametrize(
    ("kind", "runs", "printed"),
    [
        ("NothingOffloadedWarning", 1, False),
        ("NothingOffloadedWarning", 3, True),
        ("ChannelEndedWarning", 1, True),
    ],
)
def test_only_a_rare_warning_that_luck_explains_is_left_to_the_report(kind, runs, printed):
    study = invented_study({(x,): [abs(x - 2) + n / 99 for n in range(20)] for x in (1, 2, 3)})
    entries = {entry.key: entry for _, entry in study.entries()}
    for key in list(entries)[:runs]:
        entries[key] = replace(
            entries[key], findings=[Finding(getattr(errors, kind), {}, "mind this")]
        )
    study = type(study)(study.design, entries, None)
    with warnings.catch_warnings(record=True, action="always") as given:
        present(study)
    assert any("mind this" in str(warning.message) for warning in given) == printed
    assert any("mind this" in caveat for caveat in study.caveats())


@pytest.mark.slow
def test_sweep_finds_the_best_under_each_condition_and_report_can_ask_anew(command):
    grid = ["--vary", "channel.doppler=0.01,0.1Hz", "--vary", "control.interval=2s,never"]
    status, out, _ = command("sweep", *HERE, *grid, "--replications", "2", "--out", "s")
    assert status == 0 and "With doppler 0.01 Hz:" in out and "With doppler 0.1 Hz:" in out
    status, out, _ = command("report", "s", "--metric", "mean_delay_s", "--by", "none")
    assert status == 0 and "With doppler" not in out and "mean_delay_s is" in out
    assert re.search("The best interval is .* for doppler 0.01 Hz; .* for doppler 0.1 Hz", out)


@pytest.mark.slow
def test_sensitivity_is_printed_and_stored(command, tmp_path):
    flags = ["--intervals", "5s", "--replications", "2", "--sensitivity", "--out", "s"]
    status, out, _ = command("compare", *HERE, *flags)
    assert status == 0 and "at twice the duration" in out
    stored = (tmp_path / "s" / "sensitivity.csv").read_text("utf-8")
    assert len(stored.splitlines()) == 7 and "radio.rate,coded" in stored


@pytest.mark.slow
def test_a_figure_from_setup_is_a_metric(command, tmp_path):
    (tmp_path / "mine.py").write_text("def setup(sim):\n    sim.figures['mine'] = 42.0\n")
    flags = ["--intervals", "5s", "--replications", "2", "--set", "setup=mine.py:setup"]
    status, out, _ = command("compare", *HERE, *flags, "--metric", "mine")
    assert status == 0 and "mine is 42.00" in out
    status, _, errors = command("compare", *HERE, *flags, "--metric", "mien")
    assert status == 2 and 'did you mean "mine"' in errors


@pytest.mark.slow
def test_tune_prints_its_answer(command):
    status, out, _ = command("tune", *HERE, "--range", "2s,8s", "--budget", "40", "--out", "t")
    assert status == 0 and f"best interval is {d2dsim.load('t').tuning.interval:g} s" in out


@pytest.mark.slow
def test_failed_runs_end_with_status_one(command, tmp_path):
    (tmp_path / "bad.py").write_text("def rule(problem, rng):\n    return 1 / 0\n")
    vary = ["--vary", "control.optimizer=local,bad.py:rule", "--replications", "2"]
    status, out, errors = command("sweep", *HERE, *vary)
    assert status == 1 and "local" in out
    assert "control.optimizer = bad.py:rule, replication 0 failed" in errors


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["compare", *HERE, "--intervals", "1s,,2s"], "empty value"),
        (["compare", *HERE, "--intervals", "1s,2 W"], "is a power"),
        (["compare", *HERE, "--intervals", "1s", "--metric", "totalj"], 'mean "total_j"'),
        (["compare", *HERE, "--intervals", "1s", "--resume", "--overwrite"], "not both"),
        (["compare", *HERE, "--intervals", "1s", "--checkpoint-every", "soon"], "--checkpoint"),
        (["sweep", *HERE, "--vary", "control.interval"], "KEY=VALUE"),
        (["sweep", *HERE, "--vary", "duration=1", "--vary", "duration=2"], "twice"),
        (["sweep", *HERE, "--vary", "duration=1", "--by", "seed"], "not varied"),
        (["tune", *HERE, "--range", "5s"], "shortest and the longest"),
        (["report", "nowhere"], "holds no d2dsim results"),
    ],
)
def test_bad_input_ends_with_status_two_and_writes_nothing(command, tmp_path, arguments, words):
    status, _, errors = command(*arguments)
    assert status == 2 and words in errors and not list(tmp_path.iterdir())


def test_commas_inside_a_value_do_not_part_it():
    values = split_values('{ uniform = [1, 2] }, [3, 4],"a,b", 5 s', "--vary")
    assert values == [{"uniform": [1, 2]}, [3, 4], "a,b", "5 s"]


@pytest.mark.slow
def test_a_contest_takes_labels_and_parameters_and_writes_its_figures(command, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import d2dsim\n"
        "class Mine(d2dsim.Policy):\n"
        "    def __init__(self, to=50): self.to = to\n"
        "    def route(self, task, view): return self.to\n"
    )
    flags = ["--over", "groups.phone.rate=1,2", "--set", "duration=1", "--replications", "2"]
    flags += ["--baselines", "local,nearest", "--workers", "0", "--against", "Last", "--traces"]
    status, out, _ = command(
        "contest", "many-servers", "mine.py:Mine", "Last=mine.py:Mine,to=54", *flags
    )
    assert status == 0
    assert "By cost_j (less is better), Last " in out
    assert "nearest is left out" in out
    study = d2dsim.load("runs/many-servers-contest")
    assert study.controllers == ["Mine", "Last", "local"]
    assert study.run("Last, phone.rate 1 /s").tasks["executor"].max() == 54
    figures = {path.stem.removeprefix("contest-") for path in study.path.glob("*.pdf")}
    assert figures >= {"metric", "energy", "delay", "energy-delay", "delay-cdf"}
    assert "textbf" in (study.path / "comparison.tex").read_text()
