"""Where a waveform's energy lies, and whether the analysis rate, the band and the filter keep it."""

from collections.abc import Iterator

import numpy as np

from tanklab.analysis.dsp.resampling import PASSBAND
from tanklab.analysis.limits import unit_hint
from tanklab.config.bench import Bench
from tanklab.config.capture import MAX_RECORD_SAMPLES
from tanklab.config.model import Problem
from tanklab.config.sweep import Sweep
from tanklab.config.waveforms import Samples

Band = tuple[float, float]

_TRANSDUCER_BAND = (200e3, 400e3)
_RATES = tuple(digit * 10.0**power for power in range(6, 10) for digit in (1, 2, 5))  # Hz
_MIN_BINS = 1 << 16  # so that a waveform of a few samples has a smooth spectrum too
_EDGE_SHARE = 0.05  # of the energy, outside each end of the band of a waveform that states none
MIN_SHARE_KEPT = 0.5  # of the energy; with less, most of what was sent is lost
_MIN_LEVEL_IN_BAND = 0.1  # of the peak's power; the side lobes of an untapered burst reach 0.07


class Spectrum:
    """The power spectrum of a waveform, without its mean."""

    def __init__(self, samples: Samples, rate: float) -> None:
        samples = samples - samples.mean()
        size = max(_MIN_BINS, 1 << (len(samples) - 1).bit_length())
        self.frequencies = np.fft.rfftfreq(size, 1 / rate)
        self.power = np.abs(np.fft.rfft(samples, size)) ** 2
        self._shares = np.cumsum(self.power) / self.power.sum()

    def share_below(self, frequency: float) -> float:
        return float(np.interp(frequency, self.frequencies, self._shares))

    def band(self) -> Band:
        low, high = np.interp([_EDGE_SHARE, 1 - _EDGE_SHARE], self._shares, self.frequencies)
        return float(f"{low:.3g}"), float(f"{high:.3g}")

    def reaches(self, band: Band) -> bool:
        """Whether ``band`` holds more than the waveform's skirts."""
        first, last = np.searchsorted(self.frequencies, band)
        nearest = self.power[max(first - 1, 0) : last + 1]
        return bool(nearest.max() >= _MIN_LEVEL_IN_BAND * self.power.max())

    def __str__(self) -> str:
        return f"the waveform, which lies at {_kilohertz(self.band())}"


def default_band(sweep: Sweep, spectrum: Spectrum) -> Band:
    if band := getattr(sweep.waveform, "band", None):
        return band
    centre = getattr(sweep.waveform, "frequency", None)
    if centre is None:
        return _TRANSDUCER_BAND if spectrum.reaches(_TRANSDUCER_BAND) else spectrum.band()
    if _TRANSDUCER_BAND[0] <= centre <= _TRANSDUCER_BAND[1]:
        return _TRANSDUCER_BAND
    return (2 * centre / 3, 4 * centre / 3)


def with_analysis_rate(sweep: Sweep, spectrum: Spectrum) -> Sweep:
    """The sweep with its rate stated: unless it was, the lowest round one that passes the waveform."""
    capture = sweep.capture
    if capture.rate_is_stated:
        return sweep
    possible = [rate for rate in _RATES if rate * capture.duration <= MAX_RECORD_SAMPLES]
    rate = min(_sufficient_rate(sweep, spectrum), possible[-1])
    return sweep.replace(capture=capture.replace(analysis_rate=rate))


def losses(sweep: Sweep, band: Band, spectrum: Spectrum) -> Iterator[Problem]:
    """The settings by which the analysis would miss the waveform."""
    rate = sweep.capture.analysis_rate
    if spectrum.share_below(PASSBAND * rate) < MIN_SHARE_KEPT:
        yield Problem(
            "capture.analysis_rate",
            f"{rate / 1e3:g} kHz keeps only what is under {PASSBAND * rate / 1e3:g} kHz, and would filter "
            f'away {spectrum}. Raise it to "{_sufficient_rate(sweep, spectrum) / 1e6:g} MHz".',
        )
    if not spectrum.reaches(band):
        in_kilohertz = spectrum.reaches((1e3 * band[0], 1e3 * band[1]))
        cure = unit_hint(band[1], "Hz", "k") if in_kilohertz else "State a band that holds it."
        yield Problem("analysis.band", f"{_kilohertz(band)} misses {spectrum}. {cure}")


def filter_losses(bench: Bench, spectrum: Spectrum) -> Iterator[Problem]:
    analog = bench.amplifier.filter if bench.amplifier else None
    if analog is not None:
        below = spectrum.share_below(analog.cutoff)
        if (below if analog.band == "lowpass" else 1 - below) < MIN_SHARE_KEPT:
            yield Problem(
                "waveform",
                f"the bench's {analog.band} filter at {analog.cutoff / 1e3:g} kHz weakens {spectrum}. "
                "Check amplifier.filter.cutoff: a bare number is in Hz.",
            )


def _sufficient_rate(sweep: Sweep, spectrum: Spectrum) -> float:
    top = sweep.waveform.highest_frequency() or spectrum.band()[1]
    needed = max(top, default_band(sweep, spectrum)[1]) / PASSBAND
    return next((rate for rate in _RATES if rate >= needed), _RATES[-1])


def _kilohertz(band: Band) -> str:
    return f"{band[0] / 1e3:g} to {band[1] / 1e3:g} kHz"
