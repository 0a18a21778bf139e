"""The runs in a folder, in brief, kept up to date without reading again what has not changed."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from tanklab.errors import InputError, TanklabError
from tanklab.store import layout
from tanklab.store.queue import is_queue
from tanklab.store.reader import RunReader

UNREADABLE = "unreadable"
_CLOCK_STEP = 2.0  # seconds: FAT's, the coarsest. A later change within it may leave a file's time the same
_CHECKED_AT_ONCE = 500  # folders at rest, in turn, so that a look costs little however many there are

_Stamp = tuple[tuple[int, int] | None, ...]


@dataclass(frozen=True, slots=True)
class RunSummary:
    """``status`` is a run's, or UNREADABLE. ``problem`` says why that is, or why the run failed."""

    path: Path
    status: str
    name: str = ""
    created: float = 0.0  # seconds since 1970
    stored: int = 0
    planned: int = 0
    mode: str = ""  # the sweep's; empty for an imported run
    simulated: bool = False
    notes: str = ""
    analyses: int = 0
    problem: str = ""

    @property
    def resumable(self) -> bool:
        return bool(self.mode) and self.status in ("interrupted", "failed")


class _ManifestReader(RunReader):
    """Leaves the table of steps closed: HDF5 is slow to open, and a sweep's writer would wait for it."""

    @property
    def planned(self) -> int:
        stated = self.manifest.get("planned")
        return stated if isinstance(stated, int) and not self.is_search else super().planned


def summarise_run(path: Path) -> RunSummary:
    """Also of a damaged run, or of another program's folder."""
    try:
        run = _ManifestReader(path)
        status, manifest = run.status, run.manifest
        return RunSummary(
            path,
            status,
            name=str(manifest.get("name") or ""),
            created=datetime.fromisoformat(manifest["created"]).timestamp(),
            stored=len(run.stored()),
            planned=run.planned,
            mode=str((manifest.get("sweep") or {}).get("mode", "")),
            simulated=run.simulated,
            notes=str(manifest.get("notes") or ""),
            analyses=len(list((path / layout.RESULTS).glob(f"*/{layout.ANALYSIS}"))),
            problem=str((manifest["attempts"] or [{}])[-1].get("error") or ""),
        )
    except (InputError, TanklabError, OSError) as error:
        return RunSummary(path, UNREADABLE, problem=str(error))
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        problem = f"{path / layout.MANIFEST} is damaged ({error!r}). Restore it from a copy."
        return RunSummary(path, UNREADABLE, problem=problem)


class RunListing:
    """The runs in ``folder`` and in the queues there, or ``folder`` itself if it is a run. For one thread."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._stamps: dict[str, _Stamp | None] = {}  # by each folder's path; None is read at every look
        self._queues: set[str] = set()
        self._turn = 0

    def changes(self, suspects: Iterable[Path] = ()) -> Iterator[tuple[Path, RunSummary | None]]:
        """What may be new since the last look; None for a folder that is no run, or has gone.

        Folders that are new, running or among ``suspects`` are always looked at, and the others in turn.
        Raises OSError if the folder exists and cannot be listed.
        """
        present = [str(self.folder)] if layout.is_run(self.folder) else _subfolders(str(self.folder))
        self._queues.intersection_update(present)
        for queue in self._queues:
            present += _runs_of_queue(queue)
        for gone in self._stamps.keys() - set(present):
            del self._stamps[gone]
            yield Path(gone), None
        if self._turn >= len(present):
            self._turn = 0
        due = {*present[self._turn : self._turn + _CHECKED_AT_ONCE], *map(str, suspects)}
        self._turn += _CHECKED_AT_ONCE
        for folder in present:
            if folder in due or self._stamps.get(folder) is None:
                yield from self._look_at(folder)

    def _look_at(self, folder: str) -> Iterator[tuple[Path, RunSummary | None]]:
        stamp = tuple(_stamp(folder, part) for part in (layout.MANIFEST, layout.CAPTURES, layout.RESULTS, ""))
        if stamp == self._stamps.get(folder):
            return
        path, newest = Path(folder), max((part[0] for part in stamp if part), default=0) / 1e9
        summary = summarise_run(path) if stamp[0] or (stamp[1] and _has_steps(folder)) else None
        # A writer that is killed leaves no trace but its lock.
        unsettled = abs(time.time() - newest) < _CLOCK_STEP or (summary and summary.status == "running")
        self._stamps[folder] = None if unsettled else stamp
        yield path, summary
        with suppress(OSError):
            if folder not in self._queues and path.parent == self.folder and is_queue(path):
                self._queues.add(folder)
                for run in _runs_of_queue(folder):
                    yield from self._look_at(run)


def _has_steps(folder: str) -> bool:
    """Then it is a run that has lost its manifest."""
    return _stamp(folder, layout.STEPS) is not None


def _stamp(folder: str, part: str) -> tuple[int, int] | None:
    try:
        found = os.stat(f"{folder}{os.sep}{part}")  # noqa: PTH116  (a Path costs more than the call)
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size


def _subfolders(folder: str) -> list[str]:
    """Those named last come first, since a name that begins with the time is then the newest."""
    try:
        with os.scandir(folder) as entries:
            found = [entry.path for entry in entries if not entry.name.startswith(".") and _is_folder(entry)]
    except FileNotFoundError:
        return []
    return sorted(found, reverse=True)


def _is_folder(entry: "os.DirEntry[str]") -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a link in a loop
        return False


def _runs_of_queue(folder: str) -> list[str]:
    try:
        return _subfolders(folder)
    except OSError:
        return []
