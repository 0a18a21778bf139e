"""pyqtgraph, set up in the theme's style."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.gui.qt import Qt, QtCore, QtGui
from tanklab.gui.widgets import theme

import pyqtgraph as pg  # isort: skip  (after the shim, which chooses its binding)

__all__ = [
    "Canvas",
    "ColourBar",
    "PixelItem",
    "limits_in_view",
    "new_plot",
    "pen",
    "pg",
    "polygon",
    "show_region",
]

AXIS_NAMES = ("x", "y", "depth")


def pen(colour: Any, width: float = 1.0, *, dashed: bool = False) -> Any:
    """For drawing in the window's pixels. Width 0 is one pixel of the screen, and much the quickest."""
    return QtGui.QPen(QtGui.QColor(colour), width, Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine)


class Canvas(pg.GraphicsLayoutWidget):
    """Holds plots, and follows the theme. ``plot`` fills it, if one is given."""

    def __init__(self, plot: Any = None) -> None:
        super().__init__()
        self.ci.setContentsMargins(2, 6, 6, 2)
        if plot is not None:
            self.addItem(plot)
        self.restyle()

    def restyle(self) -> None:
        self.setBackground(theme.FIELD)
        for item in self.scene().items():
            if isinstance(item, pg.AxisItem):
                style_axis(item)


def new_plot(*, equal: bool = False) -> Any:
    """Drag to pan and wheel to zoom. ``equal`` gives both axes one scale."""
    plot = pg.PlotItem(enableMenu=False)
    plot.hideButtons()
    plot.vb.disableAutoRange()
    plot.vb.setAspectLocked(equal)
    for side in ("left", "bottom"):
        style_axis(plot.getAxis(side))
    return plot


def show_region(plot: Any, region: NDArray[np.float64]) -> None:
    """Fit ``region`` (2, 2), in the plot's units, with a margin."""
    margin = 0.04 * (float(np.ptp(region, axis=1).max()) or 1.0)
    (left, right), (low, high) = region + np.array([-margin, margin])
    plot.vb.setRange(xRange=(left, right), yRange=(low, high), padding=0)


def limits_in_view(plot: Any, region: NDArray[np.float64]) -> NDArray[np.float64]:
    """(2, 2): the view, less the blank that the widget's shape adds beside the ``region`` that was fitted."""
    view, reach = np.array(plot.vb.viewRange()), float(np.ptp(region, axis=1).max()) or 1.0
    near = region + np.outer(np.maximum(0.04 * reach, (0.3 * reach - np.ptp(region, axis=1)) / 2), [-1, 1])
    common = np.column_stack([np.maximum(view[:, 0], near[:, 0]), np.minimum(view[:, 1], near[:, 1])])
    zoomed_out = (np.ptp(view, axis=1) > 1.1 * np.ptp(near, axis=1)).all()
    return view if zoomed_out or (common[:, 0] >= common[:, 1]).any() else common


def polygon(points: NDArray[np.float64]) -> Any:
    """A QPolygonF of (P, 2) points, made without a loop."""
    if not len(points):
        return QtGui.QPolygonF()
    shape = pg.functions.create_qpolygonf(len(points))
    pg.functions.ndarray_from_qpolygonf(shape)[:] = points
    return shape


class PixelItem(pg.GraphicsObject):
    """Covers the view, and draws in pixels. One such item paints far quicker than many of pyqtgraph's."""

    def __init__(self, plot: Any) -> None:
        super().__init__()
        self.setAcceptedMouseButtons(Qt.MouseButton.NoButton)
        self._to_pixels = QtGui.QTransform()
        self._rect = QtCore.QRectF()
        plot.vb.addItem(self, ignoreBounds=True)
        plot.vb.sigTransformChanged.connect(self._cover)

    def boundingRect(self) -> Any:
        return self._rect

    def paint(self, painter: Any, *_: Any) -> None:
        self._to_pixels = painter.transform()
        painter.resetTransform()
        self.draw(painter)

    def draw(self, painter: Any) -> None:
        raise NotImplementedError

    def pixels(self, points: Any) -> NDArray[np.float64]:
        """(P, 2) in the plot's units -> pixels, kept within what a painter can take."""
        t = self._to_pixels
        return np.clip(np.asarray(points, float) * (t.m11(), t.m22()) + (t.dx(), t.dy()), -1e6, 1e6)

    def _cover(self, box: Any) -> None:
        self.prepareGeometryChange()
        self._rect = box.viewRect()


class ColourBar(pg.ColorBarItem):
    """Viridis; or, for what cannot be trusted, a grey that is as uniform."""

    def __init__(self, label: str, *, lying: bool = False) -> None:
        self._maps = {False: pg.colormap.get("viridis"), True: pg.colormap.get("CET-L1")}
        self.tables = {grey: each.getLookupTable(nPts=256) for grey, each in self._maps.items()}
        self.grey = False
        super().__init__(
            values=(0, 1),
            width=10,
            colorMap=self._maps[False],
            interactive=False,
            colorMapMenu=False,
            orientation="horizontal" if lying else "vertical",
        )
        for side in ("left", "bottom", "right"):
            style_axis(self.getAxis(side))
        if lying:
            self.axis.setLabel(label)
            self.axis.setHeight(36)
            self.layout.setContentsMargins(16, 2, 16, 2)
        else:
            self.axis.setWidth(44)
            self.getAxis("left").setLabel(label)
            self.getAxis("bottom").setHeight(36)

    def show_range(self, low: float, high: float, *, grey: bool = False) -> None:
        if grey != self.grey:
            self.grey = grey
            self.setColorMap(self._maps[grey])
        if (low, high) != tuple(self.levels()):
            self.setLevels((low, high))


def style_axis(axis: Any) -> None:
    axis.setPen(theme.LINE)
    axis.setTextPen(theme.MUTED)
    axis.setTickPen(theme.DISABLED)
    axis.setStyle(tickLength=3, maxTickLevel=1)
    axis.enableAutoSIPrefix(False)
