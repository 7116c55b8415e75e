import math
import warnings

import numpy as np
import pandas as pd
import pytest

from d2dsim import InputError, Scenario
from d2dsim.errors import InputFileWarning
from d2dsim.files.harvest import read_harvest
from d2dsim.world.world import World

UNIFORM = {"uniform": [0, 2]}


def scenario(power, **keys):
    base = {"duration": 30, "workload.rate": 0, "network.nodes": 3, "network.battery": 1}
    return Scenario.from_dict(base | {"network.harvest_power": power, "harvest": keys})


def table(times, values):
    return pd.DataFrame({"time": times, "value": values})


def stretches(harvest):
    steps = [harvest.step(index) for index in range(harvest.changes)]
    return [(watts.tolist(), end) for watts, end in steps]


def test_a_constant_harvest_is_one_endless_stretch():
    harvest = World(scenario([1, 0, "2 mW"])).harvest
    assert harvest.nodes.tolist() == [0, 2]
    assert stretches(harvest) == [([1, 0, 0.002], math.inf)]


def test_without_a_period_each_node_draws_once():
    ((watts, end),) = stretches(World(scenario(UNIFORM)).harvest)
    assert len(set(watts)) == 3 and end == math.inf


def test_each_period_draws_anew_in_whatever_order_it_is_asked():
    made = scenario([UNIFORM, 0.5, UNIFORM], period=0.1)
    steps = stretches(World(made).harvest)
    assert len(steps) == 3300
    assert [end for _, end in steps[:3]] == [0.1, 0.2, 0.3]
    watts = np.array([each for each, _ in steps])
    assert (watts[:, 1] == 0.5).all() and len(np.unique(watts[:, ::2])) == 6600
    assert watts[:, ::2].mean() == pytest.approx(1, abs=4 * math.sqrt(1 / 3 / 6600))
    again = World(made).harvest
    for index in (3000, 5, 700, 5):
        assert again.step(index)[0].tolist() == steps[index][0]
    assert World(made.replace({"seed": 1})).harvest.step(0)[0].tolist() != steps[0][0]


def test_a_table_multiplies_each_nodes_power():
    rows = table([20, 5, 10, 15, 25], [3, 2, -1, -4, 1])
    assert stretches(World(scenario([1, 0, 2], file=rows)).harvest) == [
        ([0, 0, 0], 5),
        ([2, 0, 4], 10),
        ([0, 0, 0], 20),
        ([3, 0, 6], 25),
        ([1, 0, 2], math.inf),
    ]


def test_dates_units_and_files_give_the_same(tmp_path):
    (tmp_path / "a.csv").write_text("When;Sun\n2018-10-14 06:00:00;1,5\n2018-10-14 06:00:15;2\n")
    dated = table(pd.to_datetime(["2018-10-14 06:00:00", "2018-10-14 06:00:15"]), [1.5, 2])
    for keys in (
        {"file": tmp_path / "a.csv", "time_column": "when", "value_column": "sun"},
        {"file": dated},
        {"file": table([0, 0.25], [1.5, 2]), "time_unit": "1 min"},
        {"file": table([1_700_000_000, 1_700_000_015], [1.5, 2]), "time_origin": "first"},
    ):
        with warnings.catch_warnings(action="error"):
            harvest = World(scenario(1, **keys)).harvest
        assert stretches(harvest) == [([1.5] * 3, 15), ([2] * 3, math.inf)]


def test_the_fingerprint_follows_the_table():
    prints = [scenario(1, file=table([0], [value])).fingerprint() for value in (1, 2, 1)]
    assert prints[0] == prints[2] != prints[1]


@pytest.mark.parametrize("times", [[0, 1], [100, 101]])
def test_a_table_that_does_not_cover_the_run_brings_a_warning(times):
    with pytest.warns(InputFileWarning, match="harvest.file runs from"):
        World(scenario(1, file=table(times, [1, 2])))


