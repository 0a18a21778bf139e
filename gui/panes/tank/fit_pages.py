"""A calibration's table of values, and its pictures."""

import re
from typing import Any

from tanklab.gui.qt import Qt, QtGui, QtWidgets
from tanklab.gui.widgets.basic import Label, column, holder, row, scrolling
from tanklab.gui.workers.calibrating import Calibrated

_COLUMNS = ("Parameter", "By ruler", "Fitted", "Sigma", "Change", "  Unit")
_KINDS = ("arrivals", "reflection")
_LEAST_WIDTH = 900  # pixels, under which a picture's lettering cannot be read


class FittedImage(QtWidgets.QScrollArea):
    """As wide as the page, and scrolled where it is higher."""

    def __init__(self) -> None:
        super().__init__()
        self.image: Any = None
        self.setWidget(Label())
        self.setAlignment(Qt.AlignmentFlag.AlignHCenter)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)  # else the width would flutter

    def show_image(self, image: Any) -> None:
        self.image = image
        if image is None or not self.isVisible():
            return
        ratio = self.devicePixelRatioF()
        width = min(max(self.viewport().width(), _LEAST_WIDTH), image.width())
        scaled = image.scaledToWidth(int(width * ratio), Qt.TransformationMode.SmoothTransformation)
        picture = QtGui.QPixmap.fromImage(scaled)
        picture.setDevicePixelRatio(ratio)
        self.widget().setPixmap(picture)
        self.widget().adjustSize()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self.show_image(self.image)

    def showEvent(self, event: Any) -> None:
        self.show_image(self.image)


class FitPages(QtWidgets.QTabWidget):
    def __init__(self) -> None:
        super().__init__()
        self._shown: Calibrated | None = None
        self.table = table = QtWidgets.QTableWidget(0, len(_COLUMNS))
        table.setHorizontalHeaderLabels(_COLUMNS)
        table.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setSelectionBehavior(QtWidgets.QAbstractItemView.SelectionBehavior.SelectRows)
        table.setAlternatingRowColors(True)
        table.setShowGrid(False)
        table.verticalHeader().hide()
        table.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        header = table.horizontalHeader()
        header.setSectionResizeMode(QtWidgets.QHeaderView.ResizeMode.Stretch)
        header.setSectionResizeMode(0, QtWidgets.QHeaderView.ResizeMode.ResizeToContents)
        for number in range(len(_COLUMNS)):
            table.horizontalHeaderItem(number).setTextAlignment(_alignment(number))
        self.remarks = Label("", "muted", wrap=True)
        remarks = scrolling(holder(column(self.remarks, None, margin=6)))
        self.addTab(holder(row((table, 5), (remarks, 2))), "Values")
        self.pictures = {kind: FittedImage() for kind in _KINDS}
        for kind, page in self.pictures.items():
            self.addTab(page, kind.capitalize())

    @property
    def kind(self) -> str | None:
        """Of the picture in sight."""
        return (None, *_KINDS)[self.currentIndex()]

    def show_fit(self, outcome: Calibrated | None, images: dict[str, Any]) -> None:
        if outcome is self._shown:
            return
        self._shown = outcome
        self.setCurrentIndex(0)
        for page, (kind, picture) in enumerate(self.pictures.items(), 1):
            self.setTabEnabled(page, kind in images)
            picture.show_image(images.get(kind))
        self.remarks.say("\n\n".join(outcome.remarks) if outcome else "")
        self.table.setRowCount(len(outcome.rows) if outcome else 0)
        for line, (name, *cells, unit) in enumerate(outcome.rows if outcome else ()):
            for number, text in enumerate([_in_words(name), *cells, f"  {'µs' if unit == 'us' else unit}"]):
                item = QtWidgets.QTableWidgetItem(text)
                item.setTextAlignment(_alignment(number))
                self.table.setItem(line, number, item)


def _alignment(column: int) -> Any:
    side = Qt.AlignmentFlag.AlignRight if 0 < column < len(_COLUMNS) - 1 else Qt.AlignmentFlag.AlignLeft
    return side | Qt.AlignmentFlag.AlignVCenter


def _in_words(name: str) -> str:
    """Such as "Receiver 1, x" for receiver1.x."""
    thing, _, part = re.sub(r"(\d+)", r" \1", name).replace("_", " ").partition(".")
    return ", ".join(filter(None, [thing.capitalize(), part.replace(".", " ")]))
