"""Telling that a shot's records are as they were, without reading them.

Beside an analysis lies a note of each shot's digest, and of the sizes and times that its files then had.
Where those differ or the note is lost, the records are read, and their contents decide.
"""

import hashlib
import json
import os
import time
from contextlib import suppress
from pathlib import Path

from tanklab.atomic import write_atomically
from tanklab.store import Run, Shot, layout

NOTE = "checked.json"
_COARSEST_CLOCK = 2.0  # seconds, on FAT disks: a younger file could change again and keep its time


class Unchanged:
    """Make it before reading any records, so that a change during the analysis is noticed next time."""

    def __init__(self, run: Run, folder: Path) -> None:
        self._path, self._files = folder / NOTE, _settled_files(run.path / layout.CAPTURES)
        self._steps = _settled_files(run.path).get(layout.STEPS)
        self._noted: dict[str, str] = {}
        with suppress(OSError, ValueError, TypeError, RecursionError):
            self._noted = dict(json.loads(self._path.read_bytes()))
        self._new: dict[str, str] = {}

    def confirms(self, shot: Shot, digest: str) -> bool:
        """Whether the shot's records are known to have this digest."""
        stamp = self._stamp(shot, digest)
        return stamp is not None and stamp == self._noted.get(str(shot.index))

    def note(self, shot: Shot, digest: str) -> None:
        """The shot has been read, without damage, and has this digest."""
        if (stamp := self._stamp(shot, digest)) and stamp != self._noted.get(str(shot.index)):
            self._new[str(shot.index)] = stamp

    def save(self) -> None:
        if self._new:
            with suppress(OSError):  # a read-only run is read each time
                write_atomically(self._path, json.dumps(self._noted | self._new).encode())

    def _stamp(self, shot: Shot, digest: str) -> str | None:
        files = [self._steps, *(self._files.get(layout.capture_name(index)) for index in shot.captures)]
        if None in files:
            return None
        return hashlib.sha256(repr((digest, files, shot.truth, shot.condition)).encode()).hexdigest()[:16]


def _settled_files(folder: Path) -> dict[str, tuple[int, int, int]]:
    """By name, the size and the times of the last change to contents and to status."""
    found, newest = {}, time.time() - _COARSEST_CLOCK
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            with suppress(OSError):
                status = entry.stat()
                if status.st_mtime < newest:
                    found[entry.name] = (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return found