def test_bad_rows_can_be_skipped():
    with pytest.warns(InputFileWarning, match="skipped 1 row of 3"):
        harvest = World(scenario(1, file=table([0, 9, 20], [1, None, 2]), bad_rows="skip")).harvest
    assert (harvest.skipped, harvest.step(0)[1]) == (1, 20)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (table([0, 5, 0], [1, 2, 3]), "has the same time as"),
        (table([0, 5], [1, None]), "harvest.bad_rows"),
        (table([-1, 5], [1, 2]), "harvest.time_origin"),
        (table([1.7e9], [1]), "harvest.time_origin"),
        (table([47921, 47921.25, 47922], [0, 1, 0]), "a spreadsheet's dates"),
        (table([], []), "no values"),
        (pd.DataFrame({"time": [0], "sun": [1]}), "harvest.value_column"),
    ],
)
def test_a_bad_table_gets_its_cause(rows, message):
    with pytest.raises(InputError, match=message):
        World(scenario(1, file=rows))


YEARS = [1999, 1988, 2004, 2004, 1991, 2005, 1990, 1990, 2003, 1996, 1987, 2002]


def typical_year(years, first_hour=0, zone=None):
    """Hourly rows whose values count them. As in real files, a leap February has 28 days."""
    hours = pd.date_range("2001", periods=8760, freq="h")
    months = [hours[hours.month == month] for month in range(1, 13)]
    moved = [x + pd.DateOffset(years=year - 2001) for x, year in zip(months, years, strict=True)]
    times = moved[0].append(moved[1:]) + pd.Timedelta(hours=first_hour)
    return table(times.tz_localize(zone), range(8760))


@pytest.mark.parametrize("years", [YEARS, range(2000, 2012), [2001, 2004, 2004, *YEARS[3:]]])
@pytest.mark.parametrize("keys", [{}, {"first_hour": 1}, {"zone": "-05:00"}, {"zone": "+09:00"}])
def test_a_typical_year_is_one_year_in_the_order_of_its_rows(years, keys):
    series = read_harvest(typical_year(years, **keys))
    assert series.time.tolist() == list(range(0, 8760 * 3600, 3600))
    assert series.value.tolist() == list(range(8760))


def test_real_years_stay_apart():
    days = pd.date_range("2021", periods=730)
    swapped = read_harvest(table(days[365:].append(days[:365]), range(730)))
    assert swapped.value[0] == 365 and swapped.time[-1] == 729 * 86400
    sparse = read_harvest(table(pd.to_datetime(["2021-01-01", "2022-06-01"]), [1, 2]))
    assert sparse.time[-1] == 516 * 86400


def test_any_other_long_gap_gets_a_message():
    with pytest.raises(InputError, match=r"gap of .* years.*typical year"):
        read_harvest(typical_year(YEARS).sort_values("time"))
    with pytest.warns(InputFileWarning, match="index 11 is followed by a gap of 8.15 min"):
        read_harvest(table([*range(12), 500, 501], 1))


@pytest.mark.parametrize("name", [None, "value", "ghi"])
def test_what_pandas_writes_of_a_series(tmp_path, name):
    sun = pd.Series(
        [0.0, 2.5], pd.date_range("2031-03-04", periods=2, freq="6h", tz="CET"), name=name
    )
    sun.to_csv(tmp_path / "sun.csv")
    for source in (sun.to_frame(), tmp_path / "sun.csv"):
        series = read_harvest(source)
        assert (series.time.tolist(), series.value.tolist()) == ([0, 21600], [0, 2.5])


@pytest.mark.parametrize("name", [None, "ghi"])
@pytest.mark.parametrize("index", [[0, 15], pd.date_range("2031-03-04", periods=2, freq="15s")])
def test_a_series_is_a_harvest(name, index):
    harvest = World(scenario(1, file=pd.Series([1.5, 2], index, name=name))).harvest
    assert stretches(harvest) == [([1.5] * 3, 15), ([2] * 3, math.inf)]
