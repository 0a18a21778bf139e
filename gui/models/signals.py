"""Some of a shot's records as the Signals pane shows them: in volts or pascals, raw, or as spectra."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.errors import AnalysisError
from tanklab.gui.errors import explain, is_expected
from tanklab.gui.models.frames import Frame

KINDS = ("Records", "Raw", "Spectrum")
_QUICK_SAMPLES = 20_000  # in all the records together: a few milliseconds of FFTs
_PER_PERIOD = 32  # points, at which a sine's peak is missed by 0.5% at most
_MOST_INTERPOLATED = 1 << 21  # points of a record; a longer one is shown as its samples
_BLOCK = 256  # points: under a pixel's worth when a million are in view
_FEWEST_BINS = 2048
_FEWEST_FOR_PASCALS = 16  # samples, as for a pulse's level
_FLOOR = 1e-15  # keeps zero finite in dB


class Request(NamedTuple):
    frame: Frame
    kind: str
    places: tuple[int, ...]  # among the frame's records
    pascals: bool

    @property
    def quick(self) -> bool:
        """Whether the GUI thread may answer it."""
        samples = len(self.places) * self.frame.viewed.records.shape[1]
        return self.kind != "Raw" and not self.pascals and samples <= _QUICK_SAMPLES


@dataclass(frozen=True, eq=False)
class Curve:
    """Point k lies at ``start + k * step`` seconds or hertz, and is ``offset + gain * values[k]``."""

    place: int
    values: NDArray[Any]
    start: float
    step: float
    gain: float = 1.0
    offset: float = 0.0

    @property
    def end(self) -> float:
        return self.start + self.step * len(self.values)

    @cached_property
    def extremes(self) -> tuple[float, float]:
        ends = (self.offset + self.gain * float(value) for value in (self.values.min(), self.values.max()))
        low, high = sorted(ends)
        return low, high

    @cached_property
    def coarse(self) -> tuple[int, NDArray[Any]] | None:
        """Of a long curve: a count, and the least and the most of each so many values, in turn."""
        if len(self.values) < _BLOCK**2:
            return None
        starts = np.arange(0, len(self.values), _BLOCK)
        pairs = [np.minimum.reduceat(self.values, starts), np.maximum.reduceat(self.values, starts)]
        return _BLOCK, np.column_stack(pairs).ravel()

    def at(self, x: float) -> float | None:
        """The nearest point; None outside the curve."""
        index = round((x - self.start) / self.step)
        return self.offset + self.gain * float(self.values[index]) if 0 <= index < len(self.values) else None

    def peak_to_peak(self, between: tuple[float, float] | None = None) -> float | None:
        """None if no point lies ``between`` the two times."""
        if between is None:
            return self.extremes[1] - self.extremes[0]
        first, last = (max(0, int(np.ceil((x - self.start) / self.step))) for x in sorted(between))
        part, whole = self.values[first:last], (-(-first // _BLOCK), last // _BLOCK)
        if self.coarse is not None and whole[0] < whole[1]:
            edges = self.values[first : whole[0] * _BLOCK], self.values[whole[1] * _BLOCK : last]
            part = np.concatenate([*edges, self.coarse[1][2 * whole[0] : 2 * whole[1]]])
        return abs(self.gain) * (float(part.max()) - float(part.min())) if len(part) else None


@dataclass(frozen=True, eq=False)
class Signals:
    """``unit`` is that of the records; spectra are in dB re 1 of it. ``notes`` say what could not be had."""

    request: Request
    curves: list[Curve]
    unit: str
    detail: str
    notes: list[str]

    @property
    def frame(self) -> Frame:
        return self.request.frame

    @property
    def spectrum(self) -> bool:
        return self.request.kind == "Spectrum"

    @property
    def decibels(self) -> str:
        return f"dB re 1 {self.unit}" if self.unit else "dB"

    def receiver(self, curve: Curve) -> int:
        """Its row among the scene's receivers."""
        return self.frame.viewed.receivers[curve.place]


class _UnavailableError(Exception):
    """Its text says what is missing."""


