"""From records to spectra: window, band, padding and whitening."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import permutations
from math import ceil, isqrt
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from tanklab.analysis.dsp.resampling import PASSBAND, decimate
from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.validation import Complexes, Floats

_MIN_TIME_BANDWIDTH = 4
_SKIRT = 0.2  # of the bandwidth: the filter's soft edges lie outside the band
_WHITENING_FLOOR = 0.05  # of the mean power in a bin
_SHORT = 20_000  # samples, up to which a filter is worth keeping for the next shot
_RUN = 32  # samples that share their factors, in a short gate


@dataclass(frozen=True, eq=False)
class AnalyticRecords:
    """Band-passed analytic records: (L, N) samples from time ``start``, scaled to at most about 1.

    A frequency f of the water appears in the samples at ``f - carrier``. clipped: (L,) flags.
    numbers: what the user calls each row.
    """

    samples: Complexes
    rate: float
    start: float
    band: tuple[float, float]
    carrier: float
    clipped: NDArray[np.bool_]
    numbers: tuple[int, ...]

    @cached_property
    def times(self) -> Floats:
        return self.start + np.arange(self.samples.shape[1]) / self.rate

    @property
    def end(self) -> float:
        return self.start + self.samples.shape[1] / self.rate

    @property
    def bandwidth(self) -> float:
        return self.band[1] - self.band[0]


@dataclass(frozen=True, eq=False)
class Gating:
    """How spectra came from records, which a verdict needs to know.

    gates: (L, 2) seconds; None if the whole record was kept. noise: its share of the energy, which is known
    only if the sound ``has_onset``. time_bandwidth: how many of the bins are independent; padding adds none.
    unwhitened: the (L, N) spectra before any whitening, which were divided by the (L, 1) ``rms``.
    """

    gates: Floats | None
    has_onset: bool
    noise: float
    time_bandwidth: float
    unwhitened: Complexes
    rms: Floats


@dataclass(frozen=True, eq=False)
class Spectra:
    """What an objective sees: (L, N) values at (N,) Hz. Spectra that a caller gave have no ``gating``."""

    values: Complexes
    frequencies: Floats
    gating: Gating | None = None

    @property
    def gates(self) -> Floats | None:
        return None if self.gating is None else self.gating.gates

    @property
    def unwhitened(self) -> Complexes:
        return self.values if self.gating is None else self.gating.unwhitened


def condition(
    records: ArrayLike,
    rate: float,
    band: tuple[float, float],
    receivers: int,
    *,
    t0: float = 0.0,
    window: tuple[float, float] | None = None,
    clipped: ArrayLike | None = None,
    numbers: Sequence[int] | None = None,
) -> AnalyticRecords:
    """Check (L, N) records, cut them to the window, and keep the band at a rate that suits it.

    Complex records are baseband round the middle of the band, unless their energy lies in the band itself.
    Without ``clipped`` flags, clipping is recognized by flat tops.
    """
    values, start = _windowed(_checked_records(records, rate, t0, receivers), rate, t0, window)
    names = tuple(range(1, receivers + 1) if numbers is None else numbers)
    if len(names) != receivers:
        raise AnalysisError(f"numbers must name each of the {receivers} receivers; got {list(names)}.")
    _check_channels(values, names)
    carrier = _carrier(values, rate, band)
    if values.shape[1] / rate * (band[1] - band[0]) < _MIN_TIME_BANDWIDTH:
        raise AnalysisError(
            f"The record is too short for the band: it lasts {values.shape[1] / rate:.3g} s, and at least "
            f"{_MIN_TIME_BANDWIDTH / (band[1] - band[0]):.3g} s is needed. Use a longer record or window, "
            "or a wider band, and check the sample rate."
        )
    flags = flat_topped(values) if clipped is None else _checked_flags(clipped, receivers)
    low, high = band[0] - carrier, band[1] - carrier
    factor = max(1, int(rate * PASSBAND / high + 1e-6))
    slow = decimate(values, factor).astype(complex if np.iscomplexobj(values) else float)
    slow /= np.abs(slow).max() or 1.0
    slow -= slow.mean(axis=1, keepdims=True)
    passed = _band_passed(slow, rate / factor, low, high)
    return AnalyticRecords(
        passed / (np.abs(passed).max() or 1.0), rate / factor, start, band, carrier, flags, names
    )


def spectra_of(
    signal: AnalyticRecords, weights: Floats | None, longest_lag: float
) -> tuple[Complexes, Floats, float]:
    """The band's bins of the records times (L, N) weights, with time zero at the records' own.

    With them come their (N,) frequencies, and the time-bandwidth product of what was kept.
    Records are padded so that delays up to ``longest_lag`` seconds do not wrap.
    """
    samples, first, length = signal.samples, 0, float(signal.samples.shape[1])
    if weights is not None:
        first, last = np.flatnonzero(weights.any(axis=0))[[0, -1]]
        samples = (samples * weights)[:, first : last + 1]
        length = float(median(weights.sum(axis=1).tolist()))
    fewest = 4 * _MIN_TIME_BANDWIDTH / signal.bandwidth
    size = fft.next_fast_len(samples.shape[1] + ceil(max(longest_lag, fewest) * signal.rate))
    low, high = (np.array(signal.band) - signal.carrier) * size / signal.rate
    bins = np.arange(ceil(low - 1e-9), int(np.floor(high + 1e-9)) + 1)[:size]
    offsets = bins * signal.rate / size
    values = fft.fft(samples, size)[:, bins]
    values *= np.exp(-2j * np.pi * offsets * (signal.start + first / signal.rate))
    return values, offsets + signal.carrier, length / signal.rate * signal.bandwidth


def spectra_at(signal: AnalyticRecords, weights: Floats, frequencies: Floats) -> Complexes:
    """(L, M): the records times (N,) weights, at any frequencies; time zero is arbitrary."""
    kept = weights.nonzero()[0]
    first, count = int(kept[0]), int(kept[-1] - kept[0]) + 1
    length = max(_RUN, isqrt(count))
    samples = np.zeros((len(signal.samples), -(-count // length) * length), complex)
    samples[:, :count] = signal.samples[:, first : first + count] * weights[first : first + count]
    cycles = (np.asarray(frequencies, float) - signal.carrier) / signal.rate
    factors = _kept_factors if length == _RUN else _factors
    within, between = factors(cycles.tobytes(), length, samples.shape[1] // length)
    return ((samples.reshape(-1, length) @ within).reshape(len(samples), *between.shape) * between).sum(
        axis=1
    )


def _factors(cycles: bytes, length: int, runs: int) -> tuple[Complexes, Complexes]:
    """For M frequencies in cycles a sample: (length, M) phasors within a run, and (runs, M) of the runs."""
    turns: np.ndarray = -2j * np.pi * np.frombuffer(cycles)
    return _powers(turns, length), _powers(length * turns, runs)


_kept_factors = lru_cache(maxsize=128)(_factors)  # drift moves the frequencies in whole steps


def _powers(exponents: Complexes, count: int) -> Complexes:
    """(count, M): exp(n * exponents) from n = 0, by products, which cost far less than exponentials."""
    factors = np.empty((count, len(exponents)), complex)
    factors[0], factors[1:] = 1, np.exp(exponents)
    return factors.cumprod(axis=0)


def rms_of(values: Complexes) -> Floats:
    """(L, 1): each receiver's RMS, above zero."""
    power = (values * values.conj()).real.sum(axis=-1, keepdims=True) / values.shape[-1]
    return np.sqrt(np.maximum(power, 1e-300))


