"""An inset that magnifies a peak too narrow to see on the map, as the tank method's is."""

from typing import Any

import numpy as np

from tanklab.gui.qt import Qt, QtCore, QtGui
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.overlay import Overlay
from tanklab.gui.widgets.plots import pen

_REACH = 5  # cells to each side of the estimate
_NARROW = 7.0  # pixels across the peak at half its height
_SIDE = 76  # pixels


class CloseUp(Overlay):
    """Shows the estimate and the truth of ``overlay`` over ``image``, which is a pyqtgraph ImageItem."""

    def __init__(self, plot: Any, overlay: Overlay, image: Any) -> None:
        super().__init__(plot)
        self.setZValue(20)
        self._overlay, self._image = overlay, image
        self.unit = "mm"

    def draw(self, painter: Any) -> None:
        overlay, scores = self._overlay, self._image.image
        if scores is None or self._image.qimage is None or not overlay.estimates or min(scores.shape) < 2:
            return
        self.scale, best = overlay.scale, overlay.estimates[0]
        centre = QtCore.QPointF(*(self.scale * best.position[:2]))
        cell = self._image.mapFromParent(centre)
        around = scores[
            tuple(slice(max(int(k) - _REACH, 0), max(int(k) + _REACH + 1, 0)) for k in (cell.x(), cell.y()))
        ]
        step = self._image.transform().m11()
        high = np.count_nonzero(around > (1 + scores.mean()) / 2)
        if not 0 < np.sqrt(high) * step * abs(self._to_pixels.m11()) < _NARROW:
            return
        box, width = self._corner(self._at(best.position)), 2 * _REACH * step
        painter.save()
        painter.setClipRect(box)
        painter.fillRect(box, QtGui.QColor(theme.FIELD))
        self._to_pixels = QtGui.QTransform().translate(box.center().x(), box.center().y())
        self._to_pixels.scale(_SIDE / width, -_SIDE / width).translate(-centre.x(), -centre.y())
        painter.setRenderHint(QtGui.QPainter.RenderHint.SmoothPixmapTransform)
        painter.setTransform(self._image.transform() * self._to_pixels)
        painter.drawImage(0, 0, self._image.qimage)
        painter.resetTransform()
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        self._draw_spread(painter, best)
        if overlay.truth is not None:
            self._draw_truth(painter, self._at(overlay.truth))
        painter.restore()
        painter.setPen(pen(theme.ESTIMATE))
        painter.drawRect(box)
        painter.setPen(pen(theme.TEXT))
        place = Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignBottom
        painter.drawText(box, place, f"{width:.2g} {self.unit}" if width < 10 else f"{width:.0f} {self.unit}")

    def _corner(self, estimate: Any) -> Any:
        """The corner of the view that leaves the estimate, and most of the receivers, in sight."""
        view = self._to_pixels.mapRect(self.boundingRect()).adjusted(4, 4, -4 - _SIDE, -4 - _SIDE)
        assert self._overlay.scene_shown is not None
        receivers = self._places(self._overlay.scene_shown.receivers)

        def hidden(box: Any) -> tuple[bool, int]:
            distances = np.abs(receivers - (box.center().x(), box.center().y())).max(axis=1)
            return box.adjusted(-16, -16, 16, 16).contains(estimate), int(np.sum(distances < _SIDE / 2 + 6))

        corners = (view.bottomLeft(), view.topRight(), view.topLeft())
        return min((QtCore.QRectF(corner, QtCore.QSizeF(_SIDE, _SIDE)) for corner in corners), key=hidden)
