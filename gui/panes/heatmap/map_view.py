"""One method's heatmap, with a side view where depth is searched, and its verdict."""

from dataclasses import replace
from typing import Any

import numpy as np

from tanklab.acquisition.planning.plan import Plan
from tanklab.analysis.methods.registry import is_blind, method_label
from tanklab.analysis.results import Heatmap
from tanklab.formatting import length_unit
from tanklab.gui.models.frames import Frame
from tanklab.gui.panes.heatmap.close_up import CloseUp
from tanklab.gui.panes.heatmap.verdict import positions_text, verdict_text
from tanklab.gui.qt import Qt, QtCore, QtGui, QtWidgets
from tanklab.gui.widgets.basic import Label, OneLine, column, holder, row, scrolling
from tanklab.gui.widgets.colour_scale import ColourScale
from tanklab.gui.widgets.overlay import Overlay
from tanklab.gui.widgets.plots import AXIS_NAMES, Canvas, ColourBar, new_plot, pen, pg, show_region
from tanklab.gui.workers.tasks import MapResult

_LINES = 4  # of text under the map: a fixed number, so that the map does not jump from shot to shot
_AXIS, _BAR = 50, 80  # pixels, roughly, that an axis and the colour bar take


class _SmoothImage(pg.ImageItem):
    def paint(self, painter: Any, *arguments: Any) -> None:
        painter.setRenderHint(QtGui.QPainter.RenderHint.SmoothPixmapTransform)
        super().paint(painter, *arguments)


