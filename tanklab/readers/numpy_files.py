"""NumPy's .npy and .npz files. Pickled objects are never loaded."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from tanklab.errors import InputError
from tanklab.readers.array_times import Index, Variable
from tanklab.readers.arrays import add_channels
from tanklab.readers.options import ReadOptions
from tanklab.readers.waveform_file import MAX_DEFLATION, WaveformFile, check_size, cut_short, library_errors

_MAX_HEADER_BYTES = 10_000  # NumPy's own limit, which it applies only after reading


def read(path: Path, options: ReadOptions) -> WaveformFile:
    size = path.stat().st_size
    with path.open("rb") as file, library_errors(path, "a NumPy file"):
        is_archive = file.read(2) == b"PK"
        file.seek(0)
        recording = WaveformFile(path, "npz" if is_archive else "npy")
        if not is_archive:
            add_channels(recording, _single_array(recording, file, size), options)
            return recording
        with zipfile.ZipFile(file) as archive:
            variables = {}
            for member in archive.infolist():
                if not member.filename.endswith(".npy"):
                    continue
                if member.file_size > MAX_DEFLATION * min(member.compress_size, size):
                    raise cut_short(path, f"{member.filename} claims {member.file_size:,} bytes")
                with archive.open(member) as content:
                    shape, dtype = _header(path, content, member.file_size)
                if dtype.kind in "fiucb":
                    load = partial(_member, path, archive, member, shape)
                    variables[member.filename.removesuffix(".npy")] = Variable(shape, load)
                elif math.prod(shape) > 1 or dtype.hasobject:
                    recording.leave_out(member.filename.removesuffix(".npy"), "holds no plain numbers")
            add_channels(recording, variables, options)
    return recording


def _single_array(recording: WaveformFile, file: IO[bytes], size: int) -> dict[str, Variable]:
    path = recording.path
    _, dtype = _header(path, file, size)
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled Python objects, which could run code, so they are not loaded. "
            "Save a plain numeric array."
        )
    values = np.load(path, mmap_mode="r", allow_pickle=False)
    arrays = {name: values[name] for name in dtype.names} if dtype.names else {"data": values}
    numeric = {
        name: Variable(array.shape, partial(_part, path, name), is_ranged=True)
        for name, array in arrays.items()
        if array.dtype.kind in "fiucb"
    }
    for name in sorted(arrays.keys() - numeric.keys()):
        recording.leave_out(name, "holds no plain numbers")
    return numeric


def _part(path: Path, name: str, index: Index) -> NDArray[Any]:
    """Mapped anew each time: every page that was read through one lasting map would stay in memory."""
    with library_errors(path, "a NumPy file"):
        values = np.load(path, mmap_mode="r", allow_pickle=False)
        return (values[name] if values.dtype.names else values)[index]


def _header(path: Path, file: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype]:
    major, _ = npy.read_magic(file)
    if major > 1 and int.from_bytes(file.read(4), "little") > _MAX_HEADER_BYTES:
        raise cut_short(path, "its header is too long")
    file.seek(npy.MAGIC_LEN)
    shape, _, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)
    needed, left = math.prod(shape) * dtype.itemsize, size - file.tell()
    if needed > left and not dtype.hasobject:
        raise cut_short(path, f"an array of shape {shape} needs {needed:,} bytes, but has {left:,}")
    return shape, dtype


def _member(
    path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo, shape: tuple[int, ...], index: Index
) -> NDArray[Any]:
    check_size(path, math.prod(shape))  # a member cannot be read in part
    with archive.open(member) as content:
        return npy.read_array(content, allow_pickle=False)[index]
