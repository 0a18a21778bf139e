"""Where most receivers are loud at once, by more than their own noises would make them by chance."""

from math import ceil, comb

import numpy as np
from scipy import ndimage, special

from tanklab.analysis.detection.layout import Layout, majority
from tanklab.analysis.validation import Floats

DURATIONS = (2, 8, 32)  # cells over which power is averaged
_LIMIT = 6.0  # times the noise, to which the longer averages limit each sample, so that no snap fills them
_LULLS, _QUIET = (
    0.2,
    1.4,
)  # the others are quiet up to this multiple of this quantile. Any values are unbiased
_TAIL = 8  # largest values from which a heavy tail is extended. With fewer in all, noise counts as Gaussian
_GAUSSIAN_DOUBT = 0.01  # chance below which a background's largest value is not put down to Gaussian noise


def excess(power: Floats, layout: Layout, slot: int, redundancy: float, chance: float) -> Floats:
    """(slots,): the factor by which the threshold is passed, by sounds that reach most receivers by then.

    power: (L, N), as a multiple of the noise. slot: samples in each value of the result.
    chance: the false alarms allowed for each sample.
    """
    count = len(power)
    quorums = sorted({majority(count), (majority(count) + count + 1) // 2, count})
    chance /= len(DURATIONS) * len(quorums)
    limited = np.minimum(power, _LIMIT)
    best = np.zeros(ceil(power.shape[1] / slot))
    for duration in DURATIONS:
        length = layout.cells(duration)
        means = trailing_mean(power if duration == DURATIONS[0] else limited, length)
        span = ceil((layout.lag + length / 4) / slot) + 1
        peaks = trailing_max(slot_max(means, slot), span)
        backgrounds = _backgrounds(peaks[:, span - 1 :: span])
        looks = 1 + span * slot / length
        # Noise that the receivers share is no coincidence, so their mean must be rare in Gaussian noise too.
        shared = peaks.mean(axis=0) / gaussian_level(chance * length, duration * count / redundancy)
        for quorum in quorums:
            # k of L trains of pulses, each in a share q of the spans, meet k C(L, k) q^k times in a span.
            share = min((chance * span * slot / (quorum * comb(count, quorum))) ** (1 / quorum), 0.5)
            thresholds = [_threshold(values, share, looks, duration) for values in backgrounds]
            passed = np.sort(peaks / np.array(thresholds, peaks.dtype)[:, None], axis=0)[count - quorum]
            best = np.maximum(best, np.minimum(passed, shared))
    return best


def trailing_mean(values: Floats, length: int) -> Floats:
    """Along the last axis, of each value and those before it. Before the first there is noise, of power 1."""
    return ndimage.uniform_filter1d(values, length, mode="constant", cval=1, origin=(length - 1) // 2)


def trailing_max(values: Floats, length: int) -> Floats:
    return ndimage.maximum_filter1d(values, length, mode="constant", origin=(length - 1) // 2)


def slot_max(values: Floats, slot: int) -> Floats:
    return np.maximum.reduceat(values, np.arange(0, values.shape[-1], slot), axis=-1)


def _backgrounds(peaks: Floats) -> list[Floats]:
    """Each receiver's (L, spans) peaks while the others are quiet, largest first.

    That leaves out real sounds. It is a fair sample of the noise that the others do not hear.
    """
    if not peaks.size:
        return list(peaks)
    near = ndimage.maximum_filter1d(peaks, 3)
    near /= np.maximum(np.quantile(near, _LULLS, axis=1, keepdims=True), 1)
    ranked, middle = np.sort(near, axis=0), (len(peaks) - 1) // 2
    backgrounds = []
    for own, values in zip(near, peaks, strict=True):
        others = np.where(own <= ranked[middle], ranked[middle + 1], ranked[middle])
        backgrounds.append(np.sort(values[others <= _QUIET * max(np.quantile(others, _LULLS), 1)])[::-1])
    return backgrounds


def _threshold(background: Floats, share: float, looks: float, duration: float) -> float:
    """What a receiver's noise passes in a ``share`` of the spans."""
    gaussian, count = gaussian_level(share / looks, duration), len(background)
    # Whatever the distribution, a new value passes the r-th largest of n with a chance of r / (n + 1).
    rank = share * (count + 1)
    if rank >= 1:
        return max(gaussian, float(background[int(rank) - 1]))
    if count < _TAIL or background[0] < gaussian_level(_GAUSSIAN_DOUBT / (count * looks), duration):
        return gaussian
    tail = min(_TAIL, count // 2)
    base = max(float(background[tail]), 1.0)
    slope = np.log(np.maximum(background[:tail] / base, 1)).mean()  # Hill's estimate of a power law
    return max(gaussian, float(background[0]), base * (tail / rank) ** slope)


def gaussian_level(chance: float, cells: float) -> float:
    """What the mean power of Gaussian noise over ``cells`` passes with this chance."""
    return float(special.gammainccinv(cells, min(chance, 0.5))) / cells
