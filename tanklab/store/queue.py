"""A queue's folder: the list of its sweeps, and a run for each that has begun."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tanklab.atomic import PARTIAL_SUFFIX, write_atomically
from tanklab.config.model import parse_model
from tanklab.errors import InputError, TanklabError
from tanklab.store import layout
from tanklab.store.hdf5 import DamagedFileError
from tanklab.store.run import Run

if TYPE_CHECKING:
    from tanklab.config.bench import Bench
    from tanklab.config.sweep import Sweep

QUEUE = "queue.json"
_FORMAT, _FORMAT_VERSION = "tanklab-queue", 1


def is_queue(path: str | Path) -> bool:
    return (Path(path) / QUEUE).is_file()


def is_folder_name(name: str) -> bool:
    """Whether a run of this name lies directly in the queue's folder, on every system."""
    reserved = name.casefold() in (QUEUE, layout.LOCK, layout.MANIFEST)
    return bool(name.strip(". ")) and not reserved and not set(name) & set("/\\:\0")


class Queue:
    """A queue's folder. ``errors`` and ``stopped_by`` tell of the attempt that returned this object."""

    def __init__(self, path: str | Path) -> None:
        from tanklab.config.bench import Bench
        from tanklab.config.sweep import Sweep

        self.path = Path(path)
        self.errors: dict[str, str] = {}  # by the sweep's name
        self.stopped_by: str | None = None  # the safety fault
        file = self.path / QUEUE
        if not file.is_file():
            raise InputError(f"{self.path} is not a queue: it has no {QUEUE}. Give the folder after --out.")
        try:
            listed = json.loads(file.read_bytes())
            if listed["format_version"] > _FORMAT_VERSION:
                raise InputError(f"{file} is from a newer tanklab. Upgrade tanklab to open it.")
            self.bench = parse_model(Bench, listed["bench"], file)
            self.sweeps = {name: parse_model(Sweep, each, file) for name, each in listed["sweeps"].items()}
            self._planned = {name: int(listed["planned"][name]) for name in self.sweeps}
            self._created = str(listed.get("created", ""))
            if not all(map(is_folder_name, self.sweeps)):
                raise ValueError("a sweep's name is not that of a folder")
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise DamagedFileError(
                f"{file} is damaged ({error!r}). Restore it from a copy, or resume each run by itself."
            ) from None

    def __repr__(self) -> str:
        return f"<Queue {self.path}: {self.status}, {len(self.runs)} of {len(self.sweeps)} sweeps begun>"

    @property
    def runs(self) -> dict[str, Run]:
        """Those that have begun, by name."""
        return {name: Run(self.path / name) for name in self.sweeps if layout.is_run(self.path / name)}

    @property
    def status(self) -> str:
        """As for a run: "running", "complete", "interrupted" or "failed"."""
        return str(self.to_dict()["status"])

    def to_dict(self) -> dict[str, Any]:
        """Its state, as plain data. A sweep that has not begun is "waiting"."""
        runs = self.runs
        rows = [self._row(name, runs.get(name)) for name in self.sweeps]
        statuses = {row["status"] for row in rows}
        if statuses == {"complete"}:
            status = "complete"
        elif "running" in statuses:
            status = "running"
        else:
            status = "failed" if "failed" in statuses or self.stopped_by else "interrupted"
        totals = {key: sum(row[key] for row in rows) for key in ("captures", "planned")}
        return {"queue": str(self.path), "status": status, **totals, "cause": self.stopped_by, "runs": rows}

    def _row(self, name: str, run: Run | None) -> dict[str, Any]:
        status = run.status if run else "waiting"
        attempt = (run.manifest["attempts"] or [{}])[-1] if run else {}
        return {
            "name": name,
            "run": str(self.path / name),
            "status": "failed" if name in self.errors and status != "complete" else status,
            "captures": len(run.stored()) if run else 0,
            "planned": run.planned if run else self._planned[name],
            "cause": self.errors.get(name) or attempt.get("error"),
        }


def require_no_queue(path: Path) -> None:
    """Raise unless a new queue may go to ``path``."""
    if is_queue(path):
        raise InputError(
            f"{path} already holds a queue. Choose another folder, or continue it with `tanklab resume`."
        )
    if path.exists() and (not path.is_dir() or any(p.suffix != PARTIAL_SUFFIX for p in path.iterdir())):
        raise InputError(f"{path} exists and is not an empty folder. Choose a new name for the queue.")


def create_queue(
    path: Path, sweeps: Mapping[str, "Sweep"], planned: Mapping[str, int], bench: "Bench"
) -> None:
    require_no_queue(path)
    try:
        path.mkdir(parents=True, exist_ok=True)
        _write_list(path, layout.now(), sweeps, planned, bench)
    except OSError as error:
        raise TanklabError(
            f"Cannot create the queue {path}: {error.strerror}. Choose another folder."
        ) from error


def _write_list(
    path: Path, created: str, sweeps: Mapping[str, "Sweep"], planned: Mapping[str, int], bench: "Bench"
) -> None:
    listed = {
        "format": _FORMAT,
        "format_version": _FORMAT_VERSION,
        "created": created,
        "bench": bench.to_dict(),
        "sweeps": {name: sweep.to_dict() for name, sweep in sweeps.items()},
        "planned": dict(planned),
    }
    write_atomically(path / QUEUE, json.dumps(listed, indent=1).encode() + b"\n")


def revise_queue(
    queue: Queue, sweeps: Mapping[str, "Sweep"], planned: Mapping[str, int], bench: "Bench"
) -> None:
    """Put these sweeps in place of those that wait. One that has begun or failed stays listed.

    Call it while holding the queue.
    """
    past = [name for name in queue.sweeps if name in queue.errors or layout.is_run(queue.path / name)]
    revised = {name: queue.sweeps[name] for name in past if name not in sweeps} | dict(sweeps)
    if (list(revised.items()), bench) != (list(queue.sweeps.items()), queue.bench):
        counts = {name: planned[name] if name in sweeps else queue._planned[name] for name in revised}
        _write_list(queue.path, queue._created, revised, counts, bench)
        queue.sweeps, queue._planned, queue.bench = revised, counts, bench


@contextmanager
def holding_queue(path: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    lock = FileLock(path / layout.LOCK, thread_local=False)
    try:
        held = lock.acquire(timeout=0.2)
    except Timeout:
        raise TanklabError(f"Another process is running {path}. Wait for it, or stop it first.") from None
    with held:
        yield
