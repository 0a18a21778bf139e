"""The record of a field map's stop, with its gate."""

import html
from collections.abc import Callable

import numpy as np

from tanklab.gui.qt import Qt, QtWidgets
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.basic import Label, Legend, Policy, button, column, row
from tanklab.gui.widgets.plots import Canvas, new_plot, pg
from tanklab.gui.workers.field.data import RecordShown


class RecordPlot(QtWidgets.QWidget):
    def __init__(self, close: Callable[[], object]) -> None:
        super().__init__()
        self.text = Label(wrap=True)
        self.plot = new_plot()
        self.plot.setLabel("bottom", "time after the trigger (µs)")
        self.plot.setMouseEnabled(y=False)
        self.gate = pg.LinearRegionItem(movable=False, pen=pg.mkPen(None))
        self.gate.setZValue(-10)
        self.echo = pg.InfiniteLine()
        self.curve = pg.PlotDataItem(autoDownsample=True, downsampleMethod="peak")
        for item in (self.gate, self.echo, self.curve):
            self.plot.addItem(item)
        self._span: object = None
        canvas, legend = Canvas(self.plot), Legend(_legend)
        canvas.setMinimumHeight(120)
        canvas.setSizePolicy(Policy.Ignored, Policy.Ignored)  # else it would take the map's room
        legend.setWordWrap(False)
        legend.setMinimumWidth(legend.sizeHint().width())
        self.close_button = button("Close", close)
        self.setLayout(column(row((self.text, 1), legend, self.close_button), (canvas, 1)))

    def show_record(self, record: RecordShown | None, otherwise: str) -> None:
        self.text.setText(record.text if record else otherwise)
        self.plot.setOpacity(float(record is not None))
        if record is None:
            return
        self.curve.setData(record.times, record.samples, pen=pg.mkPen(theme.TEXT))
        self.gate.setBrush(theme.CHOSEN)
        self.gate.setVisible(bool(np.isfinite(record.gate).all()))
        self.gate.setRegion(np.nan_to_num(record.gate, posinf=0, neginf=0))
        self.echo.setPen(pg.mkPen(theme.BAD, style=Qt.PenStyle.DashLine))
        self.echo.setVisible(bool(np.isfinite(record.echo)))
        self.echo.setValue(float(np.nan_to_num(record.echo, posinf=0)))
        self.plot.setLabel("left", html.escape(record.unit))
        reach = float(np.abs(record.samples).max()) or 1.0
        self.plot.setYRange(-reach, reach)
        if self._span != (span := record.times[[0, -1]].round().tolist()):  # else keep the user's zoom
            self._span = span
            self.plot.setXRange(*record.times[[0, -1]], padding=0)


def _legend() -> list[tuple[str, str, str]]:
    return [("■", theme.CHOSEN, "gate"), ("┆", theme.BAD, "first echo")]
