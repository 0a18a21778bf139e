"""The Signals pane: each receiver's record with the modelled arrivals and the gate, or its spectrum."""

from typing import Any

import numpy as np

from tanklab.gui.models.frames import Frame
from tanklab.gui.models.run_model import RunModel
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.basic import Choice, Label, Legend, OneLine, column, row
from tanklab.gui.widgets.pane import Pane
from tanklab.gui.widgets.plots import Canvas, new_plot, pg
from tanklab.gui.widgets.traces import Line, Traces, ray_colours
from tanklab.gui.workers.tasks import MapResult

_MAX_TRACES = 8
_DYNAMIC_RANGE = 60.0


def _legend() -> list[tuple[str, str, str]]:
    return [*(("|", colour, name) for name, colour in ray_colours().items()), ("█", theme.CHOSEN, "gate")]


class SignalsPane(Pane):
    def __init__(self, model: RunModel) -> None:
        super().__init__()
        self._model = model
        self._fitted: object = None
        self._ticks: object = None
        self.kind = Choice(
            ["Records", "Raw", "Spectrum"],
            "Records: at the analysis rate. Raw: every point that the scope took.\n"
            "Wheel to zoom, drag to pan, double-click to see it all.",
        )
        self.title = OneLine("", "muted")
        self.warning = Label("", "bad", wrap=True)
        self.warning.hide()
        self.plot = new_plot()
        self.plot.setMouseEnabled(x=True, y=False)
        self.plot.getAxis("left").setWidth(30)
        self.plot.layout.setContentsMargins(2, 6, 8, 4)
        self.traces = Traces(self.plot)
        self.canvas = Canvas(self.plot)
        self.canvas.setMinimumHeight(120)
        self.canvas.scene().sigMouseClicked.connect(
            lambda click: self._fit(again=True) if click.double() else None
        )
        self._legend = Legend(_legend)
        self.setLayout(
            column(row(self.kind, (self.title, 1)), self.warning, (self.canvas, 1), self._legend, margin=6)
        )
        self.watch(self.kind.currentIndexChanged, model.shown_changed)

    @property
    def frame(self) -> Frame | None:
        return self._model.shown.frame

    @property
    def _mapped(self) -> MapResult | None:
        return next(iter(self._model.shown.maps), None)

    def refresh(self) -> None:
        frame, kind = self.frame, self.kind.currentText()
        self._legend.setVisible(kind != "Spectrum")
        if frame is None or not frame.viewed.receivers:
            self.title.say(f"{frame.title}: not stored" if frame else "No shot yet")
            self.warning.hide()
            self.traces.show_lines([])
            self._set_ticks(left=[[]], bottom=[[]])
            return
        viewed = frame.viewed
        clipped = [str(row + 1) for row, flag in zip(viewed.receivers, viewed.clipped, strict=True) if flag]
        self.warning.say(
            f"CLIPPED: receiver {', '.join(clipped[:8])}. Lower the amplitude or the gain." if clipped else ""
        )
        count = len(viewed.receivers)
        places = np.unique(np.linspace(0, count - 1, min(count, _MAX_TRACES)).round().astype(int)).tolist()
        if kind == "Raw":
            self._model.reader.submit(
                lambda: [frame.raw(viewed.receivers[place]) for place in places],
                lambda raw: self._draw_raw(frame, places, raw),
                key="raw",
            )
        elif kind == "Spectrum":
            self._draw_spectra(frame, places)
        else:
            self._draw_records(frame, places, pg.siFormat(viewed.sample_rate, suffix="Sa/s"))

    def _draw_records(self, frame: Frame, places: list[int], detail: str) -> None:
        viewed = frame.viewed
        lines = [Line(viewed.records[p].real, viewed.t0, 1 / viewed.sample_rate) for p in places]
        self._stack(frame, places, lines, detail)

    def _draw_raw(self, frame: Frame, places: list[int], raw: list[Any]) -> None:
        if self.frame is None or self.kind.currentText() != "Raw":
            return
        if None in raw:
            self._draw_records(frame, places, "no finer record was kept")
            return
        lines = [
            Line(t.codes, t.t0, t.dt, t.volts_per_code, t.offset - t.zero_code * t.volts_per_code)
            for t in raw
        ]
        self._stack(frame, places, lines, f"{len(raw[0].codes):,} points")

    def _stack(self, frame: Frame, places: list[int], lines: list[Line], detail: str) -> None:
        """One receiver under another, on a common scale. The lines come in seconds."""
        span = lines[0].step * len(lines[0].values)
        unit, per_second = ("µs", 1e6) if span < 5e-3 else ("ms", 1e3) if span < 5 else ("s", 1.0)
        mapped = self._mapped if frame is self.frame else None
        rows, scale = frame.viewed.receivers, 0.46 / (frame.peak or 1.0)
        for lane, (place, line) in enumerate(zip(places, lines, strict=True)):
            line.gain, line.offset, line.lane = scale * line.gain, scale * line.offset - lane, -lane
            line.start, line.step = per_second * line.start, per_second * line.step
            line.colour = theme.receiver_colour(rows[place])
            if mapped is not None and mapped.gates is not None:
                line.gate = per_second * mapped.gates[place]
            if mapped is not None and mapped.arrivals is not None:
                line.arrivals = per_second * mapped.arrivals[place]
        self.traces.show_lines(lines)
        self._set_ticks(left=[[(-lane, str(rows[p] + 1)) for lane, p in enumerate(places)]])
        units = frame.viewed.unit
        peak = pg.siFormat(frame.peak, suffix="V") if units == "V" else f"{frame.peak:.3g} {units}".strip()
        some = f", {len(places)} of {len(rows)} receivers" if len(places) < len(rows) else ""
        self.title.say(f"{frame.title}: peak {peak}, {detail}{some}")
        self._fit(f"time ({unit})", (0.5 - len(lines), 0.5))

    def _draw_spectra(self, frame: Frame, places: list[int]) -> None:
        step = float(np.diff(frame.frequencies[:2]).sum() or 1.0) / 1e3
        lines = [Line(frame.spectra[place], 0.0, step) for place in places]
        for place, line in zip(places, lines, strict=True):
            line.colour = theme.receiver_colour(frame.viewed.receivers[place])
        scene = (self._mapped or frame.viewed).scene
        band = self._model.options.settings.band or (scene.band if scene else None)
        self.traces.show_lines(lines, band and (band[0] / 1e3, band[1] / 1e3))
        self._set_ticks()
        self.title.say(f"{frame.title}: dB below the peak" + ("; the band is shaded" if band else ""))
        self._fit("frequency (kHz)", (-_DYNAMIC_RANGE, 3.0))

    def _set_ticks(self, left: Any = None, bottom: Any = None) -> None:
        """None is automatic. An axis is slow to lay out, so it is left alone if it can be."""
        if self._ticks != (left, bottom):
            self._ticks = (left, bottom)
            self.plot.getAxis("left").setTicks(left)
            self.plot.getAxis("bottom").setTicks(bottom)

    def _fit(
        self, label: str = "", heights: tuple[float, float] | None = None, *, again: bool = False
    ) -> None:
        """Keeps the zoom from shot to shot, and between the records and the raw ones."""
        if not self.traces.lines:
            return
        if heights is not None:
            self.plot.setYRange(*heights, padding=0)
        line = self.traces.lines[0]
        span = line.step * len(line.values)
        key = (label, f"{span:.2g}", round(10 * line.start / span))
        if again or key != self._fitted:
            if label:
                self._fitted = key
                self.plot.setLabel("bottom", label)
            self.plot.setLimits(
                xMin=line.start, xMax=line.start + span, minXRange=min(1e-5 * span, 10 * line.step)
            )
            self.plot.setXRange(line.start, line.start + span, padding=0)
