"""Drawing records of any length at the screen's resolution."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.gui.qt import Qt, QtCore, QtGui
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.plots import PixelItem, pen, polygon

_WITHIN = Qt.ClipOperation.IntersectClip


def ray_colours() -> dict[str, str]:
    return {"direct": theme.TEXT, "surface": theme.CARRIAGE, "bottom": theme.WARNING, "walls": theme.DISABLED}


@dataclass
class Line:
    """Value k is drawn at ``start + k * step``, at the height ``offset + gain * value``."""

    values: NDArray[Any]
    start: float
    step: float
    gain: float = 1.0
    offset: float = 0.0
    colour: str = field(default_factory=lambda: theme.TEXT)
    lane: float = 0.0  # the height about which the gate and the arrivals are drawn
    gate: Any = None
    arrivals: Any = None
    reach: float | None = None  # from the lane, beyond which the line is cut off
    coarse: tuple[int, NDArray[Any]] | None = None  # a count, and the least and most of each so many values


def outline(line: Line, low: float, high: float, columns: int) -> NDArray[np.float64]:
    """(P, 2): the line between ``low`` and ``high``; where it is denser than ``columns``, each one's
    extremes, so that no spike is lost.
    """
    first = int(np.clip(np.floor((low - line.start) / line.step), 0, len(line.values)))
    last = int(np.clip(np.ceil((high - line.start) / line.step) + 1, first, len(line.values)))
    values = line.values[first:last]
    each = len(values) // max(columns, 1)
    if line.coarse is not None and each >= 2 * line.coarse[0]:
        count, extremes = line.coarse
        return outline(
            replace(line, values=extremes, step=line.step * count / 2, coarse=None), low, high, columns
        )
    if each < 3:
        places = np.arange(first, last)
    else:
        starts = np.arange(0, len(values), each)
        values = np.column_stack([np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)])
        places = np.repeat(first + starts + each // 2, 2)
    return np.column_stack(
        [line.start + line.step * places, line.offset + line.gain * values.ravel().astype(float)]
    )


class Traces(PixelItem):
    def __init__(self, plot: Any) -> None:
        super().__init__(plot)
        self.lines: list[Line] = []
        self._shaded: tuple[float, float] | None = None

    def show_lines(self, lines: list[Line], shaded: tuple[float, float] | None = None) -> None:
        self.lines, self._shaded = lines, shaded
        self.update()

    def draw(self, painter: Any) -> None:
        view = self.boundingRect()
        columns = int(self._to_pixels.mapRect(view).width() * painter.device().devicePixelRatioF())
        if self._shaded:
            self._shade(painter, self._shaded, view.top(), view.bottom())
        for line in self.lines:
            if line.gate is not None:
                self._shade(painter, line.gate, line.lane - 0.47, line.lane + 0.47)
            if line.arrivals is not None:
                self._mark(painter, line)
        for line in self.lines:
            painter.save()
            if line.reach is not None:
                lane = [(view.left(), line.lane - line.reach), (view.right(), line.lane + line.reach)]
                painter.setClipRect(polygon(self.pixels(lane)).boundingRect().toRect(), _WITHIN)
            painter.setPen(pen(line.colour, 0))
            painter.drawPolyline(polygon(self.pixels(outline(line, view.left(), view.right(), columns))))
            painter.restore()

    def _shade(self, painter: Any, span: Any, low: float, high: float) -> None:
        corners = polygon(self.pixels([(span[0], low), (span[1], high)]))
        painter.fillRect(corners.boundingRect(), QtGui.QColor(theme.SHADE))

    def _mark(self, painter: Any, line: Line) -> None:
        _, (_, top), (_, foot) = self.pixels([(0, 0), (0, line.lane + 0.47), (0, line.lane + 0.22)])
        across = self.pixels(np.column_stack([line.arrivals, line.arrivals]))[:, 0]
        groups = (across[:1], across[1:2], across[2:3], across[3:])
        for colour, places in reversed(list(zip(ray_colours().values(), groups, strict=True))):
            painter.setPen(pen(colour, 2))
            for x in places:
                painter.drawLine(QtCore.QLineF(x, top, x, foot))
