"""The runs of a folder, and more on the one that is chosen."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from tanklab.gui.errors import explain
from tanklab.gui.qt import QtCore, Signal
from tanklab.gui.workers.process import AnalysisProcess
from tanklab.gui.workers.review_tasks import Analysis, Layout, read_analyses, read_layout
from tanklab.gui.workers.thread import Worker
from tanklab.store.listing import UNREADABLE, RunListing, RunSummary

_LOOK_MS = 1500
_BATCH_SECONDS = 0.3  # of reading, after which the table gets what there is
_REST_SECONDS = 0.06  # after a batch, so that the table has the interpreter to itself

_Batch = dict[Path, RunSummary | None]


@dataclass(frozen=True)
class Details:
    """Of the chosen run. ``analyses`` are None until they have been read."""

    layout: Layout | None = None
    analyses: tuple[Analysis, ...] | None = None
    problem: str = ""


class BrowserModel(QtCore.QObject):
    """Reads only while it is watched. ``runs`` is replaced whenever it changes, never altered."""

    changed = Signal()
    failed = Signal(object)

    def __init__(self, runs_folder: Callable[[], Path]) -> None:
        super().__init__()
        self.picked: Path | None = None  # a folder to show in place of the runs folder
        self.folder = Path()
        self.runs: dict[Path, RunSummary] = {}
        self.listed = False  # the first look at the folder has ended
        self.problem = ""  # why it cannot be listed
        self.details = Details()
        self._runs_folder = runs_folder
        self._chosen: Path | None = None
        self._analysis_name = ""
        self._listing: RunListing | None = None
        self._suspects: set[Path] = set()
        self._asked = 0  # counts the requests for details, so that a late answer is dropped
        self._lister, self._reader = Worker("runs", self.failed.emit), Worker("details", self.failed.emit)
        self._results_reader = Worker("results", self.failed.emit)
        self._process = AnalysisProcess()
        self._timer = QtCore.QTimer(self, interval=_LOOK_MS, timeout=self._look_unless_busy)

    @property
    def busy(self) -> bool:
        return self._lister.busy or self._reader.busy or self._results_reader.busy

    @property
    def chosen(self) -> RunSummary | None:
        return self.runs.get(self._chosen) if self._chosen else None

    @property
    def analysis(self) -> Analysis | None:
        """Of the chosen run: the one that was picked, or else the newest."""
        analyses = self.details.analyses or ()
        return next(
            (each for each in analyses if each.name == self._analysis_name), next(iter(analyses), None)
        )

    def choose_analysis(self, name: str) -> None:
        self._analysis_name = name
        self.changed.emit()

    def set_watched(self, watched: bool) -> None:
        if watched:
            self._timer.start()
            self.look()
        else:
            self._timer.stop()

    def pick(self, folder: Path | None) -> None:
        """None goes back to the runs folder."""
        self.picked = folder
        self.look()
        self.changed.emit()

    def choose(self, path: Path | None) -> None:
        if path != self._chosen:
            self._chosen, self.details = path, Details()
            self._read_details()
            self.changed.emit()

    def reread(self, path: Path) -> None:
        """A run that this window has changed."""
        self._suspects.add(path.absolute())
        if self._chosen == path:
            self._read_details()
        if self._timer.isActive():
            self.look()

    def look(self) -> None:
        folder = Path(os.path.expanduser(self.picked or self._runs_folder())).absolute()  # noqa: PTH111  (never raises)
        if self._listing is None or folder != self.folder:
            self.folder, self._listing = folder, RunListing(folder)
            self.runs, self.listed, self.problem = {}, False, ""
            self.choose(None)
            self.changed.emit()
        listing, suspects = self._listing, self._suspects | ({self._chosen} if self._chosen else set())
        self._suspects = set()

        def read() -> str:
            batch: _Batch = {}
            due = time.monotonic() + _BATCH_SECONDS
            try:
                for path, summary in listing.changes(suspects):
                    batch[path] = summary
                    if time.monotonic() > due:
                        if listing is not self._listing:
                            break
                        self._lister.post(self._take, listing, batch)
                        time.sleep(_REST_SECONDS)
                        batch, due = {}, time.monotonic() + _BATCH_SECONDS
            except OSError as error:
                return f"{folder} cannot be listed: {error.strerror}. Choose another folder."
            self._lister.post(self._take, listing, batch)
            return ""

        self._lister.submit(read, partial(self._looked, listing))

    def close(self) -> None:
        self._timer.stop()
        self._listing = None
        self._process.close()
        for worker in (self._lister, self._reader, self._results_reader):
            worker.close()

    def _look_unless_busy(self) -> None:
        if not self._lister.busy:
            self.look()

    def _take(self, listing: RunListing, batch: _Batch) -> None:
        news = {path: summary for path, summary in batch.items() if self.runs.get(path) != summary}
        if listing is not self._listing or not news:
            return
        before, self.runs = self.chosen, self.runs.copy()
        for path, summary in news.items():
            if summary is None:
                del self.runs[path]
            else:
                self.runs[path] = summary
        if self.chosen is None:
            self.choose(None)
        elif self.chosen != before:
            self._read_details()
        self.changed.emit()

    def _looked(self, listing: RunListing, problem: str) -> None:
        if listing is self._listing and (not self.listed or problem != self.problem):
            self.listed, self.problem = True, problem
            if problem:  # whatever was listed may be gone
                self.runs, self._listing = {}, RunListing(self.folder)
                self.choose(None)
            self.changed.emit()

    def _read_details(self) -> None:
        self._asked += 1
        run, asked = self.chosen, self._asked
        if run is None or run.status == UNREADABLE:
            self.details = Details()
            return

        def wanted() -> bool:
            return asked == self._asked

        def show(**parts: Any) -> None:
            if wanted():
                self.details = replace(self.details, **parts)
                self.changed.emit()

        def refused(error: Exception) -> None:
            show(problem=explain(error), analyses=())

        read = partial(read_layout, run.path)
        self._reader.submit(read, lambda layout: show(layout=layout, problem=""), refused, key="layout")
        if run.analyses:  # parsing thousands of estimates here would hold up the window
            if not self.details.analyses:
                self.details = Details(self.details.layout)
            load = partial(self._process.call, read_analyses, run.path, wanted=wanted)
            self._results_reader.submit(load, lambda found: show(analyses=found), refused, key="results")
        else:
            self.details = Details(self.details.layout, ())
