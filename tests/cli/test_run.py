"""`run`, `check` and `example`, as a user meets them."""

import subprocess
import sys

import pytest

from d2dsim import load
from d2dsim.cli.app import main
from d2dsim.scenario.toml_files import shipped_scenarios


@pytest.fixture
def d2dsim(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def command(*words):
        monkeypatch.setattr(sys, "argv", ["d2dsim", *words])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return command


def test_run_prints_what_it_stores(d2dsim):
    code, out, err = d2dsim("run", "quickstart", "--out", "a", "--set", "control.interval=2s")
    run = load("a")
    assert (code, err, run.scenario.control.interval) == (0, "", 2)
    assert out.split()[:2] == ["energy_ratio", f"{run.summary['energy_ratio']:.6g}"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "nope.toml"], "nope.toml"),
        (["run", "quickstart", "--set", "control.interval"], "KEY=VALUE"),
        (["run", "quickstart", "--set", "control.interval=5W"], "quickstart: control.interval"),
        (["run", "quickstart", "--checkpoint-every", "soon"], "--checkpoint-every"),
        (["run", "quickstart", "--resume"], "--out"),
        (["check", "trace-replay", "--set", "workload.size_column=tokens"], "tokens"),
        (["example", "indor"], 'did you mean "indoor"'),
    ],
)
def test_bad_input_exits_2_with_a_message(d2dsim, words, message):
    code, out, err = d2dsim(*words)
    assert (code, out) == (2, "")
    assert message in err


def test_examples_are_listed_and_copied_with_their_data_but_never_over_edits(d2dsim, tmp_path):
    lines = d2dsim("example")[1].splitlines()
    assert [line.split()[0] for line in lines] == list(shipped_scenarios())
    assert [line for line in lines if not line.endswith((".", "?"))] == []  # whole sentences
    assert d2dsim("example", "trace-replay", "--out", "mine")[0] == 0
    assert "about 400" in d2dsim("check", "mine/trace-replay.toml")[1]
    (tmp_path / "mine/trace-replay.toml").write_text("# edited")
    assert d2dsim("example", "trace-replay", "--out", "mine")[0] == 2
    assert (tmp_path / "mine/trace-replay.toml").read_text() == "# edited"


@pytest.mark.parametrize("name", ["lodco", "lycd"])
def test_an_example_comes_with_its_policy_and_runs_that_copy(d2dsim, tmp_path, name):
    code, printed, _ = d2dsim("example", name, "--out", "mine")
    assert code == 0 and printed.endswith(f"d2dsim run mine/{name}.toml\n")
    copies = sorted(path.name for path in (tmp_path / "mine").iterdir())
    assert copies == [f"{name}.py", f"{name}.toml"]
    assert d2dsim("check", f"mine/{name}.toml")[0] == 0
    (tmp_path / "mine" / copies[0]).write_text("raise ValueError('edited')")
    assert "edited" in d2dsim("run", f"mine/{name}.toml")[2]


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "d2dsim", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "typer" in imports
    assert not [name for name in ("numpy", "pandas", "numba", "pydantic") if name in imports]
