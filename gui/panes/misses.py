"""The Misses pane: the miss at each position visited."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.formatting import length_text, length_unit
from tanklab.gui.models.run_model import RunModel
from tanklab.gui.qt import Qt, QtCore, QtGui, QtWidgets
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.basic import OneLine, column, set_tip
from tanklab.gui.widgets.plots import (
    AXIS_NAMES,
    Canvas,
    ColourBar,
    PixelItem,
    limits_in_view,
    new_plot,
    pen,
    polygon,
    show_region,
)
from tanklab.gui.workers.pictures import Picture, draw_positions

_SHADES = 32
_CLICK_RADIUS = 14  # pixels
_REDRAW_MS = 300


class Dots(PixelItem):
    def __init__(self, plot: Any, table: NDArray[np.uint8]) -> None:
        super().__init__(plot)
        self._colours = [
            QtGui.QColor(*map(int, table[i, :3])) for i in np.linspace(0, 255, _SHADES).astype(int)
        ]
        self.places = np.zeros((0, 2))
        self.shares = np.zeros(0)  # of the colour bar; NaN where there is no value yet
        self.unreliable = np.zeros(0, bool)
        self.chosen = np.zeros(0, bool)

    def draw(self, painter: Any) -> None:
        if not len(self.places):
            return
        places = self.pixels(self.places)
        size = float(np.clip(0.6 * (np.ptp(places, axis=0).max() or np.inf) / np.sqrt(len(places)), 2, 16))
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing, size > 6)
        known = np.isfinite(self.shares)
        shades = np.where(known, np.clip(np.nan_to_num(self.shares), 0, 1) * (_SHADES - 1), -1).round()
        layers = [(theme.LINE, min(size, 5), ~known), (theme.BAD, size + 5, self.unreliable)]
        if size > 6:
            layers.append((theme.DISABLED, size + 2, known & ~self.unreliable))
        layers += [(colour, size, shades == shade) for shade, colour in enumerate(self._colours)]
        for colour, width, members in layers:
            if members.any():
                painter.setPen(pen(colour, width))
                painter.drawPoints(polygon(places[members]))
        painter.setPen(pen(theme.TEXT, 1.5))
        for x, y in places[self.chosen]:
            painter.drawRect(QtCore.QRectF(x, y, 0, 0).adjusted(*(np.array([-1, -1, 1, 1]) * (size / 2 + 5))))


class MissesPane(QtWidgets.QWidget):
    def __init__(self, model: RunModel) -> None:
        super().__init__()
        self._model = model
        self.shots = np.zeros(0, np.int64)  # of each dot
        self._framed: object = None
        self.summary = OneLine("", "muted")
        self.canvas = Canvas()
        self.canvas.setMinimumHeight(120)
        self.canvas.ci.setContentsMargins(2, 6, 0, 0)
        set_tip(self.canvas, "Click a position to see its shot. A red edge marks an unreliable estimate.")
        self.plot, self.bar = new_plot(equal=True), ColourBar("")
        self.canvas.addItem(self.plot, 0, 0)
        self.canvas.addItem(self.bar, 0, 1)
        self.dots = Dots(self.plot, self.bar.tables[False])
        self.setLayout(column(self.summary, (self.canvas, 1), margin=6))
        self._timer = QtCore.QTimer(self, interval=_REDRAW_MS, singleShot=True, timeout=self.redraw)
        for signal in (model.statistics_changed, model.changed, model.shown_changed):
            signal.connect(self._redraw_soon)
        self.canvas.scene().sigMouseClicked.connect(self._click)
        self.redraw()

    def showEvent(self, event: Any) -> None:
        self._model.set_backfilling(True)
        self.redraw()

    def hideEvent(self, event: Any) -> None:
        self._model.set_backfilling(False)

    def redraw(self) -> None:
        model, follower, statistics = self._model, self._model.follower, self._model.statistics
        self.shots, self.dots.places = np.zeros(0, np.int64), np.zeros((0, 2))
        self.dots.update()
        if follower is None or statistics is None or not np.isfinite(follower.truths).any():
            self._show_axes(False)
            self.summary.say("No run is open" if follower is None else "The true positions are not known")
            return
        current, (unit, scale) = model.shot or 0, length_unit(follower.scene)
        shots = np.flatnonzero(follower.conditions == follower.conditions[current])
        shots = shots[np.isfinite(follower.truths[shots, 0])]
        positions, values = follower.truths[shots], scale * statistics.miss[shots]
        self.summary.say(self._summary(shots))
        if not len(shots):
            return
        plane, shown = _plane_and_layer(positions, follower.truths[current])
        self.shots, values = shots[shown], values[shown]
        known = values[np.isfinite(values)]
        high = max(float(known.max()), 0.02) if known.size else 1.0
        self.bar.show_range(0.0, high)
        self.dots.places, self.dots.shares = scale * positions[shown][:, plane], values / high
        self.dots.unreliable = statistics.unreliable[self.shots]
        self.dots.chosen = self.shots == (model.frame.shot if model.frame else None)
        self._show_axes(True)
        self.bar.getAxis("left").setLabel(f"miss ({unit})")
        corners = scale * np.column_stack([positions.min(axis=0), positions.max(axis=0)])[plane]
        if self._framed != (follower, plane, corners.tolist()):
            self._framed = (follower, plane, corners.tolist())
            for side, axis in zip(("bottom", "left"), plane, strict=True):
                self.plot.setLabel(side, f"{AXIS_NAMES[axis]} ({unit})")
            self.plot.invertY(plane[1] == 2)
            show_region(self.plot, _around(corners))

    def picture(self) -> Picture | None:
        self.redraw()  # which may be due
        follower, dots, (low, high) = self._model.follower, self.dots, self.bar.levels()
        if follower is None or not len(dots.places) or not np.isfinite(dots.shares).any():
            return None
        axes = (self.plot.getAxis("bottom"), self.plot.getAxis("left"), self.bar.getAxis("left"))
        names, corners = follower.condition_names, np.array([dots.places.min(0), dots.places.max(0)]).T
        condition = f"{names[follower.conditions[self._model.shot or 0]]}\n" if len(names) > 1 else ""
        details = {
            "places": dots.places,
            "values": low + (high - low) * dots.shares,
            "unreliable": dots.unreliable,
            "levels": (low, high),
            "limits": limits_in_view(self.plot, _around(corners)),
            "downward": self.plot.vb.yInverted(),
            "labels": tuple(axis.labelText for axis in axes),
            "title": condition + self.summary.full_text,
        }
        return Picture("Misses", draw_positions, (details,), follower.run.simulated)

    def _redraw_soon(self) -> None:
        if not self._timer.isActive():
            self._timer.start()

    def _show_axes(self, on: bool) -> None:
        self.canvas.ci.setOpacity(float(on))  # hidden items would drop out of the layout

    def _summary(self, shots: NDArray[np.int64]) -> str:
        follower, statistics = self._model.follower, self._model.statistics
        assert follower is not None and statistics is not None
        known = np.isfinite(statistics.miss[shots])
        if not known.any():
            return "Nothing located yet"
        median = length_text(float(np.median(statistics.miss[shots[known]])), follower.scene)
        unreliable = int(statistics.unreliable[shots].sum())
        text = f"Median miss {median}, {known.sum()} of {len(shots)} shots"
        return f"{text}, {unreliable} unreliable" if unreliable else text

    def _click(self, click: Any) -> None:
        if click.button() != Qt.MouseButton.LeftButton or not len(self.shots):
            return
        point = self.plot.vb.mapSceneToView(click.scenePos())
        distances = np.hypot(*(self.dots.places - (point.x(), point.y())).T) / self.plot.vb.viewPixelSize()[0]
        if distances.min() <= _CLICK_RADIUS:
            here = self.shots[distances <= distances.min() + 1e-6]
            # Further clicks go to each repeat in turn.
            later = here[here > self._model.shot] if self._model.shot in here else here
            self._model.select(int(later[0] if len(later) else here[0]))
            self.redraw()


def _around(corners: NDArray[np.float64]) -> NDArray[np.float64]:
    return corners + 0.06 * (np.ptp(corners, axis=1).max() or 100) * np.array([-1, 1])


def _plane_and_layer(positions: NDArray[np.float64], current: Any) -> tuple[list[int], NDArray[np.bool_]]:
    """The two axes to show; and, in a volume, which positions are in the current shot's layer."""
    x, y, z = np.ptp(positions, axis=0) > 0
    plane = [0, 1] if (x and y) or not z else [int(y), 2]
    layers = len(np.unique(positions[:, 2]))
    in_layer = positions[:, 2] == current[2]
    layered = plane == [0, 1] and 1 < layers <= len(positions) // 4 and in_layer.any()
    return plane, in_layer if layered else np.ones(len(positions), bool)
