"""MATLAB files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.readers.array_times import Index, Variable
from tanklab.readers.arrays import add_channels
from tanklab.readers.matlab_checks import NOT_PLAIN, checked_version_4, checked_version_5
from tanklab.readers.options import ReadOptions
from tanklab.readers.waveform_file import MAX_CHANNELS, WaveformFile, check_stored, library_errors

_NUMERIC = (b"double", b"single", b"int", b"uint", b"logical")


def read(path: Path, options: ReadOptions) -> WaveformFile:
    with path.open("rb") as file:
        header = file.read(128)
    with library_errors(path, "a MATLAB file"):
        if header.startswith(b"MATLAB 7.3"):
            return _read_hdf5(path, options)
        from scipy.io import loadmat

        is_version_4 = 0 in header[:4]
        recording = WaveformFile(path, "mat-v4" if is_version_4 else "mat-v5")
        variables: dict[str, Variable] = {}
        for content in checked_version_4(path) if is_version_4 else checked_version_5(recording):
            with warnings.catch_warnings(action="ignore"):
                loaded = loadmat(content)
            for name, value in loaded.items():
                if not name.startswith("__"):
                    variables.update(_numeric_parts(name, value))
        add_channels(recording, variables, options)
    return recording


def _numeric_parts(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "fiucb":
        yield name, Variable.of(value)
    elif value.dtype.hasobject and value.size <= MAX_CHANNELS:
        for number, item in enumerate(value.ravel("F"), 1):
            if value.dtype.names is None:
                yield from _numeric_parts(f"{name}{{{number}}}", item)
            for field in value.dtype.names or ():
                owner = f"{name}({number})" if value.size > 1 else name
                yield from _numeric_parts(f"{owner}.{field}", item[field])


def _read_hdf5(path: Path, options: ReadOptions) -> WaveformFile:
    import h5py

    recording = WaveformFile(path, "mat-v7.3")
    variables: dict[str, Variable] = {}
    seen = set()  # links and references may form a loop

    def note(name: str, item: Any) -> None:
        if item.id in seen or item.attrs.get("MATLAB_empty"):
            return
        seen.add(item.id)
        if "MATLAB_sparse" in item.attrs or item.attrs.get("MATLAB_object_decode"):
            recording.leave_out(name, NOT_PLAIN)
            return
        if isinstance(item, h5py.Group):
            for key in item:
                if not key.startswith("#") and isinstance(item.get(key, getlink=True), h5py.HardLink):
                    note(f"{name}.{key}" if name else key, item[key])
            return
        kind = item.attrs.get("MATLAB_class", b"")
        kind = kind.encode() if isinstance(kind, str) else bytes(kind)
        has_numbers = item.dtype.kind in "fiuc" or item.dtype.names == ("real", "imag")
        if h5py.check_ref_dtype(item.dtype):  # a cell array, or one field of a structure array
            owner, _, field = name.rpartition(".")
            for number, target in enumerate(item[()].ravel() if item.size <= MAX_CHANNELS else (), 1):
                note(f"{name}{{{number}}}" if kind else f"{owner}({number}).{field}", file[target])
        elif has_numbers and (not kind or kind.startswith(_NUMERIC)):
            variables[name] = Variable(item.shape[::-1], partial(_part, path, item.ref), is_ranged=True)

    with h5py.File(path, "r", locking=False) as file:
        note("", file)
        add_channels(recording, variables, options)
    return recording


def _part(path: Path, reference: Any, index: Index) -> NDArray[Any]:
    """HDF5 holds MATLAB's axes in reverse order."""
    import h5py

    with library_errors(path, "a MATLAB file"), h5py.File(path, "r", locking=False) as file:
        check_stored(path, dataset := file[reference])
        values = np.asarray(dataset[index[::-1]]).T
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
