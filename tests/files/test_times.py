import numpy as np
import pandas as pd
import pytest

from d2dsim.errors import InputError, ResultWarning
from tests.files.support import tasks

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def times(save):
    def read(*cells, **options):
        rows = "".join(f'"{cell}",1\n' for cell in cells)
        return tasks(save("time,bits\n" + rows), **options)["time"]

    return read


@pytest.mark.parametrize(
    ("first", "second", "gap"),
    [
        ("2023-11-16 18:17:03.9799600", "2023-11-16 18:17:04.0319600", 0.052),
        ("2024-05-12 00:00:00+00:00", "2024-05-12 00:00:00.001163+00:00", 0.001163),
        ("2024-10-15T12:00:00.269Z", "2024-10-15T12:00:01Z", 0.731),
        ("2024-03-31T01:59:00+01:00", "2024-03-31T03:01:00+02:00", 120),
        ("2024-05-12 10:00:00 UTC", "2024-05-12 06:30:00 -0400", 1800),
        ("2024-05-12 00:00:00.000000001", "2024-05-12 00:00:00.000000003", 2e-9),
        ("2024-02-28", "2024-03-01", 2 * 86400),
        ("2024/5/2 9:05", "2024/5/2 10:05:01", 3601),
        ("20240502T090500", "20240502T090501", 1),
        ("20240502:0910", "20240503:0010", 15 * 3600),
        ("20240502 09:10", "20240502_091030", 30),
        ("12/31/2024 23:00", "12/31/2024 24:00", 3600),
        ("2024-02-28T24:00:00", "2024-02-29T00:00:01", 1),
        ("01.02.2024 23:59:59,5", "02.02.2024 00:00:00", 0.5),
        ("12/02/2024 00:00", "13/02/2024 00:00", 86400),
        ("2/12/24 12:30 AM", "2/13/24 12:30 PM", 1.5 * 86400),
        ("01/02/2024 10:00", "01/02/2024 10:01", 60),
        ("30 Apr 2024 10:00", "Wed, May 1, 2024 10:00", 86400),
    ],
)
def test_dates_count_exactly_from_the_earliest(times, first, second, gap):
    assert times(second, first) == [0, gap]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("01/02/2024", "02/02/2024", "row 2.* the day or the month could be first"),
        ("13/02/2024", "02/14/2024", "row 3.* not a date that exists"),
        ("24-05-12 10:00", "24-05-13 10:00", "row 2.* cannot be read as a date"),
        ("2024-02-28", "2024-02-30", "row 3.* not a date that exists"),
        ("2024-02-28 23:00", "2024-02-28 24:01", "row 3.* not a date that exists"),
        ("2024-05-12 10:00Z", "2024-05-12 10:00", "row 3.* has no time zone"),
        ("2024-05-12 10:00 CST", "2024-05-12 11:00 CST", "row 2.* time zone like"),
        ("2024-05-12", "9999-12-31", "row 3.* outside the years"),
        ("2024-05-12", "17", "row 3.* cannot be read as a date"),
        ("17:03.9", "17:04.0", "row 2.* has no date"),
        ("3", "-2", 'row 3.* before time 0.*time_origin = "first"'),
        ("1", "1e300", "row 3.* too large"),
        ("1700000001", "1700000000", 'row 3.* 54 years; set workload.time_origin = "first"'),
        ("1700000000000", "1700000000001", 'workload.time_unit = "1 ms"'),
    ],
)
def test_what_is_refused(times, first, second, message):
    with pytest.raises(InputError, match=message):
        times(first, second)


def test_units_give_the_float_that_the_decimal_would(times):
    assert times(*range(1000), time_unit=1e-3) == [float(f"0.{i:03}") for i in range(1000)]
    assert times(3, time_unit=0.1) == [0.3]
    assert times(1.5, time_unit=60) == [90]


def test_unix_clocks_keep_their_digits(times):
    first = {"time_origin": "first"}
    assert times(1700000000000000004, 1700000000000000001, time_unit=1e-9, **first) == [0, 3e-9]
    assert times("1700000000.400001", "1700000000.1", **first) == [0, 0.300001]
    assert times(-1.5, 2, **first) == [0, 3.5]
    assert times(1700000000, time_origin="zero") == [1.7e9]


def test_suspect_clocks_get_a_warning(times):
    with pytest.warns(ResultWarning, match='time_unit = "1 us"'):
        times(1700000000000000, 1700000000000001, time_origin="first")
    with pytest.warns(ResultWarning, match="spreadsheet's dates"):
        assert times(45246.5, 45246.75) == [45246.5, 45246.75]


def test_dates_cannot_count_from_zero(times):
    with pytest.raises(InputError, match=r"remove workload.time_origin"):
        times("2024-05-12", time_origin="zero")


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_typed_dates(save, zone):
    stamps = pd.to_datetime(["2024-05-12 10:00:00.3", "2024-05-12 10:00:00.0"]).tz_localize(zone)
    frame = pd.DataFrame({"time": stamps, "bits": 1})
    for source in (frame, frame.astype(object), save(frame.to_parquet())):
        assert tasks(source, time_unit=60)["time"] == [0, 0.3]


def stamps(form, step, count):
    return pd.date_range("2031-03-04 05:00", periods=count, freq=step).strftime(form)


@pytest.mark.parametrize(
    ("cells", "unit", "form"),
    [
        (stamps("%H%M", "15min", 8), 60, "HHMM"),
        (stamps("%H%M", "30min", 12), 1, "HHMM"),
        (stamps("%H%M", "7min", 90).delete([3, 50]), 60, "HHMM"),
        (stamps("%H%M", "1h", 24), 60, "HHMM"),
        (stamps("%H%M%S", "10s", 30), 1, "HHMMSS"),
        (stamps("%H%M%S", "10min", 30), 1, "HHMMSS"),
        (stamps("%H.%M", "15min", 30), 3600, "HH.MM"),
        (stamps("%Y%m%d", "1D", 40), 86400, "YYYYMMDD"),
        (stamps("%Y%m%d%H%M", "30min", 40), 1, "YYYYMMDDHHMM"),
    ],
)
@pytest.mark.parametrize("origin", [None, "first"])
def test_a_clocks_digits_are_not_taken_for_a_count(times, cells, unit, form, origin):
    with pytest.raises(InputError, match=f"look like clock times, written as {form};"):
        times(*cells, time_unit=unit, time_origin=origin)


def test_counts_are_not_taken_for_a_clocks_digits(times):
    rng = np.random.default_rng(0)
    counts = [np.arange(0, 2400, step) for step in (1, 10, 15, 20, 25, 30, 50, 60, 100, 120, 300)]
    counts += [np.sort(rng.integers(2400, size=size)) for size in [*range(2, 40)] * 2]
    counts += [np.add.outer(np.arange(0, 1000, 100), range(10)).ravel()]
    for values in counts:
        assert times(*values) == values.tolist()
    assert times(0, 30, 100, 130, 200, time_origin="zero") == [0, 30, 100, 130, 200]


def test_an_index_of_dates_is_the_time_and_one_that_counts_rows_is_not(save):
    frame = pd.DataFrame({"bits": [4, 5]}, pd.to_datetime(["2031-03-04 06:00", "2031-03-04 06:01"]))
    for source in (frame, frame.to_csv(), frame.to_parquet(), pd.read_csv(save(frame.to_csv()))):
        source = source if isinstance(source, pd.DataFrame) else save(source)
        assert tasks(source) == {"time": [0, 60], "bits": [4, 5]}
    with pytest.raises(InputError, match='has no column "time"'):
        tasks(save(frame.reset_index(drop=True).to_csv()))
