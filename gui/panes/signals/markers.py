"""What lies over the traces: the cursors, the window, the gates' ends and each channel's label."""

from typing import Any, NamedTuple

from tanklab.gui.qt import Qt, QtCore, QtGui
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.plots import PixelItem, pen, polygon

STRIP = 16  # pixels above the lanes, for the handles
_GRIP = 6  # pixels each way within which a line is caught


class Handle(NamedTuple):
    kind: str  # "cursor", "window", "gate" or "axis"
    number: int  # 0 or 1 for the first two, and the line's for a gate


class Tag(NamedTuple):
    lane: int
    colour: str
    text: str


class Markers(PixelItem):
    """Places are in the plot's units. An end of ``window`` is None where it is the record's own."""

    def __init__(self, plot: Any) -> None:
        super().__init__(plot)
        self.setZValue(1)
        self.lanes = 0
        self.tags: list[Tag] = []
        self.cursors: list[float] = []
        self.record = (0.0, 1.0)
        self.ends: list[float | None] = []  # of the window; empty where there is no map to use one
        self.gates: dict[int, tuple[int, float, float]] = {}  # by line: lane, start and end
        self.empty = ""

    def handle_at(self, point: Any, pixel: float) -> Handle | None:
        """``pixel`` is the width of one in the plot's units."""
        x, in_strip = point.x(), point.y() > 0.5
        offers = [(place, Handle("cursor", number)) for number, place in enumerate(self.cursors)]
        for number, (lane, start, end) in self.gates.items():
            if abs(point.y() + lane) <= 0.5:
                # A gate opens at the onset. Only the window can leave out what comes before a time.
                offers += [(end, Handle("gate", number)), (start, Handle("window", 0))]
        for number, end_at in enumerate(self.ends):
            if in_strip or end_at is not None:
                offers.append((self.record[number] if end_at is None else end_at, Handle("window", number)))
        grip = pixel * (2 * _GRIP if in_strip else _GRIP)
        near = [offer for offer in offers if abs(offer[0] - x) <= grip]
        return min(near, key=lambda offer: abs(offer[0] - x))[1] if near else None

    def draw(self, painter: Any) -> None:
        box = self._to_pixels.mapRect(self.boundingRect())
        if not self.lanes:
            painter.setPen(pen(theme.MUTED))
            painter.drawText(box, self.empty, QtGui.QTextOption(Qt.AlignmentFlag.AlignCenter))
            return
        edges = self.pixels([(0, 0.5 - lane) for lane in range(self.lanes + 1)])[:, 1].tolist()
        painter.setPen(pen(theme.LINE, 0))
        for y in edges[:-1]:
            painter.drawLine(QtCore.QLineF(box.left(), y, box.right(), y))
        painter.setPen(pen(theme.ACCENT, 0))
        for lane, _, end in self.gates.values():
            x, middle = self._across(end), (edges[lane] + edges[lane + 1]) / 2
            painter.drawLine(QtCore.QLineF(x, edges[lane] + 2, x, edges[lane + 1] - 2))
            painter.fillRect(QtCore.QRectF(x - 2, middle - 8, 5, 16), QtGui.QColor(theme.ACCENT))
        for number, end_at in enumerate(self.ends):
            self._draw_end(painter, box, number, end_at)
        for name, place in zip("AB", self.cursors, strict=False):
            x = self._across(place)
            painter.setPen(pen(theme.ESTIMATE, 0))
            painter.drawLine(QtCore.QLineF(x, box.top(), x, box.bottom()))
            flag = QtCore.QRectF(x - 7, box.top(), 15, STRIP - 1)
            painter.fillRect(flag, QtGui.QColor(theme.ESTIMATE))
            painter.setPen(pen(theme.FIELD))
            painter.drawText(flag, int(Qt.AlignmentFlag.AlignCenter), name)
        self._draw_tags(painter, box, edges)

    def _across(self, place: float) -> float:
        return float(self.pixels([(place, 0)])[0, 0])

    def _draw_end(self, painter: Any, box: Any, number: int, place: float | None) -> None:
        x, top = self._across(self.record[number] if place is None else place), box.top()
        if place is not None:
            veil = QtGui.QColor(theme.FIELD)
            veil.setAlpha(170)
            beyond = (x, box.right()) if number else (box.left(), x)
            painter.fillRect(QtCore.QRectF(beyond[0], top, max(beyond[1] - beyond[0], 0), box.height()), veil)
            painter.setPen(pen(theme.GOOD, 0))
            painter.drawLine(QtCore.QLineF(x, top, x, box.bottom()))
        painter.setPen(pen(theme.GOOD, 0))
        painter.setBrush(QtGui.QColor(theme.GOOD))
        tip = x - 9 if number else x + 9
        painter.drawPolygon(polygon([(x, top + 2), (tip, top + STRIP / 2), (x, top + STRIP - 2)]))  # type: ignore[arg-type]

    def _draw_tags(self, painter: Any, box: Any, edges: list[float]) -> None:
        """At the right, where a record has mostly died away."""
        metrics = painter.fontMetrics()
        ground = QtGui.QColor(theme.FIELD)
        ground.setAlpha(200)
        for number, (lane, colour, text) in enumerate(self.tags):
            width, height = metrics.horizontalAdvance(text) + 8, metrics.height()
            top = edges[0] + 1 + number * height if self.lanes < len(self.tags) else edges[lane + 1] - height
            place = QtCore.QRectF(box.right() - width, top, width, height)
            painter.fillRect(place, ground)
            painter.setPen(pen(colour))
            painter.drawText(place, int(Qt.AlignmentFlag.AlignCenter), text)
