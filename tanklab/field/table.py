"""The direct pulse of every record of a run, as columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.field import OutsideCalibrationError
from tanklab.analysis.progress import Progress
from tanklab.errors import InputError
from tanklab.field.meter import Meter, Record, records_of
from tanklab.store import DamagedFileError, Run

MAX_FIXED_RECEIVERS = (
    4  # a scope's channels; an import with more, and no source position, is a receiver's scan
)
LEVEL = "the field's"  # stands for its unit

# name -> meaning, unit
MEASURED = {
    "peak_to_peak": ("peak to peak", LEVEL),
    "peak_positive": ("peak positive", LEVEL),
    "peak_negative": ("peak negative", LEVEL),
    "rms": ("RMS", LEVEL),
    "duration": ("pulse duration", "s"),
    "arrival": ("arrival time", "s"),
    "frequency": ("frequency of level and phase", "Hz"),
    "level": ("level", LEVEL),
    "phase": ("phase", "rad"),
    "outside_calibration": ("share of the energy outside the calibration", "1"),
}
SETTINGS = {
    "gate_start": ("start of the gate, after the trigger", "s"),
    "gate_end": ("end of the gate, after the trigger", "s"),
    "gain": ("amplifier's gain, which has been divided out", "1"),
}
FLAGS = {
    "echo": "an echo overlaps the direct pulse, and cannot be kept out of the gate",
    "crosstalk": "electrical crosstalk overlaps the direct pulse, so the gate lacks the pulse's front",
    "shortened": "the gate closes before the first echo, on a tone that had become steady",
    "incomplete": "the record begins too late or ends too soon to hold the whole direct pulse",
    "weak": "no pulse stands out of the noise, so the level is only an upper limit",
    "clipped": "the record is clipped, so the level may be too low",
    "uncalibrated": "the pulse lies outside the receiver's calibration, so it has no level",
}
INDICES = {"capture": "capture, from 0", "channel": "scope channel", "receiver": "receiver, from 1"}


@dataclass(frozen=True, eq=False, repr=False)
class FieldTable:
    """One point for each record. ``field["rms"]`` is a column, (n,); ``field["position"]`` is (n, 3).

    moved: "source" or "receiver", the one whose positions the points have.
    """

    meter: Meter
    columns: dict[str, NDArray[Any]]
    moved: str
    problems: tuple[str, ...]  # about captures that gave no point

    def __len__(self) -> int:
        return len(self.columns["capture"])

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self.columns:
            raise KeyError(f"A field has no column {name!r}. It has {', '.join(self.columns)}.")
        return self.columns[name]

    @property
    def run(self) -> Run:
        return self.meter.run

    @property
    def unit(self) -> str:
        """Of the levels: "Pa" with a sensitivity; otherwise the records' own, at the receiver."""
        return self.meter.unit

    @property
    def quantity(self) -> str:
        """The column that maps and curves show."""
        return self.meter.options.quantity

    def record(self, point: int) -> Record:
        """Read a point's record again."""
        if not 0 <= point < len(self):
            raise InputError(f"The field has no point {point}. Give 0 to {len(self) - 1}.")
        column = self.meter.channels.index(self["channel"][point])
        return list(records_of(self.run.capture(int(self["capture"][point]))))[column]


