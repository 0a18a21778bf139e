"""MATLAB and NumPy files, which do not say which variable is what."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from tanklab.errors import InputError
from tanklab.readers import ReadOptions, read_file, read_records
from tests.readers.writers import DT, T0, save_mat73, signals, times

A, B = signals()
T = times()


def infiniium(values):
    return {"Data": (values * 64).astype("i2"), "XInc": DT, "XOrg": T0, "YInc": 1 / 64, "YOrg": 0.0}


def cell(*items):
    return np.fromiter(items, object)


@pytest.fixture
def mat(tmp_path):
    def save(variables):
        savemat(tmp_path / "a.mat", variables)
        return tmp_path / "a.mat"

    return save


@pytest.mark.parametrize(
    ("variables", "variable"),
    [
        ({"A": A, "B": B, "Tinterval": DT, "Tstart": T0, "Length": 200}, None),
        ({"Channel_1": infiniium(A), "Channel_2": infiniium(B), "Frame": {"Model": "DSO"}}, None),
        ({"C1_time": T, "C1_data": A, "C2_time": T, "C2_data": B}, None),
        ({"time": T, "data": np.c_[A, B], "model": "MSO54"}, None),
        ({"time_us": T * 1e6, "data": [A, B], "position": [1, 2, 3]}, None),
        ({"m": np.c_[T, A, B]}, None),
        ({"shot": {"v": np.c_[A, B], "scope": {"Fs": 1 / DT, "t0": T0}}}, None),
        ({"rx": A, "tx": B, "t": T}, "rx,tx"),
        ({"m": np.c_[B, -A, A], "t": T}, "m(:,3),m(:,1)"),
        ({"scan": np.stack([np.c_[B, B], np.c_[A, B]]), "t": T}, "scan(2,:,:)"),
        ({"c": cell(A, B), "t": T}, "c"),
        ({"c": cell(np.c_[B, A], "note", B), "t": T}, "c{1}(:,2),c{3}"),
        ({"s": np.array([(A, T), (B, T)], [("v", object), ("t", object)])}, "s"),
    ],
    ids=lambda value: ",".join(value) if isinstance(value, dict) else value,
)
def test_matlab_habits(mat, variables, variable):
    found = read_records(mat(variables), ReadOptions(variable=variable))
    np.testing.assert_array_equal(found.records, [A, B])
    assert (found.sample_rate, found.t0) == pytest.approx((1 / DT, T0))


def test_cells_and_structures_in_version_7_3(tmp_path):
    save_mat73(
        tmp_path / "a.mat", {"#refs#/a": A, "#refs#/b": B, "#refs#/c": -A, "#refs#/d": -B, "set/fs": 1e6}
    )
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        for name, targets in (("c", "ab"), ("s/v", "cd")):
            file[name] = np.array([[file[f"#refs#/{key}"].ref] for key in targets], h5py.ref_dtype)
        file["c"].attrs["MATLAB_class"] = np.bytes_("cell")
        file["set/loop"] = file["set"]
    found = read_records(tmp_path / "a.mat", ReadOptions(variable="c,s(2).v"))
    np.testing.assert_array_equal(found.records, [A, B, -B])
    assert (found.names, found.sample_rate) == (("c{1}", "c{2}", "s(2).v"), 1e6)


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"v": A}, {}, "--sample-rate"),
        ({"rx": A, "tx": B, "fs": 1e6}, {}, r"rx \(1 x 200\), tx.*--variable"),
        ({"c": cell(A, B), "fs": 1e6}, {}, r"c\{1\}.*--variable"),
        ({"v": np.ones((100, 90)), "fs": 1e6}, {}, "--time-axis"),
        ({"v": np.ones((3, 4, 200)), "fs": 1e6}, {}, r"many records.*v\(1,:,:\)"),
        ({"v": A, "fs": 1e6}, {"variable": "w"}, "no array 'w'"),
        ({"v": A, "fs": 1e6}, {"variable": "v(2,:)"}, "does not fit"),
        ({"v": A, "fs": 1e6}, {"time_axis": 2}, "--time-axis 2 does not fit"),
        ({"note": "empty"}, {}, "no array of samples"),
        ({"v": np.r_[A, np.nan], "fs": 1e6}, {}, "Sample 201.*non-finite"),
    ],
)
def test_what_a_file_does_not_say_is_asked_for(mat, variables, options, message):
    with pytest.raises(InputError, match=message):
        read_records(mat(variables), ReadOptions(**options))


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_the_time_axis_counts_as_the_author_saw_the_array(tmp_path, mat, axis):
    values = signals(100, 90)
    save_mat73(tmp_path / "b.mat", {"v": values})
    np.save(tmp_path / "c.npy", np.asfortranarray(values).astype(">f4"))
    for path in (mat({"v": values}), tmp_path / "b.mat", tmp_path / "c.npy"):
        found = read_records(path, ReadOptions(sample_rate=1e6, time_axis=axis))
        np.testing.assert_array_equal(found.records, values if axis else values.T)


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", cell(A, {}))
    with pytest.raises(InputError, match="pickled"):
        read_file(tmp_path / "a.npy")
    np.savez(tmp_path / "a.npz", v=A, settings=cell({}))
    assert [channel.name for channel in read_file(tmp_path / "a.npz").channels] == ["v"]
