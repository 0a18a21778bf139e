"""The Rays pane: the fitted gain of each ray, which shows those that were blocked."""

from typing import Any

import numpy as np

from tanklab.analysis.quality.blocked_rays import RayState
from tanklab.gui.models.run_model import RunModel
from tanklab.gui.qt import Qt, QtGui, QtWidgets
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.basic import Label, column
from tanklab.gui.widgets.pane import Pane

_RAYS = ("Direct", "Surface", "Bottom")
_MAX_ROWS = 64


class RaysPane(Pane):
    def __init__(self, model: RunModel) -> None:
        super().__init__()
        self._model = model
        self.caption = Label(wrap=True)
        self.table = QtWidgets.QTableWidget(0, len(_RAYS))
        self.table.setHorizontalHeaderLabels(_RAYS)
        self.table.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.ResizeMode.Stretch)
        self.table.verticalHeader().setDefaultSectionSize(2 * self.fontMetrics().lineSpacing() + 10)
        self.table.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.setSelectionMode(QtWidgets.QAbstractItemView.SelectionMode.NoSelection)
        self.setLayout(column(self.caption, (self.table, 1), margin=6))
        self.watch(model.shown_changed)

    def refresh(self) -> None:
        frame, maps = self._model.shown.frame, self._model.shown.maps
        mapped = next((each for each in maps if each.strengths is not None), None)
        if frame is None or mapped is None or mapped.strengths is None:
            self.table.setRowCount(0)
            ask = "sbl, ml and tank fit a gain for each ray. Choose one under Method or Compare."
            self.caption.say(ask if maps else "The rays appear with the map.")
            return
        strengths, numbers = mapped.strengths[:_MAX_ROWS], [row + 1 for row in frame.viewed.receivers]
        self.table.setRowCount(len(strengths))
        self.table.setVerticalHeaderLabels([f"Receiver {number}" for number in numbers[:_MAX_ROWS]])
        for (row, ray), strength in np.ndenumerate(strengths):
            self.table.setItem(
                row, ray, _cell(float(strength), mapped.rays[row][ray] if mapped.rays else None)
            )
        more = f" The table has the first {_MAX_ROWS} receivers." if len(numbers) > _MAX_ROWS else ""
        self.caption.say(
            f"{frame.title}: {_finding(mapped.rays, numbers)}\n"
            f"The figure is the ray's fitted gain, with a typical open ray at 100%.{more}"
        )


def _finding(rays: list[list[RayState]] | None, numbers: list[int]) -> str:
    if rays is None:
        return "the estimate is unreliable, so the rays tell nothing."
    blocked = [str(number) for number, row in zip(numbers, rays, strict=True) if RayState.BLOCKED in row]
    if len(blocked) > 1:
        return f"rays to {len(blocked)} receivers were probably blocked."
    return f"a ray to receiver {blocked[0]} was probably blocked." if blocked else "no ray shows a blockage."


def _cell(strength: float, state: RayState | None) -> Any:
    measured = state in (RayState.OPEN, RayState.BLOCKED, RayState.UNSURE)
    item = QtWidgets.QTableWidgetItem(f"{strength:.0%}, {state}" if measured else state or "?")
    item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
    colour = theme.BAD if state == RayState.BLOCKED else theme.TEXT if measured else theme.MUTED
    item.setForeground(QtGui.QColor(colour))
    if measured:
        shade = QtGui.QColor(theme.ACCENT)
        shade.setAlphaF(0.35 * min(strength, 1.0))
        item.setBackground(shade)
    return item