def rms_normalized(values: Complexes) -> Complexes:
    """Each receiver scaled to a mean power of 1, so that its gain does not matter."""
    return values / rms_of(values)


def whitened(values: Complexes, floor: float = _WHITENING_FLOOR) -> Complexes:
    """Each bin divided by its norm across receivers; those below ``floor`` of the mean power stay weak."""
    power = (values * values.conj()).real.sum(axis=0)
    return values / np.sqrt(power + (floor * power.sum() / power.size + 1e-300))


def soft_step(values: Floats) -> Floats:
    """0 up to 0, 1 from 1 on, and half a cosine between."""
    return np.sin(np.pi / 2 * np.minimum(np.maximum(values, 0), 1)) ** 2


def _checked_records(records: ArrayLike, rate: float, t0: float, receivers: int) -> NDArray[Any]:
    try:
        values = np.asarray(records)
    except ValueError:
        raise AnalysisError("The records differ in length. Cut or pad them to one time base.") from None
    if values.dtype.kind not in "iufc" or values.ndim != 2 or not values.size:
        raise AnalysisError(
            f"records must be numbers with a row for each receiver; got {values.dtype}, shape {values.shape}."
        )
    if len(values) != receivers:
        hint = " Time belongs on the last axis: transpose them." if values.shape[1] == receivers else ""
        raise AnalysisError(
            f"There are {len(values)} records and the scene has {receivers} receivers. Give one record for "
            f"each, in the scene's order.{hint}"
        )
    if not (0 < rate < np.inf and np.isfinite(t0)):
        raise AnalysisError(f"The sample rate must be above zero, and t0 finite; got {rate!r} and {t0!r}.")
    return values


