"""From samples to the band's analytic signal, in which the noise is white and of unit power."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from tanklab.analysis.detection.layout import Layout
from tanklab.analysis.dsp.conditioning import soft_step
from tanklab.analysis.validation import Complexes, Floats

Read = Callable[[int, int], NDArray[Any]]

_SKIRT = 0.2  # of the bandwidth, as in the locator's filter
_OVERLAP = 128  # cells, by which the band filter has rung down 100 dB
_PIECE = 2**16  # samples of each channel that are transformed at once
_MIN_GAP = 8  # samples that are zero on every channel
_SPLASH, _SPLASH_REACH = 4, 256  # cells in which a step's splash halves at most, and by which it begins
_SEGMENT = 256  # cells in each spectrum of the noise
_MIN_SEGMENTS = 16  # with fewer, the noise is taken to be white
_SMOOTHING = 17  # bins
_FINER = 4  # times as many bins in the whitening filter
_TONE = 2.0  # times the power of the bins around it, from which a bin holds a tone
_LEVEL_BLOCK = 32  # cells
_LEVEL_IN_LONGEST = 6  # the running median then ignores any sound that is not continuous
_LULL_PERCENTILE, _OVER_LULLS = 15, 2.0  # where sounds fill most of the time, the lulls give the noise
_DROPOUT = 1e-7  # of the usual power, below which a stretch is a gap in the recording, not quiet noise
_DYNAMIC_RANGE = 1e-9  # of the greatest power: the least that is taken for noise, as in digital silence


@dataclass(frozen=True, eq=False)
class Whitened:
    """The live channels of one frame with its margins.

    samples: (L, N). noise: (L, N) their running mean power without sounds. ringing: (L, M) the power that an
    impulse leaves, as a share of its peak, which is at M // 2. redundancy: from 1 if the channels' noises are
    independent, to L if they are one. live: which of the scene's receivers the rows are.
    tones: flags for the bins of a spectrum that hold a tone on any channel.
    breaks: the samples at which the recording drops to digital zeros or comes back.
    """

    samples: Complexes
    noise: Floats
    ringing: Floats
    redundancy: float
    live: NDArray[np.intp]
    tones: NDArray[np.bool_]
    breaks: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Baseband:
    """samples: (L, N), the band's analytic signal.

    breaks: where the recording drops to digital zeros or comes back, the (L,) power that this may splash.
    """

    samples: Complexes
    breaks: dict[int, Floats]


def band_passed(read: Read, total: int, first: int, last: int, layout: Layout) -> Baseband:
    """From ``first`` up to ``last``, which count every ``factor``-th of the ``total`` samples."""
    factor, overlap = layout.factor, layout.cells(_OVERLAP)
    size = fft.next_fast_len(min(max(_PIECE // factor, 8 * overlap), last - first + 2 * overlap), real=True)
    response = _response(fft.rfftfreq(size * factor, 1 / (layout.rate * factor)), layout)
    bins = np.flatnonzero(response)
    pieces, breaks, silence = [], {}, []
    for start in range(first, last, size - 2 * overlap):
        low, high = (start - overlap) * factor, (start - overlap + size) * factor
        values = read(max(low, 0), min(high, total))
        rows = np.zeros((len(values), size), np.complex128)
        for row, samples in zip(rows, values, strict=True):
            # Without its offset, a constant channel is exactly zero.
            padded = np.pad(
                samples - samples[0].astype(float), (max(-low, 0), max(high - total, 0)), "reflect"
            )
            row[bins % size] = fft.rfft(padded)[bins] * response[bins]
        pieces.append(fft.ifft(rows)[:, overlap : size - overlap])
        silence.append(1 - values.any(axis=0).mean())
        for edge, power in _breaks(values, layout):
            if start <= (place := (max(low, 0) + edge) // factor) < min(start + size - 2 * overlap, last):
                breaks[place - first] = power * (factor / 2) ** 2  # in the analytic signal's scale
    if np.mean(silence) > 0.5:  # then the zeros are the quiet between sounds
        breaks = {}
    return Baseband(np.concatenate(pieces, axis=1)[:, : last - first], breaks)


def runs(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """(K, 2): the start and the stop of each run of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _breaks(values: NDArray[Any], layout: Layout) -> Iterator[tuple[int, Floats]]:
    """The ends of the gaps in (L, N) samples, each with the usual power beside it, offset and all."""
    gaps, reach = runs(np.asarray(~values.any(axis=0))), layout.cells(_OVERLAP) * layout.factor
    for start, stop in gaps[gaps[:, 1] - gaps[:, 0] >= _MIN_GAP].tolist():
        for edge, beside in (
            (start, values[:, max(start - reach, 0) : start]),
            (stop, values[:, stop : stop + reach]),
        ):
            if beside.size:
                yield edge, np.median(beside.astype(float) ** 2, axis=1)


