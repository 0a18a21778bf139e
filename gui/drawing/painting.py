"""How the plan's shapes look."""

from typing import Any

import numpy as np

from tanklab.gui.drawing.shapes import Drawing, Shape
from tanklab.gui.qt import Qt, QtCore, QtGui
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.plots import PixelItem, pen, polygon

QPointF, QRectF = QtCore.QPointF, QtCore.QRectF

_MAX_SMOOTH = 600  # stops; more are drawn thin, which is far quicker
_MARKERS = {  # in pixels
    "receiver": [(-8, -6), (8, -6), (0, 8)],
    "source": [(-8, 0), (0, -8), (8, 0), (0, 8)],
    "park": [(-6, -6), (6, -6), (6, 6), (-6, 6)],
    "point": [(-4, -4), (4, -4), (4, 4), (-4, 4)],
}


def _colour(shape: Shape) -> str:
    if shape.faulty:
        return theme.BAD
    return {
        "tank": theme.MUTED,
        "reach": theme.DISABLED,
        "keep-out": theme.WARNING,
        "search": theme.GOOD,
        "receiver": theme.receiver_colour(shape.number),
        "source": theme.ESTIMATE,
        "park": theme.CARRIAGE,
    }.get(shape.role, theme.ACCENT)


def _faint(colour: str, alpha: int) -> Any:
    faint = QtGui.QColor(colour)
    faint.setAlpha(alpha)
    return faint


class DrawingItem(PixelItem):
    """Set ``drawing``, then call ``update``."""

    drawing = Drawing()

    def draw(self, painter: Any) -> None:
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        shapes = self.drawing.shapes
        for shape in shapes:
            if shape.role not in _MARKERS:
                self._draw_outline(painter, shape)
        self._draw_stops(painter)
        for shape in shapes:
            if shape.role in _MARKERS:
                self._draw_marker(painter, shape)
            painter.setPen(pen(_colour(shape), 1.3))
            painter.setBrush(QtGui.QColor(theme.FIELD))
            for handle in shape.handles:
                painter.drawRect(QRectF(-4, -4, 8, 8).translated(*self.pixels(handle.at)))

    def _draw_outline(self, painter: Any, shape: Shape) -> None:
        colour, places = _colour(shape), self.pixels(shape.outline)
        painter.setPen(
            pen(colour, 2 if shape.role == "tank" else 1, dashed=shape.role in ("reach", "search"))
        )
        if shape.role == "keep-out":
            painter.setBrush(QtGui.QBrush(_faint(colour, 110), Qt.BrushStyle.BDiagPattern))
        else:
            painter.setBrush(_faint(colour, 26))
        if shape.solid:
            painter.drawPolygon(polygon(places))
        else:
            painter.drawPolyline(polygon(places))
        if shape.label:
            tag = QRectF(painter.fontMetrics().boundingRect(shape.label)).adjusted(-3, 0, 3, 0)
            if shape.solid:
                box = polygon(places).boundingRect()  # off the middle, where an arc's centre often is
                tag.moveCenter(box.center() + QPointF(0, box.height() / 5))
            else:
                tag.moveTopLeft(QPointF(*places.min(axis=0)) + QPointF(6, 4))
            painter.fillRect(tag, _faint(theme.FIELD, 200))
            painter.drawText(tag, Qt.AlignmentFlag.AlignCenter, shape.label)

    def _draw_stops(self, painter: Any) -> None:
        places, refused = self.pixels(self.drawing.stops), self.drawing.refused
        if not len(places):
            return
        few = len(places) <= _MAX_SMOOTH
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing, few)
        painter.setPen(pen(theme.ACCENT, 1.5 if few else 0))
        painter.drawPolyline(polygon(places))
        for colour, size, chosen in (
            (theme.TEXT, 5 if few else 0, ~refused),
            (theme.BAD, 11 if few else 3, refused),
        ):
            if size:
                dot = pen(colour, size)
                dot.setCapStyle(Qt.PenCapStyle.RoundCap if few else Qt.PenCapStyle.SquareCap)
                painter.setPen(dot)
                painter.drawPoints(polygon(places[chosen]))
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        painter.setPen(pen(theme.TEXT))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawEllipse(QPointF(*places[0]), 9, 9)  # where it starts

    def _draw_marker(self, painter: Any, shape: Shape) -> None:
        colour, place = _colour(shape), self.pixels(shape.outline[0])
        painter.setPen(pen(colour, 1.5))
        painter.setBrush(
            QtGui.QColor(colour) if shape.role in ("receiver", "source") else Qt.BrushStyle.NoBrush
        )
        painter.drawPolygon(polygon(place + np.array(_MARKERS[shape.role])))
        painter.drawText(QPointF(*place) + QPointF(11, 5), shape.label)
