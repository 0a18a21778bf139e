"""What every pane is: a picture of the models, which keeps nothing of its own that could go stale."""

from typing import Any

from tanklab.gui.qt import QtWidgets


class Pane(QtWidgets.QWidget):
    """``refresh`` draws all from the models. It runs when they change, or once the pane is in sight."""

    _stale = True

    def watch(self, *signals: Any) -> None:
        for signal in signals:
            signal.connect(self.invalidate)

    def refresh(self) -> None:
        raise NotImplementedError

    def invalidate(self, *_: object) -> None:
        self._stale = not self.isVisible()
        if not self._stale:
            self.refresh()

    def restyle(self) -> None:
        self.invalidate()

    def showEvent(self, event: Any) -> None:
        if self._stale:
            self._stale = False
            self.refresh()
