"""The Runs pane: the table of runs, with the chosen one beside it and its results below."""

from pathlib import Path
from typing import Any

from tanklab.acquisition import events
from tanklab.gui.models.app_state import AppState
from tanklab.gui.models.review.browser import BrowserModel
from tanklab.gui.models.review.job import JobModel
from tanklab.gui.panes.review.job_bar import JobBar
from tanklab.gui.panes.review.results import StoredResults
from tanklab.gui.panes.review.run_details import RunDetails
from tanklab.gui.panes.review.run_table import RunTable
from tanklab.gui.qt import Qt, QtWidgets
from tanklab.gui.widgets.basic import column, row

_SIDE_LETTERS = 44


class RunsPane(QtWidgets.QWidget):
    def __init__(self, state: AppState) -> None:
        super().__init__()
        self.browser = browser = BrowserModel(lambda: state.sweep.runs_folder)
        self.job = job = JobModel(state.model)
        for part in (browser, job):
            state.add_part(part)
        self.runs, self.results = RunTable(browser), StoredResults(browser)
        self.details, self.job_bar = RunDetails(state, browser, job), JobBar(job)
        self.details.setMinimumWidth(_SIDE_LETTERS * self.fontMetrics().horizontalAdvance("n"))
        tables = QtWidgets.QSplitter(Qt.Orientation.Vertical)
        tables.setChildrenCollapsible(False)
        for widget in (self.runs, self.results):
            tables.addWidget(widget)
        tables.setSizes([5000, 3000])
        self.setLayout(row((column((tables, 1), self.job_bar), 3), (self.details, 1), margin=8))
        self.runs.table.doubleClicked.connect(lambda _: self.details.act(state.open_run))
        job.ended.connect(self._show_output)
        state.control.run_event.connect(self._follow_sweep)

    def showEvent(self, event: Any) -> None:
        self.browser.set_watched(True)

    def hideEvent(self, event: Any) -> None:
        self.browser.set_watched(False)

    def _show_output(self, run: Path) -> None:
        self.browser.reread(run)
        if self.job.outcome is not None:
            self.browser.choose_analysis(self.job.outcome.path.name)

    def _follow_sweep(self, event: events.Event) -> None:
        if isinstance(event, events.Started):
            self.browser.reread(event.path)
