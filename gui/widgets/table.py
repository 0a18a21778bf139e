"""A table of any length, whose cells are worked out only when they come in sight."""

import html
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from tanklab.gui.qt import Qt, QtCore, QtGui, QtWidgets, Signal
from tanklab.gui.widgets import theme

_Role = Qt.ItemDataRole
_ROLES = (_Role.DisplayRole, _Role.TextAlignmentRole, _Role.ForegroundRole, _Role.ToolTipRole)
_PADDING = 20  # pixels
_LONGEST_CELL = 400  # characters


@dataclass(frozen=True)
class Column:
    """``sample`` is a text as wide as the column; without one it shares the spare width.

    ``colour`` gives the name of one of the theme's, or "".
    """

    title: str
    text: Callable[[Any], str]
    sample: str = ""
    numeric: bool = False
    colour: Callable[[Any], str] = lambda row: ""


class _Cells(QtCore.QAbstractTableModel):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.columns: Sequence[Column] = ()
        self.rows: Sequence[Any] = ()

    def rowCount(self, parent: Any = None) -> int:
        return len(self.rows)

    def columnCount(self, parent: Any = None) -> int:
        return len(self.columns)

    def headerData(self, section: int, orientation: Any, role: Any = _Role.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.columns):
            return None
        if role == _Role.TextAlignmentRole:
            return _alignment(self.columns[section].numeric)
        return (
            _padded(self.columns[section], self.columns[section].title) if role == _Role.DisplayRole else None
        )

    def data(self, index: Any, role: Any = _Role.DisplayRole) -> Any:
        if role not in _ROLES:  # Qt asks for seven of each cell
            return None
        column, row = self.columns[index.column()], self.rows[index.row()]
        if role == _Role.DisplayRole:
            return _padded(column, " ".join(column.text(row)[:_LONGEST_CELL].split()))
        if role == _Role.TextAlignmentRole:
            return _alignment(column.numeric)
        if role == _Role.ForegroundRole and (name := column.colour(row)):
            return QtGui.QColor(getattr(theme, name))
        if role == _Role.ToolTipRole and (text := column.text(row)[:_LONGEST_CELL]):
            return f"<qt>{html.escape(text)}</qt>"
        return None


def _padded(column: Column, text: str) -> str:
    """Else a number would touch the next column's text."""
    return f"{text}\N{EM SPACE}" if column.numeric else text


@cache
def _alignment(numeric: bool) -> int:
    side = Qt.AlignmentFlag.AlignRight if numeric else Qt.AlignmentFlag.AlignLeft
    flags = side | Qt.AlignmentFlag.AlignVCenter
    return int(getattr(flags, "value", flags))


class Table(QtWidgets.QTableView):
    """``key`` gives what a row is known by, so that it stays chosen when the rows change."""

    picked = Signal(object)  # by the user: the row's key, or None

    def __init__(self, columns: Sequence[Column] = (), key: Callable[[Any], Hashable] = id) -> None:
        super().__init__()
        self.empty_text = ""
        self._key, self._cells, self._filling = key, _Cells(self), False
        self.setModel(self._cells)
        self.setSelectionBehavior(self.SelectionBehavior.SelectRows)
        self.setSelectionMode(self.SelectionMode.SingleSelection)
        self.setAlternatingRowColors(True)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.setHorizontalScrollMode(self.ScrollMode.ScrollPerPixel)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 8)
        self.horizontalHeader().setHighlightSections(False)
        self.selectionModel().selectionChanged.connect(self._announce)
        self.set_columns(columns)

    @property
    def rows(self) -> Sequence[Any]:
        return self._cells.rows

    @property
    def chosen(self) -> Any:
        """The row, or None."""
        ranges = self.selectionModel().selection()
        return self.rows[ranges[0].top()] if len(ranges) else None

    def set_columns(self, columns: Sequence[Column]) -> None:
        """Empties the table."""
        self._cells.beginResetModel()
        self._cells.columns, self._cells.rows = columns, ()
        self._cells.endResetModel()
        self._fit_columns()

    def fill(self, rows: Sequence[Any], chosen: Hashable = None) -> None:
        """``chosen`` is a key. What is scrolled in sight stays there, as far as it can."""
        cells, self._filling = self._cells, True
        if len(rows) > len(cells.rows):
            cells.beginInsertRows(QtCore.QModelIndex(), len(cells.rows), len(rows) - 1)
            cells.rows = rows
            cells.endInsertRows()
        elif len(rows) < len(cells.rows):
            cells.beginRemoveRows(QtCore.QModelIndex(), len(rows), len(cells.rows) - 1)
            cells.rows = rows
            cells.endRemoveRows()
        cells.rows = rows
        if chosen is None or self.chosen is None or self._key(self.chosen) != chosen:
            self._select(chosen)
        self._filling = False
        self.viewport().update()

    def paintEvent(self, event: Any) -> None:
        # From Python, so that each cell's calls do not have to win the interpreter back from a busy thread.
        super().paintEvent(event)
        if not self.rows:
            painter = QtGui.QPainter(self.viewport())
            painter.setPen(QtGui.QColor(theme.MUTED))
            centred = QtGui.QTextOption(Qt.AlignmentFlag.AlignCenter)
            centred.setWrapMode(QtGui.QTextOption.WrapMode.WrapAtWordBoundaryOrAnywhere)
            room = QtCore.QRectF(self.viewport().rect().adjusted(20, 4, -20, -4))
            painter.drawText(room, self.empty_text, centred)
            painter.end()

    def keyboardSearch(self, text: str) -> None:
        """None: Qt's would work out a cell of every row."""

    def showEvent(self, event: Any) -> None:
        self._fit_columns()  # the font is not final before

    def _select(self, key: Hashable) -> None:
        places = () if key is None else (n for n, row in enumerate(self.rows) if self._key(row) == key)
        if (place := next(iter(places), None)) is None:
            self.clearSelection()
        else:
            self.setAutoScroll(False)
            self.setCurrentIndex(self._cells.index(place, 0))
            self.setAutoScroll(True)

    def _fit_columns(self) -> None:
        header, width = self.horizontalHeader(), self.fontMetrics().horizontalAdvance
        for place, column in enumerate(self._cells.columns):
            header.setSectionResizeMode(
                place, header.ResizeMode.Interactive if column.sample else header.ResizeMode.Stretch
            )
            if column.sample:
                header.resizeSection(
                    place, max(width(column.sample) + _PADDING, header.sectionSizeHint(place))
                )

    def _announce(self) -> None:
        if not self._filling:
            self.picked.emit(None if self.chosen is None else self._key(self.chosen))
