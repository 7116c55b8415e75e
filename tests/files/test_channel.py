import itertools
import sys

import numpy as np
import pytest
from scipy.io import savemat

from d2dsim.errors import InputError
from d2dsim.files import arrays, channel, open_channel
from d2dsim.files.channel import AXES

pytestmark = pytest.mark.filterwarnings("error")

H = np.arange(5 * 3 * 3 * 2 * 2).reshape(5, 3, 3, 2, 2) * (1 + 2j)


def write(folder, suffix, **variables):
    path = folder / f"channel{suffix}"
    if suffix == ".npy":
        np.save(path, variables["H"])
    elif suffix == ".npz":
        np.savez_compressed(path, **variables)
    elif suffix == ".mat":
        savemat(path, variables)
    else:
        write_matlab_hdf5(path, variables)
    return path


def write_matlab_hdf5(path, variables):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file[name] = np.rec.fromarrays([values.real.T, values.imag.T], names="real,imag")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def opened(path, **changes):
    return open_channel(path, **{"axes": AXES, "nodes": 3, "antennas": 2} | changes)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".v73.mat"])
def test_any_axis_order_reads_the_same(tmp_path, suffix):
    for order in list(itertools.permutations(range(5)))[::17]:
        path = write(tmp_path, suffix, H=H.transpose(order), times=np.arange(5.0))
        file = opened(path, axes=[AXES[axis] for axis in order])
        assert file.samples == 5
        np.testing.assert_array_equal(file.read(1, 3), H[1:4], strict=True)
        pairs = np.stack([H[3:, 2, 0], H[3:, 0, 1]], axis=1)
        np.testing.assert_array_equal(file.read(3, 2, [2, 0], [0, 1]), pairs, strict=True)
        assert file.read(0, 2, [], []).shape == (2, 0, 2, 2)
        del file


@pytest.mark.parametrize("suffix", [".mat", ".v73.mat"])
def test_matlab_drops_trailing_axes(tmp_path, suffix):
    file = opened(write(tmp_path, suffix, H=H[..., 0, 0]), antennas=1)
    np.testing.assert_array_equal(file.read(0, 5), H[..., :1, :1], strict=True)
    del file
    file = opened(write(tmp_path, suffix, H=H[2]), axes=(*AXES[1:], "time"))
    np.testing.assert_array_equal(file.read(0, 1), H[2:3], strict=True)


def test_real_values_become_complex_and_can_be_changed(tmp_path):
    file = opened(write(tmp_path, ".npy", H=H.real.astype(">f4")))
    file.read(0, 5)[:] = 0
    np.testing.assert_array_equal(file.read(0, 5), H.real + 0j, strict=True)


def test_only_the_diagonal_may_be_missing(tmp_path, monkeypatch):
    values = H.copy()
    values[:, 1, 1] = np.nan
    values[3, 2, 0, 1, 0] = np.inf
    path = write(tmp_path, ".npy", H=values)
    where = "at time 3, tx 2, rx 0, rx_antenna 1, tx_antenna 0"
    with pytest.raises(InputError, match=where):
        opened(path)
    monkeypatch.setattr(channel, "CHECKED_AT_OPEN", 40)
    file = opened(path)
    assert not file.read(0, 3)[:, 1, 1].any()
    assert not file.read(0, 5, [1], [1]).any()
    with pytest.raises(InputError, match=where):
        file.read(2, 2, [1, 2], [1, 0])


@pytest.mark.parametrize(
    ("suffix", "variables", "changes", "message"),
    [
        (".npy", {"H": H}, {"nodes": 4}, r"\(5, 3, 3, 2, 2\).*needs \(samples, 4, 4, 2, 2\)"),
        (".npy", {"H": H[0]}, {}, "five axes"),
        (".npy", {"H": H[:0]}, {}, "at least one sample"),
        (".npy", {"H": H}, {"axes": AXES[:4]}, "channel.axes"),
        (".npy", {"H": H}, {"variable": "H"}, "remove channel.variable"),
        (".npy", {"H": H.astype(object)}, {}, "object values, not numbers"),
        (".npz", {"H": H.astype(object)}, {}, "object values, not numbers"),
        (".npz", {"H": H, "G": H}, {}, 'several arrays; set channel.variable to one of "H"'),
        (".mat", {"H": H}, {"variable": "G"}, 'no array "G"'),
        (".mat", {"H": {"field": H}}, {}, "MATLAB struct"),
    ],
)
def test_what_is_refused(tmp_path, suffix, variables, changes, message):
    with pytest.raises(InputError, match=message):
        opened(write(tmp_path, suffix, **variables), **changes)


def test_a_variable_is_picked_by_name_and_ends_where_it_ends(tmp_path):
    file = opened(write(tmp_path, ".npz", H=H, G=2 * H), variable="G")
    np.testing.assert_array_equal(file.read(4, 1), 2 * H[4:])
    with pytest.raises(InputError, match="has 5 samples, but the run needs at least 6"):
        file.read(4, 2)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat"])
def test_a_file_cut_short(tmp_path, save, suffix):
    whole = write(tmp_path, suffix, H=H).read_bytes()
    for length in (0, 9, 130, len(whole) - 9):
        with pytest.raises(InputError, match=r"cut.bin"):
            opened(save(whole[:length], "cut.bin"))


def test_only_formats_that_load_whole_have_a_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "LARGEST_IN_MEMORY", 1000)
    assert isinstance(arrays.open_array(write(tmp_path, ".npy", H=H), None, 5), np.memmap)
    for suffix in (".npz", ".mat"):
        with pytest.raises(InputError, match=r"save it as .npy"):
            opened(write(tmp_path, suffix, H=H))


def test_new_matlab_files_need_h5py(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="pip install h5py"):
        opened(save(b"MATLAB 7.3 MAT-file"))


WIDE = np.stack([H, 2 * H], axis=1)
WIDE_AXES = ["time", "subchannel", *AXES[1:]]


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".v73.mat"])
@pytest.mark.parametrize("subchannels", [1, 2])
def test_a_subchannel_axis_may_be_anywhere(tmp_path, suffix, subchannels):
    wide = WIDE[:, -subchannels:]
    for order in [*list(itertools.permutations(range(6)))[::131], (0, 2, 3, 4, 5, 1)]:
        stored = wide.transpose(order)
        dropped = suffix.endswith(".mat") and stored.shape[-1] == 1
        path = write(tmp_path, suffix, H=stored[..., 0] if dropped else stored)
        file = opened(path, axes=[WIDE_AXES[axis] for axis in order], subchannels=subchannels)
        own = [subchannels - 1, 0]
        np.testing.assert_array_equal(
            file.read(1, 3, [2, 0], [0, 1], own), wide[1:4, own, [2, 0], [0, 1]]
        )
        del file


def test_faults_on_the_subchannel_axis_are_named(tmp_path):
    path = write(tmp_path, ".npz", H=WIDE)
    with pytest.raises(InputError, match=r"needs \(samples, 3, .*radio.subchannels"):
        opened(path, axes=WIDE_AXES, subchannels=3)
    with pytest.raises(InputError, match=r'add "subchannel" to channel\.axes'):
        opened(path)
    holed = WIDE.copy()
    holed[3, 1, 2, 0, 1, 0] = np.nan
    with pytest.raises(InputError, match="time 3, subchannel 1, tx 2, rx 0, rx_antenna 1"):
        opened(write(tmp_path, ".npz", H=holed), axes=WIDE_AXES, subchannels=2)
