"""The keys that stop the bench: F12 always, and Esc unless it has a list, a menu or a dialog to close."""

from typing import Any

from tanklab.gui.models.bench_model import BenchModel
from tanklab.gui.qt import QAction, Qt, QtCore, QtWidgets

_WATCH_MS = 50
Event = QtCore.QEvent.Type
Application = QtWidgets.QApplication


class StopKey(QtCore.QObject):
    """An open menu takes every key and click for itself, so each is watched as it appears. One filter on
    the whole application would be simpler, but would pass all painting through Python.
    """

    def __init__(self, window: Any, control: BenchModel, button: Any) -> None:
        super().__init__(window)
        self._window, self._control, self._button = window, control, button
        self._shortcuts = [QAction(window), QAction(window)]
        for shortcut, key, action in zip(
            self._shortcuts, ("F12", "Esc"), (self._f12, self._esc), strict=True
        ):
            shortcut.setShortcut(key)
            shortcut.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
            shortcut.setAutoRepeat(False)
            shortcut.triggered.connect(action)
            window.addAction(shortcut)
        window.menuBar().installEventFilter(self)
        self._timer = QtCore.QTimer(self, interval=_WATCH_MS, timeout=self.watch_popup)
        control.changed.connect(self._follow_task)
        Application.instance().focusChanged.connect(self.watch_popup)

    def detach(self) -> None:
        self._timer.stop()
        Application.instance().focusChanged.disconnect(self.watch_popup)
        for shortcut in self._shortcuts:
            self._window.removeAction(shortcut)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        kind = event.type()
        if kind in (Event.ShortcutOverride, Event.KeyPress):
            if event.key() == Qt.Key.Key_F12 and self._control.task:
                self._f12()
            elif event.key() == Qt.Key.Key_Escape and (Application.activePopupWidget() or self._in_menu_bar):
                event.accept()  # else a list would close itself, and the key would go on to stop the bench
                return kind == Event.ShortcutOverride
        elif kind == Event.MouseButtonPress and self._control.task:
            popup, place = Application.activePopupWidget(), watched.mapToGlobal(event.pos())
            on_button = self._button.rect().contains(self._button.mapFromGlobal(place))
            if on_button and not (popup and popup.geometry().contains(place)):
                self._control.stop("the STOP button")
        return False

    @property
    def _in_menu_bar(self) -> bool:
        return bool(self._window.menuBar().hasFocus())

    def _f12(self) -> None:
        self._control.stop("F12")

    def _esc(self) -> None:
        front = Application.activeWindow()
        if popup := Application.activePopupWidget():
            popup.close()
        elif isinstance(front, QtWidgets.QDialog):
            front.close()
        else:  # also with a dialog behind the window: whoever presses Esc there means the bench
            self._control.stop("Esc")

    def _follow_task(self) -> None:
        if not self._control.task:
            self._timer.stop()
        elif not self._timer.isActive():
            self._timer.start()

    def watch_popup(self, *_: object) -> None:
        # The file chooser's own messages are modal.
        if popup := Application.activePopupWidget() or Application.activeModalWidget():
            for widget in filter(None, (popup, popup.focusWidget())):
                widget.installEventFilter(self)  # once only, however often it is asked
