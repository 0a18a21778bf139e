"""Correlations of receiver pairs as spline tables, so that a point's cost does not depend on the bins."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from tanklab.analysis.validation import Complexes, Floats

MAX_BYTES = 96 * 2**20
FINE_OVERSAMPLING = 32  # the spline's error is then that of single precision
_LONGEST_FINE_TABLE = 8192  # longer ones miss the processor's cache, and are made half as fine
_MIN_OVERSAMPLING = 8
_VALUES_PER_PIECE = 1 << 16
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
    """Tables for (P, 2) pairs of rows of the spectra, or None if they would not fit in ``MAX_BYTES``.

    If ``centred``, frequencies count from the middle of the band: the tables then lack the carrier's
    phase, and are as small and smooth as they can be.
    """
    period, cycles = _period(frequencies, longest_lag, centred)
    span = 2 * np.abs(cycles).max()
    fine = max(span, 1) * FINE_OVERSAMPLING
    wanted = max(min(fine, _LONGEST_FINE_TABLE), fine / 2)
    bits = min(np.ceil(np.log2(wanted)), np.log2(MAX_BYTES / (8 * len(pairs))))
    size = 2 ** int(bits)
    if size < span * _MIN_OVERSAMPLING:
        return None
    # Dividing by the B-spline's response turns samples into its coefficients.
    weights = 1 / (len(frequencies) * (4 + 2 * np.cos(2 * np.pi * cycles / size)))
    transform = _Periodic(cycles, size) if cycles.dtype.kind == "i" else _Gridded(cycles, size)
    coefficients = np.empty((len(pairs), size + 3), np.complex64)
    rows = 2 * max(1, _VALUES_PER_PIECE // max(2 * size, len(frequencies)))  # the FFT takes rows in twos
    for start in range(0, len(pairs), rows):
        first, second = pairs[start : start + rows].T
        transform(spectra[first] * spectra[second].conj() * weights, coefficients[start : start + rows, 1:-2])
    coefficients[:, 0], coefficients[:, -2:] = coefficients[:, -3], coefficients[:, 1:3]
    return Tables(coefficients, int(bits), period, size / span)


def _period(frequencies: Floats, longest_lag: float, centred: bool) -> tuple[float, np.ndarray]:
    """The tables' period, and each bin's cycles in it: integers if the correlations truly repeat."""
    distinct = np.unique(frequencies)
    band = distinct[-1] - distinct[0]
    # The margin keeps every lag, and the spline's knots round it, clear of the seam.
    needed = 2.02 * longest_lag + 2 / band
    natural = np.round(band / np.diff(distinct).min()) / band
    if natural <= 4 * needed:
        cycles = (frequencies - (distinct[0] if centred else 0)) * natural
        whole = np.round(cycles)
        if np.abs(cycles - whole).max() * needed / natural < 1e-6 and len(distinct) == len(frequencies):
            return natural, (whole - (whole.max() // 2 if centred else 0)).astype(np.int64)
    return needed, (frequencies - (distinct[0] + band / 2 if centred else 0)) * needed


class _Periodic:
    """Sums of whole harmonics at ``size`` lags: a padded inverse FFT."""

    def __init__(self, cycles: np.ndarray, size: int) -> None:
        self._cycles, self._size = cycles, size

    def __call__(self, amplitudes: Complexes, sums: NDArray[np.complex64]) -> None:
        sums[:] = _padded_transform(amplitudes, self._cycles, self._size)


class _Gridded:
    """Sums of any frequencies at ``size`` lags round zero: smear each by a Gaussian, transform, unsmear."""

    def __init__(self, cycles: Floats, size: int) -> None:
        from scipy import sparse  # slow to import

        variance = _GAUSSIAN_REACH / (1.5 * np.pi)
        cells = np.round(2 * cycles)[:, None] + np.arange(-_GAUSSIAN_REACH, _GAUSSIAN_REACH + 1)
        shares = np.exp((cells - 2 * cycles[:, None]) ** 2 / (-2 * variance))
        starts = np.arange(0, shares.size + 1, shares.shape[1])
        self._cells = np.arange(int(cells.min()), int(cells.max()) + 1)
        places = (cells - self._cells[0]).astype(np.int64).ravel()
        self._smear = sparse.csc_array((shares.ravel(), places, starts), (len(self._cells), len(cycles)))
        angles = np.pi * fft.fftfreq(size)
        self._unsmear = np.exp(variance / 2 * angles**2) / np.sqrt(2 * np.pi * variance)

    def __call__(self, amplitudes: Complexes, sums: NDArray[np.complex64]) -> None:
        size = len(self._unsmear)
        smeared = _padded_transform((self._smear @ amplitudes.T).T, self._cells, 2 * size)
        for half in (slice(size // 2), slice(-size // 2, None)):
            sums[:, half] = smeared[:, half] * self._unsmear[half]


def _padded_transform(amplitudes: Complexes, cycles: np.ndarray, size: int) -> Complexes:
    padded = np.zeros((len(amplitudes), size), complex)
    padded[:, cycles] = amplitudes
    return fft.ifft(padded, norm="forward", overwrite_x=True)
