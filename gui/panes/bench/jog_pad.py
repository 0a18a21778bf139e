"""Buttons that step the carriage, and an entry for a position."""

from collections.abc import Callable
from functools import partial
from typing import Any

from tanklab.acquisition.bench.positioning import Positioner
from tanklab.errors import InputError
from tanklab.formatting import millimetres
from tanklab.gui.dialogs.messages import Question
from tanklab.gui.models.bench_model import BenchModel
from tanklab.gui.qt import QtWidgets
from tanklab.gui.widgets.basic import Choice, button, row, set_tip
from tanklab.quantities import parse_quantity

_STEPS_MM = (0.1, 1, 5, 10, 20)
# caption -> direction, and place in the grid
_KEYS = {
    "y +": ((0, 1, 0), (0, 1)),
    "x -": ((-1, 0, 0), (1, 0)),
    "x +": ((1, 0, 0), (1, 2)),
    "y -": ((0, -1, 0), (2, 1)),
    "Up": ((0, 0, -1), (0, 3)),
    "Down": ((0, 0, 1), (2, 3)),
}


def position_text(control: BenchModel) -> tuple[str, str]:
    """A line about the tool, and its role."""
    if control.position is not None:
        return f"Tool at {millimetres(control.position)}", ""
    if control.connected:
        return "Position unknown: no limits apply", "warning"
    return "Not connected", "muted"


Action = Callable[[Positioner], object]


def confirm(parent: Any, control: BenchModel, question: str | None, action: Action) -> None:
    """Give the carriage ``action``, at once if there is no question."""
    if question is None:
        control.move(action)
    else:
        _Confirmation(parent, control, question, action)


class _Confirmation(Question):
    """Lapses if the bench acts meanwhile, since it was about another state."""

    def __init__(self, parent: Any, control: BenchModel, text: str, action: Action) -> None:
        super().__init__(
            parent,
            "Check this first",
            text,
            ["Yes", "No"],
            lambda a: control.move(action) if a == "Yes" else None,
        )
        self._control, self._asked_at = control, (control.task, control.position)
        control.changed.connect(self._lapse)

    def _lapse(self) -> None:
        if self.isVisible() and (self._control.task, self._control.position) != self._asked_at:
            self.close()


class LengthEntry(QtWidgets.QLineEdit):
    """Plain text: a spin box or a validator drops the keys that its locale dislikes, and 12,5 becomes 125."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setMinimumWidth(48)
        set_tip(self, f"{name} in mm, with a decimal point.")

    def metres(self) -> float:
        try:
            return parse_quantity(self.text(), "m", bare="mm")
        except InputError as error:
            raise InputError(f"{self.accessibleName()}: {error}. Nothing has moved.") from None


class JogPad(QtWidgets.QWidget):
    def __init__(self, control: BenchModel) -> None:
        super().__init__()
        self._control = control
        self.step = Choice([f"{step:g} mm" for step in _STEPS_MM], "The length of one step.")
        self.step.setCurrentIndex(2)
        grid = QtWidgets.QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(4)
        for column in range(4):
            grid.setColumnStretch(column, 1)
        grid.addWidget(self.step, 1, 1)
        self.keys = {}
        for caption, (direction, place) in _KEYS.items():
            self.keys[caption] = button(caption, partial(self._jog, direction), "Move the tool one step.")
            grid.addWidget(self.keys[caption], *place)
        control.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        self.setEnabled(self._control.can_move)

    def _jog(self, direction: tuple[int, int, int]) -> None:
        offset = [1e-3 * _STEPS_MM[self.step.currentIndex()] * sign for sign in direction]
        self._control.jog(offset)


class PositionEntry(QtWidgets.QWidget):
    """x, y and depth in millimetres. The button calls ``action`` with them in metres."""

    def __init__(self, caption: str, control: BenchModel, action: Callable[[list[float]], None]) -> None:
        super().__init__()
        self._control, self._action = control, action
        self.boxes = [LengthEntry(name) for name in ("x", "y", "Depth")]
        self.button = button(caption, self._read)
        x, y, z = ((box, 1) for box in self.boxes)
        self.setLayout(row("x", x, "y", y, "depth", z, "mm", self.button))

    def show_position(self, position: Any) -> None:
        for box, value in zip(self.boxes, position, strict=True):
            box.setText(f"{round(1e3 * value, 2) + 0.0:g}")

    def _read(self) -> None:
        try:
            self._action([box.metres() for box in self.boxes])
        except InputError as error:
            self._control.failed.emit(error)
