"""Writing so that a crash leaves the whole of a new file, or of a new line, or none of it."""

import json
import os
import secrets
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tanklab.errors import TanklabError

PARTIAL_SUFFIX = ".partial"
_RENAME_DEADLINE = 5.0  # seconds
_SYNC_INTERVAL = 5.0  # seconds


def partial_name(path: Path) -> Path:
    """A hidden, unused name beside ``path``."""
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL_SUFFIX}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden name to write to, which is renamed over ``path`` if the block succeeds."""
    partial = partial_name(path)
    try:
        yield partial
        rename_durably(partial, path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Write under a temporary name, sync, and rename over ``path``."""
    try:
        with replacing(path) as partial, partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        if error.errno:
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise


def save_output(path: Path, content: bytes, cure: str) -> None:
    """``write_atomically`` to a place that the user chose, making its folder. ``cure`` ends any error."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
    except OSError as error:
        raise TanklabError(f"Cannot write {path}: {error.strerror}. {cure}") from error


def rename_durably(source: Path, target: Path) -> None:
    deadline = time.monotonic() + _RENAME_DEADLINE
    while True:
        try:
            source.replace(target)
            break
        except PermissionError:  # Windows refuses while a reader or a virus scanner has the file open
            if time.monotonic() > deadline:
                raise
            time.sleep(0.02)
    with suppress(OSError):  # Windows and some network drives cannot sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


class Journal:
    """Appends JSON objects to a file, one a line, each with a checksum as its last key."""

    def __init__(self, path: Path) -> None:
        self._file, self._synced = path.open("a+b"), time.monotonic()
        if size := self._file.seek(0, os.SEEK_END):
            self._file.seek(size - 1)
            if self._file.read() != b"\n":  # a crash tore the last line
                self._file.write(b"\n")

    def append(self, entry: dict[str, Any]) -> None:
        self._file.write(json.dumps(entry | {"crc32": _checksum(entry)}).encode() + b"\n")
        self._file.flush()
        if time.monotonic() - self._synced > _SYNC_INTERVAL:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        with self._file:
            os.fsync(self._file.fileno())


def read_journal(path: Path) -> Iterator[Any]:
    """The entries, without those that are torn or damaged."""
    with path.open("rb") as lines:
        for line in lines:
            with suppress(ValueError, KeyError, TypeError, AttributeError):
                checksum, _, text = line.strip().partition(b" ")
                if checksum == b"%08x" % zlib.crc32(text):  # as in studies of format 1
                    yield json.loads(text)
                    continue
                entry = json.loads(line)
                stated, as_written = entry.pop("crc32"), line.rpartition(b', "crc32"')[0] + b"}"
                if stated == zlib.crc32(as_written) or stated == _checksum(entry):  # the first is quicker
                    yield entry


def _checksum(entry: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(entry).encode())
