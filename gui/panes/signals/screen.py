"""The scope's screen: traces in lanes or overlaid, with what the mouse can point at and drag."""

from typing import Any

import numpy as np

from tanklab.analysis.methods.settings import LocateSettings
from tanklab.gui.models.signals import Signals
from tanklab.gui.panes.signals import readouts
from tanklab.gui.panes.signals.gates import gate_origins
from tanklab.gui.panes.signals.markers import STRIP, Handle, Markers, Tag
from tanklab.gui.panes.signals.scales import HALF_LANE, Across, Upright, round_step
from tanklab.gui.qt import Qt, Signal
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.plots import Canvas, new_plot
from tanklab.gui.widgets.traces import Line, Traces
from tanklab.gui.workers.tasks import MapResult

_ZOOM_A_NOTCH = 1.25
_NOTCH = 120  # of a wheel, in Qt's eighths of a degree
_LEAST_DRAG = 3  # pixels: less is a click, which sets nothing


class Screen(Canvas):
    """``cursors`` are by the name of the horizontal axis: the axis they were put on, and their places."""

    measured = Signal()  # a readout may have changed
    dragged = Signal(object)  # the changes to the LocateSettings
    scrolled = Signal(int)  # by so many lanes

    def __init__(self) -> None:
        self.plot = new_plot()
        super().__init__(self.plot)
        self.setMinimumHeight(120)
        self.plot.setMouseEnabled(x=True, y=False)
        self.plot.layout.setContentsMargins(2, 0, 8, 4)
        self.traces, self.markers, self.upright = Traces(self.plot), Markers(self.plot), Upright()
        self.signals: Signals | None = None
        self.across: Across | None = None
        self.cursors: dict[str, tuple[Across, list[float]]] | None = None
        self.band: tuple[float, float] | None = None
        self._mapped: MapResult | None = None
        self._settings = LocateSettings()
        self._overlaid = False
        self._axis: object = None
        self._pointer: Any = None  # in the widget's pixels
        self._pressed: Any = None
        self._held: Handle | None = None
        self._pending: dict[str, Any] = {}  # what the drag under way would set
        self._notches = 0.0
        self.plot.vb.sigResized.connect(self.redraw)
        self.plot.vb.sigXRangeChanged.connect(lambda: self.measured.emit())

    def show_signals(
        self, signals: Signals, mapped: MapResult | None, settings: LocateSettings, *, overlaid: bool
    ) -> None:
        """``mapped`` is of the same shot."""
        self.signals, self._mapped, self._settings = signals, mapped, settings
        self._overlaid = overlaid or signals.spectrum
        before, self.across = self.across, Across.of(signals)
        if before != self.across:
            self._set_limits(again=before is None or not before.resembles(self.across))
        self.redraw()

    def show_nothing(self, hint: str) -> None:
        self.signals, self._held, self._pending = None, None, {}
        self.traces.show_lines([])
        self.markers.lanes, self.markers.empty = 0, hint
        self.markers.update()
        self._show_axes(False)
        self.measured.emit()

    def show_cursors(self, on: bool) -> None:
        self.cursors = {} if on else None
        self.redraw()

    def zoom(self, factor: float) -> None:
        self.upright.zoom(factor)
        self.redraw()

    def fit(self) -> None:
        self.upright.release()
        self._set_limits(again=True)
        self.redraw()

    @property
    def span(self) -> tuple[float, float]:
        """In view, in seconds or hertz."""
        assert self.across is not None
        low, high = self.plot.vb.viewRange()[0]
        return low / self.across.per_si, high / self.across.per_si

    @property
    def resolution(self) -> float:
        """Seconds or hertz in a pixel."""
        return float(np.ptp(self.span)) / max(self.plot.vb.width(), 1)

    @property
    def cursor_places(self) -> list[float]:
        """None, or two. They start within the view, and again on a record of another span."""
        if self.cursors is None or self.signals is None or (across := self.across) is None:
            return []
        placed_on, places = self.cursors.get(across.name, (across, []))
        if not places or not placed_on.resembles(across):
            places = list(map(self._rounded, np.linspace(*self.span, 4)[1:3]))
            self.cursors[across.name] = (across, places)
        return places

    def readout(self) -> str:
        """Of what is under the pointer, or of what a drag would set."""
        signals, across = self.signals, self.across
        if signals is None or across is None:
            return ""
        if gate := self._pending.get("gate"):
            return f"Gate: {readouts.place_text(gate, across, self.resolution)} after each onset"
        if "window" in self._pending:
            ends = [
                readouts.place_text(end, across, self.resolution) for end in self._pending["window"] or ()
            ]
            return f"Window: {' to '.join(ends) or 'the whole record'}"
        if self._pointer is None or not self.plot.vb.viewRect().contains(
            point := self._in_view(self._pointer)
        ):
            return ""
        place, curves = point.x() / across.per_si, signals.curves
        if self._overlaid:
            value = self.upright.value(0, point.y())
            curve = min(
                curves, key=lambda each: np.inf if (at := each.at(place)) is None else abs(at - value)
            )
        else:
            curve = curves[int(np.clip(round(-point.y()), 0, len(curves) - 1))]
        return readouts.pointer_text(
            signals, curve, readouts.place_text(place, across, self.resolution), place
        )

    def redraw(self) -> None:
        if (signals := self.signals) is None or (across := self.across) is None:
            return
        extremes = [curve.extremes for curve in signals.curves]
        if self._overlaid:
            extremes = [(min(low for low, _ in extremes), max(high for _, high in extremes))]
        self.upright.follow(signals, extremes)
        lines, cursors = self._lines(signals, across), self.cursor_places
        band = self.band if signals.spectrum else None
        self.traces.show_lines(lines, band and (band[0] * across.per_si, band[1] * across.per_si))
        marks = self.markers
        marks.lanes, marks.cursors = len(extremes), [place * across.per_si for place in cursors]
        marks.record = (across.start * across.per_si, across.end * across.per_si)
        marks.ends = [None if end is None else end * across.per_si for end in self.window_ends]
        marks.gates = {
            number: (-int(line.lane), line.gate[0], line.gate[1])
            for number, line in enumerate(lines)
            if line.gate is not None
        }
        marks.tags = [
            Tag(-int(line.lane), line.colour, readouts.tag_text(signals, curve, cursors))
            for line, curve in zip(lines, signals.curves, strict=True)
        ]
        marks.update()
        self._set_upright_axis(signals)
        self.measured.emit()

    @property
    def window_ends(self) -> list[float | None]:
        """Seconds; None for an end that cuts nothing off. Empty where no window applies."""
        signals, across = self.signals, self.across
        if signals is None or across is None or signals.spectrum:
            return []
        window = self._pending.get("window", self._settings.window)
        if window is None:
            return [None, None] if (self._mapped or signals.frame.viewed).scene else []
        start, end = (float(np.clip(each, across.start, across.end)) for each in window)
        slack = 1 / signals.frame.viewed.sample_rate
        return [start if start > across.start + slack else None, end if end < across.end - slack else None]

    def _lines(self, signals: Signals, across: Across) -> list[Line]:
        mapped, gain, per_si = None if signals.spectrum else self._mapped, self.upright.gain, across.per_si
        gates = mapped.gates if mapped else None
        if mapped and gates is not None and "gate" in self._pending:
            gates = np.column_stack(
                [gates[:, 0], gate_origins(mapped, self._settings) + self._pending["gate"]]
            )
        lines = []
        for number, curve in enumerate(signals.curves):
            lane = 0 if self._overlaid else number
            line = Line(
                curve.values, per_si * curve.start, per_si * curve.step, gain * curve.gain, lane=-lane
            )
            line.offset = gain * (curve.offset - self.upright.centres[lane]) - lane
            line.coarse = curve.coarse
            line.colour, line.reach = theme.receiver_colour(signals.receiver(curve)), HALF_LANE
            if gates is not None:
                line.gate = per_si * gates[curve.place]
            if mapped and mapped.arrivals is not None and not (self._overlaid and len(signals.curves) > 1):
                line.arrivals = per_si * mapped.arrivals[curve.place]
            lines.append(line)
        return lines

    def _set_limits(self, *, again: bool) -> None:
        """Keeps the zoom from shot to shot, and between the records and the raw ones."""
        if (across := self.across) is not None:
            start, end = across.start * across.per_si, across.end * across.per_si
            least = min(1e-3 * (end - start), 10 * across.step * across.per_si)
            self.plot.setLimits(xMin=start, xMax=end, minXRange=least)
            if again:
                self.plot.setLabel("bottom", across.label)
                self.plot.setXRange(start, end, padding=0)

    def _set_upright_axis(self, signals: Signals) -> None:
        """An axis is slow to lay out, so it is left alone if it can be."""
        lanes, (label, scale) = self.markers.lanes, self.upright.unit(signals)
        lane_pixels = max(self.plot.vb.height() - STRIP, 1) / lanes
        ticks = self.upright.ticks(lane_pixels, scale)
        self._show_axes(True)
        if self._axis != (label, ticks, lane_pixels):
            self._axis, axis, metrics = (
                (label, ticks, lane_pixels),
                self.plot.getAxis("left"),
                self.fontMetrics(),
            )
            widest = max(metrics.horizontalAdvance(text) for text in ("-000", *(text for _, text in ticks)))
            axis.setLabel(label.replace("&", "&amp;").replace("<", "&lt;"))  # a file names its own unit
            axis.setWidth(widest + metrics.height() + 12)
            axis.setTicks([ticks])
            self.plot.setYRange(0.5 - lanes, 0.5 + STRIP / lane_pixels, padding=0)

    def _show_axes(self, on: bool) -> None:
        for side in ("left", "bottom"):
            self.plot.getAxis(side).setOpacity(float(on))  # hidden items would drop out of the layout

    def _in_view(self, pixel: Any) -> Any:
        return self.plot.vb.mapSceneToView(self.mapToScene(pixel))

    def _handle_at(self, pixel: Any) -> Handle | None:
        if self.signals is None:
            return None
        if self.mapToScene(pixel).x() < self.plot.vb.sceneBoundingRect().left() - _LEAST_DRAG:
            return Handle("axis", 0)
        return self.markers.handle_at(self._in_view(pixel), self.plot.vb.viewPixelSize()[0])

    def _rounded(self, place: float) -> float:
        """To a round number, by under a pixel."""
        step = round_step(self.resolution / 2)
        return float(f"{step * round(place / step):.12g}")

    def _drag(self, handle: Handle, pixel: Any) -> None:
        signals, across, mapped = self.signals, self.across, self._mapped
        assert signals is not None and across is not None
        rounded, step = self._rounded, round_step(self.resolution / 2)
        place = float(np.clip(rounded(self._in_view(pixel).x() / across.per_si), across.start, across.end))
        if handle.kind == "axis":
            self.upright.shift(self._in_view(pixel).y() - self._in_view(self._pointer).y())
        elif handle.kind == "cursor" and self.cursor_places:
            self.cursor_places[handle.number] = place
        elif handle.kind == "window" and (now := self.window_ends):
            whole, least = (across.start, across.end), 2 * max(step, 1 / signals.frame.viewed.sample_rate)
            ends = [own if end is None else end for own, end in zip(whole, now, strict=True)]
            ends[handle.number] = (
                max(place, ends[0] + least) if handle.number else min(place, ends[1] - least)
            )
            cuts = ends[0] > whole[0] + least or ends[1] < whole[1] - least
            self._pending = {"window": tuple(ends) if cuts else None}
        elif handle.kind == "gate" and mapped and mapped.gates is not None:
            curve = signals.curves[min(handle.number, len(signals.curves) - 1)]
            self._pending = {
                "gate": max(rounded(place - gate_origins(mapped, self._settings)[curve.place]), step)
            }
        self.redraw()

    def mousePressEvent(self, event: Any) -> None:
        self._pressed = self._pointer = event.pos()
        self._held = self._handle_at(event.pos()) if event.button() == Qt.MouseButton.LeftButton else None
        if self._held is None:
            super().mousePressEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        pixel = event.pos()
        if self._held is None:
            handle, shapes = (
                None if event.buttons() != Qt.MouseButton.NoButton else self._handle_at(pixel),
                Qt.CursorShape,
            )
            shape = shapes.SizeVerCursor if handle and handle.kind == "axis" else shapes.SplitHCursor
            self.viewport().setCursor(shape if handle else shapes.CrossCursor)
            super().mouseMoveEvent(event)
        elif self._pressed is None or (pixel - self._pressed).manhattanLength() >= _LEAST_DRAG:
            self._pressed = None
            self._drag(self._held, pixel)
        self._pointer = pixel
        self.measured.emit()

    def mouseReleaseEvent(self, event: Any) -> None:
        held, changes, self._held, self._pending = self._held, self._pending, None, {}
        if held is None:
            super().mouseReleaseEvent(event)
        elif changes:
            self.dragged.emit(changes)
            self.redraw()

    def mouseDoubleClickEvent(self, event: Any) -> None:
        self.fit()

    def wheelEvent(self, event: Any) -> None:
        turn, keys = event.angleDelta(), Qt.KeyboardModifier
        notches, handle = (turn.y() or turn.x()) / _NOTCH, self._handle_at(event.position().toPoint())
        if event.modifiers() & keys.ShiftModifier:
            lanes, self._notches = int(self._notches + notches), np.fmod(self._notches + notches, 1)
            self.scrolled.emit(-lanes)
        elif event.modifiers() & keys.ControlModifier or (handle and handle.kind == "axis"):
            self.zoom(_ZOOM_A_NOTCH**notches)
        else:
            super().wheelEvent(event)

    def leaveEvent(self, event: Any) -> None:
        if self._held is None:
            self._pointer = None
            self.measured.emit()
        super().leaveEvent(event)
