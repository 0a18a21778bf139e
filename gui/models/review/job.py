"""Long work on a stored run, such as an export: one piece at a time, each in a process of its own."""

import logging
import re
import shutil
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from tanklab.analysis.progress import Progress
from tanklab.atomic import PARTIAL_SUFFIX
from tanklab.exchange.exporting.formats import ExportFormat
from tanklab.gui.errors import explain, is_expected
from tanklab.gui.models.run_model import RunModel
from tanklab.gui.qt import QtCore, Signal
from tanklab.gui.workers import review_tasks
from tanklab.gui.workers.process import AnalysisProcess, Cancelled
from tanklab.gui.workers.review_tasks import Outcome
from tanklab.gui.workers.thread import Worker

logger = logging.getLogger(__name__)

_KILL_AFTER_MS = 1500  # of a cancelled job that reports no progress, and so cannot end by itself
_TIDY_DEADLINE = 10.0  # seconds that a closed window's process waits for half-written files to be removed
# The cures of the commands, and what they are in the window.
_CURES = {
    r"Name another folder for them with --out\.": "Copy the run to a folder that you can write to.",
    r"Name another file with --out": "Choose another file",
    r"Give --out a name": "Give it a name",
    r"give another --out": "choose another folder",
    r" ?`tanklab info` shows what it holds\.": "",
}

_Task = Callable[[Progress], Outcome]


class JobModel(QtCore.QObject):
    """``doing`` is empty at rest. Then ``outcome`` or ``problem`` tells how the last job ended."""

    changed = Signal()
    ended = Signal(object)  # the run's path
    failed = Signal(object)

    def __init__(self, model: RunModel) -> None:
        super().__init__()
        self.doing = self.problem = ""
        self.progress = ("", 0, 0)  # what is being counted, done and total
        self.cancelled = False
        self.outcome: Outcome | None = None
        self._model = model
        self._process = AnalysisProcess()
        self._worker = Worker("job", self.failed.emit)
        self._kill_soon = QtCore.QTimer(self, interval=_KILL_AFTER_MS, singleShot=True, timeout=self._kill)

    @property
    def busy(self) -> bool:
        return self._worker.busy

    def store_results(self, run: Path) -> None:
        self._locate(f"Storing the results of {run.name}", review_tasks.store_results, run)

    def track(self, run: Path) -> None:
        self._locate(f"Tracking {run.name}", review_tasks.track_run, run)

    def export(self, run: Path, kind: ExportFormat, folder: Path) -> None:
        """Into ``folder``, under a name that is not taken."""

        def prepare() -> tuple[_Task, Path]:
            ending = kind.suffix or f"-{kind.name}"
            out, number = folder / f"{run.name}{ending}", 1
            while out.exists():
                number += 1
                out = folder / f"{run.name}-{number}{ending}"
            return partial(review_tasks.export, run, out, kind.name), out

        self._begin(f"Exporting {run.name}", run, prepare)

    def report(self, run: Path, page: Path) -> None:
        task = partial(review_tasks.report, run, page)
        self._begin(f"Writing the report on {run.name}", run, lambda: (task, page))

    def cancel(self) -> None:
        if self.doing:
            self.cancelled = True
            self._kill_soon.start()
            self.changed.emit()

    def close(self) -> None:
        self._kill_soon.stop()
        self._kill()
        self._worker.close(grace=_TIDY_DEADLINE)

    def _locate(self, doing: str, function: Callable[..., Outcome], run: Path) -> None:
        options, follower = self._model.options, self._model.follower
        named = follower.sweep.analysis.replicas if follower and follower.sweep else None
        # A scan that came with the open run says nothing about another run.
        task = partial(function, run, options, options.replicas == named)
        self._begin(doing, run, lambda: (task, None))

    def _begin(self, doing: str, run: Path, prepare: Callable[[], tuple[_Task, Path | None]]) -> None:
        """``prepare`` runs off the GUI thread. It gives the task, and any file or folder that it writes."""
        if self.doing:  # a file chooser may have been left open
            logger.warning("%s must wait until this has ended: %s.", doing, self.doing)
            return
        self.doing, self.problem, self.outcome = doing, "", None
        self.progress, self.cancelled = ("Starting", 0, 0), False
        self._process = process = AnalysisProcess()

        def work() -> Outcome:
            out = None
            try:
                with closing(process):
                    task, out = prepare()
                    return process.call(
                        review_tasks.in_spare_time,
                        task,
                        progress=partial(self._worker.post, self._advance),
                        wanted=lambda: not self.cancelled,
                    )
            finally:
                if out is not None:
                    _remove_partial(out)

        self._worker.submit(work, partial(self._end, run), partial(self._end, run))
        self.changed.emit()

    def _advance(self, label: str, done: int, total: int) -> None:
        self.progress = (label, done, total)
        self.changed.emit()

    def _kill(self) -> None:
        self._process.close()

    def _end(self, run: Path, outcome: Outcome | Exception) -> None:
        self._kill_soon.stop()
        doing, self.doing, self.cancelled = self.doing, "", isinstance(outcome, Cancelled)
        if isinstance(outcome, Outcome):
            self.outcome = outcome
            for line in (*outcome.warnings, outcome.text):
                logger.info("%s", line)
        elif not self.cancelled:
            self.problem = f"{doing} failed. {_for_the_window(explain(outcome))}"
            details = "" if is_expected(outcome) else getattr(outcome, "remote_traceback", "")
            logger.warning("%s", details or self.problem)
        self.ended.emit(run)
        self.changed.emit()


def _for_the_window(text: str) -> str:
    for pattern, cure in _CURES.items():
        text = re.sub(pattern, cure, text)
    return text


def _remove_partial(out: Path) -> None:
    """What a killed process had written towards ``out``."""
    with suppress(OSError):
        for path in out.parent.iterdir():
            if re.fullmatch(rf"\.{re.escape(out.name)}\.[0-9a-f]+{re.escape(PARTIAL_SUFFIX)}", path.name):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
