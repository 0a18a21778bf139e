"""The one source of the application's state. Whatever is on the screen is drawn from it."""

import json
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from tanklab.acquisition import events
from tanklab.acquisition.manual_control import Ping
from tanklab.analysis.scene import Scene
from tanklab.config.scene import load_scene
from tanklab.formatting import duration_text
from tanklab.gui.models.bench_file_model import BenchFileModel
from tanklab.gui.models.bench_model import BenchModel
from tanklab.gui.models.frames import ping_frame
from tanklab.gui.models.review.queue import QueueModel
from tanklab.gui.models.run_model import RunModel
from tanklab.gui.models.sweep_model import SweepModel
from tanklab.gui.qt import QtCore, Signal
from tanklab.gui.workers.process import AnalysisProcess

_MAX_RECENT = 12
_PHASES = {
    "starting": "Connecting and setting up…",
    "prompting": "Waiting for you",
    "pausing": "Pausing after this capture…",
    "paused": "Paused, output off",
    "parking": "Parking…",
    "ending": "Ending…",
}


class Status(NamedTuple):
    text: str
    done: int = 0
    planned: int = 1


class AppState(QtCore.QObject):
    """Joins the bench (``control``), the next sweep (``sweep``) and what is open (``model``).

    ``settings`` is the QSettings that remembers things between sittings; None remembers nothing.
    """

    changed = Signal()  # in any of the three
    failed = Signal(object)
    wanted = Signal(str)  # the title of a view or a pane that should come in sight

    def __init__(self, analysis: AnalysisProcess, settings: Any = None) -> None:
        super().__init__()
        self.settings = settings
        self.control, self.model = BenchModel(), RunModel(analysis)
        self.sweep = SweepModel(Path(self.recall("runs", "") or Path.home() / "tanklab-runs"))
        self.parts: list[Any] = [self.control, self.model, self.sweep]  # each has busy, failed and close
        home = Path(settings.fileName()).parent if settings else None
        self.queue = QueueModel(self.control, self.sweep, home)
        self.parts.append(self.queue)
        self.last_scene: Scene | None = None
        self.openers = {
            "run": self.open_run,
            "bench": self.control.open_bench,
            "sweep": self.sweep.open_file,
            "scene": self.load_scene,
        }
        self.recent = _read_recent(self.recall("recent", "[]"), set(self.openers))
        self._join()
        self.bench_file = BenchFileModel(self.control)
        self.add_part(self.bench_file)

    @property
    def busy(self) -> bool:
        return any(part.busy for part in self.parts)

    @property
    def why_not_start(self) -> str:
        """Empty if the sweep in the form can be started."""
        return self.why_not_ping or self.sweep.check.disk_problem

    @property
    def why_not_ping(self) -> str:
        if self.control.task:
            return "The bench is busy."
        if self.control.bench is None:
            return "No bench is open."
        return self.sweep.refusal

    @property
    def resumable(self) -> bool:
        follower, state = self.model.follower, self.model.state
        return bool(follower and follower.sweep and state and state.status in ("interrupted", "failed"))

    def status(self) -> Status:
        """What the bench is doing; or else how the open run stands."""
        control, follower, state = self.control, self.model.follower, self.model.state
        if control.task == "sweep":
            place = "Sweep {} of {}  ·  ".format(*control.queue.place()) if control.queue else ""
            if (event := control.progress) is None:
                return Status(place + _PHASES.get(control.phase, _PHASES["starting"]))
            phase = _PHASES.get(control.phase) or f"{duration_text(event.seconds_left)} left"
            return Status(
                f"{place}{event.done} of {event.planned} captures  ·  {phase}", event.done, event.planned
            )
        parts = [f"{control.task.capitalize()}…"] if control.task else []
        if control.stopped_by:
            parts.append(f"Stopped by {control.stopped_by}")
        if follower is None or state is None:
            return Status("  ·  ".join(parts) or "Ready")
        planned = len(follower.steps)
        parts.append(f"{follower.path.name}: {state.status}, {state.stored} of {planned} captures")
        return Status("  ·  ".join(parts), state.stored, planned)

    def recall(self, key: str, default: Any) -> Any:
        """A remembered value, unless it is missing or has been edited into another type."""
        value = self.settings and self.settings.value(key)
        return value if isinstance(value, type(default)) else default

    def remember(self, key: str, value: Any) -> None:
        if self.settings is not None:
            self.settings.setValue(key, value)

    def note_recent(self, kind: str, path: Path | None) -> None:
        if path is not None:
            entry = [kind, str(path.absolute())]
            self.recent = [entry, *(each for each in self.recent if each != entry)][:_MAX_RECENT]
            self.remember("recent", json.dumps(self.recent))
            self.changed.emit()

    def start(self) -> None:
        document = self.sweep.document
        file = None if document.modified else document.path
        self.control.start(self.sweep.planner(), self.sweep.runs_folder, file)

    def resume(self) -> None:
        if self.model.follower is not None:
            self.control.continue_run(self.model.follower.path)

    def ping(self, *, continuous: bool) -> None:
        self.control.ping(self.sweep.planner(), continuous=continuous)

    def open_run(self, path: Path) -> None:
        """And look at it."""
        self.model.open_run(path)
        self.wanted.emit("Locate")

    def apply_scene(self, scene: Scene | None) -> None:
        """For the maps of what is open; None goes back to its own."""
        self.last_scene = scene or self.last_scene
        self.model.set_options(scene=scene)

    def load_scene(self, path: Path) -> None:
        def loaded(scene: Scene) -> None:
            self.apply_scene(scene)
            self.note_recent("scene", path)

        self.model.reader.submit(partial(load_scene, path), loaded)

    def add_part(self, part: Any) -> None:
        """A model of some view, whose work, errors and closing count with the rest."""
        self.parts.append(part)
        part.failed.connect(self.failed)

    def close(self) -> None:
        self.remember("runs", str(self.sweep.runs_folder))
        for part in self.parts:
            part.close()

    def _join(self) -> None:
        control, model, sweep = self.control, self.model, self.sweep
        for part in self.parts:
            part.failed.connect(self.failed)
        control.bench_changed.connect(self._bench_changed)
        control.run_event.connect(self._follow_run)
        control.pinged.connect(self._show_ping)
        model.opened.connect(self._opened)
        sweep.used_file.connect(partial(self.note_recent, "sweep"))
        sweep.changed.connect(self._sweep_changed)
        for signal in (control.changed, self.queue.changed, model.changed, model.options_changed):
            signal.connect(self.changed)

    def _bench_changed(self) -> None:
        self.sweep.set_bench(self.control.bench)
        self.note_recent("bench", self.control.bench_path)
        self.changed.emit()

    def _sweep_changed(self) -> None:
        if self.sweep.plan:
            self.control.sweep = self.sweep.plan.sweep
        self.changed.emit()

    def _opened(self) -> None:
        if not self.control.task:
            self.control.stopped_by = ""
        self.note_recent("run", self.model.follower.path if self.model.follower else None)

    def _show_ping(self, ping: Ping) -> None:
        self.model.show_ping(partial(ping_frame, ping))

    def _follow_run(self, event: events.Event) -> None:
        if isinstance(event, events.Started):
            self.model.open_run(event.path)
        elif isinstance(event, events.Stored | events.Finished):
            self.model.refresh()
        if isinstance(event, events.Finished):
            self.sweep.check_again()  # the disk is fuller


def _read_recent(text: str, kinds: set[str]) -> list[list[str]]:
    try:
        return [[kind, str(path)] for kind, path in json.loads(text) if kind in kinds]
    except (ValueError, TypeError):
        return []
