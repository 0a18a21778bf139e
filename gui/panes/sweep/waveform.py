"""The waveforms that the sweep would play, and their spectra against the analysis band."""

from typing import Any

import numpy as np

from tanklab.acquisition.planning.preview import Preview, PreviewedWaveform
from tanklab.config.vary import value_text
from tanklab.gui.models.sweep_model import SweepModel
from tanklab.gui.qt import QtCore, QtGui
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.basic import Label, Legend, column
from tanklab.gui.widgets.pane import Pane
from tanklab.gui.widgets.plots import Canvas, PixelItem, new_plot, pen, pg, polygon

_DECIBELS = 40  # shown under the highest peak
_MAX_NAMED = 6  # as many as the theme has colours; more get a ramp from the first to the last


class _Curves(PixelItem):
    """``curves`` are (N, 2) with a colour each; ``bands`` are shaded."""

    def __init__(self, plot: Any) -> None:
        super().__init__(plot)
        self.curves: list[tuple[Any, str]] = []
        self.bands: list[tuple[float, float]] = []

    def draw(self, painter: Any) -> None:
        view = self._to_pixels.mapRect(self.boundingRect())
        shade = QtGui.QColor(theme.ACCENT)
        shade.setAlpha(max(50 // max(len(self.bands), 1), 6))
        for band in self.bands:
            left, right = self.pixels([(edge, 0) for edge in band])[:, 0]
            painter.fillRect(QtCore.QRectF(left, view.top(), right - left, view.height()), shade)
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing, len(self.curves) <= _MAX_NAMED)
        for points, colour in self.curves:
            painter.setPen(pen(colour, 0))
            painter.drawPolyline(polygon(self.pixels(points)))


class WaveformPane(Pane):
    def __init__(self, sweep: SweepModel) -> None:
        super().__init__()
        self._sweep = sweep
        self._plots = [new_plot(), new_plot()]
        self.trace, self.spectrum = map(_Curves, self._plots)
        labels = (("time (µs)", "volts"), ("frequency (kHz)", "level (dB)"))
        for plot, (across, up) in zip(self._plots, labels, strict=True):
            plot.setLabels(bottom=across, left=up)
            plot.getAxis("left").setWidth(48)
            plot.setMouseEnabled(False, False)
        self.legend, self.verdict = Legend(self._entries), Label(wrap=True)
        canvases = [(Canvas(plot), 1) for plot in self._plots]
        self.setLayout(column(Label("Waveform", "strong"), *canvases, self.legend, self.verdict, margin=8))
        self._drawn: object = self
        self.watch(sweep.changed)

    def restyle(self) -> None:
        self._drawn = self
        super().restyle()

    def refresh(self) -> None:
        preview = self._sweep.check.preview
        if preview is None:
            wrong = self._sweep.checked or self._sweep.check.remarks
            self.verdict.say(
                "The waveform appears once its fields are right." if wrong else "Checking…", "muted"
            )
        if preview is self._drawn:
            return
        self._drawn = preview
        self.legend.restyle()
        self.trace.curves, self.spectrum.curves, self.spectrum.bands = [], [], []
        if preview is not None:
            self._draw(preview)
            self.verdict.say(_verdict(preview), "warning" if preview.much_is_outside else "muted")
        self.trace.update()
        self.spectrum.update()

    def _draw(self, preview: Preview) -> None:
        waveforms = preview.waveforms
        peak = max(each.spectrum[:, 1].max() for each in waveforms)
        for each, colour in zip(waveforms, _colours(len(waveforms)), strict=True):
            self.trace.curves.append((each.trace * (1e6, 1), colour))
            self.spectrum.curves.append(((each.spectrum - (0, peak)) * (1e-3, 1), colour))
        self.spectrum.bands = list({(each.band[0] / 1e3, each.band[1] / 1e3) for each in waveforms})
        end, volts = np.max([np.abs(points).max(axis=0) for points, _ in self.trace.curves], axis=0)
        top = max(points[-1, 0] for points, _ in self.spectrum.curves)
        weakest = min(points[:, 1].max() for points, _ in self.spectrum.curves)
        self._plots[0].vb.setRange(xRange=(0, end), yRange=(-volts, volts), padding=0.03)
        self._plots[1].vb.setRange(xRange=(0, top), yRange=(weakest - _DECIBELS, 2), padding=0)

    def _entries(self) -> list[tuple[str, str, str]]:
        preview = self._sweep.check.preview
        if preview is None:
            return []
        count = len(preview.waveforms)
        named = [
            ("━", colour, _name(each))
            for each, colour in zip(preview.waveforms, _colours(count), strict=True)
        ]
        if count > _MAX_NAMED:
            shown = f"{count} of {preview.total:,}" if count < preview.total else f"{count} in all"
            named = [named[0], ("…", theme.MUTED, shown), named[-1]]
        return [*(entry for entry in named if entry[2]), ("■", theme.CHOSEN, "analysis band")]


def _colours(count: int) -> list[str]:
    if count <= _MAX_NAMED:
        return [theme.receiver_colour(row) for row in range(count)]
    ramp = pg.ColorMap([0, 1], [theme.receiver_colour(0), theme.receiver_colour(1)])
    return [ramp.mapToQColor(place).name() for place in np.linspace(0, 1, count)]


def _name(waveform: PreviewedWaveform) -> str:
    return ", ".join(value_text(key, value) for key, value in waveform.values.items())


def _verdict(preview: Preview) -> str:
    worst = preview.worst
    band = f"the analysis band, {worst.band[0] / 1e3:.5g} to {worst.band[1] / 1e3:.5g} kHz"
    if not preview.much_is_outside:
        least = f", for the worst case ({_name(worst)})" if worst.values else ""
        return f"{worst.share:.0%} of the energy is in {band}{least}."
    which = f"With {_name(worst)}, " if worst.values else ""
    return f"{which}{1 - worst.share:.0%} of the energy is outside {band}. Change the waveform or the band."
