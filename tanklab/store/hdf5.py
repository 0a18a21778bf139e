"""Immutable HDF5 files with checksums."""

import hashlib
import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tanklab.atomic import write_atomically
from tanklab.errors import TanklabError

if TYPE_CHECKING:  # slow to import, and of no use to a command that reads only waveform files
    import h5py

_CHUNK = 1 << 20


class DamagedFileError(TanklabError):
    """A file of a run cannot be read, or fails its checksum."""


def write_file(path: Path, groups: Mapping[str, Mapping[str, Any]]) -> None:
    """Write groups of named values: arrays as datasets, numbers and text as attributes."""
    import h5py

    image = io.BytesIO()  # built in memory, so that a full disk is one plain OSError
    with h5py.File(
        image, "w", libver=("v108", "v108")
    ) as file:  # 1.8: checksummed headers; old MATLAB reads it
        for name, values in groups.items():
            group = file.require_group(name)
            stored = {key: _storable(value) for key, value in values.items()}
            for key, value in stored.items():
                if value.ndim == 0:
                    group.attrs[key] = value
                else:
                    chunks = (1, min(value.shape[1], _CHUNK)) if value.size > _CHUNK else value.shape
                    group.create_dataset(
                        key, data=value, chunks=chunks if value.ndim == 2 else True, fletcher32=True
                    )
            group.attrs["sha256"] = np.bytes_(_digest(stored))
    write_atomically(path, image.getbuffer())


@contextmanager
def open_file(path: Path) -> Iterator["h5py.File"]:
    """Any failure to read inside the block is reported as damage to this file."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:  # never written again, so no lock is needed
            yield file
    except PermissionError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        if not path.exists():
            raise DamagedFileError(f"{path} is missing. Restore it from a copy.") from None
        raise DamagedFileError(f"{path} is damaged ({error}). Restore it from a copy.") from None


def read_group(group: "h5py.Group") -> dict[str, Any]:
    """What ``write_file`` was given for one group, once it has passed its checksum."""
    import h5py

    stored = {key: np.asarray(value) for key, value in group.attrs.items()}
    stored |= {key: item[()] for key in group if isinstance(item := group[key], h5py.Dataset)}
    if stored.pop("sha256").item() != _digest(stored).encode():
        raise ValueError(f"the checksum of {group.name} does not match")
    return {key: _plain(value) for key, value in stored.items()}


def _storable(value: Any) -> np.ndarray:
    # Fixed-length text lives in the checksummed header; variable-length text would not.
    array = np.asarray(np.bytes_(value.encode()) if isinstance(value, str) else value)
    return array.astype(np.uint8) if array.dtype == bool else array


def _plain(value: np.ndarray) -> Any:
    if value.ndim:
        return value
    return value.item().decode() if value.dtype.kind == "S" else value.item()


def _digest(values: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for key, value in sorted(values.items()):
        digest.update(f"{key}{value.shape}".encode())
        little_endian = value.dtype.newbyteorder("<")
        digest.update(
            value.item() if value.dtype.kind == "S" else np.ascontiguousarray(value, little_endian).data
        )
    return digest.hexdigest()
