"""The sweep that Start would take: its file as it is being edited, and its plan on the bench."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tanklab.acquisition.planning.costs import free_bytes, require_disk_space
from tanklab.acquisition.planning.plan import Plan, make_plan
from tanklab.acquisition.planning.preview import Preview, preview_waveforms
from tanklab.config.bench import Bench
from tanklab.config.model import ConfigError, Problem, parse_model
from tanklab.config.starter import TEMPLATES
from tanklab.config.sweep import Sweep
from tanklab.errors import InputError, TanklabError
from tanklab.gui.errors import explain
from tanklab.gui.forms.document import SweepDocument
from tanklab.gui.forms.keys import value_at
from tanklab.gui.forms.sweep_fields import SWEEP
from tanklab.gui.forms.wording import Remark, remark_on, reworded
from tanklab.gui.models.document_model import DocumentModel
from tanklab.gui.qt import QtCore, Signal

_LOOK_AT_DISK_MS = 3000  # while it is too full, since the cure lies outside the application


@dataclass(frozen=True)
class Check:
    """A plan with its seconds, unless the sweep has a mistake. ``free`` is the disk's bytes."""

    plan: Plan | None = None
    duration: float = 0.0
    free: int = 0
    disk_problem: str = ""
    remarks: tuple[Remark, ...] = ()
    preview: Preview | None = None


class SweepModel(DocumentModel):
    used_file = Signal(object)

    noun = "sweep"
    check: Check

    def __init__(self, runs: Path) -> None:
        super().__init__(SweepDocument(""))
        self.runs_folder = runs
        self.check = Check()
        self.bench: Bench | None = None
        self._blank = self.document
        self._disk = QtCore.QTimer(self, interval=_LOOK_AT_DISK_MS, singleShot=True, timeout=self.check_again)
        self.changed.connect(lambda: self._disk.start() if self.check.disk_problem else self._disk.stop())

    @property
    def plan(self) -> Plan | None:
        """None while the sweep has a mistake, or has changed since it was checked."""
        return self.check.plan if self.checked else None

    @property
    def refusal(self) -> str:
        """Why there is no plan; empty if there is one."""
        if not self.checked:
            return "The sweep is being checked."
        return "" if self.plan else "The sweep has a mistake. See the Sweep view."

    def set_bench(self, bench: Bench | None) -> None:
        self.bench = bench
        self._outdate(at_once=True)

    def set_runs_folder(self, folder: Path) -> None:
        self.runs_folder = folder
        self._outdate()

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
        def saved() -> None:
            self.used_file.emit(path)
            then()

        self._write(self.document, self.document.text, path, saved)

    def planner(self) -> Callable[[], Plan]:
        """A function for any thread, which checks the sweep as it stands now."""
        values, path, bench = self.document.values(), self.document.path, self.bench

        def plan() -> Plan:
            if bench is None:
                raise InputError("No bench is open. Choose File > Open bench.")
            return make_plan(parse_model(Sweep, values, path), bench)

        return plan

    def close(self) -> None:
        self._disk.stop()
        super().close()

    def _checker(self) -> Callable[[], Check] | None:
        if self.document is self._blank and not self.document.text:
            return None
        planner, runs = self.planner(), self.runs_folder
        values, path = self.document.values(), self.document.path

        def check() -> Check:
            try:
                plan = planner()
            except Exception as error:
                remarks = tuple(remark_on(problem, SWEEP) for problem in _problems(error, values, path))
                return Check(remarks=remarks, preview=preview_waveforms(values, path))
            remarks = tuple(remark_on(problem, SWEEP, warning=True) for problem in plan.warnings)
            return Check(
                plan, plan.duration, *_disk(runs, plan), remarks, preview_waveforms(values, path, plan)
            )

        return check


def _problems(error: Exception, values: dict[str, Any], path: Path | None) -> list[Problem]:
    if not isinstance(error, ConfigError):
        files = {key: value_at(values, key) for key in ("waveform.file", "analysis.scene")}
        named = (key for key, file in files.items() if file and Path(str(file)).name in str(error))
        return [Problem(next(named, ""), explain(error))]
    if isinstance(error.source, Path) and error.source != path:  # its keys are the scene file's
        return [Problem("analysis.scene", f"in {error.source.name}, {problem}") for problem in error.problems]
    return error.problems


def _disk(runs: Path, plan: Plan) -> tuple[int, str]:
    """Its free bytes, and why the run could not be stored."""
    free = 0
    try:
        free = free_bytes(runs := runs.expanduser())
        require_disk_space(runs, plan.disk_bytes)
    except TanklabError as error:
        return free, reworded(str(error)).replace(" in a new run", "")
    except (OSError, RuntimeError, ValueError, StopIteration):
        return free, f"{runs} cannot hold runs. Choose another folder under Runs in."
    return free, ""