class Measurements:
    """A row for each record that the run plans, by capture and then channel. They are filled in any order."""

    def __init__(self, meter: Meter) -> None:
        self.meter = meter
        self.columns: dict[str, NDArray[Any]] = {name: np.zeros(0) for name in MEASURED | SETTINGS}
        self.columns |= {name: np.zeros(0, bool) for name in FLAGS}
        self.filled = np.zeros(0, bool)  # by row
        self._problems: dict[tuple[int, int], str] = {}
        self._refusal = ""
        self.grow()

    def grow(self) -> None:
        """To the steps of the meter's run, to which a peak search adds."""
        heard = self.meter.run.steps.receivers
        more = heard.size - len(self.filled)
        self.filled = np.pad(self.filled, (0, more))
        for name in MEASURED | SETTINGS | FLAGS:
            empty = False if name in FLAGS else np.nan
            self.columns[name] = np.pad(self.columns[name], (0, more), constant_values=empty)
        self.columns["capture"] = np.arange(len(heard), dtype=np.int32).repeat(heard.shape[1])
        self.columns["channel"] = np.resize(np.array(self.meter.channels, np.int32), heard.size)
        self.columns["receiver"] = heard.ravel().astype(np.int32) + 1

    def measure(self, index: int) -> None:
        """One stored capture."""
        meter = self.meter
        try:
            capture = meter.run.capture(index)
        except DamagedFileError as error:
            self._problems[index, 0] = f"{error} It is left out."
            return
        for record in records_of(capture):
            values = {"gain": meter.gain(record), "clipped": capture.clipped[record.column]}
            try:
                values |= _measured(meter, record)
            except OutsideCalibrationError as error:
                values["uncalibrated"], self._refusal = True, str(error)
            except AnalysisError as error:
                self._problems[index, record.column] = f"Capture {index} is left out: {error}"
                self._refusal = str(error)
                continue
            row = index * meter.run.steps.receivers.shape[1] + record.column
            for name, value in values.items():
                self.columns[name][row] = value
            self.filled[row] = True

    def planned(self) -> FieldTable:
        """Every row, with NaN until it is measured. It shares the columns, and so fills in."""
        run, columns = self.meter.run, self.columns
        moved, positions = _positions(run, columns["capture"], columns["receiver"] - 1)
        return FieldTable(self.meter, columns | {"position": positions}, moved, ())

    def measured(self) -> tuple[dict[str, NDArray[Any]], str, tuple[str, ...]]:
        """The other fields of a FieldTable of the filled rows. Raises InputError if none has a level."""
        meter = self.meter
        columns = {name: self.columns[name][self.filled] for name in INDICES | MEASURED | SETTINGS | FLAGS}
        if self._refusal and not np.any(np.isfinite(columns["peak_to_peak"]) & ~columns["weak"]):
            raise InputError(self._refusal)
        if not np.isfinite(columns["peak_to_peak"]).any():
            cure = "Record for longer, or check the positions."
            if meter.options.gate:
                cure = 'Check --gate: bare numbers are seconds; write "60us".'
            raise InputError(f"No record of {meter.run.path} covers the time of the direct pulse. {cure}")
        moved, columns["position"] = _positions(meter.run, columns["capture"], columns["receiver"] - 1)
        return columns, moved, tuple(text for _, text in sorted(self._problems.items()))


def measure_columns(
    meter: Meter, progress: Progress | None
) -> tuple[dict[str, NDArray[Any]], str, tuple[str, ...]]:
    """The other fields of a FieldTable. One capture is in memory at a time."""
    measurements, stored = Measurements(meter), meter.run.stored()
    for done, index in enumerate(stored, 1):
        measurements.measure(index)
        if progress:
            progress("Measuring", done, len(stored))
    return measurements.measured()


def _measured(meter: Meter, record: Record) -> dict[str, Any]:
    pulse = meter.measure(record)
    gate = pulse.gate
    values = {name: getattr(pulse, name) for name in MEASURED}
    values |= {name: getattr(gate, name) for name in ("echo", "crosstalk", "shortened", "incomplete")}
    return values | {"gate_start": gate.start, "gate_end": gate.end, "weak": not gate.heard}


def _positions(run: Run, captures: NDArray[Any], rows: NDArray[Any]) -> tuple[str, NDArray[np.float64]]:
    """What moved, and where it was. In an import, that is whichever has more known positions."""
    sources, receivers = run.steps.source[captures], run.scene.receivers[rows]
    if run.sweep is not None:
        by_source = run.sweep.mode != "aperture"
    else:
        places = len(np.unique(sources[np.isfinite(sources).all(axis=1)], axis=0))
        by_source = places > 1 and places * run.steps.receivers.shape[1] >= len(np.unique(rows))
        if places == 0:  # the same receivers in every shot, so it was not they that moved
            shots = run.steps.shot.max() + 1
            by_source = shots > 1 and run.steps.receivers.size == shots * len(run.scene.receivers)
            by_source = by_source and len(run.scene.receivers) <= MAX_FIXED_RECEIVERS
    return ("source", sources) if by_source else ("receiver", receivers)
