"""Arrays that are slow to prepare, kept on disk between commands. See docs/reference/caches.md.

An entry is a .npy file followed by its CRC-32. It is written under another name and never in place, so it
needs no lock. Whatever goes wrong with the folder or a file, the array is just prepared again.
"""

import hashlib
import math
import mmap
import os
import re
import secrets
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from platformdirs import user_cache_path

from tanklab.analysis.errors import AnalysisError

FOLDER_VARIABLE, SIZE_VARIABLE = "TANKLAB_CACHE_DIR", "TANKLAB_CACHE_MB"
DEFAULT_MEGABYTES = 2000.0  # a few of the largest grids, or a hundred planes
WORTH_KEEPING = 0.05  # seconds of preparation: below it, files would only crowd out better ones
_ENTRY = re.compile(r"[0-9a-f]{32}\.npy(\.[0-9a-f]{8}\.partial)?")
_CRC_BYTES = 4


def code_digest(*folders: Path) -> str:
    """Differs whenever the Python code in these folders does."""
    digest = hashlib.sha256()
    for folder in folders:
        for name in sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.py")):
            # A checkout on Windows has other line ends, and the same code.
            digest.update(name.encode() + (folder / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


_CODE = code_digest(Path(__file__).parent)  # now, since an upgrade may replace the files while we run


def cached_array(key: Any, prepare: Callable[[], np.ndarray]) -> np.ndarray:
    """What ``prepare`` returns: from disk, if this code has prepared it before. Do not write to it.

    key: all that the array depends on, as numbers, text, arrays, and lists, tuples and dataclasses of them.
    """
    if (stored := stored_array(key)) is not None:
        return stored
    start = time.perf_counter()
    array = prepare()
    if time.perf_counter() - start >= WORTH_KEEPING:
        store_array(key, array)
    return array


def stored_array(key: Any) -> np.ndarray | None:
    """Mapped into memory, so that processes share it; None unless a sound one is there."""
    path = _path(key)
    return None if path is None else _read(path)


def store_array(key: Any, array: np.ndarray) -> None:
    """If there is room, and somewhere to write."""
    if (path := _path(key)) and array.nbytes < _size_limit():
        with suppress(OSError):
            _write(path, np.ascontiguousarray(array))


def _path(key: Any) -> Path | None:
    """None if the cache is turned off, or if the user has no home."""
    if not _size_limit():
        return None
    name = hashlib.sha256(b"\n".join(_described((_CODE, key)))).hexdigest()[:32]
    with suppress(RuntimeError, KeyError, OSError):
        folder = os.environ.get(FOLDER_VARIABLE) or user_cache_path("tanklab", appauthor=False)
        return Path(folder).expanduser() / "arrays" / f"{name}.npy"
    return None


def _size_limit() -> float:
    """Bytes."""
    text = os.environ.get(SIZE_VARIABLE) or str(DEFAULT_MEGABYTES)
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text) * 1e6
    raise AnalysisError(
        f"{SIZE_VARIABLE} is {text!r}. Set it to a number of megabytes, such as {DEFAULT_MEGABYTES:g}, or to "
        "0 for no cache."
    )


def _described(value: Any) -> Iterator[bytes]:
    if is_dataclass(value):
        yield type(value).__qualname__.encode()
        yield from _described([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, list | tuple):
        yield b"%d items" % len(value)
        for item in value:
            yield from _described(item)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif value is None or isinstance(value, Number | str):
        yield repr(value.item() if isinstance(value, np.generic) else value).encode()
    else:
        raise TypeError(f"A {type(value).__name__} cannot be part of a cache's key.")


def _read(path: Path) -> np.ndarray | None:
    with suppress(OSError, ValueError), path.open("rb") as file:
        # Copy on write: numba would compile a second kernel for a read-only array.
        content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        if content[-_CRC_BYTES:] != zlib.crc32(content[:-_CRC_BYTES]).to_bytes(_CRC_BYTES):
            return None
        npy.read_magic(file)
        shape, _, dtype = npy.read_array_header_1_0(file)
        with suppress(OSError):
            os.utime(path)  # the longest unused go first
        return np.frombuffer(content[file.tell() : -_CRC_BYTES], dtype).reshape(shape)
    return None


def _write(path: Path, array: np.ndarray) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    _evict(path.parent, _size_limit() - array.nbytes)
    partial = path.with_name(f"{path.name}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("x+b") as file:
            npy.write_array_header_1_0(file, npy.header_data_from_array_1_0(array))
            file.seek(0)
            checksum = zlib.crc32(array.data, zlib.crc32(file.read()))
            file.write(array.data)
            file.write(checksum.to_bytes(_CRC_BYTES))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    _evict(path.parent, _size_limit())  # another process may have written too


def _evict(folder: Path, room: float) -> None:
    """Delete entries, and what killed writers left, until the rest fit in ``room`` bytes."""
    entries = []
    for path in folder.iterdir():
        if _ENTRY.fullmatch(path.name):
            with suppress(OSError):
                status = path.stat()
                entries.append((status.st_mtime, status.st_size, path))
    excess = sum(size for _, size, _ in entries) - room
    for _, size, path in sorted(entries):
        if excess <= 0:
            break
        with suppress(OSError):  # Windows keeps a file that is mapped
            path.unlink(missing_ok=True)
            excess -= size
