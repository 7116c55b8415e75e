"""JSON Lines, SUMO, formats that are only named, and the limit on unpacked size."""

import bz2
import gzip
import io
import lzma
import struct
import tarfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from d2dsim.errors import InputError, ResultWarning
from d2dsim.files import read_positions, read_tracks
from d2dsim.files.tables import sources, text
from tests.files.support import tasks
from tests.files.test_channel import H, opened, write

pytestmark = pytest.mark.filterwarnings("error")

FCD = """<?xml version="1.0" encoding="UTF-8"?>
<fcd-export>
  <timestep time="2.00"><vehicle id="1.100" x="5.00" y="1.00"/></timestep>
  <timestep time="3.00">
    <vehicle id="1.0" x="0.50" y="4.00"/>
    <vehicle id="1.100" x="9.00" y="1.00"/>
  </timestep>
  <timestep time="4.00"><vehicle id="1.0" x="7.00" y="4.00"/></timestep>
  <timestep time="5.00"/>
</fcd-export>
"""
FLAT = """timestep_time;vehicle_id;vehicle_lane;vehicle_x;vehicle_y
1.00;;;;
2.00;1.100;e_0;5.00;1.00
3.00;1.0;e_0;0.50;4.00
3.00;1.100;e_0;9.00;1.00
4.00;1.0;e_0;7.00;4.00
"""


@pytest.mark.parametrize(
    "content", [FCD, "\n" + FCD, gzip.compress(FCD.encode()), FCD.encode("utf-16"), FLAT]
)
def test_floating_car_data(save, monkeypatch, content):
    monkeypatch.setattr(text, "CHUNK_BYTES", 64)
    file = read_tracks(save(content))
    assert (file.format, file.names, file.skipped) == ("sumo", ("1.0", "1.100"), 0)
    assert np.array(file.waypoints).tolist() == [[[3, 0.5, 4], [4, 7, 4]], [[2, 5, 1], [3, 9, 1]]]


def test_sumos_persons_are_read_on_request(save):
    path = save(FCD.replace('vehicle id="1.0"', 'person id="ann"'))
    with pytest.warns(ResultWarning, match="rows with a person_id are left out"):
        assert read_tracks(path).names == ("1.100",)
    assert read_tracks(path, node_column="person_id").spans.tolist() == [[3, 4]]


def test_sumo_says_when_it_writes_degrees(save):
    content = FCD.replace("<fcd-", '<!-- <fcd-output.geo value="true"/> -->\n<fcd-', 1)
    for old, new in [("0.50", "5"), ("7.00", "5"), ("9.00", "5.001"), ('y="4', 'y="1')]:
        content = content.replace(old, new)
    assert read_tracks(save(content)).waypoints[1][1, 1] == pytest.approx(111.3, abs=0.01)


def test_json_lines(save):
    lines = '{"at": 1700000000000000001, "use": {"n": 4}}\n\n{"use": {"n": "6"}, "at": %d}\n'
    keys = {"time_column": "at", "size_column": "use.n", "time_unit": 1e-9, "time_origin": "first"}
    content = lines % 1700000000000000004
    assert tasks(save(content), **keys) == {"time": [0, 3e-9], "bits": [4, 6]}
    assert tasks(save(f"// exported\n{content}# end\n"), **keys)["bits"] == [4, 6]
    path = save(content + '{"at": 6, "us\n{"at": 5, "use": null}\n')
    with pytest.raises(InputError, match=r"row 4: .* is not one JSON object"):
        tasks(path, **keys)
    with pytest.warns(ResultWarning, match="skipped 2 rows of 4"):
        assert tasks(path, bad_rows="skip", **keys)["bits"] == [4, 6]


@pytest.mark.parametrize("title", ["[Tasks]", "<draft>", '{"seed": 1}'])
def test_a_title_is_not_taken_for_json_or_xml(save, title):
    assert tasks(save(title + "\ntime,bits\n1,2\n")) == {"time": [1], "bits": [2]}


def tar():
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("tracks.csv"))
    return packed.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<?xml version="1.0"?>\n<gpx><trk/></gpx>', "is a GPX file.*convert it to CSV"),
        ("<!DOCTYPE html>\n<html><br></html>", "is a web page"),
        ('<?xml version="1.0"?><routes/>', "--fcd-output"),
        ('<!DOCTYPE fcd-export [<!ENTITY a "b">]><fcd-export/>', "with a DOCTYPE"),
        (tar(), "is a tar archive; unpack it"),
        (b"\x89HDF\r\n\x1a\n\0\0", "is an HDF5 file"),
        (b"\x04\x22\x4d\x18\0", "LZ4"),
        ('[{"x": 1},\n{"x": 2}\n]', "is a JSON document"),
        ('{\n"type": "FeatureCollection",\n"features": []}', "is GeoJSON"),
        (FCD[:-30], "damaged or cut short"),
        (FCD.replace(' x="7.00"', ""), 'line 8, column "vehicle_x": an empty cell'),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_not_read_is_named(save, content, message):
    with pytest.raises(InputError, match=message):
        read_tracks(save(content))


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, lzma.compress, lambda x: bz2.compress(x, 1)]
)
def test_the_limit_is_on_unpacked_size(save, monkeypatch, pack):
    for read, content in [
        (read_positions, "x,y\n" + "1,2\n" * 999),
        (read_tracks, FCD + " " * 999),
    ]:
        path = save(pack(content.encode()))
        monkeypatch.setattr(sources, "LARGEST_WHOLE_FILE", len(content))
        read(path)
        monkeypatch.setattr(sources, "LARGEST_WHOLE_FILE", len(content) - 1)
        with pytest.raises(InputError, match="unpacked, which is the limit"):
            read(path)


def test_the_limit_holds_for_parquet(save, monkeypatch):
    path = save(pd.DataFrame({"x": np.ones(9000), "y": 2.0}).to_parquet())
    monkeypatch.setattr(sources, "LARGEST_WHOLE_FILE", 10 * path.stat().st_size)
    with pytest.raises(InputError, match="unpacked, which is the limit"):
        read_positions(path)


def matlab_object():
    """A string as MATLAB stores it: class 17, three names and a matrix of references."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    savemat(references := io.BytesIO(), {"r": np.arange(6, dtype=np.uint32)})
    names = b"".join(element(1, name) for name in (b"note", b"MCOS", b"string"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + references.getvalue()[128:])


@pytest.mark.parametrize("compressed", [False, True])
def test_a_matlab_object_beside_the_array(save, compressed):
    large = np.random.default_rng(0).random(50_000)
    savemat(file := io.BytesIO(), {"times": large, "H": H}, do_compression=compressed)
    header, arrays = file.getvalue()[:128], file.getvalue()[128:]
    np.testing.assert_array_equal(opened(save(header + matlab_object() + arrays)).read(0, 5), H)
    with pytest.raises(InputError, match="holds a MATLAB object, which is not read"):
        opened(save(header + matlab_object()))
    with pytest.raises(InputError, match="cut short"):
        opened(save(header + arrays[:-9]))


def test_early_and_plain_hdf5(tmp_path):
    path = write(tmp_path, ".v73.mat", H=H)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file".ljust(124) + b"\x00\x02IM")
    np.testing.assert_array_equal(opened(path).read(0, 5), H)
    with pytest.importorskip("h5py").File(tmp_path / "plain.h5", "w") as file:
        file["a"] = file["b"] = H
    with pytest.raises(InputError, match="is HDF5 but not from MATLAB"):
        opened(tmp_path / "plain.h5")
