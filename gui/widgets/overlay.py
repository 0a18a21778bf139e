"""What is drawn over a map of the tank: walls, keep-outs, transducers, the path and the estimates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.results import Estimate
from tanklab.analysis.scene import Scene
from tanklab.config.bench import Bench
from tanklab.gui.qt import Qt, QtCore, QtGui
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.plots import PixelItem, pen, pg, polygon

QPointF, QRectF = QtCore.QPointF, QtCore.QRectF

_SIGMAS_FOR_95 = 2.448  # in two dimensions
_MAX_NUMBERED = 12
_MAX_DRAWN = 500


def legend() -> list[tuple[str, str, str]]:
    return [
        ("○", theme.ESTIMATE, "estimate"),
        ("+", theme.TEXT, "true"),
        ("▼", theme.receiver_colour(0), "receiver"),
        ("□", theme.CARRIAGE, "carriage"),
        ("▨", theme.WARNING, "keep-out"),
    ]


class Overlay(PixelItem):
    """Set the attributes, in metres, then call ``update``. ``plane`` names the two axes shown."""

    def __init__(self, plot: Any, plane: tuple[int, int] = (0, 1)) -> None:
        super().__init__(plot)
        self.setZValue(10)
        self.plane, self.scale = plane, 1e3
        self.scene_shown: Scene | None = None
        self.bench: Bench | None = None
        self.heard: Sequence[int] | None = None  # the other receivers are drawn hollow
        self.path: NDArray[np.float64] | None = None
        self.carriage: Sequence[float] | None = None
        self.truth: Sequence[float] | None = None
        self.estimates: Sequence[Estimate] = ()
        self.trail: NDArray[np.float64] = np.zeros((0, 3))  # earlier estimates
        self.tracks: Sequence[NDArray[np.float64]] = ()
        self.stamp = ""
        self.numbered = True

    def region(self) -> NDArray[np.float64]:
        """(2, 2) in the plot's units: the tank, or else the receivers and the search region."""
        assert self.scene_shown is not None
        scene = self.scene_shown
        parts = [scene.receivers, scene.water().T, *([] if scene.search is None else [scene.search.T])]
        points = np.vstack(parts)[:, list(self.plane)]
        points[np.isinf(points)] = np.nan  # open water
        return self.scale * np.column_stack([np.nanmin(points, axis=0), np.nanmax(points, axis=0)])

    def draw(self, painter: Any) -> None:
        if self.scene_shown is None:
            return
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        self._draw_tank(painter, self.scene_shown)
        if self.path is not None:
            self._draw_path(painter, self.path)
        self._draw_receivers(painter, self.scene_shown)
        painter.setBrush(Qt.BrushStyle.NoBrush)
        if self.carriage is not None:
            painter.setPen(pen(theme.CARRIAGE, 1.5))
            painter.drawRect(QRectF(-6, -6, 12, 12).translated(self._at(self.carriage)))
        self._draw_trail(painter)
        for number, estimate in enumerate(self.estimates, 1):
            self._draw_estimate(painter, estimate, str(number) if len(self.estimates) > 1 else "")
        if self.truth is not None:
            self._draw_truth(painter, self._at(self.truth))
        if self.stamp:
            self._draw_tag(painter, self.stamp, theme.WARNING, QPointF(1e6, 1e6))

    def draw_marks(self, painter: Any, to_pixels: Any) -> None:
        """The best estimate's region and the truth alone, for a picture at another scale."""
        own, self._to_pixels = self._to_pixels, to_pixels
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        self._draw_spread(painter, self.estimates[0])
        if self.truth is not None:
            self._draw_truth(painter, self._at(self.truth))
        self._to_pixels = own

    def _draw_tag(self, painter: Any, text: str, colour: str, corner: Any) -> None:
        """Text that can be read on any ground, as near to ``corner`` as the view allows."""
        view = self._to_pixels.mapRect(self.boundingRect()).adjusted(2, 2, -2, -2)
        box = QRectF(0, 0, painter.fontMetrics().horizontalAdvance(text) + 8, painter.fontMetrics().height())
        box.moveLeft(max(min(corner.x(), view.right() - box.width()), view.left()))
        box.moveTop(max(min(corner.y(), view.bottom() - box.height()), view.top()))
        painter.fillRect(box, QtGui.QColor(theme.FIELD))
        painter.setPen(pen(colour))
        painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)

    def _places(self, positions: Any) -> NDArray[np.float64]:
        return self.pixels(
            np.clip(np.asarray(positions, float)[:, list(self.plane)] * self.scale, -1e12, 1e12)
        )

    def _at(self, position: Any) -> Any:
        return QPointF(*self._places([position])[0])

    def _box(self, limits: Any) -> Any:
        """Of (3, 2) limits."""
        low, high = self._places(np.transpose(limits))
        return QRectF(QPointF(*low), QPointF(*high)).normalized()

    def _draw_tank(self, painter: Any, scene: Scene) -> None:
        painter.setPen(pen(theme.MUTED, 2))
        painter.drawRect(self._box(scene.water()))
        painter.setPen(pen(theme.WARNING))
        hatch = QtGui.QColor(theme.WARNING)
        hatch.setAlpha(110)
        painter.setBrush(QtGui.QBrush(hatch, Qt.BrushStyle.BDiagPattern))
        for item in self.bench.keep_out if self.bench else ():
            round_one = item.center is not None and item.radius is not None
            sides = np.add.outer(item.center, [-item.radius, item.radius]) if round_one else [item.x, item.y]  # type: ignore[arg-type, operator]
            box = self._box([*sides, (item.top or 0.0, scene.depth)])
            painter.drawEllipse(box) if round_one and self.plane == (0, 1) else painter.drawRect(box)

    def _draw_path(self, painter: Any, path: NDArray[np.float64]) -> None:
        places = self._places(path)
        few = len(places) <= _MAX_DRAWN
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing, few)
        painter.setPen(pen(theme.ACCENT, int(few)))
        painter.drawPolyline(polygon(places))
        if few:
            dot = pen(theme.TEXT, 3.5)
            dot.setCapStyle(Qt.PenCapStyle.RoundCap)
            painter.setPen(dot)
            painter.drawPoints(polygon(places))
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)

    def _draw_receivers(self, painter: Any, scene: Scene) -> None:
        few = len(scene.receivers) <= _MAX_NUMBERED
        shape = np.array([(-6, -5), (6, -5), (0, 6)]) * (1.0 if few and self.numbered else 0.6)
        heard = None if self.heard is None else set(self.heard)
        places = self._places(scene.receivers)
        for row in range(0, len(places), -(-len(places) // _MAX_DRAWN)):
            colour = theme.receiver_colour(row if few else 0)
            painter.setPen(pen(colour))
            painter.setBrush(pg.mkBrush(colour if heard is None or row in heard else None))
            painter.drawPolygon(polygon(places[row] + shape))
            if few and self.numbered:
                painter.drawText(QPointF(*places[row]) + QPointF(8, 5), str(row + 1))

    def _draw_spread(self, painter: Any, estimate: Estimate) -> None:
        """The 95% region, unless it is so small that it would only hide the peak."""
        if estimate.sigma is None:
            return
        reach = _SIGMAS_FOR_95 * np.minimum(np.nan_to_num(estimate.sigma, nan=0.0), 1e6)
        box = self._box(np.column_stack([estimate.position - reach, estimate.position + reach]))
        if 4 < max(box.width(), box.height()) < 1e4:
            colour = QtGui.QColor(theme.BAD if estimate.reliable is False else theme.ESTIMATE)
            painter.setPen(pen(colour))
            colour.setAlpha(40)
            painter.setBrush(colour)
            painter.drawEllipse(box)
            painter.setBrush(Qt.BrushStyle.NoBrush)

    def _draw_trail(self, painter: Any) -> None:
        for line in (polygon(self._places(track)) for track in self.tracks):
            painter.setPen(pen(theme.ESTIMATE, 1.5))
            painter.drawPolyline(line)
        for outline in (pen(theme.FIELD, 6), pen(theme.ESTIMATE, 4)):
            painter.setPen(outline)
            painter.drawPoints(polygon(self._places(self.trail)))

    def _draw_estimate(self, painter: Any, estimate: Estimate, number: str) -> None:
        centre, unreliable = self._at(estimate.position), estimate.reliable is False
        colour = theme.BAD if unreliable else theme.ESTIMATE
        self._draw_spread(painter, estimate)
        for outline in (pen(theme.FIELD, 4), pen(colour, 2, dashed=unreliable)):
            painter.setPen(outline)
            painter.drawEllipse(centre, 13, 13)
        if number:
            self._draw_tag(painter, number, colour, centre + QPointF(14, -24))
        if unreliable:
            self._draw_tag(painter, "unreliable", colour, centre + QPointF(-32, 17))

    def _draw_truth(self, painter: Any, centre: Any) -> None:
        """A cross with an open middle, which leaves the peak in sight."""
        for outline in (pen(theme.FIELD, 3), pen(theme.TEXT, 1.3)):
            painter.setPen(outline)
            for arm in (QPointF(1, 0), QPointF(-1, 0), QPointF(0, 1), QPointF(0, -1)):
                painter.drawLine(centre + arm * 4, centre + arm * 9)