def whitened(baseband: Baseband, layout: Layout, at_start: bool) -> Whitened:
    """``at_start`` says that the recording begins with these samples."""
    samples = baseband.samples
    peaks = np.abs(samples).max(axis=1)
    live = np.flatnonzero(peaks > 0)
    samples = (samples[live] / peaks[live, None]).astype(np.complex64)
    size = fft.next_fast_len(layout.cells(_SEGMENT))
    frequencies = unfolded(size, layout)
    shape = _response(frequencies, layout)
    gains, tones, redundancy = _whitening(samples, shape)
    taps = _minimum_phase(gains)
    size = taps.shape[1]
    padded = fft.next_fast_len(samples.shape[1] + size)
    white = fft.ifft(fft.fft(samples, padded) * fft.fft(taps.astype(np.complex64), padded))[
        :, : samples.shape[1]
    ]
    noise = _noise_level(white.real**2 + white.imag**2, samples.real**2 + samples.imag**2, layout)
    if at_start:  # a tone that was there before is not yet cancelled
        count = min(size, samples.shape[1])
        unsettled = np.cumsum(np.abs(taps[:, :0:-1]), axis=1)[:, ::-1][:, : count - 1]
        usual = np.median(np.abs(samples[:, : 8 * size]), axis=1, keepdims=True)
        noise[:, : count - 1] += (usual * unsettled) ** 2
    reach = layout.cells(_SPLASH_REACH)
    for place, power in baseband.breaks.items():
        near = np.arange(max(place - reach, 0), min(place + size, samples.shape[1]))
        height = power[live] * (gains.max(axis=1) / peaks[live]) ** 2
        splash = height[:, None] / (1 + ((near - place) / layout.cells(_SPLASH)) ** 2)
        noise[:, near] = np.maximum(noise[:, near], splash)
    return Whitened(white, noise, _ringing(taps, layout), redundancy, live, tones, tuple(baseband.breaks))


def _response(frequencies: Floats, layout: Layout) -> Floats:
    """1 in the band, with soft skirts that end short of 0 Hz and of the Nyquist frequency."""
    (low, high), nyquist = layout.band, layout.rate * layout.factor / 2
    skirt = _SKIRT * (high - low)
    below, above = (float(np.clip(room, skirt / 4, skirt)) for room in (low, nyquist - high))
    lowest, highest = max(low - below, 0.0), min(high + above, nyquist)
    return soft_step((frequencies - lowest) / below) * soft_step((highest - frequencies) / above)


def unfolded(size: int, layout: Layout) -> Floats:
    """The frequency in the water of each bin of the analytic signal."""
    lowest = sum(layout.band) / 2 - layout.rate / 2
    return lowest + (np.arange(size) * layout.rate / size - lowest) % layout.rate


def _whitening(samples: Complexes, shape: Floats) -> tuple[Floats, NDArray[np.bool_], float]:
    """(L, M) gains that give the noise the band filter's ``shape``, its (M,) tones, and its redundancy."""
    count, size = len(samples), len(shape)
    gains, any_tones = np.ones((count, size)), np.zeros(size, bool)
    segments = samples.shape[1] // size
    if segments < _MIN_SEGMENTS or not count:
        return gains, any_tones, 1.0
    taper = np.blackman(size).astype(np.float32)
    spectra = fft.fft(samples[:, : segments * size].reshape(count, segments, size) * taper)
    power = spectra.real**2 + spectra.imag**2
    totals = power.sum(axis=2)
    passed = shape > 0.1
    for row in range(count):
        filled = totals[row] > _DYNAMIC_RANGE * totals[row].max()
        if 2 * filled.sum() < segments:  # mostly silence: what there is, is sound
            continue
        usual = np.median(power[row, filled], axis=0).astype(float)
        usual = np.maximum(usual, _DYNAMIC_RANGE * usual.max()) / np.maximum(shape, 0.1) ** 2
        # Beyond the skirts the nearest value goes on, so that the filter stays short.
        usual = np.interp(np.arange(size), np.flatnonzero(passed), usual[passed], period=size)
        around = ndimage.median_filter(usual, _SMOOTHING, mode="wrap")
        smooth = np.exp(ndimage.uniform_filter1d(np.log(around), _SMOOTHING, mode="wrap"))
        tones = ndimage.maximum_filter1d(np.where(usual > _TONE * smooth, usual, 0), 3, mode="wrap")
        gains[row] = (np.median(smooth) / np.maximum(smooth, tones)) ** 0.5
        any_tones |= tones > 0
    return gains, any_tones, _redundancy(spectra[:, :, shape > 0.5])


