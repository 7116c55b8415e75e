"""What each release stored opens whole, with the figures that it read. It is never rewritten."""

import json
import shutil

import pandas as pd
import pytest

import d2dsim
from d2dsim.report import write_report
from tests.released.figures import differences, figures_of
from tests.released.store import FIXTURES

STORED = {
    f"{record.parent.name}/{name}": figures
    for record in sorted(FIXTURES.glob("release-*/stored.json"))
    for name, figures in json.loads(record.read_text()).items()
}


@pytest.mark.parametrize("name", STORED)
def test_a_stored_result_gives_the_figures_that_its_release_read(name):
    assert differences(STORED[name], figures_of(d2dsim.load(FIXTURES / name))) == {}


@pytest.mark.parametrize("name", STORED)
def test_a_stored_result_describes_itself(name):
    result = d2dsim.load(FIXTURES / name)
    assert result.finished
    assert "<table" in result._repr_html_()
    if isinstance(result, d2dsim.Run):
        assert result.scenario.seed == result.manifest["scenario"]["seed"]
        assert len(result.nodes) == result.scenario.network.nodes
    else:
        assert result.conclusion()


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in STORED if "/runs/" not in name])
def test_a_stored_result_gets_its_report(name, tmp_path):
    result = d2dsim.load(shutil.copytree(FIXTURES / name, tmp_path / "result"))
    for part in getattr(result, "contests", {"": result}).values():
        assert "<table" in write_report(part).read_text("utf-8")


def test_a_studys_report_is_of_energy_ratio_by_default(tmp_path):
    study = d2dsim.load(shutil.copytree(FIXTURES / "study-v2", tmp_path / "study"))
    write_report(study)
    assert set(pd.read_csv(tmp_path / "study" / "comparison.csv")["metric"]) == {"energy_ratio"}
