"""What the views share."""

from typing import Any

from tanklab.gui.qt import Qt, QtWidgets


class View(QtWidgets.QWidget):
    """``panes`` are by title. A title is used once in the whole window."""

    def __init__(self) -> None:
        super().__init__()
        self.panes: dict[str, Any] = {}

    def tabs(self, panes: dict[str, Any]) -> Any:
        self.panes |= panes
        tabs = QtWidgets.QTabWidget()
        for title, pane in panes.items():
            tabs.addTab(pane, title)
        return tabs

    def reveal(self, title: str) -> None:
        """Bring one of its panes in sight."""
        widget = self.panes[title]
        while widget is not self:
            if isinstance(stack := widget.parentWidget(), QtWidgets.QStackedWidget):
                stack.parentWidget().setCurrentWidget(widget)
            widget = stack


def beside(side: Any, main: Any, width: int) -> Any:
    """A side bar ``width`` letters wide, and a main picture that takes the rest of any window."""
    splitter = QtWidgets.QSplitter(Qt.Orientation.Horizontal)
    splitter.setChildrenCollapsible(False)
    for stretch, widget in enumerate((side, main)):
        splitter.addWidget(widget)
        splitter.setStretchFactor(stretch, stretch)
    splitter.setSizes([width * side.fontMetrics().horizontalAdvance("n"), 1000])
    return splitter