def _redundancy(spectra: Complexes) -> float:
    """The largest eigenvalue of a matrix of the channels' RMS coherence. spectra: (L, segments, bins)."""
    count, segments = spectra.shape[:2]
    # Phases alone, so that a few loud sounds count for little. Their coherence is pi / 4 of the true one.
    phases = (spectra / np.maximum(np.abs(spectra), 1e-30)).transpose(2, 0, 1)
    squares = np.mean(np.abs(phases @ phases.conj().transpose(0, 2, 1) / segments) ** 2, axis=0)
    coherence = np.minimum(np.sqrt(np.maximum(squares - 1 / segments, 0)) * 4 / np.pi, 1)
    return float(np.clip(np.linalg.eigvalsh(coherence)[-1], 1, count))


def _minimum_phase(gains: Floats) -> Complexes:
    """(L, M) causal taps: a loud sound then rings after its onset, as echoes do, and never before."""
    bins, size = gains.shape[1], _FINER * gains.shape[1]
    # On the gains' own grid, a notch would be shallow between its bins.
    places = np.arange(size) / _FINER
    logs = [np.interp(places, np.arange(bins), row, period=bins) for row in np.log(gains)]
    cepstrum = fft.ifft(np.reshape(logs, (-1, size)))
    cepstrum[:, 1 : (size + 1) // 2] *= 2
    cepstrum[:, size // 2 + 1 :] = 0
    return fft.ifft(np.exp(fft.fft(cepstrum)))


def _ringing(taps: Complexes, layout: Layout) -> Floats:
    size = 2 * taps.shape[1]
    impulse = fft.ifft(fft.fft(taps, size) * _response(unfolded(size, layout), layout))
    power = np.abs(fft.fftshift(impulse, axes=1)) ** 2
    return ndimage.maximum_filter1d(power / power.max(axis=1, keepdims=True), 2 * layout.cells(3) + 1)


def _noise_level(power: Floats, recorded: Floats, layout: Layout) -> Floats:
    """(L, N): a running median, which follows a step in the noise and ignores sounds and impulses.

    power: (L, N) after whitening. recorded: the same before it, in which a gap has sharp ends.
    """
    count = power.shape[1]
    block = min(max(layout.cells(_LEVEL_BLOCK), layout.longest // 64), ceil(count / 32))
    shape = (len(power), count // block, block)
    means, plain = (part[:, : shape[1] * block].reshape(shape).mean(axis=2) for part in (power, recorded))
    gaps = ndimage.maximum_filter1d(plain < _DROPOUT * np.median(plain, axis=1, keepdims=True), 5)
    span = min(_LEVEL_IN_LONGEST * layout.longest // block, means.shape[1]) | 1
    ends = "wrap" if span >= means.shape[1] else "reflect"  # a short recording has one level
    levels = np.empty_like(power)
    for row, values in enumerate(means):
        values = np.where(gaps[row], np.median(values), values)
        lulls = ndimage.percentile_filter(values, _LULL_PERCENTILE, span, mode=ends)
        level = np.minimum(ndimage.median_filter(values, span, mode=ends), _OVER_LULLS * lulls)
        # The median of a mean of n exponential values is about 1 - 1 / 3n of their mean.
        level = level / (1 - 1 / (3 * max(block / layout.cell, 1)))
        # Just after a step up, the median is still among the lowest values of the louder side.
        level = ndimage.maximum_filter1d(np.maximum(level, _DYNAMIC_RANGE * power[row].max()), span)
        levels[row] = np.pad(level.repeat(block), (0, count % block), mode="edge")
    return levels
