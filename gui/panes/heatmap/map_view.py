"""One method's heatmap, with a side view where depth is searched, and its verdict."""

from typing import Any

import numpy as np

from tanklab.acquisition.planning.plan import Plan
from tanklab.analysis.methods.registry import is_blind, method_label
from tanklab.analysis.results import Heatmap
from tanklab.formatting import length_number, length_unit
from tanklab.gui.models.frames import Frame
from tanklab.gui.panes.heatmap.inset import CloseUp
from tanklab.gui.qt import Qt, QtCore, QtGui, QtWidgets, Signal
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.basic import Label, OneLine, column, set_tip
from tanklab.gui.widgets.overlay import Overlay
from tanklab.gui.widgets.plots import AXIS_NAMES, Canvas, ColourBar, new_plot, pen, pg, show_region
from tanklab.gui.workers.tasks import MapResult

_NARROW = 0.75  # width over height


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

    def frame(self, unit: str, *, again: bool = False) -> None:
        """Fit the view to the scene, unless it is the same one: the user may have zoomed."""
        region, plane = self.overlay.region(), self.overlay.plane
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
    pointed = Signal(str)  # the cursor's readout

    def __init__(self) -> None:
        super().__init__()
        self.mapped: MapResult | None = None
        self.unit = "mm"
        self.title = OneLine("", "strong")
        self.numbers = Label(wrap=True)
        self.verdict = Label(wrap=True)
        self.canvas = Canvas()
        self.canvas.setMinimumSize(200, 160)
        self.plan, self.side = _Slice((0, 1)), _Slice((0, 2))
        self.side.overlay.numbered = False
        self.close_up = CloseUp(self.plan.plot, self.plan.overlay, self.plan.image)
        self._bars = [ColourBar("score / peak", lying=lying) for lying in (False, True)]
        self.bar = self._bars[0]
        self._depth_line = pg.InfiniteLine(angle=0, pen=pen(theme.TEXT, 0, dashed=True))
        self.side.plot.addItem(self._depth_line)
        self.canvas.ci.setContentsMargins(2, 6, 4, 2)
        self.canvas.addItem(self.plan.plot, 0, 0)
        self.canvas.addItem(self.bar, 0, 1)
        self.canvas.ci.layout.setRowStretchFactor(0, 5)
        self.canvas.ci.setOpacity(0)  # until there is a scene; hidden items would drop out of the layout
        self._has_side = False
        self.canvas.scene().sigMouseMoved.connect(self._point)
        self.canvas.scene().sigMouseClicked.connect(lambda click: self.fit() if click.double() else None)
        for label in (self.numbers, self.verdict):
            label.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.setLayout(column(self.title, (self.canvas, 1), self.numbers, self.verdict))
        self.layout().setSpacing(3)
        self.reserve_lines(1, 2)

    def resizeEvent(self, event: Any) -> None:
        """In a narrow view, as beside another, the colour bar lies under the map."""
        lying = self.width() < _NARROW * self.height()
        if (bar := self._bars[lying]) is not self.bar:
            bar.show_range(*self.bar.levels(), grey=self.bar.grey)
            self.canvas.removeItem(self.bar)
            self.canvas.addItem(bar, *((2, 0) if lying else (0, 1)))
            self.bar = bar

    def reserve_lines(self, numbers: int, verdict: int) -> None:
        """Fixed heights, so that the map does not jump from shot to shot."""
        for label, lines in ((self.numbers, numbers), (self.verdict, verdict)):
            label.setFixedHeight(lines * label.fontMetrics().lineSpacing() + 2)

    def show_plan(self, plan: Plan) -> None:
        """The tank and the path, before there is anything to map."""
        self._set_scene(plan.scene, plan.bench)
        self.plan.overlay.path = plan.points
        self.plan.frame(self.unit)

    def clear(self, title: str, hint: str = "") -> None:
        self.mapped = None
        self._show_side(False)
        self.plan.image.clear()
        self.plan.overlay.estimates, self.plan.overlay.truth = (), None
        self.plan.overlay.update()
        self.title.say(title)
        self.numbers.setText("")
        self._say(hint, "muted")

    def show_map(self, frame: Frame, mapped: MapResult) -> None:
        if mapped.scene is None:
            self.canvas.ci.setOpacity(0)
            self.clear(frame.title, mapped.problem)
            return
        self.mapped, heatmap = mapped, mapped.heatmap
        self._set_scene(mapped.scene, frame.bench)
        self._show_side(heatmap is not None and len(heatmap.axes[2]) > 1)
        for each in (self.plan, self.side):
            overlay = each.overlay
            overlay.path, overlay.heard = None, frame.viewed.receivers
            overlay.truth, overlay.estimates = frame.viewed.shot.truth, mapped.estimates
        self.plan.overlay.stamp = "SIMULATED" if frame.simulated else ""
        if heatmap is None:
            self.plan.image.clear()
        else:
            best = mapped.estimates[0]
            low = min(np.floor(20 * float(heatmap.scores.min())) / 20, float(heatmap.scores.max()) - 0.05)
            self.bar.show_range(low, float(heatmap.scores.max()), grey=best.reliable is False)
            self.show_depth(best.position[2])
            if self._has_side:
                self.side.overlay.plane = (1 if len(heatmap.axes[0]) == 1 < len(heatmap.axes[1]) else 0, 2)
                self.side.draw(heatmap, best.position, self.bar)
                self.side.frame(self.unit)
        self.plan.frame(self.unit)
        self._describe(frame, mapped)

    def show_depth(self, depth: float) -> None:
        if self.mapped is not None and self.mapped.heatmap is not None:
            self.plan.draw(self.mapped.heatmap, (0.0, 0.0, depth), self.bar)
            self._depth_line.setValue(depth * self.plan.overlay.scale)

    def show_carriage(self, position: Any) -> None:
        for each in (self.plan, self.side):
            if each.overlay.carriage != position:
                each.overlay.carriage = position
                each.overlay.update()

    def fit(self) -> None:
        if self.plan.overlay.scene_shown is not None:
            for each in (self.plan, self.side):
                each.frame(self.unit, again=True)

    def _set_scene(self, scene: Any, bench: Any) -> None:
        self.unit, scale = length_unit(scene)
        self.close_up.unit = self.unit
        self.canvas.ci.setOpacity(1)
        for each in (self.plan, self.side):
            each.overlay.scene_shown, each.overlay.bench, each.overlay.scale = scene, bench, scale

    def _show_side(self, wanted: bool) -> None:
        if wanted != self._has_side:
            self._has_side = wanted
            if wanted:
                self.canvas.addItem(self.side.plot, 1, 0)
            else:
                self.canvas.removeItem(self.side.plot)
            self.canvas.ci.layout.setRowStretchFactor(1, 3 * wanted)

    def _describe(self, frame: Frame, mapped: MapResult) -> None:
        used = mapped.estimates[0].method if mapped.estimates else mapped.method
        method = method_label(used) if mapped.method in ("auto", used) else f"{mapped.method} → {used}"
        self.title.say(f"{method}  ·  {frame.title}", "strong" if is_blind(used) else "warning")
        if not mapped.estimates:
            self.numbers.setText("No estimate")
            self._say(" ".join([mapped.problem, *frame.viewed.notes]), "warning")
            return
        best, scale = mapped.estimates[0], self.plan.overlay.scale
        sigmas = np.zeros(3) if best.sigma is None else best.sigma
        parts = [
            f"{name} {_with_spread(value * scale, sigma * scale) if sigma else length_number(value, scale)}"
            for name, value, sigma in zip(AXIS_NAMES, best.position, sigmas, strict=True)
        ]
        unbroken = [part.replace(" ", "\N{NO-BREAK SPACE}") for part in parts]
        self.numbers.setText(f"{',  '.join(unbroken)}\N{NO-BREAK SPACE}{self.unit}")
        miss = [] if mapped.miss is None else [f"Miss {length_number(mapped.miss, scale)} {self.unit}."]
        notes = dict.fromkeys(
            filter(None, [mapped.drift, *mapped.warnings, *frame.viewed.notes, *best.notes])
        )
        if best.reliable is False:
            reasons = "; ".join(reason.rstrip(".") for reason in best.reasons)
            self._say(" ".join([*miss, f"UNRELIABLE: {reasons}.", *notes]), "bad")
        elif best.reliable:
            self._say(" ".join([*miss, "Reliable.", *notes]), "good")
        else:
            self._say(" ".join([*miss, *notes]), "")

    def _say(self, text: str, role: str) -> None:
        self.verdict.say(text or " ", role)
        set_tip(self.verdict, text)

    def _point(self, place: Any) -> None:
        for each in (self.plan, self.side)[: 1 + self._has_side]:
            if each.plot.vb.sceneBoundingRect().contains(place):
                point, plane = each.plot.vb.mapSceneToView(place), each.overlay.plane
                values = (point.x(), point.y())
                text = ", ".join(f"{AXIS_NAMES[a]} {v:.1f}" for a, v in zip(plane, values, strict=True))
                position = each.through.copy()
                position[list(plane)] = np.divide(values, each.overlay.scale)
                self.pointed.emit(f"{text} {self.unit}{self._score_text(position, plane)}")
                return
        self.pointed.emit("")

    def _score_text(self, position: Any, plane: tuple[int, int]) -> str:
        heatmap = self.mapped and self.mapped.heatmap
        if not heatmap:
            return ""
        for axis in plane:
            low, high = _edges(heatmap.axes[axis], 1e-3)
            if not low <= position[axis] <= high:
                return ""
        return f", score {heatmap.scores[tuple(map(_nearest, heatmap.axes, position))]:.3f}"


def _nearest(values: Any, value: float) -> int:
    return int(np.abs(values - value).argmin())


def _edges(values: Any, thin: float) -> Any:
    """Of the first and the last cell."""
    half = (values[1] - values[0]) / 2 if len(values) > 1 else thin
    return np.array([values[0] - half, values[-1] + half])


def _with_spread(value: float, sigma: float) -> str:
    """Both to the second digit of ``sigma``."""
    if not np.isfinite(sigma):
        return f"{value:.1f} ± ∞"
    decimals = int(np.clip(1 - np.floor(np.log10(sigma)), 0, 3))
    return f"{value:.{decimals}f} ± {max(sigma, 0.001):.{decimals}f}"
