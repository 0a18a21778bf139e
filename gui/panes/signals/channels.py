"""Which of a shot's receivers or stops are on the screen: those not hidden, a page at a time."""

from functools import partial
from typing import Any

from tanklab.gui.models.frames import Frame
from tanklab.gui.panes.signals.readouts import noun
from tanklab.gui.qt import QtCore, QtWidgets, Signal
from tanklab.gui.widgets.basic import holder, line_edit, row, set_role, set_tip
from tanklab.quantities import bare_number

_MOST_LISTED = 24  # in the menu; of more, it lists the page


class Channels(QtCore.QObject):
    """``bar`` and ``finder`` show only when there is more than a page."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.hidden: set[int] = set()  # rows of the scene's receivers
        self.mistake = ""
        self._rows: tuple[int, ...] = ()
        self._page: list[int] = []
        self._noun = "receiver"
        self.bar = QtWidgets.QScrollBar()
        self.bar.valueChanged.connect(self._scrolled)
        self.entry = line_edit(tip="Type a number and press Enter. Shift and the wheel scroll too.")
        self.entry.setAccessibleName("Go to")
        self.entry.setFixedWidth(self.entry.fontMetrics().horizontalAdvance("0000000"))
        self.entry.returnPressed.connect(self._go)
        self.entry.textEdited.connect(self._scrolled)
        self.finder = holder(row("Go to", self.entry))
        self.button = QtWidgets.QPushButton("Channels")
        self.button.setAutoDefault(False)
        set_tip(self.button, "Hide channels, or show them again.")
        self.menu = QtWidgets.QMenu(self.button)
        self.menu.aboutToShow.connect(self._fill)
        self.button.clicked.connect(
            lambda: self.menu.popup(self.button.mapToGlobal(self.button.rect().bottomLeft()))
        )

    def reset(self) -> None:
        self.hidden.clear()
        self.entry.clear()
        self._set_mistake("")
        self._quietly(self.bar.setValue, 0)

    def page(self, frame: Frame | None, size: int) -> tuple[int, ...]:
        """The places among the frame's records of those to draw."""
        self._rows, self._noun = (frame.viewed.receivers, noun(frame)) if frame else ((), self._noun)
        places = self._unhidden()
        self._quietly(self.bar.setRange, 0, max(0, len(places) - size))
        self.bar.setPageStep(size)
        for widget in (self.bar, self.finder):
            widget.setVisible(len(places) > size)
        self.button.setEnabled(bool(self._rows))
        self._page = places[self.bar.value() :][:size]
        return tuple(self._page)

    def text(self, frame: Frame, places: tuple[int, ...]) -> str:
        """Empty if they are all there are."""
        rows = frame.viewed.receivers
        hidden, parts = len(self.hidden.intersection(rows)), []
        if len(places) < len(rows) - hidden:
            parts.append(f"{noun(frame)}s {rows[places[0]] + 1}-{rows[places[-1]] + 1} of {len(rows):,}")
        if hidden:
            parts.append(f"{hidden} hidden")
        return ", ".join(parts)

    def _unhidden(self) -> list[int]:
        return [place for place, each in enumerate(self._rows) if each not in self.hidden]

    def _quietly(self, action: Any, *values: int) -> None:
        self.bar.blockSignals(True)
        action(*values)
        self.bar.blockSignals(False)

    def _scrolled(self) -> None:
        self._set_mistake("")
        self.changed.emit()

    def _set_mistake(self, text: str) -> None:
        self.mistake = text
        set_role(self.entry, "bad" if text else "")

    def _go(self) -> None:
        number, rows = bare_number(self.entry.text()), self._rows
        if isinstance(number, int) and number - 1 in rows:
            self._set_mistake("")
            self.hidden.discard(number - 1)
            self._quietly(self.bar.setRange, 0, len(rows))  # the next page sets it right
            self._quietly(self.bar.setValue, self._unhidden().index(rows.index(number - 1)))
        elif rows:
            ends = f"{min(rows) + 1} to {max(rows) + 1}"
            self._set_mistake(f"Go to: give the number of a {self._noun} that this shot holds, {ends}.")
        self.changed.emit()

    def _fill(self) -> None:
        self.menu.clear()
        listed = self._rows if len(self._rows) <= _MOST_LISTED else [self._rows[p] for p in self._page]
        for each in listed:
            item = self.menu.addAction(f"{self._noun.capitalize()} {each + 1}")
            item.setCheckable(True)
            item.setChecked(each not in self.hidden)
            item.triggered.connect(partial(self._toggle, {each}))
        self.menu.addSeparator()
        item = self.menu.addAction("Show all")
        item.setEnabled(bool(self.hidden))
        item.triggered.connect(partial(self._toggle, set(self.hidden)))

    def _toggle(self, rows: set[int], _: bool = False) -> None:
        self.hidden ^= rows
        self.changed.emit()
