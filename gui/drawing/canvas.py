"""The plan under the mouse: finding what is grabbed, snapping, and passing on the changes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tanklab.gui.drawing.painting import DrawingItem
from tanklab.gui.drawing.shapes import Axes, Changes, Drawing, Floats, Handle, Shape
from tanklab.gui.qt import Qt, QtCore, Signal
from tanklab.gui.widgets.plots import AXIS_NAMES, Canvas, new_plot, polygon, show_region

_GRAB = 10.0  # pixels within which a handle or a marker is taken
_GRAB_LINE = 5.0
_LEAST_DRAG = 3  # pixels; a click that wobbles must not snap anything to the grid
Button, Cursor = Qt.MouseButton, Qt.CursorShape


class PlanCanvas(Canvas):
    """``tool`` names one of the drawing's; without one, shapes are moved. ``snap`` is in mm."""

    edited = Signal(object, object)  # the changes, and what stands for the drag that they are part of
    pointed = Signal(object)  # the snapped place under the pointer, or None
    drawn = Signal()  # a tool has done its work

    def __init__(self) -> None:
        self.plot = new_plot(equal=True)
        super().__init__(self.plot)
        self.item = DrawingItem(self.plot)
        self.tool, self.snap = "", 1.0
        self._drag: Callable[[Floats], Changes] | None = None
        self._pressed: Any = None  # the pixel, until the pointer has left it
        self._changed = False
        self._fitted: object = None
        self._region: Floats | None = None
        self._zoomed = False
        self.setMouseTracking(True)
        self.plot.vb.sigRangeChangedManually.connect(lambda _: setattr(self, "_zoomed", True))
        self.plot.vb.sigResized.connect(lambda _: None if self._zoomed else self.fit())

    def show_drawing(self, drawing: Drawing, axes: Axes) -> None:
        self.item.drawing = drawing
        self.item.update()
        tank = next((shape.outline for shape in drawing.shapes if shape.role == "tank"), None)
        if tank is not None and (subject := (axes, tank.tolist())) != self._fitted:
            self._fitted, self._region = subject, np.column_stack([tank.min(axis=0), tank.max(axis=0)])
            self.plot.vb.invertY(axes[1] == 2)
            for side, axis in zip(("bottom", "left"), axes, strict=True):
                self.plot.setLabel(side, f"{AXIS_NAMES[axis]} (mm)")
            self.fit()

    def fit(self) -> None:
        self._zoomed = False
        if self._region is not None:
            show_region(self.plot, self._region)

    def pixel_of(self, places: Any) -> Floats:
        """(..., 2) in mm -> the widget's pixels."""
        self.plot.vb.updateMatrix()
        t = self.plot.vb.childGroup.deviceTransform(self.viewportTransform())
        return np.asarray(places, float) * (t.m11(), t.m22()) + (t.dx(), t.dy())

    def mousePressEvent(self, event: Any) -> None:
        shape, handle = self._under(event)
        tool, first = self.item.drawing.tools.get(self.tool), self._place(event)
        if event.button() == Button.RightButton:
            if shape and shape.removal and not self._drag:
                self.edited.emit(shape.removal, None)
        elif event.button() == Button.LeftButton and tool:
            draw = partial(tool.draw, self._snapped(first))
            self._begin(lambda place: draw(self._snapped(place)), None)
            self._follow(event)
        elif event.button() == Button.LeftButton and handle:
            self._begin(partial(self._moved, handle, first), event.pos())
        else:
            super().mousePressEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        self.pointed.emit(self._snapped(self._place(event)))
        if self._drag:
            self._follow(event)
            return
        shape, handle = self._under(event)
        grabbed = Cursor.SizeAllCursor if shape and handle is shape.body else Cursor.PointingHandCursor
        self.viewport().setCursor(
            Cursor.CrossCursor if self.tool else grabbed if handle else Cursor.ArrowCursor
        )
        super().mouseMoveEvent(event)

    def mouseReleaseEvent(self, event: Any) -> None:
        if not self._drag:
            super().mouseReleaseEvent(event)
        elif event.button() == Button.LeftButton:
            self._follow(event)
            self._drag = None
            if self._changed:
                self.drawn.emit()

    def mouseDoubleClickEvent(self, event: Any) -> None:
        if event.button() != Button.LeftButton or self.tool:  # a tool would put two stops in one place
            return
        if self._under(event)[1]:
            self.mousePressEvent(event)
        else:
            self.fit()

    def leaveEvent(self, event: Any) -> None:
        self.pointed.emit(None)
        super().leaveEvent(event)

    def _begin(self, drag: Callable[[Floats], Changes], pressed: Any) -> None:
        self._drag, self._pressed, self._changed = drag, pressed, False
        self.setFocus()

    def _follow(self, event: Any) -> None:
        if self._pressed is not None and (event.pos() - self._pressed).manhattanLength() < _LEAST_DRAG:
            return
        self._pressed = None
        if self._drag and (changes := self._drag(self._place(event))):
            self._changed = True
            self.edited.emit(changes, self._drag)

    def _moved(self, handle: Handle, first: Floats, place: Floats) -> Changes:
        """A coordinate along which the pointer has hardly gone stays as it is, on the grid or not."""
        shift = place - first
        return handle.move(
            np.where(np.abs(shift) < self.snap / 2, handle.at, self._snapped(handle.at + shift))
        )

    def _snapped(self, place: Floats) -> Floats:
        return np.round(np.round(place / self.snap) * self.snap, 4) + 0.0

    def _place(self, event: Any) -> Floats:
        point = self.plot.vb.mapSceneToView(self.mapToScene(event.pos()))
        return np.array([point.x(), point.y()])

    def _under(self, event: Any) -> tuple[Shape | None, Handle | None]:
        """Handles and markers come first, then outlines, then insides. Among equals, what is drawn last."""
        pointer = np.array([event.pos().x(), event.pos().y()], float)
        shapes = [each for each in reversed(self.item.drawing.shapes) if each.body or each.handles]
        small = [(each, each.body) for each in shapes if each.body and len(each.outline) == 1]
        small += [(each, handle) for each in shapes for handle in each.handles]
        if small:
            gaps = np.linalg.norm(self.pixel_of([handle.at for _, handle in small]) - pointer, axis=1)
            if gaps.min() <= _GRAB:
                return small[gaps.argmin()]
        outlines = [(each, self.pixel_of(each.outline)) for each in shapes if len(each.outline) > 1]
        for shape, outline in outlines:
            if _distance(pointer, outline) <= _GRAB_LINE:
                return shape, shape.body
        for shape, outline in outlines:
            if shape.solid and polygon(outline).containsPoint(
                QtCore.QPointF(*pointer), Qt.FillRule.OddEvenFill
            ):
                return shape, shape.body
        return None, None


def _distance(point: Floats, outline: Floats) -> float:
    starts, along = outline[:-1], np.diff(outline, axis=0)
    shares = np.sum((point - starts) * along, axis=1) / np.maximum(np.sum(along**2, axis=1), 1e-9)
    return float(np.linalg.norm(starts + np.clip(shares, 0, 1)[:, None] * along - point, axis=1).min())
