"""Whole records of a field, in its unit: one point's impulse response, and the wave over a plane."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from tanklab.analysis.dsp.deconvolution import inverse_filter, spectrum_of
from tanklab.analysis.field import DirectPulse
from tanklab.analysis.field.pressure import pressure_spectrum
from tanklab.analysis.progress import Progress
from tanklab.analysis.validation import Complexes, Floats
from tanklab.errors import InputError
from tanklab.field.maps import FieldMap
from tanklab.field.meter import Record
from tanklab.field.table import FieldTable

if TYPE_CHECKING:
    import xarray

WATER_LEVEL = 1e-3  # of the waveform's peak power (-30 dB): weaker frequencies are not restored
MIN_RESPONSE_LEVEL = 0.1  # of the waveform's spectrum at its peak: the band in which a response is given
MAX_FRAMES = 100
_PER_PERIOD = 16  # samples of an interpolated record, at least


@dataclass(frozen=True, eq=False)
class _Spectrum:
    """A record over the gain and the sensitivity. ``values`` are bins of an FFT of ``size`` samples."""

    record: Record
    values: Complexes
    size: int
    carrier: float

    @classmethod
    def of(cls, field: FieldTable, point: int) -> "_Spectrum":
        record, carrier = field.record(point), float(field["frequency"][point])
        samples = (record.samples - np.median(record.samples)) / field["gain"][point]
        size = fft.next_fast_len(2 * len(samples), real=True)
        if sensitivity := field.meter.sensitivity(record):
            values = pressure_spectrum(samples, record.sample_rate, sensitivity, carrier, size)
        else:
            values = fft.rfft(samples.astype(float), size)
        return cls(record, values, size, carrier)

    def analytic(self, values: Complexes | None = None) -> tuple[Floats, Complexes]:
        """Times and the analytic signal, interpolated, of these bins or of others in their place."""
        rate = self.record.sample_rate
        factor = int(np.ceil(_PER_PERIOD * self.carrier / rate))
        signal = fft.ifft(self.values if values is None else values, factor * self.size) * (2 * factor)
        count = factor * (len(self.record.samples) - 1) + 1
        return self.record.t0 + np.arange(count) / (factor * rate), signal[:count]


def measured_pulse(field: FieldTable, point: int) -> DirectPulse:
    record = field.record(point)
    if not np.isfinite(field["peak_to_peak"][point]):
        raise InputError(f"Point {point} has no level. Its flags say why; choose another point.")
    return field.meter.measure(record)


def whole_record(field: FieldTable, point: int) -> tuple[Floats, Floats]:
    """Times, and the interpolated record in the field's unit."""
    times, signal = _Spectrum.of(field, point).analytic()
    return times, signal.real


def impulse_response(field: FieldTable, point: int) -> "xarray.Dataset":
    """``impulse_response`` against time, with echoes; and the direct pulse's ``response`` and ``phase``."""
    import xarray

    pulse, spectrum = measured_pulse(field, point), _Spectrum.of(field, point)
    rate, drive = spectrum.record.sample_rate, field.meter.drive(spectrum.record.capture)
    if drive is None:
        raise InputError(
            f"{field.run.path} does not hold the waveform that was sent, so it has no impulse response. "
            "Import it again with --transmitted."
        )
    waveform = (drive.samples / drive.rate, drive.rate, drive.start)
    bins = fft.rfftfreq(spectrum.size, 1 / rate)
    sent = np.where(bins < drive.rate / 2, spectrum_of(waveform, bins), 0)
    scale = np.abs(sent).max()
    times, impulse = spectrum.analytic(spectrum.values * inverse_filter(sent / scale, WATER_LEVEL) / scale)

    sensitivity = field.meter.sensitivity(spectrum.record)
    usable = (np.abs(sent) >= MIN_RESPONSE_LEVEL * scale) & (bins > 0) & (bins <= 0.4 * rate)
    band = bins[usable & (sensitivity.covers(bins) if sensitivity else True)]
    low, high = (band[0], band[-1]) if len(band) > 1 else (0.99 * pulse.frequency, pulse.frequency)
    frequencies = np.linspace(low, high, 201)
    fine_rate = 1 / (pulse.times[1] - pulse.times[0])
    heard = spectrum_of((pulse.samples / fine_rate, fine_rate, pulse.times[0]), frequencies)
    sent = spectrum_of(waveform, frequencies)
    whole = not any(getattr(pulse.gate, name) for name in ("shortened", "crosstalk", "incomplete"))
    response = np.where(whole & (np.abs(sent) >= MIN_RESPONSE_LEVEL * scale / 2), heard / sent, np.nan)
    phase = np.angle(response * np.exp(2j * np.pi * frequencies * np.nan_to_num(pulse.arrival)))
    unit = field.unit
    return xarray.Dataset(
        {
            "impulse_response": ("time", impulse.real, {"units": f"{unit}/(V s)"}),
            "envelope": ("time", np.abs(impulse), {"units": f"{unit}/(V s)"}),
            "response": ("frequency", np.abs(response), {"units": f"{unit}/V"}),
            "phase": ("frequency", phase, {"units": "rad", "long_name": "phase, without the arrival time"}),
        },
        {"time": ("time", times, {"units": "s"}), "frequency": ("frequency", frequencies, {"units": "Hz"})},
        {"point": point, "position": field["position"][point]},
    )


def snapshots(plane: FieldMap, progress: Progress | None = None) -> "xarray.DataArray":
    """The wave over a map's grid while the direct pulse crosses it, with any echoes: (time, *axes).

    Stops more than half a wavelength apart cannot show the crests, so those give the envelope.
    """
    import xarray

    field, layout = plane.field, plane.layout
    points = plane.points
    measured = np.isfinite(field["peak_to_peak"][points])
    heard = points[measured & ~field["weak"][points]]
    if not len(heard):
        raise InputError("No pulse was heard in this map, so there is no wave to show.")
    frequency = float(field["frequency"][plane.loudest])
    start, end = field["gate_start"][heard].min(), field["gate_end"][heard].max()
    times = np.linspace(start, end, int(np.clip(6 * frequency * (end - start), 2, MAX_FRAMES)))
    crests = layout.spacing <= 0.505 * field.run.scene.sound_speed / frequency
    values = np.full((len(times), len(points)), np.nan, np.float32)
    for column in np.flatnonzero(measured).tolist():
        own_times, signal = _Spectrum.of(field, int(points[column])).analytic()
        values[:, column] = np.interp(times, own_times, signal.real if crests else np.abs(signal), 0, 0)
        if progress:
            progress("Reading the wave", column + 1, len(points))
    unit = "rad" if layout.kind == "arc" else "m"
    axes = {name: (name, axis, {"units": unit}) for name, axis in zip(layout.names, layout.axes, strict=True)}
    return xarray.DataArray(
        np.array([layout.gridded(frame).astype(np.float32) for frame in values]),
        {"time": ("time", times, {"units": "s"}), **axes},
        ("time", *layout.names),
        name="wave" if crests else "envelope",
        attrs={"units": field.unit},
    )
