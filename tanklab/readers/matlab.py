"""MATLAB files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import io
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.readers.arrays import Index, Variable, add_channels
from tanklab.readers.matlab_checks import checked_version_4, checked_version_5
from tanklab.readers.options import ReadOptions
from tanklab.readers.recording import MAX_DEFLATION, Recording, cut_short, library_errors

_NUMERIC = (b"double", b"single", b"int", b"uint", b"logical")


def read(path: Path, options: ReadOptions) -> Recording:
    with path.open("rb") as file:
        header = file.read(128)
    with library_errors(path, "a MATLAB file"):
        if header.startswith(b"MATLAB 7.3"):
            return _read_hdf5(path, options)
        from scipy.io import loadmat

        is_version_4 = 0 in header[:4]
        recording = Recording(path, "mat-v4" if is_version_4 else "mat-v5")
        variables: dict[str, Variable] = {}
        for content in checked_version_4(path) if is_version_4 else checked_version_5(path):
            with warnings.catch_warnings(action="ignore"):
                loaded = loadmat(io.BytesIO(content))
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
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _numeric_parts(f"{name}.{field}", value[field].item())


def _read_hdf5(path: Path, options: ReadOptions) -> Recording:
    import h5py

    recording = Recording(path, "mat-v7.3")
    variables = {}

    def note(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.attrs.get("MATLAB_empty"):
            return
        kind = item.attrs.get("MATLAB_class", b"double")
        numeric = item.dtype.kind in "fiuc" or item.dtype.names == ("real", "imag")
        if numeric and (kind.encode() if isinstance(kind, str) else bytes(kind)).startswith(_NUMERIC):
            variables[name.replace("/", ".")] = Variable(item.shape[::-1], partial(_part, path, item))

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(note)
        add_channels(recording, variables, options)
    return recording


def _part(path: Path, dataset: Any, index: Index) -> NDArray[Any]:
    """HDF5 holds MATLAB's axes in reverse order."""
    stored = min(dataset.id.get_storage_size(), path.stat().st_size)
    if dataset.external or dataset.is_virtual or dataset.nbytes > MAX_DEFLATION * stored:
        raise cut_short(path, f"{dataset.name[1:]} claims {dataset.nbytes:,} bytes that are not in the file")
    values = np.asarray(dataset[index[::-1]]).T
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
