"""The sweep that Start would take: its file as it is being edited, and its plan on the bench."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tanklab.acquisition.planning.costs import free_bytes
from tanklab.acquisition.planning.plan import Plan, make_plan
from tanklab.atomic import write_atomically
from tanklab.config.bench import Bench
from tanklab.config.model import ConfigError, Problem, parse_model
from tanklab.config.starter import TEMPLATES
from tanklab.config.sweep import Sweep
from tanklab.errors import InputError
from tanklab.gui.errors import explain, refuse_record_of_run
from tanklab.gui.forms.document import SweepDocument
from tanklab.gui.qt import QtCore, Signal
from tanklab.gui.workers.thread import Worker

_CHECK_AFTER_MS = 250


@dataclass(frozen=True)
class Check:
    """A plan, with its seconds and the disk's free bytes; or else the sweep's mistakes."""

    plan: Plan | None = None
    duration: float = 0.0
    free: int = 0
    problems: tuple[Problem, ...] = ()


class SweepModel(QtCore.QObject):
    """``unless_unsaved`` runs an action that would lose changes. The window makes it ask first."""

    replaced = Signal()  # the document's values changed, other than by typing in the form
    changed = Signal()  # anything: its text, its file, its check
    used_file = Signal(object)
    failed = Signal(object)

    def __init__(self, runs: Path) -> None:
        super().__init__()
        self.document = SweepDocument("")
        self.runs_folder = runs
        self.check = Check()
        self.unless_unsaved: Callable[[Callable[[], object]], object] = lambda action: action()
        self.worker = Worker("sweep", self.failed.emit)
        self._bench: Bench | None = None
        self._check_soon = QtCore.QTimer(self, interval=_CHECK_AFTER_MS, singleShot=True, timeout=self._check)

    @property
    def plan(self) -> Plan | None:
        """None while the sweep has a mistake."""
        return self.check.plan

    @property
    def busy(self) -> bool:
        return self.worker.busy or self._check_soon.isActive()

    def set_bench(self, bench: Bench | None) -> None:
        self._bench = bench
        self._check()

    def set_runs_folder(self, folder: Path) -> None:
        self.runs_folder = folder
        self.edited()

    def edited(self) -> None:
        """The form has changed the document."""
        self._check_soon.start()
        self.changed.emit()

    def set(self, values: dict[str, Any]) -> None:
        """By dotted key, as the file would hold them. None removes a key."""
        for key, value in values.items():
            self.document.set(key, value)
        self._replace(self.document)

    def use(self, make_document: Callable[[], SweepDocument]) -> None:
        """Put another sweep in the form. ``make_document`` runs off the GUI thread."""
        self.unless_unsaved(lambda: self.worker.submit(make_document, self._replace))

    def open_file(self, path: Path) -> None:
        """One of tanklab's own templates is opened as a new, unnamed sweep."""

        def read() -> SweepDocument:
            document = SweepDocument.read(path)
            if path.parent == TEMPLATES:
                document.path = None
            else:
                self.worker.post(self.used_file.emit, path)
            return document

        self.use(read)

    def save_to(self, path: Path, then: Callable[[], object] = lambda: None) -> None:
        document, text = self.document, self.document.text

        def saved(_: None) -> None:
            document.path, document.saved_text = path, text
            self._check()  # the files that it names are relative to it
            self.changed.emit()
            self.used_file.emit(path)
            then()

        def write() -> None:
            refuse_record_of_run(path)
            write_atomically(path, text.encode())

        self.worker.submit(write, saved)

    def planner(self) -> Callable[[], Plan]:
        """A function for any thread, which checks the sweep as it stands now."""
        values, path, bench = self.document.values(), self.document.path, self._bench

        def plan() -> Plan:
            if bench is None:
                raise InputError("No bench is open. Choose File > Open bench.")
            return make_plan(parse_model(Sweep, values, path), bench)

        return plan

    def close(self) -> None:
        self._check_soon.stop()
        self.worker.close()

    def _replace(self, document: SweepDocument) -> None:
        self.document = document
        self._check()
        self.replaced.emit()
        self.changed.emit()

    def _check(self) -> None:
        if self._bench is None or not self.document.text:
            return
        planner, runs = self.planner(), self.runs_folder

        def check() -> Check:
            try:
                plan = planner()
                return Check(plan, plan.duration, free_bytes(runs.expanduser()))
            except ConfigError as error:
                return Check(problems=tuple(error.problems))
            except Exception as error:
                return Check(problems=(Problem("", explain(error)),))

        self.worker.submit(check, self._checked, key="check")

    def _checked(self, check: Check) -> None:
        self.check = check
        self.changed.emit()
