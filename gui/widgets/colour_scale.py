"""The control that sets a map's colours: linear or in dB, and the two limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.gui.qt import QtWidgets, Signal
from tanklab.gui.widgets.basic import Label, column, line_edit, row, set_role, set_tip
from tanklab.quantities import bare_number

_FLOOR = 1e-12  # of the peak: keeps zero finite in dB
_AUTO_RANGE = 40.0  # dB, at most


@dataclass(frozen=True)
class ColourScale:
    """``low`` and ``high`` are in the unit shown: dB below the peak, if ``decibels``. None is automatic."""

    decibels: bool = False
    low: float | None = None
    high: float | None = None

    def shown(self, values: NDArray[Any], *, power: bool = False) -> NDArray[Any]:
        """The values in the unit shown. They are amplitudes, unless ``power``."""
        if not self.decibels:
            return values
        peak = float(np.fmax.reduce(values, axis=None, initial=0.0)) or 1.0
        return (10 if power else 20) * np.log10(np.maximum(values / peak, _FLOOR))

    def limits(self, least: float, most: float) -> tuple[float, float]:
        """Of the colour bar, for shown values from ``least`` to ``most``. The first is always the lower."""
        if self.decibels:
            least = max(least, most - _AUTO_RANGE)
        span = (most - least) or abs(most) or 1.0
        low, high = least if self.low is None else self.low, most if self.high is None else self.high
        if low < high:
            return low, high
        return (low, low + span) if self.high is None else (high - span, high)


class ColourScaleControl(QtWidgets.QWidget):
    """While an entry has a mistake, ``scale`` keeps its last good value."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.scale = ColourScale()
        self.decibels = QtWidgets.QCheckBox("dB")
        set_tip(self.decibels, "Colours in decibels below the peak.")
        tip = "The value at the {} of the colour bar, in the bar's unit. Empty: from the map."
        self.low, self.high = (line_edit("auto", tip.format(end)) for end in ("bottom", "top"))
        self.mistake = Label("", "bad", wrap=True)
        self.mistake.hide()
        for entry, name in ((self.low, "Lowest colour"), (self.high, "Highest colour")):
            entry.setAccessibleName(name)
            entry.setMinimumWidth(self.fontMetrics().horizontalAdvance("-00.00"))
            entry.textChanged.connect(self._read)
        self.decibels.toggled.connect(self._switch)
        self.setLayout(column(row((self.low, 1), "to", (self.high, 1), self.decibels), self.mistake))

    def _switch(self) -> None:
        for entry in (self.low, self.high):  # they were in the other unit
            entry.blockSignals(True)
            entry.clear()
            entry.blockSignals(False)
        self._read()

    def _read(self) -> None:
        limits, mistake = [], ""
        for entry in (self.low, self.high):
            text = entry.text().strip().removesuffix("dB").strip()
            limits.append(number := bare_number(text))
            wrong = text not in ("", "-", "auto") and (number is None or not np.isfinite(number))
            set_role(entry, "bad" if wrong else "")
            if wrong:
                mistake = f"{entry.accessibleName()}: give a number, with a decimal point."
        if not mistake and limits[0] is not None and limits[1] is not None and limits[0] >= limits[1]:
            mistake = "The lowest colour must be below the highest."
        self.mistake.say(mistake)
        if not mistake and (scale := ColourScale(self.decibels.isChecked(), *limits)) != self.scale:
            self.scale = scale
            self.changed.emit()
