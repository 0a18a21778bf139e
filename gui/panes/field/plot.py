"""A field map's plot: a line, or an image with its colour bar."""

import html
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.gui.qt import Qt, QtCore, QtGui, Signal
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.plots import Canvas, ColourBar, PixelItem, new_plot, pen, pg, polygon
from tanklab.gui.workers.field.data import Drawing

_UNEVEN_PIXELS = 700  # along an axis whose stops are not evenly spaced
_MAX_DOTS = 400  # more would hide the map or the line
_MAX_CROSSES = 1500  # more become dots
_MAX_EQUAL = 6  # a plane that is longer than this for its width is stretched


class Marks(PixelItem):
    """The stops, the flagged ones, the peak with its widths, and the chosen stop."""

    def __init__(self, plot: Any) -> None:
        super().__init__(plot)
        self.setZValue(10)
        self.dots = self.flagged = self.peak = self.chosen = np.zeros((0, 2))
        self.widths: list[tuple[int, NDArray[np.float64]]] = []  # dB, and the bar's (2, 2) ends
        self.on_image = False

    def draw(self, painter: Any) -> None:
        ink, rim = ("#ffffff", "#000000") if self.on_image else (theme.TEXT, theme.FIELD)
        crowded = len(self.flagged) > _MAX_CROSSES
        painter.setPen(pen(theme.BAD, 0 if crowded else 1.3))
        if crowded:
            painter.drawPoints(polygon(self.pixels(self.flagged)))
        else:
            self._draw_crosses(painter, self.flagged, [(-1, -1), (1, 1), (-1, 1), (1, -1)], 2.5)
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        dot = pen(ink if self.on_image else theme.ACCENT, 2.5 if self.on_image else 6)
        dot.setCapStyle(Qt.PenCapStyle.RoundCap)
        painter.setPen(dot)
        painter.drawPoints(polygon(self.pixels(self.dots)))
        for drop, ends in self.widths:
            painter.setPen(pen(ink, 2 if drop == 3 else 1, dashed=drop != 3))
            painter.drawPolyline(polygon(self.pixels(ends)))
        for outline in (pen(rim, 4), pen(ink, 1.5)):
            painter.setPen(outline)
            self._draw_crosses(painter, self.peak, [(-1, 0), (1, 0), (0, -1), (0, 1)], 7)
        painter.setPen(pen(theme.ESTIMATE, 2))
        for x, y in self.pixels(self.chosen):
            painter.drawEllipse(QtCore.QPointF(x, y), 8, 8)

    def _draw_crosses(self, painter: Any, places: Any, arms: list[tuple[int, int]], size: float) -> None:
        ends = (self.pixels(places)[:, None] + size * np.array(arms)).reshape(-1, 4)
        if len(ends):
            painter.drawLines([QtCore.QLineF(*line) for line in ends.tolist()])


