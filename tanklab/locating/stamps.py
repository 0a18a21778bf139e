"""Telling that a shot's records are as they were, without reading them.

The cache holds a stamp for each shot that was read: a hash of its digest, and of the sizes and times that its
files then had. Where those differ or the stamp is lost, the records are read, and their contents decide.
"""

import hashlib
import os
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from tanklab.analysis.cache import store_array, stored_array
from tanklab.store import Run, Shot, layout

_COARSEST_CLOCK = 2.0  # seconds, on FAT disks: a younger file could change again and keep its time


class Stamps:
    """Make them before reading any records, so that a change during the analysis is noticed next time."""

    def __init__(self, run: Run, rows: tuple[int, ...]) -> None:
        self._key = ("stamps", run.manifest["id"], rows)
        self._files = _settled_files(run.path / layout.CAPTURES)
        self._steps = _settled_files(run.path).get(layout.STEPS)
        stored = stored_array(self._key)
        self._known: set[int] = set() if stored is None else set(stored.tolist())
        self._saved = len(self._known)

    def confirm(self, shot: Shot, digest: str) -> bool:
        """Whether the shot's records are known to have this digest."""
        return self._stamp(shot, digest) in self._known

    def add(self, shot: Shot, digest: str) -> None:
        """The shot has been read, without damage, and has this digest."""
        if (stamp := self._stamp(shot, digest)) is not None:
            self._known.add(stamp)

    def save(self) -> None:
        if len(self._known) > self._saved:
            store_array(self._key, np.array(list(self._known), np.uint64))

    def _stamp(self, shot: Shot, digest: str) -> int | None:
        files = [self._steps, *(self._files.get(layout.capture_name(index)) for index in shot.captures)]
        if None in files:
            return None
        facts = repr((digest, files, shot.captures, shot.truth, shot.condition))
        return int.from_bytes(hashlib.sha256(facts.encode()).digest()[:8])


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
