"""Writing a run: one process at a time, and never over what is stored."""

import shutil
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from tanklab.analysis.scene import Scene
from tanklab.atomic import PARTIAL_SUFFIX, partial_name, rename_durably, write_atomically
from tanklab.config.scene import save_scene, scene_to_dict
from tanklab.config.toml_files import toml_text
from tanklab.errors import InputError, TanklabError
from tanklab.instruments.protocols import Trace
from tanklab.store import layout
from tanklab.store.capture import Capture, write_capture
from tanklab.store.hdf5 import write_file
from tanklab.store.queue import is_queue
from tanklab.store.reader import Transmitted
from tanklab.store.run import Run
from tanklab.store.search import Batch, append_batch
from tanklab.store.steps import Steps

if TYPE_CHECKING:
    from tanklab.config.bench import Bench
    from tanklab.config.sweep import Sweep

_COPY_NOTE = "A copy, in SI units, of what manifest.json holds. Editing it does not change this run."


def require_vacant(path: Path) -> None:
    """Raise unless a new run may go to ``path``."""
    if layout.is_run(path):
        raise InputError(
            f"{path} already holds a run, and a run is never overwritten. Choose another folder, "
            "or continue this one with `tanklab resume`."
        )
    if is_queue(path):
        raise InputError(
            f"{path} holds a queue. Choose another folder, or continue it with `tanklab resume`."
        )
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} exists and is not an empty folder. Choose a new name for the run.")


def create_run(
    path: str | Path,
    *,
    steps: Steps,
    scene: Scene,
    sweep: "Sweep | None" = None,
    bench: "Bench | None" = None,
    transmitted: Transmitted | None = None,
    about: dict[str, Any] | None = None,
    played: Sequence[tuple[Transmitted | None, tuple[float, float] | None]] = (),
) -> Run:
    """Make a run without captures. ``about`` adds keys to the manifest, such as name and notes.

    ``played`` replaces ``transmitted`` where settings vary: the waveform and band of each combination.
    """
    from tanklab.config.vary import varied_unit

    path = Path(path)
    played = played or [(transmitted, None) for _ in steps.combinations]
    waveforms = {id(each.samples): each for each, _ in played if each}  # combinations may share one
    numbers = {key: number for number, key in enumerate(waveforms)}
    require_vacant(path)
    manifest = {
        "format": layout.FORMAT,
        "format_version": layout.FORMAT_VERSION,
        "id": uuid.uuid4().hex,
        "created": layout.now(),
        "status": "interrupted",
        "name": sweep.name if sweep else "",
        "notes": sweep.notes if sweep else "",
        **(about or {}),
        "planned": len(steps),
        "conditions": list(steps.conditions),
        "has_waveform": bool(waveforms),
        "combinations": [
            {"values": values, "waveform": numbers[id(waveform.samples)] if waveform else 0, "band": band}
            for values, (waveform, band) in zip(steps.combinations, played, strict=True)
        ],
        "units": {key: varied_unit(key) for key in steps.combinations[0]},
        "sweep": sweep.to_dict() if sweep else None,
        "bench": bench.to_dict() if bench else None,
        "scene": scene_to_dict(scene),
        "attempts": [],
    }
    # A new folder is filled under another name, so that a kill leaves a whole run or none.
    folder = path if path.exists() else partial_name(path)
    try:
        (folder / layout.CAPTURES).mkdir(parents=True)  # exclusive: the second of two processes fails here
        write_file(folder / layout.STEPS, {"/": steps.columns()})
        if waveforms:
            groups = {layout.waveform_group(numbers[key]): each._asdict() for key, each in waveforms.items()}
            write_file(folder / layout.WAVEFORM, groups)
        for name, model in ((layout.SWEEP, sweep), (layout.BENCH, bench)):
            if model is not None:
                write_atomically(folder / name, toml_text(model.to_dict(), _COPY_NOTE).encode())
        save_scene(scene, folder / layout.SCENE, _COPY_NOTE)
        layout.write_manifest(folder, manifest)
        if folder != path:
            rename_durably(folder, path)
    except OSError as error:
        raise TanklabError(
            f"Cannot create the run {path}: {error.strerror}. Choose another folder."
        ) from error
    finally:
        if folder != path:
            shutil.rmtree(folder, ignore_errors=True)
    return Run(path)


class RunWriter:
    """Holds a run's lock, from construction until ``close``."""

    def __init__(self, path: str | Path) -> None:
        from filelock import FileLock, Timeout

        self.path = Path(path)
        layout.read_manifest(self.path)  # no lock file in a folder that is not a run
        self._lock = FileLock(self.path / layout.LOCK, thread_local=False)
        try:
            self._lock.acquire(timeout=1.0)  # a reader holds it for an instant to learn the status
        except Timeout:
            raise TanklabError(
                f"Another process is writing {self.path}. Wait for it, or stop it first."
            ) from None
        self._manifest = layout.read_manifest(self.path)
        (self.path / layout.CAPTURES).mkdir(exist_ok=True)
        for leftover in (self.path / layout.CAPTURES).glob(f".*{PARTIAL_SUFFIX}"):
            leftover.unlink()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._lock.release()

    def begin(self, **details: Any) -> None:
        """Mark the run as running. ``details``, such as the instruments' settings, go in the manifest."""
        attempt = {"started": layout.now(), "software": layout.software_versions(), **details}
        self._manifest["attempts"].append(attempt)
        self._set_status("running")
        self.log("started")

    def add(self, capture: Capture, raw: Sequence[Sequence[Trace]] = ()) -> None:
        """Store a capture; it is on the disk when this returns."""
        path = layout.capture_path(self.path, capture.index)
        if path.exists():
            raise TanklabError(f"{path} is already stored, and a capture is never replaced.")
        write_capture(path, self._manifest["id"], capture, raw)

    def extend(self, batch: Batch, steps: Steps, first: int) -> None:
        """Journal a search's next steps, those of ``steps`` from ``first`` on, before any is taken."""
        if Run(self.path).planned != first or layout.capture_path(self.path, first).exists():
            raise TanklabError(
                f"{self.path / layout.SEARCH} does not match the captures. If another process has continued "
                "the run, resume it again. Otherwise restore that file from a copy."
            )
        try:
            append_batch(self.path, batch, steps, first)
            scene = Run(self.path).scene
            self._manifest |= {"planned": len(steps), "scene": scene_to_dict(scene)}
            layout.write_manifest(self.path, self._manifest)
            save_scene(scene, self.path / layout.SCENE, _COPY_NOTE)
        except OSError as error:
            raise TanklabError(
                f"Cannot store the search's next steps in {self.path}: {error.strerror}. Check the disk."
            ) from error

    def finish(self, status: str, error: str | None = None) -> None:
        """Record how the attempt ended: "complete", "interrupted" or "failed"."""
        self._manifest["attempts"][-1].update(ended=layout.now(), status=status, error=error)
        self.log(f"{status}: {error}" if error else status)
        self._set_status(status)

    def log(self, message: str) -> None:
        with (
            suppress(OSError),
            (self.path / layout.LOG).open("a", encoding="utf-8", errors="replace") as file,
        ):
            file.write(f"{layout.now()} {message}\n")

    def _set_status(self, status: str) -> None:
        self._manifest["status"] = status
        layout.write_manifest(self.path, self._manifest)