def read_signals(request: Request) -> Signals:
    """Call it off the GUI thread, unless the request is ``quick``."""
    viewed, notes, raw = request.frame.viewed, [], False
    curves = [Curve(p, viewed.records[p].real, viewed.t0, 1 / viewed.sample_rate) for p in request.places]
    unit = viewed.unit
    if not all(np.isfinite(curve.values).all() for curve in curves):
        curves = [replace(each, values=np.nan_to_num(each.values, posinf=0, neginf=0)) for each in curves]
        notes.append("Samples that are not numbers are shown as zero.")
    if request.kind == "Raw":
        try:
            curves, raw = _raw(request), True
        except _UnavailableError as missing:
            notes.append(f"{missing} These are the records.")
    if request.pascals and unit != "Pa":
        try:
            curves, unit = _in_pascals(request.frame, curves), "Pa"
        except (_UnavailableError, AnalysisError) as missing:
            notes.append(f"Not in pascals. {missing}")
    detail = f"{len(curves[0].values):,} {'raw points' if raw else 'samples'} at {_rate_text(curves[0])}"
    if not raw:
        curves = list(map(_spectrum if request.kind == "Spectrum" else _interpolated, curves))
    for curve in curves:
        _ = curve.extremes, curve.coarse  # found on this thread
    return Signals(request, curves, unit, detail, notes)


def _rate_text(curve: Curve) -> str:
    rate = 1 / curve.step
    prefixes = (("G", 1e9), ("M", 1e6), ("k", 1e3))
    prefix, size = next((each for each in prefixes if round(rate) >= each[1]), ("", 1.0))
    return f"{rate / size:.4g} {prefix}Sa/s"


def _raw(request: Request) -> list[Curve]:
    frame, curves = request.frame, []
    for place in request.places:
        try:
            trace = frame.raw(frame.viewed.receivers[place])
        except Exception as error:
            if not is_expected(error):
                raise
            raise _UnavailableError(explain(error)) from error
        if trace is None:
            raise _UnavailableError("No raw points were kept.")
        offset = trace.offset - trace.zero_code * trace.volts_per_code
        curves.append(Curve(place, trace.codes, trace.t0, trace.dt, trace.volts_per_code, offset))
    return curves


def _in_pascals(frame: Frame, curves: list[Curve]) -> list[Curve]:
    """As ``tanklab field`` converts: over the preamplifier's gain and the hydrophone's response."""
    from tanklab.analysis.field.envelope import main_frequency
    from tanklab.analysis.field.pressure import pressure

    if frame.bench is None:
        raise _UnavailableError("These records come with no bench file, which would give the sensitivity.")
    tables = {table.channel: table for table in frame.bench.sensitivity}
    if lacking := sorted({frame.inputs[curve.place].channel for curve in curves} - set(tables)):
        whose, cure = ("The", "Ping again") if frame.shot is None else ("This run's", "take a new run")
        raise _UnavailableError(
            f"{whose} bench has no sensitivity for scope channel {', '.join(map(str, lacking))}. "
            f"Add it to the bench file under Set up, and {cure}."
        )
    records = frame.viewed.records
    if records.shape[1] < _FEWEST_FOR_PASCALS:
        raise _UnavailableError("The records are too short.")
    # Of the loudest record: the others may hold only noise.
    loudest = np.nan_to_num(records[np.nan_to_num(np.ptp(records, axis=1)).argmax()])
    carrier = main_frequency(loudest, frame.viewed.sample_rate)[0]
    converted = []
    for curve in curves:
        channel, gain = frame.inputs[curve.place]
        volts = curve.offset + curve.gain * curve.values.astype(float)
        pascals = pressure(volts, 1 / curve.step, tables[channel].build(), gain, carrier)
        converted.append(Curve(curve.place, pascals.astype(np.float32), curve.start, curve.step))
    return converted


def _interpolated(curve: Curve) -> Curve:
    """By sin(x)/x, as a scope does: at three or four samples a period, the samples miss the peaks."""
    count = len(curve.values)
    if not 2 < count <= _MOST_INTERPOLATED // 2:
        return curve
    # Without the line between its ends, the record has no step to ring at.
    ends = float(curve.values[0]), float(curve.values[-1])
    size = 1 << count.bit_length()
    spectrum = np.fft.rfft(curve.values - np.linspace(*ends, count), size)
    needed = _PER_PERIOD * np.abs(spectrum).argmax() / size
    if needed <= 1 or (factor := min(1 << int(np.ceil(np.log2(needed))), _MOST_INTERPOLATED // size)) < 2:
        return curve
    spectrum[-1] /= 2  # the bin at half the sample rate stands for both signs of frequency
    fine = factor * np.fft.irfft(spectrum, factor * size)[: factor * (count - 1) + 1]
    return replace(curve, values=fine + np.linspace(*ends, len(fine)), step=curve.step / factor)


def _spectrum(curve: Curve) -> Curve:
    """In dB of the amplitude of a tone that lasts the whole record."""
    size = max(len(curve.values), 2 * _FEWEST_BINS)
    amplitudes = np.abs(np.fft.rfft(curve.values - curve.values.mean(), size)) * (2 / len(curve.values))
    return Curve(curve.place, 20 * np.log10(np.maximum(amplitudes, _FLOOR)), 0.0, 1 / (size * curve.step))
