"""Correlations of receiver pairs as spline tables, so that a point's cost does not depend on the bins."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse

from .inputs import Complexes, Floats

MOST_BYTES = 96 * 2**20
_WANTED_OVERSAMPLING = 32  # the spline's error is then that of single precision
_LEAST_OVERSAMPLING = 8
_VALUES_PER_PIECE = 1 << 19
_GAUSSIAN_REACH = 9  # cells on each side, for errors of 1e-8


@dataclass(frozen=True, eq=False)
class Tables:
    """Row p holds the mean over bins of ``a conj(b) exp(j w lag)`` for pair p, in the form of ``look_up``."""

    coefficients: NDArray[np.complex64]
    bits: int
    period: float
    oversampling: float


def correlation_tables(
    spectra: Complexes, pairs: NDArray[np.intp], frequencies: Floats, longest_lag: float, *, centred: bool
) -> Tables | None:
    """Tables for (P, 2) pairs of rows of the spectra, or None if they would not fit in ``MOST_BYTES``.

    If ``centred``, frequencies count from the middle of the band: the tables then lack the carrier's
    phase, and are as small and smooth as they can be.
    """
    period, cycles = _period(frequencies, longest_lag, centred)
    span = 2 * np.abs(cycles).max()
    bits = min(np.ceil(np.log2(max(span, 1) * _WANTED_OVERSAMPLING)), np.log2(MOST_BYTES / (8 * len(pairs))))
    size = 2 ** int(bits)
    if size < span * _LEAST_OVERSAMPLING:
        return None
    # Dividing by the B-spline's response turns samples into its coefficients.
    weights = 1 / (len(frequencies) * (4 + 2 * np.cos(2 * np.pi * cycles / size)))
    transform = _Periodic(cycles, size) if cycles.dtype.kind == "i" else _Gridded(cycles, size)
    coefficients = np.empty((len(pairs), size + 3), np.complex64)
    rows = max(1, _VALUES_PER_PIECE // max(size, len(frequencies)))
    for start in range(0, len(pairs), rows):
        first, second = pairs[start : start + rows].T
        coefficients[start : start + rows, 1:-2] = transform(
            spectra[first] * spectra[second].conj() * weights
        )
    coefficients[:, 0], coefficients[:, -2:] = coefficients[:, -3], coefficients[:, 1:3]
    return Tables(coefficients, int(bits), period, size / span)


def _period(frequencies: Floats, longest_lag: float, centred: bool) -> tuple[float, np.ndarray]:
    """The tables' period, and each bin's cycles in it: integers if the correlations truly repeat."""
    distinct = np.unique(frequencies)
    band = distinct[-1] - distinct[0]
    # The margin keeps every lag, and the spline's knots round it, clear of the seam.
    needed = 2.02 * longest_lag + 2 / band
    natural = np.round(band / np.diff(distinct).min()) / band
    if natural <= 2 * needed:
        cycles = (frequencies - (distinct[0] if centred else 0)) * natural
        whole = np.round(cycles)
        if np.abs(cycles - whole).max() * needed / natural < 1e-6 and len(distinct) == len(frequencies):
            return natural, (whole - (whole.max() // 2 if centred else 0)).astype(np.int64)
    return needed, (frequencies - (distinct[0] + band / 2 if centred else 0)) * needed


class _Periodic:
    """Sums of whole harmonics at ``size`` lags: a padded inverse FFT."""

    def __init__(self, cycles: np.ndarray, size: int) -> None:
        self._cycles, self._size = cycles, size

    def __call__(self, amplitudes: Complexes) -> Complexes:
        padded = np.zeros((len(amplitudes), self._size), complex)
        padded[:, self._cycles] = amplitudes
        return fft.ifft(padded, norm="forward", overwrite_x=True)


class _Gridded:
    """Sums of any frequencies at ``size`` lags round zero: smear each by a Gaussian, transform, unsmear."""

    def __init__(self, cycles: Floats, size: int) -> None:
        variance = _GAUSSIAN_REACH / (1.5 * np.pi)
        cells = np.round(2 * cycles)[:, None] + np.arange(-_GAUSSIAN_REACH, _GAUSSIAN_REACH + 1)
        shares = np.exp((cells - 2 * cycles[:, None]) ** 2 / (-2 * variance))
        starts = np.arange(0, shares.size + 1, shares.shape[1])
        self._smear = sparse.csc_array(
            (shares.ravel(), cells.astype(np.int64).ravel() % (2 * size), starts), (2 * size, len(cycles))
        )
        self._lags = np.round(fft.fftfreq(size) * size).astype(np.int64)
        self._unsmear = np.exp(variance / 2 * (np.pi * self._lags / size) ** 2) / np.sqrt(
            2 * np.pi * variance
        )

    def __call__(self, amplitudes: Complexes) -> Complexes:
        smeared = np.ascontiguousarray((self._smear @ amplitudes.T).T)
        return fft.ifft(smeared, norm="forward", overwrite_x=True)[:, self._lags] * self._unsmear
