"""The [waveform] table: what the generator plays."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from tanklab.config.model import ConfigError, FilePath, Model, Problem, key_error
from tanklab.config.units import Band, Duration, Frequency, Voltage

MAX_SAMPLES = 4_000_000
_SAMPLES_PER_CYCLE = 50  # at the highest frequency: the generator plays its table without smoothing

Samples = NDArray[np.float64]
Taper = Annotated[float, Field(ge=0, le=1)]


class _Waveform(Model):
    amplitude: Voltage = Field(2.0, gt=0)  # twice the largest excursion from zero

    def render(self) -> tuple[Samples, float]:
        """Samples (N,) that peak at 1 in magnitude and start and end at 0, and their rate in Hz."""
        samples, rate = self._shape()
        if not np.all(np.isfinite(samples)) or not np.any(samples):
            raise _mistake("the samples are all zero or not all finite; give a real signal")
        # The generator idles at the first sample, which would hold a voltage across the transducer.
        samples = np.pad(samples, (int(samples[0] != 0), int(samples[-1] != 0)))
        return samples / np.abs(samples).max(), rate

    def highest_frequency(self) -> float | None:
        """The top of the nominal band in Hz, where the kind has one."""
        return None

    def _shape(self) -> tuple[Samples, float]:
        raise NotImplementedError

    def _times(self, duration: float) -> tuple[Samples, float]:
        rate = _SAMPLES_PER_CYCLE * (self.highest_frequency() or 0.0)
        if not 8 <= duration * rate <= MAX_SAMPLES:
            raise _mistake(
                f"{duration:g} s at {rate:g} Sa/s is not between 8 and {MAX_SAMPLES:,} samples; "
                'check the length and the frequency (bare numbers are s and Hz; write "50 us", "280 kHz")'
            )
        return np.arange(round(duration * rate) + 1) / rate, rate


def _mistake(message: str) -> ConfigError:
    return ConfigError([Problem("waveform", message)])


def _tapered(samples: Samples, fraction: float) -> Samples:
    """Raised-cosine ends that together take ``fraction`` of the length."""
    if not fraction:
        return samples
    from_end = 1 - np.abs(np.linspace(-1, 1, samples.size))
    return samples * np.sin(np.pi / 2 * np.minimum(from_end / fraction, 1)) ** 2


class GaussianPulse(_Waveform):
    kind: Literal["gaussian"] = "gaussian"
    frequency: Frequency = Field(280e3, gt=0)
    bandwidth: Frequency = Field(200e3, gt=0)  # between the points of half amplitude

    def highest_frequency(self) -> float:
        return self.frequency + self.bandwidth / 2

    def _shape(self) -> tuple[Samples, float]:
        sigma = math.sqrt(2 * math.log(2)) / (math.pi * self.bandwidth)
        times, rate = self._times(9 * sigma)
        times = times - times[-1] / 2
        pulse = np.exp(-0.5 * (times / sigma) ** 2) * np.sin(2 * np.pi * self.frequency * times)
        return _tapered(pulse, 0.05), rate


class ToneBurst(_Waveform):
    kind: Literal["burst"] = "burst"
    frequency: Frequency = Field(280e3, gt=0)
    cycles: float = Field(3.0, gt=0)
    taper: Taper = 0.0

    def highest_frequency(self) -> float:
        return self.frequency

    def _shape(self) -> tuple[Samples, float]:
        times, rate = self._times(self.cycles / self.frequency)
        return _tapered(np.sin(2 * np.pi * self.frequency * times), self.taper), rate


class _Wideband(_Waveform):
    band: Band = (200e3, 400e3)
    duration: Duration = Field(50e-6, gt=0)
    taper: Taper = 0.1

    def highest_frequency(self) -> float:
        return self.band[1]


class Chirp(_Wideband):
    kind: Literal["chirp"] = "chirp"

    def _shape(self) -> tuple[Samples, float]:
        times, rate = self._times(self.duration)
        low, high = self.band
        cycles = times * (low + (high - low) * times / (2 * self.duration))
        return _tapered(np.sin(2 * np.pi * cycles), self.taper), rate


class FlatNoise(_Wideband):
    """Equal magnitudes and random phases across the band."""

    kind: Literal["noise"] = "noise"
    seed: int = Field(0, ge=0)

    def _shape(self) -> tuple[Samples, float]:
        times, rate = self._times(self.duration)
        frequencies = np.fft.rfftfreq(times.size, 1 / rate)
        in_band = (frequencies > 0) & (frequencies >= self.band[0]) & (frequencies <= self.band[1])
        if not in_band.any():
            raise _mistake("no frequency of so short a noise falls in the band; lengthen its duration")
        phases = np.random.default_rng(self.seed).random(frequencies.size)
        return _tapered(np.fft.irfft(in_band * np.exp(2j * np.pi * phases), times.size), self.taper), rate


class ArrayWaveform(_Waveform):
    """The user's own samples, or the first channel of a file that ``tanklab info`` reads."""

    kind: Literal["array"] = "array"
    samples: tuple[float, ...] | None = Field(None, min_length=2, max_length=MAX_SAMPLES)
    file: FilePath | None = None
    sample_rate: Frequency | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.samples is None) == (self.file is None):
            raise key_error("file", "give either file or samples")
        if self.samples is not None and self.sample_rate is None:
            raise key_error("sample_rate", 'samples need it, as in "20 MHz"')
        return self

    def _shape(self) -> tuple[Samples, float]:
        if self.file is None:
            return np.array(self.samples), self.sample_rate or 0.0
        from tanklab.readers import ReadOptions, read_file

        channel = read_file(self.file, ReadOptions(sample_rate=self.sample_rate)).channels[0]
        if channel.dt is None:
            raise _mistake(f"{self.file} does not say its sample rate; add sample_rate")
        if np.iscomplexobj(channel.samples) or not 2 <= channel.samples.size <= MAX_SAMPLES:
            raise _mistake(f"{self.file} must hold 2 to {MAX_SAMPLES:,} real samples")
        return np.asarray(channel.samples, float), 1 / channel.dt


WaveformTable = Annotated[
    GaussianPulse | ToneBurst | Chirp | FlatNoise | ArrayWaveform, Field(discriminator="kind")
]
