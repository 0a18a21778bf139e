"""Continuous sounds. With no quiet part to compare with, only the receivers' agreement shows them."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, special

from tanklab.analysis.detection.baseband import Whitened, unfolded
from tanklab.analysis.detection.layout import Layout, majority, of_most
from tanklab.analysis.validation import Complexes, Floats

_SUMS = (1, 4)  # segments that are added: one follows a fast source, and four find a faint one
_NEIGHBOURS = 2  # that each receiver is paired with on either side, in the scene's order
_MIN_FREE = 0.5  # share of a segment that no transient may take up
_OVER_DIFFUSE = 1.5  # times the coherence of noise from all directions. A design choice: real noise is uneven
_MAX_DIFFUSE = 0.8  # coherence from which a sound counts, however close the receivers are
_MIN_WEIGHT = 0.05  # for each bin; noise gives 0.16, and digital silence must not be scaled up to that
_IN_PHASE = 0.25  # sine of the phase up to which a peak at no delay is electrical pickup
_MAX_GAP = 2  # segments that are bridged


def coherent_segments(
    signal: Whitened, free: NDArray[np.bool_], layout: Layout, chance: float
) -> tuple[NDArray[np.bool_], Floats]:
    """For each segment of ``layout.longest`` samples, whether a continuous sound fills it, and its coherence.

    free: (N,) the samples that belong to no transient. chance: the false alarms allowed for each sample.
    """
    size = layout.longest
    count = len(free) // size
    flags, coherence = np.zeros(count + 1, bool), np.zeros(count + 1)
    if count < 2:
        return flags, coherence
    samples, noise = signal.samples[:, : count * size], signal.noise[:, : count * size]
    kept = free[: count * size].reshape(count, size)
    kept = kept & (kept.mean(axis=1, keepdims=True) > _MIN_FREE)
    # Limiting tames snaps.
    limited = (samples / np.sqrt(samples.real**2 + samples.imag**2 + noise)).reshape(-1, count, size) * kept
    spectra, frequencies = _limited_spectra(limited, signal.tones, layout)
    envelopes = limited.real**2 + limited.imag**2
    envelopes /= np.maximum(envelopes.mean(axis=2, keepdims=True), 1e-30)
    pairs = []
    for a, b in _pairs(len(spectra)):
        # Where both are loud in the same part of a segment, fewer of its bins are independent.
        shares = 1 / np.maximum((envelopes[a] * envelopes[b]).mean(axis=1), 1)
        rows = signal.live[a], signal.live[b]
        pairs.append(_Pair(spectra[a] * spectra[b].conj(), frequencies, shares, rows, layout))
    # Both sides of a boundary must pass, each by its own samples, so no single transient can.
    quorum = majority(len(pairs))
    each_side = min((chance * size / len(_SUMS)) ** 0.5, 0.1)
    share = special.betaincinv(quorum, len(pairs) - quorum + 1, each_side)
    for length in _SUMS:
        margins, heights, pickup = np.array([pair.judged(length, share) for pair in pairs]).swapaxes(0, 1)
        passed = (of_most(margins) > 0) & (of_most(pickup) == 0)
        inside = passed[: count - 1] & passed[length : length + count - 1]
        height = np.where(inside, of_most(heights)[length : length + count - 1], 0)
        for side in (slice(0, count - 1), slice(1, count)):
            flags[side] |= inside
            coherence[side] = np.maximum(coherence[side], height)
    flags[-1], coherence[-1] = flags[-2], coherence[-2]  # what is left after the last whole segment
    coherence = np.where(flags, coherence, ndimage.maximum_filter1d(coherence, _MAX_GAP + 1))
    return flags | ndimage.binary_closing(flags, np.ones(_MAX_GAP + 1)), coherence


def _pairs(count: int) -> list[tuple[int, int]]:
    return [(a, b) for a, b in combinations(range(count), 2) if min(b - a, count - b + a) <= _NEIGHBOURS]


def _limited_spectra(
    segments: Complexes, tones: NDArray[np.bool_], layout: Layout
) -> tuple[Complexes, Floats]:
    """(L, segments, M), zero outside the band and at steady tones. Limiting tames those that wander."""
    size, spectra = layout.longest, fft.fft(segments)
    frequencies = unfolded(size, layout)
    usual = 0.4 * size * layout.cell  # a bin's power in limited noise
    spectra /= np.sqrt(spectra.real**2 + spectra.imag**2 + usual)
    tones = tones[np.round(np.arange(size) * len(tones) / size).astype(int) % len(tones)]
    spectra[..., tones | (frequencies < layout.band[0]) | (frequencies > layout.band[1])] = 0
    return spectra, frequencies


class _Pair:
    """What two receivers have in common in each segment. cross: (segments, M), their cross spectra."""

    def __init__(
        self, cross: Complexes, frequencies: Floats, shares: Floats, rows: tuple[int, int], layout: Layout
    ) -> None:
        low, high = layout.lags[rows]
        self._zero = layout.lag + 1
        self._lags = self._zero + np.arange(int(np.floor(low)), int(np.ceil(high)) + 1)
        self._equidistant = layout.equidistant
        in_band = (frequencies >= layout.band[0]) & (frequencies <= layout.band[1])
        diffuse = np.sinc(2 * frequencies * layout.apart[rows] / layout.rate) * in_band
        bins = in_band.sum()

        sizes = np.abs(cross)
        self._correlation = _Sum(
            fft.ifft(cross, norm="forward")[:, np.arange(-self._zero, self._zero + 1)],
            sizes.sum(axis=1),
            np.maximum((sizes**2).sum(axis=1), _MIN_WEIGHT * bins) / shares,
            min(_OVER_DIFFUSE * np.abs(fft.ifft(diffuse, norm="forward")).max() / bins, _MAX_DIFFUSE),
        )
        # Among strong echoes no one delay stands out, but the cross spectrum stays the same.
        later = np.maximum(np.arange(len(cross)), 1)
        products = sizes[later] * sizes[later - 1]
        self._repetition = _Sum(
            (cross[later] * cross[later - 1].conj()).real.sum(axis=1),
            products.sum(axis=1),
            np.maximum((products**2).sum(axis=1), _MIN_WEIGHT**2 * bins)
            / (shares[later] * shares[later - 1]),
            min(_OVER_DIFFUSE**2 * (diffuse**2).sum() / bins, _MAX_DIFFUSE**2),
        )

    def judged(self, length: int, chance: float) -> tuple[Floats, Floats, Floats]:
        """Of each run of ``length`` segments: its lead over chance, its coherence, and if it is pickup."""
        delayed, repeated = self._correlation.over(length), self._repetition.over(length)
        sizes = np.abs(delayed.values)
        peaks = sizes[:, self._lags].max(axis=1)
        lead = np.maximum(
            delayed.lead(peaks, np.sqrt(np.log(2 * len(self._lags) / chance))),
            repeated.lead(repeated.values, special.erfcinv(chance)),
        )
        coherence = np.maximum(peaks / delayed.most, np.sqrt(repeated.values.clip(0) / repeated.most))
        pickup = sizes.argmax(axis=1) == self._zero
        if self._equidistant:
            pickup &= np.abs(delayed.values[:, self._zero].imag) < _IN_PHASE * peaks
        return lead, coherence, pickup


@dataclass(frozen=True, eq=False)
class _Sum:
    """A sum over bins, for each segment: what it is, the most it could be, and its variance in noise.

    diffuse: the share of ``most`` that noise from all directions may give.
    """

    values: NDArray[Any]
    most: Floats
    variance: Floats
    diffuse: float

    def over(self, length: int) -> "_Sum":
        values, most, variance = (_summed(part, length) for part in (self.values, self.most, self.variance))
        return _Sum(values, np.maximum(most, 1e-30), variance, self.diffuse)

    def lead(self, found: Floats, deviations: float) -> Floats:
        return found - deviations * np.sqrt(self.variance) - self.diffuse * self.most


def _summed(values: NDArray[Any], length: int) -> NDArray[Any]:
    """Row k is the sum of the rows up to k, ``length`` of them or as many as there are."""
    total = np.zeros((len(values) + length - 1, *values.shape[1:]), values.dtype)
    for shift in range(length):
        total[shift : shift + len(values)] += values
    return total
