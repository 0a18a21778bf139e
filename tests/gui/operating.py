"""Working the window with the mouse and the keyboard."""

import threading
from pathlib import Path

from tanklab.acquisition.capture import Measurer
from tanklab.config.toml_files import toml_text
from tanklab.gui.dialogs.messages import ErrorDialog, Question
from tanklab.gui.qt import Qt, QtCore, QtGui, QtWidgets
from tanklab.gui.window import Window
from tanklab.store import Run
from tests.benches import RECEIVERS, TANK, line
from tests.locating.runs import SEARCH

PATIENCE = 200  # seconds: the first map may compile the estimators on a busy machine
PARK = [0.125, 0.22, 0.0]
BENCH = {
    "simulated": True,
    "tank": TANK,
    "stage": {"park": PARK},
    "simulation": {"scope": {"max_sample_rate": 20e6}},
}
SWEEP = {
    "name": "Trial",
    "receivers": RECEIVERS,
    "path": line(4),
    "capture": {"duration": 3e-4, "range": 0.2},
    "analysis": {"search": SEARCH},
}


class Operator:
    def __init__(self, qtbot, analysis, folder, monkeypatch):
        self.qtbot, self.analysis, self.folder, self._monkeypatch = qtbot, analysis, folder, monkeypatch
        self.bench_file, self.sweep_file = folder / "bench.toml", folder / "sweep.toml"
        self.bench_file.write_text(toml_text(BENCH))
        self.sweep_file.write_text(toml_text(SWEEP, "A comment that must survive."))
        self._permits = threading.Semaphore(0)
        self.measuring = 0
        self._others = set(QtWidgets.QApplication.topLevelWidgets())

    def open(self):
        settings = QtCore.QSettings(str(self.folder / "gui.ini"), QtCore.QSettings.Format.IniFormat)
        settings.setValue("runs", str(self.folder / "runs"))
        self.window = window = Window(self.analysis, settings, self.bench_file, self.sweep_file)
        window.resize(1366, 768)
        window.show()
        window.activateWindow()
        self.choose(self.controls.method, "sbl")
        self.wait(lambda: window.sweep.plan and not window.busy)

    def leave(self):
        self.allow(1000)
        self.window.close_safely()
        self.wait(lambda: not self.window.isVisible())
        # The plots' menus have no parent. Whatever stayed would be styled again with each later window.
        for widget in set(QtWidgets.QApplication.topLevelWidgets()) - self._others:
            if widget is self.window or isinstance(widget, QtWidgets.QMenu):
                widget.deleteLater()
        QtWidgets.QApplication.sendPostedEvents(None, QtCore.QEvent.Type.DeferredDelete)

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=1000 * PATIENCE)

    def settle(self):
        self.wait(lambda: not self.window.busy)

    def click(self, button):
        assert button.isEnabled() and button.isVisible(), f"{button.text()} cannot be clicked"
        self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    def act(self, button):
        """Click, and wait until the bench has done it."""
        self.click(button)
        self.wait(lambda: not self.window.control.busy)

    def type(self, entry, text):
        entry.selectAll()
        self.qtbot.keyClicks(entry, text) if text else self.qtbot.keyClick(entry, Qt.Key.Key_Delete)

    def choose(self, choice, text):
        choice.setCurrentIndex(choice.findText(text, Qt.MatchFlag.MatchStartsWith))

    def drag(self, plan, first, last, button=Qt.MouseButton.LeftButton):
        """On a tank's plan, between two places in mm."""
        kinds, none = QtCore.QEvent.Type, Qt.MouseButton.NoButton
        QtWidgets.QApplication.processEvents()
        start, end = plan.canvas.pixel_of([first, last])
        for kind, pixel, changed, held in (
            (kinds.MouseButtonPress, start, button, button),
            (kinds.MouseMove, (start + end) / 2, none, button),
            (kinds.MouseMove, end, none, button),
            (kinds.MouseButtonRelease, end, button, none),
        ):
            place = QtCore.QPointF(*pixel)
            event = QtGui.QMouseEvent(kind, place, changed, held, Qt.KeyboardModifier.NoModifier)
            QtWidgets.QApplication.sendEvent(plan.canvas.viewport(), event)

    def menu(self, caption):
        self.window.menus.actions[caption].trigger()

    def pane(self, title):
        """Brings it in sight."""
        self.window.reveal(title)
        return self.window.panes[title]

    @property
    def controls(self):
        return self.window.views["Locate"].controls

    @property
    def shots(self):
        self.window.reveal("Locate")
        return self.window.views["Locate"].shots

    @property
    def frame(self):
        """The one that has been mapped."""
        shown = self.window.model.shown
        return shown.frame if shown.maps else None

    def dialogs(self, kind):
        shown = set(QtWidgets.QApplication.topLevelWidgets()) - self._others
        return [dialog for dialog in shown if isinstance(dialog, kind) and dialog.isVisible()]

    def dialog(self, kind=Question):
        self.wait(lambda: self.dialogs(kind))
        (dialog,) = self.dialogs(kind)
        return dialog

    def answer(self, caption):
        """Returns the question's text."""
        question = self.dialog()
        text = question.text
        self.click(question.buttons[caption])
        return text

    def error(self):
        self.dialog(ErrorDialog)
        return self.answer("Close")

    def pick(self, path):
        """In the file chooser that is open."""
        chooser = self.dialog(QtWidgets.QFileDialog)
        chooser.setDirectory(str(path.parent))
        chooser.findChild(QtWidgets.QListView, "listView").clearSelection()
        chooser.findChild(QtWidgets.QLineEdit, "fileNameEdit").setText(path.name)
        assert [Path(name) for name in chooser.selectedFiles()] == [path]  # else Qt would wait in a message
        chooser.accept()

    def use_sweep(self, **changes):
        self.sweep_file.write_text(toml_text(SWEEP | changes))
        self.window.sweep.open_file(self.sweep_file)
        self.settle()

    def open_run(self, path):
        self.window.state.open_run(path)
        self.wait(lambda: self.window.model.follower and self.frame)

    def mapped(self, condition=lambda mapped: mapped.estimates, view=0):
        shown = self.pane("Map").views[view]
        self.wait(lambda: shown.mapped and condition(shown.mapped))
        return shown.mapped

    def hold_shots(self):
        """Each capture then waits for ``allow``, so that no test has to race the sweep."""
        measure = Measurer.measure

        def held(measurer, carrier):
            self.measuring += 1
            assert self._permits.acquire(timeout=PATIENCE)
            return measure(measurer, carrier)

        self._monkeypatch.setattr(Measurer, "measure", held)

    def allow(self, captures):
        self._permits.release(captures)

    def start_and_take(self, captures):
        """Leaves the sweep about to take one more."""
        self.hold_shots()
        self.allow(captures)
        self.click(self.window.toolbar.start)
        self.wait(lambda: self.measuring > captures and self.window.toolbar.progress.value() == captures)

    @property
    def emulators(self):
        return self.window.control.manual.session.simulation

    @property
    def run(self):
        """The newest."""
        return Run(max((self.folder / "runs").iterdir()))