def _windowed(
    values: NDArray[Any], rate: float, t0: float, window: tuple[float, float] | None
) -> tuple[NDArray[Any], float]:
    if window is None:
        return values, t0
    count = values.shape[1]
    first, last = (ceil(np.clip((time - t0) * rate - 1e-6, 0, count)) for time in window)
    if last - first < 2:
        raise AnalysisError(
            f"The window, {window[0]:g} to {window[1]:g} s, holds none of the record, which lasts from "
            f"{t0:g} to {t0 + count / rate:g} s. Bare numbers are seconds."
        )
    return values[:, first:last], t0 + first / rate


def _check_channels(values: NDArray[Any], numbers: tuple[int, ...]) -> None:
    if values.size <= _SHORT and np.isfinite(values).all() and (values != values[:, :1]).any(axis=1).all():
        return
    for number, row in zip(numbers, values, strict=True):
        if not np.isfinite(row).all():
            raise AnalysisError(
                f"Channel {number} holds a non-finite value (NaN or infinity) at sample "
                f"{np.argmin(np.isfinite(row))}. Mend it, use a window without it, or drop the receiver."
            )
        if (row == row[0]).all():
            raise AnalysisError(
                f"Channel {number} is silent: every sample is {row[0]:g}. Check its cable and range, or "
                "leave the receiver out."
            )


def _checked_flags(clipped: ArrayLike, receivers: int) -> NDArray[np.bool_]:
    if np.shape(clipped) not in ((), (receivers,)):
        raise AnalysisError(f"clipped must be one flag for each of the {receivers} receivers.")
    return np.broadcast_to(np.asarray(clipped, bool), receivers)


def flat_topped(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether samples pile up at a channel's extreme, more than in the whole fifth of the range below it."""
    flags, rows = np.zeros(len(values), bool), values.real
    for extremes, others in permutations((rows.max(axis=1), rows.min(axis=1))):
        counts = (rows == extremes[:, None]).sum(axis=1).tolist()
        for index, on_it in enumerate(counts):
            # A baseline is not a peak, and a coarse converter has no level beside the extreme.
            if 4 <= on_it < rows.shape[1] / 2:
                extreme, other = float(extremes[index]), float(others[index])
                limit = extreme - (extreme - other) / 10
                beside = (
                    np.count_nonzero(rows[index] > limit if extreme > other else rows[index] < limit) - on_it
                )
                flags[index] |= on_it > beside and (beside > 0 or on_it > 20)
    return flags


def _carrier(values: NDArray[Any], rate: float, band: tuple[float, float]) -> float:
    low, high = band
    fits = high <= rate / 2 * (1 + 1e-6)
    if not np.iscomplexobj(values):
        if not fits:
            raise AnalysisError(
                f"The band reaches {high:g} Hz, above the Nyquist frequency of these records, "
                f"{rate / 2:g} Hz. Lower the band, or check the sample rate."
            )
        return 0.0
    if high - low > rate * (1 + 1e-6):
        raise AnalysisError(
            f"The band is {high - low:g} Hz wide, above the Nyquist limit of these complex records, "
            f"{rate:g} Hz. Narrow the band, or check the sample rate."
        )
    if fits:
        power = (np.abs(fft.fft(values - values.mean(axis=1, keepdims=True))) ** 2).sum(axis=0)
        bins = fft.fftfreq(len(power), 1 / rate)
        if power[(bins >= low) & (bins <= high)].sum() >= power[np.abs(bins) <= (high - low) / 2].sum():
            return 0.0
    return (low + high) / 2


def _band_passed(samples: NDArray[Any], rate: float, low: float, high: float) -> Complexes:
    count = samples.shape[1]
    places, fade, response = (_kept_band_pass if count <= _SHORT else _band_pass)(count, rate, low, high)
    margin = (len(places) - count) // 2
    return fft.ifft(fft.fft(samples[:, places] * fade, len(response)) * response)[:, margin : margin + count]


def _band_pass(count: int, rate: float, low: float, high: float) -> tuple[NDArray[np.intp], Floats, Floats]:
    """For records of ``count`` samples: which samples make a padded one, their weights, and the response."""
    skirt = _SKIRT * (high - low)
    # Mirrored ends that fade out keep hum and drift from splashing into the band.
    margin = ceil(4 * rate / skirt)
    places, rise = np.pad(np.arange(count), margin, mode="reflect"), soft_step(np.arange(margin) / margin)
    size = fft.next_fast_len(len(places))
    bins = fft.fftfreq(size, 1 / rate)
    below = skirt if low < 0 else min(skirt, max(low, skirt / 4))
    lowest = low - below if low < 0 else max(low - below, 0.0)
    response = soft_step((bins - lowest) / below) * soft_step((high + skirt - bins) / skirt)
    return places, np.concatenate([rise, np.ones(count), rise[::-1]]), response


_kept_band_pass = lru_cache(maxsize=4)(_band_pass)
