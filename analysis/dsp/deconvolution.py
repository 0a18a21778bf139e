"""Taking a known waveform out of the records."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from tanklab.analysis.validation import Complexes, Floats

Transmitted = tuple[ArrayLike, float, float]
"""The samples that were sent, their rate in Hz, and the seconds from the trigger to the first."""


def spectrum_of(sent: Transmitted, frequencies: Floats) -> Complexes:
    """At (N,) evenly spaced frequencies, with time zero at the trigger."""
    samples, rate, start = sent
    step = (frequencies[-1] - frequencies[0]) / max(len(frequencies) - 1, 1)
    values = _chirp_z(np.asarray(samples), frequencies[0] / rate, step / rate, len(frequencies))
    return values * np.exp(-2j * np.pi * frequencies * start)


def inverse_filter(spectrum: Complexes, water_level: float) -> Complexes:
    """About 1 / spectrum, for a spectrum that peaks at 1. Bins under ``water_level`` in power stay weak."""
    return spectrum.conj() / (np.abs(spectrum) ** 2 + water_level)


def _chirp_z(samples: np.ndarray, first: float, step: float, count: int) -> Complexes:
    """``scipy.signal.zoom_fft``, whose package takes a second to import. Frequencies are cycles a sample."""
    length = len(samples)
    size = fft.next_fast_len(length + count - 1)
    chirp = np.exp(-1j * np.pi * step * np.arange(max(length, count)) ** 2.0)
    shifted = samples * np.exp(-2j * np.pi * first * np.arange(length)) * chirp[:length]
    response = np.concatenate([chirp[length - 1 : 0 : -1], chirp[:count]]).conj()
    convolved = fft.ifft(fft.fft(shifted, size) * fft.fft(response, size))
    return convolved[length - 1 : length - 1 + count] * chirp[:count]