class _Slice:
    """A plot of one plane of a heatmap."""

    def __init__(self, plane: tuple[int, int]) -> None:
        self.plot = new_plot(equal=True)
        left = self.plot.getAxis("left")
        left.setWidth(QtGui.QFontMetrics(left.font()).height() * 10 // 3)
        self.image = _SmoothImage()
        self.plot.addItem(self.image)
        self.overlay = Overlay(self.plot, plane)
        self.through = np.zeros(3)  # the point that the plane passes through
        self._framed: object = None

    def region(self, searched_only: bool) -> Any:
        """(2, 2) in the plot's units."""
        overlay, scene = self.overlay, self.overlay.scene_shown
        if searched_only and scene is not None and scene.search is not None:
            return overlay.scale * scene.search[list(overlay.plane)]
        return overlay.region()

    def frame(self, unit: str, searched_only: bool, *, again: bool = False) -> None:
        """Fit the view to the scene, unless it is the same one: the user may have zoomed."""
        region, plane = self.region(searched_only), self.overlay.plane
        if again or self._framed != (region.round().tolist(), plane, unit):
            self._framed = (region.round().tolist(), plane, unit)
            for side, axis in zip(("bottom", "left"), plane, strict=True):
                self.plot.setLabel(side, f"{AXIS_NAMES[axis]} ({unit})")
            self.plot.invertY(plane[1] == 2)
            show_region(self.plot, region)
        self.overlay.update()

    def draw(self, heatmap: Heatmap, through: Any, bar: ColourBar) -> None:
        plane, self.through = self.overlay.plane, np.array(through)
        cut = [slice(None) if a in plane else _nearest(heatmap.axes[a], through[a]) for a in range(3)]
        self.image.setImage(heatmap.scores[tuple(cut)], levels=bar.levels(), lut=bar.tables[bar.grey])
        thin = 0.01 * max(np.ptp(values) for values in heatmap.axes) or 1e-3
        across, up = (_edges(heatmap.axes[axis], thin) * self.overlay.scale for axis in plane)
        self.image.setRect(QtCore.QRectF(across[0], up[0], np.ptp(across), np.ptp(up)))


class MapView(QtWidgets.QWidget):
    """Set ``colours`` and ``searched_only``, which leaves out the rest of the tank, before ``show_map``."""

    def __init__(self) -> None:
        super().__init__()
        self.mapped: MapResult | None = None
        self.colours, self.searched_only = ColourScale(), False
        self._shown: Heatmap | None = None  # in the colour bar's unit
        self.unit = "mm"
        self.title = OneLine("", "strong")
        self.readout = Label("", "muted")  # of the pointer
        self.numbers = Label(wrap=True)
        self.verdict = Label(wrap=True)
        self.canvas = Canvas()
        self.canvas.setMinimumSize(200, 160)
        self.plan, self.side = _Slice((0, 1)), _Slice((0, 2))
        self.side.overlay.numbered = False
        height = _LINES * self.fontMetrics().lineSpacing() + 8
        self.close_up = CloseUp(self.plan.overlay, self.plan.image, height)
        self.bar = ColourBar("")
        self._bar_label = ""
        self._depth_line = pg.InfiniteLine(angle=0, pen=pen("white", 0, dashed=True))
        self.side.plot.addItem(self._depth_line)
        self.canvas.ci.setContentsMargins(2, 6, 4, 2)
        self._arranged = ("", 0)
        self._has_side = False
        self._arrange()
        self.canvas.ci.setOpacity(0)  # until there is a scene; hidden items would drop out of the layout
        self.canvas.scene().sigMouseMoved.connect(self._point)
        self.canvas.scene().sigMouseClicked.connect(lambda click: self.fit() if click.double() else None)
        self.words = scrolling(holder(column(self.numbers, self.verdict, None)))
        self.words.widget().layout().setSpacing(1)
        self.words.setFixedHeight(height)
        self.words.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setLayout(
            column(row((self.title, 1), self.readout), (self.canvas, 1), row(self.close_up, (self.words, 1)))
        )
        self.layout().setSpacing(3)

    def resizeEvent(self, event: Any) -> None:
        self._arrange()

    def leaveEvent(self, event: Any) -> None:
        self.readout.say("")

    def show_plan(self, plan: Plan) -> None:
        """The tank and the path, before there is anything to map."""
        self._set_scene(plan.scene, plan.bench)
        self._has_side = False
        self._arrange()
        self.plan.overlay.path, self.plan.overlay.heard = plan.points, None
        self.plan.frame(self.unit, self.searched_only)

    def clear(self, title: str, hint: str = "") -> None:
        """Leaves the tank, and whatever else is still true."""
        self.mapped = self._shown = None
        for each in (self.plan, self.side):
            each.image.clear()
            each.overlay.estimates, each.overlay.truth, each.overlay.stamp = (), None, ""
            each.overlay.update()
        self.bar.setOpacity(0)
        self.close_up.hide()
        self.readout.say("")
        self.title.say(title, "strong")
        self.numbers.say("")
        self.verdict.say(hint, "muted")

    def show_waiting(self, frame: Frame, scene: Any, doing: str) -> None:
        self.clear(frame.title, doing)
        self.canvas.ci.setOpacity(0)
        if scene is not None:
            self._set_scene(scene, frame.bench)
            self.plan.overlay.path, self.plan.overlay.heard = None, frame.viewed.receivers
            self.plan.frame(self.unit, self.searched_only)

    def show_map(self, frame: Frame, mapped: MapResult) -> None:
        heatmap = mapped.heatmap
        if heatmap is None:
            self.show_waiting(frame, mapped.scene, "")
            self.mapped = mapped
            self.numbers.say("No estimate")
            self.verdict.say(" ".join([mapped.problem, *frame.viewed.notes]), "warning")
            return
        self.mapped, best = mapped, mapped.estimates[0]
        self.readout.say("")
        self._set_scene(mapped.scene, frame.bench)
        for each in (self.plan, self.side):
            overlay = each.overlay
            overlay.path, overlay.heard = None, frame.viewed.receivers
            overlay.truth, overlay.estimates = frame.viewed.shot.truth, mapped.estimates
        self.plan.overlay.stamp = "SIMULATED" if frame.simulated else ""
        self._shown = shown = self._coloured(heatmap, grey=best.reliable is False)
        self.show_depth(best.position[2])
        self._has_side = len(heatmap.axes[2]) > 1
        if self._has_side:
            self.side.overlay.plane = (1 if len(heatmap.axes[0]) == 1 < len(heatmap.axes[1]) else 0, 2)
            self.side.draw(shown, best.position, self.bar)
            self.side.frame(self.unit, self.searched_only)
        self.plan.frame(self.unit, self.searched_only)
        self._arrange()
        self._describe(frame, mapped)

    def show_depth(self, depth: float) -> None:
        if self._shown is not None:
            self.plan.draw(self._shown, (0.0, 0.0, depth), self.bar)
            self.close_up.update()
            self._depth_line.setValue(depth * self.plan.overlay.scale)

    def show_carriage(self, position: Any) -> None:
        for each in (self.plan, self.side):
            if each.overlay.carriage != position:
                each.overlay.carriage = position
                each.overlay.update()

    def fit(self) -> None:
        if self.plan.overlay.scene_shown is not None:
            for each in (self.plan, self.side):
                each.frame(self.unit, self.searched_only, again=True)

    def _set_scene(self, scene: Any, bench: Any) -> None:
        self.unit, scale = length_unit(scene)
        self.close_up.unit = self.unit
        self.canvas.ci.setOpacity(1)
        for each in (self.plan, self.side):
            each.overlay.scene_shown, each.overlay.bench, each.overlay.scale = scene, bench, scale

    def _coloured(self, heatmap: Heatmap, *, grey: bool) -> Heatmap:
        values = self.colours.shown(heatmap.scores, power=True)
        # Rounded, so that the bar is not laid out again for each shot.
        most, grain = round(float(values.max()), 4), 0.5 if self.colours.decibels else 0.05
        least = min(grain * np.floor(float(values.min()) / grain), most - grain)
        self.bar.show_range(*self.colours.limits(least, most), grey=grey)
        self.bar.setOpacity(1)
        if (label := "score / peak (dB)" if self.colours.decibels else "score / peak") != self._bar_label:
            self._bar_label = label
            self.bar.getAxis("left").setLabel(label)
        return replace(heatmap, scores=values)

    def _arrange(self) -> None:
        """A side view goes under the plan or beside it, whichever lets both be larger."""
        place, size = "alone", 0
        if self._has_side:
            plan, side = (np.ptp(each.region(self.searched_only), axis=1) for each in (self.plan, self.side))
            plan, side = np.maximum([plan, side], 0.2 * max(*plan, *side))
            wide, high = self.canvas.width() - _BAR - _AXIS, self.canvas.height() - _AXIS
            under = min(wide / max(plan[0], side[0]), (high - _AXIS) / (plan[1] + side[1]))
            beside = min((wide - _AXIS) / (plan[0] + side[0]), high / max(plan[1], side[1]))
            along = int(under >= beside)
            place = ("beside", "under")[along]
            size = int(_AXIS + side[along] / (plan[along] + side[along]) * ((wide, high)[along] - _AXIS))
        if self._arranged == (place, size):
            return
        self._arranged, grid = (place, size), self.canvas.ci
        grid.clear()
        grid.addItem(self.plan.plot, 0, 0)
        if self._has_side:
            grid.addItem(self.side.plot, *((1, 0) if place == "under" else (0, 1)))
        grid.addItem(self.bar, 0, 2, 2 if place == "under" else 1)
        size = max(size, 2 * _AXIS)
        self.side.plot.setMinimumSize(size if place == "beside" else 0, size if place == "under" else 0)
        grid.layout.setRowStretchFactor(0, 1000)
        grid.layout.setColumnStretchFactor(0, 1000)
        self.side.plot.setMaximumSize(size if place == "beside" else 1e5, size if place == "under" else 1e5)
        self.canvas.restyle()

    def _describe(self, frame: Frame, mapped: MapResult) -> None:
        used, scale = mapped.estimates[0].method, self.plan.overlay.scale
        method = method_label(used) if mapped.method in ("auto", used) else f"{mapped.method} → {used}"
        self.title.say(f"{method}  ·  {frame.title}", "strong" if is_blind(used) else "warning")
        self.close_up.show()
        self.numbers.say(positions_text(mapped, self.unit, scale))
        self.verdict.say(*verdict_text(frame, mapped, self.unit, scale))

    def _point(self, place: Any) -> None:
        for each in (self.plan, self.side)[: 1 + self._has_side]:
            if each.plot.vb.sceneBoundingRect().contains(place):
                point, plane = each.plot.vb.mapSceneToView(place), each.overlay.plane
                values = (point.x(), point.y())
                text = ", ".join(f"{AXIS_NAMES[a]} {v:.1f}" for a, v in zip(plane, values, strict=True))
                position = each.through.copy()
                position[list(plane)] = np.divide(values, each.overlay.scale)
                self.readout.say(f"{text} {self.unit}{self._score_text(position, plane)}")
                return
        self.readout.say("")

    def _score_text(self, position: Any, plane: tuple[int, int]) -> str:
        heatmap = self._shown
        if not heatmap:
            return ""
        for axis in plane:
            low, high = _edges(heatmap.axes[axis], 1e-3)
            if not low <= position[axis] <= high:
                return ""
        score = heatmap.scores[tuple(map(_nearest, heatmap.axes, position))]
        return f", score {score:.1f} dB" if self.colours.decibels else f", score {score:.3f}"


def _nearest(values: Any, value: float) -> int:
    return int(np.abs(values - value).argmin())


def _edges(values: Any, thin: float) -> Any:
    """Of the first and the last cell."""
    half = (values[1] - values[0]) / 2 if len(values) > 1 else thin
    return np.array([values[0] - half, values[-1] + half])
