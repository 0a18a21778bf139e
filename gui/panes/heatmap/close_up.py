"""The estimate's surroundings, magnified beside the map: a tank's peak is too narrow to see on it."""

from typing import Any

from tanklab.gui.qt import Qt, QtCore, QtGui, QtWidgets
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.basic import set_tip
from tanklab.gui.widgets.overlay import Overlay
from tanklab.gui.widgets.plots import pen

_REACH = 5  # cells to each side of the estimate


class CloseUp(QtWidgets.QWidget):
    """Shows the estimate and the truth of ``overlay`` over ``image``, which is a pyqtgraph ImageItem."""

    def __init__(self, overlay: Overlay, image: Any, side: int) -> None:
        super().__init__()
        self._overlay, self._image = overlay, image
        self.unit = "mm"
        self.setFixedSize(side, side)
        set_tip(self, "The map round the estimate, magnified. The figure is its width.")

    def paintEvent(self, event: Any) -> None:
        overlay, image, box = self._overlay, self._image, QtCore.QRectF(self.rect())
        if image.image is None or not overlay.estimates or min(image.image.shape) < 2:
            return
        if image.qimage is None:
            image.render()
        x, y = overlay.scale * overlay.estimates[0].position[:2]
        width = 2 * _REACH * image.transform().m11()
        zoom = QtGui.QTransform().translate(box.center().x(), box.center().y())
        zoom.scale(box.width() / width, -box.width() / width).translate(-x, -y)
        painter = QtGui.QPainter(self)
        painter.fillRect(box, QtGui.QColor(theme.FIELD))
        painter.setRenderHint(QtGui.QPainter.RenderHint.SmoothPixmapTransform)
        painter.setTransform(image.transform() * zoom)
        painter.drawImage(0, 0, image.qimage)
        painter.resetTransform()
        overlay.draw_marks(painter, zoom)
        painter.setPen(pen(theme.ESTIMATE))
        painter.drawRect(box.adjusted(0.5, 0.5, -0.5, -0.5))
        text = f" {width:.2g} {self.unit} " if width < 10 else f" {width:.0f} {self.unit} "
        place = Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignBottom
        label = painter.boundingRect(box.adjusted(0, 0, 0, -1), place, text)
        painter.fillRect(label, QtGui.QColor(theme.FIELD))
        painter.setPen(pen(theme.TEXT))
        painter.drawText(label, place, text)
        painter.end()
