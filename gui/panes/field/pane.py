"""The Field map pane: the map, a volume's slice, the readout and a stop's record."""

from typing import Any

import numpy as np

from tanklab.formatting import millimetres
from tanklab.gui.models.app_state import AppState
from tanklab.gui.models.field import FieldModel
from tanklab.gui.panes.field.plot import FieldPlot
from tanklab.gui.panes.field.record import RecordPlot
from tanklab.gui.qt import Qt, QtWidgets
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.basic import Choice, Label, Legend, OneLine, button, column, holder, row
from tanklab.gui.widgets.colour_scale import ColourScale, ColourScaleControl
from tanklab.gui.widgets.pane import Pane
from tanklab.gui.widgets.plots import AXIS_NAMES
from tanklab.gui.workers.field.data import Drawing, MapShown, Unit
from tanklab.gui.workers.field.tasks import field_figure
from tanklab.gui.workers.pictures import Picture

_NOTHING_OPEN = (
    "No run is open. Press Start, and the map fills in as the sweep goes; or open a run in the Review view.\n"
    "For a transducer's beam, give the sweep the mode aperture: the carriage then moves the receiver."
)


class FieldPane(Pane):
    def __init__(self, state: AppState, model: FieldModel, colours: ColourScaleControl) -> None:
        super().__init__()
        self._runs, self._model, self._colours = state.model, model, colours
        self._unit = Unit("", "", 1.0)
        self._slice_at: float | None = None  # mm; None goes through the peak
        self._pointed = -1
        self.title, self.readout = OneLine("", "strong"), OneLine("")
        self.stamp = Label("simulated", "warning")
        self.plot, self.message = FieldPlot(), Label("", "muted", wrap=True)
        self.message.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.plot.setLayout(column(self.message, margin=40))
        self.across = Choice(AXIS_NAMES, "The axis along which the volume is cut.")
        self.across.setCurrentIndex(2)
        self.slider, self.slice_text = QtWidgets.QSlider(Qt.Orientation.Horizontal), Label()
        self.slice_text.setMinimumWidth(self.fontMetrics().horizontalAdvance("000.00 mm"))
        self.at_peak = button("Through the peak", self._cut_at_peak)
        self._slicer = holder(row("Slice at", self.across, (self.slider, 1), self.slice_text, self.at_peak))
        self.record = RecordPlot(lambda: model.choose(place=None))
        self._legend = Legend(_legend)
        self.setLayout(
            column(
                row((self.title, 1), self.stamp),
                (self.plot, 2),
                self._slicer,
                row((self.readout, 1), (self._legend, 1)),
                (self.record, 1),
                margin=8,
            )
        )
        self.plot.pointed.connect(self._read_out)
        self.plot.clicked.connect(self._choose_stop)
        self.across.currentIndexChanged.connect(self._cut_at_peak)
        self.slider.valueChanged.connect(self._slide)
        model.reset.connect(self._cut_at_peak)
        self.watch(model.changed, colours.changed, state.model.opened)

    def showEvent(self, event: Any) -> None:
        self._model.set_watched(True)
        super().showEvent(event)

    def hideEvent(self, event: Any) -> None:
        self._model.set_watched(False)

    def refresh(self) -> None:
        model, shown = self._model, self._model.shown
        found = shown.map if shown else None
        names = [model.run.name if model.run else "", found.title if found else ""]
        self.title.say(": ".join(filter(None, names)))
        self.stamp.setVisible(bool(shown and shown.simulated))
        self.message.say("" if found else self._why_empty(), "bad" if shown and shown.problem else "muted")
        self._legend.setVisible(found is not None)
        self.record.setVisible(model.choice.place is not None)
        waiting = "Reading…" if model.busy else "This stop has not been measured."
        self.record.show_record(shown.record if shown else None, waiting)
        if found is None:
            self._slicer.setVisible(self._slicer.isVisible() and model.busy)
            self.plot.show_drawing(None)
        else:
            self._slicer.setVisible(len(found.axes) == 3)
            chosen = shown.record.stop if shown and shown.record else None
            self.plot.show_drawing(*self._drawing(found), chosen)
        self._read_out(self._pointed)

    def picture(self) -> Picture | None:
        drawing, shown = self.plot.drawing, self._model.shown
        return Picture("Field map", field_figure, (drawing,), shown.simulated) if drawing and shown else None

    def _why_empty(self) -> str:
        if self._model.shown is not None:
            return self._model.shown.problem
        if self._model.run is None:
            return _NOTHING_OPEN
        state = self._runs.state
        return "Measuring…" if state and state.stored else "The map appears with the first capture."

    def _scale_for(self, found: MapShown) -> ColourScale:
        """Typed limits keep the unit that they were typed in, and go when another kind of thing is shown."""
        colours = self._colours
        if found.unit.base != self._unit.base:
            self._unit = found.unit
            colours.blockSignals(True)
            for entry in (colours.low, colours.high):
                entry.clear()
            if not found.amplitude:
                colours.decibels.setChecked(False)
            colours.blockSignals(False)
        colours.decibels.setEnabled(found.amplitude)
        if colours.scale.decibels or (colours.scale.low, colours.scale.high) == (None, None):
            self._unit = found.unit
        return colours.scale

    def _drawing(self, found: MapShown) -> tuple[Drawing, Any]:
        """And the stops' values in its unit."""
        scale = self._scale_for(found)
        levels = (
            {drop: found.peak.value * 10 ** (-drop / 20) for drop in (0, *found.peak.edges)}
            if found.peak
            else {}
        )
        # In one piece, so that decibels count from one peak.
        parts = [found.grid.ravel(), found.values, np.array([*levels.values()])]
        joined = scale.shown(np.concatenate(parts) / self._unit.size)
        grid, heights, marked = np.split(joined, np.cumsum([len(part) for part in parts[:2]]))
        known = joined[np.isfinite(joined)]
        least, most = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
        if found.unit.base == "rad":
            least, most = -180.0, 180.0
        elif found.amplitude and not scale.decibels:
            least = 0.0
        unit = "dB re peak" if scale.decibels else self._unit.name
        axes, values, stops = (
            tuple(range(len(found.axes))),
            grid.reshape(found.grid.shape),
            np.arange(len(heights)),
        )
        cut, holds_peak = "", True
        if len(axes) == 3:
            across, index = self._cut(found)
            nodes = found.axes[across]
            axes, values = tuple(axis for axis in axes if axis != across), values.take(index, across)
            stops = np.flatnonzero(
                np.searchsorted((nodes[1:] + nodes[:-1]) / 2, found.places[:, across]) == index
            )
            cut = f"{AXIS_NAMES[across]} {self.slice_text.text()}"
            holds_peak = found.peak is not None and found.peak.node[across] == index
        label = f"{found.quantity} ({unit})" if unit else found.quantity
        limits, levels = scale.limits(least, most), dict(zip(levels, marked.tolist(), strict=True))
        return Drawing(found, axes, values, stops, label, limits, levels, cut, holds_peak), heights

    def _cut(self, found: MapShown) -> tuple[int, int]:
        """A volume's axis and the node along it, which the slider then shows."""
        across = self.across.currentIndex()
        nodes = found.axes[across]
        if self._slice_at is not None:
            index = int(np.abs(nodes - self._slice_at).argmin())
        else:
            index = found.peak.node[across] if found.peak else min(self.slider.value(), len(nodes) - 1)
        self.slider.blockSignals(True)
        self.slider.setRange(0, len(nodes) - 1)
        self.slider.setValue(index)
        self.slider.blockSignals(False)
        self.slice_text.setText(f"{round(nodes[index], 2):g} mm")
        self.at_peak.setEnabled(self._slice_at is not None and found.peak is not None)
        return across, index

    def _slide(self, index: int) -> None:
        if (drawing := self.plot.drawing) and len(drawing.map.axes) == 3:
            self._slice_at = float(drawing.map.axes[self.across.currentIndex()][index])
            self.invalidate()

    def _cut_at_peak(self) -> None:
        self._slice_at, self._pointed = None, -1
        self.invalidate()

    def _choose_stop(self, stop: int) -> None:
        if drawing := self.plot.drawing:
            self._model.choose(place=tuple(drawing.map.places[stop].tolist()))

    def _read_out(self, stop: int) -> None:
        self._pointed, drawing = stop, self.plot.drawing
        if drawing is None or not 0 <= stop < len(drawing.map.values):
            self.readout.say("Click a stop to see its record." if drawing else "", "muted")
            return
        found, value = drawing.map, drawing.map.values[stop]
        where = millimetres(found.positions[stop])
        if not found.labels[0].endswith("(mm)"):
            where = f"{found.labels[0]} {found.places[stop, 0]:.5g}, {where}"
        text = f"{value / self._unit.size:.4g} {self._unit.name}" if np.isfinite(value) else "not measured"
        if found.peak and value > 0:
            text += f", {20 * np.log10(value / found.peak.value):.1f} dB"
        self.readout.say(f"{where}: {text}{', in doubt' if found.flagged[stop] else ''}", "")


def _legend() -> list[tuple[str, str, str]]:
    return [
        ("+", theme.TEXT, "peak"),
        ("━", theme.TEXT, "-3 dB width"),
        ("┄", theme.TEXT, "-6 dB width"),
        ("\N{MULTIPLICATION SIGN}", theme.BAD, "in doubt"),
    ]
