"""One table, saved in many ways, gives the same tasks or a message that points at the cell."""

import bz2
import gzip
import io
import lzma

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from d2dsim.errors import InputError
from d2dsim.files import read_workload
from d2dsim.files.tables import text
from tests.files.support import tasks

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "time,bits,node\n0.5,1500,Zoë\n2,350.25,Al\n1200.75,12000000,Zoë\n"
EXPECTED = {"time": [0.5, 2, 1200.75], "bits": [1500, 350.25, 12e6], "node": [1, 0, 1]}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SPELLINGS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "aligned, as NumPy writes": "# " + CLEAN.replace(",", "  \t "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": 'time,bits,node\n"0,5",1500,Zoë\n2,"350,25",Al\n"1200,75",12e6,Zoë',
    "thousands points": GERMAN.replace("1500", "1.500").replace("12000000", "12.000.000"),
    "thousands commas": CLEAN.replace("1500", '"1,500"'),
    "thousands spaces": GERMAN.replace("12000000", "12\xa0000\xa0000"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "utf-32": CLEAN.encode("utf-32"),
    "full-width letters": CLEAN.replace("Zo", "Ｚｏ", 1),
    "decomposed accent": CLEAN.replace("ë", "e\u0308", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final line end": CLEAN.rstrip(),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "title": "Tasks by time, bits and node\nExported 2024-05-12,,\n\n" + CLEAN,
    "title that lists the columns": "time, bits\n" + CLEAN,
    "separator hint": "sep=;\n" + GERMAN,
    "comments": "# time, bits, node\n" + CLEAN.replace("Al\n", 'Al\n# 1,"2,3\n#more\n'),
    "header case and spaces": CLEAN.replace("time,bits,node", " Time , BITS,Node\xa0"),
    "padded quotes": CLEAN.replace(",Zoë", ', "Zoë" '),
    "a tab after each semicolon": GERMAN.replace(";", ";\t"),
    "tabs around quotes": CLEAN.replace("Zoë", '"Zoë"\t').replace(",", ",\t"),
    "a tab before each bar": CLEAN.replace(",", "\t|"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "a note over two lines": CLEAN.replace("node", "node,note").replace("Al", 'Al,"a\nb, c"'),
    "unsorted": "node,bits,time\nZoë,12000000,1200.75\nAl,350.25,2\nZoë,1500,0.5\n",
    "gzip": gzip.compress(GERMAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstandard": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "parquet": pd.read_csv(io.StringIO(CLEAN)).to_parquet(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_tasks(save, spelling):
    assert tasks(save(SPELLINGS[spelling])) == EXPECTED


def test_the_extension_says_nothing_of_compression(save):
    assert tasks(save(CLEAN, "unpacked-by-a-browser.csv.gz")) == EXPECTED
    assert tasks(save(SPELLINGS["xz"], "tasks.bz2")) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32-be"])
def test_a_character_that_the_sample_splits_changes_nothing(save, monkeypatch, encoding):
    path = save(("time,bits,node\n" + "1,2,📱\n" * 30).encode(encoding))
    for size in range(96, 132, 4 if "32" in encoding else 1):
        monkeypatch.setattr(text, "_SAMPLE_BYTES", size)
        assert text.first_lines(path) == ["time,bits,node", *["1,2,📱"] * 30]


def test_beyond_a_sample_of_ascii_comes_utf8(save, monkeypatch):
    monkeypatch.setattr(text, "_SAMPLE_BYTES", 16)
    assert tasks(save(CLEAN)) == EXPECTED
    with pytest.raises(InputError, match="not text in one encoding"):
        text.first_lines(save(CLEAN.encode("cp1252")))


def test_a_few_signs_among_digits_stay_utf8(save):
    assert tasks(save("time,bits,n\n−1,1,São\n−1,1,−1\n"), time_origin="first")["time"] == [0, 0]


@pytest.mark.parametrize("size", [8, 9, 13, 21, 34])
def test_where_the_stream_is_cut_changes_nothing(save, monkeypatch, size):
    monkeypatch.setattr(text, "CHUNK_BYTES", size)
    for spelling in ("crlf", "utf-16", "windows-1252", "title", "thousands points"):
        assert tasks(save(SPELLINGS[spelling], f"{size}.csv")) == EXPECTED


def test_rows_are_counted_across_chunks_and_quoted_line_ends(save, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 100)
    rows = "".join(f'{i},7,"a\r\nb"\r\n\r\n' if i % 3 else f"{i},7,c\r\n" for i in range(90))
    content = "time,bits,note\r\n" + rows
    assert tasks(save(content))["time"] == list(range(90))
    with pytest.raises(InputError, match=f'row {content.count(chr(10)) + 1}, column "bits": "x"'):
        tasks(save(content + "1,x,c\r\n"))


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.astype(str),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype({"node": "category", "bits": "Float64"}),
        lambda frame: frame.set_index("time"),
        lambda frame: frame.assign(time=pd.to_timedelta(frame["time"], unit="s")),
        lambda frame: frame.assign(bits=pd.Series([1500, "350.25", 12e6]), extra=[[1], {}, None]),
    ],
)
def test_dataframes(change):
    assert tasks(change(pd.read_csv(io.StringIO(CLEAN)))) == EXPECTED


def test_a_dataframes_row_is_named_by_its_index():
    frame = pd.DataFrame({"time": [0, 1], "bits": [5, np.nan]}, index=[40, 70])
    with pytest.raises(InputError, match='row with index 70, column "bits": an empty cell'):
        tasks(frame)


@pytest.mark.parametrize("column", ["time", "bits", "node"])
def test_cells_of_another_type(column):
    frame = pd.DataFrame({"time": [0], "bits": 1, "node": 0} | {column: [True]})
    with pytest.raises(InputError, match=f'column "{column}": "True" is of type bool'):
        tasks(frame)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,bits\n\n", "no tasks"),
        ("0,5\n1,6\n", 'row 1: "0,5" looks like data.*workload.header = false'),
        ("Log\nwhen;size\n0;5\n", 'Its header has "when", "size"'),
        ("time,bit\n0,5\n", r'did you mean "bit"\?.*workload.size_column'),
        ("time,bits,bits\n0,5,6\n", "columns 2 and 3 are both called"),
        ("0,5\ntime,bits\n1,6\n", "row 1: .* looks like data"),
        ("Title\n\ntime,bits\n0,5\n\n1,\n", 'row 6, column "bits": an empty cell'),
        ("time,bits\n0,5\n,6\n", 'row 3, column "time": an empty cell'),
        ("time,bits\n0,5 MB\n", '"5 MB" is not a number'),
        ("time,bits\n0,5\n#N/A,#N/A\n", 'row 3, column "time": "#N/A" is not a number'),
        ("time,bits\n0.5,nan\n", 'row 2, column "bits": "nan" is not a'),
        ("time,bits\n0,1e999\n", "not a finite number"),
        ("time,bits\n0,5\nTotal,5\n", 'row 3, column "time": "Total"'),
        ("time,bits\n0,5,100\n", "row 2: .* has 3 cells but the header has 2"),
        ("time id bits x\n0 1 5 9\n1 5 9\n2 1 5 9\n", "row 3: .* has 3 cells"),
        ("time,bits,tokens\n0,500,1\n1,50", "row 3: .* may be cut short"),
        ('time,bits,note\n0,5,"open\n1,6,x\n', "row 2: the quotes"),
        ('time,bits,note\n0,5,"open\n1,6,"again\n', "row 2: the quotes"),
        ('time,bits\n0,"1,234"\n', 'row 2, column "bits": "1,234" is ambiguous'),
        ("time;bits\n0;1.234\n", '"1.234" is ambiguous'),
        ("time;bits\n0;1,234\n1;900\n", '"1,234" is ambiguous'),
        ("time;bits\n0,5;7\n1.5;7\n", 'row 3.*"1.5" does not go with the decimal comma'),
        ("time\tbits\n0,5\t1.500\n", '"1.500" does not go with the decimal comma'),
        (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
        (CLEAN.encode("utf-16")[:-1], "damaged or cut short"),
        (SPELLINGS["parquet"][:-20], "damaged or cut short"),
        (b"PK\x03\x04rest", "save the sheet as CSV"),
        (bytes(range(256)), "is not text"),
        (CLEAN.replace("Al", "A\0"), "is not text"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_refused(save, content, message):
    with pytest.raises(InputError, match=message) as caught:
        tasks(save(content))
    assert "input.csv" in str(caught.value)


def test_a_number_far_down_settles_the_decimal_mark(save, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 64)
    start = "time;bits\n" + "1;1.234\n" * 50
    assert tasks(save(start + "2,5;1\n"))["bits"][0] == 1234
    assert tasks(save(start + "2.5;1\n"))["bits"][0] == 1.234


def test_three_decimals_follow_the_delimiter(save):
    assert tasks(save("time,bits\n1.250,7\n"))["time"] == [1.25]
    assert tasks(save("time;bits\n1,250;7\n2,500;7\n"))["time"] == [1.25, 2.5]


def test_a_missing_file_or_a_folder(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="cannot read"):
            read_workload(path, nodes=1)
