"""The main window: the toolbar, a view for each task, the prompts of a sweep, and closing safely."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

from tanklab.acquisition import events
from tanklab.acquisition.prompts import Prompt
from tanklab.config.starter import TEMPLATES
from tanklab.gui.dialogs.messages import Question, show_error
from tanklab.gui.dialogs.sweep_files import unless_unsaved
from tanklab.gui.menus import Menus
from tanklab.gui.models.app_state import AppState
from tanklab.gui.panes.log import LogPane
from tanklab.gui.qt import Qt, QtCore, QtWidgets, application
from tanklab.gui.run_toolbar import RunToolbar
from tanklab.gui.stop_key import StopKey
from tanklab.gui.views.table import VIEWS
from tanklab.gui.widgets.basic import OneLine, button, column, debounce, holder, row, set_role
from tanklab.gui.widgets.theme import apply_theme, unstyled
from tanklab.gui.workers.process import AnalysisProcess

logger = logging.getLogger(__name__)

_SIZE = (1366, 740)
_MESSAGE_MS = 15_000


class Window(QtWidgets.QMainWindow):
    """``views`` and ``panes`` are by title. For ``settings``, see ``AppState``."""

    def __init__(
        self,
        analysis: AnalysisProcess,
        settings: Any = None,
        bench: Path | None = None,
        sweep: Path | None = None,
    ) -> None:
        super().__init__()
        self.prompt: Question | None = None
        self._closing = self._asking_to_close = self._closed = False
        self.state = state = AppState(analysis, settings)
        self.control, self.model, self.sweep = state.control, state.model, state.sweep
        for file in (state.sweep, state.bench_file):
            file.unless_unsaved = partial(unless_unsaved, self, file)
        apply_theme(application(), state.recall("theme", "dark"))
        with unstyled(application(), self):
            self.log = LogPane()
            self.views: dict[str, Any] = {title: build(state) for title, build in VIEWS.items()}
            self.toolbar = RunToolbar(state)
            self._lay_out()
        self.panes = {title: pane for view in self.views.values() for title, pane in view.panes.items()}
        self.menus = Menus(self)
        self._join()
        self.restoreGeometry(state.recall("geometry", QtCore.QByteArray()))
        self.control.open_bench(bench)
        self.sweep.open_file(sweep or TEMPLATES / "sweep.toml")

    @property
    def busy(self) -> bool:
        return self.state.busy

    @property
    def view_title(self) -> str:
        return self.tabs.tabText(self.tabs.currentIndex())

    def reveal(self, title: str) -> None:
        """Bring a view or a pane in sight."""
        for index, (name, view) in enumerate(self.views.items()):
            if title == name or title in view.panes:
                self.tabs.setCurrentIndex(index)
                if title in view.panes:
                    view.reveal(title)

    def fail(self, error: BaseException) -> None:
        show_error(self, error)

    def close_safely(self) -> None:
        """Without asking: end what the bench is doing, disconnect it, and then close."""
        self._closing = True
        if self.control.task:
            self.control.abort()
        self._go_on_closing()

    def closeEvent(self, event: Any) -> None:
        if self._closing and not (self.control.task or self.control.connected):
            self._shut_down()
            return
        event.ignore()
        if self._closing or self._asking_to_close:
            return
        if self.control.task == "sweep":
            text = "Closing ends it safely: output off, carriage parked. The run can be resumed."
            self._ask_to_close("A sweep is running", text, "End it and close", "Keep running")
        elif self.control.state.taught:
            text = "What was taught about the bench will be lost. Set position has a button that saves it."
            self._ask_to_close("The bench file is not saved", text, "Close anyway", "Cancel")
        else:
            self._close_unless_unsaved()

    def _ask_to_close(self, title: str, text: str, yes: str, no: str) -> None:
        def answered(answer: str | None) -> None:
            self._asking_to_close = False
            if answer == yes:
                self._close_unless_unsaved()

        self._asking_to_close = True
        Question(self, title, text, [yes, no], answered)

    def _close_unless_unsaved(self) -> None:
        self.sweep.unless_unsaved(lambda: self.state.bench_file.unless_unsaved(self.close_safely))

    def _go_on_closing(self) -> None:
        if self._closing and not self.control.task:
            if self.control.connected:
                self.control.disconnect_bench()
            else:
                QtCore.QTimer.singleShot(0, self._close_unless_failed)

    def _close_unless_failed(self) -> None:
        if self._closing:
            self.close()

    def _failed(self, error: Exception) -> None:
        self._closing = False  # it may say that the output is still on, so it must be seen
        self.fail(error)

    def _shut_down(self) -> None:
        if self._closed:
            return
        self._closed = True
        self.state.remember("geometry", self.saveGeometry())
        for dialog in self.findChildren(QtWidgets.QDialog):
            dialog.close()
        self.stop_key.detach()
        self.state.close()
        self.log.detach()

    def _lay_out(self) -> None:
        self.addToolBar(self.toolbar)
        self.tabs, stack = QtWidgets.QTabBar(), QtWidgets.QStackedWidget()
        set_role(self.tabs, "views")
        self.tabs.setDrawBase(False)
        self.tabs.setUsesScrollButtons(False)
        for title, view in self.views.items():
            self.tabs.addTab(title)
            stack.addWidget(view)
        self.tabs.currentChanged.connect(stack.setCurrentIndex)
        self.tabs.setCurrentIndex(list(self.views).index("Sweep"))
        splitter = QtWidgets.QSplitter(Qt.Orientation.Vertical)
        splitter.setChildrenCollapsible(False)
        for widget in (stack, self.log):
            splitter.addWidget(widget)
        splitter.setSizes([4000, 1000])
        self.log.hide()
        self.setCentralWidget(holder(column(row(self.tabs, None), (splitter, 1))))
        self.centralWidget().layout().setSpacing(0)
        self.message, self.activity = OneLine("", "muted"), OneLine("", "muted")
        self.log_button = button("Log", tip="Notices, retries and errors.")
        self.log_button.setCheckable(True)
        self.log_button.toggled.connect(self.log.setVisible)
        for widget, share in ((self.message, 3), (self.activity, 1), (self.log_button, 0)):
            self.statusBar().addPermanentWidget(widget, share)
        self.statusBar().setContentsMargins(6, 0, 0, 0)
        screen = self.screen().availableGeometry()
        self.resize(min(_SIZE[0], screen.width()), min(_SIZE[1], screen.height() - 28))

    def _join(self) -> None:
        self.stop_key = StopKey(self, self.control, self.toolbar.stop)
        state, control = self.state, self.control
        state.failed.connect(self._failed)
        state.wanted.connect(self.reveal)
        state.changed.connect(self._show_title)
        control.prompted.connect(self._ask)
        control.run_event.connect(self._watch_run)
        control.changed.connect(self._go_on_closing)
        self.tabs.currentChanged.connect(lambda: self.model.set_paused(self.view_title == "Field"))
        self.log.logged.connect(self.message.say)
        self.log.logged.connect(debounce(self, _MESSAGE_MS, lambda: self.message.say("")))
        self.model.activity_changed.connect(lambda: self.activity.say(self.model.activity))

    def _show_title(self) -> None:
        control, follower = self.control, self.model.follower
        simulated = control.bench is not None and control.bench.simulated
        parts = [follower.path.name if follower else "", "SIMULATED BENCH" if simulated else "", "tanklab"]
        self.setWindowTitle(" - ".join(filter(None, parts)).replace("[*]", "[*][*]"))

    def _watch_run(self, event: events.Event) -> None:
        # While a queue runs, the next sweep may be being written.
        if isinstance(event, events.Started) and self.view_title == "Sweep" and not self.control.queue:
            self.reveal("Locate")

    def _ask(self, prompt: Prompt | None) -> None:
        if self.prompt is not None:
            self.prompt.close()
        if prompt is not None:
            title, yes, no = (
                ("Where is the tool?", "Yes, it is there", "No")
                if prompt.kind == "position"
                else ("Set up the next pass", "Ready", "End the run")
            )
            self.prompt = Question(self, title, prompt.text, [yes, no], partial(self._answer, prompt, yes))
            # Beside the map, which shows where the receiver goes.
            self.prompt.move(self.mapToGlobal(QtCore.QPoint(8, self.height() // 3)))
            QtWidgets.QApplication.alert(self)

    def _answer(self, prompt: Prompt, yes: str, answer: str | None) -> None:
        self.prompt = None
        self.control.answer(answer == yes)
        if prompt.kind == "position" and answer == "No":
            logger.info("Use Set position, then start again.")
            self.reveal("Bench")