class FieldPlot(Canvas):
    """Its signals give a row of the map's places: the stop nearest the pointer, or -1 for none."""

    pointed = Signal(int)
    clicked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.drawing: Drawing | None = None
        self.plot, self.bar = new_plot(), ColourBar("")
        self.image, self.line = pg.ImageItem(axisOrder="col-major"), pg.PlotCurveItem(connect="finite")
        self.addItem(self.plot, 0, 0)
        self.addItem(self.bar, 0, 1)
        for item in (self.image, self.line):
            self.plot.addItem(item)
        self.marks = Marks(self.plot)
        self._places = np.zeros((0, 2))  # of the drawing's stops, in the plot
        self._framed: tuple[list[str], Any] = ([], None)
        self._cyclic = False
        self.setMinimumSize(240, 160)
        self.scene().sigMouseMoved.connect(lambda at: self.pointed.emit(self._stop_at(at)))
        self.scene().sigMouseClicked.connect(self._click)

    def show_drawing(self, drawing: Drawing | None, heights: Any = None, chosen: int | None = None) -> None:
        """``heights`` are the (P,) stops' values in the drawing's unit."""
        self.drawing = drawing
        self.ci.setOpacity(float(drawing is not None))
        if drawing is None:
            return
        found, marks, flat = drawing.map, self.marks, len(drawing.axes) == 1
        places = found.places[drawing.stops][:, drawing.axes]
        self._places = places = np.column_stack([places, heights[drawing.stops]]) if flat else places
        known = np.isfinite(heights[drawing.stops])
        self.image.setVisible(not flat)
        self.line.setVisible(flat)
        self._show_bar(not flat)
        region = self._show_line(drawing) if flat else self._show_image(drawing)
        dotted = (flat or found.scattered) and len(places) <= _MAX_DOTS
        marks.on_image, marks.dots = not flat, places[known & dotted]
        marks.flagged = places[found.flagged[drawing.stops] & known]
        marks.chosen = places[(drawing.stops == chosen) & np.isfinite(places[:, 1])]
        self._mark_peak(drawing)
        marks.update()
        labels = [*(found.labels[axis] for axis in drawing.axes), drawing.label][:2]
        if self._framed != (labels, region.tolist()):
            self._framed = (labels, region.tolist())
            self._frame(labels, region)

    def leaveEvent(self, event: Any) -> None:
        super().leaveEvent(event)
        self.pointed.emit(-1)

    def _show_bar(self, on: bool) -> None:
        if on != (self.bar in self.ci.items):
            self.addItem(self.bar, 0, 1) if on else self.removeItem(self.bar)

    def _show_line(self, drawing: Drawing) -> NDArray[np.float64]:
        places, (low, high) = drawing.map.axes[0], drawing.limits
        width = 1.5 if len(places) <= _MAX_DOTS else 0
        self.line.setData(places, drawing.values, pen=pg.mkPen(theme.ACCENT, width=width), connect="finite")
        reach = 0.0 if len(places) > 1 else 1.0
        return np.array([[places[0] - reach, places[-1] + reach], [low, high]])

    def _show_image(self, drawing: Drawing) -> NDArray[np.float64]:
        (across, columns), (up, rows) = (_pixels(drawing.map.axes[axis]) for axis in drawing.axes)
        if (cyclic := drawing.map.unit.base == "rad") != self._cyclic:
            self._cyclic = cyclic
            self.bar.setColorMap(pg.colormap.get("CET-C2" if cyclic else "viridis"))
        self.bar.show_range(*drawing.limits)
        if self.bar.getAxis("left").labelText != (label := html.escape(drawing.label)):
            self.bar.getAxis("left").setLabel(label)
        values = drawing.values[np.ix_(columns, rows)]
        # Coloured here: pyqtgraph's own way with cells that have no value is many times slower.
        shades = np.nan_to_num((values - drawing.limits[0]) * (255 / np.ptp(drawing.limits))).clip(0, 255)
        colours = self.bar.colorMap().getLookupTable(nPts=256, alpha=True)[shades.astype(np.uint8)]
        colours[np.isnan(values)] = QtGui.QColor(theme.RAISED).getRgb()
        self.image.setImage(colours, autoLevels=False)
        self.image.setRect(across[0], up[0], np.ptp(across), np.ptp(up))
        return np.array([across, up])

    def _mark_peak(self, drawing: Drawing) -> None:
        peak, marks = drawing.map.peak, self.marks
        marks.peak, marks.widths = np.zeros((0, 2)), []
        if peak is None or not drawing.levels or not drawing.holds_peak:
            return
        flat, place = len(drawing.axes) == 1, peak.place[list(drawing.axes)]
        marks.peak = np.array([[place[0], drawing.levels[0]] if flat else place])
        for drop, edges in peak.edges.items():
            for number, axis in enumerate(drawing.axes):
                ends = np.array([[0.0, drawing.levels[drop]] if flat else place] * 2)
                ends[:, number] = edges[axis]
                if np.isfinite(ends).all():
                    marks.widths.append((drop, ends))

    def _frame(self, labels: list[str], region: NDArray[np.float64]) -> None:
        sides, image = np.ptp(region, axis=1), self.image.isVisible()
        self.plot.setLabels(bottom=html.escape(labels[0]), left=html.escape(labels[1]))
        self.plot.invertY(labels[1].startswith("depth"))
        self.plot.showGrid(not image, not image, 0.25)
        self.plot.vb.setAspectLocked(image and sides.max() <= _MAX_EQUAL * sides.min())
        self.plot.vb.setRange(xRange=region[0], yRange=region[1], padding=0.01 if image else 0.04)

    def _stop_at(self, at: Any) -> int:
        if self.drawing is None or not len(self._places) or not self.plot.vb.sceneBoundingRect().contains(at):
            return -1
        point = self.plot.vb.mapSceneToView(at)
        if self.image.isVisible() and not self.image.boundingRect().contains(self.image.mapFromScene(at)):
            return -1
        gaps = (self._places - (point.x(), point.y()))[:, : len(self.drawing.axes)]
        return int(self.drawing.stops[np.einsum("ij,ij->i", gaps, gaps).argmin()])

    def _click(self, click: Any) -> None:
        if click.double() and self.drawing is not None:
            labels, region = self._framed
            self._frame(labels, np.array(region))
        elif click.button() == Qt.MouseButton.LeftButton and (stop := self._stop_at(click.scenePos())) >= 0:
            self.clicked.emit(stop)


def _pixels(nodes: NDArray[np.float64]) -> tuple[tuple[float, float], NDArray[np.intp]]:
    """The ends of an image's axis, and the node that each of its equal pixels shows."""
    steps = np.diff(nodes)
    ends = (nodes[0] - steps[0] / 2, nodes[-1] + steps[-1] / 2)
    if np.ptp(steps) < 0.05 * steps.min():
        return ends, np.arange(len(nodes))
    middles = np.linspace(*ends, 2 * _UNEVEN_PIXELS + 1)[1::2]
    return ends, np.searchsorted(nodes[:-1] + steps / 2, middles)
