"""The Rays pane: the fitted gain of each ray, which shows those that were blocked."""

from typing import Any

import numpy as np

from tanklab.gui.models.run_model import RunModel
from tanklab.gui.qt import Qt, QtGui, QtWidgets
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.basic import Label, column
from tanklab.gui.widgets.pane import Pane

_RAYS = ("Direct", "Surface", "Bottom")
_WEAK = 0.4
_MAX_ROWS = 64


class RaysPane(Pane):
    def __init__(self, model: RunModel) -> None:
        super().__init__()
        self._model = model
        self.caption = Label("", "muted", wrap=True)
        self.table = QtWidgets.QTableWidget(0, len(_RAYS))
        self.table.setHorizontalHeaderLabels(_RAYS)
        self.table.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.ResizeMode.Stretch)
        self.table.verticalHeader().setDefaultSectionSize(self.fontMetrics().lineSpacing() + 10)
        self.table.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.setSelectionMode(QtWidgets.QAbstractItemView.SelectionMode.NoSelection)
        self.setLayout(column((self.table, 1), self.caption, margin=6))
        self.watch(model.shown_changed)

    def refresh(self) -> None:
        frame, maps = self._model.shown.frame, self._model.shown.maps
        mapped = next((each for each in maps if each.strengths is not None), None)
        if frame is None or mapped is None or mapped.strengths is None:
            self.table.setRowCount(0)
            self.caption.say("sbl, ml and tank fit a gain for each ray. Choose one under Method or Compare.")
            return
        best, heard = mapped.estimates[0], np.ones((len(frame.viewed.receivers), 3), bool)
        if mapped.gates is not None and mapped.arrivals is not None:
            heard = mapped.arrivals[:, :3] <= mapped.gates[:, 1:]
        strengths = mapped.strengths[:_MAX_ROWS]
        self.table.setRowCount(len(strengths))
        self.table.setVerticalHeaderLabels(
            [f"Receiver {row + 1}" for row in frame.viewed.receivers[:_MAX_ROWS]]
        )
        for (row, ray), strength in np.ndenumerate(strengths):
            self.table.setItem(row, ray, _cell(float(strength), bool(heard[row, ray])))
        caveat = " The estimate is unreliable, and so are these." if best.reliable is False else ""
        self.caption.say(
            f"{frame.title}: each ray's fitted gain over that of an open path, with a typical one at 100%. "
            f"A weak ray was probably blocked.{caveat}"
        )


def _cell(strength: float, heard: bool) -> Any:
    known = heard and not np.isnan(strength)
    weak = known and strength < _WEAK
    text = f"{strength:.0%}" if known else "overlaps" if heard else "past the gate"
    item = QtWidgets.QTableWidgetItem(f"{text} weak" if weak else text)
    item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
    item.setForeground(QtGui.QColor(theme.BAD if weak else theme.TEXT if known else theme.MUTED))
    if known:
        shade = QtGui.QColor(theme.ACCENT)
        shade.setAlphaF(0.45 * min(strength, 1.0))
        item.setBackground(shade)
    return item
