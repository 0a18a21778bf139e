"""The Rays pane: the fitted gain of each ray, which shows those that were blocked."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.gui import theme
from tanklab.gui.frames import Frame
from tanklab.gui.map_tasks import Mapped
from tanklab.gui.qt import Qt, QtGui, QtWidgets
from tanklab.gui.viewer import Viewer
from tanklab.gui.widgets import Label, column

_RAYS = ("Direct", "Surface", "Bottom")
_WEAK = 0.4
_MOST_ROWS = 64


def ray_strengths(gains: NDArray[Any], free_gains: NDArray[np.float64], heard: Any) -> NDArray[np.float64]:
    """(L, 3): each gain over that of an open path, as a share of its receiver's best ray; NaN if unheard.

    Receivers are scaled apart, since each has a sensitivity of its own.
    """
    ratios = np.where(heard & (free_gains > 0), np.abs(gains) / np.maximum(free_gains, 1e-300), np.nan)
    return ratios / np.maximum(np.nan_to_num(ratios).max(axis=1, keepdims=True), 1e-300)


class RaysPane(QtWidgets.QWidget):
    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._shown: tuple[Frame | None, list[Mapped]] = (None, [])
        self.caption = Label("", "muted", wrap=True)
        self.table = QtWidgets.QTableWidget(0, len(_RAYS))
        self.table.setHorizontalHeaderLabels(_RAYS)
        self.table.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.ResizeMode.Stretch)
        self.table.verticalHeader().setDefaultSectionSize(self.fontMetrics().lineSpacing() + 10)
        self.table.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.setSelectionMode(QtWidgets.QAbstractItemView.SelectionMode.NoSelection)
        self.setLayout(column((self.table, 1), self.caption, margin=6))
        viewer.mapped.connect(self._show)
        viewer.opened.connect(lambda: self._show(None, []))

    def showEvent(self, event: Any) -> None:
        self._show(*self._shown)

    def _show(self, frame: Frame | None, maps: list[Mapped]) -> None:
        self._shown = (frame, maps)
        if not self.isVisible():
            return
        mapped = next((each for each in maps if each.estimates and each.estimates[0].gains is not None), None)
        if frame is None or mapped is None:
            self.table.setRowCount(0)
            self.caption.say(
                "sbl and ml fit a gain for each ray. Choose one of them under Method or Compare."
            )
            return
        best, heard = mapped.estimates[0], np.ones((len(frame.sounding.receivers), 3), bool)
        if mapped.gates is not None and mapped.arrivals is not None:
            heard = mapped.arrivals[:, :3] <= mapped.gates[:, 1:]
        strengths = ray_strengths(best.gains, mapped.free_gains, heard)[:_MOST_ROWS]  # type: ignore[arg-type]
        self.table.setRowCount(len(strengths))
        self.table.setVerticalHeaderLabels(
            [f"Receiver {row + 1}" for row in frame.sounding.receivers[:_MOST_ROWS]]
        )
        for (row, ray), strength in np.ndenumerate(strengths):
            self.table.setItem(row, ray, _cell(float(strength)))
        doubt = " The estimate is unreliable, and so are these." * (best.reliable is False)
        self.caption.say(
            f"{frame.title}: gains fitted by {best.method}, against an open path "
            f"and each receiver's best ray. A weak ray was probably blocked.{doubt}"
        )


def _cell(strength: float) -> Any:
    unheard, weak = np.isnan(strength), strength < _WEAK
    item = QtWidgets.QTableWidgetItem("past the gate" if unheard else f"{strength:.0%}" + " weak" * weak)
    item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
    item.setForeground(QtGui.QColor(theme.MUTED if unheard else theme.BAD if weak else theme.TEXT))
    if not unheard:
        shade = QtGui.QColor(theme.ACCENT)
        shade.setAlphaF(0.45 * strength)
        item.setBackground(shade)
    return item
